"""Proposals for the parameters that are no variance, time or quality."""

import math
from collections.abc import Iterator

import numpy as np

from ..._data.arrays import Array
from ...kernels._carma import _with_variance
from ...kernels._polynomials import expand, stable_factors
from ..terms import Term
from .neighbourhood import Neighbourhood


def other_poles(now: Neighbourhood, term: Term, seed: int) -> Iterator[Array]:
    """CARMA has an optimum for each way to place its poles, so draw many."""
    order, scales = term.order, now.scales
    if not now.unstated[term.own][:order].all():
        return
    rng, own = np.random.default_rng(seed), now.values[term.own]
    left = now.residuals()
    periods = [peak.period for peak in (*scales.peaks[:4], *(left.peaks(3) if left else ()))]

    def rate() -> float:
        return math.tau * (scales.spacing / scales.span) ** rng.random() / scales.spacing

    def factor(degree: int) -> tuple[float, ...]:
        if degree == 1:
            return (rate(),)
        if periods and rng.random() < 0.5:
            peak = math.tau / rng.choice(periods)
            return peak * peak, peak / 30 ** rng.random()
        return (peak := rate()) * peak, peak / 0.1 / 50 ** rng.random()

    for whole in (False, True):
        candidates = []
        for _ in range(10 * order):
            factors = list(stable_factors(tuple(own[:order].tolist())))
            for at in range(len(factors)) if whole else [int(rng.integers(len(factors)))]:
                factors[at] = factor(len(factors[at]))
            ar, ma = expand(factors), own[order:].tolist()
            if whole and len(ma) > 1:
                ma = [*expand([(rate(),) for _ in ma[1:]]), 1.0]
            values = now.values.copy()
            values[term.own] = [*ar, *_with_variance(ar, ma, now.shapes[term].variance)]
            candidates.append(np.where(now.unstated, values, now.values))
        yield from now.best_of(candidates, order - 1 or 1)


def other_units(now: Neighbourhood, term: Term, start: Array) -> Iterator[Array]:
    """A parameter whose name says nothing may be a time, a rate or a size."""
    scales = now.scales
    for index in term.unnamed:
        if now.unstated[index]:
            times = [scales.correlation_time, *(peak.period for peak in scales.peaks[:2])]
            rates = [turn / time for time in times for turn in (1, math.tau)]
            candidates = []
            for value in (*times, *rates, scales.variance, math.sqrt(scales.variance), 1.0):
                for values in (now.values.copy(), start.copy()):
                    values[index] = value
                    candidates.append(values)
            yield from now.best_of(candidates, 2)
