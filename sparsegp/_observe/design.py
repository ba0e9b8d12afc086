"""The columns of a linear mean at the data."""

import math

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.scalars import quoted
from ..errors import InputError
from .mean import MarginalizedMean, basis_of, prior_variances_of

# Of the scaled Gram matrix. Its Cholesky factor then gives columns orthonormal to about 1e-10.
_LEAST_EIGENVALUE = 1e-6
_FEW_COLUMNS = 6  # BLAS's product of matrices is several times slower on so few
_POINTS_AT_ONCE = 4096  # in place, since fresh memory costs more than the product


class Design:
    """The basis X at the data, as nearly orthonormal columns X T: any T gives the same model."""

    def __init__(
        self, mean: MarginalizedMean, data: Observations, values: Array, basis: Array | None = None
    ) -> None:
        """Any `basis` and `values` that have the data's inner products may stand in for theirs."""
        basis = basis_of(mean, data) if basis is None else basis
        variances = prior_variances_of(mean, data, basis.shape[1])
        labels = data.series.present if data.series else ("",)
        # A covariate that only other series have gets no coefficient, unless a prior gives it one.
        with np.errstate(over="ignore", invalid="ignore"):
            gram = _gram(basis.T)
        used = (gram.diagonal() > 0 if gram.diagonal().all() else basis.any(axis=0)).reshape(
            len(labels), -1
        )
        kept = np.flatnonzero(used | ~used.any(axis=0) | np.isfinite(variances).reshape(used.shape))
        if len(kept) < used.size:
            basis, variances, gram = basis[:, kept], variances[kept], gram[np.ix_(kept, kept)]
        self.count = len(kept)
        flat = np.isinf(variances)
        self.flat = int(flat.sum())  # the coefficients that the data alone must set
        prior_root = np.diag(variances**-0.5)
        upper = _triangular_factor(basis, prior_root, gram)
        owners = kept // used.shape[1]
        upper *= owners[:, None] == owners  # or rounding would carry a large unit into a small one
        lengths, independent = np.linalg.norm(upper, axis=0), np.abs(upper.diagonal())
        if not (independent > 1e-9 * lengths).all():
            own, column = divmod(kept[np.argmin(independent > 1e-9 * lengths)], used.shape[1])
            whose = f" of the series {quoted(labels[own])}" if data.series else ""
            raise InputError(
                f"column {column} of the mean{whose} (the powers of time "
                "come first, then the covariates) is a combination of those before it; drop it, "
                "give a prior_variance, or use degree=None if the covariates hold an intercept"
            )
        self.transform = np.zeros((used.size, self.count))
        self.transform[kept] = transform = np.linalg.inv(upper)
        self.columns = np.ascontiguousarray(basis.T)
        for first in range(0, len(basis), _POINTS_AT_ONCE):
            part = self.columns[:, first : first + _POINTS_AT_ONCE]
            part[:] = transform.T @ part
        self.prior_root = prior_root @ transform
        prior_width = float(np.log(np.where(flat, 1 / math.tau, variances)).sum())
        self.log_volume = -float(np.log(independent).sum()) - prior_width / 2
        # Taking out the least-squares fit first spares later sums a large offset.
        self.rough = self.columns @ values
        fitted = self.rough @ self.columns
        self.remainder = np.subtract(values, fitted, out=fitted)


def _gram(columns: Array) -> Array:
    """The inner products of `columns`, which has a row for each."""
    if len(columns) > _FEW_COLUMNS or not columns.flags.c_contiguous:
        return columns @ columns.T
    gram = np.empty((len(columns), len(columns)))
    for end, column in enumerate(columns, 1):
        gram[end - 1, :end] = gram[:end, end - 1] = columns[:end] @ column
    return gram


def _triangular_factor(basis: Array, prior_root: Array, gram: Array) -> Array:
    """R of the two stacked. Householder's QR takes as long as a gradient, so it is the fallback."""
    gram = gram + prior_root**2
    lengths = np.sqrt(gram.diagonal())
    if lengths.min() > 1e-100 and lengths.max() < 1e100:
        scaled = gram / np.outer(lengths, lengths)
        if np.linalg.eigvalsh(scaled)[0] > _LEAST_EIGENVALUE:
            return np.asarray(np.linalg.cholesky(scaled).T * lengths)
    return np.asarray(np.linalg.qr(np.vstack([basis, prior_root]), mode="r"))
