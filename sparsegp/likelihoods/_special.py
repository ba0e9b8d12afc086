"""Log densities that keep their digits at any count.

The terms of the textbook formulas grow like y log y and cancel. Each density here is its value at
the best f, from Stirling's series, plus the fall from there.
"""

import functools
import math
from typing import Any

import numpy as np

from .._data.arrays import Array

LOG_ROOT_TAU = math.log(math.tau) / 2
_SERIES_FROM = 20.0
_TABULATED = 1024


def stirling_error(x: Any) -> Array:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    from scipy.special import gammaln

    low, high = np.minimum(x, _SERIES_FROM), np.maximum(x, _SERIES_FROM)
    s = 1 / high / high
    series = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / high
    direct = gammaln(low) - (low - 0.5) * np.log(low) + low - LOG_ROOT_TAU
    return np.where(x < _SERIES_FROM, direct, series)


def digamma_excess(x: Any) -> Array:
    """ψ(x) − log x."""
    from scipy.special import digamma

    low, high = np.minimum(x, _SERIES_FROM), np.maximum(x, _SERIES_FROM)
    s = 1 / high / high
    series = -0.5 / high - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return np.where(x < _SERIES_FROM, digamma(low) - np.log(low), series)


def softplus(x: Array) -> Array:
    """log(1 + exp x)."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def chances(logit: Array) -> tuple[Array, Array]:
    """p and 1 − p, each to full relative accuracy."""
    odds = np.exp(np.clip(logit, -700, 700))
    failure = 1 / (1 + odds)
    return odds * failure, failure


@functools.cache
def log_factorials() -> Array:
    return np.array([math.lgamma(count + 1) for count in range(_TABULATED)])


def table_rows(count: Array) -> Any:
    """The counts as indices, if they are many, whole and small enough to look up; else None."""
    if np.size(count) < _TABULATED or not 0 <= count.min() <= count.max() < _TABULATED:
        return None
    rows = count.astype(np.intp)
    return rows if (rows == count).all() else None


def log_poisson(count: Array, log_rate: Array) -> Array:
    if np.max(count, initial=0) < _TABULATED:
        factorials = log_factorials().take(np.asarray(count, np.intp))
        return count * log_rate - np.exp(log_rate) - factorials
    some = np.maximum(count, 1)
    shift = log_rate - np.log(some)
    peak = -stirling_error(some) - np.log(some) / 2 - LOG_ROOT_TAU
    return np.where(count > 0, peak - some * (np.expm1(shift) - shift), -np.exp(log_rate))


def log_binomial(successes: Any, failures: Any, logit: Array) -> Array:
    """The two counts need not be whole."""
    logit = np.where(successes > failures, -logit, logit)
    fewer, more = np.minimum(successes, failures), np.maximum(successes, failures)
    mixed = fewer > 0
    a, b = np.where(mixed, fewer, 1), np.where(mixed, more, 1)
    total = a + b
    peak = stirling_error(total) - stirling_error(a) - stirling_error(b) - LOG_ROOT_TAU
    peak += np.log(1 / a + 1 / b) / 2
    shift = logit - np.log(a / b)
    held = np.minimum(shift, 600)
    fall = total * (np.log1p(a / total * np.expm1(held)) + (shift - held)) - a * shift
    return np.where(mixed, peak - fall, -more * softplus(logit))
