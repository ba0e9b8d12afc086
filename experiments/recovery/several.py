"""How often a fit of several series from unstated values reaches the fit that starts at the truth.

It adds to results/recovery-series/rows.csv, so a run that was stopped goes on where it was.
"""

import argparse
import csv
import time
import warnings
from pathlib import Path

import pandas as pd
from several_series import simulate

FIRST_SEED = 1000  # the search was tuned on seeds below 100
MISS = 2.0  # in log p
FOLDER = Path(__file__).resolve().parents[2] / "results" / "recovery-series"


def measure(seed: int) -> dict[str, object]:
    case = simulate(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = case.truth.fit(**case.data, explore=False)
        began = time.process_time()
        found = case.unstated.fit(**case.data)
    return {
        "seed": seed,
        **case.features,
        "shortfall": round(reference.log_likelihood - found.log_likelihood, 3),
        "converged": found.converged,
        "warned": ";" in found.message,
        "cpu_seconds": round(time.process_time() - began, 2),
    }


def report(rows: pd.DataFrame) -> str:
    groups = {
        "All": rows,
        "Two shared processes": rows[rows.shared.str.contains("+", regex=False)],
        "Slopes": rows[rows.slopes],
        "Own processes": rows[rows.own > 0],
        "Lags": rows[rows.lags > 0],
        "Exposures": rows[rows.exposures],
    }
    lines = [
        "# Fits of several series from unstated values",
        "",
        "A shortfall is in log p, against one climb from the true values.",
        "",
        f"| Models | Count | Short by over {MISS:g} | By over 0.5 | Not converged | Median CPU s |",
        "|---|---|---|---|---|---|",
    ]
    for name, own in groups.items():
        counts = len(own), sum(own.shortfall > MISS), sum(own.shortfall > 0.5), sum(~own.converged)
        lines.append(
            f"| {name} | {' | '.join(map(str, counts))} | {own.cpu_seconds.median():.1f} |"
        )
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="the number of models")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="stop after so long")
    args, path, began = parser.parse_args(), FOLDER / "rows.csv", time.monotonic()
    FOLDER.mkdir(exist_ok=True)
    done = len(pd.read_csv(path)) if path.exists() else 0
    for index in range(done, args.count):
        row = measure(FIRST_SEED + index)
        with path.open("a", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(
                [row.values()] if index else [row, row.values()]
            )
        if time.monotonic() - began > args.seconds:
            break
    (FOLDER / "report.md").write_text(text := report(pd.read_csv(path)))
    print(text)


if __name__ == "__main__":
    main()
