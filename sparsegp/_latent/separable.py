"""A latent process in space and time: a sum of terms, each a field times a process in time."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.limits import require_memory
from .._data.places import Places
from ..kernels import Kernel
from ..kernels.processes import MaternProcess, RBFProcess, Rotation, Term, Walk
from ..kernels.statespace import StateBlock, StateSpace, Step
from ..spatial import Field
from ..spatial._structure import Structure
from .state_space import Latent

# Their one parameter scales time, so a change of it commutes with the transition.
_SCALED = (MaternProcess, RBFProcess, Rotation, Walk)


class Factor(NamedTuple):
    """A field of unit variance, times the product of some coefficients."""

    weights: tuple[int, ...]
    field: int | None  # the index of its first coefficient. None is the same everywhere.


class Group(NamedTuple):
    """The terms of one summand that have the same process in time, which has unit weight."""

    block: StateBlock
    factors: tuple[Factor, ...]

    @property
    def is_common(self) -> bool:
        return all(factor.field is None for factor in self.factors)


class Points(NamedTuple):
    """As much of a query, or of the data, as the prior reads."""

    t: Array
    places: Places
    components: tuple[int, ...] | None = None
    derivative: int = 0


@functools.lru_cache(maxsize=64)
def groups_of(space: StateSpace) -> tuple[Group, ...]:
    found: dict[tuple[Term, int], list[Factor]] = {}
    for block in space.blocks:
        key = block.term._replace(weights=(), field=None), block.component
        found.setdefault(key, []).append(Factor(block.term.weights, block.term.field))
    return tuple(Group(StateBlock(*key, 0), tuple(factors)) for key, factors in found.items())


def fields_of(kernel: Kernel) -> dict[int, Field]:
    """By the index of the first coefficient."""
    found, first = {}, 0
    for leaf in kernel.leaves:
        if isinstance(leaf, Field):
            found[first] = leaf
        first += len(leaf.coefficients)
    return found


class Separable:
    """A latent's `groups`, with the `structures` of its fields at its values.

    A method that pulls back adds to `out`, which has the derivatives in a `System`'s order.
    """

    def __init__(self, latent: Latent, structures: Mapping[int | None, Structure]) -> None:
        self.latent, self.structures = latent, structures
        self.coefficients, self.groups = latent.coefficients, groups_of(latent.space)
        for first, field in fields_of(latent.kernel).items():
            structures[first].take(field.values[1:])

    def variance(self, factor: Factor) -> float:
        return math.prod(self.coefficients[index] for index in factor.weights)

    def in_space(self, group: Group, of: Any) -> Array:
        """The sum over its factors, of what `of` gives for a structure."""
        return np.asarray(
            sum(self.variance(f) * of(self.structures[f.field]) for f in group.factors)
        )

    def functional(self, block: StateBlock, t: Array, points: Points | None = None) -> Array:
        """(len(t), b), for what is asked at these `points`: zeros for another summand."""
        if points and not block.is_among(points.components):
            return np.zeros((len(t), block.size))
        block.require_smoothness(derivative := points.derivative if points else 0)
        return np.broadcast_to(
            block.functional(self.coefficients, t, derivative), (len(t), block.size)
        )

    def steps(self, block: StateBlock, t: Array) -> Step:
        """To each of these ascending times. The first draws from the prior."""
        return block.step(self.coefficients, before(t), t)

    def covariance(self, left: Points, right: Points) -> Array:
        """The prior's, dense."""
        (times, at), (others, other_at) = (
            np.unique(p.t, return_inverse=True) for p in (left, right)
        )
        ours, theirs = left.places.compact, right.places.compact
        found = np.zeros((len(at), len(other_at)))
        pairs = np.repeat(times, len(others)), np.tile(others, len(times))
        start, end, later = np.minimum(*pairs), np.maximum(*pairs), (pairs[0] >= pairs[1])[:, None]
        for group in self.groups:
            block = group.block
            g, h = self.functional(block, pairs[0], left), self.functional(block, pairs[1], right)
            between = block.carry(block.step(self.coefficients, start, end).transition, start)
            in_time = np.einsum(
                "ni,nij,nj->n", np.where(later, g, h), between, np.where(later, h, g)
            )
            in_space = self.in_space(group, lambda own: own.covariance(ours.sites, theirs.sites))
            in_time = in_time.reshape(len(times), -1)[np.ix_(at, other_at)]
            found += in_time * in_space[np.ix_(ours.codes, theirs.codes)]
        return found

    def draws(self, own: Points, wanted: Points, size: int, rng: Any) -> tuple[Array, Array]:
        """Joint ones from the prior, a row each: at its `own` points, and at those `wanted`."""
        times, at = np.unique(np.append(own.t, wanted.t), return_inverse=True)
        places, count = Places.joined([own.places, wanted.places]).compact, len(own.t)
        found = np.zeros((size, len(at)))
        for group in self.groups if size else ():
            block, width = group.block, 1 if group.is_common else len(places.sites)
            chain, step_of = (times, at) if block.term.processes else (times[:1], 0 * at)
            shape, work = (len(chain), block.size, size * width), f"drawing {size} samples"
            require_memory(32.0 * math.prod(shape), work, "draw fewer at a time")
            sites, number = places.sites[:width], len(chain) * block.size * size
            shocks = np.zeros((number, width))
            for factor in group.factors:
                own_draws = self.structures[factor.field].draws(sites, number, rng)
                shocks += math.sqrt(self.variance(factor)) * own_draws
            step = self.steps(block, chain)
            spectrum, vectors = np.linalg.eigh(step.noise)  # which is singular for a short step
            roots = vectors * np.sqrt(np.maximum(spectrum, 0))[:, None]
            states = accumulate(step.transition, roots @ shocks.reshape(shape))
            seen = states.reshape(*shape[:2], size, width)[step_of, 0, :, places.codes % width]
            g = np.append(
                self.functional(block, own.t)[:, 0], self.functional(block, wanted.t, wanted)[:, 0]
            )
            found += g * seen.T
        return found[:, :count], found[:, count:]

    def pull_back_covariance(self, group: Group, bar: Array, out: Array) -> None:
        """From the derivatives by its covariance between the data's sites, or by its variance."""
        for factor in group.factors:
            structure, variance = self.structures[factor.field], self.variance(factor)
            if factor.field is None:
                self.pull_back_factor(factor, variance * bar.sum(), [], out)
            else:
                by_weight = variance * np.vdot(bar, structure.own_covariance)
                self.pull_back_factor(
                    factor, by_weight, structure.by_covariance(variance * bar), out
                )

    def pull_back_factor(self, factor: Factor, by_weight: Any, by_shape: Any, out: Array) -> None:
        out[list(factor.weights)] += by_weight
        if factor.field is not None:
            out[factor.field + 1 :][: len(by_shape)] += by_shape

    def pull_back_steps(
        self, block: StateBlock, t: Array, transition: Array, bar: Step, out: Array
    ) -> None:
        """From the derivatives by `steps`, whose noise is Π − A Π Aᵀ."""
        start = before(t)
        by_transition, moves = bar.transition, start > block.origin
        if not block.direct:
            by_transition = by_transition - 2 * bar.noise @ block.carry(transition, start)
        self.pull_back_transitions(
            block, (t - start)[moves], transition[moves], by_transition[moves], out
        )

    def pull_back_transitions(
        self, block: StateBlock, lags: Array, transition: Array, bar: Array, out: Array
    ) -> None:
        """From the derivatives by A = exp(F lag)."""
        if all(isinstance(process, _SCALED) for process in block.term.processes):
            by_generator = np.einsum("n,nij->ij", lags, bar @ transition.mT)
        else:
            by_generator = _frechet(block.generator(self.coefficients).T, lags, bar)
        block.pull_back_generator(self.coefficients, np.ascontiguousarray(by_generator), out)


def accumulate(transition: Array, shocks: Array) -> Array:
    """zₙ = Aₙ zₙ₋₁ + shockₙ in place, for shocks (times, b, any)."""
    for n in range(1, len(shocks)):
        shocks[n] += np.dot(transition[n], shocks[n - 1])
    return shocks


def before(t: Array) -> Array:
    return np.append(-math.inf, t[:-1])


def _frechet(generator: Array, lags: Array, directions: Array) -> Array:
    """The sum of the derivatives of exp(generator · lag), each in its own direction."""
    from scipy.linalg import expm

    (distinct, at), b = np.unique(lags, return_inverse=True), len(generator)
    doubled = np.zeros((len(distinct), 2 * b, 2 * b))
    np.add.at(doubled[:, :b, b:], at, directions)
    sizes = np.abs(doubled).max(axis=(1, 2), initial=1e-300)
    # A direction far larger than the generator would cost needless squarings.
    unit = np.abs(generator).max() or 1.0
    doubled = doubled / sizes[:, None, None] * unit + np.kron(np.eye(2), generator)
    return np.einsum("n,nij->ij", sizes / unit, expm(doubled * distinct[:, None, None])[:, :b, b:])
