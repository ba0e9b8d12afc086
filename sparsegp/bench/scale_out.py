"""The tasks past one process: a series in Parquet partitions, and many series.

For the engines that start with "dask", `threads` is the number of one-thread worker processes.
"""

import contextlib
import math
import os
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from sparsegp import SpInGP
from sparsegp.distributed import PartitionedSeries, local_cluster

from . import peak_memory
from .cells import Cell, Unsupported
from .engines import engine_for
from .engines.ours import fit_command
from .problems import kernel_of, model_of, series_of
from .trial import Trial, gradient_answer, output_of

CAP = "1GB"
PROJECTED_POINTS, PROJECTED_WORKERS = 10**11, 100
SERIES_LENGTH = 500
_FILE_ROWS = 4_000_000
_LEAST_FILES = 4
_TINY_PARTITIONS, _TINY_ROWS = 200, 50
_CHECKED_SERIES = 25


def partitioned(cell: Cell) -> Trial:
    """The likelihood and gradient of a Parquet folder, once it has been opened."""
    model = model_of(cell)
    values = np.array(list(model.parameters.values()))
    if cell.engine not in ("streamed", "dask", "dask-capped", "dask-frame-capped"):
        engine = engine_for(cell, model, series_of(cell))  # for use as a reference
        return engine.trial(engine.gradient(), gradient_answer)
    data: Any = _folder_of(cell, _FILE_ROWS)
    client, place, stack = None, "one process", contextlib.ExitStack()
    if cell.engine != "streamed":
        capped = cell.engine.endswith("capped")
        client = stack.enter_context(local_cluster(cell.threads, 1, CAP if capped else None))
        place = f"Dask workers{f' of {CAP}' * capped}"
    if cell.engine == "dask-frame-capped":
        import dask.dataframe as dd

        data = dd.read_parquet(data)
    workers = client and client.run(os.getpid)
    serial = _seconds_per_tiny_partition(cell, model, client) if client else 0.0
    start = time.perf_counter()
    series = PartitionedSeries(data, time="t", value="y", client=client, threads=cell.threads)
    count = len(series.extents)
    facts = {"opening_seconds": time.perf_counter() - start, "points": series.n}
    facts |= {"partitions": count, "partition_rows": series.n // count}

    def call() -> tuple[float, Any, float]:
        start = time.perf_counter()
        return *series.log_likelihood_and_gradient(model), time.perf_counter() - start

    def measures(result: tuple[float, Any, float]) -> dict[str, float]:
        each = result[2] * cell.threads / count
        if client is None:
            return {"partition_seconds": each, "process_peak_mb": peak_memory.read() / 1e6}
        if client.run(os.getpid) != workers:
            raise MemoryError("a worker was restarted, so its peak is unknown")
        partitions = PROJECTED_POINTS / (series.n / count)
        return {
            "partition_seconds": each,
            "process_peak_mb": max(client.run(peak_memory.read).values()) / 1e6,
            "coordination_seconds": serial,
            "projection_seconds": partitions * (each / PROJECTED_WORKERS + serial),
        }

    return Trial(
        call,
        lambda result: gradient_answer((result[0], result[1] * values)),
        measures,
        facts | {"worker": f"btd, structured, in pieces on {place}"},
        in_process=client is None,
        close=stack.close,
    )


def _folder_of(cell: Cell, most_rows: int) -> Path:
    import pyarrow as pa
    import pyarrow.parquet as pq

    folder, (t, y, yerr) = Path(tempfile.mkdtemp()), series_of(cell)
    if yerr is not None:
        raise Unsupported("the task partitioned is not set up for a series with errors")
    rows = min(most_rows, math.ceil(len(t) / _LEAST_FILES))
    for start in range(0, len(t), rows):
        table = pa.table({"t": t[start : start + rows], "y": y[start : start + rows]})
        options = {"row_group_size": 1_000_000, "use_dictionary": False}
        pq.write_table(table, folder / f"{start // rows:06}.parquet", **options)
    return folder


def _seconds_per_tiny_partition(cell: Cell, model: SpInGP, client: Any) -> float:
    """Scheduling, messages and the join: taken as serial, though the workers' part of it is not."""
    folder = _folder_of(cell.replace(n=_TINY_PARTITIONS * _TINY_ROWS), _TINY_ROWS)
    samples = []
    with PartitionedSeries(folder, time="t", value="y", client=client) as series:
        for _ in range(min(cell.repeats, 3)):
            start = time.perf_counter()
            series.log_likelihood_and_gradient(model)
            samples.append((time.perf_counter() - start) / len(series.extents))
    return statistics.median(samples)


def many(cell: Cell) -> Trial:
    """`sparsegp fit --by` as a whole process, on n points in series of `SERIES_LENGTH`."""
    import pandas as pd

    count, kernel = max(cell.n // SERIES_LENGTH, 1), kernel_of(cell.kernel)
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.2, 1.8, (count, SERIES_LENGTH)) * cell.step, axis=1)
    truth, errors = SpInGP(kernel, threads=1), rng.normal(0, math.sqrt(cell.noise), t.shape)
    y = np.array([truth.sample(times, rng=rng)[0] for times in t]) + errors
    checked = np.unique(np.linspace(0, count - 1, _CHECKED_SERIES).astype(int))
    facts = {"points": t.size, "fits": count, "worker": "btd, structured, by the command line"}
    if cell.engine == "sequential":  # the reference: a plain fit of each series that is checked
        fits = (truth.replace(mean=y[i].mean()).fit(t[i], y[i]) for i in checked)
        expected = [list(fit.parameters.values()) for fit in fits]
        return Trial(lambda: None, lambda _: {"solution": expected}, facts=facts)
    if cell.engine not in ("auto", "dask"):
        raise Unsupported("the task many has the engines auto and dask")

    data, out = (os.path.join(tempfile.mkdtemp(), name) for name in ("in.parquet", "out.parquet"))
    labels = np.repeat(np.arange(count), SERIES_LENGTH)
    pd.DataFrame({"series": labels, "t": t.ravel(), "y": y.ravel()}).to_parquet(data)
    flags = {"by": "series", "time": "t", "value": "y", "kernel": cell.kernel, "out": out}
    flags["workers" if cell.engine == "dask" else "threads"] = str(cell.threads)

    def answer(_: str) -> dict[str, Any]:
        table = pd.read_parquet(out)
        facts["converged_fits"] = int((table["status"] == "ok").sum())
        return {"solution": table[list(truth.parameters)].to_numpy()[checked]}

    return Trial(lambda: output_of(fit_command(data, flags)), answer, facts=facts, in_process=False)
