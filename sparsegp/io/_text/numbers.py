"""Turn a column into floats: gaps, decimal commas, digit grouping."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.scalars import quoted
from .. import arrow
from .cells import CURRENCIES, FOOTNOTE, GROUP_MARKS, Kind, kind_of
from .table import CellTable, Column

_EXPONENT = r"(?:[ed][-+]?\d+)?"
_VALID = {
    name: rf"[-+]?(?:(?:\d+{mark}?\d*|{mark}\d+){_EXPONENT}|inf|infinity"
    rf"|[1-9]\d{{0,2}}(?:{group}\d\d)*(?:[{group}{GROUP_MARKS}]\d{{3}})+(?:{mark}\d*)?)"
    for name, mark, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}
GROUPED_BY_POINTS = r"[-+]?(?:[1-9]\d{0,2}\.\d{3}|\d{1,3})"
_LIMITS = {"<": "[<≤].*", ">": "[>≥].*"}


class NumberReader:
    """Reads the columns of one table, which share a decimal mark."""

    def __init__(self, table: CellTable, decimal: str | None) -> None:
        self._table = table
        self._decimal = decimal
        self.notes: list[str] = []

    def read(self, column: Column, missing: Sequence[str] = ()) -> np.ndarray:
        """Finite floats, with NaN for gaps and for the cells listed in `missing`."""
        if arrow.is_text(column.cells):
            gaps = is_gap(column, missing)
            present = column.take(np.flatnonzero(~gaps)) if gaps.any() else column
            values = self._plain(present)
            if values is None:
                values = self._spelled(present)
            if gaps.any():
                values, found = np.full(len(gaps), np.nan), values
                values[~gaps] = found
        elif pa.types.is_temporal(column.cells.type):
            column.refuse(0, "is a date, not a number; choose another column")
        else:
            values = arrow.floats_in_place(column.cells)
        for marker in marker_values(missing):
            values = np.where(equals_marker(values, marker, column.single), np.nan, values)
        if np.isinf(values).any():
            column.refuse(
                int(np.isinf(values).argmax()),
                "is infinite; correct it, or pass it to --missing to leave such rows out",
            )
        return values

    def _plain(self, column: Column) -> np.ndarray | None:
        """The quick way, for a column of numbers as programs write them."""
        cells = column.cells
        comma = self._decimal == "comma" if self._decimal else _shown(column) == {"comma"}
        if comma:
            if _any_holds(cells, r"\."):
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            arrow.to_floats(cells[:100])  # a cast is slow to fail on every row
            values = arrow.to_floats(cells)
        except pa.ArrowInvalid:
            return None
        return None if not comma and self._points_may_group(cells) else values

    def _spelled(self, column: Column) -> np.ndarray:
        cells = _without_unit(pc.replace_substring(self._without_footnotes(column), "−", "-"))
        valid = {name: arrow.matches(cells, pattern) for name, pattern in _VALID.items()}
        decimal = self._decimal or self._choose_decimal(column, cells, valid)
        if not valid[decimal].all():
            row = int(valid[decimal].argmin())
            if any(mask[row] for mask in valid.values()):
                column.refuse(
                    row, f"does not fit a decimal {decimal}; correct it, or set --decimal"
                )
            _refuse_text(column, row)
        group = "," if decimal == "point" else "."
        for marks, replacement in ((group + GROUP_MARKS, ""), (",", "."), ("dD", "e")):
            if _any_holds(cells, f"[{marks}]"):
                cells = pc.replace_substring_regex(cells, f"[{marks}]", replacement)
        return arrow.to_floats(cells)

    def _without_footnotes(self, column: Column) -> pa.Array:
        marked = arrow.matches(column.cells, rf".*\d{FOOTNOTE}")
        if not marked.any():
            return column.cells
        example = quoted(column.cells[int(marked.argmax())].as_py())
        self.notes.append(
            f"{marked.sum():,} number(s) in {quoted(column.title)} carry a footnote mark, as "
            f"{example} does; they are used like the rest"
        )
        return pc.replace_substring_regex(column.cells, rf"(?i)(\d){FOOTNOTE}$", r"\1")

    def _choose_decimal(self, column: Column, cells: pa.Array, valid: dict[str, np.ndarray]) -> str:
        if (valid["point"] != valid["comma"]).any():
            return max(valid, key=lambda name: int(valid[name].sum()))
        marked = valid["point"] & arrow.matches(cells, ".*[.,].*")
        if not marked.any():
            return "point"
        row = int(marked.argmax())
        if "," not in cells[row].as_py() and not self._points_may_group(cells):
            return "point"
        shown = self._marks_shown()
        if len(shown) != 1:
            column.ask(
                row,
                "may have a decimal mark or a thousands mark; "
                "settle it with --decimal point or --decimal comma",
            )
        return shown.pop()

    def _points_may_group(self, cells: pa.Array) -> bool:
        """Whether every point could separate thousands, in a file where that is plausible."""
        if self._decimal or self._table.delimiter == ",":
            return False
        if not all(arrow.matches(part, GROUPED_BY_POINTS).all() for part in (cells[:50], cells)):
            return False
        pointed = arrow.matches(cells, r".*\..*")
        if not pointed.any():
            return False
        shown = self._marks_shown()
        if shown:
            return "comma" in shown
        return self._table.delimiter == ";" or bool(arrow.matches(cells, r"[-+]?\d{3}").any())

    def _marks_shown(self) -> set[str]:
        return set().union(*map(_shown, self._table.columns))


def _refuse_text(column: Column, row: int) -> NoReturn:
    for sign, pattern in _LIMITS.items():
        limits = arrow.matches(column.cells, pattern)
        if limits[row]:
            column.ask(
                row,
                f"is a limit, not a measurement, in {limits.sum():,} row(s); "
                f"pass --missing '{sign}' to leave them out, which can bias the fit",
            )
    cell = column.cells[row].as_py()
    if re.fullmatch(r"\(\$?[\d.,]+\)|[\d.,]+-", cell):
        column.refuse(row, "may be a negative number; if so, write it with a minus in front")
    if kind_of(cell) is Kind.DATE and column.kind is Kind.NUMBER:
        column.refuse(row, "is a date among plain numbers; write the whole column in one way")
    if Kind.NUMBER not in map(kind_of, column.sample) and len(set(column.sample)) > 1:
        column.refuse(row, "is not a number, nor are the others; use a column of bare numbers")
    column.refuse(
        row, "is not a number; correct it, or pass it to --missing to leave such rows out"
    )


def _shown(column: Column) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    shown = set()
    for cell in column.sample:
        fitting = [name for name, pattern in _VALID.items() if re.fullmatch(pattern, cell)]
        if len(fitting) == 1:
            shown.add(fitting[0])
    return shown


def _any_holds(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def is_gap(column: Column, missing: Sequence[str] = ()) -> np.ndarray:
    """Which cells stand for "no value". A marker "<" or ">" stands for all such limits."""
    words = [word.strip() for word in missing if word.lower() != "none"]
    if not words or pa.types.is_temporal(column.cells.type):
        return column.gaps
    if not arrow.is_text(column.cells):
        values = arrow.to_floats(column.cells)
        marked = (equals_marker(values, m, column.single) for m in marker_values(words))
        return np.any([column.gaps, *marked], 0)
    patterns = [_LIMITS.get(word.removesuffix("*"), arrow.literal(word)) for word in words]
    return column.gaps | arrow.matches(column.cells, "|".join(patterns))


def yes_or_no(column: Column, missing: Sequence[str]) -> Column:
    """A column of nothing but true and false, or yes and no, as ones and zeros. Else itself."""
    if not arrow.is_text(column.cells) or column.kind is not Kind.TEXT:
        return column
    yes, no = (arrow.matches(column.cells, words) for words in ("true|yes", "false|no"))
    if not (yes | no | is_gap(column, missing)).all():
        return column
    values = np.where(yes | no, yes, np.nan)
    return replace(column, cells=arrow.from_values(values, pa.float64()))


def is_limit(column: Column) -> np.ndarray:
    return arrow.matches(arrow.as_text(column.cells), "|".join(_LIMITS.values()))


def marker_values(missing: Sequence[str]) -> list[float]:
    """Those of the --missing markers that are numbers."""
    values = []
    for marker in missing:
        try:
            values.append(float(marker.replace(",", ".").replace("−", "-")))
        except ValueError:
            continue
    return values


def equals_marker(values: np.ndarray, marker: float, single: bool = False) -> np.ndarray:
    """Where values are the marker, also after a stay in single precision.

    That rounds 999999.99 to a million, which counts only if the column itself is `single`.
    """
    with np.errstate(over="ignore"):
        rounded = np.float32(marker)
    kept = single or float(str(rounded)) == marker
    return (values == marker) | (kept & (values == float(rounded)))


def _without_unit(cells: pa.Array) -> pa.Array:
    """Cells without a currency or percent sign, if all of them have the same one."""
    first = cells[0].as_py() if len(cells) else ""
    for sign in CURRENCIES + "%":
        if sign in first and pc.all(pc.match_substring(cells, sign)).as_py():
            return pc.replace_substring_regex(cells, f"[ \u00a0]?[{sign}]", "", max_replacements=1)
    return cells
