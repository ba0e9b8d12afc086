"""--exposure, --offset and --trials: each is a column, or one number for all the rows."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ..._data.axis import SECONDS_IN, TimeAxis, parse_unit
from ..._data.scalars import quoted
from ...errors import InputError
from .names import guess_unit
from .table import CellTable, Column

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)\s*")


@dataclass(frozen=True)
class Amount:
    role: str
    text: str  # without any log( )
    logged: bool = False
    unit: str | None = None  # of --exposure-unit
    column: Column | None = None

    @classmethod
    def of(cls, role: str, text: str, table: CellTable | None, unit: str | None = None) -> "Amount":
        """A name counts before a position, and that before a number."""
        inner = re.fullmatch(r"\s*log\((.+)\)\s*", text) if role == "offset" else None
        if inner and not (table and table.lookup(text)):
            text = inner[1].strip()
        else:
            inner = None
        wanted = table and (table.lookup(text) or not _NUMBER.fullmatch(text))
        column = table.find(text, f"--{role}") if table and wanted else None
        unit = parse_unit(unit, "--exposure-unit") if unit and role == "exposure" else None
        return cls(role, text, bool(inner), unit, column)

    @property
    def name(self) -> str | None:
        """What names the same column in another file."""
        if self.column is None:
            return None
        return f"log({self.column.title})" if self.logged else self.column.title

    @property
    def may_be_number(self) -> bool:
        """Whether it names its column by a position."""
        return bool(self.column and self.text.isdigit() and self.text != self.column.name)

    @property
    def time_unit(self) -> str | None:
        """Of a column of exposures, if a flag or the file says."""
        if self.unit or self.column is None or self.role != "exposure":
            return self.unit
        return guess_unit(self.column.name, np.empty(0), (self.column.unit, *self.column.names[1:]))

    def constant(self, axis: TimeAxis) -> float:
        found = _NUMBER.fullmatch(self.text)
        if not found or (found[2] and self.role != "exposure"):
            raise InputError(f"--{self.role} must be a number here; got {quoted(self.text)}")
        values = np.array([float(found[1])])
        if self._faults(values).any() or math.isinf(values[0]):
            raise InputError(f"--{self.role} {quoted(self.text)} {self._rule}")
        unit = parse_unit(found[2], "--exposure") if found[2] else self.unit
        return float(self._converted(values, unit, axis)[0])

    def checked(self, values: np.ndarray, rows: np.ndarray, axis: TimeAxis) -> np.ndarray:
        """The `values` of its column's `rows`, as the model takes them."""
        assert self.column
        if (faults := self._faults(values)).any():
            self.column.take(rows).refuse(faults.argmax(), f"{self._rule}; correct it")
        return self._converted(values, self.time_unit, axis)

    @property
    def _rule(self) -> str:
        return {
            "exposure": "is no exposure, which is a length of time from 0 up",
            "offset": "has no finite logarithm" if self.logged else "is no finite offset",
            "trials": "is no number of trials, which is a whole number from 0 up",
        }[self.role]

    def _faults(self, values: np.ndarray) -> np.ndarray:
        if self.role == "offset":
            return (values <= 0) & self.logged
        return (values < 0) | ((values != np.rint(values)) & (self.role == "trials"))

    def _converted(self, values: np.ndarray, unit: str | None, axis: TimeAxis) -> np.ndarray:
        if unit is None:
            return np.log(values) if self.logged else values
        if axis.unit is None:
            raise InputError(
                f"--exposure {quoted(self.text)} is in {unit}, but the times are plain numbers; "
                "say what they count with --time-unit"
            )
        return values if unit == axis.unit else values * SECONDS_IN[unit] / SECONDS_IN[axis.unit]
