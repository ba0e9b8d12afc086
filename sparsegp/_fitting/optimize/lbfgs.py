"""One local search for a maximum of the likelihood, by SciPy's L-BFGS-B."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..._systems.contract import Evaluation
from ...kernels import SHO, Celerite, QuasiPeriodic
from ...kernels.parameters import Status
from .surface import Point, Surface

_NEGLIGIBLE_GAIN = 1e-3  # in log p
_LEVEL_SLOPE = 1e-2  # by a log parameter; it leaves no more than about that gain


class Optimum(NamedTuple):
    model: Any  # of the class that the search began with
    evaluation: Evaluation
    converged: bool
    message: str
    evaluations: int
    log_prior: float = 0.0
    doubts: tuple[str, ...] = ()  # what it must be warned of, even if it converged
    rivals: tuple[str, ...] = ()  # those of the doubts that tell of other optima

    @property
    def height(self) -> float:
        """What the search maximises."""
        return self.evaluation.log_likelihood + self.log_prior

    @property
    def outcome(self) -> tuple[float, bool, str, int]:
        """The fields that every summary of a fit has, in their order."""
        return self.evaluation.log_likelihood, self.converged, self.message, self.evaluations


def sensitivities(model: Specification, span: float) -> Array:
    """By how much more than usual each log parameter moves the likelihood.

    A change in a period shifts the phase by that change times the number of coherent cycles.
    """
    factors = []
    for leaf in model.kernel.leaves:
        for name, status in zip(leaf.parameter_names, leaf.statuses, strict=True):
            if status is Status.FIXED:
                continue
            radians = math.tau * span / abs(leaf.period or span) if name == "period" else 1.0
            if name == "d" and isinstance(leaf, Celerite):
                radians = leaf.d * min(span, 0.5 / leaf.c)
            if name == "period" and isinstance(leaf, QuasiPeriodic):
                radians *= min(1.0, leaf.decay / span)
            elif name == "period" and isinstance(leaf, SHO):
                radians = min(radians, leaf.quality)
            factors.append(max(1.0, radians))
    return np.array(factors + [1.0] * (len(model.parameters) - len(factors)))


class Climber:
    """The `surface` is a sum over `count` points."""

    def __init__(self, surface: Surface, count: int, span: float) -> None:
        self._surface, self._count, self._span = surface, count, span

    def climb(self, first: Point, max_iterations: int, spent: int | None = None) -> Optimum:
        """`spent` counts the iterations of an earlier climb, which may have reached the top."""
        self._best, span = first, self._span
        stretch, left = sensitivities(first.model, span), max_iterations - (spent or 0)
        rested = spent is not None
        # L-BFGS-B also stops when bad scaling or a failed step spoils its line search. So the slope
        # and curvature decide on convergence, and the curvature scales the next run.
        reached = -math.inf
        while True:
            if not rested:
                left -= self._run(stretch, left)
            slope, room, rested = self._best.slope, self._best.room, False
            steepness = np.where(room > 1e-12, np.abs(slope), 0)
            bound = room <= 1e-12
            bound[first.axes.pinned] = False
            held = ", ".join(itertools.compress(first.model.parameters, bound))
            success = f"converged at a bound of {held}" if held else "converged"
            if steepness.max() <= _LEVEL_SLOPE:
                return self._optimum(True, success)
            if left <= 0:
                return self._optimum(False, f"it reached max_iterations={max_iterations}")
            curvature = np.maximum(self._curvature(span), np.maximum(steepness, _LEVEL_SLOPE))
            gain = float((steepness**2 / curvature).sum()) / 2
            if gain <= _NEGLIGIBLE_GAIN:
                return self._optimum(True, success)
            if self._best.height < reached + _NEGLIGIBLE_GAIN:
                failure = self._surface.failure
                cause = f"; a step failed because {failure}" if failure else ""
                return self._optimum(
                    False, f"no step gains, though the slope promises {gain:.2g}{cause}"
                )
            stretch, reached = np.sqrt(curvature / curvature.min()), self._best.height

    def _optimum(self, converged: bool, message: str) -> Optimum:
        best = self._best
        return Optimum(
            best.model,
            best.evaluation,
            converged,
            message,
            self._surface.evaluations,
            best.log_prior,
        )

    def _run(self, stretch: Array, max_iterations: int) -> int:
        """Searches in x = stretch · (logs − those of the best point). Returns the iterations."""
        from scipy.optimize import Bounds, minimize

        origin, count = self._best, self._count

        def cost(x: Array) -> tuple[float, Array]:
            best, logs = self._best, origin.logs + x / stretch
            point = self._surface.at(best.axes, logs) if x.any() else origin
            if point is None:
                # As if the top lay a quarter of the way there, which makes the search back off.
                height = best.height - abs(float(best.slope @ (logs - best.logs))) - 1e-3
                slope = -3 * best.slope
            else:
                height, slope = point.height, point.slope
                self._best = point if height > best.height else best
            return (origin.height - height) / count, slope / (-count * stretch)

        bounds = Bounds(
            (origin.axes.floor - origin.logs) * stretch,
            (origin.axes.ceiling - origin.logs) * stretch,
        )
        # The cost is per point, and these stop at gains far below any of statistical meaning.
        options = {
            "ftol": max(1e-8 / count, 1e-14),
            "gtol": 1e-4 / (count * stretch.max()),
            "maxcor": 20,
        }
        options |= {"maxiter": max_iterations, "maxfun": 40 * max_iterations}
        result = minimize(
            cost,
            np.zeros(len(stretch)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        return max(result.get("nit", 0), 1)

    def _curvature(self, span: float) -> Array:
        """Minus the second derivative along each log parameter; 0 where it cannot be had."""
        best = self._best
        steps = np.copysign(1e-3 / sensitivities(best.model, span), best.slope)
        points = [self._surface.at(best.axes, best.logs + step) for step in np.diag(steps)]
        return np.array(
            [(best.slope - p.slope)[i] / steps[i] if p else 0 for i, p in enumerate(points)]
        )
