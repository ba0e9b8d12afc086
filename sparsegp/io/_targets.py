"""Read the times of a prediction from a file, with whatever else the model needs there."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.axis import TimeAxis
from .._data.places import Places
from .._data.scalars import quoted
from .._storage.atomic import PathLike
from ..errors import InputError
from . import arrow
from ._formats import read_table
from ._naming import naming
from ._text import covariates, places
from ._text.cells import Kind
from ._text.columns import lacks_time, time_columns
from ._text.labels import is_unlabelled, read_labels
from ._text.numbers import NumberReader
from ._text.roles import choose_amounts
from ._text.sentinels import check_sentinels
from ._text.table import CellTable, Column
from ._text.times import read_times, rows_with_times
from .about import Covariate
from .forecast import Targets
from .options import ReadOptions

_DEFAULTS = ReadOptions()


@dataclass(frozen=True, kw_only=True)
class PanelTargets(Targets):
    """With each row's cells in the columns of --by."""

    owners: list[tuple[str, ...]]


def read_targets(
    path: PathLike,
    fitted: TimeAxis,
    options: ReadOptions = _DEFAULTS,
    time_names: Sequence[str] = (),
    covariate_columns: Sequence[Covariate] = (),
    labels: Sequence[str] = (),
    usual: Sequence[tuple[str, str]] = (),
    by: Sequence[str] = (),
    location_names: Sequence[str] = (),
) -> Targets:
    """Read the times for predictions of a fitted model, and what goes with them.

    Args:
        path: A file of any format that `read_series` takes.
        fitted: The axis of the fit's times.
        options: Its `series`, `exposure`, `offset` and `trials` are read too.
        time_names: The fit's columns of times, which are preferred if the file has them.
        covariate_columns: The fit's covariates, which the file must have.
        labels: The fit's series.
        usual: Pairs such as ("series", "band"): a column to read, if the file has it and
            `options` names none for that role.
        by: The columns that tell a panel's series apart, which are read if the file has them.
        location_names: The fit's columns of places, likewise, unless `options` names others.

    Returns:
        The times in the file's order, and each of the other columns that was read.
    """
    with naming(path):
        table = read_table(os.fspath(path), options)
        for role, name in usual:
            if getattr(options, role) is None and _has(table, name):
                options = replace(options, **dict[str, Any]({role: name}))
        notes = list(table.notes)
        extras = [table.find(c.name, "the model's covariates") for c in covariate_columns]
        wanted = options.time
        if wanted is None and time_names and all(table.lookup(name) for name in time_names):
            wanted = ",".join(str(table.lookup(name)[0].position) for name in time_names)
        series = None if options.series is None else table.find(options.series, "--series")
        keys = [table.find(name, "--by") for name in by] if any(map(table.lookup, by)) else []
        location = places.place_columns(table, options)
        if not location and (wanted == "none" or any(map(table.lookup, location_names))):
            location = [table.find(name, "the model's places") for name in location_names]
        if location_names and not location:
            notes.append(
                f"the file of times has no column {quoted(location_names[0])}, so each of the "
                "fit's places is predicted; `sparsegp predict --location` names other columns"
            )
        taken = [*extras, *keys, *location, *([series] if series else [])]
        if location and wanted is None and lacks_time(table, taken, 0):
            raise InputError("has places but no times, and the model needs both; add that column")
        amounts = choose_amounts(table, replace(options, time=wanted), taken, notes, False)
        taken += [amount.column for amount in amounts if amount.column]
        time = time_columns(table, wanted, taken)
        for column in (*time, *taken):
            column.require_sound()
        numbers = NumberReader(table, options.decimal)
        rows, t = np.arange(len(table)), np.zeros(len(table))
        if time:
            rows, t = _timed(time, numbers, fitted, options, notes)
        blocks = [
            covariates.read_known(column.take(rows), covariate, numbers, options.missing)
            for column, covariate in zip(extras, covariate_columns, strict=True)
        ]
        for column, block in zip(extras, blocks, strict=True):
            if block.shape[1] == 1 and "none" not in map(str.lower, options.missing):
                check_sentinels(column.take(rows), block[:, 0], notes)
        more: dict[str, Any] = {"series": series and read_labels(series.take(rows), labels)}
        if location:
            more["location"] = _places([column.take(rows) for column in location], numbers, options)
        for amount in amounts:
            if amount.column:
                part = amount.column.take(rows)
                values = covariates.read_known(part, Covariate(""), numbers, options.missing)
                more[amount.role] = amount.checked(values[:, 0], rows, fitted)
            else:
                more[amount.role] = np.full(len(t), amount.constant(fitted))
        found = t, np.hstack(blocks) if blocks else None, tuple(notes)
        if not keys:
            return Targets(*found, **more)
        cells = (arrow.as_text(column.take(rows).cells).to_pylist() for column in keys)
        return PanelTargets(*found, **more, owners=list(zip(*cells, strict=True)))


def _timed(
    time: list[Column],
    numbers: NumberReader,
    fitted: TimeAxis,
    options: ReadOptions,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a time, and those times as the fit counts them."""
    if not fitted.calendar and options.time_format is None and time[0].kind is Kind.NUMBER:
        options = replace(options, time_format="number")
    if time[0].kind is Kind.DATE and "%" not in (options.time_format or ""):
        options = replace(options, time_format=None)  # it was meant for the fitted file
    rows = rows_with_times(time, options, notes)
    if not len(rows):
        raise InputError("holds no times; check --time")
    if lost := len(time[0].cells) - len(rows):
        notes.append(f"passed over {lost:,} row(s) with no time")
    t, axis = read_times([column.take(rows) for column in time], numbers, options, notes)
    return rows, on_axis(t, axis, fitted, notes)


def _places(columns: list[Column], numbers: NumberReader, options: ReadOptions) -> Places:
    if not places.names_areas(columns, options):
        read = (covariates.read_known(c, Covariate(""), numbers, options.missing) for c in columns)
        return places.read_coordinates([table[:, 0] for table in read])
    if (empty := is_unlabelled(columns[0], options.missing)).any():
        columns[0].refuse(empty.argmax(), "names no area; fill it in, or remove the row")
    return places.read_areas(columns[0])


def _has(table: CellTable, name: str) -> bool:
    """The name may be that of a column's logarithm."""
    return bool(table.lookup(name) or (name.startswith("log(") and table.lookup(name[4:-1])))


def on_axis(t: np.ndarray, axis: TimeAxis, fitted: TimeAxis, notes: list[str]) -> np.ndarray:
    """Times that were read on `axis`, as the fit would count them."""
    if axis.calendar != fitted.calendar:
        found, wanted = ("dates", "numbers") if axis.calendar else ("numbers", "dates")
        raise InputError(
            f"holds {found}, but the model was fitted on {wanted}; give times of that kind, "
            "or set --time or --time-format"
        )
    if axis.zone and not fitted.zone:
        raise InputError("its times have a zone but the fitted ones had none; leave the zone out")
    if fitted.zone and not axis.zone:
        notes.append(f"took the times to be in the zone of the fitted data, {fitted.zone}")
        return fitted.from_wall_clock(axis.wall_clock(t))
    return t
