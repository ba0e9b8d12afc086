"""Turns what callers pass into checked float64 vectors."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .containers import unwrap
from .resolution import warn_if_rounded
from .units import (
    DATES,
    Column,
    TimeKind,
    converted,
    converted_difference,
    measured,
    power_of_time,
)

Array = NDArray[np.float64]

_YEAR = 365.25


def require_all(good: NDArray[np.bool_], name: str, values: Array, rule: str) -> None:
    """Raise an error that names the first index at which `good` is false."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        raise InputError(f"{name}[{', '.join(map(str, index))}] is {values[index]}; {rule}")


def as_numbers(values: Any, name: str) -> Array:
    """A float64 array of any shape, in its own unit, with NaN for whatever is masked or NA."""
    column = unwrap(values, name)
    if column.array.dtype.kind in "Mm" or isinstance(column.unit, TimeKind):
        raise InputError(f"{name} must hold real numbers, not {measured(column, name)[1].name}")
    array = np.asarray(column.array, np.float64, "C")  # `require` takes ten times as long
    return array if array.flags.aligned else array.copy()


def as_vector(values: Any, name: str) -> Array:
    """One dimension; a scalar or a single column is accepted too."""
    array = as_numbers(values, name)
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}")
    return array.reshape(-1)


def as_errors(errors: Any, name: str, values: Column, values_name: str) -> Array:
    """A vector in the unit of `values`."""
    column = unwrap(errors, name)
    vector = as_vector(column, name)
    return converted_difference(vector, column.unit, values.unit, name, values_name)


def in_own_unit(times: Any, name: str = "t") -> Any:
    """An astropy quantity of time as numbers in its unit, which plain parameters then share."""
    if "astropy.units" not in sys.modules:
        return times
    column = unwrap(times, name)
    if column.unit is None or isinstance(column.unit, TimeKind):
        return times
    kind = measured(column, name)[1]
    return Column(column.array, TimeKind("numbers", kind.unit)) if kind.unit else times


def as_frequencies(values: Any, name: str, per_day: bool) -> Array:
    """Of any shape. With a unit, they become cycles per day, if the kernel is known to count so."""
    column = unwrap(values, name)
    numbers = as_numbers(column, name)
    power, factor = (-1, 1.0) if column.unit is None else power_of_time(column.unit) or (0, 1.0)
    if power != -1:
        raise InputError(f"{name} is in {column.unit}; give plain numbers, or a unit such as Hz")
    if factor != 1 and not per_day:
        raise InputError(
            f"{name} is in {column.unit}, but the kernel's parameters have no unit; give them one, "
            "or give plain cycles per unit of the times"
        )
    return numbers * factor


def as_times(values: Any, name: str) -> tuple[Array, bool]:
    """The times of `read_times`, and whether they were dates."""
    times, kind = read_times(values, name)
    return times, kind == DATES


def read_times(values: Any, name: str) -> tuple[Array, TimeKind]:
    """Finite times, and their kind. Dates become days since 1970-01-01 UTC, and durations days."""
    column = unwrap(values, name)
    numbers, kind = measured(column, name)
    times = as_vector(np.asarray(numbers), name)
    finite = np.isfinite(times)
    if not finite.all():
        mask = getattr(values, "mask", None)
        if isinstance(mask, np.ndarray) and mask.any():
            raise InputError(f"{name}[{np.argmax(mask)}] is masked; every time must be known")
        require_all(finite, name, times, "every time must be finite")
    warn_if_rounded(column.array.reshape(-1), times, kind == DATES, name)
    return times, kind


def read_times_like(values: Any, name: str, known: TimeKind, extent: tuple[float, float]) -> Array:
    """More times for data of the `known` kind, whose own lie within `extent`."""
    column = unwrap(values, name)
    given = values if hasattr(values, "mask") else column
    in_unit = known.name == "numbers" and known.unit
    if in_unit and column.unit is not None and not isinstance(column.unit, TimeKind):
        given = Column(converted(column.array, column.unit, known.unit, name, "t"), known)
    times, kind = read_times(given, name)
    if not times.size or kind == known:
        return times
    if kind.name == "numbers" and known.name in ("numbers", "unknown"):
        return converted(times, column.unit, known.unit, name, "t")
    if kind.name == "durations" and known.name in ("durations", "unknown"):
        return times
    if kind.name == "numbers" and not kind.unit and not known.unit:
        _require_days(times, name, known, *extent)
        return times
    raise InputError(
        f"{name} holds {_described(kind)}, but the data's times were {_described(known)}; "
        "use the same kind"
    )


def _described(kind: TimeKind) -> str:
    name = "numbers" if kind.name == "unknown" else kind.name
    return f"{name} in {kind.unit}" if kind.unit else "plain " * (name == "numbers") + name


def _require_days(times: Array, name: str, known: TimeKind, first: float, last: float) -> None:
    """Plain numbers stand for days, unless they look like Unix times, years, or an index."""
    gap = float(np.maximum(first - times, times - last).min())
    nearer_zero = gap > max(np.abs(times).max(), _YEAR)
    if nearer_zero or gap > max(last - first, 10 * _YEAR):
        days = "days since 1970-01-01" if known == DATES else "days"
        raise InputError(
            f"{name} holds plain numbers, but the data's times were {known.name}, and as {days} "
            f"the nearest lies {gap / _YEAR:.3g} years from the data; pass {known.name}"
        )
