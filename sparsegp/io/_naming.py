"""Say which file an error is about."""

import contextlib
import os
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
