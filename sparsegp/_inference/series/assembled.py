"""A timeline as the augmented matrix [[−Q, B], [Bᵀ, D]], whose subproblems go to a backend.

A short exposure's average is all but a combination of the other states, which would make a pivot
singular. So its integrator starts with a part of the point's own noise: the model is the same.
"""

import functools
import math
from typing import Any

import numpy as np

from sparsegp_backends import factorize

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._data.stacks import apply, dot
from ..._systems.contract import (
    ROUNDOFF,
    Evaluation,
    Signal,
    log_density,
    require_digits,
    require_finite,
)
from ..variance_repair import Smoothed
from .steps import steps_of
from .structured import Eliminated
from .table import NOISE, SCALE

# That part is half the noise, and at most this share of the series' prior variance.
_MOST_AT_START = 2.0**-12
_ADVICE = "A predicted state covariance is singular, or nearly so: raise the noise variance"


class Assembled:
    """With the methods of `chain`, which forms the entries and estimates the error, and no more.

    `spent` is an earlier one that is no longer needed; its analysis is taken over if it fits.
    """

    def __init__(
        self, chain: Eliminated, present: Any, backend: str, spent: "Assembled | None" = None
    ) -> None:
        self._chain, self._present = chain, present
        count, b = len(present), chain.size
        work = f"assembling {count} events with {b} states"
        require_memory(160.0 * count * b * b, work, 'backend="btd" needs no matrix')
        with np.errstate(over="ignore", invalid="ignore"):
            self._steps = steps_of(chain, slice(0, count))
        require_finite(float(self._steps.noise.sum()))
        rows = chain.table.rows[chain.timeline.marks[:, 0].astype(np.intp)]
        variance = rows[:, NOISE] + (0 if chain.errors is None else chain.errors**2)
        self._scale, self._variance = rows[:, SCALE], np.where(present, variance, math.inf)
        self._loss = self._estimated_loss()
        self._fill_idle_states()
        masks = _masks(chain)
        self._key = (count, *(mask.tobytes() for mask in masks))
        same = spent is not None and spent._key == self._key
        self._pattern: _Pattern = spent._pattern if spent and same else _Pattern(masks, count)
        transition, noise, h, _ = self._steps
        data = h[:, :, None] * (h / self._variance[:, None])[:, None]
        matrix = self._pattern.matrix(-noise, -transition, data)
        signs = np.tile(np.repeat(np.array([-1, 1], np.int8), b), count)
        options = {"threads": chain.threads, "estimate_condition": False, "advice": _ADVICE}
        self._factor: Any = (
            spent._factor.refactorize(matrix)
            if spent and same
            else factorize(matrix, backend, b, signs=signs, **options)  # type: ignore[arg-type]
        )

    def evaluate(self, values: Array, gradient: bool) -> Evaluation:
        multipliers, states, weights = self._solved(values)
        variance = self._variance[self._present]
        # Two sums of squares; the equal yᵀΣ⁻¹y − rᵀx cancels when the noise is small.
        data_fit = float(weights[self._present] ** 2 @ variance) + self._roughness(multipliers)
        value = log_density(self._log_determinant(), data_fit, len(variance))
        derivatives = self._derivatives(multipliers, states, weights) if gradient else []
        require_finite(value + sum(derivatives))
        return Evaluation(value, self._loss, derivatives)

    def differentiate(self, values: Array) -> tuple[Evaluation, Array, Array]:
        solution, diagonal = self.solve_with_diagonal(values)
        return self.evaluate(values, True), -solution, (solution**2 - diagonal) / 2

    def solve(self, values: Array) -> Array:
        return self._solved(values)[2]

    def solve_with_diagonal(self, values: Array) -> tuple[Array, Array]:
        return self.solve(values), self._diagonal

    def signal(self, values: Array) -> Signal:
        """It takes out of each integrator the noise that it started with."""
        (multipliers, states, weights), started = self._solved(values), self._started
        h, diagonal = self._steps.observation, self._diagonal
        seen = dot(h, self._covariances)
        variance = seen + started * (2 * seen / self._variance - 1 - started * diagonal)
        roughness = self._roughness(multipliers) - float(started @ weights**2)
        mean = dot(h, states) - started * weights
        return Signal(
            mean, variance, weights, diagonal, roughness, self._log_determinant(), self._loss
        )

    def signal_mean(self, values: Array) -> Array:
        _, states, weights = self._solved(values)
        return dot(self._steps.observation, states) - self._started * weights

    def moments(self, values: Array) -> tuple[Smoothed, float]:
        """Of what each event sees, and the loss in a pivot."""
        (estimate, loss), found = self._chain.moments(values), self.signal(values)
        return Smoothed(found.mean, found.variance, estimate.filtered), loss

    def _roughness(self, multipliers: Array) -> float:
        return float(dot(multipliers, apply(self._steps.noise, multipliers)).sum())

    def _log_determinant(self) -> float:
        return self._factor.logdet() + float(np.log(self._variance[self._present]).sum())

    def _estimated_loss(self) -> float:
        totals = self._chain.totals(np.where(self._present, 0.0, math.nan), False)[0]
        loss = ROUNDOFF * totals.largest_term * float((self._scale**2 / self._variance).max())
        require_digits(loss)
        drift = min(ROUNDOFF * totals.cancellation, loss * totals.observed, math.sqrt(loss))
        return max(loss, drift)

    def _fill_idle_states(self) -> None:
        """A state that is exactly 0 would make a pivot singular, so an unseen unit stands in.

        Those are a free integrator, and a walk at its origin.
        """
        timeline, (transition, noise, h, _) = self._chain.timeline, self._steps
        slots, self._started = timeline.integrators, np.zeros(len(h))
        self._used = used = np.ones(h.shape, bool)
        for block in self._chain.table.space.blocks:
            used[:, slots:][:, block.states] = (timeline.time > block.origin)[:, None]
        if slots:
            used[:, :slots] = timeline.marks[:, 3::2] > 0
            ends = timeline.place[timeline.exposed]
            slot = timeline.marks[ends, 1].astype(np.intp)
            unit = self._scale[ends] ** 2
            self._started[ends] = np.minimum(self._variance[ends] / 2, _MOST_AT_START * unit)
            self._variance -= self._started
            used[timeline.start, slot] = True
            noise[timeline.start, slot, slot] = self._started[ends] / unit
        np.einsum("nii->ni", noise)[~used] = 1
        transition[1:] *= used[:-1, None, :]
        h *= used

    @functools.cached_property
    def _inverse(self) -> list[Array]:
        """M⁻¹ at (λₙ, λₙ), at (λₙ, xₙ₋₁) and at (xₙ, xₙ), where the matrix has entries."""
        return self._pattern.blocks(self._factor.selected_inverse(copy=False).data)

    @functools.cached_property
    def _covariances(self) -> Array:
        """Of the states with what each event sees."""
        return apply(self._inverse[2], self._steps.observation)

    @functools.cached_property
    def _diagonal(self) -> Array:
        explained = dot(self._steps.observation, self._covariances)
        return (1 - explained / self._variance) / self._variance

    def _solved(self, values: Array) -> tuple[Array, Array, Array]:
        """λ, x and K⁻¹y."""
        h, y = self._steps.observation, np.where(self._present, values, 0)
        right = np.zeros((len(h), 2, h.shape[1]))
        right[:, 1] = h * (y / self._variance)[:, None]
        unknowns = self._factor.solve(right.ravel()).reshape(right.shape)
        return unknowns[:, 0], unknowns[:, 1], (y - dot(h, unknowns[:, 1])) / self._variance

    def _derivatives(self, multipliers: Array, states: Array, weights: Array) -> list[float]:
        chain, used = self._chain, self._used
        by_noise = self._inverse[0] + multipliers[:, :, None] * multipliers[:, None]  # doubled
        by_noise *= used[:, :, None] & used[:, None] & self._pattern.masks[0]
        by_transition = np.zeros_like(by_noise)
        by_transition[1:] = self._inverse[1][1:] + multipliers[1:, :, None] * states[:-1, None]
        by_transition[1:] *= used[:-1, None, :]
        through_noise = by_noise @ self._steps.carried
        by_transition -= through_noise
        by_h = used * (weights[:, None] * states - self._covariances / self._variance[:, None])
        flat = by_transition.ravel(), by_noise.ravel(), by_h.ravel()
        by_number = np.array(chain.native(chain.timeline.time).steps(*flat, True))
        by_number[chain.table.by_scale] += self._by_scale(by_noise, through_noise)
        rows = chain.timeline.marks[:, 0].astype(np.intp)
        by_row = by_number[-chain.table.rows.size :].reshape(chain.table.rows.shape)
        by_row[:, NOISE] = np.bincount(rows, weights**2 - self._diagonal, len(by_row)) / 2
        return by_number.tolist()

    def _by_scale(self, by_noise: Array, through_noise: Array) -> list[float]:
        """For each block, the share of Π − A Π Aᵀ in ½ tr(`by_noise` Q)."""
        timeline, found = self._chain.timeline, []
        carried = np.einsum("nij,nij->nj", self._steps.transition, through_noise)
        carried[0] = through_noise[0].diagonal()  # there A is I, and is stored as 0
        for block in self._chain.table.space.blocks:
            own = slice(
                *(timeline.integrators + end for end in (block.states.start, block.states.stop))
            )
            prior = 0 if block.direct else block.covariance(timeline.time)
            terms = (by_noise[:, own, own] * prior).sum(axis=(1, 2)) - carried[:, own].sum(axis=1)
            found.append(float(terms.sum()) / 2)
        return found


def _masks(chain: Eliminated) -> tuple[Any, Any, Any]:
    """The entries of Q, of A and of D that can be other than zero, or that a gradient reads."""
    slots = chain.timeline.integrators
    noise, transition = np.zeros((2, chain.size, chain.size), bool)
    noise[:slots] = noise[:, :slots] = transition[:slots, slots:] = True
    for block in chain.table.space.blocks:
        own = (block.states, block.states)
        noise[slots:, slots:][own] = transition[slots:, slots:][own] = True
    seen = np.append(np.ones(slots, bool), chain.table.observed)
    diagonal = np.eye(chain.size, dtype=bool)
    return noise, transition | diagonal, np.outer(seen, seen) | diagonal


class _Pattern:
    """Where the masked entries of −Q, −A and D lie among the values of the CSC array."""

    def __init__(self, masks: tuple[Any, Any, Any], count: int) -> None:
        from scipy.sparse import csc_array

        self.masks, self._count, b = masks, count, len(masks[0])
        first = 2 * b * np.arange(count)[:, None]
        (qi, qj), (ai, aj), (di, dj) = map(np.nonzero, masks)
        later, earlier, own = first[1:] + ai, first[:-1] + b + aj, first + np.arange(b)
        rows = [first + qi, later, first + b + di, earlier, own, own + b]
        columns = [first + qj, earlier, first + b + dj, later, own + b, own]
        self._ends = np.cumsum([part.size for part in rows])
        where = tuple(np.concatenate(parts, axis=None) for parts in (rows, columns))
        self._order = csc_array((np.arange(1, self._ends[-1] + 1), where), (2 * b * count,) * 2)
        self._order.sort_indices()
        self._order.data -= 1

    def matrix(self, *blocks: Array) -> Any:
        own, back, data = (each[:, mask] for each, mask in zip(blocks, self.masks, strict=True))
        ones = np.ones(self._ends[-1] - self._ends[3])
        entries = np.concatenate([own, back[1:], data, back[1:], ones], axis=None)
        order = self._order
        return type(order)((entries[order.data], order.indices, order.indptr), order.shape)

    def blocks(self, values: Array) -> list[Array]:
        """The reverse of `matrix`."""
        entries = np.empty(len(values))
        entries[self._order.data] = values
        blocks = np.zeros((3, self._count, *self.masks[0].shape))
        parts = zip(blocks, self.masks, (0, 1, 0), np.split(entries, self._ends[:3]), strict=False)
        for each, mask, first, part in parts:
            each[first:, mask] = part.reshape(self._count - first, mask.sum())
        return list(blocks)
