"""Reading series from files, and writing predictions and models.

`read_series` takes four steps: a file becomes a table of cells (`_formats`), the flags choose its
rows (`_selection`), its columns get roles (`_text.roles`), and they become arrays (`_rows`). It is
loaded on first use, as it brings pyarrow with it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .axis import TimeAxis
from .options import ReadOptions

if TYPE_CHECKING:
    from ._groups import read_groups as read_groups
    from ._neighbours import read_pairs as read_pairs
    from ._parquet import parquet_rows as parquet_rows
    from ._streamed import Streamed as Streamed
    from ._streamed import choose_columns as choose_columns
    from ._targets import on_axis as on_axis
    from ._targets import read_targets
    from ._text.amounts import Amount as Amount
    from ._text.labels import is_no_label as is_no_label
    from ._text.table import CellError as CellError
    from .series import Series, read_series

__all__ = ["ReadOptions", "Series", "TimeAxis", "read_series", "read_targets"]

# Those that are not in __all__ serve the command line, and are no promise.
_MODULES = {
    "Series": "series",
    "read_series": "series",
    "read_targets": "_targets",
    "read_groups": "_groups",
    "read_pairs": "_neighbours",
    "parquet_rows": "_parquet",
    "Streamed": "_streamed",
    "choose_columns": "_streamed",
    "Amount": "_text.amounts",
    "CellError": "_text.table",
    "on_axis": "_targets",
    "is_no_label": "_text.labels",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
