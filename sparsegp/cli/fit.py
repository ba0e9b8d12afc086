"""`sparsegp fit`: maximise the likelihood, then report, forecast, plot and save."""

import argparse

from . import console, options, sources


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "fit",
        usage="%(prog)s DATA [flags; --help lists them]",
        help="fit a model to a file, and forecast or plot",
        description="Fit the kernel's parameters and the noise. "
        "A file of times and values needs no flags.",
    )
    parser.add_argument("--out", metavar="MODEL.json", help="save the model for `sparsegp predict`")
    parser.add_argument(
        "--no-diagnostics", action="store_true", help="skip the standard errors and outliers"
    )
    options.add_json(parser)
    options.add_outputs(parser, times_required=False)
    options.add_data(parser)
    options.add_model(parser, transform=True)
    options.add_series(parser)
    add = parser.add_argument_group("optimiser").add_argument
    add(
        "--prior",
        metavar="NAME=PRIOR",
        action="append",
        help='such as "matern32.lengthscale=LogNormal(median=30, sigma=1)" (repeatable)',
    )
    add("--restarts", metavar="N", type=options.whole(0), default=0, help="more starting points")
    add("--seed", metavar="N", type=options.whole(0), default=0, help="of the restarts")
    add(
        "--max-iterations", metavar="N", type=options.whole(1), default=1000, help="from each start"
    )
    options.add_solver(parser)
    options.add_scale(parser, fitting=True)


def run(args: argparse.Namespace) -> None:
    from . import setup

    recipe = setup.recipe_of(args)
    with sources.opened(args) as source:
        targets = source.targets()
        fit = source.fit(recipe)
        saved = source.save(fit, args.out) if args.out else {}  # before anything else can fail
        report = source.describe(fit) | source.write(fit, targets)
        report["files"] = saved | report["files"]
        (console.print_json if args.json else source.show)(report)
