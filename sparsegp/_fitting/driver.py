"""A whole fit: one loop over a list of moves, and then the diagnostics of the best optimum."""

import numpy as np

from .._data.observations import Observations
from .._data.scalars import whole
from .._inference.specification import Specification
from .._systems.routing import warn_of_caution
from . import progress
from .diagnostics.several import offset_diagnostics, rival_optima
from .diagnostics.warnings import warn_of_optimum
from .moves.stages import moves_for, too_few_points
from .optimize.blas import one_blas_thread
from .optimize.lbfgs import Optimum, higher
from .options import Search as Search
from .problem import Problem
from .run import Run


def fit(model: Specification, data: Observations, search: Search) -> Optimum:
    """The best model for data in memory, with a warning for whatever may be wrong with it."""
    problem = Problem.of(model, data)
    best = maximize(problem, search)
    warn_of_optimum(best, problem.scales)
    if model.form == "precision":
        warn_of_caution(best.model.route(problem.scales.likelihood.data.t, "fit").caution)
    return best


def fit_quietly(model: Specification, data: Observations, search: Search) -> Optimum:
    """As `fit`, with no warnings."""
    return maximize(Problem.of(model, data), search)


def maximize(problem: Problem, search: Search) -> Optimum:
    """The highest optimum that any move finds. It gives no warnings."""
    whole(search.restarts, "restarts", 0)
    whole(search.max_iterations, "max_iterations", 1)
    with progress.reporting(search.callback):
        run = Run(problem, search)
        if not len(run.start):
            evaluation = problem.evaluate(run.model, False)
            return Optimum(run.model, evaluation, message="no parameter is free", evaluations=1)
        with one_blas_thread(), np.errstate(all="ignore"):  # a wild step fails by its NaN or inf
            for move in moves_for(run, maximize):
                for candidate in move(run):
                    run.best = higher(run.best, candidate)
            assert run.best  # the moves raise an error if they find nothing
            best = _diagnosed(run, run.best)
        return best._replace(evaluations=run.surface.progress.evaluations)


def _diagnosed(run: Run, best: Optimum) -> Optimum:
    found, rivals = [], []
    if too_few_points(run):
        kept = "" if run.scales.y.any() else ", so they keep their starting values"
        found = [
            f"{run.problem.count} point(s) cannot settle {len(run.start)} parameters{kept}; "
            "hold some with fixed(), or give priors"
        ]
    elif run.search.explore:
        found = [edge.text for edge in run.edges(best)]
        if run.layout:
            rivals = rival_optima(best, run.surface, run.identification, run.optima)
            found += [*rivals, *offset_diagnostics(best, run.layout)]
    message = "; ".join([best.message, *found])
    return best._replace(diagnostics=tuple(found), rivals=tuple(rivals), message=message)
