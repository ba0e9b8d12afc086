"""`sparsegp loglik`: the log-likelihood of given parameters, with no fitting."""

import argparse

from . import console, options, sources


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "loglik",
        usage="%(prog)s DATA [flags; --help lists them]",
        help="evaluate the log-likelihood at given parameters",
        description="Evaluate the log marginal likelihood. Nothing is fitted: parameters that are "
        "left out get the values from which a fit would start.",
    )
    parser.add_argument("--gradient", action="store_true", help="also by each free parameter")
    options.add_json(parser)
    options.add_data(parser)
    options.add_model(parser, transform=True)
    options.add_series(parser)
    options.add_solver(parser)
    options.add_scale(parser, fitting=False)


def run(args: argparse.Namespace) -> None:
    from . import setup

    recipe = setup.recipe_of(args)
    with sources.opened(args) as source:
        (console.print_json if args.json else source.show)(source.evaluate(recipe))
