"""What a Poisson likelihood costs, beside a Gaussian gradient and beside BayesNewton.

Usage: python experiments/likelihoods/run.py [--only cost|peer | --report-only] [--peer PYTHON]

Run it on an idle machine. The first run installs BayesNewton in an environment of its own.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsegp import SpInGP, kernels
from sparsegp._data.observations import Observations
from sparsegp._inference.approximate.inference import guess_of
from sparsegp._inference.objective import Objective
from sparsegp.bench.environment import describe

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SEED = 1000  # the iteration was tuned on lower seeds
MOST_GRADIENTS, LEAST_SPEEDUP = 15.0, 50.0
REPEATS = 5
# The kernel, its lengthscale in mean steps, the median rate, and the times
COSTS = [
    ("Matern32", 100.0, 1.0, "uneven"),
    ("Matern32", 100.0, 0.05, "uneven"),
    ("Matern32", 100.0, 100.0, "uneven"),
    ("Matern32", 5.0, 1.0, "uneven"),
    ("Matern52", 100.0, 1.0, "uneven"),
    ("Matern32", 100.0, 1.0, "even"),
]
PEERS = [("Matern32", "laplace"), ("Matern52", "laplace"), ("Matern52", "ep")]


def simulate(name: str, lengthscale: float, rate: float, times: str, count: int) -> tuple[Any, ...]:
    """The kernel, the times, the log rate and the counts."""
    rng, kernel = np.random.default_rng(SEED), getattr(kernels, name)(1.0, lengthscale)
    t = np.cumsum(np.ones(count) if times == "even" else rng.exponential(1, count))
    f = SpInGP(kernel).sample(t, rng=rng)[0]
    return kernel, t, f, rng.poisson(rate * np.exp(f)).astype(float)


def medians(*calls: Callable[[], Any]) -> list[float]:
    """Of the wall time, by turns, after one call of each."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + REPEATS):
        for own, call in zip(seconds, calls, strict=True):
            began = time.perf_counter()
            call()
            own.append(time.perf_counter() - began)
    return [statistics.median(own[1:]) for own in seconds]


def bytes_per_point(gp: SpInGP, t: Any, y: Any) -> float:
    """The peak of NumPy's arrays."""
    tracemalloc.start()
    gp.log_likelihood_and_gradient(t, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / len(t)


def costs() -> Iterator[dict[str, Any]]:
    for case in COSTS:
        kernel, t, f, y = simulate(*case, 10**6)
        noisy = f + 0.3 * np.random.default_rng(SEED).standard_normal(len(t))
        for threads in (1, 2):
            gaussian = SpInGP(kernel, 0.09, threads=threads)
            poisson = gaussian.replace(likelihood="poisson", mean=np.log(case[2]))
            theirs, ours = medians(
                partial(gaussian.log_likelihood_and_gradient, t, noisy),
                partial(poisson.log_likelihood_and_gradient, t, y),
            )
            row = dict(zip(("kernel", "lengthscale", "rate", "times"), case, strict=True))
            row |= {"threads": threads, "gaussian": theirs, "poisson": ours}
            for size in (250_000, 10**6):
                row[f"bytes_{size}"] = bytes_per_point(poisson, t[:size], y[:size])
            yield row


def newton_seconds(gp: SpInGP, t: Any, y: Any) -> float:
    """Of the iterations alone: the peer's time also leaves out reading the data and the start."""
    objective = Objective(gp, Observations.read(t, y), "posterior")
    objective.reroute(gp)
    return medians(partial(objective.inference.mode, objective, gp, guess_of(objective, gp)))[0]


def peers(python: Path) -> Iterator[dict[str, Any]]:
    for name, method in PEERS:
        kernel, t, _, y = simulate(name, 100.0, 1.0, "uneven", 10**5)
        with tempfile.TemporaryDirectory() as folder:
            series, answers = Path(folder) / "series.npz", Path(folder) / "answers.npz"
            np.savez(series, t=t, y=y, kernel=name, lengthscale=100.0)
            subprocess.run([python, HERE / "peer.py", series, answers, method], check=True)
            theirs = dict(np.load(answers))
        gp = SpInGP(kernel, likelihood="poisson", inference=method)
        posterior = gp.condition(t, y)
        whole = medians(partial(gp.condition, t, y))[0]
        yield {
            "kernel": name,
            "method": method,
            "iterations": posterior.iterations,
            "their_iterations": len(theirs["seconds"]),
            "whole": whole,
            "ours": (newton_seconds(gp, t, y) if method == "laplace" else whole)
            / posterior.iterations,
            "theirs": np.median(theirs["seconds"][1:]),  # the first call compiles
            "difference": np.abs(posterior.predict(t)[0] - theirs["mean"]).max(),
        }


def installed_peer() -> Path:
    folder = ROOT / "build" / "bayesnewton"
    python, done = folder / "bin" / "python", folder / "installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-r", HERE / "requirements.txt"], check=True
        )
        done.touch()
    return python


def report(cost: pd.DataFrame, peer: pd.DataFrame, machine: dict[str, str]) -> str:
    cost["ratio"], peer["ratio"] = cost.poisson / cost.gaussian, peer.theirs / peer.ours
    targets = [
        (
            f"At most {MOST_GRADIENTS:g} Gaussian gradients, {times} times",
            own,
            own <= MOST_GRADIENTS,
        )
        for times, own in cost.groupby("times", sort=False).ratio
    ]
    laplace = peer.ratio[peer.method == "laplace"]
    label = f"A Laplace iteration at least {LEAST_SPEEDUP:g} times as fast as BayesNewton's"
    targets.append((label, laplace, laplace >= LEAST_SPEEDUP))
    lines = [
        "# The cost of a Poisson likelihood",
        "",
        "[Performance](../../docs/performance.md#other-likelihoods) has the method.",
        "",
        "| Target | Reached | Met |",
        "|---|---|---|",
        *(
            f"| {label} | {own.min():.1f} to {own.max():.1f} | in {met.sum()} of {len(met)} |"
            for label, own, met in targets
        ),
        "",
        "## A converged likelihood with its gradient, N = 1,000,000",
        "",
        "| Kernel | Lengthscale | Median rate | Times | Threads | Gaussian ms | Poisson ms | Ratio "
        "| Bytes a point | The same, N = 250,000 |",
        "|---" * 10 + "|",
        *(
            f"| {r.kernel} | {r.lengthscale:g} | {r.rate:g} | {r.times} | {r.threads} "
            f"| {1e3 * r.gaussian:.1f} | {1e3 * r.poisson:.0f} | {r.ratio:.1f} "
            f"| {r.bytes_1000000:.0f} | {r.bytes_250000:.0f} |"
            for r in cost.itertuples()
        ),
        "",
        "## One iteration, N = 100,000",
        "",
        "| Kernel | Method | Ours, ms | BayesNewton 1.3.4, ms | Ratio "
        "| Ratio, our whole call shared among its iterations | Iterations, ours and theirs "
        "| Largest difference of the means |",
        "|---" * 8 + "|",
        *(
            f"| {r.kernel} | {r.method} | {1e3 * r.ours:.1f} | {1e3 * r.theirs:.0f} "
            f"| {r.ratio:.1f} | {r.theirs * r.iterations / r.whole:.1f} "
            f"| {r.iterations}, {r.their_iterations} | {r.difference:.0e} |"
            for r in peer.itertuples()
        ),
        "",
        "## Machine",
        "",
        *(f"- {name}: {value}" for name, value in machine.items()),
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--only", choices=["cost", "peer"], help="keep the other part's rows")
    mode.add_argument("--report-only", action="store_true", help="measure nothing")
    parser.add_argument("--peer", type=Path, help="a Python that has requirements.txt installed")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "likelihoods")
    args = parser.parse_args()
    parts = {"cost": costs, "peer": lambda: peers(args.peer or installed_peer())}
    files, machine = {name: args.out / f"{name}.csv" for name in parts}, args.out / "run.json"
    for name in () if args.report_only else [args.only] if args.only else parts:
        table = pd.DataFrame(parts[name]())
        args.out.mkdir(parents=True, exist_ok=True)
        table.to_csv(files[name], index=False, float_format="%.6g")
        machine.write_text(json.dumps(describe(), indent=1) + "\n")
    if missing := [name for name, path in files.items() if not path.exists()]:
        sys.exit(f"the report also needs a run with --only {missing[0]}")
    tables = map(pd.read_csv, files.values())
    (args.out / "report.md").write_text(report(*tables, json.loads(machine.read_text())))


if __name__ == "__main__":
    main()
