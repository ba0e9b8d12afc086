"""Read one time series from a file, and keep account of every row."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparsegp.errors import InputError

from .._data.axis import TimeAxis
from .._data.labels import Labels
from .._data.observations import COLUMNS, Observations
from .._data.places import Places
from .._storage.atomic import PathLike
from ._naming import naming
from ._rows import RowReader
from ._selection import Selection, select
from .about import About, Covariate, keywords_of
from .options import ReadOptions

_DEFAULTS = ReadOptions()


@dataclass(frozen=True)
class Series:
    """The usable rows of a file, in the file's order. No array holds NaN.

    `unobserved` and `later` are read if `ReadOptions.unobserved` is set, and are None if there
    are no such rows. They have all that a prediction needs, and NaN for `y`.
    """

    t: np.ndarray
    y: np.ndarray
    yerr: np.ndarray | None
    covariates: np.ndarray | None  # one column for each term of `covariate_columns`
    labels: np.ndarray | None  # of str objects; the cells of several --by columns are joined by /
    lines: np.ndarray  # where each row is in the file, from 1
    line_word: str  # "line" or "row"
    axis: TimeAxis
    time_names: tuple[str, ...]
    value_name: str
    error_name: str | None
    label_name: str | None
    covariate_columns: tuple[Covariate, ...]
    skipped: dict[str, int]  # reason -> number of rows
    notes: tuple[str, ...]
    series: Labels | None = None  # of series that one model describes together
    series_name: str | None = None
    exposure: np.ndarray | None = None  # in the unit of `t`
    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    amount_names: tuple[tuple[str, str], ...] = ()  # the role and the column of those three
    exposure_unit: str | None = None  # that its column was in
    label_names: tuple[str, ...] = ()  # the columns of --by
    label_cells: dict[str, tuple[str, ...]] = field(default_factory=dict)  # in those, by label
    location: Places | None = None  # with no `time_names`, `t` is zeros
    location_names: tuple[str, ...] = ()
    unobserved: "Series | None" = None  # the rows that have a time and no value
    later: "Series | None" = None  # the rows after --until

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"label_cells": {}} | state)  # older pickles lack it

    def __len__(self) -> int:
        return len(self.t)

    @property
    def about(self) -> About:
        names = (("series", self.series_name),) if self.series_name else ()
        described = self.axis, self.time_names, self.value_name, self.covariate_columns
        places = self.location_names, self.location is not None and not self.location.dimension
        return About(*described, names + self.amount_names, self.exposure_unit, *places)

    def observations(self) -> Observations:
        return Observations.read(self.t, self.y, self.yerr, **keywords_of(self))

    def take(self, rows: np.ndarray) -> "Series":
        """Some of the rows, such as those of one label."""
        fields = ("t", "y", "yerr", "labels", "lines", *COLUMNS)
        arrays = {name: getattr(self, name) for name in fields}
        taken = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, **taken, unobserved=None, later=None)

    def require_positive_errors(self) -> None:
        """For a model with no other noise, name the first row that would have none at all."""
        if self.yerr is not None and not self.yerr.all():
            raise InputError(
                f"{self.line_word} {self.lines[self.yerr.argmin()]}: the error is zero and so is "
                "the noise variance; correct the row, or give a positive --noise-variance"
            )


def read_series(
    path: PathLike, options: ReadOptions = _DEFAULTS, known: Sequence[Covariate] = ()
) -> Series:
    """Read one time series from a file, whose content decides its format.

    Args:
        path: Delimited or aligned text, JSON, Parquet, xlsx, FITS, ECSV or NetCDF, compressed or
            not; "-" is standard input.
        options: Which columns and rows to use, and what the file leaves open.
        known: The covariates of an earlier fit, whose levels new rows must keep.

    Returns:
        The usable rows, with a count of the others and notes on whatever was assumed.
    """
    with naming(path):
        return series_from(select(os.fspath(path), options), known)


def series_from(selection: Selection, known: Sequence[Covariate] = ()) -> Series:
    reader = RowReader(selection.table, selection.options, known)
    columns = reader.observed()
    roles, unmatched = reader.roles, selection.unmatched
    exposure = next((a for a in roles.amounts if a.role == "exposure" and a.column), None)
    series = Series(
        **columns,
        line_word=roles.value.line_word,
        axis=reader.axis,
        time_names=tuple(column.title for column in roles.time),
        value_name=roles.value.title,
        error_name=roles.error.title if roles.error else None,
        label_name=roles.label.title if roles.label else None,
        covariate_columns=reader.covariates,
        skipped=({"no match for --where": unmatched} if unmatched else {}) | reader.skipped,
        notes=(),
        series_name=roles.series.title if roles.series else None,
        amount_names=tuple((amount.role, amount.name) for amount in roles.amounts if amount.name),
        exposure_unit=exposure.time_unit if exposure else None,
        label_names=selection.label_names,
        label_cells=selection.label_cells,
        location_names=tuple(column.title for column in roles.location),
    )
    others: dict[str, Any] = {}
    if selection.options.unobserved:
        for name, rows in (("unobserved", reader.valueless), ("later", reader.later)):
            if found := reader.unobserved(rows, series.series):
                others[name] = replace(series, **found, skipped={})
    return replace(series, notes=tuple(reader.notes), **others)
