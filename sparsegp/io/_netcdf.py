"""Read NetCDF with xarray, as a table with a row for each point of its variables' grid."""

import math
import re
from typing import Any

import numpy as np

from .._data.scalars import quoted
from .._storage.source import check_memory
from ..errors import InputError
from . import arrow
from ._conditions import Condition
from ._naming import reading_with
from ._text.dates import days_from_parts
from ._text.names import folded, is_time_name
from ._text.table import CellTable, Column, named_sheet
from .options import ReadOptions, label_columns

SIGNATURES = (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF\r\n")
_MONTHS_SINCE = re.compile(r"\s*(month|year)s? since (\d{1,4})-(\d\d?)-(\d\d?)", re.IGNORECASE)


def read_netcdf(content: bytes, options: ReadOptions) -> CellTable:
    with reading_with("NetCDF or HDF5", "xarray and netCDF4: pip install 'sparsegp[xarray]'"):
        import netCDF4
        import xarray

        with netCDF4.Dataset("content", memory=content) as file:
            store = xarray.backends.NetCDF4DataStore(_group(file, options.sheet))
            dataset = xarray.open_dataset(
                store, decode_times=False, decode_timedelta=False, decode_coords="all"
            )
            return _table(dataset, options)


def _group(file: Any, wanted: str | None) -> Any:
    groups, waiting = {}, [file]
    while waiting:
        group = waiting.pop(0)
        waiting += group.groups.values()
        if any(variable.ndim for variable in group.variables.values()):
            groups[group.path.strip("/") or "/"] = group
    if wanted is not None:
        return groups[named_sheet(list(groups), wanted)]
    if not groups:
        raise InputError("is a NetCDF or HDF5 file with no variables; give one with a series")
    if "/" not in groups and len(groups) > 1:
        choices = ", ".join(map(quoted, list(groups)[:30]))
        raise InputError(f"several groups hold data; choose one with --sheet: {choices}")
    return next(iter(groups.values()))


def _table(dataset: Any, options: ReadOptions) -> CellTable:
    times = [name for name, variable in dataset.variables.items() if _is_time(variable)]
    named = times or [name for name in dataset.variables if is_time_name(name)]
    along = {dim for name in named for dim in dataset[name].dims[:1]}
    sizes = _grid(dataset, along, options)
    count = math.prod(sizes.values())
    names = [n for n, v in dataset.variables.items() if v.dims and {*v.dims} <= sizes.keys()]
    names = list(dict.fromkeys([*sizes, *names]))
    check_memory(count * len(names) * 2)
    columns, notes, lines = list[Column](), list[str](), np.arange(1, count + 1)
    for name in names:
        variable = dataset[
            name
        ].variable.to_base_variable()  # for a bare dimension, the numbers from 0
        values, unit = variable.values, str(variable.attrs.get("units", ""))
        if name in times and " since " in unit:
            values, unit = _dates(variable, name, notes)
        grid = variable.copy(data=values)
        cells = arrow.from_numpy(grid.set_dims(sizes).values.ravel())
        # Coordinates, and whatever does not change with time, are no guess for the values.
        fixed = name not in dataset.data_vars or bool(along and along.isdisjoint(variable.dims))
        if name in dataset.variables or (sizes[name] > 1 and (len(sizes) > 1 or not named)):
            place = len(columns) + 1, (name,), cells, lines, "row", unit
            columns.append(Column(*place, is_time=name in times, fixed=fixed))
    return CellTable(columns, ",", notes + _several_places(sizes, along, options))


def _is_time(variable: Any) -> bool:
    """By the CF conventions."""
    marks = str(variable.attrs.get("axis")), str(variable.attrs.get("standard_name"))
    return " since " in str(variable.attrs.get("units")) or "T" in marks or "time" in marks


def _grid(dataset: Any, along: set[str], options: ReadOptions) -> dict[str, int]:
    """The dimensions of the variable of --value, or else those that hold all the others'."""
    variables = {n: v for n, v in dataset.data_vars.items() if v.dims and v.dtype.kind in "iufb"}
    wanted = folded(options.value or "").split(",")[0]
    chosen = {n: v for n, v in variables.items() if folded(n) == wanted}
    timed = {
        name: variable
        for name, variable in variables.items()
        if not along.isdisjoint(variable.dims) and not re.search(r"_(bnds|bounds)$", name)
    }
    if not (chosen := chosen or timed or variables):
        raise InputError("has no variable of numbers; give a file with a series")
    widest = max(chosen.values(), key=lambda variable: variable.ndim)
    if any(not {*variable.dims} <= {*widest.dims} for variable in chosen.values()):
        choices = ", ".join(map(quoted, list(chosen)[:30]))
        raise InputError(f"its variables lie on different grids; choose with --value: {choices}")
    return {dim: widest.sizes[dim] for dim in sorted(widest.dims, key=along.__contains__)}


def _several_places(sizes: dict[str, int], along: set[str], options: ReadOptions) -> list[str]:
    chosen = {folded(Condition.parse(text).name) for text in options.where}
    others = [
        d for d, size in sizes.items() if size > 1 and d not in along and folded(d) not in chosen
    ]
    if not (along and others) or label_columns(options) or options.location:
        return []
    return [
        f"each time has a value for every {' and '.join(others)}, and these are taken as one "
        f"series; --by {','.join(others)} fits each on its own, and --where chooses one"
    ]


def _dates(variable: Any, name: str, notes: list[str]) -> tuple[np.ndarray, str]:
    """As datetime64, or as decimal years if a model's calendar has dates that ours has not."""
    import cftime

    unit, calendar = (
        variable.attrs["units"],
        str(variable.attrs.get("calendar", "standard")).lower(),
    )
    counts = np.ma.masked_invalid(variable.values)
    known, dates = ~np.ma.getmaskarray(counts), np.full(counts.shape, np.datetime64("NaT", "us"))
    if since := _MONTHS_SINCE.match(unit):  # which no library decodes, as they differ in length
        months = counts.compressed() * (12 if since[1].lower() == "year" else 1) + 1e-6
        origin = np.datetime64(f"{int(since[2]):04}-{int(since[3]):02}")
        first = origin + np.floor(months).astype(int).astype("m8[M]")
        last = (first + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
        day = int(since[4]) - 1 + np.floor(months % 1 * 30).astype(int)
        dates[known] = np.minimum(first.astype("M8[D]") + day.astype("m8[D]"), last)
        return dates, ""
    try:
        found = cftime.num2date(counts.compressed(), unit, calendar)
    except ValueError:  # such as nanoseconds, which only xarray knows
        import xarray

        return xarray.decode_cf(xarray.Dataset({"t": variable}))["t"].values, ""
    fields = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    year, month, day, *clock = np.array([[getattr(d, f) for f in fields] for d in found]).T
    ticks = np.dot([3600 * 10**6, 60 * 10**6, 10**6, 1], clock)
    days = days_from_parts(year, month, day)
    if not np.isnan(days).any():
        dates[known] = (days.astype(np.int64) * 86400 * 10**6 + ticks).astype("M8[us]")
        return dates, ""
    notes.append(f"{quoted(name)} has dates that only its {calendar} calendar has; read as years")
    length = {"360_day": 360, "all_leap": 366, "366_day": 366}.get(calendar, 365.25)
    years = np.full(counts.shape, np.nan)
    years[known] = year + (np.array([d.dayofyr - 1 for d in found]) + ticks / 86400e6) / length
    return years, "yr"
