"""Widen a model whose latest values vary more than its earlier ones.

A GP has one size throughout, which a fit sets to the average. Scaling every variance alike leaves
the forecast's mean as it is, and sets its band by the present.
"""

import math
from dataclasses import replace

import numpy as np

from .._data.arrays import Array
from ..kernels import Kernel
from .default import Default, held

FEWEST_ROWS = 100  # to tell a change of size from chance
_LATEST_SHARE = 1 / 4
_LEAST_FACTOR = 1.2  # of the variance
_LEAST_SCORE = 2.5  # standard errors of their growth
_BLOCKS = 40  # as large errors come in runs, they are counted by blocks


def latest_factor(scores: Array) -> float:
    """The latest scores' variance over that of all, or 1 if that may be chance."""
    squares = np.array([np.mean(block**2) for block in np.array_split(scores, _BLOCKS)])
    logs, first = np.log(squares + 1e-12), round(_BLOCKS * (1 - _LATEST_SHARE))
    if not np.ptp(logs):
        return 1.0
    places = np.arange(_BLOCKS)
    # Their size may have grown all along, or only of late.
    match = max(np.corrcoef(logs, shape)[0, 1] for shape in (places, places >= first))
    clear = match * math.sqrt(_BLOCKS - 2) > _LEAST_SCORE * math.sqrt(max(1 - match**2, 0))
    return float(squares[first:].mean() / squares.mean()) if clear else 1.0


def widened(default: Default, factor: float, rows: int) -> Default:
    """The values are held, as a fit would undo this."""
    if factor < _LEAST_FACTOR:
        return default
    kernel, noise = scaled(default.kernel, factor), factor * float(default.noise_variance)
    note = (
        f"the latest values vary more than the earlier ones, so every variance is {factor:.2g} "
        "times the fitted one; the intervals are those of the present"
    )
    wider = replace(default, kernel=kernel, noise_variance=noise, notes=(*default.notes, note))
    return held(wider, rows)


def scaled(kernel: Kernel, factor: float) -> Kernel:
    """A sum whose summands each begin with their variance, times a factor."""
    values, first = list(kernel.values), 0
    for summand in kernel.summands:
        values[first] *= factor
        first += len(summand.values)
    return kernel.replaced(values, kernel.statuses)
