"""A panel of monthly series from file to forecasts, beside statsforecast's AutoETS.

Each method is a whole process on the same cores: start, import, read a CSV file, fit, forecast 12
months with a 95% band, and write a CSV file.
"""

import argparse
import contextlib
import itertools
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from series import Case, competition_cases

from sparsegp._storage.atomic import write_text

OURS, PEER = "sparsegp", "AutoETS"
HORIZON = 12
_PEER_PROGRAM = f"""
import sys
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

data, out, cores = sys.argv[1:]
frame = pd.read_csv(data, engine="pyarrow", parse_dates=["ds"])
models = StatsForecast([AutoETS(season_length=12)], freq="MS", n_jobs=int(cores))
found = models.forecast(df=frame, h={HORIZON}, level=[95])
found.rename(columns={{"AutoETS": "mean"}}).to_csv(out, index=False)
"""
_ABOUT = """\
# A panel from file to forecasts

Each method is a whole process on {cores} cores: start, import, read a CSV file, fit each series,
forecast 12 months with a 95% band, and write a CSV file. The series are the {distinct} monthly ones
of M3 and Tourism with even numbers, on which nothing was tuned, repeated to fill the panel. Times
are medians of runs taken in turn. Memory is the peak of the resident sizes, summed over all of a
method's processes. Run on {machine} with statsforecast {peer}.

| Method | Series | Runs | Seconds | CPU seconds | Peak MB | MASE |
|---|---|---|---|---|---|---|
"""


def write_panel(cases: list[Case], path: Path) -> None:
    frames = (
        pd.DataFrame({"unique_id": f"s{i:05}", "ds": case.t[: len(case.past)], "y": case.past})
        for i, case in enumerate(cases)
    )
    pd.concat(frames).to_csv(path, index=False)


def command(method: str, data: Path, out: Path, cores: int) -> list[str]:
    if method == PEER:
        return [sys.executable, "-c", _PEER_PROGRAM, str(data), str(out), str(cores)]
    flags = f"--by unique_id --forecast {HORIZON}mo --interval 95 --include-noise --threads {cores}"
    files = [str(data), "--predictions", str(out)]
    return [sys.executable, "-m", "sparsegp", "fit", *files, *flags.split()]


def measured(arguments: list[str]) -> dict[str, float]:
    """The CPU time includes that of every process which the command started and waited for."""
    began, before, peak = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN), 0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds, after = time.monotonic() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read().decode())
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return {"seconds": seconds, "cpu": cpu, "megabytes": peak / 1e6}


def mase(cases: list[Case], out: Path) -> float:
    """It fails unless every series has all its forecasts."""
    means = pd.read_csv(out)["mean"].to_numpy().reshape(len(cases), HORIZON)
    pairs = zip(cases, means, strict=True)
    return float(np.mean([np.abs(own - c.future[:HORIZON]).mean() / c.scale for c, own in pairs]))


def report(rows: pd.DataFrame, cores: int, distinct: int) -> str:
    facts = {"machine": platform.machine(), "peer": version("statsforecast")}
    text = _ABOUT.format(cores=cores, distinct=distinct, **facts)
    groups = rows.groupby(["method", "series"], sort=False)
    medians = groups.median()
    for (method, count), row in medians.iterrows():
        text += (
            f"| {method} | {count:,} | {groups.size()[method, count]} | {row.seconds:.1f} | "
            f"{row.cpu:.1f} | {row.megabytes:.0f} | {row.mase:.3f} |\n"
        )
    [count] = medians.loc[PEER].index
    ratio = medians.seconds[PEER, count] / medians.seconds[OURS, count]
    return text + f"\nOn {count:,} series, sparsegp is {ratio:.2f} times as fast as AutoETS.\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path(__file__).parents[2] / "results/forecasting/panel.md")
    add("--series", type=int, default=1000, help="in the panel that both methods get")
    add("--repeats", type=int, default=3)
    add("--larger", type=int, nargs="*", default=[10_000], help="panels for one run of sparsegp")
    add("--cores", type=int, default=2)
    args = parser.parse_args()

    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: args.cores])
    monthly = [case for case in competition_cases("reporting") if case.seasons == (12,)]
    monthly = [monthly[index] for index in np.random.default_rng(0).permutation(len(monthly))]
    runs = [(OURS, 2), (PEER, 2)]  # to fill the caches of files and of compiled code
    runs += [(OURS, args.series), (PEER, args.series)] * args.repeats
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "panel.csv"), Path(folder, "forecasts.csv")
        for method, count in [*runs, *((OURS, count) for count in args.larger)]:
            cases = list(itertools.islice(itertools.cycle(monthly), count))
            write_panel(cases, data)
            found = measured(command(method, data, out, args.cores))
            rows.append({"method": method, "series": count} | found | {"mase": mase(cases, out)})
            print(rows[-1], flush=True)
    write_text(args.out, report(pd.DataFrame(rows[2:]), args.cores, len(monthly)))


if __name__ == "__main__":
    main()
