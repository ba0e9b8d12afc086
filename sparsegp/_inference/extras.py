"""A model's parameters beside its kernel's and its one noise variance, and the labels they name."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from .._data.labels import by_label, listed
from .._data.scalars import in_days, quoted, real
from ..errors import InputError
from ..kernels.parameters import Parameter, Status, join, split
from ..likelihoods import Likelihood, parse

NOISE, LAGS, LIKELIHOOD = "noise_variance", "lags", "likelihood"
INFERENCES = ("laplace", "ep")
DEFAULT_NOISE = 0.1


class Extra(NamedTuple):
    """The entry `key` of the constructor's `argument`. It is positive, unless it is `signed`."""

    argument: str
    key: str
    value: float
    status: Status
    signed: bool = False

    @property
    def name(self) -> str:
        return f"{self.argument}.{self.key}"


Extras = tuple[Extra, ...]


def read_noise(parameter: Parameter, name: str = NOISE) -> tuple[float, Status]:
    """A noise of 0 is held."""
    noise, status = split(parameter, DEFAULT_NOISE)
    noise = real(noise, name)
    if noise < 0:
        raise InputError(f"{name} must be positive or 0; got {noise!r}")
    return noise, status if noise else Status.FIXED


def read_noises(noises: Mapping[Any, Parameter]) -> Extras:
    if not noises:
        raise InputError(f"{NOISE} is empty; give one for each series, or a number for all")
    return tuple(
        Extra(NOISE, label, *read_noise(parameter, f"{NOISE}[{quoted(label)}]"))
        for label, parameter in by_label(noises, NOISE).items()
    )


def read_lags(lags: Any) -> Extras:
    extras = []
    for label, parameter in ({} if lags is None else by_label(lags, LAGS)).items():
        (lag, status), name = split(parameter, 0.0), f"{LAGS}[{quoted(label)}]"
        extras.append(Extra(LAGS, label, real(in_days(lag, name, 1), name), status, True))
    return tuple(extras)


def read_likelihood(likelihood: Any, inference: Any) -> tuple[Likelihood, str] | None:
    """None for Gaussian noise, whose posterior every method of inference gives exactly."""
    if not (inference is None or (isinstance(inference, str) and inference in INFERENCES)):
        raise InputError(f'inference must be "laplace" or "ep"; got {inference!r}')
    if likelihood is None or (isinstance(likelihood, str) and likelihood == "gaussian"):
        return None
    likelihood = parse(likelihood) if isinstance(likelihood, str) else likelihood
    if not isinstance(likelihood, Likelihood):
        raise InputError(
            f"likelihood must be one such as likelihoods.Poisson(), with its brackets; got "
            f"{likelihood!r}"
        )
    if inference == "ep" and not likelihood.log_concave:
        raise InputError(
            f'inference="ep" needs a log-concave likelihood, which {type(likelihood).__name__} is '
            'not; use inference="laplace"'
        )
    return likelihood, inference or "laplace"


def require_trials(likelihood: Likelihood | None, trials: Any) -> None:
    """They are given if the likelihood takes them, and only then."""
    if likelihood is not None and likelihood.takes_trials:
        if trials is None:
            raise InputError(
                f"{type(likelihood).__name__} needs trials=: the number of trials at each point, "
                "or one for all"
            )
    elif trials is not None:
        raise InputError("trials needs a model with likelihood=likelihoods.Binomial()")


def extras_of(likelihood: Likelihood) -> Extras:
    rows = zip(likelihood.defaults, likelihood._values, likelihood._statuses, strict=True)
    return tuple(Extra(LIKELIHOOD, *row) for row in rows)


def values_of(extras: Extras, argument: str) -> dict[str, float]:
    return {extra.key: extra.value for extra in extras if extra.argument == argument}


def parameters_of(extras: Extras, argument: str) -> dict[str, Parameter]:
    """As the constructor takes them."""
    return {e.key: join(e.value, e.status) for e in extras if e.argument == argument}


def require_known(labels: Collection[str], named: Mapping[str, Collection[str]]) -> None:
    """Refuses a point's label that the model cannot place. `named` has each argument's labels."""
    if named[NOISE]:
        known, cure = named[NOISE], f"give it a {NOISE}"
    elif named["kernel"]:
        known = dict.fromkeys(label for own in named.values() for label in own)
        cure = "give it a weight, which may be fixed(0)"
    else:
        return
    for label in labels:
        if label not in known:
            raise InputError(
                f"series has the label {quoted(label)}, but the model's are {listed(known)}; "
                f"correct it, or {cure}"
            )


def require_used(labels: Collection[str], named: Mapping[str, Collection[str]]) -> None:
    """Refuses a model's label that nothing else knows: a misspelt one would count for nothing."""
    known = dict.fromkeys((*(named[NOISE] or named["kernel"]), *labels))
    for argument, own in named.items():
        for label in own:
            if label not in known:
                raise InputError(
                    f"{argument} names the label {quoted(label)}, but the series are "
                    f"{listed(known)}; correct it, or leave it out"
                )
