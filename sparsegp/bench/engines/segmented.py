"""btd's structured path in a given number of segments, which no public call offers.

This is the one module of the toolkit that depends on the model's private classes.
"""

import math
from collections.abc import Callable
from typing import Any

from sparsegp import SpInGP
from sparsegp._data.observations import Observations
from sparsegp._inference.prepared import kalman_system
from sparsegp._inference.specification import by_parameter, gradient_of
from sparsegp._observe.query import Query
from sparsegp_backends.machine import core_count

from ..cells import Array, Cell, Unsupported
from ..problems import Series
from ..trial import Trial
from .base import Call, Engine
from .ours import Ours


def _system(model: SpInGP, series: Series, threads: int = 1, segments: int = 1) -> Any:
    return kalman_system(model, Observations(*series), threads, segments=segments)


class Segmented(Ours):
    """The likelihood in a cell's own number of segments, with its critical path."""

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        super().__init__(cell, model, series)
        if self.columns or not (self.route.structured and cell.task == "likelihood"):
            raise Unsupported(
                "on one plain series, segments goes with the likelihood by btd-structured"
            )
        self._system = _system(self.model, series, cell.threads, cell.segments)

    def likelihood(self) -> Call:
        return lambda: self._system.evaluate().log_likelihood

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        trial = super().trial(call, answer)
        segments = min(self.cell.segments, len(self.series.t))
        lanes = min(segments, self.model.prior.space.chain.lanes)
        cores = math.ceil(segments / lanes)
        trial.facts |= {"lanes": lanes, "cores": cores, "projected": cores > core_count()}
        trial.measures = self._critical_path
        return trial

    def _critical_path(self, _: Any) -> dict[str, float]:
        _, sweep, boundary = self._system.native().profile()
        return {
            "sweep_seconds": sweep,
            "boundary_seconds": boundary,
            "critical_path_seconds": sweep + boundary,
        }


class Sequential(Engine):
    """One segment: the reference where a dense GP would not fit."""

    worker = "btd, structured, one segment"

    def likelihood_at(self) -> Callable[[Array], Any]:
        return lambda free: _system(self.model_at(free), self.series).evaluate().log_likelihood

    def gradient(self) -> Call:
        def call() -> tuple[float, Array]:
            system = _system(self.model, self.series)
            evaluation = by_parameter(self.model, system.events.latent, system.evaluate(True))
            return evaluation.log_likelihood, gradient_of(self.model, evaluation) * self.start

        return call

    def predict(self, times: Array) -> Call:
        return lambda: _system(self.model, self.series).smoother()[0](Query(times))
