"""The calendar cycles of several series: a few shapes, of which each series has its own share."""

import math
from dataclasses import replace

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.observations import Observations
from ..kernels import Kernel, Matern12, Periodic, Shared, fixed
from .cycles import Cycle, Sampling, cycle_columns, find_cycles, usual_periods
from .outliers import Rows
from .priors import cycle_width
from .survey import least_squares, survey

_MOST_SEARCHED = 5  # series, the longest, in which cycles are sought
_MOST_HARMONICS = 6  # of a cycle, as each shape adds two states for each
_MOST_SHAPES = 3
_LEAST_SHARE = 0.2  # of some series' cycle, that a further shape must explain
_MEMORY = 300  # turns


def shared_cycles(data: Observations, axis: TimeAxis) -> tuple[list[Kernel], Array]:
    """Their terms, and their least-squares part in each of the centred values."""
    part = np.zeros(len(data.t))
    if not axis.unit:
        return [], part
    rows = rows_by_label(data)
    cycles, terms = _calendar_cycles(data, rows, axis), list[Kernel]()
    if not cycles:
        return [], part
    columns, owners = cycle_columns(data.t, Sampling(data.t), cycles)
    design = np.column_stack([columns, np.ones(len(part)), data.t - data.t.mean()])
    weights, errors = np.zeros((len(rows), len(owners))), np.ones(len(rows))
    for index, own in enumerate(rows.values()):
        if len(own) > 1.5 * design.shape[1] and np.ptp(data.t[own]) >= cycles[-1].period:
            found = least_squares(design[own], data.y[own])
            weights[index], part[own] = found[:-2], columns[own] @ found[:-2]
            scatter = np.std(data.y[own] - design[own] @ found) + 1e-6 * np.std(part[own])
            errors[index] = scatter * math.sqrt(2 / len(own)) or 1.0
    for index, cycle in enumerate(cycles):
        width = fixed(cycle_width(cycle))
        shape = Periodic(fixed(1.0), width, fixed(cycle.period), cycle.harmonics)
        kernel = shape * Matern12(fixed(1.0), fixed(_MEMORY * cycle.period))
        own_columns = [owner == index for owner, _ in owners]
        for loadings in _loadings(weights[:, own_columns] / errors[:, None]):
            terms.append(Shared(kernel, dict(zip(rows, (loadings * errors).tolist(), strict=True))))
    return terms, part


def rows_by_label(data: Observations) -> dict[str, Rows]:
    series = data.series
    assert series is not None
    return {s: np.flatnonzero(series.codes == series.names.index(s)) for s in series.present}


def _calendar_cycles(data: Observations, rows: dict[str, Rows], axis: TimeAxis) -> list[Cycle]:
    found: dict[float, Cycle] = {}
    for own in sorted(rows.values(), key=len, reverse=True)[:_MOST_SEARCHED]:
        one = data.take(own)
        sampling, periods = Sampling(one.t), usual_periods(Sampling(one.t), axis)

        def cycles_of(y: Array, t: Array = one.t) -> list[Cycle]:
            return find_cycles(t, y, axis, expecting=False)

        for cycle in survey(one, sampling, None, cycles_of, periods).cycles:
            order = min(cycle.harmonics, _MOST_HARMONICS)
            if cycle.known and order >= found.get(cycle.period, Cycle(0, 0, True)).harmonics:
                found[cycle.period] = replace(cycle, harmonics=order)
    return [found[period] for period in sorted(found)]


def _loadings(scores: Array) -> list[Array]:
    """Of the principal components of the series' coefficients, which are in standard errors."""
    if not scores.any():
        return []
    left, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    chance = 2 * (math.sqrt(scores.shape[0]) + math.sqrt(scores.shape[1]))
    totals = np.sum(scores**2, axis=1) + chance**2 / len(scores)
    found = [(left[:, k] * size, size) for k, size in enumerate(sizes[:_MOST_SHAPES])]
    return [
        loadings * math.copysign(1, loadings.sum())
        for k, (loadings, size) in enumerate(found)
        if not k or (size > chance and (loadings**2 / totals).max() > _LEAST_SHARE)
    ]
