"""Read a table of pairs of areas that share a border. Its cells are labels, and stay text."""

import os

from .._data.scalars import quoted
from .._storage.atomic import PathLike
from .._storage.source import read_bytes, to_utf8
from ..errors import InputError
from . import arrow
from ._formats import table_from_arrow
from ._naming import naming
from ._text.cells import Kind, kind_of
from ._text.words import split_words


def read_pairs(path: PathLike, encoding: str | None = None) -> list[tuple[str, str]]:
    """From delimited text, with a header or without, or from Parquet.

    An area that stands alone in its row is an island, and is paired with itself.
    """
    with naming(path):
        content = read_bytes(os.fspath(path))
        if content.startswith(b"PAR1"):
            from ._parquet import read_parquet

            columns = table_from_arrow(read_parquet(content)).columns
            cells = (arrow.as_text(column.cells).to_pylist() for column in columns)
            rows = list(map(list, zip(*cells, strict=True)))
        else:
            rows = _without_header(split_words(to_utf8(content, encoding, []).decode(), " "))
        rows = [[cell for cell in row if cell] for row in rows if any(row)]
        if not rows:
            raise InputError("holds no pairs of neighbours; give two areas in each row")
        for row in (row for row in rows if len(row) > 2):
            raise InputError(
                f"a row of neighbours has two areas, and {quoted(', '.join(row))} has {len(row)} "
                "cells; keep just the two columns of labels"
            )
        return [(row[0], row[-1]) for row in rows]


def _without_header(rows: list[list[str]]) -> list[list[str]]:
    """A header has words that name no area. Under an empty one, R and pandas number the rows."""
    if len(rows) < 2:
        return rows
    first, *others = rows
    if len(first) == 3 and not first[0]:
        return [row[1:] for row in others]
    named = {cell for row in others for cell in row}
    is_data = any(cell in named or kind_of(cell) is Kind.NUMBER for cell in first if cell)
    return rows if is_data or len(set(first)) == 1 else others
