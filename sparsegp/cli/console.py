"""Everything that reaches the terminal: results on standard output, the rest on standard error."""

import argparse
import contextlib
import json
import math
import sys
import threading
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

# Work that ends sooner needs no word. Later lines thin out, so that a long run's log stays short.
_SECONDS_TO_FIRST_LINE, _MOST_SECONDS_BETWEEN_LINES = 2.0, 30.0


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer the terminal."""
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in ("Cc", "Cs") or "\u202a" <= c <= "\u202e"
        else c
        for c in text
    )


def tell(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def note(message: str) -> None:
    tell(f"note: {message}")


def tell_files(report: dict[str, Any]) -> None:
    for what, path in report["files"].items():
        tell(f"Wrote the {what} to {path}")


def show(text: str, args: argparse.Namespace) -> None:
    """A summary, which gives way where predictions take standard output."""
    print(text, file=sys.stderr if getattr(args, "predictions", None) == "-" else sys.stdout)


def print_json(report: dict[str, Any]) -> None:
    """One object of strict JSON, in which a number that is not finite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(report), indent=2, allow_nan=False))


def table(rows: Sequence[Sequence[str]], align: str = "") -> list[str]:
    """Lines of aligned columns. `align` has "<" or ">" for each column; "<" is the default."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = align.ljust(len(widths), "<")
    return [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=False)).rstrip()
        for row in cells
    ]


@contextlib.contextmanager
def progress(title: str) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows how far the work is: live on a terminal, else now and then."""
    if not sys.stderr.isatty():
        with _Log(title) as log:
            yield log.show
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as display:
        task = display.add_task(printable(title), total=None)
        yield lambda state: display.update(task, description=printable(f"{title}: {state}"))


class _Log(threading.Thread):
    """Tells the latest state and the time taken, even while one long step reports nothing."""

    def __init__(self, title: str) -> None:
        super().__init__(daemon=True)
        self._title, self._state, self._ended = title, "", threading.Event()

    def show(self, state: str) -> None:
        self._state = state

    def run(self) -> None:
        began, pause = time.monotonic(), _SECONDS_TO_FIRST_LINE
        while not self._ended.wait(pause):
            seconds = time.monotonic() - began
            tell(f"{self._title}: {self._state or 'working'} ({seconds:.0f} s)")
            pause = min(max(_SECONDS_TO_FIRST_LINE, seconds / 5), _MOST_SECONDS_BETWEEN_LINES)

    def __enter__(self) -> "_Log":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self.join()


class Meter:
    """Shows the stage of the work, the optimiser's state, and how far its present pass has come."""

    def __init__(self) -> None:
        self._state = ""
        self._show: Callable[[str], None] = lambda _: None

    @contextlib.contextmanager
    def stage(self, title: str) -> Iterator[None]:
        self._state, idle = "", self._show
        try:
            with progress(title) as self._show:
                yield
        finally:
            self._show = idle

    def stepped(self, count: int, best: float) -> None:
        """The callback of a fit."""
        self._state = f"{count} evaluations, log-likelihood {best:,.2f}"
        self._show(self._state)

    def counter(self, things: str) -> Callable[[int, int], None]:
        """The callback of a pass over partitions or batches."""

        def count(done: int, total: int) -> None:
            self._show("; ".join(filter(None, [self._state, f"{done:,} of {total:,} {things}"])))

        return count

    def share(self, done: int, total: int) -> None:
        """The callback of a pass whose parts would mean nothing to the user."""
        self._show("; ".join(filter(None, [self._state, f"{100 * done // total}% done"])))


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Show each different warning once, without Python's file and line."""
    from sparsegp.errors import SparseGPWarning

    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", SparseGPWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def tolerate_any_text() -> None:
    """A column name that the locale cannot show must not cost the user a finished fit."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
