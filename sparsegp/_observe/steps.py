"""A timeline's steps as dense matrices: xₙ = Aₙ xₙ₋₁ + noise of covariance Qₙ, seen through hₙ.

The integrators come first among the states. The state before the first event is the prior's.
"""

from typing import NamedTuple

import numpy as np

from sparsegp_backends.chain import Context

from .._data.arrays import Array
from .operator import Events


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
