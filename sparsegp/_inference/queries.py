"""What a caller asks of a posterior, checked against its model and its data."""

from typing import Any

import numpy as np

from .._data.arrays import Array, as_errors, as_vector, read_times_like, require_all
from .._data.containers import unwrap
from .._data.labels import Labels, listed, read_labels
from .._data.limits import require_memory
from .._data.observations import (
    Columns,
    Observations,
    read_covariates,
    read_exposure,
    require_length,
)
from .._data.places import Places, read_places
from .._data.scalars import quoted, whole
from .._data.units import TimeKind, converted, converted_difference
from .._observe.clock import wall_days
from .._observe.mean import MarginalizedMean
from .._observe.query import MEAN, Query, with_mean
from .._systems.fields.plan import located
from ..errors import InputError
from .labels import require_labels
from .specification import Specification, has_fields, no_times, refuse_fields, require_gaussian

MAX_DERIVATIVE = 16


def read_target(
    model: Specification, include_noise: bool, component: Any, derivative: int
) -> tuple[tuple[int, ...] | None, int]:
    """The checked components and derivative of a prediction."""
    derivative, components = whole(derivative, "derivative", 0, MAX_DERIVATIVE), None
    if component is not None:
        last, several = len(model.kernel.summands) - 1, np.iterable(component)
        given = component if several and not isinstance(component, str) else [component]
        places = (MEAN if own == "mean" else whole(own, "component", 0, last) for own in given)
        components = tuple(sorted(places))
        if not 0 < len(components) == len(set(components)):
            raise InputError(f"component must name each summand once, as in [0, 1]; got {given!r}")
    if include_noise and derivative:
        raise InputError("white noise has no derivative; leave out include_noise")
    if include_noise and components:
        require_gaussian(model, "include_noise for a component", "leave one of the two out")
    if derivative and model.transform:
        raise InputError(
            'under transform="log" a derivative is that of log y, the rate of growth; '
            "ask posterior.latent for it"
        )
    means = model.mean.values() if isinstance(model.mean, dict) else [model.mean]
    if derivative and with_mean(components) and any(map(callable, means)):
        raise InputError("the derivative of a callable mean is unknown; ask for a component")
    return components, derivative


def read_new_times(
    model: Specification, t_new: Any, known: TimeKind, extent: tuple[float, float]
) -> Array:
    """For data whose times are of the `known` kind, and lie within `extent`."""
    times = read_times_like(t_new, "t_new", known, extent)
    if not (model.lags or model.clock):
        model._latent.space.require_domain(times, "t_new")
    return times


def read_new_labels(
    model: Specification, series: Any, count: int, components: Any, known: Labels | None
) -> Labels | None:
    """For data with the `known` labels. None is the processes themselves."""
    if series is None and known is None:
        return None
    names = sorted({*model.labels, *(known.names if known else ())})
    if series is None:
        differ = model.labels or (known is not None and isinstance(model.mean, MarginalizedMean))
        if not with_mean(components) or not differ or known is None:
            return None
        if len(names) > 1:
            raise InputError(f"say which series to predict, with series=: {listed(names)}")
        series = known.names[0]
    labels = read_labels(series, count, "t_new")
    if known is None:
        raise InputError("series was given, but the data had none; give it with the data too")
    for label in labels.present:
        if label not in names:
            raise InputError(
                f"series has the label {quoted(label)}, but the series are {listed(names)}"
            )
    require_labels(model, labels, False)
    return labels


def read_query(
    model: Specification,
    data: Observations,
    t_new: Any,
    include_noise: bool,
    component: Any,
    derivative: int,
    columns: Columns,
) -> Query:
    space, get = model._latent.space, columns.get
    components, derivative = read_target(model, include_noise, component, derivative)
    places = None if get("location") is None else read_places(get("location"), None, data.location)
    if t_new is None:
        t_new = data.own_times(times_of_places(model, None, places, "t_new"))
    times = read_new_times(model, t_new, data.time_kind, data.extent)
    if places is not None and len(times) == 1:  # as for a map
        times = np.repeat(times, len(places))
    if model.clock:
        space.require_domain(times := wall_days(times, model.clock), "t_new")
    query = Query(times, components, derivative)
    query.series = read_new_labels(model, get("series"), len(times), components, data.series)
    if places is not None:
        places = read_places(places, len(times), times="t_new")
    if has_fields(model):
        query.location = _new_places(model, data, places, query)
    if "exposure" in columns:
        refuse_fields(model, "exposure", "leave it out")
        query.exposure = read_exposure(get("exposure"), len(times), data.time_kind)
        model.route(times, "posterior", True)  # which refuses a form that cannot average
    size = 8.0 * len(times) * (3 + 4 * space.size * (space.varying or query.series is not None))
    require_memory(size, f"predicting at {len(times)} times", "predict them in batches")
    if not isinstance(model.mean, MarginalizedMean):
        if "covariates" in columns:
            raise InputError("covariates were given, but the data had none")
    elif query.has_mean:
        query.covariates = _read_new_covariates(data, get("covariates"), len(times), derivative)
    return query


def times_of_places(model: Specification, t: Any, location: Any, name: str) -> Any:
    """`t`, or if that is None, what stands for the times of these places."""
    if t is not None:
        return t
    return no_times(model, 1 if location is None else len(read_places(location, None)), name)


def _new_places(
    model: Specification, data: Observations, places: Places | None, query: Query
) -> Places:
    """Summands that have no field need none."""
    summands, wanted = model.kernel.summands, query.components
    if (
        places is None
        and wanted
        and not any(summands[at]._has_fields for at in wanted if at != MEAN)
    ):
        assert data.location is not None
        places = data.location[np.zeros(len(query.t), np.intp)]
    return located(model.kernel, places)


def read_new_values(
    data: Observations, y_new: Any, yerr: Any, count: int
) -> tuple[Array, Array | None]:
    """With their errors, in the unit of the data."""
    column = unwrap(y_new, "y_new")
    y = np.asarray(converted(as_vector(column, "y_new"), column.unit, data.units.y, "y_new", "y"))
    require_length(y, "y_new", count, "t_new")
    require_all(~np.isinf(y), "y_new", y, "use NaN for a missing value")
    if yerr is None:
        return y, None
    given = unwrap(yerr, "yerr")
    errors = as_errors(given, "yerr", column, "y_new")
    errors = converted_difference(errors, column.unit, data.units.y, "yerr", "y")
    errors = np.repeat(errors, count) if given.ndim == 0 else errors
    require_length(errors, "yerr", count, "t_new")
    good = (errors >= 0) & (errors < 1e150) | np.isnan(y)
    require_all(good, "yerr", errors, "an error must be finite and not negative")
    return y, errors


def _read_new_covariates(
    data: Observations, covariates: Any, count: int, derivative: int
) -> Array | None:
    known, units = data.covariates, data.units.covariates
    if known is not None and derivative:
        raise InputError("the derivative of the covariates is unknown; ask for a component")
    table = None if covariates is None else read_covariates(covariates, count, units=units)
    given, wanted = (0 if a is None else a.shape[1] for a in (table, known))
    if given != wanted:
        raise InputError(
            f"the data had {wanted} covariates, so pass their values at the new times as "
            f"covariates=; got {given}"
        )
    return table
