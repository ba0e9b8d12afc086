"""Intel MKL's PARDISO, found through pypardiso.

MKL is called directly, since pypardiso's wrapper copies the matrix on every call and cannot keep an
analysis. Parameter numbers count from 1, as in Intel's Fortran reference.
"""

import ctypes
import dataclasses
import os
import re
import warnings
import weakref
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from . import _unsymmetric, registry
from ._ordering import dissection_pays, first_ordering, has_amd, has_hubs, minimum_degree_order
from .choice import Choice, choose_for_matrix
from .contract import Pivots, Settings, Solver
from .errors import AccuracyWarning, PivotError, SolverError, TooLargeError
from .factor import Factor
from .matrix import Floats, SymmetricMatrix
from .timing import Clock


def _load_mkl() -> ctypes.CDLL:
    """pypardiso searches the whole environment for MKL, which takes a second; pip knows."""
    if "ILP64" in os.environ.get("MKL_INTERFACE_LAYER", "").upper():
        # MKL's BLAS would then crash every library that is loaded after it, too.
        raise ImportError("MKL_INTERFACE_LAYER asks for 64-bit integers, and must be unset")
    with suppress(metadata.PackageNotFoundError):
        for file in metadata.files("mkl") or ():
            if file.name.startswith("libmkl_rt.so") and "PYPARDISO_MKL_RT" not in os.environ:
                return ctypes.CDLL(str(file.locate()))
    import pypardiso

    # A handle of our own, so that the argument types that pypardiso declares do not apply.
    return ctypes.CDLL(pypardiso.ps.libmkl._name)


_mkl = _load_mkl()

_DEFINITE, _INDEFINITE, _UNSYMMETRIC = 2, -2, 11
_ANALYSE, _FACTORIZE, _SOLVE, _BACKWARD, _RELEASE = 11, 22, 33, 333, -1
_ZERO_PIVOT, _SINGULAR_DIAGONAL = -4, -7
_NO_MEMORY, _INDEX_OVERFLOW, _NO_MEMORY_OUT_OF_CORE = -2, -8, -9


def _pointer(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return None if argument is None else ctypes.byref(ctypes.c_int32(argument))


def _call(function: Any, *arguments: Any) -> int:
    """Call a Fortran-style routine whose last argument is its error code."""
    error = ctypes.c_int32()
    function(*map(_pointer, arguments), ctypes.byref(error))
    return error.value


def _release(handle: Any, kind: int, size: int, iparm: Any) -> None:
    _call(_mkl.pardiso, handle, 1, 1, kind, _RELEASE, size, *[None] * 4, 1, iparm, 0, None, None)


class PardisoSolver(Solver):
    def __init__(self, matrix: Any, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        self._size = matrix.size
        # PARDISO wants rows. Those of the upper triangle are the columns of the lower one.
        if settings.symmetric:
            self._kind = _DEFINITE if settings.definite else _INDEFINITE
            *pattern, self._mask = matrix.lower_triangle()
        else:
            self._kind, rows = _UNSYMMETRIC, matrix.scaled.tocsr()
            pattern = [rows.indptr, rows.indices]
        self._indptr, self._indices = (np.asarray(each, np.int32) for each in pattern)
        self._order = np.arange(matrix.size, dtype=np.int32)
        self._iparm, self._handle = np.zeros(64, np.int32), np.zeros(64, np.int64)
        weakref.finalize(self, _release, self._handle, self._kind, self._size, self._iparm)
        self._lender: Factor | None = None
        self._analyse(matrix, pivoting=settings.indefinite or not settings.symmetric)

    @classmethod
    def library_version(cls) -> str | None:
        text = ctypes.create_string_buffer(200)
        _mkl.MKL_Get_Version_String(text, len(text))
        found = re.search(r"Version ([\d.]+)", text.value.decode())
        return found and f"MKL {found[1]}"

    @classmethod
    def missing_orderings(cls) -> set[str]:
        return set() if has_amd() else {"amd"}

    def _analyse(
        self, matrix: SymmetricMatrix, pivoting: bool, ordering: str = "", matching: bool = True
    ) -> None:
        ordering = ordering or self.settings.ordering or "best"
        if not pivoting:
            ordering = first_ordering(matrix, self.settings, ordering)
        if ordering == "best":
            ordering = self._best_ordering(matrix.graph, pivoting)
        if is_given := ordering in ("amd", "natural"):
            order = minimum_degree_order(matrix.graph, self.settings) if ordering == "amd" else None
            self._order[:] = np.arange(matrix.size) if order is None else order
        self.details.update(ordering=ordering, pivoting=pivoting)
        self._iparm[:] = 0
        for number, value in {
            1: 1,  # without this, all the others are ignored
            2: 0 if ordering == "mmd" else 2,  # minimum degree or METIS, unless 5 is set
            5: int(is_given),
            # Pivots below 10 to the minus this are perturbed. PARDISO pivots only within a
            # supernode, so it may meet a zero in a sound matrix; refinement then makes up for it.
            10: (10 if self.settings.symmetric else 13) if pivoting else 300,
            13: int(pivoting and matching and not is_given),  # which pairs rows for 2 × 2 pivots
            18: -1,  # count the factor's entries
            21: int(pivoting),  # Bunch and Kaufman's pivots, or the diagonal as it comes
            35: 1,  # indices count from 0
            56: int(
                not (pivoting and self.settings.symmetric)
            ),  # keep the pivots for pardiso_getdiag
        }.items():
            self._iparm[number - 1] = value
        self._take_values(matrix)
        self._matched, self._is_reordered = weakref.ref(matrix), False
        self._run(_ANALYSE)

    def _best_ordering(self, graph: SymmetricMatrix, pivoting: bool) -> str:
        """An order from outside rules out the matching, which pivoting needs."""
        if dissection_pays(graph, self.settings):
            return "metis"
        if has_amd() and not pivoting:
            return "amd"
        return "metis" if has_hubs(graph) else "mmd"

    def _take_values(self, matrix: Any) -> None:
        self._factored, self._scales = matrix, None  # of the rows, and of the columns
        if not self.settings.symmetric:
            self._scales, self._values = matrix.scales, matrix.scaled.tocsr().data
        elif self.details["pivoting"]:
            self._scales = 2 * (matrix.balancing_scales,)
            self._values = matrix.scaled_data(matrix.balancing_scales)[self._mask]
        else:
            self._values = matrix.data[self._mask]

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        """To pivoting, with a matching that suits these values; and then to other supernodes."""
        is_matched = self.details["pivoting"] and self._matched() is matrix
        if self.settings.definite or (
            is_matched and (self._is_reordered or self.settings.ordering)
        ):
            return False
        _release(self._handle, self._kind, self._size, self._iparm)
        self._handle[:] = 0
        other = "mmd" if self.details["ordering"] == "metis" else "metis"
        # Where convection dominates, the diagonal is a stabler start than the largest entries.
        matching = not is_matched or self.settings.symmetric or not matrix.diagonal().all()
        self._analyse(matrix, True, other if is_matched else "", matching)
        self._is_reordered = bool(is_matched)
        return True

    def pivot_error(self, finding: str) -> PivotError:
        """A factor that fails may be PARDISO's fault and not the matrix's, so another is asked."""
        if not self.details.get("pivoting"):
            return super().pivot_error(finding)
        perturbed = self.details.get("perturbed_pivots")
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                works = self._borrow(self._factored, must_pivot=True).backend
        except PivotError:
            return super().pivot_error(finding)
        cause = f"had to perturb {perturbed} of them" if perturbed else "found no stable ones"
        return PivotError(
            f"PARDISO cannot factor this matrix: it looks for pivots only within a supernode, and "
            f'{cause}. The matrix itself is sound; use backend="{works}", which factors it'
        )

    def count_entries(self, matrix: SymmetricMatrix) -> int | None:
        return int(self._iparm[18 - 1]) if self._iparm[18 - 1] > 0 else None

    def _run(self, phase: int, rhs: Floats | None = None, x: Floats | None = None) -> None:
        system = self._size, self._values, self._indptr, self._indices, self._order
        count = 1 if rhs is None else rhs.shape[1]
        arguments = self._handle, 1, 1, self._kind, phase, *system, count, self._iparm, 0, rhs, x
        # This limit belongs to the calling thread, so other Python threads are not affected.
        threads = min(self.settings.threads, _mkl.MKL_Get_Max_Threads())
        previous = _mkl.MKL_Set_Num_Threads_Local(threads)
        try:
            with self.clock("library"):
                code = _call(_mkl.pardiso, *arguments)
        finally:
            _mkl.MKL_Set_Num_Threads_Local(previous)
        self._raise_for(code)

    def _raise_for(self, code: int) -> None:
        if code in (_ZERO_PIVOT, _SINGULAR_DIAGONAL):
            raise self.pivot_error(f"PARDISO met a zero or wrongly signed pivot (error {code})")
        if code in (_NO_MEMORY, _INDEX_OVERFLOW, _NO_MEMORY_OUT_OF_CORE):
            raise TooLargeError(
                "PARDISO's factor of this matrix exceeds the memory or its 32-bit indices "
                f'(error {code}); try backend="mumps", or split the problem'
            )
        if code != 0:
            raise SolverError(f"PARDISO failed with error {code}. Try another backend")

    def factorize(self, matrix: Any) -> Pivots:
        self._take_values(matrix)
        self._run(_FACTORIZE)
        perturbed = int(self._iparm[14 - 1])
        if self.details["pivoting"]:
            self.details["perturbed_pivots"] = perturbed
            # The diagonal that MKL reports leaves out the rest of each 2 × 2 pivot.
            if self.settings.symmetric:
                negative, scales = int(self._iparm[23 - 1]), matrix.balancing_scales
                return Pivots(None, negative, approximate=perturbed > 0, scales=scales)
            if perturbed:
                return Pivots(None, None, approximate=True)
        elif perturbed:
            raise self.pivot_error(f"PARDISO had to perturb {perturbed} pivots")
        pivots, diagonal = np.empty((2, self._size))
        with self.clock("library"):
            code = _call(_mkl.pardiso_getdiag, self._handle, pivots, diagonal, 1)
        self._raise_for(code)
        sizes = np.abs(pivots)
        if not sizes.min() > 0:
            raise self.pivot_error("a pivot is zero")
        if not self.settings.symmetric:  # MKL hides its row swaps, and with them the sign
            return Pivots(np.log(sizes).sum() - matrix.log_scale, None)
        cancellation = (np.abs(diagonal) / sizes).max()
        return Pivots(np.log(sizes).sum(), int(np.count_nonzero(pivots < 0)), cancellation)

    def solve(self, rhs: Floats, transposed: bool = False) -> Floats:
        x = np.empty_like(rhs, order="F")
        if self._scales is None:
            self._run(_SOLVE, rhs, x)
            return x
        before, after = self._scales[::-1] if transposed else self._scales
        self._iparm[12 - 1] = 2 * transposed
        try:
            self._run(_SOLVE, np.multiply(rhs, before[:, None], order="F"), x)
        finally:
            self._iparm[12 - 1] = 0
        return x * after[:, None]

    def solve_transposed(self, rhs: Floats) -> Floats:
        return self.solve(rhs, transposed=True)

    def sample(self, matrix: SymmetricMatrix, noise: Floats) -> Floats:
        if not self.settings.definite:  # only then is the factor L Lᵀ
            return super().sample(matrix, noise)
        x = np.empty_like(noise, order="F")
        self._run(_BACKWARD, noise, x)
        return x

    def borrow_logdet(self, matrix: SymmetricMatrix) -> float:
        with self.clock("helper"):
            lender = self._borrow(matrix)
            self.details["logdet_from"] = lender.backend
            return lender.logdet()

    def borrow_sign(self, matrix: SymmetricMatrix) -> int:
        with self.clock("helper"):
            lender = self._borrow(matrix)
            self.details["sign_from"] = lender.backend
            return int(lender.slogdet()[0])

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats | None:
        if not self.settings.symmetric and registry.problem_with("mumps"):
            return None  # another backend would only solve for each column too
        with self.clock("helper"):
            lender = self._borrow(matrix)
            inverse = lender._inverse_on_pattern()
            self.details["inverse_from"] = lender.backend
            return inverse

    def _borrow(self, matrix: SymmetricMatrix, must_pivot: bool = False) -> Factor:
        """Another backend's factor of the matrix, checked like any other."""
        settings = dataclasses.replace(self.settings, ordering=None)
        pivoter = Choice("superlu" if registry.problem_with("mumps") else "mumps", "It pivots.")
        kind = Factor if settings.symmetric else _unsymmetric.UnsymmetricFactor
        if must_pivot:
            return kind(matrix, pivoter, settings, Clock())
        if self._lender is None and settings.symmetric:
            choices = choose_for_matrix("auto", matrix, settings, other_than="pardiso")
            self._lender = kind(matrix, next(choices), settings, Clock(), choices)
        elif self._lender is None:
            self._lender = kind(matrix, pivoter, settings, Clock())
        elif self._lender._matrix is not matrix:
            self._lender._take(matrix)
        return self._lender
