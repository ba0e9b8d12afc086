"""What is done to one piece, where it lives. The mathematics is the systems'.

A piece has several right-hand sides: a linear mean's columns, if there are any, and the values.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.observations import Observations, ascending_order
from .._inference.labels import noise_of
from .._inference.outcomes import outcome
from .._inference.prepared import kalman_system
from .._inference.specification import Specification, has_series, scale_of
from .._observe.clock import on_clock
from .._observe.mean import basis_of, known_mean
from .._observe.query import Query
from .._parallel.caught import Caught, catching
from .._systems.contract import require_finite
from .._systems.kalman.contexts import of_side
from .._systems.kalman.system import KalmanSystem
from .._systems.regression import Coefficients
from ..errors import InputError
from ..model import SpInGP
from ..posterior import nonnegative
from .pieces import Extent, Piece, extent_of

_QUERY_ENTRIES_AT_ONCE = 1 << 18
_BASIS_ROWS_AT_ONCE = 1 << 15


@dataclasses.dataclass(frozen=True)
class Plan:
    """A model, with what the whole series says of its linear mean.

    Attributes:
        fitted: What a basis reads of the series: the ends of its values, and their labels.
        sides: [X | y] times this are the right-hand sides.
    """

    model: Specification
    threads: int
    fitted: Observations | None = None
    sides: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker builds the same model, but without the warnings that its maker has had."""
        # Not the model's own method: the scheduler pickles again what it has unpickled.
        _, arguments = SpInGP.__reduce__(self.model)  # type: ignore[arg-type]
        return _plan, (arguments, self.threads, self.fitted, self.sides)

    def basis(self, at: Query | Observations) -> Array:
        if isinstance(at, Observations):
            at = Query(at.t, series=at.series, covariates=at.covariates)
        return basis_of(self.model.mean, self.fitted, at)  # type: ignore[arg-type]


def _plan(arguments: tuple[Any, ...], *others: Any) -> Plan:
    return Plan(Specification(*arguments), *others)


class Question(NamedTuple):
    """The points to predict, and what to add there."""

    query: Query
    include_noise: bool = False
    offset: Any = 0.0


class Surroundings(NamedTuple):
    """What a piece needs of the whole series in order to predict."""

    context: chain.Context
    coefficients: Coefficients | None
    rounding_error: float
    backwards: chain.Context | None = None  # with time reversed, once it has been asked for

    def smoothed(self, piece: Piece, plan: Plan, query: Query) -> "Prediction":
        return _smoothed(piece, plan, self, query)


class Prediction(NamedTuple):
    mean: Array
    variance: Array
    doubtful: int  # variances that may hold fewer than 3 digits


class _NeedsReversal(Exception):
    """A variance has cancelled, and the pass with time reversed has not been made."""


def survey(piece: Piece, plan: Plan) -> tuple[tuple[Extent, float, Array | None], Caught]:
    """Its extent on the model's scale and clock, its log Jacobian, and R of the QR of [X | y]."""
    with catching() as caught:
        try:
            record = _on_model_scale(piece, plan.model)
        except InputError as problem:
            raise InputError(f"{piece.name}, in order of time: {problem}") from None
        y = record.y if record.offset is None else record.y - record.offset
        extent, _ = extent_of(piece._replace(t=record.t, y=y, series=record.series))
        log_jacobian = float(np.nansum(scale_of(plan.model).log_jacobian(record.y)))
        upper: Any = None
        for rows in _blocks(y) if plan.fitted else ():
            block = np.column_stack([plan.basis(record.take(rows)), y[rows]])
            upper = np.linalg.qr(block if upper is None else np.vstack([upper, block]), mode="r")
    return (extent, log_jacobian, upper), caught


def summarize(
    piece: Piece, plan: Plan, context: chain.Context, reverse_to: float | None
) -> tuple[list[chain.Summary], Caught]:
    """For each side. With time reversed only variances are wanted, so one side serves."""
    with catching() as caught:
        system, sides = _prepared(piece, plan)
        if reverse_to is None:
            return [system(side, context).summarize() for side in sides], caught
        return [system(sides[-1], None).reversed(context, reverse_to).summarize()], caught


def gram(piece: Piece, plan: Plan, context: chain.Context) -> tuple[list[float], Caught]:
    """The piece's share of ZᵀK⁻¹Z, for the sides Z."""
    with catching() as caught:
        system, sides = _prepared(piece, plan)
        return system(sides[-1], context).native().eliminate(sides[:-1].ravel(), False).gram, caught


def evaluate(
    piece: Piece, plan: Plan, context: chain.Context, mix: Array | None, gradient: bool
) -> tuple[tuple[chain.Totals, Sequence[float]], Caught]:
    """The piece's share of the totals and of the derivatives. `mix` is that of `Coefficients`."""
    with catching() as caught:
        system, sides = _prepared(piece, plan)
        if mix is None:
            return system(sides[0], context).totals(gradient), caught
        totals, derivatives = system(mix[:, -1] @ sides, of_side(context, mix[:, -1])).totals()
        if gradient:
            whole = system(sides[-1], context)
            factor = whole.native().eliminate(sides[:-1].ravel(), True)
            derivatives = whole.pull_back(factor.gradient(mix.ravel()))
        return (totals, derivatives), caught


def predict(
    piece: Piece, plan: Plan, around: Surroundings, question: Question
) -> tuple[Prediction | None, Caught]:
    """At times that belong to the piece. None asks for `around.backwards`."""
    model, (query, include_noise, offset) = plan.model, question
    with catching() as caught:
        try:
            mean, variance, doubtful = around.smoothed(piece, plan, query)
        except _NeedsReversal:
            return None, caught
        if query.has_mean and not query.derivative:
            unit = None if model.transform else piece.unit
            mean += known_mean(model.mean, query.t, unit, query.series) + offset
        require_finite(float(mean.sum()))
        noise = noise_of(model, query.series) if include_noise else 0.0
        found = outcome(scale_of(model), mean, nonnegative(variance), noise)
        found.warn_of_runaway()
        return Prediction(*found.moments(), doubtful), caught


def _smoothed(piece: Piece, plan: Plan, around: Surroundings, query: Query) -> Prediction:
    context, linear = around.context, around.coefficients
    mix = np.eye(1) if linear is None else linear.mix
    system, sides = _prepared(piece, plan, mix)
    *directions, own = map(system, sides, [of_side(context, weights) for weights in mix.T])

    @functools.cache
    def backwards() -> KalmanSystem:
        if around.backwards is None:
            raise _NeedsReversal
        return own.reversed(around.backwards, context.previous_time)

    space, answers, doubtful = own.events.latent.space, np.empty((2, len(query.t))), 0
    step = _QUERY_ENTRIES_AT_ONCE // max(
        space.size if space.varying or query.series else 1, len(mix)
    )
    for rows in (slice(start, start + step) for start in range(0, len(query.t), step)):
        found = own.smoothed(part := query.take(rows))
        doubtful += own.repair(found, part, around.rounding_error, backwards)
        answers[:, rows] = found.mean, found.variance
        if linear:
            loadings = np.array([direction.smoothed(part).mean for direction in directions])
            trend, spread = of_linear_mean(plan, linear, part, loadings)
            answers[0, rows] += trend
            answers[1, rows] += spread
    return Prediction(answers[0], answers[1], doubtful)


def of_linear_mean(
    plan: Plan, linear: Coefficients, query: Query, absorbed: Array
) -> tuple[Any, Array]:
    """What it adds to the mean and the variance, less what the process has `absorbed`."""
    trend = 0.0
    if query.has_mean:
        basis = plan.basis(query)
        trend, absorbed = basis @ linear.coefficients, absorbed - (basis @ linear.spread).T
    return trend, np.einsum("pm,pm->m", absorbed, absorbed)


def sides_of(piece: Piece, plan: Plan, mix: Array | None) -> tuple[Observations, Any, Array]:
    """Its record on the model's scale; a constant yet to be taken off; and Z times `mix`."""
    model, record = plan.model, _on_model_scale(piece, plan.model)
    known = known_mean(model.mean, record.t, record.units.y, record.series)
    known = known if record.offset is None else known + record.offset
    # The elimination takes off a constant as it reads, which spares a copy.
    mean, sides = (0.0, record.y - known) if np.ndim(known) else (known, record.y)
    if plan.sides is not None:
        matrix, y = plan.sides if mix is None else plan.sides @ mix, sides
        sides = np.full((matrix.shape[1], len(y)), math.nan)
        for rows in _blocks(y):
            sides[:, rows] = (np.column_stack([plan.basis(record.take(rows)), y[rows]]) @ matrix).T
    return record, mean, np.atleast_2d(sides)


def _prepared(piece: Piece, plan: Plan, mix: Array | None = None) -> tuple[Any, Array]:
    """What makes the system of a side in its context; and the sides, times any `mix`."""
    model, (record, mean, sides) = plan.model, sides_of(piece, plan, mix)
    if has_series(model) and record.series is not None:
        # Every piece needs all the model's labels, for their shares of the gradient to add up.
        labels = Labels.joined([record.series, Labels(model.labels, np.zeros(0, np.intp))])
        record = dataclasses.replace(record, series=labels)
    events = kalman_system(model, record).events

    def system(side: Array, context: chain.Context | None) -> KalmanSystem:
        return KalmanSystem(events, side, plan.threads, mean=mean, context=context)

    return system, sides


def _on_model_scale(piece: Piece, model: Specification) -> Observations:
    record = scale_of(model).sites(on_clock(piece.record(), model.clock))
    return record.take(ascending_order(record.t)) if model.clock else record


def _blocks(y: Array) -> list[Any]:
    """Indices of the rows that have a value, few enough at a time for a basis."""
    rows = np.flatnonzero(~np.isnan(y))
    return [rows[at : at + _BASIS_ROWS_AT_ONCE] for at in range(0, len(rows), _BASIS_ROWS_AT_ONCE)]
