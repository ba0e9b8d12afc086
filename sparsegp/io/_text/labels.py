"""A column that says which series each row is of. Its cells are text, whatever they look like."""

from collections.abc import Sequence

import numpy as np

from ..._data.labels import Labels, listed
from .. import arrow
from ..csv_text import text_cell
from .numbers import marker_values
from .table import Column


def is_no_label(text: str, missing: Sequence[str]) -> bool:
    """NA can be a label, and so can a number that marks missing values in other columns."""
    named = text in map(str.strip, missing) and text.lower() != "none"
    return not text or (named and not marker_values([text]))


def is_unlabelled(column: Column, missing: Sequence[str]) -> np.ndarray:
    if not arrow.is_text(column.cells):
        return column.gaps
    texts, codes = arrow.distinct(column.cells)
    return np.array([is_no_label(text, missing) for text in texts], bool)[codes]


def read_labels(column: Column, known: Sequence[str] | None = None) -> Labels:
    """With the `known` labels of a fit, any other is refused."""
    texts, codes = arrow.distinct(arrow.as_text(column.cells))
    names = tuple(sorted(texts if known is None else known))
    # A file of predictions can be read back, with the apostrophes that guard its labels.
    places = {text_cell(name).strip(): place for place, name in enumerate(names)}
    places |= {name: place for place, name in enumerate(names)}
    for code, text in enumerate(texts):
        if text not in places:
            column.refuse(
                (codes == code).argmax(), f"is no series of the fit; use one of {listed(names)}"
            )
    return Labels(names, np.array([places[text] for text in texts], np.intp)[codes])
