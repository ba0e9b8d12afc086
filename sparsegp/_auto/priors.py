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
from .cycles import Cycle, Sampling, cycle_columns
from .learnt_priors import LEARNT

LEAST_NOISE = 1e-8  # of the values' variance; a formula's exact values would go on to rounding
# A Matérn 1/2 as long as both of these is a random walk, and has no origin.
# A shorter one would draw the forecast of a series that has fallen far back up to its mean.
_WALK_SPANS, _WALK_STEPS = 20, 5000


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
    """Least squares on a line and the harmonics of cycles."""

    def __init__(self, t: Array, y: Array, sampling: Sampling, cycles: Sequence[Cycle]) -> None:
        self.middle = float(t[0] + (t[-1] - t[0]) / 2)
        harmonics, labels = cycle_columns(t, sampling, cycles)
        line = np.ones(len(t)), (t - self.middle) / sampling.span
        self._design = np.column_stack([*line, harmonics])
        self._labels = np.transpose([(-1, 0), (-1, 0), *labels])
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
    prior = _learnt_priors(sizes, sampling, season, log)
    terms = [
        _unknown_level(sizes),
        term(Linear, prior["slope"], origin=sizes.middle),
        term(Matern32, prior["trend"], prior["trend_length"]),
    ]
    if season:
        terms.append(_cycle(season, prior["season"], prior["shape"], prior["memory"]))
    terms.append(term(Matern12, prior["wander"], prior["wander_length"]))
    return summed(terms, prior["noise"])


def broad_draft(
    sizes: Sizes,
    sampling: Sampling,
    cycles: Sequence[Cycle],
    orders: Sequence[int],
    errors: float,
    trend: bool = True,
) -> Draft:
    """For every other series: the priors only keep the terms to their jobs.

    Each cycle is cut to its entry in `orders`, and `errors` is a typical yerr². Without `trend`,
    the mean has one.
    """
    step, span, rest = sampling.step, sampling.span, sizes.rest
    slow = max(sizes.total - sum(sizes.cycles) - sizes.rise / 12, rest)
    slope = (sizes.rise + rest / sizes.count) / 4 / span**2
    terms = [
        term(Linear, LogNormal(slope, 1.5), origin=sizes.middle),
        term(Matern32, LogNormal(slow, 2), LogNormal(span, 1.5)),
    ]
    steps = max(span / step, 8)
    terms = [
        *(terms if trend else []),
        *cycle_terms(sizes, cycles, orders),
        term(Matern12, LogNormal(0.3 * rest, 2.5), LogNormal(step * steps**0.6, 1.5)),
        term(Matern32, LogNormal(0.2 * rest, 2.5), LogNormal(step * steps**0.3, 1.5)),
    ]
    return summed(terms, _broad_noise(sizes, errors))


def level_draft(
    sizes: Sizes,
    sampling: Sampling,
    cycles: Sequence[Cycle],
    orders: Sequence[int],
    errors: float,
    simple: bool,
) -> Draft:
    """A level that wanders and has no trend, so that its forecast stays among the values.

    A `simple` one has at most a season with the learnt priors, and no passing changes.
    """
    steps, span = sampling.span / sampling.step, sampling.span
    # Over the span, a random walk with this variance has moved by about the values' spread.
    spans = max(_WALK_SPANS, _WALK_STEPS / max(steps, 1))
    walk = spans * (max(sizes.rest - sizes.jump, 0.1 * sizes.rest) + sizes.rise / 12)
    terms = [_unknown_level(sizes), term(Matern12, LogNormal(walk, 2), fixed(spans * span))]
    if simple and cycles:
        prior = _learnt_priors(sizes, sampling, cycles[0], False)
        terms.append(_cycle(cycles[0], prior["season"], prior["shape"], prior["memory"]))
    elif not simple:
        length = LogNormal(sampling.step * steps**0.3, 0.7)
        terms += cycle_terms(sizes, cycles, orders)
        terms.append(term(Matern12, LogNormal(0.3 * min(sizes.rest, 3 * sizes.jump), 2), length))
    noise = _broad_noise(sizes, errors)
    return summed(terms, LogNormal(2 * noise.median, 1.5))


def cycle_width(cycle: Cycle) -> float:
    """A periodic kernel's lengthscale, at which the highest harmonic keeps some weight."""
    return min(1.0, round(2.5 / cycle.harmonics, 3))


def cycle_terms(sizes: Sizes, cycles: Sequence[Cycle], orders: Sequence[int]) -> list["Term"]:
    """With broad priors."""
    terms = []
    for cycle, order, variance in zip(cycles, orders, sizes.cycles, strict=True):
        width = cycle_width(cycle)
        # One harmonic cannot show a shape, and a cut cycle cannot speak for what it lacks.
        cut = order < cycle.harmonics
        shape = fixed(width) if cut or order == 1 else LogNormal(width, 0.5)
        memory = fixed(1000 * cycle.period) if cut else LogNormal(100 * cycle.period, 2)
        size = LogNormal(variance + sizes.rest / sizes.count, 1.5)
        terms.append(_cycle(replace(cycle, harmonics=order), size, shape, memory))
    return terms


def bounds_of(name: str, median: float, step: float) -> tuple[float, float | None]:
    """Of a kernel's parameter whose prior has that median."""
    if name.endswith(".variance"):
        return 1e-10 * median, None
    if name.startswith("periodic"):  # beyond, its lengthscale only trades against its variance
        return median / 5, median * 10
    return min(step, median), None  # or the term would pass for noise


def _learnt_priors(
    sizes: Sizes, sampling: Sampling, season: Cycle | None, log: bool
) -> dict[str, LogNormal]:
    features, units = learnt_inputs(sizes, sampling, season, log)
    return {
        name: LogNormal(float(unit) * math.exp(features @ LEARNT[name][1:]), LEARNT[name][0])
        for name, unit in units.items()
    }


def unknown_level(sizes: Sizes) -> float:
    """A variance so large that the level is as good as unknown."""
    return float(f"{sizes.total + min(100 * sizes.total, 1000 * sizes.rest):.2g}")


def _unknown_level(sizes: Sizes) -> "Term":
    return term(Constant, fixed(unknown_level(sizes)))


def _broad_noise(sizes: Sizes, errors: float) -> LogNormal:
    return LogNormal(max(sizes.jump - errors, 0.1 * sizes.jump) / 2, 2)


Term = tuple[Kernel, list[Any]]  # with what was given for each of its parameters


def term(kind: type[Kernel], *parameters: Any, **settings: Any) -> Term:
    starts = [given.median if isinstance(given, LogNormal) else given for given in parameters]
    return kind(*starts, **settings), list(parameters)


def _cycle(cycle: Cycle, variance: LogNormal, shape: Any, memory: Any) -> Term:
    """Matérn 1/2 lets the cycle's shape change without adding states."""
    period = fixed(cycle.period) if cycle.known else cycle.period
    periodic, own = term(Periodic, variance, shape, period, order=cycle.harmonics)
    envelope, further = term(Matern12, fixed(1.0), memory)
    return periodic * envelope, own + further


def summed(terms: Sequence[Term], noise: LogNormal | None = None) -> Draft:
    kernel = functools.reduce(operator.add, (kernel for kernel, _ in terms))
    given = zip(kernel.names, (each for _, own in terms for each in own), strict=True)
    priors = {name: prior for name, prior in given if isinstance(prior, LogNormal)}
    return Draft(kernel, priors | ({"noise_variance": noise} if noise else {}))
