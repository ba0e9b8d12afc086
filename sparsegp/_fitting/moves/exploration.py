"""The search among the optima of one series: climb from each proposal, and go on from the best."""

import math

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..layout import ParameterArrays
from ..optimize.damped_bfgs import POLISHED, POLISHING_STEPS, DampedBFGS, guessed_hessian
from ..optimize.lbfgs import Optimum, climb
from ..optimize.surface import Surface
from ..run import Run
from ..scales import Scales
from ..terms import terms_of
from .neighbourhood import Neighbourhood
from .proposals import Proposals

ROUGH = 0.02  # in log p: near enough to an optimum to rank it
OTHER_OPTIMUM = 0.25  # a gain in log p that is more than two rough climbs differ by
NEW_OPTIMUM = 1.0  # a gain in log p that makes the remaining proposals stale
_ROUGH_STEPS, _MOST_ROUNDS = 60, 12  # limits on the cost, which a search seldom reaches


def explore_one_series(run: Run, model: Specification, start: Array) -> Optimum | None:
    """Searches the sample, and then climbs on all the data with the curvature found there."""
    steps, count = run.search.max_iterations, run.problem.count
    best = explore(model, start, run.sample, run.scales, steps)
    if best is None or not best.move_to(run.surface, count / run.scales.count):
        return None
    best.climb(POLISHED, min(steps - best.iterations, POLISHING_STEPS))
    ended = best.expected_gain < POLISHED or best.iterations >= steps
    return climb(run.surface, best.point, count, steps, best.iterations if ended else None)


def explore(
    model: Specification, start: Array, surface: Surface, scales: Scales, iterations: int
) -> DampedBFGS | None:
    """The climb that got highest; None if no start can be evaluated.

    Only parameters that are unstated in `model` are moved between climbs.
    """
    table, terms = ParameterArrays(model), terms_of(model.kernel)

    def higher(values: Array, best: DampedBFGS | None) -> DampedBFGS | None:
        if not (point := surface.begin(values)):
            return best
        rival = best.point.log_posterior if best else -math.inf
        new = DampedBFGS(surface, point, guessed_hessian(surface, point, scales, terms))
        new.climb(ROUGH, min(iterations, _ROUGH_STEPS), rival)
        return new if new.point.log_posterior > rival else best

    best = higher(start, None)
    likely = np.where(table.unstated[table.free], surface.penalty.at_modes(start), start)
    if (likely != start).any():
        best = higher(likely, best)
    if best is None or not scales.has_spectrum:
        return best
    for seed in range(_MOST_ROUNDS):
        origin = best.point
        for values in Proposals(Neighbourhood(model, origin, surface, scales), start, seed):
            best = higher(values, best) or best
            if best.point.log_posterior > origin.log_posterior + NEW_OPTIMUM:
                break
        if best.point.log_posterior < origin.log_posterior + OTHER_OPTIMUM:
            break
    return best
