"""`sparsegp bench`: measure the cells of a config, and write its tables and figures."""

import argparse
import collections
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsegp.errors import InputError

from . import console, options

if TYPE_CHECKING:
    from sparsegp.bench.cells import Cell
    from sparsegp.bench.store import Store
    from sparsegp.bench.tables import Grid


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "bench",
        help="run a sweep of verified timings from a TOML config",
        description="Measure each cell of a config in its own process, check its answer, and write "
        "tables and figures. Rows are saved as they finish, and a second run resumes.",
    )
    add = parser.add_argument
    add("config", metavar="CONFIG.toml", help="see docs/benchmarking.md and experiments/")
    add("--out", metavar="DIR", help="default: results/CONFIG, or results/quick/CONFIG")
    add("--quick", action="store_true", help="small sizes and few repeats, to try a config")
    add("--data", metavar="PATH", help="the file or folder for the sweeps that read one")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--fresh", action="store_true", help="set saved rows aside and measure again")
    either("--report-only", action="store_true", help="measure nothing; report the saved rows")
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from sparsegp.bench import config, environment, report, store

    path = Path(args.config)
    plan = config.load(path, args.quick, args.data)
    saved = store.Store(Path(args.out or Path("results", "quick" * args.quick, path.stem)))
    if args.report_only:
        if not saved.load().rows:
            raise InputError(f"{str(saved.folder)!r} holds no rows; run without --report-only")
        saved.require_kind(args.quick)
    else:
        saved.begin(args.quick, args.fresh)
    known = sum(cell.key in saved.rows for cell in plan.cells)
    if args.report_only and not known:
        raise InputError(
            f"no row in {str(saved.folder)!r} belongs to this config; give the config and the "
            "--data of that run"
        )
    if not args.report_only:
        if known:
            console.note(
                f"{known} of {len(plan.cells)} cells are saved; --fresh measures them again"
            )
        measure(plan.cells, saved)
    grids, rows = report.write(plan, saved), report.rows_of(plan, saved)
    for warning in [report.QUICK] * args.quick + environment.warnings_of_load(rows):
        console.note(warning)
    if args.json:
        console.print_json({"out": str(saved.folder), **saved.run, "rows": rows})
        return
    print_grids(grids)
    counts = collections.Counter(row["status"] for row in rows)
    summary = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    print(console.printable(f"{summary}. The report is {saved.folder / 'report.md'}"))


def measure(planned: "Sequence[Cell]", saved: "Store", **how: Any) -> None:
    """Add the rows of the cells that are not saved, with a progress display."""
    from sparsegp.bench.runner import run_cells

    done = sum(cell.key in saved.rows for cell in planned)
    with console.progress("Measuring") as show:

        def announce(cell: "Cell") -> None:
            show(f"{done} of {len(planned)} done; {cell}")

        for row in run_cells(planned, saved.rows, announce, **how):
            done += 1
            saved.add(row)


def print_grids(grids: "Iterable[Grid]") -> None:
    for grid in grids:
        lines = console.table([grid.header, *grid.lines])
        print("\n".join([*map(console.printable, [grid.title, *lines, *grid.notes]), ""]))
