"""What every `System` on a chain of events does alike, whoever solves it."""

import abc
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._latent.state_space import Latent
from .._observe.operator import Events
from .._observe.query import Query
from .._observe.series import SeriesEvents
from .contract import ROUNDOFF, Smoother
from .variance_repair import Smoothed

# At a value with no noise the variance is 0. Less than this share of its terms is rounding.
NEGLIGIBLE_VARIANCE = 64 * ROUNDOFF
_UNSEEN = 1e-100  # a standard deviation below it stands in for a signal of exactly 0


class ChainSystem(abc.ABC):
    """`values` has an entry for each of the events' points that can have one."""

    def __init__(self, events: Events, values: Array, threads: int) -> None:
        self.events, self._values, self._threads = events, values, threads

    @abc.abstractmethod
    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]: ...

    @abc.abstractmethod
    def _over(self, events: Events) -> "ChainSystem":
        """The same kind of system for other events. It has no values of its own."""

    @abc.abstractmethod
    def _moments(self, values: Array) -> Smoothed:
        """Of what each point sees, the missing ones too."""

    def simulate(self, query: Query, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        own, wanted = self.events.draws(query, size, rng)
        return own + np.sqrt(self.events.noise_variances()) * rng.standard_normal(own.shape), wanted

    def covariance(self, query: Query) -> Array:
        """By a pass over the data for each of the query's points."""
        events, count = self.events, len(query.t)
        matrix = np.empty((count, count))
        by_prior = events.marks is None and query.exposure is None
        columns = self._by_prior(query) if by_prior else self._by_readings(query)
        for j, column in enumerate(columns):
            matrix[j, j:] = matrix[j:, j] = column
        return matrix

    def _by_prior(self, query: Query) -> Any:
        """Each column of the prior's covariance, less its own prediction from the data's points."""
        latent, data = self.events.latent.whitened(), Query(self.events.timeline.time)
        for j in range(len(query.t)):
            one, later = query.take([j]), query.take(slice(j, None))
            explained = self.smoother(_prior_covariance(latent, data, one))[0](later)[0]
            yield _prior_covariance(latent, later, one) - explained

    def _by_readings(self, query: Query) -> Any:
        """Column j is how the mean moves with a reading of point j, made with a known noise."""
        events, zeros = self.events, np.zeros(self.events.timeline.count)
        variances, y = self._inserted(query, zeros).variance, np.append(zeros, 1.0)
        for j, variance in enumerate(variances):
            read = events.operator.followed_by(query.take([j]), observed=True)
            scale = float(_scales(events.under(read, 1.0))[-1])
            if scale < _UNSEEN:
                yield 0.0
            else:
                found = self._inserted(query.take(slice(j, None)), y, events.under(read, scale))
                yield found.mean * (variance + scale**2)

    def _inserted(self, query: Query, values: Array, known: Events | None = None) -> Smoothed:
        """By solving again, with the query's points among the `known` events as missing ones."""
        events = known or self.events

        def passes(query: Query) -> list[tuple[Any, ChainSystem]]:
            groups = events.operator.with_queries(query)
            return [(group, self._over(events.under(operator))) for group, operator in groups]

        found, queries = np.empty((3, len(query.t))), slice(events.timeline.count, None)
        for group, system in query.prepared((self, events), passes):
            answers = np.array([each[queries] for each in system._moments(values)])
            if system.events.interpolates:
                least = NEGLIGIBLE_VARIANCE * _scales(system.events)[queries] ** 2
                answers[1:, np.abs(answers[1]) < least] = 0
            found[:, group] = answers
        return Smoothed(*found)


def _scales(events: Events) -> Array:
    assert isinstance(events, SeriesEvents)
    return events.scales()


def _prior_covariance(latent: Latent, each: Query, one: Query) -> Array:
    """From the states, since the formula of an RBF or a periodic kernel differs from them."""
    (space, coefficients, *_), t, time = latent, each.t, one.t[0]
    many, single = (
        space.functional(coefficients, own.t, own.components, own.derivative) for own in (each, one)
    )
    start, end, after = np.minimum(t, time), np.maximum(t, time), (t >= time)[:, None]
    total = np.zeros(len(t))
    for block in space.blocks:
        ours, theirs = many[:, block.states], single[:, block.states]
        between = block.carry(block.step(coefficients, start, end).transition, start)
        late, early = np.where(after, ours, theirs), np.where(after, theirs, ours)
        total += np.einsum("ni,nij,nj->n", late, between, early)
    return total
