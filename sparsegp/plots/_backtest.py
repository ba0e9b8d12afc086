"""The plot of a backtest: each window's forecast, over what then happened."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._forecasting.backtest import Backtest
from .._forecasting.rolling import BASELINES, SEASONAL_NAIVE, Rolled
from .._forecasting.tracks import title_of, tracks_of
from ..io.forecast import Targets
from . import _draw
from ._view import label_text, label_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (_draw.FORECAST, _draw.FIT, "#1b9e77", "#7570b3", "#e7298a", "#a6761d")
_LEAST_PAST_SHOWN = 36  # rows


def draw(result: Backtest, log_axis: bool) -> "Figure":
    """One series gets a panel for each model. Several get one each, with all the models in it."""
    models = [name for name in result.scores.index if name not in BASELINES]
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(models)}
    series = [
        (", ".join(filter(None, [title, title_of(rolled.data, seen[0])])), rolled, (own, seen))
        for title, rolled in result.series[: _draw.MOST_IN_A_GRID]
        for own, seen in tracks_of(_forecast_rows(rolled), rolled.data)
        if len(own)
    ][: _draw.MOST_IN_A_GRID]
    if len(series) == 1:
        figure, axes = _draw.panels(len(models), 1, 3.2, sharex=True, sharey=True)
        cells = [(*series[0], {name: colour}) for name, colour in colours.items()]
    else:
        figure, axes = _draw.grid(len(series))
        cells = [(*own, colours) for own in series]
    for ax, (title, rolled, track, shown) in zip(axes.flat, cells, strict=False):
        _panel(ax, rolled, track, shown, log_axis)
        _draw.title(ax, title, _scores(result, *shown) if len(series) == 1 else "")
        label_time(ax, result.about, named=len(series) == 1)
        if len(series) == 1:
            ax.label_outer()
    figure.supylabel(label_text(result.about.value_name), parse_math=False, fontsize="medium")
    _draw.shared_legend(figure, axes, f"the bands should hold {100 * result.level:.10g}%")
    return figure


def _forecast_rows(rolled: Rolled) -> Targets:
    rows = rolled.rows
    return Targets(rows["time"], series=rows.get("series"), location=rows.get("location"))


def _panel(ax: "Axes", rolled: Rolled, track: Any, colours: dict[str, str], log_axis: bool) -> None:
    data, rows, axis = rolled.data, rolled.rows, rolled.axis
    x: Any = axis.wall_clock if axis.calendar else np.asarray
    own = np.isin(np.arange(len(rows["y"])), track[0])
    seen = track[1][-(own.sum() + max(own.sum(), _LEAST_PAST_SHOWN)) :]
    _draw.points(ax, x(data.t[seen]), data.y[seen], None, label="data")
    for cutoff in np.unique(rows["cutoff"]):
        window = own & (rows["cutoff"] == cutoff)
        t, style = x(rows["time"][window]), "o-" if window.sum() == 1 else "-"
        ax.axvline(x(np.array([cutoff]))[0], color="0.4", linestyle=":", linewidth=0.8)
        naive = rolled.forecasts[SEASONAL_NAIVE]["mean"][window]
        ax.plot(t, naive, style, color="0.6", linewidth=0.8, markersize=2, label=SEASONAL_NAIVE)
        for name, colour in colours.items():
            mean, low, high = (column[window] for column in rolled.forecasts[name].values())
            ax.fill_between(t, low, high, color=colour, alpha=_draw.PALE, linewidth=len(t) == 1)
            ax.plot(
                t, mean, style, color=colour, linewidth=1.2, markersize=3, label=label_text(name)
            )
    if log_axis:
        _draw.logarithmic(ax, data.y[seen])


def _scores(result: Backtest, name: str) -> str:
    own, naive = result.scores.loc[name], result.scores.loc[SEASONAL_NAIVE]
    return (
        f"{label_text(name)}: MASE {own['mase']:.2f} (seasonal naive {naive['mase']:.2f}), "
        f"{own['coverage']:.0%} in the band"
    )
