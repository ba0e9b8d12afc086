"""SciPy's BLAS, to which the native code hands its large products."""

import functools
from contextlib import AbstractContextManager
from typing import Any

from . import _blocks


@functools.cache
def _load() -> Any:
    from scipy.linalg.cython_blas import __pyx_capi__ as routines

    from .library_threads import LibraryThreads

    _blocks.use_blas(routines["dgemm"])
    return LibraryThreads(in_scipy=True)


def blas_limited_to(threads: int) -> AbstractContextManager[None]:
    """For native calls that reach `WIDE_BLOCK`, and for NumPy's products."""
    return _load().limited_to(threads)
