"""A model's data, prepared once, and the linear system that each set of parameters makes of it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._observe.clock import on_clock
from .._observe.design import Design
from .._observe.mean import MarginalizedMean, known_mean, require_linear_mean
from .._systems.chain_plan import operator_of
from .._systems.contract import Evaluation, System
from .._systems.kalman.system import KalmanSystem
from .._systems.regression import Regression
from .._systems.routing import Explanation
from .._systems.selection import plan_for
from .labels import require_labels
from .specification import (
    Specification,
    by_parameter,
    has_fields,
    likelihood_of,
    process_of,
    scale_of,
)


def kalman_system(
    model: Specification, record: Observations, threads: int = 0, **settings: Any
) -> KalmanSystem:
    """Of values that have mean zero, whatever the model's backend. Plain times must ascend."""
    assert not has_fields(model), "a chain would take each field for a constant"
    process = process_of(model)
    events = operator_of(process, record).events(process.latent, process.noise, record.yerr)
    return KalmanSystem(events, record.y, threads or model.thread_count, **settings)


class Prepared:
    """Keeps what parameters do not change: the sorted data, and a backend's analysis.

    A `task` is "likelihood", "gradient", "posterior" or "fit". A system lasts until the next one.

    Attributes:
        given: The data in the caller's order, with the times as the model's clock shows them.
        data: The points that are not missing, in order of time, and under a transform as log y.
        times: Theirs, as they were given.
        known: Their mean and offset, but for a linear mean, whose columns are the `design`.
        centred: With Gaussian noise, the values less all of that.
        plan: What makes the systems.
    """

    def __init__(self, model: Specification, observations: Observations, task: str) -> None:
        likelihood, mean = likelihood_of(model), model.mean
        likelihood.given(observations.trials, observations.yerr)._require(observations.y, "y")
        require_labels(model, observations.series)
        require_linear_mean(mean, observations.covariates)
        self.task, self.given = task, on_clock(observations, model.clock)
        self._sites = scale_of(model).sites(self.given)
        self.data = data = self._sites.usable
        self.times = observations.t[self.rows] if model.clock else data.t
        self.plan = plan_for(process_of(model), self._sites, task)
        self.known = known_mean(mean, data.t, data.units.y, data.series)
        if data.offset is not None:
            self.known = self.known + data.offset
        self.centred = (
            data.y - self.known if isinstance(self.known, np.ndarray) or self.known else data.y
        )
        self.design = None
        if isinstance(mean, MarginalizedMean):
            self.design = Design(mean, data, 0 * data.t if model.inference else self.centred)
            self.centred = self.design.remainder

    @property
    def rows(self) -> Any:
        """An index of `data` among the given points."""
        return self._sites.rows

    @property
    def route(self) -> Explanation:
        """That of the last system."""
        return self.plan.route

    def system(self, model: Specification) -> System:
        """With Gaussian noise."""
        self.reroute(model)
        return self.system_of(model, self.centred, self.data.yerr)

    def reroute(self, model: Specification) -> None:
        """Before the first system of each model, whose parameters may change the best form."""
        self.plan.reroute(process_of(model))

    def system_of(self, model: Specification, values: Array, errors: Array | None) -> System:
        return self.plan.system(process_of(model), values, errors)

    def by_parameter(
        self, model: Specification, evaluation: Evaluation, own: Any = ()
    ) -> Evaluation:
        """From the last system's derivatives, and those by the likelihood's `own` parameters."""
        return by_parameter(model, self.plan.latent, evaluation, own)


class ByPoint(NamedTuple):
    """Derivatives of log p at the given points, as `Gradients` has them."""

    y: Array
    variance: Array
    yerr: Array
    offset: Array


class Solved(NamedTuple):
    """A Gaussian model given its data, which under a likelihood are pseudo-observations."""

    system: System
    values: Array
    regression: Regression | None
    iterations: int = 0


class Inference(Protocol):
    """From a likelihood to Gaussian sites, and so to log p and the posterior."""

    def evaluate(self, prepared: Prepared, model: Specification, gradient: bool) -> Evaluation: ...

    def differentiate(
        self, prepared: Prepared, model: Specification
    ) -> tuple[Evaluation, ByPoint]: ...

    def solve(self, prepared: Prepared, model: Specification) -> Solved: ...

    def leave_one_out(
        self, prepared: Prepared, solution: Array, diagonal: Array
    ) -> tuple[Array, Array]:
        """The moments of each of the data's points given the others, from the last `solve`.

        With Gaussian noise they are those of y, and with a likelihood those of f.
        """

    def warn(self, rounding_error: float) -> None:
        """Of what is doubtful in the last result."""


def at_given_points(prepared: Prepared, values: Any) -> Array:
    """From one for each of the data's points. A missing point gets 0."""
    rows = prepared.rows
    if isinstance(rows, slice) and isinstance(values, np.ndarray):
        return values
    found = np.zeros(len(prepared.given.t))
    found[rows] = values
    return found
