"""One piece of a series of dense fields. The filter is handed from piece to piece, and back.

A piece begins with one more step, at the last time before it. That step has the states that were
handed over, and a point of no weight.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.places import Places
from ..._latent.separable import Points, Separable
from ..._observe.query import Query
from ...spatial._structure import floored_spectrum
from ..contract import ROUNDOFF
from .base import with_blas_threads
from .filter import NO_WEIGHT, Boundary, Filter, Part, Schedule
from .filtered import FilteredSystem


class Handover(NamedTuple):
    """The filter after some pieces, and its totals so far. The states have a mean for each side."""

    time: float
    states: Boundary
    gram: Array  # of the sides, under K⁻¹
    log_determinant: float
    largest: float  # of the predicted variances
    rounding_error: float


class PieceSystem(FilteredSystem):
    """`sides` are (points, k), and `end` is what the next piece handed back, if there is one."""

    def __init__(
        self,
        prior: Separable,
        points: Points,
        noise: Array,
        sides: Array,
        threads: int,
        start: Handover | None,
        end: Boundary | None = None,
    ) -> None:
        self._start, self._end = start, end
        schedule = Schedule.of(points)
        if start:
            places = Places(points.places.sites, np.append(0, points.places.codes))
            points, noise = (
                Points(np.append(start.time, points.t), places),
                np.append(NO_WEIGHT, noise),
            )
            sides, schedule = np.vstack([0 * sides[:1], sides]), schedule.after(start.time)
        super().__init__(prior, points, noise, sides, schedule, threads)

    @functools.cached_property
    def _filter(self) -> Filter:
        noise, states = self.noise[self._schedule.order], self._start and self._start.states
        return Filter(self.prior, self._schedule, noise, None, states, self._end)

    @with_blas_threads
    def forwards(self) -> Handover:
        chain, start = self._filter, self._start
        whitened, mean = chain.whitened(self._values[self._schedule.order])
        gram, logdet, largest = whitened.T @ whitened, chain.log_determinant, chain.terms.max()
        error = chain.rounding_error
        if start:
            gram, logdet = gram + start.gram, logdet + start.log_determinant - math.log(NO_WEIGHT)
            error = max(
                error, start.rounding_error, ROUNDOFF * start.largest / chain.pivots.min() ** 2
            )
            largest = max(largest, start.largest)
        states = Boundary(mean, chain.last)
        return Handover(float(self.points.t[-1]), states, gram, logdet, largest, error)

    @with_blas_threads
    def backwards(
        self, gradient: bool, query: Query | None
    ) -> tuple[Boundary, Array, Array, Array]:
        """What it hands back; its share of the derivatives; and the query's means and variances."""
        solution = self._solve(self._values)
        alpha, smoothed = solution.alpha, solution.unknowns
        out, sweep = np.zeros(len(self.prior.coefficients) + 1), self._sweep(gradient)
        if gradient:
            self._pull_back(solution, out)
            out[-1] = ((alpha**2).sum() - sweep.diagonal.sum()) / 2
        pull = np.vstack([own.pulls[0].reshape(-1, alpha.shape[1]) for own in smoothed])
        answers = np.zeros((0, alpha.shape[1])), np.zeros(0)
        if query and len(query.t):
            answers = self._means(query, smoothed), self._variances(query)
        return Boundary(pull, sweep.information), out, *answers

    def _first_sums(self, part: Part, pull: Array) -> Array | float:
        if not self._start:
            return 0.0
        mean, covariance = self._start.states
        states = (mean[part.states] + covariance[part.states] @ pull).reshape(
            -1, part.width, pull.shape[1]
        )
        values, vectors = floored_spectrum(part.covariance)
        return (vectors @ (vectors.T @ states / values[:, None])).reshape(len(states), -1)
