"""What a search climbs: the log-likelihood plus the priors' share, within limits."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..._systems.contract import Evaluation, require_finite
from ...errors import InputError, NumericalError
from .coordinates import Coordinates
from .penalty import Penalty

Evaluator = Callable[[Any, bool], Evaluation]  # from a model, and whether to differentiate

_LARGEST_LOG = 300.0


class Point(NamedTuple):
    axes: Coordinates
    logs: Array  # along `axes`: mostly log(parameter / start)
    slope: Array  # of the height, by `logs`
    model: Specification
    evaluation: Evaluation
    log_prior: float

    @property
    def height(self) -> float:
        return self.evaluation.log_likelihood + self.log_prior

    @property
    def room(self) -> Array:
        """How far each coordinate may go uphill."""
        axes = self.axes
        return np.where(self.slope > 0, axes.ceiling - self.logs, self.logs - axes.floor)


class Surface:
    """`limits` has a row (low, high) for each parameter. Failed evaluations are counted too."""

    def __init__(
        self,
        model: Specification,
        objective: Evaluator,
        penalty: Penalty,
        limits: Array,
        callback: Callable[[int, float], None] | None = None,
        axes: Callable[[Specification, Array], Coordinates] = Coordinates,
    ) -> None:
        self.model, self.limits, self.penalty = model, limits, penalty
        self._objective, self._callback, self._axes = objective, callback, axes
        self._record = (-math.inf, -math.inf)  # the greatest height, and the likelihood there
        self.evaluations = 0
        self.failure: Exception | None = None

    def begin(self, values: Any) -> Point | None:
        """At these values of the free parameters, with axes about them."""
        model = self.model_at(values)
        return self.at(self._axes(model, self.limits), np.zeros(len(values))) if model else None

    def model_at(self, values: Any) -> Specification | None:
        try:
            low, high = self.limits.T
            return self.model.at(np.minimum(np.maximum(values, low), high).tolist())
        except (InputError, ArithmeticError) as error:
            self.failure = error
            return None

    def at(self, axes: Coordinates, logs: Array) -> Point | None:
        point = None
        try:
            if not np.abs(logs).max() < _LARGEST_LOG:
                raise NumericalError("a parameter ran off towards zero or infinity")
            values = axes.values(logs).tolist()
            model, (log_prior, pull) = self.model.at(values), self.penalty.at(values)
            require_finite(log_prior)
            evaluation = self._objective(model, True)
            slope = axes.slope(logs, model.log_gradient(evaluation) + pull)
            point = Point(axes, logs, slope, model, evaluation, log_prior)
            self._record = max(self._record, (point.height, evaluation.log_likelihood))
        except (NumericalError, ArithmeticError, InputError) as error:
            self._note(error)
        self._count()
        return point

    def height(self, values: Any) -> float:
        """With no gradient; −inf where it cannot be had."""
        model, height = self.model_at(values), -math.inf
        if model:
            try:
                log_prior = self.penalty.at(np.clip(values, *self.limits.T).tolist())[0]
                height = self._objective(model, False).log_likelihood + log_prior
            except (NumericalError, ArithmeticError, InputError) as error:
                self._note(error)
            self._count()
        return height

    def _note(self, error: Exception) -> None:
        # Later, an InputError is a step's fault, such as more harmonics than the limits allow.
        if isinstance(error, InputError) and not self.evaluations:
            raise error
        self.failure = error

    def _count(self) -> None:
        self.evaluations += 1
        if self._callback and self._record[0] > -math.inf:
            self._callback(self.evaluations, self._record[1])
