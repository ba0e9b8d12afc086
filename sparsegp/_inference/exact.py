"""Inference under Gaussian noise, on y or on log y, where one solve is exact."""

from .._data.arrays import Array
from .._systems.contract import Evaluation, System, warn_of_rounding
from .._systems.regression import Regression
from .prepared import ByPoint, Prepared, Solved, at_given_points
from .specification import Specification, scale_of


class Exact:
    """An `Inference`. Under a transform, log p is that of y itself."""

    def __init__(self, prepared: Prepared, model: Specification) -> None:
        self.log_jacobian = (
            scale_of(model).log_jacobian(prepared.data.y.sum()) if model.transform else 0.0
        )

    def evaluate(self, prepared: Prepared, model: Specification, gradient: bool) -> Evaluation:
        system, regression = self._systems(prepared, model)
        return self._whole(prepared, model, (regression or system).evaluate(gradient))

    def differentiate(self, prepared: Prepared, model: Specification) -> tuple[Evaluation, ByPoint]:
        system, regression = self._systems(prepared, model)
        found, by_value, by_variance = (regression or system).differentiate()
        by_value, by_variance = (at_given_points(prepared, own) for own in (by_value, by_variance))
        given = prepared.given
        by_y, by_yerr = scale_of(model).pull_back(given.y, given.yerr, by_value, by_variance)
        return self._whole(prepared, model, found), ByPoint(by_y, by_variance, by_yerr, -by_value)

    def solve(self, prepared: Prepared, model: Specification) -> Solved:
        system, regression = self._systems(prepared, model)
        return Solved(system, regression.residual if regression else prepared.centred, regression)

    def leave_one_out(
        self, prepared: Prepared, solution: Array, diagonal: Array
    ) -> tuple[Array, Array]:
        return prepared.data.y - solution / diagonal, 1 / diagonal

    def warn(self, rounding_error: float) -> None:
        warn_of_rounding(rounding_error)

    def _systems(
        self, prepared: Prepared, model: Specification
    ) -> tuple[System, Regression | None]:
        system = prepared.system(model)
        return system, Regression(prepared.design, system) if prepared.design else None

    def _whole(self, prepared: Prepared, model: Specification, found: Evaluation) -> Evaluation:
        value = found.log_likelihood + float(self.log_jacobian)
        return prepared.by_parameter(model, Evaluation(value, *found[1:]))
