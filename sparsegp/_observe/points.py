"""The simplest operator: each point sees the signal at its own time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import LEAST_NOISE, ascending_order
from .._latent.state_space import Latent
from .operator import Events, Noise, Operator, Readout
from .query import Query
from .series import SeriesOperator
from .timeline import Ordering

_AS_GIVEN = slice(None)


class PointOperator(Operator):
    """`t` ascends, unless the operator only serves draws."""

    def __init__(self, t: Array, timeline: Ordering | None = None, backwards: bool = False) -> None:
        """A `timeline` may have further points, which are missing, or run against time."""
        self.t, self.backwards = t, backwards
        self.timeline = timeline or Ordering(t, len(t), _AS_GIVEN)

    def events(self, latent: Latent, noise: Noise, errors: Array | None) -> Events:
        return _PointEvents(self, latent, noise, errors)

    def adapted(self, latent: Latent) -> Latent:
        return latent

    def followed_by(self, query: Query, observed: bool = False) -> Operator:
        return self._as_series().followed_by(query, observed)

    def with_queries(self, query: Query) -> Iterator[tuple[Any, Operator]]:
        return self._as_series().with_queries(query)

    def reversed(self, until: float | None = None) -> Operator:
        time = -(self.t if until is None else np.append(self.t, until))
        order = slice(None, None, -1) if until is None else ascending_order(time)
        return PointOperator(self.t, Ordering(time, len(self.t), order), True)

    def _as_series(self) -> Operator:
        operator = SeriesOperator.of(self.t)
        return operator.reversed() if self.backwards else operator


class _PointEvents(Events):
    operator: PointOperator

    def __init__(
        self, operator: Operator, latent: Latent, noise: Any, errors: Array | None
    ) -> None:
        super().__init__(operator, latent, noise, errors)
        space, self._numbers, *_ = self.latent = latent
        self.chain, self.size, self.common_noise = space.chain, space.size, noise
        self.interpolates = noise < LEAST_NOISE and (
            errors is None or bool(np.fmin.reduce(errors) ** 2 < LEAST_NOISE)
        )
        # A segment starts direct states from no variance.
        self.needs_one_segment = self.interpolates and all(b.direct for b in space.blocks)

    def pull_back(self, by_number: Sequence[float], values: Array | None) -> Sequence[float]:
        return by_number

    def readout(self, query: Query) -> Readout:
        space, coefficients, *_ = self.latent
        order, time = Readout.sort(-query.t if self.operator.backwards else query.t)
        wanted = query.components, query.derivative
        functional = space.functional(coefficients, time, *wanted)
        covariance = space.covariance_with(coefficients, time, functional, *wanted)
        return Readout(order, time, functional, covariance)

    def noise_variances(self) -> Any:
        errors = self._given[2]
        return self.common_noise if errors is None else self.common_noise + errors**2

    def with_points(self, query: Query) -> Events:
        if query.exposure is not None or query.components is not None or query.derivative:
            return super().with_points(query)
        t = np.concatenate([self.operator.t, query.t])
        operator = PointOperator(self.operator.t, Ordering(t, len(t), ascending_order(t)))
        return _PointEvents(operator, self.latent.whitened(), *self._given[1:])
