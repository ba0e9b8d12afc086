"""The entries of several series or of exposures, from dense steps. It has the augmented form only.

A short exposure's average is all but a combination of the other states, which would make a pivot
singular. So its integrator starts with a part of the point's own noise: the model is the same.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._data.stacks import apply, dot
from ..._observe.observation_model import NOISE, SCALE
from ..._observe.series import SeriesEvents
from ..._observe.steps import steps_of
from ...kernels.statespace import StateSpace
from ..contract import Signal, require_finite
from ..kalman.system import KalmanSystem
from .assembly import Assembly
from .pattern import Masks, Pattern, Slots

# That part is half the noise, and at most this share of the series' prior variance.
_MOST_AT_START = 2.0**-12
_BYTES_PER_STEP_ENTRY = 100.0


class DenseAssembly(Assembly):
    def __init__(self, events: SeriesEvents, coupled: bool = False) -> None:
        timeline, b = events.timeline, events.size
        count, seen = len(timeline.time), (True,) * timeline.integrators
        seen += tuple(events.model.observed.tolist())
        self._masks, slots = _slots(events.latent.space, seen, coupled, count == 1)
        super().__init__(Pattern(slots, count), _BYTES_PER_STEP_ENTRY * count * b * b)
        self._events, self._steps = events, steps_of(events, slice(0, count))
        require_finite(float(self._steps.noise.sum()))
        self._rows = timeline.marks[:, 0].astype(np.intp)
        variance = timeline.spread(events.noise_variances(), math.inf)
        self._ratio = float((events.model.rows[self._rows, SCALE] ** 2 / variance).max())
        self._started = self._fill_idle_states(variance)
        self.weight = 1 / (variance - self._started)
        self.observation = [(b + j, self._steps.observation[:, j]) for j in range(b) if seen[j]]

    def matrix(self) -> Any:
        (transition, noise, h, _), pattern = self._steps, self.pattern
        b, by_slot = h.shape[1], np.zeros((pattern.count, pattern.slots.stride))
        data, identity = h[:, :, None] * (h * self.weight[:, None])[:, None], np.eye(b)[None]
        for where, blocks, points in (
            ((0, 0, 0), -noise, slice(None)),
            ((0, -1, b), -transition, slice(None)),
            ((b, 1, 0), -transition[1:].mT, slice(-1)),
            ((b, 0, b), data, slice(None)),
            ((0, 0, b), identity, slice(None)),
            ((b, 0, 0), identity, slice(None)),
        ):
            slots = pattern.block_slots(*where)
            by_slot[points, slots[slots >= 0]] = blocks[:, slots >= 0]
        return pattern.matrix(pattern.closed(by_slot))

    def signal_to_noise(self, estimator: KalmanSystem) -> float:
        return estimator.totals()[0].largest_term * self._ratio

    def process_fit(self, unknowns: Array) -> float:
        multipliers = self._split(unknowns)[0]
        return float(dot(multipliers, apply(self._steps.noise, multipliers)).sum())

    def explained(self, unknowns: Array, inverse: Array) -> tuple[float, Array]:
        return self.process_fit(unknowns), dot(self._steps.observation, self._covariances(inverse))

    def of_signal(self, found: Signal) -> Signal:
        """It takes out of each integrator the noise that it started with."""
        started, (mean, seen, solution, diagonal, *_) = self._started, found
        return found._replace(
            mean=mean - started * solution,
            variance=seen + started * (2 * seen * self.weight - 1 - started * diagonal),
            roughness=found.roughness - float(started @ solution**2),
        )

    def signal_mean(self, seen: Array, y: Array) -> Array:
        return seen - self._started * (y - seen) * self.weight

    def contract(
        self, unknowns: Array, solution: Array, inverse: Array
    ) -> tuple[float, Array, list[float]]:
        events, used, (multipliers, states) = self._events, self._used, self._split(unknowns)
        by_noise = self._blocks(inverse, 0, 0, 0) + multipliers[:, :, None] * multipliers[:, None]
        by_noise *= used[:, :, None] & used[:, None] & self._masks.noise  # and it is doubled
        by_transition = self._blocks(inverse, 0, -1, events.size)
        by_transition[1:] += multipliers[1:, :, None] * states[:-1, None]
        by_transition[1:] *= used[:-1, None, :]
        through_noise = by_noise @ self._steps.carried
        by_transition -= through_noise
        covariances = self._covariances(inverse)
        by_h = used * (solution[:, None] * states - covariances * self.weight[:, None])
        flat = by_transition.ravel(), by_noise.ravel(), by_h.ravel()
        by_number = np.array(events.native(events.timeline.time).steps(*flat, True))
        by_number[events.model.by_scale] += self._by_scale(by_noise, through_noise)
        explained = dot(self._steps.observation, covariances)
        return self.process_fit(unknowns), explained, by_number.tolist()

    def with_noise(self, by_number: list[float], by_variance: Array) -> Sequence[float]:
        rows = self._events.model.rows
        by_noise = np.bincount(self._rows, by_variance, len(rows))
        by_number[NOISE - rows.size :: rows.shape[1]] = by_noise.tolist()
        return [*by_number, 0.0]

    def _split(self, unknowns: Array) -> Array:
        """λ and z."""
        return unknowns.reshape(self.pattern.count, 2, -1).swapaxes(0, 1)

    def _blocks(self, inverse: Array, *where: int) -> Array:
        pattern = self.pattern
        return pattern.blocks(inverse, np.arange(pattern.count), pattern.block_slots(*where))

    def _covariances(self, inverse: Array) -> Array:
        """Of the states with what each event sees."""
        b = self._events.size
        return apply(self._blocks(inverse, b, 0, b), self._steps.observation)

    def _fill_idle_states(self, variance: Array) -> Array:
        """A state that is exactly 0 would make a pivot singular, so an unseen unit stands in.

        Those are a free integrator, and a walk at its origin. Gives the noise that is `started`.
        """
        timeline, (transition, noise, h, _) = self._events.timeline, self._steps
        slots, started = timeline.integrators, np.zeros(len(h))
        self._used = used = np.ones(h.shape, bool)
        for block in self._events.latent.space.blocks:
            used[:, slots:][:, block.states] = (timeline.time > block.origin)[:, None]
        if slots:
            used[:, :slots] = timeline.marks[:, 3::2] > 0
            ends = timeline.end
            slot = timeline.marks[ends, 1].astype(np.intp)
            unit = self._events.scales()[timeline.exposed] ** 2
            started[ends] = np.minimum(variance[ends] / 2, _MOST_AT_START * unit)
            used[timeline.start, slot] = True
            noise[timeline.start, slot, slot] = started[ends] / unit
        np.einsum("nii->ni", noise)[~used] = 1
        transition[1:] *= used[:-1, None, :]
        h *= used
        return started

    def _by_scale(self, by_noise: Array, through_noise: Array) -> list[float]:
        """For each block, the share of Π − A Π Aᵀ in ½ tr(`by_noise` Q)."""
        timeline, found = self._events.timeline, []
        carried = np.einsum("nij,nij->nj", self._steps.transition, through_noise)
        carried[0] = through_noise[0].diagonal()  # there A is I, and is stored as 0
        for block in self._events.latent.space.blocks:
            own = slice(
                *(timeline.integrators + end for end in (block.states.start, block.states.stop))
            )
            prior = 0 if block.direct else block.covariance(timeline.time)
            terms = (by_noise[:, own, own] * prior).sum(axis=(1, 2)) - carried[:, own].sum(axis=1)
            found.append(float(terms.sum()) / 2)
        return found


@functools.lru_cache(maxsize=8)
def _slots(
    space: StateSpace, seen: tuple[bool, ...], coupled: bool, lone: bool
) -> tuple[Masks, Slots]:
    """With the entries that can be other than zero, or that a gradient reads."""
    b, observed = len(seen), np.array(seen)
    integrators, (noise, transition) = b - space.size, np.zeros((2, b, b), bool)
    noise[:integrators] = noise[:, :integrators] = transition[:integrators, integrators:] = True
    for block in space.blocks:
        own = (block.states, block.states)
        noise[integrators:, integrators:][own] = transition[integrators:, integrators:][own] = True
    masks = Masks(noise, transition | np.eye(b, dtype=bool), np.outer(observed, observed))
    return masks, Slots(masks, observed & coupled, False, lone)
