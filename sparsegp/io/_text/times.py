"""Read the times of a table, from one column or several, as numbers or as dates."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._data.axis import DAY, TimeAxis, parse_unit
from ..._data.resolution import warn_if_rounded
from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from .._zones import zone_of
from ..options import ReadOptions
from . import dates, parts
from .cells import VALUE_KINDS, Kind, kind_of
from .names import date_part, guess_unit, is_date_name, is_time_name
from .numbers import NumberReader, is_gap, marker_values
from .sentinels import SENTINELS, check_sentinels
from .table import Column, counting

_MOST_FOOTER_ROWS = 20
# What such a count is at 1970-01-01, and how much of it makes a day.
_COUNTED_DATES = {
    "excel": (25569, 1),
    "unix": (0, DAY),
    "unix-ms": (0, 1e3 * DAY),
    "unix-us": (0, 1e6 * DAY),
    "unix-ns": (0, 1e9 * DAY),
}


def rows_with_times(columns: list[Column], options: ReadOptions, notes: list[str]) -> np.ndarray:
    """The rows that are neither without a time nor a footer."""
    # --missing 0 or 999 is about values; as a time, either is real.
    markers = [m for m in options.missing if all(_marks_times(v) for v in marker_values([m]))]
    roles = parts.roles(columns) if len(columns) > 1 and not _one_pattern(options) else {}
    keep = np.ones(len(columns[0].cells), bool)
    untimed = roles["hour"].gaps if "hour" in roles else ~keep  # a date alone is still a time
    clock = [roles.get(role) for role in ("hour", "minute", "second")]
    for column in columns:
        gaps = is_gap(column, markers)
        keep &= ~gaps | untimed if column in clock else ~gaps
    rows = counting(0, len(keep)) if keep.all() else np.flatnonzero(keep)
    first, footer = columns[0], 0
    if arrow.is_text(first.cells) and first.kind in VALUE_KINDS:
        for row in rows[::-1][:_MOST_FOOTER_ROWS]:
            cell = first.cells[int(row)].as_py()
            if kind_of(cell) is not Kind.TEXT or re.match(r"[-+(]?\d", cell):
                break
            footer += 1
            notes.append(f"passed over {first.line_word} {first.lines[row]}: {quoted(cell)}")
    return rows[: len(rows) - footer]


def read_times(
    columns: list[Column], numbers: NumberReader, options: ReadOptions, notes: list[str]
) -> dates.Times:
    """The times of columns without gaps, and their axis."""
    if len(columns) == 1:
        t, axis = _single(columns[0], numbers, options, notes)
    else:
        t, axis = _combined(columns, numbers, options, notes)
    if options.time_unit:
        unit = parse_unit(options.time_unit, "--time-unit")
        if axis.calendar and unit != "days":
            raise InputError("dates are always measured in days; leave out --time-unit")
        axis = replace(axis, unit=unit)
    return t, axis


def _marks_times(marker: float) -> bool:
    return bool(np.isinf(marker)) or (marker <= -999 and marker in SENTINELS)


def _one_pattern(options: ReadOptions) -> bool:
    """Whether --time-format describes all the columns of a time, joined by spaces."""
    return bool(re.search("%[HI]", options.time_format or ""))


def _single(
    column: Column, numbers: NumberReader, options: ReadOptions, notes: list[str]
) -> dates.Times:
    style = options.time_format
    if style and "%" in style:
        return dates.read_formatted_dates(column, style, notes)
    if style not in (None, "number", *_COUNTED_DATES):
        raise InputError(
            f"--time-format must be number, {', '.join(_COUNTED_DATES)} or a pattern such as "
            f"'%d/%m/%Y'; got {quoted(style)}"
        )
    if style is None and column.kind is Kind.CLOCK:
        column.refuse(
            0,
            "is a time of day with no date; name both columns, as in --time date,time, "
            "or pass --time-format '%H:%M:%S' if all rows are of one day",
        )
    if style is None and column.kind is not Kind.NUMBER:
        return dates.read_dates(column, options.date_order, notes)
    t = numbers.read(column)
    if style in _COUNTED_DATES:
        days = _counted_days(t, style)
        outside = (days < -719162) | (days > 2932896)
        if outside.any():
            column.refuse(outside.argmax(), f"is no {style} time of the years 1 to 9999")
        return days, dates.calendar_axis(days, None if style == "excel" else "+00:00")
    if style is None and date_part(column.name) == "week" and column.whole_within(170001, 219953):
        return dates.read_weeks(column, t // 100, t % 100, notes), TimeAxis("date", "days")
    if style is None and (compact := _compact_days(column, t)) is not None:
        axis = dates.calendar_axis(compact)
        notes.append(
            f"took times like {t[0]:.0f} for dates, that one for {axis.format(compact[:1])[0]} "
            "(--time-format number keeps them as numbers)"
        )
        return compact, axis
    if column.single:
        warn_if_rounded(t.astype(np.float32), t, False, quoted(column.title))
    ends = np.array([t.min(), t.max()])
    if not options.missing and _marks_times(ends[0]) and not (t[t > ends[0]] < 0).any():
        check_sentinels(column, t, notes)
    unit = guess_unit(column.name, ends, (column.unit, *column.names[1:]))
    notes += _doubts_of_numbers(t, *ends)
    if style is None and not unit:
        notes += _as_dates(column, ends)
    return t, TimeAxis("number", unit)


def _counted_days(t: np.ndarray, style: str) -> np.ndarray:
    origin, per_day = _COUNTED_DATES[style]
    days = (t - origin) / per_day
    # Serial numbers hold times of day only to about a millisecond.
    return np.round(days * DAY * 1e3) / (DAY * 1e3) if style == "excel" else days


def _compact_days(column: Column, t: np.ndarray) -> np.ndarray | None:
    """The days, if the numbers are dates such as 20240131. One slip does not make them numbers."""
    some = t[:: len(t) // 100 + 1]
    if np.isnan(dates.read_compact_dates(some)).mean() > 0.25:
        return None
    days = dates.read_compact_dates(t)
    wrong = np.isnan(days)
    if wrong.any() and (wrong.mean() > 0.25 or (np.diff(t) == 1).all()):
        return None
    if wrong.any():
        column.refuse(
            wrong.argmax(),
            f"is not a date, as {t[wrong.argmin()]:.0f} and most others are; correct it, "
            "or pass --time-format number if none is",
        )
    return days


def _doubts_of_numbers(t: np.ndarray, low: float, high: float) -> Iterator[str]:
    if max(-low, high) > 2.0**53 and len(t) > 1:
        rounding = np.spacing(max(-low, high))
        if rounding > 1e-6 * np.median(np.diff(np.sort(t))):
            yield (
                f"times this large are rounded to steps of {rounding:g}; "
                "subtract the first time from all of them to keep every digit"
            )
    some = t[:: len(t) // 100 + 1]
    between = ((some > low + 0.05 * high) & (some < 0.95 * high)).any()
    if low > 0 and high > 30 * low and len(t) > 3 and not between:
        small = t < np.sqrt(low) * np.sqrt(high)
        top, bottom = t.max(where=small, initial=low), t.min(where=~small, initial=high)
        if bottom - top > 20 * (top - low + high - bottom):
            yield (
                f"the times seem to be of two kinds: {small.sum():,} from {low:.12g} to {top:.12g} "
                f"and {(~small).sum():,} from {bottom:.12g} to {high:.12g}; check that all rows "
                "have the same unit and origin, or keep one kind with --since or --until"
            )


def _as_dates(column: Column, ends: np.ndarray) -> Iterator[str]:
    """A hint for numbers that some --time-format would turn into recent dates."""
    for style in _COUNTED_DATES:
        first, last = _counted_days(ends, style)
        if style == "excel":  # 1927 to 2099
            likely = is_date_name(column.name) and first > -15_500 and last < 47_482
        else:  # 1973 to 2099
            likely = (
                is_time_name(column.name) or not column.name
            ) and 1100 < first <= last < 47_482
        if likely:
            what = "spreadsheet serial numbers" if style == "excel" else "Unix times"
            yield (
                f"{quoted(column.title)} holds plain numbers that look like {what}; --time-format "
                f"{style} reads them as dates, from {np.datetime64(int(first // 1), 'D')}"
            )


def _combined(
    columns: list[Column], numbers: NumberReader, options: ReadOptions, notes: list[str]
) -> dates.Times:
    if options.time_format and _one_pattern(options):
        rows = zip(*(arrow.as_text(column.cells).to_pylist() for column in columns), strict=True)
        joined = replace(columns[0], cells=arrow.from_texts(map(" ".join, rows)))
        return dates.read_formatted_dates(joined, options.time_format, notes)
    roles = parts.roles(columns)
    if date := roles.get("date"):
        days, axis = _single(date, numbers, options, notes)
        if axis.kind != "date":
            date.refuse(
                0, "is not a bare date, so no time of day can be added; give --time one column"
            )
    else:
        days = parts.read_days(roles, numbers, notes)
    seconds, offsets = parts.read_seconds(roles, numbers, notes)
    t = (days * DAY + seconds) / DAY
    zone = zone_of(t, offsets, notes)
    return t, TimeAxis("datetime", "days", zone) if date else dates.calendar_axis(t, zone)
