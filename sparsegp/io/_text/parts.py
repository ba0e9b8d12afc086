"""Times that are split over columns: which columns belong together, and what they add up to."""

import collections
import re
from dataclasses import replace

import numpy as np

from ..._data.axis import DAY
from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from . import dates
from .cells import Kind, first_month
from .names import date_part, folded, is_clock_name, is_time_name, words
from .numbers import NumberReader
from .table import CellTable, Column

Parts = dict[str, Column]  # by role: "date", "year", "month" and so on

_NEXT = {
    "": "year", "year": "month", "quarter": "month", "month": "day", "week": "day", "day": "hour",
    "day of year": "hour", "date": "hour", "hour": "minute", "minute": "second",
}  # fmt: skip
_DATES = (["month", "day"], ["day of year"], ["month"], ["week"], ["day"], ["quarter"])


def find_date_parts(free: list[Column]) -> list[Column]:
    """Columns named year, month and so on, or unnamed leading ones that hold nothing else."""
    named = {_part(c): c for c in reversed(free) if c.kind is not Kind.MISSING}
    for parts in _DATES:
        if named.keys() >= {"year", *parts}:
            found = [named[part] for part in ("year", *parts)]
            return found + find_time_of_day(found, free) if "day" in parts[-1] else found
    ranges = ((1600, 2200), (1, 12), (1, 31))
    leading = list(zip(free, ranges, strict=False))
    if len(free) < 3 or not all(not c.name and c.whole_within(*lim) for c, lim in leading):
        return []
    may_have_hours = len(free) > 3 and free[3].whole_within(0, 24)
    return [] if may_have_hours else free[:3] + find_time_of_day(free[:3], free)


def find_time_of_day(date: list[Column], free: list[Column]) -> list[Column]:
    """The clock, or the hour, minute and second, that go with the columns of a bare date."""
    others = [c for c in free if c not in date]
    places = [c.position for c in date]
    beside = [c for p in (max(places) + 1, min(places) - 1) for c in others if c.position == p]
    named = [c for c in others if _holds_hours(c, date)]
    found = [c for c in beside if c.kind is Kind.CLOCK or c in named][:1]
    if not found and len(named) == 1:
        found = named
    if not found or not (found[0].kind is Kind.NUMBER and found[0].whole_within(0, 24)):
        return found
    # "min" and "sec" also name minima and wave periods, so they must follow on.
    for part in ("minute", "second"):
        for column in others:
            name = folded(column.name)
            follows = column.position == found[-1].position + 1
            is_part = date_part(name) == part or (part, name) == ("minute", "mm")
            is_minimum = name == "min" and any(folded(c.name) == "max" for c in others)
            if is_part and (follows or name == part) and not is_minimum and _within(column, 60):
                found.append(column)
                break
        else:
            break
    return found


def is_bare_date(column: Column) -> bool:
    if column.kind is Kind.DATE:
        return all(":" not in c or re.search(r"[ T]0?0:00[:.0]*$", c) for c in column.sample)
    return column.whole_within(17000101, 21991231)


def roles(columns: list[Column]) -> Parts:
    """Parts go by their content or name, or else follow in the order year, month, day, hour."""
    found: Parts = {}
    role = ""
    date = next((c for c in columns if c.kind is Kind.DATE or is_bare_date(c)), None)
    if date is None and len(columns) == 2 and columns[1].kind is Kind.CLOCK:
        date = columns[0]  # in a spelling that needs --time-format
    if date:
        found[role := "date"] = date
    for column in columns:
        if column is date:
            continue
        named = "hour" if column.kind is Kind.CLOCK else _part(column)
        usable = named and named not in found and (not date or named in ("minute", "second"))
        role = named if named and usable else _NEXT.get(role, "")
        if not role or role in found:
            raise InputError("--time has too many columns; give year,month,day,hour,minute,second")
        found[role] = column
        if role == "day" and not any(_part(c) == "month" for c in columns) and "month" not in found:
            found[role := "day of year"] = found.pop("day")
    if not date and not ("year" in found and any(found.keys() >= {*parts} for parts in _DATES)):
        raise InputError("--time: a date needs its year and month, as in --time year,month,day")
    return found


def read_days(parts: Parts, numbers: NumberReader, notes: list[str]) -> np.ndarray:
    year = numbers.read(parts["year"])
    if folded(parts["year"].name).lstrip("#") == "yy" and year.max() < 100:
        year = dates.with_century(year)
        notes.append(f"took the two-digit years for {year.min():.0f} to {year.max():.0f}")
    _require(parts["year"], (year >= 1000) & (year <= 9999) & (year % 1 == 0), "a four-digit year")
    ones = np.ones(len(year))
    if column := parts.get("day of year"):
        day = numbers.read(column)
        start = dates.days_from_parts(year, ones, ones)
        length = dates.days_from_parts(year, 12 * ones, 31 * ones) - start + 1
        _require(column, (day >= 1) & (day < length + 1), "a day of that year")
        return start + day - 1
    if "month" not in parts and (column := parts.get("week")):
        return dates.read_weeks(column, year, numbers.read(column), notes)
    column = parts.get("month") or parts["quarter"]
    if column.kind is Kind.NUMBER:
        month = numbers.read(column) if "month" in parts else 3 * numbers.read(column) - 2
    else:
        texts, codes = arrow.distinct(arrow.as_text(column.cells))
        month = np.array([first_month(folded(text)) or 0 for text in texts], float)[codes]
    _require(column, np.isin(month, np.arange(1, 13)), "a month or quarter")
    days = dates.days_from_parts(
        year, month, numbers.read(parts["day"]) if "day" in parts else ones
    )
    _require(parts.get("day", column), ~np.isnan(days), "a day of that month")
    return days


def read_seconds(parts: Parts, numbers: NumberReader, notes: list[str]) -> dates.Clocks:
    """The time of day of each row. With none, it is midnight."""
    if "hour" not in parts:
        return np.zeros(1), None
    gaps = parts["hour"].gaps
    if gaps.any():
        notes.append(
            f"{gaps.sum():,} row(s) have a date but no time of day, and are put at midnight"
        )
    if gaps.all():
        return np.zeros(1), None
    rows = np.flatnonzero(~gaps)
    hour, zone = parts["hour"].take(rows), None
    if hour.kind is not Kind.NUMBER:
        found, zone = dates.read_clocks(replace(hour, cells=arrow.as_text(hour.cells)), notes)
    else:
        found = _clock_seconds(hour, numbers.read(hour))
        _require(hour, ~np.isnan(found), "a valid hour, or a time such as 1345")
    for role, most, length in (("minute", 60, 60), ("second", 60.999999, 1)):
        if role in parts:
            values = numbers.read(column := parts[role].take(rows))
            _require(column, (values >= 0) & (values <= most), f"a valid {role}")
            found = found + values * length
    if zone is not None and gaps.any():
        example = quoted(hour.cells[0].as_py())
        parts["hour"].refuse(gaps.argmax(), f"has no time zone, though {example} has; give it one")
    seconds = np.zeros(len(gaps))
    seconds[rows] = found
    return seconds, zone


def make_a_time(columns: list[Column]) -> bool:
    """Whether --time could take these columns."""
    rows = np.flatnonzero(~columns[0].gaps[:1000])
    columns = [column.take(rows) for column in columns]
    numbers = NumberReader(CellTable(columns), None)
    try:
        found = roles(columns)
        if "date" not in found:
            read_days(found, numbers, [])
        read_seconds(found, numbers, [])
    except InputError:
        return False
    return "date" not in found or is_bare_date(found["date"])


def is_part(column: Column) -> bool:
    """Whether a column looks like some part of a time."""
    named = is_time_name(column.name) or is_clock_name(column.name)
    counted = not {"period", "interval", "slot"}.isdisjoint(words(column.name))
    return named or counted or bool(_part(column)) or column.kind is Kind.CLOCK


def _part(column: Column) -> str | None:
    if part := date_part(column.name):
        return part
    months = column.kind is Kind.TEXT and [first_month(folded(cell)) for cell in column.sample]
    return "month" if months and 4 * months.count(None) < len(months) else None


def _holds_hours(column: Column, date: list[Column]) -> bool:
    if column.kind is Kind.CLOCK:
        return is_clock_name(column.name) or date_part(column.name) == "hour"
    values = column.sample_numbers
    if column.kind is not Kind.NUMBER or not len(values):
        return False
    if date_part(column.name) != "hour":
        # "time" or "CET" may name a measurement, unless the dates need a time of day.
        days = zip(*(arrow.as_text(c.cells[:500]).to_pylist() for c in date), strict=True)
        repeat = max(collections.Counter(days).values()) > 1
        padded = {len(cell) for cell in column.sample} == {4} and values.min() < 1000
        named = is_clock_name(column.name) or (padded and not column.name)
        if not (named and repeat) or (values % 1).any():
            return False
    return not np.isnan(_clock_seconds(column, values)).any()


def _clock_seconds(column: Column, values: np.ndarray) -> np.ndarray:
    """Of hours, or of times written as 1345 or 134500; NaN for any other number."""
    padded = max((len(cell) for cell in column.sample if cell.isdigit()), default=0)
    if folded(column.name) in ("hhmm", "hrmn"):
        padded = 4
    if values.max() < 100 and padded < 3:
        return np.where((values >= 0) & (values <= 24), values * 3600, np.nan)
    packed = values if values.max() >= 10_000 or padded > 4 else values * 100
    hour, minute, second = packed // 10_000, packed // 100 % 100, packed % 100
    seconds = hour * 3600 + minute * 60 + second
    valid = (values >= 0) & (values % 1 == 0) & (minute < 60) & (second < 60) & (seconds <= DAY)
    return np.where(valid, seconds, np.nan)


def _within(column: Column, most: float) -> bool:
    values = column.sample_numbers
    return bool(len(values) and values.min() >= 0 and values.max() <= most)


def _require(column: Column, valid: np.ndarray, what: str) -> None:
    if not valid.all():
        column.refuse(int(valid.argmin()), f"is not {what}; correct it, or check --time")
