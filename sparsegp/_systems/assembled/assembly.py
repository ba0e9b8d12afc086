"""Either form of the system as CSC, and the way back from a solver's results.

With B block bidiagonal (I on the diagonal, −Aₙ below), Q = diag(P₀, Q₁, …) and D = GᵀΣ⁻¹G:

    precision   BᵀQ⁻¹B + D
    augmented   [[−Q, B], [Bᵀ, D]], with the unknowns in the order λ₀ z₀ λ₁ z₁ …

Nothing here solves. A subclass forms A and Q, and takes the derivatives by them.
"""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..contract import Signal
from ..kalman.system import KalmanSystem
from .pattern import Pattern

# The matrix and its inverse; and a few vectors
_BYTES_PER_ENTRY, _BYTES_PER_UNKNOWN = 20.0, 64.0


class Assembly(abc.ABC):
    """Its arrays have an entry for each event.

    Attributes:
        weight: 1 / the noise variance, and 0 at an event that has no value.
        observation: G, as each column among a point's unknowns, with its entries.
        log_determinant_offset: log det K − log abs det M + Σ log weight, once `matrix` has run.
        needs_states: Whether a gradient reads the inverse between states.
    """

    weight: Array
    observation: list[tuple[int, Array]]
    log_determinant_offset = 0.0
    needs_states = True

    def __init__(self, pattern: Pattern, more_bytes: float = 0.0) -> None:
        self.pattern, b = pattern, pattern.slots.states
        self.precision = pattern.width == b
        require_memory(
            _BYTES_PER_ENTRY * pattern.entries + _BYTES_PER_UNKNOWN * pattern.size + more_bytes,
            f"assembling {pattern.count} points with {b} states",
            'backend="btd" with form="auto" needs no matrix',
        )

    @abc.abstractmethod
    def matrix(self) -> Any: ...

    @abc.abstractmethod
    def signal_to_noise(self, estimator: KalmanSystem) -> float:
        """A bound on the variance that one observation can take away, beside its noise."""

    @abc.abstractmethod
    def process_fit(self, unknowns: Array) -> float:
        """Σ λᵀQλ, the states' share of the data fit."""

    @abc.abstractmethod
    def explained(self, unknowns: Array, inverse: Array) -> tuple[float, Array]:
        """`process_fit`, and the variance of each event's hᵀz."""

    @abc.abstractmethod
    def contract(
        self, unknowns: Array, solution: Array, inverse: Array
    ) -> tuple[float, Array, list[float]]:
        """As `explained`, and the derivatives by the chain's numbers, but for the noise."""

    @abc.abstractmethod
    def with_noise(self, by_number: list[float], by_variance: Array) -> Sequence[float]:
        """Those that a sweep of the chain would give."""

    def of_signal(self, found: Signal) -> Signal:
        """From one whose mean and variance are those of hᵀz."""
        return found

    def signal_mean(self, seen: Array, y: Array) -> Array:
        """Likewise."""
        return seen

    @property
    def signs(self) -> Any:
        """Of the pivots."""
        one = np.repeat(np.array([-1, 1], np.int8), self.pattern.slots.states)
        return None if self.precision else np.tile(one, self.pattern.count)

    def right_side(self, y: Array) -> Array:
        rows, scaled = np.zeros((len(y), self.pattern.width)), y * self.weight
        for column, h in self.observation:
            np.multiply(h, scaled, out=rows[:, column])
        return rows.ravel()

    def seen(self, unknowns: Array) -> Array:
        """hᵀz."""
        rows, signal = unknowns.reshape(self.pattern.count, -1), np.zeros(self.pattern.count)
        for column, h in self.observation:
            signal += h * rows[:, column]
        return signal

    def unexplained_by_multipliers(self, matrix: Any, inverse: Array) -> Array:
        """1 − weight · `explained`, from an inverse that is NaN between states.

        A state's row of M M⁻¹ is 1 on the diagonal, so its terms in λ tell what D's add up to.
        """
        terms = np.add.reduceat(np.nan_to_num(matrix.data * inverse), matrix.indptr[:-1])
        columns = [column for column, _ in self.observation]
        return 1 - (1 - terms.reshape(self.pattern.count, -1)[:, columns]).sum(axis=1)

    def unexplained_by_coupling(self, matrix: Any, inverse: Array) -> Array:
        """The same, on a pattern whose observed states are coupled; NaN where h is 0.

        With g an event's row of G, it is gᵀ(M − D) M⁻¹g / gᵀg. That is no difference from 1, so it
        keeps its digits where the noise is small.
        """
        from scipy.sparse import csc_array

        count, width = self.pattern.count, self.pattern.width
        h = np.column_stack([np.broadcast_to(own, count) for _, own in self.observation])
        rows = width * np.arange(count)[:, None] + [column for column, _ in self.observation]
        pointers, squares = h.shape[1] * np.arange(count + 1), (h * h).sum(axis=1)
        g = csc_array((h.ravel(), rows.ravel(), pointers), shape=(count * width, count))
        solved = csc_array((inverse, matrix.indices, matrix.indptr), shape=matrix.shape) @ g
        prior = matrix @ g - g * (squares * self.weight)
        return (prior * solved).sum(axis=0) / np.where(squares > 0, squares, np.nan)
