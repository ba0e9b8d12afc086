"""Tables that may hold no number at all, such as lists of areas. Every cell stays text."""

import csv
import io

import numpy as np

from ...errors import InputError
from .. import arrow
from .table import CellTable, Column

_DELIMITERS = "\t;,|"


def split_words(text: str, otherwise: str) -> list[list[str]]:
    """The trimmed cells of each row. `otherwise` splits them if most lack a usual delimiter."""
    lines = [line.strip(" ") for line in text.splitlines() if line.strip() and line[0] != "#"]
    counts = {sign: sum(sign in line for line in lines) for sign in _DELIMITERS}
    delimiter = max(counts, key=counts.__getitem__)
    delimiter = delimiter if 2 * counts[delimiter] >= max(len(lines), 1) else otherwise
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"is no table ({error}); save it as CSV") from None


def table_of_words(text: str) -> CellTable:
    """Its first row names the columns."""
    header, *rows = split_words(text, "\t") or [[]]
    lines = np.arange(1, len(rows) + 1)
    cells = (
        arrow.from_texts("".join(row[at : at + 1]) for row in rows) for at in range(len(header))
    )
    named = enumerate(zip(header, cells, strict=True), 1)
    return CellTable([Column(at, (name,), own, lines, "row") for at, (name, own) in named])
