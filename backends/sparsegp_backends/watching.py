"""Lets a benchmark see the matrices that a model hands to its backend, whatever the model."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from .contract import Settings
from .matrix import SymmetricMatrix

Watcher = Callable[[Any, SymmetricMatrix, Settings], object]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Call `watcher(factor, matrix, settings)` for each new `Factor`, before its analysis."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def constraints_of(factor: Any) -> Any:
    """Those of a factor that a watcher is shown, or None."""
    return getattr(factor, "_constraints", None)


def announce(factor: Any, matrix: SymmetricMatrix, settings: Settings) -> None:
    if watcher := _watcher.get():
        watcher(factor, matrix, settings)
