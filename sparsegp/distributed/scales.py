"""Chosen rows of a partitioned series, such as the sample from which a fit starts."""

import collections
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._data.labels import Labels
from .._data.observations import Observations
from .._data.units import Units
from .._fitting.scales import Scales, sample_rows
from .._inference.objective import Objective
from .._inference.specification import Specification
from .._parallel.caught import Caught
from .pieces import Extent, Piece

Rows = NDArray[np.int64]
_ROWS_OF_EACH_SERIES = (
    2000  # its first ones, since the sample may miss a series that is rare or late
)


class Partitions(Protocol):
    """What sampling needs of a `PartitionedSeries`."""

    n: int
    extents: list[Extent]

    def run(self, task: Callable[..., Any], jobs: Any) -> list[Any]: ...


def sampled_scales(series: Partitions, model: Specification) -> Scales:
    """From one pass, and equal to those that one process would take from the whole series."""
    return Scales(
        Objective(model, fetch(series, sample_rows(series.n), _ROWS_OF_EACH_SERIES), "fit")
    )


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
    t, y, errors, labels = zip(*series.run(_take, jobs), strict=True)
    return Observations(
        np.concatenate(t),
        np.concatenate(y),
        None if errors[0] is None else np.concatenate(errors),
        units=Units(y=series.extents[0].unit),
        series=None if labels[0] is None else Labels.joined(labels),
    )


def _take(piece: Piece, rows: Rows, wanted: dict[str, int]) -> tuple[list[Any], Caught]:
    present = np.flatnonzero(~np.isnan(piece.y))
    rows = present[rows]
    for label, count in wanted.items():
        assert piece.series is not None
        own = piece.series.codes[present] == piece.series.names.index(label)
        rows = np.union1d(rows, present[own][:count])
    return [None if own is None else own[rows] for own in (*piece[:3], piece.series)], []
