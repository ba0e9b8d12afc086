"""The search among optima: scout from each proposal, and begin again from any that is better."""

import math

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..optimize.damped_bfgs import Scout
from ..optimize.surface import Surface
from ..scales import Scales
from ..terms import terms_of
from .proposals import Proposals

_ROUGH = 0.02  # in log p: how near its top a scout stops
_SCOUT_STEPS = 60
# Gains in log p: from the first, proposals are made anew; from the second, at once.
_OTHER_OPTIMUM, _NEW_OPTIMUM = 0.25, 1.0
_MOST_ROUNDS = 12


def explore(
    model: Specification, starts: list[Array], surface: Surface, scales: Scales, iterations: int
) -> Scout | None:
    """The scout that got highest; None if the likelihood cannot be had at any start.

    Only parameters that are unstated in `model` are moved between climbs.
    """
    terms, steps = terms_of(model.kernel), min(iterations, _SCOUT_STEPS)

    def higher(values: Array, best: Scout | None) -> Scout | None:
        point, rival = surface.begin(values), best.point.height if best else -math.inf
        scout = point and Scout(surface, point, scales, terms).climb(_ROUGH, steps, rival)
        return scout if scout and scout.point.height > rival else best

    best = None
    for start in starts:
        best = higher(start, best)
    if best is None or not scales.has_spectrum:
        return best
    for seed in range(_MOST_ROUNDS):
        origin = best.point
        for values in Proposals(model, starts[0], origin, surface, scales, seed):
            best = higher(values, best) or best
            if best.point.height > origin.height + _NEW_OPTIMUM:
                break
        if best.point.height < origin.height + _OTHER_OPTIMUM:
            break
    return best
