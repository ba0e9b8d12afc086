"""The `System` of fields that are dense in space, by the Kalman filter."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._data.places import indices_among
from ..._latent.separable import Points, Separable, accumulate
from ..._observe.query import Query
from ...kernels.statespace import Step
from ...spatial._structure import floored_spectrum
from ..chain_system import NEGLIGIBLE_VARIANCE
from ..variance_repair import doubtful_rows, warn_of_doubtful
from .base import FieldSystem, Solution, in_chunks, points_of
from .bridge import Bridge, bridge_of
from .filter import Filter, Part, Schedule, state_count

_WIDE = 1000  # states, from which more than one thread of BLAS pays


class _Sweep(NamedTuple):
    """What the backward sweep gives, whatever the values."""

    variance: Array
    diagonal: Array
    by_steps: list[Step]  # of each part: the derivatives of −½ log det K
    by_covariance: list[Array]
    information: Array  # N at the first step


class _Smoothed(NamedTuple):
    """Of one part, each (steps, b, places, k). Its means are its covariance times `sums`."""

    pulls: Array
    sums: Array


class _Asked(NamedTuple):
    """A query, as one part sees it."""

    bridge: Bridge  # for each of its distinct times
    cross: Array  # the covariance of each of its sites with the data's
    codes: Any  # each point's row of that


class FilteredSystem(FieldSystem):
    """With `gradient`, the first backward sweep prepares for one."""

    def __init__(
        self,
        prior: Separable,
        points: Points,
        noise: Array,
        values: Array,
        schedule: Schedule,
        threads: int = 1,
        gradient: bool = False,
    ) -> None:
        super().__init__(prior, points, noise, values)
        self._schedule, self._gradient = schedule, gradient
        self._states = state_count(prior.groups, len(points.places.sites))
        self.threads, self._swept = threads if self._states >= _WIDE else 1, list[_Sweep]()

    @functools.cached_property
    def _filter(self) -> Filter:
        return Filter(self.prior, self._schedule, self.noise[self._schedule.order])

    @property
    def log_determinant(self) -> float:
        return self._filter.log_determinant

    @property
    def rounding_error(self) -> float:
        return self._filter.rounding_error

    @property
    def _unknown_count(self) -> int:
        return self._states * len(self._schedule.time)

    @property
    def _marginals(self) -> tuple[Array, Array]:
        return self._sweep(self._gradient)[:2]

    def _data_fit(self, values: Array | None) -> float:
        y = (self._values if values is None else values)[self._schedule.order, None]
        return float((self._filter.whitened(y)[0] ** 2).sum())

    def _solve(self, sides: Array) -> Solution:
        chain, step, smoothed = self._filter, self._schedule.step, []
        whitened = chain.whitened(sides[self._schedule.order])[0]
        (alpha, pulls), mean = chain.pulls(whitened), np.zeros(sides.shape)
        for part in chain.parts:
            own = pulls[:, part.states].reshape(len(pulls), part.group.block.size, -1)
            sums = part.steps.noise @ own
            sums[0] += self._first_sums(part, pulls[0])
            shape = *own.shape[:2], part.width, -1
            sums = accumulate(part.steps.transition, sums).reshape(shape)
            smoothed.append(_Smoothed(own.reshape(shape), sums))
            first = np.tensordot(part.covariance, sums[:, 0], (1, 1)) * part.seen[:, None]
            mean += first[self.points.places.codes % part.width, step]
        # Under small noise α is large, and the sums above cancel.
        misfit = self.noise[:, None] * (alpha := self._schedule.restored(alpha))
        mean = np.where(np.abs(misfit) < np.abs(mean), sides - misfit, mean)
        return Solution(alpha, mean, whitened, whitened, smoothed)

    def _first_sums(self, part: Part, pull: Array) -> Array | float:
        """What any points before its own add to the first step's."""
        return 0.0

    def _mixed(self, unknowns: list[_Smoothed], mix: Array) -> list[_Smoothed]:
        return [_Smoothed(*(np.tensordot(each, mix, 1) for each in own)) for own in unknowns]

    def _roughness(self, solution: Solution) -> float:
        return float(np.vdot(solution.alpha, solution.mean))

    def _pull_back(self, solution: Solution, out: Array) -> None:
        sweep, prior = self._sweep(True), self.prior
        for at, part in enumerate(self._filter.parts):
            shape = *part.steps.noise.shape[:2], -1
            pulls, sums = (own.mT.reshape(shape) for own in solution.unknowns[at])
            by_transition, by_noise = (own.copy() for own in sweep.by_steps[at])
            weighted = (pulls.reshape(-1, part.width) @ part.covariance).reshape(shape)
            by_transition[1:] += weighted[1:] @ sums[:-1].mT
            by_noise += weighted @ pulls.mT / 2
            bar, block = Step(by_transition, by_noise), part.group.block
            prior.pull_back_steps(block, self._schedule.time, part.steps.transition, bar, out)
            flat = [own.reshape(-1, part.width) for own in (pulls, part.steps.noise @ pulls)]
            by_covariance = sweep.by_covariance[at] + flat[0].T @ flat[1] / 2
            prior.pull_back_covariance(part.group, (by_covariance + by_covariance.T) / 2, out)

    def _sweep(self, gradient: bool) -> _Sweep:
        if self._swept and (self._swept[-1].by_steps or not gradient):
            return self._swept[-1]
        schedule, parts = self._schedule, self._filter.parts if gradient else []
        variance, diagonal = np.empty((2, len(self.noise)))
        by_steps = [Step(*np.zeros((2, *part.steps.noise.shape))) for part in parts]
        by_covariance = [np.zeros(part.covariance.shape) for part in parts]
        covariances = self._filter.covariances_backwards()
        moving = any(part.group.block.term.processes for part in parts)
        for n, information, carried, *marginals in self._filter.backwards():
            variance[schedule.spans[n]], diagonal[schedule.spans[n]] = marginals
            filtered = next(covariances) if moving else information
            for part, bar, total in zip(parts, by_steps, by_covariance, strict=True):
                block, width = part.group.block, part.width
                if block.term.processes:
                    bar.transition[n] = -np.dot(part.of(carried), part.of(filtered).T)
                if not (n and block.noiseless):
                    runs = information[part.states, part.states].reshape((block.size, width) * 2)
                    own = runs.transpose(0, 2, 1, 3).reshape(block.size**2, -1)
                    bar.noise[n].flat = own @ part.covariance.ravel() / -2
                    total -= (part.steps.noise[n].ravel() / 2 @ own).reshape(width, width)
        variance, diagonal = schedule.restored(variance), schedule.restored(diagonal)
        self._swept.append(_Sweep(variance, diagonal, by_steps, by_covariance, information))
        return self._swept[-1]

    def _asked(self, query: Query) -> tuple[Any, list[_Asked]]:
        """The index of each point's time among the distinct ones; and a record for each part."""
        points, own = points_of(query), self.points.places.sites
        (times, at), sites, found = (
            np.unique(points.t, return_inverse=True),
            points.places.sites,
            [],
        )
        size = 24.0 * len(sites) * len(own) * len(self.prior.groups)
        require_memory(size, f"predicting at {len(sites):,} places", "predict them in batches")
        for part in self._filter.parts:
            bridge = bridge_of(self.prior, part.group.block, self._schedule.time, times, points)
            if part.group.is_common:
                found.append(_Asked(bridge, part.covariance, np.zeros(len(at), np.intp)))
            else:
                cross = self.prior.in_space(part.group, lambda each: each.covariance(sites, own))
                found.append(_Asked(bridge, cross, points.places.codes))
        return at, found

    def _means(self, query: Query, unknowns: list[_Smoothed]) -> Array:
        at, asked = query.prepared((self, "parts"), self._asked)
        found = np.zeros((len(at), unknowns[0].sums.shape[-1]))
        for (bridge, cross, codes), (pulls, sums) in zip(asked, unknowns, strict=True):
            field = np.einsum("nb,nbpk->npk", bridge.by_states, sums[bridge.earlier])
            field += np.einsum("nb,nbpk->npk", bridge.by_pull, pulls[bridge.later])
            if len(field) * len(cross) <= 4 * len(at):  # as for a map, or for all stations
                found += (cross @ field)[at, codes]
                continue
            for rows in in_chunks(len(at), field[0].size):
                found[rows] += np.einsum("np,npk->nk", cross[codes[rows]], field[at[rows]])
        return found

    @functools.cached_property
    def _spectra(self) -> dict[Any, tuple[Array, Array]]:
        spatial = (part for part in self._filter.parts if not part.group.is_common)
        return {part.group: floored_spectrum(part.covariance) for part in spatial}

    @functools.cached_property
    def _whitened_filter(self) -> Filter:
        """For new places. In the first one they would need K⁻¹, which close stations ruin."""
        roots = {group: vectors * np.sqrt(own) for group, (own, vectors) in self._spectra.items()}
        return Filter(self.prior, self._schedule, self.noise[self._schedule.order], roots)

    def _variances(self, query: Query) -> Array:
        at, asked = query.prepared((self, "parts"), self._asked)
        sites = points_of(query).places.sites
        known = indices_among(sites, self.points.places.sites)
        chain = self._filter if known.min() >= 0 else self._whitened_filter
        (filtered, prior), weights = np.zeros((2, len(at))), []
        for part, (bridge, cross, codes) in zip(chain.parts, asked, strict=True):
            if part.root is not None:
                values, vectors = self._spectra[part.group]
                own = cross = cross @ vectors / np.sqrt(values)
            else:
                own = np.eye(part.width)[known if not part.group.is_common else [0]]
            explained = np.einsum("sp,sp->s", own, cross)[codes]
            filtered += bridge.fresh[at] * explained
            prior += bridge.prior[at] * explained
            if part.root is not None:  # what the data's places leave of a new one
                whole = self.prior.in_space(part.group, lambda each: each.variances(sites))
                filtered += bridge.prior[at] * (whole[codes] - explained)
            weights.append((own, cross))
        explained = self._by_sweep(chain, at, asked, weights, filtered)
        variance = filtered - explained
        if not self.noise.all():
            exact = np.abs(variance) < NEGLIGIBLE_VARIANCE * prior
            variance[exact] = filtered[exact] = 0
        warn_of_doubtful(len(doubtful_rows(variance, filtered, self.rounding_error)))
        return variance

    def _by_sweep(
        self, chain: Filter, at: Any, asked: list[_Asked], weights: list[Any], filtered: Array
    ) -> Array:
        """Adds the states' share to the `filtered` variances. Returns what later data explains."""

        def columns(rows: Any, name: str, which: int) -> Array:
            def of(part: Part, own: _Asked, in_space: Array) -> Array:
                in_time = getattr(own.bridge, name)[at[rows]].T[:, None]
                return (in_time * in_space[own.codes[rows]].T).reshape(-1, len(rows))

            return np.vstack(list(map(of, chain.parts, asked, (own[which] for own in weights))))

        count, explained = len(self._schedule.time), np.zeros(len(at))
        following = asked[0].bridge.following[at]
        order = np.argsort(following, kind="stable")
        starts = np.searchsorted(following[order], np.arange(count + 2))
        covariances, sweep = chain.covariances_backwards(), chain.backwards()
        covariance, information = chain.last, chain.later
        for n in range(count, following.min() - 1, -1):
            if n < count:
                covariance, information = next(covariances), next(sweep).information
            waiting = order[starts[n] : starts[n + 1]]
            for rows in (waiting[some] for some in in_chunks(len(waiting), chain.size)):
                functional = columns(rows, "by_states", 0)
                carried = covariance @ functional
                filtered[rows] += np.einsum("sn,sn->n", functional, carried)
                if information is not None:
                    # The covariance of each point with the next step's predicted states
                    ahead = chain.moved(n, carried) if n < count else carried
                    ahead += columns(rows, "by_pull", 1)
                    explained[rows] = np.einsum("sn,sn->n", ahead, information @ ahead)
        return explained
