"""The filter's fixed point on an even grid with constant noise, and derivatives through it.

As in the elimination, C is the predicted covariance less the prior's, and g is Π h. There,

    u = C h + g,   s = hᵀu + noise,   k = A u / s,   C = A C Aᵀ − s k kᵀ,

and the mean forgets through the closed loop L = A − k hᵀ.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..contract import ROUNDOFF

_MOST_DOUBLINGS = 32
_MOST_ITERATIONS = 60


class Unsteady(Exception):
    """The steady filter does not apply, or might not be accurate."""


def doublings(loop: Array) -> list[Array]:
    """L, L², L⁴, … as far as their squares are above rounding."""
    powers = [loop]
    while not np.vdot(powers[-1], powers[-1]) < 1e-9:
        if len(powers) == _MOST_DOUBLINGS:
            raise Unsteady
        powers.append(powers[-1] @ powers[-1])
    return powers


def accumulated(powers: list[Array], source: Array) -> Array:
    """Σ Lⁱ source Lⁱᵀ over all i ≥ 0."""
    for power in powers:
        source = source + power @ source @ power.T
    return symmetric(source)


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.mT) / 2


class Sensitivity(NamedTuple):
    """Derivatives by the fields of a `SteadyState`, each with the others held."""

    transition: Array
    covariance: Array
    gain: Array
    pivot: float


class SteadyState:
    def __init__(self, transition: Array, h: Array, g: Array, noise: float) -> None:
        """By Newton's method from the prior, which falls steadily to the fixed point."""
        self.transition, self.h = transition, h
        # One step's rounding would recur at every point, so the last iterations are in long double.
        covariance, settled = np.zeros_like(transition), 0
        for _ in range(_MOST_ITERATIONS):
            u = covariance @ h + g
            pivot = h @ u + noise
            if not pivot > 0:
                break
            gain = transition @ u / pivot
            self.powers = doublings(transition - gain.astype(float)[:, None] * h)
            if settled == 3:
                self.covariance, self.u, self.gain = (
                    a.astype(float) for a in (covariance, u, gain)
                )
                self.pivot = float(pivot)
                return
            moved = transition @ covariance @ transition.T
            residual = (moved - covariance - pivot * gain[:, None] * gain).astype(float)
            covariance = covariance + accumulated(self.powers, residual)
            if np.abs(residual).max() <= 16 * ROUNDOFF * np.abs(moved).max():
                covariance, settled = covariance.astype(np.longdouble), settled + 1
        raise Unsteady

    def later(self, source: Array) -> Array:
        """Σ Lⁱᵀ source Lⁱ over all i ≥ 0."""
        return accumulated([power.T for power in self.powers], source)

    def pull_back(self, by: Sensitivity) -> tuple[Array, Array, Array, float]:
        """The whole derivatives by A, by Q, by g and by the noise."""
        transition, gain, pivot = self.transition, self.gain, self.pivot

        def through_update(by_covariance: Array) -> tuple[Array, Array, float]:
            by_gain = by.gain - 2 * pivot * (by_covariance @ gain)
            by_pivot = by.pivot - float(gain @ by_covariance @ gain + by_gain @ gain / pivot)
            return by_gain, transition.T @ by_gain / pivot + by_pivot * self.h, by_pivot

        by_u = through_update(np.zeros_like(transition))[1]
        by_covariance = self.later(symmetric(by.covariance + np.outer(by_u, self.h)))
        by_gain, by_u, by_pivot = through_update(by_covariance)
        moved = 2 * by_covariance @ transition @ self.covariance
        return (
            by.transition + moved + np.outer(by_gain, self.u) / pivot,
            by_covariance,
            by_u,
            by_pivot,
        )


class Powers:
    """Lⁿ for each n of `counts`, by its binary digits."""

    def __init__(self, loop: Array, counts: Any) -> None:
        self._squares = [loop]
        self._factors: list[tuple[Any, Array]] = []
        self.values = np.tile(np.eye(len(loop)), (len(counts), 1, 1))
        for digit in range(int(counts.max()).bit_length()):
            rows = np.flatnonzero(counts >> digit & 1)
            square, before = self._squares[-1], self.values[rows]
            self.values[rows] = before @ square
            self._factors.append((rows, before))
            self._squares.append(square @ square)

    def pull_back(self, by_value: Array) -> Array:
        """The derivative by L. It overwrites its argument."""
        by_square = np.zeros_like(self._squares[0])
        for (rows, before), square in zip(self._factors[::-1], self._squares[-2::-1], strict=True):
            own = by_value[rows]
            by_square = by_square @ square.T + square.T @ by_square + (before.mT @ own).sum(axis=0)
            by_value[rows] = own @ square.T
        return by_square
