"""A factor of an unsymmetric matrix, with the same checks as a symmetric one."""

import copy
import functools
import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from . import _variances, registry
from ._condition import BAD_LUCK, EPSILON, Estimates, inverse_norm
from ._factor import Factor
from ._permuted import as_eliminated
from .by_solves import trace_off_pattern
from .contract import Settings, Solver
from .errors import PivotError, ResultUnavailableError
from .matrix import Floats, Mask, canonical
from .verification import Verifier


class _Estimates(Estimates):
    _matrix: Any

    @functools.cached_property
    def scales(self) -> Floats:
        return self._matrix.scales[0]

    def size_of(self, x: Floats) -> float:
        return float(np.linalg.norm(x / self._matrix.scales[1]))

    @functools.cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        rhs = np.random.default_rng(0).standard_normal(self._matrix.size) / self.scales
        return rhs, self._solve(rhs)

    def surely_below(self, condition: float) -> bool:
        return BAD_LUCK * self.size_of(self._probe[1]) < condition / 2  # balanced, its norm is ≤ 2

    @functools.cached_property
    def condition(self) -> float:
        matrix, solver = self._matrix, self._solver
        rows, columns = (each[:, None] for each in matrix.scales)
        with np.errstate(all="ignore"):
            return abs(matrix.scaled).sum(axis=0).max() * inverse_norm(
                lambda rhs: solver.solve(np.asfortranarray(rhs / rows)) / columns,
                matrix.size,
                lambda rhs: solver.solve_transposed(np.asfortranarray(rhs / columns)) / rows,
            )

    @functools.cached_property
    def growth(self) -> float:
        (rhs, x), matrix = self._probe, self._matrix
        with np.errstate(all="ignore"):
            errors = abs(rhs - matrix.to_scipy() @ x) / (abs(rhs) + matrix.magnitudes @ abs(x))
        return max(float(np.nan_to_num(errors, nan=math.inf).max()) / EPSILON, 1)


class _Verifier(Verifier):
    _estimates_type = _Estimates
    _matrix: Any

    def backward_error(self, x: Floats, rhs: Floats) -> float:
        weightings = None, self._matrix.scales[0]
        return max(self._matrix.backward_error(x, rhs, weights) for weights in weightings)

    def solve_transposed(self, rhs: Floats) -> Floats:
        mirror: Any = copy.copy(self)
        mirror._matrix = self._matrix.transposed
        mirror._solver = SimpleNamespace(solve=self._solver.solve_transposed)
        return mirror.solve(rhs)

    def try_inverse(self) -> tuple[Floats, float]:
        inverse = self._solver.inverse_on_pattern(self._matrix)
        return (self._inverse_by_solves(), 0.0) if inverse is None else (inverse, self.shortfall)

    def _identity_error(self, inverse: Floats) -> float:
        return float(self._identity_errors(self._matrix.transposed.data, inverse).max())


class UnsymmetricFactor(Factor):
    _verifier_type = _Verifier
    _matrix: Any
    _full_pattern: Any = None  # nonzero entries that are known to allow a full rank

    def _new_solver(self, backend: str, matrix: Any, settings: Settings) -> Solver:
        self._require_full_pattern(matrix)
        solver = registry.load(backend)
        return (solver.unsymmetric or solver)(matrix, settings, self._clock)

    def _take(self, matrix: Any) -> None:
        self._verified = None
        with self._clock("check"):
            self._require_full_pattern(as_eliminated(matrix, self._settings)[0])
        super()._take(matrix)

    def _require_full_pattern(self, matrix: Any) -> None:
        """The libraries print to the terminal, or worse, on a matrix that fails this."""
        is_nonzero = matrix.data != 0
        if self._full_pattern is not None and is_nonzero[self._full_pattern].all():
            return
        if (rank := matrix.structural_rank()) < matrix.size:
            raise PivotError(
                f"matrix is singular: whatever its nonzero entries are, its rank is at most "
                f"{rank:,} of {matrix.size:,}. Look for an empty row or column, or for unknowns "
                "that share too few equations"
            )
        self._full_pattern = is_nonzero

    @property
    def inertia(self) -> tuple[int, int]:
        raise ResultUnavailableError(
            "only a symmetric matrix has an inertia, or is the precision of a normal distribution; "
            "slogdet() gives the sign of the determinant"
        )

    def _solve_transposed(self, columns: Floats) -> Floats:
        verified: Any = self._require_factored()
        return verified.solve_transposed(columns)

    def _backward_error(self, x: Floats, rhs: Floats) -> float:
        return self._matrix.backward_error(x, rhs)

    def _trace(self, inverse: Floats, other: Any) -> float:
        flipped = canonical(canonical(other, "other").T, "other")
        outside = trace_off_pattern(self._solve, self._matrix, flipped)
        places = self._matrix.finder()(*flipped.tocoo().coords)
        return float(flipped.data[places >= 0] @ inverse[places[places >= 0]]) + outside

    def _variances_from_inverse(self, rows: Any) -> tuple[Floats, Mask]:
        inverse = self._inverse_on_pattern()
        with self._clock("trace"):
            symmetric_part = (inverse + self._matrix.mirrored(inverse)) / 2
            return _variances.from_inverse(self._matrix, symmetric_part, rows)
