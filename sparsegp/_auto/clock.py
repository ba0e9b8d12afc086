"""Whether the default model of zoned times reads them on the local clock."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.arrays import Array
from .._observe.clock import on_clock, read_clock, wall_days
from ..kernels import Periodic
from ..means import LinearMean
from .cycles import Sampling
from .default import Default, Request

_LATEST_ROWS = 50_000  # that decide between the clock and the sun
_HARMONICS = 3
_CLEARLY = 1.01  # an hour's slip in half of the rows costs a pure daily wave 1.7% of its power
_SIGNIFICANT = 50.0  # a power, over that of noise


def on_local_clock(request: Request, choose: Callable[[Request], Default]) -> Default:
    """`choose` on the wall clock, if the model then has a cycle or holidays that follow it."""
    zone = read_clock(request.axis.zone)
    matters = zone and zone != "UTC" and (request.holidays or not zone.startswith(("+", "-")))
    if not (zone and matters) or callable(request.mean):
        return choose(request)
    data, mean = request.data.usable, request.mean
    hourly = Sampling(data.t).step < 0.9
    if hourly and not request.holidays and _follows_the_sun(data.t, data.y, zone):
        default, note = choose(request), "the daily cycle keeps to UTC when the clocks change"
        return replace(default, notes=(*default.notes, note))
    if isinstance(mean, LinearMean):
        shifts, outliers = (wall_days(np.array(own), zone) for own in (mean.shifts, mean.outliers))
        mean = replace(mean, shifts=shifts, outliers=outliers)
    default = choose(replace(request, data=on_clock(request.data, zone), mean=mean))
    periods = [leaf.period for leaf in default.kernel.leaves if isinstance(leaf, Periodic)]
    if request.holidays or not hourly or {1.0, 7.0} & set(periods):
        return replace(default, clock=zone)
    return choose(request)  # the wall clock would only lose an hour, and repeat another


def _follows_the_sun(t: Array, y: Array, zone: str) -> bool:
    """Whether the data span a change of the clocks, and their daily cycle took no notice of it."""
    t, changes = t[-_LATEST_ROWS:], np.diff(y[-_LATEST_ROWS:])
    if len(changes) < 2 or not changes.any():
        return False
    changes = np.clip(changes, *np.quantile(changes, [0.01, 0.99]))  # so that no spike decides
    turns = 1j * math.tau * np.arange(1, _HARMONICS + 1)[:, None]
    sun, wall = (
        float(np.sum(np.abs(np.exp(turns * (times[1:] % 1)) @ changes) ** 2))
        for times in (t, wall_days(t, zone))
    )
    return sun > max(_CLEARLY * wall, _SIGNIFICANT * float(changes @ changes))
