"""The distribution of y at some points, where the latent value is normal at each."""

import math
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from ..errors import ApproximationWarning, NumericalError
from ..likelihoods import Likelihood
from ..likelihoods._gaussian import Gaussian
from .approximate import predictive
from .approximate.responses import Responses
from .approximate.tilted import log_predictive

_TAIL, _Z = 0.025, 1.959963984540054  # beyond each end of a 95% interval
# Counts whose mean lies beyond that end have a variance of over 39 times its square.
_WIDE = 30.0


def outcome(
    likelihood: Gaussian | Likelihood, mean: Array, variance: Array, noise: Any = 0.0
) -> "Normal | Compound":
    """`likelihood` has been `given` the points' columns. `noise` is that of a Gaussian one."""
    if isinstance(likelihood, Gaussian):
        return Normal(mean, variance, noise, likelihood)
    return Compound(mean, variance, likelihood)


class Normal:
    """On the latent scale of the `likelihood`, y is the latent value plus noise."""

    def __init__(self, mean: Array, variance: Array, noise: Any, likelihood: Gaussian) -> None:
        self._mean, self._variance, self._noise = mean, variance, noise
        noisy = isinstance(noise, np.ndarray) or noise
        self._likelihood, self._whole = likelihood, variance + noise if noisy else variance

    def expected(self) -> tuple[Array, Array]:
        """The mean and the variance of E[y | f]."""
        return self._likelihood.expected(self._mean, self._variance, self._noise)

    def moments(self) -> tuple[Array, Array]:
        return self._likelihood.moments(self._mean, self._whole)

    def quantile(self, z: float) -> Array:
        """At the probability Φ(z)."""
        return self._likelihood.observed(self._mean + z * np.sqrt(self._whole))

    def scores(self, y: Array) -> Array:
        """Standard normal, if y has this distribution."""
        return (self._likelihood.latent(y) - self._mean) / np.sqrt(self._whole)

    def log_density(self, y: Array) -> Array:
        if ((self._whole == 0) & ~np.isnan(y)).any():
            raise NumericalError(
                "with no noise, y is known exactly at the data's times, and has no density; "
                "give a positive noise_variance or yerr"
            )
        density = -0.5 * (self.scores(y) ** 2 + np.log(math.tau * self._whole))
        return density + self._likelihood.log_jacobian(self._likelihood.latent(y))

    def warn_of_runaway(self, moments: tuple[Array, Array] | None = None) -> None:
        """Where the mean lies outside its own 95% interval, as exp(variance / 2) can put it."""
        if self._likelihood.transform:
            _warn_of_runaway((self._whole > (2 * _Z) ** 2) & np.isfinite(self._whole))


class Compound:
    """y follows a likelihood, with the methods of `Normal`. An unknown latent value gives NaN."""

    def __init__(self, mean: Array, variance: Array, likelihood: Likelihood) -> None:
        self._mean, self._variance, self._likelihood = mean, variance, likelihood
        self._known = np.isfinite(mean)

    def expected(self) -> tuple[Array, Array]:
        mean, variance, _ = self._averaged()
        return mean, variance

    def moments(self) -> tuple[Array, Array]:
        mean, variance, noise = self._averaged()
        return mean, variance + noise

    def quantile(self, z: float) -> Array:
        self._averaged()  # which refuses what would overflow
        with np.errstate(all="ignore"):
            return predictive.quantile(self._likelihood, self._mean, self._variance, z)

    def scores(self, y: Array) -> Array:
        return self._of_values(predictive.normal_scores, y)

    def log_density(self, y: Array) -> Array:
        return self._of_values(log_predictive, y)

    def warn_of_runaway(self, moments: tuple[Array, Array] | None = None) -> None:
        """A rare event's mean lies between two whole numbers, so its rate's interval decides."""
        (mean, variance), likelihood = moments or self.moments(), self._likelihood
        with np.errstate(all="ignore"):
            reach = _Z * np.sqrt(self._variance)
            ends = [likelihood.moments(self._mean + step)[0] for step in (-reach, reach)]
            slack = 1e-6 * np.abs(mean)  # for the quadrature
            outside = (mean > np.maximum(*ends) + slack) | (mean < np.minimum(*ends) - slack)
            wide = ~outside & (mean > 1) & (variance > _WIDE * mean**2)
            if likelihood.discrete and likelihood._defines("cdf") and wide.any():
                below = Responses(likelihood, np.ceil(mean) - 1)[wide]
                above = predictive.tail(below, self._mean[wide], self._variance[wide], True)
                outside[wide] = above < _TAIL
        _warn_of_runaway(outside)

    def _averaged(self) -> Array:
        rows = self._known
        found = np.array([self._mean, self._variance, self._variance])
        with np.errstate(all="ignore"):
            found[:, rows] = predictive.averaged(self._likelihood._at(rows), *found[:2, rows])
        if not np.isfinite(found[:2, rows]).all():
            raise NumericalError(
                "on the scale of y the answer overflows, as f is too large or too uncertain there; "
                "stay nearer the data, or ask predict for f itself"
            )
        return found

    def _of_values(self, function: Any, y: Array) -> Array:
        found, rows = np.full(len(y), math.nan), self._known & ~np.isnan(y)
        if rows.any():
            responses = Responses(self._likelihood, y)[rows]
            with np.errstate(all="ignore"):
                found[rows] = function(responses, self._mean[rows], self._variance[rows])
        return found


def _warn_of_runaway(outside: Any) -> None:
    if outside.any():
        warn_at_caller(
            f"at {np.count_nonzero(outside)} of {outside.size} times the predicted mean lies "
            "outside its own 95% interval: f is so uncertain there that a far tail sets the mean. "
            "Use the median, from quantiles or --quantiles 0.5, or a kernel with less variance",
            ApproximationWarning,
        )
