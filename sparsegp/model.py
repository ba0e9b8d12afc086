"""The Gaussian-process model."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._data.arrays import Array, as_numbers, as_times
from ._data.caller import warn_at_caller
from ._data.observations import Observations
from ._data.scalars import positive, real
from ._fitting.driver import Search, fit
from ._fitting.problem import Problem
from ._inference.approximate.objective import evaluate_with_warnings
from ._inference.assembly import Assembly
from ._inference.batch import log_likelihoods
from ._inference.extras import LAGS, parameters_of, read_likelihood
from ._inference.gradients import Gradients, gradients, gradients_unchecked
from ._inference.interpolation import require_noise_for_matrix
from ._inference.mean import Mean
from ._inference.prior_draws import sample_prior
from ._inference.series.unchecked import evaluate_series_unchecked
from ._inference.specification import (
    NOISE,
    Specification,
    all_names,
    bounded,
    counted_in_days,
    gradient_of,
    is_tabulated,
    observations_for,
    plain_parameter,
    require_gaussian,
    signed_values,
    times_for,
    whitened_prior,
)
from ._inference.structured import evaluate_unchecked
from ._systems import routing
from ._systems.contract import Evaluation, warn_of_rounding
from .errors import ApproximationWarning, InputError
from .kernels import Kernel, Periodic, parse
from .kernels.parameters import Parameter, Status
from .kernels.periodic import AUTOMATIC_ERROR
from .likelihoods import Likelihood
from .posterior import Posterior
from .priors import Prior
from .results import FitResult

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_ARGUMENTS = (
    "kernel",
    NOISE,
    "mean",
    "backend",
    "form",
    "threads",
    "structured",
    "transform",
    "lags",
    "likelihood",
    "inference",
)


class SpInGP(Specification):
    """y = mean(t) + f(t) + noise, where f is a Gaussian process with the given kernel. Immutable.

    Args:
        kernel: A kernel, or an expression for `kernels.parse`.
        noise_variance: Added to yerr² at every point. It may be `fixed(...)`; 0 is held, and
            without `yerr` it interpolates. Left out, it is 0.1 until a fit starts it from the data.
            A dict gives each series its own, as leaving it out does if the kernel has a `Shared`.
        mean: A number, a function of an array of times, a dict of those by label, or a
            `LinearMean`, of which each series gets its own coefficients.
        backend: "auto", or a name from `backends.available()`.
        form: "auto", "precision" or "augmented".
        threads: The most threads to use; None means every core.
        structured: False makes btd work on the assembled matrix, as the other backends do.
        transform: "log" puts log y on the left side, so the kernel, the mean and noise_variance
            describe log y. `y`, `yerr`, log p and every prediction stay on the scale of y.
        lags: By label, how much later that series sees the processes: a number or a duration,
            `fixed(...)`, or None for a fit to find it. A label that is left out has none.
        likelihood: One of `sparsegp.likelihoods` or its name, in place of Gaussian noise: y then
            follows it given mean(t) + f(t) + offset, and all results are approximations.
        inference: For a likelihood: "laplace", the default, or "ep", which is closer and slower.

    The methods that take data take it as `log_likelihood` does.
    """

    __slots__ = ()

    def __init__(
        self,
        kernel: Kernel | str,
        noise_variance: Parameter | Mapping[Any, Parameter] = None,
        mean: Mean = 0.0,
        backend: str = "auto",
        form: str = "auto",
        threads: int | None = None,
        structured: bool = True,
        transform: str | None = None,
        lags: Mapping[Any, Parameter] | None = None,
        likelihood: Likelihood | str | None = None,
        inference: str | None = None,
    ) -> None:
        if isinstance(kernel, str):
            kernel = parse(kernel)
        if not isinstance(kernel, Kernel):
            raise InputError(
                f"kernel must be a kernel, such as Matern32(lengthscale=2), got {kernel!r}"
            )
        settings = backend, form, threads, structured, transform
        super().__init__(kernel, noise_variance, mean, *settings, lags, likelihood, inference)
        self._warn_of_too_few_harmonics()

    def with_parameters(self, parameters: Mapping[str, float]) -> "SpInGP":
        """Change some or all of the free parameters, cheaply enough for a sampler's inner loop.

        Args:
            parameters: Values by the names in `parameters`. A length of time may be a duration.

        Returns:
            A new model.
        """
        indices, extras = self._prior.space.indices, self._extras
        if extras:
            indices = {name: index for index, name in enumerate(all_names(self))}
        (values, statuses), converted = self._values_and_statuses(), []
        held, free, inf = Status.FIXED, Status.FREE, math.inf  # an enum's members are slow to find
        for name, value in parameters.items():
            index = -1 - len(extras) if name == NOISE else indices.get(name)
            if index is None or statuses[index] is held:
                problem = "is not a parameter" if index is None else "is fixed"
                raise InputError(
                    f"{name!r} {problem}; the free ones are {', '.join(self.parameters)}"
                )
            plain = isinstance(value, float) and 0 < value < inf
            if not plain:
                converted.append(value)
                value = plain_parameter(self, name, value)
                signed = signed_values(self)[index]
                value = real(value, name) if signed else positive(value, name)
            values[index] = float(value)
            statuses[index] = free
        model = self._replaced(values, statuses)
        model._warn_of_too_few_harmonics()
        return counted_in_days(model, converted) if converted else model

    def replace(self, **changes: Any) -> "SpInGP":
        """A new model with other values of the constructor's arguments, given by keyword."""
        own = dict(zip(_ARGUMENTS, self.__reduce__()[1], strict=True))
        if read_likelihood(changes.get("likelihood"), None):
            own[NOISE] = None  # which the likelihood takes the place of
        return SpInGP(**own | changes)

    def initialized(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
    ) -> "SpInGP":
        """A new model whose unstated parameters have the values that a fit would start from."""
        data = observations_for(self, t, y, yerr, covariates, series, exposure, offset, trials)
        return Problem.of(self, data).initialized()

    def log_likelihood(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
    ) -> float:
        """The log marginal likelihood, in time linear in N.

        Args:
            t: Times, (N,), in any order and with repeats. Dates count as days since 1970-01-01
                UTC, and durations as days.
            y: Values, (N,). NaN, and whatever is masked or null, is missing.
            yerr: Standard deviations, (N,), or one for all. The noise variance at i is
                noise_variance + yerr[i]², or under a transform noise_variance + (yerr[i] / y[i])².
            covariates: (N, C), for a `LinearMean`.
            series: The label of each point's series, (N,), or one for all.
            exposure: Each value is the average over t ± exposure / 2; (N,), or one for all.
            offset: Added to the mean, such as the log of a population; (N,), or one for all.
            trials: For a `Binomial` likelihood; (N,), or one for all.

        Returns:
            log p(y). With a likelihood, it is that of Laplace's method or of EP.
        """
        more = covariates, series, exposure, offset, trials
        return self._evaluate(t, y, yerr, more, "likelihood").log_likelihood

    def log_likelihood_and_gradient(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
    ) -> tuple[float, Array]:
        """The log marginal likelihood and its exact gradient.

        Returns:
            log p(y), and its derivative by each value in `parameters`, (len(parameters),).
        """
        evaluation = self._evaluate(
            t, y, yerr, (covariates, series, exposure, offset, trials), "gradient"
        )
        return evaluation.log_likelihood, gradient_of(self, evaluation)

    def gradients(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> Gradients:
        """The log marginal likelihood, and its derivatives by the parameters and by the data.

        Returns:
            A record of `log_likelihood`, and of the derivatives by `parameters`, by `y`, by each
            point's noise `variance` and by `yerr`.
        """
        require_gaussian(self, "gradients", "use log_likelihood_and_gradient")
        found, more = None, (covariates, series, exposure, None, None)
        if (mean := self._unchecked_mean(t, y, yerr, more, "gradient")) is not None:
            found = gradients_unchecked(self, t, y, yerr, mean)
        return found or gradients(self, observations_for(self, t, y, yerr, *more))

    def log_likelihood_batch(
        self,
        values: Any,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> Array:
        """The log marginal likelihood under many sets of parameters, such as a sampler's walkers.

        Args:
            values: (k, len(parameters)), with the columns in the order of `parameters`.
            y: (N,), or (k, N) with a row for each set.

        Returns:
            log p(y) for each set, (k,). It is −inf for a set that cannot be evaluated.
        """
        require_gaussian(self, "log_likelihood_batch", "call log_likelihood for each set")
        vet = SpInGP._warn_of_too_few_harmonics
        return log_likelihoods(
            self,
            values,
            t,
            y,
            yerr,
            vet=vet,
            covariates=covariates,
            series=series,
            exposure=exposure,
        )

    def condition(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
    ) -> "Posterior[SpInGP]":
        """Condition on data, with the parameters as they are.

        Returns:
            The posterior, which keeps its own copy of the data.
        """
        data = observations_for(self, t, y, yerr, covariates, series, exposure, offset, trials)
        return Posterior(self, data.copy())

    def fit(
        self,
        t: Any,
        y: Any,
        yerr: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        priors: Mapping[str, Prior | str] | None = None,
        explore: bool = True,
        restarts: int = 0,
        rng: Any = None,
        max_iterations: int = 1000,
        callback: Callable[[int, float], None] | None = None,
    ) -> "FitResult[SpInGP]":
        """Maximise the likelihood, times any priors, over `parameters`, by L-BFGS-B.

        Args:
            bounds: (low, high) by parameter name; either may be None.
            priors: One of `sparsegp.priors`, or its text, by parameter name.
            explore: False makes one climb from the start, and does not look for a better optimum.
            restarts: Further searches from perturbed starts; the best result is kept.
            rng: A seed or generator for the restarts. None is the seed 0, so fits repeat.
            max_iterations: For each search.
            callback: Called after each evaluation, with their count and the best log p so far.

        Returns:
            The fitted model, with its posterior and a copy of the data.
        """
        search = Search.of(self, bounds, priors, restarts, rng, max_iterations, explore, callback)
        model = bounded(self, bounds)
        more = covariates, series, exposure, offset, trials
        data = observations_for(model, t, y, yerr, *more).copy()
        best = fit(model, data, search)
        return FitResult(best.model, data, *best.outcome, priors=dict(search.priors))

    def sample(
        self,
        t: Any,
        size: int = 1,
        rng: Any = None,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
    ) -> Array:
        """Draws of mean + f from the prior, without noise. Under a transform, their exponential.

        Args:
            t: Times, (N,).
            size: The number of draws.
            rng: A seed or a NumPy `Generator`.
            covariates: (N, C), for a `LinearMean`.
            series: The label of each point's series, (N,), or one for all.
            exposure: Each value is the average over t ± exposure / 2; (N,), or one for all.

        Returns:
            The draws, (size, N).
        """
        return sample_prior(self, t, size, rng, covariates, series, exposure)

    def precision(self, t: Any, yerr: Any = None) -> "csc_array":
        """The posterior precision of the whitened states, for use with other solvers.

        Args:
            t: Distinct times, (N,).
            yerr: Standard deviations, (N,), or one for all.

        Returns:
            K⁻¹ + GᵀΣ⁻¹G at the sorted times, (N b, N b), where b is `kernel.state_dim`.
        """
        require_gaussian(self, "precision")
        if is_tabulated(self):
            raise InputError("precision is not supported for several series; use a plain kernel")
        if self.transform and yerr is not None:
            raise InputError(
                "under a transform the noise depends on y; use replace(transform=None), and pass "
                "yerr / y"
            )
        data = self._times_only(t, yerr)
        require_noise_for_matrix(self.noise_variance, data)
        prior = whitened_prior(self)
        routing.warn_of_caution(routing.vet_precision(prior, data.usable.t))
        return Assembly(prior, data.usable, "precision").matrix()

    def explain(self, t: Any) -> routing.Explanation:
        """How the likelihood at the times `t` would be computed.

        Returns:
            A record of the `backend`, the `form`, whether it is `structured`, and the `reason`.
        """
        return self.route(self._times_only(t, None).usable.t, "likelihood")

    def __reduce__(self) -> tuple[type["SpInGP"], tuple[Any, ...]]:
        lags = parameters_of(self._extras, LAGS) or None
        noise = None if self._approximation else self.noise_parameter
        more = lags, self.likelihood, self.inference
        return SpInGP, (self._kernel, noise, self._mean, *self._settings, *more)

    def __repr__(self) -> str:
        transform = f", transform={self.transform!r}" if self.transform else ""
        lags = f", lags={parameters_of(self._extras, LAGS)!r}" if self.lags else ""
        noise = f"{NOISE}={self.noise_parameter!r}"
        if self._approximation:
            noise = f"likelihood={self.likelihood!r}, inference={self.inference!r}"
        return (
            f"SpInGP({self._kernel!r}, {noise}, mean={self._mean!r}, "
            f"backend={self.backend!r}, form={self.form!r}{transform}{lags})"
        )

    def _warn_of_too_few_harmonics(self) -> None:
        if not self._prior.space.periodic:
            return
        for leaf in self._kernel.leaves:
            if (
                isinstance(leaf, Periodic)
                and not leaf.order
                and leaf.approximation_error > AUTOMATIC_ERROR
            ):
                warn_at_caller(
                    f"{leaf} needs more than the limit of {leaf.harmonic_count} harmonics, which "
                    f"miss {leaf.approximation_error:.1e} of its variance; raise its lengthscale",
                    ApproximationWarning,
                )

    def _times_only(self, t: Any, yerr: Any) -> Observations:
        times = as_times(times_for(self, t), "t")[0]
        self._prior.space.require_domain(times, "t")
        errors = None if yerr is None else as_numbers(yerr, "yerr")  # y is in their unit
        return Observations.read(times, np.zeros(len(times)), errors)

    def _unchecked_mean(
        self, t: Any, y: Any, yerr: Any, more: tuple[Any, ...], task: str
    ) -> float | None:
        """The constant mean, if the elimination can read these arguments as they are."""
        array, mean = np.ndarray, self._mean
        plain = type(t) is array and type(y) is array and (yerr is None or type(yerr) is array)
        if (
            plain
            and more[0] is more[1] is more[2] is more[3] is more[4] is None
            and not (self._extras or self._approximation or self._prior.space.labels)
            and type(mean) is float
            and self._settings[4] is None
            and self._choice(t.size, self._prior.space.size, task).structured
        ):
            return mean
        return None

    def _evaluate(self, t: Any, y: Any, yerr: Any, more: tuple[Any, ...], task: str) -> Evaluation:
        evaluation, gradient = None, task == "gradient"
        if (mean := self._unchecked_mean(t, y, yerr, more, task)) is not None:
            threads = self._thread_count
            evaluation = evaluate_unchecked(self._prior, t, y, yerr, mean, threads, gradient)
        elif more[1] is not None and more[0] is more[2] is more[3] is more[4] is None:
            evaluation = evaluate_series_unchecked(self, t, y, yerr, more[1], gradient)
        if evaluation is None:
            return evaluate_with_warnings(self, observations_for(self, t, y, yerr, *more), task)
        warn_of_rounding(evaluation.rounding_error)
        return evaluation
