"""Catch numbers such as -999.99 that stand for "no value" before they are fitted."""

import numpy as np

from ..._data.scalars import quoted
from .numbers import equals_marker
from .table import Column

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(5)]
_FILL_VALUES = [1e20, 1e30, 1e31, 1e35, 1e36, 9.96921e36, 9.969209968386869e36, 1e38, 1e99]
_MAGNITUDES = np.array([*_NINES, *_FILL_VALUES, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31])
SENTINELS = np.concatenate([-_MAGNITUDES, _MAGNITUDES, [-9.99, -9.999]])
with np.errstate(over="ignore"):
    SUSPECTS = np.union1d(SENTINELS, SENTINELS.astype(np.float32))


def check_sentinels(column: Column, values: np.ndarray, notes: list[str]) -> None:
    """Refuse a customary marker that stands apart from the data; note one that merely might."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    suspects = np.flatnonzero(np.isin(values, SUSPECTS[(low <= SUSPECTS) & (high >= SUSPECTS)]))
    found, ordinary = {}, ~np.isnan(values)
    for marker in SENTINELS.tolist() if len(suspects) else ():
        marked = equals_marker(values[suspects], marker, column.single and marker < 0)
        if marked.any():
            found[marker], suspects = suspects[marked], suspects[~marked]
            ordinary[found[marker]] = False
    for marker, rows in found.items():
        others, written = values[ordinary], repr(marker).removesuffix(".0")
        cure = f"pass --missing={written} to leave them out"
        if _stands_apart(marker, len(rows), others):
            column.refuse(
                rows[0],
                f"looks like a marker for missing data, in {len(rows):,} row(s); "
                f"{cure}, or --missing none if it is a real value",
            )
        beyond = len(others) and not others.min() <= marker <= others.max()
        if abs(marker) >= 999 and (beyond or (marker < 0 and len(rows) > len(values) / 1000)):
            notes.append(
                f"{quoted(column.title)} is {written} in {len(rows):,} row(s); "
                f"if that marks missing data, {cure}"
            )


def _stands_apart(marker: float, count: int, others: np.ndarray) -> bool:
    if not len(others):
        return abs(marker) >= 999 or marker < 0
    low, high = others.min(), others.max()
    if max(low - marker, marker - high) > max(high - low, 0.1 * abs(marker)):
        return True
    if marker < 0 <= low:
        return True
    # Within the data's range, it gives itself away by coming up far more often than any other.
    often = count >= 3 and abs(marker) >= 999
    return bool(often and count > 2 * np.unique(others, return_counts=True)[1].max())
