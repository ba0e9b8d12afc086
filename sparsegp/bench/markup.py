"""Grids as Markdown, and rows as CSV. Whatever a user wrote stays text in each."""

import csv
import io
import re
from collections.abc import Sequence

from sparsegp.io.csv_text import text_cell

from .cells import Row
from .columns import COLUMNS
from .tables import Grid


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and names are full of them.
    return re.sub(r"([\\`*\[\]<>|#&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", one_line(text))


def markdown_paragraph(text: str) -> str:
    """Also kept from starting a list or a rule."""
    return re.sub(r"^(\d+(?=[.)] )|(?=[-+=]))", r"\1\\", markdown_text(text))


def markdown(grid: Grid) -> str:
    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(map(markdown_text, texts))} |"

    body = [line(grid.header), "|" + "---|" * len(grid.header), *map(line, grid.lines)]
    parts = f"## {markdown_text(grid.title)}", "\n".join(body), *map(markdown_paragraph, grid.notes)
    return "\n\n".join(parts)


def rows_as_csv(rows: Sequence[Row]) -> str:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return text_cell(value)
        return f"{value:.12g}" if isinstance(value, float) else value

    names = [name for name in COLUMNS if any(name in row for row in rows)]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_MINIMAL).writerows(
        [names, *([cell(row.get(name)) for name in names] for row in rows)]
    )
    return out.getvalue()
