"""The tasks of the CO2 experiment: fit the earlier rows, forecast, and score on the later ones."""

import json
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .cells import Array, Cell, Row, Unsupported
from .engines import engine_for
from .problems import FORECAST_YEARS, Series, co2, model_of
from .trial import Trial, output_of

_CURVE_POINTS = 26 * FORECAST_YEARS


class _Holdout:
    """`times` are those of the later rows, and then those of a curve to draw."""

    def __init__(self, cell: Cell) -> None:
        if cell.series != "co2":
            raise Unsupported(f'the task {cell.task} needs series = "co2"')
        (t, y), (later, self._observed) = co2(cell.data, cell.n)
        self._level = float(y.mean())
        self.series = Series(t, y - self._level)
        curve = t[-1] + np.linspace(0, FORECAST_YEARS, _CURVE_POINTS + 1)[1:]
        self.times = np.concatenate([later, curve])

    def scores(self, mean: Array, std: Array) -> Row:
        """`std` is that of a new observation."""
        count, mean = len(self._observed), mean + self._level
        misses = self._observed - mean[:count]
        return {
            "rmse": math.sqrt(np.mean(misses**2)),
            "coverage": float(np.mean(np.abs(misses) <= 1.96 * std[:count])),
            "scored": count,
            "curve": [np.round(part[count:], 3).tolist() for part in (self.times, mean, std)],
        }


def fit(cell: Cell) -> Trial:
    """A whole process: start, import, read a CSV file, fit, forecast and write."""
    holdout, folder = _Holdout(cell), Path(tempfile.mkdtemp())
    engine = engine_for(cell, model_of(cell), holdout.series)
    data, at, out = (str(folder / f"{name}.csv") for name in ("data", "at", "out"))
    table = np.column_stack(holdout.series[:2])
    np.savetxt(data, table, "%.17g", ",", header="time,value", comments="")
    np.savetxt(at, holdout.times, "%.17g", header="time", comments="")
    command = engine.fit_command(data, at, out)

    def answer(report: dict[str, Any]) -> dict[str, Any]:
        _, mean, std = np.loadtxt(out, delimiter=",", skiprows=1, unpack=True)
        trial.facts |= holdout.scores(mean, std) | {"optimum": report["log_likelihood"]}
        return {"optimum": report["log_likelihood"]}

    trial = engine.trial(lambda: json.loads(output_of(command)), answer)
    trial.in_process = False
    return trial


def forecast(cell: Cell) -> Trial:
    """Condition and forecast, at the parameters that btd has fitted beforehand."""
    holdout = _Holdout(cell)
    # One thread, so that every cell gets the same parameters to the last bit.
    fitted = model_of(cell).replace(threads=1).fit(*holdout.series).model
    engine = engine_for(cell, fitted, holdout.series)

    def answer(result: tuple[Array, Array]) -> dict[str, Any]:
        mean, variance = map(np.asarray, result)
        trial.facts |= holdout.scores(mean, np.sqrt(variance + fitted.noise_variance))
        return {"mean": mean[::20], "variance": variance[::20]}

    trial = engine.trial(engine.predict(holdout.times), answer)
    trial.facts["worker"] += ", at parameters fitted by btd"
    return trial
