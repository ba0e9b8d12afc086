"""Inference under Gaussian noise, on y or on log y, where one solve is exact."""

from .._data.arrays import Array
from .._systems.contract import Evaluation, warn_of_rounding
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
        system, _, regression, _ = self.solve(prepared, model)
        return self._whole(prepared, model, (regression or system).evaluate(gradient))

    def differentiate(self, prepared: Prepared, model: Specification) -> tuple[Evaluation, ByPoint]:
        system, values, regression, _ = self.solve(prepared, model)
        if regression:
            found, (solution, alone) = regression.evaluate(True), system.solve_with_diagonal(values)
            by_value, by_variance = -solution, (solution**2 - regression.diagonal(alone)) / 2
        else:
            found, by_value, by_variance = system.differentiate()
        by_value, by_variance = (at_given_points(prepared, own) for own in (by_value, by_variance))
        given = prepared.given
        by_y, by_yerr = scale_of(model).pull_back(given.y, given.yerr, by_value, by_variance)
        return self._whole(prepared, model, found), ByPoint(by_y, by_variance, by_yerr, -by_value)

    def solve(self, prepared: Prepared, model: Specification) -> Solved:
        system = prepared.system(model)
        if not prepared.design:
            return Solved(system, prepared.centred, None)
        regression = Regression(prepared.design, system)
        return Solved(system, regression.residual, regression)

    def leave_one_out(
        self, prepared: Prepared, solution: Array, diagonal: Array
    ) -> tuple[Array, Array]:
        return prepared.data.y - solution / diagonal, 1 / diagonal

    def warn(self, rounding_error: float) -> None:
        warn_of_rounding(rounding_error)

    def _whole(self, prepared: Prepared, model: Specification, found: Evaluation) -> Evaluation:
        value = found.log_likelihood + float(self.log_jacobian)
        return prepared.by_parameter(model, Evaluation(value, *found[1:]))
