"""Keeps idle BLAS threads off the cores during a fit.

L-BFGS-B's tiny matrices wake the threads of SciPy's BLAS, which then spin beside ours.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_users = 0
_limit: Any = None


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()  # the thread that held it does not exist in a forked child


os.register_at_fork(after_in_child=_renew_lock)


@functools.cache
def _bundled_blas() -> Any:
    """Only the copies inside NumPy's and SciPy's wheels: a backend may be using any other."""
    import scipy.optimize  # noqa: F401  (loads the library)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(prefix="libscipy_openblas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of any concurrent fits ends."""
    global _users, _limit
    with _lock:
        if not _users:
            _limit = _bundled_blas().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()
