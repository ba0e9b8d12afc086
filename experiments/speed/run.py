"""What each kind of call costs beside a peer or a simpler call, on AVX2 and on the best CPU code.

Usage: python experiments/speed/run.py [--only WORK ...] [--scale FACTOR] [--report-only]

Run it on an idle machine. Each instruction set gets a process of its own.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import TUNED, WORKS, Pair

from sparsegp.bench.environment import describe
from sparsegp_backends.chain import instruction_sets

ROOT = Path(__file__).resolve().parents[2]
AGREEMENT = 1e-7  # relative; celerite2's phases lose digits on long series


def measure(pair: Pair, clock: Callable[[], float]) -> list[float]:
    """Median times, by turns. A first call counts only if it is the only one."""
    seconds: list[list[float]] = [[], []]
    for _ in range(1 + pair.repeats):
        found = []
        for own, call in zip(seconds, (pair.first, pair.second), strict=True):
            began = clock()
            found.append(call())
            own.append(clock() - began)
        if pair.answer:
            np.testing.assert_allclose(*map(pair.answer, found), rtol=AGREEMENT, err_msg=pair.case)
    return [statistics.median(own[1:] or own) for own in seconds]


def work_here(names: list[str], scale: float) -> None:
    """Prints a line of JSON for each pair."""
    warnings.simplefilter("ignore")
    for name in names:
        clock = time.perf_counter if "two threads" in WORKS[name].title else time.process_time
        for pair in WORKS[name].pairs(scale):
            first, second = measure(pair, clock)
            row = {"work": name, "case": pair.case, "first": first, "second": second}
            print(json.dumps(row | {"scale": scale, "load": os.getloadavg()[0]}), flush=True)
            print(f"{name}, {pair.case}: {first / second:.1f}", file=sys.stderr)


def work_on(instruction_set: str, names: list[str], scale: float) -> pd.DataFrame:
    command = [sys.executable, __file__, "--worker", "--scale", str(scale), "--only", *names]
    settings = os.environ | {"SPARSEGP_ISA": instruction_set, "OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True).stdout
    return pd.DataFrame(map(json.loads, lines.splitlines())).assign(isa=instruction_set)


def report(rows: pd.DataFrame, machine: dict[str, Any]) -> str:
    rows = rows.assign(ratio=rows["first"] / rows["second"])
    summary, details = [], []
    for name, work in WORKS.items():
        target = f"at {'least' if work.at_least else 'most'} {work.target:g}"
        for isa, own in rows[rows.work == name].groupby("isa"):
            met = own.ratio >= work.target if work.at_least else own.ratio <= work.target
            tuned = own.case.str.contains(TUNED, regex=False)
            spans = (_span(own.ratio[which]) for which in (~tuned, tuned))
            cells = work.title, isa, target, *spans, f"{met.sum()} of {len(met)}"
            summary.append(f"| {' | '.join(cells)} |")
            details += ["", f"## {work.title} ({isa})", "", "| Case | ms | Over ms | Ratio |"]
            details.append("|---" * 4 + "|")
            details += [
                f"| {r.case} | {1e3 * r.first:.4g} | {1e3 * r.second:.4g} | {r.ratio:.1f} |"
                for r in own.itertuples()
            ]
    cautions = [f"N is {scale:g} of what is stated." for scale in set(rows.scale) - {1}]
    if rows.load.max() > 1.5 * (os.cpu_count() or 1):
        cautions.append("The machine was busy, so these times are provisional.")
    lines = [
        "# The speed of each kind of call",
        "",
        "Whole public calls, on one thread and at N = 1e5 unless a title says otherwise. The two",
        "sides of a ratio run by turns, and each time is a median: of the wall time on two",
        "threads, and of the CPU time on one. Where both compute the same thing,",
        "their answers are compared. `sho:B` is a sum of SHO terms with B states.",
        *cautions,
        "",
        "| Ratio | Instruction set | Target | Cases not tuned on | Cases tuned on | Met in |",
        "|---" * 6 + "|",
        *summary,
        *details,
        "",
        "## Machine",
        "",
        *(f"- {name}: {value}" for name, value in machine.items()),
    ]
    return "\n".join(lines) + "\n"


def _span(ratios: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{x:.1f}" for x in ratios.agg(["min", "max"]).dropna()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=WORKS, help="keep the other works' rows")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on N, for a trial")
    parser.add_argument("--report-only", action="store_true", help="measure nothing")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "speed")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    names, table, facts = args.only or list(WORKS), args.out / "rows.csv", args.out / "run.json"
    if args.worker:
        return work_here(names, args.scale)
    if not args.report_only:
        wanted = {*instruction_sets()} & {"avx2", instruction_sets()[-1]}
        parts = [work_on(isa, names, args.scale) for isa in sorted(wanted)]
        if args.only and table.exists():
            parts.insert(0, pd.read_csv(table).query("work not in @names"))
        args.out.mkdir(parents=True, exist_ok=True)
        pd.concat(parts).to_csv(table, index=False, float_format="%.5g")
        facts.write_text(json.dumps(describe(), indent=1) + "\n", "utf-8")
    text = report(pd.read_csv(table), json.loads(facts.read_text("utf-8")))
    (args.out / "report.md").write_text(text, "utf-8")
    return None


if __name__ == "__main__":
    main()
