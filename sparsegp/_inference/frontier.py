"""The Kalman filter's state after the last of the data: all that later rows and forecasts need."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends.chain import Context, Totals, UnusableSeries

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.observations import LEAST_NOISE, Observations
from .._data.units import NUMBERS
from .._observe.clock import on_clock
from .._observe.mean import Mean, basis_of, known_mean
from .._observe.operator import Events, Readout
from .._observe.query import Query
from .._systems.contract import log_density, require_finite, warn_of_rounding
from .._systems.kalman.totals import evaluation_of
from ..errors import NumericalError
from .calls import takes_short_way
from .conditioned import Conditioned
from .labels import require_labels
from .prepared import kalman_system
from .specification import Specification, scale_of

_MISSING = np.array([math.nan])
_FEW = 10_000  # points, for which waking other threads takes longer than the work


class Trend(NamedTuple):
    """A linear mean's coefficients are `centre` + `spread` ξ.

    Given the first data ξ is standard normal. Given all, `upper` · (ξ, −1) is.
    """

    fitted: Observations  # what the basis reads of the first data: their ends, and their labels
    centre: Array
    spread: Array
    upper: Array

    def basis(self, mean: Mean, query: Query) -> Array:
        return basis_of(mean, self.fitted, query)  # type: ignore[arg-type]


class Frontier(NamedTuple):
    """Of the data it reads only the last time.

    Attributes:
        events: Of some of the rows, for their chain and their readout.
        states: The filter's, for each column of X · spread, and then for y − X · centre.
        unit: Of the values on the latent scale.
        plain: Whether arrays can go to the filter as they are, and it can check them.
        gain: log p of the last rows, given those before.
    """

    events: Events
    states: list[list[float]]
    time: float
    trend: Trend | None
    unit: str | None
    plain: bool
    gain: float = 0.0

    @classmethod
    def of(cls, whole: Conditioned) -> "Frontier | None":
        """None where later rows reach back into the data, or another backend is to do the work."""
        model, data, trend = whole.model, whole.prepared.data, None
        if model.inference or model.lags or data.exposure is not None or data.location is not None:
            return None
        if not (end := whole.end_states()) or end[0].interpolates:
            return None
        if regression := whole.regression:
            if _prior_moves(model.mean):
                return None
            ends, names = data.t[[0, -1]], data.series.present if data.series else ()
            labels = Labels(names, np.arange(len(names))) if names else None
            count = regression.spread.shape[1]
            fitted, upper = Observations(ends, ends, series=labels), np.eye(count, count + 1)
            trend = Trend(fitted, regression.coefficients, regression.spread, upper)
        plain = (
            takes_short_way(model, data.t, data.y, None, {}) and data.series is data.offset is None
        )
        plain = plain and data.time_kind == NUMBERS and end[0].common_noise >= LEAST_NOISE
        return cls(*end, float(data.t[-1]), trend, data.units.y, plain)

    def advanced_unchecked(self, model: Specification, t: Any, y: Any) -> "Frontier | None":
        """The short way, as checks cost more than a few rows do. None sends them the long way."""
        if not (self.plain and _is_vector(t) and _is_vector(y) and self.time <= t[0]):
            return None
        context, part = Context(self.time, self.states[0]), (t, None, None)
        try:
            native = self.events.native(y, _threads(model, len(t)), 0, context, model.mean, part)  # type: ignore[arg-type]
            totals = Totals._make(native.factorize())
            if not (totals.observed and y[-1] == y[-1]):  # the state must end at the last value
                return None
            gain, error, _ = evaluation_of(totals)
        except (UnusableSeries, NumericalError):
            return None
        warn_of_rounding(error)
        return Frontier(
            self.events, [native.end_state()], float(t[-1]), None, self.unit, True, gain
        )

    def forecast_unchecked(self, t: Any) -> Query | None:
        """Likewise, the query of the signal at times that it covers."""
        is_later = self.plain and _is_vector(t) and self.time <= t.min() <= t.max() < math.inf
        return Query(t) if is_later else None

    def advanced(self, model: Specification, new: Observations) -> "Frontier | None":
        """None if the rows are late, have no noise, or need coefficients that the data did not."""
        require_labels(model, new.series, False)
        scale, trend, before = scale_of(model), self.trend, self.time
        data = scale.sites(on_clock(new, model.clock)).usable
        if not len(data.t):
            return self._replace(gain=0.0)
        if data.t[0] < before:
            return None
        events = kalman_system(model, data, 1).events
        if events.interpolates or (sides := self._sides(model, data)) is None:
            return None
        (means, variance), states = (np.empty(sides.shape), np.empty(len(data.t))), []
        for side, mean, state in zip(sides, means, self.states, strict=True):
            native = events.native(side, _threads(model, len(side)), 0, Context(before, state))
            fields, state = native.innovations(mean, variance)
            states.append(state)
        totals = Totals._make(fields)
        gain, error, _ = evaluation_of(totals)
        warn_of_rounding(error)
        if trend:
            rows = (sides - means) / np.sqrt(variance + events.noise_variances())
            upper = np.asarray(np.linalg.qr(np.vstack([trend.upper, rows.T]), mode="r"))
            growth = np.log(np.abs(upper.diagonal()[:-1] / trend.upper.diagonal())).sum()
            determinant = totals.log_determinant + 2 * growth
            gain = float(log_density(determinant, upper[-1, -1] ** 2, totals.observed))
            trend = trend._replace(upper=upper[:-1])
        if scale.transform:
            gain += float(scale.log_jacobian(data.y).sum())
        return Frontier(events, states, float(data.t[-1]), trend, self.unit, self.plain, gain)

    def covers(self, query: Query) -> bool:
        return query.exposure is None and query.t.min(initial=math.inf) >= self.time

    def moments(self, model: Specification, query: Query) -> tuple[Array, Array]:
        """As `Conditioned.moments`, for a query that it `covers`."""
        events, count = self.events, len(query.t)
        order, time, functional, covariance, _ = self._readout(query)
        last = np.array([self.time]), None, None if events.marks is None else events.marks[-1:]
        found, filtered = np.empty((len(self.states) + 1, count)), np.empty(count)
        for mean, state in zip(found, self.states, strict=False):
            native = events.native(
                _MISSING, _threads(model, count), 0, Context(self.time, state), 0, last
            )
            native.predict(time, functional, covariance, mean, found[-1], filtered)
        if not isinstance(order, slice):
            found[:, order] = found.copy()
        mean, variance = found[-2:]
        if trend := self.trend:
            loadings = -found[:-2]
            if query.has_mean:
                basis = trend.basis(model.mean, query)
                mean += basis @ trend.centre
                loadings += (basis @ trend.spread).T
            loadings = np.linalg.inv(trend.upper[:, :-1]).T @ loadings
            mean += trend.upper[:, -1] @ loadings
            variance += np.einsum("pm,pm->m", loadings, loadings)
        elif query.has_mean and not query.derivative:
            mean += known_mean(model.mean, query.t, self.unit, query.series)
        require_finite(float(mean.sum()))
        return mean, variance

    def _readout(self, query: Query) -> Readout:
        """For the whole signal the filter finds Π g itself, unless the states are modes."""
        space, coefficients, *_ = self.events.latent
        if not self.plain or query.components or query.derivative or space.has_modes:
            return self.events.readout(query)
        order, time = Readout.sort(query.t)
        return Readout(order, time, space.functional(coefficients, time), None)  # type: ignore[arg-type]

    def _sides(self, model: Specification, data: Observations) -> Array | None:
        """The right-hand sides at these points, in the order of the `states`."""
        values = data.y - known_mean(model.mean, data.t, self.unit, data.series)
        if data.offset is not None:
            values -= data.offset
        if not (trend := self.trend):
            return values[None]
        if data.series and not {*data.series.present} <= {*trend.fitted.series.names}:  # type: ignore[union-attr]
            return None
        query = Query(data.t, series=data.series, covariates=data.covariates)
        basis = trend.basis(model.mean, query)
        if basis[:, ~trend.spread.any(axis=1)].any():  # a covariate that this series had lacked
            return None
        sides = np.empty((len(self.states), len(values)))
        sides[:-1], sides[-1] = (basis @ trend.spread).T, values - basis @ trend.centre
        return sides


def _is_vector(array: Any) -> bool:
    return type(array) is np.ndarray and array.dtype == float and array.ndim == 1 and array.size > 0


def _threads(model: Specification, count: int) -> int:
    return model.thread_count if count > _FEW else 1


def _prior_moves(mean: Mean) -> bool:
    """Whether a polynomial's prior is stated about the data's middle, which later rows move."""
    stated = vars(mean)
    return bool(stated.get("degree") and stated["prior_variance"] and stated["origin"] is None)
