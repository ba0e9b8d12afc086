"""The plot of the leave-one-out scores, with a row of panels for each series."""

from typing import TYPE_CHECKING

import numpy as np

from .._data.arrays import Array
from .._forecasting.outliers import find_outliers
from ..io.about import is_timeless
from ..likelihoods import StudentT
from . import _draw
from ._draw import FIT, FORECAST
from ._view import View, label_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAME = "leave-one-out residual / its std"


def draw(view: View) -> "Figure":
    (outliers, scores), parts = find_outliers(view.result), view.by_series()
    layout = {"sharey": "row", "sharex": "col", "width_ratios": [5, 1]}
    figure, axes = _draw.panels(len(parts), 2, 3.8 if len(parts) == 1 else 2.2, **layout)
    outliers = outliers[np.isin(outliers, np.concatenate([part.observed for part in parts]))]
    for part, (over_time, spread) in zip(parts, axes, strict=True):
        # Thinning must not hide the very points that this plot is for.
        far = part.observed[np.abs(scores[part.observed]) > 3.5]
        rows = np.union1d(part.rows(view.first, view.last), far)
        own = outliers[np.isin(outliers, part.observed)]
        _over_time(over_time, part, scores, rows, own, f"outliers ({len(outliers):,})")
        _histogram(spread, scores[rows])
        _draw.title(over_time, part.label)
    likelihood = view.result.model.likelihood
    name = "leave-one-out normal score" if likelihood else _NAME
    name = "residual / robust std" if isinstance(likelihood, StudentT) else name
    if len(parts) == 1:
        axes[0, 0].set_ylabel(name)
    else:
        figure.supylabel(name, fontsize="medium")
    if is_timeless(view.result.data):
        axes[-1, 0].set_xlabel("row, among those that were used")
    else:
        label_time(axes[-1, 0], view.about)
    axes[-1, 1].set_xlabel("density")
    _draw.shared_legend(figure, axes.T)
    return figure


def _over_time(
    ax: "Axes", view: View, scores: Array, rows: np.ndarray, outliers: np.ndarray, label: str
) -> None:
    t = np.arange(1.0, len(scores) + 1) if is_timeless(view.result.data) else view.t
    ax.axhspan(-view.reach, view.reach, color=FIT, alpha=0.12, linewidth=0, label="95% expected")
    _draw.points(ax, view.x(t[rows]), scores[rows], None, label=None)
    if len(outliers):
        style = {"color": FORECAST, "fillstyle": "none", "rasterized": True}
        ax.plot(view.x(t[outliers]), scores[outliers], "o", label=label, **style)  # type: ignore[arg-type]
    if np.abs(scores[outliers]).max(initial=0) > 10:  # do not let a few flatten all the rest
        ax.set_yscale("symlog", linthresh=5, linscale=2)
        sizes = [2, 5, *(10.0**power for power in range(1, 7))]
        ax.set_yticks([0, *sizes, *(-size for size in sizes)])
        ax.yaxis.set_major_formatter("{x:g}")
        finite = scores[rows][np.isfinite(scores[rows])]
        ax.set_ylim(finite.min(initial=-5) * 1.5, finite.max(initial=5) * 1.5)


def _histogram(ax: "Axes", scores: Array) -> None:
    edges = np.linspace(-5, 5, int(np.clip(np.sqrt(len(scores)), 15, 60)))
    density = np.histogram(scores, edges)[0] / (len(scores) * np.diff(edges))
    ax.stairs(density, edges, orientation="horizontal", fill=True, color="0.7")
    z = np.linspace(-5, 5, 200)
    ax.plot(np.exp(-z * z / 2) / np.sqrt(2 * np.pi), z, color=FIT, label="standard normal")
