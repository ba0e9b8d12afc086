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
    options.add_optimiser(parser)
    options.add_solver(parser)
    options.add_scale(parser, fitting=True)


def run(args: argparse.Namespace) -> None:
    from . import destinations, setup

    recipe, written = setup.recipe_of(args), destinations.Written()
    with sources.opened(args) as source:
        targets = source.targets()
        fit = source.fit(recipe)
        if args.out:  # before anything else can fail
            source.save(fit, args.out, written)
        report = source.describe(fit)
        source.write(fit, targets, written)
        (console.print_json if args.json else source.show)(report | written.report)
    written.raise_failures()
