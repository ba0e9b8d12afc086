"""What an observation operator is, and the chain of events that it makes of a latent process."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends.chain import Chain, Context, System

from .._data.arrays import Array
from .._data.limits import require_memory
from .._data.observations import ascending_order
from .._latent.state_space import Latent
from .query import Query
from .timeline import Ordering

# The noise variance of all points, or that of each series by its label
Noise = float | Mapping[str, float]


class Readout(NamedTuple):
    """A query's points as functions gᵀz of the kernel's states, in the order of the chain."""

    order: Any  # an index that puts the points in that order
    time: Array
    functional: Array  # g, (1 or points, states)
    covariance: Array  # Π g, on the blocks that are not direct
    variance: Any = None  # of each point's series, where the chain measures its pivots by that

    @staticmethod
    def sort(time: Array) -> tuple[Any, Array]:
        order = ascending_order(time)
        return order, time[order] if time.flags.carray else time[order].copy()


class Operator(abc.ABC):
    """What each point sees of a latent process. It keeps what parameters do not change."""

    timeline: Ordering

    @abc.abstractmethod
    def events(self, latent: Latent, noise: Noise, errors: Array | None) -> "Events":
        """Point i has the noise variance `noise` + errors[i]²."""

    @abc.abstractmethod
    def adapted(self, latent: Latent) -> Latent:
        """In the form that `events` gives it, and that derivatives so refer to."""

    @abc.abstractmethod
    def followed_by(self, query: Query, observed: bool = False) -> "Operator":
        """With the query's points after its own: missing, or if `observed` with no common noise."""

    @abc.abstractmethod
    def with_queries(self, query: Query) -> Iterator[tuple[Any, "Operator"]]:
        """`followed_by` each of a few groups of the points, with an index of that group."""

    @abc.abstractmethod
    def reversed(self, until: float | None = None) -> "Operator":
        """Against time. A piece of a series runs on `until` the time before it."""


class Events(abc.ABC):
    """A latent process, an operator and the noise, as the compiled chain reads them.

    Attributes:
        latent: As the operator adapted it.
        size: The number of states, the integrators of exposures included.
        errors: Of each event.
        marks: What each event sees, if not all see the same.
        interpolates: Whether some point has no noise.
        needs_one_segment: Whether a cut in the chain could leave such a point no pivot.
        least_term: A floor for the terms that a pivot is a difference of.
    """

    latent: Latent
    chain: Chain
    size: int
    marks: Array | None = None
    interpolates: bool
    needs_one_segment: bool
    least_term = 0.0
    _numbers: Sequence[float]
    common_noise = 0.0

    def __init__(
        self, operator: Operator, latent: Latent, noise: Noise, errors: Array | None
    ) -> None:
        self.operator, self.timeline = operator, operator.timeline
        self._given = latent, noise, errors
        self.errors = None if errors is None else self.timeline.spread(errors, 0.0)

    def under(self, operator: Operator, last_error: float | None = None) -> "Events":
        """With more points, or in another direction; and perhaps one more that is observed."""
        latent, noise, errors = self._given
        if last_error is not None:
            known = np.zeros(self.timeline.count) if errors is None else errors
            errors = np.append(known, last_error)
        return operator.events(latent, noise, errors)

    def native(
        self,
        values: Array,
        threads: int = 1,
        segments: int = 0,
        context: Context | None = None,
        mean: float = 0.0,
        part: tuple[Array, Array | None, Array | None] | None = None,
    ) -> Any:
        """The compiled system for a value at each event. A `part` has times, errors and marks."""
        time, errors, marks = part or (self.timeline.time, self.errors, self.marks)
        data = time, values, errors, self.common_noise, mean
        flat = None if marks is None else marks.ravel()
        return System(self.chain, self._numbers, *data, threads, segments, context, flat)

    @property
    def caution(self) -> str:
        """What rounding has done to the times, if that matters."""
        return ""

    @abc.abstractmethod
    def pull_back(self, by_number: Sequence[float], values: Array | None) -> Sequence[float]:
        """A `System`'s derivatives, from the chain's. `values` is None for a piece of a series."""

    @abc.abstractmethod
    def readout(self, query: Query) -> Readout:
        """For a query without exposures."""

    @abc.abstractmethod
    def noise_variances(self) -> Any:
        """Of each point, or one for all."""

    def with_points(self, query: Query) -> "Events":
        """With the query's points after its own, as missing ones, and in a form that can `draw`."""
        return self.under(self.operator.followed_by(query))

    def draw(self, size: int, rng: np.random.Generator, threads: int = 1) -> Array:
        """(size, events) draws from the prior of what each event sees, without noise."""
        time = self.timeline.time
        require_memory(32.0 * len(time) * size, f"drawing {size} samples", "draw fewer at a time")
        signal, key = np.empty((size, len(time))), rng.integers(1 << 64, size=2, dtype=np.uint64)
        self.native(time, threads, part=(time, None, self.marks)).draw(
            *key.tolist(), signal.ravel()
        )
        return signal

    def draws(self, query: Query, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws from the prior, without noise: at the points, and at the query."""
        events, count = self.with_points(query), self.timeline.count
        signal = events.timeline.gather(events.draw(size, rng))
        return signal[:, :count], signal[:, count:]
