"""Where draws get their randomness."""

from typing import Any

import numpy as np

from ..errors import InputError


def generator_of(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a seed from 0 up, a NumPy Generator or None; got {rng!r}"
        ) from None
