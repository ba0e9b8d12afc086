"""The quick way to read a long, clean CSV file: Arrow converts cells as it streams them from disk.

Only columns that would be read in just the same way as text are converted. At any doubt there
is no result, and the file is read whole, as text.
"""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._storage.source import check_memory, to_utf8
from ...errors import InputError
from .. import arrow
from ..options import ReadOptions, label_columns
from .dialect import Dialect, detect_dialect
from .names import folded
from .numbers import GROUPED_BY_POINTS
from .table import CellTable, counting
from .text_table import Split, as_table

_LONG_BYTES = 1 << 20
_PIECE_BYTES = 1 << 21
_TEXT = pa.large_string()
_NULLS = ["NA", "N/A", "NaN", "nan", "null", "NULL"]
_OTHER_FORMATS = re.compile(rb"\W*(?:[\[{<]|# %ECSV|SIMPLE  =)")
_NUMBER = r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?"  # a leading zero marks a code, or hhmm
_DATE = r"\d{4}-\d\d-\d\d"
_CLOCK = r"[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"


class _NotPlainError(Exception):
    pass


def read_long_text(path: str, options: ReadOptions) -> CellTable | None:
    """None unless the file is UTF-8 with nothing but rows of data below its header."""
    try:
        if path == "-" or not os.path.isfile(path) or os.path.getsize(path) <= _LONG_BYTES:
            return None
        check_memory(os.path.getsize(path))
        with open(path, "rb") as file:
            head = file.read(1 << 20)
            head = head[: head.rfind(b"\n") + 1]
            if _OTHER_FORMATS.match(head) or re.search("[\0-\6]", head.decode()[:4096]):
                return None
            dialect = detect_dialect(to_utf8(head, None, []), options)
            start = sum(map(len, head.splitlines(keepends=True)[: dialect.first_line - 1]))
            cuts = _cuts(file, start)
        columns = _read_columns(path, cuts, dialect, _plain_types(dialect, options))
    except (_NotPlainError, InputError, OSError, UnicodeError, pa.ArrowInvalid):
        return None
    lines = counting(dialect.first_line, len(columns[0]))
    return as_table(Split(columns, lines, 0, {}), dialect)


def _cuts(file: BinaryIO, start: int) -> list[int]:
    """Where pieces of whole lines start, and where the last one ends."""
    file.seek(max(file.seek(0, os.SEEK_END) - 100, start))
    end = file.tell() + len(file.read().rstrip(b"\r\n"))
    cuts = [start]
    while (cut := file.seek(cuts[-1] + _PIECE_BYTES) + len(file.readline())) < end:
        cuts.append(cut)
    return [*cuts, end]


def _read_columns(
    path: str, cuts: list[int], dialect: Dialect, types: list[pa.DataType]
) -> list[pa.Array]:
    """Each piece is copied to its place and freed, as touching new memory is much of the cost."""
    leading = dialect.layout.value_columns[0]
    # In aligned text, an empty cell is only a second blank.
    if types[leading] == _TEXT or (dialect.delimiter == " " and _TEXT in types):
        raise _NotPlainError
    # Room for the most rows that there can be. Pages beyond the last are never touched.
    most = (cuts[-1] - cuts[0]) // (len(types) + 1) + 1
    values = {i: np.empty(most, np.int64) for i, kind in enumerate(types) if kind != _TEXT}
    texts: dict[int, list[pa.Array]] = {i: [] for i, kind in enumerate(types) if kind == _TEXT}
    count = 0
    with pa.OSFile(path) as file, ThreadPoolExecutor(pa.cpu_count()) as pool:

        def read(start: int, end: int) -> list[pa.Array]:
            return _read_piece(file.read_at(end - start, start), dialect, types)

        for piece in pool.map(read, cuts, cuts[1:]):
            for index, column in values.items():
                column[count : count + len(piece[0])] = arrow.to_ticks(piece[index])
            for index, chunks in texts.items():
                chunks.append(piece[index])
            count += len(piece[0])
    kinds = [cells.type for cells in piece]
    return [
        pa.concat_arrays(texts[i]) if i in texts else arrow.from_values(values[i][:count], kind)
        for i, kind in enumerate(kinds)
    ]


def _read_piece(content: bytes, dialect: Dialect, types: list[pa.DataType]) -> list[pa.Array]:
    """Columns without nulls: a gap among numbers is NaN."""
    named = {str(index): kind for index, kind in enumerate(types)}
    nulls = _NULLS if dialect.delimiter == " " else ["", *_NULLS]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(content) + 1, column_names=list(named)
        ),
        pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=named, null_values=nulls),
    )
    columns = [column.combine_chunks() for column in table.columns]
    for index, cells in enumerate(columns):
        if cells.type == _TEXT and _is_odd(cells, index == 0):
            raise _NotPlainError
        is_leading = index == dialect.layout.value_columns[0]  # where an empty line would show
        if cells.null_count and (is_leading or pa.types.is_timestamp(cells.type)):
            raise _NotPlainError
        if cells.null_count or cells.type == pa.int64():
            columns[index] = arrow.from_values(arrow.to_floats(cells), pa.float64())
    return columns


def _is_odd(cells: pa.Array, starts_line: bool) -> bool:
    """Whether text may hold a comment, a line break, or a quote that Arrow took for content."""
    content = (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
    if any(mark in content for mark in (b"\n", b"\r", b'"')):
        return True
    marked = starts_line and any(mark in content for mark in b"#%/`")
    return marked and bool(arrow.matches(cells, " *(?:[#%`]|//).*").any())


def _plain_types(dialect: Dialect, options: ReadOptions) -> list[pa.DataType]:
    if options.encoding or "%" in (options.time_format or "") or options.decimal == "comma":
        raise _NotPlainError
    as_text = set(
        map(folded, [*label_columns(options), *options.covariates, *options.text_columns])
    )
    types = []
    for index, names in enumerate(dialect.names):
        cells = [row[index] for row in dialect.sample if index < len(row)]
        cells = [cell for cell in cells if cell and cell not in _NULLS]
        known_as = {str(index + 1), f"column {index + 1}", *map(folded, names)}
        types.append(_TEXT if not cells or as_text & known_as else _type(cells, dialect.delimiter))
    return types


def _type(cells: list[str], delimiter: str) -> pa.DataType:
    if _all(_NUMBER, cells) and (delimiter == "," or not _all(GROUPED_BY_POINTS, cells)):
        return pa.float64()
    if _all(r"0|-?[1-9]\d*", cells):
        return pa.int64()  # so that a later 1.234, which may be 1234, does not convert
    if _all(f"{_DATE}(?:{_CLOCK})?", cells):
        return pa.timestamp("us")
    if _all(rf"{_DATE}{_CLOCK}(?:Z|\+00:00)", cells):
        return pa.timestamp("us", "+00:00")
    return _TEXT


def _all(pattern: str, cells: list[str]) -> bool:
    return all(map(re.compile(pattern).fullmatch, cells))
