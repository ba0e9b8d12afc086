"""What a cell can be asked to do. A task turns a cell into a `Trial`."""

import itertools
import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from . import forecasting, scale_out, subproblems, survey
from .cells import Array, Cell, Unsupported
from .engines import Engine, engine_for
from .engines.ours import Ours
from .engines.outside import direction
from .problems import model_of, series_of
from .trial import Trial, gradient_answer, output_of

_CHECKED_PREDICTIONS = 24
_WALKERS = 32


def _engine(cell: Cell) -> Engine:
    return engine_for(cell, model_of(cell), series_of(cell))


def _likelihood_answer(value: Any) -> dict[str, Any]:
    return {"log_likelihood": value}


def likelihood(cell: Cell) -> Trial:
    engine = _engine(cell)
    return engine.trial(engine.likelihood(), _likelihood_answer)


def gradient(cell: Cell) -> Trial:
    engine = _engine(cell)
    answer = _slope_answer if cell.reference == "outside" else gradient_answer
    return engine.trial(engine.gradient(), answer)


def _slope_answer(result: Any) -> dict[str, Any]:
    return {"log_likelihood": result[0], "slope": direction(len(result[1])) @ result[1]}


def resample(cell: Cell) -> Trial:
    """The likelihood from a new vector of parameters on every call, as a sampler asks for it."""
    engine = _engine(cell)
    start = engine.start
    # More draws than any cache holds. The first call, whose answer is checked, gets the first.
    draws = list(start * np.random.default_rng(1).lognormal(0, 0.02, (4096, len(start))))
    evaluate, calls = engine.likelihood_at(), iter(range(sys.maxsize))
    return engine.trial(lambda: evaluate(draws[next(calls) & 4095]), _likelihood_answer)


def walkers(cell: Cell) -> Trial:
    """Likewise for a whole ensemble. An engine with no batch takes the walkers in turn."""
    engine = _engine(cell)
    spread = np.random.default_rng(1).lognormal(0, 0.02, (128, _WALKERS, len(engine.start)))
    ensembles, evaluate = itertools.cycle(list(engine.start * spread)), engine.likelihood_at()

    def call() -> object:
        if isinstance(engine, Ours):
            return engine.model.log_likelihood_batch(next(ensembles), *engine.series)
        return [evaluate(values) for values in next(ensembles)]

    return engine.trial(call, _likelihood_answer)


def predict(cell: Cell) -> Trial:
    """Condition, then the mean and variance at as many new times, before, among and after."""
    engine = _engine(cell)
    series = engine.series
    margin = 0.01 * (series.t[-1] - series.t[0])
    rng = np.random.default_rng(2)
    times = np.sort(rng.uniform(series.t[0] - margin, series.t[-1] + margin, len(series.t)))
    picked = np.linspace(0, len(times) - 1, _CHECKED_PREDICTIONS).astype(int)

    if cell.task == "mean":
        return engine.trial(engine.predict_mean(times), lambda m: {"mean": np.asarray(m)[picked]})

    def answer(result: tuple[Array, Array]) -> dict[str, Any]:
        return {"mean": np.asarray(result[0])[picked], "variance": np.asarray(result[1])[picked]}

    return engine.trial(engine.predict(times), answer)


def overhead(cell: Cell) -> Trial:
    """The gradient, with its time split between the solver's library and our own work."""
    engine = _engine(cell)
    if not isinstance(engine, Ours):
        return engine.trial(engine.gradient(), gradient_answer)  # for use as a reference
    call = engine.split_gradient()

    def answer(result: Any) -> dict[str, Any]:
        tracemalloc.start()  # which slows a call, so this one is extra
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        trial.facts["array_bytes"] = peak / trial.facts["points"] / trial.facts["b"] ** 2
        return gradient_answer(result)

    trial = engine.trial(call, answer)
    trial.measures = lambda result: result[2]
    return trial


def import_time(cell: Cell) -> Trial:
    """`import sparsegp` in a new interpreter, NumPy included."""
    code = "from time import perf_counter as now; t = now(); import sparsegp; print(now() - t)"
    return Trial(
        lambda: output_of([sys.executable, "-c", code]),
        measures=lambda printed: {"import_seconds": float(printed)},
        in_process=False,
    )


def arithmetic(cell: Cell) -> Trial:
    """The product of two n × n matrices, which BLAS runs close to the peak rate of FMA."""
    side = _size(cell)
    left, product = np.random.default_rng(0).random((side, side)), np.empty((side, side))
    right = left.copy()
    return Trial(lambda: np.matmul(left, right, out=product), facts={"flops": 2.0 * side**3})


def bandwidth(cell: Cell) -> Trial:
    """The dot product of two vectors of length n, which should be far larger than the caches."""
    left, right = np.ones(_size(cell)), np.ones(_size(cell))
    return Trial(lambda: left @ right, facts={"bytes": 16.0 * len(left)})


def _size(cell: Cell) -> int:
    if not cell.n:
        raise Unsupported(f"the task {cell.task} needs n")
    return cell.n


TASKS: dict[str, Callable[[Cell], Trial]] = {
    "likelihood": likelihood,
    "gradient": gradient,
    "resample": resample,
    "walkers": walkers,
    "predict": predict,
    "mean": predict,
    "overhead": overhead,
    "fit": forecasting.fit,
    "forecast": forecasting.forecast,
    "subproblems": subproblems.trial,
    "solve": subproblems.trial,
    "refactorize": subproblems.trial,
    "survey": survey.survey,
    "partitioned": scale_out.partitioned,
    "many": scale_out.many,
    "import": import_time,
    "arithmetic": arithmetic,
    "bandwidth": bandwidth,
}
