"""Turn a column of dates, in the usual spellings, into days since 1970-01-01 UTC."""

import datetime
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.axis import TimeAxis
from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from .._zones import offsets_at_end, zone_of
from .cells import FOOTNOTE, WEEKDAY, ZONE, Kind, kind_of, month_number
from .periods import interval_starts
from .table import Column

_TICKS_PER_DAY = {"s": 86400, "ms": 86400 * 10**3, "us": 86400 * 10**6, "ns": 86400 * 10**9}
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)? ?(?P<zone>{ZONE})?"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[T :_]?(\d\d)(\d\d)"
_WEEKS = {"ISO weeks, each at its Monday": 0, "the CDC's (MMWR) weeks, each at its Sunday": 6}
_ADVICE = "correct it, or describe the dates with --time-format, such as '%d/%m/%Y %H:%M'"

Times = tuple[np.ndarray, TimeAxis]
Clocks = tuple[np.ndarray, np.ndarray | None]  # seconds from midnight UTC; minutes ahead of UTC


def read_dates(column: Column, order: str | None, notes: list[str]) -> Times:
    """The days of a column without gaps, and how to write such times again."""
    if not arrow.is_text(column.cells):
        return _typed(column.cells)
    column = interval_starts(column, notes)
    return _iso(column.cells, notes) or _spelled(column, order, notes)


def read_formatted_dates(column: Column, time_format: str, notes: list[str]) -> Times:
    """Dates in a strptime format that the user gave."""
    import pandas as pd

    cells = arrow.as_text(column.cells)
    try:
        stamps = pd.to_datetime(cells.to_pylist(), format=time_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {quoted(time_format)} is not valid: {error}") from None
    if stamps.hasnans:
        column.refuse(stamps.isna().argmax(), f"does not match --time-format {quoted(time_format)}")
    days, _ = _typed(pa.array(stamps))
    offsets = offsets_at_end(cells) if "%z" in time_format.lower() else None
    return days, calendar_axis(days, zone_of(days, offsets, notes))


def read_clocks(column: Column, notes: list[str]) -> Clocks:
    """A column of times of day."""
    return _seconds(column, interval_starts(column, notes).cells)


def read_compact_dates(values: np.ndarray) -> np.ndarray:
    """The days of numbers in the form 202401, 20240131 or 202401311230; NaN for any other."""
    digits = len(f"{np.median(values[:: len(values) // 100 + 1]):.0f}") if len(values) else 0
    if digits not in (6, 8, 10, 12, 14):
        return np.full(len(values), np.nan)
    year = values // 10 ** (digits - 4)
    rest = [values // 10**shift % 100 for shift in range(digits - 6, -1, -2)]
    month, day, hour, minute, second = (
        rest + [np.full(len(values), n) for n in (1, 0, 0, 0)][len(rest) - 1 :]
    )
    valid = (year >= 1700) & (year <= 2199) & (hour <= 24) & (minute <= 59) & (second <= 59)
    days = np.where(valid & (values % 1 == 0), days_from_parts(year, month, day), np.nan)
    return (days * 86400 + hour * 3600 + minute * 60 + second) / 86400


def holds_compact_dates(column: Column) -> bool:
    """Whether a column looks like 202401, 20240131 or 202401311230."""
    numbers = column.sample_numbers
    long = column.kind is Kind.NUMBER and column.whole_within(1e5, 1e14)
    return long and not np.isnan(read_compact_dates(numbers)).any()


def with_century(year: np.ndarray) -> np.ndarray:
    """Two-digit years start after their longest unused run, and end in 1969 to 2068."""
    short = (year >= 0) & (year < 100)
    if not short.any():
        return year
    used = np.unique(year[short])
    last = used[np.diff(used, append=used[0] + 100).argmax()]
    century = 2000 if last < 69 else 1900
    return np.where(short, year + np.where(year <= last, century, century - 100), year)


def days_from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970; NaN where there is no such date."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = ((months + k).astype("M8[M]").astype("M8[D]").astype(np.int64) for k in (0, 1))
    return np.where(valid & (day <= end - start), start + day - 1, np.nan)


def read_weeks(column: Column, year: np.ndarray, week: np.ndarray, notes: list[str]) -> np.ndarray:
    """The first days of numbered weeks, in the calendar that has them all and packs them best."""
    january, next_january = (days_from_parts(year + k, *np.ones((2, len(year)))) for k in (0, 1))
    found = {}
    for name, weekday in _WEEKS.items():  # the first week is the one that holds 4 January
        start, end = (day + 3 - (day + 6 - weekday) % 7 for day in (january, next_january))
        if (start + 7 * week <= end).all():
            found[name] = start + 7 * (week - 1)
    if not (valid := np.isin(week, np.arange(1, 54))).all():
        column.refuse(valid.argmin(), "is not a week from 1 to 53; correct it, or check --time")
    found = found or {"runs of seven days from 1 January": january + 7 * (week - 1)}
    hinted = list(found)[::-1] if re.search("(?i)epi|mmwr|cdc", column.name) else list(found)
    name = min(hinted, key=lambda each: np.ptp(found[each]))
    notes.append(f"took the weeks for {name}")
    return found[name]


def calendar_axis(days: np.ndarray, zone: str | None = None) -> TimeAxis:
    timed = zone or any((part != np.floor(part)).any() for part in (days[:100], days))
    return TimeAxis("datetime" if timed else "date", "days", zone)


def _typed(cells: pa.Array) -> Times:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"))
    per_day = _TICKS_PER_DAY[cells.type.unit]
    if cells.type.unit == "ns":  # too many for a float to count
        whole, rest = np.divmod(arrow.to_ticks(cells), per_day)
        days = whole + rest / per_day
    else:
        days = arrow.to_ticks(cells) / per_day
    return days, calendar_axis(days, cells.type.tz)


def _iso(cells: pa.Array, notes: list[str]) -> Times | None:
    """The quick way, for ISO 8601 with a zone on every row or on none."""
    zone = re.search(r":\d\d(?:\.\d+)?(Z|[+-][\d:]+)$", cells[-1].as_py())
    stamp = pa.timestamp("us", "UTC" if zone else None)
    try:
        cells[:100].cast(stamp)  # a cast is slow to fail on every row
        days, _ = _typed(cells.cast(stamp))
    except pa.ArrowInvalid:
        return None
    return days, calendar_axis(days, zone_of(days, offsets_at_end(cells) if zone else None, notes))


def _spelled(column: Column, order: str | None, notes: list[str]) -> Times:
    cells = column.cells
    if re.match(_COMPACT, cells[0].as_py()):
        cells = pc.replace_substring_regex(cells, _COMPACT + r"(\d\d)", r"\1-\2-\3 \4:\5:\6")
        cells = pc.replace_substring_regex(cells, _COMPACT, r"\1-\2-\3 \4:\5")
    dates, clocks = _halves(cells)
    # Dates repeat, so each different one is worked out once.
    texts, codes = arrow.distinct(dates)
    days = _days(column, texts, codes, order, notes)[codes]
    seconds, offsets = _seconds(column, clocks)
    days = (days * 86400 + seconds) / 86400
    return days, calendar_axis(days, zone_of(days, offsets, notes))


def _halves(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell's date, and its time of day or the empty text."""
    for mark in " T":  # splitting is several times faster than capturing
        if arrow.matches(cells, rf"[-/.\d]+(?-i:{mark})\d\d?:\d\d.*").all():
            both = pc.split_pattern(cells, mark, max_splits=1).flatten()
            starts = np.arange(0, len(both), 2)
            return arrow.take(both, starts), arrow.take(both, starts + 1)
    halves = pc.extract_regex(
        cells, r"(?s)^(?P<date>.*?)(?:(?: - |[Tt_, ]+)(?P<clock>\d\d?:\d\d.*))?$"
    )
    return halves.field("date"), halves.field("clock")


def _seconds(column: Column, clocks: pa.Array) -> Clocks:
    encoded = clocks.dictionary_encode()
    codes = arrow.to_floats(encoded.indices).astype(np.intp)
    parts = pc.extract_regex(encoded.dictionary, f"(?i)^(?:{_CLOCK})?$")
    wrong = arrow.to_mask(parts.is_null())
    if not wrong.any():
        hour, minute, second = (
            _zero_if_empty(parts.field(n)) for n in ("hour", "minute", "second")
        )
        morning, afternoon = (arrow.matches(parts.field("half"), half) for half in "ap")
        wrong = (morning | afternoon) & (hour > 12)
        hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
        seconds = hour * 3600 + minute * 60 + second
        wrong |= (minute > 59) | (second >= 61) | (seconds > 86401)
    if wrong.any():
        column.refuse(
            wrong[codes].argmax(),
            "has an unreadable time of day or zone; write it like 13:45:00 or 13:45+01:00",
        )
    zones, zone_codes = arrow.distinct(parts.field("zone"))
    if zones == [""]:
        return seconds[codes], None
    if "" in zones:
        row = (zone_codes[codes] == zones.index("")).argmax()
        column.refuse(row, "has no time zone, though other rows have; give it one")
    offsets = offsets_at_end(parts.field("zone"))
    if np.abs(offsets).max() >= 24 * 60:
        column.refuse(np.abs(offsets)[codes].argmax(), "has an impossible time zone; correct it")
    return (seconds - 60 * offsets)[codes], offsets[codes]


def _zero_if_empty(cells: pa.Array) -> np.ndarray:
    return arrow.to_floats(pc.utf8_lpad(pc.replace_substring(cells, ",", "."), 1, "0"))


def _days(
    column: Column, texts: list[str], codes: np.ndarray, order: str | None, notes: list[str]
) -> np.ndarray:
    """The day of each text, in the one order of day, month and year that fits them all."""
    if all(weeks := [re.fullmatch(r"(\d{4})[- ]?[Ww](\d\d?)", text) for text in texts]):
        year, week = np.array([found.groups() for found in weeks if found], float).T
        return read_weeks(column.take(np.unique(codes, return_index=True)[1]), year, week, notes)
    fields = [_fields(text) for text in texts]
    # A spreadsheet's Jan-24 is a month of 2024, unless neighbours share the month as days would.
    if all(re.fullmatch(r"[A-Za-z]{3}-\d\d", text) for text in texts):
        months = [text[:3] for text in texts]
        if len(months) > 1 and all(a != b for a, b in itertools.pairwise(months)):
            fields = [["1", *parts] for parts in fields]
            order = "dmy"
    if _span_years(texts):
        notes.append(f"took {quoted(texts[0])} and the like for spans of years, at their start")
        fields = [[text[:4], "1", "1"] for text in texts]
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    readings = {name: _reading(fields, name) for name in orders}
    valid = {name: days for name, (days, _) in readings.items() if not np.isnan(days).any()}
    if not valid:
        days = min((days for days, _ in readings.values()), key=lambda d: np.isnan(d).sum())
        how = f"in the order {order}" if order else "like the others"
        row = int(np.isnan(days)[codes].argmax())
        if kind_of(texts[codes[row]]) is Kind.NUMBER and column.kind is Kind.DATE:
            column.refuse(row, "is a plain number among dates; write the whole column in one way")
        column.refuse(row, f"is not a date {how}; {_ADVICE}")
    # Nearly every 31/01/24 is also a valid 2031-01-24, but a series read so is scattered.
    if (
        len(valid) > 1
        and "ymd" in valid
        and np.ptp(valid["ymd"])
        >= min(np.ptp(days) for name, days in valid.items() if name != "ymd")
    ):
        del valid["ymd"]
    if {"dmy", "mdy"} <= valid.keys() and _dots_show_order(column, valid["dmy"], valid["mdy"]):
        del valid["mdy"]
        notes.append("took the dates for day.month.year (--date-order mdy puts the month first)")
    (name, days), *others = valid.items()
    for other_name, other in others:
        if (other != days).any():
            row = int((other != days)[codes].argmax())
            first, second = (np.datetime64(int(d[codes[row]]), "D") for d in (days, other))
            column.ask(
                row,
                f"may be {first} or {second}, with the day or the month first; "
                f"settle it with --date-order {name} or --date-order {other_name}",
            )
    if readings[name][1]:
        low, high = (np.datetime64(int(d), "D").astype("M8[Y]") for d in (days.min(), days.max()))
        notes.append(f"took the two-digit years for {low} to {high}")
    return days


def _span_years(texts: list[str]) -> bool:
    """Whether these are like 2010/11 or 2010-2014, and not months."""
    found = [re.fullmatch(r"(\d{4})[-/–](\d\d|\d{4})", text) for text in texts]
    later = [f and (len(f[2]) == 4 or int(f[2]) == (int(f[1]) + 1) % 100) for f in found]
    return all(later) and (len(texts) > 1 or int(texts[0][5:]) > 12)


def _dots_show_order(column: Column, dmy: np.ndarray, mdy: np.ndarray) -> bool:
    """People who write dots put the day first, but loggers need not: the dates must agree."""
    if (dmy == mdy).all() or not all(re.match(r"\d\d?\. ?\d", cell) for cell in column.sample):
        return False
    timed = len({cell.partition(" ")[2] for cell in column.sample}) > 1
    monthly = not timed and (dmy.astype("M8[D]") == dmy.astype("M8[D]").astype("M8[M]")).all()
    in_order = (np.diff(mdy) >= 0).all() or (np.diff(mdy) <= 0).all()
    return bool(monthly or not in_order or np.ptp(dmy) <= np.ptp(mdy))


def _fields(text: str) -> list[str]:
    """The numbers and month name of a date. Halves, quarters and weeks become their first day."""
    text = re.sub(rf"^{WEEKDAY}|(?<=\d)(?:(?:st|nd|rd|th)\b|{FOOTNOTE}$)", "", text.lower())
    if found := re.fullmatch(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return [found[1] or found[4], str(3 * int(found[2] or found[3]) - 2), "1"]
    if found := re.fullmatch(r"(\d{4})[- ]?[hs]([12])", text):
        return [found[1], str(6 * int(found[2]) - 5), "1"]
    if re.fullmatch(r"\d{4}-?w\d\d(-\d)?|\d{8}", text):
        try:
            return datetime.date.fromisoformat(text.upper()).isoformat().split("-")
        except ValueError:
            return []
    if re.fullmatch(r"[0-9]+[.,][0-9]+", text):
        return []  # a decimal year, not a year and month
    return re.findall(r"[0-9]+|[^-/., 0-9年月日]+", re.sub(r"(?<=\d{4})[- ]?m(?=\d)", "-", text))


def _reading(fields: list[list[str]], order: str) -> tuple[np.ndarray, bool]:
    """The days in one order, NaN where it does not fit, and whether a century was supplied."""
    year, month, day = np.array([_year_month_day(f, order) for f in fields], float).T
    short = bool(((year >= 0) & (year < 100)).any())
    return days_from_parts(with_century(year), month, day), short


def _year_month_day(fields: list[str], order: str) -> tuple[int, int, int]:
    unreadable = (-1, 0, 0)
    is_number = [field.isascii() and field.isdigit() and len(field) <= 4 for field in fields]
    if len(fields) == 2 and 4 in (len(fields[0]) * is_number[0], len(fields[1]) * is_number[1]):
        year, month = fields if is_number[0] and len(fields[0]) == 4 else fields[::-1]
        day = "1"
    elif len(fields) != 3:
        return unreadable
    else:
        if is_number[0] and len(fields[0]) == 4:
            order = "ymd"
        elif not is_number[0]:
            order = "mdy"
        elif not is_number[1] and (order != "ymd" or len(fields[2]) == 4):
            order = "dmy"
        year, month, day = (fields[order.index(part)] for part in "ymd")
    if not re.fullmatch(r"([0-9]{2}){1,2}", year) or not re.fullmatch(r"[0-9]{1,2}", day):
        return unreadable
    number = int(month) if re.fullmatch(r"[0-9]{1,2}", month) else month_number(month)
    return int(year), number or 0, int(day)
