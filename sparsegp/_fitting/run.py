"""The state of one fit, which the driver's moves read and add to."""

import functools

import numpy as np

from .._data.arrays import Array
from .._inference.specification import has_series
from .diagnostics.edges import Diagnostic, edge_diagnostics
from .layout import Layout, values_of
from .optimize.damped_bfgs import DampedBFGS, guessed_hessian
from .optimize.identification import Identification
from .optimize.joint import climb_jointly
from .optimize.lbfgs import Optimum, climb
from .options import Search, surface_of
from .problem import Problem
from .starts.initial_values import starting_values, with_kernel, with_near_origins
from .terms import terms_of


class Run:
    """One search of one problem.

    Attributes:
        gaussian: The model that explorations move: the stand-in's, or else `model` itself.
        surface: The log posterior of all the data.
        sample: That of the series in `scales`. It is `surface`, where that series is the data.
        indirect: Whether explorations see something other than `surface`, and so may mislead.
        layout: For several series; else None. They also have an `identification`.
        best: The highest optimum so far.
        optima: For several series: the log posterior and the parameters at each optimum found.
        explored: The names of the parameters that an exploration has moved.
    """

    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search, stand_in = problem, search, problem.stand_in
        several, start = has_series(problem.model), problem.start
        self.scales = scales = problem.scales.thinned() if several else problem.scales
        self.model, self.gaussian = problem.model, stand_in.model if stand_in else problem.model
        if start is None:
            self.gaussian = with_near_origins(self.gaussian, scales)
            self.model, start = self.gaussian, starting_values(self.gaussian, scales)
            if stand_in:
                self.model = with_kernel(problem.model, self.gaussian.kernel)
                start = values_of(stand_in.restored(self.gaussian.at(start))).tolist()
        self.start = np.array(start)
        surface = surface_of(self.model, problem.evaluate, scales, self.start, search)
        self.layout = Layout(self.model, scales) if several else None
        if self.layout:
            inside = self.layout.filled(surface.clipped(self.start))
            self.identification = Identification(self.layout, inside, surface)
            surface.axes = self.identification.axes
        local = scales.likelihood.evaluate
        self.sample = surface if problem.evaluate == local else surface.with_objective(local)
        self.surface, surface.is_goal = surface, True
        self.indirect = bool(stand_in) or problem.count != scales.count
        self.too_few_points = problem.count < len(start) and not search.priors
        self.best: Optimum | None = None
        self.optima: list[tuple[float, Array]] = []
        self.explored: set[str] = set()
        self._diagnosed: tuple[Optimum, list[Diagnostic]] | None = None

    @functools.cached_property
    def at_start(self) -> float:
        """The log posterior there."""
        return self.surface.log_posterior(self.start, record=True)

    def climb(self, values: Array) -> Optimum | None:
        """To the nearest optimum of all the data. None if `values` cannot be evaluated."""
        surface, count = self.surface, self.problem.count
        steps, tolerance = self.search.max_iterations, self.search.tolerance
        if self.layout:
            if found := climb_jointly(surface, self.identification, values, count, steps):
                self.optima.append((found.log_posterior, values_of(found.model)))
            return found
        point = surface.begin(values)
        if not (point and tolerance):
            return point and climb(surface, point, count, steps)
        hessian = guessed_hessian(surface, point, self.scales, terms_of(self.model.kernel))
        rough = DampedBFGS(surface, point, hessian)
        if rough.climb(tolerance, steps).expected_gain < tolerance:
            return Optimum.at(rough.point)
        return climb(surface, rough.point, count, steps, rough.iterations)

    def edges(self, best: Optimum) -> list[Diagnostic]:
        """The terms that end at the edge of a parameter there. The last answer is kept."""
        if not (self._diagnosed and self._diagnosed[0] is best):
            self._diagnosed = best, edge_diagnostics(best, self.surface, self.scales, self.layout)
        return self._diagnosed[1]
