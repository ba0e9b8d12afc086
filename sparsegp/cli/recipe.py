"""The model that the flags ask for, with whatever they leave open chosen from the data."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

from sparsegp import FitResult, LinearMean, SpInGP, auto, kernels
from sparsegp._data.axis import TimeAxis
from sparsegp._data.observations import Observations
from sparsegp._fitting.starts.own_mean import own_mean
from sparsegp._parallel.caught import catching, warn_again
from sparsegp.errors import ApproximationWarning, InputError
from sparsegp.io.about import keywords_of
from sparsegp.kernels.parameters import Parameter
from sparsegp.likelihoods import Likelihood, StudentT

from . import options, places, stated

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Fit = TypeVar("Fit", FitResult[SpInGP], "PartitionedFit")
_MOST_DEFAULT_SERIES = 64  # each adds a state and four parameters, so more would seem to hang


class StatedFit:
    """A stated model before its fit, and the keywords of that fit."""

    default = False
    sampled = 0  # the rows of a pilot fit whose values this fit only holds

    def __init__(self, model: SpInGP, search: dict[str, Any]) -> None:
        self._model, self.search = model, search

    @property
    def model(self) -> SpInGP:
        return self._model

    def fit(self, method: Callable[..., Fit], *data: Any, **keywords: Any) -> Fit:
        """`method` is `SpInGP.fit`, or the `fit` of a series in pieces."""
        if self._model.parameters and not self.default:
            return method(self._model, *data, **self.search, **keywords)
        with catching() as caught:
            fit = method(self._model, *data, **self.search, **keywords)
        # The harmonics of the default, or of a model held whole, stand in for no formula.
        warn_again(warning for warning in caught if warning[1] is not ApproximationWarning)
        return fit


class DefaultFit(StatedFit):
    """The default model, as the `arguments` of `auto_fit`."""

    default = True

    def __init__(self, arguments: dict[str, Any], search: dict[str, Any]) -> None:
        self._arguments, self.search = arguments, search

    @property
    def model(self) -> SpInGP:
        return auto.default_model(**self._arguments)

    def fit(self, method: Callable[..., Fit], *data: Any, **keywords: Any) -> Fit:
        """A series in pieces goes on from the fit of the rows that are held here."""
        found = auto.auto_fit(**self._arguments, **self.search, callback=keywords.get("callback"))
        self.search, self.sampled = self.search | {"priors": found.priors}, found.pilot_rows
        if data:
            return cast(Fit, found)
        self._model = stated.held(found.model) if found.pilot_rows else found.model
        self.search |= {"bounds": found.bounds, "explore": False}
        fit = super().fit(method, **keywords)
        return replace(fit, model=found.model, message=found.message) if found.pilot_rows else fit


@dataclass(frozen=True)
class Recipe:
    """The flags of the model, the solver and the optimiser. It pickles, to reach workers."""

    kernel: kernels.Kernel | None
    noise_variance: Parameter | dict[str, Parameter]
    mean: float | dict[str, float] | None
    trend: int | None
    transform: str
    solver: dict[str, Any]
    search: dict[str, Any]
    likelihood: Likelihood | None = None
    inference: str | None = None
    lag_flags: tuple[str, ...] = ()  # their units and labels depend on the data
    mean_flags: stated.MeanFlags = field(default_factory=stated.MeanFlags)
    neighbours: Any = None
    metric: str = "euclidean"

    @classmethod
    def of(cls, args: argparse.Namespace, kernel: kernels.Kernel | None) -> "Recipe":
        mean_flags = stated.MeanFlags.of(args)
        if args.mean is not None and (args.trend is not None or args.covariates):
            raise InputError("--trend and --covariate fit the mean's level too; leave out --mean")
        if args.mean is not None:
            why = "fits the mean's level too; leave out --mean"
            options.refuse(args, ["holidays", "shift", "outlier"], why)
        solver = {"backend": args.backend, "form": args.form, "threads": args.threads}
        search = {}
        if "restarts" in args:
            search = {"restarts": args.restarts, "rng": args.seed}
            search["max_iterations"] = args.max_iterations
            search["priors"] = dict(map(stated.prior, args.prior or ()))
        noise, mean = stated.noise_variance(args.noise_variance), stated.mean(args.mean)
        transform, likelihood = getattr(args, "transform", "none"), _likelihood(args)
        if args.exposure is None:
            options.refuse(args, ["exposure_unit"], "is the unit of --exposure; give that too")
        more = likelihood, args.inference, tuple(args.lag or ()), mean_flags
        space = args.graph, args.metric or "euclidean"
        return cls(kernel, noise, mean, args.trend, transform, solver, search, *more, *space)

    def plan(self, axis: TimeAxis, data: Observations, labels: Sequence[str]) -> StatedFit:
        """`labels` are those of the whole file. With --by, `data` may have only some of them."""
        data = replace(data, calendar=axis.calendar)
        own = data.series.names if data.series is not None else ()
        lags = {s: v for s, v in stated.lags(self.lag_flags, axis, labels).items() if s in own}
        noise, mean = self.noise_variance, self._mean(axis, data)
        if isinstance(noise, dict):
            noise = {label: noise.get(label) for label in own}
        if self.kernel is None:
            return self._default(axis, data, mean, noise, lags)
        # With a field, all the series must have one noise.
        if own and noise is None and self.likelihood is None and not places.fields_of(self.kernel):
            noise = dict.fromkeys(own)
        transform = "log" if self.transform == "log" else None
        mean = own_mean(data, transform, self.likelihood) if mean is None else mean
        if self.mean_flags.holidays and not getattr(mean, "holidays", None):
            # The default model says how large each holiday's effect may be.
            linear = mean if isinstance(mean, LinearMean) else None
            default = replace(self, transform=transform or "none")
            mean = default._default(axis, data, linear, None, lags).model.mean
            if isinstance(mean, LinearMean):
                found = {"holidays": mean.holidays, "holiday_variance": mean.holiday_variance}
                mean = replace(linear or LinearMean(), **found)
        return StatedFit(self._model(self.kernel, noise, mean, transform, lags), self.search)

    def _mean(self, axis: TimeAxis, data: Observations) -> Any:
        if clock := self.mean_flags.clock:  # auto_fit puts times on the clock itself
            axis = replace(axis, zone=None if self.kernel else clock)
        terms = self.mean_flags.arguments(axis)
        if terms or self.trend is not None or data.covariates is not None:
            return LinearMean(degree=self.trend or 0, **terms)
        if not isinstance(self.mean, dict):
            return self.mean
        means = own_mean(data, "log" if self.transform == "log" else None, self.likelihood)
        return means | {
            s: own for s, own in self.mean.items() if data.series and s in data.series.names
        }

    def _model(
        self, kernel: kernels.Kernel, noise: Any, mean: Any, transform: str | None, lags: Any
    ) -> SpInGP:
        more: dict[str, Any] = {"likelihood": self.likelihood, "inference": self.inference}
        more["clock"] = self.mean_flags.clock
        return SpInGP(
            kernel, noise, mean, transform=transform, lags=lags or None, **self.solver, **more
        )

    def _default(
        self, axis: TimeAxis, data: Observations, mean: Any, noise: Any, lags: Any
    ) -> StatedFit:
        if data.series is not None and (count := len(data.series.names)) > _MOST_DEFAULT_SERIES:
            raise InputError(
                f"--series tells {count:,} series apart, and the default model takes up to "
                f"{_MOST_DEFAULT_SERIES}; check the column, fit each alone with --by, or give "
                "--kernel"
            )
        arguments = {"t": data.own_times(data.t), "y": data.y, "yerr": data.yerr}
        arguments |= {"time_unit": axis.unit, "zone": self.mean_flags.clock or axis.zone}
        arguments |= {"mean": mean, "noise_variance": noise, "transform": self.transform}
        arguments |= {"likelihood": self.likelihood, "inference": self.inference, "lags": lags}
        arguments |= {"holidays": self.mean_flags.holidays} | keywords_of(data) | self.solver
        arguments |= {"neighbours": self.neighbours, "metric": self.metric}
        return DefaultFit(arguments, self.search)

    def fit(self, axis: TimeAxis, labels: Sequence[str], data: Observations) -> FitResult[SpInGP]:
        """One of the series of --by."""
        plan = self.plan(axis, data, labels)
        return plan.fit(SpInGP.fit, data.t, data.y, data.yerr, **keywords_of(data))


def _likelihood(args: argparse.Namespace) -> Likelihood | None:
    """Refuses the flags that do not go with it."""
    likelihood = stated.likelihood(args.likelihood)
    if not (likelihood and likelihood.takes_trials):
        options.refuse(args, ["trials"], "is for --likelihood binomial")
    elif args.trials is None:
        raise InputError(f"--likelihood {args.likelihood} needs --trials, a column or a number")
    if likelihood is None:
        options.refuse(args, ["inference"], "is for --likelihood; Gaussian noise is exact")
        return None
    why = (
        f"is for Gaussian noise, and --likelihood {args.likelihood} takes its place; leave one out"
    )
    options.refuse(
        args, ["noise_variance", *([] if isinstance(likelihood, StudentT) else ["error"])], why
    )
    if args.transform == "log":
        raise InputError(f"--transform log {why}")
    if args.inference == "ep" and not likelihood.log_concave:
        raise InputError(
            f"--inference ep needs a log-concave likelihood, and {args.likelihood} is none; use "
            "--inference laplace"
        )
    return likelihood
