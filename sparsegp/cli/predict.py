"""`sparsegp predict`: predictions and plots from a saved model."""

import argparse
import dataclasses

from . import console, options


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "predict",
        help="predict from a saved model",
        description="Predict from a model that `sparsegp fit --out` saved. Without --predictions "
        "or --json, the CSV goes to standard output.",
    )
    parser.add_argument("model", metavar="MODEL.json")
    add = parser.add_argument_group(
        "columns of the file of --at, or one value for all"
    ).add_argument
    add("--time", metavar="COL", help="the times")
    add("--series", metavar="COL|LABEL", help="the series to predict (default: each)")
    add("--exposure", metavar="COL|SPAN", help="predict averages over time ± half of this")
    add("--exposure-unit", metavar="UNIT", help="what exposures count (default: as the times)")
    add("--offset", metavar="COL|V", help="added on the link's scale, as in 'log(population)'")
    add("--trials", metavar="COL|N", help="of a binomial model, for --include-noise")
    options.add_json(parser)
    options.add_outputs(parser, times_required=True)
    options.add_spelling(parser)
    options.add_solver(parser)
    parser.set_defaults(backend=None, form=None)  # as saved


def run(args: argparse.Namespace) -> None:
    from sparsegp import load
    from sparsegp._data.axis import parse_unit
    from sparsegp.errors import InputError
    from sparsegp.io.about import About

    from . import outputs, summary
    from .targets import choose_targets

    if args.predictions is None and not args.json:
        args.predictions = "-"
    outputs.check_destinations(args, inputs=[args.model])
    result = load(args.model)
    solver = {name: getattr(args, name) for name in ("backend", "form", "threads")}
    model = result.model.replace(**{name: value for name, value in solver.items() if value})
    result = dataclasses.replace(result, model=model)
    about = About.from_metadata(result.metadata, result.data.calendar)
    if args.time_unit and not about.axis.calendar:
        axis = dataclasses.replace(about.axis, unit=parse_unit(args.time_unit, "--time-unit"))
        about = dataclasses.replace(about, axis=axis)

    if not (model.likelihood and model.likelihood.takes_trials):
        options.refuse(args, ["trials"], "is for a binomial model, and this is none")
    targets = choose_targets(args, result.data, about)
    if args.exposure_unit and not (targets and targets.exposure is not None):
        raise InputError("--exposure-unit is the unit of --exposure; give that too")
    report = outputs.write(args, result, targets)
    if args.json:
        described = summary.describe_model(model, result.data.t, result.data.exposure is not None)
        console.print_json({"n": result.n} | described | report)
    else:
        for what, path in report["files"].items():
            console.tell(f"wrote the {what} to {path}")
