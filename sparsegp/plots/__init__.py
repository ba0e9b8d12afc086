"""Plots of a fit: the forecast with its band, maps, the components, and the residuals.

Each function returns a matplotlib Figure and touches no global state. matplotlib is imported on
first use.
"""

import itertools
import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.observations import read_covariates
from .._data.places import read_places
from .._forecasting.backtest import Backtest
from .._storage.atomic import PathLike, atomic_path
from ..auto import component_names
from ..errors import InputError, SparseGPWarning
from ..io.about import is_timeless
from ..io.forecast import Targets
from ..posterior import read_new_times
from ..results import FitResult
from . import _backtest, _components, _forecast, _map, _named, _residuals
from ._draw import MOST_IN_A_GRID as MOST_IN_A_GRID
from ._draw import MOST_PANELS as MOST_PANELS
from ._view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "image_format",
    "plot_backtest",
    "plot_components",
    "plot_forecast",
    "plot_map",
    "plot_panel",
    "plot_residuals",
    "save_figure",
]

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def plot_forecast(
    result: FitResult,
    t_new: Any = None,
    covariates: Any = None,
    *,
    level: float = 0.95,
    series: Any = None,
    location: Any = None,
    log_axis: bool = False,
) -> "Figure":
    """The data, the fit and the forecast, on the data's scale.

    The line is the mean. The dark band holds the function, and the pale one a new observation
    that has no error of its own. For counts they hold the rate and a new count, and for events the
    one band holds the probability. Successes are shown as a share of their trials, and counts
    whose offsets differ as count / exp(offset).

    Args:
        result: A fit, from `SpInGP.fit`, `auto_fit` or `load`.
        t_new: Times that the plot must reach, (m,), of the same kind as the data's.
        covariates: Their values at `t_new`, (m, p), if the data had any. Between the times at
            which they are known, covariates take their nearest known values.
        level: The probability that each band holds.
        series: With several series, the label of the one to draw, or a list. By default, all.
        location: For a model in space, the places to draw, as `predict` takes them. By default,
            four of the data's, from low values to high.
        log_axis: Make the axis of the values logarithmic. With zeros, it is linear near 0.

    Returns:
        A figure with one axes for each series and place, or two where it is long and gets a
        close-up of its end.
    """
    view = View.of(result, _targets(result, t_new, covariates), level, series)
    return _forecast.draw(_in_time(view).at(location), log_axis)


def plot_map(
    result: FitResult,
    t: Any = None,
    *,
    location: Any = None,
    covariates: Any = None,
    positions: Any = None,
    component: Any = None,
    series: Any = None,
) -> "Figure":
    """Maps of the mean and of its standard deviation, without noise or offset.

    They are on the data's scale: for counts with an offset, that is the relative rate. Two
    coordinates give a surface. With more, or with covariates, only the data's places have all that
    a prediction needs, and those are drawn. Areas are laid out by their graph of neighbours.

    Args:
        result: A fit with `location`.
        t: One time, of the same kind as the data's. By default, their last.
        location: Places to draw instead, (m, D) or (m,), such as a grid with its altitudes.
        covariates: Their values at those places, (m, p). By default, each place's nearest in time.
        positions: A mapping from each area to its (x, y), such as its centre.
        component: Only this summand of the kernel, or the sum of a list of them, on the scale of
            the Gaussian process.
        series: With several series, the label of the one to draw, or a list. By default, all.

    Returns:
        A figure with two axes for each series.
    """
    data = result.data
    if data.location is None:
        raise InputError("a map needs a fit with location=; use plot_forecast")
    view = View.of(result, None, 0.95, series)
    at = _targets(result, t, None) or Targets(np.array([view.last]))
    if len(at.t) != 1:
        raise InputError(f"a map is of one time, and t has {len(at.t):,}; choose one")
    if location is not None:
        places = read_places(location, None, data.location)
        table = None if covariates is None else read_covariates(covariates, len(places))
        at = Targets(at.t, table, location=places)
    elif covariates is not None:
        raise InputError("covariates are those of the places in location=; give that too")
    title = _map.quantity(view) if component is None else f"component {component}"
    return _map.draw(view, at, positions, [_map.Layer(title, component)])


def plot_panel(
    results: Mapping[Any, FitResult],
    t_new: Any = None,
    *,
    level: float = 0.95,
    log_axis: bool = False,
) -> "Figure":
    """A small `plot_forecast` of each of the first 24 fits.

    Args:
        results: By label, as `many.load` gives them.
        t_new: Times that the plots must reach, or a mapping with each label's own.
        level: The probability that each band holds.
        log_axis: Make the axes of the values logarithmic.
    """
    if not results:
        raise InputError("results is empty; give at least one fit")
    views = {}
    for label, result in itertools.islice(results.items(), MOST_IN_A_GRID):
        times = t_new.get(label) if isinstance(t_new, Mapping) else t_new
        title = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        views[title] = _in_time(View.of(result, _targets(result, times, None), level)).at(None, 1)
    return _forecast.draw_grid(views, log_axis)


def plot_backtest(result: Backtest, *, log_axis: bool = False) -> "Figure":
    """Each window's forecast and band over the data, beside the seasonal naive forecast.

    Args:
        result: From `sparsegp.backtest` or `many.backtest`. Of a panel, the first 24 are drawn.
        log_axis: Make the axes of the values logarithmic.
    """
    return _backtest.draw(result, log_axis)


def plot_components(
    result: FitResult,
    t_new: Any = None,
    *,
    level: float = 0.95,
    series: Any = None,
    location: Any = None,
) -> "Figure":
    """The parts of the fit. Of a logarithm or a rate, each is a factor.

    The default model, and any with holidays, is split into Trend, each cycle over one turn,
    Holidays and each covariate. Another is split into its kernel's summands, with no mean. In
    space, the default model has the parts of `auto.component_names`; with no time, each field gets
    a map.

    Args:
        result: A fit, from `SpInGP.fit`, `auto_fit` or `load`.
        t_new: Times that the plot must reach, (m,), of the same kind as the data's.
        level: The probability that each band holds.
        series: With several series, the label of the one to draw, or a list. By default, all.
        location: As for `plot_forecast`.

    Returns:
        A figure with a row of axes for each part, and for each series that sees it in its own way.
        The summands of a long series get a second column, with a close-up of its end.
    """
    view = View.of(result, _targets(result, t_new, None), level, series)
    if is_timeless(result.data):
        layers = [
            _map.Layer(_components.summand_title(summand, view.about.axis), index)
            for index, summand in enumerate(result.model.kernel.summands)
            if summand._has_fields
        ]
        return _map.draw(view, Targets(np.zeros(1)), None, layers or [_map.Layer("the kernel", 0)])
    if (view := view.at(location, 2)).places is not None:
        groups = component_names(result.model, view.about.axis.unit)
        return _components.draw(view, groups if result.metadata.get("default_model") else None)
    named = result.metadata.get("default_model") or getattr(result.model.mean, "holidays", None)
    return (_named if named else _components).draw(view)


def plot_residuals(result: FitResult, *, series: Any = None) -> "Figure":
    """Standardised leave-one-out residuals over time, and against the normal they should follow.

    Args:
        result: A fit, from `SpInGP.fit`, `auto_fit` or `load`. Under a log transform, the
            residuals are those of the logarithms.
        series: With several series, the label of the one to draw, or a list. By default, all.

    Returns:
        A figure with two axes for each series: the residuals with the outliers marked, and their
        histogram.
    """
    return _residuals.draw(View.of(result, None, 0.95, series))


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix.

    Args:
        figure: Any matplotlib figure.
        path: Ends in .png, .svg, .pdf, .jpg or .jpeg.
    """
    kind = image_format(path)
    with atomic_path(path) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(scratch, format=kind, dpi=130)
    others = [w for w in caught if "missing from font" not in str(w.message)]
    if len(others) < len(caught):  # matplotlib warns once for each letter
        message = "the plot's font lacks some letters of the labels; an svg viewer may have them"
        warnings.warn(message, SparseGPWarning, stacklevel=2)
    for warning in others:
        warnings.warn(warning.message, stacklevel=2)


def image_format(path: PathLike) -> str:
    """The format that `save_figure` would write.

    Args:
        path: The name of a file, which need not exist.

    Returns:
        Its suffix in lower case, without the dot.

    Raises:
        InputError: If the suffix is not one of `FORMATS`.
    """
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in FORMATS:
        raise InputError(f"cannot draw to {os.fspath(path)!r}; end the name in .png, .svg or .pdf")
    return suffix


def _in_time(view: View) -> View:
    if is_timeless(view.result.data):
        raise InputError("the fit is of space alone, so it has no series to draw; use plot_map")
    return view


def _targets(result: FitResult, t_new: Any, covariates: Any) -> Targets | None:
    if t_new is None or isinstance(t_new, Targets):  # as `io.read_targets` gives them
        return t_new
    t = read_new_times(result.model, t_new, result.data.time_kind, result.data.extent)
    return Targets(t, None if covariates is None else read_covariates(covariates, len(t)))
