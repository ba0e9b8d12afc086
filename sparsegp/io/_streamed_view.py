"""Streamed Parquet as the flags show it: --where applied, a wide table stacked, labels mended."""

import collections
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from . import arrow
from ._conditions import Condition, matching, none_match
from ._formats import table_from_arrow
from ._parquet import Dataset, Part
from ._selection import WideColumns
from ._spellings import count_texts, respelled, respellings
from ._text.table import CellTable
from .options import ReadOptions


@dataclass(frozen=True)
class View:
    """A row that fails a condition loses its time, so that every row keeps its number."""

    conditions: tuple[Condition, ...]
    compared: tuple[str, ...]  # the stored column of each condition
    options: ReadOptions
    time: str = ""
    stacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # new column: stored ones
    stacked_names: tuple[str, str | None, str | None] = ("", None, None)  # value, error, label
    spellings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by column

    def __call__(self, path: str | os.PathLike[str]) -> Any:
        """What stands in for `Dataset(path)`."""
        dataset = Dataset(path)
        changed = self.conditions or self.stacks or self.spellings
        return _ViewedDataset(dataset, self) if changed else dataset

    @property
    def copies(self) -> int:
        return max(map(len, self.stacks.values()), default=1)

    def stacking(self, wide: WideColumns, stored: Sequence[str]) -> "View":
        def unused(name: str) -> str:
            return unused(name + "_") if name in stored else name

        value, error, label = map(unused, ("value", "error", wide.name))
        stacks = {value: tuple(column.names[-1] for column in wide.values)}
        if errors := tuple(column.names[-1] for column in wide.errors):
            stacks[error] = errors * (len(wide.values) // len(errors))
        return replace(self, stacks=stacks, stacked_names=(value, error if errors else None, label))

    def respelling(self, dataset: Dataset, name: str, notes: list[str]) -> "View":
        """With the labels that look alike made one, which takes a pass over their column."""
        labels, counts = dataset.field(name), collections.Counter[str]()
        for part in dataset.parts if pa.types.is_large_string(labels.type) else ():
            for [cells] in part.batches([labels], 0, part.rows):
                counts.update(count_texts(arrow.as_text(cells)))
        changes = respellings(counts, name, notes)
        return replace(self, spellings={name: changes}) if changes else self

    def require_rows(self, dataset: Dataset, sample: CellTable) -> None:
        if not self.conditions:
            return
        fields = list(map(dataset.field, dict.fromkeys(self.compared)))
        batches = (b for part in dataset.parts for b in part.batches(fields, 0, part.rows))
        names = [each.name for each in fields]
        if not any(self.keeps(dict(zip(names, b, strict=True)), 0).any() for b in batches):
            raise none_match(self.conditions, sample, self.options)

    def keeps(self, cells: Mapping[str, pa.Array], start: int) -> np.ndarray:
        """Which rows of a batch that follows the first `start` meet the conditions."""
        table = table_from_arrow(pa.table({name: cells[name] for name in self.compared}))
        table.columns = [replace(column, lines=column.lines + start) for column in table.columns]
        pairs = zip(self.conditions, self.compared, strict=True)
        return matching([replace(each, name=name) for each, name in pairs], table, self.options)


class _ViewedDataset:
    def __init__(self, dataset: Dataset, view: View) -> None:
        self._dataset, self._view = dataset, view
        names = [*view.compared, *(name for names in view.stacks.values() for name in names)]
        needed = {name: dataset.field(name) for name in names}
        self.rows = dataset.rows * view.copies
        self.parts = [_ViewedPart(part, view, needed) for part in dataset.parts]

    def field(self, name: str) -> pa.Field:
        if name in self._view.stacks:
            return pa.field(name, pa.float64())
        if name == self._view.stacked_names[2]:
            return pa.field(name, pa.large_string())
        return self._dataset.field(name)


@dataclass(frozen=True)
class _ViewedPart:
    part: Part
    view: View
    needed: Mapping[str, pa.Field]  # the stored columns that conditions and stacks read

    @property
    def name(self) -> str:
        return self.part.name

    @property
    def row_groups(self) -> tuple[int, ...]:
        return tuple(rows * self.view.copies for rows in self.part.row_groups)

    @property
    def rows(self) -> int:
        return sum(self.row_groups)

    def batches(
        self, fields: Sequence[pa.Field], start: int, stop: int
    ) -> Iterator[list[pa.Array]]:
        copies, at = self.view.copies, start // self.view.copies
        stored = {f.name: f for f in fields if f.name not in self.view.stacked_names} | {
            **self.needed
        }
        for arrays in self.part.batches(list(stored.values()), at, -(-stop // copies)):
            cells = dict(zip(stored, arrays, strict=True))
            if self.view.conditions:
                keep = arrow.from_values(self.view.keeps(cells, at).view(np.uint8), pa.uint8())
                times = cells[self.view.time]
                nulls = pa.nulls(len(times), times.type)
                cells[self.view.time] = pc.if_else(keep.cast(pa.bool_()), times, nulls)
            low, high = max(start - at * copies, 0), stop - at * copies
            yield [self._column(each.name, cells)[low:high] for each in fields]
            at += len(arrays[0])

    def _column(self, name: str, cells: Mapping[str, pa.Array]) -> pa.Array:
        view = self.view
        if name in view.spellings:
            return respelled(arrow.as_text(cells[name]), view.spellings[name])
        if not view.stacks:
            return cells[name]
        if name in view.stacks:
            arrays = [cells[each] for each in view.stacks[name]]
            if any(map(arrow.is_text, arrays)):
                raise InputError(f"some of {view.stacks[name]} hold text; store them as numbers")
            return arrow.interleaved(arrays).cast(pa.float64())
        rows, places = np.divmod(np.arange(len(cells[view.time]) * view.copies), view.copies)
        if name == view.time:
            return arrow.take(cells[name], rows)
        return arrow.take(arrow.from_texts(view.stacks[view.stacked_names[0]]), places)
