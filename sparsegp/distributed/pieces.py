"""A partition of a series as checked arrays in order of time, and what the client knows of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array, as_errors, as_vector, in_own_unit, read_times, require_all
from .._data.containers import unwrap
from .._data.labels import Labels, read_labels
from .._data.observations import Observations, ascending_order
from .._data.places import Places, read_places
from .._data.units import DATES, NUMBERS, Column, TimeKind, Units, unit_text
from .._parallel.caught import Caught, catching
from ..errors import InputError
from .tables import zone_of


@dataclass(frozen=True)
class Columns:
    """The names of the columns to read.

    `clean(t, y, yerr)` may return other values, with NaN for missing, and the rows to keep or None.
    `clean.further(y, columns)`, if it exists, may do so for the values and the `further` columns.
    """

    time: Any
    value: Any
    error: Any = None
    clean: Callable[[Array, Array, Array | None], tuple[Array, Any]] | None = None
    series: Any = None
    offset: Any = None
    covariates: tuple[Any, ...] = ()
    location: tuple[Any, ...] = ()

    @property
    def further(self) -> list[Any]:
        return [*self.covariates, *self.location, *([] if self.offset is None else [self.offset])]

    @property
    def names(self) -> list[Any]:
        """The time, the columns of numbers, and any labels."""
        others = self.error, *self.further, self.series
        return [self.time, self.value, *(name for name in others if name is not None)]

    def require_among(self, available: list[Any], where: str) -> None:
        require_one_role(self.names)
        for name in self.names:
            require_column(name, available, where)


def require_one_role(names: list[Any]) -> None:
    if len(set(names)) < len(names):
        raise InputError(f"one column is given two roles in {names}; name each only once")


def require_column(name: Any, available: list[Any], where: str) -> None:
    if available.count(name) != 1:
        problem = "several columns named" if name in available else "no column"
        listed = ", ".join(repr(other) for other in available[:30])
        raise InputError(f"{where} has {problem} {name!r}; its columns are {listed}")


class Piece(NamedTuple):
    """A tuple, so that Dask can weigh it and spill it. NaN in `y` is missing."""

    t: Array
    y: Array
    yerr: Array | None
    stamps: Any  # the times as they were given, unless they are `t` itself
    name: str
    caught: Caught
    time_kind: TimeKind = NUMBERS
    unit: str | None = None  # of y
    zone: str | None = None
    untimed: int = 0  # rows left out for want of a time
    excluded: int = 0  # rows that `clean` left out
    series: Labels | None = None
    covariates: Array | None = None
    offset: Array | None = None
    covariate_units: tuple[str | None, ...] = ()
    location: Places | None = None

    @property
    def nbytes(self) -> int:
        codes = (own.codes for own in (self.series, self.location) if own is not None)
        arrays = (*self[:4], *codes, self.covariates, self.offset)
        return sum(array.nbytes for array in arrays if array is not None)

    @property
    def given_times(self) -> Any:
        return self.t if self.stamps is None else self.stamps

    def take(self, rows: Any) -> "Piece":
        names = "t", "y", "yerr", "stamps", "series", "covariates", "offset", "location"
        columns = ((name, getattr(self, name)) for name in names)
        return self._replace(**{name: own[rows] for name, own in columns if own is not None})

    def record(self) -> Observations:
        """Aligned for the native code, which arrays that came over the wire need not be."""
        t, y, yerr = (a if a is None else np.require(a, float, ["C", "A"]) for a in self[:3])
        units = Units(self.time_kind, self.unit, self.covariate_units)
        more = self.covariates, self.time_kind == DATES, units, self.series
        return Observations(t, y, yerr, *more, offset=self.offset, location=self.location)  # type: ignore[arg-type]


def read_piece(name: str, columns: Columns, time: Any, value: Any, *others: Any) -> Piece:
    """Convert, check and sort the `columns`. A piece may be empty, or all missing."""
    error = None if columns.error is None else others[0]
    if not len(time):
        return Piece(np.empty(0), np.empty(0), None, None, name, [])
    time_name, value_name, error_name = str(columns.time), str(columns.value), str(columns.error)
    try:
        with catching() as caught:
            times, values = in_own_unit(unwrap(time, time_name)), unwrap(value, value_name)
            (t, kind), y = read_times(times, time_name), as_vector(values, value_name)
            yerr = None if error is None else as_errors(error, error_name, values, value_name)
            y, keep = columns.clean(t, y, yerr) if columns.clean else (y, None)
            given = list(map(unwrap, others[error is not None :], map(str, columns.further)))
            further = list(map(as_vector, given, map(str, columns.further)))
            if hasattr(columns.clean, "further"):
                y, further = columns.clean.further(y, further)  # type: ignore[union-attr]
        for title, own in zip(columns.further, further, strict=True):
            rule = "it must be finite in every row that has a value"
            require_all(np.isfinite(own) | np.isnan(y), str(title), own, rule)
        require_all(~np.isinf(y), value_name, y, "use NaN for a missing value")
        if yerr is not None:
            good = (yerr >= 0) & (yerr < 1e150) | np.isnan(y)
            require_all(good, error_name, yerr, "an error must be finite and not negative")
        labels = None if columns.series is None else read_labels(others[-1], len(t))
        axes = further[len(columns.covariates) :][: len(columns.location)]
        places = read_places(np.column_stack(axes), len(t)) if axes else None
    except InputError as problem:
        raise InputError(f"{name}: {problem}") from None
    rows = ascending_order(t) if keep is None else np.flatnonzero(keep)[ascending_order(t[keep])]
    count = len(columns.covariates)
    return Piece(
        *(t, y, yerr, _stamps(times), name, caught, kind, unit_text(values.unit), zone_of(time)),
        excluded=0 if keep is None else len(t) - int(np.count_nonzero(keep)),
        series=labels,
        location=places,
        covariates=np.column_stack(further[:count]) if count else None,
        offset=None if columns.offset is None else further[-1],
        covariate_units=tuple(unit_text(own.unit) for own in given[:count]),
    ).take(rows)


def _stamps(times: Column) -> Any:
    """In a type that Parquet has."""
    array = times.array.reshape(-1)
    if times.unit is DATES:  # dates that came as days
        return np.round(array * 86400e6).astype(np.int64).view("M8[us]")
    if array.dtype.kind in "Mm":
        tick = np.datetime_data(array.dtype)[0]
        usual = tick in ("s", "ms", "us", "ns") or array.dtype == "M8[D]"
        return array if usual else array.astype(f"{array.dtype.kind}8[us]")
    return array if array.dtype.kind in "iu" else None


class Share(NamedTuple):
    """Of one label's values in a piece."""

    observed: int
    total: float
    least_error: float


class Extent(NamedTuple):
    name: str
    rows: int
    observed: int
    untimed: int
    excluded: int
    first: float = math.nan
    last: float = math.nan
    total: float = 0.0  # of the values
    least_error: float = 0.0
    time_type: np.dtype = np.dtype(float)
    time_kind: TimeKind = NUMBERS
    unit: str | None = None
    zone: str | None = None
    shares: dict[str, Share] | None = None  # by label
    valued: tuple[float, ...] = ()  # the times of its first value and its last
    covariate_units: tuple[str | None, ...] = ()
    places: Places | None = None  # with one point for each

    @property
    def calendar(self) -> bool:
        return self.time_kind == DATES


def extent_of(piece: Piece) -> tuple[Extent, Caught]:
    present = ~np.isnan(piece.y)
    observed = int(np.count_nonzero(present))
    extent = Extent(piece.name, len(piece.t), observed, piece.untimed, piece.excluded)
    if extent.rows:
        least = 0.0 if piece.yerr is None else piece.yerr.min(where=present, initial=math.inf)
        extent = extent._replace(
            first=float(piece.t[0]),
            last=float(piece.t[-1]),
            total=float(piece.y[present].sum()),
            least_error=float(least),
            time_type=piece.given_times.dtype,
            time_kind=piece.time_kind,
            unit=piece.unit,
            zone=piece.zone,
            shares=None if piece.series is None else _shares(piece, piece.series, present),
            valued=(piece.t[present.argmax()], piece.t[-1 - present[::-1].argmax()]),
            covariate_units=piece.covariate_units,
            places=piece.location
            and piece.location[np.unique(piece.location.codes, return_index=True)[1]].compact,
        )
    return extent, piece.caught


def _shares(piece: Piece, labels: Labels, present: Any) -> dict[str, Share]:
    codes, count = labels.codes[present], len(labels.names)
    least = np.full(count, math.inf)
    np.minimum.at(least, codes, 0.0 if piece.yerr is None else piece.yerr[present])
    columns = np.bincount(codes, None, count), np.bincount(codes, piece.y[present], count), least
    shares = dict(zip(labels.names, map(Share, *(own.tolist() for own in columns)), strict=True))
    return {label: shares[label] for label in labels.present}
