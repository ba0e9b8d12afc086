"""`sparsegp update`: give a saved model new rows, and list those that surprise it."""

import argparse

from . import options


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "update",
        usage="%(prog)s MODEL.json DATA --out NEW.json [flags; --help lists them]",
        help="add new rows to a saved model, and list the surprising ones",
        description="Condition a saved model or panel on new rows too. They are read as the fit's "
        "were, and each is scored against what the rows before it predict.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL.json")
    add("--out", metavar="NEW.json", help="may be MODEL.json itself; without it, nothing is saved")
    add("--refit", action="store_true", help="also estimate the parameters again")
    add(
        "--threshold",
        metavar="STD",
        type=options.positive,
        help="the score that raises an alert (default: 3, or more among many new rows)",
    )
    options.add_json(parser)
    options.add_data(parser, covariates=False)
    add = parser.add_argument_group("further columns (default: as in the fit)").add_argument
    for role in ("series", "exposure", "offset", "trials", "location"):
        add(f"--{role}", metavar="COL")
    add("--exposure-unit", metavar="UNIT")
    options.add_outputs(parser, times_required=False)
    options.add_solver(parser)
    options.add_cluster(parser.add_argument_group("for a panel"))
    parser.set_defaults(backend=None, form=None)  # as saved


def run(args: argparse.Namespace) -> None:
    from . import updating

    updating.run(args)
