"""SciPy's BLAS, to which the native code hands its large products."""

import functools
import re
from contextlib import AbstractContextManager
from typing import Any

from . import _blocks
from .errors import SolverError

# Cython names a capsule after its function's type. The native call suits integers of any width.
_ARGUMENTS = {"c": "char", "i": r"\w*(int|long)\w*( long)?", "d": r"(double|\w+_d)"}
_GEMM = r"void \({}\)".format(", ".join(_ARGUMENTS[kind] + r" \*" for kind in "cciiiddididdi"))


def _checked(gemm: Any) -> Any:
    if not re.search(_GEMM, repr(gemm)):
        raise SolverError(
            f"this SciPy's dgemm has an unknown signature ({gemm!r}), so calling it could crash. "
            "Install SciPy from PyPI or conda-forge"
        )
    return gemm


@functools.cache
def _load() -> Any:
    from scipy.linalg.cython_blas import __pyx_capi__ as routines

    from .library_threads import LibraryThreads

    _blocks.use_blas(_checked(routines["dgemm"]))
    return LibraryThreads(in_scipy=True)


def blas_limited_to(threads: int) -> AbstractContextManager[None]:
    """For native calls that reach `WIDE_BLOCK`, and for NumPy's products."""
    return _load().limited_to(threads)
