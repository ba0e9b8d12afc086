"""How often a fit with nothing stated finds the optimum, and at what cost beside one climb.

Usage: python experiments/recovery/run.py [--resume | --report-only] [--count N] [--out FOLDER]
"""

import argparse
import json
import re
import time
import warnings
from pathlib import Path

import pandas as pd
from series import Series, simulate

from sparsegp import SpInGP, errors
from sparsegp.bench.environment import describe

ROOT = Path(__file__).resolve().parents[2]
FIRST_SEED = 20_000  # the search was tuned on lower seeds
MISS = 2.0  # in log p


def fit(model: SpInGP, series: Series, explore: bool) -> tuple[float, float]:
    """log p, and the CPU seconds."""
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        try:
            reached = model.fit(series.t, series.y, explore=explore).log_likelihood
        except errors.SparseGPError:
            reached = -float("inf")
    return reached, time.process_time() - began


def measure(seeds: list[int], rows: Path) -> None:
    for seed in seeds:
        series = simulate(seed)
        row = {"seed": seed, "n": len(series.t), "sampling": series.sampling}
        row["kernel"] = re.sub(r"\(.*?\)", "", series.unstated)
        row["from_truth"] = fit(SpInGP(series.truth, series.noise, threads=1), series, False)[0]
        unstated = SpInGP(series.unstated, threads=1)
        for name in ("search", "climb"):
            row[name], row[f"{name}_seconds"] = fit(unstated, series, name == "search")
        pd.DataFrame([row]).to_csv(rows, mode="a", header=not rows.exists(), index=False)


def report(table: pd.DataFrame, machine: dict[str, str]) -> str:
    def figures(part: pd.DataFrame) -> tuple[int, int, float, float]:
        names = ("search", "climb")
        misses = [int((part[name] < part.from_truth - MISS).sum()) for name in names]
        return *misses, *(1e3 * part[f"{name}_seconds"].median() for name in names)

    def line(label: str, part: pd.DataFrame) -> str:
        ours, theirs, now, then = figures(part)
        cells = label, len(part), ours, theirs, f"{now:.0f}", f"{then:.0f}", f"{now / then:.2f}"
        return "| " + " | ".join(map(str, cells)) + " |"

    terms = table.kernel.str.replace(" + Constant", "").str.count(r"\+") + 1
    groups = {"All": table.n > 0}
    groups |= {f"{count} term(s), beside any Constant": terms == count for count in (1, 2, 3)}
    kinds = ("Matern", "SHO", "Cosine", "QuasiPeriodic", "Constant")
    groups |= {f"With {kind}": table.kernel.str.contains(kind) for kind in kinds}
    groups |= {f"Times: {kind}": table.sampling == kind for kind in ("even", "seasons", "bursts")}
    sizes = ((100, 399), (400, 1499), (1500, 5000))
    groups |= {f"N from {low:,} to {high:,}": table.n.between(low, high) for low, high in sizes}
    total = table.search_seconds.sum() / table.climb_seconds.sum()
    missed = table[table.search < table.from_truth - MISS]
    lines = [
        "# Recovery of the optimum",
        "",
        f"{len(table)} simulated series, seeds {table.seed.min()} to {table.seed.max()}, each",
        f"fitted with no parameter stated. A miss ends more than {MISS:g} below the log p of the",
        "climb from the true values. One climb is the same fit with `explore=False`.",
        "[Fitting](../../docs/fitting.md#how-often-it-works) has the method.",
        "",
        "| Series | Count | Misses | One climb's | Median CPU ms | One climb's | Ratio |",
        "|---|---|---|---|---|---|---|",
        *(line(label, table[rows]) for label, rows in groups.items() if rows.any()),
        "",
        f"All the fits together took {total:.1f} times as long as with one climb each.",
        "",
        "## Misses",
        "",
        "| Seed | Kernel | N | Times | Short by |",
        "|---|---|---|---|---|",
        *(
            f"| {r.seed} | {r.kernel} | {r.n} | {r.sampling} | {r.from_truth - r.search:.1f} |"
            for r in missed.itertuples()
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
    mode.add_argument("--resume", action="store_true", help="keep the rows that there are")
    mode.add_argument("--report-only", action="store_true", help="fit nothing")
    parser.add_argument("--count", type=int, default=400, help="of series")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "recovery")
    args = parser.parse_args()
    rows, machine = args.out / "rows.csv", args.out / "run.json"
    if not args.report_only:
        args.out.mkdir(parents=True, exist_ok=True)
        if rows.exists() and not args.resume:
            rows.replace(args.out / "rows.previous.csv")
        done = set(pd.read_csv(rows).seed) if rows.exists() else set()
        machine.write_text(json.dumps(describe(), indent=1) + "\n")
        seeds = range(FIRST_SEED, FIRST_SEED + args.count)
        measure([seed for seed in seeds if seed not in done], rows)
    elif not rows.exists():
        parser.error(f"there is no {rows}; run without --report-only first")
    (args.out / "report.md").write_text(report(pd.read_csv(rows), json.loads(machine.read_text())))


if __name__ == "__main__":
    main()
