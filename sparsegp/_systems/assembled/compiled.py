"""The entries of one plain series, from the compiled transitions of the structured path.

A and Q are block diagonal and D couples only each block's first state, so those entries and the
diagonal are all that is stored. They are also all that a gradient needs of the inverse. Predictions
read the inverse on whole blocks, so a posterior's pattern stores those, zeros too.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsegp_backends.chain import Layout

from ..._data.arrays import Array
from ..._data.stacks import apply, dot, quadratic
from ..._observe.operator import Events
from ...errors import NumericalError
from ...kernels.statespace import StateSpace
from ..contract import require_finite
from ..kalman.system import KalmanSystem
from .assembly import Assembly
from .pattern import Masks, Pattern, Slots

_NOTHING = np.zeros(0)


class CompiledAssembly(Assembly):
    """Of events that have no marks and no missing value."""

    needs_states = False

    def __init__(
        self, events: Events, form: str, whole_blocks: bool = False, coupled: bool = False
    ) -> None:
        (space, coefficients, *_), t = events.latent, events.timeline.time
        slots, self._layout = _slots(space, form == "precision", whole_blocks, coupled, len(t) == 1)
        super().__init__(Pattern(slots, len(t)))
        self.weight = 1 / np.broadcast_to(events.noise_variances(), len(t))
        self.observation = [
            (
                slots.width - space.size + block.states.start,
                block.functional(coefficients, t)[:, 0]
                * (t > block.origin if block.varying else 1),
            )
            for block in space.blocks
        ]
        self._latent, self._t, self._native = events.latent, t, events.native(self.weight)

    def matrix(self) -> Any:
        entries = np.zeros(self.pattern.entries)
        self.log_determinant_offset = self._native.assemble(self._layout, entries)
        if self.precision and math.isnan(self.log_determinant_offset):
            raise NumericalError(
                'the process noise Q is singular, so there is no precision; use form="augmented"'
            )
        require_finite(self.log_determinant_offset)
        return self.pattern.matrix(entries)

    def signal_to_noise(self, estimator: KalmanSystem) -> float:
        total, t = 0.0, self._t
        for block, (_, h) in zip(self._latent.space.blocks, self.observation, strict=True):
            walk = block.lone_walk
            spread = walk.noise(np.diff(t, prepend=walk.origin)) if walk else block.covariance(t)
            total += float((h**2 * spread[:, 0, 0]).max())
        return total * float(self.weight.max())

    def process_fit(self, unknowns: Array) -> float:
        return self._native.contract(self._layout, unknowns, _NOTHING, _NOTHING)[0]

    def explained(self, unknowns: Array, inverse: Array) -> tuple[float, Array]:
        return self.contract(unknowns, _NOTHING, inverse)[:2]

    def contract(
        self, unknowns: Array, solution: Array, inverse: Array
    ) -> tuple[float, Array, list[float]]:
        explained = np.empty(self.pattern.count)
        fit, derivatives = self._native.contract(self._layout, unknowns, inverse, explained)
        return fit, explained, derivatives

    def with_noise(self, by_number: list[float], by_variance: Array) -> Sequence[float]:
        return [*by_number, float(by_variance.sum())]

    def between(
        self, times: Array, functional: Array, unknowns: Array, inverse: Array
    ) -> tuple[Array, Array]:
        """The mean and variance of gᵀz at any times, from the inverse on whole blocks.

        Between points n − 1 and n, z = A₁ zₙ₋₁ + Q₁A₂ᵀ λₙ + noise of covariance Q₁. The precision
        form has zₙ in place of λₙ = Q⁻¹ (zₙ − A zₙ₋₁), whose variance also lacks Q⁻¹.
        """
        (space, coefficients, *_), t, pattern = self._latent, self._t, self.pattern
        following = np.searchsorted(t, times, side="right")
        earlier, later = np.maximum(following - 1, 0), np.minimum(following, len(t) - 1)
        start = np.where(following > 0, t[earlier], -math.inf)
        on_earlier, on_later = np.empty(functional.shape), np.empty(functional.shape)
        variance = np.zeros(len(times))
        for block in space.blocks:
            g = functional[:, block.states]
            arrive = block.step(coefficients, start, times)
            leave = block.step(coefficients, times, np.maximum(t[later], times))
            spread = apply(arrive.noise, g)
            before, after = apply(arrive.transition.mT, g), apply(leave.transition, spread)
            after[following == len(t)] = 0
            variance += dot(g, spread)
            if self.precision:
                whole = block.step(
                    coefficients, np.where(later > 0, t[later - 1], -math.inf), t[later]
                )
                weighted: Any = np.linalg.solve(whole.noise, after[..., None])[..., 0]
                variance -= dot(weighted, after)
                before, after = before - apply(whole.transition.mT, weighted), weighted
            on_earlier[:, block.states], on_later[:, block.states] = before, after
        z, unknowns = pattern.width - space.size, unknowns.reshape(len(t), -1)
        for left, points, where, right in (
            (on_earlier, earlier, (z, 0, z), on_earlier),
            (2 * on_later, later, (0, -1, z), on_earlier),
            (on_later, later, (0, 0, 0), on_later),
        ):
            blocks = pattern.blocks(inverse, points, pattern.block_slots(*where))
            variance += quadratic(left, blocks, right)
        mean = dot(on_earlier, unknowns[earlier, z:]) + dot(on_later, unknowns[later, : space.size])
        return mean, variance


@functools.lru_cache(maxsize=8)
def _slots(
    space: StateSpace, precision: bool, whole_blocks: bool, coupled: bool, lone: bool
) -> tuple[Slots, Layout]:
    b = space.size
    noise, transition, data = masks = Masks(*np.full((3, b, b), whole_blocks))
    observed = np.zeros(b, bool)
    for block in space.blocks:
        own = (block.states, block.states)
        transition[own] |= True if precision else block.transition_pattern
        noise[own] |= not block.noiseless or precision
        observed[block.states.start] = True
    data |= np.outer(observed, observed)
    slots = Slots(masks, observed & coupled, precision, lone)
    table, z = slots.table, slots.width - b

    def by_block(part: Any) -> list[int]:
        return np.concatenate([part[k.states, k.states].ravel() for k in space.blocks]).tolist()

    ones = [] if precision else [*table[:b, 1, b:].diagonal(), *table[b:, 1, :b].diagonal()]
    return slots, Layout(
        precision,
        slots.stride,
        slots.first.tolist(),
        slots.last.tolist(),
        own=by_block(table[:b, 1, :b]),
        back=by_block(table[:b, 0, z:]),
        forward=by_block(table[z:, 2, :b].T),
        data=table[z:, 1, z:][np.ix_(observed, observed)].ravel().tolist(),
        ones=list(map(int, ones)),
        origins=[block.origin for block in space.blocks],
    )
