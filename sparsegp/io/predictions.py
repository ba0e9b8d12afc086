"""The columns of a prediction, and their CSV."""

import functools
import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.places import Places
from .._inference.outcomes import outcome
from .._storage.atomic import PathLike, atomic_path
from ..errors import InputError
from ..likelihoods._gaussian import exponential, read_transform
from ..posterior import Posterior
from .about import About, keywords_of
from .csv_text import text_cell
from .forecast import Targets

Columns = Mapping[str, Any]  # arrays of numbers, `Labels`, or lists of text
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Asked:
    """What to predict, and which quantiles of it to give beside its mean and std."""

    include_noise: bool = False
    level: float | None = None
    quantiles: tuple[float, ...] = ()

    @property
    def probabilities(self) -> dict[str, float]:
        """By the name of the column."""
        tail = None if self.level is None else (1 - self.level) / 2
        ends = {} if tail is None else {"lower": tail, "upper": 1 - tail}
        return ends | {f"q{p!r}": p for p in self.quantiles}


def predicted(
    posterior: Posterior, targets: Targets, asked: Asked, errors: Array | None = None
) -> dict[str, Any]:
    """On the data's scale: of a new observation, or else of its mean, such as a rate.

    `errors` are those of the new observations, under Gaussian noise.
    """
    t, where = posterior.data.own_times(targets.t), keywords_of(targets)
    model, labels = posterior.model, {} if targets.series is None else {"series": targets.series}
    if model.likelihood is None:
        offset = where.pop("offset", 0.0)
        mean, variance = posterior.latent.predict(t, asked.include_noise, **where)
        mean = mean + offset
        if errors is not None:
            variance = variance + (errors / exponential(mean) if model.transform else errors) ** 2
        return normal_columns(mean, variance, model.transform, asked) | labels
    wanted, ends = asked.probabilities, np.empty(0)
    if asked.include_noise:
        mean, variance = posterior.predict_observed(t, **where)
        if wanted:
            ends = posterior.quantiles(t, list(wanted.values()), True, **where)
    else:
        where.pop("trials", None)  # the probability of one success
        mean, variance = posterior.predict_expected(t, **where)
        if wanted:
            ends = _expected_quantiles(posterior, t, list(wanted.values()), where)
    quantiles = dict(zip(wanted, ends, strict=True))
    return {"mean": mean, "std": np.sqrt(variance)} | quantiles | labels


def place_columns(places: Places | None, about: About, taken: Iterable[str]) -> dict[str, Any]:
    """Coordinates or areas, under their file's names, unless those are `taken`."""
    if places is None:
        return {}
    table, found = np.asarray(places), dict[str, Any]()
    columns: Any = table.T if places.dimension else [table.tolist()]
    for name, column in zip(about.names_for(places), columns, strict=True):
        found[free_name(name, [*taken, *found])] = column
    return found


def free_name(name: Any, taken: Container[Any]) -> Any:
    """A caller's column may be called as one of ours is."""
    return free_name(f"{name}_", taken) if name in taken else name


def one_step_columns(posterior: Posterior, asked: Asked) -> dict[str, Any]:
    """Each of the data's values as the rows before it predict it, and its normal score there."""
    data, model = posterior.data, posterior.model
    if model.likelihood and asked.probabilities:
        raise InputError("one step ahead, only Gaussian noise has quantiles; use the score")
    mean, variance = posterior.one_step_ahead()
    columns = {"mean": mean, "std": np.sqrt(variance)}
    if asked.probabilities:
        found = outcome(read_transform(model.transform), *posterior.latent.one_step_ahead())
        columns |= _quantiles(found, asked)
    columns |= {"value": data.y, "score": posterior.one_step_ahead_scores()}
    return columns | ({} if data.series is None else {"series": data.series})


def _expected_quantiles(
    posterior: Posterior, t: Any, probabilities: list[float], where: dict[str, Any]
) -> Array:
    """Of E[y | f], which a user's likelihood may make fall as f rises."""
    offset, moments = where.pop("offset", 0.0), posterior.model.likelihood.moments
    mean, variance = posterior.predict(t, **where)
    mean, std = mean + offset, np.sqrt(variance)
    signed = np.where(moments(mean + std)[0] < moments(mean - std)[0], -std, std)
    return np.array([moments(mean + NormalDist().inv_cdf(p) * signed)[0] for p in probabilities])


def normal_columns(
    mean: Array, variance: Array, transform: str | None, asked: Asked
) -> dict[str, Any]:
    """mean, std and the quantiles, from the moments on the model's scale."""
    found = outcome(read_transform(transform), mean, variance)
    found.warn_of_runaway()
    mean, variance = found.moments()
    return {"mean": mean, "std": np.sqrt(variance)} | _quantiles(found, asked)


def _quantiles(found: Any, asked: Asked) -> dict[str, Array]:
    with np.errstate(invalid="ignore"):  # where nothing is known yet
        return {
            name: found.quantile(NormalDist().inv_cdf(p)) for name, p in asked.probabilities.items()
        }


def time_column(t: Array, axis: TimeAxis) -> np.ndarray:
    """Dates become text, all to one precision, and NaN among them empty text."""
    if not axis.calendar:
        return t
    distinct, places = np.unique(t, return_inverse=True)
    known = distinct[~np.isnan(distinct)]
    texts = np.array([*axis.format(known), ""], object)
    return texts[places]


def csv_lines(columns: Columns) -> Iterator[str]:
    """The file in pieces, with every digit that the numbers need to be read back exactly."""
    yield ",".join(map(_text, columns)) + "\n"
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        cells = (_cells(name, column[part]) for name, column in columns.items())
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _cells(name: str, column: Any) -> Iterator[str]:
    if not isinstance(column, np.ndarray):
        return map(functools.cache(_text), column)
    if column.dtype == object:  # our own dates
        return iter(column.tolist())
    cells = ("" if math.isnan(value) else repr(value) for value in column.tolist())
    return (cell.removesuffix(".0") for cell in cells) if name in ("time", "cutoff") else cells


def _text(text: str) -> str:
    text = text_cell(text)
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",\r\n]', text) else text


def write_csv(path: PathLike, columns: Columns) -> None:
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.writelines(csv_lines(columns))
