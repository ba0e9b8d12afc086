"""A factor on the subspace C x = 0, by kriging on the factor of a matrix with the same pattern.

M itself may be singular. So the backend factors K = M + E D Eᵀ, which is M with a few diagonal
entries raised: the *anchors*, whose unit vectors are the columns of E. If P is K's inverse on the
subspace, Woodbury's identity takes the anchors out again, exactly:

    M⁻¹ = P + P E T⁻¹ Eᵀ P,    det M = det K · det D · det T,    with T = D⁻¹ − Eᵀ P E.

Each constraint and each anchor costs a solve. A matrix that is sound as it stands has no anchors.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ._blas import blas_limited_to
from ._condition import inverse_norm
from ._factor import Factor
from ._kriging import (
    Kriging,
    LowRank,
    dense,
    implied_precisions,
    independent_rows,
    inverse_root,
    leading_rows,
)
from .choice import Choice
from .contract import Settings, Solver
from .errors import PivotError, ResultUnavailableError, TooLargeError
from .matrix import Floats, Mask, SymmetricMatrix
from .memory import fits
from .timing import Clock

# Kriging subtracts. A variance that it cuts by more than this gets an anchor, to keep its digits.
_MOST_CANCELLATION = 1e4
_SINGULAR_ABOVE = 1e14  # a condition number that rounding alone gives to a singular matrix
# Shares of the anchors' weights that are tried on every row, to see where the matrix is weak.
# The last makes any matrix diagonally dominant.
_SHIFTS = (1e-8, 1e-3, 1.0)
_SPARE_ANCHORS = 256  # beyond two for each constraint, for a matrix with negative eigenvalues
_ADVICE = (
    "The matrix must be definite where the constraints hold: an intrinsic CAR needs a constraint "
    "for each connected part of its graph, and a random walk as many as its order"
)
_IF_NEGATIVE = ". If it is definite there but far from it elsewhere, pass indefinite=True"


class ConstrainedFactor(Factor):
    def __init__(
        self,
        constraints: Any,
        matrix: Any,
        choice: Choice,
        settings: Settings,
        clock: Clock,
        *rest: Any,
    ) -> None:
        _require_memory(matrix.size, constraints.shape[0])
        self._constraints = constraints
        self._involved = np.unique(constraints.indices)
        with blas_limited_to(settings.threads), clock("check"):
            self._rows, self._gram_logdet = independent_rows(constraints)
        self._anchors: Any = np.empty(0, np.intp)  # kept for the next values
        self._tolerated = 1.0  # the variance that kriging removes, and that anchors do not lessen
        settings = dataclasses.replace(settings, advice=settings.advice or _ADVICE)
        super().__init__(matrix, choice, settings, clock, *rest)

    @property
    def details(self) -> dict[str, object]:
        return super().details | {"constraints": self._rows.shape[0], "anchors": len(self._anchors)}

    @property
    def _original(self) -> SymmetricMatrix:
        return self._unanchored

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"constraints": self._constraints}

    def _dense_work(self, work: Callable[..., Any], *arguments: Any) -> Any:
        with self._clock("factorization"), blas_limited_to(self._settings.threads):
            return work(*arguments)

    def _take(self, matrix: SymmetricMatrix) -> None:
        self._unanchored, self._verified = matrix, None
        self._constrained_inverse: Floats | None = None
        try:
            anchors, weights = self._anchored(matrix)
            condition = self._dense_work(self._release, anchors, weights[anchors])
        except BaseException:
            self._verified = None
            raise
        self._anchors = anchors
        estimated = self._settings.estimate_condition
        self._require_factored().warn_of_condition(condition if estimated else 0)

    def _anchored(self, matrix: SymmetricMatrix) -> tuple[Any, Floats]:
        """Factors K and kriges, with anchors added until both go well. Gives them and all weights.

        More anchors never make the answer wrong, so the rules here bear on cost and rounding only.
        """
        anchors, weights = self._dense_work(self._first_anchors, matrix)
        count, scales, retried = self._rows.shape[0], np.sqrt(self._units)[:, None], False
        while True:
            _require_memory(matrix.size, count + len(anchors))
            shifts = np.zeros(matrix.size)
            shifts[anchors] = weights[anchors]
            try:
                verified = self._factorize(_shifted(matrix, shifts))
            except PivotError as error:
                if len(anchors) >= self._most_anchors(matrix):
                    raise PivotError(f"{error}{_IF_NEGATIVE * self._settings.definite}") from None
                weak = self._weak_directions(matrix, shifts, weights, len(anchors)) * scales
            else:
                self._kriging = self._dense_work(Kriging, self._rows, verified.solve)
                weak = self._kriging.removed.columns * scales
                removed = np.einsum("ij,ij->i", weak, weak).max()
                if retried:
                    self._tolerated = max(removed, 1.0)
                if removed <= _MOST_CANCELLATION * self._tolerated or len(anchors) == matrix.size:
                    return anchors, weights
                retried = True
            free = np.setdiff1d(np.arange(matrix.size), anchors)
            anchors = np.union1d(anchors, free[self._dense_work(leading_rows, weak[free])[0]])

    def _most_anchors(self, matrix: SymmetricMatrix) -> int:
        spare = max(_SPARE_ANCHORS, matrix.longest_row)
        return min(2 * self._rows.shape[0] + spare, matrix.size)

    def _first_anchors(self, matrix: SymmetricMatrix) -> tuple[Any, Floats]:
        """Those that are plainly needed, which saves a factorisation, and a weight for each row."""
        scales, anchors, rows = matrix.balancing_scales, self._anchors, self._rows
        units, weights = scales**-2, 2 * (matrix.magnitudes @ scales) / scales
        if (is_empty := weights == 0).any():  # an island has no units of its own
            least = units[~is_empty].min() / _MOST_CANCELLATION**2 if weights.any() else 1.0
            units[is_empty] = weights[is_empty] = least
        involved = units[self._involved]
        if is_empty.any() or involved.max() > _MOST_CANCELLATION * involved.min():
            # An unknown with a vague prior may be held far more by the constraints than by M.
            basic, implied = implied_precisions(rows, units)
            is_held = implied > _MOST_CANCELLATION * units[basic]
            held = basic[is_held]
            units[held] = weights[held] = implied[is_held]
            anchors = np.union1d(anchors, held)
        if not self._anchors.size:
            forms = ((rows @ each) * rows for each in (matrix.to_scipy(), matrix.magnitudes))
            energies, bounds = (np.abs(form.sum(axis=1)) for form in forms)
            if (null := np.flatnonzero(energies <= bounds / _MOST_CANCELLATION**2)).size:
                anchors = np.union1d(anchors, leading_rows(dense(rows[null]).T)[0])
        if self._settings.definite:
            wrong = np.flatnonzero(matrix.diagonal() <= 0)
            anchors = np.union1d(anchors, wrong[: self._most_anchors(matrix)])
        self._units = units
        signs = self._solver.settings.signs
        return anchors, weights if signs is None else weights * signs

    def _weak_directions(
        self, matrix: SymmetricMatrix, shifts: Floats, weights: Floats, more: int
    ) -> Floats:
        """Inverse iteration from Cᵀ and from `more` random vectors, so that the anchors double."""
        for share in _SHIFTS:
            try:
                self._factorize(_shifted(matrix, shifts + share * weights))
                break
            except PivotError:
                if share == _SHIFTS[-1]:
                    raise
        units = self._units[:, None]
        noise = np.random.default_rng(0).standard_normal((matrix.size, more)) * np.sqrt(units)
        with self._clock("factorization"):
            once = self._solver.solve(np.asfortranarray(np.hstack([dense(self._rows).T, noise])))
            return self._solver.solve(np.asfortranarray(once * units))

    def _release(self, anchors: Any, weights: Floats) -> float:
        """Takes the anchors out again. Returns a lower bound on the condition number."""
        kriging, size = self._kriging, self.shape[0]
        self._restored = LowRank(np.empty((size, 0)), np.empty(0))
        self._logdet_change = kriging.logdet - self._gram_logdet
        flips = 0
        if anchors.size:
            unit_vectors = np.zeros((size, len(anchors)), order="F")
            unit_vectors[anchors, np.arange(len(anchors))] = 1
            solved = kriging.project(super()._solve(unit_vectors))
            found = inverse_root(np.diag(1 / weights) - solved[anchors], 1 / np.abs(weights))
            self._restored = LowRank(solved @ found.root, found.signs)
            self._logdet_change += found.logdet + np.log(np.abs(weights)).sum()
            flips = int((found.signs < 0).sum() - (weights < 0).sum())
        condition = max(
            np.einsum("ij,ij,i->j", part.columns, part.columns, self._units).max(initial=0)
            for part in (kriging.removed, self._restored)
        )
        refusal = functools.partial(Solver.pivot_error, self._solver)  # no fault of the library's
        if kriging.is_singular or not condition < _SINGULAR_ABOVE:
            raise refusal("to within rounding, the constraints leave a null vector free")
        self._negative_change = flips - int((kriging.removed.signs < 0).sum())
        if flips and not self._settings.indefinite:
            raise refusal("an eigenvalue has the wrong sign under the constraints")
        return float(condition)

    @property
    def inertia(self) -> tuple[int, int]:
        with self._lock:
            negative = super().inertia[1] + self._negative_change
        return self.shape[0] - self._rows.shape[0] - negative, negative

    def logdet(self) -> float:
        with self._lock:
            return float(super().logdet() + self._logdet_change)

    def _sign(self) -> int:
        return super()._sign() * (-1 if self._negative_change % 2 else 1)

    def _solve(self, columns: Floats) -> Floats:
        x = super()._solve(columns)
        with blas_limited_to(self._settings.threads):
            return self._kriging.project(x) + self._restored.times(columns)

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        if super().inertia[1]:
            raise ResultUnavailableError(
                "these draws need a positive-definite factor; leave out signs and indefinite"
            )
        x, restored = super()._draw(count, rng), self._restored.columns
        with blas_limited_to(self._settings.threads):
            noise = rng.standard_normal((restored.shape[1], count))
            return self._kriging.project(x) + restored @ noise

    def _inverse_in_columns(self, needed: Mask) -> Floats:
        with self._lock:
            return self._inverse_on_pattern()

    def _inverse_on_pattern(self) -> Floats:
        if self._constrained_inverse is None:
            inverse, matrix = super()._inverse_on_pattern(), self._matrix
            with self._clock("inverse"):
                removed, restored = self._kriging.removed, self._restored
                change = LowRank(
                    np.hstack([removed.columns, restored.columns]),
                    np.append(-removed.signs, restored.signs),
                )
                inverse = inverse + change.at(matrix.indices, matrix.columns())
                if self._settings.definite:  # an unknown that is pinned may come out just below 0
                    diagonal = matrix.diagonal_positions
                    inverse[diagonal] = np.maximum(inverse[diagonal], 0)
                inverse.flags.writeable = False
            self._constrained_inverse = inverse
        return self._constrained_inverse

    def condition_estimate(self) -> float:
        with self._lock, self._clock("factorization"), self._clock("estimate"):
            self._require_factored()
            scales = self._units[:, None] ** -0.5
            norm = float((scales * (self._original.magnitudes @ scales)).max())
            return norm * inverse_norm(
                lambda rhs: self._solve(np.asfortranarray(rhs / scales)) / scales, self.shape[0]
            )

    def _backward_error(self, x: Floats, rhs: Floats) -> float:
        """The larger of those of M x + Cᵀ λ = rhs, and of C x = 0."""
        reaction = self._kriging.reaction(rhs - self._original.to_scipy() @ x)
        violation = np.abs(self._rows @ x) / abs(self._rows).sum(axis=1) / (np.abs(x).max() or 1)
        return max(super()._backward_error(x, rhs - reaction), float(violation.max()))


def _shifted(matrix: SymmetricMatrix, shifts: Floats) -> SymmetricMatrix:
    if not shifts.any():
        return matrix
    data = matrix.data.copy()
    data[matrix.diagonal_positions] += shifts
    return matrix.with_data(data)


def _require_memory(size: int, columns: int) -> None:
    if not fits(needed := 5 * 8 * size * columns):
        raise TooLargeError(
            f"these constraints need {columns:,} dense columns of {size:,} numbers, and about "
            f"{needed / 1e9:,.1f} GB; factor the independent parts of the matrix one by one"
        )
