"""A model as the lower layers see it: a prior, its parameters, and the choice of solver."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from sparsegp_backends import Choice, names
from sparsegp_backends.machine import resolve_threads

from .._data.arrays import Array, in_own_unit
from .._data.labels import Labels, listed
from .._data.observations import Observations
from .._data.scalars import has_unit, in_days
from .._systems import routing
from .._systems.contract import Evaluation, Prior
from ..errors import InputError
from ..kernels import Kernel
from ..kernels.parameters import Parameter, Status, join, plain_value, split
from ..kernels.statespace import state_space
from ..likelihoods import Likelihood
from .extras import (
    LAGS,
    LIKELIHOOD,
    Extras,
    extras_of,
    parameters_of,
    read_lags,
    read_likelihood,
    read_noise,
    read_noises,
    require_known,
    require_used,
    values_of,
)
from .extras import NOISE as NOISE
from .mean import Mean, read_mean
from .transform import read_transform

Model = TypeVar("Model", bound="Specification")


class Specification:
    """The immutable record under `SpInGP`. It holds no data, and evaluates nothing.

    Its values are the kernel's, then the noise that all points have, and then the `_extras`.
    """

    __slots__ = (
        "_approximation",
        "_extras",
        "_form",
        "_kernel",
        "_mean",
        "_noise_status",
        "_prior",
        "_settings",
        "_thread_count",
    )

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
    ) -> None:
        self._mean, self._extras = read_mean(mean), read_lags(lags)
        self._approximation = read_likelihood(likelihood, inference)
        if self._approximation:
            self._extras += extras_of(self._approximation[0])
            if read_transform(transform):
                require_gaussian(self, "transform", "leave it out, or transform y yourself")
            if isinstance(noise_variance, Mapping) or split(noise_variance, 0.0)[0] != 0:
                require_gaussian(self, NOISE, "leave it out, as the likelihood is the noise")
            noise_variance = 0.0
        if noise_variance is None and kernel.labels:
            others = (*self.lags, *(self._mean if isinstance(self._mean, dict) else ()))
            noise_variance = dict.fromkeys((*kernel.labels, *others))
        if isinstance(noise_variance, Mapping):
            self._extras, noise_variance = read_noises(noise_variance) + self._extras, 0.0
        noise, self._noise_status = read_noise(noise_variance)
        if isinstance(lags, Mapping) and any(has_unit(split(v, 0.0)[0]) for v in lags.values()):
            kernel = kernel._counted_in_days()
        if form not in routing.FORMS:
            raise InputError(f"form must be one of {', '.join(routing.FORMS)}; got {form!r}")
        if backend not in ("auto", "btd") and backend not in names():
            raise InputError(f"backend must be one of auto, {', '.join(names())}; got {backend!r}")
        self._settings = (backend, form, threads, bool(structured), read_transform(transform))
        self._thread_count = resolve_threads(threads)
        self._take(kernel, noise)

    @property
    def kernel(self) -> Kernel:
        """The covariance function, with the model's values of its parameters."""
        return self._kernel

    @property
    def noise_variance(self) -> Any:
        """Added to yerr² at every point: a number, or a dict if each series has its own."""
        return (self._extras and values_of(self._extras, NOISE)) or self._prior.noise

    @property
    def noise_parameter(self) -> Any:
        """The noise variance as the constructor takes it: a number, `fixed`, None or a dict."""
        return parameters_of(self._extras, NOISE) or join(self._prior.noise, self._noise_status)

    @property
    def lags(self) -> dict[str, float]:
        """By label: how much later a series sees the processes."""
        return values_of(self._extras, LAGS)

    @property
    def labels(self) -> tuple[str, ...]:
        """Of all the series that the model names."""
        return tuple(dict.fromkeys(label for own in named_labels(self).values() for label in own))

    @property
    def mean(self) -> Mean:
        """A number, a function of time, a dict of those by label, or a `LinearMean`."""
        return dict(self._mean) if isinstance(self._mean, dict) else self._mean

    @property
    def backend(self) -> str:
        """As it was asked for. `explain` says what "auto" comes to."""
        return self._settings[0]

    @property
    def form(self) -> str:
        """As it was asked for, likewise."""
        return self._settings[1]

    @property
    def threads(self) -> int | None:
        """The most to use; None means every core."""
        return self._settings[2]

    @property
    def structured(self) -> bool:
        """Whether btd may work without assembling a matrix."""
        return self._settings[3]

    @property
    def transform(self) -> str | None:
        """It is "log" if the Gaussian process describes log y, or None."""
        return self._settings[4]

    @property
    def likelihood(self) -> Likelihood | None:
        """With the model's values of its parameters. None is Gaussian noise."""
        if not self._approximation:
            return None
        own = [extra for extra in self._extras if extra.argument == LIKELIHOOD]
        return self._approximation[0]._replaced([e.value for e in own], [e.status for e in own])

    @property
    def inference(self) -> str | None:
        """It is "laplace" or "ep" if the results are approximations, and None if they are exact."""
        return self._approximation[1] if self._approximation else None

    @property
    def thread_count(self) -> int:
        return self._thread_count

    @property
    def prior(self) -> Prior:
        return self._prior

    @property
    def parameters(self) -> dict[str, float]:
        """The free parameters, in the order of the gradient."""
        rows = zip(all_names(self), *self._values_and_statuses(), strict=True)
        return {name: value for name, value, status in rows if status is not Status.FIXED}

    def at(self, free_values: Sequence[float]) -> Self:
        """For optimisers: floats for all of `parameters`, with no warnings or checks of sign."""
        values, statuses = self._values_and_statuses()
        free = [index for index, status in enumerate(statuses) if status is not Status.FIXED]
        for index, value in zip(free, free_values, strict=True):
            values[index], statuses[index] = value, Status.FREE
        return self._replaced(values, statuses)

    def log_gradient(self, evaluation: Evaluation) -> Array:
        """The derivatives by each positive parameter's logarithm, and by each signed one itself."""
        form, derivatives, extras = self._form, evaluation.derivatives, self._extras
        last = len(derivatives) - len(extras) - 1
        if last > len(self._prior.coefficients):
            form = self._kernel  # several series use no modes, and put their own coefficients first
        by_coefficient = derivatives[: len(form._coefficients)]
        by_value = [*form.pull_back(by_coefficient), derivatives[last] * self._prior.noise]
        for extra, derivative in zip(extras, derivatives[last + 1 :], strict=True):
            by_value.append(derivative if extra.signed else derivative * extra.value)
        pairs = zip(by_value, self._values_and_statuses()[1], strict=True)
        return np.array([derivative for derivative, status in pairs if status is not Status.FIXED])

    def route(
        self, ascending_times: Array, task: str, exposed: bool = False
    ) -> routing.Explanation:
        size = self._prior.space.size
        choice = self._choice(len(ascending_times), size, "gradient" if task == "fit" else task)
        return routing.route(
            choice, self.form, self._prior, ascending_times, task, exposed or is_tabulated(self)
        )

    def _values_and_statuses(self) -> tuple[list[float], list[Status]]:
        kernel = self._kernel
        values, statuses = (
            [*kernel._values, self._prior.noise],
            [*kernel._statuses, self._noise_status],
        )
        for extra in self._extras:
            values.append(extra.value)
            statuses.append(extra.status)
        return values, statuses

    def _replaced(self, values: list[float], statuses: list[Status]) -> Self:
        model = object.__new__(type(self))
        extras: Extras = ()
        for extra in self._extras[::-1]:
            extras = (extra._replace(value=values.pop(), status=statuses.pop()), *extras)
        model._extras = extras
        noise, model._noise_status = values.pop(), statuses.pop()
        model._mean, model._settings = self._mean, self._settings
        model._thread_count, model._approximation = self._thread_count, self._approximation
        model._take(self._kernel.replaced(values, statuses), noise)
        return model

    def _take(self, kernel: Kernel, noise: float) -> None:
        """`_form` is the kernel whose coefficients are in the prior."""
        self._kernel = form = kernel
        space = state_space(kernel)
        if space.has_modes and self._choice(1, space.size, "likelihood").structured:
            form = kernel._in_modes()
            space = state_space(form)
        self._form, self._prior = form, tuple.__new__(Prior, (space, form._coefficients, noise))

    def _choice(self, points: int, states: int, task: str) -> Choice:
        backend, form, _, structured, _ = self._settings
        structured = structured and form != "precision"
        return routing.choose_backend(backend, structured, points, states, task)


def all_names(model: Specification) -> tuple[str, ...]:
    """Of its values, held ones too."""
    return (*model._prior.space.indices, NOISE, *(extra.name for extra in model._extras))


def require_gaussian(model: Specification, what: str, cure: str = "") -> None:
    """Refuses `what` by name, if the model has a likelihood."""
    if model._approximation:
        raise InputError(
            f"{what} is not supported with the likelihood {type(model._approximation[0]).__name__}"
            f", only with Gaussian noise{cure and '; '}{cure}"
        )


def with_gaussian_noise(model: Model, noise: Parameter) -> Model:
    """The same prior and solver, with that noise in place of the likelihood."""
    twin = model._replaced(*model._values_and_statuses())
    twin._approximation = None
    twin._extras = tuple(extra for extra in model._extras if extra.argument != LIKELIHOOD)
    variance, twin._noise_status = read_noise(noise)
    twin._take(model.kernel, variance)
    return twin


def with_inference(model: Model, inference: str) -> Model:
    assert model._approximation
    copy = model._replaced(*model._values_and_statuses())
    copy._approximation = model._approximation[0], inference
    return copy


def named_labels(model: Specification) -> dict[str, Collection[str]]:
    """By the constructor's argument."""
    named = {argument: values_of(model._extras, argument) for argument in (NOISE, LAGS)}
    means = model._mean if isinstance(model._mean, dict) else ()
    return {"kernel": model._prior.space.labels, **named, "mean": means}


def require_labels(model: Specification, series: Labels | None, of_data: bool = True) -> None:
    """Refuses labels that do not fit the model's own, in data or else in a query."""
    if not (model._extras or model._prior.space.labels or isinstance(model._mean, dict)):
        return
    named = named_labels(model)
    if series is not None:
        require_known(series.present, named)
        if of_data:
            require_used(series.names, named)
    elif model.labels:
        raise InputError(
            f"the model has the series {listed(model.labels)}, so pass series=: one label for each "
            "time, or one for all"
        )


def noise_of(model: Specification, series: Labels | None) -> Any:
    """The noise variance of points with these labels: one number, or one for each."""
    noise = model.noise_variance
    if not isinstance(noise, dict):
        return noise
    require_labels(model, series, False)
    return series.spread(noise) if series is not None else 0.0


def is_tabulated(model: Specification) -> bool:
    """Whether the covariance depends on the points' labels."""
    extras = model._extras
    return bool(
        model._prior.space.labels or (extras and any(e.argument in (NOISE, LAGS) for e in extras))
    )


def is_in_modes(model: Specification) -> bool:
    return model._form is not model._kernel


def gradient_of(model: Specification, evaluation: Evaluation) -> Array:
    """The derivatives by `model.parameters` themselves."""
    values = list(model.parameters.values())
    if model.prior.space.has_signed or model._extras:
        return model.log_gradient(evaluation) / np.where(signed_parameters(model), 1, values)
    return model.log_gradient(evaluation) / values


def signed_values(model: Specification) -> Any:
    """Which of its values, held ones too, may have either sign."""
    return np.append(model.prior.space.signed, [False, *(extra.signed for extra in model._extras)])


def signed_parameters(model: Specification) -> Any:
    """Which of `model.parameters` may have either sign."""
    free = [status is not Status.FIXED for status in model._values_and_statuses()[1]]
    return signed_values(model)[free]


def plain_parameter(model: Specification, name: str, value: Any) -> Any:
    """A caller's value for the parameter of that name, in days if it is a duration or a rate."""
    index = model.prior.space.indices.get(name)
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


def with_statuses(model: Model, statuses: Sequence[Status]) -> Model:
    """With these statuses for all its values."""
    return model._replaced(model._values_and_statuses()[0], list(statuses))


def without_transform(model: Model) -> Model:
    """The same model, for values that are transformed already."""
    plain = model._replaced(*model._values_and_statuses())
    plain._settings = (*model._settings[:4], None)
    return plain


def structured_prior(kernel: Kernel, noise: float) -> Prior:
    """The `prior` of a model on the structured path."""
    kernel = kernel._in_modes() if state_space(kernel).has_modes else kernel
    return Prior(state_space(kernel), kernel.coefficients, noise)


def whitened_prior(model: Specification) -> Prior:
    """The prior with states of its own for each term, as a matrix or a draw needs them."""
    return Prior(state_space(model.kernel), model.kernel.coefficients, model.prior.noise)


def times_for(model: Specification, t: Any) -> Any:
    """Times with an astropy unit stay in it, unless the model was given in units and so in days."""
    in_days = model.kernel._in_days or getattr(model.mean, "_had_unit", False)
    return t if in_days else in_own_unit(t)


def observations_for(model: Specification, t: Any, *columns: Any) -> Observations:
    return Observations.read(times_for(model, t), *columns)


def counted_in_days(model: Model, given: Iterable[Any]) -> Model:
    """The model, marked as being in days if any of these values of its parameters has a unit."""
    if not any(map(has_unit, given)):
        return model
    marked = model._replaced(*model._values_and_statuses())
    marked._take(model.kernel._counted_in_days(), model.prior.noise)
    return marked


def bounded(model: Model, bounds: Any) -> Model:
    """The model, in days if a bound has a unit. What is no model or no bounds is refused later."""
    if not (isinstance(model, Specification) and isinstance(bounds, Mapping)):
        return model
    pairs = (pair for pair in bounds.values() if isinstance(pair, tuple | list))
    return counted_in_days(model, (end for pair in pairs for end in pair))
