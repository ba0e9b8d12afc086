"""The plot of the kernel's summands, each as the series see it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.axis import TimeAxis
from ..kernels import Shared
from . import _draw
from ._draw import DARK
from ._scale import Scale
from ._view import View, label_text, label_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(view: View) -> "Figure":
    result, windows, link = view.result, view.windows(), view.scale
    view = replace(view, scale=Scale(link.logarithmic))  # no other link splits into parts
    summands = result.model.kernel.summands
    viewers = [_viewers(view, summand) for summand in summands]
    figure, axes = _draw.panels(sum(map(len, viewers)), len(windows), height=2.0, sharex="col")
    rows = iter(axes)
    for index, (summand, parts) in enumerate(zip(summands, viewers, strict=True)):
        if not parts:
            continue
        times = [part.times(windows) for part in parts]
        moments = result.posterior.latent.predict(
            result.data.own_times(np.concatenate(times)),
            component=index,
            series=_draw.labels_of(parts, times),
        )
        means, variances = (
            np.split(m, np.cumsum([len(t) for t in times[:-1]], dtype=int)) for m in moments
        )
        for part, t, mean, variance in zip(parts, times, means, variances, strict=True):
            row = next(rows)
            for ax, (start, _) in zip(row, windows, strict=True):
                _draw.curve(ax, view, t, mean, variance, start)
            _draw.title(row[0], part.label, _title(summand, view.about.axis))
    for ax in axes[-1]:
        label_time(ax, view.about)
    what = "factor on " if link.logarithmic else "log-odds of " if link.is_probability else ""
    name = ("link of " if link.likelihood and not what else what) + label_text(
        view.about.value_name
    )
    figure.supylabel(name, parse_math=False, fontsize="medium")
    _draw.legend(figure, axes[0, 0], view, {"the component": DARK})
    return figure


def _viewers(view: View, summand: Any) -> list[View]:
    """A summand that all the series see alike is drawn once."""
    if not (summand.labels or view.result.model.lags):
        return [view]
    return [part for part in view.by_series() if part.label in (summand.labels or view.labels)]


def _title(summand: Any, axis: TimeAxis) -> str:
    """Such as "Periodic × Matern12, period 7 days"."""
    if isinstance(summand, Shared):
        return f"{'shared' if len(summand.labels) > 1 else 'own'} {_title(summand.kernel, axis)}"
    if len(summand.summands) > 1:
        return " + ".join(_title(part, axis).partition(",")[0] for part in summand.summands[:4])
    leaves = summand.leaves
    title = " × ".join(type(leaf).__name__ for leaf in leaves[:4])
    for name in ("period", "lengthscale"):
        for leaf in leaves:
            if name in leaf.parameter_names:
                value, unit = getattr(leaf, name), axis.unit or ""
                return f"{title}, {name} {value:.5g} {unit[:-1] if value == 1 else unit}".rstrip()
    return title
