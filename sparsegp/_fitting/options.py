"""What a caller can ask of a fit, and the limits that follow."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.parameters import LIKELIHOOD
from .._data.scalars import real
from .._inference.specification import Specification, plain_bounds
from ..errors import InputError
from ..priors import Prior
from .layout import Layout
from .optimize.coordinates import open_limits
from .optimize.penalty import read_priors
from .optimize.surface import Evaluator, Surface
from .progress import Callback
from .scales import Scales
from .terms import own_ranges

_NOISE_FLOOR = 1e-12  # of the values' variance: less noise is lost in rounding
_PERIODIC_LENGTHSCALE_FLOOR = 0.1  # about 65 harmonics; a wild step below it would take minutes


@dataclass(frozen=True)
class Search:
    """The options of `SpInGP.fit`, which every other kind of fit shares."""

    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)
    restarts: int = 0
    rng: Any = None
    max_iterations: int = 1000
    explore: bool = True  # False is one climb from the start, with no word of a poor optimum
    callback: Callback | None = None
    tolerance: float = 0.0  # for a rough fit: the gain in log p that a climb may leave

    @classmethod
    def of(
        cls, model: Specification, bounds: Any, priors: Any, *rest: Any, **named: Any
    ) -> "Search":
        """From a caller's own `bounds` and `priors`, which may be None, have units, or be text."""
        return cls(plain_bounds(model, bounds), read_priors(priors), *rest, **named)

    def renamed(self, names: Mapping[str, str]) -> "Search":
        """For a simpler model inside this fit, which has only these parameters, by new names."""
        bounds = {names[old]: pair for old, pair in self.bounds.items() if old in names}
        priors = {names[old]: prior for old, prior in self.priors.items() if old in names}
        return replace(self, bounds=bounds, priors=priors, callback=None)


def surface_of(
    model: Specification, objective: Evaluator, scales: Scales, start: Array, search: Search
) -> Surface:
    """Within the caller's bounds and the model's own, which give way to a `start` beyond them."""
    names, limits = list(model.parameters), open_limits(model)
    for name, low, high in _own_limits(model, scales):
        if name in names:
            at = names.index(name)
            limits[at] = min(low, start[at]), max(high, start[at])
    for name, pair in search.bounds.items() if names else ():
        if name not in names:
            raise InputError(
                f"bounds names {name!r}, but the free parameters are {', '.join(names)}"
            )
        at = names.index(name)
        limits[at] = _read_bounds(f"bounds[{name!r}]", pair, *limits[at])
    if model.lags:
        layout = Layout(model, scales)
        limits = layout.bounds(limits)[layout.free]
    surface = Surface(model, objective, search.priors, limits, scales.span)
    model.at(surface.clipped(start).tolist())  # bounds that allow no kernel are an error
    return surface


def _own_limits(model: Specification, scales: Scales) -> Iterator[tuple[str, float, float]]:
    for name in model.parameters:
        if own := scales.of_noise(name):
            yield name, _NOISE_FLOOR * own.variance, math.inf
        elif name.endswith(".lengthscale") and name.startswith(("periodic", "quasiperiodic")):
            yield name, _PERIODIC_LENGTHSCALE_FLOOR, math.inf
    for at, (_, low, high) in own_ranges(model.kernel, scales.likelihood.data).items():
        yield model.kernel.names[at], low, high
    if likelihood := model.likelihood:
        if likelihood._spread:  # which is all the noise that there is
            name, power = likelihood._spread
            yield f"{LIKELIHOOD}.{name}", (_NOISE_FLOOR * scales.variance) ** power, math.inf
        yield from ((f"{LIKELIHOOD}.{name}", *pair) for name, pair in likelihood._limits.items())


def _read_bounds(what: str, pair: Any, least: float, most: float) -> tuple[float, float]:
    """An end that is None keeps the parameter's own limit, `least` or `most`."""
    if np.shape(pair) != (2,):
        raise InputError(f"{what} must be a pair (low, high), got {pair!r}")
    (low, high), signed = pair, least < 0
    high = math.inf if high is None or high == math.inf else real(high, f"{what}[1]")
    unbounded = low is None or (signed and low == -math.inf)
    low = min(least, high) if unbounded else real(low, f"{what}[0]")
    if signed and low > high:
        raise InputError(f"{what} must have low ≤ high, got {pair!r}")
    if not (signed or (0 <= low <= high and high > 0)):
        raise InputError(f"{what} must have 0 ≤ low ≤ high and high > 0, got {pair!r}")
    return low, most if pair[1] is None and low < most else high
