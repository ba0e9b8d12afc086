"""Groups of flags that several commands share."""

import argparse
import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from sparsegp.errors import InputError
from sparsegp.io import ReadOptions

GAUSSIAN = ("gaussian", "normal")
Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_data(parser: argparse.ArgumentParser, *, covariates: bool = True) -> None:
    """DATA, and the flags that say which of its columns and rows to use."""
    parser.add_argument(
        "data",
        metavar="DATA",
        help="CSV, TSV, aligned text, JSON, Parquet, xlsx, FITS, ECSV or NetCDF, compressed or "
        "not; - for standard input",
    )
    add = parser.add_argument_group("columns (a name, or a position from 1) and rows").add_argument
    add("--time", metavar="COL", help="the times; for a split date, as in year,month,day; or none")
    add("--value", metavar="COL", help="the values, or a,b,c for several series; or a row's name")
    add("--error", metavar="COL", help="each value's standard deviation")
    if covariates:
        add(
            "--covariate",
            metavar="COL",
            action="append",
            dest="covariates",
            help="a column that the mean is linear in; text gives an offset per level (repeatable)",
        )
    add(
        "--where",
        metavar="COL=VALUE",
        action="append",
        help="use only the rows that match; also !=, <, >, <= and >= (repeatable)",
    )
    add("--since", metavar="T", help="use only rows from this time on")
    add("--until", metavar="T", help="use only rows up to and including this time")
    add_spelling(parser)


def add_series(parser: argparse.ArgumentParser) -> None:
    """Several series in one model, exposures, and other noise than Gaussian."""
    add = parser.add_argument_group("several series, counts and outliers").add_argument
    add("--series", metavar="COL", help="the label of each row's series; one model describes all")
    add(
        "--lag",
        "--lags",
        metavar="LABEL[=SPAN]",
        action="append",
        help="fit how much later this series is; 'LABEL=fixed(2d)' holds it (repeatable)",
    )
    add("--exposure", metavar="COL|SPAN", help="each value is an average over time ± half of this")
    add("--exposure-unit", metavar="UNIT", help="what exposures count (default: as the times)")
    add(
        "--likelihood",
        metavar="NAME",
        help="poisson, negative-binomial, bernoulli, binomial or student-t (default: gaussian)",
    )
    add("--inference", choices=["laplace", "ep"], help="the approximation (default: laplace)")
    add("--offset", metavar="COL|V", help="added on the link's scale, as in 'log(population)'")
    add("--trials", metavar="COL|N", help="of --likelihood binomial")
    add = parser.add_argument_group("space").add_argument
    add("--location", metavar="COL[,COL]", help="each row's coordinates, or the name of its area")
    add("--neighbours", metavar="FILE", help="a table of the pairs of areas that share a border")
    add(
        "--metric",
        choices=["euclidean", "sphere"],
        help="sphere takes longitude and latitude, and measures in km (default: by their names)",
    )


def add_spelling(parser: argparse.ArgumentParser) -> None:
    """Flags that settle what a file leaves open."""
    add = parser.add_argument_group("if a file is ambiguous").add_argument
    add(
        "--missing",
        metavar="VALUE",
        action="append",
        help="a value that means missing (repeatable); '<' skips limits like <12.1; "
        "'none' accepts numbers like -999",
    )
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read 01/02/03")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--delimiter", metavar="CHAR", help="one character, tab or space")
    add("--encoding", metavar="NAME", help="such as cp1251 or gbk")
    add(
        "--sheet",
        metavar="NAME",
        help="the sheet of a workbook, table of a FITS file or list in JSON",
    )
    add(
        "--time-format",
        metavar="FORMAT",
        help="number, excel, unix, unix-ms, unix-us, unix-ns, or like %%d/%%m/%%Y",
    )
    add("--time-unit", metavar="UNIT", help="what numeric times count: s, min, h, d, w, mo or y")


def add_model(
    parser: argparse.ArgumentParser, *, transform: bool = False, several: bool = False
) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--kernel",
        metavar="EXPR",
        action="append" if several else "store",
        help='such as "Matern32(lengthscale=2) + Periodic(period=fixed(7))"; dates count in days '
        "(default: chosen from the data)" + "; repeatable, and 'default' names that" * several,
    )
    add(
        "--noise-variance",
        metavar="V",
        help="a fit starts from V; 'fixed(V)' holds it; 0 interpolates; by series, as in "
        "a=0.1,b=0.2 (default: from the data)",
    )
    add(
        "--mean",
        metavar="V",
        type=lambda text: text if is_by_label(text) else finite(text),
        help="a constant mean; by series, as in a=0,b=1.5 (default: that of the values)",
    )
    add(
        "--trend",
        metavar="DEGREE",
        type=whole(0),
        help="a polynomial mean with its coefficients marginalised; 1 is a straight line",
    )
    add("--holidays", metavar="COUNTRY", help="an effect for each holiday, as of US or DE-BY")
    add("--holiday-variance", metavar="V", help="of those effects (default: estimated)")
    add("--shift", metavar="T", action="append", help="the level changes here (repeatable)")
    add("--outlier", metavar="T", action="append", help="set this time's value aside (repeatable)")
    add(
        "--event-variance",
        metavar="V",
        type=positive,
        help="of shifts and outliers (default: flat)",
    )
    add("--clock", metavar="ZONE", help="that cycles and holidays follow (default: the data's)")
    if transform:
        add(
            "--transform",
            choices=["auto", "log", "none"],
            default="auto",
            help="model the values' logarithm; auto (the default) chooses, unless a flag states "
            "part of the model",
        )


def add_optimiser(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("optimiser").add_argument
    add(
        "--prior",
        metavar="NAME=PRIOR",
        action="append",
        help='such as "matern32.lengthscale=LogNormal(median=30, sigma=1)" (repeatable)',
    )
    add("--restarts", metavar="N", type=whole(0), default=0, help="more starting points")
    add("--seed", metavar="N", type=whole(0), default=0, help="of the restarts")
    add("--max-iterations", metavar="N", type=whole(1), default=1000, help="from each start")


def add_solver(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--backend", metavar="NAME", default="auto", help="auto, btd, cholmod, pardiso or mumps")
    add("--form", choices=["auto", "precision", "augmented"], default="auto", help="of the system")
    add("--threads", metavar="N", type=whole(1), help="default: every core")


def add_outputs(parser: argparse.ArgumentParser, *, times_required: bool) -> None:
    """Where to predict, and which files to write."""
    group = parser.add_argument_group("predictions and plots")
    where = group.add_mutually_exclusive_group(required=times_required).add_argument
    where(
        "--forecast",
        metavar="SPAN",
        nargs="?",
        const="auto",
        help="predict this far past the data, as in 30, 24h or 8y (default: a fifth of its span)",
    )
    where("--at", metavar="FILE", help="predict at the times, and covariates, in this file")
    where(
        "--fill-gaps",
        action="store_true",
        help="predict at the data's rows, those with no value, and an even grid's absent steps",
    )
    where(
        "--one-step",
        action="store_true",
        help="predict each of the data's values from the earlier ones, and give its score",
    )
    add = group.add_argument
    add("--step", metavar="SPAN", help="between the times of a forecast (default: as in the data)")
    add("--include-noise", action="store_true", help="give the std of a new observation")
    add(
        "--interval",
        metavar="PERCENT",
        type=level,
        help="such as 95: add the columns lower,upper, and draw the bands at this level",
    )
    add(
        "--quantiles",
        metavar="P,P,...",
        type=_probabilities,
        help="such as 0.1,0.5,0.9: add the columns q0.1,q0.5,q0.9",
    )
    add(
        "--predictions",
        metavar="FILE.csv",
        type=destination,
        help="write time,mean,std; - for standard output",
    )
    add("--plot", metavar="FILE.png", help="plot data, fit and forecast (png, svg or pdf)")
    add("--log-axis", action="store_true", help="give --plot a logarithmic axis of values")
    add("--plot-map", metavar="FILE.png", help="map the mean and its std, at any places of --at")
    add("--map-time", metavar="T", help="of the map (default: the last of the data, or of --at)")
    add(
        "--place",
        metavar="AREA|X,Y",
        action="append",
        help="a place whose series the plots show (repeatable; default: a few of the data's)",
    )
    add("--plot-components", metavar="FILE.png", help="plot the trend, each cycle and the rest")
    add("--plot-residuals", metavar="FILE.png", help="plot the leave-one-out residuals")


def add_scale(parser: argparse.ArgumentParser, *, fitting: bool) -> None:
    group = parser.add_argument_group("many series, large folders and clusters")
    add = group.add_argument
    add_by(group, "; --out takes the table (.csv, .parquet) or the models (.json)" * fitting)
    if fitting:
        add("--shared", action="store_true", help="with --by: one set of parameters for all")
    add(
        "--memory",
        metavar="SIZE",
        help="Parquet too large for this is streamed (default: 1GB); with --workers, each's limit",
    )
    add_cluster(group)


def add_by(group: Any, more_help: str = "") -> None:
    group.add_argument(
        "--by",
        metavar="COL[,COL]",
        dest="label",
        action="append",
        help=f"each value is a series by itself; 'columns' makes each column one{more_help}",
    )


def add_cluster(group: Any) -> None:
    either = group.add_mutually_exclusive_group().add_argument
    either("--workers", metavar="N", type=whole(1), help="start a local Dask cluster")
    either("--scheduler", metavar="ADDRESS", help="use this Dask cluster")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def read_options(args: argparse.Namespace) -> ReadOptions:
    """The reader's options, from whichever of its flags this command has."""
    given = {f.name: getattr(args, f.name, None) for f in dataclasses.fields(ReadOptions)}
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
    from_rows = any(fields[name] for name in ("covariates", "offset", "trials"))
    forecast = from_rows and (getattr(args, "forecast", None) or getattr(args, "at", None))
    fields["unobserved"] = bool(forecast or getattr(args, "fill_gaps", False))
    return ReadOptions(**{name: value for name, value in fields.items() if value is not None})


def solver_changes(args: argparse.Namespace) -> dict[str, Any]:
    """Of a saved model, which keeps its own unless a flag says otherwise."""
    return {name: own for name in ("backend", "form", "threads") if (own := getattr(args, name))}


def flag(name: str) -> str:
    """The flag that sets this attribute of the arguments."""
    return "--" + {"covariates": "covariate", "label": "by"}.get(name, name).replace("_", "-")


def refuse(args: argparse.Namespace, names: Iterable[str], why: str) -> None:
    """Raise for the first of these arguments that was given."""
    for name in names:
        value = getattr(args, name, None)
        if value is not None and value is not False:
            raise InputError(f"{flag(name)} {why}")


def is_by_label(text: str) -> bool:
    return any(sign in text for sign in "{=:")


def destination(path: str) -> str:
    return "-" if path == "/dev/stdout" else path


def level(text: str) -> float:
    """A percentage as a probability. Below 1, it was more likely meant as a probability."""
    percent = finite(text.removesuffix("%"))
    if not 1 < percent < 100:
        raise argparse.ArgumentTypeError(
            f"give a percentage between 1 and 100, such as 95, not {text!r}"
        )
    return percent / 100


def _probabilities(text: str) -> tuple[float, ...]:
    found = tuple(dict.fromkeys(map(finite, text.split(","))))
    if not all(0 < probability < 1 for probability in found):
        raise argparse.ArgumentTypeError(
            f"give probabilities between 0 and 1, such as 0.1,0.5,0.9, not {text!r}"
        )
    return found


def whole(least: int) -> Callable[[str], int]:
    """An argparse type for whole numbers from `least` up."""

    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and int(text) >= least):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} up, not {text!r}")
        return int(text)

    return convert


def positive(text: str) -> float:
    """An argparse type for finite numbers above 0."""
    if finite(text) <= 0:
        raise argparse.ArgumentTypeError(f"give a number above 0, not {text!r}")
    return float(text)


def finite(text: str) -> float:
    """An argparse type for finite numbers."""
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a finite number, not {text!r}")
