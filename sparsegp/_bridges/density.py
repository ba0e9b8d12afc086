"""The likelihood as a sampler asks for it: of some parameters, and −inf where it has no value."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.arrays import Array, as_numbers, as_vector, read_times
from .._data.labels import read_labels
from .._data.observations import read_covariates, read_exposure
from .._data.units import NUMBERS
from .._inference.labels import require_labels
from .._inference.objective import Objective
from .._inference.specification import (
    all_names,
    observations_for,
    require_gaussian,
    times_for,
)
from .._observe.mean import require_linear_mean
from .._observe.series import BeforeOrigin
from ..errors import InputError, NumericalError, SparseGPWarning
from ..model import SpInGP

# Those of `covariates`, `series` and `exposure` that were given
Columns = dict[str, Any]
_ORDER = ("covariates", "series", "exposure")


def sampled_names(gp: SpInGP, parameters: Mapping[str, Any], bridge: str) -> tuple[str, ...]:
    if not isinstance(gp, SpInGP):
        raise InputError(f"gp must be a SpInGP, such as SpInGP(kernel); got {type(gp).__name__}")
    require_gaussian(gp, bridge, "call gp.log_likelihood for each step")
    free = gp.parameters
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must be a dict of scalars, by names among {', '.join(free)}")
    for name in parameters:
        if name not in free:
            problem = "is fixed" if name in all_names(gp) else "is unknown"
            raise InputError(
                f"the parameter {name!r} {problem}; the free ones are {', '.join(free)}"
            )
    return tuple(parameters)


def read_data(
    gp: SpInGP, t: Any, y: Any, yerr: Any, is_symbolic: Callable[[Any], bool], **given: Any
) -> tuple[Any, Any, Any, Columns]:
    """Checks and copies what is known before the sampler starts. Symbolic arguments pass."""
    require_linear_mean(gp.mean, given["covariates"])
    columns = {name: column for name, column in given.items() if column is not None}
    for name, column in columns.items():
        if is_symbolic(column):
            raise InputError(f"{name} must be known beforehand, such as a NumPy array")
    if not any(map(is_symbolic, (t, y, yerr))):
        data = observations_for(gp, t, y, yerr, *map(given.get, _ORDER)).copy()
        Objective(gp, data, "likelihood")
        return data.t, data.y, data.yerr, {name: getattr(data, name) for name in columns}
    kind = NUMBERS
    if not is_symbolic(t):
        t, kind = read_times(times_for(gp, t), "t")
        t = t.copy()
        gp._latent.space.require_domain(t, "t")
    if not is_symbolic(y):
        y = as_vector(y, "y").copy()
    if not (yerr is None or is_symbolic(yerr)):
        yerr = as_numbers(yerr, "yerr").copy()
        if (yerr < 0).any():
            raise InputError(f"yerr holds {np.nanmin(yerr)}; an error must not be negative")
    labels = None
    for name, column in columns.items():
        alone = not np.ndim(column)  # one for all
        count = 1 if alone else len(column if is_symbolic(t) else t)
        if name == "covariates":
            columns[name] = read_covariates(column, count, needed=False)
        elif name == "series":
            labels = read_labels(column, count)
            columns[name] = labels[0] if alone else labels
        else:
            needed = alone or is_symbolic(y) or len(y) != count or ~np.isnan(y)
            lengths = read_exposure(column, count, kind, needed).copy()
            columns[name] = lengths[0] if alone else lengths
    require_labels(gp, labels)
    return t, y, yerr, columns


@dataclass(frozen=True, eq=False)
class Density:
    """Its `values` are those of `names`. A `yerr` of length 0 stands for none."""

    gp: SpInGP
    names: tuple[str, ...]
    columns: Columns

    def value(self, values: Array, t: Array, y: Array, yerr: Array) -> float:
        found = self._evaluate(SpInGP.log_likelihood, values, t, y, yerr)
        return -math.inf if found is None else found

    def gradients(
        self, values: Array, t: Array, y: Array, yerr: Array
    ) -> tuple[float, Array, Array, Array]:
        """log p, and its derivatives by `values`, `y` and `yerr`, which are 0 where it is −inf."""
        found = self._evaluate(SpInGP.gradients, values, t, y, yerr)
        if found is None:
            return -math.inf, np.zeros(len(values)), np.zeros(len(y)), np.zeros(len(yerr))
        by_name = dict(zip(self.gp.parameters, found.parameters.tolist(), strict=True))
        by_values = np.array([by_name[name] for name in self.names])
        return found.log_likelihood, by_values, found.y, found.yerr[: len(yerr)]

    def _evaluate(
        self, method: Callable[..., Any], values: Array, t: Array, y: Array, yerr: Array
    ) -> Any:
        # A warning that the caller's filter has made an error rejects the step, too.
        with np.errstate(all="ignore"):
            try:
                model = self.gp.with_parameters(dict(zip(self.names, values.tolist(), strict=True)))
            except (InputError, NumericalError, ArithmeticError, SparseGPWarning):
                return None
            try:
                return method(model, t, y, yerr if yerr.size else None, **self.columns)
            except (NumericalError, ArithmeticError, SparseGPWarning, BeforeOrigin):
                return None
            except InputError:
                if self._has_no_density(y, yerr):
                    return None
                raise

    def _has_no_density(self, y: Array, yerr: Array) -> bool:
        """A sampler computes y and yerr from its parameters, so they may be anything."""
        present = ~np.isnan(y)
        least = 0 if self.gp.transform else -math.inf
        if not (present.any() and ((least < y[present]) & (y[present] < math.inf)).all()):
            return True
        if yerr.shape != y.shape:
            return False
        errors = yerr[present] / (np.minimum(y[present], 1) if self.gp.transform else 1)
        return not ((errors >= 0) & (errors < 1e150)).all()
