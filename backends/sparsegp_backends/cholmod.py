"""CHOLMOD, through scikit-sparse. The Takahashi recurrence runs on its factor."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import _sksparse
from ._ordering import dissection_pays, fill_after_reordering, first_ordering, given_order_is_worth
from .contract import Pivots, Settings, Solver
from .errors import SolverError, TooLargeError
from .library_threads import LibraryThreads
from .matrix import Floats, Indices, SymmetricMatrix
from .timing import Clock

_threads = LibraryThreads(fixed_team=4)  # CHOLMOD_OMP_NUM_THREADS, set at compile time


class CholmodSolver(Solver):
    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        ordering = first_ordering(matrix, settings, "default")
        self._analyse(matrix, self._best_ordering(matrix) if ordering == "default" else ordering)

    @classmethod
    def library_version(cls) -> str:
        return f"CHOLMOD {_sksparse.version()}"

    def _order_by(self, matrix: SymmetricMatrix, ordering: str) -> Indices:
        with self._library():
            return _sksparse.symbolic_order(matrix, ordering, self.settings.definite)

    def _best_ordering(self, matrix: SymmetricMatrix) -> str:
        """AMD, or METIS if that is worth trying and then fills in less."""
        self._order_by(matrix, "amd")
        gain = 3 if self.settings.needs_inverse else 1  # the inverse takes twice the factor's work
        if not dissection_pays(matrix, self.settings, gain):
            return "amd"
        entries = fill_after_reordering(matrix, self.settings).entries
        try:
            dissected = matrix.factor_counts(self._order_by(matrix, "metis")).sum(dtype=float)
        except SolverError:  # a build without METIS
            return "amd"
        return "metis" if dissected < entries else "amd"

    def _analyse(self, matrix: SymmetricMatrix, ordering: str) -> None:
        mode = _sksparse.mode_for(self.settings.definite)
        self.details.update(mode=mode, ordering=ordering)
        self._order = self._order_by(matrix, ordering)
        self._factor = matrix.memo.pop(f"cholmod {ordering} {mode}")

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        may = self.should_try_given_order(error)
        if should := may and given_order_is_worth(matrix, self.count_entries(matrix), error):
            self._analyse(matrix, "natural")
        return should

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        return int(matrix.factor_counts(self._order).sum())

    @contextmanager
    def _library(self) -> Iterator[None]:
        try:
            with _threads.limited_to(self.settings.threads), self.clock("library"):
                yield
        except _sksparse.NotDefinite as error:
            row = self._order[self._factor.failed_column(error)]
            raise self.pivot_error(f"elimination breaks down at row {row}") from None
        except _sksparse.TOO_LARGE:
            raise TooLargeError(
                "CHOLMOD's factor of this matrix exceeds the memory or its 32-bit indices; "
                'try backend="mumps" or "pardiso", or split the problem'
            ) from None
        except _sksparse.Error as error:
            raise SolverError(f"CHOLMOD failed: {error}. Try another backend") from error

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        with self._library():
            pivots = self._factor.factorize(matrix)
        # The simplicial factorisation accepts an indefinite matrix without a word.
        return self.checked_pivots(matrix, pivots, self._order)

    def solve(self, rhs: Floats) -> Floats:
        with self._library():
            return self._factor.solve(rhs)

    def triangular_factor(self, matrix: SymmetricMatrix) -> tuple[Any, Any]:
        with self._library():
            return self._factor.triangle(), self._order
