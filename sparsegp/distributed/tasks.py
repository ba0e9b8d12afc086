"""What is done to one piece, where it lives. The mathematics is the systems'."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.observations import Observations
from .._inference.labels import noise_of
from .._inference.prepared import kalman_system
from .._inference.specification import Specification, has_series
from .._observe.mean import Mean, known_mean
from .._observe.query import Query
from .._parallel.caught import Caught, catching
from .._systems.contract import require_finite
from .._systems.kalman.system import KalmanSystem
from ..kernels import Kernel
from ..posterior import nonnegative
from .pieces import Piece

_QUERY_ENTRIES_AT_ONCE = 1 << 18


class Plan(NamedTuple):
    """All that a task needs of a model. Unlike a model, it unpickles without warnings."""

    kernel: Kernel
    noise: float | dict[str, float]
    mean: Mean
    threads: int

    @property
    def model(self) -> Specification:
        return Specification(self.kernel, self.noise, self.mean, "btd", "auto", self.threads, True)


class Question(NamedTuple):
    """The options of `Posterior.predict`."""

    include_noise: bool = False
    components: tuple[int, ...] | None = None
    derivative: int = 0


class Surroundings(NamedTuple):
    """What a piece needs of the whole series in order to predict."""

    context: chain.Context
    rounding_error: float
    backwards: chain.Context | None = None  # with time reversed, once it has been asked for


class Prediction(NamedTuple):
    mean: Array
    variance: Array
    doubtful: int  # variances that may hold fewer than 3 digits


class _NeedsReversal(Exception):
    """A variance has cancelled, and the pass with time reversed has not been made."""


def summarize(
    piece: Piece, plan: Plan, context: chain.Context, reverse_to: float | None
) -> tuple[chain.Summary, Caught]:
    with catching() as caught:
        if reverse_to is None:
            return _system(piece, plan, context).summarize(), caught
        return _system(piece, plan, None).reversed(context, reverse_to).summarize(), caught


def evaluate(
    piece: Piece, plan: Plan, context: chain.Context, gradient: bool
) -> tuple[tuple[chain.Totals, Sequence[float]], Caught]:
    """The piece's share of the totals, and of the derivatives."""
    with catching() as caught:
        return _system(piece, plan, context).totals(gradient), caught


def predict(
    piece: Piece,
    plan: Plan,
    around: Surroundings,
    question: Question,
    times: Array,
    series: Labels | None,
) -> tuple[Prediction | None, Caught]:
    """At ascending `times` that belong to the piece. None asks for `around.backwards`."""
    with catching() as caught:
        try:
            query = Query(times, question.components, question.derivative, series)
            mean, variance, doubtful = _smoothed(
                _system(piece, plan, around.context), around, query
            )
        except _NeedsReversal:
            return None, caught
        if query.has_mean and not question.derivative:
            mean += known_mean(plan.mean, times, piece.unit, series)
        require_finite(float(mean.sum()))
        variance = nonnegative(variance)
    if question.include_noise:
        variance += noise_of(plan.model, series)
    return Prediction(mean, variance, doubtful), caught


def _smoothed(system: KalmanSystem, around: Surroundings, query: Query) -> Prediction:
    @functools.cache
    def backwards() -> KalmanSystem:
        if around.backwards is None:
            raise _NeedsReversal
        return system.reversed(around.backwards, around.context.previous_time)

    space, answers, doubtful = system.events.latent.space, np.empty((2, len(query.t))), 0
    step = _QUERY_ENTRIES_AT_ONCE // (space.size if space.varying or query.series else 1)
    for rows in (slice(start, start + step) for start in range(0, len(query.t), step)):
        found = system.smoothed(part := query.take(rows))
        doubtful += system.repair(found, part, around.rounding_error, backwards)
        answers[:, rows] = found.mean, found.variance
    return Prediction(answers[0], answers[1], doubtful)


def _system(piece: Piece, plan: Plan, context: chain.Context | None) -> KalmanSystem:
    (t, y, yerr), model, mean, labels = piece.arrays(), plan.model, plan.mean, None
    if not isinstance(mean, float):
        y, mean = y - known_mean(mean, t, piece.unit, piece.series), 0.0
    if has_series(model) and piece.series is not None:
        # Every piece needs all the model's labels, for their shares of the gradient to add up.
        labels = Labels.joined([piece.series, Labels(model.labels, np.zeros(0, np.intp))])
    record = Observations(t, y, yerr, series=labels)
    return kalman_system(model, record, mean=mean, context=context)
