"""Turn a table with a column for each month, year or time of day into one value a row."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from ..options import ReadOptions
from .cells import FOOTNOTE, Kind, first_month, kind_of
from .names import date_part, folded, is_time_name, periods_across
from .table import CellTable, Column


def lengthened(table: CellTable, options: ReadOptions) -> CellTable:
    """The table itself if it is not wide, or if --value names one of its columns."""
    if options.value is not None and table.lookup(options.value):
        return table
    names = [column.name for column in table.columns]
    if months := _months_across(table):
        return _by_month(table, months)
    if periods := periods_across(names):
        return _by_period(table, periods, options)
    clocks = {i: name for i, name in enumerate(names) if kind_of(name) is Kind.CLOCK}
    if len(clocks) > 2 and any(column.kind is Kind.DATE for column in table.columns):
        return _stacked(table, clocks, "time")
    return table


def _months_across(table: CellTable) -> dict[int, str]:
    """By index, the month in which each column starts, if they make up a year."""
    names = [folded(column.name) for column in table.columns]
    # The initials are nearly the same in all western languages.
    initials = "".join(name[:1] if name.rstrip(".").isalpha() else " " for name in names)
    numbers = "".join(f"{name.lstrip('m0')}," for name in names)
    if found := re.search("[jeg]fmam[jg][jl]as[oô]nd", initials):
        start = found.start()
    elif (at := f",{numbers}".find(",1,2,3,4,5,6,7,8,9,10,11,12,")) > 0 and ",13," not in numbers:
        start = numbers.count(",", 0, at)
    elif not any(names) and len(names) in (13, 14) and _counts_years(table.columns[0]):
        start = 1
    else:
        quarters = {i: first_month(name) for i, name in enumerate(names) if name.startswith("q")}
        whole = list(quarters.values()) == [1, 4, 7, 10]
        return {i: f"{month:02}" for i, month in quarters.items()} if whole else {}
    return {start + month: f"{month + 1:02}" for month in range(12)}


def _counts_years(column: Column) -> bool:
    years = [int(cell) for cell in arrow.as_text(column.cells[:500]).to_pylist() if cell.isdigit()]
    return len(years) > 1 and 1600 <= years[0] <= 2200 and set(np.diff(years)) == {1}


def _by_month(table: CellTable, months: dict[int, str]) -> CellTable:
    leading = table.columns[: min(months)]
    year = next((c for c in leading if date_part(c.name) == "year"), None)
    year = year or next((c for c in leading[::-1] if _mostly_years(c)), None)
    if year is None:
        return table
    texts = [re.sub(f"{FOOTNOTE}$", "", cell) for cell in arrow.as_text(year.cells).to_pylist()]
    is_year = np.array([bool(re.fullmatch(r"\d{4}", text)) for text in texts])
    if not is_year.any():
        return table
    last = np.flatnonzero(is_year)[-1]
    if not is_year[:last].all():
        year.refuse(is_year.argmin(), "is not a year; correct it, or remove the row")
    if last + 1 < len(table):
        place = f"{year.line_word} {year.lines[last + 1]}"
        table.notes.append(f"passed over the rows from {place} on, as they are for no year")
    table.notes.append(
        f"read columns {min(months) + 1} to {max(months) + 1} as the parts of each year; "
        "--value takes one column alone"
    )
    long = _stacked(table.take(np.arange(last + 1)), months, "month")
    cells = arrow.from_texts(f"{y}-{month}" for y in texts[: last + 1] for month in months.values())
    *kept, _, values = long.columns
    kept[year.position - 1] = replace(kept[year.position - 1], cells=cells)
    return replace(long, columns=[*kept, values])


def _mostly_years(column: Column) -> bool:
    years = (column.sample_numbers >= 1600) & (column.sample_numbers <= 2200)
    return 2 * years.sum() > len(column.sample)


def _by_period(table: CellTable, periods: dict[int, str], options: ReadOptions) -> CellTable:
    others = table.columns[: min(periods)]
    name = "year" if periods[min(periods)].isdigit() else "date"
    if name == "year" and any(_holds_months(c) for c in others):
        return _stacked(table, periods, name)
    if options.time is not None and table.lookup(options.time):
        return table
    if any(_holds_times(c) for c in others):
        return table  # the headings number something else, such as wavelengths
    value = "value"
    if options.value not in (None, value):
        value = options.value or value
        table = table.take(_rows_named(value, others))
    if len(table) > 1 and options.label is options.series is None:
        raise InputError(_ask_for_row(table, periods))
    return _stacked(table, periods, name, value)


def _holds_months(column: Column) -> bool:
    return date_part(column.name) == "month" or all(first_month(folded(c)) for c in column.sample)


def _holds_times(column: Column) -> bool:
    timelike = column.kind is Kind.DATE or (
        column.kind is Kind.NUMBER and is_time_name(column.name)
    )
    return timelike and len(set(column.sample)) > 1


def _rows_named(wanted: str, columns: list[Column]) -> np.ndarray:
    for column in columns:
        found = arrow.matches(arrow.as_text(column.cells), arrow.literal(wanted.strip()))
        if found.any():
            return np.flatnonzero(found)
    examples = "".join(f", such as {quoted(column.sample[0])}" for column in columns[:1])
    raise InputError(f"--value: no row or column is named {quoted(wanted)}; name a row{examples}")


def _ask_for_row(table: CellTable, periods: dict[int, str]) -> str:
    first, *_, last = periods.values()
    what = f"holds {len(table):,} series, one on each row, with {first} to {last} as the columns"
    others = table.columns[: min(periods)]
    if not others:
        return f"{what}; give each row a name in a first column"
    counts = [len(arrow.as_text(column.cells).unique()) for column in others]
    label = others[counts.index(max(counts))]
    example = shlex.quote(label.sample[0]) if label.sample[0].isprintable() else "NAME"
    if max(counts) < len(table):
        return f"{what}; choose some with --value {example}, and tell those apart with --by"
    return f"{what}; fit each with --by {label.argument}, or one with --value {example}"


def _stacked(
    table: CellTable, headings: dict[int, str], name: str, value: str = "value"
) -> CellTable:
    """The columns left of the headed ones, then the headings and the cells under them."""
    across = [table.columns[index] for index in headings]
    rows, places = np.divmod(np.arange(len(table) * len(across)), len(across))
    lines = across[0].lines[rows]
    kept = [
        replace(column, cells=arrow.take(column.cells, rows), lines=lines)
        for column in table.columns[: min(headings)]
    ]
    times = arrow.take(arrow.from_texts(headings.values()), places)
    new = [
        Column(len(kept) + 1, (name,), times, lines, across[0].line_word),
        Column(len(kept) + 2, (value,), end_to_end(across), lines, across[0].line_word),
    ]
    return replace(table, columns=kept + new)


def end_to_end(columns: list[Column]) -> pa.Array:
    """The cells of the first row of these columns, then those of the second, and so on."""
    for column in columns:
        column.require_sound()
    return arrow.interleaved([column.cells for column in columns])
