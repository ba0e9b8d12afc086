"""The predictions and plots of a fitted model."""

import argparse
import sys
from typing import Any

import numpy as np

from sparsegp._data.axis import TimeAxis
from sparsegp._data.places import indices_among
from sparsegp._forecasting.ahead import Filled, targets_of
from sparsegp.io.about import About, is_timeless
from sparsegp.io.forecast import Targets
from sparsegp.io.predictions import (
    Asked,
    Columns,
    csv_lines,
    one_step_columns,
    place_columns,
    predicted,
    time_column,
    write_csv,
)
from sparsegp.results import FitResult

from . import console, places
from .destinations import PLOTS, Written

DEFAULT_LEVEL = 0.95


def asked_by(args: argparse.Namespace) -> Asked:
    return Asked(args.include_noise or args.one_step, args.interval, args.quantiles or ())


def predicts(args: argparse.Namespace) -> bool:
    """Whether any flag asks for predictions."""
    return bool(args.predictions or args.at or args.forecast or args.fill_gaps or args.one_step)


def columns_at(
    result: FitResult, targets: Targets | None, asked: Asked, one_step: bool
) -> dict[str, Any]:
    """Any time and place, then the predictions: at the targets, or else at the data's rows."""
    where = targets or targets_of(result.data)
    if one_step:
        columns = one_step_columns(result.posterior, asked)
    else:
        columns = predicted(result.posterior, where, asked)
        labels = {"series": columns.pop("series")} if "series" in columns else {}
        columns |= ({"value": where.y} if isinstance(where, Filled) else {}) | labels
    about = About.from_metadata(result.metadata, result.data.calendar)
    time = {} if is_timeless(result.data) and not about.time_names else {"time": where.t}
    taken = {"time", "cutoff", "status", "reason", *columns}
    return time | place_columns(where.location, about, taken) | columns


def write(
    args: argparse.Namespace, result: FitResult, targets: Targets | None, written: Written
) -> None:
    """Write what the flags ask for. Predictions that no file takes go into the report."""
    axis = About.from_metadata(result.metadata, result.data.calendar).axis
    if predicts(args):
        with written.attempt("predictions", args.predictions):
            with console.progress(f"Predicting at {len((targets or result.data).t):,} times"):
                columns = columns_at(result, targets, asked_by(args), args.one_step)
            written.report |= describe_asked(asked_by(args)) | deliver(args, columns, axis)
            exposure = (targets or result.data).exposure
            if result.data.exposure is not None or exposure is not None:
                written.report["averages"] = exposure is not None
    for name, what in PLOTS.items():
        if path := getattr(args, name):
            with written.attempt(what, path), console.progress(f"Drawing the {what}"):
                _draw(args, name, result, targets)


def describe_asked(asked: Asked) -> dict[str, Any]:
    level = {} if asked.level is None else {"level": asked.level}
    return {"include_noise": asked.include_noise, **level}


def deliver(args: argparse.Namespace, columns: Columns, axis: TimeAxis) -> dict[str, Any]:
    """Send predictions where --predictions says, or else return them for the report."""
    times = {
        name: time_column(columns[name], axis) for name in ("cutoff", "time") if name in columns
    }
    columns = {**columns, **times}
    if args.predictions == "-":
        print_csv(columns)
    elif args.predictions:
        write_csv(args.predictions, columns)
    else:
        return {"predictions": {name: _listed(column) for name, column in columns.items()}}
    return {}


def print_csv(columns: Columns) -> None:
    """A user's text must not steer their terminal."""
    if sys.stdout.isatty():
        columns = {
            console.printable(name): (
                own if isinstance(own, np.ndarray) else list(map(console.printable, own))
            )
            for name, own in columns.items()
        }
    sys.stdout.writelines(csv_lines(columns))


def _listed(column: Any) -> list[Any]:
    return column.tolist() if isinstance(column, np.ndarray) else list(column)


def _draw(args: argparse.Namespace, name: str, result: FitResult, targets: Targets | None) -> None:
    from sparsegp import plots

    level = args.interval or DEFAULT_LEVEL
    chosen: dict[str, Any] = {
        "level": level,
        "location": places.chosen(args.place, result.data.location),
    }
    if name == "plot_map" or (name == "plot" and is_timeless(result.data)):
        figure = _map(args, result, targets)
    elif name == "plot":
        figure = plots.plot_forecast(result, targets, log_axis=args.log_axis, **chosen)
    elif name == "plot_components":
        figure = plots.plot_components(result, targets, **chosen)
    else:
        figure = plots.plot_residuals(result)
    plots.save_figure(figure, getattr(args, name))


def _map(args: argparse.Namespace, result: FitResult, targets: Targets | None) -> Any:
    """With covariates or an altitude there is no surface, and new places of --at are drawn."""
    from sparsegp import plots

    data, known = result.data, result.data.location
    axis = About.from_metadata(result.metadata, data.calendar).axis
    at = targets if args.at else None
    t = (at or data.usable).t.max()
    t = t if args.map_time is None else axis.instant(args.map_time, "--map-time")
    where: dict[str, Any] = {}
    if at and known and (data.covariates is not None or known.dimension not in (1, 2)):
        then = at.take(at.t == t)
        if then.location and (indices_among(then.location.compact.sites, known.sites) < 0).any():
            where = {"location": then.location, "covariates": then.covariates}
    return plots.plot_map(result, data.own_times(np.array([t])), **where)
