"""From a table or a mapping to batches of series, held here or on a cluster's workers."""

import collections
import contextlib
import enum
import math
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import as_numbers
from .._data.containers import unwrap, zone_of
from .._data.observations import COLUMNS
from .._parallel.cluster import ClusterStore, current_client, threads_of
from .._parallel.frames import hold_on_cluster, is_dask_frame
from .._parallel.processes import ProcessStore
from .._parallel.stores import Held, Loaded, LocalStore
from ..distributed.pieces import require_column, require_one_role
from ..distributed.tables import column_names, columns_of, is_dataset
from ..errors import InputError
from ..model import SpInGP

ROLES = ("t", "y", "yerr", *COLUMNS)  # in the order of `Observations.read`
_SEVERAL = ("by", "covariates", "location")
# Each about a tenth of a second's work: enough to hide its dispatch, and little to wait for.
_MOST_ROWS_IN_A_BATCH, _MOST_ROWS_TO_FORECAST = 50_000, 1500
_OVERHEAD_IN_ROWS = 100  # of even the shortest series
# Below this many rows × (16 + b²), an evaluation is mostly Python, and threads that queue for the
# interpreter's lock are slower than one.
_LEAST_WORK_FOR_THREADS = 5e4


class Group(NamedTuple):
    """`arrays` are the first few of `ROLES`, unchecked; or else there is a `problem`."""

    label: Any  # a tuple, if several columns tell the series apart
    arrays: tuple[Any, ...] = ()
    problem: str = ""
    zone: str | None = None  # of its times
    extra: Any = None  # whatever else its task needs

    @property
    def rows(self) -> int:
        return next((len(own) for own in self.arrays[:2] if _has_length(own)), 0)


class Batch(list[Group]):
    @property
    def nbytes(self) -> int:
        return sum(8 * g.rows for g in self for array in g.arrays if array is not None)

    def __sizeof__(self) -> int:  # by which Dask decides when to spill
        return self.nbytes


def is_mapping(data: Any) -> bool:
    return isinstance(data, Mapping) and not is_dataset(data)


class Load(enum.Enum):
    """The kind of work, which decides how it is shared out on this machine."""

    MANY_PASSES = enum.auto()
    ONE_PASS = enum.auto()
    WHOLE_FORECASTS = enum.auto()  # each series' model is chosen, fitted and used


def open_groups(
    gp: SpInGP, data: Any, by: Any, columns: dict[str, Any], client: Any, load: Load
) -> Held:
    """`columns` has the names of those that were given, by role."""
    if is_mapping(data):
        if by is not None or columns:
            raise InputError(
                "a mapping of series has no columns; leave out by, time and value, and their like"
            )
        groups = Batch(_entry(label, arrays) for label, arrays in data.items())
        return _held(gp, groups, sum(group.rows for group in groups), client, load)
    if by is None or not ("y" in columns and {"t", "location"} & set(columns)):
        raise InputError("name the columns of the table with by=, time= and value=")
    splitter = _Splitter(by, columns)
    names = splitter.names
    require_one_role(names)
    if isinstance(data, str | os.PathLike):
        arrays = _read_parquet(data, names)
    else:
        for name in names:
            require_column(name, column_names(data), "the table")
        if is_dask_frame(data):
            client = client or current_client()
            if client is not None:
                return hold_on_cluster(data, names, splitter.split, client, as_list(by))
            data = data[[name for name in names if name in data.columns]].compute()
        arrays = columns_of(data, names)
    return _held(gp, splitter.groups(arrays), len(arrays[0]), client, load)


def as_list(names: Any) -> list[Any]:
    """A list names several columns. A tuple is one name, as it is for pandas."""
    return names if isinstance(names, list) else [names]


def _entry(label: Any, arrays: Any) -> Group:
    if isinstance(arrays, Group):
        return arrays
    if isinstance(arrays, Exception):
        return Group(label, problem=str(arrays))
    if isinstance(arrays, Mapping):
        if not {"t", "y"} <= set(arrays) <= set(ROLES):
            problem = f"a series that is a dict needs t and y, and may have {', '.join(ROLES[2:])}"
            return Group(label, problem=problem)
        return Group(label, in_order(arrays), zone=zone_of(arrays["t"]))
    if not isinstance(arrays, tuple | list) or not 2 <= len(arrays) <= 4:
        return Group(label, problem="a series must be a tuple (t, y) or (t, y, yerr), or a dict")
    return Group(label, tuple(arrays), zone=zone_of(arrays[0]))


def in_order(by_role: Mapping[str, Any]) -> tuple[Any, ...]:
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
    """Of a table whose columns are `names`: first those of the labels."""

    def __init__(self, by: Any, columns: dict[str, Any]) -> None:
        self._by, self._coordinates = by, len(as_list(columns.get("location"))) > 1
        self._roles = [(role, name) for role, own in columns.items() for name in as_list(own)]
        self.names = [*as_list(by), *(name for _, name in self._roles)]
        for role, own in ({"by": by} | columns).items():
            if isinstance(own, list) and not (own and role in _SEVERAL):
                raise InputError(
                    f"{own!r} names no single column; only {', '.join(_SEVERAL)} take several"
                )

    def split(self, frame: Any, _: int) -> Batch:
        # A partition that is made again, after a worker's death, may have its rows in a new order.
        groups = self.groups(columns_of(frame, self.names))
        return Batch(sorted(groups, key=lambda group: repr(group.label)))

    def groups(self, columns: list[Any]) -> Batch:
        count = len(as_list(self._by))
        several = isinstance(self._by, list)
        codes, distinct = _combined(columns[:count]) if several else _factorized(columns[0])
        order = np.argsort(codes, kind="stable")
        edges = [0, *np.searchsorted(codes[order], np.arange(len(distinct) + 1)).tolist()]
        arrays, tables = dict[str, Any](), collections.defaultdict[str, list[Any]](list)
        for (role, name), column in zip(self._roles, columns[count:], strict=True):
            if role == "covariates" or (role == "location" and self._coordinates):
                tables[role].append(as_numbers(column, str(name)))
            else:
                read = {"series": _labels, "location": _labels, "t": _times}.get(role, _unwrapped)
                arrays[role] = read(column, name)[order]
        arrays |= {role: np.column_stack(own)[order] for role, own in tables.items()}
        zone = zone_of(columns[count]) if "t" in arrays else None
        nameless, *groups = (
            Group(label, in_order({r: own[start:end] for r, own in arrays.items()}), zone=zone)
            for label, start, end in zip([None, *distinct], edges, edges[1:], strict=False)
        )
        if nameless.rows:
            groups.append(nameless._replace(problem=f"{nameless.rows:,} row(s) have no label"))
        return Batch(groups)


def _combined(columns: list[Any]) -> tuple[Any, list[Any]]:
    """As `_factorized`, of the tuples of several columns' labels."""
    parts = [_factorized(column) for column in columns]
    table = np.column_stack([codes for codes, _ in parts])
    whole = (table >= 0).all(axis=1)
    rows, places = np.unique(table[whole], axis=0, return_inverse=True)
    codes = np.full(len(table), -1)
    codes[whole] = places.ravel()
    return codes, [
        tuple(distinct[code] for (_, distinct), code in zip(parts, row, strict=True))
        for row in rows.tolist()
    ]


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


def _labels(column: Any, _: Any) -> Any:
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


def _times(column: Any, name: Any) -> Any:
    """ISO dates may still be text, as `read_csv` leaves them."""
    import pandas as pd

    if isinstance(column, pd.Series | pd.Index) and pd.api.types.infer_dtype(column) == "string":
        with contextlib.suppress(ValueError):
            column = pd.to_datetime(column, format="ISO8601")
    return _unwrapped(column, name)


def _held(gp: SpInGP, groups: Batch, rows: int, client: Any, load: Load) -> Held:
    slots = gp.thread_count if client is None else threads_of(client)
    most = _MOST_ROWS_TO_FORECAST if load is Load.WHOLE_FORECASTS else _MOST_ROWS_IN_A_BATCH
    batches = list(
        _batches(groups, min(most, (rows or _OVERHEAD_IN_ROWS * len(groups)) / (4 * slots)))
    )
    if client is not None:
        return Held(ClusterStore.of_loaders(client, list(map(Loaded, batches))), lambda: rows)
    work = rows / max(len(groups), 1) * (16 + gp.kernel.state_dim**2)
    threaded = work >= _LEAST_WORK_FOR_THREADS
    if load is Load.WHOLE_FORECASTS or (load is Load.ONE_PASS and not threaded):
        return Held(ProcessStore(batches, slots), lambda: rows)
    store = LocalStore(list(map(Loaded, batches)), math.inf, slots if threaded else 1, slots)
    return Held(store, lambda: rows)


def _batches(groups: list[Group], size: float) -> Iterator[Batch]:
    batch, rows = Batch(), 0
    for group in groups:
        batch.append(group)
        rows += group.rows + _OVERHEAD_IN_ROWS
        if rows >= size:
            yield batch
            batch, rows = Batch(), 0
    if batch:
        yield batch
