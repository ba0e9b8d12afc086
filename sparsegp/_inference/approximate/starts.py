"""First guesses of f at each point, from the data alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data.arrays import Array
from .responses import Responses

_POOLED_WEIGHT = 10.0  # a pool's guess then has a standard error of about 0.3
_MEDIAN_OF = 7
_SAMPLED = 4096


def first_guess(responses: Responses, series: Any = None) -> Array:
    """`series` has an index for each point, if there are several."""
    if not responses.likelihood._defines("link"):
        return np.zeros(len(responses))
    guess: Callable[[Responses], Array] = _pooled if responses.likelihood.log_concave else _median
    if series is None:
        return guess(responses)
    found = np.empty(len(responses))
    for label in np.unique(series):
        found[series == label] = guess(responses[series == label])
    return found


def _pooled(responses: Responses) -> Array:
    """From runs of neighbours that are long enough to show a rate, even of rare events."""
    sample = responses[:: len(responses) // _SAMPLED + 1]
    weight = float(sample.working(_in_runs(sample, len(sample)))[1].mean())
    length = _POOLED_WEIGHT / weight if responses.likelihood.discrete else 1
    return _in_runs(responses, int(np.clip(np.nan_to_num(length), 1, len(responses))))


def _in_runs(responses: Responses, length: int) -> Array:
    if length == 1:
        return np.asarray(responses.guess())
    firsts = np.arange(0, len(responses) - length + 1, length)
    sizes = np.diff(firsts, append=len(responses))

    def sums(values: Any) -> Array:
        return np.add.reduceat(values, firsts) if np.ndim(values) else values * sizes

    level = responses.likelihood._pooled(sums(responses.y), sums(responses.likelihood.trials))
    return np.repeat(level - sums(responses.base) / sizes, sizes)


def _median(responses: Responses) -> Array:
    """It passes outliers by, so that the search begins near a mode that does too."""
    half = _MEDIAN_OF // 2
    padded = np.pad(np.asarray(responses.guess()), half, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_OF)
    return np.concatenate(responses.in_chunks(lambda _, rows: np.sort(rows)[:, half], windows))
