"""Which backend wins on which field, and the speed beside BayesNewton and TMB.

Usage: python experiments/fields/run.py [--only PART] [--peer PYTHON] [--rscript RSCRIPT]

Run it on an idle machine. PYTHON has experiments/likelihoods/requirements.txt installed, and
RSCRIPT has TMB, as from Debian's r-cran-tmb. A peer that is not given is left out.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io, sparse

from sparsegp import LinearMean, SpInGP, backends, fixed, kernels, spatial
from sparsegp.bench.environment import describe
from sparsegp.errors import SparseGPError
from sparsegp.spatial._structure import as_sparse

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SEED = 2000  # the code was tuned on lower seeds
REPEATS, BUDGET = 5, 1.0  # a median is of so many calls, or of those that fit into these seconds
AGREEMENT = 1e-7  # of log p
Row = dict[str, Any]


def timed(call: Callable[[], Any], budget: float = BUDGET) -> tuple[float, Any]:
    """The median of the wall time, without a first call that is quick; and the result."""
    seconds: list[float] = []
    while len(seconds) <= REPEATS and sum(seconds) < budget:
        began, result = time.perf_counter(), call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:] or seconds), result


def lattice(side: int) -> Any:
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    return sparse.kronsum(path, path)


def mesh_of(nodes: int, rng: np.random.Generator) -> spatial.Mesh:
    """Irregular, on a square that reaches a fifth beyond the unit square."""
    side = round(nodes**0.5)
    grid = np.stack(np.meshgrid(*[np.arange(side)] * 2), axis=-1).reshape(-1, 2)
    inside = ((grid > 0) & (grid < side - 1)).all(axis=1, keepdims=True)
    return spatial.Mesh(
        (grid + inside * rng.uniform(-0.3, 0.3, grid.shape)) / (side - 1) * 1.4 - 0.2
    )


def problems(rng: np.random.Generator) -> Iterator[tuple[str, Any, int, Any]]:
    """A name, a kernel, the number of times and the places."""
    memory, stations = kernels.Matern12(fixed(1), 5.0), rng.random((40, 2))
    yield "40 stations × 200 times", spatial.Matern32(1.0, 0.3) * memory, 200, stations
    yield (
        "CAR, 100 areas × 50 times",
        spatial.CAR(lattice(10), 1.0, 0.9) * memory,
        50,
        np.arange(100),
    )
    yield "CAR, 900 areas × 5 times", spatial.CAR(lattice(30), 1.0, 0.9) * memory, 5, np.arange(900)
    yield "BYM2, 2,500 areas", spatial.BYM2(lattice(50), 1.0, 0.7), 1, np.arange(2500)
    yield "SPDE, 4,900 nodes", spatial.SPDE(1.0, 0.1, mesh_of(4900, rng)), 1, rng.random((5000, 2))


def by_backend() -> Iterator[Row]:
    rng = np.random.default_rng(SEED)
    routes = {"auto": {}, "btd": {"backend": "btd"}}
    routes |= {name: {"backend": name} for name in backends.available()}
    for name, kernel, times, places in problems(rng):
        kept = rng.random(times * len(places)) < 0.9
        t = np.repeat(np.arange(times, dtype=float), len(places))[kept]
        location = np.concatenate([places] * times)[kept]
        y = SpInGP(kernel).sample(t, rng=rng, location=location)[0] + rng.normal(0, 0.5, len(t))
        expected = SpInGP(kernel, 0.25).log_likelihood(t, y, location=location)
        for route, settings in routes.items():
            gp = SpInGP(kernel, 0.25, **settings)  # type: ignore[arg-type]
            try:
                seconds, (value, _) = timed(
                    partial(gp.log_likelihood_and_gradient, t, y, location=location)
                )
            except SparseGPError as error:
                warnings.warn(f"{route} refuses {name}: {error}", stacklevel=1)
                continue
            require_agreement(value, expected)
            worker = gp.explain(t, location=location).backend
            yield {"problem": name, "route": route, "worker": worker, "seconds": seconds}


def require_agreement(value: float, expected: float, tolerance: float = AGREEMENT) -> None:
    if not abs(value / expected - 1) < tolerance:
        raise SystemExit(f"two answers differ: {value} and {expected}")


def beside_bayesnewton(python: Path) -> Iterator[Row]:
    rng, times = np.random.default_rng(SEED), np.arange(2000.0)
    stations, parameters = rng.random((100, 2)), (1.0, 0.3, 5.0, 0.25)
    kernel = spatial.Matern32(*parameters[:2]) * kernels.Matern32(fixed(1), parameters[2])
    gp, t, location = (
        SpInGP(kernel, parameters[3]),
        np.repeat(times, 100),
        np.tile(stations, (2000, 1)),
    )
    whole = gp.sample(t, rng=rng, location=location)[0] + rng.normal(0, 0.5, len(t))
    grids = [np.where(rng.random(len(t)) < 0.1, np.nan, whole), whole]
    with tempfile.TemporaryDirectory() as folder:
        files, y = (
            [Path(folder, own) for own in ("in.npz", "out.npz")],
            np.reshape(grids, (2, -1, 100)),
        )
        np.savez(files[0], t=times, y=y, stations=stations, parameters=parameters)
        subprocess.run([python, HERE / "bayesnewton_peer.py", *files], check=True)
        answers = dict(np.load(files[1]))
    for at, (name, target) in enumerate([("10% missing", 5), ("complete", 100)]):
        call = partial(gp.log_likelihood_and_gradient, t, grids[at], location=location)
        ours, (value, _) = timed(call, 8.0)
        require_agreement(answers["log_p"][at], value)
        work = f"100 stations × 2,000 times, {name}"
        yield _comparison(work, "BayesNewton", ours, answers["seconds"][at], target)


def beside_tmb(rscript: Path, build: Path) -> Iterator[Row]:
    rng, start = np.random.default_rng(SEED), (0.5, 0.15)
    build.mkdir(parents=True, exist_ok=True)
    source, copy = HERE / "spde.cpp", build / "spde.cpp"
    if not (copy.exists() and copy.read_text() == source.read_text()):  # or it is compiled again
        shutil.copy(source, copy)
    for nodes, repeats in ((2000, 3), (20_000, 1)):
        mesh, location = mesh_of(nodes, rng), rng.random((nodes, 2))
        rate = SpInGP(spatial.SPDE(1.0, 0.1, mesh), mean=1.0).sample(
            None, 1, rng, location=location
        )
        y = rng.poisson(np.exp(rate[0]))
        gp = SpInGP(spatial.SPDE(*start, mesh), mean=LinearMean(), likelihood="poisson")
        ours, result = timed(partial(gp.fit, None, y, location=location))
        with tempfile.TemporaryDirectory() as folder:
            _write_for_tmb(Path(folder), mesh, location, y, start)
            subprocess.run([rscript, HERE / "tmb_peer.R", build, folder, str(repeats)], check=True)
            answers = np.loadtxt(Path(folder, "answers.txt"), ndmin=2)
        for theirs, own in zip(answers[0, 1:], result.model.parameters.values(), strict=True):
            require_agreement(theirs, own, 1e-2)
        work = f"Poisson SPDE fit, {len(mesh.vertices):,} nodes"
        yield _comparison(work, "TMB", ours, np.median(answers[:, 0]), 3)


def _write_for_tmb(folder: Path, mesh: spatial.Mesh, location: Any, y: Any, start: Any) -> None:
    mass, stiffness = mesh._elements
    matrices = {"basis": as_sparse(mesh._locate(location)[0], len(mass)), "stiffness": stiffness}
    matrices["mass"] = sparse.diags_array(mass)
    matrices["squared"] = stiffness @ sparse.diags_array(1 / mass) @ stiffness
    for name, matrix in matrices.items():
        io.mmwrite(folder / f"{name}.mtx", matrix, symmetry="general")
    np.savetxt(folder / "y.txt", y)
    np.savetxt(folder / "start.txt", start)


def _comparison(work: str, peer: str, ours: float, theirs: Any, target: int) -> Row:
    return {"work": work, "peer": peer, "ours": ours, "theirs": float(theirs), "target": target}


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def report(tables: dict[str, pd.DataFrame], machine: Row) -> str:
    parts = ["# Fields in space and time", "Made by `experiments/fields/run.py`."]
    if (table := tables.pop("backends", None)) is not None:
        routes, rows = list(dict.fromkeys(table["route"])), []
        for problem, own in table.groupby("problem", sort=False):
            seconds = own.set_index("route")["seconds"]
            best = seconds.drop("auto").idxmin()
            cells = {route: f"{1e3 * each:,.0f}" for route, each in seconds.items()}
            cells[best] = f"**{cells[best]}**"
            cells["auto"] += f" ({own.set_index('route')['worker']['auto']})"
            rows.append([str(problem), *(cells.get(route, "refused") for route in routes)])
        about = "Milliseconds for one `log_likelihood_and_gradient`, with its analysis. A tenth of"
        parts += [
            "## Backends",
            f"{about} the values is missing.",
            markdown(["Problem", *routes], rows),
        ]
    if tables:
        rows = [
            [
                r.work,
                r.peer,
                f"{r.ours:.3g}",
                f"{r.theirs:.3g}",
                f"{r.theirs / r.ours:.1f}×",
                f"{r.target}×",
            ]
            for r in pd.concat(tables.values()).itertuples()
        ]
        header = ["Work", "Peer", "sparsegp, s", "Peer, s", "Speed-up", "Target"]
        about = "BayesNewton's rows are a likelihood with its gradient. No compilation is counted."
        parts += ["## Peers", about, markdown(header, rows)]
    parts += ["## Machine", "\n".join(f"- {name}: {own}" for name, own in machine.items())]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--only", choices=["backends", "bayesnewton", "tmb"], help="keep other rows"
    )
    parser.add_argument("--peer", type=Path, help="a Python that has BayesNewton")
    parser.add_argument("--rscript", type=Path, help="an Rscript that has TMB")
    parser.add_argument("--build", type=Path, default=ROOT / "build" / "tmb", help="for TMB")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "fields")
    args = parser.parse_args()
    parts = {
        "backends": by_backend,
        "bayesnewton": args.peer and partial(beside_bayesnewton, args.peer),
        "tmb": args.rscript and partial(beside_tmb, args.rscript, args.build.resolve()),
    }
    args.out.mkdir(parents=True, exist_ok=True)
    files = {name: args.out / f"{name}.csv" for name in parts}
    for name, part in parts.items():
        if part and args.only in (None, name):
            pd.DataFrame(part()).to_csv(files[name], index=False, float_format="%.6g")
    (args.out / "run.json").write_text(json.dumps(machine := describe(), indent=1) + "\n")
    tables = {name: pd.read_csv(path) for name, path in files.items() if path.exists()}
    (args.out / "report.md").write_text(report(tables, machine))


if __name__ == "__main__":
    main()
