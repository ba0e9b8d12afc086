"""The forecasts to beat: the last value, and the last value at the same point of the season."""

import math
from statistics import NormalDist

import numpy as np

from .._auto.cycles import find_cycles
from .._data.arrays import Array
from .._data.axis import DAY, SECONDS_IN, TimeAxis, regular_step

_CALENDAR_DAYS = (1.0, 7.0, 365.25)
_LEAST_STEPS_IN_A_SEASON = 1.9  # two, allowing for half-years of unequal length


def season_of(steps: Array, values: Array, axis: TimeAxis) -> int:
    """In steps: the shortest of a day, a week and a year that holds several, or 1 for none.

    Times with no unit have no calendar, so the values are searched for a cycle.
    """
    if not regular_step(steps, axis):
        return 1
    step, seen = np.ptp(steps) / (len(steps) - 1), ~np.isnan(values)
    if axis.unit:
        periods = [days * DAY / SECONDS_IN[axis.unit] for days in _CALENDAR_DAYS]
    else:
        centred = values[seen] - values[seen].mean()
        cycles = find_cycles(steps[seen], centred, axis) if centred.any() else []
        periods = [cycle.period for cycle in cycles]
    counts = [round(p / step) for p in periods if p / step > _LEAST_STEPS_IN_A_SEASON]
    return counts[0] if counts and counts[0] < len(steps) - 1 else 1


def on_steps(steps: Array, t: Array, y: Array) -> Array:
    """The mean of the values at each step, or NaN."""
    places = np.searchsorted(steps, t)
    with np.errstate(invalid="ignore"):
        return np.bincount(places, y, len(steps)) / np.bincount(places, minlength=len(steps))


def scale_of(past: Array, season: int) -> float:
    """What MASE divides by: the seasonal naive forecast's mean error within the past."""
    changes = _changes(past, season)
    return float(np.abs(changes).mean()) if changes.any() else math.nan


def naive_forecast(past: Array, places: np.ndarray, season: int, level: float) -> dict[str, Array]:
    """At those steps, with the band of a random walk from season to season."""
    seen = np.flatnonzero(~np.isnan(past))
    if not len(seen):
        return dict.fromkeys(("mean", "lower", "upper"), np.full(len(places), math.nan))
    latest = np.full(season, -1)
    np.maximum.at(latest, seen % season, seen)
    sources = np.where(latest < 0, seen[-1], latest)[places % season]
    changes = _changes(past, season)
    spread = math.sqrt(np.mean(changes**2)) if len(changes) else math.nan
    reach = NormalDist().inv_cdf((1 + level) / 2) * spread
    mean, half = past[sources], reach * np.sqrt(np.ceil((places - sources) / season))
    return {"mean": mean, "lower": mean - half, "upper": mean + half}


def _changes(past: Array, season: int) -> Array:
    """From season to season; or from value to value, where gaps leave no such pair."""
    changes = past[season:] - past[:-season]
    changes = changes[~np.isnan(changes)]
    return changes if len(changes) else np.diff(past[~np.isnan(past)])
