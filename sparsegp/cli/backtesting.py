"""The work of `sparsegp backtest`, on one series or on each of a panel's."""

import argparse
import contextlib
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsegp import Backtest
from sparsegp._data.axis import TimeAxis
from sparsegp._data.observations import Observations
from sparsegp._forecasting.ahead import Horizon
from sparsegp._forecasting.backtest import design_of, long_columns, tabulate
from sparsegp._forecasting.frames import TimeForm
from sparsegp._forecasting.models import DEFAULT
from sparsegp._forecasting.rolling import Design, Rolled
from sparsegp.io import Series, read_groups
from sparsegp.many.forecasts import run_each
from sparsegp.many.groups import Group
from sparsegp.many.rows import Row, require_a_success, warn_of

from . import cluster, console, destinations, events, options, outputs, panel, places, setup, tables
from .destinations import Written
from .recipe import Recipe
from .summary import Report

_LONGEST_NAME = 60


def run(args: argparse.Namespace) -> None:
    places.settle(args)
    recipes, written = _recipes(args), Written()
    destinations.check(args, inputs=[args.data])
    rows, series = (_roll_one if args.label is None else _roll_panel)(args, recipes)
    result = tabulate(series, rows.label_names, TimeForm(rows.axis), args.interval, rows.about)
    if args.out:
        with written.attempt("scores", args.out):
            tables.write_table(result.by_series, args.out)
    if args.predictions or args.json:
        with written.attempt("forecasts", args.predictions):
            columns, labels, counts = long_columns(series, list(recipes), rows.about)
            columns = panel.label_columns(rows.label_names, labels, counts, columns) | columns
            written.report |= outputs.deliver(args, columns, rows.axis)
    if args.plot:
        with written.attempt("plot", args.plot), console.progress("Drawing the plot"):
            _draw(args, result)
    report = _describe(args, result, rows) | written.report
    if args.json:
        console.print_json(report)
    else:
        console.show(_as_text(report), args)
    written.raise_failures()


def _recipes(args: argparse.Namespace) -> dict[str, Recipe]:
    """By the text of each --kernel."""
    names = [DEFAULT if text.lower() == DEFAULT else text for text in args.kernel or [DEFAULT]]
    return {
        name: setup.recipe_of(
            argparse.Namespace(**vars(args) | {"kernel": None if name == DEFAULT else name})
        )
        for name in names
    }


def _design(args: argparse.Namespace, recipes: dict[str, Recipe], rows: Series) -> Design:
    labels = setup.labels_of(rows)
    fits = {name: functools.partial(setup.fit_one, own, labels) for name, own in recipes.items()}
    return design_of(fits, args.windows, args.interval, args.season)


def _horizon(text: str, axis: TimeAxis) -> Horizon:
    """A bare number is in the unit of numeric times, as every span is. Dates have no one unit."""
    span = axis.span(text, "--horizon")
    return int(text) if axis.calendar and text.strip().isdigit() else span


def _roll_one(args: argparse.Namespace, recipes: dict[str, Recipe]) -> tuple[Series, list[Any]]:
    options.refuse(args, ["workers", "scheduler"], "is for several series; add --by COL")
    rows, meter = setup.load_series(args), console.Meter()
    for recipe in recipes.values():
        setup.check(recipe, rows)
    design, horizon = _design(args, recipes, rows), _horizon(args.horizon, rows.axis)
    with meter.stage(f"Fitting {args.windows:,} window(s)"):
        rolled = design.roll(rows.observations(), rows.axis, horizon, meter.counter("done"))
    return rows, [((), rolled)]


def _roll_panel(args: argparse.Namespace, recipes: dict[str, Recipe]) -> tuple[Series, list[Any]]:
    rows, columns = read_groups(args.data, options.read_options(args))
    places.check_flags(args, setup.noted(rows))
    alone = {
        name: replace(own, solver=own.solver | {"threads": 1}) for name, own in recipes.items()
    }
    design, horizon = _design(args, alone, rows), _horizon(args.horizon, rows.axis)
    work, meter = functools.partial(_roll, design, rows.axis, horizon), console.Meter()
    with contextlib.ExitStack() as stack:
        running = {"client": cluster.client_of(args, stack), "progress": meter.share}
        with meter.stage(f"Backtesting {len(columns):,} series"):
            done = run_each(work, panel.groups_of(columns), threads=args.threads, **running)
    require_a_success(done)
    warn_of(done)
    cells = panel.cells_of(rows, columns)
    return rows, [(cells[row.label], row.result or row.reason) for row in done]


def _roll(
    design: Design, axis: TimeAxis, horizon: Horizon, _: Any, group: Group, __: Row
) -> Rolled:
    return design.roll(Observations.read(*group.arrays), axis, horizon)


def _draw(args: argparse.Namespace, result: Backtest) -> None:
    from sparsegp import plots

    if len(result.series) > plots.MOST_IN_A_GRID:
        console.note(
            f"the plot shows the first {plots.MOST_IN_A_GRID} series; --where chooses others"
        )
    plots.save_figure(plots.plot_backtest(result, log_axis=args.log_axis), args.plot)


def _describe(args: argparse.Namespace, result: Backtest, rows: Series) -> Report:
    rolled = [own for _, own in result.series]
    report = {
        "scores": result.scores.reset_index().to_dict("records"),
        "level": result.level,
        "horizon": args.horizon + " steps" * isinstance(_horizon(args.horizon, rows.axis), int),
        "n": sum(len(own.rows["y"]) for own in rolled),
        "seasons": sorted({own.season for own in rolled}),
    }
    if args.label is None:
        cutoffs = np.unique(rolled[0].rows["cutoff"])
        return report | {"cutoffs": events.times_for_report(cutoffs, rows.axis)}
    failed = int((result.by_series["status"] == "failed").sum())
    statuses = {"ok": len(rolled)} | ({"failed": failed} if failed else {})
    more = {"windows": args.windows, "statuses": statuses}
    return report | more | {"series": result.by_series.to_dict("records")}


def _as_text(report: Report) -> str:
    if "cutoffs" in report:
        cutoffs = [own if isinstance(own, str) else f"{own:.12g}" for own in report["cutoffs"]]
        cut = ", ".join(cutoffs) if len(cutoffs) < 5 else f"{cutoffs[0]} to {cutoffs[-1]}"
        head = [["Windows", f"{len(cutoffs):,}, fitted on the rows up to {cut}"]]
    else:
        head = [["Panel", panel.tally(report["statuses"])]]
        head += [["Windows", f"{report['windows']:,} at the end of each series"]]
    seasons = ", ".join(f"{own} steps" if own > 1 else "none" for own in report["seasons"])
    head += [["Forecasts", f"{report['n']:,} values, up to {report['horizon']} ahead"]]
    head += [["Season", f"{seasons}; --season sets it"]]
    level = f"{100 * report['level']:.10g}%"
    table = [["Model", "MASE", "RMSE", f"In {level} band", "Interval score"]]
    table += [
        [
            row["model"]
            if len(row["model"]) <= _LONGEST_NAME
            else f"{row['model'][:_LONGEST_NAME]}…",
            _number(row["mase"], ".3f"),
            _number(row["rmse"], ".5g"),
            _number(row["coverage"], ".1%"),
            _number(row["interval_score"], ".5g"),
        ]
        for row in report["scores"]
    ]
    hint = f"(lower is better, but the share in the band should be near {level})"
    files = [console.printable(f"Wrote the {k} to {v}") for k, v in report["files"].items()]
    sections = console.table(head), [*console.table(table, "<>>>>"), hint], files
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _number(value: float, form: str) -> str:
    return "undefined" if math.isnan(value) else format(value, form)
