"""What a search climbs: the log posterior, which is the log-likelihood plus any log priors."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..._systems.contract import Evaluation, require_finite
from ...errors import InputError, NumericalError
from ..progress import Progress, current
from .coordinates import Coordinates, sensitivities
from .penalty import Penalty

Evaluator = Callable[[Any, bool], Evaluation]  # from a model, and whether to differentiate

_LARGEST_LOG = 300.0  # beyond it, the square of a parameter overflows
_AT_BOUND = 1e-12  # in a coordinate: no more than rounding
_FAILURES = (NumericalError, ArithmeticError, InputError)


class Point(NamedTuple):
    """The model at the coordinates `x`, with the `slope` of the log posterior by them."""

    axes: Coordinates
    x: Array
    slope: Array
    model: Specification
    evaluation: Evaluation
    log_posterior: float

    @property
    def room(self) -> Array:
        """How far each coordinate may go uphill."""
        return np.where(self.slope > 0, self.axes.ceiling - self.x, self.x - self.axes.floor)

    @property
    def can_move(self) -> Any:
        return self.room > _AT_BOUND


class Surface:
    """The log posterior by the free parameters of `model`, for data over a `span` of time.

    `limits` has a row (low, high) for each parameter. An evaluation that fails gives None or −inf,
    and leaves its error in `failure`. Progress counts each one, and shows the best if `is_goal`.
    """

    def __init__(
        self, model: Specification, objective: Evaluator, priors: Any, limits: Array, span: float
    ) -> None:
        self.model, self.objective, self.limits, self.span = model, objective, limits, span
        self.penalty = Penalty(model, priors)
        self.axes: Callable[[Specification, Array, Sequence[int]], Coordinates] = Coordinates
        self.progress = current.get() or Progress(None, None)
        self.failure: Exception | None = None
        self.is_goal = self._used = False

    def with_objective(self, objective: Evaluator) -> "Surface":
        """A cheaper likeness of this one, such as that of a sample."""
        other = copy.copy(self)
        other.objective, other.is_goal, other._used = objective, False, False
        return other

    def sensitivities(self, model: Specification) -> Array:
        return sensitivities(model, self.span)

    def clipped(self, values: Any) -> Array:
        return np.minimum(np.maximum(values, self.limits[:, 0]), self.limits[:, 1])

    def model_at(self, values: Any) -> Specification | None:
        try:
            return self.model.at(self.clipped(values).tolist())
        except (InputError, ArithmeticError) as error:
            self.failure = error
            return None

    def begin(self, values: Any, pinned: Sequence[int] = ()) -> Point | None:
        """The point at these values of the free parameters, with coordinates centred there."""
        if not (model := self.model_at(values)):
            return None
        return self.at(self.axes(model, self.limits, pinned), np.zeros(len(values)))

    def at(self, axes: Coordinates, x: Array) -> Point | None:
        try:
            if not np.abs(x).max() < _LARGEST_LOG:
                raise NumericalError("a parameter ran off towards zero or infinity")
            values = axes.values(x).tolist()
            model, (log_prior, pull) = self.model.at(values), self.penalty.at(values)
            require_finite(log_prior)
            found = self.objective(model, True)
            slope = axes.slope(x, model.log_gradient(found) + pull)
        except _FAILURES as error:
            self._failed(error)
            return None
        return Point(axes, x, slope, model, found, self._counted(found, log_prior, True))

    def log_posterior(self, values: Any, record: bool = False) -> float:
        """With no gradient. It is a mere probe, which progress does not show, unless `record`."""
        if not (model := self.model_at(values)):
            return -math.inf
        try:
            log_prior = self.penalty.at(self.clipped(values).tolist())[0]
            found = self.objective(model, False)
        except _FAILURES as error:
            self._failed(error)
            return -math.inf
        return self._counted(found, log_prior, record)

    def probe(self, values: Array) -> float:
        """As `log_posterior`, but −inf beyond the limits, where that takes the nearest values."""
        return self.log_posterior(values) if (values == self.clipped(values)).all() else -math.inf

    def hessian_row(self, point: Point, index: int, size: float) -> Array:
        """Of minus the Hessian, by a step uphill if there is room. It is 0 if that step fails."""
        step = np.zeros(len(point.x))
        step[index] = math.copysign(size, point.slope[index])
        step[index] *= 1 if point.room[index] > size else -1
        new = self.at(point.axes, point.x + step)
        return (point.slope - new.slope) / step[index] if new else 0 * step

    def _counted(self, found: Evaluation, log_prior: float, record: bool) -> float:
        log_posterior, self._used = found.log_likelihood + log_prior, True
        if record and self.is_goal:
            self.progress.record(log_posterior, found.log_likelihood)
        self.progress.count()
        return log_posterior

    def _failed(self, error: Exception) -> None:
        # Later, an InputError is a step's fault, such as more harmonics than the limits allow.
        if isinstance(error, InputError) and not self._used:
            raise error
        self.failure, self._used = error, True
        self.progress.count()
