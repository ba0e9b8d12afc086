"""The `sparsegp` command.

Each name in `COMMANDS` is a module with `add_parser(subparsers)` and `run(args)`. `options.py` has
the shared flags, `stated.py` reads their values, and `recipe.py` turns them into a model. `fit` and
`loglik` each have one flow, over a source from `sources/`: a series held whole, one in pieces, or
many. Per-row columns travel by `io.about.keywords_of`.
"""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence

from sparsegp.errors import InputError, NumericalError, SparseGPError

from . import console

# All are imported to build the parser, so each keeps its heavy imports inside `run`.
COMMANDS = ("fit", "loglik", "predict", "update", "backtest", "compare", "bench", "backends")

SUCCESS, FAILURE, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # The optimiser's tiny BLAS calls wake OpenBLAS's threads, which then spin on the cores that
    # btd needs. This puts them back to sleep at once; SciPy's copy reads it when it loads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    console.tolerate_any_text()
    try:
        args = build_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
        with console.warnings_as_notes():
            status = args.run(args)
        sys.stdout.flush()
    except SystemExit as stop:  # argparse has printed the help, or what was wrong
        return int(stop.code or SUCCESS)
    except (InputError, NumericalError) as error:  # the second is input too near singular
        return _failed(str(error), BAD_INPUT)
    except BrokenPipeError:
        # The reader, such as head, has had enough. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILURE
    except (SparseGPError, OSError) as error:
        return _failed(str(error), FAILURE)
    except MemoryError:
        return _failed("out of memory; use fewer rows (--since) or a smaller kernel", FAILURE)
    except KeyboardInterrupt:
        return _failed("interrupted; no file is left half written", FAILURE)
    return status or SUCCESS


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sparsegp",
        description="Exact Gaussian-process regression for time series, in linear time.",
        epilog="Start with: sparsegp fit data.csv --forecast 30d --plot forecast.png",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        module.add_parser(subparsers)
        subparsers.choices[name].set_defaults(run=module.run)
    return parser


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        import sparsegp

        print(f"sparsegp {sparsegp.__version__}")
        parser.exit()


def _joined(argv: Sequence[str]) -> list[str]:
    """Join `--missing -1e30` with an equals sign: argparse takes such a value for a flag."""
    joined: list[str] = []
    for argument in argv:
        after_flag = joined and re.fullmatch(r"--[a-z-]+", joined[-1])
        if after_flag and re.match(r"-(\.?\d|inf$)", argument, re.IGNORECASE):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _failed(message: str, status: int) -> int:
    console.tell(f"sparsegp: error: {message}")
    return status
