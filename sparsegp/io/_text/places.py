"""The columns that say where each row lies: coordinates, or the name of an area."""

from collections.abc import Sequence

import numpy as np

from ..._data.places import Places, read_places
from .. import arrow
from ..options import ReadOptions
from .covariates import holds_levels
from .table import CellTable, Column


def place_columns(table: CellTable, options: ReadOptions) -> list[Column]:
    if (text := options.location) is None:
        return []
    names = [text] if table.lookup(text) else [name.strip() for name in text.split(",")]
    return [table.find(name, "--location") for name in names]


def names_areas(columns: Sequence[Column], options: ReadOptions) -> bool:
    return len(columns) == 1 and (options.areas or holds_levels(columns[0]))


def read_areas(column: Column) -> Places:
    texts, codes = arrow.distinct(arrow.as_text(column.cells))
    return Places(np.array(texts, object), codes.astype(np.intp))


def read_coordinates(numbers: Sequence[np.ndarray]) -> Places:
    return read_places(np.column_stack(numbers), None)
