"""What a caller can ask of a fit, and the limits that follow."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.scalars import real
from .._inference.specification import Specification, plain_bounds
from ..errors import InputError
from ..priors import Prior
from .layout import Layout
from .optimize.coordinates import open_limits
from .optimize.penalty import read_priors
from .scales import Scales

_NOISE_FLOOR = 1e-12  # of the values' variance
_PERIODIC_LENGTHSCALE_FLOOR = 0.1  # about 65 harmonics; a wild step below it would take minutes


@dataclass(frozen=True)
class Search:
    """The options of `SpInGP.fit`."""

    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    restarts: int = 0
    rng: Any = None
    max_iterations: int = 1000
    callback: Callable[[int, float], None] | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    explore: bool = True  # False is one climb from the start, with no word of a poor optimum
    tolerance: float = 0.0  # for a rough fit: the gain in log p that a climb may leave

    @classmethod
    def of(cls, model: Specification, bounds: Any, priors: Any, **options: Any) -> "Search":
        """From a caller's own `bounds` and `priors`, which may be None, have units, or be text."""
        return cls(plain_bounds(model, bounds), priors=read_priors(priors), **options)


def limits_of(
    model: Specification, start: Array, scales: Scales, bounds: Mapping[str, Any]
) -> Array:
    """(low, high) for each parameter."""
    names, limits = list(model.parameters), open_limits(model)
    for index, name in enumerate(names):
        if own := scales.of_noise(name):
            limits[index, 0] = min(_NOISE_FLOOR * own.variance, start[index])
        elif name.endswith(".lengthscale") and name.startswith(("periodic", "quasiperiodic")):
            limits[index, 0] = min(_PERIODIC_LENGTHSCALE_FLOOR, start[index])
    for name, pair in bounds.items():
        if name not in names:
            raise InputError(
                f"bounds names {name!r}, but the free parameters are {', '.join(names)}"
            )
        if np.shape(pair) != (2,):
            raise InputError(f"bounds[{name!r}] must be a pair (low, high), got {pair!r}")
        low, high = pair
        high = math.inf if high is None or high == math.inf else real(high, f"bounds[{name!r}][1]")
        row = limits[names.index(name)]
        signed = row[0] < 0
        if low is None or (signed and low == -math.inf):
            low = min(row[0], high)
        else:
            low = real(low, f"bounds[{name!r}][0]")
        if signed and low > high:
            raise InputError(f"bounds[{name!r}] must have low ≤ high, got {pair!r}")
        if not (signed or (0 <= low <= high and high > 0)):
            raise InputError(
                f"bounds[{name!r}] must have 0 ≤ low ≤ high and high > 0, got {pair!r}"
            )
        row[:] = low, high
    if model.lags:
        layout = Layout(model, scales)
        return layout.bounds(limits)[layout.free]
    return limits
