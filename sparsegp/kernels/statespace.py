"""A kernel's states: independent blocks, each the Kronecker product of a term's processes."""

import dataclasses
import functools
import math
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data import stacks
from .._data.arrays import Array
from ..errors import InputError
from .anchored import require_from_origin
from .base import Kernel
from .periodic import Periodic
from .processes import Coefficients, Process, Term, Walk


def _kronecker(matrices: list[Array]) -> Array:
    """Of stacks of square matrices, broadcast over the first axis."""

    def product(left: Array, right: Array) -> Array:
        size = left.shape[1] * right.shape[1]
        entries = left[:, :, None, :, None] * right[:, None, :, None, :]
        return entries.reshape(len(entries), size, size)

    return functools.reduce(product, matrices) if matrices else np.ones((1, 1, 1))


class Step(NamedTuple):
    """z(end) = transition · z(start) + noise, for one block and many pairs of times."""

    transition: Array
    noise: Array


class StateBlock:
    def __init__(self, term: Term, component: int, start: int) -> None:
        self.term, self.component, self.size = term, component, term.size
        self.states = slice(start, start + self.size)
        walks = [process for process in term.processes if isinstance(process, Walk)]
        self.origin = max((walk.origin for walk in walks), default=-math.inf)
        self.lone_walk = walks[0] if walks and len(term.processes) == 1 else None
        self.noiseless = all(process.noiseless for process in term.processes)
        self.varying = bool(walks or term.slopes)

    def is_among(self, components: Container[int] | None) -> bool:
        """None stands for all the summands."""
        return components is None or self.component in components

    def covariance(self, t: Array) -> Array:
        """The prior covariance of the states, to be broadcast over `t`."""
        return _kronecker([process.covariance(t) for process in self.term.processes])

    def step(self, coefficients: Coefficients, start: Array, end: Array) -> Step:
        """A `start` of −inf draws the state from the prior, and so does a walk's origin."""
        assert not self.term.mode, "a mode has no process noise of its own"
        fresh = np.flatnonzero(start <= self.origin)
        dt = end - start
        dt[fresh] = 0
        factors = [process.transition(coefficients, dt) for process in self.term.processes]
        transition = _kronecker(factors) if factors else np.ones((len(dt), 1, 1))
        transition[fresh] = 0
        if self.noiseless:
            noise = np.zeros_like(transition)
        elif self.lone_walk:
            noise = self.lone_walk.noise(dt)
        else:
            carried = self.carry(transition, start)
            noise = self.covariance(end) - stacks.product(carried, transition.mT)
        noise[fresh] = self.covariance(end[fresh])
        return Step(transition, noise)

    def carry(self, transition: Array, start: Array) -> Array:
        """A Π(start)."""
        if self.origin == -math.inf:
            return transition
        return transition @ self.covariance(np.maximum(start, self.origin))

    @property
    def transition_pattern(self) -> Any:
        """The entries of A that can be other than zero."""
        factors = [np.ones((1, p.size, p.size)) for p in self.term.processes]
        pairs = zip(self.term.processes, factors, strict=True)
        return (
            _kronecker([np.triu(ones) if isinstance(p, Walk) else ones for p, ones in pairs])[0] > 0
        )

    def functional(self, coefficients: Coefficients, t: Array, derivative: int = 0) -> Array:
        """g, such that gᵀz is a derivative of this block's signal; to be broadcast over `t`."""
        row = np.zeros(self.size)
        row[0] = self.amplitude(coefficients)
        if not derivative and not self.term.slopes:
            return row[None]
        generator = self.generator(coefficients)
        rows = [row[None]]
        for _ in range(derivative):
            rows.append(rows[-1] @ generator)
        for origin in self.term.slopes:  # Leibniz's rule, one linear factor at a time
            age = (t - origin)[:, None]
            rows = [age * rows[k] + k * rows[k - 1] for k in range(derivative + 1)]
        return rows[derivative]

    def covariance_with(
        self, coefficients: Coefficients, t: Array, functional: Array, derivative: int
    ) -> Array:
        """The prior covariance of the states with the `functional` of that derivative."""
        if not self.term.mode:
            return (self.covariance(t) @ functional[..., None])[..., 0]
        first = self.term.mode.first
        earlier = np.linalg.matrix_power(-self.generator(coefficients), derivative)
        weight = self.functional(coefficients, t)[0, 0]
        return weight * (earlier @ coefficients[first : first + self.size])

    def amplitude(self, coefficients: Coefficients) -> float:
        return math.prod(math.sqrt(coefficients[index]) for index in self.term.weights)

    def generator(self, coefficients: Coefficients) -> Array:
        """F, the Kronecker sum of the processes' own."""
        whole = np.zeros((self.size, self.size))
        for process, copies in self._factors(whole):
            copies += process.generator(coefficients)
        return whole

    def pull_back_generator(self, coefficients: Coefficients, bar: Array, out: Array) -> None:
        for process, copies in self._factors(bar):
            process.pull_back_generator(coefficients, copies.sum(axis=(0, 1)), out)

    def require_smoothness(self, derivative: int) -> None:
        most = self.term.smoothness if derivative else 0
        if derivative > most:
            raise InputError(
                f"derivative={derivative} needs a smoother kernel: summand {self.component} allows "
                f"at most derivative={most}. Use a higher Matérn or RBF order, or another component"
            )

    def _factors(self, matrix: Array) -> Iterator[tuple[Process, Array]]:
        """Each process, and a view of the copies of its generator in a Kronecker sum."""
        before = 1
        for process in self.term.processes:
            shape = (before, process.size, self.size // (before * process.size))
            yield process, np.einsum("aibajb->abij", matrix.reshape(shape * 2))
            before *= process.size

    @property
    def direct(self) -> bool:
        return self.noiseless or self.lone_walk is not None


class StateSpace:
    """What all the kernels of one signature share. Its times count from `epoch`.

    A field counts as a constant, so with fields these are the states at any one place.
    """

    def __init__(self, kernel: Kernel, epoch: float = 0.0) -> None:
        terms, first = [], 0
        for component, summand in enumerate(kernel.summands):
            terms += [(term, component) for term in summand.terms(first)]
            first += len(summand.coefficients)
        self.blocks: list[StateBlock] = []
        self.size = 0
        for term, component in sorted(terms, key=lambda pair: pair[0].size):
            self.blocks.append(StateBlock(_since(term, epoch), component, self.size))
            self.size += term.size
        self.origin = max(block.origin for block in self.blocks)
        self.varying = any(block.varying for block in self.blocks)
        self.indices = {name: index for index, name in enumerate(kernel.names)}
        self.signed = tuple(
            name in leaf.signed_names for leaf in kernel.leaves for name in leaf.parameter_names
        )
        self.periodic = any(isinstance(leaf, Periodic) for leaf in kernel.leaves)
        components = [block.component for block in self.blocks if block.term.mode]
        self.has_cancelling_modes = len(set(components)) < len(components)
        self.has_modes = any(getattr(summand, "_has_modes", False) for summand in kernel.summands)
        self.labels, self.has_fields = kernel.labels, kernel._has_fields
        self.has_modes &= not self.has_fields
        self.is_static = not any(b.term.processes or b.term.slopes for b in self.blocks)
        self.chain = self.build_chain(first)

    def require_domain(self, t: Array, name: str) -> None:
        if self.origin > -math.inf:
            require_from_origin(t, self.origin, name)

    def functional(
        self,
        coefficients: Coefficients,
        t: Array,
        components: Container[int] | None = None,
        derivative: int = 0,
    ) -> Array:
        """g, such that gᵀz is a derivative of the signal or some summands: (1 or len(t), b)."""
        rows = np.zeros((len(t) if self.varying else 1, self.size))
        for block in self.blocks:
            if block.is_among(components):
                block.require_smoothness(derivative)
                rows[:, block.states] = block.functional(coefficients, t, derivative)
        return rows

    def covariance_with(
        self,
        coefficients: Coefficients,
        t: Array,
        functional: Array,
        components: Container[int] | None,
        derivative: int,
    ) -> Array:
        """Π g for a result of `functional`, on the blocks that are not direct."""
        rows = np.zeros_like(functional)
        for block in self.blocks:
            if block.is_among(components) and not block.direct:
                own = functional[:, block.states]
                rows[:, block.states] = block.covariance_with(coefficients, t, own, derivative)
        return rows

    def build_chain(self, coefficients: int, table: chain.Table | None = None) -> chain.Chain:
        """With a `table`, which then has all the weights, its integrators come first."""
        nodes: dict[chain.Node, int] = {}

        def node_of(processes: tuple[Process, ...]) -> int:
            if len(processes) > 1:
                left, right = node_of(processes[:-1]), node_of(processes[-1:])
                size = math.prod(process.size for process in processes)
                node = chain.Node(chain.Kind.product, size, left=left, right=right)
            else:
                node = processes[0].node() if processes else chain.Node(chain.Kind.identity, 1)
            return nodes.setdefault(node, len(nodes))

        blocks = [
            chain.Block(
                node_of(b.term.processes),
                b.term.weights,
                b.term.slopes,
                b.direct,
                b.term.mode.first if b.term.mode else -1,
            )
            for b in self.blocks
        ]
        if table:
            integrators = [
                chain.Block(node_of(()), (), (), False) for _ in range(table.integrators)
            ]
            units = zip(blocks, range(table.first - len(blocks), table.first), strict=True)
            blocks = integrators + [b._replace(weights=(unit,), slopes=()) for b, unit in units]
        return chain.build_chain(list(nodes), blocks, coefficients, table)


def _since(term: Term, epoch: float) -> Term:
    processes = tuple(
        dataclasses.replace(p, origin=p.origin - epoch) if isinstance(p, Walk) else p
        for p in term.processes
    )
    return term._replace(processes=processes, slopes=tuple(s - epoch for s in term.slopes))


_SPACES: dict[tuple[Any, ...], StateSpace] = {}


def state_space(kernel: Kernel, epoch: float = 0.0) -> StateSpace:
    """Cached, since a fit or a sampler asks again at every new value of the parameters."""
    key = (kernel._signature, epoch) if epoch else kernel._signature
    space = _SPACES.get(key)
    if space is None:
        if len(_SPACES) >= 256:
            _SPACES.clear()
        space = _SPACES[key] = StateSpace(kernel, epoch)
    return space
