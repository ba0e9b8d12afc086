"""The default model beside statsforecast's, on series that it was not tuned on.

Rows that are already in the output folder are kept, so a stopped run resumes.
"""

import argparse
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from report import OURS, PEERS, write_report
from robustness import robustness_rows
from series import SEASONS, Case, competition_cases, file_cases
from threadpoolctl import threadpool_limits

import sparsegp
from sparsegp._storage.atomic import write_text

_TIMED_EVERY = 8


def forecast(method: str, case: Case) -> tuple[np.ndarray, ...]:
    """The mean, and the ends of the 95% band for new observations."""
    count = len(case.past)
    if method == OURS:
        posterior = sparsegp.auto_fit(case.t[:count], case.past, threads=1).posterior
        later = case.t[count:]
        return posterior.predict(later)[0], *posterior.interval(later, include_noise=True)
    from statsforecast import models

    # Only MSTL takes several seasons. The others get the week, and none takes gaps.
    week = 336 if 336 in case.seasons else case.seasons[0]
    season = list(case.seasons) if method == "MSTL" else week
    past = pd.Series(case.past).interpolate(limit_direction="both").to_numpy(copy=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = getattr(models, method)(season_length=season)
        found = model.forecast(past, h=len(case.future), level=[95])
    return tuple(np.asarray(found[key]) for key in ("mean", "lo-95", "hi-95"))


def measured(method: str, case: Case, timed: bool) -> dict[str, object]:
    began = time.process_time()
    found = forecast(method, case)
    seconds = time.process_time() - began
    mase, interval, coverage = case.scores(*found)
    row = {"group": case.group, "series": case.name, "method": method, "mase": mase}
    return row | {"interval": interval, "coverage": coverage, "seconds": seconds if timed else None}


def chosen_cases(sample: int | None, data: Path | None) -> list[tuple[Case, bool]]:
    """In a seeded order, each with whether it is timed. A larger sample holds a smaller one."""
    cases = [case for case in competition_cases("reporting") if case.group.split()[1] in SEASONS]
    counts: Counter[str] = Counter()
    chosen = [(case, True) for case in file_cases(data)] if data else []
    for index in np.random.default_rng(0).permutation(len(cases)):
        case = cases[index]
        if sample is None or counts[case.group] < sample:
            chosen.append((case, counts[case.group] % _TIMED_EVERY == 0))
        counts[case.group] += 1
    return chosen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path(__file__).parents[2] / "results" / "forecasting")
    add("--data", type=Path, help="the folder of the CSVs in docs/internals/default-model.md")
    add("--sample", type=int, help="at most this many series of each group")
    add("--methods", nargs="+", default=[OURS, *PEERS], choices=[OURS, *PEERS])
    add("--fresh", action="store_true", help="first drop the saved rows of these methods")
    add("--seconds", type=float, default=np.inf, help="stop after this long")
    args = parser.parse_args()

    path, began = args.out / "rows.csv", time.monotonic()
    args.out.mkdir(parents=True, exist_ok=True)
    saved = pd.read_csv(path, dtype={"series": str}).to_dict("records") if path.exists() else []
    kept = [row for row in saved if not (args.fresh and row["method"] in args.methods)]
    rows = {(row["group"], row["series"], row["method"]): row for row in kept}
    cases = chosen_cases(args.sample, args.data)
    for method in args.methods:  # imports are not timed
        forecast(method, cases[-1][0])
    threadpool_limits(1)
    try:
        for case, timed in cases:
            due = [name for name in args.methods if (case.group, case.name, name) not in rows]
            if 336 in case.seasons:  # AutoETS would estimate a state for each half hour of a week
                due = [name for name in due if name != "AutoETS"]
            elif timed and OURS in due and "AutoETS" not in due and case.group[-4:] != ".csv":
                due.append("AutoETS")  # the two are timed back to back
            rows |= {(case.group, case.name, name): measured(name, case, timed) for name in due}
            if time.monotonic() - began > args.seconds:
                raise SystemExit("out of time; run it again to go on")
    finally:
        table = pd.DataFrame(rows[key] for key in sorted(rows))
        write_text(path, table.to_csv(index=False, float_format="%.5g"))
    path = args.out / "robustness.csv"
    if not path.exists() or (args.fresh and OURS in args.methods):
        further = pd.DataFrame(robustness_rows(args.data))
        write_text(path, further.to_csv(index=False, float_format="%.4g"))
    write_report(table, pd.read_csv(path), args.out / "report.md")


if __name__ == "__main__":
    main()
