"""The coefficients of a linear mean, integrated out on any `System`."""

import functools

import numpy as np

from .._data.arrays import Array
from .._observe.design import Design
from ..errors import NumericalError
from .contract import Evaluation, System
from .sides import sides_of


class Coefficients:
    """Their Gaussian posterior: `coefficients` + `spread` ξ, with ξ standard normal.

    `gram` is ZᵀK⁻¹Z, where Z is the design's columns and then the values that remain.

    Attributes:
        mix: Z · mix is each unit of ξ's effect on the mean, and then the residual.
        penalty: The prior's share of the data fit.
        log_volume: What integrating them out adds to log p, beside half the penalty.
    """

    def __init__(self, design: Design, gram: Array) -> None:
        prior = design.prior_root.T @ design.prior_root
        try:
            root = np.linalg.cholesky(gram[:-1, :-1] + prior)
        except np.linalg.LinAlgError:
            raise NumericalError(
                "the kernel can imitate the linear mean to within rounding; give the mean a "
                "prior_variance, or lower the kernel's variance"
            ) from None
        # An upper triangle leaves LU no rows to swap, so this is back substitution. A swap would
        # carry the rounding of a series in large units into one in small units.
        colour = np.linalg.inv(root.T)
        shift = colour @ (colour.T @ (gram[:-1, -1] - prior @ design.rough))
        self.mix = np.eye(len(gram))
        self.mix[:-1, :-1], self.mix[:-1, -1] = colour, -shift
        self.coefficients = design.transform @ (design.rough + shift)
        self.spread = design.transform @ colour
        self.penalty = float(np.sum((design.prior_root @ (design.rough + shift)) ** 2))
        self.log_volume = design.log_volume - float(np.log(root.diagonal()).sum())

    def integrated(self, found: Evaluation) -> Evaluation:
        """From that of the residual."""
        value = found.log_likelihood + (self.log_volume - self.penalty / 2)
        return found._replace(log_likelihood=value)


class Regression(Coefficients):
    """`remainder` stands in for the design's."""

    def __init__(self, design: Design, system: System, remainder: Array | None = None) -> None:
        self._columns = design.columns
        self._remainder = design.remainder if remainder is None else remainder
        self.sides = sides_of(system, self._columns, self._remainder)
        super().__init__(design, self.sides.gram)

    @functools.cached_property
    def trend(self) -> Array:
        """What the coefficients take out of the remainder."""
        return -self.mix[:-1, -1] @ self._columns

    @functools.cached_property
    def residual(self) -> Array:
        return self._remainder - self.trend

    @functools.cached_property
    def directions(self) -> Array:
        """(X spread)ᵀ."""
        return self.mix[:-1, :-1].T @ self._columns

    @functools.cached_property
    def solved_directions(self) -> Array:
        return self.mix[:-1, :-1].T @ self.sides.solve()[:-1]

    def diagonal(self, alone: Array) -> Array:
        """Of K⁻¹ with the coefficients integrated out, from that of the system `alone`."""
        return alone - (self.solved_directions**2).sum(axis=0)

    def evaluate(self, gradient: bool) -> Evaluation:
        return self.integrated(self.sides.evaluate(self.mix, gradient))

    def differentiate(self) -> tuple[Evaluation, Array, Array]:
        found, by_value, by_variance = self.sides.differentiate(self.mix)
        return self.integrated(found), by_value, by_variance
