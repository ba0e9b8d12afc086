"""Read a sheet of an xlsx workbook as a CellTable."""

import datetime
import io

import numpy as np

from .. import arrow
from .._naming import reading_with
from ..options import ReadOptions
from .cells import BLANKS
from .extent import first_table
from .layout import SAMPLE_ROWS, column_names, filled_width, find_layout, starts_with_label
from .table import CellTable, Column, named_sheet, only_table


def read_workbook(content: bytes, options: ReadOptions) -> CellTable:
    sheets, labelled = _sheets(content, options.sheet), starts_with_label(options)
    return only_table(
        {name: _sheet_table(rows, labelled) for name, rows in sheets.items()}, "sheet"
    )


def _sheets(content: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    """The cells of the wanted sheet, or of every visible one, in rows of equal length."""
    found = {}
    with reading_with("xlsx", "openpyxl: pip install openpyxl"):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            sheets = [book[named_sheet([sheet.title for sheet in book.worksheets], wanted)]]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)]
            width = max(map(filled_width, rows), default=0)
            found[sheet.title] = [(row + [""] * width)[:width] for row in rows]
    return found


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        text = repr(value)
        # A stored 1.234 must not be open to being read as 1234, as typed text would be.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).strip(BLANKS)


def _sheet_table(rows: list[list[str]], labelled: bool) -> CellTable:
    layout = find_layout(rows[:SAMPLE_ROWS], labelled)
    if layout is None:
        return CellTable([])
    headers = [rows[i] for i in reversed(layout.above)]
    # A lone cell is a title, unless it is over the only column of values.
    least = min(2, len(layout.value_columns))
    headers = [row for row in headers if sum(map(bool, row)) >= least] or headers[-1:]
    data = [i for i in range(layout.first, len(rows)) if any(rows[i])]
    lines = np.array(data) + 1
    columns = [
        Column(i + 1, names, arrow.from_texts(rows[r][i] for r in data), lines, "row")
        for i, names in enumerate(column_names(headers, layout.width, layout.keyed))
    ]
    return first_table(CellTable(columns), layout, map(" ".join, rows[: layout.first]), {})
