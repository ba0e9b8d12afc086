"""From a file's table to the rows that the flags ask for, with one value and one label a row.

This applies --where, stacks a table that has a column for each series, and joins the columns of
--by into one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._data.scalars import quoted
from ..errors import InputError
from . import arrow
from ._conditions import Condition, matching, none_match
from ._formats import read_cells
from ._spellings import count_texts, respelled, respellings
from ._text.cells import Kind
from ._text.columns import measurements
from ._text.roles import choose_roles
from ._text.table import CellTable, Column
from ._text.wide import end_to_end, lengthened
from .options import ReadOptions, label_flags

_EACH_COLUMN = "columns"  # given to --by or --series in place of a column's name


class Selection(NamedTuple):
    table: CellTable
    options: ReadOptions  # as they apply to this table
    unmatched: int  # the number of rows that --where left out
    label_names: tuple[str, ...]  # the columns of --by
    label_cells: dict[str, tuple[str, ...]]  # for each label, its cells in those columns


class WideColumns(NamedTuple):
    """The parts of a table with a column for each series."""

    time: list[Column]
    values: list[Column]
    errors: list[Column]  # one for each column of values, one for all, or none
    shared: list[Column]  # with another role, such as covariates
    flag: str  # "--by" or "--series", whichever takes the columns' names for its labels
    name: str  # of the new column of labels


def select(path: str, options: ReadOptions) -> Selection:
    compared = [c.name for c in map(Condition.parse, options.where) if c.sign in ("=", "!=")]
    table = read_cells(path, replace(options, text_columns=(*options.text_columns, *compared)))
    # A condition may also be on a column that only stacking makes.
    conditions = [Condition.parse(text, table) for text in options.where]
    early = [condition for condition in conditions if table.lookup(condition.name)]
    table, unmatched = _filtered(table, early, options)
    count = len(table)
    if wide := wide_columns(table, options):
        table, options = _stacked(table, wide, options)
    else:
        table = lengthened(table, options)
    unmatched *= len(table) // count or 1
    table, more = _filtered(table, [each for each in conditions if each not in early], options)

    keys = columns_named(table, label_flags(options), "--by")
    texts = (options.series, options.location, *options.covariates, *options.text_columns)
    for column in {*keys, *(c for name in texts if name for c in table.lookup(name))}:
        table = _with_one_spelling(table, column)
    keys = columns_named(table, label_flags(options), "--by")
    if not keys:
        return Selection(table, replace(options, label=None), unmatched + more, (), {})
    joined, cells = _joined(keys)
    others = [column for column in table.columns if column not in keys]
    table = replace(table, columns=sorted([*others, joined], key=lambda column: column.position))
    options = replace(
        options,
        label=joined.name if table.lookup(joined.name) == [joined] else str(joined.position),
    )
    return Selection(table, options, unmatched + more, tuple(key.title for key in keys), cells)


def columns_named(table: CellTable, flags: Sequence[str], flag: str) -> list[Column]:
    return list(dict.fromkeys(table.find(name, flag) for name in _names(table, flags)))


def with_fixed_columns(table: CellTable, conditions: Sequence[Condition]) -> CellTable:
    """Mark the columns that --where holds at one value, so that none is taken for the values."""
    fixed = [table.find(each.name, "--where") for each in conditions if each.sign == "="]
    return replace(
        table, columns=[replace(c, fixed=True) if c in fixed else c for c in table.columns]
    )


def wide_columns(table: CellTable, options: ReadOptions) -> WideColumns | None:
    """None unless the flags ask for a series from each of several columns."""
    by, series = _names(table, label_flags(options)), _names(table, [options.series])
    values = _names(table, [options.value])
    if len(values) < 2 or not all(map(table.lookup, values)):
        values = []  # with commas, it may name a row of a table that has a row for each series
    new = [n for n in by + series if not table.lookup(n) and (values or n == _EACH_COLUMN)]
    if new:
        flag, name = "--by" if new[0] in by else "--series", new[0]
        by, series = ([n for n in names if n != name] for names in (by, series))
        values = values or _names(table, [options.value])
    elif values:
        raise InputError(
            f"--value names {len(values)} columns; add --by {','.join([*by, _EACH_COLUMN])} to fit "
            f"each on its own, or --series {_EACH_COLUMN} to fit them together"
        )
    elif len(series) > 1 and options.value is None:
        flag, name, values, series = "--series", _EACH_COLUMN, series, []
    elif len(by) > 1 and options.value is None and _are_the_values(table, by, options):
        flag, name, values, by = "--by", _EACH_COLUMN, by, []
    else:
        return None
    stacked = columns_named(table, values, "--value" if new else flag)
    errors = columns_named(table, _names(table, [options.error]), "--error")
    keys = columns_named(table, by, "--by") + columns_named(table, series, "--series")
    time, shared = _other_roles(table, options, [*stacked, *errors, *keys])
    taken = [*time, *shared, *errors, *keys]
    stacked = stacked or measurements([c for c in table.columns if c not in taken], empty_too=True)
    if not stacked:
        raise InputError(f"{flag} {name}: no column of numbers is left beside the times")
    if len(errors) not in (0, 1, len(stacked)):
        raise InputError(
            f"--error names {len(errors)} columns for {len(stacked)} series; name one for each"
        )
    titles = [column.title for column in stacked]
    if twice := next((title for title in titles if titles.count(title) > 1), None):
        raise InputError(f"several columns are named {quoted(twice)}; give each its own name")
    name = "series" if name == _EACH_COLUMN else name
    return WideColumns(time, stacked, errors, [*shared, *keys], flag, name)


def _names(table: CellTable, flags: Sequence[str | None]) -> list[str]:
    """Commas separate names, unless a column has the whole text for its name."""
    lists = (
        [text] if table.lookup(text) else text.split(",") for text in flags if text is not None
    )
    return [name if table.lookup(name) else name.strip() for names in lists for name in names]


def _filtered(
    table: CellTable, conditions: Sequence[Condition], options: ReadOptions
) -> tuple[CellTable, int]:
    if not conditions:
        return table, 0
    rows = np.flatnonzero(matching(conditions, table, options))
    if not len(rows):
        raise none_match(conditions, table, options)
    return with_fixed_columns(table, conditions).take(rows), len(table) - len(rows)


def _other_roles(
    table: CellTable, options: ReadOptions, aside: list[Column]
) -> tuple[list[Column], list[Column]]:
    """The columns of the time, and those of covariates and the like, with the values set aside."""
    # A column of nothing stands in for the values, so that no other is taken for them.
    nothing = Column(0, ("\0",), pa.nulls(len(table), pa.float64()), table.columns[0].lines)
    rest = replace(table, columns=[*(c for c in table.columns if c not in aside), nothing])
    roles = choose_roles(
        rest, replace(options, value="\0", error=None, label=None, series=None), []
    )
    amounts = [amount.column for amount in roles.amounts if amount.column]
    return roles.time, [*roles.covariates, *amounts, *roles.location]


def _are_the_values(table: CellTable, names: list[str], options: ReadOptions) -> bool:
    """Whether these are columns of numbers, and no other could hold the values."""
    columns = columns_named(table, names, "--by")
    if any(column.kind is not Kind.NUMBER for column in columns):
        return False
    try:
        time, shared = _other_roles(table, options, columns)
    except InputError:  # the times may be in the headings
        return False
    return not measurements([c for c in table.columns if c not in (*columns, *time, *shared)])


def _stacked(
    table: CellTable, wide: WideColumns, options: ReadOptions
) -> tuple[CellTable, ReadOptions]:
    rows, places = np.divmod(np.arange(len(table) * len(wide.values)), len(wide.values))
    lines = table.columns[0].lines[rows]
    kept = sorted({*wide.time, *wide.shared}, key=lambda column: column.position)
    columns = [replace(c, cells=arrow.take(c.cells, rows), lines=lines) for c in kept]
    titles = arrow.take(arrow.from_texts(column.title for column in wide.values), places)

    def add(name: str, cells: pa.Array, like: Column) -> str:
        while any(name == column.name for column in columns):
            name += "_"
        position = table.columns[-1].position + len(columns) + 1
        columns.append(Column(position, (name,), cells, lines, like.line_word, headings=titles))
        return name

    label = add(wide.name, titles, wide.values[0])
    value = add("value", end_to_end(wide.values), wide.values[0])
    error = None
    if errors := wide.errors * (len(wide.values) if len(wide.errors) == 1 else 1):
        if any(
            e.unit != v.unit for e, v in zip(errors, wide.values, strict=True) if e.unit and v.unit
        ):
            raise InputError("--error is in another unit than its values; store them alike")
        error = add("error", end_to_end(errors), errors[0])
    by = [c.title for c in wide.shared if c in _found(table, label_flags(options))]
    time = ",".join(str(column.position) for column in wide.time) or options.time
    options = replace(options, time=time, value=value, error=error)
    if wide.flag == "--by":
        return replace(table, columns=columns), replace(options, label=(*by, label))
    return replace(table, columns=columns), replace(options, series=label)


def _found(table: CellTable, flags: Sequence[str]) -> list[Column]:
    return [column for name in _names(table, flags) for column in table.lookup(name)]


def _with_one_spelling(table: CellTable, column: Column) -> CellTable:
    if column.kind is not Kind.TEXT:
        return table
    changes = respellings(count_texts(column.cells), column.title, table.notes)
    mended = replace(column, cells=respelled(column.cells, changes)) if changes else column
    return replace(table, columns=[mended if c is column else c for c in table.columns])


def _joined(keys: list[Column]) -> tuple[Column, dict[str, tuple[str, ...]]]:
    """One column of labels such as PC/XA, and the cells that each label stands for."""
    coded = [arrow.distinct(arrow.as_text(key.cells)) for key in keys]
    if len(keys) == 1:
        return keys[0], {text: (text,) for text in coded[0][0]}
    codes = np.zeros(len(keys[0].cells), np.int64)
    for key, (texts, own) in zip(keys, coded, strict=True):
        key.require_sound()
        _, firsts, codes = np.unique(codes * len(texts) + own, True, True)
    cells = [tuple(texts[own[row]] for texts, own in coded) for row in firsts]
    labels = ["/".join(map(_escaped, parts)) if any(parts) else "" for parts in cells]
    joined = replace(
        keys[0],
        names=(",".join(key.title for key in keys),),
        cells=arrow.take(arrow.from_texts(labels), codes),
    )
    return joined, dict(zip(labels, cells, strict=True))


def _escaped(cell: str) -> str:
    """So that a/b with c, and a with b/c, stay two series."""
    return '"{}"'.format(cell.replace('"', '""')) if "/" in cell or '"' in cell else cell
