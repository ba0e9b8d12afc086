"""Read one time series from a file, and keep account of every row."""

import os
from dataclasses import dataclass, replace

import numpy as np

from sparsegp.errors import InputError

from .._data.axis import TimeAxis
from .._data.labels import Labels
from .._data.observations import Observations
from .._storage.atomic import PathLike
from . import arrow
from ._astro import error_scale
from ._formats import naming, read_table
from ._text import covariates, doubts
from ._text.labels import is_unlabelled, read_labels
from ._text.numbers import NumberReader, is_limit, yes_or_no
from ._text.periods import totals
from ._text.roles import choose_roles
from ._text.sentinels import check_sentinels
from ._text.table import CellTable, Column, as_text
from ._text.times import read_times, rows_with_times
from .about import KEYWORDS, About, Covariate, keywords_of
from .options import ReadOptions

_DEFAULTS = ReadOptions()
_LARGEST = 1e140


@dataclass(frozen=True)
class Series:
    """The usable rows of a file, in the file's order. No array holds NaN."""

    t: np.ndarray
    y: np.ndarray
    yerr: np.ndarray | None
    covariates: np.ndarray | None  # one column for each term of `covariate_columns`
    labels: np.ndarray | None  # of str objects
    lines: np.ndarray  # where each row is in the file, from 1
    line_word: str  # "line" or "row"
    axis: TimeAxis
    time_names: tuple[str, ...]
    value_name: str
    error_name: str | None
    label_name: str | None
    covariate_columns: tuple[Covariate, ...]
    skipped: dict[str, int]  # reason -> number of rows
    notes: tuple[str, ...]
    series: Labels | None = None  # of series that one model describes together
    series_name: str | None = None
    exposure: np.ndarray | None = None  # in the unit of `t`
    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    amount_names: tuple[tuple[str, str], ...] = ()  # the role and the column of those three
    exposure_unit: str | None = None  # that its column was in

    def __len__(self) -> int:
        return len(self.t)

    @property
    def about(self) -> About:
        names = (("series", self.series_name),) if self.series_name else ()
        described = self.axis, self.time_names, self.value_name, self.covariate_columns
        return About(*described, names + self.amount_names, self.exposure_unit)

    def observations(self) -> Observations:
        return Observations.read(self.t, self.y, self.yerr, **keywords_of(self))

    def take(self, rows: np.ndarray) -> "Series":
        """Some of the rows, such as those of one label."""
        fields = ("t", "y", "yerr", "labels", "lines", *KEYWORDS)
        arrays = {name: getattr(self, name) for name in fields}
        return replace(self, **{name: a[rows] for name, a in arrays.items() if a is not None})

    def require_positive_errors(self) -> None:
        """For a model with no other noise, name the first row that would have none at all."""
        if self.yerr is not None and not self.yerr.all():
            raise InputError(
                f"{self.line_word} {self.lines[self.yerr.argmin()]}: the error is zero and so is "
                "the noise variance; correct the row, or give a positive --noise-variance"
            )


def read_series(path: PathLike, options: ReadOptions = _DEFAULTS) -> Series:
    """Read one time series from a file, whose content decides its format.

    Args:
        path: Delimited or aligned text, JSON, Parquet, xlsx, FITS or ECSV, compressed or not;
            "-" is standard input.
        options: Which columns and rows to use, and what the file leaves open.

    Returns:
        The usable rows, with a count of the others and notes on whatever was assumed.
    """
    with naming(path):
        return series_from_table(read_table(os.fspath(path), options), options)


def series_from_table(table: CellTable, options: ReadOptions = _DEFAULTS) -> Series:
    if not len(table):
        raise InputError("has no data rows; export it again")
    notes = list(table.notes)
    time, value, error, label, series, extras, amounts = choose_roles(table, options, notes)
    numbers = NumberReader(table, options.decimal)
    skipped: dict[str, int] = {}

    def skip(reason: str, count: int) -> None:
        if count:
            skipped[reason] = skipped.get(reason, 0) + int(count)
        if sum(skipped.values()) == len(table):
            reasons = ", ".join(f"{n:,} with {why}" for why, n in skipped.items())
            raise InputError(f"no rows are left to use ({reasons}); check the columns and flags")

    rows = rows_with_times(time, options, notes)
    skip("no time", len(table) - len(rows))
    notes += doubts.many_gaps(time[0], np.flatnonzero(time[0].gaps), "time")
    if (
        options.time_format is None
        and (longer := totals([c.take(rows) for c in time], notes)).any()
    ):
        skip("a longer period", longer.sum())
        rows = rows[~longer]
    t, axis = read_times([column.take(rows) for column in time], numbers, options, notes)
    if options.since is not None or options.until is not None:
        keep = _in_window(t, axis, options)
        skip("a time outside --since and --until", (~keep).sum())
        rows, t = rows[keep], t[keep]

    if series and (unlabelled := is_unlabelled(series.take(rows), options.missing)).any():
        skip("no series", unlabelled.sum())
        notes += doubts.many_gaps(series.take(rows), np.flatnonzero(unlabelled), "series")
        rows, t = rows[~unlabelled], t[~unlabelled]

    read: dict[Column, np.ndarray] = {}
    needed = [(value, "value"), (error, "error"), *((c, "covariate") for c in extras)]
    for column, role in needed + [(amount.column, amount.role) for amount in amounts]:
        if column is None:
            continue
        part = column.take(rows)
        if role == "covariate" and covariates.holds_levels(column):
            keep = ~covariates.is_level_gap(part)
        else:
            read[column] = numbers.read(
                yes_or_no(part, options.missing) if column is value else part, options.missing
            )
            if "none" not in (marker.lower() for marker in options.missing):
                check_sentinels(part, read[column], notes)
            if max(np.fmax.reduce(read[column]), -np.fmin.reduce(read[column])) > _LARGEST:
                huge = np.abs(read[column]) > _LARGEST
                part.refuse(huge.argmax(), "is too large to square; rescale, or use --missing")
            keep = ~np.isnan(read[column])
        if not keep.all():
            lost = np.flatnonzero(~keep)
            limits = is_limit(part.take(lost))
            skip(f"only a limit for the {role}", limits.sum())
            skip(f"no {role}", (~limits).sum())
            notes += doubts.many_gaps(part, lost[~limits], role)
            rows, t, read = rows[keep], t[keep], {c: values[keep] for c, values in read.items()}
    apart = [column for column in (label, series, *extras) if column]
    used = [column for column in (value, error, *(each.column for each in amounts)) if column]
    notes += [*numbers.notes, *doubts.repeated_times(table, rows, t, time, used, apart)]

    if error and (read[error] < 0).any():
        error.take(rows).refuse(
            int((read[error] < 0).argmax()),
            "is a negative error; correct it, or pass it to --missing to leave such rows out",
        )
    described, blocks = [], []
    for column in extras:
        if column in read:
            described.append(Covariate(column.title))
            blocks.append(read[column][:, None])
        else:
            described.append(covariates.describe(column.take(rows)))
            blocks.append(covariates.indicators(column.take(rows), described[-1]))
    measured = {
        amount.role: amount.checked(read[amount.column], rows, axis)
        if amount.column
        else np.full(len(t), amount.constant(axis))
        for amount in amounts
    }
    labels = read_labels(series.take(rows)) if series else None
    exposure = next((each for each in amounts if each.role == "exposure" and each.column), None)
    if exposure and axis.unit and not exposure.time_unit:
        notes += doubts.long_exposures(measured["exposure"], t, labels, axis.unit)
    return Series(
        t=t,
        y=read[value],
        yerr=read[error] * error_scale(error, value) if error else None,
        covariates=np.hstack(blocks) if blocks else None,
        labels=_labels(label.take(rows)) if label else None,
        lines=value.take(rows).lines,
        line_word=value.line_word,
        axis=axis,
        time_names=tuple(column.title for column in time),
        value_name=value.title,
        error_name=error.title if error else None,
        label_name=label.title if label else None,
        covariate_columns=tuple(described),
        skipped=skipped,
        notes=tuple(notes),
        series=labels,
        series_name=series.title if series else None,
        exposure=measured.get("exposure"),
        offset=measured.get("offset"),
        trials=measured.get("trials"),
        amount_names=tuple((amount.role, amount.name) for amount in amounts if amount.name),
        exposure_unit=exposure.time_unit if exposure else None,
    )


def _in_window(t: np.ndarray, axis: TimeAxis, options: ReadOptions) -> np.ndarray:
    since = -np.inf if options.since is None else axis.instant(options.since, "--since")
    until = np.inf if options.until is None else axis.instant(options.until, "--until")
    if since > until:
        raise InputError("--since is later than --until; swap them")
    # One instant can round to neighbouring floats when it comes by two routes.
    slack = 2 * np.spacing(np.abs(t)) if axis.calendar else 0.0
    keep = (t + slack >= since) & (t - slack <= until)
    if not keep.any():
        first, last = axis.format(np.array([t.min(), t.max()]))
        raise InputError(f"--since and --until leave no rows; the times run from {first} to {last}")
    return keep


def _labels(column: Column) -> np.ndarray:
    texts, codes = arrow.distinct(as_text(column.cells))
    return np.array(texts, dtype=object)[codes]
