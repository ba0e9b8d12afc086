"""Noise with heavy tails."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._data.arrays import Array
from ..kernels.parameters import Parameter
from ._base import Likelihood
from ._special import LOG_ROOT_TAU, digamma_excess, stirling_error


class StudentT(Likelihood):
    """y = f + scale · noise from Student's t, which lets a fit pass outliers by.

    Its log density curves upwards in the tails, so Laplace's method takes the positive weight
    (degrees + 1) / (degrees · scale² + (y − f)²) of the EM algorithm in place of the curvature.
    With `yerr`, each point has the scale √(scale² + yerr²).

    Args:
        scale: In the unit of y. Left out, it is 1 until a fit starts it from the data.
        degrees: Of freedom; fewer make heavier tails. Left out, it starts at 4. Up to 2, a new y
            has an infinite variance.
    """

    defaults: ClassVar[Mapping[str, float]] = {"scale": 1.0, "degrees": 4.0}
    log_concave = False
    support = "a value must be smaller than 1e150"
    scale: float
    degrees: float
    _spread = ("scale", 0.5)
    _is_noise = True
    _weight_bounds = True
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {"degrees": (1.0, 1e6)}

    def __init__(self, scale: Parameter = None, degrees: Parameter = None) -> None:
        super().__init__(scale, degrees)

    def log_density(self, y: Array, f: Array) -> Array:
        degrees, half = self.degrees, self.degrees / 2
        peak = half * math.log1p(1 / degrees) - 0.5 - LOG_ROOT_TAU
        peak += float(stirling_error(half + 0.5) - stirling_error(half))
        scale = self._scales
        return peak - np.log(scale) - (half + 0.5) * np.log1p(((y - f) / scale) ** 2 / degrees)

    def derivatives(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        slope, weight = self._working(y, f)
        share = slope * (y - f) / (self.degrees + 1)
        third = 2 * slope * weight * (4 * share - 3) / (self.degrees + 1)
        return slope, weight * (2 * share - 1), third

    def moments(self, f: Array) -> tuple[Array, Array]:
        excess = self.degrees - 2
        variance = self._scales**2 * self.degrees / excess if excess > 0 else math.inf
        return f, np.zeros(np.shape(f)) + variance

    def cdf(self, y: Array, f: Array) -> Array:
        from scipy.special import stdtr

        return stdtr(self.degrees, (y - f) / self._scales)

    def link(self, y: Array) -> Array:
        return y

    def allows(self, y: Array) -> Any:
        return np.abs(y) < 1e150

    @property
    def _scales(self) -> Any:
        errors = self._errors
        return np.hypot(self.scale, errors) if np.ndim(errors) or errors else self.scale

    def _working(self, y: Array, f: Array) -> tuple[Array, Array]:
        residual = y - f
        weight = (self.degrees + 1) / (self.degrees * self._scales**2 + residual * residual)
        return weight * residual, weight

    def _curvature(self, y: Array, f: Array) -> Array:
        width, square = self.degrees * self._scales**2, (y - f) ** 2
        whole = width + square
        return (width - square) / whole * ((self.degrees + 1) / whole)

    def _weight_slope(self, y: Array, f: Array) -> Array:
        slope, weight = self._working(y, f)
        return 2 * slope * weight / (self.degrees + 1)

    def _by_parameter(self, name: str, y: Array, f: Array) -> tuple[Array, Array, Array]:
        degrees, half = self.degrees, self.degrees / 2
        slope, weight = self._working(y, f)
        square = ((y - f) / self._scales) ** 2 / degrees
        share = square / (1 + square)
        if name != "degrees":
            part = (self.scale / self._scales) ** 2 if name == "scale" else 0.5 / self._scales**2
            density, rate = part * ((degrees + 1) * share - 1), -2 * part / (1 + square)
        else:
            peak = digamma_excess(half + 0.5) - digamma_excess(half) + math.log1p(1 / degrees)
            density = half * (peak - np.log1p(square)) + (half + 0.5) * share - 0.5
            rate = share - 1 / (degrees + 1)
        return density, rate * slope, rate * weight

    def _survival(self, y: Array, f: Array) -> Array:
        return self.cdf(f, y)

    def _averaged(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        return mean, variance, self.moments(mean)[1]
