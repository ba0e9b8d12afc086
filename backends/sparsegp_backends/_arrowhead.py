"""btd on an arrowhead matrix [[T, C], [Cᵀ, E]]: block tridiagonal but for a few last rows.

T is factored as ever, in parallel. The border costs one solve for each of its rows, W = T⁻¹C, and
leaves the small dense Schur complement S = E − CᵀW.
"""

import dataclasses
from typing import Any

import numpy as np

from ._blas import blas_limited_to
from .btd import BtdSolver
from .contract import Pivots, Settings, Solver
from .errors import PivotError
from .matrix import Floats, SymmetricMatrix
from .timing import Clock

_ROWS_FOR_A_BLAS_THREAD = 64  # of the border; thinner products are bound by memory


def border_for(matrix: SymmetricMatrix, settings: Settings) -> int:
    """The number of last rows to set aside."""
    if settings.border is not None:
        return settings.border
    fits_as_it_is = matrix.bandwidth < 2 * (settings.block_size or 0)
    return 0 if fits_as_it_is else matrix.dense_last_rows


class ArrowheadSolver(Solver):
    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        self._border = border_for(matrix, settings)
        self._split = split = matrix.size - self._border
        self.require_memory(8 * self._border * (4 * split + 6 * self._border))
        self._blas_threads = max(1, min(settings.threads, self._border // _ROWS_FOR_A_BLAS_THREAD))
        signs = (None, None) if settings.signs is None else np.split(settings.signs, [split])
        inner = matrix.leading(split)
        if settings.block_size is not None:
            inner.require_block_tridiagonal(settings.block_size)
        self._inner = BtdSolver(inner, dataclasses.replace(settings, signs=signs[0]), clock)
        one_block = Settings(settings.threads, signs[1], block_size=self._border, segments=1)
        self._corner = BtdSolver(_stored_in_full(np.eye(self._border)), one_block, clock)
        self.details = self._inner.details
        self.details["border"] = self._border

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        return self._inner.fall_back(matrix.leading(self._split), error)

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        inner = self._inner.count_entries(matrix.leading(self._split))
        return inner + self._border * self._split + self._border * (self._border + 1) // 2

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        inner = self._inner.factorize(matrix.leading(self._split))
        self._coupling, corner = self._last_columns(matrix)
        self._solved = self._inner.solve(self._coupling)
        schur = corner - self._product(self._coupling.T, self._solved)
        if not np.isfinite(schur).all():
            raise self.pivot_error("elimination of the border overflows")
        self._schur = _stored_in_full((schur + schur.T) / 2)
        try:
            last = self._corner.factorize(self._schur)
        except PivotError:
            raise self.pivot_error(
                f"elimination breaks down in the last {self._border} rows"
            ) from None
        pivots = self._corner.read_pivots()
        cancellation = max(inner.cancellation or 0, np.abs(corner.diagonal() / pivots).max())
        values = None if inner.values is None else np.append(inner.values, pivots)
        logdet = (inner.logdet or 0) + (last.logdet or 0)
        return Pivots(
            logdet, self.settings.negative_pivots, cancellation, values, inner.approximate
        )

    def _last_columns(self, matrix: SymmetricMatrix) -> tuple[Floats, Floats]:
        """C and E."""
        split = self._split
        coupling, corner = np.zeros((self._border, split)), np.zeros((self._border,) * 2)
        for column in range(self._border):
            span = slice(*matrix.indptr[split + column : split + column + 2])
            rows, values = matrix.indices[span], matrix.data[span]
            count = np.searchsorted(rows, np.int32(split))
            coupling[column, slice(None) if count == split else rows[:count]] = values[:count]
            corner[column, rows[count:] - split] = values[count:]
        return coupling.T, corner

    def _product(self, left: Floats, right: Floats) -> Floats:
        with blas_limited_to(self._blas_threads), self.clock("library"):
            return left @ right

    def _substitute(self, first: Floats, last: Floats) -> Floats:
        x = np.empty((len(first) + len(last), last.shape[1]), order="F")
        np.subtract(first, self._product(last.T, self._solved.T).T, out=x[: self._split])
        x[self._split :] = last
        return x

    def solve(self, rhs: Floats) -> Floats:
        first = self._inner.solve(np.asfortranarray(rhs[: self._split]))
        rest = rhs[self._split :] - self._product(self._coupling.T, first)
        return self._substitute(first, self._corner.solve(np.asfortranarray(rest)))

    def sample(self, matrix: SymmetricMatrix, noise: Floats) -> Floats:
        first = self._inner.sample(matrix.leading(self._split), noise[: self._split])
        return self._substitute(first, self._corner.sample(self._schur, noise[self._split :]))

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats:
        inner = matrix.leading(self._split)
        corner = self._corner.inverse_on_pattern(self._schur)
        solved = self._solved.T
        beside = self._product(-corner.reshape(self._border, -1), solved)
        parts = self._inner.inverse_on_pattern(inner), solved.ravel(), beside.ravel(), corner
        inverse = np.empty(len(matrix.data))
        with self.clock("library"):
            matrix.native.join_inverse(inner.native, *parts, inverse, self.settings.threads)
        return inverse


def _stored_in_full(dense: Any) -> SymmetricMatrix:
    from scipy.sparse import csc_array

    size = len(dense)
    pattern = (
        np.tile(np.arange(size, dtype=np.int32), size),
        size * np.arange(size + 1, dtype=np.int32),
    )
    return SymmetricMatrix(csc_array((dense.ravel(), *pattern), shape=dense.shape))
