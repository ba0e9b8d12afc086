"""One piece of a series of dense fields. The filter is handed from piece to piece, and back.

A piece begins with one more step, at the last time before it. That step has the states that were
handed over, and a point of no weight.
"""

import functools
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
    observed: int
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
        seen = chain.pivots[self.noise[self._schedule.order] < NO_WEIGHT]
        gram, logdet, count = whitened.T @ whitened, 2 * float(np.log(seen).sum()), len(seen)
        error, largest = chain.rounding_error, float(chain.terms.max())
        if start:
            gram, logdet, count = (
                gram + start.gram,
                logdet + start.log_determinant,
                count + start.observed,
            )
            growth = start.largest / float(chain.pivots.min()) ** 2
            error, largest = (
                max(error, start.rounding_error, ROUNDOFF * growth),
                max(largest, start.largest),
            )
        states = Boundary(mean, chain.last)
        return Handover(float(self.points.t[-1]), states, gram, logdet, count, largest, error)

    @with_blas_threads
    def backwards(self, gradient: bool) -> tuple[Boundary, Array]:
        """What it hands back, and its share of the derivatives."""
        solution, sweep = self._solve(self._values), self._sweep(gradient)
        out = np.zeros(len(self.prior.coefficients) + 1)
        if gradient:
            self._pull_back(solution, out)
            out[-1] = ((solution.alpha**2).sum() - sweep.diagonal.sum()) / 2
        pulls = [own.pulls[0].reshape(-1, self._values.shape[1]) for own in solution.unknowns]
        return Boundary(np.vstack(pulls), sweep.information), out

    @with_blas_threads
    def predict(self, query: Query) -> tuple[Array, Array]:
        """A mean for each side, and the variance: at its own sites, and up to its last time."""
        if not len(query.t):
            return np.zeros((0, self._values.shape[1])), np.zeros(0)
        return self._predicted(query, self._values), self._variances(query)

    def _first_sums(self, part: Part, pull: Array) -> Array | float:
        if not self._start:
            return 0.0
        mean, covariance = self._start.states
        states = (mean[part.states] + covariance[part.states] @ pull).reshape(
            -1, part.width, pull.shape[1]
        )
        values, vectors = floored_spectrum(part.covariance)
        return (vectors @ (vectors.T @ states / values[:, None])).reshape(len(states), -1)
