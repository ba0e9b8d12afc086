"""Many series, told apart by the columns of --by. The result is a table with a row for each."""

import argparse
import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp import FitResult, SpInGP, kernels, many, spatial
from sparsegp._data.axis import TimeAxis
from sparsegp._data.observations import Observations
from sparsegp._forecasting.ahead import own_step
from sparsegp._forecasting.frames import with_labels
from sparsegp.errors import InputError
from sparsegp.io import read_groups
from sparsegp.io.about import keywords_of
from sparsegp.many import rows as many_rows
from sparsegp.many.groups import Group
from sparsegp.many.rows import Row, table_of
from sparsegp.many.separate import fit_stated, record_chosen

from .. import (
    console,
    destinations,
    options,
    outputs,
    panel,
    places,
    reading,
    setup,
    summary,
    tables,
)
from ..destinations import Written
from ..recipe import Recipe
from ..summary import Report
from ..summary_text import approximation_text
from .base import Source

_CHOSEN_FOR_EACH = ("kernel", "state_dim", "transform")


class PanelFit(NamedTuple):
    table: Any  # a pandas DataFrame with a row for each series
    common: Report  # what holds for all the series
    rows: Sequence[Row] = ()  # with what each series produced


class Groups(Source[PanelFit]):
    def __init__(self, args: argparse.Namespace, stack: contextlib.ExitStack) -> None:
        _check_flags(args)
        rows, columns = read_groups(args.data, options.read_options(args))
        super().__init__(args)
        self.rows, self._first_rows = setup.noted(rows), rows.take(np.arange(min(len(rows), 2)))
        places.check_flags(args, rows)
        self._groups, cells = panel.groups_of(columns), panel.cells_of(rows, columns)
        metadata = reading.metadata_of(args, rows)
        metadata |= {"step": own_step(rows.t, rows.axis), "labels": setup.labels_of(rows)}
        self._panel = panel.Panel(args, stack, rows.label_names, cells, metadata)

    def targets(self) -> None:
        """Each series finds its own."""

    def evaluate(self, recipe: Recipe) -> Report:
        (model, center), running = self._one_model(recipe), self._panel.running
        with self._panel.meter.stage(f"Evaluating {len(self._groups):,} series"):
            table = many.log_likelihoods(
                model, self._groups, gradient=self.args.gradient, center=center, **running
            )
        return self.describe(PanelFit(table, self._common(model, center))) | {"files": {}}

    def fit(self, recipe: Recipe) -> PanelFit:
        if self.args.shared:
            return self._fit_shared(recipe)
        if recipe.kernel is None:
            return self._fit_defaults(recipe)
        model, center = self._one_model(recipe)
        rows = self._run("Fitting", functools.partial(fit_stated, recipe.search), (model, center))
        return PanelFit(table_of(rows, None), self._common(model, center), rows)

    def save(self, fit: PanelFit, path: str, written: Written) -> None:
        with written.attempt("models" if panel.saves_models(self.args) else "table", path):
            if panel.saves_models(self.args):
                self._panel.saved(fit.rows).save(path)
            else:
                tables.write_table(self._labelled(fit.table), path)

    def describe(self, fit: PanelFit) -> Report:
        table = self._labelled(fit.table)
        usable = table[table["status"] != "failed"]
        totals = {
            "n": int(usable["n"].sum()),
            "log_likelihood": math.fsum(usable["log_likelihood"]),
            "statuses": {status: int(n) for status, n in table["status"].value_counts().items()},
        }
        return totals | fit.common | {"series": table.to_dict("records")}

    def write(self, fit: PanelFit, targets: object, written: Written) -> None:
        self._panel.write(fit.rows, written)

    def show(self, report: Report) -> None:
        if "table" not in report["files"] and getattr(self.args, "predictions", None) != "-":
            print(tables.as_csv(report["series"], console.printable).replace("\r\n", "\n"), end="")
        console.tell(
            f"{panel.tally(report['statuses'])}. "
            f"{report['n']:,} rows, log-likelihood {report['log_likelihood']:.3f}"
        )
        if logged := sum(
            row.get("transform", report["transform"]) == "log" and row["status"] != "failed"
            for row in report["series"]
        ):
            console.tell(
                f"{logged:,} with a log transform: their parameters describe the logarithm"
            )
        if report.get("approximate"):
            console.tell(f"with {approximation_text(report)}")
        for name, number in report["parameters"].items():
            console.tell(console.printable(f"shared {name}: {number:.6g}"))
        console.tell_files(report)

    def _run(self, title: str, obtain: panel.Obtain, model: Any = (None, False)) -> list[Row]:
        spare = panel.spare_by_label(self.args, self.rows)
        return self._panel.run(title, obtain, self._groups, spare, model)

    def _fit_defaults(self, recipe: Recipe) -> PanelFit:
        """Each series gets the model that it would get in a file of its own."""
        model, center = self._one_model(dataclasses.replace(recipe, kernel=self._stand_in(recipe)))
        common = self._common(model, center) | dict.fromkeys(_CHOSEN_FOR_EACH)
        if recipe.noise_variance is None:
            common["noise_variance"] = None
        alone = dataclasses.replace(recipe, solver=recipe.solver | {"threads": 1})
        obtain = functools.partial(_fit_default, alone, self.rows.axis, setup.labels_of(self.rows))
        rows = self._run("Fitting", obtain)
        return PanelFit(table_of(rows, None), common, rows)

    def _stand_in(self, recipe: Recipe) -> kernels.Kernel:
        """For the default models, in the checks and the report that all the series share."""
        if self.rows.location is None:
            return kernels.Matern32()
        graph = recipe.neighbours
        return spatial.Independent() if graph is None else spatial.BYM2(graph)

    def _fit_shared(self, recipe: Recipe) -> PanelFit:
        (model, center), meter, args = self._one_model(recipe), self._panel.meter, self.args
        how = recipe.search | self._panel.running
        with meter.stage(f"Fitting {len(self._groups):,} series"):
            fit = many.fit_shared(model, self._groups, center=center, callback=meter.stepped, **how)
        table, rows = fit.table, []
        for place, (name, value) in enumerate(fit.parameters.items(), 4):
            table.insert(place, name, np.where(table["status"] == "failed", np.nan, value))
        common = summary.describe_fit(fit, self._first_rows, how["priors"])
        common["mean"] = self._common(model, center)["mean"]
        if outputs.predicts(args) or args.plot or panel.saves_models(args):
            obtain = functools.partial(_at_shared_values, fit.converged, fit.message)
            rows = self._run("Conditioning", obtain, (fit.model, center))
        return PanelFit(table, common, rows)

    def _one_model(self, recipe: Recipe) -> tuple[SpInGP, bool]:
        """The model of all the series, and whether each takes its own mean."""
        if recipe.kernel is None:
            if self.rows.location is not None:
                raise InputError("one model for all the series of --by needs its field in --kernel")
            recipe = dataclasses.replace(recipe, kernel=kernels.Matern32())
            console.note("every series gets the kernel Matern32(); --kernel sets another")
        # An error of zero, or a value with no logarithm, is reported in its own series' row.
        if recipe.likelihood:
            faults = setup.impossible_rows(recipe.likelihood, self.rows, self.rows.labels)
            self._groups |= {key: Group(key, problem=why) for key, why in faults.items() if key}
        ones = np.ones(len(self.rows))
        trials = None if self.rows.trials is None else ones
        rows = dataclasses.replace(self.rows, y=ones, yerr=None, trials=trials)
        if isinstance(recipe.mean, dict) and set(setup.labels_of(rows)) - set(recipe.mean):
            raise InputError("with --by, --mean needs a value for every series, or for none")
        center = recipe.mean is None and recipe.trend is None and rows.covariates is None
        recipe = dataclasses.replace(recipe, mean=0.0) if center else recipe
        return setup.plan(recipe, rows).model, center

    def _common(self, model: SpInGP, center: bool) -> Report:
        report = summary.describe_model(model, self._first_rows)
        # Each series' parameters are in its row.
        if any(name.startswith("lags.") for name in model.parameters):
            report["lags"] = None
        if center:
            report.pop("mean_by_series", None)
        return report | {"parameters": {}, "mean": None if center else report["mean"]}

    def _labelled(self, table: Any) -> Any:
        """With the columns of --by in place of the keys."""
        by, cells = self._panel.by, [self._panel.cells[key] for key in table["series"]]
        names = ["series"] if len(by) == 1 and by[0] in table else by
        return with_labels(table.drop(columns="series"), names, cells, 1)


def _fit_default(
    recipe: Recipe,
    axis: TimeAxis,
    labels: Sequence[str],
    _: many_rows.Recipe,
    group: Group,
    row: Row,
) -> FitResult:
    data = Observations.read(*group.arrays).usable
    row.n = len(data.t)
    result = recipe.fit(axis, labels, data)
    record_chosen(result, row)
    return result


def _at_shared_values(
    converged: bool, message: str, recipe: many_rows.Recipe, group: Group, row: Row
) -> FitResult:
    gp, data = recipe.read(group, row)
    value = gp.log_likelihood(data.t, data.y, data.yerr, **keywords_of(data))
    return FitResult(gp, data, value, converged, message)


def _check_flags(args: argparse.Namespace) -> None:
    if "out" not in args:  # loglik writes no file
        return
    if args.out is not None and not args.out.lower().endswith((".csv", ".parquet", ".json")):
        raise InputError(
            "with --by, end the name of --out in .csv or .parquet for the table, or in .json for "
            "the models"
        )
    panel.settle_flags(args)
    destinations.check(args, inputs=[args.data])
    for name in ("out", "predictions", "plot"):
        if getattr(args, name) not in (None, "-"):
            destinations.require_outside(getattr(args, name), args.data, options.flag(name))
