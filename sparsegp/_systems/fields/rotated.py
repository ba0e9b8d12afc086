"""A complete grid of places and times, with equal noise and the covariance C ⊗ Kₜ.

In the eigenvectors of C that is a set of independent series, which the compiled filter takes.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._latent.separable import Group
from ..._observe.points import PointOperator
from ...spatial._structure import floored_spectrum
from ..contract import Evaluation
from ..kalman.system import KalmanSystem
from ..sides import SeparateSides, Sides
from .base import with_blas_threads
from .filter import Schedule
from .filtered import FilteredSystem

_FEWEST_STEPS = 8  # with fewer, the eigenvectors cost more than the filter's steps


def can_rotate(groups: Sequence[Group], schedule: Schedule, places: int, noise: Array) -> bool:
    fields = {factor.field for group in groups for factor in group.factors}
    return (
        (len(groups) == 1 or len(fields) == 1)
        and len(noise) == places * len(schedule.time) >= places * _FEWEST_STEPS
        and 0 < noise.min() == noise.max()
    )


class RotatedSystem(FilteredSystem):
    """Only log p, its gradient and solves go by rotation. Kₜ is the latent's own, at one place."""

    @functools.cached_property
    def _correlation(self) -> tuple[float, Array]:
        """The sum of the first group's weights, and C."""
        group = self.prior.groups[0]
        total = sum(map(self.prior.variance, group.factors))
        return total, self.prior.in_space(group, lambda each: each.own_covariance) / total

    @functools.cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return floored_spectrum(self._correlation[1])

    def _series(self, values: Array | None) -> list[KalmanSystem]:
        """Each is divided by the root of its eigenvalue, so that all have the covariance Kₜ."""
        (spectrum, vectors), time = self._spectrum, self._schedule.time
        grid = np.empty((len(time), len(spectrum)))
        grid[self._schedule.step, self.points.places.codes] = (
            self._values if values is None else values
        )
        rows, operator = (vectors / np.sqrt(spectrum)).T @ grid.T, PointOperator(time)
        noises = (self.noise[0] / spectrum).tolist()
        events = (operator.events(self.prior.latent, noise, None) for noise in noises)
        return [KalmanSystem(own, row, 1) for own, row in zip(events, rows, strict=True)]

    def sides(self, columns: Array, values: Array) -> Sides:
        return SeparateSides(self, columns, values)

    @with_blas_threads
    def solve(self, values: Array | None = None) -> Array:
        spectrum, vectors = self._spectrum
        rows = np.array([series.solve() for series in self._series(values)])
        return (vectors / np.sqrt(spectrum) @ rows)[self.points.places.codes, self._schedule.step]

    @with_blas_threads
    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        spectrum, series = self._spectrum[0], self._series(values)
        found = [own.evaluate(gradient) for own in series]
        value = math.fsum(own.log_likelihood for own in found)
        value -= len(self._schedule.time) * float(np.log(spectrum).sum()) / 2
        # C's least eigenvalues are rounded by ε times its greatest, as that series' pivots are.
        error = max(own.rounding_error for own in found)
        if not gradient:
            return Evaluation(value, error)
        each: Any = np.array([own.derivatives for own in found])
        out = np.append(each[:, :-1].sum(axis=0), each[:, -1] @ (1 / spectrum))
        self._pull_back_correlation(series, out)
        return Evaluation(value, error, out.tolist())

    def _pull_back_correlation(self, series: list[KalmanSystem], out: Array) -> None:
        (spectrum, vectors), (total, correlation) = self._spectrum, self._correlation
        signals = [own.signal() for own in series]
        rotated = np.array([s.solution for s in signals]) @ np.array([s.mean for s in signals]).T
        traces = np.array([own.variance.sum() for own in signals]) * spectrum / self.noise[0]
        scaled = vectors / np.sqrt(spectrum)
        bar = scaled @ ((rotated + rotated.T) / 2 - np.diag(traces)) @ scaled.T / (2 * total)
        group = self.prior.groups[0]
        self.prior.pull_back_covariance(group, bar, out)
        for factor in group.factors:  # through the total, which the series have counted
            by_weight = -self.prior.variance(factor) * np.vdot(bar, correlation)
            self.prior.pull_back_factor(factor, by_weight, [], out)
