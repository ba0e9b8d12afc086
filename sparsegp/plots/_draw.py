"""The marks that the plots share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.places import Places
from ..errors import InputError
from ._view import COLUMNS, View, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIT, FORECAST, _DATA = "#1f6fb4", "#d95f02", "#222222"
PALE, DARK = 0.15, 0.3  # opacities of the bands
MOST_PANELS = 100
MOST_IN_A_GRID, _GRID_COLUMNS = 24, 3


def panels(rows: int, columns: int, height: float, **layout: Any) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    if rows > MOST_PANELS:
        raise InputError(
            f"{rows:,} rows of panels are too many for one plot, and the limit is {MOST_PANELS}; "
            "with several series, choose some with series= in sparsegp.plots"
        )
    figure = Figure(figsize=(11, height * rows + 0.5), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **layout)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
        ax.margins(x=0.01)
    return figure, axes


def grid(count: int) -> tuple["Figure", Any]:
    """Small panels for so many series."""
    columns = 1 if count <= _GRID_COLUMNS else _GRID_COLUMNS
    figure, axes = panels(-(-count // columns), columns, height=2.6 if columns == 1 else 2.0)
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, axes.flat[:count]


def logarithmic(ax: "Axes", y: Array) -> None:
    """Linear up to the smallest size among the values `y`, if some have no logarithm."""
    from matplotlib.ticker import LogLocator, NullLocator, SymmetricalLogLocator

    sizes = np.abs(y[y != 0]) if y.any() else np.ones(1)
    ticks = (1, 2, 5) if sizes.max() < 1e3 * sizes.min() else (1,)
    if (y > 0).all():
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], sizes.min() / 10))
        ax.yaxis.set_major_locator(LogLocator(subs=ticks))
    else:
        ax.set_yscale("symlog", linthresh=sizes.min(), linscale=0.5)
        ax.autoscale(axis="y")
        ax.yaxis.set_major_locator(SymmetricalLogLocator(None, ticks, sizes.min(), 10))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter("{x:g}")


def points(ax: "Axes", x: Array, y: Array, errors: Array | None, label: str | None) -> None:
    size = 4.0 if len(x) <= 500 else 2.0 if len(x) <= 10_000 else 0.6
    if errors is not None:
        ax.vlines(x, y - errors, y + errors, color=_DATA, alpha=0.35, linewidth=0.7)
    style = {"markersize": size, "markeredgewidth": 0, "rasterized": len(x) > 5000}
    ax.plot(x, y, "o", color=_DATA, alpha=0.55, label=label, **style)  # type: ignore[arg-type]


def spans(ax: "Axes", start: Array, end: Array, y: Array) -> None:
    ax.hlines(y, start, end, color=_DATA, alpha=0.35, linewidth=0.7)


def title(ax: "Axes", label: str | None, detail: str = "") -> None:
    text = ": ".join(filter(None, [label and label_text(label), detail]))
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False)


def labels_of(views: list[View], times: list[Array]) -> Labels | None:
    """The series of each of the views' times, once those are joined."""
    names = sorted(view.label for view in views if view.label is not None)
    places = [names.index(view.label) for view in views if view.label is not None]
    return Labels(tuple(names), np.repeat(places, list(map(len, times)))) if names else None


def places_of(views: list[View], times: list[Array]) -> Places | None:
    """As `labels_of`, for their places."""
    places = [view.places for view in views if view.places is not None]
    rows = np.repeat(np.arange(len(places)), list(map(len, times))) if places else None
    return Places.joined(places)[rows] if places else None


def _parts(view: View, t: Array, start: float) -> list[tuple[Any, str, str]]:
    """Which of the times from `start` on are fitted and which forecast, with colour and label."""
    masks = (t >= start) & (t <= view.last), t >= view.last
    styled = zip(masks, (FIT, FORECAST), ("fit", "forecast"), strict=True)
    return [(mask, colour, label) for mask, colour, label in styled if mask.sum() > 1]


def curve(
    ax: "Axes",
    view: View,
    t: Array,
    mean: Array,
    variance: Array,
    start: float,
    outer: tuple[Array, Array] | None = None,
) -> None:
    """From `start` on, the line and band of a Gaussian process, within any pale `outer` band."""
    for own, colour, label in _parts(view, t, start):
        if outer is not None:
            _band(ax, view, t[own], outer[0][own], outer[1][own], colour, PALE)
        half = view.reach * np.sqrt(variance[own])
        ends = map(view.scale.of_latent, (mean[own] - half, mean[own] + half))
        _band(ax, view, t[own], next(ends), next(ends), colour, DARK)
        line(ax, view, t[own], view.scale.mean(mean[own], variance[own]), colour, label)


def _band(
    ax: "Axes", view: View, t: Array, low: Array, high: Array, colour: str, alpha: float
) -> None:
    """NaN marks the times at which it was not computed."""
    known = ~np.isnan(low)
    t, low, high = _envelope(t[known], low[known], high[known])
    ax.fill_between(view.x(t), low, high, color=colour, alpha=alpha, linewidth=0)


def line(ax: "Axes", view: View, t: Array, mean: Array, colour: str, label: str) -> None:
    t, low, high = _envelope(t, mean, mean)
    zigzag = np.column_stack([low, high]).ravel()
    depth = 2 if colour in (FIT, FORECAST) else 0.5  # any other lies behind the bands
    ax.plot(view.x(np.repeat(t, 2)), zigzag, color=colour, linewidth=1.1, label=label, zorder=depth)


def legend(figure: "Figure", ax: "Axes", view: View, bands: dict[str, float]) -> None:
    """The points and lines of `ax`, then each band, by its opacity, in every line's colour."""
    from matplotlib.legend_handler import HandlerTuple
    from matplotlib.patches import Patch

    lines, labels = ax.get_legend_handles_labels()
    handles: list[Any] = [*lines]
    colours = [c for c, label in ((FIT, "fit"), (FORECAST, "forecast")) if label in labels]
    for what, alpha in bands.items() if colours else ():
        handles.append(tuple(Patch(color=c, alpha=alpha, linewidth=0) for c in colours))
        labels.append(f"{100 * view.level:.10g}% band of {what}")
    if handles:
        style: dict[str, Any] = {"loc": "outside upper right", "ncols": 5, "frameon": False}
        side_by_side: Any = {tuple: HandlerTuple(ndivide=None, pad=0)}
        drawn = figure.legend(handles, labels, handler_map=side_by_side, **style)
        for mark in drawn.get_lines():
            mark.set_markersize(4)  # those of a long series are too small to see alone


def shared_legend(figure: "Figure", axes: Any, title: str | None = None) -> None:
    """Each different label of all the axes, once."""
    marks: dict[str, Any] = {}
    for ax in axes.flat:
        handles, labels = ax.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    style: dict[str, Any] = {"loc": "outside upper right", "ncols": 4, "frameon": False}
    for text in figure.legend(marks.values(), marks, title=title, **style).get_texts():
        text.set_parse_math(False)


def _envelope(t: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The extremes within each pixel's width, in order of time. Plain thinning would alias."""
    order = np.argsort(t, kind="stable")
    t, low, high = t[order], low[order], high[order]
    if len(t) <= 4 * COLUMNS:
        return t, low, high
    starts = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], COLUMNS)))
    return t[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
