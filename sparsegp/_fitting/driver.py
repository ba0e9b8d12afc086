"""A whole fit: one loop over a list of moves, and then the diagnostics of the best optimum.

A move takes the `Run`, and yields optima of all the data, or nothing where it does not apply.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.scalars import whole
from .._inference.specification import Specification, process_of, with_inference
from .._latent.draws import generator_of
from .._systems.routing import warn_of_caution
from ..errors import NumericalError
from . import progress
from .diagnostics.several import offset_diagnostics, rival_optima
from .diagnostics.warnings import warn_of_optimum
from .layout import ParameterArrays, values_of
from .moves.exploration import NEW_OPTIMUM, explore_one_series
from .moves.joint_exploration import explore_several_series
from .optimize.blas import one_blas_thread
from .optimize.lbfgs import Optimum, higher
from .options import Search as Search
from .problem import Problem
from .run import Run
from .starts.initial_values import guessed, reopened, restart_values, starting_values
from .starts.sequential import StartBuilder
from .terms import terms_of

_LAPLACE_TOLERANCE = 0.05  # in log p, for the fit that only gives EP its start
_EP_TOLERANCE = 1e-5  # its evaluations are too dear to follow a plateau to its end
_SAFE_NOISE = 1e-7  # of the values' mean square: enough for rounding to leave some digits
_NOISE_PEAK = 2.0  # in log p: by how much the best period in pure noise may gain over log N

Optima = Iterator[Optimum | None]


def fit(model: Specification, data: Observations, search: Search) -> Optimum:
    """The best model for data in memory, with a warning for whatever may be wrong with it."""
    problem = Problem.of(model, data)
    best = maximize(problem, search)
    warn_of_optimum(best, problem.scales)
    if model.form == "precision":
        warn_of_caution(problem.scales.likelihood.plan.explain(process_of(best.model)).caution)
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
            for move in _moves(run):
                for candidate in move(run):
                    run.best = higher(run.best, candidate)
            assert run.best  # the moves raise an error if they find nothing
            best = _diagnosed(run, run.best)
        return best._replace(evaluations=run.surface.progress.evaluations)


def _moves(run: Run) -> list[Callable[[Run], Optima]]:
    if run.too_few_points:
        return [_climb_if_bounded, _add_noise]
    if run.model.inference == "ep":
        return [_refine_laplace, _add_noise]
    return [_explore, _climb_from_start, _restart, _add_noise, _reopen]


def _explore(run: Run) -> Optima:
    """Seeks the best of the optima that the unstated parameters allow."""
    model, table = run.gaussian, ParameterArrays(run.gaussian)
    if not run.search.explore:
        return
    if run.problem.stand_in:
        yield _explored(run, model) if table.unstated.any() else None
    elif run.layout:  # no climb leaves a sign or a lag's peak
        periods = [term.period for term in terms_of(model.kernel)]
        yield _explored(run, reopened(model, periods), run.start)
    elif table.unstated[: table.noise].any():
        yield _explored(run, model, run.start)


def _climb_from_start(run: Run) -> Optima:
    """Also after an exploration, since a sample or a stand-in can miss a weak term."""
    best, layout, start = run.best, run.layout, run.start
    if best and not run.indirect:
        return
    if best and best.log_posterior > run.at_start and (layout or not run.edges(best)):
        return
    scanned = layout and layout.unstated[list(layout.lags.values())].any()
    if layout and scanned and run.search.bounds and not (best or run.problem.stand_in):
        builder = StartBuilder(layout, guessed, guessed, run.surface.limits)
        start = builder.built()[layout.free]  # the first scan of the lags knew of no bounds
    yield run.climb(start)


def _restart(run: Run) -> Optima:
    """From random starts. Under a likelihood they surround the best, which alone has its scale."""
    model = run.best.model if run.best and run.problem.stand_in else run.model
    if run.search.restarts:
        rng = generator_of(0 if run.search.rng is None else run.search.rng)
        for index in range(run.search.restarts):
            yield run.climb(restart_values(model, run.scales, rng, afresh=index % 2 == 0))


def _add_noise(run: Run) -> Optima:
    """The last resort, for a variance that is too large beside the noise for rounding."""
    if run.best:
        return
    failure, values, table = run.surface.failure, run.start.copy(), ParameterArrays(run.model)
    for index, name in enumerate(run.model.parameters):
        if table.unstated[table.free][index] and (own := run.scales.of_noise(name)):
            values[index] = max(values[index], _SAFE_NOISE * (own.variance + own.offset**2))
    if (values == run.start).all() or not (found := run.climb(values)):
        raise NumericalError(f"the fit cannot start from these values: {failure}")
    yield found


def _reopen(run: Run) -> Optima:
    """If a term has collapsed, explores again with the stated values unstated."""
    best = run.best
    if not (best and run.search.explore):
        return
    if not (lost := [edge.term for edge in run.edges(best) if edge.collapse]):
        return
    periods = {term.period for term in terms_of(run.model.kernel)} - {term.period for term in lost}
    model = reopened(run.gaussian, periods)
    if ParameterArrays(model).unstated_names & set(model.kernel.names) - run.explored:
        margin = NEW_OPTIMUM
        if any(term.period is not None for term in lost):
            margin += _NOISE_PEAK + math.log(run.problem.count)
        again = _explored(run, model)
        if again and again.log_posterior > best.log_posterior + margin:
            yield again


def _climb_if_bounded(run: Run) -> Optima:
    """If the points all lie on the mean, the likelihood grows for ever as the variances shrink."""
    if run.scales.y.any():
        yield run.climb(run.start)
    elif point := run.surface.begin(run.start):
        yield Optimum.at(point, "not searched")


def _refine_laplace(run: Run) -> Optima:
    """EP's optimum is near Laplace's, at many times the cost. So Laplace's method searches."""
    problem, search, model = run.problem, run.search, with_inference(run.model, "laplace")
    rough = Problem(model, run.scales, problem.evaluate, problem.count, problem.stand_in, run.start)
    found = maximize(rough, replace(search, tolerance=_LAPLACE_TOLERANCE, callback=None))
    run.search = replace(search, tolerance=max(search.tolerance, _EP_TOLERANCE))
    yield run.climb(values_of(found.model))


def _explored(run: Run, model: Specification, start: Array | None = None) -> Optimum | None:
    """The best optimum found by moving what is unstated in `model`, a Gaussian one."""
    run.explored |= ParameterArrays(model).unstated_names
    start = np.array(starting_values(model, run.scales)) if start is None else start
    if run.sample is not run.surface:
        _ = run.at_start  # which progress shows while the sample is searched
    if not (stand_in := run.problem.stand_in):
        return (explore_several_series if run.layout else explore_one_series)(run, model, start)
    search = run.search.renamed({name: name for name in model.parameters})
    with contextlib.suppress(NumericalError):
        found = maximize(Problem(model, stand_in.scales, start=start), search)
        return run.climb(values_of(stand_in.restored(found.model)))
    return None


def _diagnosed(run: Run, best: Optimum) -> Optimum:
    found, rivals = [], []
    if run.too_few_points:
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
