"""Say so when a reading skips many rows or repeats most times, and name the likely cause."""

import collections
from collections.abc import Iterator

import numpy as np

from ..._data.labels import Labels
from ..._data.scalars import quoted
from .. import arrow
from . import parts
from .cells import Kind
from .table import CellTable, Column

_MANY = 0.2
_MOST_ROWS = 50_000  # are enough to find what tells rows apart


def many_gaps(column: Column, skipped: np.ndarray, role: str) -> Iterator[str]:
    """About the rows of `column` that are skipped for want of a time, a value or the like."""
    if len(skipped) < max(2, _MANY * len(column.cells)):
        return
    cell = collections.Counter(column.take(skipped).sample).most_common(1)[0][0]
    if cell:
        cause = f"most hold {quoted(cell)}"
    elif role == "time":
        cause = "if a time is written only where it changes, as in merged cells, fill it down"
    else:
        cause = "it may be measured less often than the other columns"
    yield (
        f"skipped {len(skipped):,} of {len(column.cells):,} rows with no {role} in "
        f"{quoted(column.title)}; {cause}"
    )


def repeated_times(
    table: CellTable,
    rows: np.ndarray,
    t: np.ndarray,
    time: list[Column],
    used: list[Column],
    apart: list[Column],
) -> Iterator[str]:
    """About the usable `rows`, if most share a time, even among those alike in `apart`."""
    if len(t) < 4 or (t[1:] > t[:-1]).all():
        return
    ordered = np.sort(t)
    repeats = np.count_nonzero(ordered[1:] == ordered[:-1])
    if 4 * repeats < len(t):
        return
    early = t <= ordered[:_MOST_ROWS][-1]
    some = rows[early]
    keys = np.unique(t[early], return_inverse=True)[1]
    for column in apart:
        keys = _paired(keys, column.take(some))
    counts = np.bincount(keys)
    if 2 * counts[counts > 1].sum() <= len(keys):
        return
    what = f"most times are repeated ({len(t):,} rows have {len(t) - repeats:,} different times)"
    others = [c for c in table.columns if c not in (*time, *used, *apart)]
    others = [c for c in others if _may_label(c.take(some), counts.max())]
    gains = {c: _paired(keys, c.take(some)).max() + 1 for c in others}
    best = max(gains, key=gains.__getitem__, default=None)
    if best is None or gains[best] < 1.3 * len(counts):
        copies = 1.1 * len(counts) > _paired(keys, used[0].take(some)).max() + 1
        cause = "hold the same rows twice" if copies else "hold several series, or coarse times"
        yield f"{what}; the file may {cause}"
        return
    fuller = _fuller_time(table, time, best)
    count = len(best.take(rows).cells.unique())
    series = f"{quoted(best.title)} tells {count:,} series apart, which are here taken as one"
    if parts.is_part(best):
        cure = fuller or "write the whole time in one column"
        yield f"{what}, and {quoted(best.title)} looks like part of the time: {cure}"
    elif fuller and (not best.name or _may_count_time(best)):
        yield (
            f"{what}: {best.title} may be part of the time ({fuller}), or may tell {count:,} "
            f"series apart (--by {best.argument})"
        )
    elif apart or gains[best] < 0.75 * len(keys):
        yield f"{what}: {series}; other columns split them further, so keep the rows of one"
    else:
        yield (
            f"{what}: {series}; --by {best.argument} fits each on its own, and --series "
            f"{best.argument} all together"
        )


def long_exposures(
    exposure: np.ndarray, t: np.ndarray, series: Labels | None, unit: str
) -> Iterator[str]:
    """About a column of exposures that states no unit, and may well be in a smaller one."""
    gap = np.ptp(t) / len(t) * (len(series.names) if series else 1)
    if (usual := np.median(exposure)) > 2 * gap:
        yield (
            f"the exposures are taken as {unit}, so at about {usual:.3g} they overlap; "
            "--exposure-unit sets another unit"
        )


def _may_count_time(column: Column) -> bool:
    """Times of day start at 0 or are round, as the numbers of stations seldom are."""
    values = np.unique(column.sample_numbers)
    return len(values) > 3 and (values[0] == 0 or not (values % 5).any())


def _paired(keys: np.ndarray, column: Column) -> np.ndarray:
    """Codes from 0 for the different pairs of a key and a cell."""
    texts, codes = arrow.distinct(arrow.as_text(column.cells))
    return np.unique(keys * len(texts) + codes, return_inverse=True)[1]


def _may_label(column: Column, most_alike: int) -> bool:
    """Measurements and row numbers tell rows apart too, but have many more different cells."""
    if parts.is_part(column):
        return True
    different = len(column.cells.unique())
    if column.kind is Kind.NUMBER:
        return column.whole_within(-np.inf, np.inf) and different <= 1.5 * most_alike
    return 2 * different <= len(column.cells)


def _fuller_time(table: CellTable, time: list[Column], part: Column) -> str | None:
    """The flag that adds a column to the time, if the result can be read."""
    between = [c for c in table.columns if time[-1].position < c.position < part.position]
    columns = [*time, *([] if part.name else between), part]
    if not parts.make_a_time(columns):
        return None
    plain = all(c.argument == c.name and "," not in c.name for c in columns)
    return f"--time {','.join(c.name if plain else str(c.position) for c in columns)}"
