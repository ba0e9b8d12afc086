"""A table with a row for each series of a panel, as CSV or Parquet."""

import csv
import io
from collections.abc import Callable
from typing import Any

from sparsegp._storage.atomic import atomic_path, write_text
from sparsegp.io.csv_text import text_cell


def write_table(table: Any, path: str) -> None:
    """A pandas DataFrame, in the format of the path's suffix."""
    if path.lower().endswith(".parquet"):
        with atomic_path(path) as scratch:
            table.to_parquet(scratch, index=False)
    else:
        write_text(path, as_csv(table.to_dict("records")))


def as_csv(records: list[dict[str, Any]], spell: Callable[[str], str] = str) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return text_cell(spell(value))
        return "" if value != value else value  # NaN

    text = io.StringIO()
    rows = (records[0], *(record.values() for record in records))
    csv.writer(text).writerows(map(cell, row) for row in rows)
    return text.getvalue()
