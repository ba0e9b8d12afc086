"""Prior draws from NumPy's own normal numbers, so that a test's data do not move with `sample`."""

import numpy as np

from sparsegp._data.observations import Observations
from sparsegp._inference.specification import process_of
from sparsegp._observe.steps import steps_of
from sparsegp._systems.chain_plan import operator_of


def _states(transition, noise, rng):
    spectrum, directions = np.linalg.eigh(noise)
    shocks = np.sqrt(np.maximum(spectrum, 0)) * rng.standard_normal(spectrum.shape)
    states = np.einsum("nij,nj->ni", directions, shocks)
    for i in range(1, len(states)):
        states[i] += transition[i] @ states[i - 1]
    return states


def fixed_draw(gp, t, rng, **columns):
    """One draw of the signal. Without `columns`, the times must ascend."""
    if columns:
        points = Observations.read(t, np.zeros(len(t)), **columns)
        events = operator_of(process_of(gp), points).events(gp._latent, 1.0, None)
        transition, noise, observation, _ = steps_of(events, slice(0, None))
        return events.timeline.gather((observation * _states(transition, noise, rng)).sum(axis=1))
    (space, coefficients, *_), start = gp._latent.whitened(), np.append(-np.inf, t[:-1])
    return sum(
        block.functional(coefficients, t)[:, 0]
        * _states(*block.step(coefficients, start, t), rng)[:, 0]
        for block in space.blocks
    )
