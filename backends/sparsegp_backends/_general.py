"""A caller's unsymmetric matrix, checked and copied."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .matrix import (
    Floats,
    Mask,
    SquareMatrix,
    SymmetricMatrix,
    canonical,
    completed,
    compressed_arrays,
    other_pattern_error,
    require_finite,
)

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_SWEEPS = 100  # a nearly triangular matrix has no exact balance, and needs none
_TINY = 1e-150  # the least sum that is scaled up in full, so that no product of scales overflows


class GeneralMatrix(SquareMatrix):
    """Any real square matrix.

    A library factors `scaled`, which has only the caller's entries. The wider, symmetric pattern
    of `data` is where the inverse is found: a trace needs it at the entries of the transpose.
    """

    def __init__(self, matrix: Any, threads: int = 1, copy: bool = True) -> None:
        super().__init__(matrix, threads)
        given = canonical(matrix, "matrix")
        require_finite(given, "matrix")
        whole, self._given = completed(given)
        self.indptr, self.indices, self.data = compressed_arrays(whole, "matrix")
        self.diagonal_positions = np.flatnonzero(self.indices == self.columns()).astype(np.int32)

    @property
    def is_given(self) -> Mask:
        """Which entries of `data` the caller stores."""
        mask = np.zeros(len(self.data), bool)
        mask[self._given] = True
        return mask

    @functools.cached_property
    def graph(self) -> SymmetricMatrix:
        """A symmetric matrix on this pattern, for orderings to be judged by."""
        ones = self.to_scipy()
        ones.data = np.ones(len(self.data))
        return SymmetricMatrix(ones)

    def on_pattern_of(self, analysed: Self) -> Self:
        result = super().on_pattern_of(analysed)
        if (outside := (result.data != 0) & ~analysed.is_given).any():
            at = outside.argmax()
            place = f"[{result.indices[at]}, {result.columns()[at]}]"
            raise other_pattern_error(f"it does not have {place}")
        result._given = analysed._given
        return result

    def structural_rank(self) -> int:
        """The most nonzero entries that share no row or column, as a flow from rows to columns.

        SciPy's own function of this name takes minutes on a grid with shuffled rows.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        if self.diagonal().all():
            return self.size
        size, is_nonzero = self.size, self.data != 0
        each, source, sink = np.arange(size), 2 * size, 2 * size + 1
        tails = np.r_[np.full(size, source), self.indices[is_nonzero], size + each]
        heads = np.r_[each, size + self.columns()[is_nonzero], np.full(size, sink)]
        edges = tails.astype(np.int32), heads.astype(np.int32)
        network = csr_array((np.ones(len(tails), np.int32), edges), shape=(sink + 1, sink + 1))
        return int(maximum_flow(network, source, sink).flow_value)

    @functools.cached_property
    def scales(self) -> tuple[Floats, Floats]:
        """Powers of two for the rows and for the columns, after which each sums to about 1.

        This is Sinkhorn and Knopp's balance. Unlike one by the largest entries it is unique, so
        pivots do not depend on the caller's units.
        """
        magnitudes, columns = self.magnitudes, np.ones(self.size)
        transposed = magnitudes.T
        for _ in range(_MOST_SWEEPS):
            rows = 1 / np.maximum(magnitudes @ columns, _TINY)
            before, columns = columns, 1 / np.maximum(transposed @ rows, _TINY)
            if np.abs(np.log2(columns) - np.log2(before)).max() < 0.5:
                break
        nearest: Any = [np.exp2(np.round(np.log2(each))) for each in (rows, columns)]
        return nearest[0], nearest[1]

    @property
    def log_scale(self) -> float:
        """What the scales add to log abs det."""
        return float(sum(np.log(each).sum() for each in self.scales))

    @functools.cached_property
    def scaled(self) -> csc_array:
        rows, columns = self.scales
        return self.on_given_pattern(self.data * rows[self.indices] * columns[self.columns()])

    @functools.cached_property
    def transposed(self) -> Self:
        """For products and checks. It is not to be factored."""
        result = self.with_data(self.mirrored(self.data))
        result.scales = self.scales[::-1]
        return result

    def backward_error(self, x: Floats, rhs: Floats, weights: Floats | None = None) -> float:
        """As `Factor.backward_error`, or with these weights for the rows."""
        if weights is None:
            weights = 1 / self.magnitudes.sum(axis=1)
        with np.errstate(all="ignore"):
            residual = (np.abs(rhs - self.to_scipy() @ x) * weights).max()
            terms = ((np.abs(rhs) + self.magnitudes @ np.abs(x)) * weights).max()
            return float(np.nan_to_num(residual and residual / terms, nan=np.inf, posinf=np.inf))
