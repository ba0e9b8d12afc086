"""Tell a table's rows from what else is among them: repeated headers, closing text, more tables."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from .cells import ANY_VALUE, VALUE_KINDS, kind_of
from .layout import Layout
from .names import words
from .table import CellTable, Column

_LONGEST_FOOTER = 500


def first_table(
    table: CellTable, layout: Layout, preamble: Iterable[str], misfits: Mapping[int, str]
) -> CellTable:
    """The rows of data alone.

    Args:
        table: Every row that is not blank, from the first row of data on.
        layout: What was found from the leading rows.
        preamble: The lines above the data. Files that were joined end to end repeat them.
        misfits: By line, why a row could not be split. An error if it is among the data.
    """
    lines, word = table.columns[0].lines, table.columns[0].line_word
    columns = [table.columns[i] for i in layout.value_columns]
    known = {tuple(words(line)) for line in preamble}
    headings, repeated = set(), []
    for row in _rows_of_words(columns).tolist():
        text = _text(table, row)
        if tuple(words(text)) in known or tuple(words(" ".join(_cells(table, row)))) in known:
            repeated.append(row)
        elif row and lines[row] not in misfits and not text[0].isdigit():
            headings.add(row)

    end = len(table)
    closing = _closing_rows(table, columns[0], misfits)
    for row in sorted({*headings, *closing}):
        set_off = lines[row] > lines[row - 1] + 1
        if row in closing:
            if set_off or row in headings:
                end, what = row, "the text after the table"
                break
        elif row + 1 in repeated or (set_off and not _is_remark(table, row, layout)):
            end, what = row, "a second table; only the first is read"
            break
    if end < len(table):
        table.notes.append(
            f"{word} {lines[end]} ({quoted(_text(table, end))}) starts {what}; "
            f"passed over {len(table) - end:,} {word}(s)"
        )
    for line, problem in misfits.items():
        if line <= lines[end - 1]:
            raise InputError(f"line {line} {problem}")
    if end == len(table) and not repeated:
        return table
    return table.take(np.setdiff1d(np.arange(end), repeated, assume_unique=True))


def _rows_of_words(columns: list[Column]) -> np.ndarray:
    """The rows with text, and no value, in the columns that usually hold values."""
    numeric = np.zeros(len(columns[0].cells), bool)
    for column in columns:
        numeric |= column.ends_in_digit & (column.edges[0] <= ord("9"))
    rows = np.flatnonzero(~numeric)
    for column in columns:
        if len(rows):
            rows = rows[~arrow.matches(column.take(rows).cells, ANY_VALUE)]
    return rows[~np.all([column.take(rows).gaps for column in columns], axis=0)]


def _closing_rows(table: CellTable, leading: Column, misfits: Mapping[int, str]) -> range:
    """The rows after the last that starts as data does."""
    for row in range(len(table))[: -_LONGEST_FOOTER - 1 : -1]:
        if kind_of(leading.cells[row].as_py()) in VALUE_KINDS and leading.lines[row] not in misfits:
            return range(row + 1, len(table))
    return range(0)


def _is_remark(table: CellTable, row: int, layout: Layout) -> bool:
    """Whether data goes on after a lone phrase. Its column will refuse it, so no row is lost."""
    lone = len(set(_cells(table, row)) - {""}) == 1
    return lone and row + 1 < len(table) and layout.fits(_cells(table, row + 1))


def _cells(table: CellTable, row: int) -> list[str]:
    return [column.cells[row].as_py() for column in table.columns]


def _text(table: CellTable, row: int) -> str:
    """A line that could not be split stands whole in every column."""
    return " ".join(dict.fromkeys(filter(None, _cells(table, row))))
