"""What DATA is, by its size and the flags: one series held whole, one in pieces, or many."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sparsegp.errors import InputError

from .. import cluster, console, options

if TYPE_CHECKING:
    from .base import Source

_BYTES_PER_ROW_READ_WHOLE = 200  # through the reader, the fit and its diagnostics
_WHOLE_ONLY = ("lag", "exposure", "neighbours")


@contextlib.contextmanager
def opened(args: argparse.Namespace) -> Iterator["Source[Any]"]:
    """Refuse the flags that this kind of data cannot honour, then read it."""
    with contextlib.ExitStack() as stack:
        yield _open(args, stack)


def _open(args: argparse.Namespace, stack: contextlib.ExitStack) -> "Source[Any]":
    if getattr(args, "shared", False) and args.label is None:
        raise InputError("--shared is about several series; add --by COL")
    clustered = args.workers is not None or args.scheduler is not None
    if args.label is not None:
        if args.memory and not clustered:
            raise InputError("--by reads the whole table, so --memory cannot hold; leave it out")
        from .groups import Groups

        return Groups(args, stack)
    rows = _rows_to_stream(args, clustered)
    if clustered or rows is not None:
        cure = "leave out --workers and --scheduler" if clustered else "raise --memory"
        gaussian = (args.likelihood or "normal").lower() in options.GAUSSIAN
        refused = _WHOLE_ONLY if gaussian else ("likelihood", *_WHOLE_ONLY)
        options.refuse(args, refused, f"needs all the rows in one process; {cure}")
    if rows is not None:
        options.refuse(args, ["location"], f"is not read from streamed Parquet; {cure}")
        from .pieces import Streamed

        return Streamed(args, stack, rows)
    if clustered:
        from .pieces import Scattered

        return Scattered(args, stack)
    from .whole import Whole

    return Whole(args)


def _rows_to_stream(args: argparse.Namespace, clustered: bool) -> int | None:
    """The number of rows, if DATA is Parquet that is not to be read whole."""
    folder = os.path.isdir(args.data)
    if not (clustered or args.memory is not None or folder):
        return None
    from sparsegp.io import parquet_rows

    rows, budget = parquet_rows(args.data), cluster.memory_budget(args)
    if rows is None:
        if not clustered:
            raise InputError(
                "--memory needs Parquet, the one format that is streamed; convert DATA"
            )
        return None
    if rows * _BYTES_PER_ROW_READ_WHOLE <= budget and not (clustered and folder):
        return None
    if not clustered:
        enough = -(-rows * _BYTES_PER_ROW_READ_WHOLE // 10**6)
        console.note(f"streaming {rows:,} rows; --memory {enough}MB would read them whole")
    return rows
