"""The order in which the chain meets the points: by lagged time, and an exposure at both its ends.

Each exposure is averaged by an integrator, a state that is free again once the exposure has ended.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.limits import MAX_OPEN_EXPOSURES, require_memory
from .._data.observations import ascending_order
from ..errors import InputError


class Points(NamedTuple):
    """Each point's time, its row in an `ObservationModel`, and its exposure."""

    t: Array
    rows: Any
    exposure: Array | None = None

    def take(self, index: Any) -> "Points":
        return Points(*(None if own is None else own[index] for own in self))  # type: ignore[arg-type]

    def followed_by(self, other: "Points") -> "Points":
        exposure = None
        if self.exposure is not None or other.exposure is not None:
            both = (np.zeros(len(p.t)) if p.exposure is None else p.exposure for p in (self, other))
            exposure = np.concatenate(list(both))
        return Points(np.append(self.t, other.t), np.append(self.rows, other.rows), exposure)


class Ordering:
    """Events in order of time. The first `count` of the times that are given are the points'.

    Attributes:
        time: Of each event, ascending.
        as_given: Whether that is the order in which the times were given.
    """

    def __init__(self, time: Array, count: int, order: Any) -> None:
        """`order` is an index that sorts `time`."""
        self.count, self._order = count, order
        self.as_given = order == slice(None) if isinstance(order, slice) else False
        self.time = time if self.as_given else np.ascontiguousarray(time[order])

    @property
    def place(self) -> Any:
        """An index of each point's own event."""
        return slice(self.count) if self.as_given else self.events[: self.count]

    def spread(self, values: Array, fill: float = math.nan) -> Array:
        """Over the events, on the last axis. Points after those of `values` are missing."""
        if lacking := max(len(self.time) - values.shape[-1], 0):
            values = np.append(values, np.full((*values.shape[:-1], lacking), fill), axis=-1)
        return np.ascontiguousarray(values if self.as_given else values[..., self._order])

    def gather(self, by_event: Array) -> Array:
        """The reverse of `spread`."""
        return by_event[..., self.place]

    @functools.cached_property
    def events(self) -> Any:
        """The event of each of the times that were given."""
        events = np.empty(len(self.time), np.intp)
        events[self._order] = np.arange(len(self.time))
        return events


class Timeline(Ordering):
    """A point is observed at one event, and if it has an exposure, that starts at an earlier one.

    Attributes:
        marks: As chain/structure.hpp defines them, (events, 1 or 2 + 2 integrators).
        exposed: The indices of the points that have an exposure.
        start: The event at which each of those starts; `end` likewise.
    """

    def __init__(self, points: Points, spare: int = 0) -> None:
        """`spare` integrators are allowed beyond the limit, for queries."""
        self.points, count = points, len(points.t)
        self.exposed, begins, ends = _intervals(points)
        # At one time, exposures end before others start, as the sort is stable.
        time = np.concatenate([ends, begins]) if len(begins) else ends
        super().__init__(np.ascontiguousarray(time), count, order := ascending_order(time))
        self.integrators = 0
        if not len(begins):
            self.marks = points.rows[order].astype(float)[:, None]
            return
        self.start = self.events[count:]
        self.end = own = self.events[self.exposed]
        slots = _slots(self.start, own, len(time))
        self.integrators = int(slots.max()) + 1
        self._require_few(spare)
        self.marks = marks = np.zeros((len(time), 2 + 2 * self.integrators))
        marks[:, 0], marks[:, 1] = np.append(points.rows, points.rows[self.exposed])[order], -1
        marks[own, 1] = slots
        # Each is open for the steps that end after its start, up to its own event.
        steps = own - self.start
        events = np.repeat(self.start + 1 - (np.cumsum(steps) - steps), steps)
        columns = (
            np.repeat(2 + 2 * slots, steps) + (events + np.arange(len(events))) * marks.shape[1]
        )
        marks.ravel()[columns] = np.repeat(points.rows[self.exposed], steps)
        marks.ravel()[columns + 1] = np.repeat(1 / (ends[self.exposed] - begins), steps)

    def _require_few(self, spare: int) -> None:
        if self.integrators > MAX_OPEN_EXPOSURES + spare:
            raise InputError(
                f"too many exposures overlap: {self.integrators} are open at once, and the limit "
                f"is {MAX_OPEN_EXPOSURES}. Check that exposure is in the unit of t; or average the "
                "points that share an interval, or shorten the exposures"
            )
        work = f"{len(self.points.t)} points with {self.integrators} exposures open at once"
        require_memory(48.0 * len(self.time) * self.integrators, work, "use fewer points")


def in_groups(points: Points, most: int) -> list[Any]:
    """Indices that split the points, so that no group has over `most` exposures open at once."""
    exposed, begins, ends = _intervals(points)
    if len(exposed) <= most:
        return [slice(None)]
    events = np.empty(2 * len(exposed), np.intp)
    events[np.argsort(np.append(ends[exposed], begins), kind="stable")] = np.arange(len(events))
    group = np.zeros(len(points.t), np.intp)
    group[exposed] = _slots(events[len(exposed) :], events[: len(exposed)], len(events)) // most
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _intervals(points: Points) -> tuple[Any, Array, Array]:
    """The points whose exposure outlasts rounding, when those begin, and when every point ends."""
    if points.exposure is None:
        return np.zeros(0, np.intp), np.zeros(0), points.t
    begins, ends = points.t - points.exposure / 2, points.t + points.exposure / 2
    exposed = np.flatnonzero(ends - begins > 1e-300)
    return exposed, begins[exposed], ends


def _slots(starts: Any, ends: Any, events: int) -> Any:
    """The fewest integrators for exposures between these events, and one for each exposure.

    With k open at most, the i-th to start takes over from the (i − k)-th to end.
    """
    change, owner = np.zeros(events, np.int8), np.empty(events, np.intp)
    change[starts], change[ends] = 1, -1
    most = int(np.cumsum(change).max())
    if most == 1:
        return np.zeros(len(starts), np.intp)
    owner[starts] = owner[ends] = np.arange(len(starts))
    starting, ending = owner[change > 0], owner[change < 0]
    first = np.empty(len(starts), np.intp)  # to use the same integrator
    first[starting] = np.append(starting[:most], ending[:-most])
    for _ in range(len(starts).bit_length()):
        first = first[first]
    slots = np.empty(len(starts), np.intp)
    slots[starting[:most]] = np.arange(most)
    return slots[first]
