"""A `Factor`: the four subproblems on any backend."""

from __future__ import annotations

import functools
import math
import numbers
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _variances, registry
from ._arrowhead import ArrowheadSolver, border_for
from ._permuted import PermutedSolver, as_eliminated
from ._ranks import agreed
from ._request import checked_rhs, checked_rows
from .by_solves import trace_off_pattern
from .choice import Choice, guessed_signs
from .contract import Settings, Solver
from .errors import InputError, NumericalError, PivotError, ResultUnavailableError
from .matrix import (
    Floats,
    Mask,
    SymmetricMatrix,
    canonical,
    compressed_arrays,
    require_square_sparse,
)
from .timing import Clock
from .verification import Verifier
from .watching import announce

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Pivoting can take many times as long, so on a large matrix a smaller error is let stand.
_WORTH_ANOTHER_BACKEND, _FEW_ROWS = 1e-8, 1000
# A selected inverse takes longer than the first many solves, and a new factor than the second.
_FEW_SOLVES, _MANY_SOLVES = 16, 128


class Factor:
    """A factored matrix. It holds its own copy of the matrix, and may be shared among threads."""

    _verifier_type = Verifier

    def __init__(
        self,
        matrix: SymmetricMatrix,
        choice: Choice,
        settings: Settings,
        clock: Clock,
        alternatives: Iterable[Choice] = (),
        again: Any = None,  # `factorize`, with the backend that was asked for
    ) -> None:
        self.shape = (matrix.size, matrix.size)
        self._settings = settings
        self._clock = clock
        self._lock = threading.RLock()
        self._alternatives = iter(alternatives)
        self._again = again
        announce(self, matrix, settings)
        self._analyse(matrix, choice)
        self._take(matrix)

    def _analyse(self, matrix: SymmetricMatrix, choice: Choice) -> None:
        registry.load(choice.backend)  # so that loading a library is not timed as an analysis
        with self._clock("analysis"):
            matrix, settings = as_eliminated(matrix, self._settings)
            if choice.guesses_signs:
                settings = guessed_signs(matrix, settings) or settings
            self._solver = self._new_solver(choice.backend, matrix, settings)
            if self._settings.permutation is not None:
                self._solver = PermutedSolver(self._solver, self._settings.permutation)
        self.backend, self.reason = choice.backend, choice.reason

    def _new_solver(self, backend: str, matrix: SymmetricMatrix, settings: Settings) -> Solver:
        if backend == "btd" and border_for(matrix, settings):
            return ArrowheadSolver(matrix, settings, self._clock)
        return registry.load(backend)(matrix, settings, self._clock)

    def _agreed(self, value: Any, name: str) -> Any:
        return agreed(self._settings.comm, value, name)

    def __repr__(self) -> str:
        return f"<Factor of a {self.shape[0]} × {self.shape[1]} matrix, by {self.backend}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A library's memory cannot be pickled, so the copy factors the matrix again."""
        self._require_factored()
        matrix = self._original
        guessed = self._settings.indefinite and not self._solver.settings.indefinite
        options = self._options() | {"backend": "auto" if guessed else self.backend}
        return functools.partial(self._again, **options), (matrix.on_given_pattern(matrix.data),)

    def _options(self) -> dict[str, Any]:
        """The keywords of `factorize` that give this factor."""
        options = dict(vars(self._settings))
        if (order := options.pop("permutation")) is not None:
            options["ordering"] = order
        return options

    @property
    def _original(self) -> SymmetricMatrix:
        """The caller's matrix, where `_matrix` is the one that was factored."""
        return self._matrix

    @property
    def timings(self) -> dict[str, float]:
        """Seconds spent so far, in "total" and split in two ways.

        By stage: "check", "analysis", "factorization", "solve", "inverse" and "trace".
        By worker: "library", "helper" (borrowed work, or work on its factor) and "overhead".
        "estimate" is the part of all that which went to estimates of the condition and the growth.
        """
        return self._clock.report()

    @property
    def details(self) -> dict[str, object]:
        """What the backend reports of its work, such as its ordering or its segments."""
        return dict(self._solver.details)

    def refactorize(self, matrix: Any, copy: bool = True) -> Factor:
        """Replace the values in place, keeping the analysis of the pattern.

        Args:
            matrix: With the stored entries of the one that was analysed, or some of them. The
                others count as stored zeros.
            copy: As for `factorize`.

        Returns:
            This factor.
        """
        with self._lock:
            with self._clock("check"):
                matrix = self._agreed(matrix, "matrix")
                checked = type(self._matrix)(matrix, self._settings.threads, copy)
                checked = checked.on_pattern_of(self._matrix)
            self._take(checked)
        return self

    def _take(self, matrix: SymmetricMatrix) -> None:
        self._factorize(matrix).warn_of_condition()

    def _factorize(self, matrix: SymmetricMatrix) -> Verifier:
        self._matrix = matrix
        self._inverse: Floats | None = None
        self._logdet: float | None = None
        self._verified: Verifier | None = None  # stays so if this fails or is interrupted
        while True:
            try:
                with self._clock("factorization"):
                    verified = self._verifier_type(self._solver, matrix)
            except PivotError:
                if not self._fall_back(math.inf):
                    raise
            else:
                if not (verified.shortfall and self._fall_back(verified.shortfall)):
                    break
        self._verified = verified
        return verified

    def _fall_back(self, error: float) -> bool:
        """Switch to a safer elimination: the backend's own, or for "auto" one that pivots."""
        if not self._settings.estimate_condition:
            return False
        # Keeping the given order is the dearer cure, so another backend comes before it.
        if not self._solver.should_try_given_order(math.inf) and self._solver_falls_back(error):
            return True
        is_worth_it = error > _WORTH_ANOTHER_BACKEND or self.shape[0] <= _FEW_ROWS
        if is_worth_it and (choice := next(self._alternatives, None)) is not None:
            self._analyse(self._matrix, choice)
            return True
        return self._solver_falls_back(error)

    def _solver_falls_back(self, error: float) -> bool:
        with self._clock("analysis"):
            return self._solver.fall_back(self._matrix, error)

    def _require_factored(self) -> Verifier:
        if self._verified is None:
            raise NumericalError(
                "the last refactorize did not succeed, so there is no factor; "
                "refactorize with a usable matrix first"
            )
        return self._verified

    @property
    def inertia(self) -> tuple[int, int]:
        """The numbers of positive and of negative eigenvalues."""
        with self._lock:
            negative = self._require_factored().pivots.negative
        if negative is None:
            raise ResultUnavailableError(
                f"{self.backend}'s factor of this matrix does not show its inertia; "
                'use backend="mumps" or "pardiso"'
            )
        return self.shape[0] - negative, negative

    @property
    def entries(self) -> int | None:
        """The numbers in the factor, its diagonal included, or None if that cannot be told."""
        with self._lock:
            self._require_factored()
            return self._solver.count_entries(self._matrix)

    def condition_estimate(self) -> float:
        """The 1-norm condition number by Hager and Higham's method, which seldom errs by 3 times.

        It is that of the matrix scaled to a unit diagonal, or if indefinite, equilibrated.
        """
        with self._lock, self._clock("factorization"), self._clock("estimate"):
            return self._require_factored().estimates.condition

    def pivot_growth(self) -> float:
        """The backward error of a solve before refinement, in roundings. Under 100 is stable."""
        with self._lock, self._clock("factorization"), self._clock("estimate"):
            return self._require_factored().estimates.growth

    def backward_error(self, x: ArrayLike, rhs: ArrayLike) -> float:
        """The largest residual over the largest |M| |x| + |rhs|, with M's rows scaled to unit sum.

        Args:
            x: Solutions, (n,) or (n, k), of which the worst counts.
            rhs: Their right-hand sides, in the same shape.
        """
        size = self.shape[0]
        x, rhs = checked_rhs(x, size, "x"), checked_rhs(rhs, size)
        if x.shape != rhs.shape:
            raise InputError(f"x and rhs must have one shape, not {x.shape} and {rhs.shape}")
        rows = (np.ascontiguousarray(np.atleast_2d(given.T)) for given in (x, rhs))
        with self._lock:
            return max(map(self._backward_error, *rows), default=0.0)

    def _backward_error(self, x: Floats, rhs: Floats) -> float:
        return self._original.native.backward_error(x, rhs, None, self._settings.threads)

    def sample(self, size: int = 1, rng: np.random.Generator | int | None = None) -> Floats:
        """Draws from N(0, matrix⁻¹), for a positive-definite matrix.

        Args:
            size: The number of draws.
            rng: A NumPy generator, or a seed for one.

        Returns:
            (size, n), one draw to a row.
        """
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 0:
            raise InputError(f"size must be a whole number from 0 up; got {size!r}")
        with self._lock, self._clock("solve"):
            if negative := self.inertia[1]:
                raise InputError(
                    "only a positive-definite matrix is the precision of a normal distribution, "
                    f"and this one has {negative:,} negative eigenvalues"
                )
            generator = np.random.default_rng(rng)
            return self._draw(size, generator).T if size else np.empty((0, self.shape[0]))

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._solver.sample(self._matrix, rng.standard_normal((count, self.shape[0])).T)

    def solve(self, rhs: Any, transpose: bool = False) -> Floats:
        """matrix⁻¹ rhs, as a dense array, with its residual checked.

        Args:
            rhs: A vector (n,) or columns (n, k), dense or sparse.
            transpose: Whether to solve with the transposed matrix.
        """
        with self._lock, self._clock("solve"):
            self._require_factored()
            given = checked_rhs(self._agreed(rhs, "rhs"), self.shape[0])
            if given.size == 0:
                return np.empty(given.shape)
            columns = np.asfortranarray(given.reshape(len(given), -1))
            x = self._solve_transposed(columns) if transpose else self._solve(columns)
            return x[:, 0] if given.ndim == 1 else x

    def _solve(self, columns: Floats) -> Floats:
        return self._require_factored().solve(columns)

    def _solve_transposed(self, columns: Floats) -> Floats:
        return self._solve(columns)

    def logdet(self) -> float:
        """log abs det matrix."""
        with self._lock, self._clock("factorization"):
            verified = self._require_factored()
            if self._logdet is None:
                self._logdet = verified.logdet()
            return self._logdet

    def slogdet(self) -> tuple[float, float]:
        """The sign of the determinant, and `logdet()`."""
        with self._lock:
            logdet = self.logdet()
            with self._clock("factorization"):
                return float(self._sign()), logdet

    def _sign(self) -> int:
        return self._require_factored().sign()

    def inverse_diagonal(self) -> Floats:
        """The diagonal of matrix⁻¹."""
        with self._lock:
            inverse = self._inverse_on_pattern()
            with self._clock("inverse"):
                return inverse[self._matrix.diagonal_positions]

    def selected_inverse(self, copy: bool = True) -> csc_array:
        """matrix⁻¹ at the matrix's stored entries, zeros included, as canonical CSC.

        Args:
            copy: False gives read-only views of the factor's own arrays, where the matrix stores
                its whole diagonal and both triangles. `refactorize` leaves them as they are.
        """
        with self._lock:
            inverse = self._inverse_on_pattern()
            with self._clock("inverse"):
                return self._matrix.on_given_pattern(inverse, copy)

    def _inverse_in_columns(self, needed: Mask) -> Floats:
        """At the matrix's entries, of which those with neither index needed may be NaN."""
        with self._lock:
            if self._inverse is None:
                with self._clock("inverse"):
                    part = self._require_factored().inverse_in_columns(needed)
                if part is not None:
                    return part
            return self._inverse_on_pattern()

    def _inverse_on_pattern(self) -> Floats:
        while self._inverse is None:
            verified = self._require_factored()
            with self._clock("inverse"):
                inverse, shortfall = verified.try_inverse()
            if shortfall and self._fall_back(shortfall):
                self._factorize(self._matrix)
                continue
            with self._clock("inverse"):
                self._inverse = verified.accept_inverse(inverse, shortfall)
                self._inverse.flags.writeable = False
        return self._inverse

    def trace_of_solve(self, other: Any) -> float:
        """tr(matrix⁻¹ other). Each column with an entry off the matrix's pattern costs a solve."""
        other = self._agreed(other, "other")
        require_square_sparse(other, "other")
        if other.shape != self.shape:
            raise InputError(f"other must have the matrix's shape {self.shape}, not {other.shape}")
        with self._lock:
            inverse = self._inverse_on_pattern()
            with self._clock("trace"):
                return self._trace(inverse, other)

    def _trace(self, inverse: Floats, other: Any) -> float:
        # The inverse is symmetric, so rows serve as well as columns.
        if other.format not in ("csc", "csr"):
            other = canonical(other, "other")
        arrays = compressed_arrays(other, "other")
        malformed, trace, outside = self._matrix.native.overlap(
            inverse, *arrays, self._settings.threads
        )
        if malformed or outside or not math.isfinite(trace):
            trace += trace_off_pattern(self._solve, self._matrix, canonical(other, "other"))
        return trace

    def variances(self, combinations: Any) -> Floats:
        """The diagonal of A matrix⁻¹ Aᵀ: the variances of A x, if the matrix is x's precision.

        A row of A is all but free if the matrix stores an entry for each pair of its unknowns.
        Other rows take a solve each or, if that is cheaper, one more factorisation between them.

        Args:
            combinations: A, (m, n), sparse or dense.

        Returns:
            (m,).
        """
        rows = checked_rows(
            self._agreed(combinations, "combinations"), self.shape[0], "combinations"
        )
        with self._lock:
            self._require_factored()
            found = np.full(rows.shape[0], math.nan)
            if self._inverse is not None or len(found) > _FEW_SOLVES:
                found, outside = self._variances_from_inverse(rows)
                if outside.sum() > _MANY_SOLVES and (wider := self._widened(rows[outside])):
                    found[outside] = wider._variances_from_inverse(rows[outside])[0]
            with self._clock("solve"):
                _variances.fill_by_solves(found, rows, self._solve)
        return np.maximum(found, 0) if self._settings.definite else found

    def _variances_from_inverse(self, rows: Any) -> tuple[Floats, Mask]:
        inverse = self._inverse_on_pattern()
        with self._clock("trace"):
            return _variances.from_inverse(self._matrix, inverse, rows)

    def _widened(self, rows: Any) -> Factor | None:
        """A factor with zeros stored at these rows' pairs, if that beats solving for them."""
        backend, entries = self._again.keywords["backend"], self.entries
        # Where pivots have signs, only the present order and pattern are known to be stable.
        if not self._settings.definite:
            return None
        options = self._options() | {"block_size": None, "border": None, "needs_inverse": True}
        with self._clock("inverse"):
            wider = _variances.widened(
                self._original, rows, entries, backend=backend, ordering=options["ordering"]
            )
            return None if wider is None else self._again(wider, **options)
