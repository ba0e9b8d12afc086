"""Matrices from files. A format is known by its content, and no index is trusted unchecked."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def read_matrix(
    path: str | os.PathLike[str], variable: str | None = None, *, max_bytes: int | None = None
) -> csc_array:
    """Read a real matrix, symmetric or not, from a file.

    The file may be Matrix Market, Rutherford-Boeing, Harwell-Boeing, MATLAB, or NumPy's or SciPy's
    .npz. It may be compressed by gzip, bzip2 or xz, or lie in a tar or zip archive.

    Args:
        path: The file.
        variable: The variable or archive member to read, if the file holds several matrices.
        max_bytes: The most that the unpacked file, or the matrix that it declares, may take. The
            default is 200 times the file's size, but at least 256 MB and at most a quarter of the
            free memory.

    Returns:
        A canonical float64 CSC array, with both triangles of a symmetric matrix. Stored zeros are
        kept, repeated entries are summed, and a pattern's entries are 1.

    Raises:
        InputError: The file is damaged or holds no real matrix. For text, the message has the line.
        TooLargeError: It exceeds `max_bytes`.
    """
    from . import formats
    from .limit import Limit

    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            limit = Limit.for_file(os.fstat(file.fileno()).st_size, max_bytes)
            content = limit.read(file)
        return formats.parse(content, os.path.basename(name), variable, limit)
    except OSError as error:
        raise InputError(f"cannot read a matrix from {name!r}: {error.strerror}") from None
    except InputError as error:
        raise type(error)(f"cannot read a matrix from {name!r}: {error}") from None


def is_matrix_file(path: str | os.PathLike[str]) -> bool:
    """Whether its name or its first bytes say that `path` is meant for `read_matrix`."""
    from . import archives, formats

    if archives.MATRIX_NAME.search(os.fspath(path)):
        return True
    return os.path.isfile(path) and formats.begins_like_a_matrix(path)  # a pipe is read only once
