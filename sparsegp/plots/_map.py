"""Maps of a fit at one time: its mean, and beside it the standard deviation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.places import Places
from .._forecasting.tracks import tracks_of
from ..io.about import is_timeless, keywords_of
from ..io.forecast import Targets
from ..io.predictions import Asked, predicted
from . import _draw
from ._ground import Ground, ground_of
from ._view import View, label_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"mean": "viridis", "std": "magma_r"}


class Layer(NamedTuple):
    """One row of maps. With a `component`, it is on the scale of the Gaussian process."""

    title: str
    component: Any = None


def draw(view: View, at: Targets, positions: Any, layers: Sequence[Layer]) -> "Figure":
    """`at` has the one time, and any places with their covariates."""
    data = view.result.data
    whole = any(layer.component is None for layer in layers)
    needs_covariates = whole and data.covariates is not None and at.covariates is None
    ground = ground_of(view, at.location, positions, not needs_covariates)
    rows = [(layer, label) for layer in layers for label in view.labels or [None]]
    figure, axes = _draw.panels(len(rows), 2, height=3.6 if ground.points.ndim == 1 else 5.0)
    when = [] if is_timeless(data) else view.about.axis.format(at.t)
    when = [text.removesuffix(" 00:00:00") for text in when]
    for (layer, label), row in zip(rows, axes, strict=True):
        found = _moments(view, _targets(at, ground.places, label), layer.component)
        for ax, (what, colours), values in zip(row, _COLOURS.items(), found, strict=True):
            if drawn := ground.paint(ax, values, colours):
                figure.colorbar(drawn, ax=ax, shrink=0.75)
            elif what == "std":
                ax.set_ylim(0, 1.05 * np.nanmax(values, initial=0) or None)
            _draw.title(ax, label, ", ".join([f"{what} of {layer.title}", *when]))
    if caption := _caption(ground, positions, np.isnan(found[0]).any()):
        figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure


def quantity(view: View) -> str:
    """What the whole model predicts. A map leaves out the offset, which belongs to a row."""
    name, data = label_text(view.about.value_name), view.result.data
    names = {role: label_text(own) for role, own in view.about.columns}
    if data.trials is not None:
        return f"{name} / {names.get('trials', 'trials')}"
    if data.offset is None:
        return name
    offset = names.get("offset", "offset")
    if not view.scale.logarithmic:
        return f"{name} without {offset}"
    return f"{name} / {offset[4:-1] if offset.startswith('log(') else f'exp({offset})'}"


def _targets(at: Targets, places: Places, label: str | None) -> Targets:
    series = None if label is None else Labels((label,), np.zeros(len(places), np.intp))
    return Targets(np.repeat(at.t, len(places)), at.covariates, series=series, location=places)


def _moments(view: View, where: Targets, component: Any) -> Array:
    """The mean and the std, (2, m); NaN where the covariates are unknown."""
    data, posterior = view.result.data.usable, view.result.posterior
    if component is not None:
        mean, variance = posterior.latent.predict(
            data.own_times(where.t), component=component, **keywords_of(where)
        )
        return np.array([mean, np.sqrt(variance)])
    found, known = np.full((2, len(where.t)), np.nan), np.full(len(where.t), True)
    if data.covariates is not None and where.covariates is None:
        table = np.full((len(where.t), data.covariates.shape[1]), np.nan)
        for wanted, own in tracks_of(where, data):
            if len(own):  # those of its row that is nearest in time
                table[wanted] = data.covariates[own[np.abs(data.t[own] - where.t[0]).argmin()]]
        where, known = replace(where, covariates=table), ~np.isnan(table[:, 0])
    if known.any():
        columns = predicted(posterior, where.take(known), Asked())
        found[:, known] = columns["mean"], columns["std"]
    return found


def _caption(ground: Ground, positions: Any, hollow: bool) -> str:
    parts = {
        "Lines join neighbours, and the positions come from them alone.": (
            ground.borders is not None and positions is None
        ),
        "White dots are the data's places.": ground.stations is not None,
        "Hollow places have no known covariates.": hollow,
    }
    return " ".join(text for text, holds in parts.items() if holds)
