"""Points with no noise at all, through which the posterior must pass."""

from typing import Any

import numpy as np

from .._data.observations import LEAST_NOISE, Observations
from ..errors import InputError
from ..kernels.statespace import StateSpace

_CURE = "give a positive noise_variance or yerr"


def exact_points(noise_variance: Any, data: Observations) -> Any:
    """The indices of the values that have no noise."""
    exact = True if data.yerr is None else data.yerr**2 < LEAST_NOISE
    return np.flatnonzero(exact & (noise_variance < LEAST_NOISE) & ~np.isnan(data.y))


def require_noise_for_matrix(noise_variance: Any, data: Observations) -> None:
    """Both assembled forms hold 1 / noise."""
    exact = exact_points(noise_variance, data)
    if exact.size:
        where = "there is no yerr" if data.yerr is None else f"yerr[{exact[0]}] is 0"
        raise InputError(
            f"noise_variance is 0 and {where}, and an assembled matrix needs positive noise; "
            f'use backend="btd" on its structured path, or {_CURE}'
        )


def require_interpolation(space: StateSpace, noise: float, data: Observations) -> None:
    """Refuses exact values that the kernel cannot take at will. `data` is in order of time."""
    if noise >= LEAST_NOISE or not (t := data.t[exact_points(noise, data)]).size:
        return
    if (repeats := t[1:][t[1:] == t[:-1]]).size:
        problem, cure = (
            f"the time {float(repeats[0])!r} is repeated",
            "keep one value for each time",
        )
    elif len(t) > space.size and all(block.noiseless for block in space.blocks):
        problem = f"the kernel's {space.size} states cannot pass through {len(t)} points"
        cure = "add a term such as Matern32"
    elif all(t[0] == block.origin or t[0] in block.term.slopes for block in space.blocks):
        problem, cure = "the kernel is exactly 0 at the first time", "give it an earlier origin"
    else:
        return
    raise InputError(f"noise_variance is 0, but {problem}; {cure}, or {_CURE}")
