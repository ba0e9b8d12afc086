"""The elementary Gauss–Markov processes that every kernel is a sum of products of.

A process is observed through its first state. It names its numbers by their index in a vector of
coefficients, so one description serves every value of the parameters. `transition` is the NumPy
twin of what the compiled code forms from `node`, and serves draws and predictions.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sparsegp_backends.chain import Kind, Node

from .._data.arrays import Array
from . import generators

Coefficients = Sequence[float]

_UNDERFLOW = 700.0  # exp(−x) is zero to all purposes from here on


class Process:
    """Stationary with covariance I, unless it is a `Walk`."""

    size: int
    noiseless: ClassVar[bool] = False

    @property
    def smoothness(self) -> float:
        """How many derivatives the first state has."""
        return self.size - 1

    def node(self) -> Node:
        raise NotImplementedError

    def generator(self, coefficients: Coefficients) -> Array:
        """F, where A(Δt) = exp(F Δt)."""
        raise NotImplementedError

    def pull_back_generator(self, coefficients: Coefficients, bar: Array, out: Array) -> None:
        """Adds the derivatives by the coefficients to `out`, from `bar`, those by F."""

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        """A, (len(dt), size, size)."""
        raise NotImplementedError

    def covariance(self, t: Array) -> Array:
        """The prior covariance of the states, to be broadcast over `t`."""
        return np.eye(self.size)[None]


@dataclass(frozen=True)
class _Scaled(Process):
    time_scale: int

    def pull_back_generator(self, coefficients: Coefficients, bar: Array, out: Array) -> None:
        out[self.time_scale] -= np.vdot(bar, self.generator(coefficients))


@dataclass(frozen=True)
class MaternProcess(_Scaled):
    size: int

    @property
    def rate(self) -> float:
        return math.sqrt(2 * self.size - 1)

    def node(self) -> Node:
        entries = tuple(generators.matern_generator(self.size).flat)
        return Node(Kind.repeated_pole, self.size, self.time_scale, self.rate, generator=entries)

    def generator(self, coefficients: Coefficients) -> Array:
        return generators.matern_generator(self.size) * (self.rate / coefficients[self.time_scale])

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        x = np.minimum(dt * (self.rate / coefficients[self.time_scale]), _UNDERFLOW)
        nilpotent = generators.matern_generator(self.size) + np.eye(self.size)
        series = [
            np.linalg.matrix_power(nilpotent, k) / math.factorial(k) for k in range(self.size)
        ]
        decay = np.where(x < _UNDERFLOW / 4, np.exp(-x), 0)  # spares the solvers denormal products
        powers = np.array([decay * x**k for k in range(self.size)])
        return np.tensordot(np.transpose(series), powers, 1).T  # in Fortran order


@dataclass(frozen=True)
class RBFProcess(_Scaled):
    size: int

    @property
    def smoothness(self) -> float:
        return generators.rbf_smoothness(self.size)

    def node(self) -> Node:
        entries = tuple(generators.rbf_generator(self.size).flat)
        return Node(Kind.ladder, self.size, self.time_scale, generator=entries)

    def generator(self, coefficients: Coefficients) -> Array:
        return generators.rbf_generator(self.size) / coefficients[self.time_scale]

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        generator = generators.rbf_generator(self.size)
        return generators.ladder_exponential(generator, dt / coefficients[self.time_scale])


def _two_by_two(*entries: Array) -> Array:
    return np.stack(entries).reshape(2, 2, -1).transpose(2, 0, 1)  # the points innermost


@dataclass(frozen=True)
class Rotation(_Scaled):
    harmonic: int = 1
    size = 2
    noiseless = True

    @property
    def smoothness(self) -> float:
        return math.inf

    def node(self) -> Node:
        return Node(Kind.rotation, 2, self.time_scale, self.harmonic)

    def generator(self, coefficients: Coefficients) -> Array:
        return np.array([[0, 1], [-1, 0]]) * (
            math.tau * self.harmonic / coefficients[self.time_scale]
        )

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        period = coefficients[self.time_scale]
        angle = np.fmod(dt, period) * (math.tau * self.harmonic / period)  # fmod is exact
        cosine, sine = np.cos(angle), np.sin(angle)
        return _two_by_two(cosine, sine, -sine, cosine)


@dataclass(frozen=True)
class Oscillator(_Scaled):
    """With x = 2π Δt / period and damping ζ = 1 / (2 quality)."""

    quality: int
    size = 2

    def node(self) -> Node:
        return Node(Kind.oscillator, 2, self.time_scale, quality=self.quality)

    def generator(self, coefficients: Coefficients) -> Array:
        unit = np.array([[0, 1], [-1, -1 / coefficients[self.quality]]])
        return unit * (math.tau / coefficients[self.time_scale])

    def pull_back_generator(self, coefficients: Coefficients, bar: Array, out: Array) -> None:
        super().pull_back_generator(coefficients, bar, out)
        out[self.quality] -= bar[1, 1] * self.generator(coefficients)[1, 1]

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        x, damping = (
            dt * (math.tau / coefficients[self.time_scale]),
            0.5 / coefficients[self.quality],
        )
        # The overdamped formula divides by the root, and tends to the critical one as it vanishes.
        root = max(math.sqrt(abs((1 - damping) * (1 + damping))), 1e-100)
        if damping < 1:
            decay = np.exp(-damping * x)
            even, odd = decay * np.cos(root * x), decay * np.sin(root * x) / root
        else:
            slow = np.exp(-x / (damping + root))
            half_gap = slow * np.expm1(-2 * root * x) / 2
            even, odd = slow + half_gap, -half_gap / root
        return _two_by_two(even + damping * odd, odd, -odd, even - damping * odd)


@dataclass(frozen=True)
class Walk(Process):
    """A Wiener process (size 1) or its integral (size 2), which is zero at `origin`."""

    size: int
    origin: float

    def node(self) -> Node:
        return Node(Kind.walk, self.size, origin=self.origin)

    def generator(self, coefficients: Coefficients) -> Array:
        return np.eye(self.size, k=1)

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        return np.eye(self.size) + dt[:, None, None] * np.eye(self.size, k=1)

    def covariance(self, t: Array) -> Array:
        return self.noise(t - self.origin)

    def noise(self, dt: Array) -> Array:
        if self.size == 1:
            return dt[:, None, None].copy()
        return _two_by_two(dt**3 / 3, dt**2 / 2, dt**2 / 2, dt)


class Mode(NamedTuple):
    """Marks a term as one partial fraction of a process, which need not be a process itself.

    Its states have the covariance coefficients[first:first + size] with the whole process.
    """

    first: int
    smoothness: int  # of the whole process


class Sharing(NamedTuple):
    """By label, the indices of the coefficients with which a series sees a term and its slope."""

    weights: Mapping[str, int]
    slopes: Mapping[str, int]


class Term(NamedTuple):
    """The product of `processes`, of √coefficients[weights], and of (t − origin) over `slopes`."""

    weights: tuple[int, ...]
    processes: tuple[Process, ...] = ()
    slopes: tuple[float, ...] = ()
    mode: Mode | None = None
    sharing: Sharing | None = None
    field: int | None = None  # the first coefficient of a field in space that multiplies it

    @property
    def size(self) -> int:
        return math.prod(process.size for process in self.processes)

    @property
    def smoothness(self) -> float:
        if self.mode:
            return self.mode.smoothness
        return min((process.smoothness for process in self.processes), default=math.inf)

    def times(self, other: "Term") -> "Term":
        return Term(
            self.weights + other.weights,
            self.processes + other.processes,
            self.slopes + other.slopes,
            field=other.field if self.field is None else self.field,
        )
