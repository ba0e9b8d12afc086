"""One evaluation of a caller's arrays: the short way if they allow it, or else an `Objective`.

The short way hands float64 arrays to the elimination, which checks them as it reads them. It is
some 15 times as fast for 100 points. Whatever it cannot take goes the long way, which converts and
sorts the data, or says what is wrong.
"""

import contextlib
from typing import Any

import numpy as np

from sparsegp_backends.chain import UnusableSeries

from .._data.labels import read_labels
from .._data.observations import Columns, Observations
from .._observe.mean import known_mean
from .._systems.contract import Evaluation, warn_of_rounding
from .._systems.kalman.system import evaluate_unchecked
from .._systems.kalman.totals import evaluation_of
from ..errors import InputError, NumericalError
from ..likelihoods._gaussian import GAUSSIAN
from .gradients import Gradients
from .labels import require_labels
from .objective import Objective
from .prepared import kalman_system
from .specification import Specification, by_parameter, gradient_of, observations_for

_ARRAY = np.ndarray


def takes_short_way(model: Specification, t: Any, y: Any, yerr: Any, columns: Columns) -> bool:
    """It takes one series with a constant mean, or several with no other column than labels."""
    parts = model._parts
    return (
        parts.short_way
        and type(t) is type(y) is _ARRAY
        and (yerr is None or type(yerr) is _ARRAY)
        and (
            columns.keys() == {"series"}
            if parts.by_series
            else not columns and type(parts.mean) is float
        )
    )


def evaluate(
    model: Specification, t: Any, y: Any, yerr: Any, columns: Columns, gradient: bool
) -> Evaluation:
    if takes_short_way(model, t, y, yerr, columns):
        found = _the_short_way(model, t, y, yerr, columns, gradient)
        if found:
            return found
    data = observations_for(model, t, y, yerr, **columns)
    objective = Objective(model, data, "gradient" if gradient else "likelihood")
    found = objective.evaluate(model, gradient)
    objective.warn(found.rounding_error)
    return found


def gradients(model: Specification, t: Any, y: Any, yerr: Any, columns: Columns) -> Gradients:
    if takes_short_way(model, t, y, yerr, columns):
        by_y, by_variance = by_point = np.empty(t.size), np.empty(t.size)
        if found := _the_short_way(model, t, y, yerr, columns, True, by_point):
            by_yerr = GAUSSIAN.pull_back(y, yerr, *by_point)[1]
            return Gradients(found[0], gradient_of(model, found), by_y, by_variance, by_yerr, -by_y)
    data = observations_for(model, t, y, yerr, **columns)
    return Objective(model, data, "gradient").gradients(model)


def _the_short_way(
    model: Specification,
    t: Any,
    y: Any,
    yerr: Any,
    columns: Columns,
    gradient: bool,
    by_point: tuple[Any, ...] = (),
) -> Evaluation | None:
    parts, table, latent = model._parts, model._table, model._latent
    if columns:
        found = _of_series(model, t, y, yerr, columns["series"], gradient, by_point)
    else:
        noise, threads = table.values[table.noise], parts.solver.thread_count
        mean: Any = parts.mean
        found = evaluate_unchecked(latent, noise, t, y, yerr, mean, threads, gradient, by_point)
    if found is None:
        return None
    warn_of_rounding(found[1])
    return by_parameter(model, latent, found) if gradient else found


def _of_series(
    model: Specification,
    t: Any,
    y: Any,
    yerr: Any,
    series: Any,
    gradient: bool,
    by_point: tuple[Any, ...],
) -> Evaluation | None:
    arrays = (t, y) if yerr is None else (t, y, yerr)
    if t.size and all(own.dtype == np.float64 and own.shape == (t.size,) for own in arrays):
        with contextlib.suppress(UnusableSeries, InputError, NumericalError):
            require_labels(model, labels := read_labels(series, t.size))
            known = known_mean(model.mean, t, series=labels)
            data = Observations(t, y - known if np.any(known) else y, yerr, series=labels)
            system = kalman_system(model, data)
            totals, derivatives = system.totals(gradient, None, by_point)
            if totals.observed:
                for by_event in () if system.events.timeline.as_given else by_point:
                    by_event[:] = system.events.timeline.gather(by_event)
                return evaluation_of(totals, derivatives)
    return None
