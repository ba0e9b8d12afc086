"""What a backend provides: a `Backend` that describes it, and a `Solver` that does the work.

Input checks, residual checks, the diagonal and the trace are the same for all, and are in `Factor`.
"""

import abc
import importlib
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from . import memory
from .errors import PivotError, ResultUnavailableError, TooLargeError
from .matrix import Floats, Indices, Mask, Signs, SymmetricMatrix
from .timing import Clock

Source = Literal["native", "on its factor", "borrowed"]

# The given order can fill in without bound, so only an error that would get a warning is worth it.
_WORTH_THE_GIVEN_ORDER = 1e-8

IF_MEANT_TO_BE_SINGULAR = (
    "If it is meant to be singular, as a Laplacian or an intrinsic CAR is, pass constraints= with "
    "a row for each null vector, such as np.ones((1, n)) for a sum of zero"
)


@dataclass(frozen=True)
class Work:
    """Who does one subproblem."""

    source: Source
    note: str = ""


@dataclass(frozen=True)
class Backend:
    """A solver's description, which can be read without loading its library."""

    name: str
    solver: str  # "module:Class", imported on first use
    module: str  # a top-level module whose presence shows that the library is installed
    distribution: str  # the package whose version is reported
    install_hint: str
    solve: Work = Work("native")
    logdet: Work = Work("native")
    inverse: Work = Work("borrowed", "one solve per column, which takes quadratic time")
    # "pivoting": takes `indefinite`. "definite_only": takes no `signs`. "segments": as btd.
    # "unsymmetric": takes `symmetric=False`.
    capabilities: frozenset[str] = frozenset()
    machines: frozenset[str] | None = None  # values of platform.machine(); None means any
    orderings: tuple[str, ...] = ()  # the names that `Settings.ordering` may have

    def load(self) -> "type[Solver]":
        module, _, attribute = self.solver.partition(":")
        return getattr(importlib.import_module(module), attribute)


@dataclass(frozen=True)
class Settings:
    """The caller's checked options."""

    threads: int
    signs: Signs | None = None  # of the pivots in the given order; None if all positive or unknown
    block_size: int | None = None  # if given, the matrix is tridiagonal in blocks of this size
    segments: int | None = None  # reaches only a backend with the capability "segments"
    lanes: bool | None = None  # likewise
    indefinite: bool = False  # the pivots' signs are unknown; reaches only a backend that pivots
    ordering: str | None = None  # one of the backend's own; None means its best for the task
    needs_inverse: bool = True
    estimate_condition: bool = True
    advice: str | None = None  # what to do about a matrix that is singular, or nearly so
    border: int | None = None  # the last rows, to which `block_size` does not apply
    permutation: Indices | None = None  # the caller's; a solver gets the matrix already in it
    symmetric: bool = True  # False reaches only a backend with the capability "unsymmetric"
    comm: Any = None  # an mpi4py communicator; reaches only MUMPS

    @property
    def definite(self) -> bool:
        """Whether the matrix is to be positive definite."""
        return self.symmetric and self.signs is None and not self.indefinite

    @property
    def negative_pivots(self) -> int | None:
        """How many there must be, if that is known."""
        if self.signs is None:
            return 0 if self.definite else None
        return int(np.count_nonzero(self.signs < 0))


@dataclass(frozen=True)
class Pivots:
    """What a factorisation found."""

    logdet: float | None  # log abs det; None if the factor does not give it
    negative: int | None  # the number of negative eigenvalues; likewise
    # The largest ratio of a diagonal entry to the pivot that is left of it, if pivots can be read.
    cancellation: float | None = None
    values: Floats | None = field(default=None, compare=False)  # each row's pivot, if readable
    approximate: bool = False  # the method may err by more than rounding, so that is measured
    scales: Floats | None = field(default=None, compare=False)  # of the rows, if it pivoted
    sign: int | None = None  # of the determinant, if that is known where `negative` is not


class Solver(abc.ABC):
    """Factors of matrices with one pattern. Calls to one solver never overlap.

    The constructor analyses the pattern. Wrap calls into the library in `self.clock("library")`.
    """

    # With the capability "unsymmetric": the class for such matrices, if it is not this one.
    unsymmetric: "type[Solver] | None" = None

    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        self.settings = settings
        self.clock = clock
        self.details: dict[str, object] = {}  # shown to the caller as `Factor.details`

    @classmethod
    def missing_orderings(cls) -> set[str]:
        """Those of `Backend.orderings` that this build of the library lacks."""
        return set()

    @classmethod
    def library_version(cls) -> str | None:
        """The name and version of the library itself, where its Python package has another."""
        return None

    @abc.abstractmethod
    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        """Factor new values, replacing any earlier factor. Never perturb a pivot."""

    @abc.abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """A new array with the solutions for `rhs`, which is (n, k) in column-major order."""

    def solve_transposed(self, rhs: Floats) -> Floats:
        """Likewise, with the transposed matrix."""
        return self.solve(rhs)

    def count_entries(self, matrix: SymmetricMatrix) -> int | None:
        """The numbers in the factor, its diagonal included, if they can be told."""
        return None

    def triangular_factor(self, matrix: SymmetricMatrix) -> tuple[Any, Any] | None:
        """The arguments of `matrix.inverse_from_factor`, if the library exposes L and D.

        The selected inverse and the samples then need no code of their own.
        """
        return None

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats | None:
        """The inverse at each entry of `matrix.data`, or None to have it found by solves."""
        if (found := self.triangular_factor(matrix)) is None:
            return None
        with self.clock("helper"):
            return matrix.inverse_from_factor(*found)

    def inverse_in_columns(self, matrix: SymmetricMatrix, needed: Mask) -> Floats | None:
        """Likewise, with NaN outside the needed rows and columns, or None if that saves nothing."""
        return None

    def sample(self, matrix: SymmetricMatrix, noise: Floats) -> Floats:
        """R noise, for some R with R Rᵀ = matrix⁻¹. `noise` is laid out as `rhs` is."""
        if (found := self.triangular_factor(matrix)) is None:
            raise ResultUnavailableError(
                "sampling needs the triangular factor, which this backend's library does not "
                'expose; use backend="btd", "cholmod" or "superlu"'
            )
        factor, order = found
        with self.clock("helper"):
            pivots = factor.data[factor.indptr[:-1]]
            unit = factor.copy()
            unit.data[unit.indptr[:-1]] = 1
            rhs = np.empty_like(noise)
            rhs[order] = unit @ (np.sqrt(pivots)[:, None] * noise)
        return self.solve(rhs)

    def borrow_logdet(self, matrix: SymmetricMatrix) -> float:
        """Called where `Pivots.logdet` is None."""
        raise ResultUnavailableError(
            "this backend's library gives no trustworthy determinant of this matrix; "
            'use backend="mumps" or "superlu"'
        )

    def borrow_sign(self, matrix: SymmetricMatrix) -> int:
        """Called where `Pivots` has neither `negative` nor `sign`."""
        raise ResultUnavailableError(
            "this backend's library does not give the sign of this matrix's determinant; "
            'use backend="mumps" or "superlu"'
        )

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        """Switch to a safer elimination for the next `factorize`, or say that none is left.

        `error` is the relative error of the present factor, and infinite if there is none.
        """
        return False

    def should_try_given_order(self, error: float) -> bool:
        """Whether to leave an ordering of the solver's own for the one that `signs` is for."""
        chosen_here = self.settings.ordering is None and self.details.get("ordering") != "natural"
        return self.settings.signs is not None and chosen_here and error > _WORTH_THE_GIVEN_ORDER

    def checked_pivots(self, matrix: SymmetricMatrix, pivots: Floats, order: Any) -> Pivots:
        """From the diagonal of D, whose entry k belongs to row `order[k]`. Checks each sign."""
        signs = self.settings.signs
        sizes = pivots if signs is None else pivots * signs[order]
        if not sizes.min() > 0:
            raise self.pivot_error(f"elimination breaks down at row {order[np.argmin(sizes > 0)]}")
        values = np.empty(matrix.size)
        values[order] = pivots
        cancellation = np.abs(matrix.diagonal() / values).max()
        return Pivots(np.log(sizes).sum(), self.settings.negative_pivots, cancellation, values)

    def require_memory(self, needed: int) -> None:
        """Refuse a factor of this many bytes if they are not free."""
        if not memory.fits(needed):
            raise TooLargeError(
                f"the factor of this matrix would need {needed / 1e9:,.1f} GB; try another "
                "ordering or backend, or split the problem"
            )

    def pivot_error(self, finding: str) -> PivotError:
        """The error for a pivot that is zero or has the wrong sign."""
        advice = IF_MEANT_TO_BE_SINGULAR
        if not self.settings.symmetric:
            fault, advice = "singular", "Look for equations that follow from the others"
        elif self.settings.indefinite:
            fault = "singular"
        elif self.settings.signs is None:
            fault = "singular or not positive definite"
            advice += ". If it is indefinite, factorize it with indefinite=True"
        else:
            fault = "singular, or its pivots do not have the expected signs"
            advice = "To have the signs found by pivoting, pass indefinite=True in place of signs"
        return PivotError(f"matrix is {fault}: {finding}. {self.settings.advice or advice}")
