"""The plot of the data, the fit and the forecast, with a row of panels for each series."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from ..errors import InputError, NumericalError
from ..io.about import keywords_of
from ..io.forecast import Targets
from ..likelihoods import StudentT
from . import _draw
from ._draw import DARK, PALE
from ._view import COLUMNS, View, label_text, label_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TALLEST_BAND = 5  # times the largest value, on a logarithmic scale
_QUANTILES_COMPUTED = 40
_LARGEST_LOG_RATE = 30.0  # far off any plot of counts


class _Curve(NamedTuple):
    """Of the Gaussian process and the offset. `outer` is a new observation's band, as shown."""

    t: Array
    mean: Array
    variance: Array
    outer: tuple[Array, Array] | None


def draw(view: View, log_axis: bool) -> "Figure":
    windows, parts = view.windows(), view.parts()
    if len(parts) == 1:
        figure, axes = _draw.panels(len(windows), 1, height=4.2 if len(windows) == 1 else 3.4)
        axes = axes.T
    else:
        figure, axes = _draw.panels(len(parts), len(windows), height=2.4, sharex="col")
    values, name = _shown_values(view)
    for part, row, curve in zip(parts, axes, _curves(parts, windows), strict=True):
        for ax, window in zip(row, windows, strict=True):
            _panel(ax, part, window, values, curve, log_axis)
            if len(parts) == 1:
                ax.set_ylabel(name, parse_math=False)
        _draw.title(row[0], part.title)
    for ax in axes[-1]:
        label_time(ax, view.about)
    if len(parts) > 1:
        figure.supylabel(name, parse_math=False, fontsize="medium")
    _draw.legend(figure, axes[0, 0], view, _bands(view))
    return figure


def draw_grid(views: dict[str, View], log_axis: bool) -> "Figure":
    """Of separate fits, by title. A long series shows its end alone."""
    cells = [(title, part) for title, view in views.items() for part in view.parts()]
    figure, axes = _draw.grid(len(cells))
    for ax, (title, part) in zip(axes, cells, strict=True):
        window, (values, name) = part.windows()[-1], _shown_values(part)
        _panel(ax, part, window, values, _curves([part], [window])[0], log_axis)
        _draw.title(ax, ", ".join(filter(None, [title, part.title])))
        label_time(ax, part.about, named=False)
    figure.supylabel(name, parse_math=False, fontsize="medium")
    _draw.legend(figure, axes[0], cells[0][1], _bands(cells[0][1]))
    return figure


def _panel(
    ax: "Axes", view: View, window: tuple[float, float], y: Array, curve: _Curve, log_axis: bool
) -> None:
    data, rows, scale = view.result.data, view.rows(*window), view.scale
    few = len(rows) <= 1000
    if few and data.exposure is not None:
        t, half = data.t[rows], data.exposure[rows] / 2
        _draw.spans(ax, view.x(t - half), view.x(t + half), y[rows])
    errors = data.yerr[rows] if few and data.yerr is not None else None
    _draw.points(ax, view.x(data.t[rows]), y[rows], errors, label="data")
    _draw.curve(ax, view, curve.t, curve.mean, curve.variance, window[0], curve.outer)
    if log_axis and len(rows):
        _draw.logarithmic(ax, y[rows])
    elif scale.logarithmic and len(rows):  # such a band can grow until the data is a flat line
        ceiling = _TALLEST_BAND * y[rows].max()
        if ax.get_ylim()[1] > ceiling > 0:
            ax.set_ylim(0, ceiling)


def _bands(view: View) -> dict[str, float]:
    """By what each holds, its opacity."""
    likelihood = view.result.model.likelihood
    overlap = DARK + PALE - DARK * PALE
    if likelihood and view.scale.logarithmic:
        return {"the rate": overlap, "a new count": PALE}
    if likelihood and not isinstance(likelihood, StudentT):
        return {f"the {'probability' if view.scale.is_probability else 'mean'}": DARK}
    data = view.result.data
    observation = "a new observation" + ("" if data.yerr is None else ", without its error bar")
    return {"the function": overlap, observation: PALE}


def _divides_by_offset(view: View) -> bool:
    """Counts over exposures that differ are comparable only as rates."""
    offset = view.result.data.offset
    counts = view.scale.logarithmic and view.result.model.likelihood
    return bool(counts and offset is not None and np.ptp(offset[view.result.data.rows]))


def _shown_values(view: View) -> tuple[Array, str]:
    data, name = view.result.data, label_text(view.about.value_name)
    names = {role: label_text(own) for role, own in view.about.columns}
    with np.errstate(all="ignore"):
        if data.offset is not None and _divides_by_offset(view):
            offset = names.get("offset", "offset")
            per = offset[4:-1] if offset.startswith("log(") else f"exp({offset})"
            return data.y * np.exp(-data.offset), f"{name} / {per}"
        if data.trials is not None:
            return data.y / data.trials, f"{name} / {names.get('trials', 'trials')}"
    return data.y, name


def _curves(parts: list[View], windows: list[tuple[float, float]]) -> list[_Curve]:
    """Of all the series at once, since each prediction is a pass over all the data."""
    view, result = parts[0], parts[0].result
    times = [part.times(windows) for part in parts]
    found = [_beside(part, t) for part, t in zip(parts, times, strict=True)]
    columns: dict[str, Any] = {
        name: np.concatenate([own[name] for own in found]) for name in found[0]
    }
    columns |= {"series": _draw.labels_of(parts, times), "location": _draw.places_of(parts, times)}
    where = Targets(np.concatenate(times), **columns)
    more = keywords_of(where)
    offset = more.pop("offset", 0.0)
    mean, variance = result.posterior.latent.predict(result.data.own_times(where.t), **more)
    outer = _outer_band(view, where, mean + offset, variance)
    if _divides_by_offset(view):
        outer, offset = outer and (outer[0] / np.exp(offset), outer[1] / np.exp(offset)), 0.0
    mean, ends = mean + offset, np.cumsum([0, *map(len, times)])
    return [
        _Curve(t, mean[own], variance[own], outer and (outer[0][own], outer[1][own]))
        for t, own in zip(times, map(slice, ends, ends[1:]), strict=True)
    ]


def _outer_band(
    view: View, where: Targets, mean: Array, variance: Array
) -> tuple[Array, Array] | None:
    if view.result.model.likelihood and view.scale.logarithmic:
        return _count_band(view, where, mean, variance)
    if (half := _half_width(view, where, variance)) is None:
        return None
    return view.scale.of_latent(mean - half), view.scale.of_latent(mean + half)


def _count_band(
    view: View, where: Targets, mean: Array, variance: Array
) -> tuple[Array, Array] | None:
    """Each quantile is a search, so of a run of many times only the extreme ones get theirs."""
    half, count = view.reach * np.sqrt(variance), len(mean)
    runs = np.array_split(np.arange(count), min(count, COLUMNS * max(len(view.labels), 1)))
    extremes = [
        (run[np.argmin(mean[run] - half[run])], run[np.argmax(mean[run] + half[run])])
        for run in runs
    ]
    rows = np.unique(extremes)
    rows = rows[(mean + half)[rows] < _LARGEST_LOG_RATE]
    some, (low, high) = where.take(rows), np.full((2, count), np.nan)
    t, more = view.result.data.own_times(some.t), keywords_of(some)
    try:
        low[rows], high[rows] = view.result.posterior.interval(t, view.level, True, **more)
    except NumericalError:  # the rate's own band shows that nothing is known
        return None
    return low, high


def _half_width(view: View, where: Targets, variance: Array) -> Array | None:
    """Of the band of a new observation, on the scale of the Gaussian process."""
    result, model = view.result, view.result.model
    if model.likelihood is None:
        noise = model.noise_variance
        if isinstance(noise, dict):
            noise = 0.0 if where.series is None else where.series.spread(noise)
        return view.reach * np.sqrt(variance + noise)
    if not isinstance(model.likelihood, StudentT):
        return None
    # Its width is a smooth function of the variance alone, and each quantile is a search.
    std = np.sqrt(variance)
    order = np.argsort(std)
    wanted = np.linspace(std.min(), std.max(), _QUANTILES_COMPUTED)
    rows = order[np.unique(np.searchsorted(std[order], wanted))]
    some = where.take(rows)
    t, more = result.data.own_times(some.t), keywords_of(some)
    low, high = result.posterior.interval(t, view.level, True, **more)
    return np.interp(std, std[rows], (high - low) / 2)


def _beside(view: View, t: Array) -> dict[str, Any]:
    """Covariates and offsets take their nearest known values.

    Joining only the known points would hide how the band widens between them.
    """
    known, new, found = keywords_of(view.result.data), view.new, dict[str, Any]()
    if view.label is not None and new.series is not None:
        new = new.take(new.series == view.label)
    for name in ("covariates", "offset"):
        if name not in known:
            continue
        times, table = view.result.data.t[view.observed], known[name][view.observed]
        given = getattr(new, name)
        if (
            name == "covariates"
            and len(new.t)
            and (given is None or given.shape[1] != table.shape[1])
        ):
            raise InputError(f"give the {table.shape[1]} covariate(s) at t_new as covariates=")
        if given is not None and len(new.t):
            times, table = np.concatenate([times, new.t]), np.concatenate([table, given])
        if not len(times) and name == "covariates":
            raise InputError(f"the covariates at {view.title} are unknown, as it has no data")
        if not len(times):  # only the rate is shown, unless all the offsets are alike
            times, table = view.t[view.result.data.rows], known[name][view.result.data.rows]
        order = np.argsort(times, kind="stable")
        found[name] = table[order[np.searchsorted((times[order][1:] + times[order][:-1]) / 2, t)]]
    return found
