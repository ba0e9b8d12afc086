"""Least squares on the harmonics of a given period."""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from .._data.arrays import Array

_MOST_BINS = 6000
_MOST_LAGS = 8
_COST = 2.5  # of a coefficient, in χ²; a little over AIC's, as states cost time


class Folding(NamedTuple):
    """How finely a cycle is looked at: the most bins in a turn, and the most harmonics."""

    bins: float
    harmonics: int


def harmonic_columns(t: Array, step: float, period: float, harmonic: int) -> list[Array]:
    """A cosine and a sine. At two rows to a turn the sine would vanish, and is left out."""
    angle = (t - t[0]) * (math.tau * harmonic / period)
    nyquist = abs(2 * harmonic * step / period - 1) < 0.012
    return [np.cos(angle)] if nyquist else [np.cos(angle), np.sin(angle)]


def harmonic_gains(
    t: Array, y: Array, step: float, period: float, folding: Folding, shared: Container[int] = ()
) -> Array:
    """What each harmonic explains beyond a line and the lower ones: its χ², less its cost.

    The `shared` harmonics, which another cycle has, are taken out first and gain 0. The latest
    rows are used, in bins. An autoregression of the residuals whitens both sides, so that slow
    wander does not pass for a cycle.
    """
    width = max(step, period / folding.bins)
    first = min(int(np.searchsorted(t, t[-1] - width * _MOST_BINS)), max(len(t) - _MOST_BINS, 0))
    t, y = t[first:] - t[first], y[first:]
    if width > step or len(t) > _MOST_BINS:
        starts = np.flatnonzero(np.diff(np.floor((t + step / 2) / width), prepend=-1))
        counts = np.diff(starts, append=len(t))
        t, y = (np.add.reduceat(values, starts) / counts for values in (t, y))
    order = min(folding.harmonics, int(1.012 * period / width / 2), (len(t) - 4) // 3)
    if order < 1 or not np.ptp(y):
        return np.zeros(0)
    harmonics = sorted(range(1, order + 1), key=lambda j: j not in shared)
    groups = [harmonic_columns(t, width, period, j) for j in harmonics]
    columns = [column for group in groups for column in group]
    design = np.column_stack([np.ones(len(t)), t / t[-1], *columns])
    y = (y - y.mean()) / np.ptp(y)
    basis = _orthonormal(design)
    residual = y - basis @ (basis.T @ y)
    spare = len(t) - design.shape[1]
    weights = _whitening(residual, min(_MOST_LAGS, spare // 20 + 1))
    design, y = (_filtered(values, weights) for values in (design, y))
    basis = _orthonormal(design)
    parts = basis.T @ y
    noise = float(np.sum((y - basis @ parts) ** 2)) / max(spare - 2 * len(weights), 1)
    # Over few turns the fit empties its band of the residuals, and the whitening overdoes it there.
    noise *= 1 + max(1 - len(columns) * width / period, 0) / max(t[-1] / period - 1, 0.5)
    # The patterns of rounding are not cycles, and nor is a speck beside the other harmonics.
    noise = max(noise, 1e-16, 1e-6 * float(parts[2:] @ parts[2:]))
    sizes = np.array([len(group) for group in groups])
    gains = np.add.reduceat(parts[2:] ** 2 / noise - _COST, np.cumsum(sizes) - sizes)
    return np.where([j in shared for j in harmonics], 0, gains)[np.argsort(harmonics)]


def _orthonormal(design: Array) -> Array:
    """Each column less those before it; about zero if it repeats them, as on weekdays alone."""
    from scipy.linalg import solve_triangular

    gram = design.T @ design
    root = np.linalg.cholesky(gram + np.diag(1e-11 * gram.diagonal() + 1e-14 * gram.max()))
    return solve_triangular(root, design.T, lower=True).T


def _whitening(residual: Array, lags: int) -> Array:
    """The prediction-error filter, by Burg's method, which is stable even near a random walk."""
    weights, ahead, behind = np.ones(1), residual, residual
    for _ in range(lags):
        ahead, behind = ahead[1:], behind[:-1]
        reflection = -2 * (ahead @ behind) / (ahead @ ahead + behind @ behind or 1.0)
        ahead, behind = ahead + reflection * behind, behind + reflection * ahead
        weights = np.append(weights, 0) + reflection * np.append(0, weights[::-1])
    return weights


def _filtered(values: Array, weights: Array) -> Array:
    lags, count = len(weights) - 1, len(values)
    return np.sum([w * values[lags - lag : count - lag] for lag, w in enumerate(weights)], axis=0)
