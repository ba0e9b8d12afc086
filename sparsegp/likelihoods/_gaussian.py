"""The likelihoods whose Gaussian sites are exact in one step: normal noise, on y or on log y.

Their noise variance is not a parameter of theirs, since the solvers add it to each point.
"""

import dataclasses
from typing import Any, Self

import numpy as np

from .._data.arrays import Array, require_all
from .._data.observations import Observations
from ..errors import InputError, NumericalError


class Gaussian:
    """y = f + normal noise. A subclass has y on another scale than f, the latent one."""

    transform: str | None = None

    def given(self, trials: Any = None, yerr: Any = None) -> Self:
        """As `Likelihood.given`. Errors enter through the sites."""
        refuse_trials(trials)
        return self

    def allows(self, y: Array) -> Any:
        return np.ones(np.shape(y), bool)

    def _require(self, y: Array, name: str) -> None:
        """Names the first value that is ruled out."""

    def sites(self, data: Observations) -> Observations:
        """The values and their errors on the latent scale."""
        return data

    def latent(self, y: Array) -> Array:
        return y

    def latent_errors(self, y: Array, yerr: Array) -> Array:
        return yerr

    def log_jacobian(self, latent: Array) -> Any:
        """What each value adds to its log density on the latent scale."""
        return 0.0

    def pull_back(
        self, y: Array, yerr: Array | None, by_latent: Array, by_variance: Array
    ) -> tuple[Array, Array]:
        """The derivatives by y and yerr, from those by the sites' values and variances."""
        if yerr is None:
            return by_latent, np.zeros(len(y))
        by_yerr = yerr * by_variance
        by_yerr *= 2
        # A missing value may have any error.
        return by_latent, by_yerr if np.isfinite(by_yerr.sum()) else _or_zero(y, by_yerr)

    def observed(self, latent: Array) -> Array:
        """The reverse of `latent`."""
        return latent

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """On the scale of y, from those of a normal latent value."""
        return mean, variance

    def covariance(self, mean: Array, covariance: Array) -> Array:
        """Likewise."""
        return covariance

    def expected(self, mean: Array, variance: Array, noise: Any) -> tuple[Array, Array]:
        """The mean and the variance of E[y | f]."""
        return mean, variance


class LogNormal(Gaussian):
    """log y = f + normal noise. The error of log y is yerr / y, to first order."""

    transform = "log"

    def allows(self, y: Array) -> Any:
        return y > 0

    def _require(self, y: Array, name: str) -> None:
        rule = 'transform="log" needs positive values; make it NaN to skip it, or use no transform'
        require_all(~(y <= 0), name, y, rule)

    def sites(self, data: Observations) -> Observations:
        self._require(data.y, "y")
        errors = None if data.yerr is None else self.latent_errors(data.y, data.yerr)
        units = dataclasses.replace(data.units, y=None)
        return dataclasses.replace(data, y=np.log(data.y), yerr=errors, units=units)

    def latent(self, y: Array) -> Array:
        return np.log(y)

    def latent_errors(self, y: Array, yerr: Array) -> Array:
        with np.errstate(over="ignore"):
            errors = yerr / y
        require_all(~(errors >= 1e150), "y", y, "beside its yerr it is too small for a log")
        return errors

    def log_jacobian(self, latent: Array) -> Any:
        return -latent

    def pull_back(
        self, y: Array, yerr: Array | None, by_latent: Array, by_variance: Array
    ) -> tuple[Array, Array]:
        errors = 0.0 if yerr is None else yerr / y
        by_errors = 2 * errors * by_variance
        return _or_zero(y, (by_latent - 1 - by_errors * errors) / y), _or_zero(y, by_errors / y)

    def observed(self, latent: Array) -> Array:
        return exponential(latent)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        share = -np.expm1(-variance)  # of the second moment
        with np.errstate(divide="ignore"):
            spread = exponential(2 * (mean + variance) + np.log(share))
        return exponential(mean + variance / 2), np.where(np.isinf(variance), variance, spread)

    def covariance(self, mean: Array, covariance: Array) -> Array:
        centre = mean + covariance.diagonal() / 2
        share = np.sign(covariance) * -np.expm1(-np.abs(covariance))
        return exponential(centre[:, None] + centre + np.maximum(covariance, 0)) * share

    def expected(self, mean: Array, variance: Array, noise: Any) -> tuple[Array, Array]:
        return self.moments(mean + noise / 2, variance)


GAUSSIAN, LOG_NORMAL = Gaussian(), LogNormal()
logarithm_of = LOG_NORMAL.sites


def read_transform(transform: Any) -> Gaussian:
    if not (transform is None or (isinstance(transform, str) and transform in ("log", "none"))):
        raise InputError(f'transform must be "log" or None; got {transform!r}')
    return LOG_NORMAL if transform == "log" else GAUSSIAN


def refuse_trials(trials: Any) -> None:
    if trials is not None:
        raise InputError("trials needs a model with likelihood=likelihoods.Binomial()")


def exponential(values: Array) -> Array:
    """NaN and inf, which mark the unknown, pass through."""
    with np.errstate(over="ignore"):
        result = np.exp(values)
    if (np.isinf(result) & np.isfinite(values)).any():
        raise NumericalError(
            "on the scale of y the answer overflows, as log y is too large or too uncertain "
            "there; stay nearer the data, or work with log y through posterior.latent"
        )
    return result


def _or_zero(y: Array, derivatives: Array) -> Array:
    return np.where(np.isnan(y), 0, derivatives)
