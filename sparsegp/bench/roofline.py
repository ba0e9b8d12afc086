"""The least work that a task needs, and the time in which this machine could do just that.

A multiply-add counts as two operations, and BLAS's matrix product stands in for their peak rate.
"""

from collections.abc import Sequence

from . import cells
from .cells import Row

_FLOPS_PER_TRANSITION = 60  # an exponential, a sine and a cosine, by polynomials
# In forward sweeps: a gradient adds a second sweep from checkpoints and a reverse one of twice
# the cost; a prediction sweeps forwards and backwards over twice the times.
_SWEEPS = {"likelihood": 1, "resample": 1, "gradient": 4, "predict": 4}


def chain_work(task: str, points: int, block_sizes: Sequence[int]) -> Row:
    if task not in _SWEEPS:
        return {}
    b, blocks, entries = sum(block_sizes), len(block_sizes), sum(size**2 for size in block_sizes)
    propagate = 3 * entries * b + 2 * entries  # A P, half of (A P) Aᵀ, and A m
    update = b * (b + 1) + b * blocks + 3 * b  # P − k kᵀ s, P h, and the gain and mean
    flops = _SWEEPS[task] * (propagate + update + _FLOPS_PER_TRANSITION * blocks)
    return {"flops": float(flops * points), "bytes": (40.0 if task == "predict" else 16.0) * points}


def matrix_work(unknowns: int, nonzeros: int, b: int) -> Row:
    """Block LDLᵀ is 7b³/3 a block, and the selected inverse twice that. Two matrices are read."""
    return {"flops": (7.0 * b * b + 6 * b) * unknowns + 2 * nonzeros, "bytes": 24.0 * nonzeros}


def with_limits(rows: Sequence[Row]) -> list[Row]:
    """Adds rates, and the distance from the limit if the run measured the machine's own."""
    rated = [row | _rates(row) for row in rows]
    peaks = {(row["task"], row["threads"]): row for row in rated if row["status"] == cells.OK}
    for row in rated:
        arithmetic = peaks.get(("arithmetic", row["threads"]))
        memory = peaks.get(("bandwidth", row["threads"]))
        if arithmetic and memory and "gflops" in row and "gb_per_second" in row:
            slack = {
                "arithmetic": arithmetic["gflops"] / row["gflops"],
                "memory": memory["gb_per_second"] / row["gb_per_second"],
            }
            row["times_limit"], row["bound_by"] = min((v, k) for k, v in slack.items())
        if arithmetic and "flops" in row and "inverse_diagonal_seconds" in row:
            # These two stages do the counted operations; the checks and solves only move memory.
            dense = row["factorization_seconds"] + row["inverse_diagonal_seconds"]
            rate = row["flops"] / (dense - row.get("estimate_seconds", 0)) / 1e9
            row["share_of_product"] = rate / arithmetic["gflops"]
    return rated


def _rates(row: Row) -> Row:
    rates = {"gflops": "flops", "gb_per_second": "bytes"}
    return {name: row[of] / row["seconds"] / 1e9 for name, of in rates.items() if of in row}
