"""The sparsity pattern of either form: the same columns at every point.

A backend gives the inverse on the pattern, so that holds what will be read of the inverse too.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array


class Masks(NamedTuple):
    """The entries of Q, of A and of D that are stored, each (b, b)."""

    noise: Any
    transition: Any
    data: Any


class Slots:
    """One point's entries. It has `width` unknowns: z, or in the augmented form λ and then z.

    Attributes:
        table: The slot at each column, (width, 3, width): by the point before, the point itself
            and the next, and by their row. It is −1 where nothing is stored.
        first: The place of each slot among the first point's entries, or −1; `last` likewise.
    """

    def __init__(self, masks: Masks, coupled: Any, precision: bool, lone: bool) -> None:
        """The columns of the `coupled` states get the same rows. A `lone` point is both ends."""
        b = len(masks.noise)
        self.states, self.width = b, (width := b if precision else 2 * b)
        z = width - b  # where z starts among a point's unknowns
        stored = np.zeros((width, 3, width), bool)
        stored[:, 1] = sum(np.eye(width, k=k) for k in (-b, 0, b)) > 0
        stored[:b, 0, z:], stored[z:, 2, :b] = masks.transition, masks.transition.T
        stored[:b, 1, :b] |= masks.noise
        stored[z:, 1, z:] |= masks.data
        columns = z + np.flatnonzero(coupled)
        stored[columns] = stored[columns].any(axis=0)
        stored |= stored[:, ::-1].T
        self.table, self.stride = _numbered(stored), int(stored.sum())
        self.rows = np.nonzero(stored.reshape(width, -1))[1] - width
        first, last = stored.copy(), stored.copy()
        first[:, 0] = last[:, 2] = False
        ends = (first & last,) * 2 if lone else (first, last)
        self.first, self.last = (_numbered(kept)[stored] for kept in ends)
        self.edges = [np.cumsum(kept.sum(axis=(1, 2))) for kept in ends]


class Pattern:
    """The CSC array of `count` points."""

    def __init__(self, slots: Slots, count: int) -> None:
        self.slots, self.count, self.width = slots, count, slots.width
        self._cut = int((slots.first < 0).sum())
        self.entries = count * slots.stride - self._cut - (count > 1) * int((slots.last < 0).sum())
        self.size = count * slots.width

    def is_same(self, other: "Pattern") -> bool:
        return self.count == other.count and np.array_equal(self.slots.table, other.slots.table)

    def matrix(self, entries: Array) -> Any:
        from scipy.sparse import csc_array

        slots = self.slots
        kind = np.int32 if self.count * slots.stride < 2**31 else np.int64
        rows = self.closed(_repeated(slots.rows, self.width, self.count, kind))
        ends = np.cumsum((slots.table >= 0).sum(axis=(1, 2))) - self._cut
        pointers = np.empty(self.size + 1, kind)
        pointers[1:] = _repeated(ends, slots.stride, self.count, kind)
        pointers[-self.width :] = self.entries - slots.edges[1][-1] + slots.edges[1]
        pointers[: self.width + 1] = 0, *slots.edges[0]
        return csc_array((entries, rows, pointers), shape=(self.size,) * 2)

    def closed(self, by_slot: Any) -> Any:
        """From all the slots of every point. Only the ends lose some, so this works in place."""
        rows = by_slot.reshape(self.count, -1)
        head, tail = rows[0, self.slots.first >= 0], rows[-1, self.slots.last >= 0]
        flat = rows.reshape(-1)[self._cut : self._cut + self.entries]
        flat[-len(tail) :], flat[: len(head)] = tail, head
        return flat

    def block_slots(self, column: int, point: int, row: int) -> Any:
        """(b, b): from that column and row on, at the same point (0), the last (−1) or the next."""
        b = self.slots.states
        return self.slots.table[column : column + b, point + 1, row : row + b]

    def blocks(self, values: Array, points: Any, slots: Any) -> Array:
        """(len(points), b, b) entries at some `block_slots`, and 0 where none is stored."""
        own = self.slots
        starts = points * own.stride - self._cut
        found = values.take(starts[:, None, None] + slots, mode="clip")
        last = (self.count - 1, (self.count - 1) * own.stride - self._cut, own.last)
        for point, start, places in (last, (0, 0, own.first)):
            at = places[slots]
            found[points == point] = np.where(at < 0, 0, values.take(start + at, mode="clip"))
        found[:, slots < 0] = 0
        return found


def _numbered(stored: Any) -> Any:
    return np.where(stored, np.cumsum(stored).reshape(stored.shape) - 1, -1)


def _repeated(numbers: Any, shift: int, count: int, kind: Any) -> Any:
    """numbers, numbers + shift, …, by doubling: NumPy is slow along an axis of a few entries."""
    out, done = np.empty(count * len(numbers), kind), len(numbers)
    out[:done] = numbers
    while done < len(out):
        more = min(done, len(out) - done)
        np.add(out[:more], done // len(numbers) * shift, out=out[done : done + more])
        done += more
    return out
