"""The `System` of fields whose factorisation, solves and inverse are all the work of a backend."""

import functools
from typing import Any

import numpy as np

from sparsegp_backends import factorize

from ..._data.arrays import Array
from ..._latent.separable import Points, Separable
from ..._observe.query import Query
from ...spatial._structure import Rows, as_sparse
from ..contract import ROUNDOFF, Evaluation, require_digits, require_finite, warn_of_rounding
from .assembly import Assembly, products
from .base import FieldSystem, Solution, points_of

_ADVICE = "Raise the noise variance, or lower a field's variance or its lengthscale"
_SMALL_SHARE, _MOST_ERROR_OF_SHARE = 0.1, 1e-10  # a share below the first may pass the second
_HUB = 20  # times the entries of a typical row
_MOST_SOLVED = 4e6  # numbers in the solves that repair such shares: some tenths of a second


class SparseSystem(FieldSystem):
    """It takes over the `assembly` and its factor from the last system that had them.

    `least_error` is the relative error that the form itself brings.
    """

    def __init__(
        self,
        prior: Separable,
        points: Points,
        noise: Array,
        values: Array,
        assembly: Assembly,
        backend: str,
        threads: int = 1,
        least_error: float = 0.0,
    ) -> None:
        super().__init__(prior, points, noise, values)
        self._assembly, self._weight, self.threads = assembly, 1 / noise, threads
        self._diagonal_error = 0.0
        assembly.take(prior)
        # A point's weight rounds away the prior's precision, and α is a difference times it.
        ratio = float((assembly.typical_variances() * self._weight).max())
        self._error = max(ROUNDOFF * max(ratio, 1), least_error)
        require_digits(self._error)
        matrix = assembly.matrix(self._weight)
        require_finite(float(matrix.data.sum()))
        if assembly.factor is None:
            assembly.factor = factorize(
                matrix,
                backend,
                threads=threads,
                signs=assembly.signs,
                constraints=assembly.constraints,
                ordering=_banded_order(matrix) if backend == "btd" and assembly.is_static else None,
                estimate_condition=False,
                advice=_ADVICE,
                copy=False,
            )
        else:
            assembly.factor.refactorize(matrix, copy=False)
        self.factor = assembly.factor

    @functools.cached_property
    def log_determinant(self) -> float:  # type: ignore[override]
        return self.factor.logdet() - self._assembly.prior_logdet + float(np.log(self.noise).sum())

    @property
    def rounding_error(self) -> float:
        return self._error

    @property
    def _unknown_count(self) -> int:
        return self._assembly.size

    @functools.cached_property
    def _inverse(self) -> Array:
        return self.factor.selected_inverse(copy=False).data

    @functools.cached_property
    def _covariances(self) -> Array:
        return self._assembly.covariances(self._inverse)

    @functools.cached_property
    def _marginals(self) -> tuple[Array, Array]:  # type: ignore[override]
        own = self._assembly
        variance = own.unpadded(np.einsum("cpw,cpw->cp", self._covariances, own.loadings))
        return variance, self._diagonal(np.maximum(1 - self._weight * variance, ROUNDOFF))

    def _diagonal(self, shares: Array) -> Array:
        """That of K⁻¹, from the share of each point's noise that its posterior leaves.

        A small share has cancelled. The entry is also the data fit of a unit vector, which is a sum
        of squares but takes a solve.
        """
        own, diagonal = self._assembly, shares * self._weight
        if shares.min() > _SMALL_SHARE:
            return diagonal
        sizes = own.unpadded((own.covariances(self._inverse, True) * np.abs(own.loadings)).sum(2))
        errors = ROUNDOFF * sizes * self._weight / shares
        rows = np.flatnonzero(errors > _MOST_ERROR_OF_SHARE)
        if len(rows) * (own.size + len(shares)) > _MOST_SOLVED:
            self._diagonal_error = min(float(errors.max()), 1.0)
        elif len(rows):
            found = self._solve((np.arange(len(shares))[:, None] == rows).astype(float))
            diagonal[rows] = np.einsum("nk,nk->k", found.left, found.right)
        return diagonal

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        found = super().solve_with_diagonal(values)
        warn_of_rounding(self._diagonal_error)
        return found

    def _differentiated(self, solution: Solution) -> tuple[Evaluation, Array, Array]:
        """The derivatives by the noise have the diagonal's error."""
        found, by_value, by_variance = super()._differentiated(solution)
        error = max(found.rounding_error, self._diagonal_error)
        return found._replace(rounding_error=error), by_value, by_variance

    def _solve(self, sides: Array) -> Solution:
        assembly, weight = self._assembly, self._weight[:, None]
        unknowns = self.factor.solve(np.transpose(list(map(assembly.spread, (weight * sides).T))))
        mean = np.transpose(list(map(assembly.seen, unknowns.T)))
        misfit, pull = sides - mean, assembly.sparse(assembly.prior_entries) @ unknowns
        left, right = np.vstack([unknowns, misfit]), np.vstack([pull, alpha := weight * misfit])
        return Solution(alpha, mean, left, right, unknowns)

    def _mixed(self, unknowns: Array, mix: Array) -> Array:
        return unknowns @ mix

    def _roughness(self, solution: Solution) -> float:
        return float(np.vdot(solution.unknowns, solution.right[: self._assembly.size]))

    def _pull_back(self, solution: Solution, out: Array) -> None:
        assembly, unknowns = self._assembly, solution.unknowns
        by_loadings = assembly.padded(solution.alpha) @ unknowns[assembly.columns].mT
        by_loadings -= assembly.padded(self._weight)[..., None] * self._covariances
        assembly.pull_back(self._inverse, unknowns, by_loadings, out)

    def _means(self, query: Query, unknowns: Array) -> Array:
        return query.prepared((self, "rows"), self._rows)[0] @ unknowns

    def _variances(self, query: Query) -> Array:
        rows, remainder = query.prepared((self, "rows"), self._rows)
        return self.factor.variances(rows) + remainder

    def _rows(self, query: Query) -> tuple[Any, Array]:
        """The query's points as sums of the unknowns, and the variance that is left."""
        points, columns, weights = points_of(query), [], []
        times, at = np.unique(points.t, return_inverse=True)
        sites, codes = points.places.sites, points.places.codes
        remainder = np.zeros(len(at))
        for term in self._assembly.terms:
            reading, rows = term.temporal.read(times, points), term.structure.rows(sites)
            variance, apart = self.prior.variance(term.factor), term.structure.remainder(sites)
            columns.append(term.columns(reading.unknowns[at], rows.nodes[codes]))
            weights.append(products(reading.weights[at], np.sqrt(variance) * rows.weights[codes]))
            remainder += variance * reading.prior[at] * apart[codes]
            if reading.remainder.any():
                explained = term.structure.variances(sites) - apart
                remainder += variance * reading.remainder[at] * explained[codes]
        matrix = as_sparse(Rows(np.hstack(columns), np.hstack(weights)), self._assembly.size)
        matrix.sum_duplicates()
        return matrix, remainder


def _banded_order(matrix: Any) -> Any:
    """For btd, which does not reorder: a narrow band, and then the unknowns that all share."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    counts = np.diff(matrix.indptr)
    is_hub = counts > _HUB * np.median(counts)
    rest = np.flatnonzero(~is_hub)
    band = reverse_cuthill_mckee(matrix[rest][:, rest].tocsr(), symmetric_mode=True)
    return np.append(rest[band], np.flatnonzero(is_hub))
