"""Variances just ahead of precise data, where the backward sweep cancels the filtered variance.

A stationary kernel is the same with time reversed, and there such a time lies behind the data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from ..errors import AccuracyWarning

# Bounds on a variance's relative error, which is about the pivots' times filtered / variance.
_REPAIR_ABOVE = 1e-8
_WARN_ABOVE = 1e-3


class Smoothed(NamedTuple):
    mean: Array
    variance: Array
    filtered: Array  # the variance given earlier data alone


def repair(found: Smoothed, error: float, backwards: Callable[[Any], Smoothed] | None) -> int:
    """In place. `backwards` answers for some rows with time reversed, if the kernel allows that.

    Returns how many variances stay doubtful.
    """
    _, variance, filtered = found
    rows = _cancelled_rows(variance, filtered, error, _REPAIR_ABOVE)[::-1]
    if not rows.size:
        return 0
    if backwards:
        other = backwards(rows)
        variance[rows] = np.where(other.filtered < filtered[rows], other.variance, variance[rows])
        filtered[rows] = np.minimum(other.filtered, filtered[rows])
    return len(doubtful_rows(variance, filtered, error))


def doubtful_rows(variance: Array, filtered: Array, error: float) -> Any:
    """Those that may hold fewer than 3 digits."""
    return _cancelled_rows(variance, filtered, error, _WARN_ABOVE)


def warn_of_doubtful(count: int, cure: str = "a larger noise_variance") -> None:
    if count:
        warn_at_caller(
            f"at {count} times just ahead of very precise data, the variance may hold fewer than 3 "
            f"correct digits; {cure} avoids that",
            AccuracyWarning,
        )


def _cancelled_rows(variance: Array, filtered: Array, error: float, bound: float) -> Any:
    return np.flatnonzero(variance < filtered * min(error / bound, 1e-2))
