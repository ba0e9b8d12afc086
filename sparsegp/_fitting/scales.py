"""Rough sizes of a series, from a bounded sample of its rows."""

import functools
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._inference.objective import Objective
from .._inference.specification import NOISE, Specification
from .._latent.state_space import Latent
from .._observe.points import PointOperator
from .._systems.kalman.system import KalmanSystem
from ..kernels import Kernel, Matern32
from .periodogram import Peak, Periodogram

_OPENING_ROWS, _SPREAD_ROWS = 1 << 18, 1 << 14  # a sample that any machine holds, and fits quickly
_JOINT_ROWS, _OWN_ROWS = 6000, 400  # in all, and more of each series, for a search of many climbs
_MOST_PAIRS = 20_000  # enough for a median of differences
_SHORTEST_SERIES = 3  # rows for each place, on average, from which it has a series of its own
_LOST_NOISE = 0.02  # of the scatter: from so little, the logarithm of a noise has no slope
_MEDIAN_SQUARED_STEP = 0.91  # between independent normal values, in units of their variance


def sample_rows(count: int) -> Any:
    """Ascending. The opening rows show fast change, and rows from all over show slow change."""
    if count <= _OPENING_ROWS + _SPREAD_ROWS:
        return np.arange(count)
    # At random, since a stride would alias the cycles.
    later = np.random.default_rng(0).integers(_OPENING_ROWS, count, _SPREAD_ROWS)
    return np.concatenate([np.arange(_OPENING_ROWS), np.union1d(later, [count - 1])])


def alone(kernel: Kernel, threads: int | None = 1) -> Specification:
    """A model of one series, with no mean and an unstated noise."""
    return Specification(kernel, None, 0.0, "auto", "auto", threads, True)


class Scales:
    """The span, variance, noise and peaks of the series behind a Gaussian objective, `likelihood`.

    A search starts from these, and tries its candidates on that objective.
    """

    def __init__(self, likelihood: Objective) -> None:
        self.likelihood = likelihood
        self.count = count = len(likelihood.centred)
        self._rows = slice(None) if count <= _OPENING_ROWS else sample_rows(count)
        self.t, self.y = likelihood.data.t[self._rows], likelihood.centred[self._rows]
        self.span = float(self.t[-1] - self.t[0]) or 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            self.offset, spread = float(self.y.mean()), float(self.y.var())
        self.varies = bool(self.y.min() < self.y.max())
        self.variance = (spread if self.varies else self.offset * self.offset) or 1.0

    @classmethod
    def of(cls, record: Observations) -> "Scales":
        """Of one series, from which the mean has been taken."""
        return cls(Objective(alone(Matern32()), record, "fit"))

    @functools.cached_property
    def by_series(self) -> dict[str, "Scales"]:
        """Of each label that has points, with the model's mean taken off."""
        series = self.likelihood.data.series
        records = {label: self.record([label]) for label in (series.present if series else ())}
        # As instants, which are far quicker, and near enough for a start.
        return {label: Scales.of(Observations(r.t, r.y, r.yerr)) for label, r in records.items()}

    def record(self, labels: Collection[str]) -> Observations:
        """The points of these series, with the model's mean taken off."""
        series = self.likelihood.data.series
        assert series is not None
        return self._taken(np.array([name in labels for name in series.names])[series.codes])

    def thinned(self) -> "Scales":
        """Of few enough points for a search among several series' optima, with some of each."""
        series = self.likelihood.data.series
        if series is None or len(series) <= 2 * (_JOINT_ROWS + _OWN_ROWS * len(series.names)):
            return self
        rng, parts = np.random.default_rng(0), [spread_rows(len(series), _JOINT_ROWS)]
        for code in range(len(series.names)):
            own = np.flatnonzero(series.codes == code)
            parts += [own[-_OWN_ROWS // 2 :], rng.permutation(own)[: _OWN_ROWS // 2]]
        record = self._taken(np.unique(np.concatenate(parts)))
        return Scales(Objective(alone(Matern32()), record, "fit"))

    def _taken(self, rows: Any) -> Observations:
        data, y = self.likelihood.data, self.likelihood.centred[rows]
        columns: Any = (data.yerr, data.series, data.exposure)
        yerr, series, exposure = (None if own is None else own[rows] for own in columns)
        return Observations(data.t[rows], y, yerr, series=series, exposure=exposure)

    def of_noise(self, name: str) -> "Scales | None":
        """Of the points whose noise variance has this name; None for any other parameter."""
        argument, dot, label = name.partition(".")
        if argument != NOISE:
            return None
        return self.by_series.get(label) if dot else self

    @functools.cached_property
    def spacing(self) -> float:
        steps = _differences(self.t, 1)
        steps = np.sort(steps[steps > 0])
        return float(steps[len(steps) // 2]) if len(steps) else self.span

    @functools.cached_property
    def error_variance(self) -> float:
        """A typical yerr²."""
        errors = self.likelihood.data.yerr
        return 0.0 if errors is None else float(np.median(errors[self._rows])) ** 2

    @functools.cached_property
    def scatter(self) -> float:
        """The variance between neighbours, from the median, which outliers and gaps do not move."""
        jumps = np.sort(self._changes(self.y, 1) ** 2)
        scatter = float(jumps[len(jumps) // 2]) / _MEDIAN_SQUARED_STEP if len(jumps) else math.inf
        return min(scatter or 0.01 * self.variance, 0.5 * self.variance)

    @property
    def noise(self) -> float:
        """A start for the noise variance: the scatter that yerr leaves, and never near 0."""
        return max(self.scatter - self.error_variance, 0.1 * self.scatter, 1e-7 * self.variance)

    @functools.cached_property
    def correlation_time(self) -> float:
        """The lag at which the signal's autocorrelation has fallen to about a half."""
        level, lag = self.scatter + self.variance, 1
        while 2 * lag < self._longest:
            jumps = self._changes(self.y, lag)
            if np.einsum("i,i->", jumps, jumps) > level * len(jumps):
                break
            lag *= 2
        lag = max(lag, 2)  # where times are clumped, it reaches across the gaps
        taken = float(np.median(self._changes(self.t, lag))) if lag < self._longest else self.span
        return min(max(taken, lag * self.spacing), self.span)

    @functools.cached_property
    def _by_place(self) -> tuple[Any, Any] | None:
        """If places have series of their own: an index that puts each together, and their codes."""
        places = self.likelihood.data.location
        if places is None or len(places) < _SHORTEST_SERIES * len(places.compact.sites):
            return None
        order = np.argsort(codes := places.codes[self._rows], kind="stable")
        return order, codes[order]

    @functools.cached_property
    def _longest(self) -> int:
        """The rows of the longest series."""
        return int(np.bincount(self._by_place[1]).max()) if self._by_place else len(self.t)

    def _changes(self, values: Array, lag: int) -> Array:
        """Over so many rows of one series."""
        if not self._by_place:
            return _differences(values, lag)
        order, codes = self._by_place
        found = (values[order[lag:]] - values[order[:-lag]])[codes[lag:] == codes[:-lag]]
        return found[:: len(found) // _MOST_PAIRS + 1]

    def has_lost(self, noise: float) -> bool:
        """Whether this noise variance lies so far below the scatter that a term has taken it."""
        return noise + self.error_variance < _LOST_NOISE * self.scatter

    @property
    def has_spectrum(self) -> bool:
        return len(self.t) >= 8 and self.t[0] < self.t[-1] and self.varies

    @functools.cached_property
    def spectrum(self) -> Periodogram:
        """Of K⁻¹y for a stand-in kernel, which takes out red noise and so its leaks."""
        unit, noise = math.sqrt(self.variance), max(self.scatter / self.variance, 1e-3)
        latent = Latent.of(Matern32(1.0, 2 * self.correlation_time))
        events = PointOperator(self.t).events(latent, noise, None)
        system = KalmanSystem(events, (self.y - self.offset) / unit, 1)
        return Periodogram(self.t, system.solve(), self.spacing)

    @functools.cached_property
    def peaks(self) -> list[Peak]:
        """The most prominent first. Their variances are those of the whitened values."""
        return self.spectrum.peaks(12) if self.has_spectrum else []


def _differences(values: Array, lag: int) -> Array:
    stride = len(values) // _MOST_PAIRS + 1
    return values[lag::stride] - values[:-lag:stride]


def spread_rows(total: int, count: int) -> Array:
    """Rows that show every scale of time: the latest half, some earlier runs, and single ones."""
    rng, runs = np.random.default_rng(0), 8
    earlier = total - count // 2
    length = count // (4 * runs)
    starts = np.linspace(0, earlier - length, runs, endpoint=False).astype(np.intp)
    parts = [
        (starts[:, None] + np.arange(length)).ravel(),
        rng.choice(earlier, count // 4, replace=False),
        np.arange(earlier, total),
    ]
    return np.unique(np.concatenate(parts))
