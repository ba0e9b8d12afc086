"""From what the caller has, a folder or a data frame, to a store of pieces."""

import itertools
import math
import os
from typing import Any

from sparsegp_backends.machine import resolve_threads

from .._parallel.cluster import ClusterStore, current_client, threads_of, workers_of
from .._parallel.frames import hold_here, hold_on_cluster, is_dask_frame
from .._parallel.stores import DEFAULT_MEMORY, Held, Loaded, LocalStore, Store, memory_size
from ..errors import InputError
from .pieces import Columns, Piece, read_piece
from .tables import column_names, columns_of

_WORK_BYTES_PER_ROW = 96  # of a task at its peak: the piece, a sorted copy, and predictions
_WORK_BYTES_PER_COLUMN = 32  # likewise, of a covariate or an offset
_MOST_ROWS = 1 << 22  # by here, the overhead of a task is small beside its work
_USUAL_ROW_GROUP = 1 << 20


def open_source(
    data: Any, columns: Columns, client: Any, memory: int | str | None, threads: int | None
) -> Held:
    if client is None and is_dask_frame(data):
        client = current_client()
    if client is not None and memory is not None:
        raise InputError("on a cluster, the workers' own memory limits apply; leave out memory")
    budget = DEFAULT_MEMORY if memory is None else memory_size(memory)
    threads = resolve_threads(threads)
    # Half of a budget is for the tasks at work, and half for pieces kept between passes.
    row_bytes = _WORK_BYTES_PER_ROW + _WORK_BYTES_PER_COLUMN * len(columns.further)
    rows_at_work = budget // 2 // row_bytes
    at_once = max(1, min(threads, rows_at_work // _USUAL_ROW_GROUP))

    if isinstance(data, str | os.PathLike):
        from .folder import chunks_of

        most_rows = rows_at_work // at_once if client is None else _rows_per_task(client, row_bytes)
        chunks = chunks_of(data, columns, min(most_rows, _MOST_ROWS))
        store: Store = (
            LocalStore(chunks, budget / 2, at_once, threads)
            if client is None
            else ClusterStore.of_loaders(client, chunks)
        )
        return Held(store, lambda: sum(chunk.rows for chunk in chunks))

    columns.require_among(column_names(data), "the frame")
    if is_dask_frame(data):
        read = _PartitionReader(columns).read
        if client is None:
            return hold_here(data, columns.names, read, budget / 2, threads)
        return hold_on_cluster(data, columns.names, read, client)

    arrays = columns_of(data, columns.names)
    whole, rows = read_piece("the frame", columns, *arrays), len(arrays[0])
    store = (
        LocalStore([Loaded(whole)], math.inf, 1, threads)
        if client is None
        else ClusterStore.of_loaders(client, [Loaded(piece) for piece in _cut(whole, client)])
    )
    return Held(store, lambda: rows)


class _PartitionReader:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns

    def read(self, frame: Any, index: int) -> Piece:
        # Copies, as a view would keep alive the frame's other columns, unseen by Dask.
        arrays = (column.copy(deep=True) for column in columns_of(frame, self._columns.names))
        return read_piece(f"partition {index}", self._columns, *arrays)


def _rows_per_task(client: Any, row_bytes: int = _WORK_BYTES_PER_ROW) -> int:
    shares = [(w["memory_limit"] or math.inf) / w["nthreads"] for w in workers_of(client).values()]
    return int(min(_MOST_ROWS, *(share / 4 / row_bytes for share in shares)))


def _cut(whole: Piece, client: Any) -> list[Piece]:
    rows = len(whole.t)
    slots = threads_of(client)
    count = slots * max(1, math.ceil(rows / slots / _rows_per_task(client)))
    pieces = []
    for start, end in itertools.pairwise(rows * i // count for i in range(count + 1)):
        pieces.append(whole.take(slice(start, end)))
        whole = whole._replace(excluded=0)  # they count once
    return pieces
