"""What a file says of its values' quality: the unit of their errors, and flags on bad rows."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._conditions import Condition
from ._text.cells import Kind
from ._text.names import words
from ._text.table import CellTable, Column
from .options import ReadOptions

# The names of columns in which 0 marks a good row.
_FLAGS = re.compile(r"(?:sap |data )?quality(?: flags?)?|dq|(?:cat|q|qual )flags?")
# An error is a difference, so the zero of a scale of temperatures or magnitudes does not count.
_STEPS = {
    r"k(?:elvin)?|(?:deg(?:rees?)?[_ ]?|°)c(?:elsius)?|celsius": ("K", 1.0),
    r"(?:deg(?:rees?)?[_ ]?|°)f(?:ahrenheit)?|fahrenheit": ("K", 5 / 9),
    r"(?:ab|st|vega)?[_ ]?mag(?:nitudes?)?": ("mag", 1.0),
}


def error_scale(error: Column, value: Column) -> float:
    """What brings errors to the unit of their values, where a file states both."""
    if not error.unit or not value.unit:
        return 1.0
    (given, own), (wanted, other) = _step(error.unit), _step(value.unit)
    if given == wanted:
        return own / other
    units = f"--error is in {quoted(error.unit)} but the values are in {quoted(value.unit)}"
    try:
        with warnings.catch_warnings(action="ignore"):
            return float(_linear(given).to(_linear(wanted))) * own / other
    except ImportError:
        raise InputError(f"{units}; to convert them, pip install astropy") from None
    except (ValueError, TypeError):
        raise InputError(f"{units}; choose the column of their own errors") from None


def _step(unit: str) -> tuple[str, float]:
    found = (step for pattern, step in _STEPS.items() if re.fullmatch(pattern, unit, re.IGNORECASE))
    return next(found, (unit, 1.0))


def _linear(text: str) -> Any:
    """Of mag(AB), plain mag. astropy would convert the former to a flux, which an error is not."""
    from astropy.units import Unit

    unit = Unit(text)
    return getattr(unit, "function_unit", unit)


def flagged_rows(table: CellTable, rows: np.ndarray, options: ReadOptions) -> Iterator[str]:
    """A note if a column of quality flags marks some of these rows, and --where ignores it."""
    chosen = [c for text in options.where for c in table.lookup(Condition.parse(text, table).name)]
    for column in table.columns:
        if column in chosen or not _FLAGS.fullmatch(" ".join(words(column.name))):
            continue
        if column.kind is Kind.NUMBER and column.whole_within(0, np.inf):
            cells = arrow.as_text(column.take(rows).cells)
            good = np.count_nonzero(arrow.matches(cells, r"0(?:\.0*)?"))
            if len(rows) / 4 <= good < len(rows):  # where 0 is rare, it does not mean "good"
                yield (
                    f"{len(rows) - good:,} row(s) are flagged in {quoted(column.title)}, and are "
                    f"used like the rest; --where {column.argument}=0 leaves them out"
                )
