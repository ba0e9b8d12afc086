"""The times of a forecast: the data's own spacing, carried on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsegp.errors import InputError

from .._data.axis import DAY, SECONDS_IN, TimeAxis, regular_step
from .._data.labels import Labels
from .about import keywords_of

MAX_FORECAST_POINTS = 10_000_000
_POINTS_IF_IRREGULAR = 500
_MOST_STEPS_BY_DEFAULT = 1000
_MONTH = SECONDS_IN["months"] / DAY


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

    def take(self, rows: Any) -> "Targets":
        taken = {name: column[rows] for name, column in keywords_of(self).items()}
        return replace(self, t=self.t[rows], **taken)

    def for_each(self, labels: Sequence[str]) -> "Targets":
        """All the times for the first of these rising labels, then all for the next."""
        codes, rows = np.divmod(np.arange(len(labels) * len(self.t)), len(self.t))
        return replace(self.take(rows), series=Labels(tuple(labels), codes))


def default_span(t: np.ndarray, axis: TimeAxis) -> float:
    """A fifth of the data's span, but from one to a thousand of its steps."""
    times = np.unique(t)
    if len(times) < 2:
        raise InputError("one time gives no measure of how far to forecast; give --forecast a span")
    span, step = float(np.ptp(times)) / 5, regular_step(times, axis)
    if not step:
        return max(span, 1.0) if axis.kind == "date" else span
    if axis.calendar:  # the usual step may be a short month, and the forecast has long ones too
        step = max(step, round(step / _MONTH) * _MONTH)
    return step * min(max(round(span / step), 1), _MOST_STEPS_BY_DEFAULT)


def forecast_times(
    t: np.ndarray, axis: TimeAxis, span: float, step: float | None = None
) -> np.ndarray:
    """Times after the last of `t`, up to `span` later. A span below one step gives its end."""
    times = np.unique(t)
    last = float(times[-1])
    if axis.calendar and last + span > axis.instant("9999-12-30"):
        raise InputError("the forecast would run past the year 9999; shorten --forecast")
    if axis.calendar and (monthly := _monthly(times, axis, span, step)) is not None:
        return monthly
    step = min(step or regular_step(times, axis) or _even_step(span, axis), span)
    if span / step > MAX_FORECAST_POINTS:
        raise InputError(
            f"the forecast would have {span / step:.3g} points and the limit is "
            f"{MAX_FORECAST_POINTS:,}; shorten --forecast or lengthen --step"
        )
    if last + step == last or not math.isfinite(last + span):
        raise InputError(
            "times this large cannot hold such a forecast; change --forecast or --step"
        )
    counts = np.arange(1, math.floor(span / step + 1e-3) + 1)
    if axis.calendar and axis.zone and step % 1 == 0:  # whole days follow the local clock
        days = (counts * step).astype("m8[D]")
        return axis.from_wall_clock(axis.wall_clock(times[-1:]) + days)
    future = last + step * counts
    # Keep 0.1 + 0.2 from being written as 0.30000000000000004.
    digits = 14 - math.floor(math.log10(max(abs(last), abs(future[-1]))))
    tidy = not axis.calendar and 0 <= digits <= 22 and step > 1e3 * 10.0**-digits
    return np.round(future, digits) if tidy else future


def _even_step(span: float, axis: TimeAxis) -> float:
    step = span / _POINTS_IF_IRREGULAR
    if axis.kind == "date":
        return max(1, math.floor(step))
    if axis.calendar and step * DAY >= 1:
        return math.floor(step * DAY) / DAY
    return step


def _monthly(
    times: np.ndarray, axis: TimeAxis, span: float, step: float | None
) -> np.ndarray | None:
    """Whole calendar months, for a step of months or data on one day of each month."""
    local = axis.wall_clock(times[-1000:])
    months = local.astype("M8[M]")
    after_start, before_end = local - months, (months + 1) - local
    at_end = bool((before_end <= np.timedelta64(1, "D")).all())
    if step is not None:
        stride = round(step / _MONTH)
        if not stride or not math.isclose(step, stride * _MONTH):
            return None
    elif len(local) > 1 and (np.ptp(after_start) == 0 or (at_end and np.ptp(before_end) == 0)):
        stride = int(np.quantile(np.diff(months).astype(int), 0.5, method="lower"))
    else:
        return None
    count = math.floor((span + 2) / (stride * _MONTH))  # 30 or 365 days is a month or a year
    if not count:
        return None
    future = months[-1] + stride * np.arange(1, count + 1)
    day, clock = divmod(after_start[-1], np.timedelta64(1, "D"))
    last_days = (future + 1).astype("M8[D]") - 1
    days = last_days if at_end else np.minimum(future.astype("M8[D]") + int(day), last_days)
    return axis.from_wall_clock(days + clock)
