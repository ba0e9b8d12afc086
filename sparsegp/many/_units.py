"""Series that share parameters must share their units."""

import sys
from collections.abc import Mapping
from typing import Any

from .._data.arrays import as_errors
from .._data.containers import unwrap
from .._data.units import Column, TimeKind, converted, converted_difference
from ..errors import InputError
from .groups import Group

_FIRST = "the first series that has one"


def in_one_unit(series: Mapping[Any, Any]) -> dict[Any, Any]:
    """In the first units that are met. A series that cannot be converted becomes its error."""
    found, units = dict(series), dict[str, Any]()
    if "astropy.units" not in sys.modules:
        return found
    for label, arrays in series.items():
        if isinstance(arrays, Group):  # of one table, so already in one unit
            continue
        try:
            if isinstance(arrays, tuple | list) and len(arrays) > 1:
                found[label] = _converted(units, *arrays)
            elif isinstance(arrays, Mapping) and {"t", "y"} <= set(arrays):
                found[label] = _converted_dict(units, arrays)
        except InputError as error:
            found[label] = error
    return found


def _converted_dict(units: dict[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    t, y, yerr = _converted(units, arrays["t"], arrays["y"], arrays.get("yerr"))
    found = {**arrays, "t": t, "y": y, "yerr": yerr}
    own = unwrap(arrays["t"], "t").unit
    if arrays.get("exposure") is not None and own != t.unit:  # a bare one is in the unit of its t
        lengths = unwrap(arrays["exposure"], "exposure")
        if lengths.unit is None and lengths.array.dtype.kind != "m":
            found["exposure"] = lengths.array * own
    return found


def _converted(units: dict[str, Any], t: Any, y: Any, yerr: Any = None, *more: Any) -> Any:
    t, y = unwrap(t, "t"), unwrap(y, "y")
    if t.array.dtype.kind in "Mm" or isinstance(t.unit, TimeKind):
        day = sys.modules["astropy.units"].day
        if units.setdefault("t", day) != day:
            raise InputError(f"t counts in days, and an earlier series in {units['t']}; use days")
    elif t.unit is not None:
        unit = units.setdefault("t", t.unit)
        t = Column(converted(t.array, t.unit, unit, "t", _FIRST), unit)
    if y.unit is not None:
        unit = units.setdefault("y", y.unit)
        values = Column(converted(y.array, y.unit, unit, "y", _FIRST), unit)
        if yerr is not None:
            yerr = unwrap(yerr, "yerr")
            errors = as_errors(yerr, "yerr", y, "y").reshape(yerr.array.shape)
            yerr = converted_difference(errors, y.unit, unit, "yerr", _FIRST)
        y = values
    return (t, y, yerr, *more)
