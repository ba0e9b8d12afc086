"""A model as the lower layers see it: a latent process, a mean, a likelihood and parameters."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .._data.arrays import Array, in_own_unit
from .._data.containers import unwrap
from .._data.limits import MAX_SERIES
from .._data.observations import Observations
from .._data.parameters import LAGS, LIKELIHOOD, Entry, ParameterTable, Status
from .._data.parameters import NOISE as NOISE
from .._data.scalars import has_unit, in_days
from .._latent.state_space import Latent
from .._observe.clock import read_clock
from .._observe.mean import MarginalizedMean, Mean, read_mean
from .._systems import routing
from .._systems.contract import Evaluation
from .._systems.routing import Process, SolverChoice
from ..errors import InputError
from ..kernels import Kernel
from ..kernels.parameters import Parameter, join, plain_value, split
from ..kernels.statespace import StateSpace
from ..likelihoods import Likelihood
from ..likelihoods._gaussian import GAUSSIAN, Gaussian, read_transform
from .arguments import (
    read_lags,
    read_likelihood,
    read_noise,
    read_noises,
    read_solver,
)

Model = TypeVar("Model", bound="Specification")


class Parts(NamedTuple):
    """What no value of a parameter changes."""

    mean: Mean
    likelihood: Gaussian | Likelihood  # with the values that it was given
    inference: str | None
    clock: str | None
    solver: SolverChoice
    by_series: bool  # whether the covariance depends on the points' labels
    short_way: bool  # whether plain arrays can go to the elimination as they are


class States(NamedTuple):
    """A model's state space, the numbers that it reads, and the noise that all points have."""

    space: StateSpace
    coefficients: Sequence[float]
    noise: float


class Specification:
    """The immutable record under `SpInGP`. It holds no data, and evaluates nothing."""

    __slots__ = ("_latent", "_parts", "_table")

    def __init__(
        self,
        kernel: Kernel,
        noise_variance: Parameter | Mapping[Any, Parameter],
        mean: Any,
        backend: str,
        form: str,
        threads: int | None,
        structured: bool,
        transform: str | None = None,
        lags: Any = None,
        likelihood: Any = None,
        inference: str | None = None,
        clock: Any = None,
    ) -> None:
        mean, own_lags = read_mean(mean), {} if lags is None else read_lags(lags)
        noise = read_transform(transform)
        chosen, inference = read_likelihood(likelihood, inference) or (noise, None)
        if inference:
            if noise.transform:
                raise _needs_gaussian(chosen, "transform", "leave it out, or transform y yourself")
            if isinstance(noise_variance, Mapping) or split(noise_variance, 0.0)[0] != 0:
                raise _needs_gaussian(chosen, NOISE, "leave it out, as the likelihood is the noise")
            noise_variance = 0.0
        if noise_variance is None and kernel.labels:
            others = (*own_lags, *(mean if isinstance(mean, dict) else ()))
            noise_variance = dict.fromkeys((*kernel.labels, *others))
        groups: dict[str, Mapping[str, Entry]] = {NOISE: {}, LAGS: own_lags}
        if not isinstance(noise_variance, float) and isinstance(noise_variance, Mapping):
            groups[NOISE], noise_variance = read_noises(noise_variance), 0.0
        if (
            own_lags
            and isinstance(lags, Mapping)
            and any(has_unit(split(v, 0.0)[0]) for v in lags.values())
        ):
            kernel = kernel._counted_in_days()
        solver = read_solver(backend, form, threads, structured)
        parts = mean, chosen, inference, read_clock(clock), solver
        self._build(kernel, read_noise(noise_variance), groups, *parts)

    @property
    def kernel(self) -> Kernel:
        """The covariance function, with the model's values of its parameters."""
        return self._latent.kernel

    @property
    def noise_variance(self) -> Any:
        """Added to yerr² at every point: a number, or a dict if each series has its own."""
        table = self._table
        return table.values_of(NOISE) if NOISE in table.groups else table.values[table.noise]

    @property
    def noise_parameter(self) -> Any:
        """The noise variance as the constructor takes it: a number, `fixed`, None or a dict."""
        table = self._table
        return parameters_of(self, NOISE) or join(
            table.values[table.noise], table.statuses[table.noise]
        )

    @property
    def lags(self) -> dict[str, float]:
        """By label: how much later a series sees the processes."""
        return self._table.values_of(LAGS)

    @property
    def labels(self) -> tuple[str, ...]:
        """Of all the series that the model names."""
        return tuple(dict.fromkeys(label for own in named_labels(self).values() for label in own))

    @property
    def mean(self) -> Mean:
        """A number, a function of time, a dict of those by label, or a `LinearMean`."""
        mean = self._parts.mean
        return dict(mean) if isinstance(mean, dict) else mean

    @property
    def backend(self) -> str:
        """As it was asked for. `explain` says what "auto" comes to."""
        return self._parts.solver.backend

    @property
    def form(self) -> str:
        """As it was asked for, likewise."""
        return self._parts.solver.form

    @property
    def threads(self) -> int | None:
        """The most to use; None means every core."""
        return self._parts.solver.threads

    @property
    def structured(self) -> bool:
        """Whether btd may work without assembling a matrix."""
        return self._parts.solver.structured

    @property
    def transform(self) -> str | None:
        """It is "log" if the Gaussian process describes log y, or None."""
        return scale_of(self).transform

    @property
    def likelihood(self) -> Likelihood | None:
        """With the model's values of its parameters. None is Gaussian noise."""
        likelihood = self._parts.likelihood
        if isinstance(likelihood, Gaussian):
            return None
        entries = self._table.entries_of(LIKELIHOOD).values()
        return likelihood._replaced(*zip(*entries, strict=True)) if entries else likelihood

    @property
    def inference(self) -> str | None:
        """It is "laplace" or "ep" if the results are approximations, and None if they are exact."""
        return self._parts.inference

    @property
    def clock(self) -> str | None:
        """The time zone on whose wall clock the model reads dates, or None for UTC."""
        return self._parts.clock

    @property
    def thread_count(self) -> int:
        return self._parts.solver.thread_count

    @property
    def prior(self) -> States:
        return States(*self._latent[:2], self._table.values[self._table.noise])

    @property
    def parameters(self) -> dict[str, float]:
        """The free parameters, in the order of the gradient."""
        names, values = self._table.names, self._table.values
        return {names[place]: values[place] for place in self._table.free}

    def at(self, free_values: Sequence[float]) -> Self:
        """For optimisers: floats for all of `parameters`, with no warnings or checks of sign."""
        table, free = self._table, Status.FREE
        values, statuses = list(table.values), list(table.statuses)
        for place, value in zip(table.free, free_values, strict=True):
            values[place], statuses[place] = value, free
        return self._replaced(values, statuses, table.free)

    def log_gradient(self, evaluation: Evaluation) -> Array:
        """The derivatives by each positive parameter's logarithm, and by each signed one itself."""
        derivatives = evaluation.derivatives
        return np.array([derivatives[place] for place in self._table.free])

    def route(
        self, ascending_times: Array, task: str, exposed: bool = False
    ) -> routing.Explanation:
        """As for a process in time alone."""
        return routing.route_of_chain(process_of(self), ascending_times, task, exposed)

    def _build(
        self,
        kernel: Kernel,
        noise: Entry,
        groups: dict[str, Mapping[str, Entry]],
        mean: Mean,
        likelihood: Gaussian | Likelihood,
        inference: str | None,
        clock: str | None,
        solver: SolverChoice,
    ) -> None:
        by_label = bool(groups[NOISE] or groups[LAGS])
        latent = Latent.of(kernel, solver.kalman and not by_label)
        by_series = by_label or bool(latent.space.labels)
        if by_series and latent.space.has_fields:
            raise InputError(
                "a field in space is not supported with several series (Shared terms, lags or a "
                "noise by label); give each point its own yerr, or fit the series apart"
            )
        self._latent = latent.whitened() if by_series else latent
        if isinstance(likelihood, Likelihood):
            entries = zip(likelihood._values, likelihood._statuses, strict=True)
            groups = groups | {LIKELIHOOD: dict(zip(likelihood.defaults, entries, strict=True))}
        table = _table_of(latent.space).replaced(
            (*kernel._values, noise[0]), (*kernel._statuses, noise[1])
        )
        self._table = table.extended(groups) if by_label or inference else table
        plain = likelihood is GAUSSIAN and not (clock or groups[LAGS] or latent.space.has_fields)
        short_way = plain and solver.kalman and not isinstance(mean, MarginalizedMean)
        parts = mean, likelihood, inference, clock, solver, by_series, short_way
        self._parts = tuple.__new__(Parts, parts)
        if (by_series or isinstance(mean, dict)) and len(self.labels) > MAX_SERIES:
            raise too_many_series(len(self.labels))

    def _replaced(
        self, values: Sequence[float], statuses: Sequence[Status], free: list[int] | None = None
    ) -> Self:
        """With other values and statuses for all its parameters. `free` spares finding them."""
        model, parts, count = object.__new__(type(self)), self._parts, self._table.noise
        kernel = self._latent.kernel.replaced(values[:count], statuses[:count])
        model._latent = Latent.of(kernel, parts.solver.kalman and not parts.by_series)
        model._parts, model._table = parts, self._table.replaced(values, statuses, free)
        return model

    def _rebuilt(
        self, kernel: Kernel | None = None, noise: Entry | None = None, **parts: Any
    ) -> Self:
        """With other `Parts`, or another kernel or common noise."""
        model, table = object.__new__(type(self)), self._table
        new = self._parts._replace(likelihood=likelihood_of(self))._replace(**parts)
        groups: Any = {group: table.entries_of(group) for group in (NOISE, LAGS)}
        noise = noise or (table.values[table.noise], table.statuses[table.noise])
        model._build(kernel or self.kernel, noise, groups, *new[:5])
        return model


@functools.lru_cache(maxsize=256)
def _table_of(space: StateSpace) -> ParameterTable:
    """With no values yet. It is kept, as a sampler may build a model at every step."""
    count = len(space.indices)
    return ParameterTable({**space.indices, NOISE: count}, (*space.signed, False), count, {})


def process_of(model: Specification) -> Process:
    parts = model._parts
    seeing = (model.lags, model._table.has_free(LAGS)) if parts.by_series else ()
    fields = model._latent, model.noise_variance, parts.solver, seeing, not parts.inference
    return tuple.__new__(Process, fields)


def has_fields(model: Specification) -> bool:
    return model._latent.space.has_fields


def refuse_fields(model: Specification, what: str, cure: str) -> None:
    if has_fields(model):
        raise InputError(f"{what} is not supported with a field in space; {cure}")


def likelihood_of(model: Specification) -> Gaussian | Likelihood:
    return model.likelihood or model._parts.likelihood


def scale_of(model: Specification) -> Gaussian:
    """What takes latent values to the scale of predictions; under a likelihood, nothing does."""
    likelihood = model._parts.likelihood
    return likelihood if isinstance(likelihood, Gaussian) else GAUSSIAN


def require_gaussian(model: Specification, what: str, cure: str = "") -> None:
    """Refuses `what` by name, if the model has a likelihood."""
    if model.inference:
        raise _needs_gaussian(model._parts.likelihood, what, cure)


def _needs_gaussian(likelihood: object, what: str, cure: str) -> InputError:
    return InputError(
        f"{what} is not supported with the likelihood {type(likelihood).__name__}, only with "
        f"Gaussian noise{cure and '; '}{cure}"
    )


def too_many_series(count: int) -> InputError:
    return InputError(
        f"there are {count} series, and one model takes at most {MAX_SERIES}. Check that the "
        "labels name series and are not measurements; or fit the series apart, with sparsegp.many"
    )


def all_names(model: Specification) -> tuple[str, ...]:
    """Of its values, held ones too."""
    return model._table.names


def parameters_of(model: Specification, group: str) -> dict[str, Parameter]:
    """The noises or the lags by label, as the constructor takes them."""
    return {key: join(*entry) for key, entry in model._table.entries_of(group).items()}


def named_labels(model: Specification) -> dict[str, Collection[str]]:
    """By the constructor's argument."""
    mean, groups = model._parts.mean, model._table.groups
    named = {group: groups.get(group, ()) for group in (NOISE, LAGS)}
    means = mean if isinstance(mean, dict) else ()
    return {"kernel": model._latent.space.labels, **named, "mean": means}


def has_series(model: Specification) -> bool:
    """Whether the covariance depends on the points' labels."""
    return model._parts.by_series


def signed_parameters(model: Specification) -> Any:
    """Which of `model.parameters` may have either sign."""
    return np.array(model._table.signed)[model._table.free]


def by_parameter(
    model: Specification, latent: Latent, evaluation: Evaluation, own: Sequence[float] = ()
) -> Evaluation:
    """From the derivatives of a system of that `latent`, and those by the likelihood's `own`."""
    (value, error, derivatives), table = evaluation, model._table
    if not derivatives:
        return evaluation
    found = latent.pull_back(derivatives)
    for place in range(table.noise, len(found)):
        if not table.signed[place]:
            found[place] *= table.values[place]
    return tuple.__new__(Evaluation, (value, error, [*found, *own] if own else found))


def gradient_of(model: Specification, evaluation: Evaluation) -> Array:
    """The derivatives by `model.parameters` themselves."""
    table, found = model._table, evaluation.derivatives
    values, signed = table.values, table.signed
    return np.array([found[at] if signed[at] else found[at] / values[at] for at in table.free])


def with_gaussian_noise(model: Model, noise: Parameter) -> Model:
    """The same prior and solver, with that noise in place of the likelihood."""
    return model._rebuilt(noise=read_noise(noise), likelihood=GAUSSIAN, inference=None)


def with_inference(model: Model, inference: str) -> Model:
    return model._rebuilt(inference=inference)


def with_statuses(model: Model, statuses: Sequence[Status]) -> Model:
    """With these statuses for all its values."""
    return model._replaced(model._table.values, statuses)


def plain_parameter(model: Specification, name: str, value: Any) -> Any:
    """A caller's value for the parameter of that name, in days if it is a duration or a rate."""
    index = model._latent.space.indices.get(name)
    if index is None:
        return in_days(value, name, 1) if str(name).startswith(f"{LAGS}.") else value
    owners = [(leaf, own) for leaf in model.kernel.leaves for own in leaf.parameter_names]
    return plain_value(*owners[index], value)


def plain_bounds(model: Specification, bounds: Any) -> dict[str, Any]:
    """Bounds whose durations and rates are in days. The search checks them."""
    if not (bounds is None or isinstance(bounds, Mapping)):
        raise InputError(f"bounds must map parameters' names to (low, high), got {bounds!r}")
    return {
        name: tuple(plain_parameter(model, name, end) for end in pair)
        if np.iterable(pair) and not isinstance(pair, str | Mapping | set)
        else pair
        for name, pair in (bounds or {}).items()
    }


def times_for(model: Specification, t: Any) -> Any:
    """Times with an astropy unit stay in it, unless the model was given in units and so in days."""
    in_days = model.kernel._in_days or getattr(model._parts.mean, "_had_unit", False)
    return t if in_days else in_own_unit(t)


def observations_for(model: Specification, t: Any, *arrays: Any, **columns: Any) -> Observations:
    if t is None:
        t = no_times(model, np.shape(unwrap(arrays[0] if arrays else columns["y"], "y").array)[:1])
    return Observations.read(times_for(model, t), *arrays, **columns)


def no_times(model: Specification, shape: Any, name: str = "t") -> Array:
    """What stands for times that were left out."""
    means = mean.values() if isinstance(mean := model.mean, dict) else [mean]
    in_time = any(map(callable, means)) or getattr(mean, "degree", None) or model.clock
    if in_time or not model._latent.space.is_static:
        raise InputError(
            f"{name} is None, but the model changes in time; give the times, or use only fields, "
            "and a mean such as LinearMean(degree=0)"
        )
    return np.zeros(shape)


def counted_in_days(model: Model, given: Iterable[Any]) -> Model:
    """The model, marked as being in days if any of these values of its parameters has a unit."""
    return model._rebuilt(model.kernel._counted_in_days()) if any(map(has_unit, given)) else model


def bounded(model: Model, bounds: Any) -> Model:
    """The model, in days if a bound has a unit. What is no model or no bounds is refused later."""
    if not (isinstance(model, Specification) and isinstance(bounds, Mapping)):
        return model
    pairs = (pair for pair in bounds.values() if isinstance(pair, tuple | list))
    return counted_in_days(model, (end for pair in pairs for end in pair))
