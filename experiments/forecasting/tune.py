"""Improve the weights of sparsegp/_auto/learnt_priors.py on the tuning half, and rewrite it.

Adam lowers MASE + 0.04 × the interval score over random windows of the series. The loss depends on
a prior through the fitted parameters, whose response comes from the curvature at the optimum.
"""

import argparse
import dataclasses
import re
from pathlib import Path

import numpy as np
from series import Case, competition_cases

from sparsegp import SpInGP
from sparsegp._auto import learnt_priors
from sparsegp._auto.cycles import Cycle, Sampling
from sparsegp._auto.priors import learnt_inputs, measure
from sparsegp._auto.single import choose_default
from sparsegp._data.axis import TimeAxis
from sparsegp._data.observations import Observations
from sparsegp._fitting.driver import fit_quietly
from sparsegp._fitting.options import Search
from sparsegp._storage.atomic import write_text

# Each group's share of the draws, and its typical MASE. Yearly and other series count as one.
_GROUPS = {
    "M3 monthly": (0.32, 0.86),
    "M3 quarterly": (0.28, 1.12),
    "Tourism monthly": (0.16, 1.5),
    "Tourism quarterly": (0.16, 1.55),
    "other": (0.08, 2.6),
}
_SHORTEST = {12: 30, 4: 12, 1: 10}
_NUDGE = 1e-3
_TABLE = learnt_priors.LEARNT
_ROWS = list(_TABLE)
_IN_KERNEL_ORDER = ["slope", "trend", "trend_length", "season", "shape", "memory", "wander"]
_IN_KERNEL_ORDER += ["wander_length", "noise"]


def window(case: Case, rng: np.random.Generator) -> Case:
    """At times with an earlier origin and a later start, so that no one period or length rules."""
    values, least = np.append(case.past, case.future), _SHORTEST[case.seasons[0]]
    first, end = 0, len(case.past)
    if end > least + 2 and rng.random() < 0.8:
        end = int(rng.integers(max(least, end // 2), end - 1))
        if rng.random() < 0.5:
            first = max(end - int(least * np.exp(rng.uniform(0, 1.5))), 0)
    last = end + len(case.future)
    t = np.arange(last - first) / case.seasons[0]
    return dataclasses.replace(case, t=t, past=values[first:end], future=values[end:last])


def slope(case: Case, typical: float) -> np.ndarray:
    """Of the case's loss, by the table with the logarithms of its sigmas."""
    found = np.zeros(np.shape(list(_TABLE.values())))
    t, later = np.split(case.t, [len(case.past)])
    data = Observations.read(t, case.past)
    default = choose_default(data, TimeAxis(unit="years"), threads=1, fitting=False)
    season = Cycle(1.0, case.seasons[0] // 2, True) if case.seasons[0] > 1 else None
    y, sampling = np.log(case.past) if default.transform else case.past, Sampling(t)
    if "constant.variance" not in default.kernel.names or not case.scale:
        return found  # it has the broad priors
    sizes = measure(t, y - y.mean(), sampling, [season] if season else [])
    features, units = learnt_inputs(sizes, sampling, season, bool(default.transform))
    start = SpInGP(default.kernel, default.noise_variance, default.mean, threads=1)
    start = start.replace(transform=default.transform)
    best = fit_quietly(start, data, Search(**default.search, tolerance=1e-3)).model
    logs = np.log(list(best.parameters.values()))

    def probe(at: np.ndarray) -> np.ndarray:
        model = best.at(np.exp(at).tolist())
        posterior = model.condition(t, case.past)
        band = posterior.interval(later, include_noise=True)
        mase, interval, _ = case.scores(posterior.predict(later)[0], *band)
        gradient = model.log_likelihood_and_gradient(t, case.past)[1] * np.exp(at)
        return np.append((mase + 0.04 * interval) / typical, gradient)

    nudged = np.array([probe(logs + step) for step in _NUDGE * np.eye(len(logs))])
    changes = (nudged - probe(logs)) / _NUDGE
    medians, sigmas = np.transpose([(p.median, p.sigma) for p in default.priors.values()])
    curvature = np.eye(len(logs)) - (changes[:, 1:] + changes[:, 1:].T) / 2 * np.outer(
        sigmas, sigmas
    )
    stiffness, axes = np.linalg.eigh(curvature)
    by_median = axes @ (axes.T @ (changes[:, 0] * sigmas) / np.maximum(stiffness, 0.3)) / sigmas
    by_median /= max(np.linalg.norm(by_median), 1)  # no one series may steer
    rows = [_ROWS.index(name) for name in _IN_KERNEL_ORDER if name in units]
    found[rows, 0] = 2 * by_median * (logs - np.log(medians))
    found[rows, 1:] = np.outer(by_median, features)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--batch", type=int, default=128, help="windows in each step")
    parser.add_argument("--rate", type=float, default=0.02)
    parser.add_argument("--out", type=Path, default=Path(learnt_priors.__file__))
    args = parser.parse_args()

    pools: dict[str, list[Case]] = {name: [] for name in _GROUPS}
    for case in competition_cases("tuning"):
        pools[case.group if case.group in pools else "other"].append(case)
    shares, rng = [share for share, _ in _GROUPS.values()], np.random.default_rng(0)
    table = np.array(list(_TABLE.values()))
    used = table != 0  # a weight of 0 stays so
    first = second = np.zeros_like(table)
    for step in range(1, args.steps + 1):
        drawn = [
            (rng.choice(pools[name]), name)
            for name in rng.choice(list(pools), args.batch, p=shares)
        ]
        gradient = np.mean([slope(window(c, rng), _GROUPS[name][1]) for c, name in drawn], axis=0)
        gradient[:, 2:] += 1.5e-3 * table[:, 2:]
        first, second = 0.8 * first + 0.2 * gradient, 0.97 * second + 0.03 * gradient**2
        move = first / (1 - 0.8**step) / (np.sqrt(second / (1 - 0.97**step)) + 1e-6) * used
        move *= -args.rate * min(1, 2 * (1 - (step - 1) / args.steps))
        table[:, 0] = np.clip(table[:, 0] * np.exp(move[:, 0]), 0.4, 3)
        table[:, 1:] += move[:, 1:]
        _TABLE.update(zip(_ROWS, map(tuple, table.tolist()), strict=True))
    lines = [f'    "{name}": {tuple(round(x, 2) for x in row)},\n' for name, row in _TABLE.items()]
    source = Path(learnt_priors.__file__).read_text("utf-8")
    write_text(args.out, re.sub(r'(?m)(^    ".*\n)+', "".join(lines), source))


if __name__ == "__main__":
    main()
