"""The files of a folder as one table, whose columns are settled from all of their footers."""

import collections
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .._naming import naming
from .files import UNNAMED_INDEX, OutOfRangeError, Part, parts_of
from .types import common_type, family, plain_type, zones_clash

_FLAW = b"sparsegp.flaw"
_SAMPLED_FILES = 8
_Span = tuple[Part, int, int]  # a file, and the rows at which to start and stop


class Dataset:
    """A Parquet file, its content, or a folder of files.

    A column that some file lacks, or holds as another kind of thing, has a flaw. That is an error
    only for whoever uses the column, so it is kept in the field, for `flaw_of`.
    """

    def __init__(self, source: str | os.PathLike[str] | bytes) -> None:
        parts = parts_of(source)
        self.parts = [part for part in parts if part.rows]
        self.rows = sum(part.rows for part in self.parts)
        described = self.parts or parts[:1]  # writers give an empty file any types
        self._spelling = _spellings(described)
        described = [self._respelled(part) for part in described]
        self.fields = {}
        for name in dict.fromkeys(self._spelling.values()):
            # pandas writes row numbers for some frames and not for others.
            if name != UNNAMED_INDEX or all(name in part.columns for part in described):
                self.fields[name], described = _settled(name, described)
        self.parts = described if self.parts else []

    def field(self, name: object) -> pa.Field:
        """A column that is sound in every file, by the name that any of them gives it."""
        field = self.fields.get(self._spelling.get(name, "")) if isinstance(name, str) else None
        if field is None:
            listed = ", ".join(map(repr, list(self.fields)[:30]))
            raise InputError(f"has no column {name!r}; its columns are {listed}")
        if flaw := flaw_of(field):
            raise InputError(flaw)
        return field

    def read(self, fields: Sequence[pa.Field] | None = None) -> pa.Table:
        """Every row, of these columns or of all."""
        return self._table(fields, [(part, 0, part.rows) for part in self.parts])

    def sample(self, rows: int) -> pa.Table:
        """The first `rows` rows of files from all over the folder, and the very last row."""
        count, last = len(self.parts), self.parts[-1]
        places = np.linspace(0, count - 1, min(count, _SAMPLED_FILES)).round().astype(int)
        spans = [(self.parts[i], 0, min(rows, self.parts[i].rows)) for i in places]
        return self._table(None, spans + [(last, last.rows - 1, last.rows)] * (last.rows > rows))

    def _table(self, fields: Sequence[pa.Field] | None, spans: list[_Span]) -> pa.Table:
        schema = pa.schema(self.fields.values() if fields is None else fields)
        try:
            batches = [
                pa.RecordBatch.from_arrays(arrays, schema=schema)
                for part, start, stop in spans
                for arrays in part.batches(list(schema), start, stop, threads=True)
            ]
        except OutOfRangeError as error:
            if fields is not None:
                raise
            name = error.column
            self.fields[name] = _flawed(self.fields[name], str(error))
            return self._table(None, [(_without(p, name), a, b) for p, a, b in spans])
        return pa.Table.from_batches(batches, schema)

    def _respelled(self, part: Part) -> Part:
        return replace(part, columns={self._spelling[n]: c for n, c in part.columns.items()})


def read_parquet(source: str | os.PathLike[str] | bytes) -> pa.Table:
    """The whole of a folder, a file or a file's content. Ask `flaw_of` before using a column."""
    return Dataset(source).read()


def flaw_of(field: pa.Field) -> str:
    """Why this column must not be used, or the empty text."""
    return str((field.metadata or {}).get(_FLAW, b"").decode(errors="replace"))


def parquet_rows(path: str) -> int | None:
    """None for another format, and for standard input or a pipe, which can be read only once."""
    if path == "-" or not (os.path.isfile(path) or os.path.isdir(path)):
        return None
    with naming(path):
        if os.path.isfile(path):
            try:
                with open(path, "rb") as file:
                    if file.read(4) != b"PAR1":
                        return None
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror}") from None
        return sum(part.rows for part in parts_of(path))


def _spellings(parts: Iterable[Part]) -> dict[str, str]:
    """Names that differ only in letter case are one column, unless a file has both."""
    names, distinct = dict[str, str](), set[str]()
    for part in parts:
        names |= {name: name.strip().casefold() for name in part.columns}
        counts = collections.Counter(names[name] for name in part.columns)
        distinct |= {key for key, count in counts.items() if count > 1}
    first: dict[str, str] = {}
    return {n: n if key in distinct else first.setdefault(key, n) for n, key in names.items()}


def _settled(name: str, parts: list[Part]) -> tuple[pa.Field, list[Part]]:
    """The column's field, and the parts without that column where it cannot be read as such."""
    holders: dict[pa.DataType, Part] = {}
    for part in parts:
        if name in part.columns:
            holders.setdefault(plain_type(part.columns[name].field), part)
    kinds = [kind for kind in holders if not pa.types.is_null(kind)] or [pa.null()]
    alike = [kind for kind in kinds if family(kind) == family(kinds[0])]
    field = pa.field(name, common_type(alike))
    zones = {getattr(kind, "tz", None): holders[kind].name for kind in alike}

    if any(name in part.repeated for part in parts):
        flaw = f"several columns are named {name!r}; rename one"
        return _flawed(field, flaw), [_without(part, name) for part in parts]
    if other := next((kind for kind in kinds if kind not in alike), None):
        ours, theirs = family(kinds[0]), family(other)
        flaw = (
            f"of {holders[kinds[0]].name!r} and {holders[other].name!r}, one has {ours} in the "
            f"column {name!r} and one has {theirs}; store it as {ours} in all, or as {theirs}"
        )
        return _flawed(field, flaw), [
            part if _fits(part, name, alike) else _without(part, name) for part in parts
        ]
    if lacking := next((part for part in parts if name not in part.columns), None):
        listed = ", ".join(map(repr, list(lacking.columns)[:30]))
        flaw = (
            f"{lacking.name!r} has no column {name!r}, though other files have; its columns are "
            f"{listed}. Name it alike in all, or move the file out of the folder"
        )
        return _flawed(field, flaw), parts
    if zones_clash(set(zones)):
        zoned = next(file for zone, file in zones.items() if zone)
        flaw = (
            f"the times in {name!r} have a zone in {zoned!r} and none in {zones[None]!r}; "
            "give them a zone in all the files"
        )
        return _flawed(field, flaw), parts
    return field, parts


def _fits(part: Part, name: str, kinds: list[pa.DataType]) -> bool:
    return name in part.columns and plain_type(part.columns[name].field) in kinds


def _without(part: Part, name: str) -> Part:
    return replace(part, columns={n: c for n, c in part.columns.items() if n != name})


def _flawed(field: pa.Field, flaw: str) -> pa.Field:
    return field.with_metadata({_FLAW: flaw.encode(errors="backslashreplace")})
