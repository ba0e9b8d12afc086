"""What a fit remembers about its file, to label plots and to write times of the same kind."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from sparsegp.errors import InputError

from .._data.axis import SECONDS_IN, TimeAxis
from .._data.observations import COLUMNS
from .._data.places import Places

AMOUNTS = ("exposure", "offset", "trials")


def keywords_of(rows: Any) -> dict[str, Any]:
    """Those columns of a record of rows that a model's methods take by keyword."""
    return {name: own for name in COLUMNS if (own := getattr(rows, name, None)) is not None}


def is_timeless(rows: Any) -> bool:
    """Whether these are rows in space alone, for whose times zeros stand."""
    return rows.location is not None and not rows.t.any()


@dataclass(frozen=True)
class Covariate:
    name: str
    levels: tuple[str, ...] | None = None  # of a text column; the first is the reference

    @property
    def terms(self) -> list[str]:
        """A name for each column that this adds to the matrix of covariates."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}={level}" for level in self.levels[1:]]


@dataclass(frozen=True)
class About:
    axis: TimeAxis = field(default_factory=TimeAxis)
    time_names: tuple[str, ...] = ()
    value_name: str = "value"
    covariates: tuple[Covariate, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()  # the role and the name of each further one
    exposure_unit: str | None = None
    location_names: tuple[str, ...] = ()
    areas: bool = False  # whether the one column of places holds labels

    def names_for(self, places: Places) -> tuple[str, ...]:
        """Of the columns of places. A fit that was made in Python has none of its own."""
        count = places.dimension
        usual = ("x", "y", "z")[:count] if count <= 3 else tuple(f"x{i + 1}" for i in range(count))
        return self.location_names or (usual if count > 1 else ("location",))

    def to_metadata(self) -> dict[str, Any]:
        """Entries for `FitResult.metadata`, in the types of JSON."""
        further: dict[str, Any] = {
            "columns": dict(self.columns),
            "exposure_unit": self.exposure_unit,
        }
        further |= {"location": list(self.location_names), "areas": self.areas}
        return {
            "series": {
                "axis": asdict(self.axis),
                "time": list(self.time_names),
                "value": self.value_name,
                "covariates": [
                    {"name": c.name, "levels": None if c.levels is None else list(c.levels)}
                    for c in self.covariates
                ],
            }
            | {key: value for key, value in further.items() if value}
        }

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any], calendar: bool) -> "About":
        """The reverse of `to_metadata`; plain defaults for a fit that was made in Python."""
        entry = metadata.get("series")
        if not isinstance(entry, dict) or "axis" not in entry:
            return cls(TimeAxis("datetime", "days") if calendar else TimeAxis())
        try:
            axis = TimeAxis(**entry["axis"])
            if axis.kind not in ("number", "date", "datetime") or axis.unit not in (
                None,
                *SECONDS_IN,
            ):
                raise ValueError(axis)
            _ = axis.tzinfo  # fails on an unknown zone
            covariates = tuple(
                Covariate(
                    str(c["name"]), None if c["levels"] is None else tuple(map(str, c["levels"]))
                )
                for c in entry["covariates"]
            )
            columns = tuple((role, str(name)) for role, name in entry.get("columns", {}).items())
            if (unit := entry.get("exposure_unit")) not in (None, *SECONDS_IN):
                raise ValueError(unit)
            time = tuple(map(str, entry["time"]))
            places = tuple(map(str, entry.get("location", ()))), bool(entry.get("areas"))
            return cls(axis, time, str(entry["value"]), covariates, columns, unit, *places)
        except (KeyError, TypeError, ValueError, AttributeError, OSError) as error:
            raise InputError(
                f"the model's metadata.series is damaged ({error!r}); fit and save it again"
            ) from None
