"""A series' loadings and lag, by regression on what the other series show of the processes.

The times need not match, as the processes are interpolated. The regression is weighted by the
series' own covariance, so slow wander, which correlates by chance, counts for little.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.prepared import kalman_system
from ..._inference.specification import Specification
from ..._observe.query import Query
from ..layout import Layout, Process
from ..periodogram import on_grid

_GRID_PER_POINT = 6  # shifts in a scan, so that no peak of a rough process falls between two
_LEAST_GRID, _MOST_GRID, _MOST_QUERIES = 1 << 10, 1 << 18, 1 << 20  # limits on cost and memory
_SCANNED_PEAKS = 14  # a scan ranks only roughly, so this many are ranked by a regression
_NEARNESS = 0.05  # of a peak's power: what it forfeits for a shift by the whole span


class Column(NamedTuple):
    process: Process
    order: int  # of the derivative
    loading: int | None  # its index among the parameters; None where the process is seen whole


class Coupling(NamedTuple):
    """The result of one regression."""

    gain: float  # in log p, roughly
    shift: float  # of the series' lag
    loadings: dict[Column, float]
    residual: Array


class Regressor:
    """Of the series `label` on the processes as the `others` show them, at these `values`."""

    def __init__(
        self,
        layout: Layout,
        values: Array,
        label: str,
        others: Collection[str],
        background: Specification,
    ) -> None:
        self._layout, self._values, self._label, self._others = layout, values, label, others
        self._model, self._own = layout.model_at(values), layout.scales.by_series[label]
        self._known = layout.scales.record(others)
        self._system = kalman_system(self._model, self._known)
        self._data = self._own.likelihood.data
        self._solve = self._own.likelihood.system(background).solve
        self._times = self._data.t - self._model.lags.get(label, 0.0)
        self.columns = list(self._columns())
        spreads, size = layout.spreads(self._model), math.sqrt(self._own.variance)
        self._widths = np.array([size / spreads[column[:2]] for column in self.columns])

    def couplings(self, low: float = 0.0, high: float = 0.0) -> list[Coupling]:
        """At the likeliest shifts of the lag from `low` to `high`, the best first."""
        shifts = [min(max(0.0, low), high)]
        if low < high:
            shifts += self._scan(low, high)[: max(_MOST_QUERIES // len(self._times), 3)]
        times = (self._times - np.array(shifts)[:, None]).ravel()
        exposure = None if shifts[1:] else self._layout.scales.record([self._label]).exposure
        means = np.array([self._mean(column, times, exposure) for column in self.columns])
        means = means.reshape(len(self.columns), len(shifts), -1)
        found = [self._regression(shift, means[:, at]) for at, shift in enumerate(shifts)]
        return sorted(found, key=lambda coupling: -coupling.gain)

    def _columns(self) -> Iterator[Column]:
        layout, known = self._layout, self._layout.seen_by(self._others)
        for process in layout.seen_by([self._label]):
            if process in known and not process.shared:
                yield Column(process, 0, None)
            for order, indices in enumerate((process.weights, process.slopes)):
                at = indices.get(self._label)
                if process in known and at is not None and (layout.free[at] or layout.values[at]):
                    yield Column(process, order, at)

    def _mean(self, column: Column, times: Array, exposure: Array | None = None) -> Array:
        origin = self._model._latent.space.origin + (0 if exposure is None else exposure / 2)
        seen = Query(
            np.maximum(times, origin), (column.process.place,), column.order, None, exposure
        )
        return self._system.smoothed(seen).mean

    def _regression(self, shift: float, means: Array) -> Coupling:
        """Each loading has a normal prior of its typical size, and so has a level."""
        level = np.full(means.shape[1], 3 * math.sqrt(self._own.variance))
        design = np.vstack([means * self._widths[:, None], level])
        solved = np.array([self._solve(row) for row in design])
        normal, moments = solved @ design.T + np.eye(len(design)), solved @ self._data.y
        scaled = np.linalg.solve(normal, moments)
        gain = float(scaled @ moments - np.linalg.slogdet(normal)[1]) / 2
        loadings = dict(zip(self.columns, (scaled[:-1] * self._widths).tolist(), strict=True))
        return Coupling(gain, shift, loadings, self._data.y - scaled[:-1] @ design[:-1])

    def _scan(self, low: float, high: float) -> list[float]:
        """Peaks in the correlation of K⁻¹y with the processes, at all shifts at once.

        That is the slope of log p by a loading that starts from 0.
        """
        from scipy import fft

        layout, known = self._layout, self._known
        assert known.series is not None
        theirs = known.t - known.series.spread(self._model.lags)
        first, last = float(theirs.min()), float(theirs.max())
        extent = max(last - first, float(np.ptp(self._times))) or 1.0
        least = _GRID_PER_POINT * (len(theirs) + len(self._times))
        resolving = 4 * extent / layout.quickest(self._model.kernel, self._label)
        step = extent / np.clip(np.clip(resolving, least, 8 * least), _LEAST_GRID, _MOST_GRID)
        if high - low < _SCANNED_PEAKS * step:
            return np.linspace(low, high, _SCANNED_PEAKS).tolist()
        grid = first + step * np.arange(int((last - first) / step) + 2)
        binned = on_grid((self._times - self._times[0]) / step, self._solve(self._data.y))
        count = len(binned) + len(grid) - 1
        size = fft.next_fast_len(count, real=True)
        spectrum, power = fft.rfft(binned, size), np.zeros(count)
        for column, width in zip(self.columns, self._widths, strict=True):
            mean = self._mean(column, grid)[::-1]
            slope = width * fft.irfft(spectrum * fft.rfft(mean - mean.mean(), size), size)[:count]
            sign = self._held_sign(column)
            power += np.maximum(sign * slope, 0) ** 2 if sign else slope**2
        shifts = self._times[0] - grid[-1] + step * np.arange(count)
        power = np.pad(np.where((low <= shifts) & (shifts <= high), power, 0), 1)
        tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        # Of a cycle's equal peaks, the nearest come first.
        ranks = power[1:-1][tops] * (1 - _NEARNESS * np.abs(shifts[tops]) / extent)
        chosen: list[float] = []
        apart = layout.widths(self._model)[list(layout.lags.values())].min()
        for shift in shifts[tops[np.argsort(-ranks)]][: 50 * _SCANNED_PEAKS].tolist():
            if all(abs(shift - other) > apart for other in chosen):
                chosen.append(shift)
        return chosen[:_SCANNED_PEAKS]

    def _held_sign(self, column: Column) -> float:
        """0 if the series may see this column with either sign."""
        layout, (process, _, at) = self._layout, column
        if at is None:
            return 1.0
        held = not layout.unstated[at] and layout.has_stated_loading(process, self._others)
        return float(np.sign(self._values[at])) * held
