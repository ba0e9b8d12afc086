"""MUMPS, through python-mumps, with its own determinant and selected inversion.

Control and information numbers are those of the MUMPS users' guide.
"""

import math
import os
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mumps import _mumps, orderings, possible_orderings

from . import memory
from ._ordering import scales_by_pivots, takes_more_than
from .contract import Pivots, Settings, Solver
from .errors import PerformanceWarning, SolverError, TooLargeError
from .library_threads import LibraryThreads, turn
from .matrix import Floats, Mask, SymmetricMatrix
from .timing import Clock

# This also makes calls take turns, which MUMPS needs: its instances share Fortran module variables.
_threads = LibraryThreads()

_ANALYSE, _FACTORIZE, _SOLVE = 1, 2, 3
_DEFINITE, _SYMMETRIC = 1, 2
_SINGULAR = {-6, -10, -40}
_WORKSPACE_TOO_SMALL = {-8, -9, -11, -12, -14, -15, -17, -20}
_TOO_LARGE = {-5, -7, -13, -19, -51}
_MOST_RETRIES = 6
_PIVOT_THRESHOLD = 0.1  # the default, 0.01, costs the augmented form a digit or two
_AUTOMATIC_BATCH = -32
# Each batch of columns of the inverse costs a pass over all n rows. With this many rows passed over
# in all, that quadratic term takes about a minute.
_SLOW_INVERSE = 10**11
_HEAVY = 100_000  # flops for each stored entry, up to which AMF is the faster with its analysis
_WORTH_THREADS = 300  # flops for each entry of the factor; smaller fronts are slower on two threads
_DISSECTIONS = ("scotch", "metis", "pord")


def _installed_orderings() -> list[str]:
    with turn(), _scotch_limited_to(1):
        return possible_orderings()


@contextmanager
def _scotch_limited_to(threads: int) -> Iterator[None]:
    """SCOTCH starts a thread for each core, unless this variable, read at each call, says less."""
    name = "SCOTCH_PTHREAD_NUMBER"
    before = os.environ.get(name)
    if before is not None and before.isdecimal() and int(before) > 0:
        threads = min(threads, int(before))
    os.environ[name] = str(threads)
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def _count(reported: int) -> int:
    """MUMPS gives a large count in millions, as a negative number."""
    return reported if reported >= 0 else -reported * 10**6


def _release(holder: list[Any]) -> None:
    with turn():  # freeing an instance is a call into MUMPS like any other
        holder.clear()


class MumpsSolver(Solver):
    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        indptr, indices, self._mask = matrix.lower_triangle()
        self._rows = indices + 1
        self._columns = np.repeat(np.arange(1, matrix.size + 1, dtype=np.int32), np.diff(indptr))
        self._values = matrix.data[self._mask]  # MUMPS keeps pointers to these arrays
        self._blas_threads = settings.threads
        self._scaled_by_pivots, self._has_rescaled = scales_by_pivots(matrix, settings), False
        with turn():
            kind = _DEFINITE if settings.definite else _SYMMETRIC
            self._holder = [_mumps.dmumps(False, kind)]
        weakref.finalize(self, _release, self._holder)
        self._mumps.set_assembled_matrix(matrix.size, self._rows, self._columns, self._values)
        for number, value in {
            # No matching, scaling or compression: these depend on the values, and the analysis must
            # serve all later ones.
            6: 0,
            8: 0,
            12: 1,
            13: 1,  # count the root's pivots in the inertia too
            14: 20 if settings.definite else 200,  # per cent extra room, for delayed pivots
            33: 1,  # compute the determinant
        }.items():
            self._mumps.icntl[number] = value
        self._mumps.cntl[1] = 0.0 if settings.definite else _PIVOT_THRESHOLD
        dissection = next((name for name in _DISSECTIONS if name in _installed_orderings()), "amd")
        # Each entry of the inverse costs a walk to the root of the elimination tree, and nested
        # dissection keeps that tree shallow. Otherwise AMF is the faster, unless the fill is heavy.
        self.details["ordering"] = ordering = settings.ordering or (
            dissection if settings.needs_inverse or takes_more_than(_HEAVY, matrix) else "amf"
        )
        self._mumps.icntl[7] = orderings[ordering]
        with turn(), _scotch_limited_to(settings.threads):
            self._run(_ANALYSE)
        if self._mumps.rinfog[1] < _WORTH_THREADS * _count(self._mumps.infog[20]):
            self._blas_threads = 1

    @classmethod
    def missing_orderings(cls) -> set[str]:
        return set(orderings) - set(_installed_orderings())

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        """Pivots chosen in the other units may be the better ones."""
        if self.settings.definite or self._has_rescaled:
            return False
        self._scaled_by_pivots, self._has_rescaled = not self._scaled_by_pivots, True
        return True

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        return _count(self._mumps.infog[29])

    @property
    def _mumps(self) -> Any:
        return self._holder[0]

    def _call(self, job: int) -> int:
        self._mumps.job = job
        with _threads.limited_to(self._blas_threads), self.clock("library"):
            self._mumps.call()
        return self._mumps.infog[1]

    def _run(self, job: int) -> None:
        code = self._call(job)
        for _ in range(_MOST_RETRIES):
            if code not in _WORKSPACE_TOO_SMALL:
                break
            self._mumps.icntl[14] = 2 * self._mumps.icntl[14] + 100
            self.details["extra_workspace_percent"] = self._mumps.icntl[14]
            code = self._call(_FACTORIZE)  # the workspace is sized there, also for a solve
            if code >= 0 and job != _FACTORIZE:
                code = self._call(job)
        if code >= 0:
            return
        status = f"error {code}, INFOG(2) = {self._mumps.infog[2]}"
        if code in _SINGULAR:
            raise self.pivot_error(f"MUMPS met a zero or wrongly signed pivot ({status})")
        if code in _TOO_LARGE | _WORKSPACE_TOO_SMALL:
            raise TooLargeError(
                f"MUMPS's factor of this matrix exceeds the memory or its index type ({status}); "
                "try another backend, or split the problem"
            )
        raise SolverError(f"MUMPS failed ({status}). Try another backend")

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        # Threshold pivoting compares entries of different rows, so it needs them in like units.
        # MUMPS's own scalings do not find those of the augmented form, and then lose digits.
        # A definite matrix is not pivoted, and needs none.
        if self.settings.definite:
            self._scales = np.ones(matrix.size)
        else:
            self._scales = (
                matrix.pivot_scales if self._scaled_by_pivots else matrix.balancing_scales
            )
        self._values[:] = matrix.data[self._mask]
        if not self.settings.definite:
            self._values *= self._scales[self._rows - 1]
            self._values *= self._scales[self._columns - 1]
        self._run(_FACTORIZE)
        infog, mantissa = self._mumps.infog, abs(self._mumps.rinfog[12])
        if infog[25]:
            raise self.pivot_error(f"MUMPS had to perturb {infog[25]} pivots")
        if not mantissa > 0:
            raise self.pivot_error("a pivot is zero")
        self.details["delayed_pivots"] = infog[13]
        exponent = infog[34] - 2 * np.log2(self._scales).sum()
        return Pivots(math.log(mantissa) + exponent * math.log(2), infog[12], scales=self._scales)

    def solve(self, rhs: Floats) -> Floats:
        x = np.multiply(rhs, self._scales[:, None], order="F")
        self._mumps.set_dense_rhs(x[:, 0] if x.shape[1] == 1 else x)  # it refuses 1 × 1
        self._select(inverse=False, batch=_AUTOMATIC_BATCH)
        self._run(_SOLVE)
        return x * self._scales[:, None]

    def _select(self, *, inverse: bool, batch: int) -> None:
        icntl = self._mumps.icntl
        icntl[20] = icntl[30] = int(inverse)  # a sparse right-hand side; entries of the inverse
        icntl[27] = batch

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats:
        return self.inverse_in_columns(matrix, np.ones(matrix.size, bool))

    def inverse_in_columns(self, matrix: SymmetricMatrix, needed: Mask) -> Floats:
        """Each column costs a walk to the root and back, however few of its entries are wanted."""
        columns, rows = matrix.columns(), matrix.indices
        asked = needed[columns] & ((rows >= columns) | ~needed[rows])
        columns, rows = columns[asked], rows[asked]
        starts = np.searchsorted(columns, np.arange(matrix.size + 1, dtype=np.int32))
        request = (starts + 1).astype(np.int32), rows + 1, np.zeros(len(rows))
        self._mumps.set_sparse_rhs(*request)
        self._select(inverse=True, batch=self._batch_for(matrix))
        self._run(_SOLVE)
        inverse = np.full(len(asked), math.nan)
        inverse[asked] = request[2] * self._scales[rows] * self._scales[columns]
        return np.where(asked, inverse, matrix.mirrored(inverse))

    def _batch_for(self, matrix: SymmetricMatrix) -> int:
        # Wide batches carry zeros through the factor, narrow ones repeat a pass over all rows.
        balanced = math.isqrt(4 * matrix.size**2 // self.count_entries(matrix))
        batch = min(max(balanced, 32), 1024)
        while batch > 16 and not memory.fits(2 * 8 * batch * matrix.size):
            batch //= 2
        is_deep = self.details["ordering"] not in _DISSECTIONS
        if matrix.size**2 > (_SLOW_INVERSE // 100 if is_deep else _SLOW_INVERSE * batch):
            warnings.warn(
                f"MUMPS's selected inversion of {matrix.size:,} rows is slow"
                f"{', as its ordering is no nested dissection' if is_deep else ''}. "
                'Use backend="btd" or "cholmod"',
                PerformanceWarning,
                stacklevel=6,
            )
        return batch
