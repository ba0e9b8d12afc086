"""How solvers fare over many problems: success, shifted geometric mean time, and profiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import cells
from .cells import Row
from .columns import duration, number
from .tables import BORROWED_MARK, NOTHING, Grid, contender
from .views import grouped

SHIFT = 0.01  # seconds; keeps the smallest problems from ruling the mean
_CONTENDER = ("engine", "ordering")


class Standing(NamedTuple):
    name: str  # with the ordering, if one was asked for
    backend: str
    solved: int
    problems: int
    success_rate: float
    shifted_geometric_mean_seconds: float
    fastest: int  # on so many problems
    ratios: list[float]  # to the best time on each problem; infinite where it has no answer
    borrowed: bool

    def profile(self) -> list[tuple[float, float]]:
        """Dolan and Moré's steps: a factor, and the share of problems solved within it."""
        factors = sorted({1.0, *filter(math.isfinite, self.ratios)})
        return [(f, sum(ratio <= f for ratio in self.ratios) / self.problems) for f in factors]


def by_problem(rows: Sequence[Row]) -> list[list[Row]]:
    return list(grouped(rows, [name for name in cells.SHOWN if name not in _CONTENDER]).values())


def is_unsolvable(rows: Sequence[Row]) -> bool:
    """Such as a singular matrix, which is no backend's failure."""
    return all(row.get("unsolvable") and row["status"] != cells.OK for row in rows)


def standings(problems: Sequence[Sequence[Row]]) -> list[Standing]:
    """Best first. Whatever gave no verified answer counts as having taken its `timeout`."""
    problems = [rows for rows in problems if not is_unsolvable(rows)]
    present = [row for rows in problems for row in rows if row["status"] != cells.MISSING]
    solved = [
        {contender(r): r["seconds"] for r in rows if r["status"] == cells.OK} for rows in problems
    ]
    # "auto" is one of the others, and would beat it by noise alone.
    best = [
        min((time for name, time in times.items() if name != "auto"), default=times.get("auto", 1))
        for times in solved
    ]
    penalties = [max(row["timeout"] for row in rows) for rows in problems]
    found = []
    for name, engine in {contender(row): row["engine"] for row in present}.items():
        seconds = np.array([times.get(name, math.inf) for times in solved])
        count, ratios = int(np.isfinite(seconds).sum()), np.maximum(seconds / best, 1)
        mean = math.exp(np.log(np.minimum(seconds, penalties) + SHIFT).mean()) - SHIFT
        borrowed = any(row.get("borrowed") for row in present if contender(row) == name)
        scores = count, len(problems), count / len(problems), mean, int((ratios == 1).sum())
        found.append(Standing(name, cells.backend_of(engine), *scores, ratios.tolist(), borrowed))
    return sorted(found, key=lambda each: each.shifted_geometric_mean_seconds)


def grid(title: str, ranked: Sequence[Standing], note: str = "") -> Grid:
    factors = (1.5, 4, 16)
    header = ["backend", "solved", "success rate", "shifted geometric mean", "fastest on"]
    header += [*(f"within {factor:g}×" for factor in factors), "at worst"]
    lines = []
    for each in ranked:
        worst = max(filter(math.isfinite, each.ratios), default=None)
        lines.append(
            [
                each.name + f" {BORROWED_MARK}" * each.borrowed,
                f"{each.solved} of {each.problems}",
                f"{each.success_rate:.0%}",
                duration(each.shifted_geometric_mean_seconds),
                NOTHING if each.name == "auto" else str(each.fastest),
                *(f"{np.mean(np.array(each.ratios) <= factor):.0%}" for factor in factors),
                f"{number(worst)}×" if worst else NOTHING,
            ]
        )
    notes = [note] * bool(note) + [
        f"The mean is shifted by {1e3 * SHIFT:g} ms, and counts a problem with no verified answer "
        "at the time limit. A singular matrix counts for no backend.",
        "The Dolan–Moré profile is the share of problems solved within a factor of the best time.",
    ]
    notes += [f"{BORROWED_MARK} Part of its work is borrowed."] * any(e.borrowed for e in ranked)
    return Grid(title, header, lines, notes)
