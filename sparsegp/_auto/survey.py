"""A first look at a series by least squares: its outliers, level shifts and cycles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._fitting.scales import spread_rows
from ..means import LinearMean
from .cycles import Cycle, Sampling, cycle_columns
from .outliers import Rows, find_outliers, running_median
from .shifts import final_run, find_shifts, first_run, shift_sizes, steps

_GROSS, _OUTLYING = 8.0, 4.5  # standard deviations; less than gross does a fit little harm
_RARE = 0.02  # the share of the rows on which a column such as a holiday's is not 0
_MOST_FITTED = 8000  # rows of a least-squares fit of harmonics
_MOST_SEASONAL_WORK = 4e6  # rows times harmonics; beyond, events are not sought a second time
_MOST_OUTLIERS, _MOST_OUTLIER_CELLS = 40, 4e6  # each is a column of the mean, as long as the series
_FEWEST_WITHOUT_CYCLE = 3  # rows at the end that can show that the cycles have ceased
_CEASED = 0.1  # their variance since a shift, as a share of what the cycles would give
_FLAT_ROWS, _FLAT = 5, 0.01  # likewise where there has been no shift


@dataclass(frozen=True)
class Events:
    """By row. `jumps` and `spikes` are what the shifts and the outliers add to the values."""

    shifts: list[int]
    outliers: Rows
    jumps: Array
    spikes: Array

    @property
    def part(self) -> Array:
        return self.jumps + self.spikes

    @property
    def largest(self) -> float:
        return float(max(np.ptp(self.jumps), np.abs(self.spikes).max()))

    def __len__(self) -> int:
        return len(self.shifts) + len(self.outliers)

    def added_to(self, mean: LinearMean, t: Array, variance: float) -> LinearMean:
        """`variance` is the prior's for their sizes, unless the mean has events of its own."""
        if not self:
            return mean
        own = mean.shifts or mean.outliers
        return replace(
            mean,
            shifts=[*mean.shifts, *t[self.shifts].tolist()],
            outliers=[*mean.outliers, *t[self.outliers].tolist()],
            event_variance=mean.event_variance if own else float(f"{variance:.2g}"),
        )


@dataclass(frozen=True)
class Survey:
    """`clean` is the values less the events and the mean's columns; `plain` lacks the cycles too.

    A series has `ceased` if it ends in a level without its cycles, or in a run at its floor.
    """

    events: Events
    cycles: list[Cycle]
    clean: Array
    plain: Array
    ceased: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if len(self.clean) - 1 in self.events.outliers:
            notes.append(
                "the last value is far from those before it, and is taken for an outlier; if it "
                "begins a new level, the forecast is wrong until a second value shows that"
            )
        if self.ceased:
            notes.append("the series ends at a flat level, so the model has no trend and no cycle")
        return tuple(notes)


def survey(
    data: Observations,
    sampling: Sampling,
    columns: Array | None,
    cycles_of: Callable[[Array], list[Cycle]],
    periods: Sequence[float] | None,
    robust: bool = False,
    earlier: Survey | None = None,
) -> Survey:
    """Events can hide a cycle, and a cycle events, so they are sought before and after the cycles.

    Args:
        data: Sorted, and on the scale of the model.
        columns: Those of the stated mean, without its intercept.
        cycles_of: Finds the cycles of cleaned values.
        periods: Those at which a peak may come back. With None, no events are sought.
        robust: Take out lesser outliers too, and any number of them.
        earlier: That of the same rows on another scale, whose cycles and events are the start.
    """
    t, y, seeking = data.t, data.y, periods is not None
    nothing = Events([], np.zeros(0, np.intp), *np.zeros((2, len(y))))
    launch, stop = (first_run(y), final_run(y)) if seeking and data.yerr is None else (0, 0)
    special: Any = np.zeros(len(y), bool)  # as on a holiday, which has a coefficient already
    if columns is not None:
        special = columns[:, np.count_nonzero(columns, axis=0) < _RARE * len(y)].any(axis=1)

    def events_of(values: Array, spent: int = 0) -> Events:
        if periods is None:
            return nothing
        if special.any() and not special.all():
            values = np.where(special, np.interp(t, t[~special], values[~special]), values)
        return _events(data, values, periods, robust, spent, launch, stop)

    if earlier and earlier.cycles and not earlier.events and len(t) <= _MOST_FITTED:
        return _after_cycles(data, sampling, columns, earlier.cycles, nothing, events_of)
    stated = _fit(t, y, sampling, columns, [], nothing)[0]
    events = events_of(y - stated)
    if events and columns is not None:
        stated = _fit(t, y, sampling, columns, [], events)[0]
        events = events_of(y - stated)
    clean = y - stated - events.part
    cycles = [] if stop else earlier.cycles if earlier else cycles_of(clean)
    if not cycles or len(t) * sum(cycle.harmonics for cycle in cycles) > _MOST_SEASONAL_WORK:
        return Survey(events, cycles, clean, clean, bool(stop))
    return _after_cycles(data, sampling, columns, cycles, events, events_of)


def _after_cycles(
    data: Observations,
    sampling: Sampling,
    columns: Array | None,
    cycles: list[Cycle],
    events: Events,
    events_of: Callable[[Array, int], Events],
) -> Survey:
    """The `events` were found before the cycles, and are sought again without them."""
    t, y = data.t, data.y
    stated, seasonal, spent = _fit(t, y, sampling, columns, cycles, events)
    clean = y - stated - events.part
    level = max(len(y) - max(events.shifts, default=0), _FEWEST_WITHOUT_CYCLE)
    tails = {level: _CEASED if events.shifts else 0, _FLAT_ROWS: _FLAT}
    if any(clean[-n:].var() < share * seasonal[-n:].var() for n, share in tails.items()):
        return Survey(events, [], clean, clean, True)
    events = events_of(y - stated - seasonal, spent)
    clean = y - stated - events.part
    if events:
        seasonal = _fit(t, y - stated, sampling, None, cycles, events)[1]
    return Survey(events, cycles, clean, clean - seasonal)


def _events(
    data: Observations,
    y: Array,
    periods: Sequence[float],
    robust: bool,
    spent: int,
    launch: int,
    stop: int,
) -> Events:
    t, part = data.t, np.zeros(len(y))
    # A fit has made the values' noise look smaller than it is.
    threshold = (_OUTLYING if robust else _GROSS) * (len(y) / max(len(y) - spent, 1)) ** 0.5
    errors = 0.0 if data.yerr is None else data.yerr
    rows, excess = find_outliers(t, y, errors, periods, threshold)
    part[rows] = excess
    shifts, sizes = find_shifts(t, y - part, spent)
    certain = [row for row in (launch, stop) if row and t[row] > t[row - 1]]
    if set(certain) - set(shifts):
        shifts = sorted({*certain, *(row for row in shifts if launch < row < (stop or len(y)) - 1)})
        sizes = shift_sizes(y - part, shifts)
    jumps = steps(shifts, len(y)) @ sizes
    if shifts and len(rows):  # a running median lags where an outlier is next to a shift
        excess = (y - jumps - running_median(y - jumps))[rows]
    kept = np.abs(excess) > np.abs(part[rows]) / 2
    rows, excess = rows[kept], excess[kept]
    if not robust:
        alone = np.searchsorted(t, t[rows], "right") - np.searchsorted(t, t[rows]) == 1
        most = min(_MOST_OUTLIERS, max(int(_MOST_OUTLIER_CELLS / len(y)), 2))
        rows, excess = rows[alone][:most], excess[alone][:most]
    spikes = np.zeros(len(y))
    spikes[rows] = excess
    return Events(shifts, rows, jumps, spikes)


def _fit(
    t: Array,
    y: Array,
    sampling: Sampling,
    columns: Array | None,
    cycles: Sequence[Cycle],
    events: Events,
) -> tuple[Array, Array, int]:
    """The parts of the columns and of the cycles, and the number of their coefficients."""
    if columns is None and not cycles:
        return np.zeros(len(y)), np.zeros(len(y)), 0
    own = np.zeros((len(y), 0)) if columns is None else columns
    harmonics = cycle_columns(t, sampling, cycles)[0]
    rows: Any = np.arange(len(y))
    every = columns is not None or len(y) <= _MOST_FITTED  # a rare covariate needs all its rows
    if not every:
        rows = spread_rows(len(y), _MOST_FITTED)
    rows = rows[events.spikes[rows] == 0]
    line = np.column_stack([np.ones(len(y)), (t - t[0]) / sampling.span])
    parts = own, harmonics, line, steps(events.shifts, len(y))
    design = np.column_stack([part[rows] for part in parts])
    weights = least_squares(design, y[rows])
    if every:  # or wander would leak into the effects, and leave false events and slopes
        residual = y[rows] - design @ weights
        memory = max(residual[1:] @ residual[:-1] / (residual @ residual + 1e-300), 0)
        weights = least_squares(*(each[1:] - memory * each[:-1] for each in (design, y[rows])))
    first, spent = own.shape[1], own.shape[1] + harmonics.shape[1]
    return own @ weights[:first], harmonics @ weights[first:spent], spent


def least_squares(design: Array, y: Array) -> Array:
    """Whatever the columns' units. Directions that the rows hardly show get no weight."""
    gram = design.T @ design
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1
    scaled = gram / np.outer(lengths, lengths)
    return np.linalg.lstsq(scaled, y @ design / lengths, rcond=1e-8)[0] / lengths


def columns_of(mean: LinearMean | None, data: Observations) -> Array | None:
    """Those of a mean at the data, without its intercept; None if it has no others."""
    if mean is None:
        return None
    columns = mean.basis(data.t, data.covariates, data.t)[:, mean.degree is not None :]
    return columns if columns.size else None
