"""Times on a local clock, so that a daily cycle keeps its hour when the clocks change."""

import dataclasses
from typing import Any

import numpy as np

from .._data.arrays import Array, require_all
from .._data.axis import DAY, TimeAxis
from .._data.observations import Observations
from ..errors import InputError

# The years 1000 and 9000, in days since 1970; the time zones' rules are stated within those.
_EARLIEST, _LATEST = -354_000, 2_567_000


def read_clock(zone: Any) -> str | None:
    """The name of a zone, from its name or a `ZoneInfo`."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", zone)
    try:
        if isinstance(name, str) and TimeAxis("datetime", "days", name).tzinfo:
            return name
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(f'clock must name a time zone, such as "Europe/Madrid"; got {zone!r}')


def wall_days(t: Array, zone: str | None) -> Array:
    """From days since 1970-01-01 UTC. The hour that a clock repeats has each of its times twice."""
    if zone is None or not len(t):
        return t
    rule = "a model with a clock takes dates, or days since 1970-01-01 UTC"
    require_all((t > _EARLIEST) & (t < _LATEST), "t", t, rule)
    seconds = np.round(t * DAY)
    local = TimeAxis("datetime", "days", zone).wall_clock(seconds / DAY)
    return t + np.round(local.astype("M8[ms]").astype(float) / 1e3 - seconds) / DAY


def on_clock(data: Observations, zone: str | None) -> Observations:
    if zone is None:
        return data
    if data.time_kind.name == "durations" or data.time_kind.unit:
        raise InputError("a model with a clock takes dates, but t holds durations; leave out clock")
    return dataclasses.replace(data, t=wall_days(data.t, zone))
