"""Parquet cut by its metadata into chunks that can be read one at a time."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sparsegp_backends.errors import PerformanceWarning

from .._data.caller import warn_at_caller
from .._data.units import Column
from ..errors import InputError
from ..io._parquet import Dataset, Part, naming
from ..io._parquet.types import family, to_numbers, to_times
from .pieces import Columns, Piece, read_piece, require_one_role


@dataclass(frozen=True)
class Chunk:
    """The rows of one file from `start` to `stop`."""

    part: Part
    name: str
    columns: Columns
    fields: tuple[pa.Field, ...]
    start: int
    stop: int

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def nbytes(self) -> int:
        has_stamps = not pa.types.is_floating(self.fields[0].type)
        return self.rows * 8 * (len(self.fields) + has_stamps)

    def __call__(self) -> Piece:
        arrays: list[Any] = []
        count, untimed, labels = 0, 0, []
        for time, *values in self.part.batches(self.fields, self.start, self.stop):
            rows, times = self._times(time, self.start + count + untimed)
            if self.columns.series is not None:
                cells = values.pop()
                labels.append(cells if isinstance(rows, slice) else cells.take(rows))
            parts = [times.array, *(to_numbers(cells)[rows] for cells in values)]
            arrays = arrays or [np.empty(self.rows, part.dtype) for part in parts]
            for array, part in zip(arrays, parts, strict=True):
                array[count : count + len(times)] = part
            count, untimed = count + len(times), untimed + len(time) - len(times)
        t, *others = (array[:count] for array in arrays)
        others += [pa.chunked_array(labels)] if labels else []
        piece = read_piece(self.name, self.columns, Column(t, times.unit), *others)
        reader = _time_reader(self.columns)
        zone = reader.axis.zone if reader else getattr(self.fields[0].type, "tz", None)
        return piece._replace(untimed=untimed, zone=zone)

    def _times(self, cells: pa.Array, start: int) -> tuple[Any, Column]:
        """An index of the rows that have a time, and those times."""
        if reader := _time_reader(self.columns):
            with naming(self.name):
                rows, times = reader.read(cells, start)
            return slice(None) if len(rows) == len(cells) else rows, times
        if cells.null_count:
            raise InputError(
                f"{self.name}: a time in {self.fields[0].name!r} is null; drop the rows without one"
            )
        return slice(None), Column(to_times(cells))


def _time_reader(columns: Columns) -> Any:
    """The command line's rules come with a reader of times, which follows its flags."""
    return getattr(columns.clean, "times", None)


def chunks_of(path: str | os.PathLike[str], columns: Columns, most_rows: int) -> list[Chunk]:
    """Whole row groups of one file where they fit in `most_rows`, and else parts of one."""
    with naming(path):
        dataset = getattr(columns.clean, "dataset", Dataset)(path)  # the flags may change it
        if not dataset.rows:
            return []
        fields = tuple(map(dataset.field, columns.names))
        require_one_role([field.name for field in fields])
        if not _time_reader(columns):
            _require_type(fields[0], "numbers or timestamps", ("numbers", "dates", "durations"))
        for field in fields[1 : len(fields) - (columns.series is not None)]:
            _require_type(field, "numbers", ("numbers", "null"))
    chunks = []
    for part in dataset.parts:
        name = repr(part.name or os.path.basename(path))
        for start, stop in _cuts(part.row_groups, most_rows):
            rows = "" if stop - start == part.rows else f" (rows {start + 1:,} to {stop:,})"
            chunks.append(Chunk(part, name + rows, columns, fields, start, stop))
    longest = max(max(part.row_groups) for part in dataset.parts)
    if longest > 8 * most_rows:
        warn_at_caller(
            f"a row group of {longest:,} rows is decoded again for every {most_rows:,} of them; "
            "write smaller row groups, or allow more memory",
            PerformanceWarning,
        )
    return chunks


def _cuts(sizes: Sequence[int], most: int) -> Iterator[tuple[int, int]]:
    start = stop = 0
    for size in sizes:
        if stop > start and stop - start + size > most:
            yield start, stop
            start = stop
        stop += size
        if size > most:
            step = -(-size // -(-size // most))
            yield from ((low, min(low + step, stop)) for low in range(start, stop, step))
            start = stop
    if stop > start:
        yield start, stop


def _require_type(field: pa.Field, wanted: str, families: tuple[str, ...]) -> None:
    if (held := family(field.type)) not in families:
        raise InputError(f"the column {field.name!r} holds {held}; store it as {wanted}")
