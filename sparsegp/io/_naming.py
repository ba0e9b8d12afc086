"""Errors of reading: which file they are about, and what a library's own ones mean."""

import contextlib
import os
import warnings
from collections.abc import Iterator

from ..errors import InputError


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Start the message of any InputError with the file's name."""
    try:
        yield
    except InputError as error:
        name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
        raise InputError(f"{name}: {error}") from None


@contextlib.contextmanager
def reading_with(kind: str, needs: str) -> Iterator[None]:
    """Around an optional library's reader of a `kind` of file, which may raise anything."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers and styles, not values
            yield
    except ImportError:
        raise InputError(f"reading {kind} needs {needs}") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"is not a whole {kind} file ({error}); copy it again") from None
