"""A timeline's steps as dense matrices: xₙ = Aₙ xₙ₋₁ + noise of covariance Qₙ, seen through hₙ.

The integrators come first among the states. The state before the first event is the prior's.
"""

from typing import NamedTuple

import numpy as np

from sparsegp_backends.chain import Context

from .._data.arrays import Array
from .._data.limits import require_memory
from .._latent.draws import accumulate, square_root
from .operator import Events

_ENTRIES_AT_ONCE = 1 << 21


class Steps(NamedTuple):
    """At the first event, `transition` is 0 and `noise` is the whole covariance."""

    transition: Array
    noise: Array
    observation: Array
    carried: Array  # minus half the derivative of Q by A, where the increment of C is held


def steps_of(events: Events, part: slice) -> Steps:
    """For events that have marks."""
    assert events.marks is not None
    time, size, space = events.timeline.time, events.size, events.latent.space
    first = size - space.size
    now = time[part]
    before = np.append(time[max(part.start - 1, 0)], now[:-1])
    transition, noise, carried = np.zeros((3, len(now), size, size))
    observation = np.zeros((len(now), size))
    native = events.native(now, context=Context(before[0]), part=(now, None, events.marks[part]))
    native.steps(transition.ravel(), noise.ravel(), observation.ravel(), False)
    for block in space.blocks:
        own = slice(first + block.states.start, first + block.states.stop)
        if not block.direct:
            carried[:, :, own] = transition[:, :, own] @ block.covariance(before)
            noise[:, own, own] += block.covariance(now)
        if part.start == 0:
            start = transition[0, :, own] @ block.covariance(now[:1])[0]
            carried[0, :, own] -= start
    noise -= carried @ transition.mT
    if part.start == 0:
        transition[0] = 0
    return Steps(transition, noise, observation, carried)


def draw(events: Events, size: int, rng: np.random.Generator) -> Array:
    """(size, events) draws from the prior of what each event sees."""
    count, b = len(events.timeline.time), events.size
    require_memory(24.0 * count * size, f"drawing {size} samples", "draw fewer at a time")
    draws, state = np.empty((count, size)), np.zeros((b, size))
    stride = max(1, _ENTRIES_AT_ONCE // (b * (b + size)))
    for first in range(0, count if size else 0, stride):
        part = slice(first, first + stride)
        transition, noise, observation, _ = steps_of(events, part)
        shocks = square_root(noise) @ rng.standard_normal((len(noise), b, size))
        shocks[0] += transition[0] @ state
        states = accumulate(transition, shocks)
        draws[part], state = np.einsum("nb,nbs->ns", observation, states), states[-1]
    return draws.T
