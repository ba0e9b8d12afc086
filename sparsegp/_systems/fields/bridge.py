"""A process at new times, given its states at the steps of a chain."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.stacks import apply, dot, quadratic
from ..._latent.separable import Points, Separable
from ...kernels.statespace import StateBlock


class Bridge(NamedTuple):
    """For each time, whose posterior mean is by_states · z[earlier] + by_pull · r[later].

    r = Q⁻¹ (z − A z′) is what pulls a step's states from their prediction. Beyond either end of the
    chain, the weights are 0.
    """

    following: Any  # the number of steps that are not later
    earlier: Any
    later: Any
    by_states: Array
    by_pull: Array
    fresh: Array  # the variance that has entered since the earlier step
    prior: Array  # the whole variance


def bridge_of(
    prior: Separable, block: StateBlock, chain: Array, t: Array, points: Points
) -> Bridge:
    following, g = np.searchsorted(chain, t, "right"), prior.functional(block, t, points)
    earlier, later = np.maximum(following - 1, 0), np.minimum(following, len(chain) - 1)
    into = block.step(prior.coefficients, np.where(following > 0, chain[earlier], -math.inf), t)
    onwards = block.step(prior.coefficients, t, np.maximum(chain[later], t)).transition
    entered = apply(into.noise, g)
    by_pull = apply(onwards, entered) * (following < len(chain))[:, None]
    variances = dot(g, entered), quadratic(g, block.covariance(t), g)
    return Bridge(following, earlier, later, apply(into.transition.mT, g), by_pull, *variances)
