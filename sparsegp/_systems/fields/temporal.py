"""A process in time as a sparse matrix Mₜ, whose product with a field's precision is the prior's.

There are three forms. A process with no noise is a few constants. Any other has its states at each
time, with the precision Bᵀ Q⁻¹ B for B = I − A; or in the augmented form [[−Q, B], [Bᵀ, 0]], which
needs no inverse and has a multiplier before each time's states.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.stacks import apply, dot
from ..._latent.separable import Points, Separable
from ...kernels.statespace import StateBlock, Step
from ..contract import ROUNDOFF
from .bridge import bridge_of


class Reading(NamedTuple):
    """The process at some times: weighted sums of unknowns, (times, width), and a remainder."""

    unknowns: Any
    weights: Array
    remainder: Array  # its variance
    prior: Array  # the whole variance


class Temporal:
    """The unknowns come in `slots` of the block's size. `pairs` are those of Mₜ's dense blocks.

    Attributes:
        rank: Of each slot in the order of elimination, which all terms share.
        signs: Of each slot's pivots.
        seen: The unknowns that the data sees at each time, (times, width).
        loadings: Their weights, likewise.
        blocks: Of Mₜ, (pairs, b, b).
        logdet: Of Mₜ.
    """

    rank: Any
    signs: Any
    pairs: tuple[Any, Any]
    seen: Any
    loadings: Array
    blocks: Array
    logdet = 0.0

    def __init__(self, block: StateBlock, time: Array) -> None:
        self.block, self.time = block, time

    def take(self, prior: Separable) -> None:
        """The coefficients that all other methods then refer to."""
        raise NotImplementedError

    def pull_back(self, moments: Array, rank: int, by_loadings: Array, out: Array) -> None:
        """log p moves as ½ (rank · logdet − Σ moments · blocks), and with the loadings."""
        raise NotImplementedError

    def read(self, t: Array, points: Points) -> Reading:
        raise NotImplementedError

    def _unknowns(self, slots: Any) -> Any:
        return slots[:, None] * self.block.size + np.arange(self.block.size)


class Constants(Temporal):
    """The states at the first time, which settle all others. They are eliminated last."""

    def __init__(self, block: StateBlock, time: Array) -> None:
        super().__init__(block, time)
        self.rank, self.signs = np.array([2 * len(time)]), np.ones(1, np.int8)
        self.pairs, self.blocks = (np.zeros(1, np.intp),) * 2, np.eye(block.size)[None]
        self.seen = self._unknowns(np.zeros(len(time), np.intp))

    def take(self, prior: Separable) -> None:
        self._prior, self._functional = prior, prior.functional(self.block, self.time)
        self._transition = self._since_first(self.time)
        self.loadings = apply(self._transition.mT, self._functional)

    def pull_back(self, moments: Array, rank: int, by_loadings: Array, out: Array) -> None:
        bar, lags = self._functional[:, :, None] * by_loadings[:, None], self.time - self.time[0]
        self._prior.pull_back_transitions(self.block, lags, self._transition, bar, out)

    def read(self, t: Array, points: Points) -> Reading:
        g = self._prior.functional(self.block, t, points)
        unknowns = self._unknowns(np.zeros(len(t), np.intp))
        return Reading(unknowns, apply(self._since_first(t).mT, g), np.zeros(len(t)), dot(g, g))

    def _since_first(self, t: Array) -> Array:
        return self.block.step(
            self._prior.coefficients, np.full(len(t), self.time[0]), t
        ).transition


class _Chain(Temporal):
    def _take_steps(self, prior: Separable) -> Step:
        self._prior, self._steps = prior, steps_with_pivots(prior, self.block, self.time)
        started = self.time > self.block.origin
        self.loadings = prior.functional(self.block, self.time)[:, :1] * started[:, None]
        return self._steps

    def _pull_back(self, bar: Step, out: Array) -> None:
        self._prior.pull_back_steps(self.block, self.time, self._steps.transition, bar, out)


class PrecisionChain(_Chain):
    def __init__(self, block: StateBlock, time: Array) -> None:
        super().__init__(block, time)
        n = np.arange(len(time))
        self.rank, self.signs = 2 * n + 1, np.ones(len(n), np.int8)
        self.pairs = np.concatenate([n, n[1:], n[:-1]]), np.concatenate([n, n[:-1], n[1:]])
        self.seen = self._unknowns(n)[:, :1]

    def take(self, prior: Separable) -> None:
        transition, noise = self._take_steps(prior)
        root = np.linalg.cholesky(noise)
        whitener = np.linalg.inv(root)
        self._inverse, carried = whitener.mT @ whitener, whitener @ transition
        diagonal, below = self._inverse.copy(), -(whitener.mT @ carried)[1:]
        diagonal[:-1] += (carried.mT @ carried)[1:]
        self.blocks = np.concatenate([(diagonal + diagonal.mT) / 2, below, below.mT])
        self.logdet = -2 * float(np.log(root.diagonal(axis1=1, axis2=2)).sum())

    def pull_back(self, moments: Array, rank: int, by_loadings: Array, out: Array) -> None:
        (transition, noise), count = self._steps, len(self.time)
        own, with_last = moments[:count], np.zeros(noise.shape)
        with_last[1:] = moments[count : 2 * count - 1]
        # Of each step's shock with the last states, and with itself
        cross = with_last - transition @ np.roll(own, 1, axis=0)
        shocks = own - transition @ with_last.mT - cross @ transition.mT
        by_noise = self._inverse @ (shocks - rank * noise) @ self._inverse / 2
        self._pull_back(Step(self._inverse @ cross, by_noise), out)

    def read(self, t: Array, points: Points) -> Reading:
        bridge = bridge_of(self._prior, self.block, self.time, t, points)
        by_later = apply(self._inverse[bridge.later], bridge.by_pull)
        by_earlier = bridge.by_states - apply(self._steps.transition[bridge.later].mT, by_later)
        unknowns = np.hstack([self._unknowns(bridge.earlier), self._unknowns(bridge.later)])
        remainder = bridge.fresh - dot(by_later, bridge.by_pull)
        return Reading(unknowns, np.hstack([by_earlier, by_later]), remainder, bridge.prior)


class AugmentedChain(_Chain):
    def __init__(self, block: StateBlock, time: Array) -> None:
        super().__init__(block, time)
        self.rank = np.arange(2 * len(time))
        self.signs = (self.rank % 2 * 2 - 1).astype(np.int8)
        pull, states = self.rank[::2], self.rank[1::2]
        rows = pull, pull[1:], states[:-1], pull, states, states
        columns = pull, states[:-1], pull[1:], states, pull, states
        self.pairs = np.concatenate(rows), np.concatenate(columns)
        self.seen = self._unknowns(states)[:, :1]

    def take(self, prior: Separable) -> None:
        transition, noise = self._take_steps(prior)
        unit, below = np.broadcast_to(np.eye(self.block.size), noise.shape), -transition[1:]
        self.blocks = np.concatenate(
            [(noise + noise.mT) / -2, below, below.mT, unit, unit, 0 * unit]
        )

    def pull_back(self, moments: Array, rank: int, by_loadings: Array, out: Array) -> None:
        count = len(self.time)
        by_transition = np.concatenate([0 * moments[:1], moments[count : 2 * count - 1]])
        self._pull_back(Step(by_transition, moments[:count] / 2), out)

    def read(self, t: Array, points: Points) -> Reading:
        bridge = bridge_of(self._prior, self.block, self.time, t, points)
        slots = 2 * bridge.earlier + 1, 2 * bridge.later
        unknowns, weights = list(map(self._unknowns, slots)), [bridge.by_states, bridge.by_pull]
        return Reading(np.hstack(unknowns), np.hstack(weights), bridge.fresh, bridge.prior)


def steps_with_pivots(prior: Separable, block: StateBlock, time: Array) -> Step:
    """At its origin a walk is exactly 0, which has no pivot. So an unseen unit stands in there."""
    steps = prior.steps(block, time)
    steps.noise[time <= block.origin] = np.eye(block.size)
    return steps


def precision_rounding(prior: Separable, time: Array) -> float:
    """An estimate of the relative error that the precision form has from inverting Q."""
    least = 1.0
    for block in (group.block for group in prior.groups if not group.block.noiseless):
        noise = steps_with_pivots(prior, block, time).noise
        scale = np.sqrt(block.covariance(time[-1:])[0].diagonal().clip(1e-300))
        least = min(least, float(np.linalg.eigvalsh(noise / np.outer(scale, scale)).min()))
    return ROUNDOFF / least if least > ROUNDOFF else math.inf
