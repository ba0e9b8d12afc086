"""A checked series, in the caller's order and in the order that the solvers need."""

import functools
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array, as_errors, as_numbers, as_vector, read_times, require_all
from .containers import unwrap, unwrap_table
from .labels import Labels, read_labels
from .places import Places, read_places
from .units import DATES, UNRECORDED, Column, TimeKind, Units, converted, measured, unit_text

LEAST_NOISE = sys.float_info.min  # the elimination reads anything less as 0
# The keywords that describe each point, beside its time, value and error
COLUMNS = ("covariates", "series", "exposure", "offset", "trials", "location")
_BY_POINT = ("t", "y", "yerr", *COLUMNS)

Columns = dict[str, Any]


def columns_in(arguments: Mapping[str, Any]) -> Columns:
    """Those of the `COLUMNS` that a caller gave, from the called method's `locals()`."""
    found = {}
    for name in COLUMNS:  # a loop is quicker than a comprehension, which counts on the short way
        if arguments.get(name) is not None:
            found[name] = arguments[name]
    return found


def read_covariates(
    covariates: Any, count: int, needed: Any = True, units: Sequence[str | None] = ()
) -> Array:
    """(count, columns), finite in the `needed` rows, and in the data's `units` if it had any."""
    columns, shape = unwrap_table(covariates, "covariates")
    if len(shape) not in (1, 2) or shape[0] != count:
        raise InputError(f"covariates must have a row for each of {count} times, not shape {shape}")
    table = np.empty((count, len(columns)))
    for index, column in enumerate(columns):
        numbers = as_numbers(column, "covariates")
        if len(units) == len(columns):
            name = f"covariate {index}"
            numbers = converted(numbers, column.unit, units[index], name, f"the data's {name}")
        table[:, index] = numbers
    good = np.isfinite(table) | ~np.reshape(needed, (-1, 1))
    require_all(good, "covariates", table, "covariates must be finite")
    return table


def read_exposure(exposure: Any, count: int, time: TimeKind, needed: Any = True) -> Array:
    """(count,), in the unit of times of that kind, and 0 where it is unknown and not `needed`."""
    column = unwrap(exposure, "exposure")
    numbers, kind = measured(column, "exposure")
    if kind == DATES:
        raise InputError("exposure holds dates; give the length of each exposure")
    if time.name == "numbers" and time.unit and column.unit not in (None, time):
        numbers = converted(column.array, column.unit, time.unit, "exposure", "t")
    elif kind != time and (
        kind.unit if kind.name == "numbers" else time.name == "numbers" and time.unit
    ):
        raise InputError("exposure cannot be converted to the unit of t; give it in that unit")
    lengths = as_vector(np.asarray(numbers), "exposure")
    if column.ndim == 0:
        lengths = np.repeat(lengths, count)
    require_length(lengths, "exposure", count)
    good = (lengths >= 0) & (lengths < 1e150)
    rule = "an exposure is a length of time, so it must be finite and not negative"
    require_all(good | ~np.asarray(needed), "exposure", lengths, rule)
    return lengths if good.all() else np.where(good, lengths, 0)


def read_offset(offset: Any, count: int, needed: Any = True, times: str = "t") -> Array:
    """(count,), and NaN where it is unknown and not `needed`."""
    values = _for_each(offset, "offset", count, times)
    rule = "an offset must be finite; a point that had no exposure is missing, so make its y NaN"
    return _checked(values, np.isfinite(values), needed, "offset", rule)


def read_trials(trials: Any, count: int, needed: Any = True, times: str = "t") -> Array:
    """Likewise."""
    values = _for_each(trials, "trials", count, times)
    good = (values >= 0) & (values == np.rint(values)) & np.isfinite(values)
    return _checked(values, good, needed, "trials", "trials must be a whole number from 0 up")


def _for_each(given: Any, name: str, count: int, times: str) -> Array:
    column = unwrap(given, name)
    values = as_vector(column, name)
    values = np.repeat(values, count) if column.ndim == 0 else values
    require_length(values, name, count, times)
    return values


def _checked(values: Array, good: Any, needed: Any, name: str, rule: str) -> Array:
    require_all(good | ~np.asarray(needed), name, values, rule)
    return values if good.all() else np.where(good, values, math.nan)


def ascending_order(times: Array) -> Any:
    """An index that sorts `times`; a slice, which copies nothing, if they are sorted."""
    return slice(None) if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")


@dataclass(frozen=True, eq=False)
class Observations:
    """NaN in `y` is missing. With `calendar`, `t` is in days since 1970-01-01 UTC."""

    t: Array
    y: Array
    yerr: Array | None = None
    covariates: Array | None = None
    calendar: bool = False
    units: Units = UNRECORDED  # the class's own value also serves pickles that have none
    series: Labels | None = None
    exposure: Array | None = None
    offset: Array | None = None
    trials: Array | None = None
    location: Places | None = None

    @classmethod
    def read(
        cls,
        t: Any,
        y: Any,
        yerr: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> "Observations":
        """Converts and checks. The result may share memory with the arguments."""
        (times, kind), y = read_times(t, "t"), unwrap(y, "y")
        values = as_vector(y, "y")
        if times.size == 0:
            raise InputError("t is empty; at least one point is needed")
        if math.isinf(float(times.max()) - float(times.min())):
            raise InputError("the span of t overflows a float; rescale the times")
        require_length(values, "y", times.size)
        require_all(~np.isinf(values), "y", values, "use NaN for a missing value")
        missing = np.isnan(values)
        if missing.all():
            raise InputError("every value of y is missing (NaN); at least one is needed")
        errors = None
        if yerr is not None:
            yerr = unwrap(yerr, "yerr")
            errors = as_errors(yerr, "yerr", y, "y")
            if yerr.ndim == 0:
                errors = np.repeat(errors, times.size)
            require_length(errors, "yerr", times.size)
            good = (errors >= 0) & (errors < 1e150) | missing
            require_all(good, "yerr", errors, "an error must be finite and not negative")
        more = covariates, series, exposure, offset, trials, location
        columns, covariate_units = _read_columns(times.size, kind, ~missing, *more)
        units = Units(kind, unit_text(y.unit), covariate_units)
        return cls(times, values, errors, calendar=kind == DATES, units=units, **columns)

    @classmethod
    def of_times(cls, t: Array, kind: TimeKind, **given: Any) -> "Observations":
        """Points that have no values yet, at checked times of that kind."""
        columns, covariate_units = _read_columns(len(t), kind, True, **given)
        units = Units(kind, None, covariate_units)
        return cls(t, np.zeros(len(t)), calendar=kind == DATES, units=units, **columns)

    @property
    def time_kind(self) -> TimeKind:
        """Whether the times came as numbers, dates or durations."""
        return DATES if self.calendar else self.units.time

    @functools.cached_property
    def extent(self) -> tuple[float, float]:
        """The first time and the last."""
        return float(self.t.min()), float(self.t.max())

    def own_times(self, t: Array) -> Column:
        """Marks times as measured like `self.t`, so that a prediction takes them as they are."""
        return Column(np.asarray(t, float), self.time_kind)

    @functools.cached_property
    def rows(self) -> Any:
        """An index of the points that are not missing, in order of time."""
        missing = np.isnan(self.y)
        if not missing.any():
            return ascending_order(self.t)
        present = np.flatnonzero(~missing)
        return present[ascending_order(self.t[present])]

    @functools.cached_property
    def usable(self) -> "Observations":
        """The points that are not missing, in order of time."""
        return self.take(self.rows)

    def take(self, rows: Any) -> "Observations":
        """The points at that index."""
        return self._mapped(lambda array: array[rows])

    def copy(self) -> "Observations":
        """A copy that later changes to the caller's arrays cannot reach."""
        return self._mapped(lambda column: column.copy())

    def _mapped(self, change: Any) -> "Observations":
        copy, own = object.__new__(Observations), vars(self)  # `replace` takes five times as long
        fields = {name: change(own[name]) for name in _BY_POINT if own.get(name) is not None}
        vars(copy).update(fields, calendar=self.calendar, units=self.units)
        return copy


def _read_columns(
    count: int,
    kind: TimeKind,
    needed: Any,
    covariates: Any = None,
    series: Any = None,
    exposure: Any = None,
    offset: Any = None,
    trials: Any = None,
    location: Any = None,
) -> tuple[Columns, tuple[str | None, ...]]:
    """Checked in the `needed` rows; and the covariates' units."""
    table = None if covariates is None else unwrap_table(covariates, "covariates")
    columns = {
        "covariates": None if table is None else read_covariates(table, count, needed),
        "series": None if series is None else read_labels(series, count),
        "exposure": None if exposure is None else read_exposure(exposure, count, kind, needed),
        "offset": None if offset is None else read_offset(offset, count, needed),
        "trials": None if trials is None else read_trials(trials, count, needed),
        "location": None if location is None else read_places(location, count),
    }
    return columns, () if table is None else tuple(unit_text(own.unit) for own in table.columns)


def require_length(array: Array, name: str, count: int, times: str = "t") -> None:
    if array.size != count:
        raise InputError(
            f"{name} has length {array.size} but {times} has length {count}; they must be equal"
        )
