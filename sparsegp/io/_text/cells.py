"""What one cell looks like: a number, a date, a time of day, a gap, or other text.

The patterns are valid for both Python's `re` and Arrow's RE2.
"""

import enum
import functools
import re

BLANKS = " \t\u00a0\u2009\u202f\ufeff\x00\x1a"
# None of these ends in a digit, which `Column.gaps` relies on.
MISSING = (
    r"|na|n/[ae]|n\.a\.|[+-]?nan|nat|null|none|nil|missing|not available|no data|(?-i:MM?)|<na>"
    r"|\\n|\\nodata|\*+|-+|[–—…?]|\.+|/+|:(?: [a-z]{1,3})?|\[[cxz]\]"
    r"|#(?:n/a|na|div/0!|value!|ref!|num!|name\?|null!)"
)
GROUP_MARKS = " '’\u00a0\u2009\u202f"
CURRENCIES = "$€£¥"
# After a number: estimated, provisional and so on. Not letters that could scale it, as k does.
FOOTNOTE = r"(?:[*#†‡]+| ?[(\[][bepru][)\]]| (?-i:[bdepru]{1,3}))"
CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
ZONE = r"z|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?|utc|gmt"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
UNTIL = r"(?: [-–] |–| to |--|/)"

_MONTHS = [
    "january januar janvier enero", "february februar février febrero", "march märz mars marzo",
    "april avril abril", "may mai mayo", "june juni juin junio", "july juli juillet julio",
    "august août agosto", "september septembre septiembre", "october oktober octobre octubre",
    "november novembre noviembre", "december dezember décembre diciembre",
]  # fmt: skip
_ENGLISH = [names.split()[0] for names in _MONTHS]
_MONTH = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _ENGLISH) + r"|sept)\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
QUARTER_OF_YEAR = r"\d{4}[-: ]?q[1-4]|q[1-4][-/ ]?\d{4}"
MONTH_OF_YEAR = (
    rf"\d{{4}}(?:[-/]|[- ]?m)\d\d?|\d\d?[-/]\d{{4}}|\d{{4}}[-/ ]{_MONTH}|{_MONTH},?[-/ ]?\d{{4}}"
)
_DATE = "|".join(
    [
        r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|\d{4}\.\d\d?\.\d\d?|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}",
        rf"{MONTH_OF_YEAR}|{QUARTER_OF_YEAR}|\d{{4}}[- ]?[hs][12]|\d{{4}}[- ]?w\d\d?(?:-\d)?",
        rf"(?:{_DAY}[-/ ]?)?{_MONTH},?[-/ ]?(?:\d\d){{1,2}}|{_MONTH}[-/ ]{_DAY},?[-/ ]\d{{2,4}}",
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?|\d{{4}}年\d\d?月(?:\d\d?日)?|[12]\d{{3}}[-/–][12]\d{{3}}",
    ]
)
MOMENT = (
    rf"(?:(?:{WEEKDAY})?(?:{_DATE})"
    rf"(?:(?:t|,? +|_| - ){CLOCK}(?: ?(?:{ZONE}|[a-z]{{3,4}}))?|[t ]\d\d)?"
    rf"|\d{{8}}(?:[t:_]\d{{4,6}}z?|[t ]{CLOCK}))"
)
INTERVAL_END = rf"(?: \(\w+\))?{UNTIL}(?:{MOMENT}|p[\dt]\w+)(?: \(\w+\))?"
_NUMBER = (
    rf"(?:[<>≤≥]=? ?)?[-+−]?[{CURRENCIES}]?(?:\d{{1,3}}(?:[.,{GROUP_MARKS}]\d{{3}})+(?:[.,]\d*)?"
    rf"|(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+−]?\d+)?|inf(?:inity)?)(?: ?[%{CURRENCIES}])?{FOOTNOTE}?"
)


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()
    CLOCK = enum.auto()
    TEXT = enum.auto()


VALUE_KINDS = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_PATTERNS = {
    Kind.NUMBER: _NUMBER,
    Kind.MISSING: MISSING,
    Kind.DATE: rf"{MOMENT}(?:{INTERVAL_END}|{UNTIL}{CLOCK})?",
    Kind.CLOCK: rf"{CLOCK}(?: ?(?:{ZONE})|{UNTIL}{CLOCK})?",
}
ANY_VALUE = "|".join(_PATTERNS[kind] for kind in VALUE_KINDS)


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """The kind of a trimmed cell."""
    if len(cell) > 400:
        return Kind.TEXT
    fitting = (kind for kind, pattern in _PATTERNS.items() if re.fullmatch(pattern, cell, re.I))
    return next(fitting, Kind.TEXT)


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name, or its abbreviation, in English, German, French or Spanish."""
    word = word.lower().rstrip(".")
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def first_month(cell: str) -> int | None:
    """The month in which a part of the year starts, given as March, M03 or Q1."""
    if found := re.fullmatch(r"m(\d\d?)|(?:q|qtr ?|quarter )0?([1-4])", cell, re.I):
        return int(found[1]) if found[1] else 3 * int(found[2]) - 2
    return month_number(cell)
