"""A Gaussian process given its data, on one factor. It takes checked queries."""

import functools
import math

import numpy as np

from .._data.arrays import Array
from .._observe.mean import MarginalizedMean, basis_of, known_mean
from .._observe.operator import Events
from .._observe.query import Query
from .._systems.contract import Smoother, require_finite
from .._systems.kalman.contexts import mixed
from .._systems.kalman.sides import SweptSides
from .._systems.kalman.system import KalmanSystem
from .._systems.sides import posterior_draws
from .approximate.sites import ALONE
from .prepared import Inference, Prepared
from .specification import Specification


class Conditioned:
    """All its values are on the latent scale. A linear mean counts as a part of the process."""

    def __init__(self, model: Specification, prepared: Prepared, inference: Inference) -> None:
        self.model, self.prepared, self._inference = model, prepared, inference
        self._system, self._values, self.regression, self.iterations = inference.solve(
            prepared, model
        )
        # The sweep of a system's own values lasts, for `end_states`.
        others = self._values if self.regression or model.inference else None
        self._smooth, self.rounding_error = self._system.smoother(others)

    def moments(self, query: Query) -> tuple[Array, Array]:
        """The mean and the variance, which rounding may have left below zero."""
        mean, variance = self._smooth(query)
        mean += self._known_mean(query)
        if self.regression:
            trend, spread = query.prepared(self, self._linear_mean)
            mean += trend
            variance += np.einsum("pm,pm->m", spread, spread)
        require_finite(float(mean.sum()))
        return mean, variance

    def covariance(self, query: Query) -> Array:
        if not len(query.t):
            return np.zeros((0, 0))
        matrix = self._system.covariance(query)
        if self.regression:
            spread = query.prepared(self, self._linear_mean)[1]
            matrix += spread.T @ spread
        require_finite(float(matrix.sum()))
        return matrix

    def draws(self, query: Query, size: int, rng: np.random.Generator) -> Array:
        draws = posterior_draws(self._system, self._values, query, size, rng)
        draws += self._known_mean(query)
        if self.regression:
            trend, spread = query.prepared(self, self._linear_mean)
            draws += trend + rng.standard_normal((size, len(spread))) @ spread
        require_finite(float(draws.sum()))
        return draws

    def leave_one_out(self) -> tuple[Array, Array]:
        """Of the points that are not missing, in order of time, with their offsets.

        With Gaussian noise these are the moments of y, and with a likelihood those of f.
        """
        solution, diagonal = self._system.solve_with_diagonal(self._values)
        if self.regression:
            diagonal, alone = self.regression.diagonal(diagonal), diagonal
            # A point that alone sets a coefficient with a flat prior cannot be told from the rest.
            diagonal[diagonal < ALONE * alone] = math.nan
        mean, variance = self._inference.leave_one_out(self.prepared, solution, diagonal)
        return mean, np.where(np.isnan(diagonal), math.inf, variance)

    def end_states(self) -> tuple[Events, list[list[float]]] | None:
        """A Kalman filter's events, and its last state for each direction and for the residual."""
        system, regression = self._system, self.regression
        if not isinstance(system, KalmanSystem):
            return None
        if not regression:
            return system.events, [system.native().end_state()]
        assert isinstance(regression.sides, SweptSides)
        state = regression.sides.end_state()
        return system.events, [mixed(state, weights) for weights in regression.mix.T]

    @functools.cached_property
    def _direction_smoothers(self) -> list[Smoother]:
        assert self.regression
        return [self._system.smoother(direction)[0] for direction in self.regression.directions]

    def _known_mean(self, query: Query) -> Array | float:
        if not query.has_mean or query.derivative:
            return 0.0
        return known_mean(self.model.mean, query.t, self.prepared.data.units.y, query.series)

    def _linear_mean(self, query: Query) -> tuple[Array | float, Array]:
        """Its value, and how the prediction moves with each unit of its uncertainty."""
        regression, mean = self.regression, self.model.mean
        assert regression and isinstance(mean, MarginalizedMean)
        basis = basis_of(mean, self.prepared.data, query) if query.has_mean else None
        absorbed = np.array([smooth(query)[0] for smooth in self._direction_smoothers])
        if basis is None:
            return 0.0, -absorbed
        return basis @ regression.coefficients, (basis @ regression.spread).T - absorbed
