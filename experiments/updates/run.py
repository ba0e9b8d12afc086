"""Ten more rows and a forecast, beside conditioning afresh. The one argument is N, or 1e6."""

import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsegp import LinearMean, SpInGP, kernels

NEW, HORIZON, REPEATS, RUN = 10, 24, 5, 20


def cases(count: int) -> Iterator[tuple[str, SpInGP, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    t = 18_000 + np.cumsum(rng.uniform(0.5, 1.5, count)) / 288  # days, about five minutes apart
    data = {"t": t, "y": np.exp(np.sin(t / 9) + 0.1 * rng.normal(size=count))}
    trend = kernels.Matern32(1.0, 30.0)
    cycles = trend + kernels.Matern12(0.1, 0.5) + kernels.Periodic(0.2, period=1.0, order=3)
    yield "Matérn 3/2", SpInGP(trend, 0.01), data
    yield "Trend, wander and a cycle", SpInGP(cycles, 0.01), data
    events = {"shifts": t[[count // 2]], "outliers": t[[count // 3]], "event_variance": 1.0}
    holidays = {"holidays": "US", "holiday_variance": {"Christmas Day": 0.1, "Labor Day": 0.1}}
    mean = LinearMean(**events, **holidays)
    gp = SpInGP(cycles, 0.01, mean, transform="log", clock="America/New_York")
    yield "The same with the log, a clock and 5 coefficients", gp, data
    shared = kernels.Shared(trend, {"a": 1.0, "b": 0.5}) + kernels.Matern12(0.1, 0.5)
    labels = {"series": rng.choice(["a", "b"], count)}
    yield "Two series", SpInGP(shared, {"a": 0.01, "b": 0.02}), data | labels


def measure(gp: SpInGP, data: dict[str, Any], count: int) -> list[float]:
    """The medians of conditioning afresh, of a first update, and of later ones, with forecasts."""
    future, where = data["t"][-1] + np.arange(HORIZON), {"series": "a"} if gp.labels else {}
    afresh, first, later = [], [], []
    for _ in range(REPEATS):
        start = time.perf_counter()
        gp.condition(**{k: own[: count + NEW] for k, own in data.items()}).predict(future, **where)
        afresh.append(time.perf_counter() - start)
        posterior = original = gp.condition(**{k: own[:count] for k, own in data.items()})
        for step in range(RUN):
            rows = {k: own[count + step * NEW :][:NEW] for k, own in data.items()}
            start = time.perf_counter()
            posterior = posterior.update(rows.pop("t"), rows.pop("y"), **rows)
            posterior.predict(future, **where)
            (later if step else first).append(time.perf_counter() - start)
        del original  # freeing it is no part of an update
    return [statistics.median(times) for times in (afresh, first, later)]


if __name__ == "__main__":
    count = int(float(sys.argv[1])) if sys.argv[1:] else 1_000_000
    print("| Model | Afresh | The first update | A later one |\n|---|---|---|---|")
    for name, gp, data in cases(count + RUN * NEW):
        afresh, *updates = measure(gp, data, count)
        cells = " | ".join(f"{own * 1e3:.2f} ms ({own / afresh:.2%})" for own in updates)
        print(f"| {name} | {afresh * 1e3:.0f} ms | {cells} |", flush=True)
