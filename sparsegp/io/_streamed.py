"""What the flags mean for Parquet that is never read whole: its columns, and the rows to use."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.scalars import quoted
from ..errors import InputError, SparseGPWarning
from ._formats import table_from_arrow
from ._parquet import Dataset, naming
from ._streamed_times import StreamedTimes
from ._text.cells import Kind
from ._text.columns import time_columns, value_column
from ._text.numbers import equals_marker, marker_values
from ._text.sentinels import SENTINELS, check_sentinels
from ._text.table import Column
from .options import ReadOptions

_SAMPLE_ROWS = 10_000  # of each of a few files
with np.errstate(over="ignore"):
    _SUSPECTS = frozenset([*SENTINELS.tolist(), *SENTINELS.astype(np.float32).tolist()])


@dataclass(frozen=True)
class RowRules:
    """--missing, --since and --until, as they are applied to each piece."""

    times: StreamedTimes
    value_name: str
    error_name: str
    missing: tuple[str, ...]
    since: float
    until: float

    def __call__(self, t: Array, y: Array, yerr: Array | None) -> tuple[Array, object]:
        calendar = self.times.axis.calendar
        if not (calendar or self.missing) and t.min() == t[t < 0].max(initial=-np.inf) <= -999:
            self._without_markers(t, self.times.name)  # only to refuse one
        keep = None
        if self.since > -math.inf or self.until < math.inf:
            slack = 2 * np.spacing(np.abs(t)) if calendar else 0.0
            keep = (t + slack >= self.since) & (t - slack <= self.until)
            y = np.where(keep, y, np.nan)
        y = self._without_markers(y, self.value_name)
        if yerr is not None:
            errors = self._without_markers(np.where(np.isnan(y), np.nan, yerr), self.error_name)
            y = np.where(np.isnan(errors), np.nan, y)
        return y, keep

    def _without_markers(self, values: Array, name: str) -> Array:
        for marker in marker_values(self.missing):
            values = np.where(equals_marker(values, marker), np.nan, values)
        # The full check is slow, and a marker that does harm is a piece's least or greatest value.
        extremes = {float(np.fmin.reduce(values)), float(np.fmax.reduce(values))}
        if extremes & _SUSPECTS and "none" not in map(str.lower, self.missing):
            notes: list[str] = []
            rows = np.arange(1, len(values) + 1)
            check_sentinels(Column(0, (name,), pa.array(values), rows, "row"), values, notes)
            for note in notes:
                warnings.warn(note, SparseGPWarning, stacklevel=1)
        return values


class Streamed(NamedTuple):
    time: str
    value: str
    error: str | None
    clean: RowRules
    axis: TimeAxis
    notes: list[str]
    series: str | None = None

    @property
    def columns(self) -> dict[str, Any]:
        """The keywords of `PartitionedSeries`."""
        columns = {"time": self.time, "value": self.value, "error": self.error, "clean": self.clean}
        return columns | ({"series": self.series} if self.series else {})


def choose_columns(path: str, options: ReadOptions) -> Streamed:
    """Settled once, from a sample, so that no two pieces can be read differently."""
    with naming(path):
        return _chosen(Dataset(path), options)


def _chosen(dataset: Dataset, options: ReadOptions) -> Streamed:
    if not dataset.rows:
        raise InputError("has no data rows; export it again")
    table, notes = table_from_arrow(dataset.sample(_SAMPLE_ROWS)), list[str]()
    value = None if options.value is None else table.find(options.value, "--value")
    error = None if options.error is None else table.find(options.error, "--error")
    series = None if options.series is None else table.find(options.series, "--series")
    named = [column for column in (value, error, series) if column]
    time = time_columns(table, options.time, named)
    if value is None:
        for column in table.columns:
            if column.kind is Kind.MISSING and column not in named:
                raise InputError(
                    f"{quoted(column.title)} is empty in the first rows, so it may or may not hold "
                    "the values; name their column with --value"
                )
        value = value_column(table, [*named, *time])
    times = StreamedTimes.settle(dataset, time, options, notes)
    axis = times.axis
    since = -math.inf if options.since is None else axis.instant(options.since, "--since")
    until = math.inf if options.until is None else axis.instant(options.until, "--until")
    if since > until:
        raise InputError("--since is later than --until; swap them")
    error_name = error.name if error else None
    rules = RowRules(times, value.name, error_name or "", options.missing, since, until)
    return Streamed(
        times.name, value.name, error_name, rules, axis, notes, series.name if series else None
    )
