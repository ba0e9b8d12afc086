"""The operator of several series on one chain of states: weights, slopes, lags and exposures."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.observations import LEAST_NOISE
from .._latent.state_space import Latent
from ..errors import InputError, NumericalError
from .observation_model import NOISE, SCALE, ObservationModel, Row
from .operator import Events, Noise, Operator, Readout
from .query import Query
from .timeline import Points, Timeline, in_groups

_LONGEST_LAG = 1e6  # in spans of the data
_QUERIES_OPEN_AT_ONCE = 8  # more take another pass, since each is a state
_MOST_ROUNDING = 1e-8  # of a time, beside the time in which a state changes; log p errs far more


class BeforeOrigin(InputError):
    """A lag or an exposure reaches back to before a walk starts."""


@dataclasses.dataclass(eq=False)
class SeriesOperator(Operator):
    """Its points may come in any order.

    Attributes:
        points: With their times as they were given.
        rows: Of the observation model. The first `noisy` have their series' noise.
        observed: The number of points that can have values. Those after them are queries.
        lags: By label. With `free_lags`, the derivatives by them are wanted.
    """

    points: Points
    rows: tuple[Row, ...]
    noisy: int
    observed: int
    lags: Mapping[str, float]
    free_lags: bool = False
    backwards: bool = False

    @classmethod
    def of(
        cls,
        t: Array,
        series: Labels | None = None,
        exposure: Array | None = None,
        lags: Mapping[str, float] | None = None,
        free_lags: bool = False,
    ) -> "SeriesOperator":
        if lags and 0 < _LONGEST_LAG * np.ptp(t) < max(map(abs, lags.values())):
            raise NumericalError(
                "a lag is over a million times as long as the data, so rounding would move the "
                "lagged times; give it in the unit of t"
            )
        points, rows = _points_of(Query(t, series=series, exposure=exposure))
        return cls(points, rows, len(rows), len(t), lags or {}, free_lags)

    @property
    def epoch(self) -> float:
        """Taken off first, to keep the digits of a lag or an exposure beside a Julian date."""
        return float(self.points.t[0]) if self.lags or self.points.exposure is not None else 0.0

    @functools.cached_property
    def timeline(self) -> Timeline:  # type: ignore[override]
        spare = _QUERIES_OPEN_AT_ONCE + 1 if len(self.rows) > self.noisy else 0
        return Timeline(self.located(self.points, self.rows), spare)

    def located(self, points: Points, rows: tuple[Row, ...]) -> Points:
        """At the times of the chain."""
        time = points.t - self.epoch if self.epoch else points.t
        if any(self.lags.values()):
            lags = [0.0 if row.label is None else self.lags.get(row.label, 0.0) for row in rows]
            time = time - np.take(lags, points.rows)
        return points._replace(t=-time if self.backwards else time)

    def events(self, latent: Latent, noise: Noise, errors: Array | None) -> "SeriesEvents":
        return SeriesEvents(self, latent, noise, errors)

    def adapted(self, latent: Latent) -> Latent:
        return latent.whitened(self.epoch)

    def followed_by(self, query: Query, observed: bool = False) -> "SeriesOperator":
        points, rows = _points_of(query)
        return dataclasses.replace(
            self,
            points=self.points.followed_by(points._replace(rows=points.rows + len(self.rows))),
            rows=self.rows + rows,
            observed=self.observed + observed * len(query.t),
            free_lags=False,
        )

    def with_queries(self, query: Query) -> Iterator[tuple[Any, Operator]]:
        for group in in_groups(self.located(*_points_of(query)), _QUERIES_OPEN_AT_ONCE):
            yield group, self.followed_by(query.take(group))

    def reversed(self, until: float | None = None) -> Operator:
        points = self.points
        if until is not None:
            points = points.followed_by(Points(np.array([until]), np.zeros(1, np.intp)))
        return dataclasses.replace(self, points=points, backwards=True)


class SeriesEvents(Events):
    """The chain's numbers are those of the observation `model`."""

    operator: SeriesOperator
    timeline: Timeline
    marks: Array

    def __init__(
        self, operator: SeriesOperator, latent: Latent, noise: Noise, errors: Array | None
    ) -> None:
        super().__init__(operator, latent, noise, errors)
        timeline, self.latent = self.timeline, operator.adapted(latent)
        self._require_domain(float(timeline.time[0]))
        noises = [
            noise.get(row.label or "", 0.0) if isinstance(noise, Mapping) else noise
            for row in operator.rows[: operator.noisy]
        ]
        self.model = model = self._model_of(operator.rows, noises)
        self.chain = model.chain(timeline.integrators, operator.free_lags)
        self._numbers, self.marks = model.numbers, timeline.marks
        self.size = model.space.size + timeline.integrators
        # The elimination samples those terms once a tile, and may miss a series.
        self.least_term = model.largest_term
        exact = model.rows[:, NOISE] < LEAST_NOISE
        if exact.any():
            exact = exact[timeline.points.rows[: operator.observed]]
            exact &= True if errors is None else errors**2 < LEAST_NOISE
        self.needs_one_segment = self.interpolates = bool(exact.any())

    @property
    def caution(self) -> str:
        operator, time = self.operator, self.timeline.time
        if not any(operator.lags.values()) and not self.timeline.integrators:
            return ""
        rounding = math.ulp(max(-time[0], time[-1]))
        if rounding * self.model.fastest_rate <= _MOST_ROUNDING:
            return ""
        return (
            f"the times span so many of the kernel's time scales that rounding moves a lag or the "
            f"end of an exposure by {rounding:.1e}, and results lose digits; fit parts that lie so "
            "far apart as separate series"
        )

    def pull_back(self, by_number: Sequence[float], values: Array | None) -> Sequence[float]:
        by_coefficient, by_noise, by_shift = self.model.pull_back(
            by_number[:-1], self._precisions(values)
        )
        noise, lags = self._given[1], self.operator.lags
        rows = {row.label: place for place, row in enumerate(self.operator.rows)}
        groups = (by_noise, noise if isinstance(noise, Mapping) else ()), (-by_shift, lags)
        by_label = [by[rows[s]] if s in rows else 0.0 for by, labels in groups for s in labels]
        return np.concatenate([by_coefficient, [by_noise.sum()], by_label]).tolist()

    def readout(self, query: Query) -> Readout:
        points, rows = _points_of(query)
        order, time = Readout.sort(self.operator.located(points, rows).t)
        self._require_domain(float(time.min(initial=math.inf)))
        model, (space, coefficients, *_) = self._model_of(rows, []), self.latent
        functional = model.functional(time, points.rows[order])
        covariance = space.covariance_with(coefficients, time, functional, None, 0)
        variance = model.rows[:, SCALE].take(points.rows[order]) ** 2
        return Readout(order, time, functional, covariance, variance)

    def scales(self) -> Array:
        """The prior standard deviation of each point's signal."""
        return self.model.rows[:, SCALE].take(self.operator.points.rows)

    def noise_variances(self) -> Any:
        errors, rows = self._given[2], self.operator.points.rows[: self.operator.observed]
        return self.model.rows[:, NOISE].take(rows) + (0 if errors is None else errors**2)

    def _model_of(self, rows: tuple[Row, ...], noises: list[float]) -> ObservationModel:
        """Rows beyond the `noises` have none."""
        noises = noises + [0.0] * (len(rows) - len(noises))
        ends = self.timeline.time[[0, -1]]
        return ObservationModel(self.latent, rows, noises, ends, self.operator.backwards)

    def _require_domain(self, earliest: float) -> None:
        origin, epoch = self.latent.space.origin, self.operator.epoch
        if earliest < origin:
            raise BeforeOrigin(
                f"with its lag and exposure, a point reaches back to {earliest + epoch!r}, but a "
                f"Wiener kernel starts at its origin, {origin + epoch!r}; give it an earlier origin"
            )

    def _precisions(self, values: Array | None) -> Array | None:
        """Each row's Σ 1 / noise. A piece has none, as all pieces must weigh the rows alike."""
        if values is None or self.interpolates:
            return None
        if len(self.model.rows) == 1:
            return np.ones(1)
        with np.errstate(divide="ignore", over="ignore"):
            own = np.where(np.isnan(values), 0, 1 / self.noise_variances())
        return np.asarray(np.bincount(self.operator.points.rows, own, len(self.model.rows)), float)


def _points_of(query: Query) -> tuple[Points, tuple[Row, ...]]:
    labels = query.series
    codes = np.zeros(len(query.t), np.intp) if labels is None else labels.codes
    names = (None,) if labels is None else labels.names
    rows = tuple(Row(label, query.components, query.derivative) for label in names)
    return Points(query.t, codes, query.exposure), rows
