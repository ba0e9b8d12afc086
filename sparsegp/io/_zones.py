"""The time zone of times that state only their offsets from UTC."""

import datetime
import re
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._data.axis import DAY
from . import arrow

# Many zones share their rules. These are tried first, so that the name is a familiar one.
_USUAL = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Halifax", "America/Anchorage",
    "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "America/Sao_Paulo",
    "America/Santiago", "America/Mexico_City", "Asia/Jerusalem",
)  # fmt: skip
_PROBES = 500  # times spread over the data, beside those on either side of a change


def offsets_at_end(cells: pa.Array) -> np.ndarray:
    """In minutes, of texts that end in an offset such as +01:00. Z and UTC give 0."""
    texts, codes = arrow.distinct(pc.utf8_slice_codeunits(cells, -6))
    return np.array(list(map(_minutes, texts)))[codes]


def _minutes(text: str) -> int:
    found = re.search(r"([+-])(\d\d):?(\d\d)?$", text)
    return int(found[1] + "1") * (int(found[2]) * 60 + int(found[3] or 0)) if found else 0


def zone_of(days: np.ndarray, offsets: np.ndarray | None, notes: list[str]) -> str | None:
    """The one offset, or a zone whose clock changes as these do, or else the last row's offset.

    `days` count from 1970-01-01 UTC, and `offsets` are in minutes.
    """
    if offsets is None:
        return None
    last = int(offsets[-1])
    fixed = f"{'-' if last < 0 else '+'}{abs(last) // 60:02}:{abs(last) % 60:02}"
    if (offsets == last).all():
        return fixed
    order = np.argsort(days, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))[:_PROBES]
    spread = np.linspace(0, len(days) - 1, min(len(days), _PROBES)).astype(int)
    rows = order[np.concatenate([changes, changes + 1, spread])]
    probes = list(zip(np.round(days[rows] * DAY, 3).tolist(), offsets[rows].tolist(), strict=True))
    for name in _names():
        if _fits(name, probes):
            notes.append(f"the offsets from UTC change as in {name}, so its clock is followed")
            return name
    notes.append(f"the offsets from UTC fit no one time zone, so the clock of {fixed} is followed")
    return fixed


def _names() -> Iterator[str]:
    yield from _USUAL
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def _fits(name: str, probes: list[tuple[float, int]]) -> bool:
    try:
        zone = zoneinfo.ZoneInfo(name)
        return all(
            datetime.datetime.fromtimestamp(second, zone).utcoffset()
            == datetime.timedelta(minutes=offset)
            for second, offset in probes
        )
    except (zoneinfo.ZoneInfoNotFoundError, OSError, OverflowError, ValueError):
        return False
