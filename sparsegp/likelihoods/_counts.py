"""Counts with a log link, and events with a logit link."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._data.arrays import Array
from ..kernels.parameters import Parameter
from ._base import Likelihood
from ._special import (
    chances,
    digamma_excess,
    log_binomial,
    log_factorials,
    log_poisson,
    softplus,
    table_rows,
)

_LEAST_COUNT = 0.3  # stands in for none, whose logarithm is of no use as a start


class _Counts(Likelihood):
    discrete = True
    support = "a count must be a whole number from 0 up, or NaN if it is missing"

    def link(self, y: Array) -> Array:
        return np.log(np.maximum(y, _LEAST_COUNT))

    def allows(self, y: Array) -> Any:
        return (y >= 0) & (y == np.rint(y))

    def _pooled(self, total: Array, trials: Array) -> Array:
        return self.link(total) - np.log(trials)


class Poisson(_Counts):
    """Counts whose mean and variance are exp(f). An `offset` is the log of the exposure."""

    def log_density(self, y: Array, f: Array) -> Array:
        return log_poisson(y, f)

    def derivatives(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        rate = np.exp(f)
        return y - rate, -rate, -rate

    def moments(self, f: Array) -> tuple[Array, Array]:
        return np.exp(f), np.exp(f)

    def cdf(self, y: Array, f: Array) -> Array:
        from scipy.special import gammaincc

        return np.where(y < 0, 0.0, gammaincc(np.maximum(y, 0) + 1, np.exp(f)))

    def _working(self, y: Array, f: Array) -> tuple[Array, Array]:
        rate = np.exp(f)
        return y - rate, rate

    def _weight_slope(self, y: Array, f: Array) -> Array:
        return np.exp(f)

    def _survival(self, y: Array, f: Array) -> Array:
        from scipy.special import gammainc

        return np.where(y < 0, 1.0, gammainc(np.maximum(y, 0) + 1, np.exp(f)))

    def _averaged(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        return _lognormal_rate(mean, variance, 0.0)


class NegativeBinomial(_Counts):
    """Counts with the mean μ = exp(f) and the variance μ + dispersion · μ².

    Args:
        dispersion: Towards 0 the counts are Poisson. It is 1 / size in R, and 1 / φ in Stan. Left
            out, it is 1 until a fit starts it from the data.
    """

    defaults: ClassVar[Mapping[str, float]] = {"dispersion": 1.0}
    dispersion: float
    _spread = ("dispersion", 1.0)
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {"dispersion": (1e-12, 1e6)}

    def __init__(self, dispersion: Parameter = None) -> None:
        super().__init__(dispersion)

    def log_density(self, y: Array, f: Array) -> Array:
        if (rows := table_rows(y)) is not None:
            steps = np.log1p(np.arange(rows.max()) * self.dispersion)
            table = _sums_before(steps) - log_factorials()[: len(steps) + 1]
            return table.take(rows) + y * f - (y + 1 / self.dispersion) * softplus(self._logit(f))
        binomial = log_binomial(y, 1 / self.dispersion, self._logit(f))
        return binomial - np.log1p(y * self.dispersion)

    def derivatives(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        return _logistic_derivatives(y, 1 / self.dispersion, self._logit(f))

    def moments(self, f: Array) -> tuple[Array, Array]:
        rate = np.exp(f)
        return rate, rate * (1 + self.dispersion * rate)

    def cdf(self, y: Array, f: Array) -> Array:
        return np.where(y < 0, 0.0, _beta_tail(1 / self.dispersion, y + 1, -self._logit(f)))

    def _logit(self, f: Array) -> Array:
        return f + math.log(self.dispersion)

    def _by_parameter(self, name: str, y: Array, f: Array) -> tuple[Array, Array, Array]:
        size, logit = 1 / self.dispersion, self._logit(f)
        p, q = chances(logit)
        slope = y * q - size * p
        if (rows := table_rows(y)) is not None:
            by_size = _sums_before(1 / (size + np.arange(rows.max()))).take(rows)
        else:
            by_size = digamma_excess(y + size) - digamma_excess(size) + np.log1p(y / size)
        by_density = slope - size * (by_size - softplus(logit))
        return by_density, -p * slope, p * q * (y * (q - p) - 2 * size * p)

    def _survival(self, y: Array, f: Array) -> Array:
        return np.where(y < 0, 1.0, _beta_tail(y + 1, 1 / self.dispersion, self._logit(f)))

    def _averaged(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        return _lognormal_rate(mean, variance, self.dispersion)


class Binomial(Likelihood):
    """Successes out of `trials=`, each with the probability 1 / (1 + exp(−f))."""

    discrete = True
    support = "successes must be a whole number from 0 to trials, or NaN if they are missing"
    takes_trials = True

    def log_density(self, y: Array, f: Array) -> Array:
        return log_binomial(y, self.trials - y, f)

    def derivatives(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        return _logistic_derivatives(y, self.trials - y, f)

    def moments(self, f: Array) -> tuple[Array, Array]:
        p, q = chances(f)
        return self.trials * p, self.trials * p * q

    def cdf(self, y: Array, f: Array) -> Array:
        tail = _beta_tail(self.trials - y, y + 1, -f)
        return np.where(y < 0, 0.0, np.where(y < self.trials, tail, 1.0))

    def link(self, y: Array) -> Array:
        return np.log((y + _LEAST_COUNT) / (self.trials - y + _LEAST_COUNT))

    def allows(self, y: Array) -> Any:
        return (y >= 0) & (y <= self.trials) & (y == np.rint(y))

    def _pooled(self, total: Array, trials: Array) -> Array:
        return self._with(trials=trials).link(total)

    def _survival(self, y: Array, f: Array) -> Array:
        tail = _beta_tail(y + 1, self.trials - y, f)
        return np.where(y < 0, 1.0, np.where(y < self.trials, tail, 0.0))


class Bernoulli(Binomial):
    """Labels 0 and 1, where 1 has the probability 1 / (1 + exp(−f))."""

    support = "a label must be 0 or 1, or NaN if it is missing"
    takes_trials = False

    def log_density(self, y: Array, f: Array) -> Array:
        return -softplus((1 - 2 * y) * f)


def _sums_before(terms: Array) -> Array:
    """Of none of the terms, of the first, and so on up to all."""
    return np.append(0.0, np.cumsum(terms, dtype=np.longdouble).astype(float))


def _logistic_derivatives(successes: Any, failures: Any, f: Array) -> tuple[Array, Array, Array]:
    p, q = chances(f)
    second = -(successes + failures) * p * q
    return successes * q - failures * p, second, second * (q - p)


def _beta_tail(a: Any, b: Any, logit: Array) -> Array:
    """The regularised incomplete beta function, from whichever of p and 1 − p has its digits."""
    from scipy.special import betainc, betaincc

    a, b, p, q = np.broadcast_arrays(a, b, *chances(logit))
    tail, near_one = np.asarray(betainc(a, b, p)), q < 1e-4
    tail[near_one] = betaincc(b[near_one], a[near_one], q[near_one])
    return tail


def _lognormal_rate(mean: Array, variance: Array, dispersion: float) -> tuple[Array, Array, Array]:
    rate, square = np.exp(mean + variance / 2), np.exp(2 * (mean + variance))
    return rate, -square * np.expm1(-variance), rate + dispersion * square if dispersion else rate
