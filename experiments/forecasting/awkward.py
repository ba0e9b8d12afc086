"""Seeded series of the kinds that make a forecast run away, each with its true future."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

HORIZON = 12
_SEASONS = {"MS": 12, "QS": 4, "W": 52, "D": 7, "h": 24}
_LIKELIHOODS = (None, "poisson", None, "negative-binomial", None, "student-t", None, "binomial")
Shape = Callable[[np.random.Generator, np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class Awkward:
    kind: str
    seed: int
    likelihood: str | None
    t: np.ndarray  # of `past` and then the future
    past: np.ndarray
    expected: np.ndarray  # the future's mean
    noise: float  # the future's standard deviation; at least 2% of the level, and 0.3 of a count
    trials: int | None

    def ratio(self, forecast: np.ndarray) -> float:
        """The RMSE over the better of the naive and the mean forecast's, or over the noise."""
        errors = [self._error(each) for each in (forecast, self.past[-1], self.past.mean())]
        return errors[0] / max(min(errors[1:]), self.noise)

    def _error(self, forecast: np.ndarray) -> float:
        """What to expect of the RMSE against a draw of the future."""
        return float(np.sqrt(np.mean((forecast - self.expected) ** 2) + self.noise**2))


def _row(rng: np.random.Generator, count: int) -> int:
    """Where something happens: at least two rows from each end, and often near the last."""
    late = rng.random() < 0.3
    return int(rng.integers(max(count - 6, 2) if late else 2, count - 1))


def _step(rng: np.random.Generator, i: np.ndarray, count: int) -> np.ndarray:
    shape = np.ones(len(i))
    for _ in range(rng.choice([1, 1, 2, 3])):
        shape[_row(rng, count) :] = np.exp(rng.choice([-1, 1]) * rng.uniform(0.4, 3.5))
    return shape


def _launch(rng: np.random.Generator, i: np.ndarray, count: int) -> np.ndarray:
    start = _row(rng, count)
    return np.clip((i - start + 1) / max(rng.choice([0, 0, 0.3, 0.6]) * (count - start), 1), 0, 1)


def _stop(rng: np.random.Generator, i: np.ndarray, count: int) -> np.ndarray:
    growth = np.exp(rng.choice([-1, 0, 0, 1]) * i / count)
    return growth * (i < min(_row(rng, count), count - 3))


def _floor(rng: np.random.Generator, i: np.ndarray, count: int) -> np.ndarray:
    end = rng.uniform(0.3, 0.8) * count
    decline = np.exp(-5 * i / end) if rng.random() < 0.5 else np.maximum(1 - i / end, 0)
    return np.maximum(decline, rng.choice([0, 0.02, 0.2]))


def _steady(rng: np.random.Generator, i: np.ndarray, count: int) -> np.ndarray:
    return np.ones(len(i))


_SHAPES: dict[str, Shape] = {"step": _step, "launch": _launch, "stop": _stop, "floor": _floor}
_SHAPES |= dict.fromkeys(("spikes", "lumps", "short"), _steady)


def awkward_series(seed: int) -> Awkward:
    """Odd seeds are for tuning, and even ones for reporting."""
    rng = np.random.default_rng(seed)
    kind = list(_SHAPES)[seed // 2 % len(_SHAPES)]
    likelihood = _LIKELIHOODS[seed // 2 % len(_LIKELIHOODS)]
    frequency = str(rng.choice(list(_SEASONS)))
    count = int(rng.integers(3, 12) if kind == "short" else np.exp(rng.uniform(2.5, 5.3)))
    i = np.arange(count + HORIZON)
    swing = 0 if kind == "short" else rng.choice([0, 0, 0.3])
    season = 1 + swing * np.sin(2 * np.pi * (i / _SEASONS[frequency] + rng.random()))
    level = np.exp(rng.uniform(0.5, 7))
    mean = level * _SHAPES[kind](rng, i, count) * season
    scatter, chance = rng.choice([0.02, 0.1, 0.3]), rng.uniform(0.05, 0.5) if kind == "lumps" else 1
    draws = mean * rng.gamma(scatter**-2, scatter**2, (200, len(i)))
    draws *= rng.random(draws.shape) < chance
    if kind == "spikes":
        rows = rng.choice(count, rng.integers(1, 2 + count // 30), replace=False)
        draws[0, rows] *= np.exp(rng.uniform(1.5, 6, len(rows)))
    trials = None
    if likelihood == "binomial":
        trials = int(np.ceil(2 * mean.max()))
        draws = rng.binomial(trials, np.minimum(draws / trials, 1))
    elif likelihood in ("poisson", "negative-binomial") or rng.random() < 0.3:
        draws = rng.poisson(draws)
    elif rng.random() < 0.4:  # zeros stored as a small number
        draws = np.maximum(draws, 0.01)
    past, future = draws[0, :count].astype(float), draws[1:, count:]
    noise = max(float(np.sqrt(future.var(axis=0).mean())), 0.02 * level * chance)
    noise = max(noise, 0.3) if draws.dtype.kind == "i" else noise
    t = pd.date_range("2001", periods=len(i), freq=frequency).to_numpy()
    return Awkward(kind, seed, likelihood, t, past, future.mean(axis=0), noise, trials)
