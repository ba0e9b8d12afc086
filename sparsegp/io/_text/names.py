"""What column names suggest about their content."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._data.axis import unit_named
from .cells import FOOTNOTE, Kind, kind_of

_JULIAN_NAMES = {"jd", "mjd", "bjd", "hjd", "btjd", "bkjd"}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "yyyymmdd", "yyyymm"}
_TIME_WORDS = {"time", "times", "epoch", "zeit", "temps", *_DATE_WORDS, *_JULIAN_NAMES}
_TIME_NAMES = {
    "t", "x", "ts", "ds", "year", "yr", "month", "week", "day", "days", "hour", "hours", "minutes",
    "seconds", "decimal year", "jahr",
}  # fmt: skip
_DATE_PARTS = {
    "year": {"year", "yr", "yyyy", "yy", "jahr", "annee", "année", "año"},
    "quarter": {"quarter", "qtr", "quartal", "trimestre"},
    "month": {"month", "mon", "mo", "mm", "monat", "mois", "mes"},
    "week": {"week", "wk", "woche", "semaine", "semana"},
    "day": {"day", "dy", "dd", "da", "tag", "jour", "dia", "día", "day of month"},
    "day of year": {"doy", "day of year", "dayofyear", "yday", "jday", "julian day"},
    "hour": {"hour", "hr", "hh", "stunde", "heure", "hora", "hour ending", "hhmm", "hrmn"},
    "minute": {"minute", "min", "mi", "mn"},
    "second": {"second", "sec", "ss"},
}
_UNIT = re.compile(
    r"[(\[].*|.*[/^°%].*|deg.*|yr|mo|dy|hr|mn|min|sec|days?|hours?|[cmk]?[msgwv]|[hk]?pa|ft|[dh]"
)


def folded(name: str) -> str:
    """The form in which names are compared: letter case, spacing and accent encoding aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(name))


def is_time_name(name: str) -> bool:
    if is_error_name(name):
        return False
    named = _without_unit(name) in _TIME_NAMES or date_part(name) == "week"
    return named or not _TIME_WORDS.isdisjoint(words(name))


def is_plain_time_name(name: str) -> bool:
    """Whether the name can hardly mean anything else, unlike "x" or "response time"."""
    return _without_unit(name) in _TIME_WORDS | {"t"}


def is_date_name(name: str) -> bool:
    return not _DATE_WORDS.isdisjoint(words(name))


def is_clock_name(name: str) -> bool:
    """Whether the name could stand over times of day. Some are just the zone, as MST is."""
    zones = r"utc?|gmt|ls?t|(?:[acehmp]|ak|a[cew]|nz)[sd]t|[cew]es?t|[bijk]st"
    pattern = f"time|clock|zeit|uhrzeit|{zones}"
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_stamp_name(name: str) -> bool:
    """Whether this says when a row was published, not what time it is about."""
    return bool(
        re.search("updat|modifi|revis|releas|vintage|export|retriev|realtime", folded(name))
    )


def is_start_name(name: str) -> bool:
    return not {"start", "begin", "beginn", "from", "von", "open"}.isdisjoint(words(name))


def is_value_name(name: str) -> bool:
    return _without_unit(name) in {"y", "value", "values", "obs value"}


def are_units(row: Sequence[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def periods_across(names: Sequence[str]) -> dict[int, str]:
    """By index, the years or dates among a table's headings, if it has a run of them."""
    if len(names) < 3:
        return {}
    years, dates = {}, {}
    for index, name in enumerate(names):
        pattern = rf"(?:x|yr?)?((?:1[6-9]|2[01])\d\d)(?: \[yr\d+\]|{FOOTNOTE})?"
        if year := re.fullmatch(pattern, name, re.IGNORECASE):
            years[index] = year[1]
        elif kind_of(name) is Kind.DATE:
            dates[index] = name
    in_order = list(years.values()) in (sorted(years.values()), sorted(years.values())[::-1])
    found = dates if len(dates) > len(years) or not in_order else years
    return found if len(set(found.values())) == len(found) >= 3 else {}


def is_error_name(name: str) -> bool:
    pattern = r"err(or)?s?|err(vel|mag|flux)|(y|mag|flux|rv|vel|std)err(or)?|sigma|unc(ertainty)?"
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_index_name(name: str) -> bool:
    """Whether this is what programs call their column of row numbers."""
    return " ".join(words(name)) in {"", "index", "id", "row", "no", "unnamed 0", "index level 0"}


def date_part(name: str) -> str | None:
    """Which part of a date a name stands for."""
    bare = re.sub(r"^(?:iso|epi|mmwr|cdc) ?|^year ?(?=week)", "", _without_unit(name))
    return next((part for part, names in _DATE_PARTS.items() if bare in names), None)


def _without_unit(name: str) -> str:
    return " ".join(words(re.sub(r"[(\[].*", "", name)))


def guess_unit(name: str, t: np.ndarray, stated: Sequence[str] = ()) -> str | None:
    """The unit of numeric times, if the column's name, a stated unit or their range shows it."""
    if not _JULIAN_NAMES.isdisjoint(words(" ".join([name, *stated]))):
        return "days"
    for text in stated:
        if unit := unit_named(text.strip("()[]")):
            return unit
    parts = words(name)
    # A lone y, s or d is a variable's name, not a unit.
    named = {unit_named(part) for part in parts if len(parts) > 1 or len(part) > 1} - {None}
    if len(named) == 1:
        return named.pop()
    if len(t) and t.min() >= 1600 and t.max() <= 2200:
        return "years"
    if len(t) and t.min() >= 2.3e6 and t.max() <= 2.6e6:
        return "days"
    return None
