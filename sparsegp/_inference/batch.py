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
from .._data.observations import LEAST_NOISE, Columns, Observations, ascending_order
from .._data.units import Column
from .._observe.mean import MarginalizedMean, known_mean
from .._observe.series import BeforeOrigin
from .._systems.contract import warn_of_rounding
from ..errors import InputError, NumericalError
from ..kernels.statespace import StateSpace
from .calls import takes_short_way
from .exact import Exact
from .objective import Objective
from .specification import (
    Model,
    Specification,
    has_fields,
    has_series,
    likelihood_of,
    no_times,
    observations_for,
    signed_parameters,
)

# For each state space, the sets that have it and their coefficients, with the noise last
Groups = list[tuple[StateSpace, Any, Array]]
# Of y and the offset, those that have a row for each set
Rows = dict[str, Array]


class _Series(NamedTuple):
    t: Array
    y: Array  # (N,) or (sets, N)
    yerr: Array | None
    mean: float = 0.0


def reads_values(model: Specification) -> bool:
    """Whether the kernel's coefficients are just its values, all of which are positive."""
    return all(leaf._coefficients is leaf._values for leaf in model.kernel.leaves)


def takes_lanes(model: Specification) -> bool:
    """Whether log p is one sweep of a plain chain, so that compiled code can give it alone."""
    parts = model._parts
    more = model.inference or has_series(model) or isinstance(parts.mean, MarginalizedMean)
    return parts.solver.kalman and not (more or has_fields(model))


def log_likelihoods(
    model: Model,
    values: Any,
    t: Any,
    y: Any,
    yerr: Any = None,
    vet: Callable[[Model], None] | None = None,
    **columns: Any,
) -> Array:
    """log p for each row of `values`, or −inf if it cannot be evaluated.

    `vet` may warn of the model of any set whose coefficients are not just its values.
    """
    table, groups = _read_table(model, values), None
    short = not columns and takes_short_way(model, t, y, yerr, columns)
    if short and y.shape in ((t.size,), (len(table), t.size)):
        groups = _grouped(model, table, vet)
        with contextlib.suppress(chain.UnusableSeries):
            found = _in_lanes(model, len(table), groups, _Series(t, y, yerr, model.mean))  # type: ignore[arg-type]
            if model.noise_variance >= LEAST_NOISE or found[0].min(initial=0) > -math.inf:
                return _warned(found)
    data, rows = _read_data(model, len(table), t, y, yerr, columns)
    lanes = takes_lanes(model) and data.exposure is None and model.noise_variance >= LEAST_NOISE
    if not lanes or (model.transform and rows):
        return _in_turn(model, table, data, rows, None if groups else vet)
    objective, groups = Objective(model, data, "likelihood"), groups or _grouped(model, table, vet)
    if rows:
        return _warned(_of_rows(model, len(table), groups, objective.given, rows))
    assert isinstance(objective.inference, Exact)
    series = _Series(objective.data.t, objective.centred, objective.data.yerr)
    return _warned(_in_lanes(model, len(table), groups, series)) + objective.inference.log_jacobian


def _read_table(model: Specification, values: Any) -> Array:
    table, free = as_numbers(values, "values"), len(model._table.free)
    if table.ndim != 2 or table.shape[1] != free:
        raise InputError(
            f"values must have the shape (sets, {free}), with a column for each of "
            f"{', '.join(model.parameters)}; it has the shape {table.shape}"
        )
    return table


def _read_data(
    model: Specification, sets: int, t: Any, y: Any, yerr: Any, columns: Columns
) -> tuple[Observations, Rows]:
    """Where each set has its own y, the record's values only mark the points that any set has."""
    t = no_times(model, unwrap(y, "y").array.shape[-1:]) if t is None else t
    given, rows, count = {"y": y, **columns}, {}, unwrap(t, "t").array.size
    for name in {"y", "offset"}.intersection(given):
        given[name] = column = unwrap(given[name], name)
        shape = column.array.shape
        if len(shape) < 2 or shape == (count, 1) != (sets, count):
            continue
        if shape != (sets, count):
            raise InputError(
                f"{name} must have the shape ({count},), or ({sets}, {count}) with a row for each "
                f"set of values; it has the shape {shape}"
            )
        rows[name] = as_numbers(column, name)
        present = np.isfinite(rows[name]).any(axis=0) | (name != "y")
        given[name] = Column(np.where(present | ~present.any(), 1.0, math.nan), column.unit)
    return observations_for(model, t, yerr=yerr, **given), rows


def _usable(y: Array, offset: Any) -> Any:
    """For each set, whether some value is there, and each that is there can be used."""
    there = ~np.isnan(y)
    finite = np.isfinite(y) & np.isfinite(0.0 if offset is None else offset)
    return there.any(axis=-1) & (finite | ~there).all(axis=-1)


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
        values = model._table.values
        numbers = table if table.min(initial=1) > 0 else np.where(table > 0, table, math.nan)
        if len(values) > table.shape[1]:
            free, numbers = numbers, np.empty((len(table), len(values)))
            numbers[:] = values
            numbers[:, model._table.free] = free
        return [(model._latent.space, slice(None), numbers)]
    members: dict[StateSpace, dict[int, tuple[float, ...]]] = {}
    for index, own in _models(model, table, vet).items():
        space, coefficients, *_ = own._latent
        members.setdefault(space, {})[index] = (*coefficients, own.noise_variance)
    return [(space, list(sets), np.array(list(sets.values()))) for space, sets in members.items()]


def _in_lanes(model: Specification, sets: int, groups: Groups, series: _Series) -> Array:
    """The log-likelihoods and their rounding errors, (2, sets)."""
    t, y, yerr, mean = series
    found = np.zeros((2, sets))
    found[0] = -math.inf
    for space, members, numbers in groups:
        values, own = (y if y.ndim == 1 else y[members]).ravel(), np.empty(2 * len(numbers))
        space.chain.likelihoods(numbers.ravel(), t, values, yerr, mean, model.thread_count, own)
        found[:, members] = own.reshape(2, -1)
    return found


def _of_rows(
    model: Specification, sets: int, groups: Groups, data: Observations, rows: Rows
) -> Array:
    y, offset, order = (
        rows.get("y", data.y),
        rows.get("offset", data.offset),
        ascending_order(data.t),
    )
    known = known_mean(model.mean, data.t, data.units.y, data.series)
    usable = np.broadcast_to(_usable(y, offset), sets)
    with np.errstate(invalid="ignore"):
        centred = y - (known if offset is None else known + offset)
    centred[~usable] = data.y
    errors = None if data.yerr is None else data.yerr[order]
    found = _in_lanes(model, sets, groups, _Series(data.t[order], centred[:, order], errors))
    found[0, ~usable], found[1, ~usable] = -math.inf, 0
    return found


def _in_turn(
    model: Model,
    table: Array,
    data: Observations,
    rows: Rows,
    vet: Callable[[Model], None] | None,
) -> Array:
    found, allows = np.full(len(table), -math.inf), likelihood_of(model).given(data.trials).allows
    objective = None if rows else Objective(model, data, "likelihood")
    for index, own in _models(model, table, vet).items():
        with contextlib.suppress(NumericalError, BeforeOrigin):
            if rows:
                one = dataclasses.replace(data, **{name: row[index] for name, row in rows.items()})  # type: ignore[arg-type]
                if not (_usable(one.y, one.offset) and (allows(one.y) | np.isnan(one.y)).all()):
                    continue
                objective = Objective(own, one, "likelihood")
            assert objective
            found[index], error, _ = objective.evaluate(own, False)
            objective.warn(error)
    return found


def _warned(found: Array) -> Array:
    warn_of_rounding(found[1].max(initial=0))
    return found[0]
