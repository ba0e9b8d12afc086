"""The default model's terms and priors, in proportion to a few sizes of the series."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from ..kernels import Constant, Kernel, Linear, Matern12, Matern32, Periodic, fixed
from ..priors import LogNormal
from .cycles import Cycle, Sampling, is_among
from .harmonics import harmonic_columns
from .learnt_priors import LEARNT

LEAST_NOISE = 1e-8  # of the values' variance; a formula's exact values would go on to rounding


@dataclass(frozen=True)
class Sizes:
    """From least squares on a line and the cycles. All but `count` and `middle` are variances."""

    count: int
    middle: float  # of the times
    total: float  # about the model's mean
    rise: float  # of the line over the span, squared
    cycles: tuple[float, ...]
    rest: float
    jump: float  # half that of the rest's change between neighbours


def measure(t: Array, y: Array, sampling: Sampling, cycles: Sequence[Cycle]) -> Sizes:
    """Of ascending times, and values from which the model's mean has been taken."""
    fit = CycleFit(t, y, sampling, cycles)
    residual = fit.residual if len(t) > fit.rank else y
    inflation, least = len(t) / max(len(t) - fit.rank, 1), LEAST_NOISE * float(y.var())
    gaps = np.diff(t)
    jumps = np.diff(residual)[gaps <= max(1.5 * sampling.step, np.median(gaps))]
    return Sizes(
        len(t),
        fit.middle,
        float(np.mean(y**2)),
        fit.rise**2,
        tuple(float(fit.part(index).var()) for index in range(len(cycles))),
        inflation * float(np.mean(residual**2)) + least,
        inflation * float(np.mean(jumps**2)) / 2 + least,
    )


class CycleFit:
    """Least squares on a line and the harmonics of cycles. A shared harmonic is the first one's."""

    def __init__(self, t: Array, y: Array, sampling: Sampling, cycles: Sequence[Cycle]) -> None:
        self.middle = float(t[0] + (t[-1] - t[0]) / 2)
        columns, labels = [np.ones(len(t)), (t - self.middle) / sampling.span], [(-1, 0)] * 2
        for index, cycle in enumerate(cycles):
            for j in range(1, cycle.harmonics + 1):
                if not is_among(cycle.period / j, cycles[:index]):
                    columns += harmonic_columns(t, sampling.step, cycle.period, j)
                    labels += [(index, j)] * (len(columns) - len(labels))
        self._design, self._labels = np.column_stack(columns), np.transpose(labels)
        self._weights, _, self.rank, _ = np.linalg.lstsq(self._design, y, rcond=1e-3)
        self.rise, self.residual = float(self._weights[1]), y - self._design @ self._weights

    def part(self, index: int, above: int = 0) -> Array:
        """The sum of one cycle's harmonics, or of those above an order."""
        owners, harmonics = self._labels
        return self._design @ (self._weights * ((owners == index) & (harmonics > above)))


class Draft(NamedTuple):
    """A kernel at its priors' medians. `priors` also has that of the noise variance."""

    kernel: Kernel
    priors: dict[str, LogNormal]


def learnt_inputs(
    sizes: Sizes, sampling: Sampling, season: Cycle | None, log: bool
) -> tuple[Array, dict[str, float]]:
    """The features that the columns of `LEARNT` weigh, and the unit of each of its rows.

    The features are clipped to the range that the weights were learnt on.
    """
    swing = sizes.cycles[0] if season else 0.0
    features = [
        1.0,
        np.clip(math.log(sizes.rest / sizes.jump), -0.5, 3.5),
        math.log(np.clip(sizes.count, 10, 300) / 60),
        min(math.log1p(sizes.rise / sizes.rest), 6),
        min(math.log1p(swing / sizes.jump), 4),
        log,
        math.log(season.period / sampling.step / 4) if season else 0,
        season is None,
    ]
    units = {
        "slope": (sizes.rise + sizes.rest) / sampling.span**2,
        "trend": sizes.rest,
        "trend_length": sampling.span,
        "wander": sizes.rest,
        "wander_length": sampling.span,
        "noise": sizes.jump,
    }
    if season:
        units |= {"season": swing + 0.01 * sizes.jump, "shape": 1.0, "memory": season.period}
    return np.array(features, float), units


def learnt_draft(sizes: Sizes, sampling: Sampling, season: Cycle | None, log: bool) -> Draft:
    """For short, evenly spaced series, whose forecasts lean on the priors."""
    features, units = learnt_inputs(sizes, sampling, season, log)
    prior = {
        name: LogNormal(unit * math.exp(features @ LEARNT[name][1:]), LEARNT[name][0])
        for name, unit in units.items()
    }
    level = sizes.total + min(100 * sizes.total, 1000 * sizes.rest)  # as good as unknown
    terms = [
        _term(Constant, fixed(float(f"{level:.2g}"))),
        _term(Linear, prior["slope"], origin=sizes.middle),
        _term(Matern32, prior["trend"], prior["trend_length"]),
    ]
    if season:
        terms.append(_cycle(season, prior["season"], prior["shape"], prior["memory"]))
    return _sum([*terms, _term(Matern12, prior["wander"], prior["wander_length"])], prior["noise"])


def broad_draft(
    sizes: Sizes, sampling: Sampling, cycles: Sequence[Cycle], orders: Sequence[int], errors: float
) -> Draft:
    """For every other series: the priors only keep the terms to their jobs.

    Each cycle is cut to its entry in `orders`, and `errors` is a typical yerr².
    """
    step, span, rest = sampling.step, sampling.span, sizes.rest
    slow = max(sizes.total - sum(sizes.cycles) - sizes.rise / 12, rest)
    slope = (sizes.rise + rest / sizes.count) / 4 / span**2
    terms = [
        _term(Linear, LogNormal(slope, 1.5), origin=sizes.middle),
        _term(Matern32, LogNormal(slow, 2), LogNormal(span, 1.5)),
    ]
    for cycle, order, variance in zip(cycles, orders, sizes.cycles, strict=True):
        width = min(1.0, round(2.5 / cycle.harmonics, 3))  # the highest harmonic keeps some weight
        # One harmonic cannot show a shape, and a cut cycle cannot speak for what it lacks.
        cut = order < cycle.harmonics
        shape = fixed(width) if cut or order == 1 else LogNormal(width, 0.5)
        memory = fixed(1000 * cycle.period) if cut else LogNormal(100 * cycle.period, 2)
        size = LogNormal(variance + rest / sizes.count, 1.5)
        terms.append(_cycle(replace(cycle, harmonics=order), size, shape, memory))
    steps = max(span / step, 8)
    terms += [
        _term(Matern12, LogNormal(0.3 * rest, 2.5), LogNormal(step * steps**0.6, 1.5)),
        _term(Matern32, LogNormal(0.2 * rest, 2.5), LogNormal(step * steps**0.3, 1.5)),
    ]
    return _sum(terms, LogNormal(max(sizes.jump - errors, 0.1 * sizes.jump) / 2, 2))


_Term = tuple[Kernel, list[Any]]  # with what was given for each of its parameters


def _term(kind: type[Kernel], *parameters: Any, **settings: Any) -> _Term:
    starts = [given.median if isinstance(given, LogNormal) else given for given in parameters]
    return kind(*starts, **settings), list(parameters)


def _cycle(cycle: Cycle, variance: LogNormal, shape: Any, memory: Any) -> _Term:
    """Matérn 1/2 lets the cycle's shape change without adding states."""
    period = fixed(cycle.period) if cycle.known else cycle.period
    periodic, own = _term(Periodic, variance, shape, period, order=cycle.harmonics)
    envelope, further = _term(Matern12, fixed(1.0), memory)
    return periodic * envelope, own + further


def _sum(terms: Sequence[_Term], noise: LogNormal) -> Draft:
    kernel = functools.reduce(operator.add, (kernel for kernel, _ in terms))
    given = zip(kernel.names, (each for _, own in terms for each in own), strict=True)
    priors = {name: prior for name, prior in given if isinstance(prior, LogNormal)}
    return Draft(kernel, priors | {"noise_variance": noise})
