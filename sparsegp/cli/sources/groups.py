"""Many series, told apart by the column of --by. The result is a table with a row for each."""

import argparse
import contextlib
import csv
import dataclasses
import functools
import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsegp import SpInGP, kernels, many
from sparsegp._storage.atomic import atomic_path, check_output_path, write_text
from sparsegp.errors import InputError
from sparsegp.io._groups import read_groups
from sparsegp.io.csv_text import text_cell
from sparsegp.many._chosen import fit_each_with

from .. import cluster, console, options, outputs, setup, summary
from ..recipe import Recipe
from ..summary import Report
from ..summary_text import approximation_text
from .base import Source

_FOR_ONE_SERIES = (
    "forecast",
    "at",
    "step",
    "include_noise",
    "interval",
    "predictions",
    *outputs.PLOTS,
)
_CHOSEN_FOR_EACH = ("kernel", "state_dim", "transform")


class Table(NamedTuple):
    frame: Any  # a pandas DataFrame
    common: Report  # what holds for all the series


class Groups(Source[Table]):
    def __init__(self, args: argparse.Namespace, stack: contextlib.ExitStack) -> None:
        _check_flags(args)
        rows, self._groups = read_groups(args.data, options.read_options(args))
        for note in rows.notes:
            console.note(note)
        super().__init__(args)
        self.rows, self._exposed = rows, rows.exposure is not None
        client = cluster.client_of(args, stack)
        self._running = {"client": client, "progress": self.meter.counter("batches")}

    def evaluate(self, recipe: Recipe) -> Report:
        model, center = self._one_model(recipe)
        with self.meter.stage(f"Evaluating {len(self._groups):,} series"):
            frame = many.log_likelihoods(
                model, self._groups, gradient=self.args.gradient, center=center, **self._running
            )
        return self.describe(self._table(frame, self._common(model, center))) | {"files": {}}

    def fit(self, recipe: Recipe) -> Table:
        if recipe.kernel is None and not self.args.shared:
            return self._fit_defaults(recipe)
        model, center = self._one_model(recipe)
        common, how = self._common(model, center), recipe.search | self._running
        with self.meter.stage(f"Fitting {len(self._groups):,} series"):
            if not self.args.shared:
                return self._table(many.fit_each(model, self._groups, center=center, **how), common)
            stepped = self.meter.stepped
            fit = many.fit_shared(model, self._groups, center=center, callback=stepped, **how)
        frame = fit.table
        for place, (name, value) in enumerate(fit.parameters.items(), 4):
            frame.insert(place, name, np.where(frame["status"] == "failed", np.nan, value))
        shared = summary.describe_fit(fit, self.rows.t[:2], how["priors"], self._exposed)
        shared["mean"] = common["mean"]
        return self._table(frame, shared)

    def save(self, fit: Table, path: str) -> dict[str, str]:
        if path.lower().endswith(".parquet"):
            with atomic_path(path) as scratch:
                fit.frame.to_parquet(scratch, index=False)
        else:
            write_text(path, _as_csv(fit.frame.to_dict("records")))
        return {"table": path}

    def describe(self, fit: Table) -> Report:
        frame = fit.frame
        usable = frame[frame["status"] != "failed"]
        totals = {
            "n": int(usable["n"].sum()),
            "log_likelihood": math.fsum(usable["log_likelihood"]),
            "statuses": {status: int(n) for status, n in frame["status"].value_counts().items()},
        }
        return totals | fit.common | {"series": frame.to_dict("records")}

    def show(self, report: Report) -> None:
        if not report["files"]:
            print(_as_csv(report["series"], console.printable).replace("\r\n", "\n"), end="")
        tally = ", ".join(f"{n:,} {status}" for status, n in report["statuses"].items())
        console.tell(
            f"{len(report['series']):,} series: {tally}. "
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
        for path in report["files"].values():
            console.tell(f"Wrote the table to {path}")

    def _fit_defaults(self, recipe: Recipe) -> Table:
        """Each series gets the model that it would get in a file of its own."""
        model, center = self._one_model(dataclasses.replace(recipe, kernel=kernels.Matern32()))
        common = self._common(model, center) | dict.fromkeys(_CHOSEN_FOR_EACH)
        if recipe.noise_variance is None:
            common["noise_variance"] = None
        alone = dataclasses.replace(recipe, solver=recipe.solver | {"threads": 1})
        fit_one = functools.partial(alone.fit, self.rows.axis, setup.labels_of(self.rows))
        with self.meter.stage(f"Fitting {len(self._groups):,} series"):
            frame = fit_each_with(fit_one, self._groups, threads=self.args.threads, **self._running)
        return self._table(frame, common)

    def _one_model(self, recipe: Recipe) -> tuple[SpInGP, bool]:
        """The model of all the series, and whether each takes its own mean."""
        if recipe.kernel is None:
            recipe = dataclasses.replace(recipe, kernel=kernels.Matern32())
            console.note("every series gets the kernel Matern32(); --kernel sets another")
        # An error of zero, or a value with no logarithm, is reported in its own series' row.
        if recipe.likelihood:
            faults = setup.impossible_rows(recipe.likelihood, self.rows, self.rows.labels)
            self._groups |= {label: InputError(fault) for label, fault in faults.items() if label}
        ones = np.ones(len(self.rows))
        trials = None if self.rows.trials is None else ones
        rows = dataclasses.replace(self.rows, y=ones, yerr=None, trials=trials)
        if isinstance(recipe.mean, dict) and set(setup.labels_of(rows)) - set(recipe.mean):
            raise InputError("with --by, --mean needs a value for every series, or for none")
        center = recipe.mean is None and recipe.trend is None and rows.covariates is None
        recipe = dataclasses.replace(recipe, mean=0.0) if center else recipe
        return setup.plan(recipe, rows).model, center

    def _common(self, model: SpInGP, center: bool) -> Report:
        report = summary.describe_model(model, self.rows.t[:2], self._exposed)
        # Each series' parameters are in its row.
        if any(name.startswith("lags.") for name in model.parameters):
            report["lags"] = None
        if center:
            report.pop("mean_by_series", None)
        return report | {"parameters": {}, "mean": None if center else report["mean"]}

    def _table(self, frame: Any, common: Report) -> Table:
        name = self.rows.label_name
        return Table(frame if name in frame else frame.rename(columns={"series": name}), common)


def _check_flags(args: argparse.Namespace) -> None:
    options.refuse(
        args, _FOR_ONE_SERIES, "is for one series, and --by gives a table; leave one out"
    )
    out = getattr(args, "out", None)
    if out is None:
        return
    if not out.lower().endswith((".csv", ".parquet")):
        raise InputError("with --by, --out is a table; end its name in .csv or .parquet")
    check_output_path(out, ["/dev/stdin" if args.data == "-" else args.data])
    outputs.require_outside(out, args.data, "--out")


def _as_csv(records: list[Report], spell: Callable[[str], str] = str) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return text_cell(spell(value))
        return "" if math.isnan(value) else value

    text = io.StringIO()
    rows = (records[0], *(record.values() for record in records))
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()
