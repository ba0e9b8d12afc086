"""The process with any generator, and the base of the kernels that derive one from their values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends.chain import Kind, Node

from .._data.arrays import Array
from .base import Leaf
from .processes import Coefficients, Process, Term

MAX_GENERAL_STATES = 64
_SERIES_TERMS = 19  # enough where the norm of F Δt is at most 1
_LONGEST = 2.0**60  # of that norm; whatever decays at all has done so
_ENTRIES_AT_ONCE = 1 << 20
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class GeneralProcess(Process):
    """F is coefficients[first:first + size²], by rows, and F + Fᵀ has no positive eigenvalue.

    exp(F Δt) is a short series, squared up. Squaring E = A − I keeps the digits of slow modes.
    """

    first: int
    size: int
    derivatives: float

    @property
    def smoothness(self) -> float:
        return self.derivatives

    def node(self) -> Node:
        return Node(Kind.general, self.size, entries=self.first)

    def generator(self, coefficients: Coefficients) -> Array:
        return np.reshape(coefficients[self.first : self.first + self.size**2], (self.size, -1))

    def pull_back_generator(self, coefficients: Coefficients, bar: Array, out: Array) -> None:
        out[self.first : self.first + bar.size] += bar.ravel()

    def transition(self, coefficients: Coefficients, dt: Array) -> Array:
        series, norm = self._series(coefficients)
        powers, squarings = _scaled_powers(dt * norm)
        excess = np.tensordot(powers[:, 1:], series[1:], 1)
        for done in range(squarings.max(initial=0)):
            rows = np.flatnonzero(squarings > done)
            own = excess[rows]
            excess[rows] = 2 * own + own @ own
        return excess + series[0]

    def _series(self, coefficients: Coefficients) -> tuple[Array, float]:
        """Gᵏ / k! for G = F / norm, and the norm."""
        generator = self.generator(coefficients)
        norm = float(np.abs(generator).sum(axis=1).max()) or 1.0
        series = [np.eye(self.size)]
        for k in range(1, _SERIES_TERMS):
            series.append(series[-1] @ (generator / norm) / k)
        return np.array(series), norm


def _scaled_powers(x: Array) -> tuple[Array, Any]:
    """The powers of x / 2ˢ, for the least s that brings it below 1, and s."""
    x = np.minimum(x, _LONGEST)
    squarings = np.maximum(np.frexp(x)[1], 0)
    return np.vander(np.ldexp(x, -squarings), _SERIES_TERMS, increasing=True), squarings


def slope_by_complex_step(
    function: Callable[[list[Any]], Any], point: Sequence[float], index: int, scale: float
) -> Array:
    """`scale` times the derivative of an analytic function by point[index], to rounding."""
    moved: list[Any] = list(point)
    moved[index] += 1j * _COMPLEX_STEP * scale
    return np.imag(function(moved)) / _COMPLEX_STEP


def reflection_onto_first(row: Any) -> Any:
    """A symmetric orthogonal U for which U·row is along the first axis. Analytic in `row`."""
    normal = row / np.sqrt(row @ row)
    normal[0] += 1 if normal[0].real >= 0 else -1
    return np.eye(len(row)) - np.outer(normal, normal) * (2 / (normal @ normal))


class SearchForm(NamedTuple):
    """Other numbers, one for each value, in which a fit cannot leave the valid kernels."""

    start: list[float]
    widths: list[float]  # the typical size of a signed number, and 0 for a positive one
    values: Callable[[list[Any]], Sequence[Any]] = list  # analytic
    unit: tuple[int, ...] = ()  # the numbers that lie from −1 to 1


class GeneralLeaf(Leaf):
    """Its coefficients are k(0), and then the generator F of its whitened states."""

    __slots__ = ("_smoothness",)
    _smoothness: float

    @property
    def amplitude(self) -> float:
        return self._coefficients[0]

    def terms(self, first: int = 0) -> list[Term]:
        return [Term((first,), (GeneralProcess(first + 1, self._size, self._smoothness),))]

    def _formula(self, t1: Array, t2: Array) -> Array:
        process = GeneralProcess(1, self._size, self._smoothness)
        lags, place = np.unique(np.abs(t1 - t2), return_inverse=True)
        parts = np.array_split(lags, math.ceil((lags.size + 1) * self._size**2 / _ENTRIES_AT_ONCE))
        found = [process.transition(self._coefficients, part)[:, 0, 0].copy() for part in parts]
        return self.amplitude * np.concatenate(found)[place]

    def _widths(self) -> list[float]:
        """As in `SearchForm`."""
        pairs = zip(self.parameter_names, self._values, strict=True)
        return [abs(value) or 1.0 if name in self.signed_names else 0.0 for name, value in pairs]

    def _search_form(self, movable: Sequence[bool]) -> SearchForm:
        """A value that is not `movable` is held or bounded, so it must stand for itself."""
        return SearchForm(list(self._values), self._widths())

    def _suggested(self, variance: float, lengthscale: float, period: float) -> list[float]:
        """Values for a process of about these sizes, of which a fit takes the unstated ones."""
        raise NotImplementedError
