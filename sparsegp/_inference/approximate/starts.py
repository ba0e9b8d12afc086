"""First guesses of f at each point, from the data alone."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ...likelihoods import Likelihood
from .responses import Responses

_BORROWED_WEIGHT = 4.0  # as of so many events; the shortest runs have as much of their own
_WIDER = 8
_SHORTEST = 6  # shorter runs take longer to pool than they save
_MEDIAN_OF = 7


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
    likelihood, count = responses.likelihood, len(responses)
    if not likelihood.discrete:
        return np.asarray(responses.guess())
    y, trials = responses.y, likelihood.trials
    tried = max(float(np.mean(trials)) * count, 1)
    wanted = _loan(likelihood, np.array([y.sum()]), np.array([tried]))[1][0]
    wanted = np.nan_to_num(wanted * count / tried)
    length = int(np.clip(wanted, _SHORTEST, max(count, _SHORTEST))) if wanted > 0.5 else 1
    sizes = np.full(-(-count // length), length)
    sizes[-1] -= len(sizes) * length - count

    def sums(values: Any) -> Array:
        return _sums(values, length) if np.ndim(values) else float(values) * sizes

    level = likelihood._pooled(*_shrunk(likelihood, sums(y), sums(trials)))
    base = responses.base
    if np.ndim(base) and length > 1:  # exposures add up, and the largest make a run's events
        top = base.max()
        base = top + np.log(np.maximum(sums(np.exp(base - top)) / sizes, 1e-300))
    level -= base
    return level if length == 1 else np.repeat(level, length)[:count]


def _shrunk(likelihood: Likelihood, total: Array, trials: Array) -> tuple[Array, Array]:
    """Each run borrows a few events at the rate of a longer run, which has done the same."""
    if len(total) == 1:
        return total, trials
    longer = _shrunk(likelihood, _sums(total, _WIDER), _sums(trials, _WIDER))
    more, further = (np.repeat(each, _WIDER)[: len(total)] for each in _loan(likelihood, *longer))
    return np.add(more, total, out=more), np.add(further, trials, out=further)


def _loan(likelihood: Likelihood, total: Array, trials: Array) -> tuple[Array, Array]:
    """The total and the trials, scaled down to a fixed weight of evidence."""
    trials, single = np.maximum(trials, 1), likelihood._with(trials=1.0)
    weight = single._working(total / trials, likelihood._pooled(total, trials))[1]
    share = _BORROWED_WEIGHT / np.maximum(weight * trials, _BORROWED_WEIGHT)
    return share * total, share * trials


def _sums(values: Array, length: int) -> Array:
    """Of each run; the last may be shorter."""
    if length == 1:
        return values
    whole = len(values) // length * length
    sums = np.einsum("ij->i", values[:whole].reshape(-1, length))
    return sums if whole == len(values) else np.append(sums, values[whole:].sum())


def _median(responses: Responses) -> Array:
    """It passes outliers by, so that the search begins near a mode that does too."""

    def middle(_: Responses, *rows: Array) -> Array:
        # By whole rows, as a sort of each short window would take several solves' time.
        while len(rows) > half + 1:
            top, lower = rows[0], []
            for row in rows[1:]:
                lower.append(np.minimum(top, row))
                top = np.maximum(top, row)
            rows = tuple(lower)
        return functools.reduce(np.maximum, rows)

    half = _MEDIAN_OF // 2
    padded = np.pad(np.asarray(responses.guess()), half, mode="reflect")
    return responses.each(middle, *np.lib.stride_tricks.sliding_window_view(padded, len(responses)))
