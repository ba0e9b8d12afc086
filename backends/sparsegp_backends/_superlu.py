"""SuperLU, through SciPy, so that every installation has a general sparse solver.

While the pivots come from the diagonal, the LU of a symmetric matrix is its LDLᵀ, with U = D Lᵀ.
After a row swap the solves and the determinant remain, but the inertia and that form are lost.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ._ordering import (
    first_ordering,
    has_amd,
    has_hubs,
    has_strong_diagonal,
    minimum_degree_order,
    superlu_order,
)
from .contract import Pivots, Settings, Solver
from .errors import TooLargeError
from .library_threads import LibraryThreads
from .matrix import Floats, SymmetricMatrix
from .timing import Clock

_PIVOT_THRESHOLD = 0.1
_METHODS = {"mmd": "MMD_AT_PLUS_A", "colamd": "COLAMD", "natural": "NATURAL"}
_threads = LibraryThreads(in_scipy=True)


def _swaps(lu: Any) -> int:
    """A cycle of k rows takes k − 1 swaps."""
    size = lu.shape[0]
    moves = csc_array((np.ones(size), (lu.perm_r, lu.perm_c)))
    return size - connected_components(moves, return_labels=False)


class _Common(Solver):
    def _eliminate(self, matrix: csc_array, method: str, threshold: float, symmetric: bool) -> None:
        options = {"SymmetricMode": symmetric, "Equil": False}
        try:
            with _threads.limited_to(self.settings.threads), self.clock("library"):
                self._lu = splu(matrix, method, diag_pivot_thresh=threshold, options=options)
                self._upper = self._lu.U
        except RuntimeError:
            raise self.pivot_error("a pivot is zero") from None
        except MemoryError:
            raise TooLargeError(
                "SuperLU's factors of this matrix exceed the memory; try another backend"
            ) from None

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        """Of both triangles, since it keeps both."""
        return self._upper.nnz + self._lu.L.nnz - matrix.size


class UnsymmetricSuperLU(_Common):
    def __init__(self, matrix: Any, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        # Minimum degree on M + Mᵀ fills in far less than COLAMD, but only while no row is swapped.
        is_strong = has_strong_diagonal(matrix)
        is_mirrored = 3 * matrix.scaled.nnz >= 2 * len(matrix.data)
        best = "mmd" if is_strong and is_mirrored else "colamd"
        if best == "mmd" and has_hubs(matrix.graph) and has_amd():
            best = "amd"
        self._use(settings.ordering or best, on_diagonal=is_strong)

    def _use(self, ordering: str, on_diagonal: bool) -> None:
        self.details.update(ordering=ordering, pivoting=True)
        self._on_diagonal = bool(on_diagonal) and ordering != "colamd"

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        if could := self._on_diagonal:
            self._use(self.settings.ordering or "colamd", on_diagonal=False)
        return could

    def factorize(self, matrix: Any) -> Pivots:
        ordering, scaled = str(self.details["ordering"]), matrix.scaled
        self._order: Any = slice(None)
        if ordering == "amd":  # which SuperLU lacks, so it gets the matrix in that order
            self._order = minimum_degree_order(matrix.graph, self.settings)
            ordering, scaled = "natural", scaled[self._order][:, self._order]
        threshold = _PIVOT_THRESHOLD if self._on_diagonal else 1.0
        self._eliminate(scaled, _METHODS[ordering], threshold, self._on_diagonal)
        self._scales, pivots = matrix.scales, self._upper.diagonal()
        flips = np.count_nonzero(pivots < 0) + _swaps(self._lu)
        logdet = np.log(np.abs(pivots)).sum() - matrix.log_scale
        return Pivots(logdet, None, sign=-1 if flips % 2 else 1)

    def solve(self, rhs: Floats, transposed: bool = False) -> Floats:
        before, after = self._scales[::-1] if transposed else self._scales
        scaled = rhs * before[:, None]
        with _threads.limited_to(self.settings.threads), self.clock("library"):
            scaled[self._order] = self._lu.solve(scaled[self._order], "T" if transposed else "N")
        return scaled * after[:, None]

    def solve_transposed(self, rhs: Floats) -> Floats:
        return self.solve(rhs, transposed=True)


class SuperLUSolver(_Common):
    unsymmetric = UnsymmetricSuperLU

    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        self._analyse(matrix, pivoting=settings.indefinite)

    def _analyse(self, matrix: SymmetricMatrix, pivoting: bool) -> None:
        """The ordering is all that can be kept: SuperLU finds the fill as it eliminates."""
        # Only COLAMD bounds the fill whatever rows are swapped, and a zero diagonal forces swaps.
        best = "amd" if has_hubs(matrix) and has_amd() else "mmd"
        best = "colamd" if pivoting and not matrix.diagonal().all() else best
        ordering = first_ordering(matrix, self.settings, best)
        with _threads.limited_to(self.settings.threads), self.clock("library"):
            if ordering == "amd":
                self._order = minimum_degree_order(matrix, self.settings)
            else:
                self._order = superlu_order(matrix, ordering)
        numbered = csc_array(matrix.reordered(self._order)[::-1], shape=(matrix.size,) * 2)
        numbered.sort_indices()
        self._sources = numbered.data
        self._pattern = numbered.indices.astype(np.int32), numbered.indptr.astype(np.int32)
        self.details.update(ordering=ordering, pivoting=pivoting)

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        if self.settings.signs is None or self.details["pivoting"]:
            return False
        self._analyse(matrix, pivoting=True)
        return True

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        pivoting = self.details["pivoting"]
        self._scales = matrix.balancing_scales if pivoting else np.ones(matrix.size)
        values = matrix.scaled_data(self._scales) if pivoting else matrix.data
        reordered = csc_array((values[self._sources], *self._pattern), shape=(matrix.size,) * 2)
        reordered.has_canonical_format = True
        threshold = _PIVOT_THRESHOLD if pivoting else 0.0
        self._eliminate(reordered, "NATURAL", threshold, symmetric=True)
        self._swapped = not np.array_equal(self._lu.perm_r, self._lu.perm_c)
        pivots = self._upper.diagonal()
        if not pivoting:
            if self._swapped:
                raise self.pivot_error("a pivot on the diagonal is zero")
            return self.checked_pivots(matrix, pivots, self._order)
        negative = int(np.count_nonzero(pivots < 0))
        logdet = np.log(np.abs(pivots)).sum() - 2 * np.log(self._scales).sum()
        if not self._swapped:
            values = np.empty(matrix.size)
            values[self._order] = pivots
            return Pivots(logdet, negative, values=values / self._scales**2, scales=self._scales)
        expected = self.settings.negative_pivots
        flips = negative + _swaps(self._lu)
        if expected is not None and (flips - expected) % 2:
            raise self.pivot_error("the determinant has the wrong sign")
        return Pivots(logdet, None, scales=self._scales, sign=-1 if flips % 2 else 1)

    def solve(self, rhs: Floats) -> Floats:
        scales = self._scales[:, None]
        reordered = (rhs * scales)[self._order]
        x = np.empty_like(rhs, order="F")
        with _threads.limited_to(self.settings.threads), self.clock("library"):
            x[self._order] = self._lu.solve(reordered)
        x *= scales
        return x

    def triangular_factor(self, matrix: SymmetricMatrix) -> tuple[csc_array, Any] | None:
        if self._swapped:
            return None
        with self.clock("helper"):
            factor = matrix.factor_from_upper(self._upper, self._order)
        if self.details["pivoting"]:  # back to the caller's units
            scales = self._scales[self._order]
            factor.data *= np.repeat(scales, np.diff(factor.indptr)) / scales[factor.indices]
            factor.data[factor.indptr[:-1]] /= scales**2
        return factor, self._order
