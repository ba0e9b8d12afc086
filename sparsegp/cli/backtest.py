"""`sparsegp backtest`: how good the forecasts would have been."""

import argparse

from . import options


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "backtest",
        usage="%(prog)s DATA --horizon SPAN [flags; --help lists them]",
        help="score forecasts from past origins against the naive ones",
        description="Forecast the last stretches of the data, each from a fit on the rows before "
        "it alone, and score the forecasts beside the naive and the seasonal naive ones.",
    )
    add = parser.add_argument
    add(
        "--horizon",
        metavar="SPAN",
        required=True,
        help="the length of a window, as in 6mo or 24h; for dates, a bare number counts steps",
    )
    add("--windows", metavar="N", type=options.whole(1), default=3, help="(default: 3)")
    add("--interval", metavar="PERCENT", type=options.level, default=0.95, help="(default: 95)")
    add(
        "--season",
        metavar="STEPS",
        type=options.whole(1),
        help="of the seasonal naive forecast and MASE (default: from the calendar)",
    )
    add("--predictions", metavar="FILE.csv", type=options.destination, help="write the forecasts")
    add("--out", metavar="FILE.csv", help="write each series' scores, as CSV or Parquet")
    add("--plot", metavar="FILE.png", help="plot the forecasts over the data")
    add("--log-axis", action="store_true", help="give --plot a logarithmic axis of values")
    options.add_json(parser)
    options.add_data(parser)
    options.add_model(parser, transform=True, several=True)
    options.add_series(parser)
    options.add_optimiser(parser)
    options.add_solver(parser)
    group = parser.add_argument_group("many series")
    options.add_by(group)
    options.add_cluster(group)


def run(args: argparse.Namespace) -> None:
    from . import backtesting

    backtesting.run(args)
