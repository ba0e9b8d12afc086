"""What the flags mean for Parquet that is never read whole: its columns, and the rows to use."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._data.arrays import Array, require_all
from .._data.axis import TimeAxis
from .._data.scalars import quoted
from ..errors import InputError, SparseGPWarning
from ._conditions import Condition
from ._formats import table_from_arrow
from ._parquet import Dataset, naming
from ._rows import in_window, window
from ._selection import wide_columns, with_fixed_columns
from ._streamed_times import StreamedTimes
from ._streamed_view import View
from ._text.amounts import Amount
from ._text.cells import Kind
from ._text.columns import time_columns, value_column
from ._text.numbers import equals_marker, marker_values
from ._text.sentinels import SUSPECTS, check_sentinels
from ._text.table import CellTable, Column
from .options import ReadOptions

_SAMPLE_ROWS = 10_000  # of each of a few files


@dataclass(frozen=True)
class RowRules:
    """--missing, --since and --until, as they are applied to each piece."""

    times: StreamedTimes
    value_name: str
    error_name: str
    missing: tuple[str, ...]
    since: float
    until: float
    dataset: View  # opens the files, with --where applied and a wide table stacked
    single: bool  # whether the values are stored in single precision
    covariates: tuple[str, ...] = ()
    offset: str | None = None
    logged: bool = False  # whether the offset is the logarithm of its column

    def __call__(self, t: Array, y: Array, yerr: Array | None) -> tuple[Array, object]:
        calendar = self.times.axis.calendar
        if not (calendar or self.missing) and t.min() == t[t < 0].max(initial=-np.inf) <= -999:
            self._without_markers(t, self.times.name)  # only to refuse one
        keep = None
        if self.since > -math.inf or self.until < math.inf:
            keep = in_window(t, self.times.axis, self.since, self.until)
            y = np.where(keep, y, np.nan)
        y = self._without_markers(y, self.value_name)
        if yerr is not None:
            errors = self._without_markers(np.where(np.isnan(y), np.nan, yerr), self.error_name)
            y = np.where(np.isnan(errors), np.nan, y)
        return y, keep

    def further(self, y: Array, columns: list[Array]) -> tuple[Array, list[Array]]:
        """The covariates and then the offset. A row that lacks one of them loses its value."""
        names = (*self.covariates, self.offset or "")
        columns = list(map(self._without_markers, columns, names))
        if self.logged:
            rule = "--offset needs its logarithm; correct it"
            require_all(~(columns[-1] <= 0) | np.isnan(y), names[-1], columns[-1], rule)
            columns[-1] = np.log(np.where(columns[-1] > 0, columns[-1], np.nan))
        for column in columns:
            y = np.where(np.isnan(column), np.nan, y)
        return y, columns

    def _without_markers(self, values: Array, name: str) -> Array:
        for marker in marker_values(self.missing):
            values = np.where(equals_marker(values, marker, self.single), np.nan, values)
        # The full check is slow, and a marker that does harm is a piece's least or greatest value.
        extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
        if np.isin(extremes, SUSPECTS).any() and "none" not in map(str.lower, self.missing):
            notes: list[str] = []
            rows = np.arange(1, len(values) + 1)
            cells = pa.array(values, pa.float32() if self.single else None)
            check_sentinels(Column(0, (name,), cells, rows, "row"), values, notes)
            for note in notes:
                warnings.warn(note, SparseGPWarning, stacklevel=1)
        return values


class Streamed(NamedTuple):
    """The columns and rules by which Parquet is read in pieces."""

    time: str
    value: str
    error: str | None
    clean: RowRules
    axis: TimeAxis
    notes: list[str]
    series: str | None = None
    copies: int = 1  # the rows that each stored row gives: in a wide table, one for each series

    @property
    def columns(self) -> dict[str, Any]:
        """The keywords of `PartitionedSeries`."""
        columns: dict[str, Any] = {"time": self.time, "value": self.value, "error": self.error}
        columns |= {
            "clean": self.clean,
            "covariates": self.clean.covariates,
            "offset": self.clean.offset,
        }
        return columns | ({"series": self.series} if self.series else {})


def choose_columns(path: str, options: ReadOptions) -> Streamed:
    """Settled once, from a sample, so that no two pieces can be read differently."""
    with naming(path):
        return _chosen(Dataset(path), options)


def _chosen(dataset: Dataset, options: ReadOptions) -> Streamed:
    if not dataset.rows:
        raise InputError("has no data rows; export it again")
    table, notes = table_from_arrow(dataset.sample(_SAMPLE_ROWS)), list[str]()
    conditions = tuple(Condition.parse(text, table) for text in options.where)
    table = with_fixed_columns(table, conditions)
    compared = tuple(table.find(each.name, "--where").names[-1] for each in conditions)
    view = View(conditions, compared, options)
    covariates = [table.find(name, "--covariate") for name in options.covariates]
    offset = None if options.offset is None else Amount.of("offset", options.offset, table)
    further = [*covariates, *([offset.column] if offset else [])]
    wide = wide_columns(table, options)
    if any(wide or column is None or column.kind is Kind.TEXT for column in further):
        raise InputError(
            "is streamed, so --covariate and --offset must name columns of numbers, in a table "
            "that is not wide; store them so, or raise --memory"
        )
    if wide:
        time, values = wide.time, wide.values
        view = view.stacking(wide, list(dataset.fields))
        value, error, series = view.stacked_names
    else:
        time, values, error, series = _roles(table, options, further)
        value = values[0].name
        if series:
            view = view.respelling(dataset, series, notes)
    times = StreamedTimes.settle(dataset, time, options, notes)
    view = replace(view, time=times.name)
    view.require_rows(dataset, table)
    since, until = window(times.axis, options)
    single = all(column.single for column in values)
    rules = RowRules(times, value, error or "", options.missing, since, until, view, single)
    rules = replace(rules, covariates=tuple(column.name for column in covariates))
    if offset and offset.column:
        rules = replace(rules, offset=offset.column.name, logged=offset.logged)
    return Streamed(times.name, value, error, rules, times.axis, notes, series, len(values))


def _roles(
    table: CellTable, options: ReadOptions, further: list[Any]
) -> tuple[list[Column], list[Column], str | None, str | None]:
    """The columns of the time and the value, and the names of the errors' and the labels'."""
    value = None if options.value is None else table.find(options.value, "--value")
    error = None if options.error is None else table.find(options.error, "--error")
    series = None if options.series is None else table.find(options.series, "--series")
    named = [column for column in (value, error, series, *further) if column]
    time = time_columns(table, options.time, named, 1 if value else 2)
    if value is None:
        for column in table.columns:
            if column.kind is Kind.MISSING and column not in named and not column.fixed:
                raise InputError(
                    f"{quoted(column.title)} is empty in the first rows, so it may or may not hold "
                    "the values; name their column with --value"
                )
        value = value_column(table, [*named, *time])
    return time, [value], error.name if error else None, series.name if series else None
