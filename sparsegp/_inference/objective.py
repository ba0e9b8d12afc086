"""The likelihood of one series, as a function of the model's parameters."""

from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._systems.contract import Evaluation, System
from .._systems.routing import Explanation
from .assembled import AssembledSystem
from .extras import require_trials
from .interpolation import require_interpolation, require_noise_for_matrix
from .mean import MarginalizedMean, known_mean, require_linear_mean
from .regression import Design, Regression
from .series.system import SeriesSystem
from .specification import Specification, is_tabulated, require_gaussian, require_labels
from .structured import StructuredSystem
from .transform import logarithm_of


class Solver:
    """Keeps what parameters do not change: the sorted data, and a backend's analysis.

    A `task` is "likelihood", "gradient", "posterior" or "fit". A system lasts until the next one.
    `averages` says that predictions over exposures will be asked for.
    """

    def __init__(
        self, model: Specification, observations: Observations, task: str, averages: bool = False
    ) -> None:
        require_labels(model, observations.series)
        self.tabulated = averages or observations.exposure is not None or is_tabulated(model)
        if not self.tabulated:
            model.prior.space.require_domain(observations.t, "t")
        require_linear_mean(model.mean, observations.covariates)
        self.data = data = observations.usable
        self.known = known_mean(model.mean, data.t, data.units.y, data.series)
        if data.offset is not None:
            self.known = self.known + data.offset
        self._task = task
        self._spent: Any = None
        self._route: Explanation | None = None

    @property
    def route(self) -> Explanation:
        """That of the last system."""
        assert self._route is not None
        return self._route

    def _reroute(self, model: Specification) -> Explanation:
        if self._route is None or not self._route.structured:
            self._route = model.route(self.data.t, self._task, self.tabulated)
        return self._route

    def _system_of(self, model: Specification, values: Array, errors: Array | None) -> System:
        data, route = self.data, self.route
        record = Observations(data.t, values, errors, series=data.series, exposure=data.exposure)
        if self.tabulated:
            backend = None if route.structured else route.backend
            self._spent = SeriesSystem(model, record, backend, self._spent)
            return self._spent
        if route.structured:
            return StructuredSystem(model.prior, record, model.thread_count)
        self._spent = AssembledSystem(
            model.prior,
            record,
            route.backend,
            route.form,
            model.thread_count,
            self._spent,
            self._task == "posterior",
        )
        return self._spent


class Objective(Solver):
    """With Gaussian noise.

    With a transform, `data` and `centred` are transformed, and log p is that of y itself.
    """

    def __init__(
        self, model: Specification, observations: Observations, task: str, averages: bool = False
    ) -> None:
        require_gaussian(model, "this computation")
        require_trials(None, observations.trials)
        self._given = logarithm_of(observations) if model.transform else observations
        super().__init__(model, self._given, task, averages)
        data = self.data
        self.log_jacobian = -float(data.y.sum()) if model.transform else 0.0
        if not self.tabulated:
            require_interpolation(model.prior, data)
        self.centred = data.y - self.known if np.any(self.known) else data.y
        self.design = None
        if isinstance(model.mean, MarginalizedMean):
            self.design = Design(model.mean, data, self.centred)
            self.centred = self.design.remainder

    def system(self, model: Specification) -> System:
        if not (self._reroute(model).structured or self.tabulated):
            require_noise_for_matrix(model.noise_variance, self._given)
        return self._system_of(model, self.centred, self.data.yerr)

    def evaluate(self, model: Specification, gradient: bool) -> Evaluation:
        system = self.system(model)
        found = (Regression(self.design, system) if self.design else system).evaluate(gradient)
        return Evaluation(found.log_likelihood + self.log_jacobian, *found[1:])
