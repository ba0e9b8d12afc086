"""The mode of the posterior under a log-concave likelihood, by Newton's method.

The prior enters as the pull a = K⁻¹f, which each solve gives and which is linear along a step. So
the slope of the log posterior along that step needs no further solve.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from .responses import LEAST_WEIGHT, Responses, inner
from .sites import Condition, Sites

MOST_ITERATIONS = 200

# The relative change of the weights over a step measures how far it left its quadratic model, and
# about its square is left of the way to the mode. These bound the largest change.
_SETTLED, _SETTLED_IN_SUM, _TRUSTED, _MOST_GROWTH = 1e-4, 1e-2, 0.9, 30.0
_SHORT = 0.15  # the root mean square change of a step that is taken on trust
_LEVEL = 0.25  # a long step may end on this share of the slope that it began with
_LENIENT = 20  # iterations, after which every long step is searched, and so is sure to gain
_LONGEST = 16.0  # in steps; from above, Newton's method descends exp(f) by only 1 at a time


class Mode(NamedTuple):
    f: Array
    sites: Sites  # the likelihood's quadratic model at f
    iterations: int
    converged: bool


def sites_at(responses: Responses, f: Array, out: Sites | None = None) -> Sites:
    out = out or Sites.blank(len(f))
    responses.linearise(f, out)
    return out


def find_mode(
    responses: Responses,
    condition: Condition,
    start: Array,
    vet: Callable[[Sites], None],
    pointwise: bool,
) -> Mode:
    """`vet` sees the sites after each long step, and may refuse to go on.

    Unless the answers are wanted `pointwise`, it is their mean error that must be small.
    """
    f, sites = start, sites_at(responses, start)
    # The sites whose solve gave f, and so its pull. The start has none.
    source: Sites | None = None
    spare = None  # fresh memory would cost as much as the arithmetic
    for iteration in range(1, MOST_ITERATIONS + 1):
        target = condition(sites).mean()
        reached = spare or Sites.blank(len(f))
        changes = responses.linearise(target, reached, sites)
        change, typical = changes.largest, changes.squares / len(f)
        if change <= _TRUSTED and responses.has_peaked_weight:
            change = max(change, _across_peak(f, target))
        if change <= _SETTLED or (
            not pointwise and change <= _SETTLED_IN_SUM and typical <= _SETTLED**2
        ):
            return Mode(target, reached, iteration, True)
        lenient = iteration <= _LENIENT
        # A search that has grown long checks every other step, so that it cannot swing for ever.
        whole = change <= _TRUSTED and (lenient or iteration % 2 == 1)
        whole = whole or (source is None and changes.most <= _MOST_GROWTH)
        # The slopes are sums, which would not show a few long steps among many short ones.
        whole = whole or (lenient and change <= _MOST_GROWTH and typical <= _SHORT**2)
        if source and lenient and not whole:
            slopes = responses.in_chunks(
                _end_slopes, f, target, *source[:2], *sites[:2], *reached[:2]
            )
            rise, fall = np.sum(slopes, axis=0)
            whole = abs(fall) <= _LEVEL * rise
        if whole:
            f, spare, source, sites = target, source, sites, reached
        else:
            if source:
                f, source = _searched(responses, f, _pull(source, f), target, _pull(sites, target))
            elif iteration < _LENIENT:
                f = _approach(responses, f, sites.weight, target)
            else:  # the prior's mean has a known pull, of 0
                f = np.zeros(len(f))
                source = Sites.of(np.zeros(len(f)), np.ones(len(f)))
            spare, sites = sites, sites_at(responses, f, reached)
        if not change <= _TRUSTED:
            vet(sites)
    return Mode(f, sites, MOST_ITERATIONS, False)


def _across_peak(f: Array, target: Array) -> float:
    """The mean change of a logistic weight over the longest step, were that centred on its peak.

    Such a step has equal weights at its two ends, however long it is.
    """
    return float(np.abs(target - f).max()) ** 2 / 24


def _pull(source: Sequence[Array], f: Array) -> Array:
    value, weight, *_ = source
    return weight * (value - f)


def _end_slopes(_: Responses, f: Array, target: Array, *arrays: Array) -> tuple[float, float]:
    """Of the log posterior along the step from f to the target, at each of the two."""
    source, sites, reached = arrays[:2], arrays[2:4], arrays[4:]
    step = target - f
    rise = inner(step, _pull(sites, f) - _pull(source, f))
    return rise, inner(step, _pull(reached, target) - _pull(sites, target))


def _approach(responses: Responses, f: Array, weight: Array, target: Array) -> Array:
    """Towards the target, each point as far as its weight grows within bounds."""
    step = target - f
    rows = np.flatnonzero(~(responses.working(target)[1] <= _MOST_GROWTH * weight))
    while rows.size:
        step[rows] /= 2
        grown = responses[rows].working(f[rows] + step[rows])[1] / weight[rows]
        rows = rows[~(grown <= _MOST_GROWTH) & np.isfinite(step[rows]) & (step[rows] != 0)]
    return f + step


def _searched(
    responses: Responses, f: Array, pull: Array, target: Array, target_pull: Array
) -> tuple[Array, Sites]:
    """A point just short of the top, found by the sign of the slope; and a source of its pull."""
    step, by_step = target - f, target_pull - pull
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
    f = f + low * step
    weak = np.full(len(f), LEAST_WEIGHT)  # so that f takes no digits from the pull
    return f, Sites.of(f + (pull + low * by_step) / weak, weak)
