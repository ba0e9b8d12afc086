"""The default model on intermittent demand and on awkward series."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from awkward import awkward_series

import sparsegp

LIKELIHOODS = ("poisson", "negative-binomial")
INTERMITTENT_PEERS = ("IMAPA", "ADIDA", "TSB")
OWN_QUANTILES = "the past's quantiles"
_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
_HELD_OUT = 12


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


def awkward_row(seed: int) -> dict[str, object]:
    case = awkward_series(seed)
    t, later = np.split(case.t, [len(case.past)])
    stated = {"likelihood": case.likelihood, "trials": case.trials}
    posterior = sparsegp.auto_fit(t, case.past, **stated, threads=1).posterior
    ratio = case.ratio(posterior.predict_observed(later, trials=case.trials)[0])
    return {
        "series": seed,
        "kind": case.kind,
        "method": case.likelihood or "gaussian",
        "ratio": ratio,
    }
