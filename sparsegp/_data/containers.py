"""Opens the containers that people hold data in, keeping masks, units and the kind of time.

A library's types are looked for only once the caller has imported it.
"""

import datetime
import itertools
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .units import DATES, DURATIONS, Column, converted, measured

_JULIAN_DATE_OF_1970 = 2440587.5
_PLAIN = (float, int, np.floating, np.integer)
_TEXT_CURE = "; convert text first, with float or np.datetime64"


class Table(NamedTuple):
    """Columns that each keep their own type. It is taken wherever a table is."""

    columns: list[Column]
    shape: tuple[int, ...]


def unwrap(values: Any, name: str) -> Column:
    """Any container or scalar, in its own shape and precision. Nothing missing is refused."""
    if type(values) is np.ndarray and values.dtype.kind in "fiubMm":
        return Column(values)
    if isinstance(values, Column):
        return values
    if isinstance(values, list | tuple):
        return _of_items(values, (len(values),), name)
    if (columns := _table_columns(values)) is not None:
        return _side_by_side([unwrap(column, name) for column in columns], name)
    if _is(values, "astropy.time", "TimeBase"):
        return _of_astropy_time(values)
    if _is(values, "xarray", "DataArray", "Variable"):
        return unwrap(values.data, name)
    if _is(values, "pandas", "Series", "Index"):
        values = values.values if isinstance(values.dtype, np.dtype) else values.array
    if _is(values, "pandas.api.extensions", "ExtensionArray"):
        return _of_pandas_array(values, name)
    if _is(values, "pyarrow", "Array", "ChunkedArray"):
        return _of_arrow(values, name)
    return _of_array(values, name)


def unwrap_table(values: Any, name: str) -> Table:
    """Any table, matrix or list of rows. Whatever has not two dimensions is one column."""
    if isinstance(values, Table):
        return values
    columns = _table_columns(values)
    if columns is None and isinstance(values, np.ndarray):
        columns = list(values.T) if values.dtype.kind == "O" and values.ndim == 2 else None
    elif columns is None and isinstance(values, list | tuple) and _are_rows(values):
        columns = list(zip(*values, strict=True))
    if columns is not None:
        found = [unwrap(column, name) for column in columns]
        shape = found[0].array.shape if found else (0,)
        if all(column.ndim == 1 for column in found):
            return Table(found, (*shape, len(found)))
    whole = unwrap(values, name)
    shape = whole.array.shape
    return Table([whole[:, at] for at in range(shape[1])] if whole.ndim == 2 else [whole], shape)


def zone_of(times: Any) -> str | None:
    """The name of the dates' time zone, or its offset such as "+01:00"; None for UTC or none."""
    kind = getattr(times, "dtype", None) if not hasattr(times, "type") else times.type
    kind = getattr(kind, "pyarrow_dtype", kind)
    zone = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    if zone is None and (isinstance(times, list | tuple) or str(kind) == "object") and len(times):
        zone = getattr(next(iter(times)), "tzinfo", None)
    if isinstance(zone, datetime.tzinfo):
        zone = _zone_name(zone)
    return None if zone in ("UTC", "+00:00") else zone


def _zone_name(zone: datetime.tzinfo) -> str | None:
    """zoneinfo and pytz keep the name, and dateutil the path of the zone's file."""
    path = str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or path:
        return None if name.startswith("/") else name
    if zone.utcoffset(None) is None:
        return None
    return datetime.time(tzinfo=zone).isoformat()[len("00:00:00") :]


def _is(value: Any, module: str, *classes: str) -> bool:
    library = sys.modules.get(module)
    return isinstance(value, tuple(getattr(library, name, ()) for name in classes))


def _are_rows(items: Sequence[Any]) -> bool:
    return set(map(type, items)) <= {list, tuple} and len(set(map(len, items))) == 1


def _table_columns(table: Any) -> list[Any] | None:
    if _is(table, "pandas", "DataFrame"):
        return [column for _, column in table.items()]
    if _is(table, "polars", "DataFrame"):
        return table.get_columns()
    if _is(table, "pyarrow", "Table", "RecordBatch"):
        return table.columns
    if _is(table, "astropy.table", "Table"):
        return list(table.itercols())
    if _is(table, "xarray", "Dataset"):
        return list(table.data_vars.values())
    return None


def _side_by_side(columns: list[Column], name: str) -> Column:
    if len(columns) != 1:
        raise InputError(f"{name} must be one-dimensional, but has {len(columns)} columns")
    return columns[0][:, None]


def _of_array(values: Any, name: str) -> Column:
    """NumPy's arrays, their subclasses with masks or units, and whatever converts to one."""
    unit, mask = None, None
    if _is(values, "astropy.units", "Quantity") or _is(values, "astropy.table", "Column"):
        unit = values.unit
    if _is(values, "astropy.utils.masked", "Masked"):
        values, mask = values.unmasked, values.mask
    elif isinstance(values, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(values)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiubMmO":
        cure = _TEXT_CURE if array.dtype.kind in "UST" else ""
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name} values{cure}")
    if mask is not None:
        array = _blanked(array, mask)
    if array.dtype.kind != "O":
        return Column(array, unit)
    found = _of_scalars(array.ravel().tolist(), array.shape, name)
    return found if unit is None else Column(found.array, unit)


def _blanked(array: NDArray[Any], missing: Any) -> NDArray[Any]:
    if not np.any(missing):
        return array
    blank = np.array("NaT", array.dtype) if array.dtype.kind in "Mm" else np.nan
    return np.where(missing, blank, array)


def _of_astropy_time(time: Any) -> Column:
    if _is(time, "astropy.time", "TimeDelta"):
        return Column(unwrap(time.jd1 + time.jd2, "time").array, DURATIONS)
    time = time if time.scale == "local" else time.utc
    return Column(unwrap(time.jd1 - _JULIAN_DATE_OF_1970 + time.jd2, "time").array, DATES)


def _of_pandas_array(values: Any, name: str) -> Column:
    dtype = values.dtype
    if _is(dtype, "pandas", "ArrowDtype"):
        return _of_arrow(values.__arrow_array__(), name)
    if _is(dtype, "pandas", "CategoricalDtype") and len(values.categories):
        distinct = unwrap(values.categories, name)
        return Column(_blanked(distinct.array[values.codes], values.codes < 0), distinct.unit)
    if _is(dtype, "pandas", "PeriodDtype"):
        values = values.to_timestamp(how="start")
    elif getattr(dtype, "tz", None) is not None:
        values = values.tz_convert(None)
    return _of_array(values, name)


def _of_arrow(values: Any, name: str) -> Column:
    if getattr(values.type, "extension_name", None) == "pandas.period":  # stored as ordinals
        return unwrap(values.type.to_pandas_dtype().__from_arrow__(values), name)
    if _is(values.type, "pyarrow", "DictionaryType"):
        values = values.cast(values.type.value_type)
    return _of_array(values.to_numpy(zero_copy_only=False), name)


def _of_items(items: Sequence[Any], shape: tuple[int, ...], name: str) -> Column:
    """NumPy would drop the items' units and masks, and read a number among durations as one."""
    types = set(map(type, items))
    if all(issubclass(kind, _PLAIN) and kind is not np.timedelta64 for kind in types):
        return _of_array(np.array(items).reshape(shape), name)
    if all(isinstance(item, list | tuple) or getattr(item, "ndim", 0) for item in items):
        if len(set(map(len, items))) > 1:
            raise InputError(f"{name} is not an array of numbers: its rows differ in length")
        flat = list(itertools.chain.from_iterable(items))
        return _of_items(flat, (*shape, len(items[0])), name)
    return _of_scalars(items, shape, name)


def _of_scalars(items: Sequence[Any], shape: tuple[int, ...], name: str) -> Column:
    def place(index: int) -> str:
        indices = ", ".join(map(str, np.unravel_index(index, shape)))
        return f"{name}[{indices}]" if shape else name

    found = {}
    for index, item in enumerate(items):
        try:
            value = _scalar(item, name)
        except (TypeError, ValueError, OverflowError):
            cure = _TEXT_CURE if isinstance(item, str) else ""
            raise InputError(f"{place(index)} is {item!r}, which is not a number{cure}") from None
        if value is not None:
            found[index] = value
    # NumPy would bring dates to their finest resolution, where distant ones overflow.
    present, types = list(found), {getattr(v, "dtype", type(v)) for v in found.values()}
    if len(types) <= 1 and not any(kind is Column for kind in types):
        known, unit = np.array(list(found.values())), None
    else:
        columns = [v if isinstance(v, Column) else Column(np.array(v)) for v in found.values()]
        known, unit = _in_one_unit(columns, lambda at: place(present[at]))
    array = _blanked(np.zeros(len(items), known.dtype), True)
    array[present] = known
    return Column(array.reshape(shape), unit)


def _in_one_unit(scalars: list[Column], place: Any) -> tuple[NDArray[Any], Any]:
    """That of the first; or days, for dates or durations of different types."""
    unit, first = scalars[0].unit, place(0)
    if all(hasattr(scalar.unit, "to") for scalar in scalars):
        values = [
            converted(s.array, s.unit, unit, place(at), first) for at, s in enumerate(scalars)
        ]
        return np.array(values), unit
    values, kinds = zip(*(measured(scalar, first) for scalar in scalars), strict=True)
    names = [f"numbers in {k.unit}" if k.name == "numbers" and k.unit else k.name for k in kinds]
    for at, name in enumerate(names):
        if name != names[0]:
            raise InputError(f"{first} and {place(at)} mix {names[0]} with {name}; use one kind")
    return np.array(values), {"dates": DATES, "durations": DURATIONS}.get(names[0])


def _scalar(item: Any, name: str) -> Any:
    """A float, a datetime64, a timedelta64, a `Column` if it has a unit, or None if missing."""
    if type(item) is not float:
        if _is(item, "pyarrow", "Scalar"):
            item = item.as_py()
        pandas = sys.modules.get("pandas")
        if item is None or (pandas and (item is pandas.NA or item is pandas.NaT)):
            return None
        if isinstance(item, datetime.date | datetime.timedelta):
            item = _numpy_time(item)
        elif _is(item, "pandas", "Period"):
            item = item.start_time.to_datetime64()
        elif _is(item, "pandas.tseries.offsets", "Tick", "Day"):
            item = np.timedelta64(item.nanos, "ns")
        elif isinstance(item, np.ndarray) or _has_dimensions(item):
            column = unwrap(item, name)
            item = column.array.reshape(())[()]
            if column.unit is not None and not np.isnan(item):
                return Column(np.array(item), column.unit)
        elif isinstance(item, str | bytes | complex | np.complexfloating):
            raise TypeError
        if not isinstance(item, np.datetime64 | np.timedelta64 | np.float32):
            item = float(item)
    return None if item != item else item


def _has_dimensions(item: Any) -> bool:
    return _is(item, "astropy.time", "TimeBase") or _is(item, "xarray", "DataArray", "Variable")


def _numpy_time(item: datetime.date | datetime.timedelta) -> Any:
    if hasattr(item, "to_numpy"):  # pandas' subclasses, which may hold nanoseconds
        return item.to_numpy()
    if isinstance(item, datetime.timedelta):
        return np.timedelta64(item)
    if isinstance(item, datetime.datetime) and item.tzinfo:
        offset = item.utcoffset() or datetime.timedelta()
        return np.datetime64(item.replace(tzinfo=None)) - np.timedelta64(offset)
    return np.datetime64(item)
