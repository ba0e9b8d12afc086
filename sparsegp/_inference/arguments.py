"""A model's arguments beside its kernel and mean, checked and as entries of its parameter table."""

from collections.abc import Mapping
from typing import Any

from sparsegp_backends import names
from sparsegp_backends.machine import resolve_threads

from .._data.labels import by_label
from .._data.parameters import LAGS, NOISE, Entry, Status
from .._data.scalars import in_days, quoted, real
from .._systems.routing import FORMS, SolverChoice
from ..errors import InputError
from ..kernels.parameters import Parameter, split
from ..likelihoods import Likelihood, parse

INFERENCES = ("laplace", "ep")
DEFAULT_NOISE = 0.1


def read_solver(backend: str, form: str, threads: int | None, structured: Any) -> SolverChoice:
    if form not in FORMS:
        raise InputError(f"form must be one of {', '.join(FORMS)}; got {form!r}")
    own = backend in ("auto", "btd")
    if not own and backend not in names():
        raise InputError(f"backend must be one of auto, {', '.join(names())}; got {backend!r}")
    kalman = own and bool(structured) and form != "precision"
    fields = backend, form, threads, bool(structured), resolve_threads(threads), kalman
    return tuple.__new__(SolverChoice, fields)


def read_noise(parameter: Parameter, name: str = NOISE) -> Entry:
    """A noise of 0 is held."""
    noise, status = split(parameter, DEFAULT_NOISE)
    noise = real(noise, name)
    if noise < 0:
        raise InputError(f"{name} must be positive or 0; got {noise!r}")
    return noise, status if noise else Status.FIXED


def read_noises(noises: Mapping[Any, Parameter]) -> dict[str, Entry]:
    if not noises:
        raise InputError(f"{NOISE} is empty; give one for each series, or a number for all")
    return {
        label: read_noise(parameter, f"{NOISE}[{quoted(label)}]")
        for label, parameter in by_label(noises, NOISE).items()
    }


def read_lags(lags: Any) -> dict[str, Entry]:
    entries = {}
    for label, parameter in by_label(lags, LAGS).items():
        (lag, status), name = split(parameter, 0.0), f"{LAGS}[{quoted(label)}]"
        entries[label] = real(in_days(lag, name, 1), name), status
    return entries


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
