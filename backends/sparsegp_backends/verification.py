"""The checks that stand between a solver's answer and the caller."""

import math
import warnings

import numpy as np

from ._condition import EPSILON, Estimates
from .by_solves import inverse_entries
from .contract import IF_MEANT_TO_BE_SINGULAR, Solver
from .errors import AccuracyWarning, NumericalError
from .matrix import Floats, Mask, SymmetricMatrix

# Backward errors: above the first a solution is refined, above the second it is refused.
_REFINE_ABOVE = 1e-13
_REFUSE_ABOVE = 1e-9
_MOST_REFINEMENTS = 10

# Condition numbers, after scaling.
_WARN_ABOVE = 1e10
_SINGULAR_ABOVE = 0.25 / EPSILON
# A pivot that is this much smaller than its diagonal entry may be nothing but rounding.
_SUSPECT_CANCELLATION = 1e6
_WARN_OF_CANCELLATION = 1e12

# Pivot growth up to which a factor is as good as any.
_STABLE_GROWTH = 100
# Measured relative errors.
_NEGLIGIBLE, _NOTABLE, _INHERENT_WARN_ABOVE, _HOPELESS = 1e-10, 1e-8, 1e-7, 0.02

# Errors in the diagonal of M M⁻¹, relative to the terms of that product.
_IDENTITY_WARN_ABOVE = 1e-6
_IDENTITY_REFUSE_ABOVE = 1e-3
_MOST_ROWS_BY_SOLVES = 1000

_PIVOT = 'Use backend="mumps" or "superlu", which can pivot'


def _warn(message: str, stacklevel: int = 5) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def _residual_error(error: float) -> NumericalError:
    return NumericalError(
        f"the solution fails its residual check (backward error {error:.0e}): the matrix is too "
        "near singular for this backend, or the solution overflows. Rescale the problem, or try "
        "another backend"
    )


class Verifier:
    """Factors a matrix, and refuses a factor that is singular or has the wrong inertia.

    `shortfall` is the relative error of a factor that a safer elimination would beat, else zero.
    """

    _estimates_type = Estimates

    def __init__(self, solver: Solver, matrix: SymmetricMatrix) -> None:
        self._solver, self._matrix, self._settings = solver, matrix, solver.settings
        self.pivots = pivots = solver.factorize(matrix)
        self.estimates = self._estimates_type(solver, matrix, pivots)
        self.shortfall, self._unstable = 0.0, False
        self._doubt = 0.0  # the condition number, if it calls for a warning
        # Elimination in a fixed order is blind to the rows' units. Pivoting is not, and can go
        # wrong in rows whose residuals look small in the units given.
        self._weightings: list[Floats | None] = [None]
        if not self._settings.definite and pivots.cancellation is None:
            self._weightings.append(self.estimates.scales)

        if pivots.logdet is not None and not math.isfinite(pivots.logdet):
            raise solver.pivot_error("a pivot is zero")
        expected = self._settings.negative_pivots
        if None not in (expected, pivots.negative) and pivots.negative != expected:
            raise solver.pivot_error(f"{pivots.negative} pivots are negative, not {expected}")
        cancellation = pivots.cancellation or 0.0
        if not cancellation < _SINGULAR_ABOVE:
            raise solver.pivot_error("a pivot is no larger than its rounding error")
        if self._settings.estimate_condition:
            with solver.clock("estimate"):
                self._estimate()
        elif cancellation > _WARN_OF_CANCELLATION:
            self._doubt = cancellation

    def _estimate(self) -> None:
        estimates, pivots = self.estimates, self.pivots
        if not self._settings.definite or pivots.approximate:
            self._unstable = estimates.growth > _STABLE_GROWTH
        if self._unstable:
            actual, inherent = estimates.errors
            if actual > _NEGLIGIBLE and not actual < 10 * inherent:
                self.shortfall = actual
        elif estimates.surely_below(_WARN_ABOVE):
            return
        if self._settings.definite:
            # With sound pivots a matrix is definite whatever its condition, and gets a warning.
            sound = pivots.cancellation is not None and pivots.cancellation < _SUSPECT_CANCELLATION
            singular = not (sound or estimates.condition < _SINGULAR_ABOVE)
            self._doubt = estimates.condition if estimates.condition > _WARN_ABOVE else 0
        else:
            # The norm of the inverse depends on a scaling that is not unique, and overstates the
            # loss on a long chain that never forgets. So the measured errors decide.
            error = estimates.errors.inherent if self.shortfall else max(estimates.errors)
            singular = error > _HOPELESS
            self._doubt = error / EPSILON if error > _INHERENT_WARN_ABOVE else 0
            if self.shortfall > _HOPELESS:
                raise self._solver.pivot_error("a pivot is too small for a stable elimination")
        if singular:
            raise self._solver.pivot_error("a pivot is no larger than its rounding error")
        if math.isinf(self._doubt):
            raise _residual_error(math.inf)

    def warn_of_condition(self, at_least: float = 0.0) -> None:
        """`at_least` is a condition number that the caller has found by itself."""
        if doubt := max(self._doubt, at_least if at_least > _WARN_ABOVE else 0):
            lost = "all" if doubt > 3e15 else f"{math.log10(doubt):.0f}"
            advice = self._settings.advice or (
                IF_MEANT_TO_BE_SINGULAR
                if self._settings.symmetric
                else "Look for equations that all but follow from the others"
            )
            _warn(
                f"matrix is nearly singular (condition number about {doubt:.0e}), so "
                f"results may have lost {lost} of their 16 digits. {advice}",
                stacklevel=6,
            )

    def logdet(self) -> float:
        if self.pivots.logdet is None:
            return self._solver.borrow_logdet(self._matrix)
        if self.shortfall > _NOTABLE:
            _warn(
                f"the log-determinant may be off by {self.shortfall:.0e}, as the pivots grew "
                f"{self.estimates.growth:.0e} times. {_PIVOT}"
            )
        return float(self.pivots.logdet)

    def sign(self) -> int:
        """Of the determinant."""
        if self.pivots.negative is not None:
            return -1 if self.pivots.negative % 2 else 1
        return self.pivots.sign or self._solver.borrow_sign(self._matrix)

    def solve(self, rhs: Floats) -> Floats:
        """Solve for the columns of `rhs`, refining any whose residual is above rounding."""
        x = np.asfortranarray(self._solver.solve(rhs))
        if self._unstable:
            self._refine_until_still(x, rhs)
        for column in range(rhs.shape[1]):
            self._refine(x[:, column], rhs[:, column])
        return x

    def backward_error(self, x: Floats, rhs: Floats) -> float:
        native, threads = self._matrix.native, self._settings.threads
        return max(native.backward_error(x, rhs, weights, threads) for weights in self._weightings)

    def _refine_until_still(self, x: Floats, rhs: Floats) -> None:
        """After growth, a residual that is small on the whole may hide wrong small unknowns."""
        rate = min(max(self.estimates.errors.actual, EPSILON), _HOPELESS)
        for _ in range(math.ceil(math.log(EPSILON) / math.log(rate) - 1) or 1):
            x += self._solver.solve(np.asfortranarray(rhs - self._matrix.to_scipy() @ x))

    def _refine(self, x: Floats, rhs: Floats) -> None:
        error = self.backward_error(x, rhs)
        for _ in range(_MOST_REFINEMENTS):
            if not _REFINE_ABOVE < error < math.inf:
                break
            residual = rhs - self._matrix.to_scipy() @ x
            refined = x + self._solver.solve(residual[:, None])[:, 0]
            refined_error = self.backward_error(refined, rhs)
            if not refined_error < error / 2:
                break
            x[:], error = refined, refined_error
        if not error <= _REFUSE_ABOVE:
            raise _residual_error(error)

    def try_inverse(self) -> tuple[Floats, float]:
        """The solver's selected inverse, and its shortfall. `accept_inverse` takes both."""
        matrix, solver = self._matrix, self._solver
        inverse = solver.inverse_on_pattern(matrix)
        if inverse is None:
            return self._inverse_by_solves(), 0.0
        inverse, error = np.ascontiguousarray(inverse), 0.0
        if not self._settings.estimate_condition:
            return inverse, error
        with solver.clock("estimate"):
            if self.pivots.approximate:
                # A recurrence in one piece meets this identity to rounding, whatever the condition.
                mismatch = matrix.native.identity_error(inverse, sampled=False)
                terms = np.abs(matrix.diagonal() * inverse[matrix.diagonal_positions]).max()
                if mismatch > 4 * EPSILON and mismatch * max(terms, 1) > _NEGLIGIBLE:
                    error = mismatch
            if not self._settings.definite:
                error = max(error, self._error_in_riskiest_columns(inverse))
        return inverse, error

    def inverse_in_columns(self, needed: Mask) -> Floats | None:
        """None if the solver offers no such part, or if the estimates call for the whole."""
        matrix = self._matrix
        if self._settings.estimate_condition:
            return None
        if (inverse := self._solver.inverse_in_columns(matrix, needed)) is not None:
            self._judge_inverse(float(self._identity_errors(matrix.data, inverse)[needed].max()), 0)
        return inverse

    def _identity_errors(self, by_rows: Floats, inverse: Floats) -> Floats:
        """In the diagonal of M M⁻¹, from M's entries by rows and the inverse's by columns."""
        with np.errstate(all="ignore"):
            terms, starts = by_rows * inverse, self._matrix.indptr[:-1]
            sums, sizes = (np.add.reduceat(x, starts) for x in (terms, abs(terms)))
            return abs(sums - 1) / (sizes + 1)

    def _identity_error(self, inverse: Floats) -> float:
        return self._matrix.native.identity_error(inverse, sampled=True)

    def _inverse_by_solves(self) -> Floats:
        self._solver.details["inverse_from"] = "solves"
        cure = "MUMPS has a selected inverse for any matrix"
        return inverse_entries(self.solve, self._matrix.indptr, self._matrix.indices, cure)

    def _error_in_riskiest_columns(self, inverse: Floats) -> float:
        """Against refined solves. Entry (i, i) is 1 / pivot plus terms that may all but cancel it,
        so the recurrence loses the square of the growth, and most at the smallest pivots.
        """
        matrix, scales = self._matrix, self.estimates.scales
        is_stable = self.estimates.growth < _STABLE_GROWTH / 5
        if is_stable and (self.pivots.values is None or self.estimates.is_chain):
            return 0.0
        pivots = np.abs(matrix.diagonal() if self.pivots.values is None else self.pivots.values)
        risks = (
            pivots * matrix.balancing_scales**2,
            pivots * np.abs(inverse[matrix.diagonal_positions]),
        )
        if is_stable and risks[1].min() > 1 / _SUSPECT_CANCELLATION:
            return 0.0
        worst = 0.0
        for column in {int(risk.argmin()) for risk in risks}:
            span = slice(matrix.indptr[column], matrix.indptr[column + 1])
            rows = matrix.indices[span]
            exact = self.solve(np.eye(1, matrix.size, column).T)[:, 0] / scales
            errors = np.abs(inverse[span] / scales[rows] - exact[rows]) / np.abs(exact).max()
            errors[errors < 100 * self.estimates.errors.inherent] = 0  # the solves are no better
            # A variance should be right in its own digits, unless it is all but zero.
            errors[rows == column] /= max(abs(exact[column]) / np.abs(exact).max(), 1e-4)
            worst = max(worst, float(np.nan_to_num(errors, nan=math.inf).max()))
        return worst if worst > _NEGLIGIBLE else 0.0

    def accept_inverse(self, inverse: Floats, shortfall: float) -> Floats:
        """The diagonal of M M⁻¹ needs the inverse on M's pattern only, and must be 1."""
        if shortfall > _NEGLIGIBLE and self._matrix.size <= _MOST_ROWS_BY_SOLVES:
            return self._inverse_by_solves()
        self._judge_inverse(self._identity_error(inverse), shortfall)
        return inverse

    def _judge_inverse(self, error: float, shortfall: float) -> None:
        finding = f"the diagonal of M M⁻¹ is off by {error:.0e}"
        cause, cure = "the matrix is nearly singular", "Compare with another backend"
        if shortfall > _NOTABLE:
            error, finding = max(error, shortfall), f"some entries are off by {shortfall:.0e}"
            cause, cure = f"the pivots grew {self.estimates.growth:.0e} times", _PIVOT
        if not error <= _IDENTITY_REFUSE_ABOVE:
            raise NumericalError(
                f"the selected inverse fails its check ({finding}), as {cause} or the inverse "
                f"overflows. {cure}"
            )
        if error > _IDENTITY_WARN_ABOVE or shortfall > _NOTABLE:
            _warn(f"the selected inverse has lost accuracy ({finding}), as {cause}. {cure}", 6)
