"""One series, held in this process."""

import argparse
import dataclasses

from sparsegp import FitResult, SpInGP
from sparsegp.io import Series
from sparsegp.io.about import keywords_of
from sparsegp.io.forecast import Targets

from .. import outputs, setup, summary
from ..recipe import Recipe
from ..summary import Report
from .base import Source


class Whole(Source[FitResult[SpInGP]]):
    def __init__(self, args: argparse.Namespace) -> None:
        outputs.check_destinations(args, inputs=[args.data])
        super().__init__(args)
        self.rows = setup.load_series(args)
        outputs.check_panels(args, len(setup.labels_of(self.rows)))

    def evaluate(self, recipe: Recipe) -> Report:
        rows = self.rows
        data, more = (rows.t, rows.y, rows.yerr), keywords_of(rows)
        model = setup.plan(recipe, rows).model.initialized(*data, **more)
        with self.meter.stage("Evaluating"):
            if self.args.gradient:
                value, slopes = model.log_likelihood_and_gradient(*data, **more)
            else:
                value, slopes = model.log_likelihood(*data, **more), None
        found = summary.describe_value(model, rows.t, value, slopes, rows.exposure is not None)
        return summary.describe_series(rows) | found

    def fit(self, recipe: Recipe) -> FitResult[SpInGP]:
        rows = self.rows
        with self.meter.stage(f"Fitting {len(rows):,} rows"):
            self.plan = setup.plan(recipe, rows)
            more = keywords_of(rows) | {"callback": self.meter.stepped}
            return labelled(self.plan.fit(SpInGP.fit, rows.t, rows.y, rows.yerr, **more), rows)

    def save(self, fit: FitResult[SpInGP], path: str) -> dict[str, str]:
        fit.save(path)
        return {"model": path}

    def describe(self, fit: FitResult[SpInGP]) -> Report:
        report = summary.describe_series(self.rows) | self.summarize(fit)
        report |= summary.describe_coefficients(fit, self.rows)
        if self.args.no_diagnostics:
            return report
        with self.meter.stage("Finding standard errors and outliers"):
            # A pilot's values are no optimum of all the rows, so the curvature there says little.
            errors = dict.fromkeys(fit.parameters) if self.plan.sampled else fit.standard_errors
            report["standard_errors"] = dict(errors)
            return report | summary.describe_outliers(fit, self.rows)

    def write(self, fit: FitResult[SpInGP], targets: Targets | None) -> Report:
        return outputs.write(self.args, fit, targets)


def labelled(fit: FitResult[SpInGP], rows: Series) -> FitResult[SpInGP]:
    """With the file's names and kind of time, which plots and a saved model need."""
    data = dataclasses.replace(fit.data, calendar=rows.axis.calendar)
    return dataclasses.replace(fit, data=data, metadata=rows.about.to_metadata())
