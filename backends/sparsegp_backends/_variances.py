"""The diagonal of A M⁻¹ Aᵀ: from the selected inverse where that suffices, and else by solves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .by_solves import batches
from .choice import estimate_cost
from .errors import InputError
from .matrix import Floats, Mask, SquareMatrix

_PAIRS_AT_ONCE = 1 << 20
# A contrast of strongly correlated unknowns is a small difference of large entries. Beyond this
# ratio a solve is the more accurate.
_MOST_CANCELLATION = 1e6
_SECONDS_PER_ENTRY = 4e-9  # of the factor, in one solve with its check


def from_inverse(matrix: SquareMatrix, inverse: Floats, rows: Any) -> tuple[Floats, Mask]:
    """NaN where a solve is needed, and which of those rows have a pair outside the pattern.

    `inverse` is symmetric, with a value for each entry of `matrix`. `rows` is A, in CSR form.
    """
    counts = np.diff(rows.indptr)
    found, outside = np.zeros(len(counts)), counts > matrix.longest_row
    places_of = matrix.finder()
    for count in np.unique(counts[~outside & (counts > 0)]):
        first, second = np.tril_indices(count)
        alike, step = np.flatnonzero(counts == count), max(_PAIRS_AT_ONCE // len(first), 1)
        for start in range(0, len(alike), step):
            batch = alike[start : start + step]
            entries = rows.indptr[batch, None] + np.arange(count)
            unknowns, weights = rows.indices[entries], rows.data[entries]
            places = places_of(unknowns[:, first], unknowns[:, second])
            terms = weights[:, first] * inverse[places] * weights[:, second]
            terms[:, first != second] *= 2
            sums = terms.sum(axis=1)
            is_lost = np.abs(terms).sum(axis=1) > _MOST_CANCELLATION * np.abs(sums)
            found[batch], outside[batch] = np.where(is_lost, math.nan, sums), places.min(axis=1) < 0
    found[outside] = math.nan
    return found, outside


def fill_by_solves(found: Floats, rows: Any, solve: Callable[[Floats], Floats]) -> None:
    """Replaces each NaN."""
    cure = "Rows whose pairs of unknowns the matrix stores, if only as zeros, seldom need one"
    for batch in batches(np.flatnonzero(np.isnan(found)), rows.shape[1], cure):
        columns = rows[batch].toarray().T
        found[batch] = np.einsum("ij,ij->j", columns, solve(columns))


def widened(matrix: SquareMatrix, rows: Any, entries: int | None, **options: Any) -> Any:
    """The matrix with zeros stored at the rows' pairs, or None if solving for them is cheaper.

    `entries` are the present factor's, and `options` are those of `estimate_cost`.
    """
    from scipy.sparse import csc_array

    work = rows.shape[0] * max(entries or 0, len(matrix.data))
    if np.square(np.diff(rows.indptr), dtype=float).sum() > min(work / 100, 50 * len(matrix.data)):
        return None  # even listing the pairs would take too long, or too much memory
    marks = rows.astype(bool)
    own, pairs = matrix.to_scipy().tocoo(), (marks.T @ marks).tocoo()
    values = np.append(own.data, np.zeros(pairs.nnz))
    wider = csc_array((values, tuple(np.hstack([own.coords, pairs.coords]))), shape=own.shape)
    try:
        seconds = estimate_cost(wider, **options).seconds
    except InputError:  # such as a factor beyond the index type
        return None
    return wider if seconds < work * _SECONDS_PER_ENTRY else None
