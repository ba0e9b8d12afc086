"""Several right-hand sides that btd carries through one sweep."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sparsegp_backends import chain

from ..._data.arrays import Array
from ..._observe.operator import Events
from ..contract import Evaluation

# A data fit from the Gram matrix is a difference. Past this ratio of its terms to it, or to the
# number of points, the residual gets a sweep of its own.
_MOST_CANCELLATION = 1e3


class _Kalman(Protocol):
    """What the sides need of the `KalmanSystem` that makes them."""

    events: Events

    def native(self, values: Array | None = None) -> chain.System: ...
    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation: ...
    def floored(self, fields: Sequence[float]) -> chain.Totals: ...
    def judged(self, totals: chain.Totals, derivatives: Sequence[float] = ()) -> Evaluation: ...
    def pull_back(self, by_number: Sequence[float]) -> Sequence[float]: ...
    def is_too_cut(self, gradient: Evaluation) -> bool: ...
    def sequential(self) -> "_Kalman": ...


class SweptSides:
    """`Sides` of a `KalmanSystem`."""

    def __init__(self, system: _Kalman, columns: Array, values: Array) -> None:
        self._system, self._columns, self._values = system, columns, values
        self._timeline = system.events.timeline
        by_event = self._timeline.spread(columns).ravel()
        self._native = system.native(values).eliminate(by_event, True)
        self._totals = system.floored(self._native.totals)
        system.judged(self._totals)
        self.gram = np.reshape(self._native.gram, (len(columns) + 1, -1))

    def evaluate(self, mix: Array, gradient: bool) -> Evaluation:
        return self._differentiated(mix) if gradient else self._evaluated(mix[:, -1])

    def differentiate(self, mix: Array) -> tuple[Evaluation, Array, Array]:
        by_event = np.empty((2, len(self._timeline.time)))
        found = self._differentiated(mix, *by_event)
        return found, self._timeline.gather(by_event[0]), self._timeline.gather(by_event[1])

    def solve(self) -> Array:
        solutions = np.empty((len(self.gram), len(self._timeline.time)))
        self._native.solve(solutions.ravel(), None)
        return self._timeline.gather(solutions)

    def end_state(self) -> list[float]:
        """After the last point, with a mean for each side: the start of a `Context`."""
        return list(self._native.end_state())

    def _evaluated(self, weights: Array) -> Evaluation:
        fit = float(weights @ self.gram @ weights)
        terms = float(np.abs(weights) @ np.sqrt(np.abs(self.gram.diagonal()))) ** 2
        if terms <= _MOST_CANCELLATION * max(fit, self._totals.observed):
            return self._system.judged(self._totals._replace(data_fit=fit))
        return self._system.evaluate(False, self._values + weights[:-1] @ self._columns)

    def _differentiated(self, mix: Array, *by_event: Array) -> Evaluation:
        system, found = self._system, self._evaluated(mix[:, -1])
        if system.is_too_cut(found):
            uncut = SweptSides(system.sequential(), self._columns, self._values)
            return uncut._differentiated(mix, *by_event)
        derivatives = system.pull_back(self._native.gradient(mix.ravel(), *by_event))
        return found._replace(derivatives=system.judged(self._totals, derivatives).derivatives)
