"""The components as a planner names them: the trend, each cycle over one turn, the holidays, and
each covariate."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.axis import regular_step
from .._forecasting.terms import Term, terms_of
from .._observe.clock import wall_days
from ..io.forecast import forecast_times
from . import _draw
from ._draw import DARK, FIT
from ._parts import Parts, parts_of
from ._scale import Scale
from ._view import COLUMNS, View, label_text, label_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
# By the cycle's name: the datetime64 unit that it starts with, and its ticks in days from there.
_TURNS: dict[str, tuple[str, Any, list[str]]] = {
    "Yearly": ("Y", np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30]), _MONTHS),
    "Weekly": ("W", np.arange(7), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]),
    "Daily": ("D", np.arange(0, 25, 3) / 24, [f"{hour:02}:00" for hour in range(0, 25, 3)]),
}
_MONDAY_TO_THURSDAY = np.timedelta64(3, "D")  # NumPy's weeks start on a Thursday
_MOST_MARKED_STEPS = 60
_ROWS_PER_HOLIDAY = 0.1


def draw(view: View) -> "Figure":
    """Of each series. The trend holds the level, and the others add to it or multiply it."""
    terms, parts = terms_of(view.result), parts_of(view.result, view.about.axis.unit)
    rows = [row for own in view.by_series() for row in _rows(own, parts, terms)]
    heights = [row.height for row in rows]
    figure, axes = _draw.panels(len(rows), 1, 2.2 * np.mean(heights), height_ratios=heights)
    for row, [ax] in zip(rows, axes, strict=True):
        row.panel(ax, row.view)
        _draw.title(ax, row.view.label, row.name)
    _draw.legend(figure, axes[0, 0], view, {"the component": DARK})
    return figure


class _Row(NamedTuple):
    name: str
    panel: Callable[["Axes", View], None]
    view: View
    height: float = 1


def _rows(view: View, parts: Parts, terms: list[Term]) -> Iterator[_Row]:
    own = [term for term in terms if term.series == view.label]
    effect = replace(view, scale=Scale(view.scale.logarithmic))  # no other link splits into parts
    yield _Row("Trend", functools.partial(_trend, parts, own), view)
    for name in parts.cycles:
        yield _Row(name, functools.partial(_cycle, parts, name), effect)
    if holidays := [term for term in own if term.kind == "holiday"]:
        height = max(1, _ROWS_PER_HOLIDAY * len(holidays))
        yield _Row("Holidays", functools.partial(_holidays, holidays), effect, height)
    for name, columns in _covariates(view, terms):
        yield _Row(name, functools.partial(_covariate, *columns), effect)


def _trend(parts: Parts, terms: list[Term], ax: "Axes", view: View) -> None:
    """With the polynomial, the level shifts, and each covariate at its average."""
    result, [window, *_] = view.result, view.windows()
    data, t = result.data, view.times([window])
    x = None if data.covariates is None else data.covariates[view.observed]
    x = None if x is None else np.tile(x.mean(axis=0), (len(t), 1))
    if brief := [i for i, term in enumerate(terms) if term.kind in ("holiday", "outlier")]:
        basis = result.model.mean.basis(wall_days(t, result.model.clock), x, data.usable.t)
        t = t[~basis[:, brief].any(axis=1)]
    when, x = data.own_times(t), None if x is None else x[: len(t)]
    predict = functools.partial(parts.posterior.predict, when, series=view.label)
    mean, variance = predict(component=[*parts.trend, "mean"], covariates=x)
    _draw.curve(ax, view, t, mean, variance, window[0])
    if parts.short_term:  # whose spikes may leave the panel, so that they do not flatten the trend
        (low, high), (wander, _) = ax.get_ylim(), predict(component=parts.short_term)
        _draw.line(
            ax, view, t, view.scale.of_latent(mean + wander), "0.75", "with short-term wander"
        )
        ax.set_ylim(*np.clip(ax.get_ylim(), 2 * low - high, 2 * high - low))
    for term in (term for term in terms if term.kind == "shift"):
        ax.axvline(
            view.x(term.time(result.model.clock))[0], color="0.4", linestyle=":", linewidth=1
        )
    label_time(ax, view.about)
    name = label_text(view.about.value_name)
    offset = "" if data.offset is None else ", without the offset"
    ax.set_ylabel(("probability" if view.scale.is_probability else name) + offset, parse_math=False)


def _cycle(parts: Parts, name: str, ax: "Axes", view: View) -> None:
    """The turn that follows the data, at their own steps, since they say nothing in between."""
    (period, summands), axis = parts.cycles[name], view.about.axis
    times = np.unique(view.t[view.observed])
    step = regular_step(times, axis)
    even = step is not None and 2 <= period / step <= COLUMNS
    t = forecast_times(times, axis, period, None if even else period / COLUMNS)
    when = view.result.data.own_times(t)
    mean, variance = parts.posterior.predict(when, component=summands, series=view.label)
    if axis.calendar and name in _TURNS:
        unit, ticks, labels = _TURNS[name]
        local = axis.wall_clock(t) + _MONDAY_TO_THURSDAY * int(unit == "W")
        phase = (local - local.astype(f"M8[{unit}]")) / np.timedelta64(1, "D")
        ax.set_xticks(ticks, labels)
    else:
        phase = t % period
        ax.set_xlabel(f"time modulo {period:.4g} {axis.unit or ''}".rstrip())
    order = np.argsort(phase)
    phase, mean, half = phase[order], mean[order], view.reach * np.sqrt(variance[order])
    _effect(ax, view, phase, mean, half, "o-" if len(t) <= _MOST_MARKED_STEPS else "-")


def _holidays(terms: list[Term], ax: "Axes", view: View) -> None:
    terms = sorted(terms, key=lambda term: term.value)
    mean, half = np.array([(term.value, view.reach * term.error) for term in terms]).T
    places, shown = np.arange(len(terms)), view.scale.of_latent
    ax.hlines(places, shown(mean - half), shown(mean + half), FIT, alpha=DARK, linewidth=6)
    ax.plot(shown(mean), places, "o", color=FIT, markersize=4)
    ax.axvline(float(shown(np.zeros(()))), color="0.4", linewidth=0.8)
    ax.set_yticks(places, [label_text(term.name) for term in terms], parse_math=False)
    ax.set_xlabel(_effect_name(view))


def _covariates(view: View, terms: list[Term]) -> list[tuple[str, tuple[int, list[int]]]]:
    """Each one's name, the place of the first covariate's coefficient, and its own columns."""
    wanted = "covariate", view.label
    places = [index for index, term in enumerate(terms) if (term.kind, term.series) == wanted]
    widths = {own.name: len(own.terms) for own in view.about.covariates}
    widths = widths or {terms[place].name: 1 for place in places}
    ends = np.cumsum([0, *widths.values()])
    spans = zip(widths, ends, ends[1:], strict=False)
    return [(name, (places[0], list(range(start, end)))) for name, start, end in spans]


def _covariate(first: int, columns: list[int], ax: "Axes", view: View) -> None:
    """Its effect at each row, from that of its average."""
    data, posterior = view.result.data, view.result.posterior
    rows = view.rows(view.first, view.last)
    known = np.asarray(data.covariates)
    t, x = data.t[rows], known[rows]
    new = view.new if view.new.series is None else view.new.take(view.new.series == view.label)
    if new.covariates is not None:
        t, x = np.concatenate([t, new.t]), np.concatenate([x, new.covariates])
    x, own = (x - known[view.observed].mean(axis=0))[:, columns], first + np.array(columns)
    variance = np.einsum("ij,jk,ik->i", x, posterior.coefficient_covariance[np.ix_(own, own)], x)
    _draw.curve(ax, view, t, x @ posterior.coefficients[own], variance.clip(0), -np.inf)
    label_time(ax, view.about)
    ax.set_ylabel(_effect_name(view))


def _effect(ax: "Axes", view: View, x: Array, mean: Array, half: Array, style: str) -> None:
    shown = view.scale.of_latent
    ax.fill_between(x, shown(mean - half), shown(mean + half), color=FIT, alpha=DARK, linewidth=0)
    ax.plot(x, shown(mean), style, color=FIT, linewidth=1.1, markersize=4)
    ax.axhline(float(shown(np.zeros(()))), color="0.4", linewidth=0.8)
    ax.set_ylabel(_effect_name(view))


def _effect_name(view: View) -> str:
    if view.scale.logarithmic:
        return "factor"
    return "added to the log-odds" if Scale.of(view.result).is_probability else "added"
