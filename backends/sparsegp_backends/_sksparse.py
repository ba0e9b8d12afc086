"""One face for the two interfaces of scikit-sparse, 0.4 and 0.5."""

import ctypes
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csc_matrix
from sksparse import cholmod

from .matrix import Floats, Indices, SymmetricMatrix

Error, NotDefinite = cholmod.CholmodError, cholmod.CholmodNotPositiveDefiniteError
_library = ctypes.CDLL(cholmod.__file__)  # through which SuiteSparse itself is found
_IS_OLD = hasattr(cholmod, "analyze")
TOO_LARGE = (
    cholmod.CholmodOutOfMemoryError,
    cholmod.CholmodTooLargeError if _IS_OLD else cholmod.CholmodOverflowError,
)


def version() -> str:
    numbers = (ctypes.c_int * 3)()
    _library.cholmod_version(numbers)
    return ".".join(map(str, numbers))


class _Version4:
    """An analysis, and then a factor of each matrix that `factorize` is given."""

    def __init__(self, matrix: SymmetricMatrix, mode: str, ordering: str) -> None:
        self._factor = cholmod.analyze(self._view(matrix), mode=mode, ordering_method=ordering)
        self.order: Indices = self._factor.P().astype(np.int32)

    @staticmethod
    def _view(matrix: SymmetricMatrix) -> csc_matrix:
        view = csc_matrix((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.size,) * 2)
        view.has_canonical_format = True
        return view

    def factorize(self, matrix: SymmetricMatrix) -> Floats:
        """Returns the pivots."""
        self._factor.cholesky_inplace(self._view(matrix))
        return self._factor.D()

    def solve(self, rhs: Floats) -> Floats:
        return self._factor.solve_A(rhs)

    def triangle(self) -> Any:
        """L, with D on its diagonal."""
        return self._factor.LD()

    @staticmethod
    def failed_column(error: Any) -> int:
        return int(error.column)


def _view_of(factor: Any, name: str) -> Any:
    """The factor caches its views, which point back to it. No collector could free that cycle."""
    view = getattr(factor, name)
    factor._clear_cache()
    return view


@contextmanager
def _silence() -> Iterator[None]:
    """CHOLMOD would print, on standard output, a failure that it also reports."""
    _library.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
    printer = ctypes.c_void_p(_library.SuiteSparse_config_printf_func_get())
    _library.SuiteSparse_config_printf_func_set(None)
    try:
        yield
    finally:
        _library.SuiteSparse_config_printf_func_set(printer)


class _Version5:
    """Likewise. It takes only writeable arrays."""

    def __init__(self, matrix: SymmetricMatrix, mode: str, ordering: str) -> None:
        self._analysis = cholmod.CholeskyFactor(
            self._copy(matrix), order=ordering, supernodal_mode=mode
        )
        self.order: Indices = _view_of(self._analysis, "perm").astype(np.int32)

    @staticmethod
    def _copy(matrix: SymmetricMatrix) -> csc_array:
        return matrix.to_scipy().copy()

    def factorize(self, matrix: SymmetricMatrix) -> Floats:
        # A factor gives up its supernodes once it has values, so each starts from the analysis.
        self._factor = self._analysis.copy()
        with _silence():
            self._factor.factorize(self._copy(matrix), ldl=True)
        triangle = self.triangle()
        return triangle.data[triangle.indptr[:-1]]

    def solve(self, rhs: Floats) -> Floats:
        rhs = np.require(rhs, requirements="W")
        if self._factor.rcond > len(rhs) * np.finfo(float).eps:
            return self._factor.solve(rhs)
        # It takes pivots in different units for a sign of singularity. Our checks scale them.
        with warnings.catch_warnings(action="ignore", category=cholmod.CholmodWarning):
            return self._factor.solve(rhs)

    def triangle(self) -> Any:
        return _view_of(self._factor, "factor")

    @staticmethod
    def failed_column(error: Any) -> int:
        found = re.search(r"column (\d+)", str(error))
        return int(found[1]) if found else 0


Cholesky = _Version4 if _IS_OLD else _Version5


def mode_for(definite: bool) -> str:
    return "auto" if definite else "simplicial"  # which alone takes negative pivots


def symbolic_order(matrix: SymmetricMatrix, ordering: str, definite: bool = True) -> Indices:
    """The rows in one of CHOLMOD's orders. A solver of this matrix takes the analysis over."""
    key = f"cholmod {ordering} {mode_for(definite)}"
    if key not in matrix.memo:
        matrix.memo[key] = Cholesky(matrix, mode_for(definite), ordering)
    return matrix.memo[key].order
