"""The product of a normal density of f and the likelihood of one point: its mass and moments."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from .quadrature import integrate
from .responses import Responses

_REACH = 9.0  # standard deviations, beyond which a normal density is below rounding
_MOST_STEPS = 200
_NEAR = 1e-2  # in widths of the peak; the mode only centres a rule


class Tilted(NamedTuple):
    log_mass: Array
    mean: Array
    # The Gaussian site that would give these moments: its precision, and its slope at `mean`
    weight: Array
    slope: Array
    by_parameter: Array  # of `log_mass`, by each log parameter that was asked for


def tilt(
    responses: Responses,
    mean: Array,
    variance: Array,
    near: Array | None = None,
    parameters: Sequence[str] = (),
) -> Tilted:
    """`near` is a guess of the product's mode.

    The site's precision is the difference of two precisions, which cancels if the likelihood is
    wide. By Stein's identity it is also the regression of the likelihood's slope on f.
    """
    product = _Product(responses, mean, variance, near)

    def integrand(u: Array, rows: Any) -> Array:
        some, f, density = product.at(u, rows)
        slope = some.working(f)[0] - product.slope[rows]
        factors = [u, u * u, slope, slope * u, *(some.by_parameter(p, f)[0] for p in parameters)]
        values = np.empty((1 + len(factors), *density.shape))
        values[0] = density
        for out, factor in zip(values[1:], factors, strict=True):
            np.multiply(density, factor, out=out)
        if not density.all():
            values[:, density == 0] = 0  # where the slope may have overflowed
        return values

    mass, *sums = integrate(integrand, product.edges, 3, responses.likelihood.log_concave)
    first, second, slope, mixed, *by_parameter = np.array(sums) / mass
    weight = (slope * first - mixed) / (product.width * (second - first * first))
    centre = product.mode + product.width * first
    moments = centre, weight, product.slope + slope, np.array(by_parameter)
    return Tilted(product.log_mass(mass), *moments)


def log_predictive(responses: Responses, mean: Array, variance: Array) -> Array:
    """log ∫ p(y | f) N(f; mean, variance) df for each point."""
    found, unsure = responses.log_density(mean), variance > 0
    if unsure.any():
        product = _Product(responses[unsure], mean[unsure], variance[unsure])
        bell = responses.likelihood.log_concave
        mass = integrate(lambda u, rows: product.at(u, rows)[2][None], product.edges, bell=bell)
        found[unsure] = product.log_mass(mass[0])
    return found


class _Product:
    """In the coordinate u = (f − mode) / width, and scaled to 1 at the mode."""

    def __init__(
        self, responses: Responses, mean: Array, variance: Array, near: Array | None = None
    ) -> None:
        self._responses, self._variance = responses, variance
        near = responses.guess() if near is None else near
        near = mean if near is None else near
        if responses.likelihood.log_concave:
            peaks = [_only_mode(responses, mean, variance, near)]
        else:
            peaks = [_local_mode(responses, mean, variance, start) for start in (mean, near)]
        heights = [responses.log_density(f) - (f - mean) ** 2 / (2 * variance) for f in peaks]
        self.mode = np.where(heights[0] >= heights[-1], peaks[0], peaks[-1])
        self._height, self._away = np.maximum(heights[0], heights[-1]), self.mode - mean
        self._top = responses.log_density(self.mode)
        self.slope, weight = responses.working(self.mode)
        self.width = np.sqrt(variance / (1 + weight * variance))
        marks, reach = np.sort(peaks, axis=0), _REACH * np.sqrt(variance)
        self.edges = (
            np.vstack([marks[0] - reach, marks, marks[-1] + reach]) - self.mode
        ) / self.width

    def at(self, u: Array, rows: Any) -> tuple[Responses, Array, Array]:
        some, shift = self._responses[rows], u * self.width[rows]
        f = self.mode[rows] + shift
        fall = shift * (shift / 2 + self._away[rows]) / self._variance[rows]
        return some, f, np.exp(some.log_density(f) - self._top[rows] - fall)

    def log_mass(self, mass: Array) -> Array:
        return self._height + np.log(mass * self.width / np.sqrt(math.tau * self._variance))


def _only_mode(responses: Responses, mean: Array, variance: Array, start: Array) -> Array:
    """Newton's method, which halves a bracket wherever its steps do not shrink."""
    mode, rows, f = start.copy(), np.arange(len(start)), start
    low, high, last = (np.full(len(start), end) for end in (-1e300, 1e300, math.inf))
    for _ in range(_MOST_STEPS):
        slope, weight = responses[rows].working(f)
        spread = variance[rows]
        pull = mean[rows] + spread * slope - f  # the mode lies between f and f + pull
        step = pull / (1 + weight * spread)
        low = np.fmax(low, f + np.minimum(pull, 0))
        high = np.fmin(high, f + np.maximum(pull, 0))
        far = ~(np.abs(step * pull) <= _NEAR**2 * spread)
        halfway = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        trusted = (np.abs(step) < last / 2) & (low <= f + step) & (f + step <= high)
        mode[rows] = moved = np.where(far, np.where(trusted, f + step, halfway), f)
        far &= moved != f
        if not far.any():
            break
        rows = rows[far]
        last, f, low, high = (each[far] for each in (np.abs(moved - f), moved, low, high))
    return mode


def _local_mode(responses: Responses, mean: Array, variance: Array, start: Array) -> Array:
    mode, rows = start.copy(), np.arange(len(start))
    for _ in range(_MOST_STEPS):
        (slope, weight), spread = responses[rows].working(mode[rows]), variance[rows]
        pull = mean[rows] + spread * slope - mode[rows]
        step = pull / (1 + weight * spread)
        mode[rows] += step
        rows = rows[np.abs(step * pull) > _NEAR**2 * spread]
        if not rows.size:
            break
    return mode
