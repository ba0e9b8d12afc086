"""Turn columns into a matrix of covariates. A column of text gives an offset to each level."""

import numpy as np

from ..._data.scalars import quoted
from ...errors import InputError
from .. import arrow
from ..about import Covariate
from .cells import Kind
from .numbers import NumberReader
from .table import Column

MAX_LEVELS = 100


def holds_levels(column: Column) -> bool:
    return column.kind is Kind.TEXT


def is_level_gap(column: Column) -> np.ndarray:
    """Only an empty cell: NA or None can be the name of a level."""
    return arrow.matches(arrow.as_text(column.cells), "")


def describe(column: Column) -> Covariate:
    """The covariate of a text column without gaps."""
    levels = sorted(arrow.distinct(arrow.as_text(column.cells))[0])
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"--covariate {quoted(column.title)} has {len(levels):,} different texts and the limit "
            f"is {MAX_LEVELS}; choose a column of numbers or of a few categories"
        )
    return Covariate(column.title, tuple(levels))


def indicators(column: Column, covariate: Covariate) -> np.ndarray:
    """One column of zeros and ones for each level but the first."""
    levels = covariate.levels or ()
    texts, codes = arrow.distinct(arrow.as_text(column.cells))
    for code, text in enumerate(texts):
        if text not in levels:
            known = ", ".join(map(quoted, levels))
            column.refuse(int((codes == code).argmax()), f"was not in the fit; use one of {known}")
    positions = np.array([levels.index(text) for text in texts])[codes]
    return (positions[:, None] == np.arange(1, len(levels))).astype(float)


def read_known(
    column: Column, covariate: Covariate, numbers: NumberReader, missing: tuple[str, ...]
) -> np.ndarray:
    """The matrix columns of a fitted covariate at new times, where no value may be absent."""
    if covariate.levels is not None:
        return indicators(column, covariate)
    values = numbers.read(column, missing)
    if np.isnan(values).any():
        column.refuse(int(np.isnan(values).argmax()), "is no value; a prediction needs one")
    return values[:, None]
