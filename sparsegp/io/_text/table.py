"""A file's cells as named columns, whatever its format was."""

import collections
import contextlib
import functools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np
import pyarrow as pa

from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from .cells import MISSING, VALUE_KINDS, Kind, kind_of
from .names import folded

_SAMPLE_ROWS = 100


class CellError(InputError):
    """One cell is at fault, so the file's other rows may still be of use."""

    def __init__(self, message: str, line: int = 0, heading: str | None = None) -> None:
        super().__init__(message)
        self.line, self.heading = line, heading


@dataclass(frozen=True, eq=False)
class Column:
    """Trimmed text with no nulls, or the typed values of a Parquet or FITS file."""

    position: int  # from 1
    names: tuple[str, ...]  # one for each header row, the likeliest first
    cells: pa.Array
    lines: np.ndarray  # of each cell in the file, from 1
    line_word: str = "line"
    unit: str = ""  # where the format states one
    flaw: str = ""  # why it cannot be used, as when some files of a folder lack it
    origin: str = ""  # a note on what its numbers count from, if the file says so apart
    is_time: bool = False  # by the file's own word
    fixed: bool = False  # by --where, or as a coordinate, so it is no guess for the values
    headings: pa.Array | None = None  # of columns stacked into one: the series of each cell

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    @property
    def title(self) -> str:
        return self.name or f"column {self.position}"

    @property
    def argument(self) -> str:
        """What to type after a flag to name this column."""
        plain = (
            self.name.isprintable() and not self.name.startswith("-") and 0 < len(self.name) < 40
        )
        return shlex.quote(self.name) if plain else str(self.position)

    @functools.cached_property
    def sample(self) -> list[str]:
        """Cells from all over the column, as text."""
        count = len(self.cells)
        rows = np.linspace(0, count - 1, min(count, _SAMPLE_ROWS)).round()
        return arrow.as_text(arrow.take(self.cells, rows)).to_pylist()

    @functools.cached_property
    def sample_numbers(self) -> np.ndarray:
        """The finite numbers of the sample, roughly read."""
        values = []
        for cell in self.sample:
            with contextlib.suppress(ValueError):
                values.append(float(cell.replace(",", ".")))
        return np.array([value for value in values if np.isfinite(value)])

    @functools.cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last bytes of text, which spare most cells the slow patterns."""
        return arrow.edges(self.cells)

    @property
    def single(self) -> bool:
        return bool(pa.types.is_float32(self.cells.type))

    @property
    def ends_in_digit(self) -> np.ndarray:
        return (self.edges[1] >= ord("0")) & (self.edges[1] <= ord("9"))

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """Which cells are empty, or hold a usual word for "no value"."""
        if self.cells.type == pa.float64():
            return np.isnan(arrow.floats_in_place(self.cells))
        if not arrow.is_text(self.cells):
            return arrow.to_mask(self.cells.is_null(nan_is_null=True))
        gaps = ~self.ends_in_digit
        if gaps.any():
            rows = np.flatnonzero(gaps)
            gaps[rows] = arrow.matches(self.take(rows).cells, MISSING)
        return gaps

    @functools.cached_property
    def kind(self) -> Kind:
        """What most cells hold, gaps aside."""
        cell_type = self.cells.type
        if pa.types.is_timestamp(cell_type) or pa.types.is_date(cell_type):
            return Kind.DATE
        counts = collections.Counter(map(kind_of, self.sample))
        del counts[Kind.MISSING]
        if not counts and len(self.cells) > _SAMPLE_ROWS:  # the sample can miss a sparse column
            counts.update(map(kind_of, self.take(np.flatnonzero(~self.gaps)).sample))
            del counts[Kind.MISSING]
        return max(counts, key=lambda k: (counts[k], k in VALUE_KINDS), default=Kind.MISSING)

    def whole_within(self, low: float, high: float) -> bool:
        """Whether the sample is of whole numbers in this range."""
        values = self.sample_numbers
        whole = len(values) and not (values % 1).any()
        return bool(whole and values.min() >= low and values.max() <= high)

    def take(self, rows: np.ndarray) -> "Column":
        """The column at increasing row numbers."""
        if len(rows) == len(self.cells):
            return self
        cells, headings = (own and arrow.take(own, rows) for own in (self.cells, self.headings))
        return replace(self, cells=cells, lines=self.lines[rows], headings=headings)

    def require_sound(self) -> None:
        if self.flaw:
            raise InputError(self.flaw)

    def refuse(self, row: int | np.integer, problem: str) -> NoReturn:
        """Raise an error that names a cell's place and content."""
        heading = self.headings[int(row)].as_py() if self.headings else None
        raise CellError(f"{self._cite(row)} {problem}", int(self.lines[row]), heading)

    def ask(self, row: int | np.integer, doubt: str) -> NoReturn:
        """Raise a question about the whole file, with a cell for an example."""
        raise InputError(f"{self._cite(row)} {doubt}")

    def _cite(self, row: int | np.integer) -> str:
        name = self.headings[int(row)].as_py() if self.headings else self.name
        name = quoted(name) if name else self.position
        cell = quoted(self.cells[int(row)].as_py())
        return f"{self.line_word} {self.lines[row]}, column {name}: {cell}"


@dataclass
class CellTable:
    """The columns of a file, before any of them is given a role or converted."""

    columns: list[Column]
    delimiter: str | None = None  # of a text file
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def take(self, rows: np.ndarray) -> "CellTable":
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def lookup(self, wanted: str) -> list[Column]:
        """The columns that best match a name, or else a position."""
        found = (
            [c for c in self.columns if c.name == wanted]
            or [c for c in self.columns if folded(c.title) == folded(wanted)]
            or [c for c in self.columns if str(c.position) == wanted.strip()]
        )
        return found or [c for c in self.columns if folded(wanted) in map(folded, c.names)]

    def find(self, wanted: str, flag: str) -> Column:
        """The one column that `flag` asks for."""
        found = self.lookup(wanted)
        if not found:
            raise InputError(
                f"{flag}: there is no column {quoted(wanted)}; "
                f"give a name or a position: {listing(self.columns)}"
            )
        if len(found) > 1:
            raise InputError(
                f"{flag}: several columns are named {quoted(wanted)}; "
                f"give a position: {listing(found)}"
            )
        return found[0]


def counting(start: int, count: int) -> np.ndarray:
    """Row or line numbers, in half the memory where they fit."""
    return np.arange(start, start + count, dtype=np.int32 if start + count < 2**31 else np.int64)


def listing(columns: list[Column], counted: bool = False) -> str:
    """Columns by position, with their names or else their first cells.

    If `counted`, also with how many rows each fills, where that differs.
    """
    shown = columns[:30]
    entries = [
        f"{c.position} {quoted(c.name)}"
        if c.name
        else f"{c.position} (starts {quoted(c.sample[0])})"
        for c in shown
    ]
    counts = [np.count_nonzero(~c.gaps) for c in shown if counted]
    if len(set(counts)) > 1:
        entries = [f"{entry} ({n:,} rows)" for entry, n in zip(entries, counts, strict=True)]
    return ", ".join(entries) + (", ..." if len(columns) > 30 else "")


def named_sheet(names: Sequence[str], wanted: str) -> str:
    """The one of a file's sheets or tables that --sheet asks for, by name or position."""
    found = [name for name in names if folded(name) == folded(wanted)]
    found = found or [name for i, name in enumerate(names, 1) if str(i) == wanted]
    if not found:
        choices = ", ".join(map(quoted, names[:30]))
        raise InputError(f"--sheet: there is no sheet {quoted(wanted)}; choose from {choices}")
    return found[0]


def only_table(tables: dict[str, CellTable], word: str) -> CellTable:
    """The one of a file's tables that could hold a series. `word` is the format's term for one."""

    def value_count(table: CellTable) -> int:
        return sum(c.kind in VALUE_KINDS for c in table.columns) if table.columns else 0

    counts = {name: min(value_count(table), 2) for name, table in tables.items()}
    if not any(counts.values()):
        raise InputError(f"found no rows of numbers or dates; a {word} needs times and values")
    names = [name for name, count in counts.items() if count == max(counts.values())]
    if len(names) > 1:
        choices = ", ".join(map(quoted, names[:30]))
        raise InputError(f"several {word}s hold data; choose one with --sheet: {choices}")
    if len(tables) > 1:
        tables[names[0]].notes.append(f"read the {word} {quoted(names[0])}")
    return tables[names[0]]
