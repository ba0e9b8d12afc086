"""Find the gross outliers of a series, before anything else is known of it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.arrays import Array

Rows = NDArray[np.intp]

_FEWEST_ROWS = 5
_MEDIAN_WIDTH = 5  # so that two outliers may be neighbours
_LOCAL_WIDTH = 15  # changes that give the size of the noise near a row
_MOST_SHARE = 0.1  # of the rows; more are the series' way of varying
_LAST = 4.0  # standard deviations of the whole series; a last value that is nearer may be news
_INTERMITTENT = 0.4  # the share of rows at the lowest value from which the others are events
# The median and the 80% quantile of the change between two standard normal values
_MEDIAN_CHANGE, _LARGE_CHANGE = 0.954, 1.812


def running_median(values: Array, width: int = _MEDIAN_WIDTH) -> Array:
    """Mirrored at the ends."""
    padded = np.pad(values, width // 2, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width)
    return np.partition(windows, width // 2, axis=1)[:, width // 2]


def find_outliers(
    t: Array, y: Array, least_noise: Array | float, periods: Sequence[float], threshold: float
) -> tuple[Rows, Array]:
    """The rows far from their running median, the farthest first, and how far each is.

    `threshold` counts standard deviations of the noise, which are at least `least_noise`. A peak
    that comes back after one of the `periods` belongs to a cycle, and is no outlier.
    """
    none = np.zeros(0, np.intp), np.zeros(0)
    if len(y) < _FEWEST_ROWS or not np.ptp(y):
        return none
    excess, changes = y - running_median(y), np.abs(np.diff(y))
    noise = np.maximum(_noise(y, changes), least_noise) + np.zeros(len(y))
    most = max(1 + _MOST_SHARE * len(y), 2)
    if not noise.any():  # a constant with a glitch, unless these are the sales of a rare item
        most = 1 + len(y) // 100 if np.median(y) else 0
    rows = np.flatnonzero(np.abs(excess) > threshold * noise + 1e-9 * np.abs(y).max())
    if not 0 < len(rows) <= most:
        return none
    near = np.clip(rows[:, None] + np.arange(_LOCAL_WIDTH) - _LOCAL_WIDTH // 2, 0, None)
    local = _local_noise(changes, near)
    rows = rows[np.abs(excess[rows]) > threshold * local]
    if len(y) - 1 in rows and abs(excess[-1]) < _LAST * np.std((y - excess)[:-1]):
        rows = rows[:-1]
    rows = rows[~_recur(t, excess, rows, periods)]
    rows = rows[np.argsort(-np.abs(excess[rows]), kind="stable")]
    return rows, excess[rows]


def _noise(y: Array, changes: Array) -> float:
    """A standard deviation that the outliers do not inflate."""
    above = y[y > y.min()] - y.min()
    if len(above) < (1 - _INTERMITTENT) * len(y) and len(above) > 1:
        return float(np.quantile(above, 0.8, method="lower"))
    rank = min(int(0.8 * len(changes)), len(changes) - 3)  # an outlier makes two changes
    return float(np.partition(changes, rank)[rank]) / _LARGE_CHANGE


def _local_noise(changes: Array, near: Rows) -> Array:
    """Noise that grows with the level makes no outliers."""
    starts = np.clip(near[:, :1], 0, max(len(changes) - _LOCAL_WIDTH, 0))
    windows = changes[starts + np.arange(min(_LOCAL_WIDTH, len(changes)))]
    return np.quantile(windows, 0.4, axis=1, method="lower") / _MEDIAN_CHANGE


def _recur(t: Array, excess: Array, rows: Rows, periods: Sequence[float]) -> NDArray[np.bool_]:
    """Whether most turns of some period have a like peak at the same phase as each row."""
    found, step = np.zeros(len(rows), bool), float(np.median(np.diff(t)))
    turns = np.array([-3, -2, -1, 1, 2, 3])
    gaps = np.diff(t[np.sort(rows)])
    own = [float(np.median(gaps))] if len(gaps) > 1 else []
    for period in (period for period in (*periods, *own) if period > 2.5 * step):
        times = t[rows, None] + turns * period
        others = np.minimum(np.searchsorted(t, times - 0.55 * step), len(t) - 1)
        seen = np.abs(t[others] - times) <= 0.55 * step
        alike = seen & (excess[others] / excess[rows, None] > 0.3)
        found |= alike.sum(axis=1) > 0.7 * seen.sum(axis=1)
    return found
