"""Find where the level of a series jumps and stays.

The rival explanation is a random walk with drift, in noise. The changes between neighbours then
have a tridiagonal Toeplitz covariance, which the sine transform makes diagonal, and a shift is one
wild change. So one transform gives the likelihood of a shift at every row.
"""

import math

import numpy as np

from .._data.arrays import Array

_FEWEST_ROWS = 5
_MOST_ROWS = 4096  # a longer series is searched in this many bins
_MOST_SHIFTS = 6  # more are the series' way of wandering
_MOST_TRIED = 10
_WALKS = np.array([0, 0.002, 0.02, 0.15, 1, 8, 1e3])  # a step's variance over the noise's
_DRIFT_COST = 1.5  # in log p
_SHIFT_COST = 5.0  # in log p, beside the logarithm of the number of places that were tried
_HOPELESS = 4.5  # a gain in log p below which no further shift is tried
_LEAST_SCORE = 4.0  # standard errors, by the noise on each side
_LEAST_SIZE, _LEAST_BESIDE_WANDER = 1.5, 4.0  # standard deviations of the rest, and of its wander
_WILD = 3.8  # standard deviations of the changes
_STEADY = 0.85  # the share of rows above the floor after a launch, as opposed to some lumps
_RUN_BY_CHANCE = 1e-3  # how unlikely a run at the floor must be, to be a launch or a stop
_SIDE = 30  # the rows on each side that give that score
_LONGEST_BLIP = 2  # rows; a level that is left again so soon is none
_WIDEST_GAP = 2.5  # of the mean gap; across a wider one, the level may have wandered


def find_shifts(t: Array, y: Array, spent: int = 0) -> tuple[list[int], Array]:
    """The first row of each new level, in order, and the size of its jump.

    `spent` numbers have been fitted to `y` already.
    """
    if len(y) - spent < _FEWEST_ROWS or not np.ptp(y) or not _may_shift(y):
        return [], np.zeros(0)
    search = _Search(y, spent)
    rows, widest = search.best(), _WIDEST_GAP * (t[-1] - t[0]) / (len(t) - 1)
    rows = [row for row in rows if 0 < t[row] - t[row - 1] <= widest]
    while rows:
        sizes = search.sizes(rows)
        margins = np.minimum(_distinctness(y, rows, sizes), _persistence(y, rows, sizes))
        if margins.min() >= 1:
            return (rows, sizes) if len(rows) <= _MOST_SHIFTS else ([], np.zeros(0))
        del rows[margins.argmin()]
    return [], np.zeros(0)


def _may_shift(y: Array) -> bool:
    """A quick and lenient screen: a wild change, or one step that fits beside a line."""
    count, changes = len(y), np.diff(y)
    noise = float(changes.var()) / 2
    if np.max(np.abs(changes - changes.mean())) ** 2 > 2 * noise * min(_WILD**2, count / 3):
        return True
    place, before = np.arange(count) - (count - 1) / 2, np.arange(1, count)
    residual = y - y.mean() - place * (place @ y) / (place @ place)
    lengths = before * (1 - before / count) - np.cumsum(place)[:-1] ** 2 / (place @ place)
    gains = np.cumsum(residual)[:-1] ** 2 / lengths
    best = int(gains.argmax())
    spread = (float(residual @ residual) - gains[best]) / count
    large = 4 * gains[best] / lengths[best] > _LEAST_BESIDE_WANDER**2 * (spread - noise)
    return bool(large and gains[best] > _LEAST_SCORE**2 * spread)


def shift_sizes(y: Array, rows: list[int]) -> Array:
    """Of shifts that are known to lie at these rows."""
    search = _Search(y, 0)
    search.best()
    return search.sizes(rows)


def final_run(y: Array) -> int:
    """The first row of a last run at the lowest value, if the series has stopped there; or 0."""
    lowest = y == y.min()
    if lowest.all() or not lowest[-1]:
        return 0
    others = np.flatnonzero(~lowest)
    start, longest = int(others[-1]) + 1, int(np.diff(others).max(initial=1)) - 1
    chance = (lowest[others[0] : start].sum() + 0.5) / (start - others[0] + 1)
    length = len(y) - start
    return start if length > 2 * longest + 1 and chance**length < _RUN_BY_CHANCE else 0


def first_run(y: Array) -> int:
    """The row after a first run at the lowest value, if the series was launched there; or 0."""
    after = y[len(y) - final_run(y[::-1]) :] > y.min()
    return len(y) - len(after) if len(after) > 1 and after.mean() >= _STEADY else 0


def steps(rows: list[int], count: int) -> Array:
    """(count, len(rows)): 1 from each row on."""
    return np.greater_equal.outer(np.arange(count), rows).astype(float)


def _sine_transform(values: Array) -> Array:
    """The orthonormal one of type I along the last axis, which is its own inverse."""
    count = values.shape[-1] + 1
    padded = np.zeros((*values.shape[:-1], 2 * count))
    padded[..., 1:count] = values
    return np.fft.rfft(padded).imag[..., 1:count] * -math.sqrt(2 / count)


class _Search:
    """Forward selection under all the rivals at once: each walk, without and with drift."""

    def __init__(self, y: Array, spent: int) -> None:
        self._y, self._width = (y - y.mean()) / np.ptp(y), -(-len(y) // _MOST_ROWS)
        self._unit, self._count = float(np.ptp(y)), len(y) // self._width
        count, self._skipped = self._count, len(y) % self._width
        self._free = count - 1 - spent / self._width
        walks, self._drifts = np.tile(_WALKS, 2), np.repeat([0.0, 1.0], len(_WALKS))
        weights = 1 / (walks[:, None] + 2 - 2 * np.cos(np.arange(1, count) * math.pi / count))
        self._roots, self._rival = np.sqrt(weights), 0
        self._base = np.log(weights).mean(axis=1) * self._free / 2 - _DRIFT_COST * self._drifts
        cosines = np.fft.fft(np.pad(weights, ((0, 0), (1, 0)))).real
        self._precisions = (cosines[:, :1] - cosines[:, 1:]) / count  # of each change
        self._slope = self._roots * _sine_transform(np.ones(count - 1)) * self._drifts[:, None]

    def best(self) -> list[int]:
        residual, basis = self._whitened(self._y), np.zeros((0, *self._roots.shape))
        precisions, column, rows = self._precisions.copy(), self._slope, list[int]()
        heights, rivals = [], []
        while True:
            column = column - np.einsum("kjm,kj->jm", basis, np.einsum("kjm,jm->kj", basis, column))
            column /= np.linalg.norm(column, axis=1, keepdims=True) + 1e-300
            basis = np.concatenate([basis, column[None]])
            residual -= column * np.sum(column * residual, axis=1, keepdims=True)
            squares = np.sum(residual**2, axis=1)
            scores = self._heights(squares)
            heights.append(scores.max())
            rivals.append(int(scores.argmax()))
            if len(rows) == _MOST_TRIED or self._free - 2 * len(rows) < 4:
                break
            pulls, taken = _sine_transform(np.array([residual, column]) * self._roots)
            precisions -= taken**2
            gains = pulls**2 / np.maximum(precisions, 1e-9 * self._precisions)
            if self._width == 1:
                gains[:, [0, -1]] = 0  # one row is no level
            scores = self._heights(squares - gains.max(axis=1))
            if scores.max() - heights[-1] < _HOPELESS:
                break
            rival = scores.argmax()
            rows.append(self._row(int(gains[rival].argmax()) + 1))
            column = self._whitened(steps(rows[-1:], len(self._y))[:, 0])
        cost = _SHIFT_COST + math.log(self._count)
        found = int(np.argmax(np.array(heights) - cost * np.arange(len(heights))))
        self._rival = rivals[found]
        return sorted(set(rows[:found]))

    def sizes(self, rows: list[int]) -> Array:
        """By generalised least squares under the best rival."""
        columns = [self._whitened(step)[self._rival] for step in steps(rows, len(self._y)).T]
        design = np.transpose([*columns, self._slope[self._rival]])
        return np.linalg.lstsq(design, self._whitened(self._y)[self._rival])[0][:-1] * self._unit

    def _whitened(self, values: Array) -> Array:
        binned = values[self._skipped :].reshape(self._count, -1).mean(axis=1)
        return self._roots * _sine_transform(np.diff(binned))

    def _heights(self, squares: Array) -> Array:
        """log p under each rival, with the scale at its best."""
        floor = 1e-20 * self._roots[:, -1] ** 2  # exact values leave only rounding
        return self._base - self._free / 2 * np.log(np.maximum(squares, floor))

    def _row(self, place: int) -> int:
        """The row at which the values about the start of that bin are best split in two."""
        row = self._skipped + place * self._width
        if self._width == 1:
            return row
        first = max(row - 2 * self._width, 0)
        near = self._y[first : row + 2 * self._width]
        before = np.arange(1, len(near))
        sums = np.cumsum(near - near.mean())[:-1]
        return first + 1 + int(np.argmax(sums**2 / (before * (len(near) - before))))


def _distinctness(y: Array, rows: list[int], sizes: Array) -> Array:
    """From 1 up, a jump stands out from the noise near it, and is no chance run of lumps."""
    edges, margins = [0, *rows, len(y)], []
    for first, row, end, size in zip(edges, rows, edges[2:], sizes, strict=False):
        sides = y[max(first, row - _SIDE) : row], y[row : min(end, row + _SIDE)]
        variances = [_long_run_variance(side) for side in sides]
        error = sum(
            (variance if len(side) > 5 else max(variances)) / len(side)
            for side, variance in zip(sides, variances, strict=True)
        )
        short, long = sorted((y[first:row], y[row:end]), key=len)
        near = np.median(sides[0] if row - first > end - row else sides[1])
        middle = (np.median(short) + near) / 2
        # Lumps are beyond the middle now and then, and a trend is so for long.
        lumps = np.count_nonzero(np.diff((long - middle) * (middle - near) > 0)) / 2 / len(long)
        by_chance = lumps ** len(short) * len(y) > 0.02
        margins.append(0.0 if by_chance else abs(size) / (_LEAST_SCORE * error**0.5 + 1e-300))
    blips = np.flatnonzero((np.diff(rows) <= _LONGEST_BLIP) & (sizes[1:] * sizes[:-1] < 0))
    lesser = blips + (np.abs(sizes[blips + 1]) < np.abs(sizes[blips]))
    return np.where(np.isin(np.arange(len(rows)), lesser), 0, margins)


def _long_run_variance(side: Array) -> float:
    """The noise's, or more if neighbours move together about the side's line."""
    if len(side) < 2:
        return 0.0
    noise, place = float(np.mean(np.diff(side) ** 2)) / 2, np.linspace(-1, 1, len(side))
    spread = float(np.var(side - place * (place @ side) / (place @ place)))
    return noise * max(spread / noise, 1) ** 2 if noise else 0.0


def _persistence(y: Array, rows: list[int], sizes: Array) -> Array:
    """From 1 up, a jump lasts, and is large beside all that a line and the jumps leave."""
    thin = slice(None, None, -(len(y) // (16 * _MOST_ROWS) + 1))
    place = np.linspace(-1, 1, len(y))
    design = np.column_stack([steps(rows, len(y)), np.ones(len(y)), place])[thin]
    lasting = np.linalg.lstsq(design, y[thin])[0]
    residual = y[thin] - design @ lasting
    spread = float(residual.var())
    wander = max(spread - float(np.mean(np.diff(residual) ** 2)) / 2, 0)
    least = max(_LEAST_SIZE * spread**0.5, _LEAST_BESIDE_WANDER * wander**0.5) + 1e-300
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.minimum(2 * lasting[:-2] / sizes, np.abs(sizes) / least))
