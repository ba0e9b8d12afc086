"""What is done to one piece, where it lives. The mathematics is the systems'."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.observations import Observations
from .._inference.mean import Mean, known_mean
from .._inference.series.system import Query, SeriesSystem
from .._inference.specification import Specification, is_tabulated, noise_of
from .._inference.structured import StructuredSystem
from .._inference.variance_repair import doubtful_rows
from .._parallel.caught import Caught, catching
from .._systems.contract import Target, require_finite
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
    component: int | None = None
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
        system = _system(piece, plan, None)
        assert isinstance(system, StructuredSystem)
        return system.reversed(context, reverse_to).summarize(), caught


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
            mean, variance, doubtful = (
                _smoothed_series(system, around, Query(*question[1:], series), times)
                if isinstance(system := _system(piece, plan, around.context), SeriesSystem)
                else _smoothed(system, plan, around, question, times)
            )
        except _NeedsReversal:
            return None, caught
        if question.component is None and not question.derivative:
            mean += known_mean(plan.mean, times, piece.unit, series)
        require_finite(float(mean.sum()))
        variance = nonnegative(variance)
    if question.include_noise:
        variance += noise_of(plan.model, series)
    return Prediction(mean, variance, doubtful), caught


def _smoothed_series(
    system: SeriesSystem, around: Surroundings, seen: Query, times: Array
) -> Prediction:
    """As on an assembled matrix, a variance that has cancelled is warned of, and not repaired."""
    mean, variance, filtered = system.smoothed(None, times, seen)[0]
    return Prediction(mean, variance, len(doubtful_rows(variance, filtered, around.rounding_error)))


def _smoothed(
    system: StructuredSystem, plan: Plan, around: Surroundings, question: Question, times: Array
) -> Prediction:
    space, target = plan.model.prior.space, Target(question.component, question.derivative)

    @functools.cache
    def backwards() -> StructuredSystem:
        if around.backwards is None:
            raise _NeedsReversal
        return system.reversed(around.backwards, around.context.previous_time)

    times, answers, doubtful = np.require(times, float, ["C", "A"]), np.empty((2, len(times))), 0
    step = _QUERY_ENTRIES_AT_ONCE // (space.size if space.varying else 1)
    for part in (slice(start, start + step) for start in range(0, len(times), step)):
        found = system.smoothed(times[part], target)
        doubtful += system.repair(found, times[part], target, around.rounding_error, backwards)
        answers[:, part] = found.mean, found.variance
    return Prediction(answers[0], answers[1], doubtful)


def _system(
    piece: Piece, plan: Plan, context: chain.Context | None
) -> StructuredSystem | SeriesSystem:
    (t, y, yerr), model, mean = piece.arrays(), plan.model, plan.mean
    if is_tabulated(model) or not isinstance(mean, float):
        y, mean = y - known_mean(mean, t, piece.unit, piece.series), 0.0
    if is_tabulated(model) and piece.series is not None:
        # Every piece needs all the model's labels, for their shares of the gradient to add up.
        labels = Labels.joined([piece.series, Labels(model.labels, np.zeros(0, np.intp))])
        return SeriesSystem(model, Observations(t, y, yerr, series=labels), context=context)
    return StructuredSystem(
        model.prior, Observations(t, y, yerr), plan.threads, mean=mean, context=context
    )
