"""Fits the rates of the cost model behind `backend="auto"`, and prints them for `_cost.RATES`.

    python experiments/cost_model/run.py

It needs every backend, and takes about two minutes. Times are CPU times on one thread.
"""

import collections
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import families
import numpy as np
from scipy.optimize import least_squares, nnls

from sparsegp import backends
from sparsegp_backends import _cost, _ordering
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
        signs = backends.pivot_signs(matrix) if kind == "signed" else None
        measure(matrix, backends.Settings(1, signs, indefinite=kind == "indefinite"), samples)
    for step in _cost.RATES:
        rates, errors = fit(*map(np.array, zip(*samples[step], strict=True)))
        listed = ", ".join(f"{float(f'{1e9 * rate:.2g}'):g}" for rate in rates)
        print(f'"{step}": ({listed}),  # {len(errors)} matrices, ±{errors.std():.0%}')


if __name__ == "__main__":
    main()
