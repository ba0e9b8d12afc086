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


def draw(view: View, groups: dict[str, list[int]] | None = None) -> "Figure":
    """`groups` names the summands to draw together. By default, each is drawn by itself."""
    result, windows, link = view.result, view.windows(), view.scale
    view = replace(view, scale=Scale(link.logarithmic))  # no other link splits into parts
    summands = result.model.kernel.summands
    each = ((summand_title(own, view.about.axis), at) for at, own in enumerate(summands))
    named: list[tuple[str, Any]] = list(groups.items() if groups else each)
    viewers = [_viewers(view, [summands[at] for at in np.ravel(own)]) for _, own in named]
    figure, axes = _draw.panels(sum(map(len, viewers)), len(windows), height=2.0, sharex="col")
    rows = iter(axes)
    for (title, component), parts in zip(named, viewers, strict=True):
        if not parts:
            continue
        times = [part.times(windows) for part in parts]
        moments = result.posterior.latent.predict(
            result.data.own_times(np.concatenate(times)),
            component=component,
            series=_draw.labels_of(parts, times),
            location=_draw.places_of(parts, times),
        )
        means, variances = (
            np.split(m, np.cumsum([len(t) for t in times[:-1]], dtype=int)) for m in moments
        )
        for part, t, mean, variance in zip(parts, times, means, variances, strict=True):
            row = next(rows)
            for ax, (start, _) in zip(row, windows, strict=True):
                _draw.curve(ax, view, t, mean, variance, start)
            _draw.title(row[0], part.title, title)
    for ax in axes[-1]:
        label_time(ax, view.about)
    what = "factor on " if link.logarithmic else "log-odds of " if link.is_probability else ""
    name = ("link of " if link.likelihood and not what else what) + label_text(
        view.about.value_name
    )
    figure.supylabel(name, parse_math=False, fontsize="medium")
    _draw.legend(figure, axes[0, 0], view, {"the component": DARK})
    return figure


def _viewers(view: View, summands: list[Any]) -> list[View]:
    """A summand that all the series see alike is drawn once, and so is one with no field."""
    view = view if any(own._has_fields for own in summands) else replace(view, places=None)
    if not (any(own.labels for own in summands) or view.result.model.lags):
        return [view] if view.places is None else view.parts()[:: len(view.labels) or 1]
    labels = {label for own in summands for label in own.labels or view.labels}
    return [part for part in view.parts() if part.label in labels]


def _factor_name(factor: Any) -> str:
    if len(factor.summands) > 1:
        return f"({' + '.join(map(_factor_name, factor.summands[:4]))})"
    return " × ".join(
        "spatial." * leaf._is_field + type(leaf).__name__ for leaf in factor.leaves[:4]
    )


def summand_title(summand: Any, axis: TimeAxis) -> str:
    """Such as "Periodic × Matern12, period 7 days"."""
    if isinstance(summand, Shared):
        whose = "shared" if len(summand.labels) > 1 else "own"
        return f"{whose} {summand_title(summand.kernel, axis)}"
    if len(summand.summands) > 1:
        return " + ".join(
            summand_title(part, axis).partition(",")[0] for part in summand.summands[:4]
        )
    leaves = summand.leaves
    title = " × ".join(map(_factor_name, getattr(summand, "parts", [summand])[:4]))
    for name in ("period", "lengthscale"):
        for leaf in leaves:
            if name in leaf.parameter_names and not leaf._is_field:
                value, unit = getattr(leaf, name), axis.unit or ""
                return f"{title}, {name} {value:.5g} {unit[:-1] if value == 1 else unit}".rstrip()
    return title
