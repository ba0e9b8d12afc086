"""Predictions of each point from the earlier ones alone: dense, and by recursive least squares."""

import math
from typing import Any

import numpy as np

from .._data.arrays import Array

_BLOCK = 64  # points that are predicted together, at a cost of this squared for each
_MOST_LEVERAGE = 1e3  # a point that tells more of the coefficients would cost its block digits
_DEPENDENT = 1e-11  # of the terms that an entry is a difference of


def in_turn(covariance: Array, noise: Array, values: Array) -> tuple[Array, Array]:
    """The moments of each of a few signals of mean zero, given the noisy values before it.

    `values` has a row for each right-hand side, and NaN in the last row is missing.
    """
    from scipy.linalg import solve_triangular

    present = np.flatnonzero(~np.isnan(values[-1]))
    root = np.linalg.cholesky(covariance[np.ix_(present, present)] + np.diag(noise[present]))
    sides = np.hstack([covariance[present], values[:, present].T])
    solved = solve_triangular(root, sides, lower=True, check_finite=False)
    shares = solved[:, : len(noise)] * (present[:, None] < np.arange(len(noise)))
    return solved[:, len(noise) :].T @ shares, covariance.diagonal() - (shares**2).sum(axis=0)


class RecursiveRegression:
    """A linear mean whose coefficients are learnt point by point, by a square-root filter.

    A coefficient with a flat prior joins at the point that first sets it, and that point cannot be
    predicted. `columns` span the basis, and such a coefficient's is zero until then.
    """

    def __init__(self, basis: Array, prior_variances: Array, present: Any) -> None:
        flat = np.isinf(prior_variances)
        echelon, self._pivots, self._unknown = _echelon(basis[:, flat].T.copy(), present)
        self.columns = np.vstack([basis[:, ~flat].T, echelon])
        self._prior_root = np.diag(prior_variances[~flat] ** -0.5)

    def run(self, innovations: Array, variance: Array) -> tuple[Array, Array]:
        """What the coefficients add to each point's mean and variance.

        `innovations` are those of the columns and then of the values, under the process alone.
        """
        from scipy.linalg import solve_triangular

        count, active = len(variance), len(self._prior_root)
        mean, spread = np.zeros((2, count))
        upper, pivots = np.pad(self._prior_root, ((0, 0), (0, 1))), [*self._pivots, count]
        start = 0
        while start < count:
            if start == pivots[0]:
                upper, active = np.insert(upper, active, 0, axis=1), active + 1
                block = slice(start, pivots.pop(0) + 1)
            else:
                block = slice(start, min(start + _BLOCK, pivots[0]))
                loadings = innovations[:active, block]
                loadings = solve_triangular(upper[:, :-1], loadings, "T", check_finite=False)
                strong = (loadings**2).sum(axis=0) > _MOST_LEVERAGE * variance[block]
                if strong.any():
                    loadings = loadings[:, : max(strong.argmax(), 1)]
                    block = slice(start, start + loadings.shape[1])
                trend = upper[:, -1] @ loadings
                rest = innovations[-1:, block] - trend
                moved, spread[block] = in_turn(loadings.T @ loadings, variance[block], rest)
                mean[block] = trend + moved[0]
            rows = np.vstack([innovations[:active, block], innovations[-1, block]]).T
            rows = (rows / np.sqrt(variance[block, None]))[~np.isnan(rows[:, -1])]
            upper = np.asarray(np.linalg.qr(np.vstack([upper, rows]), mode="r"))[:active]
            start = block.stop
        mean[self._unknown], spread[self._unknown] = math.nan, math.inf
        return mean, spread


def _echelon(columns: Array, present: Any) -> tuple[Array, list[int], Any]:
    """Columns of the same span that start at distinct points, those points, and all that they miss.

    The last are the points, missing ones too, that no combination of earlier ones predicts.
    """
    sizes, unknown = np.abs(columns), np.zeros(len(present), bool)

    def start_of(index: int) -> int:
        columns[index, np.abs(columns[index]) <= _DEPENDENT * sizes[index]] = 0
        seen = (columns[index] != 0) & present
        return int(seen.argmax()) if seen.any() else len(present)

    starts = {index: start_of(index) for index in range(len(columns))}
    order, pivots = [], []
    while starts:
        first = min(starts, key=starts.__getitem__)
        pivot = starts.pop(first)
        unknown[: pivot + 1] |= columns[first, : pivot + 1] != 0
        if pivot == len(present):
            continue
        order.append(first)
        pivots.append(pivot)
        for other in [index for index, start in starts.items() if start == pivot]:
            ratio = columns[other, pivot] / columns[first, pivot]
            columns[other] -= ratio * columns[first]
            sizes[other] += np.abs(ratio * columns[first])
            starts[other] = start_of(other)
    return columns[order], pivots, unknown
