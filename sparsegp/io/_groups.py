"""Read a table of many series so that a bad cell costs only the series that it is in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.labels import Labels
from .._data.places import Places
from ..errors import InputError
from . import arrow
from ._naming import naming
from ._selection import Selection, select
from ._text.table import CellError
from .about import Covariate, keywords_of
from .options import ReadOptions
from .series import Series, series_from


def read_groups(
    path: str, options: ReadOptions, known: Sequence[Covariate] = ()
) -> tuple[Series, dict[str, Any]]:
    """Read the series that `options.label` tells apart. The arguments are those of `read_series`.

    Returns:
        All the usable rows, and a dictionary by label, in the file's order. It holds each series'
        columns under the keywords of `fit`, or else the InputError that says why there are none.
    """
    with naming(path):
        selection = select(path, options)
        column = selection.table.find(str(selection.options.label or ""), "--by")
        labels, codes = arrow.distinct(arrow.as_text(column.cells))
        series, problems = _Sieve(selection, codes, known).read()
    assert series.labels is not None
    places = {label: code for code, label in enumerate(labels)}
    used = np.fromiter(map(places.__getitem__, series.labels.tolist()), np.intp, len(series))
    order = np.argsort(used, kind="stable")
    edges = np.searchsorted(used[order], np.arange(len(labels) + 1)).tolist()
    columns = {"t": series.t, "y": series.y, "yerr": series.yerr} | keywords_of(series)
    columns = {name: column[order] for name, column in columns.items() if column is not None}
    groups: dict[str, Any] = {}
    for code, label in enumerate(labels):
        start, end = edges[code : code + 2]
        if not label:
            groups[label] = InputError(f"{np.count_nonzero(codes == code):,} row(s) have no label")
        elif start == end:
            groups[label] = problems.get(code) or InputError("no row has both a time and a value")
        else:
            groups[label] = {name: _part(column, start, end) for name, column in columns.items()}
    return series, groups


def _part(column: Any, start: int, end: int) -> Any:
    """Labels keep only the names that these rows have, and places likewise."""
    if isinstance(column, Places):
        return column[start:end].compact
    if not isinstance(column, Labels):
        return column[start:end]
    present, codes = np.unique(column.codes[start:end], return_inverse=True)
    return Labels(tuple(column.names[code] for code in present), codes)


class _Sieve:
    """Parts of the table are read only to find bad series. The rest is then read as one, so that
    the spelling of dates and numbers is settled once for all."""

    def __init__(self, selection: Selection, codes: np.ndarray, known: Sequence[Covariate]) -> None:
        self._selection, self._table = selection, selection.table
        self._codes, self._known = codes, known
        self._problems: dict[int, InputError] = {}

    def read(self) -> tuple[Series, dict[int, InputError]]:
        rows = np.arange(len(self._table))
        while len(rows):
            try:
                return self._series(rows), self._problems
            except CellError as error:
                self._blame(error)
            self._search(self._innocent(rows))
            rows = self._innocent(rows)
        raise next(iter(self._problems.values()))

    def _search(self, rows: np.ndarray) -> None:
        """By halves, so that many bad series do not each cost a reading of the whole."""
        codes = self._codes[rows]
        present = np.unique(codes)
        if len(present) < 2:
            return
        first_half = codes < present[len(present) // 2]
        for half in (rows[first_half], rows[~first_half]):
            try:
                self._series(half)
            except CellError as error:
                self._blame(error)
                self._search(self._innocent(half))
            except InputError:
                continue  # a question about the whole file, which its other rows may answer

    def _series(self, rows: np.ndarray) -> Series:
        return series_from(self._selection._replace(table=self._table.take(rows)), self._known)

    def _blame(self, error: CellError) -> None:
        """A line of a wide table holds many series, and its time is at fault for them all."""
        rows = np.flatnonzero(self._table.columns[0].lines == error.line)
        if error.heading is not None:
            headings = next(column.headings for column in self._table.columns if column.headings)
            rows = rows[[name == error.heading for name in arrow.take(headings, rows).to_pylist()]]
        for code in self._codes[rows].tolist():
            self._problems.setdefault(code, error)

    def _innocent(self, rows: np.ndarray) -> np.ndarray:
        return rows[~np.isin(self._codes[rows], list(self._problems))]
