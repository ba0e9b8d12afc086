"""One series in pieces: read here and sent to a cluster, or streamed from Parquet."""

import argparse
import collections
import contextlib
import dataclasses
from typing import Any

import numpy as np

from sparsegp import FitResult, SpInGP
from sparsegp._data.labels import Labels
from sparsegp._data.scalars import quoted
from sparsegp._data.units import Column
from sparsegp.distributed import PartitionedFit, PartitionedSeries
from sparsegp.distributed.checks import labels_of, require_partitionable
from sparsegp.distributed.output import check_output_folder
from sparsegp.distributed.scales import fetch, fetch_unobserved
from sparsegp.errors import InputError
from sparsegp.io import Series, choose_columns, is_no_label
from sparsegp.io import Streamed as StreamedColumns
from sparsegp.io.about import Covariate, is_timeless, keywords_of
from sparsegp.io.forecast import Targets
from sparsegp.io.predictions import normal_columns

from .. import cluster, console, destinations, options, outputs, reading, setup, summary
from ..destinations import Written
from ..recipe import Recipe, StatedFit
from ..summary import Report
from .base import Source

_RECENT_ROWS = 200_000  # from which the default model and a forecast's step are chosen
_ROWS_OF_EACH = 2000  # of several series, since one may have no recent rows
_REASON = "Only btd can reduce a piece of a series to a summary."


class _Pieces(Source[PartitionedFit]):
    series: PartitionedSeries

    def evaluate(self, recipe: Recipe) -> Report:
        with self.meter.stage("Evaluating"):
            model = self.series.initialized(self._plan(recipe).model)
            if self.args.gradient:
                value, slopes = self.series.log_likelihood_and_gradient(model)
            else:
                value, slopes = self.series.log_likelihood(model), None
        return self._report(summary.describe_value(model, self.rows, value, slopes))

    def fit(self, recipe: Recipe) -> PartitionedFit:
        with self.meter.stage(f"Fitting {self.series.n:,} rows"):
            self.plan = self._plan(recipe)
            return self.plan.fit(self.series.fit, callback=self.meter.stepped)

    def describe(self, fit: PartitionedFit) -> Report:
        return self._report(self.summarize(fit))

    def _partition(self, stack: contextlib.ExitStack, data: Any, columns: dict[str, Any]) -> None:
        client = cluster.client_of(self.args, stack)
        local = {"memory": self.args.memory, "threads": self.args.threads} if client is None else {}
        progress = self.meter.counter("partitions")
        with self.meter.stage("Reading"):
            series = PartitionedSeries(data, **columns, client=client, progress=progress, **local)
        self.series = stack.enter_context(series)

    def _report(self, found: Report) -> Report:
        pieces = {"partitions": len(self.series.extents)}
        return summary.describe_series(self.rows) | pieces | found | {"reason": _REASON}

    def _plan(self, recipe: Recipe) -> StatedFit:
        if recipe.kernel is None and len(self.rows) < self.series.n:
            console.note(f"chose the model from the last {len(self.rows):,} rows; --kernel sets it")
        # The rows that are held here cannot say that all the others have a logarithm.
        transform, mean = "log" if recipe.transform == "log" else None, recipe.mean
        if isinstance(mean, dict) or (mean is None and not recipe.mean_flags.holidays):
            level = self.series.level(transform)
            mean = level | mean if mean and isinstance(level, dict) else mean or level
        recipe = dataclasses.replace(recipe, transform=transform or "none", mean=mean)
        return setup.plan(recipe, self.rows)


class Scattered(_Pieces):
    """The rows stay here too, so the fit can be saved, predicted and plotted here."""

    def __init__(self, args: argparse.Namespace, stack: contextlib.ExitStack) -> None:
        import pandas as pd

        _require_partitionable(args)
        destinations.check(args, inputs=[args.data])
        super().__init__(args)
        self.rows = rows = setup.load_series(args)
        arrays = {"time": rows.t, "value": rows.y, "error": rows.yerr, "offset": rows.offset}
        frame = pd.DataFrame({role: array for role, array in arrays.items() if array is not None})
        destinations.check_panels(args, len(setup.labels_of(rows)))
        if rows.series is not None:
            frame["series"] = pd.Categorical.from_codes(rows.series.codes, list(rows.series.names))
        columns: dict[str, Any] = {role: role for role in frame}
        if rows.covariates is not None:
            columns["covariates"] = names = [f"x{i}" for i in range(rows.covariates.shape[1])]
            frame[names] = rows.covariates
        if rows.location is not None:
            if is_timeless(rows) or not rows.location.dimension:
                raise InputError(
                    "a cluster takes --location only as coordinates with times; leave out "
                    "--workers and --scheduler"
                )
            columns["location"] = names = [f"axis{i}" for i in range(rows.location.dimension)]
            frame[names] = np.asarray(rows.location)
        self._partition(stack, frame, columns)

    def save(self, fit: PartitionedFit, path: str, written: Written) -> None:
        with written.attempt("model", path):
            self._with_rows(fit).save(path)

    def write(self, fit: PartitionedFit, targets: Targets | None, written: Written) -> None:
        outputs.write(self.args, self._with_rows(fit), targets, written)

    def _with_rows(self, fit: PartitionedFit) -> FitResult[SpInGP]:
        data = self.rows.observations()
        outcome = (fit.log_likelihood, fit.converged, fit.message, fit.evaluations)
        result = FitResult(fit.model, data, *outcome, priors=self.plan.search["priors"])
        return reading.labelled(result, reading.metadata_of(self.args, self.rows))


class Streamed(_Pieces):
    """Parquet of `stored` rows, of which only the last are ever held here."""

    def __init__(self, args: argparse.Namespace, stack: contextlib.ExitStack, stored: int) -> None:
        _require_partitionable(args)
        _check_streamed_outputs(args)
        chosen = choose_columns(args.data, options.read_options(args))
        for note in chosen.notes:
            console.note(note)
        super().__init__(args)
        self._partition(stack, args.data, chosen.columns)
        self.rows, self._stored = _recent_rows(self.series, chosen), stored * chosen.copies

    def write(self, fit: PartitionedFit, targets: Targets | None, written: Written) -> None:
        args, model = self.args, fit.model
        if not outputs.predicts(args):
            return
        # No file holds this fit, so it is shown before the next long pass.
        console.note(f"fitted {model.kernel}, with a noise variance of {model.noise_variance!r}")
        with written.attempt("predictions", args.predictions), self.meter.stage("Predicting"):
            if targets is None:
                self.series.smooth(model, args.predictions, args.include_noise, include_offset=True)
                return
            times, asked = Column(targets.t, self.series.time_kind), outputs.asked_by(args)
            where = keywords_of(targets)
            mean, variance = self.series.predict(model, times, args.include_noise, **where)
            if model.transform:  # the quantiles come from the moments of log y
                variance = np.log1p((np.sqrt(variance) / mean) ** 2)
                mean = np.log(mean) - variance / 2
            columns = {"time": targets.t} | normal_columns(mean, variance, model.transform, asked)
            columns |= {} if targets.series is None else {"series": targets.series}
            written.report |= outputs.describe_asked(asked)
            written.report |= outputs.deliver(args, columns, self.rows.axis)

    def _report(self, found: Report) -> Report:
        report, series = super()._report(found), self.series
        lacks = ["value", "error" * series.errors, "covariate" * bool(self.args.covariates)]
        lacks.append("offset" * bool(self.args.offset))
        skipped = {
            "no time" + ", or no match for --where" * bool(self.args.where): series.untimed,
            "a time outside --since and --until": self._stored - series.untimed - series.rows,
            " or ".join(f"no {what}" for what in lacks if what): series.rows - series.n,
        }
        first, last = self.rows.axis.format(fetch(series, np.array([0, series.n - 1])).t)
        if "series" in report:  # the rows that are held here are only a sample
            counts = collections.Counter[str]()
            for extent in series.extents:
                counts.update({s: share.observed for s, share in (extent.shares or {}).items()})
            report["series"] = [
                {"label": label, "n": counts[label], "first": None, "last": None}
                for label in setup.labels_of(self.rows)
            ]
        return report | {
            "n": series.n,
            "skipped": {reason: count for reason, count in skipped.items() if count},
            "times": report["times"] | {"first": first, "last": last, "repeated": None},
        }


def _require_partitionable(args: argparse.Namespace) -> None:
    require_partitionable(SpInGP("Matern32()", backend=args.backend, form=args.form))


def _check_streamed_outputs(args: argparse.Namespace) -> None:
    whole_only = ["out", "fill_gaps", "one_step", *destinations.PLOTS]
    cure = "--json gives the fitted model, and --predictions its predictions"
    options.refuse(args, whole_only, f"needs all the rows in one process; {cure}")
    path = getattr(args, "predictions", None)
    if path is not None and args.at is None and args.forecast is None:
        if path == "-" or path.lower().endswith(".csv"):
            raise InputError(
                "predictions at every row are written as a folder of Parquet files; give "
                "--predictions a folder's name, or add --forecast or --at for a CSV file"
            )
        cure = "take it from the columns mean and std, or add --forecast or --at"
        options.refuse(
            args, ["interval", "quantiles"], f"is not written to a folder of predictions; {cure}"
        )
        check_output_folder(path, args.data)
        args = argparse.Namespace(**vars(args) | {"predictions": None})
    elif path not in (None, "-"):
        destinations.require_outside(path, args.data, "--predictions")
    destinations.check(args, inputs=[args.data])


def _recent_rows(series: PartitionedSeries, chosen: StreamedColumns) -> Series:
    rows = np.arange(max(0, series.n - _RECENT_ROWS), series.n)
    found = fetch(series, rows, _ROWS_OF_EACH)
    # An error of 0 is left to the pieces, which can name its file.
    errors = None if found.yerr is None else np.maximum(found.yerr, 1e-300)
    rules = chosen.clean
    offset = f"log({rules.offset})" if rules.logged else rules.offset
    held = Series(
        t=found.t,
        y=found.y,
        yerr=errors,
        covariates=found.covariates,
        labels=None,
        lines=np.arange(series.n - len(found.t), series.n) + 1,
        line_word="row",
        axis=chosen.axis,
        time_names=(chosen.time,),
        value_name=chosen.value,
        error_name=chosen.error,
        label_name=None,
        covariate_columns=tuple(map(Covariate, rules.covariates)),
        skipped={},
        notes=(),
        series=_with_all_labels(found.series, series, chosen.clean.missing),
        series_name=chosen.series,
        offset=found.offset,
        amount_names=(("offset", offset),) if offset else (),
    )
    # The rows after the last value give a forecast its covariates and offsets.
    if not (rules.covariates or offset):
        return held
    if not (later := fetch_unobserved(series, float(found.t[-1]), _RECENT_ROWS)):
        return held
    numbers = [own for own in (later.covariates, later.offset) if own is not None]
    later = later.take(np.isfinite(np.column_stack(numbers)).all(axis=1))
    columns = {name: getattr(later, name) for name in ("t", "y", "yerr", *keywords_of(held))}
    spare = dataclasses.replace(held, **columns, lines=np.arange(len(later.t)) + series.n + 1)
    return dataclasses.replace(held, unobserved=spare if len(spare) else None)


def _with_all_labels(
    found: Labels | None, series: PartitionedSeries, missing: tuple[str, ...]
) -> Labels | None:
    every = labels_of(series.extents)
    if found is None or every is None:
        return None
    for label in (label for label in every.names if is_no_label(label, missing)):
        raise InputError(
            f"the rows labelled {quoted(label)} cannot be left out of a series that is streamed; "
            "remove them from the files, or raise --memory"
        )
    return Labels.joined([found, every])[: len(found)]
