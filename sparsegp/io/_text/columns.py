"""Decide which columns hold the time and the value, or say which flag would settle it."""

import numpy as np

from ...errors import InputError
from . import dates, names, parts
from .cells import VALUE_KINDS, Kind, kind_of
from .table import CellTable, Column, listing


def time_columns(
    table: CellTable, wanted: str | None, taken: list[Column], needed: int = 0
) -> list[Column]:
    """One column of times, a date and its time of day, or the parts of a date.

    For a series, `needed` is 1, or 2 if the values are not yet taken. Times at which to predict,
    with 0, may all be the same.
    """
    free = [c for c in table.columns if c not in taken]
    if wanted == "none" and not table.lookup(wanted):
        return []
    if wanted is None:
        chosen = _guess_time(free, needed)
    elif "," in wanted and not table.lookup(wanted):
        chosen = [table.find(part.strip(), "--time") for part in wanted.split(",")]
    else:
        chosen = [table.find(wanted, "--time")]
    return _with_other_half(chosen[0], free) if len(chosen) == 1 else chosen


def lacks_time(table: CellTable, taken: list[Column], needed: int) -> bool:
    """Of a table of places, whose other columns are times only by their name or their dates.

    Without a header, any spare column is. `needed` is as for `time_columns`.
    """
    free = [c for c in table.columns if c not in taken]
    if not any(c.name for c in table.columns):
        return sum(c.kind in VALUE_KINDS for c in free) < max(needed, 1)
    timelike = [c for c in free if c.kind is Kind.DATE or _is_named_time(c)]
    timelike = [c for c in timelike if names.folded(c.name) != "x"] + parts.find_date_parts(free)
    return not any(_varies(c) or not needed for c in timelike)


def value_column(table: CellTable, taken: list[Column]) -> Column:
    """The one column of numbers that is not in use, row numbers and errors aside."""
    free = [c for c in table.columns if c not in taken and c.kind is not Kind.MISSING]
    free = [c for c in free if not c.fixed] or free
    numeric, named = measurements(free), [c for c in free if names.is_value_name(c.name)]
    if len(numeric) > 2 and any(names.folded(c.name) == "x" for c in numeric):
        named = [c for c in named if names.words(c.name)[0] != "y"]  # the two are a position
    candidates = named or numeric or [c for c in free if _holds_numbers(c)] or free
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        cure = "add one, such as the count of events in each day"
        if any(c.kind is Kind.MISSING for c in table.columns):
            cure = "the rest is empty, so export it again"
        elif len(table.columns) == 1 and table.columns[0].kind is Kind.TEXT:
            cure = "set --delimiter"
        raise InputError(
            f"found no column of values beside the times in {listing(table.columns)}; {cure}"
        )
    raise InputError(
        "several columns could hold the values; choose one with --value: "
        f"{listing(candidates, counted=True)}. If each is a series, --by columns fits them all"
    )


def measurements(columns: list[Column], empty_too: bool = False) -> list[Column]:
    """Those that hold numbers, other than errors and row numbers."""
    empty = [c for c in columns if empty_too and c.name and c.kind is Kind.MISSING]
    found = [c for c in columns if c in empty or _holds_numbers(c)]
    return [c for c in found if not (c.fixed or names.is_error_name(c.name))]


def _holds_numbers(column: Column) -> bool:
    """Also where most cells are some unknown word for a gap."""
    kinds = [kind_of(cell) for cell in set(column.sample)]
    mostly = kinds.count(Kind.NUMBER) >= max(kinds.count(Kind.TEXT), 1)
    return (column.kind is Kind.NUMBER or mostly) and not _numbers_rows(column)


def _guess_time(free: list[Column], needed: int) -> list[Column]:
    # A column that never changes is not the time, unless it is the date of times of day.
    timelike = [c for c in free if c.kind is Kind.DATE or _is_named_time(c)]
    still = [c for c in timelike if not _varies(c) and not parts.find_time_of_day([c], free)]
    split, moving = parts.find_date_parts(free), [c for c in timelike if c not in still]
    others = [c for c in free if c.kind in VALUE_KINDS and c not in still]
    if not moving and (not needed or len(others) < needed):  # repeats, at the one time there is
        still = [
            c for c in still if needed and (names.is_stamp_name(c.name) or not _is_named_time(c))
        ]
    stamps = [c for c in moving if names.is_stamp_name(c.name)]
    free = [c for c in free if c not in still + stamps * bool(split or moving != stamps)]
    usable = [c for c in free if c.kind in VALUE_KINDS]
    named = [c for c in free if c.is_time] or list(filter(_is_named_time, free))
    compact = [c for c in named or usable[:2] if dates.holds_compact_dates(c)]
    dated = [c for c in free if c.kind is Kind.DATE]
    if split and not dated and any(map(_varies, split)):
        return split
    candidates = dated or compact or [c for c in named if c.kind is Kind.NUMBER] or named
    if len(candidates) == 2 and [names.is_start_name(c.name) for c in candidates] == [True, False]:
        candidates = candidates[:1]
    if not dated and candidates and all(c.kind is Kind.NUMBER for c in candidates):
        candidates = _likeliest_named(candidates, usable)
    if not candidates and len(usable) == 1 and free[0].kind is Kind.TEXT:
        candidates = free[:1]  # dates in a spelling that needs --time-format
    if not candidates:
        candidates = [c for c in usable if not _numbers_rows(c)] if len(usable) > 2 else usable
        while needed and candidates and not _varies(candidates[0]):
            still, candidates = [*still, candidates[0]], candidates[1:]
        if still and not (len(candidates) >= max(needed, 1) and _in_order(candidates[0])):
            still[0].ask(0, "never changes, so it is not the time; name the column(s) with --time")
        # Times come first by custom, unless only the second column is in order.
        if len(candidates) == 2 and (_in_order(candidates[0]) or not _in_order(candidates[1])):
            candidates = candidates[:1]
    if len(candidates) == 1:
        return candidates
    if not free:
        raise InputError("no column is left for the times; if there is one, set --delimiter")
    in_parts = len(free) > 2 and free[0].whole_within(1600, 2200) and free[1].whole_within(1, 366)
    raise InputError(
        "cannot tell which column holds the times; choose it with --time"
        + (" (several, with commas, for year, month, day, hour and minute)" if in_parts else "")
        + f", and the values with --value: {listing(candidates or free)}"
    )


def _likeliest_named(named: list[Column], usable: list[Column]) -> list[Column]:
    """Names such as "x", "hours" and "lap time" can also be those of values."""
    first = usable[0]
    if first in named and len(usable) == 2:
        plain = names.is_plain_time_name(first.name)
        if plain or (_in_order(first) and not _in_order(usable[1])):
            return [first]
    if len(named) == 1 and not names.is_plain_time_name(named[0].name):
        doubtful = not _in_order(named[0]) and _in_order(first) and not _numbers_rows(first)
        return [first, *named] if doubtful else named
    return [c for c in named if c.name.lower() != "x"] if first.name.lower() != "x" else named


def _with_other_half(column: Column, free: list[Column]) -> list[Column]:
    """A date and its time of day belong together, whichever of them was chosen."""
    if parts.is_bare_date(column):
        return [column, *parts.find_time_of_day([column], free)]
    if column.kind is Kind.CLOCK:
        for date in free:
            if parts.is_bare_date(date) and parts.find_time_of_day([date], free) == [column]:
                return [date, column]
    return [column]


def _varies(column: Column) -> bool:
    """A lone row is given the benefit of the doubt."""
    if sum(kind_of(cell) is not Kind.MISSING for cell in set(column.sample)) > 1:
        return True
    return (
        len(column.cells) == 1 or len(column.take(np.flatnonzero(~column.gaps)).cells.unique()) > 1
    )


def _is_named_time(column: Column) -> bool:
    return column.kind is not Kind.MISSING and (column.is_time or names.is_time_name(column.name))


def _in_order(column: Column) -> bool:
    steps = np.diff(column.sample_numbers)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _numbers_rows(column: Column) -> bool:
    """Whether this is the index that a program wrote beside the data. Dates are not."""
    if not column.names or not names.is_index_name(column.name) or not column.whole_within(0, 1e8):
        return False
    numbers = column.sample_numbers
    if (
        column.whole_within(1600, 2200)
        or np.isfinite(dates.read_compact_dates(numbers)).mean() > 0.5
    ):
        return False
    return len(set(numbers)) == len(column.sample)
