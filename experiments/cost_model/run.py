"""Fits the rates of the cost model behind `backend="auto"`, and prints them for `_cost.RATES`.

    python experiments/cost_model/run.py [definite] [signed] [indefinite] [unsymmetric]

It needs every backend, and takes about two minutes. Times are CPU times on one thread.
"""

import collections
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import families
import numpy as np
from scipy.optimize import least_squares, nnls

from sparsegp import backends
from sparsegp_backends import _cost, _ordering
from sparsegp_backends._general import GeneralMatrix
from sparsegp_backends.timing import Clock

LONGEST = 0.35  # seconds; a step that is predicted to take longer is not measured
ENOUGH = 0.04  # seconds, after which a step is not repeated
REPEATS = 3


def cpu_seconds(prepare: Callable[[], Any], work: Callable[[Any], Any]) -> float:
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < ENOUGH:
        prepared = prepare()
        start = time.process_time()
        work(prepared)
        times.append(time.process_time() - start)
    return min(times)


def measure(matrix: Any, settings: backends.Settings, samples: dict[str, list[Any]]) -> None:
    """Adds the counts and the time of each step that this matrix can show."""

    def analysed(checked: backends.SymmetricMatrix) -> backends.SymmetricMatrix:
        _ordering.fill_after_reordering(checked, settings)
        return checked

    def fresh() -> backends.SymmetricMatrix:
        return backends.SymmetricMatrix(matrix)

    checked = analysed(fresh())
    counts = _cost.counts_of(checked, checked.memo["fill"])
    samples["analysis"].append((counts, cpu_seconds(fresh, analysed)))
    inverted = set()
    for name in ("mumps", "pardiso", "superlu") if settings.indefinite else backends.names():

        def solved(checked: Any, name: str = name, inverse: bool = False) -> backends.Factor:
            own = replace(settings, needs_inverse=inverse)
            factor = backends.Factor(checked, backends.Choice(name, ""), own, Clock())
            factor.solve(np.ones(checked.size))
            return factor

        def is_quick(inverse: bool, name: str = name) -> bool:
            own = replace(settings, needs_inverse=inverse)
            return _cost.cost_of(name, checked, own).seconds < LONGEST * (1 + (name != "mumps"))

        if not is_quick(False):
            continue
        fill = _cost.fill_for(name, checked, settings)
        counts, (step, *rest) = _cost.counts_of(checked, fill), _cost.steps_of(name, settings, fill)
        prepare = fresh if name == "btd" else lambda: analysed(fresh())
        samples[step].append((counts, cpu_seconds(prepare, solved)))
        if len(rest) == 1 and rest[0] not in inverted and is_quick(True):
            inverted.add(rest[0])
            seconds = cpu_seconds(
                lambda: solved(fresh(), inverse=True),
                backends.Factor.inverse_diagonal,
            )
            samples[rest[0]].append((counts, seconds))


def measure_unsymmetric(matrix: Any, samples: dict[str, list[Any]]) -> None:
    is_strong = _ordering.has_strong_diagonal(GeneralMatrix(matrix))  # or SuperLU is not ranked
    graph = backends.SymmetricMatrix(abs(matrix) + abs(matrix).T)
    settings = backends.Settings(1, needs_inverse=False, symmetric=False)
    options: dict[str, Any] = {"threads": 1, "needs_inverse": False, "symmetric": False}

    def solve(name: str) -> None:
        backends.factorize(matrix, name, **options).solve(np.ones(graph.size))

    for name in ("mumps", "pardiso", *["superlu"] * is_strong):
        if _cost.cost_of(name, graph, settings).seconds < 2 * LONGEST:
            counts = _cost.counts_of(graph, _cost.fill_for(name, graph, settings))
            samples[f"{name} LU"].append((counts, cpu_seconds(partial(str, name), solve)))


def fit(counts: Any, seconds: Any) -> tuple[Any, Any]:
    """Rates from 0 up with the least squared error in log time, and those errors."""
    shares = counts / seconds[:, None]
    scales = np.maximum(shares.max(axis=0), 1e-300)
    start = nnls(shares / scales, np.ones(len(seconds)))[0]
    found = least_squares(
        lambda rates: np.log(shares / scales @ rates), start + 1e-6, bounds=(0, np.inf)
    )
    return np.where((found.x > 1e-3) & shares.any(axis=0), found.x / scales, 0), found.fun


def main() -> None:
    warnings.simplefilter("ignore", backends.PerformanceWarning)
    samples: dict[str, list[Any]] = collections.defaultdict(list)
    for _, kind, matrix in families.matrices():
        if sys.argv[1:] and kind not in sys.argv[1:]:
            continue
        if kind == "unsymmetric":
            measure_unsymmetric(matrix, samples)
            continue
        signs = backends.pivot_signs(matrix) if kind == "signed" else None
        measure(matrix, backends.Settings(1, signs, indefinite=kind == "indefinite"), samples)
    for step in filter(samples.get, _cost.RATES):
        rates, errors = fit(*map(np.array, zip(*samples[step], strict=True)))
        listed = ", ".join(f"{float(f'{1e9 * rate:.2g}'):g}" for rate in rates)
        print(f'"{step}": ({listed}),  # {len(errors)} matrices, ±{errors.std():.0%}')


if __name__ == "__main__":
    main()
