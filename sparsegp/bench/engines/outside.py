"""A reference for long series that runs none of btd's code: celerite2, or statsmodels' filter."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsegp import SpInGP
from sparsegp.kernels import SHO, Matern12

from ..cells import Array, Cell
from ..problems import Series
from ..trial import Trial
from .base import Call, Engine

_LOG_STEP = 2e-6


def direction(count: int) -> Array:
    """Differences by every parameter would take too long, so a gradient is checked along this."""
    return np.random.default_rng(3).uniform(0.5, 1.5, count)


class Outside(Engine):
    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        super().__init__(cell, model, series)
        # celerite2 approximates a critical SHO, and its phases lose digits far from t = 0.
        if np.abs(series.t).max() < 1e6 and all(
            isinstance(term, Matern12) or (isinstance(term, SHO) and abs(term.quality - 0.5) > 0.01)
            for term in model.kernel.summands
        ):
            from .peers import Celerite2

            self._engine: Engine = Celerite2(cell, model, series)
        else:
            from .kalman import Kalman

            self._engine = Kalman(cell, model, series)
        self.worker = self._engine.worker

    def likelihood_at(self) -> Callable[[Array], Any]:
        return self._engine.likelihood_at()

    def gradient(self) -> Call:
        evaluate, start = self.likelihood_at(), self.start
        factor = np.exp(_LOG_STEP * direction(len(start)))

        def rise(steps: int) -> float:
            return evaluate(start * factor**steps) - evaluate(start / factor**steps)

        # Of order 4, as a small change of a period turns the phase a long way over many cycles.
        return lambda: {
            "log_likelihood": evaluate(start),
            "slope": (8 * rise(1) - rise(2)) / (12 * _LOG_STEP),
        }

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        return super().trial(call, dict if self.cell.task == "gradient" else answer)
