"""One job over all the series: open the data, run tasks on its batches, and count the rows."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._fitting.optimize.blas import one_blas_thread
from .._parallel.caught import catching
from .._parallel.stores import Held, Progress
from ..errors import InputError
from ..io.about import keywords_of
from ..model import SpInGP
from .groups import Batch, Load, is_mapping, open_groups
from .rows import Recipe, Row, Work, attempted, in_order_of_label, table_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Run:
    gp: SpInGP
    data: Any
    by: Any = None
    time: Any = None
    value: Any = None
    error: Any = None
    client: Any = None
    center: bool = False
    progress: Progress | None = None
    series: Any = None
    exposure: Any = None
    offset: Any = None
    trials: Any = None
    covariates: Any = None
    location: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.gp, SpInGP):
            raise InputError(f"the model must be a SpInGP, got {type(self.gp).__name__}")
        if self.center and self.gp.mean != 0:
            raise InputError("center=True sets each series' mean; leave out the model's own")

    @contextlib.contextmanager
    def opened(self, load: Load = Load.MANY_PASSES) -> Iterator[tuple["Passes", Recipe]]:
        columns = {"t": self.time, "y": self.value, "yerr": self.error} | keywords_of(self)
        columns = {role: name for role, name in columns.items() if name is not None}
        held = open_groups(self.gp, self.data, self.by, columns, self.client, load)
        with catching():  # the caller has had the model's own warnings
            gp = self.gp.replace(threads=held.store.threads)
        with contextlib.closing(held.store), one_blas_thread():
            yield Passes(held, self.progress), Recipe(gp, self.center)

    def each(self, work: Work, load: Load = Load.ONE_PASS) -> list[Row]:
        """The rows of all the series, in the table's order."""
        with self.opened(load) as (passes, recipe):
            batches = passes.everywhere(_work_through, recipe, work)
        return self.ordered(list(itertools.chain.from_iterable(batches)))

    def ordered(self, rows: list[Row]) -> list[Row]:
        return rows if is_mapping(self.data) else in_order_of_label(rows)

    def table(self, rows: list[Row]) -> "pd.DataFrame":
        return table_of(self.ordered(rows), self.by)


def _work_through(batch: Batch, recipe: Recipe, work: Work) -> list[Row]:
    return [attempted(group, functools.partial(work, recipe, group)) for group in batch]


class Passes:
    def __init__(self, held: Held, progress: Progress | None) -> None:
        self._held, self.store, self.progress = held, held.store, progress

    def everywhere(self, task: Callable[..., list[Row]], *arguments: Any) -> list[list[Row]]:
        """The rows of each batch, checked to cover all the data, with each series whole."""
        jobs = dict.fromkeys(range(self.store.count), arguments)
        batches = self.store.map(task, jobs, self.progress)
        rows = list(itertools.chain.from_iterable(batches))
        self._held.require_all(sum(row.given for row in rows))
        for label, count in collections.Counter(row.label for row in rows).items():
            if count > 1 and label is not None:
                raise InputError(
                    f"the series {label!r} came out of Dask's shuffle in {count} parts; "
                    "give the labels one type in all the partitions, as astype(str) does"
                )
        return batches
