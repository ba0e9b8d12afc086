"""The textbook GP in float64, from each kernel's exact formula. A reference, and not tuned."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from sparsegp import SpInGP, kernels
from sparsegp.kernels.base import Leaf

from ..cells import Array
from .base import Call, Engine

MATERN = (kernels.Matern12, kernels.Matern32, kernels.Matern52, kernels.Matern72)
_POLYNOMIALS: list[list[float]] = [[1], [1, 1], [1 / 3, 1, 1], [1 / 15, 2 / 5, 1, 1]]
_COMPLEX_STEP = 1e-30


def _formula(leaf: Leaf, values: Any, lag: Array) -> Any:
    """Written for complex `values`, whose imaginary part carries an exact derivative."""
    variance, scale, *rest = values
    if isinstance(leaf, kernels.RBF):
        return variance * np.exp(-0.5 * (lag / scale) ** 2)
    if isinstance(leaf, MATERN):
        x = math.sqrt(2 * leaf.state_dim - 1) * lag / scale
        return variance * np.polyval(_POLYNOMIALS[leaf.state_dim - 1], x) * np.exp(-x)
    x, damping = math.tau * lag / scale, 0.5 / rest[0]
    root = np.sqrt(1 - damping**2)
    return variance * np.exp(-damping * x) * (np.cos(root * x) + damping / root * np.sin(root * x))


class Dense(Engine):
    worker = "dense Cholesky, exact kernel"

    def _solve(self, model: SpInGP) -> tuple[float, Array, Array]:
        """log p, the Cholesky factor, and K⁻¹y."""
        t, y, _ = self.series
        covariance = model.kernel(t, t) + np.diag(self.series.variances(model.noise_variance))
        root = linalg.cholesky(covariance, lower=True)
        weights = linalg.cho_solve((root, True), y)
        value = -0.5 * (y @ weights + len(y) * math.log(math.tau)) - np.log(root.diagonal()).sum()
        return value, root, weights

    def likelihood_at(self) -> Callable[[Array], Any]:
        return lambda free: self._solve(self.model_at(free))[0]

    def gradient(self) -> Call:
        summands, t = self.summands(*MATERN, kernels.RBF, kernels.SHO), self.series.t
        if any(isinstance(leaf, kernels.SHO) and leaf.quality < 0.51 for leaf, _ in summands):
            raise self.cannot("gradient of an SHO that does not oscillate")

        def call() -> tuple[float, Array]:
            value, root, weights = self._solve(self.model)
            inner = np.outer(weights, weights) - linalg.cho_solve((root, True), np.eye(len(t)))
            lag, slopes = np.abs(t[:, None] - t), []
            for leaf, place in summands:
                values = self.values[place]
                for nudged in values * (1 + 1j * _COMPLEX_STEP * np.eye(len(values))):
                    slopes.append(np.vdot(inner, _formula(leaf, nudged, lag).imag) / _COMPLEX_STEP)
            slopes.append(np.trace(inner) * self.values[-1])
            return value, 0.5 * np.array(slopes)[self.free]

        return call

    def predict(self, times: Array) -> Call:
        kernel = self.model.kernel

        def call() -> tuple[Array, Array]:
            _, root, weights = self._solve(self.model)
            cross = kernel(self.series.t, times)
            half = linalg.solve_triangular(root, cross, lower=True)
            return weights @ cross, kernel(times, times).diagonal() - (half**2).sum(axis=0)

        return call
