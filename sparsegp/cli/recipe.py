"""The model that the flags ask for, with whatever they leave open chosen from the data."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sparsegp import FitResult, LinearMean, SpInGP, kernels
from sparsegp._auto.latent import choose_latent_default
from sparsegp._auto.single import Default, choose_default
from sparsegp._data.axis import TimeAxis
from sparsegp._data.caller import warn_at_caller
from sparsegp._data.observations import Observations
from sparsegp._fitting.starts.own_mean import own_mean
from sparsegp._parallel.caught import catching, warn_again
from sparsegp.errors import ApproximationWarning, ConvergenceWarning, InputError, SparseGPWarning
from sparsegp.io.about import keywords_of
from sparsegp.kernels.parameters import Parameter
from sparsegp.likelihoods import Likelihood

from . import options, stated

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Fit = TypeVar("Fit", FitResult[SpInGP], "PartitionedFit")
_MOST_DEFAULT_SERIES = 64  # each adds a state and four parameters, so more would seem to hang


@dataclass(frozen=True)
class Plan:
    """A model before its fit, and the keywords of that fit."""

    model: SpInGP
    search: dict[str, Any]
    default: Default | None = None

    @property
    def sampled(self) -> int:
        """The rows of a pilot fit whose values this fit only holds, or 0."""
        return self.default.sampled if self.default and self.default.estimated else 0

    def fit(self, method: Callable[..., Fit], *data: Any, **keywords: Any) -> Fit:
        """`method` is `SpInGP.fit`, or the `fit` of a series in pieces."""
        if self.model.parameters and not self.default:
            return method(self.model, *data, **self.search, **keywords)
        with catching() as caught:
            fit = method(self.model, *data, **self.search, **keywords)
        # The harmonics of the default, or of a model held whole, stand in for no formula.
        warn_again(warning for warning in caught if warning[1] is not ApproximationWarning)
        for doubt in self.default.doubts if self.default else ():
            warn_at_caller(doubt, ConvergenceWarning)
        if not (self.default and self.sampled):
            return fit
        message = f"values from a pilot fit on {self.sampled:,} rows"
        return replace(fit, model=self.default.freed(fit.model), message=message)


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

    @classmethod
    def of(cls, args: argparse.Namespace, kernel: kernels.Kernel | None) -> "Recipe":
        if args.mean is not None and (args.trend is not None or args.covariates):
            raise InputError("--trend and --covariate fit the mean's level too; leave out --mean")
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
        more = likelihood, args.inference, tuple(args.lag or ())
        return cls(kernel, noise, mean, args.trend, transform, solver, search, *more)

    def plan(self, axis: TimeAxis, data: Observations, labels: Sequence[str]) -> Plan:
        """`labels` are those of the whole file. With --by, `data` may have only some of them."""
        own = data.series.names if data.series is not None else ()
        lags = {s: v for s, v in stated.lags(self.lag_flags, axis, labels).items() if s in own}
        noise, mean = self.noise_variance, self._mean(data)
        if isinstance(noise, dict):
            noise = {label: noise.get(label) for label in own}
        if self.kernel is None:
            return self._default(axis, data, mean, noise, lags)
        if own and noise is None and self.likelihood is None:
            noise = dict.fromkeys(own)
        transform = "log" if self.transform == "log" else None
        mean = own_mean(data, transform, self.likelihood) if mean is None else mean
        return Plan(self._model(self.kernel, noise, mean, transform, lags), self.search)

    def _mean(self, data: Observations) -> Any:
        if self.trend is not None or data.covariates is not None:
            return LinearMean(degree=self.trend or 0)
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
        return SpInGP(
            kernel, noise, mean, transform=transform, lags=lags or None, **self.solver, **more
        )

    def _default(
        self, axis: TimeAxis, data: Observations, mean: Any, noise: Any, lags: Any
    ) -> Plan:
        if data.series is not None and (count := len(data.series.names)) > _MOST_DEFAULT_SERIES:
            raise InputError(
                f"--series tells {count:,} series apart, and the default model takes up to "
                f"{_MOST_DEFAULT_SERIES}; check the column, fit each alone with --by, or give "
                "--kernel"
            )
        threads, fitting, likelihood = self.solver["threads"], bool(self.search), self.likelihood
        if likelihood:
            found, likelihood = choose_latent_default(
                data, axis, likelihood, mean, threads, fitting, lags
            )
        else:
            data, transform = _without_offset(data, self.transform)
            found = choose_default(data, axis, transform, mean, noise, threads, fitting, lags)
        model = replace(self, likelihood=likelihood)._model(
            found.kernel, found.noise_variance, found.mean, found.transform, found.lags
        )
        priors = {"priors": found.priors | self.search.get("priors", {})}
        plan = Plan(model, self.search | found.search | priors, found)
        why = "the default model of this series takes its values from a pilot fit"
        if plan.sampled and self.search["priors"]:
            raise InputError(f"--prior cannot apply, as {why}; state the model with --kernel")
        if plan.sampled and self.search["restarts"]:
            warn_at_caller(f"--restarts has no effect, as {why}", SparseGPWarning)
        return plan

    def fit(self, axis: TimeAxis, labels: Sequence[str], data: Observations) -> FitResult[SpInGP]:
        """One of the series of --by."""
        plan = self.plan(axis, data, labels)
        return plan.fit(SpInGP.fit, data.t, data.y, data.yerr, **keywords_of(data))


def _without_offset(data: Observations, transform: str) -> tuple[Observations, str]:
    """An offset is on one scale, so it leaves "auto" no choice."""
    if data.offset is None:
        return data, transform
    if transform != "log":
        return replace(data, y=data.y - data.offset, offset=None), "none"
    factor = np.exp(-data.offset)
    yerr = None if data.yerr is None else data.yerr * factor
    return replace(data, y=data.y * factor, yerr=yerr, offset=None), transform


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
    options.refuse(args, ["error", "noise_variance"], why)
    if args.transform == "log":
        raise InputError(f"--transform log {why}")
    if args.inference == "ep" and not likelihood.log_concave:
        raise InputError(
            f"--inference ep needs a log-concave likelihood, and {args.likelihood} is none; use "
            "--inference laplace"
        )
    return likelihood
