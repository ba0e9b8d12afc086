"""Predictions, plots and saved models of many series, each of which has a fit of its own.

One task takes a series all the way from its rows to its outputs, in whichever process.
"""

import argparse
import collections
import contextlib
import functools
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sparsegp import FitResult, SpInGP, plots
from sparsegp._data.labels import listed
from sparsegp._data.observations import Observations
from sparsegp._storage.model_file import to_document
from sparsegp.errors import InputError
from sparsegp.io import Series
from sparsegp.io.about import keywords_of
from sparsegp.io.forecast import Targets
from sparsegp.io.predictions import Asked, free_name
from sparsegp.many.forecasts import outcomes, run_each, stacked
from sparsegp.many.groups import Group, in_order
from sparsegp.many.rows import FAILED, Recipe, Row
from sparsegp.many.saved import Document, SavedPanel, result_of

from . import cluster, console, options, outputs, reading
from .destinations import Written
from .targets import Wanted, read_at, spare_rows

Cells = tuple[str, ...]
Obtain = Callable[[Recipe, Group, Row], FitResult]
Rows = TypeVar("Rows", Series, Targets)


@dataclass(frozen=True)
class Extra:
    """What a series' task needs besides its rows."""

    at: Targets | None = None
    spare: Targets | None = None
    drawn: bool = False
    given: Any = None  # for the function that obtains its fit


@dataclass
class Produced:
    """What a series' task sends back. `columns` is empty if there is no time to predict at."""

    columns: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    document: Document | None = None
    drawn: tuple[FitResult, Targets | None] | None = None


@dataclass(frozen=True)
class _Orders:
    """What every series must yield."""

    metadata: dict[str, Any]
    wanted: Wanted
    asked: Asked | None
    one_step: bool
    saves: bool

    def serve(self, obtain: Obtain, recipe: Recipe, group: Group, row: Row) -> Produced:
        extra, targets = group.extra, None
        if group.arrays:  # a fault in the targets should cost no fit
            targets = self.wanted.targets(Observations.read(*group.arrays), extra.at, extra.spare)
        result = reading.labelled(obtain(recipe, group, row), self.metadata)
        if not group.arrays:
            targets = self.wanted.targets(result.data, extra.at, extra.spare)
        produced = Produced(notes=targets.notes if targets else ())
        if self.asked and (targets is None or len(targets.t)):
            produced.columns = outputs.columns_at(result, targets, self.asked, self.one_step)
        produced.document = to_document(result) if self.saves else None
        produced.drawn = (replace(result), targets) if extra.drawn else None  # with no posterior
        return produced


class Panel:
    """Series that the columns `by` tell apart. `cells` has each one's, by its key."""

    def __init__(
        self,
        args: argparse.Namespace,
        stack: contextlib.ExitStack,
        by: Sequence[str],
        cells: dict[Any, Cells],
        metadata: dict[str, Any],
    ) -> None:
        self.args, self.by, self.cells, self.metadata = args, tuple(by), cells, metadata
        self.about, self.meter = reading.about_of(args, metadata, False), console.Meter()
        self._stack = stack

    @functools.cached_property
    def running(self) -> dict[str, Any]:
        """The keywords that say where the work is done."""
        return {"client": cluster.client_of(self.args, self._stack), "progress": self.meter.share}

    def run(
        self,
        title: str,
        obtain: Obtain,
        groups: Mapping[Any, Group],
        spare: Mapping[Any, Targets],
        model: tuple[SpInGP | None, bool] = (None, False),
    ) -> list[Row]:
        """Each row's result is what was `Produced`. `model` is one for all, and whether each
        series takes its own mean."""
        args, at = self.args, self._at()
        asked = outputs.asked_by(args) if outputs.predicts(args) else None
        wanted = replace(Wanted.of(args, self.about), panel_step=self.metadata.get("step"))
        orders = _Orders(self.metadata, wanted, asked, args.one_step, saves_models(args))
        sound = [key for key, group in groups.items() if not group.problem]
        drawn = set(sound[: plots.MOST_IN_A_GRID] if args.plot else ())
        groups = {
            key: group._replace(extra=Extra(at.get(key), spare.get(key), key in drawn, group.extra))
            for key, group in groups.items()
        }
        work, running = functools.partial(orders.serve, obtain), self.running
        with self.meter.stage(f"{title} {len(groups):,} series"):
            rows = run_each(work, groups, *model, threads=args.threads, **running)
        for note in dict.fromkeys(note for row in rows if row.result for note in row.result.notes):
            console.note(note)
        return rows

    def saved(self, rows: Sequence[Row]) -> SavedPanel:
        series = {self.cells[row.label]: row.result and row.result.document for row in rows}
        reasons = {self.cells[row.label]: row.reason for row in rows if not row.result}
        return SavedPanel(self.by, self.metadata, series | reasons)

    def write(self, rows: Sequence[Row], written: Written) -> None:
        """Without --predictions or --json, the predictions go to standard output."""
        args = self.args
        if outputs.predicts(args):
            with written.attempt("predictions", args.predictions):
                written.report |= outputs.describe_asked(outputs.asked_by(args))
                written.report |= outputs.deliver(args, self._long(rows), self.about.axis)
        if args.plot:
            with written.attempt("plot", args.plot), console.progress("Drawing the plot"):
                self._draw(rows)

    def _long(self, rows: Sequence[Row]) -> dict[str, Any]:
        rows = [row for row in rows if row.status == FAILED or row.result.columns]
        if all(row.status == FAILED for row in rows):
            raise InputError("every series that it is wanted for has failed")
        columns, counts = stacked([row.result and row.result.columns for row in rows])
        columns |= outcomes(rows, counts)
        cells = [self.cells[row.label] for row in rows]
        return label_columns(self.by, cells, counts, columns) | columns

    def _at(self) -> dict[Any, Targets]:
        """Each series' rows of --at: its own, if the file has the columns of --by, or else all."""
        at = read_at(self.args, self.about, self.metadata.get("labels", ()), by=self.by)
        if (owners := getattr(at, "owners", None)) is None or at is None:
            return {} if at is None else dict.fromkeys(self.cells, at)
        plain = Targets(at.t, notes=at.notes, **keywords_of(at))
        own = split(plain, owners)
        if strangers := own.keys() - set(self.cells.values()):
            names = listed(sorted(map(", ".join, strangers)))
            if len(strangers) == len(own):
                raise InputError(f"the file of --at has none of the panel's series, but {names}")
            console.note(f"passed over the rows of --at whose series are unknown: {names}")
        return {key: own.get(cells) or plain.take(slice(0)) for key, cells in self.cells.items()}

    def _draw(self, rows: Sequence[Row]) -> None:
        drawn = {
            ", ".join(self.cells[row.label]): row.result.drawn
            for row in rows
            if row.result and row.result.drawn
        }
        if len(drawn) < sum(row.status != FAILED for row in rows):
            console.note(f"the plot shows the first {len(drawn)} series; --where chooses others")
        fits, targets = ({title: own[part] for title, own in drawn.items()} for part in (0, 1))
        level = self.args.interval or outputs.DEFAULT_LEVEL
        figure = plots.plot_panel(fits, targets, level=level, log_axis=self.args.log_axis)
        plots.save_figure(figure, self.args.plot)


def label_columns(
    by: Sequence[str], cells: Sequence[Cells], counts: Sequence[int], taken: Container[str]
) -> dict[str, Any]:
    """The columns of --by, for series of so many rows each, under names that are not `taken`."""
    each = [own for own, count in zip(cells, counts, strict=True) for _ in range(count)]
    return {free_name(name, taken): [own[place] for own in each] for place, name in enumerate(by)}


def of_saved(
    args: argparse.Namespace, stack: contextlib.ExitStack, saved: SavedPanel
) -> tuple[Panel, dict[Any, Group]]:
    """Each group is given its model's document."""
    cells = {key_of(own): own for own in saved.series}
    groups = {
        key: Group(key, problem=own) if isinstance(own, str) else Group(key, extra=own)
        for key, own in zip(cells, saved.series.values(), strict=True)
    }
    return Panel(args, stack, saved.by, cells, saved.metadata), groups


def key_of(cells: Cells) -> Any:
    return cells if len(cells) > 1 else cells[0]


def loaded(name: str, solver: dict[str, Any], _: Recipe, group: Group, row: Row) -> FitResult:
    result = reading.with_solver(result_of(group.extra.given, name), solver | {"threads": 1})
    row.n = result.n
    return result


def settle_flags(args: argparse.Namespace) -> None:
    """Refuse what is for one series. A panel has no summary for its predictions to join."""
    why = "is for one series; choose one with `sparsegp fit --where`, in place of --by"
    options.refuse(args, ["plot_components", "plot_residuals", "plot_map", "place"], why)
    if outputs.predicts(args) and not (args.predictions or args.json):
        args.predictions = "-"


def saves_models(args: argparse.Namespace) -> bool:
    out = getattr(args, "out", None)
    return out is not None and ("model" in args or out.lower().endswith(".json"))


def groups_of(columns: Mapping[Any, Any]) -> dict[Any, Group]:
    """From what `read_groups` gives."""
    return {
        key: Group(key, problem=str(own))
        if isinstance(own, Exception)
        else Group(key, in_order(own))
        for key, own in columns.items()
    }


def cells_of(rows: Series, keys: Any) -> dict[Any, Cells]:
    return {key: rows.label_cells.get(key, ("",) * len(rows.label_names)) for key in keys}


def spare_by_label(args: argparse.Namespace, rows: Series) -> dict[Any, Targets]:
    spare, labels = spare_rows(args, rows)
    return {} if spare is None else split(spare, labels.tolist())


def split(rows: Rows, owners: Any) -> dict[Any, Rows]:
    """By each row's owner."""
    places = collections.defaultdict(list)
    for place, owner in enumerate(owners):
        places[owner].append(place)
    return {owner: rows.take(np.array(own)) for owner, own in places.items()}


def tally(statuses: Mapping[str, int]) -> str:
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    return f"{sum(statuses.values()):,} series: {counts}"


def statuses_of(rows: Sequence[Row]) -> dict[str, int]:
    return dict(collections.Counter(row.status for row in rows).most_common())
