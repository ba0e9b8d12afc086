"""The oracle: a Kalman filter and smoother in 70 decimal digits, sharing no code with the model.

Each term is a differential equation in companion form, whose transition is summed as a series.
"""

import decimal
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sparsegp import kernels
from sparsegp.kernels.base import Leaf

from ..cells import Array
from .base import Call, Engine
from .dense import MATERN

_DIGITS = 70
_NUDGE = Decimal("1e-25")
_NEGLIGIBLE = Decimal("1e-65")
_TAU = Decimal("6.283185307179586476925286766559005768394338798750211641949889184615632812")

_exact: Any = np.frompyfunc(Decimal, 1, 1)


def _process(leaf: Leaf, values: Any) -> tuple[Any, Any]:
    """The generator F and the stationary covariance of a term and its scaled derivatives."""
    size = leaf.state_dim
    generator, covariance = _exact(np.eye(size, k=1)), _exact(np.eye(size))
    if isinstance(leaf, kernels.SHO):
        generator[-1] = [Decimal(-1), -1 / values[2]]
        return generator * _TAU / values[1], covariance * values[0]
    generator[-1] = [Decimal(-math.comb(size, k)) for k in range(size)]
    moments = [Decimal(1)]  # the even ones of the Matérn spectrum
    for k in range(1, size):
        moments.append(moments[-1] * (2 * k - 1) / (2 * size - 1 - 2 * k))
    for i, j in np.ndindex(size, size):
        covariance[i, j] = 0 if (i + j) % 2 else (-1) ** (abs(i - j) // 2) * moments[(i + j) // 2]
    return generator * Decimal(2 * size - 1).sqrt() / values[1], covariance * values[0]


def _exponential(matrix: Any) -> Any:
    halvings = int(np.abs(matrix).sum() * 256).bit_length()
    small = matrix / 2**halvings
    total = term = _exact(np.eye(len(matrix)))
    order = 0
    while np.abs(term).max() > _NEGLIGIBLE:
        order += 1
        term = term @ small / order
        total = total + term
    for _ in range(halvings):
        total = total @ total
    return total


class Extended(Engine):
    worker = f"Kalman smoother in {_DIGITS} digits"

    def _filter(self, values: Any, t: Array, y: Array, extra: Array) -> Iterator[tuple[Any, ...]]:
        """At each time: A, h, the predicted mean and covariance, and the innovation with its
        variance, which are None where `y` is NaN."""
        summands = self.summands(*MATERN, kernels.SHO)
        processes = [_process(leaf, values[place]) for leaf, place in summands]
        prior = block_diag(*(covariance for _, covariance in processes))
        h = np.concatenate([_exact(np.eye(len(generator))[0]) for generator, _ in processes])
        mean, covariance, previous = 0 * h, prior, Decimal(t[0])
        for now, value, own_noise in zip(_exact(t), y.tolist(), _exact(extra), strict=True):
            a = block_diag(*(_exponential(f * (now - previous)) for f, _ in processes))
            mean, covariance, previous = a @ mean, prior + a @ (covariance - prior) @ a.T, now
            if math.isnan(value):
                yield a, h, mean, covariance, None, None
                continue
            cross = covariance @ h
            innovation, variance = Decimal(value) - h @ mean, h @ cross + values[-1] + own_noise
            yield a, h, mean, covariance, innovation, variance
            mean = mean + cross * (innovation / variance)
            covariance = covariance - np.outer(cross, cross) / variance

    def _log_likelihood(self, values: Any) -> Decimal:
        t, y, _ = self.series
        product, data_fit = Decimal(1), Decimal(0)
        for *_, innovation, variance in self._filter(values, t, y, self.series.variances(0.0)):
            product *= _TAU * variance
            data_fit += innovation**2 / variance
        return -(product.ln() + data_fit) / 2

    def likelihood_at(self) -> Callable[[Array], Any]:
        return _in_full_precision(lambda free: self._log_likelihood(_exact(self.all_values(free))))

    def gradient(self) -> Call:
        def call() -> tuple[Decimal, list[Decimal]]:
            values = _exact(self.values)
            value = self._log_likelihood(values)
            nudges = 1 + _NUDGE * _exact(np.eye(len(values))[self.free])
            return value, [(self._log_likelihood(values * by) - value) / _NUDGE for by in nudges]

        return _in_full_precision(call)

    def predict(self, times: Array) -> Call:
        t = np.concatenate([self.series.t, times])
        y = np.concatenate([self.series.y, np.full(len(times), math.nan)])
        extra = np.concatenate([self.series.variances(0.0), np.zeros(len(times))])
        order = np.argsort(t, kind="stable")

        def call() -> Array:
            """Backwards by the Bryson–Frazier recursion, which inverts no covariance."""
            steps = list(self._filter(_exact(self.values), t[order], y[order], extra[order]))
            pull = 0 * steps[0][1]
            information, moments = np.outer(pull, pull), np.empty((2, len(t)))
            for index, step in zip(order[::-1], steps[::-1], strict=True):
                a, h, mean, covariance, innovation, variance = step
                cross = covariance @ h
                if variance is not None:
                    kept = _exact(np.eye(len(h))) - np.outer(cross, h) / variance
                    pull = h * (innovation / variance) + kept.T @ pull
                    information = np.outer(h, h) / variance + kept.T @ information @ kept
                moments[:, index] = h @ mean + cross @ pull, h @ cross - cross @ information @ cross
                pull, information = a.T @ pull, a.T @ information @ a
            return moments[:, len(self.series.t) :]

        return _in_full_precision(call)


def _in_full_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    def wrapped(*arguments: Any) -> Any:
        with decimal.localcontext(prec=_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX):
            return function(*arguments)

    return wrapped
