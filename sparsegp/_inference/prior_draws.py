"""A whole model's draws before any data: its processes, and its mean."""

from typing import Any

import numpy as np

from .._data.arrays import Array, read_times
from .._data.observations import Columns, Observations
from .._data.scalars import whole
from .._latent.draws import generator_of
from .._observe.clock import on_clock
from .._observe.mean import (
    MarginalizedMean,
    basis_of,
    known_mean,
    prior_variances_of,
    require_linear_mean,
)
from .._systems.selection import plan_for
from ..errors import InputError
from .labels import require_labels
from .queries import times_of_places
from .specification import Specification, process_of, scale_of, times_for


def sample_prior(model: Specification, t: Any, size: int, rng: Any, columns: Columns) -> Array:
    t = times_of_places(model, t, columns.get("location"), "t")
    (t, kind), mean = read_times(times_for(model, t), "t"), model.mean
    size, rng = whole(size, "size", 0), generator_of(rng)
    require_linear_mean(mean, columns.get("covariates"))
    points = on_clock(Observations.of_times(t, kind, **columns), model.clock)
    if not len(t):
        return np.zeros((size, 0))
    require_labels(model, points.series)
    process = process_of(model)._replace(gaussian=False)
    draws = plan_for(process, points, "points").draws(process, size, rng)
    draws = draws + known_mean(mean, points.t, series=points.series)
    if isinstance(mean, MarginalizedMean):
        basis = basis_of(mean, points)
        variances = prior_variances_of(mean, points, basis.shape[1])
        if np.isinf(variances).any():
            raise InputError("a flat prior cannot be sampled; give the LinearMean a prior_variance")
        draws += rng.normal(0, np.sqrt(variances), (size, len(variances))) @ basis.T
    return scale_of(model).observed(draws)
