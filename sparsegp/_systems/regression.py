"""The coefficients of a linear mean, integrated out on any `System`."""

import numpy as np

from .._data.arrays import Array
from .._observe.design import Design
from ..errors import NumericalError
from .contract import Evaluation, System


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
        # An upper triangle leaves LU no rows to swap, so this is back substitution. A swap would
        # carry the rounding of a series in large units into one in small units.
        whiten = np.linalg.inv(root.T).T
        shift = whiten.T @ (whiten @ (solved @ remainder - prior @ design.rough))
        self.residual = remainder - shift @ design.columns
        self.coefficients = design.transform @ (design.rough + shift)
        self.spread = design.transform @ whiten.T
        self.directions = whiten @ design.columns  # (X spread)ᵀ
        self.solved_directions = whiten @ solved
        self.penalty = float(np.sum((design.prior_root @ (design.rough + shift)) ** 2))
        self.log_volume = design.log_volume - float(np.log(root.diagonal()).sum())

    def diagonal(self, alone: Array) -> Array:
        """Of K⁻¹ with the coefficients integrated out, from that of the system `alone`."""
        return alone - (self.solved_directions**2).sum(axis=0)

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
