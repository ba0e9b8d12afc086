"""A model given its data."""

import functools
import math
from typing import Any, Generic

import numpy as np

from ._data.arrays import Array, read_times_like
from ._data.caller import warn_at_caller
from ._data.labels import Labels, listed, read_labels
from ._data.limits import require_memory
from ._data.observations import Observations, read_covariates, read_exposure
from ._data.scalars import positive, quoted, real, whole
from ._data.units import TimeKind
from ._inference.conditioned import Conditioned
from ._inference.mean import basis_of
from ._inference.routing import warn_of_caution
from ._inference.sampling import generator_of
from ._inference.series.system import Seen
from ._inference.specification import (
    Model,
    Specification,
    noise_of,
    require_labels,
    without_transform,
)
from ._inference.systems import require_finite, warn_of_loss
from ._inference.transform import (
    exponential,
    logarithm_of,
    lognormal_covariance,
    lognormal_moments,
)
from .errors import AccuracyWarning, InputError
from .means import LinearMean

MAX_DERIVATIVE = 16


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


def read_target(
    model: Specification, include_noise: bool, component: int | None, derivative: int
) -> tuple[int | None, int]:
    """The checked `component` and `derivative` of a prediction."""
    derivative = whole(derivative, "derivative", 0, MAX_DERIVATIVE)
    if component is not None:
        component = whole(component, "component", 0, len(model.kernel.summands) - 1)
    if include_noise and derivative:
        raise InputError("white noise has no derivative; leave out include_noise")
    if derivative and model.transform:
        raise InputError(
            'under transform="log" a derivative is that of log y, the rate of growth; '
            "ask posterior.latent for it"
        )
    means = model.mean.values() if isinstance(model.mean, dict) else [model.mean]
    if derivative and component is None and any(map(callable, means)):
        raise InputError("the derivative of a callable mean is unknown; ask for a component")
    return component, derivative


def read_new_times(
    model: Specification, t_new: Any, known: TimeKind, extent: tuple[float, float]
) -> Array:
    """For data whose times are of the `known` kind, and lie within `extent`."""
    times = read_times_like(t_new, "t_new", known, extent)
    if not model.lags:
        model.prior.space.require_domain(times, "t_new")
    return times


def read_new_labels(
    model: Specification, series: Any, count: int, component: int | None, known: Labels | None
) -> Labels | None:
    """For data with the `known` labels. None is the processes themselves."""
    names = sorted({*model.labels, *(known.names if known else ())})
    if series is None:
        differ = model.labels or (known is not None and isinstance(model.mean, LinearMean))
        if component is not None or not differ or known is None:
            return None
        if len(names) > 1:
            raise InputError(f"say which series to predict, with series=: {listed(names)}")
        series = known.names[0]
    labels = read_labels(series, count, "t_new")
    if known is None:
        raise InputError("series was given, but the data had none; give it with the data too")
    for label in labels.present:
        if label not in names:
            raise InputError(
                f"series has the label {quoted(label)}, but the series are {listed(names)}"
            )
    require_labels(model, labels, False)
    return labels


class Posterior(Generic[Model]):
    """A model given its data, made by `SpInGP.condition`. Predictions reuse its one factor.

    New times are of the data's kind: numbers, dates or durations. Results are float64, in the
    caller's order and the unit of `y`. Under `transform="log"` they are on the scale of `y` too,
    and a component is the factor that it contributes.

    Attributes:
        model: The model.
        data: Its `t`, `y`, `yerr`, `covariates` and `exposure` as float64 arrays, and `series`.
        explanation: The backend and form that did the work, as `SpInGP.explain` gives them.
    """

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self.data = model, data
        self._gaussian = Conditioned(model, data)
        self.explanation = self._gaussian.route
        warn_of_caution(self.explanation.caution)
        warn_of_loss(self._gaussian.loss)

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
            include_noise: Add noise_variance, as for a new observation without yerr.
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
        moments = self._moments(t_new, include_noise, component, derivative, *where)
        return lognormal_moments(*moments) if self.model.transform else moments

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
    ) -> tuple[Array, Array]:
        """The central interval at each new time. The other arguments are those of `predict`.

        Args:
            t_new: Times, (M,).
            level: The probability that the interval holds the value, between 0 and 1.

        Returns:
            The quantiles (1 − level) / 2 and (1 + level) / 2, each (M,).
        """
        from statistics import NormalDist

        tail = (1 - real(level, "level")) / 2
        if not 0 < tail < 0.5:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
        where = covariates, series, exposure
        mean, variance = self._moments(t_new, include_noise, component, derivative, *where)
        reach = -NormalDist().inv_cdf(tail) * np.sqrt(variance)
        low, high = mean - reach, mean + reach
        return (exponential(low), exponential(high)) if self.model.transform else (low, high)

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
        query = self._query(
            t_new, include_noise, component, derivative, covariates, series, exposure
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
        query = self._query(t_new, False, component, 0, covariates, series, exposure)
        draws = self._for(query[1]).draws(*query, size, rng)
        return exponential(draws) if self.model.transform else draws

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each y[i] given all the other points, noise included, in one pass.

        Returns:
            The mean and the variance, each (N,). They are NaN and inf for a point that alone sets
            a coefficient whose prior is flat.
        """
        if self.model.transform:
            return lognormal_moments(*self.latent.leave_one_out())
        data = self.data
        mean, variance = np.full(len(data.t), math.nan), np.full(len(data.t), math.nan)
        mean[data.rows], variance[data.rows] = self._gaussian.leave_one_out()
        missing = np.isnan(data.y)
        if data.covariates is not None:
            missing &= np.isfinite(data.covariates).all(axis=1)
        if data.series is not None and isinstance(self.model.mean, LinearMean):
            missing &= np.isin(data.series, data.series[data.rows].present)
        if missing.any():
            given = ((name, getattr(data, name)) for name in ("covariates", "series", "exposure"))
            where = {name: own[missing] for name, own in given if own is not None}
            times = data.own_times(data.t[missing])
            mean[missing], variance[missing] = self.predict(times, True, **where)
            if data.yerr is not None:
                errors = data.yerr[missing]
                variance[missing] += np.where(np.isfinite(errors) & (errors > 0), errors, 0) ** 2
        return mean, variance

    def leave_one_out_scores(self) -> Array:
        """The residuals of `leave_one_out`, standard normal if the model is right.

        Returns:
            (y − mean) / std, (N,), NaN where y is missing. Under a transform, that of log y.
        """
        mean, variance = self.latent.leave_one_out()
        return (self.latent.data.y - mean) / np.sqrt(variance)

    def leave_one_out_log_density(self) -> Array:
        """log p(y[i] | the other points), (N,), NaN where y is missing. It is of y itself."""
        y, (mean, variance) = self.latent.data.y, self.latent.leave_one_out()
        density = -0.5 * ((y - mean) ** 2 / variance + np.log(math.tau * variance))
        return density - y if self.model.transform else density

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

    def _for(self, target: Seen) -> Conditioned:
        plain = target.exposure is None or self._gaussian.tabulated
        return self._gaussian if plain else self._of_averages

    def _moments(self, t_new: Any, include_noise: bool, *rest: Any) -> tuple[Array, Array]:
        """Before any transform is undone."""
        query = self._query(t_new, include_noise, *rest)
        mean, variance = self._for(query[1]).moments(*query)
        variance = nonnegative(variance)
        if include_noise:
            variance += noise_of(self.model, query[1].series)
        return mean, variance

    def _query(
        self,
        t_new: Any,
        include_noise: bool,
        component: int | None,
        derivative: int,
        covariates: Any,
        series: Any = None,
        exposure: Any = None,
    ) -> tuple[Array, Seen, Array | None]:
        """The checked times and target, and the basis of a linear mean there."""
        model, data, space = self.model, self.data, self.model.prior.space
        component, derivative = read_target(model, include_noise, component, derivative)
        times = read_new_times(model, t_new, data.time_kind, data.extent)
        labels = read_new_labels(model, series, len(times), component, data.series)
        lengths = None if exposure is None else read_exposure(exposure, len(times), data.time_kind)
        target = Seen(component, derivative, labels, lengths)
        size = 8.0 * len(times) * (3 + 4 * space.size * space.varying)
        require_memory(size, f"predicting at {len(times)} times", "predict them in batches")
        if not isinstance(model.mean, LinearMean):
            if covariates is not None:
                raise InputError("covariates were given, but the data had none")
        elif target.component is None:
            table = self._covariates(covariates, len(times), target.derivative)
            where = times, table, labels, lengths
            return times, target, basis_of(model.mean, data.usable, *where, derivative)
        return times, target, None

    def _covariates(self, covariates: Any, count: int, derivative: int) -> Array | None:
        known, units = self.data.covariates, self.data.units.covariates
        if known is not None and derivative:
            raise InputError("the derivative of the covariates is unknown; ask for a component")
        table = None if covariates is None else read_covariates(covariates, count, units=units)
        given, wanted = (0 if a is None else a.shape[1] for a in (table, known))
        if given != wanted:
            raise InputError(
                f"the data had {wanted} covariates, so pass their values at the new times as "
                f"covariates=; got {given}"
            )
        return table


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
