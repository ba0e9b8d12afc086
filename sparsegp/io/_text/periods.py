"""Times that are spans: intervals, and yearly or quarterly totals among shorter periods."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ..._data.scalars import quoted
from .. import arrow
from .cells import CLOCK, INTERVAL_END, MOMENT, MONTH_OF_YEAR, QUARTER_OF_YEAR, UNTIL, Kind
from .names import date_part
from .table import CellTable, Column

# From the longest to the shortest. Month 13 is how some offices write the whole year.
_PERIODS = {
    "years": r"[12]\d{3}(?:13|-?m13)?",
    "quarters": QUARTER_OF_YEAR,
    "months": rf"{MONTH_OF_YEAR}|[12]\d{{3}}(?:0[1-9]|1[0-2])",
}
_TOTAL = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|insgesamt|totaal|totale)\W*", re.IGNORECASE
)
_FEWEST_SUMMED = 4  # rows: in 0, 1, 2, 3 the last is the sum of the others
_WHOLE_YEAR = r"m13|q05|annual.*|year|total"


def interval_starts(column: Column, notes: list[str]) -> Column:
    """A column of text with each interval cut down to its start."""
    patterns = [rf"({MOMENT}){INTERVAL_END}", rf"((?:.*[ t])?{CLOCK})(?: [-–] |–| to ){CLOCK}"]
    if _are_clock_ranges(column.sample):
        patterns.append(r"(.*)-\d\d?:\d\d")
    elif not any(re.search(UNTIL, cell) for cell in column.sample):
        return column
    for pattern in patterns:
        if any(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in column.sample):
            notes.append(f"{quoted(column.title)} holds intervals; each row is put at its start")
            cells = pc.replace_substring_regex(column.cells, f"(?i)^{pattern}$", r"\1")
            return replace(column, cells=cells)
    return column


def totals(time: list[Column], notes: list[str]) -> np.ndarray:
    """Which rows are for longer periods than the rest, as a year's mean among months is.

    The columns have no gaps.
    """
    column = time[0] if len(time) == 1 else time[1]
    found = np.zeros(len(column.cells), bool)
    if not arrow.is_text(column.cells):
        if not (column.whole_within(1600, 219913) or column.whole_within(1, 13)):
            return found
        column = replace(column, cells=arrow.as_text(column.cells))
    if len(time) == 1:
        found = _longer_periods(column)
    elif date_part(time[0].name) == "year":
        is_month = date_part(column.name) == "month" and column.whole_within(1, 13)
        found = arrow.matches(column.cells, _WHOLE_YEAR + "|13" * is_month)
    if found.any():
        row = int(found.argmax())
        notes.append(
            f"the times are of two kinds: left out {found.sum():,} row(s) for longer periods than "
            f"the rest, probably totals, such as {quoted(column.cells[row].as_py())} on "
            f"{column.line_word} {column.lines[row]}"
        )
    return found


def ends_in_total(table: CellTable, row: int, columns: Sequence[np.ndarray]) -> bool:
    """Whether the last of these times and values, in that `row` of the table, sums up the others.

    Any one sign of it could be chance, so two are needed: a sum of times, of values, or the word.
    """
    if len(columns[0]) < _FEWEST_SUMMED + 1:
        return False
    sums = sum(bool(own[-1] and math.isclose(own[-1], own[:-1].sum())) for own in columns)
    if sums != 1:
        return sums > 1
    cells = (column.cells[row].as_py() for column in table.columns)
    return any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in cells)


def _longer_periods(column: Column) -> np.ndarray:
    def period(cell: str) -> str | None:
        return next((p for p in _PERIODS if re.fullmatch(_PERIODS[p], cell, re.IGNORECASE)), None)

    shortest = arrow.lengths(column.cells).argmin()
    seen = [period(cell) for cell in [*column.sample, column.cells[int(shortest)].as_py()]]
    dated = column.kind is Kind.DATE
    if not any(seen) or not (
        dated or ({*seen} - {"years", None} and seen.count(None) < len(seen) / 4)
    ):
        return np.zeros(len(column.cells), bool)
    length = np.zeros(len(column.cells), int)  # 0 for days and anything else
    for rank, pattern in enumerate(reversed(_PERIODS.values()), 1):
        length[arrow.matches(column.cells, pattern)] = rank
    usual = np.bincount(length).argmax()
    shorter = (length < usual) & (length > 0)
    if shorter.any():
        example = quoted(column.cells[int((length == usual).argmax())].as_py())
        column.refuse(shorter.argmax(), f"is a shorter period than {example}; keep one kind of row")
    return length > usual


def _are_clock_ranges(sample: list[str]) -> bool:
    """Whether 10:00-11:00 ends at 11, and is not 11 hours behind UTC: the end moves too."""
    found = [re.search(r"(?:^|[ T])(\d\d?):(\d\d)-(\d\d?):(\d\d)$", cell) for cell in sample]
    spans = {(60 * int(f[1]) + int(f[2]), 60 * int(f[3]) + int(f[4])) for f in found if f}
    return (
        all(found) and len(spans) > 1 and len({(end - start) % 1440 for start, end in spans}) == 1
    )
