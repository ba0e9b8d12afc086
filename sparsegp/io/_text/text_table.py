"""Split delimited or space-aligned text into columns.

Arrow's reader does files in which every line is one full row. The standard library's slower one
does the rest, because it can say which line is at fault.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from ..options import ReadOptions
from .cells import BLANKS, VALUE_KINDS, Kind, kind_of, month_number
from .dialect import (
    COMMENT,
    COMMENT_MARKS,
    Dialect,
    NoNumbersError,
    detect_dialect,
    is_comment,
    split_line,
)
from .extent import first_table
from .layout import filled_width
from .table import CellTable, Column
from .words import table_of_words

_FOOTER_BYTES = 4096


class Split(NamedTuple):
    columns: list[pa.Array]
    lines: np.ndarray
    comments: int
    misfits: dict[int, str]  # by line, why it is no row of this table


def read_text(content: bytes, options: ReadOptions) -> CellTable:
    """The table in UTF-8 text whose lines end in line feeds."""
    try:
        dialect = detect_dialect(content, options)
    except NoNumbersError:
        if options.areas and options.time == "none":  # a list of areas to predict in
            return table_of_words(content.decode())
        raise
    end = len(content)
    while content[end - 1] in b"\n\x1a":
        end -= 1
    body = content[dialect.offset : end]
    split = (
        _split_regular(body, dialect)
        or _split_before_footer(body, dialect)
        or _split_irregular(body, dialect)
    )
    table = as_table(split, dialect)
    filled = np.any([column.edges[0] for column in table.columns], axis=0)
    if not filled.all():
        table = table.take(np.flatnonzero(filled))
    return first_table(table, dialect.layout, dialect.preamble, split.misfits)


def as_table(split: Split, dialect: Dialect) -> CellTable:
    columns = [
        _trimmed(Column(position, names, cells, split.lines))
        for position, (names, cells) in enumerate(zip(dialect.names, split.columns, strict=True), 1)
    ]
    return CellTable(columns, dialect.delimiter, list(_notes(dialect, split.comments)))


def _trimmed(column: Column) -> Column:
    if not arrow.is_text(column.cells):
        return column
    # As signed bytes, both blanks and all that is not ASCII come before "!".
    if not any(((edge.view(np.int8) < ord("!")) & (edge != 0)).any() for edge in column.edges):
        return column
    return replace(column, cells=pc.utf8_trim(column.cells, characters=BLANKS))


def _notes(dialect: Dialect, comments: int) -> Iterator[str]:
    if dialect.passed:
        yield (
            f"the table starts at line {dialect.first_line}; passed over {len(dialect.passed):,} "
            f"line(s) of numbers above it, from line {dialect.passed[0]}"
        )
    if comments:
        yield f"passed over {comments:,} comment line(s) among the data"
    width = len(dialect.names)
    if width > 1 and not dialect.names[0] and dialect.sample[0] == list(map(str, range(width))):
        yield f"line {dialect.first_line} is read as data; if it numbers the columns, delete it"


def _single_spaced(body: bytes) -> bytes:
    for blank in "\t\u00a0":
        body = body.replace(blank.encode(), b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    body = body.replace(b"\n ", b"\n")
    if b" # " in body:
        body = re.sub(rb" # .*", b"", body)
    return body.replace(b" \n", b"\n").strip(b" ")


def _split_regular(body: bytes, dialect: Dialect) -> Split | None:
    if dialect.delimiter == " ":
        body = _single_spaced(body)
    has_quotes = b'"' in body
    if has_quotes and dialect.delimiter.encode() + b' "' in body:
        return None  # Arrow takes a quote after a space for content
    comments = 0
    if any(mark[:1] in body and mark in body for mark in COMMENT_MARKS):  # one byte is quickest
        body, comments = re.subn(f"\n{COMMENT}.*".encode(), b"\n", body)
    names = [str(i) for i in range(len(dialect.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter, ignore_empty_lines=False, newlines_in_values=has_quotes
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and len(table) != body.count(b"\n") + (not body.endswith(b"\n")):
        return None  # a cell holds a line break, so rows are not lines
    lines = np.arange(dialect.first_line, dialect.first_line + len(table))
    return Split([column.combine_chunks() for column in table.columns], lines, comments, {})


def _split_before_footer(body: bytes, dialect: Dialect) -> Split | None:
    """A footer or a cut last line should not send a long file the slow way."""
    cut = body.rfind(b"\n", 0, max(len(body) - _FOOTER_BYTES, 0))
    if cut < 0 or body.count(b'"', 0, cut) % 2 or not (bulk := _split_regular(body[:cut], dialect)):
        return None
    first_line = dialect.first_line + body.count(b"\n", 0, cut + 1)
    rest = _split_irregular(body[cut + 1 :], replace(dialect, first_line=first_line))
    columns = [pa.concat_arrays(parts) for parts in zip(bulk.columns, rest.columns, strict=True)]
    lines = np.concatenate([bulk.lines, rest.lines])
    return Split(columns, lines, bulk.comments + rest.comments, rest.misfits)


def _split_irregular(body: bytes, dialect: Dialect) -> Split:
    width, aligned = len(dialect.names), dialect.delimiter == " "
    texts = body.decode().split("\n")
    rows, lines, comments, misfits = [], [], 0, {}
    spaced = _single_spaced(body).decode().split("\n") if aligned else texts
    for number, row in _records(spaced, dialect):
        if row is None:
            comments += 1
        elif row:
            if len(row) != width:
                row = [cell.strip(BLANKS) for cell in row]
                line, *later = texts[number - dialect.first_line : number - dialect.first_line + 2]
                squared = dialect.by_position(line) or _year_so_far(row, "".join(later), dialect)
                if not (squared := squared or _squared(row, dialect)):
                    misfits[number] = _why_not(row, dialect)
                row = squared or [" ".join(row)] * width
            rows.append(row)
            lines.append(number)
    columns = [arrow.from_texts(row[i] for row in rows) for i in range(width)]
    return Split(columns, np.array(lines, int), comments, misfits)


def _records(lines: list[str], dialect: Dialect) -> Iterator[tuple[int, list[str] | None]]:
    """Each record's first line number and its cells; None for a comment."""
    delimiter = dialect.delimiter
    numbered = enumerate(lines, dialect.first_line)

    def continued(first: str, start: int) -> Iterator[str]:
        yield first + "\n"
        for _, line in numbered:
            closes = line.count('"') % 2
            if (
                not closes
                and delimiter in line
                and dialect.layout.fits(split_line(line, delimiter))
            ):
                raise InputError(f"line {start} opens a quote that it does not close; remove it")
            yield line + "\n"

    for number, line in numbered:
        if is_comment(line):
            yield number, None
        elif '"' not in line:
            yield number, line.split(delimiter) if line else []
        else:
            reader = csv.reader(
                continued(line, number), delimiter=delimiter, skipinitialspace=delimiter != " "
            )
            try:
                yield number, next(reader)
            except csv.Error as error:
                raise InputError(f"line {number} cannot be split ({error}); correct it") from None


def _squared(row: list[str], dialect: Dialect) -> list[str] | None:
    """A row of another length at the table's width, if no cell can have changed column."""
    width, layout = len(dialect.names), dialect.layout
    padded = (row + [""] * width)[:width]
    filled = filled_width(row)
    if dialect.delimiter != " " and filled <= width:
        return padded
    leading, last = layout.value_columns[0], layout.value_columns[-1]
    if kind_of(padded[leading]) is Kind.TEXT or not any(kind_of(c) in VALUE_KINDS for c in row):
        return [" ".join(row)] * width  # a title or a footer; among the data it will be refused
    if dialect.delimiter == " ":
        # Blanks leave no trace of an empty cell, so only remarks at the end may come and go.
        remarks = row[last + 1 : last + 2]
        if filled == 1 or (
            filled > last and layout.fits(row) and not set(map(kind_of, remarks)) & {*VALUE_KINDS}
        ):
            return [*padded[:-1], " ".join(row[width - 1 :])] if width > last + 1 else padded
    return None


def _year_so_far(row: list[str], following: str, dialect: Dialect) -> list[str] | None:
    """The last row of a table of months, which stops at the latest."""
    by_month = [month_number(names[0]) for names in dialect.names[1:3] if names] == [1, 2]
    if by_month and len(row) <= 12 and row[0].isdigit() and not following.strip()[:1].isdigit():
        return row + [""] * (len(dialect.names) - len(row))
    return None


def _why_not(row: list[str], dialect: Dialect) -> str:
    if dialect.delimiter == " ":
        cure = "write NA in each empty cell, and put quotes around text with spaces"
    else:
        cure = f"put quotes around a cell that holds {quoted(dialect.delimiter)}"
    return f"has {filled_width(row)} cells where the others have {len(dialect.names)}; {cure}"
