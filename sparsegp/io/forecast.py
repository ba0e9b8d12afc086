"""The times of a forecast: the data's own spacing and calendar, carried on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsegp.errors import InputError

from .._data.axis import DAY, TimeAxis, regular_step
from .._data.labels import Labels
from .._data.places import Places
from ._schedules import MONTH, Cycle, Monthly, monthly, months_from, weekly
from .about import keywords_of

MAX_FORECAST_POINTS = 10_000_000
_POINTS_IF_IRREGULAR = 500
_MOST_STEPS_BY_DEFAULT = 1000
_OFF_GRID = 0.1  # of a step: the most by which a gap may differ from a whole number of them
_RECENT = 5000  # times, which are enough to show a calendar


@dataclass(frozen=True)
class Targets:
    """Times at which to predict, in the caller's order."""

    t: np.ndarray
    covariates: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    series: Labels | None = None
    exposure: np.ndarray | None = None
    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    location: Places | None = None

    def take(self, rows: Any) -> "Targets":
        taken = {name: column[rows] for name, column in keywords_of(self).items()}
        return replace(self, t=self.t[rows], **taken)

    def for_each(self, labels: Sequence[str]) -> "Targets":
        """All the times for the first of these rising labels, then all for the next."""
        codes, rows = np.divmod(np.arange(len(labels) * len(self.t)), len(self.t))
        return replace(self.take(rows), series=Labels(tuple(labels), codes))

    def at_each(self, tracks: "Targets") -> "Targets":
        """All the times with the columns of the first of those rows, then all with the next's."""
        if (count := len(tracks.t) * len(self.t)) > MAX_FORECAST_POINTS:
            raise InputError(
                f"{len(self.t):,} times at {len(tracks.t):,} places make {count:,} predictions, "
                "which is too many; use fewer times, or choose the places with --at"
            )
        owners, rows = np.divmod(np.arange(count), len(self.t))
        return replace(self.take(rows), **keywords_of(tracks.take(owners)))


def default_span(t: np.ndarray, axis: TimeAxis) -> float:
    """A fifth of the data's span, but from one to a thousand of its steps."""
    times = np.unique(t)
    if len(times) < 2:
        raise InputError("one time gives no measure of how far to forecast; give --forecast a span")
    span, step = float(np.ptp(times)) / 5, regular_step(times, axis)
    if not step:
        return max(span, 1.0) if axis.kind == "date" else span
    if axis.calendar:  # the usual step may be a short month, and the forecast has long ones too
        step = max(step, round(step / MONTH) * MONTH)
    return step * min(max(round(span / step), 1), _MOST_STEPS_BY_DEFAULT)


def forecast_times(
    t: np.ndarray, axis: TimeAxis, span: float, step: float | None = None
) -> np.ndarray:
    """Times after the last of `t`, up to `span` later. A span below one step gives its end."""
    times = np.unique(t)
    last = float(times[-1])
    if axis.calendar and last + span > axis.instant("9999-12-30"):
        raise InputError("the forecast would run past the year 9999; shorten --forecast")
    schedule = _schedule(times, axis, step)
    if isinstance(schedule, Monthly):
        # 30 or 365 days is a month or a year.
        if count := math.floor((span + 2) / schedule.step):
            return _scheduled(schedule, axis, count)
    elif schedule and (len(schedule.first) > 1 or span >= schedule.step):
        future = _scheduled(schedule, axis, (span // schedule.days + 1) * len(schedule.first))
        ahead = (axis.wall_clock(future) - schedule.first[0]) / np.timedelta64(1, "D")
        return future[: max(np.count_nonzero(ahead <= span * (1 + 1e-9)), 1)]
    step = min(step or regular_step(times, axis) or _even_step(span, axis), span)
    return _stepped(last, step, np.floor(span / step + 1e-3), axis)


def next_times(t: np.ndarray, axis: TimeAxis, count: int) -> np.ndarray:
    """The `count` times after the last of `t`. Irregular times go on at their median gap."""
    times = np.unique(t)
    if schedule := _schedule(times, axis, None):
        return _scheduled(schedule, axis, count)
    if len(times) < 2:
        raise InputError(
            "one time shows no step to go on with; give the forecast's length as a span"
        )
    step = regular_step(times, axis) or float(np.quantile(np.diff(times), 0.5, method="lower"))
    return _stepped(float(times[-1]), step, count, axis)


def missing_times(t: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """The steps of an even grid or a calendar that `t` leaves out. Irregular times have none."""
    times = np.unique(t)
    if schedule := _schedule(times, axis, None):
        count = _checked((np.ptp(times) + 7) // schedule.step + 1)
        grid = axis.from_wall_clock(schedule.at(np.arange(-count, 1)))
        near = np.diff(grid).min() / 4  # a holiday may have moved a date
        grid = grid[(grid > times[0]) & (grid < times[-1])]
        after = np.searchsorted(times, grid)
        return grid[np.minimum(times[after] - grid, grid - times[after - 1]) > near]
    if not (step := regular_step(times, axis)):
        return np.empty(0)
    steps = np.diff(times) / step
    absent = np.where(np.abs(steps - np.rint(steps)) <= _OFF_GRID, np.rint(steps) - 1, 0).clip(0)
    _checked(absent.sum())
    gaps = np.repeat(np.arange(len(steps)), absent.astype(int))
    places = np.arange(len(gaps)) - np.searchsorted(gaps, gaps) + 1
    return _tidied(times[gaps] + np.diff(times)[gaps] * places / (absent[gaps] + 1), step, axis)


def _schedule(times: np.ndarray, axis: TimeAxis, step: float | None) -> Cycle | Monthly | None:
    """None where equal lengths of time carry the data on."""
    if not axis.calendar:
        return None
    gaps = np.diff(times[-_RECENT:])
    if not (step or axis.zone) and len(gaps) and gaps.max() < min(1.01 * gaps.min(), 14):
        return None  # the commonest case, which a panel meets thousands of times
    local = axis.wall_clock(times[-_RECENT:])
    if step is None:
        if found := monthly(local) or weekly(local):
            return found
        step = regular_step(times, axis) if axis.zone else None
    elif (stride := round(step / MONTH)) and math.isclose(step, stride * MONTH):
        return months_from(local, stride)
    # Whole days follow the local clock.
    return Cycle(local[-1:], int(step)) if axis.zone and step and step % 1 == 0 else None


def _scheduled(schedule: Cycle | Monthly, axis: TimeAxis, count: float) -> np.ndarray:
    return axis.from_wall_clock(schedule.at(np.arange(1, _checked(count) + 1)))


def _stepped(last: float, step: float, count: float, axis: TimeAxis) -> np.ndarray:
    count = _checked(count)
    if last + step == last or not math.isfinite(last + step * count):
        raise InputError(
            "times this large cannot hold such a forecast; change --forecast or --step"
        )
    return _tidied(last + step * np.arange(1, count + 1), step, axis)


def _checked(count: float) -> int:
    if count > MAX_FORECAST_POINTS:
        raise InputError(
            f"the prediction would have {count:.3g} points and the limit is "
            f"{MAX_FORECAST_POINTS:,}; ask for a shorter span, or lengthen --step"
        )
    return int(count)


def _tidied(times: np.ndarray, step: float, axis: TimeAxis) -> np.ndarray:
    """Keep 0.1 + 0.2 from being written as 0.30000000000000004."""
    digits = 14 - math.floor(math.log10(np.abs(times).max(initial=0) + step))
    tidy = not axis.calendar and 0 <= digits <= 22 and step > 1e3 * 10.0**-digits
    return np.round(times, digits) if tidy else times


def _even_step(span: float, axis: TimeAxis) -> float:
    step = span / _POINTS_IF_IRREGULAR
    if axis.kind == "date":
        return max(1, math.floor(step))
    if axis.calendar and step * DAY >= 1:
        return math.floor(step * DAY) / DAY
    return step
