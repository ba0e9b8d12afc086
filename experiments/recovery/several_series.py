"""The simulated sets of series: each seed gives a model, its true values, the times and a draw."""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsegp import LinearMean, SpInGP, kernels
from sparsegp.kernels import Shared, fixed

_KINDS = ("Matern12", "Matern32", "Matern52", "SHO", "SHO", "Cosine", "QuasiPeriodic")
_SPAN = 100.0


class Case(NamedTuple):
    features: dict[str, Any]
    unstated: SpInGP
    truth: SpInGP
    data: dict[str, Any]  # the keywords of `fit`


def simulate(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    labels = list("abcdef"[: rng.choice([2, 2, 3, 3, 4, 5, 6])])
    units = {label: 10 ** rng.uniform(-4, 4) for label in labels}
    sampling = str(rng.choice(["together", "apart", "seasons"]))
    times = _times(rng, sampling, labels)
    step = _SPAN / max(map(len, times.values()))
    kinds = rng.choice(_KINDS, rng.choice([1, 2], p=[0.75, 0.25])).tolist()
    sloped, own, lagged, exposed = rng.random(4) < (0.4, 0.4, 0.4, 0.25)
    terms = [_shared(rng, kind, units, step, sloped) for kind in kinds]
    for label in labels if own else ():
        if rng.random() < 0.7:
            kind, size = str(rng.choice(_KINDS[:2])), units[label] * _between(rng, 0.2, 0.8)
            terms.append(_held(rng, *_process(rng, kind, step)[:2], {label: size}, {}))
    lags = {
        s: rng.uniform(-10, 10) for s in labels[1:] if lagged and (s == "b" or rng.random() < 0.6)
    }
    noise = {label: (unit * _between(rng, 0.05, 0.7)) ** 2 for label, unit in units.items()}
    t = np.concatenate(list(times.values()))
    series = np.repeat(labels, [len(each) for each in times.values()])
    lengths = {label: rng.choice([0, 0.3, 1]) * _SPAN / len(times[label]) for label in labels}
    data = {"series": series, "exposure": [lengths[s] for s in series] if exposed else None}
    unstated, truth = (sum(column) for column in zip(*terms, strict=True))
    y = SpInGP(truth, noise, lags=lags, threads=1).sample(t, rng=rng, **data)[0]
    offsets = {label: unit * 10 ** rng.uniform(0, 3) for label, unit in units.items()}
    y += [offsets[s] + math.sqrt(noise[s]) * rng.normal() for s in series]
    mean = LinearMean() if rng.random() < 0.3 else {s: y[series == s].mean() for s in labels}
    features = {"series": len(labels), "points": len(t), "sampling": sampling}
    features |= {"shared": "+".join(kinds), "slopes": "slopes" in repr(truth)}
    features |= {"own": len(terms) - len(kinds), "lags": len(lags), "exposures": bool(exposed)}
    return Case(
        features,
        SpInGP(unstated, mean=mean, lags=dict.fromkeys(lags), threads=1),
        SpInGP(truth, noise, mean, lags=lags, threads=1),
        {"t": t, "y": y, **data},
    )


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _times(rng: np.random.Generator, sampling: str, labels: list[str]) -> dict[str, np.ndarray]:
    seasons, filled = int(rng.integers(3, 9)), rng.uniform(0.4, 0.7) if sampling == "seasons" else 1

    def drawn(least: int) -> np.ndarray:
        count = round(_between(rng, least, 300))
        return (rng.integers(seasons, size=count) + rng.uniform(0, filled, count)) * _SPAN / seasons

    first = drawn(50)
    return {s: first if s == "a" or sampling == "together" else drawn(15) for s in labels}


def _process(rng: np.random.Generator, kind: str, step: float) -> tuple[type, dict, float]:
    """Its class, its true shape, and about how long it takes to change."""
    period, make = _between(rng, 5 * step, _SPAN / 5), getattr(kernels, kind)
    if kind.startswith("Matern"):
        lengthscale = _between(rng, 3 * step, _SPAN / 5)
        return make, {"lengthscale": lengthscale}, lengthscale / 1.5
    shape: dict[str, float] = {"period": period}
    if kind == "SHO":
        shape["quality"] = _between(rng, 1, 30)
    if kind == "QuasiPeriodic":
        shape |= {"lengthscale": _between(rng, 0.8, 1.5), "decay": period * _between(rng, 2, 30)}
    return make, shape, period / math.tau


def _shared(
    rng: np.random.Generator, kind: str, units: dict[str, float], step: float, sloped: bool
) -> tuple[kernels.Kernel, kernels.Kernel]:
    make, shape, time = _process(rng, kind, step)
    weights = {s: unit * rng.choice([-1, 1]) * _between(rng, 0.3, 1.5) for s, unit in units.items()}
    slopes = {
        label: unit * rng.choice([-1, 1]) * _between(rng, 0.3, 1.5) * time
        for label, unit in units.items()
        if sloped and kind != "Matern12" and rng.random() < 0.6
    }
    return _held(rng, make, shape, weights, slopes)


def _held(
    rng: np.random.Generator, make: type, shape: dict, weights: dict, slopes: dict
) -> tuple[kernels.Kernel, kernels.Kernel]:
    """With nothing stated, and with its true values. It holds its variance, a weight or neither."""
    order = {"order": 2} if make is kernels.QuasiPeriodic else {}
    held, first, open_weights = rng.integers(3), next(iter(weights)), dict.fromkeys(weights)
    variance, open_variance = (fixed(1.0), fixed(1.0)) if held == 0 else (1.0, None)
    if held == 1:
        unit = weights[first]
        weights, slopes = ({s: v / unit for s, v in own.items()} for own in (weights, slopes))
        variance, weights[first], open_weights[first] = unit**2, fixed(1.0), fixed(1.0)
    return (
        Shared(make(open_variance, **order), open_weights, list(slopes)),
        Shared(make(variance, **shape, **order), weights, slopes),
    )
