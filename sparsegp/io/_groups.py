"""Read a table of many series so that a bad cell costs only the series that it is in."""

from typing import Any

import numpy as np

from .._data.labels import Labels
from ..errors import InputError
from . import arrow
from ._formats import read_table
from ._text.table import CellError, CellTable, as_text
from .about import keywords_of
from .options import ReadOptions
from .series import Series, series_from_table


def read_groups(path: str, options: ReadOptions) -> tuple[Series, dict[str, Any]]:
    """The usable rows, and by label, in the file's order, either the columns by their keywords,
    or the reason for none."""
    try:
        table = read_table(path, options)
        labels, codes = arrow.distinct(as_text(table.find(options.label or "", "--by").cells))
        series, problems = _Sieve(table, codes, options).read()
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None
    used = codes[np.searchsorted(table.columns[0].lines, series.lines)]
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
    """Labels keep only the names that these rows have."""
    if not isinstance(column, Labels):
        return column[start:end]
    present, codes = np.unique(column.codes[start:end], return_inverse=True)
    return Labels(tuple(column.names[code] for code in present), codes)


class _Sieve:
    """Parts of the table are read only to find bad series. The rest is then read as one, so that
    the spelling of dates and numbers is settled once for all."""

    def __init__(self, table: CellTable, codes: np.ndarray, options: ReadOptions) -> None:
        self._table, self._codes, self._options = table, codes, options
        self._problems: dict[int, InputError] = {}

    def read(self) -> tuple[Series, dict[int, InputError]]:
        rows = np.arange(len(self._table))
        while len(rows):
            try:
                return series_from_table(self._table.take(rows), self._options), self._problems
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
                series_from_table(self._table.take(half), self._options)
            except CellError as error:
                self._blame(error)
                self._search(self._innocent(half))
            except InputError:
                continue  # a question about the whole file, which its other rows may answer

    def _blame(self, error: CellError) -> None:
        row = np.searchsorted(self._table.columns[0].lines, error.line)
        self._problems[int(self._codes[row])] = error

    def _innocent(self, rows: np.ndarray) -> np.ndarray:
        return rows[~np.isin(self._codes[rows], list(self._problems))]
