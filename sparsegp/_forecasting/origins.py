"""Where the windows of a backtest begin. Only the times decide, never the values."""

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis, regular_step
from ..errors import InputError
from ..io.forecast import forecast_times, missing_times
from .ahead import Horizon

_FEWEST_PAST_TIMES = 3  # the naive forecast's band needs two differences


def steps_of(t: Array, axis: TimeAxis) -> Array:
    """The distinct times, and the steps that an even grid lacks."""
    return np.union1d(t, missing_times(t, axis))


def window_ends(steps: Array, axis: TimeAxis, horizon: Horizon, windows: int) -> np.ndarray:
    """Places in `steps`: each window's cutoff, and then the last time. Windows lie end to end."""
    if not isinstance(horizon, int) and regular_step(steps, axis):
        horizon = len(forecast_times(steps, axis, horizon))  # months differ in length
    held_out = float(horizon) * windows
    if held_out < (len(steps) if isinstance(horizon, int) else np.ptp(steps)):
        back = horizon * np.arange(min(windows, len(steps)), -1, -1)
        if isinstance(horizon, int):
            ends = len(steps) - 1 - back
        else:
            ends = np.unique(np.searchsorted(steps, steps[-1] - back, "right") - 1)
        if ends[0] + 1 >= _FEWEST_PAST_TIMES:
            return ends
    length = f"{horizon:,} steps" if isinstance(horizon, int) else f"{horizon:g} {axis.unit or ''}"
    raise InputError(
        f"{windows:,} window(s) of {length.strip()} leave fewer than {_FEWEST_PAST_TIMES} of the "
        f"{len(steps):,} times to fit on; use a shorter horizon, or fewer windows"
    )
