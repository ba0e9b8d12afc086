"""One series, held in this process."""

import argparse

from sparsegp import FitResult, SpInGP
from sparsegp.io.about import keywords_of
from sparsegp.io.forecast import Targets

from .. import console, destinations, events, outputs, reading, setup, summary
from ..destinations import Written
from ..recipe import Recipe
from ..summary import Report
from .base import Source


class Whole(Source[FitResult[SpInGP]]):
    def __init__(self, args: argparse.Namespace) -> None:
        destinations.check(args, inputs=[args.data])
        super().__init__(args)
        self.rows = setup.load_series(args)
        destinations.check_panels(args, len(setup.labels_of(self.rows)))

    def evaluate(self, recipe: Recipe) -> Report:
        rows = self.rows
        data, more = (rows.t, rows.y, rows.yerr), keywords_of(rows)
        model = setup.initial_model(recipe, rows)
        with self.meter.stage("Evaluating"):
            if self.args.gradient:
                value, slopes = model.log_likelihood_and_gradient(*data, **more)
            else:
                value, slopes = model.log_likelihood(*data, **more), None
        found = summary.describe_value(model, rows, value, slopes)
        return summary.describe_series(rows) | found

    def fit(self, recipe: Recipe) -> FitResult[SpInGP]:
        rows = self.rows
        with self.meter.stage(f"Fitting {len(rows):,} rows"):
            self.plan = setup.plan(recipe, rows)
            more = keywords_of(rows) | {"callback": self.meter.stepped}
            fit = self.plan.fit(SpInGP.fit, rows.t, rows.y, rows.yerr, **more)
        for note in getattr(fit, "notes", ()):
            console.note(note)
        return reading.labelled(fit, reading.metadata_of(self.args, rows))

    def save(self, fit: FitResult[SpInGP], path: str, written: Written) -> None:
        with written.attempt("model", path):
            fit.save(path)

    def describe(self, fit: FitResult[SpInGP]) -> Report:
        report = summary.describe_series(self.rows) | self.summarize(fit)
        report |= events.describe_mean(fit, self.rows)
        if suggestion := getattr(fit, "suggestion", None):
            report["suggestion"] = suggestion
        if self.args.no_diagnostics:
            return report
        with self.meter.stage("Finding standard errors and outliers"):
            # A pilot's values are no optimum of all the rows, so the curvature there says little.
            errors = dict.fromkeys(fit.parameters) if self.plan.sampled else fit.standard_errors
            report["standard_errors"] = dict(errors)
            return report | events.describe_outliers(fit, self.rows, "suggestion" not in report)

    def write(self, fit: FitResult[SpInGP], targets: Targets | None, written: Written) -> None:
        left_out = self.rows.skipped.get("no value")
        if left_out and self.args.predictions and not (targets or self.args.one_step):
            console.note(f"--fill-gaps would also predict the {left_out:,} row(s) with no value")
        outputs.write(self.args, fit, targets, written)
