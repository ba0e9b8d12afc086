"""Both forms of the system as CSC, and the way back from a solver's results.

With B block bidiagonal (I on the diagonal, −Aₙ below), Q = diag(P₀, Q₁, …) and D = GᵀΣ⁻¹G:

    precision   BᵀQ⁻¹B + D
    augmented   [[−Q, B], [Bᵀ, D]], with the unknowns in the order λ₀ z₀ λ₁ z₁ …

The entries come from the compiled transitions of the structured path. Nothing here solves.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.limits import require_memory
from .._data.observations import Observations
from .._systems.contract import Prior, require_finite
from ..errors import NumericalError
from .pattern import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# The matrix and its inverse; and a few vectors
_BYTES_PER_ENTRY, _BYTES_PER_UNKNOWN = 20.0, 64.0
_NOTHING = np.zeros(0)


class Assembly:
    """One form of the system of a record with ascending times and no missing value."""

    def __init__(
        self, prior: Prior, data: Observations, form: str, whole_blocks: bool = False
    ) -> None:
        (space, coefficients, noise), t = prior, data.t
        self.precision = form == "precision"
        self.pattern = pattern = Pattern(space, self.precision, whole_blocks, len(t))
        require_memory(
            _BYTES_PER_ENTRY * pattern.entries + _BYTES_PER_UNKNOWN * pattern.size,
            f"assembling {len(t)} points with {space.size} states",
            'backend="btd" with form="auto" needs no matrix',
        )
        self.variance = np.full(len(t), noise) if data.yerr is None else noise + data.yerr**2
        # h on the first state of each block, to be broadcast over the points
        self.observation = [
            block.functional(coefficients, t)[:, 0] * (t > block.origin if block.varying else 1)
            for block in space.blocks
        ]
        self._observed = [pattern.width - space.size + block.states.start for block in space.blocks]
        self._b, self.log_determinant_offset = space.size, 0.0
        self._native = chain.System(
            space.chain, coefficients, t, data.y, data.yerr, noise, 0.0, 1, 0, None
        )

    @property
    def signs(self) -> Any:
        """Of the pivots."""
        one = np.repeat(np.array([-1, 1], np.int8), self._b)
        return None if self.precision else np.tile(one, self.pattern.count)

    def matrix(self) -> "csc_array":
        """It also finds `log_determinant_offset`: log det K − log abs det M − Σ log variance."""
        from scipy.sparse import csc_array

        entries = np.zeros(self.pattern.entries)
        self.log_determinant_offset = self._native.assemble(self.pattern.layout, entries)
        if self.precision and math.isnan(self.log_determinant_offset):
            raise NumericalError(
                'the process noise Q is singular, so there is no precision; use form="augmented"'
            )
        require_finite(self.log_determinant_offset)
        return csc_array((entries, *self.pattern.indices()), shape=(self.pattern.size,) * 2)

    def right_side(self, y: Array) -> Array:
        rows, scaled = np.zeros((len(y), self.pattern.width)), y / self.variance
        for column, h in zip(self._observed, self.observation, strict=True):
            np.multiply(h, scaled, out=rows[:, column])
        return rows.ravel()

    def signal(self, solution: Array) -> Array:
        """The posterior mean at the points, from the solution for `right_side(y)`."""
        rows, signal = solution.reshape(self.pattern.count, -1), np.zeros(self.pattern.count)
        for column, h in zip(self._observed, self.observation, strict=True):
            signal += h * rows[:, column]
        return signal

    def weights(self, y: Array, solution: Array) -> Array:
        """K⁻¹y, likewise."""
        return (y - self.signal(solution)) / self.variance

    def process_fit(self, solution: Array) -> float:
        """Σ λᵀQλ, the states' share of the data fit."""
        return self._native.contract(self.pattern.layout, solution, _NOTHING, _NOTHING)[0]

    def contract(self, solution: Array, inverse: Array) -> tuple[float, list[float], Array]:
        """`process_fit`, the derivatives by the coefficients, and the signal's variances."""
        explained = np.empty(self.pattern.count)
        fit, derivatives = self._native.contract(self.pattern.layout, solution, inverse, explained)
        return fit, derivatives, explained

    def diagonal(self, explained: Array) -> Array:
        """That of K⁻¹, from the signal's variances."""
        return (1 - explained / self.variance) / self.variance

    def diagonal_from_multipliers(self, matrix: "csc_array", inverse: Array) -> Array:
        """The same, from an inverse that is NaN between states.

        A state's row of M M⁻¹ is 1 on the diagonal, so its terms in λ tell what D's add up to.
        """
        terms = np.add.reduceat(np.nan_to_num(matrix.data * inverse), matrix.indptr[:-1])
        shares = 1 - terms.reshape(self.pattern.count, -1)[:, self._observed]
        return (1 - shares.sum(axis=1)) / self.variance
