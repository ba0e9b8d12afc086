"""What a normal f says of a new y: its moments, its tails and its quantiles."""

import math
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ...likelihoods import Likelihood
from .quadrature import integrate
from .responses import Responses

_REACH, _FURTHEST = 9.0, 38.0  # standard deviations: to rounding, and to underflow
_MOST_STEPS = 200
_LARGEST = 1e300


def averaged(likelihood: Likelihood, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The mean and the variance of E[y | f], and the mean of var[y | f]."""
    if found := likelihood._averaged(mean, variance):
        return found
    central, spread = likelihood.moments(mean)[0], np.sqrt(variance)
    if not len(mean):
        return central, variance, variance

    def integrand(u: Array, rows: Any) -> Array:
        first, second = likelihood._at(rows).moments(mean[rows] + spread[rows] * u)
        change = first - central[rows]
        # Rounding in the change is relative to the mean itself, and must not be chased.
        square = change * change
        values = first, second, square + 1e-6 * np.abs(change * first), change, square
        return np.array(np.broadcast_arrays(*values)) * _normal(u)

    reach = np.minimum(_REACH + 2 * spread, _FURTHEST)  # far enough for exp(2 f)
    edges = np.array([-reach, 0 * reach, reach])
    first, second, _, change, square = integrate(integrand, edges, judged=3)
    return first, np.maximum(square - change * change, 0), second


def tail(responses: Responses, mean: Array, variance: Array, upper: bool) -> Array:
    """The probability of at most y, or if `upper` of more than y."""
    spread, guess = np.sqrt(variance), responses.guess()

    def integrand(u: Array, rows: Any) -> Array:
        some = responses[rows]
        given = some.likelihood._survival if upper else some.likelihood.cdf
        return (given(some.y, some.whole(mean[rows] + spread[rows] * u)) * _normal(u))[None]

    step = 0 * mean if guess is None else np.nan_to_num((guess - mean) / spread)
    step = np.clip(step, -_FURTHEST, _FURTHEST)
    low, high = np.minimum(step, 0), np.maximum(step, 0)
    return np.clip(
        integrate(integrand, np.array([low - _REACH, low, high, high + _REACH]))[0], 0, 1
    )


def normal_scores(responses: Responses, mean: Array, variance: Array) -> Array:
    """Φ⁻¹ of the probability of less than y, plus half that of y itself."""
    from scipy.special import ndtri

    def share(rows: Any, upper: bool) -> Array:
        some, moments = responses[rows], (mean[rows], variance[rows])
        found = tail(some, *moments, upper)
        if some.likelihood.discrete:
            before = Responses(some.likelihood, some.y - 1, some.base)
            found = (found + tail(before, *moments, upper)) / 2
        return np.maximum(found, 1 / _LARGEST)

    scores = ndtri(share(slice(None), False))
    if (high := scores > 3).any():
        scores[high] = -ndtri(share(high, True))
    return scores


def quantile(likelihood: Likelihood, mean: Array, variance: Array, z: float) -> Array:
    """The least y that has the probability Φ(z) of not being exceeded."""
    from scipy.special import ndtri

    discrete = likelihood.discrete

    def excess(y: Array, rows: Any) -> Array:
        """On the scale of z, where it is nearly linear in y."""
        some = Responses(likelihood._at(rows), y)
        score = ndtri(tail(some, mean[rows], variance[rows], z > 0))
        return np.clip(-score if z > 0 else score, -_FURTHEST, _FURTHEST) - z

    trial, stride = likelihood.moments(mean + z * np.sqrt(variance))
    trial = np.clip(trial, -_LARGEST, _LARGEST)
    stride = np.sqrt(np.where(np.isfinite(stride) & (stride > 0), stride, variance + 1 / _LARGEST))
    if discrete:
        trial, stride = np.rint(trial), np.ceil(stride)
    ends = np.full((2, len(mean)), math.inf) * [[-1], [1]]
    values, rows, last = ends.copy(), np.arange(len(mean)), np.full(len(mean), -1)
    for step in range(_MOST_STEPS):
        if not rows.size:
            break
        found = excess(trial, rows)
        side = (found >= 0).astype(int)
        ends[side, rows], values[side, rows] = trial, found
        values[1 - side, rows] /= np.where(side == last[rows], 2, 1)  # the Illinois rule
        last[rows], stride = side, stride * 2 ** (1 + step // 4)
        (low, high), (below, above) = ends[:, rows], values[:, rows]
        gap = high - low
        trial = low + gap * (below / (below - above) if step % 4 < 3 else 0.5)
        if discrete:
            trial = np.clip(np.rint(trial), low + 1, high - 1)
        trial = np.where(np.isinf(gap), np.where(side, high - stride, low + stride), trial)
        if not discrete:
            ends[1, rows] = np.where(hit := np.abs(found) < 1e-10, ends[side, rows], high)
        going = (low < trial) & (trial < high) & (discrete or ~hit)
        rows, trial, stride = rows[going], trial[going], stride[going]
    return ends[1]


def _normal(u: Array) -> Array:
    return np.exp(-u * u / 2) / math.sqrt(math.tau)
