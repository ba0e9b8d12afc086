"""Find the header and the first data row among the leading rows of a text file or a sheet."""

import collections
import re
from dataclasses import dataclass
from itertools import pairwise

from ..options import ReadOptions, label_columns
from .cells import MONTH_OF_YEAR, QUARTER_OF_YEAR, VALUE_KINDS, Kind, kind_of
from .names import are_units, date_part, is_plain_time_name, is_time_name, periods_across

SAMPLE_ROWS = 300
_PART_OF_YEAR = re.compile(f"{MONTH_OF_YEAR}|{QUARTER_OF_YEAR}", re.IGNORECASE)
_KEY = re.compile(r"(?i)\b(?:notes?|comments?|source|units?|id|code)$")  # of a detail in words
_RULER = re.compile(r"[-=_+|:~─═\s]*")


@dataclass(frozen=True)
class Layout:
    first: int  # index of the first data row
    kinds: tuple[Kind, ...]  # of the cells of a typical data row
    above: list[int]  # the rows over the data that may name its columns, nearest first
    passed: list[int]  # rows further up that could be taken for data
    keyed: bool = False  # whether the top one has the names, and details follow it

    @property
    def width(self) -> int:
        return len(self.kinds)

    @property
    def value_columns(self) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in VALUE_KINDS]

    def fits(self, row: list[str]) -> bool:
        """Whether a row has values, or gaps, wherever the typical row has values."""
        return _fits([kind_of(cell) for cell in row], self.kinds)


def starts_with_label(options: ReadOptions) -> bool:
    """Without a header, a word above numbers in the first column would pass for one."""
    return bool({"1", "column 1"} & label_columns(options))


def find_layout(rows: list[list[str]], labelled: bool = False) -> Layout | None:
    """The layout of rows of trimmed cells; None if they hold no numbers or dates.

    If `labelled`, the first cell of a row is text, whatever it looks like.
    """
    kinds = _kinds(rows)
    if labelled:
        kinds = [
            [Kind.TEXT, *row[1:]] if any(cells[:1]) else row
            for row, cells in zip(kinds, rows, strict=True)
        ]
    heading = _row_of_periods(rows, kinds)
    start = _after_details(rows, kinds) if heading is None else heading + 1
    typical = _typical_kinds(kinds[start:])
    if not typical:
        return None
    if heading is None:
        first = start + _first_data_row(kinds[start:], typical)
    else:
        first = next(i for i in range(start, len(rows)) if any(rows[i]))
    above: list[int] = []
    for index in reversed(range(first)):
        if (not any(rows[index]) and above) or _is_values(kinds[index]):
            break
        if not _RULER.fullmatch("".join(rows[index])):
            above.append(index)
    passed = [i for i in range(first) if i != heading and _is_values(kinds[i])]
    if heading is None and (keyed := _among_details(rows[:first], len(typical))):
        return Layout(first, typical, keyed, passed, keyed=True)
    above = above[: 4 if above and rows[above[0]][0].startswith("|") else 3]  # IPAC has four
    return Layout(first, typical, above if heading is None else [heading], passed)


def _among_details(rows: list[list[str]], width: int) -> list[int]:
    """The rows from the data up to its names, if details of the series stand between the two."""
    block = [i for i, row in enumerate(rows) if len(row) == width and filled_width(row) > 1]
    start = max((i for i in block if is_plain_time_name(rows[i][0])), default=0)
    names = [i for i in block if i >= start and not _is_detail(rows[i])]
    last = next((row for row in rows[::-1] if any(row)), [])
    if not names or not any(map(_is_detail, filter(any, rows[names[0] :]))):
        return []
    is_key = _KEY.search(last[0]) or (not rows[names[0]][0] and not names_a_time(last[:1]))
    numbered = not is_key and len(last) > 2 and all(map(str.isdigit, last[1:]))  # as stations are
    return (
        [i for i in block if i >= names[0]][::-1]
        if is_key or (_is_detail(last) and not numbered)
        else []
    )


def _is_detail(row: list[str]) -> bool:
    """Such as "Unit,", "Decimals,4" or "Release date,21 May 2024": a key and no names."""
    keyed = kind_of(row[0]) is Kind.TEXT and not is_plain_time_name(row[0])
    return keyed and all(not cell or kind_of(cell.split(" ")[0]) in VALUE_KINDS for cell in row[1:])


def column_names(header_rows: list[list[str]], width: int, keyed: bool) -> list[tuple[str, ...]]:
    """Each column's names in rows of groups, names and units; that of the likeliest row first."""

    def likelihood(row: list[str]) -> tuple[bool, int, bool]:
        return not are_units(row), len(set(row) - {""}), names_a_time(row)

    # The sort is stable, so names precede units.
    ranked = header_rows if keyed else sorted(header_rows, key=likelihood, reverse=True)
    names = [tuple(row[i] if i < len(row) else "" for row in ranked) for i in range(width)]
    is_key = keyed and not names_a_time(list(names[0][:1]))  # as "Title" is, over the dates
    return [("",) * is_key + names[0], *names[1:]]


def names_a_time(row: list[str]) -> bool:
    return any(is_time_name(cell) or date_part(cell) == "year" for cell in row)


def filled_width(row: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _kinds(rows: list[list[str]]) -> list[list[Kind]]:
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    # Above quarters or months, a bare year is a date too.
    if any(_PART_OF_YEAR.fullmatch(row[0]) for row in rows if row):
        for row, found in zip(rows, kinds, strict=True):
            if row and re.fullmatch(r"[12]\d{3}", row[0]):
                found[0] = Kind.DATE
    return kinds


def _count(row: list[Kind]) -> int:
    return sum(kind in VALUE_KINDS for kind in row)


def _is_values(row: list[Kind]) -> bool:
    return _count(row[:1]) == 1 and _count(row) > row.count(Kind.TEXT)


def _row_of_periods(rows: list[list[str]], kinds: list[list[Kind]]) -> int | None:
    """The header of a table with a column for each year or date, which would pass for data."""
    for index, row in enumerate(rows[:-1]):
        periods = periods_across(row)
        if periods and _count(kinds[index]) <= len(periods):
            steps = {int(b) - int(a) for a, b in pairwise(periods.values()) if (a + b).isdigit()}
            # Data can look like years by chance, so a row under names must count them off.
            named = index > 0 and kinds[index - 1].count(Kind.TEXT) == len(row)
            likely = steps == {1} or (0 not in periods and not named)
            unlike_rest = not all(map(periods_across, rows[index + 1 : index + 6]))
            return index if likely and unlike_rest else None
        if _count(kinds[index]) >= 3:
            break
    return None


def _after_details(rows: list[list[str]], kinds: list[list[Kind]]) -> int:
    """Where to look for data: below a table of a row or two, such as a site's coordinates."""
    data = [i for i, row in enumerate(kinds) if _is_values(row)]
    for count, (last, following) in enumerate(pairwise(data[:3]), 1):
        between = rows[last + 1 : following]
        new_header = any(any(row) and row not in rows[:last] for row in between)
        if new_header and not any(between[0]) and len(data) > 3 * count:
            return last + 1
    return 0


def _typical_kinds(kinds: list[list[Kind]]) -> tuple[Kind, ...]:
    counts = list(map(_count, kinds))
    least = 2 if 4 * sum(c >= 2 for c in counts) >= sum(c >= 1 for c in counts) else 1
    data = [row for row, count in zip(kinds, counts, strict=True) if count >= least]
    if not data:
        return ()
    # Later rows win ties here and below: titles and details come first.
    width = collections.Counter(map(len, reversed(data))).most_common(1)[0][0]
    typical = []
    for column in zip(*(row for row in reversed(data) if len(row) == width), strict=True):
        present = collections.Counter(kind for kind in column if kind is not Kind.MISSING)
        typical.append(present.most_common(1)[0][0] if present else Kind.MISSING)
    return tuple(typical) if any(kind in VALUE_KINDS for kind in typical) else ()


def _fits(row: list[Kind], typical: tuple[Kind, ...]) -> bool:
    pairs = [pair for pair in zip(row, typical, strict=False) if pair[1] in VALUE_KINDS]
    return any(a is b for a, b in pairs) and all(a in (b, Kind.MISSING) for a, b in pairs)


def _first_data_row(kinds: list[list[Kind]], typical: tuple[Kind, ...]) -> int:
    columns = [i for i, kind in enumerate(typical) if kind in VALUE_KINDS]
    leading, last = columns[0], columns[-1]

    def has_value(row: list[Kind]) -> bool:
        return any(a is b and a in VALUE_KINDS for a, b in zip(row, typical, strict=False))

    def is_header(row: list[Kind]) -> bool:
        named = row.count(Kind.TEXT) >= min(2, len(typical)) and len(row) >= len(typical) - 1
        return named and not has_value(row)

    def is_full(row: list[Kind]) -> bool:
        surplus = any(kind in VALUE_KINDS for kind in row[len(typical) :])
        return len(row) > last and not surplus and _fits(row, typical)

    first = next((i for i, row in enumerate(kinds) if is_full(row)), None)
    if first is None:
        return next(i for i, row in enumerate(kinds) if has_value(row))
    # Flawed rows at the top are data to be reported, not headings to be passed over.
    top = first
    while top and (has_value(kinds[top - 1]) or set(kinds[top - 1]) <= {Kind.MISSING}):
        top -= 1
    flawed = [i for i in range(top, first) if has_value(kinds[i])]
    if not (top and is_header(kinds[top - 1]) and flawed[:1] == [top]):
        flawed = [i for i in flawed if len(kinds[i]) == len(typical)]
        flawed = [i for i in flawed if kinds[i][leading] is typical[leading]]
        if top and len(typical) > 3:  # under a title, numbers with words are the site's details
            flawed = []
    return min(flawed, default=first)
