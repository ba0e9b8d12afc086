"""The likelihood's derivatives by the data, as a mean model outside the GP needs them."""

from dataclasses import dataclass

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._systems import routing
from .._systems.contract import Evaluation, warn_of_rounding
from .objective import Objective
from .regression import Regression
from .series.system import SeriesSystem
from .specification import Specification, gradient_of
from .structured import StructuredSystem, evaluate_unchecked


@dataclass(frozen=True, eq=False)
class Gradients:
    """log p and its derivatives. Those by the data are in the caller's order, and 0 if missing.

    Attributes:
        log_likelihood: log p(y).
        parameters: By each value in the model's `parameters`, (len(parameters),).
        y: By each value, with `yerr` held, (N,).
        variance: By each point's noise variance, (N,). Under a transform, that of log y.
        yerr: By each point's error, (N,).
    """

    log_likelihood: float
    parameters: Array
    y: Array
    variance: Array
    yerr: Array


def gradients_unchecked(
    model: Specification, t: Array, y: Array, yerr: Array | None, mean: float
) -> Gradients | None:
    """As `evaluate_unchecked`."""
    by_y, by_variance = by_point = np.empty(t.size), np.empty(t.size)
    found = evaluate_unchecked(model.prior, t, y, yerr, mean, model.thread_count, True, by_point)
    return found and _collected(model, found, y, yerr, by_y, by_variance)


def gradients(model: Specification, data: Observations) -> Gradients:
    objective = Objective(model, data, "gradient")
    by_y, by_variance = np.zeros(len(data.t)), np.zeros(len(data.t))
    found, by_y[data.rows], by_variance[data.rows] = _in_order_of_time(model, objective)
    routing.warn_of_caution(objective.route.caution)
    found = found._replace(log_likelihood=found.log_likelihood + objective.log_jacobian)
    return _collected(model, found, data.y, data.yerr, by_y, by_variance)


def _in_order_of_time(
    model: Specification, objective: Objective
) -> tuple[Evaluation, Array, Array]:
    system = objective.system(model)
    if objective.design:
        regression = Regression(objective.design, system)
        found = regression.evaluate(True)
        solution, diagonal = system.solve_with_diagonal(regression.residual)
        diagonal = diagonal - (regression.solved_directions**2).sum(axis=0)
    elif isinstance(system, StructuredSystem | SeriesSystem):
        return system.differentiate()
    else:
        found = system.evaluate(True)
        solution, diagonal = system.solve_with_diagonal()
    return found, -solution, (solution**2 - diagonal) / 2


def _collected(
    model: Specification,
    found: Evaluation,
    y: Array,
    yerr: Array | None,
    by_y: Array,
    by_variance: Array,
) -> Gradients:
    warn_of_rounding(found.rounding_error)
    errors = 0.0 if yerr is None else np.where(np.isnan(y), 0, yerr)
    by_yerr = 2 * errors * by_variance
    if model.transform:  # the GP saw log y, with the error yerr / y, and the Jacobian is 1 / y
        scale = np.where(np.isnan(y), np.inf, y)
        by_y = (by_y - 1 - by_yerr / scale * (errors / scale)) / scale
        by_yerr = by_yerr / scale / scale
    return Gradients(found.log_likelihood, gradient_of(model, found), by_y, by_variance, by_yerr)
