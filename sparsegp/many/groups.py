"""From a table or a mapping to batches of series, held here or on a cluster's workers."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.containers import unwrap
from .._parallel.cluster import ClusterStore, current_client, threads_of
from .._parallel.frames import hold_on_cluster, is_dask_frame
from .._parallel.stores import Held, Loaded, LocalStore
from ..distributed.pieces import require_column, require_one_role
from ..distributed.tables import column_names, columns_of, is_dataset
from ..errors import InputError
from ..io.about import KEYWORDS
from ..model import SpInGP

ROLES = ("t", "y", "yerr", *KEYWORDS)  # in the order of `Observations.read`
_MOST_ROWS_IN_A_BATCH = 50_000
# Below this many rows × (16 + b²), an evaluation is mostly Python, and threads that queue for the
# interpreter's lock are slower than one.
_LEAST_WORK_FOR_THREADS = 5e4


class Group(NamedTuple):
    """`arrays` are the first few of `ROLES`, unchecked; or else there is a `problem`."""

    label: Any
    arrays: tuple[Any, ...] = ()
    problem: str = ""

    @property
    def rows(self) -> int:
        return len(self.arrays[0]) if self.arrays and _has_length(self.arrays[0]) else 0


class Batch(list[Group]):
    @property
    def nbytes(self) -> int:
        return sum(8 * g.rows for g in self for array in g.arrays if array is not None)

    def __sizeof__(self) -> int:  # by which Dask decides when to spill
        return self.nbytes


def is_mapping(data: Any) -> bool:
    return isinstance(data, Mapping) and not is_dataset(data)


def open_groups(gp: SpInGP, data: Any, by: Any, columns: dict[str, Any], client: Any) -> Held:
    """`columns` has the names of those that were given, by role."""
    if is_mapping(data):
        if by is not None or columns:
            raise InputError(
                "a mapping of series has no columns; leave out by, time and value, and their like"
            )
        groups = Batch(_entry(label, arrays) for label, arrays in data.items())
        return _held(gp, groups, sum(group.rows for group in groups), client)
    if by is None or not {"t", "y"} <= set(columns):
        raise InputError("name the columns of the table with by=, time= and value=")
    names = [by, *columns.values()]
    require_one_role(names)
    if isinstance(data, str | os.PathLike):
        arrays = _read_parquet(data, names)
    else:
        for name in names:
            require_column(name, column_names(data), "the table")
        if is_dask_frame(data):
            client = client or current_client()
            if client is not None:
                return hold_on_cluster(
                    data, names, _Splitter(by, columns).split, client, together=by
                )
            data = data[[name for name in names if name in data.columns]].compute()
        arrays = columns_of(data, names)
    return _held(gp, _split(arrays, columns), len(arrays[0]), client)


def _entry(label: Any, arrays: Any) -> Group:
    if isinstance(arrays, Exception):
        return Group(label, problem=str(arrays))
    if isinstance(arrays, Mapping):
        if not {"t", "y"} <= set(arrays) <= set(ROLES):
            problem = f"a series that is a dict needs t and y, and may have {', '.join(ROLES[2:])}"
            return Group(label, problem=problem)
        return Group(label, _in_order(arrays))
    if not isinstance(arrays, tuple | list) or not 2 <= len(arrays) <= 4:
        return Group(label, problem="a series must be a tuple (t, y) or (t, y, yerr), or a dict")
    return Group(label, tuple(arrays))


def _in_order(by_role: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(by_role.get(role) for role in ROLES[: max(map(ROLES.index, by_role)) + 1])


def _has_length(values: Any) -> bool:
    return hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0


def _read_parquet(path: str | os.PathLike[str], names: list[Any]) -> list[Any]:
    from ..io._parquet import Dataset, naming

    with naming(path):
        dataset = Dataset(path)
        fields = list(map(dataset.field, names))
        require_one_role([field.name for field in fields])
        return list(dataset.read(fields).columns)


class _Splitter:
    def __init__(self, by: Any, columns: dict[str, Any]) -> None:
        self._names, self._columns = [by, *columns.values()], columns

    def split(self, frame: Any, _: int) -> Batch:
        # A partition that is made again, after a worker's death, may have its rows in a new order.
        groups = _split(columns_of(frame, self._names), self._columns)
        return Batch(sorted(groups, key=lambda group: repr(group.label)))


def _split(columns: list[Any], names: dict[str, Any]) -> Batch:
    """The first column has the labels."""
    codes, distinct = _factorized(columns[0])
    order = np.argsort(codes, kind="stable")
    edges = [0, *np.searchsorted(codes[order], np.arange(len(distinct) + 1)).tolist()]
    arrays = {
        role: (_labels(column) if role == "series" else _unwrapped(column, name))[order]
        for (role, name), column in zip(names.items(), columns[1:], strict=True)
    }
    nameless, *groups = (
        Group(label, _in_order({role: array[start:end] for role, array in arrays.items()}))
        for label, start, end in zip([None, *distinct], edges, edges[1:], strict=False)
    )
    if nameless.rows:
        groups.append(nameless._replace(problem=f"{nameless.rows:,} row(s) have no label"))
    return Batch(groups)


def _factorized(labels: Any) -> tuple[Any, list[Any]]:
    """Each row's place among the different labels, or -1 if it has none."""
    import pandas as pd

    if hasattr(labels, "to_arrow"):  # polars
        labels = labels.to_arrow()
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(labels, arrow.Array | arrow.ChunkedArray):
        labels = labels.to_pandas(integer_object_nulls=True)  # as floats, long numbers would merge
    elif not isinstance(labels, pd.Series | pd.Index):
        labels = pd.Series(labels.tolist(), dtype=object)
    codes, distinct = pd.factorize(labels)
    return codes, distinct.tolist()


def _labels(column: Any) -> Any:
    """As objects, so that a missing one fails its own group alone."""
    codes, distinct = _factorized(column)
    return np.array([*distinct, None], object)[codes]


def _unwrapped(column: Any, name: Any) -> Any:
    try:
        return unwrap(column, str(name))
    except InputError:
        if getattr(getattr(column, "dtype", None), "name", None) != "object":
            raise
        return np.asarray(column)  # so that a stray object fails its own series alone


def _held(gp: SpInGP, groups: Batch, rows: int, client: Any) -> Held:
    slots = gp.thread_count if client is None else threads_of(client)
    size = min(_MOST_ROWS_IN_A_BATCH, rows / (4 * slots))
    loaders = [Loaded(batch) for batch in _batches(groups, size)]
    if client is not None:
        return Held(ClusterStore.of_loaders(client, loaders), lambda: rows)
    work = rows / max(len(groups), 1) * (16 + gp.kernel.state_dim**2)
    at_once = slots if work >= _LEAST_WORK_FOR_THREADS else 1
    return Held(LocalStore(loaders, math.inf, at_once, slots), lambda: rows)


def _batches(groups: list[Group], size: float) -> Iterator[Batch]:
    batch, rows = Batch(), 0
    for group in groups:
        batch.append(group)
        rows += group.rows + 100  # even the shortest series has its overhead
        if rows >= size:
            yield batch
            batch, rows = Batch(), 0
    if batch:
        yield batch
