"""The mode of the posterior under a log-concave likelihood, by Newton's method.

The prior enters as the pull a = K⁻¹f, which each solve gives and which is linear along a step. So
the slope of the log posterior along that step needs no further solve.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from .responses import Responses, inner
from .sites import Condition, Sites

MOST_ITERATIONS = 200

# Bounds on the largest relative change of a weight over a step, which measures how far the step
# left its quadratic model. After the first, about its square is left of the way to the mode.
_SETTLED, _TRUSTED, _MOST_GROWTH = 1e-4, 0.3, 30.0
_LEVEL = 0.25  # a full step may end on this share of the slope that it began with
_LENIENT = 20  # iterations, after which every long step is searched, and so is sure to gain
_LONGEST = 16.0  # in steps; from above, Newton's method descends exp(f) by only 1 at a time


class Mode(NamedTuple):
    f: Array
    sites: Sites  # the likelihood's quadratic model at f
    iterations: int
    converged: bool


def sites_at(responses: Responses, f: Array) -> Sites:
    def of(some: Responses, f: Array) -> tuple[Array, Array]:
        slope, weight = some.working(f)
        return f + slope / weight, weight

    return Sites(*responses.mapped(of, f))


def find_mode(
    responses: Responses, condition: Condition, start: Array, vet: Callable[[Sites], None]
) -> Mode:
    """`vet` sees the sites after each long step, and may refuse to go on."""
    f, pull, sites, anchored = start, np.zeros(len(start)), sites_at(responses, start), False
    for iteration in range(1, MOST_ITERATIONS + 1):
        target = condition(sites).mean()
        (value, weight, new_pull), sums = _stepped(responses, sites, f, pull, target)
        change, rise, fall = sums[:, 0].max(), sums[:, 1].sum(), sums[:, 2].sum()
        if change <= _SETTLED:
            return Mode(target, Sites(value, weight), iteration, True)
        level = iteration <= _LENIENT and abs(fall) <= _LEVEL * rise
        if change <= _TRUSTED or (level if anchored else change <= _MOST_GROWTH):
            f, pull, sites, anchored = target, new_pull, Sites(value, weight), True
        elif anchored:
            step, by_step = target - f, new_pull - pull
            length = _search(responses, f, pull, step, by_step)
            f, pull = f + length * step, pull + length * by_step
            sites = sites_at(responses, f)
        else:
            # The start has no known pull, and so no slope to search by. The prior's mean has one.
            anchored = iteration >= _LENIENT
            f = np.zeros(len(f)) if anchored else _approach(responses, f, sites.weight, target)
            sites = sites_at(responses, f)
        if not change <= _TRUSTED:
            vet(sites)
    return Mode(f, sites, MOST_ITERATIONS, False)


def _approach(responses: Responses, f: Array, weight: Array, target: Array) -> Array:
    """Towards the target, each point as far as its weight grows within bounds."""
    step, rows = target - f, np.arange(len(f))
    while rows.size:
        grown = responses[rows].working(f[rows] + step[rows])[1] / weight[rows]
        rows = rows[~(grown <= _MOST_GROWTH) & np.isfinite(step[rows]) & (step[rows] != 0)]
        step[rows] /= 2
    return f + step


def _stepped(
    responses: Responses, sites: Sites, f: Array, pull: Array, target: Array
) -> tuple[list[Array], Array]:
    """The sites and the pull at the end of a step, in one pass over the arrays.

    With them, for each run of points: the weights' change, and the step's slopes at its two ends.
    """

    def of(some: Responses, *arrays: Array) -> tuple[float, float, float]:
        value, weight, f, pull, target, new_value, new_weight, new_pull = arrays
        slope, new_weight[:] = some.working(target)
        np.add(target, slope / new_weight, out=new_value)
        np.multiply(weight, value - target, out=new_pull)
        change, step = relative_change(weight, new_weight), target - f
        rise = inner(step, new_pull - pull + weight * step)
        return change, rise, inner(step, slope - new_pull)

    found = [np.empty(len(f)) for _ in range(3)]
    return found, np.array(responses.in_chunks(of, *sites, f, pull, target, *found))


def relative_change(old: Array, new: Array) -> float:
    ratio = new / old
    return float(np.maximum(ratio.max() - 1, 1 - ratio.min()))


def _search(responses: Responses, f: Array, pull: Array, step: Array, by_step: Array) -> float:
    """A length just short of the top of a concave function, found by the sign of its slope."""
    linear, quadratic = inner(step, pull), inner(step, by_step)

    def rises(length: float) -> bool:
        slope = responses.total(lambda some, f, s: s * some.working(f + length * s)[0], f, step)
        return slope > linear + length * quadratic

    low, high, length, shrink = 0.0, math.inf, 1.0, 0.5
    while high > 1.1 * low and 1e-200 < length <= _LONGEST:
        low, high = (length, high) if rises(length) else (low, length)
        if math.isinf(high):
            length *= 2
        elif low:
            length = math.sqrt(low) * math.sqrt(high)
        else:
            length, shrink = high * shrink, shrink * shrink
    return low
