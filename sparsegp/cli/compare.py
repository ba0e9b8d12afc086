"""`sparsegp compare`: a user's models or matrices on every backend, with a recommendation."""

import argparse
import contextlib
import hashlib
import os
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparsegp.errors import InputError

from . import console, options
from .bench import measure, print_grids

if TYPE_CHECKING:
    from sparsegp.bench.cells import Cell
    from sparsegp.bench.compare import Comparison
    from sparsegp.bench.store import Store

_OF_THE_OUTPUT = ("json", "report", "fresh", "run")
_TASKS = {"all": "subproblems", "solve": "solve", "refactorize": "refactorize"}
# A backend is skipped if it is estimated to take this many times as long as another. On a model's
# matrix btd is so far ahead that the first factor would leave little to compare.
_HOPELESS_ON_A_MATRIX, _HOPELESS_ON_A_MODEL = 100.0, 1000.0


def add_parser(subparsers: options.Subparsers) -> None:
    parser = subparsers.add_parser(
        "compare",
        help="time every backend on your data, your matrix or a folder of matrices",
        description="Time each backend and auto on the model of DATA, check their answers, and "
        "recommend one. DATA may also be a square sparse matrix (Matrix Market, Rutherford-Boeing, "
        "Harwell-Boeing, .mat, .npz or .tar.gz), or a folder of them.",
    )
    options.add_json(parser)
    _add_series_flags(parser)
    add = parser.add_argument
    add("more", metavar="FILE", nargs="*", help="more problems of the same sort, for a summary")
    add("--report", metavar="FILE.html", help="also write a page with pictures")
    add("--fresh", action="store_true", help="do not resume an interrupted run on these files")
    add("--variable", metavar="NAME", help="the matrix to take from a file that holds several")
    add = parser.add_argument_group("solvers").add_argument
    add("--backend", metavar="NAME", action="append", help="only this one (repeatable)")
    add(
        "--ordering",
        metavar="NAME",
        action="append",
        type=str.lower,
        help="such as amd, metis or natural, or all (repeatable; default: each library's best)",
    )
    add("--task", choices=list(_TASKS), default="all", help="what is timed (default: all)")
    add("--form", choices=["auto", "precision", "augmented"], default="auto", help="of the system")
    add("--threads", metavar="N", type=options.whole(1), help="default: every core")
    add("--repeats", metavar="N", type=options.whole(1), default=5, help="at most (default: 5)")
    add("--timeout", metavar="SECONDS", type=options.whole(1), default=60, help="for each row")
    add("--no-skip", action="store_true", help="also run a backend whose estimate is hopeless")


def _add_series_flags(parser: argparse.ArgumentParser) -> None:
    """DATA, and every flag that describes a series or its model."""
    options.add_data(parser)
    options.add_model(parser, transform=True)
    options.add_series(parser)


def run(args: argparse.Namespace) -> int:
    from sparsegp import backends
    from sparsegp.bench import ranks

    world = backends.mpi_world()
    if world is None:
        return _run(args)
    if world.rank:
        ranks.follow(world)
        return 0
    with ranks.leading(world) as execute:
        return _run(args, execute=execute)


def _run(args: argparse.Namespace, **how: Any) -> int:
    """`how` is for the runner, under mpiexec."""
    from sparsegp.bench import compare, environment
    from sparsegp.io.atomic import check_output_path, write_text

    files, are_matrices = _files(args)
    several = bool(args.more) or Path(args.data).is_dir()
    if args.report is not None:
        check_output_path(args.report, files.values())
    base = _base(args, are_matrices)
    compared, left_out, unfinished = [], {}, list(files)
    with tempfile.TemporaryDirectory(prefix="sparsegp-") as scratch:
        saved = _store(args, Path(scratch), resumable=several)
        try:
            for number, (name, path) in enumerate(files.items(), 1):
                console.tell(f"Measuring {name}" + f" ({number} of {len(files)})" * several)
                cell = base.replace(label=name, data=str(copy := Path(scratch, f"{number}.npz")))
                try:
                    compared.append(_compared(args, cell, path, saved, how))
                except InputError as error:
                    if not several:
                        raise
                    left_out[name] = str(error)
                    console.note(f"{name} is left out: {error}")
                unfinished.remove(name)
                copy.unlink(missing_ok=True)
        except KeyboardInterrupt:
            if not compared:
                raise
    if not unfinished:
        shutil.rmtree(saved.folder, ignore_errors=True)
    if not compared:
        raise InputError("none of the files can be compared; the notes above say why")
    machine = saved.run["environment"]
    for warning in environment.warnings_of_load([row for each in compared for row in each.rows]):
        console.note(warning)
    if several:
        _print_all(args, compared, {"left_out": left_out, "unfinished": unfinished}, machine)
    else:
        _print_one(args, compared[0], machine)
    if args.report is not None:
        from sparsegp.bench import page

        left_out |= dict.fromkeys(unfinished, "the run was interrupted")
        write_text(args.report, page.render(compared, left_out, machine))
        console.note(f"the report is {args.report}")
    if unfinished:
        done = f"interrupted after {len(files) - len(unfinished)} of {len(files)} files"
        console.note(done + "; the same command resumes" * saved.folder.exists())
        return 1
    return 0 if any(compare.recommend(each.rows)["backend"] for each in compared) else 1


def _store(args: argparse.Namespace, scratch: Path, resumable: bool) -> "Store":
    """Where rows are kept as they finish: if `resumable`, where the same command finds them."""
    from sparsegp.bench.store import Store

    if resumable:
        flags = {name: value for name, value in vars(args).items() if name not in _OF_THE_OUTPUT}
        digest = hashlib.sha256(ascii((os.getcwd(), flags)).encode()).hexdigest()[:16]
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        for fresh in (args.fresh, True):  # rows that are damaged or of other versions are no use
            with contextlib.suppress(InputError, OSError):
                saved = Store(Path(cache, "sparsegp", f"compare-{digest}")).begin(False, fresh)
                if saved.rows:
                    console.note(
                        f"resuming the run of {saved.run['date']}, with {len(saved.rows)} "
                        "measurements; --fresh starts again"
                    )
                return saved
        console.note(f"{cache!r} cannot be written, so this run cannot resume; set XDG_CACHE_HOME")
    return Store(scratch / "rows").begin(False, False)


def _files(args: argparse.Namespace) -> tuple[dict[str, str], bool]:
    """Each problem's path, by the name that it is shown under; and whether they are matrices."""
    from sparsegp.backends import is_matrix_file
    from sparsegp.bench.matrices import files_in

    names: dict[str, str] = {}
    for given in (args.data, *args.more):
        if given and Path(given).is_dir():
            names |= {str(path): str(path.relative_to(given)) for path in files_in(Path(given))}
        elif args.more and not Path(given).exists():
            raise InputError(f"the file {given!r} does not exist")
        else:
            names[given] = Path(given).name
    sorts = {is_matrix_file(path): path for path in names}
    if len(sorts) > 1:
        raise InputError(
            f"{sorts[True]!r} is a matrix but {sorts[False]!r} is not; compare matrices and series "
            "separately"
        )
    distinct = len(set(names.values())) == len(names)
    return {name if distinct else path: path for path, name in names.items()}, True in sorts


def _base(args: argparse.Namespace, are_matrices: bool) -> "Cell":
    """What all cells share. Flags that cannot be met are refused here, before any work."""
    from sparsegp.bench.cells import Cell
    from sparsegp.bench.engines import ordering_names
    from sparsegp_backends import registry
    from sparsegp_backends.machine import resolve_threads

    for name in args.backend or ():
        if name != "auto":
            registry.lookup(name)
    for name in args.ordering or ():
        if name not in (valid := [*ordering_names(), "all"]):
            raise InputError(f"there is no ordering {name!r}; choose from {', '.join(valid)}")
    _add_series_flags(parser := argparse.ArgumentParser())
    unset = vars(parser.parse_args([""])) | {"data": args.data, "form": "auto"}
    given = [name for name, value in unset.items() if getattr(args, name) != value]
    if are_matrices and given:
        flag = options.flag(given[0])
        raise InputError(f"{flag} describes a series, but DATA is a matrix; leave it out")
    if args.variable is not None and not are_matrices:
        raise InputError("--variable names a matrix, but DATA is a series; leave it out")
    hopeless = _HOPELESS_ON_A_MATRIX if are_matrices else _HOPELESS_ON_A_MODEL
    alone = len(args.backend or ()) == 1 and not args.ordering
    return Cell(
        task=_TASKS[args.task],
        matrix="file" if are_matrices else "model",
        form=args.form,
        threads=resolve_threads(args.threads),
        hopeless=0.0 if args.no_skip or alone else hopeless,
        repeats=args.repeats,
        timeout=args.timeout,
        memory_gb=0.0,
    )


def _compared(
    args: argparse.Namespace, cell: "Cell", path: str, saved: "Store", how: dict[str, Any]
) -> "Comparison":
    """The file is read and checked once, here. The cells load a binary copy, their `data`."""
    from scipy import sparse

    from sparsegp.bench import compare, matrices

    pattern = None
    if cell.matrix == "file":
        matrix = matrices.read_square(path, args.variable)
        sparse.save_npz(cell.data, matrix, compressed=False)
        subject, pattern = compare.shape_of(matrix)
        del matrix
    else:
        own = argparse.Namespace(**vars(args) | {"data": path, "backend": "auto"})
        cell, subject = _model(own, cell)
    planned = compare.plan(cell, args.backend or (), args.ordering or (), on_ranks=bool(how))
    measure(planned, saved, **how)
    rows = [saved.rows[cell.key] | {"timeout": cell.timeout} for cell in planned]
    subject |= compare.findings(rows) if cell.matrix == "file" else {}
    return compare.Comparison(cell.label, subject | {"threads": cell.threads}, rows, pattern)


def _as_json(args: argparse.Namespace, compared: "Comparison", machine: Any) -> dict[str, Any]:
    from sparsegp.bench import compare

    about = {"name": compared.name, "task": args.task} | compared.subject
    return about | compare.as_json(compared.rows) | {"environment": machine}


def _print_one(args: argparse.Namespace, compared: "Comparison", machine: Any) -> None:
    from sparsegp.bench import cells, compare

    if compared.pattern is not None and (row := compare.refusal(compared.rows)):
        raise InputError(f"no backend accepts this matrix. {row['engine']}: {row['detail']}")
    for remark in compare.remarks(compared.rows):
        console.note(remark)
    if any(row["status"] == cells.SKIPPED for row in compared.rows):
        console.note("--no-skip runs what was skipped")
    if args.json:
        console.print_json(_as_json(args, compared, machine))
        return
    print("\n".join([*console.table(compare.described(compared)), ""]))
    print_grids(compare.grids(compared.rows))
    print(console.printable(compare.sentence(compare.recommend(compared.rows))))


def _print_all(
    args: argparse.Namespace, compared: "list[Comparison]", rest: dict[str, Any], machine: Any
) -> None:
    from sparsegp.bench import cells, compare, standings

    plain = cells.MISSING, cells.UNSUPPORTED, cells.SKIPPED  # the tables say enough of these
    for each in compared:
        refusal = compare.refusal(each.rows)
        rows = [refusal] if refusal else [row for row in each.rows if row["status"] not in plain]
        for remark in compare.remarks(rows):
            console.note(f"{each.name}: {remark}")
    ranked = compare.standings_of(compared)
    if args.json:
        problems = [_as_json(args, each, machine) for each in compared]
        summary = compare.summary_as_json(ranked)
        console.print_json({"problems": problems, "summary": summary} | rest)
        return
    print_grids([compare.overview(compared), standings.grid("Summary", ranked)])
    print(console.printable(compare.sentence(compare.recommend_for_all(ranked))))


def _model(args: argparse.Namespace, base: "Cell") -> "tuple[Cell, dict[str, Any]]":
    """The model that `fit` would start from."""
    from sparsegp.bench import problems
    from sparsegp.io.about import keywords_of

    from . import setup

    recipe = setup.recipe_of(args)
    rows = setup.load_series(args)
    rows = rows.take(rows.t.argsort(kind="stable"))  # a fit sorts once, and not in every call
    series, columns = problems.Series(rows.t, rows.y, rows.yerr), keywords_of(rows)
    model = setup.initial_model(recipe, rows)
    model.explain(rows.t, location=rows.location)  # refuses a form that no backend could use
    noise = None if model.likelihood else model.noise_variance
    subject: dict[str, Any] = {"n": len(rows), "kernel": str(model.kernel)}
    if rows.location is None:
        subject["states"] = model.kernel.state_dim
    else:
        subject["places"] = len(rows.location.compact.sites)
    subject["noise_variance"] = noise
    subject |= {
        name: str(value)
        for name in ("likelihood", "inference", "transform", "lags")
        if (value := getattr(model, name))
    }
    if isinstance(mean := model.mean, float) and not (model.likelihood or model.transform):
        # Centred, the dense reference can take it.
        model, series = model.replace(mean=0.0), series._replace(y=series.y - mean)
    problems.save_given(Path(base.data), model, series, columns)
    cell = base.replace(series=problems.GIVEN, kernel=str(model.kernel))
    return cell.replace(n=len(rows), noise=noise if isinstance(noise, float) else 0.0), subject
