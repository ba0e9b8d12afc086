"""What a caller asks of a posterior, checked against its model and its data."""

from typing import Any

import numpy as np

from .._data.arrays import Array, as_errors, as_vector, read_times_like, require_all
from .._data.containers import unwrap
from .._data.labels import Labels, listed, read_labels
from .._data.limits import require_memory
from .._data.observations import Observations, read_covariates, read_exposure, require_length
from .._data.scalars import quoted, whole
from .._data.units import TimeKind, converted, converted_difference
from ..errors import InputError
from .mean import MarginalizedMean, basis_of
from .series.system import Query
from .specification import Specification, require_gaussian, require_labels

MAX_DERIVATIVE = 16


def read_target(
    model: Specification, include_noise: bool, component: int | None, derivative: int
) -> tuple[int | None, int]:
    """The checked `component` and `derivative` of a prediction."""
    derivative = whole(derivative, "derivative", 0, MAX_DERIVATIVE)
    if component is not None:
        component = whole(component, "component", 0, len(model.kernel.summands) - 1)
    if include_noise and derivative:
        raise InputError("white noise has no derivative; leave out include_noise")
    if include_noise and component is not None:
        require_gaussian(model, "include_noise for a component", "leave one of the two out")
    if derivative and model.transform:
        raise InputError(
            'under transform="log" a derivative is that of log y, the rate of growth; '
            "ask posterior.latent for it"
        )
    means = model.mean.values() if isinstance(model.mean, dict) else [model.mean]
    if derivative and component is None and any(map(callable, means)):
        raise InputError("the derivative of a callable mean is unknown; ask for a component")
    return component, derivative


def read_new_times(
    model: Specification, t_new: Any, known: TimeKind, extent: tuple[float, float]
) -> Array:
    """For data whose times are of the `known` kind, and lie within `extent`."""
    times = read_times_like(t_new, "t_new", known, extent)
    if not model.lags:
        model.prior.space.require_domain(times, "t_new")
    return times


def read_new_labels(
    model: Specification, series: Any, count: int, component: int | None, known: Labels | None
) -> Labels | None:
    """For data with the `known` labels. None is the processes themselves."""
    names = sorted({*model.labels, *(known.names if known else ())})
    if series is None:
        differ = model.labels or (known is not None and isinstance(model.mean, MarginalizedMean))
        if component is not None or not differ or known is None:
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
    component: int | None,
    derivative: int,
    covariates: Any,
    series: Any,
    exposure: Any,
) -> tuple[Array, Query, Array | None]:
    """The times and the target, and the basis of a linear mean there."""
    space = model.prior.space
    component, derivative = read_target(model, include_noise, component, derivative)
    times = read_new_times(model, t_new, data.time_kind, data.extent)
    labels = read_new_labels(model, series, len(times), component, data.series)
    lengths = None if exposure is None else read_exposure(exposure, len(times), data.time_kind)
    target = Query(component, derivative, labels, lengths)
    size = 8.0 * len(times) * (3 + 4 * space.size * space.varying)
    require_memory(size, f"predicting at {len(times)} times", "predict them in batches")
    if not isinstance(model.mean, MarginalizedMean):
        if covariates is not None:
            raise InputError("covariates were given, but the data had none")
    elif target.component is None:
        where = (
            times,
            _read_new_covariates(data, covariates, len(times), derivative),
            labels,
            lengths,
        )
        return times, target, basis_of(model.mean, data.usable, *where, derivative)
    return times, target, None


def read_new_values(
    model: Specification, data: Observations, y_new: Any, yerr: Any, count: int
) -> tuple[Array, Any]:
    """In the unit of the data; and what their errors add to the noise variance."""
    column = unwrap(y_new, "y_new")
    y = np.asarray(converted(as_vector(column, "y_new"), column.unit, data.units.y, "y_new", "y"))
    require_length(y, "y_new", count, "t_new")
    require_all(~np.isinf(y), "y_new", y, "use NaN for a missing value")
    if model.transform:
        require_all(~(y <= 0), "y_new", y, 'transform="log" needs positive values')
    if yerr is None:
        return y, 0.0
    require_gaussian(model, "yerr", "leave it out, as the likelihood is the noise")
    given = unwrap(yerr, "yerr")
    errors = as_errors(given, "yerr", column, "y_new")
    errors = converted_difference(errors, column.unit, data.units.y, "yerr", "y")
    errors = np.repeat(errors, count) if given.ndim == 0 else errors
    require_length(errors, "yerr", count, "t_new")
    good = (errors >= 0) & (errors < 1e150) | np.isnan(y)
    require_all(good, "yerr", errors, "an error must be finite and not negative")
    return y, (errors / y if model.transform else errors) ** 2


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
