"""Which backend and which form do the work, and why."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import Choice, choose_for_chain

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from .._latent.state_space import Latent
from ..errors import AccuracyWarning, InputError, NumericalError
from .contract import ROUNDOFF

FORMS = ("auto", "precision", "augmented")

# Bounds on the precision form's estimated error per point. The promise is 1e-9.
_AUTOMATIC_BELOW = 1e-13
_WARN_ABOVE = 1e-11
_REFUSE_ABOVE = 1e-4


class SolverChoice(NamedTuple):
    """As it was asked for, and then what follows from that."""

    backend: str
    form: str
    threads: int | None
    structured: bool
    thread_count: int
    kalman: bool  # whether btd's structured path does the work


class Process(NamedTuple):
    """All that a system reads of a model."""

    latent: Latent
    noise: Any  # a variance, or one for each series by its label
    solver: SolverChoice
    seeing: tuple[Any, ...] = ()  # with several series: their lags, and whether any is free
    gaussian: bool = False  # whether that is all the noise beside yerr; a likelihood brings more


@dataclass(frozen=True)
class Explanation:
    backend: str
    form: str
    reason: str
    structured: bool = False  # transitions are formed on the fly, and no matrix is assembled
    caution: str = ""  # what a forced precision form loses


def warn_of_caution(caution: str) -> None:
    if caution:
        warn_at_caller(caution, AccuracyWarning)


@functools.lru_cache(maxsize=256)
def choose_backend(backend: str, structured: bool, points: int, states: int, task: str) -> Choice:
    return choose_for_chain(
        backend, points=points, block_size=states, task=task, structured=structured
    )


def vet_precision(latent: Latent, t: Array) -> str:
    return precision_caution(*precision_rounding(latent, t))


def precision_caution(error: float, cause: str) -> str:
    """Refuses a precision form that would be useless. Returns the caution, if one is due."""
    if error > _REFUSE_ABOVE:
        raise NumericalError(
            f'the precision form needs Q⁻¹, but {cause}; use form="auto" or form="augmented"'
        )
    if error <= _WARN_ABOVE:
        return ""
    return (
        f"the precision form may lose accuracy, about {error:.0e} per point, because {cause}; "
        'form="auto" and form="augmented" do not'
    )


def route_of_chain(process: Process, t: Array, task: str, exposed: bool = False) -> Explanation:
    """For ascending times."""
    (latent, _, solver, seeing, _), caution = process, ""
    sizes = len(t), latent.space.size, "gradient" if task == "fit" else task
    choice = choose_backend(solver.backend, solver.kalman, *sizes)
    backend, form = choice.backend, solver.form
    if choice.structured:
        form, why = "augmented", "It eliminates the augmented form, forming transitions on the fly."
    elif exposed or seeing:
        if form == "precision":
            raise InputError(
                'form="precision" is not supported with several series or with exposures, whose '
                'process noise is often singular; use form="auto"'
            )
        form, why = "augmented", "Several series and exposures take the augmented form."
    elif form != "auto":
        why = f"The {form} form was asked for."
        caution = vet_precision(latent, t) if form == "precision" else ""
    elif task == "fit":
        form, why = "augmented", "The augmented form is accurate wherever a fit may go."
    else:
        error, cause = precision_rounding(latent, t)
        if error <= _AUTOMATIC_BELOW:
            form, why = "precision", f"The precision form is smaller, and accurate here: {cause}."
        else:
            form, why = "augmented", f"The precision form would lose accuracy: {cause}."
    return Explanation(backend, form, f"{choice.reason} {why}", choice.structured, caution)


def precision_rounding(latent: Latent, t: Array) -> tuple[float, str]:
    """An estimate of the error, per point, that inverting Q brings; and its cause.

    The states are whitened, so the entries of Q⁻¹ are rounded by ε / (least eigenvalue of Q), while
    what they cancel to is of order 1. That eigenvalue is least at the shortest step.
    """
    space, coefficients, *_ = latent
    if t[0] == space.origin:
        return (
            math.inf,
            "a Wiener kernel is zero at its origin, so its covariance there is singular",
        )
    if len(t) == 1:
        return ROUNDOFF, "there is only one point"
    shortest = float(np.diff(t).min())
    if shortest == 0:
        return math.inf, "times are repeated, so the process noise Q between them is zero"
    if any(block.noiseless for block in space.blocks):
        return math.inf, "the process noise Q of a periodic, constant or linear kernel is zero"
    least = 1.0
    for block in space.blocks:
        step = block.step(coefficients, np.array([-math.inf, t[0]]), t[0] + np.array([0, shortest]))
        scale = np.sqrt(block.covariance(t[-1:])[0].diagonal())
        least = min(least, float(np.linalg.eigvalsh(step.noise / np.outer(scale, scale)).min()))
    place = f"at the shortest step, {shortest:.3g},"
    if least <= ROUNDOFF:
        return math.inf, f"{place} the process noise Q is singular to rounding"
    cause = f"{place} the least eigenvalue of the process noise Q is {least:.1e}"
    return ROUNDOFF / least, cause
