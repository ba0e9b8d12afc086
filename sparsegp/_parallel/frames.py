"""From a Dask data frame to a store of its partitions, with every shuffle's rows counted."""

import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, SparseGPError
from .cluster import ClusterStore, reaching, shuffling_between_machines, threads_of
from .stores import Held, Loaded, Loader, LocalStore

Convert = Callable[[Any, int], Any]  # from a pandas partition and its index, to what is kept

_DISK_CURE = (
    "Dask's disk shuffle needs one temporary folder that all workers share. Leave out "
    'shuffle_method="disk", or use "tasks" or "p2p"'
)


def is_dask_frame(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def hold_on_cluster(
    frame: Any, names: list[Any], convert: Convert, client: Any, together: Sequence[Any] = ()
) -> Held:
    """Dask keeps the partitions, or spills them. Rows alike in `together` share one."""
    slots = threads_of(client)
    # Planning can compute, as a sort does to find its divisions; that belongs on the cluster too.
    with reaching(client), client.as_current(), shuffling_between_machines(), _unfused():
        frame = _narrowed(frame, names)
        if together:
            frame = frame if set(together) <= set(frame.columns) else frame.reset_index()
            frame = frame.shuffle(on=list(together), npartitions=max(frame.npartitions, 4 * slots))
        plan = _Plan(frame, convert)
        if plan.hides_disk_shuffle:
            raise InputError(f"the frame was shuffled before its rows can be counted. {_DISK_CURE}")
        partitions, counts = client.get(plan.graph, [plan.results, plan.counts], sync=False)

    def rows() -> int:
        with reaching(client):
            return plan.rows(client.gather(counts))

    return Held(ClusterStore(client, partitions), rows)


def hold_here(frame: Any, names: list[Any], convert: Convert, room: float, threads: int) -> Held:
    """Keep up to `room` bytes. The rest is computed again if that is cheap, and else spilled."""
    import dask

    with _unfused():
        plan = _Plan(_narrowed(frame, names), convert)
    if (loaders := plan.independent()) is not None:
        return Held(LocalStore(loaders, room, 1, threads), lambda: sum(p.rows for p in loaders))
    # After a sort, each partition needs every input, so the graph is run only once.
    keeper = _Keeper(room, dask.config.get("temporary-directory", None))
    wanted: Any = [plan.add(keeper.keep, plan.results), plan.counts]
    try:
        held, counts = dask.get(plan.graph, wanted)
    except BaseException:
        keeper.close()
        raise
    return Held(LocalStore(held, 0, 1, threads, keeper.close), lambda: plan.rows(counts))


def _unfused() -> Any:
    """Dask would join files into larger partitions by their names, whatever times they hold."""
    import dask

    return dask.config.set({"optimization.tune.active": False})


def _narrowed(frame: Any, names: list[Any]) -> Any:
    """So that Dask reads and shuffles no other columns."""
    import dask

    if not any("tune" in layer.get("optimization", {}) for layer in dask.config.defaults):
        return frame  # older versions have no way to stop the joining that this would cause
    return frame[[name for name in names if name in frame.columns]]


class _Plan:
    """The frame's task graph, with tasks that convert its partitions and count rows."""

    def __init__(self, frame: Any, convert: Convert) -> None:
        from dask.dataframe.dask_expr._shuffle import DiskShuffle, SimpleShuffle

        frame = frame.optimize()
        self.graph, keys = dict(frame.__dask_graph__()), frame.__dask_keys__()
        shuffles = list(frame.expr.find_operations(SimpleShuffle))
        counted = [step for step in shuffles if step.npartitions == step.npartitions_out]
        stores = sum(type(key) is tuple and str(key[0]).startswith("zpartd-") for key in self.graph)
        self.hides_disk_shuffle = stores > sum(isinstance(step, DiskShuffle) for step in counted)
        self.results = self.add(convert, keys, range(len(keys)))
        sides = [side.__dask_keys__() for step in counted for side in (step.frame, step)]
        self.counts = [self.add(len, side) for side in (keys, *sides)]

    def add(self, task: Callable[..., Any], keys: Iterable[Any], *more: Iterable[Any]) -> list[Any]:
        """The keys of new tasks, one on the result of each of `keys` and an item of `more`."""
        name = f"{task.__name__}-{uuid.uuid4().hex}"
        layer = {(name, i): (task, *row) for i, row in enumerate(zip(keys, *more, strict=True))}
        self.graph |= layer
        return list(layer)

    def rows(self, counts: Sequence[Sequence[int]]) -> int:
        """Those of the frame, from the results of `counts`."""
        total, *sides = map(sum, counts)
        for before, after in zip(sides[::2], sides[1::2], strict=True):
            if before != after:
                raise SparseGPError(
                    f"{before:,} rows went into a shuffle of the frame, and {after:,} came out. "
                    f"{_DISK_CURE}"
                )
        return total

    def independent(self) -> "list[_Computed] | None":
        """A loader for each partition, if no two need the same task."""
        from dask.optimization import cull

        if len(self.counts) > 1:
            return None
        loaders, seen = [], set[Any]()
        for keys in zip(self.results, self.counts[0], strict=True):
            own = cull(self.graph, list(keys))[0]
            if not seen.isdisjoint(own):
                return None
            seen.update(own)
            loaders.append(_Computed(own, list(keys)))
        return loaders


class _Computed:
    nbytes = rows = 0  # unknown until it is computed

    def __init__(self, graph: dict[Any, Any], keys: list[Any]) -> None:
        self._graph, self._keys = graph, keys

    def __call__(self) -> Any:
        import dask

        partition, self.rows = dask.get(self._graph, self._keys)
        return partition


@dataclass(frozen=True)
class _Spilled:
    path: str
    nbytes: int

    def __call__(self) -> Any:
        with open(self.path, "rb") as file:
            return pickle.load(file)


class _Keeper:
    """Holds partitions in memory while there is room, and then in a private temporary folder."""

    def __init__(self, room: float, parent: str | None) -> None:
        self._room, self._parent = room, parent
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def keep(self, partition: Any) -> Loader:
        if partition.nbytes <= self._room:
            self._room -= partition.nbytes
            return Loaded(partition)
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(
                "", "sparsegp-", self._parent
            )
            path = os.path.join(self._folder.name, uuid.uuid4().hex)
            with open(path, "wb") as file:
                pickle.dump(partition, file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise SparseGPError(
                f"cannot keep the frame's partitions in a temporary folder ({error}); "
                "set TMPDIR to a folder with room, or allow more memory"
            ) from None
        return _Spilled(path, partition.nbytes)

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()
