"""MATLAB's files. Version 5 is parsed here, since SciPy's compiled reader crashes on damage."""

import functools
import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError
from . import entries
from .archives import damage_in
from .entries import Array
from .limit import Limit

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15  # types of element
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(6, 16)  # classes of array
_NUMERIC_73 = re.compile(rb"double|single|logical|u?int\d+")
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_DEEPEST = 4  # structs within structs

Element = tuple[int, memoryview]


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    is_sparse: bool
    load: Callable[[], sparse.csc_array]


Variables = Iterator[tuple[str, _Variable]]


def has_header(content: bytes) -> bool:
    return content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")


def parse(content: bytes, variable: str | None, limit: Limit) -> sparse.csc_array:
    with damage_in("MATLAB file"):
        if not has_header(content):
            found = dict(_version_4(content, limit))
        elif content[125] == 2:
            found = dict(_version_73(content, limit))
        else:
            found = dict(_Version5("<" if content[126:128] == b"IM" else ">", limit).read(content))
        square = [name for name, each in found.items() if entries.is_square(each.shape)]
        likely = [name for name in square if found[name].is_sparse] or square
        likely = ["Problem.A"] if "Problem.A" in found else likely  # the SuiteSparse collection's
        return entries.chosen(found, likely, variable).load()


class _Version5:
    def __init__(self, order: str, limit: Limit) -> None:
        self._order, self._limit = order, limit

    def read(self, content: bytes) -> Variables:
        unpacked = 0
        for kind, body in self._elements(memoryview(content)[128:]):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                inner = stream.decompress(body, self._limit.max_bytes - unpacked + 1)
                unpacked += len(inner)
                self._limit.require(unpacked, "its unpacked content")
                if stream.unconsumed_tail or not stream.eof:
                    raise ValueError("a compressed variable is cut short")
                kind, body = next(self._elements(memoryview(inner)), (0, body))
            if kind != _MATRIX:
                raise ValueError(f"an element of type {kind} stands in place of a variable")
            yield from self._variables(body, "", 0)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            start, step = at + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to four bytes share a word with their tag
                kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
            if start + size > min(len(data), at + step):
                raise ValueError("a variable is cut short")
            yield kind, data[start : start + size]
            at += step

    def _take(self, parts: Iterator[Element]) -> Array:
        kind, body = next(parts, (0, b""))
        if kind not in (*_TYPES, 16):  # names may be marked as UTF-8
            raise ValueError("a variable lacks one of its parts")
        return np.frombuffer(body, self._order + _TYPES.get(kind, "u1"))

    def _variables(self, body: memoryview, name: str, depth: int) -> Variables:
        parts = self._elements(body)
        flags = int(self._take(parts)[0]) if len(body) else 0
        kind = flags & 0xFF
        if kind not in (_STRUCT, _SPARSE, *_NUMERIC):
            return
        shape = tuple(map(int, self._take(parts)))
        name += self._take(parts).tobytes().decode("latin-1")
        if kind != _STRUCT:
            load = functools.partial(self._matrix, parts, shape, flags)
            yield name, _Variable(shape, kind == _SPARSE, load)
        elif math.prod(shape) == 1 and depth < _DEEPEST:
            length, names = int(self._take(parts)[0]), self._take(parts).tobytes()
            for at, (_, field) in zip(range(0, len(names), length or 1), parts, strict=True):
                label = names[at : at + length].partition(b"\0")[0].decode("latin-1")
                yield from self._variables(field, f"{name}.{label}", depth + 1)

    def _matrix(self, parts: Iterator[Element], shape: Any, flags: int) -> sparse.csc_array:
        if flags & _IS_COMPLEX:
            raise InputError(entries.COMPLEX)
        if flags & 0xFF != _SPARSE:
            return entries.from_dense(self._take(parts).reshape(shape, order="F"))
        indices, pointers = self._take(parts), self._take(parts)
        indices = indices[: int(pointers[-1])]  # MATLAB saves spare room too
        values = np.ones(len(indices)) if flags & _IS_LOGICAL else self._take(parts)
        return entries.from_compressed(
            pointers, indices, values[: len(indices)], shape, self._limit
        )


def _version_4(content: bytes, limit: Limit) -> Variables:
    """SciPy reads this version in Python, and gives a sparse matrix as checked triplets."""
    from scipy.io import loadmat

    def matrix(value: Any) -> sparse.csc_array:
        if not sparse.issparse(value):
            return entries.from_dense(value)
        limit.require_matrix(value.shape[0], value.shape[1], value.nnz)
        values = entries.checked_values(value.data)
        return entries.from_entries(value.row, value.col, values, value.shape)

    if 0 not in content[:4]:  # or SciPy would take it for version 5
        raise ValueError("its header is not MATLAB's. From Octave, save with -v7")
    with warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(content))
    for name, value in found.items():
        yield name, _Variable(value.shape, sparse.issparse(value), functools.partial(matrix, value))


def _version_73(content: bytes, limit: Limit) -> Variables:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "MATLAB's version 7.3 needs h5py: pip install h5py. Or save it with -v7"
        ) from None

    def array(node: Any) -> Array:
        limit.require(node.nbytes, "its unpacked content")
        if node.external or node.is_virtual:
            raise ValueError("it refers to other files")
        if node.dtype.names:
            raise InputError(entries.COMPLEX)
        return node[()]

    def compressed(node: Any, shape: entries.Shape) -> sparse.csc_array:
        # A matrix of zeros has its pointers alone.
        indices, values = (array(node[n]) if n in node else np.empty(0) for n in ("ir", "data"))
        return entries.from_compressed(array(node["jc"]), indices, values, shape, limit)

    def variable(node: Any) -> _Variable:
        if isinstance(node, h5py.Dataset):
            return _Variable(node.shape[::-1], False, lambda: entries.from_dense(array(node).T))
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return _Variable(shape, True, lambda: compressed(node, shape))

    file = h5py.File(io.BytesIO(content))
    names: list[str] = []
    file.visit(names.append)  # follows no link out of the file
    classes = {
        name: np.array(file[name].attrs.get("MATLAB_class", ""), "S").item() for name in names
    }
    for name, kind in classes.items():
        # The parts of a function handle or an object are no variables.
        parents = (classes.get(name[:at]) for at, mark in enumerate(name) if mark == "/")
        is_field = not name.startswith("#") and all(each in (b"struct", b"") for each in parents)
        if is_field and _NUMERIC_73.fullmatch(kind) and "MATLAB_empty" not in file[name].attrs:
            yield name.replace("/", "."), variable(file[name])
