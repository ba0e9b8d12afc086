"""The distribution of y at some points, where the latent value is normal at each."""

import math
from typing import Any

import numpy as np

from .._data.arrays import Array
from ..errors import NumericalError
from ..likelihoods import Likelihood
from .approximate import predictive
from .approximate.responses import Responses
from .approximate.tilted import log_predictive
from .transform import exponential, lognormal_moments


class Normal:
    """y, or with `log` its logarithm, is the latent value plus noise of that variance."""

    def __init__(self, mean: Array, variance: Array, noise: Any, log: bool) -> None:
        self._mean, self._variance, self._noise, self._log = mean, variance, noise, log

    def expected(self) -> tuple[Array, Array]:
        """The mean and the variance of E[y | f]."""
        if not self._log:
            return self._mean, self._variance
        return lognormal_moments(self._mean + self._noise / 2, self._variance)

    def moments(self) -> tuple[Array, Array]:
        moments = self._mean, self._variance + self._noise
        return lognormal_moments(*moments) if self._log else moments

    def quantile(self, z: float) -> Array:
        """At the probability Φ(z)."""
        value = self._mean + z * np.sqrt(self._variance + self._noise)
        return exponential(value) if self._log else value

    def scores(self, y: Array) -> Array:
        """Standard normal, if y has this distribution."""
        return ((np.log(y) if self._log else y) - self._mean) / np.sqrt(
            self._variance + self._noise
        )

    def log_density(self, y: Array) -> Array:
        variance = self._variance + self._noise
        if ((variance == 0) & ~np.isnan(y)).any():
            raise NumericalError(
                "with no noise, y is known exactly at the data's times, and has no density; "
                "give a positive noise_variance or yerr"
            )
        density = -0.5 * (self.scores(y) ** 2 + np.log(math.tau * variance))
        return density - np.log(y) if self._log else density


class Compound:
    """y follows a likelihood, with the methods of `Normal`. An unknown latent value gives NaN."""

    def __init__(
        self, mean: Array, variance: Array, likelihood: Likelihood, trials: Array | None
    ) -> None:
        self._mean, self._variance, self._likelihood = mean, variance, likelihood
        self._trials, self._known = trials, np.isfinite(mean)

    def expected(self) -> tuple[Array, Array]:
        mean, variance, _ = self._averaged()
        return mean, variance

    def moments(self) -> tuple[Array, Array]:
        mean, variance, noise = self._averaged()
        return mean, variance + noise

    def quantile(self, z: float) -> Array:
        self._averaged()  # which refuses what would overflow
        with np.errstate(all="ignore"):
            return predictive.quantile(
                self._likelihood, self._trials, self._mean, self._variance, z
            )

    def scores(self, y: Array) -> Array:
        return self._of_values(predictive.normal_scores, y)

    def log_density(self, y: Array) -> Array:
        return self._of_values(log_predictive, y)

    def _averaged(self) -> Array:
        rows = self._known
        found = np.array([self._mean, self._variance, self._variance])
        trials = None if self._trials is None else self._trials[rows]
        with np.errstate(all="ignore"):
            found[:, rows] = predictive.averaged(self._likelihood, trials, *found[:2, rows])
        if not np.isfinite(found[:2, rows]).all():
            raise NumericalError(
                "on the scale of y the answer overflows, as f is too large or too uncertain there; "
                "stay nearer the data, or ask predict for f itself"
            )
        return found

    def _of_values(self, function: Any, y: Array) -> Array:
        found, rows = np.full(len(y), math.nan), self._known & ~np.isnan(y)
        if rows.any():
            responses = Responses(self._likelihood, y, self._trials)[rows]
            with np.errstate(all="ignore"):
                found[rows] = function(responses, self._mean[rows], self._variance[rows])
        return found
