"""Each point given the points that arrived before it: a forward filter, with no backward sweep.

A point arrives at its time, or when its exposure ends, and points that arrive together keep their
order. The work is always that of btd's Kalman filter, as a factorization in another order of
elimination does not hold these answers.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from .._data.observations import Observations, ascending_order, columns_in
from .._observe.clock import on_clock
from .._observe.mean import MarginalizedMean, basis_of, known_mean, prior_variances_of
from .._observe.query import Query
from .._systems.fields.plan import FieldPlan
from .._systems.kalman.system import KalmanSystem
from .._systems.recursive import RecursiveRegression, in_turn
from ..errors import ConvergenceWarning
from .approximate.responses import Responses
from .approximate.tilted import tilt
from .labels import noise_of
from .prepared import kalman_system
from .specification import Specification, has_fields, has_series, process_of, scale_of

_BLOCK = 512  # points out of the chain's order that share a pass over the data
_SETTLED = 1e-10  # a move of a prediction, in its own standard deviations
_MOST_SWEEPS = 2000
# A site's precision, beside that of the prediction. Heavy tails can ask for a negative one.
_LEAST_SHARE = 1e-6
_LEAST_VARIANCE = 1e-24  # where the prior fixes f, as at a walk's origin


class Forecasts(NamedTuple):
    """Of the latent value at each point, with its offset. NaN and inf are unknown."""

    mean: Array
    variance: Array
    noise: Any  # the Gaussian noise's variance
    errors: Array | None  # on the latent scale, and 0 where a missing point has none


def one_step_ahead(model: Specification, data: Observations) -> Forecasts:
    """In the order of `data`."""
    sites = scale_of(model).sites(on_clock(data, model.clock))
    errors, noise = sites.yerr, noise_of(model, data.series)
    if errors is not None:
        errors = np.where(np.isfinite(errors) & (errors > 0), errors, 0)
        noise = noise + errors**2
    rows = np.flatnonzero(_describable(model, data))
    arrival = data.t if data.exposure is None else data.t - data.t[rows[0]] + data.exposure / 2
    rows = rows[ascending_order(arrival[rows])]
    points = dataclasses.replace(sites, yerr=errors).take(rows)
    known = known_mean(model.mean, points.t, points.units.y, points.series)
    known = known if points.offset is None else known + points.offset
    forward = (_FieldFilter if has_fields(model) else _Filter)(model, points)
    if model.likelihood:
        responses = Responses(model.likelihood.given(points.trials, points.yerr), points.y, known)
        found = _assumed_density(forward, responses)
    else:
        found = forward.run(points.y - known, points.yerr)
    mean, variance = np.full((2, len(data.t)), math.nan)
    mean[rows], variance[rows] = found[0] + known, found[1]
    return Forecasts(mean, variance, noise, errors)


def _describable(model: Specification, data: Observations) -> Any:
    """All points but the missing ones that lack something that a prediction needs."""
    found = np.ones(len(data.t), bool)
    for column in (data.covariates, data.offset, data.trials):
        if column is not None:
            found &= np.isfinite(column).reshape(len(found), -1).all(axis=1)
    if data.series is not None and isinstance(model.mean, MarginalizedMean):
        seen = np.bincount(data.series.codes[~np.isnan(data.y)], minlength=len(data.series.names))
        found &= seen[data.series.codes] > 0
    return found


class _Filter:
    """For `points` in order of arrival, with Gaussian noise."""

    def __init__(self, model: Specification, points: Observations) -> None:
        self._model, self._points, self._regression = model, points, None
        if isinstance(mean := model.mean, MarginalizedMean):
            fitted = points.usable
            if mean.prior_variance is None:  # any origin serves, and this keeps the early digits
                fitted = dataclasses.replace(fitted, t=fitted.t[:1])
            basis = basis_of(mean, fitted, _query(points))
            variances = prior_variances_of(mean, fitted, basis.shape[1])
            self._regression = RecursiveRegression(basis, variances, ~np.isnan(points.y))

    def run(self, values: Array, errors: Array | None) -> tuple[Array, Array]:
        """The moments of each point's signal, given the earlier `values`, which have mean zero."""
        record = dataclasses.replace(self._points, y=values, yerr=errors)
        noise = noise_of(self._model, record.series) + (
            0 * record.t if errors is None else errors**2
        )
        regression = self._regression
        sides = np.vstack([regression.columns, values]) if regression else values[None]
        means, variance = self._process(record, sides, noise)
        if not regression:
            return means[0], variance
        trend, spread = regression.run(sides - means, variance + noise)
        return means[-1] + trend, variance + spread

    def _process(self, record: Observations, sides: Array, noise: Array) -> tuple[Array, Array]:
        """Without the linear mean, and with a row of means for each of the `sides`."""
        system, order = self._system(record)
        means, variance = np.empty(sides.shape), np.empty(len(record.t))
        means[:, order], variance[order] = _innovations(system, sides[:, order])
        if self._model.lags or self._model.clock:
            place = np.empty(len(variance), np.intp)
            place[order] = np.arange(len(system.events.timeline.time))[system.events.timeline.place]
            left = _out_of_order(place)
            while left.size:
                end = np.searchsorted(left, left[0] + _BLOCK)
                block, left = slice(left[0], left[end - 1] + 1), left[end:]
                prior, covariance = self._given_earlier(record, sides, block)
                moved, variance[block] = in_turn(covariance, noise[block], sides[:, block] - prior)
                means[:, block] = prior + moved
        return means, np.maximum(variance, 0)

    def _given_earlier(self, record: Observations, sides: Array, block: slice) -> tuple[Array, Any]:
        """The joint moments of a block's signals, given all that arrived before it."""
        # The block's first point stays as a missing one, so that there is always a point.
        earlier, query = record.take(np.arange(block.start + 1)), _query(record.take(block))
        earlier.y[-1] = math.nan
        system, order = self._system(earlier)
        values = (sides[:, : block.start + 1] + 0 * earlier.y)[:, order]
        means = [system.smoothed(query, own).mean for own in values]
        return np.array(means), system.covariance(query)

    def _system(self, record: Observations) -> tuple[KalmanSystem, Any]:
        """And an index of its points. Only plain times need sorting."""
        plain = not has_series(self._model) and record.exposure is None
        order = ascending_order(record.t) if plain else slice(None)
        return kalman_system(self._model, record.take(order)), order


class _FieldFilter(_Filter):
    def _process(self, record: Observations, sides: Array, noise: Array) -> tuple[Array, Array]:
        process = process_of(self._model)
        return FieldPlan(process, record, "points").forecasts(process, sides, noise)


def _innovations(system: KalmanSystem, sides: Array) -> tuple[Array, Array]:
    """Of each point's signal, given those before it in the chain. NaN values are missing."""
    timeline, count = system.events.timeline, len(system.events.timeline.time)
    means, variance = np.empty((len(sides), count)), np.empty(count)
    columns = timeline.spread(sides[:-1]).ravel() if len(sides) > 1 else None
    system.native(sides[-1]).innovations(means.ravel(), variance, columns)
    return timeline.gather(means), timeline.gather(variance)


def _query(points: Observations) -> Query:
    columns = columns_in(vars(points))
    return Query(points.t, **{k: v for k, v in columns.items() if k not in ("offset", "trials")})


def _out_of_order(place: Any) -> Any:
    """The points before which the chain, where they have these places, has other points."""
    after_later = np.maximum.accumulate(place) > place
    before_earlier = np.minimum.accumulate(place[::-1])[::-1] < place
    return np.flatnonzero(after_later | before_earlier)


def _assumed_density(forward: _Filter, responses: Responses) -> tuple[Array, Array]:
    """Assumed-density filtering: a point's site matches its moments given itself and earlier ones.

    A loop over the points would be slow. Sweeps of the whole filter have the same fixed point: each
    settles at least one more point, and usually cuts the error everywhere many times over.
    """
    rows, count = np.flatnonzero(~np.isnan(responses.y)), len(responses)
    values, errors = np.full(count, math.nan), np.zeros(count)
    # This start is final for a point of which the earlier ones say nothing.
    guess = responses[rows].guess()
    guess = np.zeros(len(rows)) if guess is None else guess
    slope, weight = responses[rows].working(guess)
    values[rows], errors[rows] = guess + slope / weight, weight**-0.5
    used = np.full((2, count), math.inf)
    for _ in range(_MOST_SWEEPS):
        mean, variance = forward.run(values, errors)
        with np.errstate(all="ignore"):
            moments = np.array([mean, np.sqrt(np.maximum(variance, _LEAST_VARIANCE))])
            slack = _SETTLED * (moments[1] + 1e-3 * np.abs(mean))  # the second is for rounding
            moved = (np.abs(moments - used) > slack).any(axis=0) & ~np.isnan(values + mean)
            if not moved.any():
                return mean, variance
            rows = np.flatnonzero(moved)
            used[:, rows], spread = moments[:, rows], moments[1, rows] ** 2
            tilted = tilt(responses[rows], mean[rows], spread)
        weight = np.maximum(tilted.weight, _LEAST_SHARE / spread)
        values[rows] = tilted.mean + (tilted.mean - mean[rows]) / (spread * weight)
        errors[rows] = weight**-0.5
    warn_at_caller(
        f"the filter has not settled at {len(rows)} points, so the predictions after them are "
        "rough. A likelihood with lighter tails settles sooner",
        ConvergenceWarning,
    )
    return mean, variance
