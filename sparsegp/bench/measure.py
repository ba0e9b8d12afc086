"""Times one cell in the current process, which should be a fresh one."""

import contextlib
import gc
import math
import os
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from sparsegp.backends import ResultUnavailableError, SolverError, UnsupportedError
from sparsegp.errors import BackendUnavailableError, InputError, NumericalError, SparseGPWarning

from . import cells, peak_memory, subproblems
from .cells import Cell, Row
from .tasks import TASKS
from .trial import Trial

_SHORTEST_SAMPLE = 0.02  # seconds; faster calls are timed in batches
_SHORTEST_WARM_UP = 0.06  # outlasts the spinning of newly started BLAS threads


def measure(cell: Cell, world: Any = None) -> Row:
    """The cell's status, times, memory and answer. Expected failures become a status.

    With an MPI communicator, all its ranks call this and do the work together.
    """
    _confine(cell)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", SparseGPWarning)
            trial = subproblems.trial(cell, world) if world else TASKS[cell.task](cell)
            with contextlib.closing(trial), threadpool_limits(cell.threads):
                row = _timed(trial, cell, world)
    except (cells.Unsupported, UnsupportedError, ResultUnavailableError) as error:
        return failure(cells.UNSUPPORTED, str(error))
    except cells.Hopeless as error:
        return failure(cells.SKIPPED, error.args[0]) | error.args[1]
    except BackendUnavailableError as error:
        return failure(cells.MISSING, str(error))
    except ModuleNotFoundError as error:
        return failure(cells.MISSING, f"{error.name} is not installed; it is in the extra 'bench'")
    except SolverError as error:
        return failure(cells.CRASHED, str(error))
    except MemoryError as error:
        return failure(cells.OUT_OF_MEMORY, str(error))
    except (InputError, NumericalError, np.linalg.LinAlgError) as error:
        return failure(cells.REFUSED, str(error))
    return row | {"warning": "; ".join(dict.fromkeys(str(each.message) for each in caught))}


def failure(status: str, detail: str) -> Row:
    return {"status": status, "detail": detail}


def _confine(cell: Cell) -> None:
    """Libraries that load later, and child processes, read their limits from the environment."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = str(cell.threads)
    os.environ["SPARSEGP_ISA"] = "" if cell.isa == "best" else cell.isa


def _timed(trial: Trial, cell: Cell, world: Any) -> Row:
    # Ranks go by one clock, so that all of them make as many calls.
    now = (lambda: world.allgather(time.perf_counter())[0]) if world else time.perf_counter
    began, others = now(), _cpu_seconds_of_others()
    resident = peak_memory.reset()
    first, result = _sample(trial.call, 1, now)
    memory = max(peak_memory.read() - resident, 0) / 1e6
    answer = {
        name: np.asarray(value, float).ravel().tolist()
        for name, value in trial.answer(result).items()
    }
    samples, latest = [], first
    if cell.warm_up:
        while now() - began < _SHORTEST_WARM_UP:
            latest = _sample(trial.call, 1, now)[0]
    else:
        samples.append(trial.measures(result) | first)
    spent = 0.0
    while len(samples) < cell.repeats:
        seconds = latest["seconds"]
        slow = min(first["seconds"], seconds) > cell.budget  # twice, so one stall is not the median
        enough = spent > cell.budget and (len(samples) >= 3 or slow)
        near_timeout = now() - began + seconds > 0.7 * cell.timeout
        if samples and (enough or near_timeout):
            break
        del result  # or it would hold its memory through the next call
        batch = math.ceil(_SHORTEST_SAMPLE / seconds)
        latest, result = _sample(trial.call, batch, now)
        samples.append(trial.measures(result) | latest)
        spent += latest["seconds"] * batch
    medians = {name: statistics.median(each[name] for each in samples) for name in samples[0]}
    row: Row = {"status": cells.OK, "detail": "", **trial.facts, **medians}
    if len(samples) > 1:
        low, high = np.percentile([each["seconds"] for each in samples], [25, 75])
        row["spread"] = float(high - low) / medians["seconds"]
    if not trial.in_process:
        del row["cpu_seconds"]
    elif world:
        by_rank, cpu = zip(*world.allgather((memory, row["cpu_seconds"])), strict=True)
        row |= {"memory_mb": sum(by_rank), "rank_memory_mb": by_rank, "cpu_seconds": sum(cpu)}
    else:
        load = max(_cpu_seconds_of_others() - others, 0) / (now() - began)
        free = max((os.cpu_count() or 1) - cell.threads, 0)
        row |= {"memory_mb": memory, "other_load": load, "free_cores": free}
    return row | {"samples": len(samples), "answer": answer}


def _cpu_seconds_of_others() -> float:
    machine = psutil.cpu_times()
    return machine.user + machine.nice + machine.system - time.process_time()


def _sample(call: Callable[[], Any], batch: int, now: Callable[[], float]) -> tuple[Row, Any]:
    gc.freeze()  # a full collection then skips the many objects that imports made
    cpu, start = time.process_time(), now()
    for _ in range(batch - 1):
        call()
    result = call()
    seconds, cpu = max(now() - start, 1e-9), time.process_time() - cpu
    return {"seconds": seconds / batch, "cpu_seconds": cpu / batch}, result
