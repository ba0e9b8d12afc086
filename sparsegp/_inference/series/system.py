"""The `System` of a record with labels or exposures, on any backend."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends.chain import Context, Summary, Totals

from ..._data.arrays import Array
from ..._data.labels import Labels
from ..._data.observations import Observations
from ..._systems.contract import ROUNDOFF, Evaluation, Signal, Smoother
from ...errors import InputError, NumericalError
from .. import variance_repair
from ..extras import LAGS, NOISE
from ..specification import Specification, is_in_modes, whitened_prior
from ..variance_repair import Smoothed
from .assembled import Assembled
from .steps import draw
from .structured import Eliminated
from .table import NOISE as NOISE_FIELD
from .table import SCALE, Row, Table
from .timeline import Points, Timeline, in_groups

_LONGEST_LAG = 1e6  # in spans of the data
_QUERIES_OPEN_AT_ONCE = 8  # more take another pass, since each is a state


class BeforeOrigin(InputError):
    """A lag or an exposure reaches back to before a walk starts."""


class Query(NamedTuple):
    """A `Target` for times in any order, each with its series and exposure.

    With no series it is the processes themselves, at unit weight and with no lag.
    """

    component: int | None = None
    derivative: int = 0
    series: Labels | None = None
    exposure: Array | None = None


class SeriesSystem:
    """`backend` is None for the structured path. `spent` is an earlier system of the same times.

    A prediction eliminates again, with its queries as missing points.
    """

    def __init__(
        self,
        model: Specification,
        data: Observations,
        backend: str | None = None,
        spent: "SeriesSystem | None" = None,
        context: Context | None = None,
    ) -> None:
        self._model, self._data, self._backend, self._context = model, data, backend, context
        self._prior, self._lags = whitened_prior(model), model.lags
        # Taking off an epoch first keeps the digits of a lag or an exposure beside a Julian date.
        moves = (self._lags or data.exposure is not None) and not self._prior.space.varying
        self._epoch = float(data.t[0]) if moves else 0.0
        self._rows = _rows_of(Query(series=data.series))
        if self._lags and 0 < _LONGEST_LAG * np.ptp(data.t) < max(map(abs, self._lags.values())):
            raise NumericalError(
                "a lag is over a million times as long as the data, so rounding would move the "
                "lagged times; give it in the unit of t"
            )
        same = spent is not None and spent._lags == self._lags
        self._points: Points = (
            spent._points
            if spent and same
            else self._located(data.t, Query(*(None, 0), data.series, data.exposure), 0)
        )
        self._timeline: Timeline = spent._timeline if spent and same else Timeline(self._points)
        self._spent = vars(spent).get("_solver") if spent else None
        self._asked: tuple[Array, Query, list[Any]] | None = None

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        found = self._solver.evaluate(self._spread(values), gradient)
        return found._replace(derivatives=self._pull_back(found.derivatives)) if gradient else found

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        """The gradient, and those by each value and each noise variance."""
        found, by_value, by_variance = self._solver.differentiate(self._spread(values))
        found, place = (
            found._replace(derivatives=self._pull_back(found.derivatives)),
            self._timeline.place,
        )
        return found, by_value[place], by_variance[place]

    def solve(self, values: Array | None = None) -> Array:
        return self._solver.solve(self._spread(values))[self._timeline.place]

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        solution, diagonal = self._solver.solve_with_diagonal(self._spread(values))
        return solution[self._timeline.place], diagonal[self._timeline.place].copy()

    def signal(self, values: Array | None = None) -> Signal:
        found, place = self._solver.signal(self._spread(values)), self._timeline.place
        return Signal._make([*(own[place].copy() for own in found[:4]), *found[4:]])

    def signal_mean(self, values: Array | None = None) -> Array:
        return self._solver.signal_mean(self._spread(values))[self._timeline.place]

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        def smooth(times: Array, target: Any) -> tuple[Array, Array]:
            found, loss = self.smoothed(values, times, Query(*target))
            reverse = not (self._backend or self._prior.space.varying)

            def backwards(rows: Any) -> Smoothed:
                return self.smoothed(values, times[rows], _taken(Query(*target), rows), True)[0]

            variance_repair.warn_of_doubtful(
                variance_repair.repair(found, loss, backwards if reverse else None)
            )
            return found.mean, found.variance

        return smooth, self._loss

    def smoothed(
        self, values: Array | None, times: Array, seen: Query, backwards: bool = False
    ) -> tuple[Smoothed, float]:
        """With no repair; and the loss in a pivot."""
        if backwards:
            passes = self._passes(times, seen, self._points, self._data.yerr, True)
        else:  # draws and a linear mean ask the same again, with other values
            if not (self._asked and self._asked[0] is times and _same(self._asked[1], seen)):
                self._asked = times, seen, self._passes(times, seen, self._points, self._data.yerr)
            passes = self._asked[2]
        return _answered(passes, self._data.y if values is None else values, len(times))

    def covariance(self, times: Array, seen: Query) -> Array:
        """Column j is how the mean moves with a reading of query j, made with a known noise."""
        queries, zeros = self._located(times, seen, len(self._rows)), np.zeros(len(self._data.t))
        variance = self.smoothed(zeros, times, seen)[0].variance
        errors = zeros if self._data.yerr is None else self._data.yerr
        scales = self._table(_rows_of(seen), self._timeline).rows[queries.rows, SCALE]
        matrix, y = np.empty((len(times), len(times))), np.append(zeros, 1.0)
        for j, scale in enumerate(scales):
            known, later = self._points.followed_by(queries.take([j])), slice(j, None)
            passes = self._passes(
                times[later], _taken(seen, later), known, np.append(errors, scale)
            )
            moves = _answered(passes, y, len(times) - j)[0].mean
            matrix[j, later] = matrix[later, j] = moves * (variance[j] + scale**2)
        return matrix

    def draws(self, times: Array, seen: Query, size: int, rng: np.random.Generator) -> Array:
        """From the prior, without noise: at the record's points, and then at `times`."""
        timeline = Timeline(self._points.followed_by(self._located(times, seen, len(self._rows))))
        chain = Eliminated(self._table(_rows_of(seen), timeline), timeline, None, 0, 1)
        return draw(chain, size, rng)[:, timeline.place]

    def totals(self, gradient: bool) -> tuple[Totals, Sequence[float]]:
        """On the structured path, and unjudged, so that the shares of pieces can be added up."""
        totals, by_number = self._chain.totals(self._spread(None), gradient)
        return totals, self._pull_back(by_number) if gradient else ()

    def summarize(self) -> Summary:
        return self._chain.native(self._spread(None)).summarize()

    @functools.cached_property
    def _chain(self) -> Eliminated:
        shifts = any(name.startswith(f"{LAGS}.") for name in self._model.parameters)
        data, threads = self._data, self._model.thread_count
        table = self._table((), self._timeline)
        return Eliminated(
            table, self._timeline, data.yerr, len(data.t), threads, shifts, self._context
        )

    def _spread(self, values: Array | None) -> Array:
        """Over the chain's events."""
        return self._timeline.spread(self._data.y if values is None else values)

    def _pull_back(self, by_number: Sequence[float]) -> list[float]:
        """The model's `derivatives`, from the chain's."""
        by_coefficient, by_noise, by_shift = self._chain.table.pull_back(
            by_number, self._precisions()
        )
        rows = {row.label: place for place, row in enumerate(self._rows)}
        by_extra = [
            (by_noise if extra.argument == NOISE else -by_shift)[rows[extra.key]]
            if extra.key in rows
            else 0.0
            for extra in self._model._extras
            if extra.argument in (NOISE, LAGS)
        ]
        unused = [0.0] * len(self._model.prior.coefficients) * is_in_modes(self._model)
        return np.concatenate([by_coefficient, unused, [by_noise.sum()], by_extra]).tolist()

    def _precisions(self) -> Array | None:
        """None for a piece, whose share adds up with the others' only if all weigh rows alike."""
        if self._context or self._chain.interpolates:
            return None
        noises, rows, errors = (
            self._chain.table.rows[:, NOISE_FIELD],
            self._points.rows,
            self._data.yerr,
        )
        if len(noises) == 1:
            return np.ones(1)
        with np.errstate(divide="ignore", over="ignore"):
            own = 1 / (noises.take(rows) + (0 if errors is None else errors**2))
        own = np.where(np.isnan(self._data.y), 0, own)
        return np.asarray(np.bincount(rows, own, len(noises)), float)

    @functools.cached_property
    def _solver(self) -> Eliminated | Assembled:
        spent, self._spent = self._spent, None
        return self._solver_of(self._chain, len(self._data.t), spent)

    @functools.cached_property
    def _loss(self) -> float:
        return self.evaluate(values=np.zeros(len(self._data.t))).rounding_error

    def _solver_of(
        self, chain: Eliminated, known: int, spent: Any = None
    ) -> Eliminated | Assembled:
        if not self._backend:
            return chain
        if chain.interpolates:
            raise InputError(
                "a point has no noise, and an assembled matrix needs positive noise; use "
                'backend="btd" on its structured path, or give a positive noise_variance or yerr'
            )
        return Assembled(chain, chain.timeline.spread(np.ones(known), 0) > 0, self._backend, spent)

    def _located(self, t: Array, seen: Query, first_row: int) -> Points:
        labels, time = seen.series, t - self._epoch if self._epoch else t
        if labels and any(self._lags.values()):
            time = time - labels.spread(self._lags)
        origin = self._prior.space.origin
        if origin > -math.inf and len(t):
            earliest = float((time if seen.exposure is None else time - seen.exposure / 2).min())
            if earliest < origin:
                raise BeforeOrigin(
                    f"with its lag and exposure, a point reaches back to {earliest!r}, but a "
                    f"Wiener kernel starts at its origin, {origin!r}; give it an earlier origin"
                )
        rows = np.zeros(len(t), np.intp) if labels is None else labels.codes
        return Points(time, rows + first_row if first_row else rows, seen.exposure)

    def _table(self, more: tuple[Row, ...], timeline: Timeline, backwards: bool = False) -> Table:
        noise = self._model.noise_variance
        noises = [
            noise.get(r.label or "", 0.0) if isinstance(noise, dict) else noise for r in self._rows
        ]
        noises += [0.0] * len(more)
        return Table(self._prior, self._rows + more, noises, timeline.time[[0, -1]], backwards)

    def _passes(
        self,
        times: Array,
        seen: Query,
        known: Points,
        errors: Array | None,
        backwards: bool = False,
    ) -> list[Any]:
        """For each group of the queries: its index, its timeline after `known`, and the solver."""
        queries, passes = self._located(times, seen, len(self._rows)), []
        for group in in_groups(queries, _QUERIES_OPEN_AT_ONCE):
            points = known.followed_by(queries.take(group))
            timeline = Timeline(
                points._replace(t=-points.t) if backwards else points, _QUERIES_OPEN_AT_ONCE + 1
            )
            table = self._table(_rows_of(seen), timeline, backwards)
            settings = len(known.t), self._model.thread_count
            context = self._context
            if context and not context.start:  # the first piece takes the queries before it too
                context = context._replace(previous_time=float(timeline.time[0]))
            chain = Eliminated(table, timeline, errors, *settings, context=context)
            passes.append((group, chain, self._solver_of(chain, len(known.t))))
        return passes


def _answered(passes: list[Any], y: Array, count: int) -> tuple[Smoothed, float]:
    found, loss = np.empty((3, count)), 0.0
    for group, chain, solver in passes:
        moments, own = solver.moments(chain.timeline.spread(y))
        answers = np.array([each[chain.timeline.place][len(y) :] for each in moments])
        if chain.interpolates:  # at an exact value the variance is 0, and what is left is rounding
            scale = chain.table.rows[chain.timeline.points.rows[len(y) :], SCALE]
            answers[1:, np.abs(answers[1]) < 64 * ROUNDOFF * scale**2] = 0
        found[:, group], loss = answers, max(loss, own)
    return Smoothed(*found), loss


def _rows_of(seen: Query) -> tuple[Row, ...]:
    labels = (None,) if seen.series is None else seen.series.names
    return tuple(Row(label, seen.component, seen.derivative) for label in labels)


def _taken(seen: Query, rows: Any) -> Query:
    return Query(*seen[:2], *(None if own is None else own[rows] for own in seen[2:]))  # type: ignore[arg-type]


def _same(one: Query, other: Query) -> bool:
    return one[:2] == other[:2] and one.series is other.series and one.exposure is other.exposure
