"""The likelihood as a sampler asks for it: of some parameters, and −inf where it has no value.

The data are columns by name, as the model's methods take them. A column is known when the graph is
built, or symbolic: computed in the graph, and handed over at each evaluation.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.arrays import Array, as_numbers
from .._data.containers import unwrap_table
from .._data.observations import Columns
from .._inference.labels import require_labels
from .._inference.objective import Objective
from .._inference.specification import all_names, likelihood_of, no_times, observations_for
from .._observe.mean import require_linear_mean
from .._observe.series import BeforeOrigin
from ..errors import InputError, NumericalError, SparseGPWarning
from ..model import SpInGP

PARAMETERS = "parameters"  # beside the columns' names, that of the vector of sampled values
# The columns that a sampler may compute from its parameters, and a valid value of each
COMPUTED = {"y": 1.0, "yerr": 1.0, "offset": 0.0}
_LARGEST_ERROR = 1e150  # as the model has it, so that its square is finite

LABELS = frozenset(["series", "location"])  # columns that are no arrays of numbers


@dataclass(frozen=True, eq=False)
class Density:
    """log p as a function of the values of `names`, and of the columns that are not `known`."""

    gp: SpInGP
    names: tuple[str, ...]
    known: Columns

    def why_no_derivative(self, name: str) -> str | None:
        """None if log p has one by this column, or by `PARAMETERS`."""
        if name == "y" and self.gp.likelihood and not self.gp.likelihood._is_noise:
            return "log p has no derivative by y under this likelihood; put a mean in offset="
        if name != PARAMETERS and name not in COMPUTED:
            return f"log p has no derivative by {name} here"
        return None

    def evaluate(self, wanted: Sequence[str], given: Mapping[str, Array]) -> list[Any]:
        """log p, and its derivative by each of `wanted`, which is 0 where log p is −inf.

        `given` has `PARAMETERS` and the symbolic columns.
        """
        columns = self.known | dict(given)
        values = dict(zip(self.names, columns.pop(PARAMETERS).tolist(), strict=True))
        # A warning that the caller's filter has made an error rejects the step, too.
        failures = NumericalError, ArithmeticError, SparseGPWarning, BeforeOrigin
        model = None
        with np.errstate(all="ignore"):
            try:
                model = self.gp.with_parameters(values)
                return self._found(model, wanted, columns)
            except failures:
                pass
            except InputError:
                if model and not self._has_no_density(columns):
                    raise
        return [-math.inf, *(np.zeros(given[name].shape) for name in wanted)]

    def _found(self, model: SpInGP, wanted: Sequence[str], columns: Columns) -> list[Any]:
        """By the cheapest method that gives what is wanted."""
        if not wanted:
            return [model.log_likelihood(**columns)]
        slopes = {}
        if tuple(wanted) == (PARAMETERS,):
            value, by_free = model.log_likelihood_and_gradient(**columns)
        else:
            found = model.gradients(**columns)
            value, by_free = found.log_likelihood, found.parameters
            for name in COMPUTED.keys() & wanted:
                slope = getattr(found, name)
                slopes[name] = slope if np.ndim(columns[name]) else slope.sum()
        by_name = dict(zip(self.gp.parameters, by_free.tolist(), strict=True))
        slopes[PARAMETERS] = np.array([by_name[name] for name in self.names])
        return [value, *(slopes[name] for name in wanted)]

    def _has_no_density(self, columns: Columns) -> bool:
        """A sampler computes y, yerr and offset from its parameters, so they may be anything."""
        y, yerr, offset = (columns.get(name, valid) for name, valid in COMPUTED.items())
        if any(np.shape(column) not in ((), y.shape) for column in (yerr, offset)):
            return False
        least = 0 if self.gp.transform else -math.inf
        errors = yerr / np.minimum(y, 1) if self.gp.transform else yerr
        valid = (least < y) & (y < math.inf) & np.isfinite(offset)
        valid &= (errors >= 0) & (errors < _LARGEST_ERROR)
        missing = np.isnan(y)
        return bool(missing.all() or not (valid | missing).all())


def read_call(
    is_symbolic: Callable[[Any], bool], gp: SpInGP, parameters: Mapping[str, Any], **given: Any
) -> tuple[Density, Columns]:
    """From a bridge's arguments: its density, and the symbolic columns as they were given."""
    if not isinstance(gp, SpInGP):
        raise InputError(f"gp must be a SpInGP, such as SpInGP(kernel); got {type(gp).__name__}")
    names = _sampled_names(gp, parameters)
    columns = {name: own for name, own in given.items() if own is not None or name in ("t", "y")}
    symbolic = {name: column for name, column in columns.items() if is_symbolic(column)}
    for name in LABELS & symbolic.keys():
        raise InputError(f"{name} must be known beforehand, such as a NumPy array")
    if columns["t"] is None:
        rows = next(
            (columns[name] for name in ("location", "y") if name in columns.keys() - symbolic), ()
        )
        columns["t"] = no_times(gp, len(rows))
    known = {name: column for name, column in columns.items() if name not in symbolic}
    return Density(gp, names, _checked(gp, known, symbolic)), symbolic


def _sampled_names(gp: SpInGP, parameters: Mapping[str, Any]) -> tuple[str, ...]:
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


def _checked(gp: SpInGP, known: Columns, symbolic: Columns) -> Columns:
    """Copies of the known columns, read by the model so that a fault shows before sampling.

    Valid values stand in for the symbolic ones.
    """
    for_all = {name for name in known.keys() - {"t", "y"} if _is_one_for_all(known[name])}
    for_each = {name: column for name, column in known.items() if name not in for_all}
    count = next((len(column) for column in for_each.values() if not _is_one_for_all(column)), 1)
    stand_ins: Columns = {name: COMPUTED[name] for name in COMPUTED.keys() & symbolic}
    if "t" in symbolic:
        stand_ins["t"] = np.zeros(count)
    if "y" in symbolic:
        stand_ins["y"] = np.where(_gaps(for_each, count), math.nan, COMPUTED["y"])
        if "yerr" in known:  # y has no unit, and is taken to be in that of its errors
            known = known | {"yerr": as_numbers(known["yerr"], "yerr")}
    data = observations_for(gp, **known, **stand_ins).copy()
    if symbolic.keys() <= COMPUTED.keys() and not (gp.likelihood and "y" in symbolic):
        Objective(gp, data, "likelihood")
    else:  # the rest shows at the first evaluation
        columns = known | symbolic
        require_labels(gp, data.series)
        require_linear_mean(gp.mean, columns.get("covariates"))
        likelihood_of(gp).given(np.ones(count) if "trials" in columns else None, data.yerr)
    # One for all stays so, as the number of rows may change with the symbolic columns.
    return {name: getattr(data, name)[0 if name in for_all else slice(None)] for name in known}


def _is_one_for_all(column: Any) -> bool:
    return isinstance(column, str | bytes) or not np.iterable(column)


def _gaps(columns: Columns, count: int) -> Any:
    """The rows in which a known column has no number, as it may where y is missing."""
    gaps = np.zeros(count, bool)
    for name in columns.keys() - {"t", *LABELS}:
        for column in unwrap_table(columns[name], name).columns:
            if column.array.shape == gaps.shape:
                gaps |= np.isnan(column.array)
    return gaps
