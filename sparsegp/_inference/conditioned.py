"""A Gaussian process given its data, on one factor. It takes checked arrays, in any order."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations, ascending_order
from .._systems.contract import Smoother, Target, require_finite
from . import covariance
from .approximate.objective import objective_for
from .approximate.sites import ALONE, Approximation, cavities
from .mean import known_mean
from .objective import Objective
from .regression import Regression
from .sampling import draw_signal
from .series.system import Query, SeriesSystem
from .specification import Specification, noise_of, whitened_prior

Projection = Callable[[Smoother], tuple[Array, Array]]


class Conditioned:
    """All its values are transformed ones, if the model has a transform.

    With a likelihood, its data are the pseudo-observations of the `approximation`.

    A `basis` is that of a linear mean at the new times, or None to leave that mean out. A target
    with an exposure needs `averages`, unless the objective is `tabulated` anyway.
    """

    def __init__(
        self, model: Specification, observations: Observations, averages: bool = False
    ) -> None:
        self.model, self.observations = model, observations
        self.approximation: Approximation | None = None
        objective = objective_for(model, observations, "posterior", averages)
        if isinstance(objective, Objective):
            self._data, system, values = objective.data, objective.system(model), objective.centred
            self.regression = Regression(objective.design, system) if objective.design else None
        else:
            self.approximation = objective.approximate(model, False)
            surrogate = self.approximation.surrogate
            (values, _, errors), system = surrogate.sites, surrogate.system
            self._data = dataclasses.replace(objective.data, y=values, yerr=errors)
            self.regression, self._known = surrogate.regression, objective.known
        self._system = system
        self._residual = self.regression.residual if self.regression else values
        self._smooth, self.rounding_error = system.smoother(self._residual)
        self.route, self.tabulated = objective.route, objective.tabulated

    def moments(self, times: Array, target: Query, basis: Array | None) -> tuple[Array, Array]:
        """The mean and the variance, which rounding may have left below zero."""
        project = self._projection(times, target)
        mean, variance = project(self._smooth)
        if target.component is None and not target.derivative:
            mean += known_mean(self.model.mean, times, self._data.units.y, target.series)
        if self.regression:
            spread = self._spread(basis, project)
            mean += 0 if basis is None else basis @ self.regression.coefficients
            variance += np.einsum("pm,pm->m", spread, spread)
        require_finite(float(mean.sum()))
        return mean, variance

    def covariance(self, times: Array, target: Query, basis: Array | None) -> Array:
        if not len(times):
            return np.zeros((0, 0))
        if isinstance(self._system, SeriesSystem):
            matrix = self._system.covariance(times, target)
        else:
            matrix = self._covariance(times, Target(*target[:2]))
        if self.regression:
            spread = self._spread(basis, self._projection(times, target))
            matrix += spread.T @ spread
        require_finite(float(matrix.sum()))
        return matrix

    def _covariance(self, times: Array, target: Target) -> Array:
        model, data = self.model, self._data
        distinct, place = np.unique(times, return_inverse=True)
        if self.route.structured and covariance.can_cut(model.prior, data):
            record = Observations(data.t, self._residual, data.yerr)
            matrix = covariance.by_pieces(model.prior, record, distinct, target, model.thread_count)
        else:
            prior = whitened_prior(model)
            matrix = covariance.by_columns(prior, self._system, data.t, distinct, target)
        return matrix if np.array_equal(distinct, times) else matrix[np.ix_(place, place)]

    def draws(
        self, times: Array, target: Query, basis: Array | None, size: int, rng: np.random.Generator
    ) -> Array:
        """Each is the posterior mean plus the error made in predicting one draw from the prior."""
        data, count, prior = self._data, len(self._residual), whitened_prior(self.model)
        parts = {block.component for block in prior.space.blocks}
        wanted = parts if target.component is None else {target.component}
        if isinstance(self._system, SeriesSystem):
            signal, wanted = self._system.draws(times, target, size, rng), parts
        else:
            signal = draw_signal(prior, np.concatenate([data.t, times]), size, rng, wanted)
        noise = noise_of(self.model, data.series) + (0 if data.yerr is None else data.yerr**2)
        simulated = signal[:, :count] + np.sqrt(noise) * rng.standard_normal((size, count))
        if wanted != parts:
            simulated += draw_signal(prior, data.t, size, rng, parts - wanted)
        project = self._projection(times, target)

        def predicted(rows: Array) -> Array:
            means = [project(self._system.smoother(np.ascontiguousarray(y))[0])[0] for y in rows]
            return np.reshape(means, (len(rows), len(times)))

        # Prediction is linear in the values, so many draws of a short series share its weights.
        guesses = simulated @ predicted(np.eye(count)) if size > count else predicted(simulated)
        draws = self.moments(times, target, basis)[0] + signal[:, count:] - guesses
        if self.regression:
            spread = self._spread(basis, project)
            draws += rng.standard_normal((size, len(spread))) @ spread
        return draws

    def leave_one_out(self) -> tuple[Array, Array]:
        """Of the points that are not missing, in order of time, with their offsets.

        With Gaussian noise these are the moments of y, and with a likelihood those of f.
        """
        solution, diagonal = self._system.solve_with_diagonal(self._residual)
        if self.regression:
            alone = diagonal
            diagonal = alone - (self.regression.solved_directions**2).sum(axis=0)
            # A point that alone sets a coefficient with a flat prior cannot be told from the rest.
            diagonal[diagonal < ALONE * alone] = math.nan
        if found := self.approximation:
            mean, variance = cavities(
                found.surrogate.sites, found.signal._replace(diagonal=diagonal)
            )
            mean, variance = mean + self._known, np.maximum(variance, 0)
        else:
            mean, variance = self._data.y - solution / diagonal, 1 / diagonal
        return mean, np.where(np.isnan(diagonal), math.inf, variance)

    @functools.cached_property
    def _direction_smoothers(self) -> list[Smoother]:
        assert self.regression
        return [self._system.smoother(direction)[0] for direction in self.regression.directions]

    def _spread(self, basis: Array | None, project: Projection) -> Array:
        """How the prediction moves with each unit of the linear mean's uncertainty."""
        assert self.regression
        absorbed = np.array([project(smooth)[0] for smooth in self._direction_smoothers])
        return -absorbed if basis is None else (basis @ self.regression.spread).T - absorbed

    def _projection(self, times: Array, target: Query) -> Projection:
        """A function from a smoother to its mean and variance at `times`, in their own order."""
        order = slice(None) if self.tabulated else ascending_order(times)
        ascending = times if isinstance(order, slice) else times[order]
        wanted: Any = target if self.tabulated else Target(*target[:2])

        def project(smooth: Smoother) -> tuple[Array, Array]:
            mean, variance = smooth(ascending, wanted)
            if not isinstance(order, slice):
                mean[order], variance[order] = mean.copy(), variance.copy()
            return mean, variance

        return project
