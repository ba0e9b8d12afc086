"""What priors add to the log-likelihood."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, signed_parameters
from ...errors import InputError
from ...priors import Prior, parse


def read_priors(priors: Any) -> dict[str, Prior]:
    """From None, or a mapping of names to priors or their text."""
    if not (priors is None or isinstance(priors, Mapping)):
        raise InputError(f"priors must map parameters' names to priors, got {priors!r}")
    found = {name: parse(p) if isinstance(p, str) else p for name, p in (priors or {}).items()}
    for name, prior in found.items():
        if not isinstance(prior, Prior) or type(prior) is Prior:
            raise InputError(
                f"priors[{name!r}] must come from sparsegp.priors, such as "
                f"LogNormal(median=30, sigma=1); got {prior!r}"
            )
    return found


class Penalty:
    """The log density of each positive parameter's logarithm, and of each signed one itself."""

    def __init__(self, model: Specification, priors: Any) -> None:
        self._rows: list[tuple[int, Prior, bool]] = []
        names, self.priors = list(model.parameters), read_priors(priors)
        for name, prior in self.priors.items():
            if name not in names:
                raise InputError(
                    f"priors names {name!r}, but the free parameters are {', '.join(names)}"
                )
            signed = bool(signed_parameters(model)[names.index(name)])
            if signed and not prior._signed:
                raise InputError(f"{name} may be negative, which {prior} rules out; use a Normal")
            self._rows.append((names.index(name), prior, signed))

    @property
    def modes(self) -> dict[int, float]:
        """By the index of each parameter that has a prior: where it would end with no data."""
        return {index: prior._peak(signed) for index, prior, signed in self._rows}

    def at_modes(self, values: Array) -> Array:
        """These values, with each that has a prior at its mode."""
        modes = self.modes
        return np.array([modes.get(at, value) for at, value in enumerate(values)])

    def at(self, values: Sequence[float]) -> tuple[float, Array]:
        """The sum at these `parameters`, and its derivatives as `log_gradient` takes them."""
        total, slope = 0.0, np.zeros(len(values))
        for index, prior, signed in self._rows:
            value = values[index]
            if not (signed or value > 0):
                return -math.inf, slope
            total += prior._log_density(value) + (0 if signed else math.log(value))
            slope[index] = prior._slope(value) if signed else value * prior._slope(value) + 1
        return total, slope
