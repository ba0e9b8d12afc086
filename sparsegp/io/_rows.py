"""Convert a table's columns to arrays, and count the rows that cannot be used."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.axis import TimeAxis
from .._data.labels import Labels
from .._data.places import Places
from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._quality import error_scale, flagged_rows
from ._text import covariates, doubts, places
from ._text.labels import is_unlabelled, read_labels
from ._text.numbers import NumberReader, is_limit, yes_or_no
from ._text.periods import ends_in_total, totals
from ._text.roles import choose_roles
from ._text.sentinels import check_sentinels
from ._text.table import CellTable, Column
from ._text.times import read_times, rows_with_times
from .about import Covariate
from .options import ReadOptions

_LARGEST = 1e140  # whose square, summed over many rows, is still a float


@dataclass
class Rows:
    """Some of a table's rows, with their times and the numbers that have been read so far."""

    index: np.ndarray
    t: np.ndarray
    numbers: dict[Column, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def where(self, keep: np.ndarray) -> "Rows":
        if keep.all():
            return self
        return Rows(self.index[keep], self.t[keep], {c: v[keep] for c, v in self.numbers.items()})


class RowReader:
    """Call `observed` first: it settles the axis and the covariates' levels."""

    def __init__(self, table: CellTable, options: ReadOptions, known: Sequence[Covariate]) -> None:
        self._table, self._options = table, options
        self.notes = list(table.notes)
        self.skipped: dict[str, int] = {}
        self.roles = roles = choose_roles(table, options, self.notes)
        self.axis = TimeAxis()
        self.covariates = tuple(known)
        self.valueless = self.later = Rows(np.empty(0, int), np.empty(0))
        self._reader = NumberReader(table, options.decimal)
        if known and len(known) != len(roles.covariates):
            names = ", ".join(quoted(each.name) for each in known)
            raise InputError(f"the fit has the covariates {names}; give the same ones")
        self._areas = places.names_areas(roles.location, options)
        self._levelled = [
            column
            for place, column in enumerate(roles.covariates)
            if (known[place].levels is not None if known else covariates.holds_levels(column))
        ]

    def observed(self) -> dict[str, Any]:
        """The arrays of the usable rows, under the names that `Series` has for them."""
        time, value, error, label, series, extras, amounts, location = self.roles
        rows = (
            self._timed() if time else Rows(np.arange(len(self._table)), np.zeros(len(self._table)))
        )
        if series:
            unlabelled = is_unlabelled(series.take(rows.index), self._options.missing)
            self._lose(series.take(rows.index), ~unlabelled, "series")
            rows = rows.where(~unlabelled)
        valued = self._present(value, "value", rows)
        self._lose(value.take(rows.index), valued, "value")
        self.valueless, rows = rows.where(~valued), rows.where(valued)
        if ends_in_total(self._table, last := int(rows.index[-1]), (rows.t, rows.numbers[value])):
            self.notes.append(
                f"left out {value.line_word} {value.lines[last]}, which sums the others"
            )
            self._skip("the total of the others", 1)
            rows = rows.where(rows.index != last)
        rows = self._complete(rows, [(error, "error")] if error else [], self._lose)

        self.notes += [*self._reader.notes, *flagged_rows(self._table, rows.index, self._options)]
        apart = [column for column in (label, series, *extras, *location) if column]
        used = [column for column in (value, error, *(each.column for each in amounts)) if column]
        if time:
            self.notes += doubts.repeated_times(self._table, rows.index, rows.t, time, used, apart)
        if error and (negative := rows.numbers[error] < 0).any():
            error.take(rows.index).refuse(
                negative.argmax(),
                "is a negative error; correct it, or pass it to --missing to leave such rows out",
            )
        self.covariates = self.covariates or tuple(
            covariates.describe(c.take(rows.index)) if c in self._levelled else Covariate(c.title)
            for c in extras
        )
        arrays = self._arrays(rows, None)
        exposure = next((each for each in amounts if each.role == "exposure" and each.column), None)
        if exposure and self.axis.unit and not exposure.time_unit:
            spans = arrays["exposure"], rows.t, arrays["series"]
            self.notes += doubts.long_exposures(*spans, self.axis.unit)
        yerr = rows.numbers[error] * error_scale(error, value) if error else None
        return arrays | {"y": rows.numbers[value], "yerr": yerr}

    def unobserved(self, rows: Rows, series: Labels | None) -> dict[str, Any] | None:
        """As `observed`, for those of these rows at which the fit of `series` can predict."""
        rows = Rows(rows.index, rows.t)
        pairs = zip(self.roles.covariates, self.covariates, strict=True)
        levels = [(column, each.levels) for column, each in pairs if each.levels is not None]
        if series is not None and self.roles.series:
            levels.append((self.roles.series, series.names))
        for column, known in levels:
            texts = _texts(column.take(rows.index))
            keep = np.array([text in known for text in texts], bool)
            if new := [text for text in texts[~keep] if text]:
                self.notes.append(
                    f"{len(new):,} row(s) with no value get no prediction, as no row with a value "
                    f"has their {quoted(column.title)}, such as {quoted(new[0])}"
                )
            rows = rows.where(keep)
        rows = self._complete(rows, [], lambda *_: None)
        if not len(rows):
            return None
        return self._arrays(rows, series) | {"y": np.full(len(rows), np.nan), "yerr": None}

    def _timed(self) -> Rows:
        time, options, notes = self.roles.time, self._options, self.notes
        index = rows_with_times(time, options, notes)
        self._skip("no time", len(self._table) - len(index))
        notes += doubts.many_gaps(time[0], np.flatnonzero(time[0].gaps), "time")
        if options.time_format is None:
            longer = totals([column.take(index) for column in time], notes)
            self._skip("a longer period", longer.sum())
            index = index[~longer] if longer.any() else index
        t, self.axis = read_times([c.take(index) for c in time], self._reader, options, notes)
        notes += [column.origin for column in time if column.origin]
        rows = Rows(index, t)
        if options.since is None and options.until is None:
            return rows
        since, until = window(self.axis, options)
        keep = in_window(t, self.axis, since, until)
        if not keep.any():
            first, last = self.axis.format(np.array([t.min(), t.max()]))
            raise InputError(
                f"--since and --until leave no rows; the times run from {first} to {last}"
            )
        self._skip("a time outside --since and --until", (~keep).sum())
        self.later = rows.where(~keep & (t > until))
        return rows.where(keep)

    def _complete(
        self,
        rows: Rows,
        first: list[tuple[Column, str]],
        lose: Callable[[Column, np.ndarray, str], None],
    ) -> Rows:
        """The rows that have a cell in the `first` columns, and in all that a prediction needs."""
        roles = self.roles
        needed = first + [(column, "covariate") for column in roles.covariates]
        needed += [(amount.column, amount.role) for amount in roles.amounts if amount.column]
        needed += [(column, "location") for column in roles.location]
        for column, role in needed:
            if len(rows):
                keep = self._present(column, role, rows)
                lose(column.take(rows.index), keep, role)
                rows = rows.where(keep)
        return rows

    def _present(self, column: Column, role: str, rows: Rows) -> np.ndarray:
        """Which rows have a cell in this column. Its numbers are added to `rows`."""
        part, missing = column.take(rows.index), self._options.missing
        if role == "location" and self._areas:
            return ~is_unlabelled(part, missing)
        if role == "covariate" and column in self._levelled:
            return ~covariates.is_level_gap(part)
        part = yes_or_no(part, missing) if column is self.roles.value else part
        rows.numbers[column] = values = self._reader.read(part, missing)
        if "none" not in map(str.lower, missing):
            check_sentinels(part, values, self.notes)
        if max(np.fmax.reduce(values), -np.fmin.reduce(values)) > _LARGEST:
            huge = np.abs(values) > _LARGEST
            part.refuse(huge.argmax(), "is too large to square; rescale, or use --missing")
        return ~np.isnan(values)

    def _arrays(self, rows: Rows, fitted: Labels | None) -> dict[str, Any]:
        roles, index = self.roles, rows.index
        blocks = [
            covariates.indicators(column.take(index), covariate)
            if column in self._levelled
            else rows.numbers[column][:, None]
            for column, covariate in zip(roles.covariates, self.covariates, strict=True)
        ]
        amounts = {
            amount.role: amount.checked(rows.numbers[amount.column], index, self.axis)
            if amount.column
            else np.full(len(rows), amount.constant(self.axis))
            for amount in roles.amounts
        }
        names = None if fitted is None else fitted.names
        return amounts | {
            "t": rows.t,
            "covariates": np.hstack(blocks) if blocks else None,
            "labels": _texts(roles.label.take(index)) if roles.label else None,
            "lines": roles.value.lines
            if len(rows) == len(self._table)
            else roles.value.lines[index],
            "series": read_labels(roles.series.take(index), names) if roles.series else None,
            "location": self._places(rows),
        }

    def _places(self, rows: Rows) -> Places | None:
        columns = self.roles.location
        if self._areas:
            return places.read_areas(columns[0].take(rows.index))
        return places.read_coordinates([rows.numbers[c] for c in columns]) if columns else None

    def _lose(self, column: Column, keep: np.ndarray, role: str) -> None:
        if keep.all():
            return
        lost = np.flatnonzero(~keep)
        limits = is_limit(column.take(lost)) & (role != "series")
        self._skip(f"only a limit for the {role}", limits.sum())
        self._skip(f"no {role}", (~limits).sum())
        self.notes += doubts.many_gaps(column, lost[~limits], role)

    def _skip(self, reason: str, count: int) -> None:
        if count:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(count)
        if sum(self.skipped.values()) == len(self._table):
            reasons = ", ".join(f"{n:,} with {why}" for why, n in self.skipped.items())
            raise InputError(f"no rows are left to use ({reasons}); check the columns and flags")


def window(axis: TimeAxis, options: ReadOptions) -> tuple[float, float]:
    """The times of --since and --until."""
    since = -math.inf if options.since is None else axis.instant(options.since, "--since")
    until = math.inf if options.until is None else axis.instant(options.until, "--until")
    if since > until:
        raise InputError("--since is later than --until; swap them")
    return since, until


def in_window(t: np.ndarray, axis: TimeAxis, since: float, until: float) -> np.ndarray:
    # One instant can round to neighbouring floats when it comes by two routes.
    slack = 2 * np.spacing(np.abs(t)) if axis.calendar else 0.0
    return (t + slack >= since) & (t - slack <= until)


def _texts(column: Column) -> np.ndarray:
    texts, codes = arrow.distinct(arrow.as_text(column.cells))
    return np.array(texts, dtype=object)[codes]
