"""The files that a command writes: checked before the work, and written so that one failure
costs no other result."""

import argparse
import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from typing import Any

from sparsegp._storage.atomic import check_output_path, same_file
from sparsegp.errors import InputError, SparseGPError

from . import options

PLOTS = {"plot": "plot", "plot_components": "components", "plot_residuals": "residuals"}
PLOTS |= {"plot_map": "map"}


def check(args: argparse.Namespace, inputs: Sequence[str], replaceable: Sequence[str] = ()) -> None:
    """Refuse now whatever would fail, or overwrite an input, after the long work.

    --out may be one of the inputs that are `replaceable`.
    """
    if "predictions" not in args:  # a command that writes no file
        return
    more = getattr(args, "at", None), getattr(args, "neighbours", None)
    sources = [path for path in (*inputs, *more) if path is not None]
    if [*sources, *replaceable].count("-") > 1:
        raise InputError("standard input can be read only once; give --at a file")
    if args.predictions == "-" and args.json:
        raise InputError("--json and --predictions - both need standard output; name a file")
    if getattr(args, "forecast", None) is None:
        options.refuse(args, ["step"], "is the spacing of a forecast; add --forecast")
    if not args.plot:
        options.refuse(args, ["log_axis"], "is for --plot; give that too")
    if not getattr(args, "plot_map", None):
        options.refuse(args, ["map_time"], "is for --plot-map; give that too")
    if not (args.plot or getattr(args, "plot_components", None)):
        options.refuse(args, ["place"], "is for --plot; to predict at a place, use --at FILE")
    given = {name: getattr(args, name, None) for name in ("out", "predictions", *PLOTS)}
    paths: dict[str, str] = {name: path for name, path in given.items() if path is not None}
    for name, path in paths.items():
        if path == "-" and name != "predictions":
            raise InputError(f"{options.flag(name)} needs a file name, not -")
        if path != "-":
            kept = sources if name == "out" else [*sources, *replaceable]
            check_output_path(path, ["/dev/stdin" if s == "-" else s for s in kept])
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
        from sparsegp.plots import MOST_PANELS

        if series > MOST_PANELS:
            cure = "save the model with --out, and choose some with series= in sparsegp.plots"
            options.refuse(args, PLOTS, f"draws up to {MOST_PANELS} series, not {series:,}; {cure}")


def require_outside(path: str, folder: str, flag: str) -> None:
    if os.path.realpath(path).startswith(os.path.realpath(folder) + os.sep):
        raise InputError(f"{flag} lies in the input folder; choose a path elsewhere")


class Written:
    """What the outputs add to the report. Their failures wait until that has been shown."""

    def __init__(self) -> None:
        self.report: dict[str, Any] = {"files": {}}
        self._failures: list[Exception] = []

    @contextlib.contextmanager
    def attempt(self, what: str, path: str | None) -> Iterator[None]:
        """Around the making of one output, whose `path` may be "-" or None for no file."""
        to_file = path not in (None, "-")
        try:
            yield
        except BrokenPipeError:
            raise
        except (OSError, SparseGPError) as error:
            place = f" to {path!r}" if to_file else ""
            cause = getattr(error, "strerror", None) or error
            self._failures.append(error)
            self.report.setdefault("errors", []).append(
                f"could not write the {what}{place}: {cause}"
            )
        else:
            self.report["files"] |= {what: path} if to_file else {}

    def raise_failures(self) -> None:
        """As the first one's kind, which decides the exit status."""
        if self._failures:
            kind = OSError if isinstance(self._failures[0], OSError) else type(self._failures[0])
            raise kind("; ".join(self.report["errors"]))
