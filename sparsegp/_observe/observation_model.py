"""What each series sees of the states, as the compiled chain reads it, and the way back from there.

A block's signal is e(t)ᵀz, where e is a polynomial in t. Its slope is (Fᵀe + e′)ᵀz.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.scalars import quoted
from .._latent.state_space import Latent
from ..errors import InputError
from ..kernels.statespace import StateBlock, StateSpace

NOISE, SHIFT, SCALE, UNIT, WEIGHTS = range(5)  # a row's fields; see chain/structure.hpp
_LEAST_VARIANCE = 1e-300  # for a series that sees no process at all


class Row(NamedTuple):
    """A series, or with no label the processes themselves; and what of it is asked for."""

    label: str | None
    components: tuple[int, ...] | None = None
    derivative: int = 0


class ObservationModel:
    """The vector g for each `Row`, such that its points see gᵀz.

    `ends` are the first and last time. With `backwards`, the chain runs against time.
    """

    def __init__(
        self,
        latent: Latent,
        rows: tuple[Row, ...],
        noises: Sequence[float],
        ends: Array,
        backwards: bool = False,
    ) -> None:
        self.space, self._coefficients, *_ = latent
        self._plan = plan = _plan_of(self.space, rows, len(self._coefficients))
        self._direction = -1 if backwards else 1
        known = np.array([*self._coefficients, 0.0, 1.0])
        self._weights, self._slopes = known[plan.weights], known[plan.slopes]
        self._generators = [block.generator(self._coefficients) for block in self.space.blocks]
        # For the signal and each derivative: (degree + 1, states)
        self._signals = np.zeros((plan.orders.max() + 2, *plan.polynomials.shape))
        for block, generator in zip(self.space.blocks, self._generators, strict=True):
            own = self._signals[:, :, block.states]
            own[0] = block.amplitude(self._coefficients) * plan.polynomials[:, block.states]
            for order in range(1, len(own)):
                own[order] = self._direction * own[order - 1] @ generator
                own[order, :-1] += own[order - 1, 1:] * np.arange(1, own.shape[1])[:, None]
        self._seen = self._weights[:, None, plan.block_of] * self._signals[plan.orders]
        self._seen += self._slopes[:, None, plan.block_of] * self._signals[plan.orders + 1]
        shares = self._variances(ends)
        variance = np.maximum(shares.sum(axis=1), _LEAST_VARIANCE)
        # The terms that a pivot is a difference of, as a share of its series' variance
        self.largest_term = float((shares @ plan.forgetful / variance).max())
        self.rows = np.empty((len(rows), WEIGHTS + plan.polynomials.size))
        self.rows[:, :WEIGHTS].T[:] = noises, [0] * len(rows), np.sqrt(variance), 1 / variance
        self.rows[:, WEIGHTS:] = self._seen.reshape(len(rows), -1)

    @property
    def numbers(self) -> list[float]:
        """The chain's coefficients: the kernel's, a 1 for each block, the generators, the rows."""
        matrices = (matrix.ravel() for matrix in (*self._generators, self.rows))
        return np.concatenate(
            [self._coefficients, np.ones(len(self.space.blocks)), *matrices]
        ).tolist()

    @property
    def by_scale(self) -> slice:
        """Where the derivatives by the logarithm of a factor on each block's covariance stand."""
        return slice(len(self._coefficients), len(self._coefficients) + len(self.space.blocks))

    @property
    def fastest_rate(self) -> float:
        """Of any state's change, per unit of time."""
        return max(float(np.abs(generator).max()) for generator in self._generators)

    @property
    def observed(self) -> Any:
        """The kernel's states that some row may have an entry for."""
        return self._plan.observed

    def chain(self, integrators: int, shifts: bool) -> chain.Chain:
        sizes = len(self.rows), integrators, self.by_scale.stop
        return _chain_of(self.space, *sizes, shifts)

    def functional(self, t: Array, rows: Any) -> Array:
        """g for points at these times and in these rows, to be broadcast over them."""
        seen = self._seen if len(self._seen) == 1 else self._seen[rows]
        if seen.shape[1] == 1:
            return np.ascontiguousarray(seen[:, 0])
        ages = t[:, None, None] - np.array(_origins(self.space))
        return np.sum(seen * ages ** np.arange(seen.shape[1])[:, None], axis=1)

    def pull_back(
        self, by_number: Sequence[float], precisions: Array | None
    ) -> tuple[Array, Array, Array]:
        """The derivatives by the kernel's coefficients, and by each row's noise and shift.

        The rows must all ask for the signal itself. `precisions` are each row's Σ 1 / noise.
        """
        plan, first, bar = self._plan, len(self._coefficients), np.array(by_number)
        by_row = bar[-self.rows.size :].reshape(self.rows.shape)
        by_seen = by_row[:, WEIGHTS:].reshape(self._seen.shape)
        out, by_scale = np.append(bar[:first], [0.0, 0.0]), bar[self.by_scale]
        by_seen += self._correction(by_seen, by_scale, precisions)
        first = self.by_scale.stop
        for places, signal in zip((plan.weights, plan.slopes), self._signals, strict=True):
            np.add.at(out, places[:, plan.block_of], (by_seen * signal).sum(axis=1))
        for block, slopes, own in zip(self.space.blocks, self._slopes.T, by_scale, strict=True):
            for index in block.term.weights:
                out[index] += own
            by_generator = bar[first : (first := first + block.size**2)].reshape(block.size, -1)
            by_slope = np.einsum("s,sdj->dj", slopes, by_seen[:, :, block.states])
            by_generator += self._signals[0, :, block.states].T @ by_slope
            block.pull_back_generator(self._coefficients, by_generator, out)
        return out[:-2], by_row[:, NOISE], by_row[:, SHIFT]

    def _correction(self, by_seen: Array, by_scale: Array, precisions: Array | None) -> Array:
        """What makes the derivatives by the rows add up to `by_scale`, which keeps more digits.

        On dense data they are sums that cancel, and each row's error goes with its precision.
        """
        starts = [block.states.start for block in self.space.blocks]
        along, sizes = (
            np.add.reduceat((own * self._seen).sum(axis=1), starts, axis=1)
            for own in (by_seen, self._seen)
        )
        if precisions is None:
            precisions = 1 / np.maximum(sizes.sum(axis=1), _LEAST_VARIANCE)
        total = precisions @ sizes
        rates = (2 * by_scale - along.sum(axis=0)) / np.where(total > 0, total, math.inf)
        return precisions[:, None, None] * rates[self._plan.block_of] * self._seen

    def _variances(self, ends: Array) -> Array:
        """Each row's share from each state, at whichever end of the series it is larger."""
        if not self.space.varying:
            return self._seen[:, 0] ** 2
        ages = ends[:, None, None] - np.array(_origins(self.space))
        seen = np.einsum(
            "rdj,edj->erj", self._seen, ages ** np.arange(self._seen.shape[1])[:, None]
        )
        for block in self.space.blocks:
            spread = block.covariance(np.maximum(ends, block.origin))
            seen[:, :, block.states] *= np.sqrt(np.diagonal(spread, 0, 1, 2))[:, None]
        return (seen**2).max(axis=0)


class _Plan(NamedTuple):
    """What the values of the parameters do not change."""

    weights: Any  # (rows, blocks): the index of a coefficient; after those come a 0 and a 1
    slopes: Any
    orders: Any  # of each row's derivative
    polynomials: Array  # (degree + 1, states): e at unit amplitude, in powers of t − origin
    block_of: Any  # each state
    forgetful: Array  # 1 for the states of the blocks that are not direct
    observed: Any


@functools.lru_cache(maxsize=64)
def _plan_of(space: StateSpace, rows: tuple[Row, ...], coefficients: int) -> _Plan:
    zero, one = coefficients, coefficients + 1
    weights, slopes = np.full((2, len(rows), len(space.blocks)), zero)
    polynomials = np.zeros((_degree(space) + 1, space.size))
    observed = np.zeros(space.size, bool)
    for k, block in enumerate(space.blocks):
        sharing, roots = block.term.sharing, block.term.slopes
        factors = np.polynomial.polynomial.polyfromroots([root - roots[0] for root in roots])
        polynomials[: len(factors), block.states.start] = factors
        observed[block.states.start] = True
        for r, (label, components, derivative) in enumerate(rows):
            if not block.is_among(components):
                continue
            weights[r, k] = one
            if sharing and label is not None:
                weights[r, k] = sharing.weights.get(label, zero)
                slopes[r, k] = sharing.slopes.get(label, zero)
            if slopes[r, k] != zero:
                _require_slope(block, label, derivative)
            elif weights[r, k] != zero:
                block.require_smoothness(derivative)
            observed[block.states] |= bool(derivative or slopes[r, k] != zero)
    block_of = np.repeat(np.arange(len(space.blocks)), [block.size for block in space.blocks])
    forgetful = np.array([not block.direct for block in space.blocks], float)[block_of]
    orders = np.array([row.derivative for row in rows])
    return _Plan(weights, slopes, orders, polynomials, block_of, forgetful, observed)


def _require_slope(block: StateBlock, label: str | None, derivative: int) -> None:
    if derivative + 1 > block.term.smoothness:
        raise InputError(
            f"derivative={derivative} needs a smoother kernel, as the series {quoted(label)} "
            f"already sees the slope of summand {block.component}; use a higher Matérn order"
        )


def _degree(space: StateSpace) -> int:
    return max(len(block.term.slopes) for block in space.blocks)


def _origins(space: StateSpace) -> tuple[float, ...]:
    return tuple((*block.term.slopes, 0.0)[0] for block in space.blocks for _ in range(block.size))


@functools.lru_cache(maxsize=64)
def _chain_of(
    space: StateSpace, rows: int, integrators: int, coefficients: int, shifts: bool
) -> chain.Chain:
    for block in space.blocks:
        grows = block.origin > -math.inf and not block.lone_walk
        curves = block.term.slopes and (len(block.term.slopes) > 1 or block.term.processes)
        if (integrators and (grows or curves)) or (shifts and grows):
            raise InputError(
                f"{'exposures' if integrators else 'free lags'} are not supported where a kernel "
                f"with an origin is a factor of a product, as in summand {block.component}; add "
                "that kernel instead"
            )
    table = chain.Table(rows, integrators, coefficients, _degree(space), _origins(space), shifts)
    generators = sum(block.size**2 for block in space.blocks)
    row_size = WEIGHTS + (table.degree + 1) * space.size
    return space.build_chain(coefficients + generators + rows * row_size, table)
