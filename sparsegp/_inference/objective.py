"""The likelihood of one series, as a function of the model's parameters."""

from typing import Any

import numpy as np

from .._data.observations import Observations
from .assembled import AssembledSystem
from .interpolation import require_interpolation, require_noise_for_matrix
from .mean import MarginalizedMean, known_mean, require_linear_mean
from .regression import Design, Regression
from .routing import Explanation
from .series.system import SeriesSystem
from .specification import Specification, is_tabulated, require_labels
from .structured import StructuredSystem
from .systems import Evaluation, System
from .transform import logarithm_of


class Objective:
    """Keeps what parameters do not change: the sorted data, its mean, and a solver's analysis.

    A `task` is "likelihood", "gradient", "posterior" or "fit". A system lasts until the next one.
    With a transform, `data` and `centred` are transformed, and log p is that of y itself.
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
        if model.transform:
            observations = logarithm_of(observations)
        self.data = data = observations.usable
        self.log_jacobian = -float(data.y.sum()) if model.transform else 0.0
        if not self.tabulated:
            require_interpolation(model.prior, data)
        self._given = observations
        self.design = Design(model.mean, data) if isinstance(model.mean, MarginalizedMean) else None
        mean = known_mean(model.mean, data.t, data.units.y, data.series)
        self.centred = (
            self.design.remainder if self.design else data.y - mean if np.any(mean) else data.y
        )
        self._record = Observations(
            data.t, self.centred, data.yerr, series=data.series, exposure=data.exposure
        )
        self._task = task
        self._spent: Any = None
        self._route: Explanation | None = None

    def system(self, model: Specification) -> System:
        earlier = self._route
        if earlier is None or not earlier.structured:
            self._route = model.route(self.data.t, self._task, self.tabulated)
        route = self.route
        if self.tabulated:
            backend = None if route.structured else route.backend
            self._spent = SeriesSystem(model, self._record, backend, self._spent)
            return self._spent
        if route.structured:
            return StructuredSystem(model.prior, self._record, model.thread_count)
        require_noise_for_matrix(model.noise_variance, self._given)
        self._spent = AssembledSystem(
            model.prior,
            self._record,
            route.backend,
            route.form,
            model.thread_count,
            self._spent,
            self._task == "posterior",
        )
        return self._spent

    @property
    def route(self) -> Explanation:
        """That of the last system."""
        assert self._route is not None
        return self._route

    def evaluate(self, model: Specification, gradient: bool) -> Evaluation:
        system = self.system(model)
        found = (Regression(self.design, system) if self.design else system).evaluate(gradient)
        return Evaluation(found.log_likelihood + self.log_jacobian, *found[1:])
