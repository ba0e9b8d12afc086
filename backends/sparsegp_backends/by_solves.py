"""Entries of an inverse by solving for whole columns: the last resort, quadratic in time."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .errors import PerformanceWarning
from .matrix import Floats, Indices, SquareMatrix, canonical, require_finite

_BATCH_COLUMNS = 64
_BATCH_NUMBERS = 1 << 22
_SLOW_NUMBERS = 10**7  # about a second of solving


def is_slow(solves: int, size: int) -> bool:
    return size * solves > _SLOW_NUMBERS


def batches(wanted: Any, size: int, cure: str) -> Iterator[Any]:
    """The numbers of right-hand sides, a few at a time, after a warning if they are too many."""
    if is_slow(len(wanted), size):
        warnings.warn(
            f"these entries of the inverse take {len(wanted):,} solves with {size:,} unknowns "
            f"each, which is slow. {cure}",
            PerformanceWarning,
            stacklevel=3,
        )
    width = min(max(_BATCH_NUMBERS // size, 1), _BATCH_COLUMNS)
    for first in range(0, len(wanted), width):
        yield wanted[first : first + width]


def inverse_entries(
    solve: Callable[[Floats], Floats], indptr: Indices, indices: Indices, cure: str
) -> Floats:
    """The inverse at each entry of a CSC pattern, a few columns at a time."""
    size = len(indptr) - 1
    counts = np.diff(indptr)
    wanted = np.flatnonzero(counts)
    entries = np.empty(len(indices))
    for columns in batches(wanted, size, cure):
        places = np.arange(len(columns))
        units = np.zeros((size, len(columns)), order="F")
        units[columns, places] = 1
        span = slice(indptr[columns[0]], indptr[columns[-1] + 1])
        entries[span] = solve(units)[indices[span], np.repeat(places, counts[columns])]
    return entries


def trace_off_pattern(solve: Callable[[Floats], Floats], matrix: SquareMatrix, other: Any) -> float:
    """The part of tr(matrix⁻¹ other) from the entries of a CSC `other` that `matrix` lacks."""
    require_finite(other, "other")
    pattern = matrix.to_scipy().copy()
    pattern.data[:] = 1
    rest = canonical(other - other.multiply(pattern), "other")
    rest.eliminate_zeros()
    cure = "Store zeros in the matrix wherever `other` has entries, and no solve is needed"
    entries = inverse_entries(solve, rest.indptr, rest.indices, cure)
    return float(entries @ rest.data)
