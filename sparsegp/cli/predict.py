"""`sparsegp predict`: predictions and plots from a saved model."""

import argparse
import contextlib
import functools
from typing import TYPE_CHECKING, Any

from . import console, options

if TYPE_CHECKING:
    from sparsegp import FitResult
    from sparsegp.many.saved import SavedPanel

    from .destinations import Written
    from .summary import Report


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "predict",
        help="predict from a saved model",
        description="Predict from a model or a panel that `sparsegp fit --out` saved. Without "
        "--predictions or --json, the CSV goes to standard output.",
    )
    parser.add_argument("model", metavar="MODEL.json")
    add = parser.add_argument_group(
        "columns of the file of --at, or one value for all"
    ).add_argument
    add("--time", metavar="COL", help="the times")
    add("--location", metavar="COL[,COL]", help="the places (default: as in the fit, or else each)")
    add("--series", metavar="COL|LABEL", help="the series to predict (default: each)")
    add("--exposure", metavar="COL|SPAN", help="predict averages over time ± half of this")
    add("--exposure-unit", metavar="UNIT", help="what exposures count (default: as the times)")
    add("--offset", metavar="COL|V", help="added on the link's scale, as in 'log(population)'")
    add("--trials", metavar="COL|N", help="of a binomial model, for --include-noise")
    options.add_json(parser)
    options.add_outputs(parser, times_required=True)
    options.add_spelling(parser)
    options.add_solver(parser)
    options.add_cluster(parser.add_argument_group("for a panel"))
    parser.set_defaults(backend=None, form=None)  # as saved


def run(args: argparse.Namespace) -> None:
    from sparsegp.many import saved

    from . import destinations

    if args.predictions is None and not args.json:
        args.predictions = "-"
    destinations.check(args, inputs=[args.model])
    found, written = saved.read(args.model), destinations.Written()
    predict: Any = _predict_panel if isinstance(found, saved.SavedPanel) else _predict_one
    report = predict(args, found, written) | written.report
    (console.print_json if args.json else console.tell_files)(report)
    written.raise_failures()


def _predict_one(args: argparse.Namespace, result: "FitResult", written: "Written") -> "Report":
    from sparsegp.errors import InputError

    from . import outputs, places, reading, summary
    from .targets import choose_targets

    options.refuse(args, ["workers", "scheduler"], "is for a panel, and this is one model")
    result = reading.with_solver(result, options.solver_changes(args))
    model, about = result.model, reading.about_of(args, result.metadata, result.data.calendar)
    if not (model.likelihood and model.likelihood.takes_trials):
        options.refuse(args, ["trials"], "is for a binomial model, and this is none")
    about = reading.with_places(about, result.data)
    places.check_flags(args, result.data)
    targets = choose_targets(args, result.data, about)
    if args.exposure_unit and not (targets and targets.exposure is not None):
        raise InputError("--exposure-unit is the unit of --exposure; give that too")
    outputs.write(args, result, targets, written)
    if not args.json:
        return {}
    return {"n": result.n} | summary.describe_model(model, result.data)


def _predict_panel(args: argparse.Namespace, saved: "SavedPanel", written: "Written") -> "Report":
    from sparsegp.many.rows import require_a_success, warn_of

    from . import panel

    panel.settle_flags(args)
    with contextlib.ExitStack() as stack:
        series, groups = panel.of_saved(args, stack, saved)
        obtain = functools.partial(panel.loaded, args.model, options.solver_changes(args))
        rows = series.run("Predicting", obtain, groups, {})
    require_a_success(rows)
    warn_of(rows)
    series.write(rows, written)
    return {"n": sum(row.n for row in rows), "statuses": panel.statuses_of(rows)}
