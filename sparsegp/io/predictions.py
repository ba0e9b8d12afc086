"""The columns of a prediction, and their CSV."""

import re
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from .._data.axis import TimeAxis
from .._data.labels import Labels
from .._inference.transform import exponential, lognormal_moments
from .._storage.atomic import PathLike, atomic_path
from ..posterior import Posterior
from .about import keywords_of
from .csv_text import text_cell
from .forecast import Targets

Columns = Mapping[str, Any]  # arrays, and perhaps last the `Labels` of the series
_ROWS_AT_ONCE = 100_000


def predicted(
    posterior: Posterior, targets: Targets, include_noise: bool, level: float | None
) -> Columns:
    """On the data's scale: of a new observation, or else of its mean, such as a rate."""
    t, where = posterior.data.own_times(targets.t), keywords_of(targets)
    model, labels = posterior.model, {} if targets.series is None else {"series": targets.series}
    if model.likelihood is None:
        offset = where.pop("offset", 0.0)
        mean, variance = posterior.latent.predict(t, include_noise, **where)
        return {**prediction_columns(mean + offset, variance, model.transform, level), **labels}
    ends: Any = ()
    if include_noise:
        mean, variance = posterior.predict_observed(t, **where)
        if level is not None:
            ends = posterior.interval(t, level, True, **where)
    else:
        where.pop("trials", None)  # the probability of one success
        mean, variance = posterior.predict_expected(t, **where)
        if level is not None:
            offset, moments = where.pop("offset", 0.0), model.likelihood.moments
            ends = [moments(end + offset)[0] for end in posterior.interval(t, level, **where)]
            ends = np.sort(ends, axis=0)
    interval = dict(zip(("lower", "upper"), ends, strict=False))
    return {"mean": mean, "std": np.sqrt(variance), **interval, **labels}


def prediction_columns(
    mean: np.ndarray, variance: np.ndarray, transform: str | None, level: float | None
) -> Columns:
    """mean, std and, with a level, lower and upper, from the moments on the model's scale."""
    ends = {}
    if level is not None:
        reach = -NormalDist().inv_cdf((1 - level) / 2) * np.sqrt(variance)
        ends = {"lower": mean - reach, "upper": mean + reach}
    if transform:
        mean, variance = lognormal_moments(mean, variance)
        ends = {name: exponential(end) for name, end in ends.items()}
    return {"mean": mean, "std": np.sqrt(variance)} | ends


def prediction_csv(t: np.ndarray, columns: Columns, axis: TimeAxis) -> Iterator[str]:
    """The file in pieces, with every digit that the numbers need to be read back exactly."""
    yield ",".join(["time", *columns]) + "\n"
    times = axis.format(t)  # all at once, so that every row is written to the same precision
    for start in range(0, len(t), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        cells = (_cells(column[part]) for column in columns.values())
        yield "\n".join(map(",".join, zip(times[part], *cells, strict=True))) + "\n"


def _cells(column: Any) -> Iterator[str]:
    if not isinstance(column, Labels):
        return map(repr, column.tolist())
    texts = [
        '"{}"'.format(text.replace('"', '""')) if re.search('[",\r\n]', text) else text
        for text in map(text_cell, column.names)
    ]
    return map(texts.__getitem__, column.codes.tolist())


def write_predictions(path: PathLike, t: np.ndarray, columns: Columns, axis: TimeAxis) -> None:
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.writelines(prediction_csv(t, columns, axis))
