"""The default model on intermittent demand, on awkward series, and over many origins."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from awkward import awkward_series

import sparsegp

Row = dict[str, object]

LIKELIHOODS = ("poisson", "negative-binomial")
INTERMITTENT_PEERS = ("IMAPA", "ADIDA", "TSB")
OWN_QUANTILES = "the past's quantiles"
_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
_HELD_OUT = 12
_AWKWARD = range(3640, 4760, 2)  # even seeds that were not looked at while tuning
_BIKE_DAYS, _BIKE_ORIGINS = 61, range(670, 364, -14)


def car_parts(folder: Path, half: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each part's name, times and sales. The first, third and so on are for "tuning"."""
    parts = list(pd.read_csv(folder / "car_parts.csv").groupby("part"))
    for name, rows in parts[half != "tuning" :: 2]:
        yield str(name), pd.to_datetime(rows["month"]).to_numpy(), rows["sold"].to_numpy(float)


def car_part_scores(method: str, t: np.ndarray, sold: np.ndarray) -> dict[str, float]:
    """The RMSE of the mean forecast, and the mean pinball loss, where the method gives them."""
    past, future, later = sold[:-_HELD_OUT], sold[-_HELD_OUT:], t[-_HELD_OUT:]
    mean, quantiles = np.nan, np.full((len(_LEVELS), 1), np.nan)
    if method in LIKELIHOODS:
        posterior = sparsegp.auto_fit(t[: len(past)], past, likelihood=method, threads=1).posterior
        mean = posterior.predict_observed(later)[0]
        quantiles = posterior.quantiles(later, _LEVELS, include_noise=True)
    elif method == OWN_QUANTILES:
        quantiles = np.quantile(past, _LEVELS)[:, None]
    else:
        from statsforecast import models

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = models.TSB(0.2, 0.2) if method == "TSB" else getattr(models, method)()
            mean = model.forecast(past, h=_HELD_OUT)["mean"]
    misses = future - quantiles
    loss = np.maximum(_LEVELS[:, None] * misses, (_LEVELS[:, None] - 1) * misses)
    return {"rmse": float(np.sqrt(np.mean((future - mean) ** 2))), "loss": float(loss.mean())}


def awkward_row(seed: int) -> Row:
    case = awkward_series(seed)
    t, later = np.split(case.t, [len(case.past)])
    stated = {"likelihood": case.likelihood, "trials": case.trials}
    posterior = sparsegp.auto_fit(t, case.past, **stated, threads=1).posterior
    ratio = case.ratio(posterior.predict_observed(later, trials=case.trials)[0])
    return {"kind": case.kind, "method": case.likelihood or "gaussian", "ratio": ratio}


def bike_coverage(table: pd.DataFrame, origin: int, method: str) -> float:
    """Of the 95% band over the days after so many, given the true weather if `method` has any."""
    t, y = pd.to_datetime(table["dteday"]).to_numpy(), table["cnt"].to_numpy(float)
    x, later = table[["temp", "hum", "windspeed"]].to_numpy(), slice(origin, origin + _BIKE_DAYS)
    past, future = ({"covariates": x[rows]} for rows in (slice(origin), later))
    past, future = (past, future) if "weather" in method else ({}, {})
    holidays = "US" if "holidays" in method else None
    result = sparsegp.auto_fit(t[:origin], y[:origin], **past, holidays=holidays, threads=1)
    low, high = result.posterior.interval(t[later], include_noise=True, **future)
    return float(np.mean((low <= y[later]) & (y[later] <= high)))


def robustness_rows(folder: Path | None) -> Iterator[Row]:
    """Without the `folder` of the files, only those of the awkward series."""
    for seed in _AWKWARD:
        yield {"group": "awkward", "series": seed} | awkward_row(seed)
    if folder is None:
        return
    for name, t, sold in car_parts(folder, "reporting"):
        for method in (*LIKELIHOODS, *INTERMITTENT_PEERS, OWN_QUANTILES):
            row = {"group": "car parts", "series": name, "method": method}
            yield row | car_part_scores(method, t, sold)
    table = pd.read_csv(folder / "bike-sharing-daily.csv")
    for method in ("dates alone", "holidays", "holidays and weather"):
        for origin in _BIKE_ORIGINS:
            row = {"group": "bikes", "series": origin, "method": method}
            yield row | {"coverage": bike_coverage(table, origin, method)}
