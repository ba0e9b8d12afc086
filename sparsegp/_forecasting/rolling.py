"""Roll the origin over one series: fit each model on the past alone, and forecast the window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.labels import Labels
from .._data.observations import Observations
from ..errors import InputError, NumericalError
from ..io.about import is_timeless, keywords_of
from ..io.predictions import Asked, predicted
from .ahead import Horizon, targets_of
from .models import FitOne
from .naive import naive_forecast, on_steps, scale_of, season_of
from .origins import steps_of, window_ends
from .tracks import TRACK_COLUMNS, concatenated, tracks_of

NAIVE, SEASONAL_NAIVE = BASELINES = ("naive", "seasonal naive")
_BAND = ("mean", "lower", "upper")


@dataclass(frozen=True)
class Rolled:
    """One series' backtest. Every array has an entry for each row that was forecast."""

    data: Observations
    axis: TimeAxis
    season: int
    rows: dict[str, Any]  # cutoff, time, y, the scale of MASE, and any series and location
    forecasts: dict[str, dict[str, Array]]  # by model: mean, lower and upper


@dataclass(frozen=True)
class Design:
    """What is tested, and how. `season` is in steps."""

    fits: Mapping[str, FitOne]
    windows: int
    level: float
    season: int | None = None

    def roll(
        self,
        data: Observations,
        axis: TimeAxis,
        horizon: Horizon,
        progress: Callable[[int, int], None] | None = None,
    ) -> Rolled:
        data = data.usable
        if is_timeless(data):
            raise InputError("a backtest needs times; in space alone, use leave_place_out")
        steps = steps_of(data.t, axis)
        ends = window_ends(steps, axis, horizon, self.windows)
        edges = np.searchsorted(data.t, steps[ends], "right")
        first, known = _taken(data, slice(edges[0])), steps[: ends[0] + 1]
        season = self.season or season_of(known, on_steps(known, first.t, first.y), axis)
        rows: list[dict[str, Any]] = []
        forecasts: dict[str, list[Any]] = {name: [] for name in (*self.fits, *BASELINES)}
        for index, (cut, start, end) in enumerate(zip(ends, edges, edges[1:], strict=False)):
            past, window = _taken(data, slice(start)), _taken(data, slice(start, end))
            if past.series is not None:  # a series that begins in the window has no forecast
                window = _taken(window, np.isin(np.asarray(window.series), past.series.present))
            if not len(window.t):
                continue
            for name in self.fits:
                forecasts[name].append(self._forecast(name, past, window, axis))
            scale, baselines = self._baselines(past, window, steps, cut, season)
            for name, band in baselines.items():
                forecasts[name].append(band)
            cutoff = np.full(len(window.t), steps[cut])
            labels = {n: own for n, own in keywords_of(window).items() if n in TRACK_COLUMNS}
            rows.append(
                {"cutoff": cutoff, "time": window.t, "y": window.y, "scale": scale} | labels
            )
            if progress:
                progress(index + 1, len(ends) - 1)
        if not rows:
            raise InputError("no series in the windows has a past; use a shorter horizon")
        by_model = {name: _joined(parts) for name, parts in forecasts.items()}
        return Rolled(data, axis, season, _joined(rows), by_model)

    def _forecast(
        self, name: str, past: Observations, window: Observations, axis: TimeAxis
    ) -> dict[str, Array]:
        try:
            posterior, asked = self.fits[name](past, axis).posterior, Asked(True, self.level)
            columns = predicted(posterior, targets_of(window), asked, window.yerr)
        except (InputError, NumericalError) as error:
            [last] = axis.format(past.t[-1:])
            raise type(error)(f"the model {name!r}, on the rows up to {last}: {error}") from None
        return {key: columns[key] for key in _BAND}

    def _baselines(
        self, past: Observations, window: Observations, steps: Array, cut: int, season: int
    ) -> tuple[Array, dict[str, dict[str, Array]]]:
        count, places = len(window.t), np.searchsorted(steps, window.t)
        scale = np.empty(count)
        found = {name: {key: np.empty(count) for key in _BAND} for name in BASELINES}
        for own, later in tracks_of(past, window):
            if not len(later):
                continue
            if not len(own):  # a new place, whose naive forecast is the mean of the others
                alike = window.series is None or past.series == window.series[later[0]]
                own = np.flatnonzero(np.broadcast_to(alike, len(past.t)))
            values = on_steps(steps[: cut + 1], past.t[own], past.y[own])
            scale[later] = scale_of(values, season)
            for name, lag in ((NAIVE, 1), (SEASONAL_NAIVE, season)):
                for key, column in naive_forecast(values, places[later], lag, self.level).items():
                    found[name][key][later] = column
        return scale, found


def _taken(data: Observations, rows: Any) -> Observations:
    """Labels keep only the names that these rows have, so that a fit learns of no later series."""
    part = data._mapped(lambda column: column[rows])
    if part.series is None:
        return part
    present, codes = np.unique(part.series.codes, return_inverse=True)
    return replace(part, series=Labels(tuple(part.series.names[c] for c in present), codes))


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: concatenated([part[name] for part in parts]) for name in parts[0]}
