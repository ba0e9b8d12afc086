"""`sparsegp.backtest`, and the tables of scores that it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.containers import zone_of
from .._data.observations import COLUMNS, Observations
from .._data.scalars import real, whole
from .._inference.specification import observations_for
from ..errors import InputError
from ..io.about import About
from ..io.predictions import place_columns
from ..model import SpInGP
from .ahead import read_horizon
from .frames import TimeForm, with_labels
from .models import FitOne, axis_of, fitters, named_models
from .rolling import BASELINES, Design, Rolled
from .tracks import concatenated

if TYPE_CHECKING:
    import pandas as pd

Models = SpInGP | Sequence[SpInGP | None] | Mapping[str, SpInGP | None] | None
Series = Sequence[tuple[tuple[Any, ...], Rolled | str]]  # labels, and a backtest or why it failed


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts from past origins, and how good they were.

    Attributes:
        scores: A row for each model, then for "naive" and "seasonal naive", indexed by name.
            `mase` is the mean absolute error over that of the seasonal naive forecast within the
            past. `coverage` is the share of values within the interval. `interval_score` is its
            width, plus 2 / (1 − level) times the distance to a value outside. Over a panel, each
            series counts once.
        forecasts: The models' forecasts of a new observation: `model`, `cutoff`, `time`, `y`,
            `mean`, `lower` and `upper`, after a panel's labels. `cutoff` ends the window's past.
            Any series and places follow.
        baselines: The same for the two naive forecasts.
        by_series: The scores of each series and model, with the `season` in steps, `status` and
            `reason`. A series that failed has one row, and is in no other table.
        level: The probability that each interval should hold.
    """

    scores: "pd.DataFrame"
    forecasts: "pd.DataFrame" = field(repr=False)
    baselines: "pd.DataFrame" = field(repr=False)
    by_series: "pd.DataFrame" = field(repr=False)
    level: float
    series: tuple[tuple[str | None, Rolled], ...] = field(repr=False)  # by title, for plots
    about: About = field(repr=False)


def backtest(
    t: Any,
    y: Any,
    horizon: Any = 12,
    windows: int = 3,
    gp: Models = None,
    *,
    yerr: Any = None,
    level: float = 0.95,
    season: int | None = None,
    center: bool = False,
    **keywords: Any,
) -> Backtest:
    """Forecast the last `windows` stretches of a series, each from a fit on the rows before it.

    The whole model is chosen and fitted anew each time, its scale and cycles too. Covariates,
    offsets, trials and errors are taken as known in advance.

    Args:
        t: (N,) times in any order.
        y: (N,) values; NaN is missing.
        horizon: The length of a window: a number of the data's own steps, or a duration.
        windows: How many. They lie end to end, and the last ends with the data.
        gp: None for the default model, a `SpInGP`, or a list or a dict by name of those.
        yerr: (N,) standard deviations of the values, or one for all.
        level: The probability that each interval should hold.
        season: In steps, for the seasonal naive forecast and MASE. By default the shortest of a
            day, a week and a year; for plain numbers, a cycle in the first window's past.
        center: Give a stated model the mean of each window's past.
        **keywords: The further columns that `fit` takes, such as `covariates`, and the keywords of
            `auto_fit` or of `SpInGP.fit`, such as `likelihood` and `holidays`.

    Returns:
        The `scores` and the `forecasts`.
    """
    columns = {name: keywords.pop(name) for name in COLUMNS if name in keywords}
    models = named_models(gp)
    design = design_of(fitters(models, keywords, center), windows, level, season)
    data = read_for(models, t, y, yerr, **columns)
    axis = axis_of(data, zone_of(t), keywords)
    rolled = design.roll(data, axis, read_horizon(horizon, axis))
    form = TimeForm(axis, data.time_kind.name == "durations", getattr(t, "dtype", None))
    return tabulate([((), rolled)], (), form, design.level)


def read_for(models: Mapping[str, SpInGP | None], *arrays: Any, **columns: Any) -> Observations:
    """As the models would: a stated one keeps astropy times in their own unit."""
    for gp in models.values():
        if gp is not None:
            return observations_for(gp, *arrays, **columns)
    return Observations.read(*arrays, **columns)


def design_of(fits: Mapping[str, FitOne], windows: Any, level: Any, season: Any) -> Design:
    """Checks the caller's values."""
    for name in set(fits) & set(BASELINES):
        raise InputError(f"{name!r} is the name of a baseline; give the model another")
    season = None if season is None else whole(season, "season", 1)
    return Design(fits, whole(windows, "windows", 1), read_level(level), season)


def read_level(level: Any, name: str = "level") -> float:
    if not 0 < real(level, name) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95; got {level!r}")
    return float(level)


def tabulate(
    series: Series, by: Sequence[Any], form: TimeForm, level: float, about: About | None = None
) -> Backtest:
    """`by` names the columns of the labels."""
    import pandas as pd

    about = about or About(form.axis)
    done = [(labels, own) for labels, own in series if isinstance(own, Rolled)]
    rows: list[tuple[tuple[Any, ...], dict[str, Any]]] = []
    for labels, own in series:
        if isinstance(own, str):
            rows.append((labels, {"model": "", "status": "failed", "reason": own}))
            continue
        for name, band in own.forecasts.items():
            found = _scores(own.rows, band, level) | {"season": own.season}
            rows.append((labels, {"model": name} | found | {"status": "ok", "reason": ""}))
    order = list(next(row for _, row in rows if row["status"] == "ok"))
    each = pd.DataFrame([row for _, row in rows], columns=order).astype({"season": "Int64"})
    ok = each[each["status"] == "ok"].assign(rmse=lambda table: table["rmse"] ** 2)
    scores = ok.groupby("model", sort=False)[["mase", "rmse", "coverage", "interval_score"]].mean()
    scores["rmse"] **= 0.5
    models = [name for name in scores.index if name not in BASELINES]
    return Backtest(
        scores,
        _long(series, by, models, form, about),
        _long(series, by, BASELINES, form, about),
        with_labels(each, by, [labels for labels, _ in rows], 1),
        level,
        tuple((", ".join(map(str, labels)) or None, own) for labels, own in done),
        about,
    )


def _scores(rows: dict[str, Any], band: dict[str, Any], level: float) -> dict[str, float]:
    y, scale = rows["y"], rows["scale"]
    misses, scaled = np.abs(y - band["mean"]), ~np.isnan(scale)  # a constant past has no scale
    outside = np.maximum(band["lower"] - y, 0) + np.maximum(y - band["upper"], 0)
    return {
        "mase": float(np.mean(misses[scaled] / scale[scaled])) if scaled.any() else math.nan,
        "rmse": math.sqrt(np.mean(misses**2)),
        "coverage": float(np.mean(np.where(np.isnan(outside), math.nan, outside == 0))),
        "interval_score": float(np.mean(band["upper"] - band["lower"] + 2 / (1 - level) * outside)),
    }


def long_columns(
    series: Series, models: Sequence[str], about: About
) -> tuple[dict[str, Any], list[tuple[Any, ...]], list[int]]:
    """Those models' forecasts, one below another; and the labels and the rows of each block."""
    done = [(labels, own) for labels, own in series if isinstance(own, Rolled)]
    blocks = [own.rows | own.forecasts[name] for _, own in done for name in models]
    counts = [len(block["y"]) for block in blocks]
    columns: dict[str, Any] = {"model": np.repeat(list(models) * len(done), counts).tolist()}
    for name in ("cutoff", "time", "y", "mean", "lower", "upper"):
        columns[name] = np.concatenate([block[name] for block in blocks])
    if "series" in blocks[0]:
        columns["series"] = [label for block in blocks for label in block["series"]]
    if "location" in blocks[0]:
        columns |= place_columns(concatenated([own["location"] for own in blocks]), about, columns)
    return columns, [labels for labels, _ in done for _ in models], counts


def _long(
    series: Series, by: Sequence[Any], models: Sequence[str], form: TimeForm, about: About
) -> "pd.DataFrame":
    import pandas as pd

    columns, labels, counts = long_columns(series, models, about)
    columns |= {name: form.column(columns[name]) for name in ("cutoff", "time")}
    return with_labels(pd.DataFrame(columns), by, labels, counts)
