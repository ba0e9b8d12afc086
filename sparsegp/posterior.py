"""A model given its data."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic

import numpy as np

from ._data.appending import appended, is_like, joined, more_rows, outline
from ._data.arrays import Array, as_vector, require_all
from ._data.caller import warn_at_caller
from ._data.limits import require_memory
from ._data.observations import Columns, Observations, columns_in, read_offset, read_trials
from ._data.places import indices_among, read_places
from ._data.scalars import positive, real, whole
from ._inference.conditioned import Conditioned
from ._inference.frontier import Frontier
from ._inference.labels import noise_of
from ._inference.objective import Objective
from ._inference.one_step import Forecasts, one_step_ahead
from ._inference.outcomes import Compound, Normal, outcome
from ._inference.queries import read_new_times as read_new_times
from ._inference.queries import read_new_values, read_query
from ._inference.scores import threshold_among
from ._inference.specification import Model, likelihood_of, no_times, require_gaussian, scale_of
from ._latent.draws import generator_of
from ._observe.clock import wall_days
from ._systems.contract import require_finite
from .errors import AccuracyWarning, InputError, NumericalError
from .likelihoods._gaussian import GAUSSIAN
from .means import LinearMean

Component = int | str | Sequence[int | str] | None

_LARGEST_EXPONENT = 350.0  # exp of twice as much, as in a variance, is near overflow


def nonnegative(variance: Array) -> Array:
    """In place. A variance far below the prior's can be rounded past zero."""
    require_finite(float(variance.sum()))
    lowest = variance.min(initial=0)
    if lowest < -1e-9 * variance.max(initial=0):
        warn_at_caller(
            f"rounding made a variance negative ({lowest:.1e}), and it was set to 0; variances of "
            "that size are not accurate. Raise noise_variance",
            AccuracyWarning,
        )
    return np.maximum(variance, 0, out=variance)


class Posterior(Generic[Model]):
    """A model given its data, made by `SpInGP.condition`. Predictions reuse its one factor.

    New times are of the data's kind: numbers, dates or durations. Results are float64, in the
    caller's order and the unit of `y`. Under `transform="log"` they are on the scale of `y` too,
    and a component is the factor that it contributes.

    With a likelihood it is a Gaussian approximation of the latent mean + f, on the link's scale and
    without the offset. Only `include_noise`, `predict_expected`, `predict_observed`, the densities
    and leave-one-out speak of y.

    Attributes:
        model: The model.
        explanation: The backend and form that did the work, as `SpInGP.explain` gives them.
        iterations: Of Laplace's method or of EP; 0 with Gaussian noise.
    """

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self._parts, self._updated = model, [data], False
        prepared, self.iterations = self._gaussian.prepared, self._gaussian.iterations
        self.explanation = prepared.route
        self._span = float(prepared.times[0]), float(prepared.times[-1])

    def __reduce__(self) -> tuple[type["Posterior"], tuple[Any, ...]]:
        return Posterior, (self.model, self.data)

    @property
    def data(self) -> Observations:
        """Its `t`, `y`, `yerr`, `covariates`, `exposure`, `offset`, `trials` and `series`."""
        self._parts = [joined(self._parts)]
        return self._parts[0]

    @property
    def latent(self) -> "Posterior[Model]":
        """Under a transform, the Gaussian posterior of log y, on the same factor. Else itself."""
        return self._of_logarithm if self.model.transform else self

    @property
    def coefficients(self) -> Array:
        """Of a `LinearMean`, (p,): the powers of time from 0 up, then the covariates.

        With several series, each has such a set, in the order of their sorted labels.
        """
        regression = self._gaussian.regression
        return regression.coefficients.copy() if regression else np.zeros(0)

    @property
    def coefficient_covariance(self) -> Array:
        """Of `coefficients`, (p, p). Without a `LinearMean`, p is 0."""
        regression = self._gaussian.regression
        return regression.spread @ regression.spread.T if regression else np.zeros((0, 0))

    def predict(
        self,
        t_new: Any,
        include_noise: bool = False,
        component: Component = None,
        derivative: int = 0,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> tuple[Array, Array]:
        """The mean and variance at new times, in time linear in their number and the data's.

        Args:
            t_new: Times, (M,), in any order.
            include_noise: Add noise_variance, as for a new observation without yerr. With a
                likelihood, that is `predict_observed`.
            component: Only this summand of the kernel, counted from 0, without the mean. A list
                gives the sum of several, and may hold "mean".
            derivative: That derivative by time, where the kernel is smooth enough.
            covariates: Their values at `t_new`, (M, C), if the data had any.
            series: The label of the series to predict: one, or one for each time. Without it, a
                `Shared` component is its process itself.
            exposure: Predict the average over t_new ± exposure / 2; (M,), or one for all.
            location: For a field in space: (M, D) or (M,), or one place for all times. One time
                serves for all places, and None does if the model does not change in time.

        Returns:
            The mean and the variance, each (M,). Under a transform they are the log-normal's, with
            a warning where the mean lies outside its own 95% interval.
        """
        at = columns_in(locals())
        return _predicted(self._at(t_new, include_noise, component, derivative, at))

    def predict_observed(
        self,
        t_new: Any,
        *,
        offset: Any = None,
        trials: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> tuple[Array, Array]:
        """The mean and variance of a new y. The other arguments are those of `predict`.

        Args:
            t_new: Times, (M,).
            offset: Added to the mean there; (M,), or one for all. None is 0.
            trials: For a `Binomial` likelihood; (M,), or one for all.

        Returns:
            The mean and the variance, each (M,).
        """
        return _predicted(self._at(t_new, True, None, 0, columns_in(locals())))

    def predict_expected(
        self,
        t_new: Any,
        *,
        offset: Any = None,
        trials: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> tuple[Array, Array]:
        """As `predict_observed`, but of E[y | f]: the rate of counts, or the chance of an event.

        Returns:
            The mean and the variance, each (M,). Left out, `trials` is 1.
        """
        if trials is None and self.model.likelihood and self.model.likelihood.takes_trials:
            trials = 1
        found = self._at(t_new, True, None, 0, columns_in(locals()))
        found.warn_of_runaway(moments := found.expected())
        return moments

    def log_predictive_density(
        self,
        t_new: Any,
        y_new: Any,
        yerr: Any = None,
        *,
        offset: Any = None,
        trials: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> Array:
        """log p(y_new[i] | the data) of each point alone, with the keywords of `predict_observed`.

        Args:
            t_new: Times, (M,).
            y_new: Values, (M,).
            yerr: Their standard deviations, (M,), or one for all.

        Returns:
            The log densities or log probabilities of y itself, (M,); NaN where it is missing.
        """
        at = columns_in(locals())
        mean, variance, noise = self._moments(t_new, True, None, 0, at)
        y, errors = read_new_values(self._outline, y_new, yerr, len(mean))
        mean, trials = _shifted(mean, at, ~np.isnan(y))
        likelihood = likelihood_of(self.model).given(trials, errors)
        likelihood._require(y, "y_new")
        if errors is not None:
            noise = noise + scale_of(self.model).latent_errors(y, errors) ** 2
        return outcome(likelihood, mean, variance, noise).log_density(y)

    def interval(
        self,
        t_new: Any,
        level: float = 0.95,
        include_noise: bool = False,
        *,
        component: Component = None,
        derivative: int = 0,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> tuple[Array, Array]:
        """The central interval at each new time. The other arguments are those of `predict`.

        Args:
            t_new: Times, (M,).
            level: The probability that the interval holds the value, between 0 and 1.
            include_noise: Of a new y. For counts, its ends are whole numbers that it includes.
            offset: As in `predict_observed`.
            trials: Likewise, with `include_noise`.

        Returns:
            The quantiles (1 − level) / 2 and (1 + level) / 2, each (M,).
        """
        tail = (1 - real(level, "level")) / 2
        if not 0 < tail < 0.5:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
        found = self._at(t_new, include_noise, component, derivative, columns_in(locals()))
        z = _normal_quantile(tail)
        return found.quantile(z), found.quantile(-z)

    def quantiles(
        self,
        t_new: Any,
        probabilities: Any,
        include_noise: bool = False,
        *,
        component: Component = None,
        derivative: int = 0,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Array:
        """Quantiles at each new time. The other arguments are those of `interval`.

        Args:
            t_new: Times, (M,).
            probabilities: Between 0 and 1, (Q,), such as [0.1, 0.5, 0.9].
            include_noise: Of a new y. For counts they are whole numbers.

        Returns:
            The least value that has each probability of not being exceeded, (Q, M).
        """
        levels, rule = as_vector(probabilities, "probabilities"), "it must lie between 0 and 1"
        require_all((levels > 0) & (levels < 1), "probabilities", levels, rule)
        if not len(levels):
            raise InputError("probabilities is empty; give some, such as [0.1, 0.5, 0.9]")
        found = self._at(t_new, include_noise, component, derivative, columns_in(locals()))
        return np.array([found.quantile(_normal_quantile(level)) for level in levels.tolist()])

    def covariance(
        self,
        t_new: Any,
        include_noise: bool = False,
        component: Component = None,
        derivative: int = 0,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> Array:
        """The dense covariance between a few thousand new times, with the arguments of `predict`.

        Returns:
            A symmetric matrix, (M, M), whose diagonal is the variance that `predict` gives.
        """
        if include_noise:
            require_gaussian(self.model, "a covariance with include_noise", "use predict_observed")
        model, at = self.model, columns_in(locals())
        query = read_query(model, self.data, t_new, include_noise, component, derivative, at)
        count, states = len(query.t), model._latent.space.size
        work = f"the covariance of {count} times"
        require_memory(24.0 * count * (count + 10 * states**2), work, "use predict or sample")
        mean, variance = self._gaussian.moments(query)
        matrix, variance = self._gaussian.covariance(query), nonnegative(variance)
        noise = (
            noise_of(model, query.series) if include_noise or query.series else model.prior.noise
        )
        _warn_of_cancellation(matrix.diagonal(), variance, noise)
        np.fill_diagonal(matrix, variance + (noise if include_noise else 0))
        return scale_of(model).covariance(mean, matrix)

    def sample(
        self,
        t_new: Any,
        size: int = 1,
        rng: Any = None,
        *,
        component: Component = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        location: Any = None,
    ) -> Array:
        """Joint draws without noise, each in linear time.

        Args:
            t_new: Times, (M,).
            size: The number of draws.
            rng: A seed or a NumPy `Generator`.
            component: Only this summand of the kernel, counted from 0, without the mean. A list
                gives the sum of several, and may hold "mean".
            covariates: Their values at `t_new`, (M, C), if the data had any.
            series: The label of the series to predict: one, or one for each time. Without it, a
                `Shared` component is its process itself.
            exposure: Predict the average over t_new ± exposure / 2; (M,), or one for all.

        Returns:
            The draws, (size, M).
        """
        size, rng = whole(size, "size", 0), generator_of(rng)
        query = read_query(self.model, self.data, t_new, False, component, 0, columns_in(locals()))
        return scale_of(self.model).observed(self._gaussian.draws(query, size, rng))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each y[i] given all the other points, noise included, in one pass.

        With a likelihood it is approximate: the other points keep their pseudo-observations.

        Returns:
            The mean and the variance, each (N,). They are NaN and inf for a point that alone sets
            a coefficient whose prior is flat.
        """
        return self._left_out(True).moments()

    def leave_one_out_scores(self) -> Array:
        """The residuals of `leave_one_out`, standard normal if the model is right.

        Returns:
            (y − mean) / std, (N,), NaN where y is missing. Under a transform, that of log y. With
            a likelihood, Φ⁻¹ of the probability of less than y plus half that of y itself.
        """
        return self._left_out(False).scores(self.data.y)

    def leave_one_out_log_density(self) -> Array:
        """log p(y[i] | the other points), (N,), NaN where y is missing. It is of y itself."""
        return self._left_out(False).log_density(self.data.y)

    def leave_place_out(self, places: Any = None) -> tuple[Array, Array]:
        """Each y[i] given the points at all other places, noise included.

        It conditions once for each place, with the parameters as they are.

        Args:
            places: Only these, as `location` takes them. None is all.

        Returns:
            The mean and the variance, each (N,). They are NaN where y is missing, or not asked for.
        """
        data, usable = self.data, ~np.isnan(self.data.y)
        if data.location is None or len(codes := np.unique(data.location.codes[usable])) < 2:
            raise InputError("leave_place_out needs values at two places or more; pass location=")
        found, errors = np.full((2, len(data.t)), math.nan), self.latent.data.yerr
        if places is not None:
            codes = indices_among(
                read_places(places, None, data.location).sites, data.location.sites
            )
            if not np.isin(codes, data.location.codes[usable]).all():
                raise InputError("places has one where the data has no value; use predict there")
        for place in codes:
            here = data.location.codes == place
            others = Posterior(self.model, replace(data, y=np.where(here, math.nan, data.y)))
            own = data.take(rows := here & usable)
            at, own_errors = columns_in(vars(own)), None if errors is None else errors[rows]
            mean, variance, noise = others._moments(data.own_times(own.t), True, None, 0, at)
            if own_errors is not None:
                noise = noise + own_errors**2
            likelihood = likelihood_of(self.model).given(own.trials, own_errors)
            found[:, rows] = outcome(
                likelihood, mean + at.get("offset", 0), variance, noise
            ).moments()
        return found[0], found[1]

    def outliers(self, threshold: float | None = None) -> Any:
        """The points that the others predict worst.

        Args:
            threshold: On the size of `leave_one_out_scores`. By default, a right model has a 5%
                chance of giving any outlier.

        Returns:
            Indices into the data, the largest score first. The `outliers` of a `LinearMean` lead.
        """
        if threshold is None:
            threshold = threshold_among(len(self.data.usable.t))
        sizes = np.abs(self.leave_one_out_scores())
        if isinstance(mean := self.model.mean, LinearMean) and mean.outliers:
            aside = mean.sets_aside(wall_days(self.data.t, self.model.clock))
            sizes[aside & ~np.isnan(self.data.y)] = np.inf
        found = np.flatnonzero(sizes > positive(threshold, "threshold"))
        return found[np.argsort(-sizes[found], kind="stable")]

    def one_step_ahead(self) -> tuple[Array, Array]:
        """Each y[i] given the points before it in time, noise included, as a live monitor sees it.

        Points at one time count in the data's order, and an exposure counts from its end. With a
        likelihood this is assumed-density filtering. On any backend, btd's Kalman filter does it.

        Returns:
            The mean and the variance, each (N,). They are NaN and inf where the earlier points say
            nothing, as for the first under a flat prior, or so little that the answer overflows.
        """
        try:
            return self._ahead().moments()
        except NumericalError:
            return self._ahead(_LARGEST_EXPONENT).moments()

    def one_step_ahead_scores(self) -> Array:
        """The residuals of `one_step_ahead`, independent and standard normal if the model is right.

        Returns:
            As `leave_one_out_scores`, (N,). NaN is a missing y, or one that nothing predicts.
        """
        return self._ahead().scores(self.data.y)

    def update(
        self,
        t_new: Any,
        y_new: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> "Posterior[Model]":
        """A new posterior, as if conditioned on the data and then these rows.

        Rows that are no earlier than the data cost in proportion to their own number, and so do
        forecasts from them; docs/updates.md has the conditions. The keywords are those of
        `SpInGP.condition`, and those that the data had are needed again.

        Args:
            t_new: Times, (M,), in any order. They may be late, or repeat the data's.
            y_new: Values, (M,). NaN is missing.
            yerr: Their standard deviations, (M,), or one for all. None is 0.

        Returns:
            The posterior, whose `data` has the new rows after the old.
        """
        given, model, frontier = columns_in(locals()), self.model, self._frontier
        plain = not given and yerr is None
        if frontier and plain and (ahead := frontier.advanced_unchecked(model, t_new, y_new)):
            new = Observations(t_new.copy(), y_new.copy(), units=self._parts[0].units)
            return self._followed_by(new, ahead)
        old = self._outline
        if t_new is None:
            t_new = old.own_times(no_times(model, np.size(y_new), "t_new"))
        t = read_new_times(model, t_new, old.time_kind, self._span)
        new = more_rows(old, t, *read_new_values(old, y_new, yerr, len(t)), given)
        likelihood_of(model).given(new.trials, new.yerr)._require(new.y, "y_new")
        if frontier and is_like(old, new) and (ahead := frontier.advanced(model, new)):
            return self._followed_by(new, ahead)
        return Posterior(model, joined([*self._parts, new]))

    def _followed_by(self, new: Observations, frontier: Frontier) -> "Posterior[Model]":
        later, (first, last) = object.__new__(Posterior), self._span
        later.model, later._frontier, later._updated = self.model, frontier, True
        later._parts, later._span = appended(self._parts, new), (first, max(last, frontier.time))
        later.explanation, later.iterations = self.explanation, 0
        return later

    @functools.cached_property
    def _outline(self) -> Observations:
        """What new rows and queries are checked against: the data, or a stand-in for its parts."""
        return outline(self._parts[0], *self._span) if self._updated else self.data

    @functools.cached_property
    def _gaussian(self) -> Conditioned:
        """After an update, it waits for a question that the frontier cannot answer."""
        return Objective(self.model, self.data, "posterior").condition(self.model)

    @functools.cached_property
    def _frontier(self) -> Frontier | None:
        return Frontier.of(self._gaussian)

    @functools.cached_property
    def _forecasts(self) -> Forecasts:
        return one_step_ahead(self.model, self.data)

    def _ahead(self, largest: float = math.inf) -> Normal | Compound:
        """Of each y given the earlier ones; unknown where mean + variance passes `largest`."""
        mean, variance, noise, errors = self._forecasts
        wide = mean + variance + noise > largest
        mean, variance = np.where(wide, math.nan, mean), np.where(wide, math.inf, variance)
        likelihood = likelihood_of(self.model).given(self.data.trials, errors)
        return outcome(likelihood, mean, variance, noise)

    @functools.cached_property
    def _of_logarithm(self) -> "Posterior[Model]":
        latent = object.__new__(Posterior)
        vars(latent).update(vars(self))
        latent.model = self.model._rebuilt(likelihood=GAUSSIAN)
        latent._parts = [scale_of(self.model).sites(self.data)]
        vars(latent).pop("_outline", None)
        return latent

    def _moments(
        self, t_new: Any, include_noise: bool, component: Component, derivative: int, at: Columns
    ) -> tuple[Array, Array, Any]:
        """On the latent scale, without the offset; and the noise variance to add."""
        model, frontier = self.model, self._frontier if self._updated else None
        plain = not at and component is None and type(derivative) is int and not derivative
        query = frontier.forecast_unchecked(t_new) if frontier and plain else None
        if query is None:
            asked = include_noise, component, derivative, at
            query = read_query(model, self._outline, t_new, *asked)
            frontier = frontier if frontier and frontier.covers(query) else None
        mean, variance = (
            frontier.moments(model, query) if frontier else self._gaussian.moments(query)
        )
        noise = noise_of(model, query.series) if include_noise else 0.0
        return mean, nonnegative(variance), noise

    def _at(
        self, t_new: Any, include_noise: bool, component: Component, derivative: int, at: Columns
    ) -> Normal | Compound:
        """The distribution of a new y, or without `include_noise` that of the latent value."""
        mean, variance, noise = self._moments(t_new, include_noise, component, derivative, at)
        if "offset" in at and (derivative or component is not None):
            raise InputError("a component or a derivative has no offset; leave it out")
        if "trials" in at and not include_noise:
            raise InputError("trials describe a new y, so they need include_noise=True")
        mean, trials = _shifted(mean, at)
        likelihood = likelihood_of(self.model) if include_noise else scale_of(self.model)
        return outcome(likelihood.given(trials), mean, variance, noise)

    def _left_out(self, missing_too: bool) -> Normal | Compound:
        """Of each y given the others; for a missing one, if wanted, that is a prediction."""
        data, rows = self.latent.data, self._gaussian.prepared.rows
        mean, variance = np.full((2, len(data.t)), math.nan)
        mean[rows], variance[rows] = self._gaussian.leave_one_out()
        missing, errors = np.isnan(data.y) & missing_too, data.yerr
        if errors is not None and missing.any():  # a missing value may have any error
            errors = np.where(np.isfinite(errors) & (errors > 0), errors, 0)
        for column in (data.covariates, data.offset, data.trials):
            if column is not None:
                missing &= np.isfinite(column).reshape(len(missing), -1).all(axis=1)
        if data.series is not None and isinstance(self.model.mean, LinearMean):
            missing &= np.isin(data.series, data.series[rows].present)
        if missing.any():
            at = {name: own[missing] for name, own in columns_in(vars(data)).items()}
            found, spread, noise = self._moments(data.own_times(data.t[missing]), True, None, 0, at)
            mean[missing], variance[missing] = found + at.get("offset", 0), spread + noise
            if errors is not None and not self.model.inference:
                variance[missing] += errors[missing] ** 2
        return outcome(likelihood_of(self.model).given(data.trials, errors), mean, variance)


def _shifted(mean: Array, at: Columns, needed: Any = True) -> tuple[Array, Array | None]:
    """The mean with the offset, and the checked trials."""
    if "offset" in at:
        mean = mean + read_offset(at["offset"], len(mean), needed, "t_new")
    return mean, read_trials(at["trials"], len(mean), needed, "t_new") if "trials" in at else None


def _predicted(outcome: Normal | Compound) -> tuple[Array, Array]:
    moments = outcome.moments()
    outcome.warn_of_runaway(moments)
    return moments


def _normal_quantile(probability: float) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(probability)


def _warn_of_cancellation(diagonal: Array, variance: Array, noise: Any) -> None:
    """`predict` repairs a variance that has cancelled, and so shows what the matrix has lost."""
    error = np.abs(diagonal - variance)
    if (error > 1e-6 * variance + 1e-12 * (variance.max(initial=0) + noise)).any():
        warn_at_caller(
            f"rounding has left errors of about {error.max():.1e} in this covariance, off its "
            "diagonal: the prior is far wider than the posterior. Raise noise_variance, or move "
            "a kernel's origin near the data",
            AccuracyWarning,
        )
