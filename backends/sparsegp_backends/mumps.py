"""MUMPS, through python-mumps, with its own determinant and selected inversion.

Control and information numbers are those of the MUMPS users' guide.
"""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mumps import orderings

from . import _mumps_instances, memory
from ._ordering import dissection_pays, has_hubs, scales_by_pivots
from .contract import Pivots, Settings, Solver
from .errors import PerformanceWarning, SolverError, TooLargeError
from .library_threads import LibraryThreads, turn
from .matrix import Floats, Mask, SymmetricMatrix
from .timing import Clock

# This also makes calls take turns, which MUMPS needs: its instances share Fortran module variables.
_threads = LibraryThreads()

_ANALYSE, _FACTORIZE, _SOLVE = 1, 2, 3
_UNSYMMETRIC, _DEFINITE, _SYMMETRIC = 0, 1, 2
_ORDERING_NAMES = {number: name for name, number in orderings.items()}
_LARGEST_PRODUCT = 5  # the matching that makes the diagonal as large as it can be
_SINGULAR = {-6, -10, -40}
_WORKSPACE_TOO_SMALL = {-8, -9, -11, -12, -14, -15, -17, -20}
_TOO_LARGE = {-5, -7, -13, -19, -51}
_MOST_RETRIES = 6
_PIVOT_THRESHOLD = 0.1  # the default, 0.01, costs the augmented form a digit or two
_AUTOMATIC_BATCH = -32
# Each batch of columns of the inverse costs a pass over all n rows. With this many rows passed over
# in all, that quadratic term takes about a minute.
_SLOW_INVERSE = 10**11
_GAIN_OVER_AMF = 0.2  # of dissection, as a share of its gain in the other libraries
_WORTH_THREADS = 300  # flops for each entry of the factor; smaller fronts are slower on two threads
_DISSECTIONS = ("scotch", "metis", "pord")


def _installed_orderings() -> tuple[str, ...]:
    with turn(), _scotch_limited_to(1):
        return _mumps_instances.installed_orderings()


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


class MumpsSolver(Solver):
    """With a communicator, rank 0 hands MUMPS the arrays and passes its results on."""

    def __init__(self, matrix: Any, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        columns = matrix.columns()
        self._mask = matrix.indices >= columns if settings.symmetric else matrix.is_given
        self._rows, self._columns = matrix.indices[self._mask] + 1, columns[self._mask] + 1
        self._values = matrix.data[self._mask]  # MUMPS keeps pointers to these arrays
        self._scaled_by_pivots = settings.symmetric and scales_by_pivots(matrix, settings)
        self._has_rescaled = False
        kind = (
            _DEFINITE if settings.definite else _SYMMETRIC if settings.symmetric else _UNSYMMETRIC
        )
        self._holder = _mumps_instances.new_instance(self, kind, settings.comm)
        self._is_host = settings.comm is None or settings.comm.rank == 0
        if self._is_host:
            self._mumps.set_assembled_matrix(matrix.size, self._rows, self._columns, self._values)
        for number, value in {
            # No matching, scaling or compression: these depend on the values, and the analysis must
            # serve all later ones.
            6: 0,
            8: 0,
            12: 1,
            13: 1,  # count the root's pivots in the inertia too
            14: 20 if settings.definite else 200,  # per cent extra room, for delayed pivots
            28: 1,  # on several ranks too, order by the method that is named
            33: 1,  # compute the determinant
            48: 0,  # no threads over the tree, whose number could not change after the analysis
        }.items():
            self._mumps.icntl[number] = value
        self._mumps.cntl[1] = 0.0 if settings.definite else _PIVOT_THRESHOLD
        if not settings.symmetric:
            # With a weak diagonal most pivots would be delayed. A matching for other values only
            # makes the elimination slower, as it still pivots.
            self._take_values(matrix)
            if np.abs(matrix.scaled.diagonal()).min() < _PIVOT_THRESHOLD**2:
                self._mumps.icntl[6] = _LARGEST_PRODUCT
        self._analyse(matrix)

    def _analyse(self, matrix: Any) -> None:
        settings = self.settings
        dissection = next((name for name in _DISSECTIONS if name in _installed_orderings()), "amd")
        # Each entry of the inverse costs a walk to the root of the elimination tree, and nested
        # dissection keeps that tree shallow. Otherwise AMF is the faster, unless the fill is heavy.
        # QAMD sets long rows aside, on which AMF takes quadratic time.
        if settings.ordering:
            ordering = settings.ordering
        elif not settings.needs_inverse and has_hubs(matrix.graph):
            ordering = "qamd"
        elif settings.needs_inverse or dissection_pays(matrix.graph, settings, _GAIN_OVER_AMF):
            ordering = dissection
        else:
            ordering = "amf"
        # PORD ends the process on a complete graph, which a matching can make of half as many
        # entries. There every order is as good as any other.
        entries = len(self._values) if self._mumps.icntl[6] else len(matrix.data) / 2
        if ordering == "pord" and entries >= matrix.size**2 / 2:
            ordering = "amf"
        self._mumps.icntl[7], self._blas_threads = orderings[ordering], settings.threads
        with turn(), _scotch_limited_to(settings.threads):
            self._run(_ANALYSE)
        self.details["ordering"] = _ORDERING_NAMES.get(self._mumps.infog[7], ordering)
        if self._mumps.rinfog[1] < _WORTH_THREADS * _count(self._mumps.infog[20]):
            self._blas_threads = 1

    @classmethod
    def library_version(cls) -> str | None:
        return (version := _mumps_instances.version()) and f"MUMPS {version}"

    @classmethod
    def missing_orderings(cls) -> set[str]:
        return set(orderings) - set(_installed_orderings())

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        """Pivots chosen in the other units may be the better ones; if unsymmetric, the largest."""
        if self.settings.definite or self._has_rescaled:
            return False
        if not self.settings.symmetric:
            self._mumps.cntl[1] = 1.0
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

    def _take_values(self, matrix: Any) -> None:
        # Threshold pivoting compares entries of different rows, so it needs them in like units.
        # MUMPS's own scalings do not find those of the augmented form, and then lose digits.
        # A definite matrix is not pivoted, and needs none.
        self._values[:] = matrix.data[self._mask]
        if self.settings.definite:
            self._scales = 2 * (np.ones(matrix.size),)  # of the rows, and of the columns
            return
        if not self.settings.symmetric:
            self._scales = matrix.scales
        elif self._scaled_by_pivots:
            self._scales = 2 * (matrix.pivot_scales,)
        else:
            self._scales = 2 * (matrix.balancing_scales,)
        self._values *= self._scales[0][self._rows - 1]
        self._values *= self._scales[1][self._columns - 1]

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        self._take_values(matrix)
        self._run(_FACTORIZE)
        infog, mantissa = self._mumps.infog, self._mumps.rinfog[12]
        if infog[25]:
            raise self.pivot_error(f"MUMPS had to perturb {infog[25]} pivots")
        if not abs(mantissa) > 0:
            raise self.pivot_error("a pivot is zero")
        self.details["delayed_pivots"] = infog[13]
        if (comm := self.settings.comm) is not None:
            used = comm.allgather(10**6 * self._mumps.info[22])
            self.details.update(ranks=comm.size, rank_memory=used)
        exponent = infog[34] - sum(np.log2(each).sum() for each in self._scales)
        logdet = math.log(abs(mantissa)) + exponent * math.log(2)
        if not self.settings.symmetric:
            return Pivots(logdet, None, sign=1 if mantissa > 0 else -1)
        return Pivots(logdet, infog[12], scales=self._scales[0])

    def solve(self, rhs: Floats, transposed: bool = False) -> Floats:
        before, after = self._scales[::-1] if transposed else self._scales
        x = np.multiply(rhs, before[:, None], order="F")
        if self._is_host:
            self._mumps.set_dense_rhs(x[:, 0] if x.shape[1] == 1 else x)  # it refuses 1 × 1
        self._select(inverse=False, batch=_AUTOMATIC_BATCH, transposed=transposed)
        self._run(_SOLVE)
        self._pass_on(x)
        return x * after[:, None]

    def solve_transposed(self, rhs: Floats) -> Floats:
        return self.solve(rhs, transposed=True)

    def _pass_on(self, result: Floats) -> None:
        if self.settings.comm is not None:
            self.settings.comm.Bcast(result)

    def _select(self, *, inverse: bool, batch: int, transposed: bool = False) -> None:
        icntl = self._mumps.icntl
        icntl[9] = int(not transposed)
        icntl[20] = icntl[30] = int(inverse)  # a sparse right-hand side; entries of the inverse
        icntl[27] = batch

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats:
        return self.inverse_in_columns(matrix, np.ones(matrix.size, bool))

    def inverse_in_columns(self, matrix: SymmetricMatrix, needed: Mask) -> Floats:
        """Each column costs a walk to the root and back, however few of its entries are wanted."""
        columns, rows = matrix.columns(), matrix.indices
        asked = needed[columns]
        if self.settings.symmetric:
            asked &= (rows >= columns) | ~needed[rows]
        columns, rows = columns[asked], rows[asked]
        starts = np.searchsorted(columns, np.arange(matrix.size + 1, dtype=np.int32))
        request = (starts + 1).astype(np.int32), rows + 1, np.zeros(len(rows))
        if self._is_host:
            self._mumps.set_sparse_rhs(*request)
        self._select(inverse=True, batch=self._batch_for(matrix))
        self._run(_SOLVE)
        self._pass_on(request[2])
        inverse = np.full(len(asked), math.nan)
        inverse[asked] = request[2] * self._scales[1][rows] * self._scales[0][columns]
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
                f"{', as its ordering is no nested dissection' if is_deep else ''}"
                + '. Use backend="btd" or "cholmod"'
                * self.settings.symmetric,
                PerformanceWarning,
                stacklevel=6,
            )
        return batch
