"""The driver's moves. Each yields optima of all the data, or nothing where it does not apply."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._data.arrays import Array
from ..._inference.sampling import generator_of
from ..._inference.specification import Specification, with_inference
from ...errors import NumericalError
from ..layout import ParameterTable, values_of
from ..optimize.lbfgs import Optimum
from ..options import Search
from ..problem import Problem
from ..run import Run
from ..starts.initial_values import guessed, reopened, restart_values, starting_values
from ..starts.sequential import StartBuilder
from ..terms import terms_of
from .exploration import NEW_OPTIMUM, explore_one_series
from .joint_exploration import explore_several_series

_LAPLACE_TOLERANCE = 0.05  # in log p, for the fit that only gives EP its start
_EP_TOLERANCE = 1e-5  # its evaluations are too dear to follow a plateau to its end
_SAFE_NOISE = 1e-7  # of the values' mean square: enough for rounding to leave some digits
_NOISE_PEAK = 2.0  # in log p: by how much the best period in pure noise may gain over log N

Optima = Iterator[Optimum | None]
Maximize = Callable[[Problem, Search], Optimum]


def moves_for(run: Run, maximize: Maximize) -> list[Callable[[Run], Optima]]:
    """In the order in which they are tried. `maximize` fits the simpler problems on the way."""
    if too_few_points(run):
        return [_climb_if_bounded, _add_noise]
    if run.model.inference == "ep":
        return [functools.partial(_refine_laplace, maximize=maximize), _add_noise]
    explore, reopen = (functools.partial(each, maximize=maximize) for each in (_explore, _reopen))
    return [explore, _climb_from_start, _restart, _add_noise, reopen]


def too_few_points(run: Run) -> bool:
    return run.problem.count < len(run.start) and not run.search.priors


def _explore(run: Run, maximize: Maximize) -> Optima:
    """Seeks the best of the optima that the unstated parameters allow."""
    model, table = run.gaussian, ParameterTable(run.gaussian)
    if not run.search.explore:
        return
    if run.problem.stand_in:
        if table.unstated.any():
            yield _explored(run, model, maximize)
    elif run.layout:  # no climb leaves a sign or a lag's peak, so stated values are only one start
        yield _explored(run, _all_unstated(model), maximize, run.start)
    elif table.unstated[: table.noise].any():
        yield _explored(run, model, maximize, run.start)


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
    """From random starts. A likelihood's own parameters have no starts, but for the best so far."""
    model = run.best.model if run.best and run.problem.stand_in else run.model
    if run.search.restarts:
        rng = generator_of(0 if run.search.rng is None else run.search.rng)
        for index in range(run.search.restarts):
            yield run.climb(restart_values(model, run.scales, rng, afresh=index % 2 == 0))


def _add_noise(run: Run) -> Optima:
    """The last resort, for a variance that is too large beside the noise for rounding."""
    if run.best:
        return
    failure, values, table = run.surface.failure, run.start.copy(), ParameterTable(run.model)
    for index, name in enumerate(run.model.parameters):
        if table.unstated[table.free][index] and (own := run.scales.of_noise(name)):
            values[index] = max(values[index], _SAFE_NOISE * (own.variance + own.offset**2))
    if (values == run.start).all() or not (found := run.climb(values)):
        raise NumericalError(f"the fit cannot start from these values: {failure}")
    yield found


def _reopen(run: Run, maximize: Maximize) -> Optima:
    """If a term has collapsed, explores again with the stated values unstated."""
    if not (run.search.explore and (best := run.best)):
        return
    lost = [edge.term for edge in run.edges(best) if edge.collapse]
    model = _all_unstated(run.gaussian, [term.period for term in lost])
    if lost and ParameterTable(model).unstated_names & set(model.kernel.names) - run.explored:
        margin = NEW_OPTIMUM
        if any(term.period is not None for term in lost):
            margin += _NOISE_PEAK + math.log(run.problem.count)
        again = _explored(run, model, maximize)
        if again and again.log_posterior > best.log_posterior + margin:
            yield again


def _climb_if_bounded(run: Run) -> Optima:
    """If the points all lie on the mean, the likelihood grows for ever as the variances shrink."""
    if run.scales.y.any():
        yield run.climb(run.start)
    elif point := run.surface.begin(run.start):
        yield Optimum.at(point, "not searched")


def _refine_laplace(run: Run, maximize: Maximize) -> Optima:
    """EP's optimum is near Laplace's, at many times the cost. So Laplace's method searches."""
    problem, search, model = run.problem, run.search, with_inference(run.model, "laplace")
    start = run.start.tolist()
    simpler = Problem(model, run.scales, problem.evaluate, problem.count, problem.stand_in, start)
    found = maximize(simpler, replace(search, tolerance=_LAPLACE_TOLERANCE, callback=None))
    run.search = replace(search, tolerance=max(search.tolerance, _EP_TOLERANCE))
    yield run.climb(values_of(found.model))


def _explored(
    run: Run, model: Specification, maximize: Maximize, start: Array | None = None
) -> Optimum | None:
    """The best optimum found by moving what is unstated in `model`, a Gaussian one."""
    run.explored |= ParameterTable(model).unstated_names
    start = np.array(starting_values(model, run.scales)) if start is None else start
    if run.indirect:
        _ = run.at_start  # wanted later, and meanwhile it is what progress shows
    if not (stand_in := run.problem.stand_in):
        return (explore_several_series if run.layout else explore_one_series)(run, model, start)
    search = run.search.renamed({name: name for name in model.parameters})
    with contextlib.suppress(NumericalError):
        found = maximize(Problem(model, stand_in.scales, start=start.tolist()), search)
        return run.climb(values_of(stand_in.restored(found.model)))
    return None


def _all_unstated(model: Specification, lost: list[int | None] | None = None) -> Specification:
    """Stated periods stay, but for those at the places `lost`."""
    places = {term.period for term in terms_of(model.kernel)} - set(lost or ())
    kept = {model.kernel.names[at] for at in places if at is not None}
    return reopened(model, model.parameters.keys() - kept)
