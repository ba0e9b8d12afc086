"""Which column of a table plays which part."""

from dataclasses import replace
from typing import NamedTuple

from ..._data.scalars import quoted
from ...errors import InputError
from ..about import AMOUNTS
from ..options import ReadOptions, label_flags
from .amounts import Amount
from .cells import Kind
from .columns import lacks_time, time_columns, value_column
from .names import is_error_name, words
from .places import place_columns
from .table import CellTable, Column


class Roles(NamedTuple):
    time: list[Column]
    value: Column
    error: Column | None
    label: Column | None
    series: Column | None
    covariates: list[Column]
    amounts: list[Amount]
    location: list[Column]


def choose_roles(table: CellTable, options: ReadOptions, notes: list[str]) -> Roles:
    def find(wanted: str | None, flag: str) -> Column | None:
        return None if wanted is None else table.find(wanted, flag)

    value, error = find(options.value, "--value"), find(options.error, "--error")
    label, series = (
        find(",".join(label_flags(options)) or None, "--by"),
        find(options.series, "--series"),
    )
    extras = [table.find(name, "--covariate") for name in options.covariates]
    taken = [column for column in (value, error, label, series, *extras) if column]
    location = place_columns(table, options)
    taken += [column for column in location if column not in extras]  # an altitude may be both
    needed = 1 if value else 2
    if location and options.time is None and lacks_time(table, taken, needed):
        options = replace(options, time="none")
        notes.append(
            "no column looks like a time, so the model is of space alone; --time names one"
        )
    amounts = choose_amounts(table, options, taken, notes, value_too=value is None)
    taken += [amount.column for amount in amounts if amount.column]
    time = time_columns(table, options.time, taken, needed)
    if not (time or location):
        raise InputError("--time none is for data in space; name the places with --location")
    taken += time
    for column in taken:
        if taken.count(column) > 1:
            raise InputError(f"{quoted(column.title)} is given two roles; name it only once")
    value = value or value_column(table, taken)
    for column in (*taken, value):
        column.require_sound()
    unused = [c for c in table.columns if c not in taken and c is not value]
    hints = [c for c in unused if is_error_name(c.name) and c.kind is Kind.NUMBER]
    hints = [c for c in hints if _owner(c, table) in (value, None) and c.sample_numbers.any()]
    if error is None and len(hints) == 1:
        hint = hints[0]
        notes.append(
            f"{quoted(hint.name)} is not used; --error {hint.argument} takes it for the errors"
        )
    return Roles(time, value, error, label, series, extras, amounts, location)


def choose_amounts(
    table: CellTable, options: ReadOptions, taken: list[Column], notes: list[str], value_too: bool
) -> list[Amount]:
    """A whole number is a position only if that column has no other part to play."""
    given = ((role, getattr(options, role)) for role in AMOUNTS)
    unit = options.exposure_unit
    amounts = [Amount.of(role, text, table, unit) for role, text in given if text is not None]
    taken = taken + [each.column for each in amounts if each.column and not each.may_be_number]

    def is_spare(column: Column) -> bool:
        if column in taken or column.kind is not Kind.NUMBER:
            return False
        try:
            time = time_columns(table, options.time, taken)
            return column not in time and not (
                value_too and column is value_column(table, taken + time)
            )
        except InputError:  # the roles cannot be told while this column has none
            return True

    for index, amount in enumerate(amounts):
        if not (amount.column and amount.may_be_number):
            continue
        if is_spare(amount.column):
            taken.append(amount.column)
            name = f" ({quoted(amount.column.name)})" if amount.column.name else ""
            notes.append(
                f"--{amount.role} is column {amount.text}{name}; for the number, write "
                f"{amount.text}.0"
            )
        else:
            amounts[index] = replace(amount, column=None)
    return amounts


def _owner(errors: Column, table: CellTable) -> Column | None:
    """The column that these errors are named after, as flux_err is after flux."""
    own = set(words(errors.name))
    named = [c for c in table.columns if c.name and set(words(c.name)) < own]
    return max(named, key=lambda column: len(column.name), default=None)
