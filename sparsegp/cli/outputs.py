"""The predictions and plots that `fit` and `predict` write."""

import argparse
import itertools
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sparsegp._data.arrays import Array
from sparsegp._data.axis import TimeAxis
from sparsegp._storage.atomic import check_output_path, same_file
from sparsegp.errors import InputError
from sparsegp.io.about import About, keywords_of
from sparsegp.io.forecast import Targets
from sparsegp.io.predictions import Columns, predicted, prediction_csv, write_predictions
from sparsegp.results import FitResult

from . import console, options

PLOTS = {"plot": "plot", "plot_components": "components", "plot_residuals": "residuals"}


def check_destinations(args: argparse.Namespace, inputs: Sequence[str]) -> None:
    """Refuse now whatever would fail, or overwrite an input, after the long work."""
    if "predictions" not in args:  # a command that writes no file
        return
    sources = [path for path in (*inputs, args.at) if path is not None]
    if sources.count("-") > 1:
        raise InputError("standard input can be read only once; give --at a file")
    if args.predictions == "-" and args.json:
        raise InputError("--json and --predictions - both need standard output; name a file")
    if args.step is not None and args.forecast is None:
        raise InputError("--step is the spacing of a forecast; add --forecast")
    given = {name: getattr(args, name, None) for name in ("out", "predictions", *PLOTS)}
    paths: dict[str, str] = {name: path for name, path in given.items() if path is not None}
    for name, path in paths.items():
        if path == "-" and name != "predictions":
            raise InputError(f"{options.flag(name)} needs a file name, not -")
        if path != "-":
            check_output_path(path, ["/dev/stdin" if s == "-" else s for s in sources])
        if name in PLOTS:
            from sparsegp.plots import image_format

            image_format(path)
    for (name, path), (other, other_path) in itertools.combinations(paths.items(), 2):
        if same_file(path, other_path):
            raise InputError(
                f"{options.flag(name)} and {options.flag(other)} are one file; give each its own"
            )


def check_panels(args: argparse.Namespace, series: int) -> None:
    if series > 1 and any(getattr(args, name, None) for name in PLOTS):
        from sparsegp.plots._draw import MOST_PANELS

        if series > MOST_PANELS:
            cure = "save the model with --out, and choose some with series= in sparsegp.plots"
            options.refuse(args, PLOTS, f"draws up to {MOST_PANELS} series, not {series:,}; {cure}")


def require_outside(path: str, folder: str, flag: str) -> None:
    if os.path.realpath(path).startswith(os.path.realpath(folder) + os.sep):
        raise InputError(f"{flag} lies in the input folder; choose a path elsewhere")


def write(args: argparse.Namespace, result: FitResult, targets: Targets | None) -> dict[str, Any]:
    """Write what the flags ask for. Returns `files`, and `predictions` if no file took them."""
    report: dict[str, Any] = {"files": {}}
    axis = About.from_metadata(result.metadata, result.data.calendar).axis
    if targets or args.predictions:
        where = targets or Targets(result.data.t, **keywords_of(result.data))
        with console.progress(f"Predicting at {len(where.t):,} times"):
            columns = predicted(result.posterior, where, args.include_noise, args.interval)
        report = deliver(args, where.t, columns, axis)
        if result.data.exposure is not None or where.exposure is not None:
            report["averages"] = where.exposure is not None
    for name, what in PLOTS.items():
        if path := getattr(args, name):
            with console.progress(f"Drawing the {what}"):
                _draw(name, path, result, targets, args.interval or 0.95)
            report["files"][what] = path
    return report


def deliver(args: argparse.Namespace, t: Array, columns: Columns, axis: TimeAxis) -> dict[str, Any]:
    """Send predictions where --predictions says, or else into the report."""
    report: dict[str, Any] = {"files": {}, "include_noise": args.include_noise}
    if args.interval is not None:
        report["level"] = args.interval
    if args.predictions == "-":
        if "series" in columns and sys.stdout.isatty():
            names = tuple(map(console.printable, columns["series"].names))
            columns = {**columns, "series": replace(columns["series"], names=names)}
        sys.stdout.writelines(prediction_csv(t, columns, axis))
    elif args.predictions:
        write_predictions(args.predictions, t, columns, axis)
        report["files"]["predictions"] = args.predictions
    else:
        times = {"time": axis.format(t) if axis.calendar else t.tolist()}
        report["predictions"] = times | {
            name: list(column) if name == "series" else column.tolist()
            for name, column in columns.items()
        }
    return report


def _draw(name: str, path: str, result: FitResult, targets: Targets | None, level: float) -> None:
    from sparsegp.plots import _components, _forecast, plot_residuals, save_figure
    from sparsegp.plots._view import View

    if name == "plot_residuals":
        figure = plot_residuals(result)
    else:
        draw = _forecast.draw if name == "plot" else _components.draw
        figure = draw(View.of(result, targets, level))
    save_figure(figure, path)
