"""One local search for a maximum of the log posterior, by SciPy's L-BFGS-B."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Evaluation
from .surface import Point, Surface

NEGLIGIBLE_GAIN = 1e-3  # in log p: far below any difference of statistical meaning
_LEVEL_SLOPE = 1e-2  # by a log parameter; it leaves no more than about that gain
_DIFFERENCE = 1e-3  # the step in a coordinate by which a curvature is measured


class Optimum(NamedTuple):
    """Where a search ended."""

    model: Any  # of the class that the search began with
    evaluation: Evaluation
    log_posterior: float = math.nan
    message: str = "converged"
    converged: bool = True
    evaluations: int = 0
    diagnostics: tuple[str, ...] = ()  # what it must be warned of, even if it converged
    rivals: tuple[str, ...] = ()  # those of the diagnostics that tell of other optima

    @classmethod
    def at(cls, point: Point, message: str = "converged", converged: bool = True) -> "Optimum":
        return cls(point.model, point.evaluation, point.log_posterior, message, converged)

    @property
    def outcome(self) -> tuple[float, bool, str, int]:
        """The fields that every summary of a fit has, in their order."""
        return self.evaluation.log_likelihood, self.converged, self.message, self.evaluations


def higher(one: Optimum | None, other: Optimum | None, margin: float = 0.0) -> Optimum | None:
    """The first, unless the other gains more than `margin`."""
    wins = one is None or (other and other.log_posterior > one.log_posterior + margin)
    return other if wins else one


def climb(
    surface: Surface, best: Point, count: int, max_iterations: int, spent: int | None = None
) -> Optimum:
    """From the point `best`, on a sum over `count` points.

    `spent` counts the iterations of an earlier climb, which may have reached the top already.
    L-BFGS-B also stops when bad scaling or a failed step spoils its line search. So the slope and
    curvature decide on convergence, and the curvature scales the next run.
    """
    stretch, left = surface.sensitivities(best.model), max_iterations - (spent or 0)
    reached = -math.inf
    while True:
        if spent is None:
            best, iterations = _run(surface, best, count, stretch, left)
            left -= iterations
        steepness, bound, spent = np.abs(best.slope) * best.can_move, ~best.can_move, None
        bound[best.axes.pinned] = False
        held = ", ".join(itertools.compress(best.model.parameters, bound))
        success = Optimum.at(best, f"converged at a bound of {held}" if held else "converged")
        if steepness.max() <= _LEVEL_SLOPE:
            return success
        if left <= 0:
            return Optimum.at(best, f"it reached max_iterations={max_iterations}", False)
        sizes = enumerate(_DIFFERENCE / surface.sensitivities(best.model))
        curvature = np.array([surface.hessian_row(best, at, size)[at] for at, size in sizes])
        curvature = np.maximum(curvature, np.maximum(steepness, _LEVEL_SLOPE))
        gain = float((steepness**2 / curvature).sum()) / 2
        if gain <= NEGLIGIBLE_GAIN:
            return success
        if best.log_posterior < reached + NEGLIGIBLE_GAIN:
            cause = f"; a step failed because {surface.failure}" if surface.failure else ""
            message = f"no step gains, though the slope promises {gain:.2g}{cause}"
            return Optimum.at(best, message, False)
        stretch, reached = np.sqrt(curvature / curvature.min()), best.log_posterior


def _run(
    surface: Surface, origin: Point, count: int, stretch: Array, max_iterations: int
) -> tuple[Point, int]:
    """Searches in z = stretch · (x − origin.x). Returns the best point, and the iterations."""
    from scipy.optimize import Bounds, minimize

    best, axes = origin, origin.axes

    def cost(z: Array) -> tuple[float, Array]:
        nonlocal best
        x = origin.x + z / stretch
        if point := surface.at(axes, x) if z.any() else origin:
            value, slope = point.log_posterior, point.slope
            best = point if value > best.log_posterior else best
        else:  # as if the top lay a quarter of the way there, which makes the search back off
            value = best.log_posterior - abs(float(best.slope @ (x - best.x))) - NEGLIGIBLE_GAIN
            slope = -3 * best.slope
        return (origin.log_posterior - value) / count, slope / (-count * stretch)

    bounds = Bounds((axes.floor - origin.x) * stretch, (axes.ceiling - origin.x) * stretch)
    # The cost is per point, and these stop at gains far below any of statistical meaning.
    options = {"ftol": max(1e-8 / count, 1e-14), "gtol": 1e-4 / (count * stretch.max())}
    options |= {"maxcor": 20, "maxiter": max_iterations, "maxfun": 40 * max_iterations}
    result = minimize(
        cost, 0 * stretch, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return best, max(result.get("nit", 0), 1)
