"""Gaussian pseudo-observations, which stand in for the likelihood, and the model given them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._observe.design import Design
from ..._systems.contract import Signal, System, log_density
from ..._systems.regression import Regression
from ..._systems.sides import sides_of

# Of a point's precision given the others. Below it, that point alone sets a flat coefficient.
ALONE = 1e-10
_NEGLIGIBLE_ERROR = 1e-12


class Sites(NamedTuple):
    """Each point's pseudo-value of f, its precision, and its standard deviation."""

    value: Array
    weight: Array
    error: Array

    @classmethod
    def of(cls, value: Array, weight: Array) -> "Sites":
        return cls(value, weight, 1 / np.sqrt(weight))

    @classmethod
    def blank(cls, count: int) -> "Sites":
        return cls(np.empty(count), np.empty(count), np.empty(count))


class Surrogate:
    """The model given sites, with any linear mean integrated out and counted as part of f.

    `design` is of values that are all zero. Other `values` stand in for the sites' own.
    """

    def __init__(self, sites: Sites, system: System, design: Design | None) -> None:
        self.sites, self.system = sites, system
        self.regression = Regression(design, system, sites.value) if design else None

    def mean(self, values: Array | None = None) -> Array:
        """Of f at each point."""
        if not self.regression:
            return self.system.signal_mean(values)
        trend, residual = self._split(values)
        return self.system.signal_mean(residual) + trend

    def solve(self, values: Array) -> Array:
        """α, for other values."""
        return self.system.solve(self._split(values)[1] if self.regression else values)

    def signal(self) -> Signal:
        found = self._signal()
        if found.rounding_error < _NEGLIGIBLE_ERROR:
            return found
        # Under strong sites α is large and errs in proportion, and so does αᵀ mean. The data fit is
        # a sum of squares, and gives the same unless weak sites make it huge.
        value, weight, _ = self.sites
        misfit = float(np.sum(weight * (value - found.mean) ** 2))
        if not misfit < np.abs(found.solution * found.mean).sum():
            return found
        whole = self.regression.evaluate(False) if self.regression else self.system.evaluate()
        data_fit = 2 * (log_density(found.log_determinant, 0, len(value)) - whole.log_likelihood)
        return found._replace(roughness=data_fit - misfit)

    def derivatives(self, terms: Sequence[tuple[float, Array | None]]) -> Array:
        """A weighted sum of the Gaussian gradients of some values. The weights add up to 1.

        The first is positive.
        """
        total = np.zeros(())
        for place, (factor, values) in enumerate(terms):
            values = self._split(values)[1] if self.regression else values
            if self.regression and not place:  # the coefficients' uncertainty counts once
                assert values is not None
                mix = np.diag([factor**-0.5] * len(self.regression.directions) + [1.0])
                found = sides_of(self.system, self.regression.directions, values).evaluate(
                    mix, True
                )
            else:
                found = self.system.evaluate(True, values)
            total = total + factor * np.array(found.derivatives)
        return total

    def _signal(self) -> Signal:
        if not (regression := self.regression):
            return self.system.signal()
        trend, residual = self._split(None)
        found, solved = self.system.signal(residual), regression.solved_directions
        unsettled = solved / self.sites.weight
        return found._replace(
            mean=found.mean + trend,
            variance=found.variance + (unsettled**2).sum(axis=0),
            diagonal=np.maximum(regression.diagonal(found.diagonal), ALONE * found.diagonal),
            roughness=found.roughness + regression.penalty,
            log_determinant=found.log_determinant - 2 * regression.log_volume,
        )

    def _split(self, values: Array | None) -> tuple[Array, Array]:
        """The linear mean that fits the values, and the rest."""
        assert self.regression
        if values is None:
            return self.regression.trend, self.regression.residual
        scores = self.regression.solved_directions @ values
        trend = scores @ self.regression.directions
        return trend, values - trend


# A surrogate lasts until the next one is made, which may take over its analysis.
Condition = Callable[[Sites], Surrogate]


class Adjoint(NamedTuple):
    """How Laplace's determinant follows the mode; laplace.py defines u and b."""

    shift: Array  # u, where that is needed
    values: Array  # the pseudo-values whose α is b


class Approximation(NamedTuple):
    """`derivatives` are the surrogate's, and `by_likelihood` are by its free log parameters."""

    surrogate: Surrogate
    signal: Signal
    log_evidence: float
    iterations: int
    failure: str  # empty if it converged
    derivatives: Sequence[float] = ()
    by_likelihood: Mapping[str, float] = {}
    adjoint: Adjoint | None = None


def cavities(sites: Sites, signal: Signal) -> tuple[Array, Array]:
    """The mean and variance of f at each point, given all the other sites.

    The usual forms are differences, which cancel for a weak site or for a strong one.
    """
    variance = signal.variance * (sites.weight / signal.diagonal)
    return signal.mean - variance * signal.solution, variance
