"""The times of streamed Parquet, read batch by batch as a whole file's would be."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from .._data.axis import TimeAxis
from .._data.scalars import quoted
from .._data.units import DATES
from .._data.units import Column as Measured
from ..errors import InputError
from . import arrow
from ._formats import table_from_arrow
from ._parquet import Dataset
from ._parquet.types import to_times
from ._text.numbers import NumberReader
from ._text.table import CellTable, Column
from ._text.times import read_times, rows_with_times
from .options import ReadOptions

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[^/]*)?"


@dataclass(frozen=True)
class StreamedTimes:
    """Only spellings that mean the same whatever the other rows hold can be read in batches."""

    name: str
    options: ReadOptions
    axis: TimeAxis

    @classmethod
    def settle(
        cls, dataset: Dataset, sample: list[Column], options: ReadOptions, notes: list[str]
    ) -> "StreamedTimes":
        """`sample` has the columns that make up the time."""
        if not sample:
            raise InputError("Parquet read in pieces needs a column of times; raise --memory")
        field = dataset.field(sample[0].names[-1])
        if len(sample) > 1:
            raise InputError(
                "Parquet read in pieces needs its times in one column, and here they are in "
                f"{', '.join(quoted(c.title) for c in sample)}; store them as timestamps"
            )
        rows = rows_with_times(sample, options, notes)
        if not len(rows):
            raise InputError("the first rows have no times; check --time")
        times = cls(field.name, options, _converted(sample[0].take(rows), options, notes)[1])
        # A sample that is all midnights does not show that the rest are.
        if times.axis.kind == "date" and not pa.types.is_date(field.type):
            for part in dataset.parts:
                for [cells] in part.batches([field], 0, part.rows):
                    _, column = times._timed(cells, 0)
                    if len(column.cells) and _converted(column, options, [])[1].kind != "date":
                        return replace(times, axis=replace(times.axis, kind="datetime"))
        return times

    def read(self, cells: pa.Array, start: int) -> tuple[np.ndarray, Measured]:
        """Which of the rows after the first `start` have a time, and those times."""
        rows, column = self._timed(cells, start)
        kind = cells.type
        is_date = pa.types.is_timestamp(kind) or pa.types.is_date(kind)
        is_number = not (pa.types.is_temporal(kind) or arrow.is_text(cells))
        if is_date if self.axis.calendar else is_number:
            return rows, Measured(
                to_times(cells if len(rows) == len(cells) else arrow.take(cells, rows))
            )
        t, axis = _converted(column, self.options, []) if len(rows) else (np.empty(0), self.axis)
        if (axis.calendar, bool(axis.zone)) != (self.axis.calendar, bool(self.axis.zone)):
            column.refuse(
                0,
                f"is among {axis.describe()}, but others are {self.axis.describe()}; "
                "store them all alike",
            )
        return rows, Measured(t, DATES if axis.calendar else None)

    def _timed(self, cells: pa.Array, start: int) -> tuple[np.ndarray, Column]:
        [column] = table_from_arrow(pa.Table.from_arrays([cells], [self.name])).columns
        column = replace(column, lines=column.lines + start)
        rows = rows_with_times([column], self.options, [])
        return rows, column.take(rows)


def _converted(
    column: Column, options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, TimeAxis]:
    if arrow.is_text(column.cells) and "%" not in (options.time_format or ""):
        # Whole numbers come as text too, where they are too long for 64 bits.
        known = arrow.matches(column.cells, rf"{_ISO}|-?\d+")
        if not known.all():
            column.refuse(
                known.argmin(),
                "is text that only a whole read can settle; for Parquet in pieces, store numbers "
                "or timestamps, or describe dates with --time-format, such as '%d/%m/%Y %H:%M'",
            )
    return read_times([column], NumberReader(CellTable([column]), options.decimal), options, notes)
