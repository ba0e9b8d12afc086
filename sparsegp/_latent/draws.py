"""Draws from the prior, by running the state-space model forwards."""

import math
from collections.abc import Container
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.limits import require_memory
from ..errors import InputError
from .state_space import Latent


def generator_of(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed from 0 up, a NumPy Generator or None; got {rng!r}"
        ) from None


def draw_signal(
    latent: Latent,
    t: Array,
    size: int,
    rng: np.random.Generator,
    components: Container[int] | None = None,
) -> Array:
    """(size, len(t)) draws of f, or of some of its summands. Equal times get equal values."""
    space, coefficients, *_ = latent.whitened()
    widest = max(block.size for block in space.blocks)
    work = f"drawing {size} samples of {len(t)} points"
    require_memory(8.0 * len(t) * widest * (6 * size + 8 * widest), work, "draw fewer at a time")
    times, place = np.unique(t, return_inverse=True)
    draws = np.zeros((len(times), size))
    start = np.concatenate([[-math.inf], times[:-1]])
    blocks = [b for b in space.blocks if b.is_among(components)]
    for block in blocks if draws.size else ():
        step = block.step(coefficients, start, times)
        shocks = square_root(step.noise) @ rng.standard_normal((len(times), block.size, size))
        states = accumulate(step.transition, shocks)
        draws += block.functional(coefficients, times)[:, :1] * states[:, 0]
    return draws.T[:, place]


def square_root(noise: Array) -> Array:
    """Q is singular for a short step, and rounding may leave eigenvalues just below zero."""
    spectrum, directions = np.linalg.eigh(noise)
    return directions * np.sqrt(np.maximum(spectrum, 0))[:, None, :]


def accumulate(transition: Array, shocks: Array) -> Array:
    """zₙ = Aₙ zₙ₋₁ + shockₙ, which is a banded triangular solve."""
    from scipy.linalg.lapack import dtbtrs

    count, b, size = shocks.shape
    band = np.zeros((count, b, 2 * b))
    for column in range(b):
        band[:-1, column, b - column : 2 * b - column] = -transition[1:, :, column]
    states, _ = dtbtrs(band.reshape(-1, 2 * b).T, shocks.reshape(-1, size), uplo="L", diag="U")
    return states.reshape(shocks.shape)
