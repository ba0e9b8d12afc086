"""Learn the weights of sparsegp/_auto/learnt_priors.py from nothing, and rewrite that file.

Adam lowers MASE + 0.04 × the interval score over random windows of the tuning half. That depends
on a prior through the fitted parameters, whose response comes from the curvature at the optimum.
The run is seeded, so the defaults give the shipped weights.
"""

import argparse
import dataclasses
import re
from pathlib import Path

import numpy as np
from dense import ROWS, Window
from series import Case, competition_cases
from threadpoolctl import threadpool_limits

from sparsegp._auto import learnt_priors
from sparsegp._storage.atomic import write_text

# Each group's share of the windows, and its typical MASE. Yearly and other series count as one.
_GROUPS = {
    "M3 monthly": (0.3, 0.86),
    "M3 quarterly": (0.26, 1.12),
    "Tourism monthly": (0.15, 1.5),
    "Tourism quarterly": (0.15, 1.55),
    "other": (0.14, 2.6),
}
_SHORTEST, _LONGEST = {12: 30, 4: 12, 1: 10}, 160
# The features that each row weighs, after its constant: a cycle's rows have their own.
_OF_CYCLE, _OF_OTHERS = [1, 1, 1, 0, 1, 0, 1, 0], [1, 1, 1, 1, 0, 1, 1, 1]
_WEIGHED = np.array([_OF_CYCLE if row in ROWS[5:8] else _OF_OTHERS for row in ROWS])
_FIRST_MEMORY = 4.0  # a cycle starts with a memory of e⁴ turns, and every other median at its unit
_DECAY = 1.5e-3  # of the standardised weights


def window(case: Case, rng: np.random.Generator) -> Case:
    """At times with an earlier origin and a later start, so that no one period or length rules."""
    values, least = np.append(case.past, case.future), _SHORTEST[case.seasons[0]]
    first, end = 0, len(case.past)
    if end > least + 2 and rng.random() < 0.75:
        end = int(rng.integers(max(least, end // 2), end - 1))
        if rng.random() < 0.4:
            first = max(end - int(least * np.exp(rng.uniform(0, 1.5))), 0)
    past, future = values[max(first, end - _LONGEST) : end], values[end : end + len(case.future)]
    return dataclasses.replace(case, past=past, future=future)


def windows(count: int, rng: np.random.Generator) -> list[tuple[Window, float]]:
    """Each with its group's typical MASE."""
    pools: dict[str, list[Case]] = {name: [] for name in _GROUPS}
    for case in competition_cases("tuning"):
        pools[case.group if case.group in pools else "other"].append(case)
    names = rng.choice(list(pools), count, p=[share for share, _ in _GROUPS.values()])
    cases = [(window(pools[name][rng.integers(len(pools[name]))], rng), name) for name in names]
    return [(Window(case), _GROUPS[name][1]) for case, name in cases if case.scale]


def slope(each: Window, typical: float, table: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Of a window's loss, by the table, whose first column has the sigmas' logarithms."""
    medians, sigmas = each.units + table[:, 1:] @ features, np.exp(table[:, 0])
    curvature = each.fit(medians, sigmas)
    by_median = np.linalg.solve(curvature, each.loss()[1] / typical) / sigmas**2 * each.used
    by_median /= max(np.linalg.norm(by_median), 1)  # no one series may steer
    by_weight = np.outer(by_median, features) * _WEIGHED
    return np.column_stack([2 * by_median * (each.logs - medians), by_weight])


def learn(count: int, steps: int, batch: int, rate: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    pool = windows(count, rng)
    features = np.array([each.features for each, _ in pool])
    centres, spreads = np.append(0, features.mean(0)[1:]), np.append(1, features.std(0)[1:])
    features = (features - centres) / spreads
    table = np.zeros((len(ROWS), 1 + len(centres)))
    table[ROWS.index("memory"), 1] = _FIRST_MEMORY
    first, second = np.zeros((2, *table.shape))
    for step in range(1, steps + 1):
        rows = np.arange(step * batch, (step + 1) * batch) % len(pool)
        gradient = np.mean([slope(*pool[row], table, features[row]) for row in rows], axis=0)
        gradient[:, 2:] += _DECAY * table[:, 2:]
        first, second = 0.9 * first + 0.1 * gradient, 0.99 * second + 0.01 * gradient**2
        move = first / (1 - 0.9**step) / (np.sqrt(second / (1 - 0.99**step)) + 1e-6)
        table -= rate * min(1, 2 * (1 - (step - 1) / steps)) * move
        table[:, 0] = np.clip(table[:, 0], np.log(0.4), np.log(3))
        if step % 25 == 0:
            print(f"step {step} of {steps}", flush=True)
    weights = table[:, 1:] / spreads
    weights[:, 0] -= weights @ centres
    return np.column_stack([np.exp(table[:, 0]), weights])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=4000)
    parser.add_argument("--steps", type=int, default=250)
    parser.add_argument("--batch", type=int, default=80, help="windows in each step")
    parser.add_argument("--rate", type=float, default=0.07)
    parser.add_argument("--out", type=Path, default=Path(learnt_priors.__file__))
    args = parser.parse_args()
    threadpool_limits(1)
    table = (learn(args.windows, args.steps, args.batch, args.rate).round(2) + 0.0).tolist()
    lines = [f'    "{name}": {tuple(row)},\n' for name, row in zip(ROWS, table, strict=True)]
    source = Path(learnt_priors.__file__).read_text("utf-8")
    write_text(args.out, re.sub(r'(?m)(^    ".*\n)+', "".join(lines), source))


if __name__ == "__main__":
    main()
