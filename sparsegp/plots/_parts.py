"""A fit's kernel, regrouped into a slow trend, short-term wander, and cycles that average zero.

A periodic kernel has a constant harmonic, which drifts with the cycle and can carry the whole
trend. So the same kernel is written again with that harmonic as a summand of its own.
"""

import functools
import math
import operator
from typing import NamedTuple

from .._parallel.caught import catching
from ..auto import component_names
from ..kernels import Constant, Cosine, Kernel, Matern32, Periodic, QuasiPeriodic, Shared
from ..posterior import Posterior
from ..results import FitResult

_SHORT_TERM = 1 / 50  # of the data's span: a term that forgets sooner would hide the trend


class Parts(NamedTuple):
    """The lists are components of `posterior`, which is on the scale of the Gaussian process."""

    posterior: Posterior
    trend: list[int]
    short_term: list[int]
    cycles: dict[str, tuple[float, list[int]]]  # by name, each with its period


def parts_of(result: FitResult, time_unit: str | None) -> Parts:
    model, (first, last) = result.model, result.data.extent
    with catching():  # the fit has given any warnings
        pieces = (_like(own, part) for own in model.kernel.summands for part in _bare(own).summands)
        model = model.replace(kernel=functools.reduce(operator.add, pieces))
    summands: list[Kernel] = []

    def placed(kernel: Kernel) -> list[int]:
        summands.extend(kernel.summands)
        return list(range(len(summands) - len(kernel.summands), len(summands)))

    steady, cycles = list[Kernel](), dict[str, tuple[float, list[int]]]()
    for name, indices in component_names(model, time_unit).items():
        for summand in (model.kernel.summands[index] for index in indices):
            if name == "Trend":
                steady.append(summand)
                continue
            period = next(leaf.period for leaf in summand.leaves if isinstance(leaf, Periodic))
            constant, turning = _split(_bare(summand))
            steady += [_like(summand, own) for own in constant]
            cycles.setdefault(name, (period, []))[1].extend(placed(_like(summand, turning)))
    trend, short_term = list[int](), list[int]()
    for kernel in steady:
        memory = min(getattr(leaf, "lengthscale", math.inf) for leaf in kernel.leaves)
        (short_term if memory < _SHORT_TERM * (last - first) else trend).extend(placed(kernel))
    with catching():
        same = model.replace(kernel=functools.reduce(operator.add, summands))
        return Parts(Posterior(same, result.data).latent, trend, short_term, cycles)


def _bare(summand: Kernel) -> Kernel:
    return summand.kernel if isinstance(summand, Shared) else summand


def _like(summand: Kernel, part: Kernel) -> Kernel:
    """A part of a summand, as the series see that summand."""
    if not isinstance(summand, Shared):
        return part
    return Shared(part, summand.weights, summand.slopes or None)


def _split(summand: Kernel) -> tuple[list[Kernel], Kernel]:
    """The constant harmonic and the others. A summand of another shape is left whole."""
    factors = list(getattr(summand, "parts", [summand]))
    cycles = [factor for factor in factors if isinstance(factor, Periodic)]
    if len(cycles) != 1:
        return [], summand
    [cycle] = cycles
    factors.remove(cycle)
    if isinstance(cycle, QuasiPeriodic):
        factors.append(Matern32(1.0, cycle.decay))
    constant, *weights = (cycle.variance * own for own in cycle.coefficients[len(cycle.values) :])
    waves = [Cosine(own, cycle.period / j) for j, own in enumerate(weights, 1) if own > 0]
    if not waves:
        return [], summand
    level, turning = (
        functools.reduce(operator.mul, factors, own)
        for own in (Constant(constant), functools.reduce(operator.add, waves))
    )
    return [level], turning
