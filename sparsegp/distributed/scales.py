"""Chosen rows of a partitioned series, such as the sample from which a fit starts."""

import collections
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._data.appending import joined
from .._data.observations import Observations
from .._fitting.scales import Scales, sample_rows
from .._inference.objective import Objective
from .._observe.clock import on_clock
from .._parallel.caught import Caught
from .pieces import Extent, Piece
from .tasks import Plan

Rows = NDArray[np.int64]
_ROWS_OF_EACH_SERIES = (
    2000  # its first ones, since the sample may miss a series that is rare or late
)


class Partitions(Protocol):
    """What sampling needs of a `PartitionedSeries`."""

    n: int
    extents: list[Extent]

    def run(self, task: Callable[..., Any], jobs: Any) -> list[Any]: ...


def sampled_scales(series: Partitions, plan: Plan) -> Scales:
    """From one pass, and equal to those that one process would take from the whole series."""
    model, sample = plan.model, fetch(series, sample_rows(series.n), _ROWS_OF_EACH_SERIES)
    if plan.sides is not None and len(sample.t) < series.n:
        # A sample may lack the rows that set a coefficient, so it takes the whole's fit as known.
        trend = -plan.basis(on_clock(sample, model.clock)) @ plan.sides[:-1, -1]
        offset = trend if sample.offset is None else trend + sample.offset
        model, sample = model._rebuilt(mean=0.0), replace(sample, covariates=None, offset=offset)
    return Scales(Objective(model, sample, "fit"))


def fetch(series: Partitions, rows: Rows, of_each: int = 0) -> Observations:
    """At ascending positions among the observed rows, and at the first `of_each` of every label."""
    starts = np.cumsum([0, *(extent.observed for extent in series.extents)])
    parts = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    jobs, passed = {}, collections.Counter[str]()
    for place, (part, extent) in enumerate(zip(parts, series.extents, strict=True)):
        counts = {label: share.observed for label, share in (extent.shares or {}).items()}
        wanted = {s: of_each - passed[s] for s in counts if counts[s] and passed[s] < of_each}
        passed.update(counts)
        if len(part) or wanted:
            jobs[place] = part - starts[place], wanted
    return joined(series.run(_take, jobs))


def fetch_unobserved(series: Partitions, after: float, most: int) -> Observations | None:
    """The first rows after that time, which is that of the last value."""
    jobs = {i: (after, most) for i, extent in enumerate(series.extents) if extent.last > after}
    return joined(series.run(_take_after, jobs)) if jobs else None


def _take_after(piece: Piece, after: float, most: int) -> tuple[Observations, Caught]:
    return piece.record().take(np.flatnonzero(piece.t > after)[:most]), []


def _take(piece: Piece, rows: Rows, wanted: dict[str, int]) -> tuple[Observations, Caught]:
    present = np.flatnonzero(~np.isnan(piece.y))
    rows = present[rows]
    for label, count in wanted.items():
        assert piece.series is not None
        own = piece.series.codes[present] == piece.series.names.index(label)
        rows = np.union1d(rows, present[own][:count])
    return piece.record().take(rows), []
