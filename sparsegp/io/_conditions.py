"""The conditions of --where, and the rows that meet them."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .._data.labels import listed
from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._spellings import appearance
from ._text import dates
from ._text.cells import Kind, kind_of
from ._text.numbers import NumberReader, equals_marker, is_gap, marker_values
from ._text.table import CellTable, Column
from ._text.times import read_times
from .options import ReadOptions

_SIGN = re.compile(r"[!<>=]=|[=<>]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# 007 is not 7, and two long identifiers can round to one float.
_CODE = r"0\d+|\d{16,}"


@dataclass(frozen=True)
class Condition:
    name: str  # of the column
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str, table: CellTable | None = None) -> "Condition":
        """The sign is the first one that follows a column's name, as a name may hold signs too."""
        readings = [
            cls(
                text[: sign.start()].strip(), sign[0].replace("==", "="), text[sign.end() :].strip()
            )
            for sign in _SIGN.finditer(text)
            if text[: sign.start()].strip()
        ]
        if not readings:
            raise InputError(
                f"--where needs COL=VALUE, or !=, <, <=, > or >= for =; got {quoted(text)}. "
                "In a shell, put quotes around a condition with < or >"
            )
        return next((each for each in readings if table and table.lookup(each.name)), readings[0])

    def __str__(self) -> str:
        return quoted(self.name + self.sign + self.value)


def matching(conditions: Sequence[Condition], table: CellTable, options: ReadOptions) -> np.ndarray:
    """Which rows meet every condition. Several equalities on one column are alternatives."""
    keep = np.ones(len(table), bool)
    equal: dict[Column, np.ndarray] = {}
    for condition in conditions:
        column = table.find(condition.name, "--where")
        column.require_sound()
        if condition.sign == "=":
            equal[column] = equal.get(column, False) | _equal(column, condition, table, options)
        elif condition.sign == "!=":
            keep &= ~_equal(column, condition, table, options)
    keep = np.logical_and.reduce([keep, *equal.values()])
    # Orders come last, so that they read no cell of a row that is left out anyway.
    for condition in (each for each in conditions if each.sign in _ORDERS):
        column = table.find(condition.name, "--where")
        keep &= ~is_gap(column, options.missing)
        if len(rows := np.flatnonzero(keep)):
            cells, bound = _comparable(column.take(rows), condition, table, options)
            keep[rows] = _ORDERS[condition.sign](cells, bound)
    return keep


def none_match(
    conditions: Sequence[Condition], table: CellTable, options: ReadOptions
) -> InputError:
    """The error for conditions that leave no rows, with what the column at fault does hold."""
    for condition in conditions:
        if not matching([condition], table, options).any():
            column = table.find(condition.name, "--where")
            held = listed(arrow.distinct(arrow.as_text(column.cells))[0][:100])
            return InputError(
                f"no row meets --where {condition}; {quoted(column.title)} holds {held}"
            )
    return InputError(f"no row meets all of --where {', '.join(map(str, conditions))}; drop one")


def _equal(
    column: Column, condition: Condition, table: CellTable, options: ReadOptions
) -> np.ndarray:
    """As text, and also as numbers or times where both sides are such."""
    value, kind = condition.value, kind_of(condition.value)
    if not value:
        return column.gaps if column.kind is not Kind.TEXT else arrow.matches(column.cells, "")
    if not arrow.is_text(column.cells) and not pa.types.is_integer(column.cells.type):
        same, alike = (
            column.gaps & (kind is Kind.MISSING),
            ~column.gaps & (kind is not Kind.MISSING),
        )
    else:
        texts, codes = arrow.distinct(arrow.as_text(column.cells))
        look = str.lower if value.lower() in ("true", "false") else appearance
        same = np.array([look(text) == look(value) for text in texts], bool)[codes]
        if kind not in (Kind.NUMBER, Kind.DATE, Kind.CLOCK) or re.fullmatch(_CODE, value):
            return same
        if same.any() and kind is Kind.DATE:  # in the file's own spelling, which need not be ISO
            return same
        alike = np.array([kind_of(t) is kind and not re.fullmatch(_CODE, t) for t in texts])[codes]
    if len(rows := np.flatnonzero(alike & ~same)):
        cells, wanted = _comparable(column.take(rows), condition, table, options)
        same[rows] = cells == wanted
    return same


def _comparable(
    column: Column, condition: Condition, table: CellTable, options: ReadOptions
) -> tuple[np.ndarray, float]:
    """The cells of a column without gaps, and the condition's value, on one scale."""
    numbers, value = NumberReader(table, options.decimal), condition.value
    kind, flag = kind_of(value), f"--where {condition}"
    if column.kind is Kind.CLOCK and kind is Kind.CLOCK:
        clock = Column(0, ("--where",), arrow.from_texts([value]), column.lines)
        return dates.read_clocks(column, [])[0], dates.read_clocks(clock, [])[0][0]
    if column.kind is Kind.DATE or kind is Kind.DATE:
        pattern = options.time_format if column.kind is not Kind.DATE else None
        reading = ReadOptions(time_format=pattern, date_order=options.date_order)
        cells, axis = read_times([column], numbers, reading, [])
        bound = axis.instant(f"{value}-01" if re.fullmatch(r"\d{4}", value) else value, flag)
        # One instant can round to neighbouring floats when it comes by two routes.
        return np.where(np.abs(cells - bound) <= 2 * np.spacing(abs(bound)), bound, cells), bound
    if column.kind is Kind.TEXT:
        raise InputError(f"{flag}: {quoted(column.title)} holds text; compare it with = or !=")
    if not (bounds := marker_values([value])) or np.isnan(bounds[0]):
        raise InputError(f"{flag}: {quoted(column.title)} holds numbers; compare it with a number")
    cells = numbers.read(column, options.missing)
    return np.where(equals_marker(cells, bounds[0], column.single), bounds[0], cells), bounds[0]
