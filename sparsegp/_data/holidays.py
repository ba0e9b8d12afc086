"""The days of a country's public holidays, from the package `holidays`."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array
from .scalars import quoted

_EPOCH = datetime.date(1970, 1, 1)
# A day off in a holiday's place, or one whose date is only estimated, counts as that holiday.
_REMARK = re.compile(r"\s*\((?:observed|estimated|observed, estimated)\)")
_RECENT_YEARS = range(2000, 2036)


def holiday_names(place: str, t: Array | None = None) -> list[str]:
    """Those of the years of the times `t`, or else of recent years."""
    years = _RECENT_YEARS if t is None else _years(t)
    return sorted({name for year in years for name, _ in _holidays_in(place, year)})


def holiday_columns(place: str, names: Sequence[str], t: Array) -> Array:
    """(len(t), len(names)): 1 throughout that holiday. `t` is in days since 1970-01-01."""
    days: dict[str, list[int]] = {name: [] for name in names}
    for year in _years(t):
        for name, day in _holidays_in(place, year):
            days.get(name, []).append(day)
    dates = np.floor(t + 1e-9)  # midnight may have been rounded down
    columns = [np.isin(dates, own) for own in days.values()]
    return np.array(columns, float).reshape(len(names), len(t)).T


def _years(t: Array) -> list[int]:
    days = np.unique(np.clip(np.floor(t + 1e-9), -700_000, 2_900_000)).astype("M8[D]")
    return (np.unique(days.astype("M8[Y]")).astype(int) + 1970).tolist()


@functools.lru_cache(maxsize=4096)
def _holidays_in(place: str, year: int) -> tuple[tuple[str, int], ...]:
    calendar = _calendar(place, year)
    return tuple(
        (_REMARK.sub("", name), (date - _EPOCH).days)
        for date in calendar
        for name in calendar.get_list(date)
    )


def _calendar(place: str, year: int) -> Any:
    try:
        import holidays
    except ImportError:
        raise InputError(
            "holidays need the package holidays; install it with pip install 'sparsegp[holidays]'"
        ) from None
    country, _, region = place.upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise InputError(
            f"no holidays are known for {quoted(place)}; give a country's ISO code, such as US or "
            "DE, or add a region, as in DE-BY"
        )
    regions = {name.upper(): name for name in known[country]}
    if region and region not in regions:
        have = f"its regions are {', '.join(known[country])}" if regions else "it has none"
        raise InputError(f"{country} has no region {quoted(region)}; {have}")
    # The names are saved with a model, so they must not follow the user's locale.
    plain = holidays.country_holidays(country)
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return holidays.country_holidays(country, regions.get(region), year, language=language)
