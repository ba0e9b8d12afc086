"""The coefficients of a linear mean, integrated out on any `System`."""

import math

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.scalars import quoted
from .._systems.contract import Evaluation, System
from ..errors import InputError, NumericalError
from .mean import MarginalizedMean, basis_of


class Design:
    """The basis X at the data, as orthonormal columns X T: any T gives the same model."""

    def __init__(self, mean: MarginalizedMean, data: Observations, values: Array) -> None:
        basis = basis_of(mean, data, data.t, data.covariates, data.series, data.exposure)
        labels = data.series.present if data.series else ("",)
        # A covariate that only other series have gets no coefficient, unless a prior gives it one.
        used = basis.any(axis=0).reshape(len(labels), -1)
        kept = np.flatnonzero(used | ~used.any(axis=0) | (mean.prior_variance is not None))
        basis, self.count = basis[:, kept], len(kept)
        self.flat = mean.prior_variance is None
        prior_root = np.eye(self.count) / math.sqrt(mean.prior_variance or math.inf)
        stacked = np.vstack([basis, prior_root])
        upper = np.asarray(np.linalg.qr(stacked, mode="r"))
        owners = kept // used.shape[1]
        upper *= owners[:, None] == owners  # or rounding would carry a large unit into a small one
        lengths, independent = np.linalg.norm(stacked, axis=0), np.abs(upper.diagonal())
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
        self.columns = np.ascontiguousarray((basis @ transform).T)
        self.prior_root = prior_root @ transform
        prior_width = self.count * math.log(mean.prior_variance or 1 / math.tau)
        self.log_volume = -float(np.log(independent).sum()) - prior_width / 2
        # Taking out the least-squares fit first spares later sums a large offset.
        self.rough = self.columns @ values
        self.remainder = values - self.rough @ self.columns


class Regression:
    """The coefficients' Gaussian posterior: `coefficients` + `spread` ξ, with ξ standard normal.

    `remainder` stands in for the design's.
    """

    def __init__(self, design: Design, system: System, remainder: Array | None = None) -> None:
        self._system = system
        remainder = design.remainder if remainder is None else remainder
        solved = np.array([system.solve(column) for column in design.columns])
        prior = design.prior_root.T @ design.prior_root
        try:
            root = np.linalg.cholesky(solved @ design.columns.T + prior)
        except np.linalg.LinAlgError:
            raise NumericalError(
                "the kernel can imitate the linear mean to within rounding; give the mean a "
                "prior_variance, or lower the kernel's variance"
            ) from None
        whiten = np.linalg.inv(root)
        shift = whiten.T @ (whiten @ (solved @ remainder - prior @ design.rough))
        self.residual = remainder - shift @ design.columns
        self.coefficients = design.transform @ (design.rough + shift)
        self.spread = design.transform @ whiten.T
        self.directions = whiten @ design.columns  # (X spread)ᵀ
        self.solved_directions = whiten @ solved
        self.penalty = float(np.sum((design.prior_root @ (design.rough + shift)) ** 2))
        self.log_volume = design.log_volume - float(np.log(root.diagonal()).sum())

    def evaluate(self, gradient: bool) -> Evaluation:
        value, loss, derivatives = self._system.evaluate(gradient, self.residual)
        if gradient:
            # The coefficients' own uncertainty adds each direction's data-fit term, with no trace.
            def of(y: Array) -> Array:
                return np.array(self._system.evaluate(True, y).derivatives)

            trace = of(np.zeros_like(self.residual))
            derivatives = (
                sum(of(direction) - trace for direction in self.directions) + np.array(derivatives)
            ).tolist()
        return Evaluation(value + (self.log_volume - self.penalty / 2), loss, derivatives)
