"""The dense algebra of linear constraints C x = 0. `_constrained` says how it is used."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._condition import EPSILON
from .errors import AccuracyWarning
from .matrix import Floats

# A small matrix scaled to a unit diagonal may have eigenvalues down to this: it costs five digits.
_WELL_POSED = 1e-5
_MOST_PASSES = 4  # each makes good up to 16 digits of bad conditioning
_NEARLY_DEPENDENT = 1e-10  # rounding C then turns the subspace by 1e-6
_ENTRIES_AT_ONCE = 1 << 18


class Root(NamedTuple):
    """Of a small symmetric matrix S, whose inverse is root · diag(signs) · rootᵀ."""

    root: Floats
    signs: Floats
    logdet: float
    smallest: float  # eigenvalue in size, after scaling


def inverse_root(small: Floats, units: Floats) -> Root:
    """`units` are those of the diagonal. An eigenvalue below rounding is raised to it."""
    scales = np.where(units > 0, units, 1) ** -0.5
    values, vectors = np.linalg.eigh((small + small.T) / 2 * scales * scales[:, None])
    sizes = np.maximum(np.abs(values), EPSILON / 16)
    logdet = np.log(sizes).sum() - 2 * np.log(scales).sum()
    root = scales[:, None] * vectors / np.sqrt(sizes)
    return Root(root, np.where(values < 0, -1.0, 1.0), logdet, sizes.min())


def dense(rows: Any) -> Floats:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def independent_rows(constraints: Any) -> tuple[Any, float]:
    """Well-conditioned rows with the same null space, and log det C Cᵀ of them.

    They stay sparse if they can. Rows that follow from the others are dropped.
    """
    from scipy import linalg

    rows = constraints[np.flatnonzero(np.diff(constraints.indptr))]
    counts, starts = np.diff(rows.indptr), rows.indptr[:-1]
    rows.data /= np.maximum.reduceat(np.abs(rows.data), starts).repeat(counts)  # no overflow below
    rows.data /= np.sqrt(np.add.reduceat(rows.data**2, starts)).repeat(counts)
    if 4 * rows.nnz > math.prod(rows.shape):
        rows = rows.toarray()
    gram = dense(rows @ rows.T)
    values = np.linalg.eigvalsh(gram)
    if values[0] > _WELL_POSED:
        return rows, float(np.log(values).sum())
    tolerance = EPSILON * max(rows.shape)
    # The usual cause is a redundant row, as among the row sums and the column sums of a table.
    _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=_WELL_POSED)
    kept, rest = np.split(order - 1, [rank])
    square = gram[np.ix_(kept, kept)]
    weights = np.linalg.solve(square, gram[np.ix_(kept, rest)])
    if rest.size and np.linalg.norm(dense(rows[rest]).T - rows[kept].T @ weights) < tolerance:
        return rows[kept], float(np.linalg.slogdet(square)[1])
    basis, values, _ = np.linalg.svd(dense(rows).T, full_matrices=False)
    values = values[values > tolerance * values[0]]
    if values[-1] < _NEARLY_DEPENDENT:
        warnings.warn(
            f"the constraints are within {values[-1]:.0e} of being dependent, so results may be "
            f"off by {EPSILON / values[-1]:.0e}. Drop the redundant rows, or centre them",
            AccuracyWarning,
            stacklevel=4,
        )
    return np.ascontiguousarray(basis[:, : len(values)].T), 0.0


def leading_rows(columns: Floats) -> tuple[Any, Floats]:
    """A row for each column, such that their square part is far from singular; and the L of LU."""
    from scipy.linalg import lu

    places, lower, _ = lu(columns, p_indices=True, check_finite=False)
    return np.argsort(places)[: lower.shape[1]], lower


def implied_precisions(rows: Any, units: Floats) -> tuple[Any, Floats]:
    """The unknowns that the constraints determine from the others, and the precisions that gives
    them if the others are independent with the precisions `units`.
    """
    from scipy.linalg import solve_triangular

    basic, lower = leading_rows(dense(rows).T / np.sqrt(units)[:, None])
    head, tail = lower[: len(basic)], lower[len(basic) :]
    weights = solve_triangular(head, tail.T, "T", lower=True, unit_diagonal=True)
    ratios = np.einsum("ij,ij->i", weights, weights)
    return basic, units[basic] / np.maximum(ratios, units[basic] / units.max())


class LowRank(NamedTuple):
    """The symmetric matrix columns · diag(signs) · columnsᵀ."""

    columns: Floats
    signs: Floats

    def times(self, rhs: Floats) -> Floats:
        return self.columns @ (self.signs[:, None] * (self.columns.T @ rhs))

    def at(self, rows: Any, columns: Any) -> Floats:
        own = np.ascontiguousarray(self.columns)
        signed, values = own * self.signs, np.empty(len(rows))
        step = max(_ENTRIES_AT_ONCE // len(self.signs), 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            left, right = signed.take(rows[part], axis=0), own.take(columns[part], axis=0)
            np.einsum("ij,ij->i", left, right, out=values[part])
        return values


class Kriging:
    """Conditioning on C x = 0, for a matrix K that can be solved with. It takes k solves.

    With S = C K⁻¹ Cᵀ, the inverse loses `removed` = K⁻¹ Cᵀ S⁻¹ C K⁻¹, and log det gains `logdet`.
    """

    def __init__(self, rows: Any, solve: Callable[[Floats], Floats]) -> None:
        self.logdet = 0.0
        for remaining in reversed(range(_MOST_PASSES)):
            solved = solve(np.asfortranarray(dense(rows).T))
            small = rows @ solved
            found = inverse_root(small, np.abs(small.diagonal()))
            self.logdet += found.logdet
            if found.smallest > _WELL_POSED or not remaining:
                break
            rows = (rows.T @ found.root).T  # nearly orthonormal under K⁻¹, so S is then near I
        self.is_singular = not found.smallest > _WELL_POSED
        self._rows, self._root = rows, found.root
        self.removed = LowRank(solved @ found.root, found.signs)

    def project(self, x: Floats) -> Floats:
        """Onto C x = 0, along K⁻¹ Cᵀ. The second pass removes what the first left by rounding."""
        columns, signs = self.removed
        for _ in range(2):
            x = x - columns @ (signs[:, None] * (self._root.T @ (self._rows @ x)))
        return x

    def reaction(self, residual: Floats) -> Floats:
        """The part Cᵀ λ of a residual (n,) that the constraints take up."""
        columns, signs = self.removed
        return self._rows.T @ (self._root @ (signs * (residual @ columns)))
