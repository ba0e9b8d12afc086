"""The likelihood of one series under many sets of parameters, as ensemble samplers ask."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import chain

from .._data.arrays import Array, as_numbers
from .._data.containers import unwrap
from .._data.observations import LEAST_NOISE, Observations, ascending_order
from .._data.units import Column
from .._systems import routing
from .._systems.contract import warn_of_rounding
from ..errors import InputError, NumericalError
from ..kernels.parameters import Status
from ..kernels.statespace import StateSpace
from .mean import MarginalizedMean, known_mean
from .objective import Objective
from .series.system import BeforeOrigin
from .specification import Model, Specification, is_tabulated, observations_for, signed_parameters

# For each state space, the sets that have it and their coefficients, with the noise last
Groups = list[tuple[StateSpace, Any, Array]]


class _Series(NamedTuple):
    t: Array
    y: Array  # (N,) or (sets, N)
    yerr: Array | None
    mean: float = 0.0


def reads_values(model: Specification) -> bool:
    """Whether the kernel's coefficients are just its values, all of which are positive."""
    return all(leaf._coefficients is leaf._values for leaf in model.kernel.leaves)


def log_likelihoods(
    model: Model,
    values: Any,
    t: Any,
    y: Any,
    yerr: Any = None,
    vet: Callable[[Model], None] | None = None,
    *,
    covariates: Any = None,
    series: Any = None,
    exposure: Any = None,
) -> Array:
    """log p for each row of `values`, or −inf if it cannot be evaluated. `y` is (N,) or (k, N).

    `vet` may warn of the model of any set whose coefficients are not just its values.
    """
    table = _read_table(model, values)
    groups = None
    array, mean = np.ndarray, model.mean
    if (
        type(t) is array
        and type(y) is array
        and (yerr is None or type(yerr) is array)
        and y.shape in ((t.size,), (len(table), t.size))
        and covariates is series is exposure is None
        and type(mean) is float
        and _takes_lanes(model)
        and not model.transform
    ):
        groups = _grouped(model, table, vet)
        # The elimination checks the arrays as it reads them, and the long way says what is wrong.
        with contextlib.suppress(chain.UnusableSeries):
            found = _in_lanes(model, len(table), groups, _Series(t, y, yerr, mean))
            if model.noise_variance >= LEAST_NOISE or found[0].min(initial=0) > -math.inf:
                return _warned(found)

    data, rows = _read_data(model, len(table), t, y, yerr, covariates, series, exposure)
    objective = Objective(model, data, "likelihood")
    exact = model.prior.noise < LEAST_NOISE
    if (
        exact
        or objective.tabulated
        or not _takes_lanes(model)
        or (model.transform and rows is not None)
    ):
        return _warned(_in_turn(model, table, objective, data, rows, None if groups else vet))
    groups = groups or _grouped(model, table, vet)
    if rows is None:
        points = _Series(objective.data.t, objective.centred, objective.data.yerr)
    else:
        order = ascending_order(data.t)
        centred = rows - known_mean(mean, data.t, data.units.y, data.series)
        usable = _usable(centred)
        centred[~usable] = data.y
        points = _Series(
            data.t[order], centred[:, order], None if yerr is None else np.asarray(data.yerr)[order]
        )
    found = _in_lanes(model, len(table), groups, points)
    if rows is None:
        found[0] += objective.log_jacobian
    else:
        found[0, ~usable], found[1, ~usable] = -math.inf, 0
    return _warned(found)


def _read_table(model: Specification, values: Any) -> Array:
    table = as_numbers(values, "values")
    statuses = model._values_and_statuses()[1]
    free = len(statuses) - statuses.count(Status.FIXED)
    if table.ndim != 2 or table.shape[1] != free:
        raise InputError(
            f"values must have the shape (sets, {free}), with a column for each of "
            f"{', '.join(model.parameters)}; it has the shape {table.shape}"
        )
    return table


def _read_data(
    model: Specification, sets: int, t: Any, y: Any, *columns: Any
) -> tuple[Observations, Array | None]:
    """With a y for each set, the record's own values only mark the points that any set has."""
    column = unwrap(y, "y")
    shape, count = column.array.shape, unwrap(t, "t").array.size
    if len(shape) < 2 or shape == (count, 1) != (sets, count):
        return observations_for(model, t, column, *columns), None
    if shape != (sets, count):
        raise InputError(
            f"y must have the shape ({count},), or ({sets}, {count}) with a row for each set of "
            f"values; it has the shape {shape}"
        )
    rows = as_numbers(column, "y")
    present = np.isfinite(rows).any(axis=0)
    marks = np.where(present | ~present.any(), 1.0, math.nan)
    return observations_for(model, t, Column(marks, column.unit), *columns), rows


def _usable(rows: Array) -> Any:
    return np.isfinite(rows).any(axis=-1) & ~np.isinf(rows).any(axis=-1)


def _takes_lanes(model: Specification) -> bool:
    structured = model._choice(1, model.prior.space.size, "likelihood").structured
    return structured and not (is_tabulated(model) or isinstance(model.mean, MarginalizedMean))


def _models(model: Model, table: Array, vet: Callable[[Model], None] | None) -> dict[int, Model]:
    """Of the sets that are valid."""
    valid = (np.isfinite(table) & ((table > 0) | signed_parameters(model))).all(axis=1)
    models = {}
    for index in np.flatnonzero(valid).tolist():
        with contextlib.suppress(InputError, NumericalError, ArithmeticError):
            models[index] = model.at(table[index].tolist())
    for own in models.values():
        if vet:
            vet(own)
    return models


def _grouped(model: Model, table: Array, vet: Callable[[Model], None] | None) -> Groups:
    if reads_values(model):
        values, statuses = model._values_and_statuses()
        numbers = table if table.min(initial=1) > 0 else np.where(table > 0, table, math.nan)
        if len(values) > table.shape[1]:
            free, numbers = numbers, np.empty((len(table), len(values)))
            numbers[:] = values
            numbers[:, [status is not Status.FIXED for status in statuses]] = free
        return [(model.prior.space, slice(None), numbers)]
    members: dict[StateSpace, dict[int, tuple[float, ...]]] = {}
    for index, own in _models(model, table, vet).items():
        space, coefficients, noise = own.prior
        members.setdefault(space, {})[index] = (*coefficients, noise)
    return [(space, list(sets), np.array(list(sets.values()))) for space, sets in members.items()]


def _in_lanes(model: Specification, sets: int, groups: Groups, series: _Series) -> Array:
    """The log-likelihoods and their losses, (2, sets)."""
    t, y, yerr, mean = series
    found = np.zeros((2, sets))
    found[0] = -math.inf
    for space, members, numbers in groups:
        values, own = (y if y.ndim == 1 else y[members]).ravel(), np.empty(2 * len(numbers))
        space.chain.likelihoods(numbers.ravel(), t, values, yerr, mean, model.thread_count, own)
        found[:, members] = own.reshape(2, -1)
    return found


def _in_turn(
    model: Model,
    table: Array,
    objective: Objective,
    data: Observations,
    rows: Array | None,
    vet: Callable[[Model], None] | None,
) -> Array:
    found, caution = np.zeros((2, len(table))), ""
    found[0] = -math.inf
    for index, own in _models(model, table, vet).items():
        if rows is not None:
            if not _usable(rows[index]) or (model.transform and (rows[index] <= 0).any()):
                continue
            objective = Objective(own, dataclasses.replace(data, y=rows[index]), "likelihood")
        with contextlib.suppress(NumericalError, BeforeOrigin):
            found[:, index] = objective.evaluate(own, False)[:2]
            caution = caution or objective.route.caution
    routing.warn_of_caution(caution)
    return found


def _warned(found: Array) -> Array:
    warn_of_rounding(found[1].max(initial=0))
    return found[0]
