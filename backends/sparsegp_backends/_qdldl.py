"""QDLDL, the small LDLᵀ solver of OSQP. The Takahashi recurrence runs on its factor."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array

from . import _qdldl_routines as qdldl
from ._ordering import first_ordering, given_order_is_worth
from .contract import Pivots, Settings, Solver
from .matrix import Floats, SymmetricMatrix
from .timing import Clock


class QdldlSolver(Solver):
    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        self._analyse(matrix, first_ordering(matrix, settings, "amd"))

    def _analyse(self, matrix: SymmetricMatrix, ordering: str) -> None:
        size = matrix.size
        with self.clock("library"):
            order = (
                qdldl.amd_order(matrix) if ordering == "amd" else np.arange(size, dtype=np.int32)
            )
        starts, rows, sources = matrix.reordered(order)
        upper = np.flatnonzero(rows <= np.repeat(np.arange(size, dtype=np.int32), np.diff(starts)))
        pattern = np.searchsorted(upper, starts).astype(np.int64), rows[upper].astype(np.int64)
        counts, tree, work = np.empty((3, size), np.int64)
        with self.clock("library"):
            below = qdldl.etree(size, *qdldl.addresses(*pattern, work, counts, tree))
        self.require_memory(16 * below)
        self._order, self._sources, self._pattern = order.astype(np.intp), sources[upper], pattern
        self._tree = counts, tree
        self._lower = np.empty(size + 1, np.int64), np.empty(below, np.int64), np.empty(below)
        self._pivots, self._reciprocals = np.empty((2, size))
        self._factor = qdldl.addresses(*self._lower, self._reciprocals)
        self.details["ordering"] = ordering

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        may = self.should_try_given_order(error)
        if should := may and given_order_is_worth(matrix, self.count_entries(matrix), error):
            self._analyse(matrix, "natural")
        return should

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        return len(self._lower[2]) + matrix.size

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        size, values = matrix.size, matrix.data[self._sources]
        work = np.empty(size, np.uint8), np.empty(3 * size, np.int64), np.empty(size)
        results = *self._lower, self._pivots, self._reciprocals
        self._pivots[:] = 0  # it stops at a zero pivot, and leaves the later ones as they are
        with self.clock("library"):
            qdldl.factor(
                size, *qdldl.addresses(*self._pattern, values, *results, *self._tree, *work)
            )
        return self.checked_pivots(matrix, self._pivots, self._order)

    def solve(self, rhs: Floats) -> Floats:
        x = np.empty_like(rhs, order="F")
        for given, solution in zip(rhs.T, x.T, strict=True):
            column = given[self._order]
            with self.clock("library"):
                qdldl.solve(len(column), *self._factor, column.ctypes.data)
            solution[self._order] = column
        return x

    def triangular_factor(self, matrix: SymmetricMatrix) -> tuple[csc_array, Any]:
        starts, rows, values = self._lower
        diagonal = np.arange(matrix.size + 1)
        indptr = starts + diagonal
        is_below = np.ones(indptr[-1], bool)
        is_below[indptr[:-1]] = False
        indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
        indices[is_below], indices[indptr[:-1]] = rows, diagonal[:-1]
        data[is_below], data[indptr[:-1]] = values, self._pivots
        if indptr[-1] < 2**31:
            indptr = indptr.astype(np.int32)
        return csc_array((data, indices, indptr), shape=(matrix.size,) * 2), self._order
