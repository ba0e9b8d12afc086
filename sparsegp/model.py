"""The Gaussian-process model."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._data.arrays import Array, as_numbers, as_times
from ._data.caller import warn_at_caller
from ._data.observations import Observations, columns_in
from ._data.parameters import LAGS, NOISE, Status
from ._data.scalars import positive, real
from ._fitting.driver import Search, fit
from ._fitting.problem import Problem
from ._inference import calls
from ._inference.arguments import read_likelihood
from ._inference.batch import log_likelihoods
from ._inference.gradients import Gradients
from ._inference.prior_draws import sample_prior
from ._inference.queries import times_of_places
from ._inference.specification import (
    Specification,
    bounded,
    counted_in_days,
    gradient_of,
    has_series,
    observations_for,
    parameters_of,
    plain_parameter,
    process_of,
    refuse_fields,
    require_gaussian,
    times_for,
)
from ._observe.clock import wall_days
from ._observe.mean import Mean
from ._observe.points import PointOperator
from ._systems import routing
from ._systems.assembled.compiled import CompiledAssembly
from ._systems.fields.plan import warn_of_fields
from ._systems.interpolation import require_noise_for_matrix
from ._systems.selection import plan_for
from .errors import ApproximationWarning, InputError
from .kernels import Kernel, Periodic, parse
from .kernels.parameters import Parameter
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
    "clock",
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
        clock: A time zone, such as "Europe/Madrid". The kernel and the mean then read dates on its
            wall clock, so that a daily cycle keeps its hour when the clocks change.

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
        clock: str | None = None,
    ) -> None:
        if isinstance(kernel, str):
            kernel = parse(kernel)
        if not isinstance(kernel, Kernel):
            raise InputError(
                f"kernel must be a kernel, such as Matern32(lengthscale=2), got {kernel!r}"
            )
        settings = backend, form, threads, structured, transform, lags, likelihood, inference
        super().__init__(kernel, noise_variance, mean, *settings, clock)
        self._warn_of_too_few_harmonics()

    def with_parameters(self, parameters: Mapping[str, float]) -> "SpInGP":
        """Change some or all of the free parameters, cheaply enough for a sampler's inner loop.

        Args:
            parameters: Values by the names in `parameters`. A length of time may be a duration.

        Returns:
            A new model.
        """
        table, converted = self._table, []
        values, statuses = list(table.values), list(table.statuses)
        held, free, inf = Status.FIXED, Status.FREE, math.inf  # an enum's members are slow to find
        for name, value in parameters.items():
            index = table.places.get(name)
            if index is None or statuses[index] is held:
                problem = "is not a parameter" if index is None else "is fixed"
                raise InputError(
                    f"{name!r} {problem}; the free ones are {', '.join(self.parameters)}"
                )
            plain = isinstance(value, float) and 0 < value < inf
            if not plain:
                converted.append(value)
                value = plain_parameter(self, name, value)
                value = real(value, name) if table.signed[index] else positive(value, name)
            values[index] = float(value)
            statuses[index] = free
        model = self._replaced(values, statuses, table.free)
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
        location: Any = None,
    ) -> "SpInGP":
        """A new model whose unstated parameters have the values that a fit would start from."""
        data = observations_for(self, t, y, yerr, **columns_in(locals()))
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
        location: Any = None,
    ) -> float:
        """The log marginal likelihood, in time linear in N.

        Args:
            t: Times, (N,), in any order and with repeats. Dates count as days since 1970-01-01
                UTC, and durations as days.
            y: Values, (N,). NaN, and whatever is masked or null, is missing.
            yerr: Standard deviations, (N,), or one for all. The noise variance at i is
                noise_variance + yerr[i]², or under a transform noise_variance + (yerr[i] / y[i])².
                Student's t adds yerr[i]² to its scale².
            covariates: (N, C), for a `LinearMean`.
            series: The label of each point's series, (N,), or one for all.
            exposure: Each value is the average over t ± exposure / 2; (N,), or one for all.
            offset: Added to the mean, such as the log of a population; (N,), or one for all.
            trials: For a `Binomial` likelihood; (N,), or one for all.
            location: For a field in space: coordinates (N, D), or areas (N,). If the model does
                not change in time, `t` may be None.

        Returns:
            log p(y). With a likelihood, it is that of Laplace's method or of EP.
        """
        # A sampler's inner loop is spared the half microsecond that collecting them takes.
        none = covariates is series is exposure is offset is trials is location is None
        return calls.evaluate(self, t, y, yerr, {} if none else columns_in(locals()), False)[0]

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
        location: Any = None,
    ) -> tuple[float, Array]:
        """The log marginal likelihood and its exact gradient.

        Returns:
            log p(y), and its derivative by each value in `parameters`, (len(parameters),).
        """
        evaluation = calls.evaluate(self, t, y, yerr, columns_in(locals()), True)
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
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Gradients:
        """The log marginal likelihood, and its derivatives by the parameters and by the data.

        Returns:
            A record of `log_likelihood`, and of the derivatives by `parameters`, by `y`, by each
            point's noise `variance`, by `yerr` and by `offset`.
        """
        return calls.gradients(self, t, y, yerr, columns_in(locals()))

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
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Array:
        """The log marginal likelihood under many sets of parameters, such as a sampler's walkers.

        Args:
            values: (k, len(parameters)), with the columns in the order of `parameters`.
            y: (N,), or (k, N) with a row for each set.
            offset: Likewise, or one for all.

        Returns:
            log p(y) for each set, (k,). It is −inf for a set that cannot be evaluated.
        """
        columns, vet = columns_in(locals()), SpInGP._warn_of_too_few_harmonics
        return log_likelihoods(self, values, t, y, yerr, vet, **columns)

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
        location: Any = None,
    ) -> "Posterior[SpInGP]":
        """Condition on data, with the parameters as they are.

        Returns:
            The posterior, which keeps its own copy of the data.
        """
        data = observations_for(self, t, y, yerr, **columns_in(locals()))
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
        location: Any = None,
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
        data = observations_for(model, t, y, yerr, **columns_in(locals())).copy()
        best = fit(model, data, search)
        warn_of_fields(best.model.kernel, data.location)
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
        location: Any = None,
    ) -> Array:
        """Draws of mean + f from the prior, without noise. Under a transform, their exponential.

        Args:
            t: Times, (N,).
            size: The number of draws.
            rng: A seed or a NumPy `Generator`.
            covariates: (N, C), for a `LinearMean`.
            series: The label of each point's series, (N,), or one for all.
            exposure: Each value is the average over t ± exposure / 2; (N,), or one for all.
            location: For a field in space: coordinates (N, D), or areas (N,).

        Returns:
            The draws, (size, N).
        """
        return sample_prior(self, t, size, rng, columns_in(locals()))

    def precision(self, t: Any, yerr: Any = None) -> "csc_array":
        """The posterior precision of the whitened states, for use with other solvers.

        Args:
            t: Distinct times, (N,).
            yerr: Standard deviations, (N,), or one for all.

        Returns:
            K⁻¹ + GᵀΣ⁻¹G at the sorted times, (N b, N b), where b is `kernel.state_dim`.
        """
        require_gaussian(self, "precision")
        refuse_fields(self, "precision", "use a plain kernel")
        if has_series(self):
            raise InputError("precision is not supported for several series; use a plain kernel")
        if self.transform and yerr is not None:
            raise InputError(
                "under a transform the noise depends on y; use replace(transform=None), and pass "
                "yerr / y"
            )
        data = self._times_only(t, yerr)
        require_noise_for_matrix(self.noise_variance, data)
        latent, data = self._latent.whitened(), data.usable
        routing.warn_of_caution(routing.vet_precision(latent, data.t))
        events = PointOperator(data.t).events(latent, self.noise_variance, data.yerr)
        return CompiledAssembly(events, "precision").matrix()

    def explain(self, t: Any, *, location: Any = None) -> routing.Explanation:
        """How the likelihood at the times `t`, and at any places, would be computed.

        Returns:
            A record of the `backend`, the `form`, whether it is `structured`, and the `reason`.
        """
        data = self._times_only(times_of_places(self, t, location, "t"), None, location)
        if has_series(self):  # whose labels do not bear on it
            return self.route(data.usable.t, "likelihood")
        process = process_of(self)._replace(gaussian=False)
        return plan_for(process, data, "likelihood").explain(process)

    def __reduce__(self) -> tuple[type["SpInGP"], tuple[Any, ...]]:
        noise = None if self.inference else self.noise_parameter
        solver, lags = self._parts.solver[:4], parameters_of(self, LAGS) or None
        more = self.transform, lags, self.likelihood, self.inference, self.clock
        return SpInGP, (self.kernel, noise, self._parts.mean, *solver, *more)

    def __repr__(self) -> str:
        noise = f"{NOISE}={self.noise_parameter!r}"
        if self.inference:
            noise = f"likelihood={self.likelihood!r}, inference={self.inference!r}"
        more = {"transform": self.transform, LAGS: parameters_of(self, LAGS), "clock": self.clock}
        given = "".join(f", {name}={value!r}" for name, value in more.items() if value)
        return (
            f"SpInGP({self.kernel!r}, {noise}, mean={self.mean!r}, "
            f"backend={self.backend!r}, form={self.form!r}{given})"
        )

    def _warn_of_too_few_harmonics(self) -> None:
        if not self._latent.space.periodic:
            return
        for leaf in self.kernel.leaves:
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

    def _times_only(self, t: Any, yerr: Any, location: Any = None) -> Observations:
        times = wall_days(as_times(times_for(self, t), "t")[0], self.clock)
        self._latent.space.require_domain(times, "t")
        errors = None if yerr is None else as_numbers(yerr, "yerr")  # y is in their unit
        return Observations.read(times, np.zeros(len(times)), errors, location=location)
