"""A whole fit with a likelihood: explore its Gaussian stand-in, then climb its own evidence."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.observations import Observations
from .._inference.approximate.objective import ApproximateObjective, warn_of_approximation
from .._inference.extras import LIKELIHOOD
from .._inference.specification import Model, Specification, with_inference
from .._systems.routing import warn_of_caution
from ..errors import NumericalError
from ..kernels.parameters import Status
from .diagnostics.edges import Ailment, ailments_of
from .driver import maximize, warn_of_optimum
from .optimize.lbfgs import Optimum
from .optimize.penalty import Penalty
from .optimize.surface import Surface
from .options import Search, limits_of
from .starts.initial_values import reopened, started, statuses_of
from .starts.stand_in import StandIn

_ROUGH = 0.05  # in log p, for a climb that only gives a start
_EP_TOLERANCE = 1e-5  # its evaluations are too dear to follow a plateau to its end
_LEAST_SCALE = 1e-12  # of the values' variance, for a likelihood whose noise is all that there is
_NEW_OPTIMUM = 1.0


def initialize(model: Model, data: Observations) -> Any:
    stand_in = StandIn(model, ApproximateObjective(model, data, "fit"))
    return stand_in.restored(started(stand_in.model, stand_in.scales))


def fit(model: Specification, data: Observations, search: Search) -> Optimum:
    attempts = _Attempts(model, data, search)
    best = attempts.best()
    scales = attempts.stand_in.scales
    noise = scales.error_variance or scales.noise
    warn_of_optimum(best._replace(evaluation=best.evaluation._replace(rounding_error=0.0)), noise)
    warn_of_approximation("", best.evaluation.rounding_error)
    if model.form == "precision":
        warn_of_caution(best.model.route(scales.t, "fit").caution)
    return best


def fit_quietly(model: Specification, data: Observations, search: Search) -> Optimum:
    """With no warnings."""
    return _Attempts(model, data, search).best()


class _Attempts:
    def __init__(self, model: Specification, data: Observations, search: Search) -> None:
        self._objective = ApproximateObjective(model, data, "fit")
        self.stand_in = StandIn(model, self._objective)
        self._model, self._search, self._evaluations = model, search, 0
        self._record = -math.inf
        self._start = self.stand_in.restored(started(self.stand_in.model, self.stand_in.scales))
        self._bounds = self._own_bounds() | dict(search.bounds)
        self._surface(self._start)  # which refuses bad bounds and priors before any work

    def best(self) -> Optimum:
        twin, search = self.stand_in.model, self._search
        unstated = search.explore and Status.UNSTATED in statuses_of(twin)
        best = self._climb(self._explored(twin) if unstated else self._start, search.restarts)
        if search.explore and best.model.parameters:
            ailments = self._ailments(best)
            if any(ailment.collapse for ailment in ailments):
                best, ailments = self._treated(best, ailments, unstated)
            doubts = (*best.doubts, *(ailment.text for ailment in ailments))
            message = "; ".join((best.message, *doubts[len(best.doubts) :]))
            best = best._replace(doubts=doubts, message=message)
        return best._replace(evaluations=max(self._evaluations, 1))

    def _treated(
        self, best: Optimum, ailments: list[Ailment], explored: bool
    ) -> tuple[Optimum, list[Ailment]]:
        """A term has collapsed, so this tries the start that has not been tried."""
        twin = self.stand_in.model
        names = [name for name in twin.parameters if not name.endswith(".period")]
        with contextlib.suppress(NumericalError):
            again = self._climb(self._start if explored else self._explored(reopened(twin, names)))
            if again.height > best.height + _NEW_OPTIMUM:
                return again, self._ailments(again)
        return best, ailments

    def _explored(self, twin: Specification) -> Specification:
        search, scales, names = self._search, self.stand_in.scales, twin.parameters
        rough = replace(
            search,
            bounds={name: pair for name, pair in search.bounds.items() if name in names},
            priors={name: prior for name, prior in search.priors.items() if name in names},
            callback=None,
        )
        try:
            found = maximize(
                twin, scales.likelihood.evaluate, scales, len(scales.likelihood.centred), rough
            )
        except NumericalError:
            return self._start
        return self.stand_in.restored(found.model)

    def _climb(self, start: Specification, restarts: int = 0) -> Optimum:
        search = replace(
            self._search,
            bounds=self._bounds,
            restarts=restarts,
            explore=False,
            callback=self._count,
        )
        if start.inference == "ep":  # whose optimum is near Laplace's, at many times the cost
            rough = replace(search, tolerance=_ROUGH, callback=None)
            start = with_inference(
                self._maximum(with_inference(start, "laplace"), rough).model, "ep"
            )
            search = replace(search, restarts=0, tolerance=max(search.tolerance, _EP_TOLERANCE))
        return self._maximum(start, search)

    def _maximum(self, start: Specification, search: Search) -> Optimum:
        values, objective = list(start.parameters.values()), self._objective
        count = len(objective.data.t)
        return maximize(start, objective.evaluate, self.stand_in.scales, count, search, values)

    def _count(self, _: int, log_likelihood: float) -> None:
        self._evaluations += 1
        self._record = max(self._record, log_likelihood)
        if self._search.callback:
            self._search.callback(self._evaluations, self._record)

    def _own_bounds(self) -> dict[str, Any]:
        likelihood, values = self._model.likelihood, self._start.parameters
        assert likelihood
        limits = dict(likelihood._limits)
        if likelihood._spread:
            name, power = likelihood._spread
            least = (_LEAST_SCALE * self.stand_in.scales.variance) ** power
            limits.setdefault(name, (least, math.inf))
        named = ((f"{LIKELIHOOD}.{name}", pair) for name, pair in limits.items())
        return {
            name: (min(low, values[name]), max(high, values[name]))
            for name, (low, high) in named
            if name in values
        }

    def _surface(self, model: Specification) -> Surface:
        values = np.array(list(model.parameters.values()))
        limits = limits_of(model, values, self.stand_in.scales, self._bounds)
        return Surface(model, self._objective.evaluate, Penalty(model, self._search.priors), limits)

    def _ailments(self, best: Optimum) -> list[Ailment]:
        return ailments_of(best.model, best.height, self._surface(best.model), self.stand_in.scales)
