"""A model given its data."""

import functools
import math
from typing import Any, Generic

import numpy as np

from ._data.arrays import Array
from ._data.caller import warn_at_caller
from ._data.limits import require_memory
from ._data.observations import Observations, read_offset, read_trials
from ._data.scalars import positive, real, whole
from ._inference.approximate.objective import require_allowed, warn_of_approximation
from ._inference.conditioned import Conditioned
from ._inference.extras import require_trials
from ._inference.outcomes import Compound, Normal
from ._inference.queries import read_new_labels as read_new_labels
from ._inference.queries import read_new_times as read_new_times
from ._inference.queries import read_new_values, read_query
from ._inference.queries import read_target as read_target
from ._inference.sampling import generator_of
from ._inference.series.system import Query
from ._inference.specification import Model, noise_of, require_gaussian, without_transform
from ._inference.transform import exponential, logarithm_of, lognormal_covariance
from ._systems.contract import require_finite, warn_of_rounding
from ._systems.routing import warn_of_caution
from .errors import AccuracyWarning, InputError
from .means import LinearMean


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
        data: Its `t`, `y`, `yerr`, `covariates`, `exposure`, `offset` and `trials` as float64
            arrays, and `series`.
        explanation: The backend and form that did the work, as `SpInGP.explain` gives them.
        iterations: Of Laplace's method or of EP; 0 with Gaussian noise.
    """

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self.data = model, data
        self._gaussian = Conditioned(model, data)
        self.explanation = self._gaussian.route
        warn_of_caution(self.explanation.caution)
        if found := self._gaussian.approximation:
            warn_of_approximation(found.doubt, self._gaussian.rounding_error)
        else:
            warn_of_rounding(self._gaussian.rounding_error)
        self.iterations = found.iterations if found else 0

    def __reduce__(self) -> tuple[type["Posterior"], tuple[Any, ...]]:
        return Posterior, (self.model, self.data)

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
        component: int | None = None,
        derivative: int = 0,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> tuple[Array, Array]:
        """The mean and variance at new times, in time linear in their number and the data's.

        Args:
            t_new: Times, (M,), in any order.
            include_noise: Add noise_variance, as for a new observation without yerr. With a
                likelihood, that is `predict_observed`.
            component: Only this summand of the kernel, counted from 0, without the mean.
            derivative: That derivative by time, where the kernel is smooth enough.
            covariates: Their values at `t_new`, (M, C), if the data had any.
            series: The label of the series to predict: one, or one for each time. Without it, a
                `Shared` component is its process itself.
            exposure: Predict the average over t_new ± exposure / 2; (M,), or one for all.

        Returns:
            The mean and the variance, each (M,). Under a transform they are the log-normal's.
        """
        where = covariates, series, exposure
        return self._at(t_new, include_noise, component, derivative, where).moments()

    def predict_observed(
        self,
        t_new: Any,
        *,
        offset: Any = None,
        trials: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> tuple[Array, Array]:
        """The mean and variance of a new y. The other arguments are those of `predict`.

        Args:
            t_new: Times, (M,).
            offset: Added to the mean there; (M,), or one for all. None is 0.
            trials: For a `Binomial` likelihood; (M,), or one for all.

        Returns:
            The mean and the variance, each (M,).
        """
        where = covariates, series, exposure
        return self._at(t_new, True, None, 0, where, offset, trials).moments()

    def predict_expected(
        self,
        t_new: Any,
        *,
        offset: Any = None,
        trials: Any = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> tuple[Array, Array]:
        """As `predict_observed`, but of E[y | f]: the rate of counts, or the chance of an event.

        Returns:
            The mean and the variance, each (M,). Left out, `trials` is 1.
        """
        if trials is None and self.model.likelihood and self.model.likelihood.takes_trials:
            trials = 1
        where = covariates, series, exposure
        return self._at(t_new, True, None, 0, where, offset, trials).expected()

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
    ) -> Array:
        """log p(y_new[i] | the data) of each point alone, with the keywords of `predict_observed`.

        Args:
            t_new: Times, (M,).
            y_new: Values, (M,).
            yerr: Their standard deviations, (M,), or one for all.

        Returns:
            The log densities or log probabilities of y itself, (M,); NaN where it is missing.
        """
        where = covariates, series, exposure
        mean, variance, noise = self._moments(t_new, True, None, 0, *where)
        y, errors = read_new_values(self.model, self.data, y_new, yerr, len(mean))
        mean, trials = self._shifted(mean, offset, trials, ~np.isnan(y))
        if self.model.likelihood:
            require_allowed(self.model.likelihood, y, trials, "y_new")
        return self._outcome(mean, variance, noise + errors, trials).log_density(y)

    def interval(
        self,
        t_new: Any,
        level: float = 0.95,
        include_noise: bool = False,
        *,
        component: int | None = None,
        derivative: int = 0,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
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
        from statistics import NormalDist

        tail = (1 - real(level, "level")) / 2
        if not 0 < tail < 0.5:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
        where = covariates, series, exposure
        outcome = self._at(t_new, include_noise, component, derivative, where, offset, trials)
        z = NormalDist().inv_cdf(tail)
        return outcome.quantile(z), outcome.quantile(-z)

    def covariance(
        self,
        t_new: Any,
        include_noise: bool = False,
        component: int | None = None,
        derivative: int = 0,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> Array:
        """The dense covariance between a few thousand new times, with the arguments of `predict`.

        Returns:
            A symmetric matrix, (M, M), whose diagonal is the variance that `predict` gives.
        """
        if include_noise:
            require_gaussian(self.model, "a covariance with include_noise", "use predict_observed")
        where = covariates, series, exposure
        query = read_query(
            self.model, self.data, t_new, include_noise, component, derivative, *where
        )
        count, states = len(query[0]), self.model.prior.space.size
        work = f"the covariance of {count} times"
        require_memory(24.0 * count * (count + 10 * states**2), work, "use predict or sample")
        gaussian, series = self._for(query[1]), query[1].series
        mean, variance = gaussian.moments(*query)
        matrix, variance = gaussian.covariance(*query), nonnegative(variance)
        noise = noise_of(self.model, series) if include_noise or series else self.model.prior.noise
        _warn_of_cancellation(matrix.diagonal(), variance, noise)
        np.fill_diagonal(matrix, variance + (noise if include_noise else 0))
        return lognormal_covariance(mean, matrix) if self.model.transform else matrix

    def sample(
        self,
        t_new: Any,
        size: int = 1,
        rng: Any = None,
        *,
        component: int | None = None,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> Array:
        """Joint draws without noise, each in linear time.

        Args:
            t_new: Times, (M,).
            size: The number of draws.
            rng: A seed or a NumPy `Generator`.
            component: Only this summand of the kernel, counted from 0, without the mean.
            covariates: Their values at `t_new`, (M, C), if the data had any.
            series: The label of the series to predict: one, or one for each time. Without it, a
                `Shared` component is its process itself.
            exposure: Predict the average over t_new ± exposure / 2; (M,), or one for all.

        Returns:
            The draws, (size, M).
        """
        size, rng = whole(size, "size", 0), generator_of(rng)
        where = covariates, series, exposure
        query = read_query(self.model, self.data, t_new, False, component, 0, *where)
        draws = self._for(query[1]).draws(*query, size, rng)
        return exponential(draws) if self.model.transform else draws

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

    def outliers(self, threshold: float | None = None) -> Any:
        """The points that the others predict worst.

        Args:
            threshold: On the size of `leave_one_out_scores`. By default, a right model has a 5%
                chance of giving any outlier.

        Returns:
            Indices into the data, the largest score first.
        """
        from statistics import NormalDist

        if threshold is None:
            threshold = -NormalDist().inv_cdf(0.025 / len(self.data.usable.t))
        sizes = np.abs(self.leave_one_out_scores())
        found = np.flatnonzero(sizes > positive(threshold, "threshold"))
        return found[np.argsort(-sizes[found], kind="stable")]

    @functools.cached_property
    def _of_logarithm(self) -> "Posterior[Model]":
        latent = object.__new__(Posterior)
        vars(latent).update(vars(self))
        latent.model, latent.data = without_transform(self.model), logarithm_of(self.data)
        return latent

    @functools.cached_property
    def _of_averages(self) -> Conditioned:
        return Conditioned(self._gaussian.model, self._gaussian.observations, averages=True)

    def _for(self, target: Query) -> Conditioned:
        plain = target.exposure is None or self._gaussian.tabulated
        return self._gaussian if plain else self._of_averages

    def _moments(self, t_new: Any, include_noise: bool, *rest: Any) -> tuple[Array, Array, Any]:
        """Of the latent value, before any transform is undone; and the noise variance to add."""
        query = read_query(self.model, self.data, t_new, include_noise, *rest)
        mean, variance = self._for(query[1]).moments(*query)
        noise = noise_of(self.model, query[1].series) if include_noise else 0.0
        return mean, nonnegative(variance), noise

    def _at(
        self,
        t_new: Any,
        include_noise: bool,
        component: int | None,
        derivative: int,
        where: tuple[Any, ...],
        offset: Any = None,
        trials: Any = None,
    ) -> Normal | Compound:
        """The distribution of a new y, or without `include_noise` that of the latent value."""
        mean, variance, noise = self._moments(t_new, include_noise, component, derivative, *where)
        if offset is not None and (derivative or component is not None):
            raise InputError("a component or a derivative has no offset; leave it out")
        if include_noise:
            mean, trials = self._shifted(mean, offset, trials)
            return self._outcome(mean, variance, noise, trials)
        if trials is not None:
            raise InputError("trials describe a new y, so they need include_noise=True")
        if offset is not None:
            mean += read_offset(offset, len(mean), True, "t_new")
        return Normal(mean, variance, 0.0, bool(self.model.transform))

    def _shifted(
        self, mean: Array, offset: Any, trials: Any, needed: Any = True
    ) -> tuple[Array, Array | None]:
        """The mean with the offset, and the checked trials."""
        require_trials(self.model.likelihood, trials)
        if offset is not None:
            mean = mean + read_offset(offset, len(mean), needed, "t_new")
        return mean, None if trials is None else read_trials(trials, len(mean), needed, "t_new")

    def _outcome(
        self, mean: Array, variance: Array, noise: Any, trials: Array | None
    ) -> Normal | Compound:
        if self.model.likelihood:
            return Compound(mean, variance, self.model.likelihood, trials)
        return Normal(mean, variance, noise, bool(self.model.transform))

    def _left_out(self, missing_too: bool) -> Normal | Compound:
        """Of each y given the others; for a missing one, if wanted, that is a prediction."""
        data = self.latent.data
        mean, variance = np.full((2, len(data.t)), math.nan)
        mean[data.rows], variance[data.rows] = self._gaussian.leave_one_out()
        missing = np.isnan(data.y) & missing_too
        for column in (data.covariates, data.offset, data.trials):
            if column is not None:
                missing &= np.isfinite(column).reshape(len(missing), -1).all(axis=1)
        if data.series is not None and isinstance(self.model.mean, LinearMean):
            missing &= np.isin(data.series, data.series[data.rows].present)
        if missing.any():
            columns = data.covariates, data.series, data.exposure
            where = (None if own is None else own[missing] for own in columns)
            found, spread, noise = self._moments(
                data.own_times(data.t[missing]), True, None, 0, *where
            )
            mean[missing] = found if data.offset is None else found + data.offset[missing]
            variance[missing] = spread + noise
            if data.yerr is not None:
                errors = data.yerr[missing]
                variance[missing] += np.where(np.isfinite(errors) & (errors > 0), errors, 0) ** 2
        return self._outcome(mean, variance, 0.0, data.trials)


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
