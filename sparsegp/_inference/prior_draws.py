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
from .._observe.points import PointOperator
from .._observe.query import Query
from ..errors import InputError
from .labels import require_labels
from .prepared import operator_of
from .specification import Specification, scale_of, times_for


def sample_prior(model: Specification, t: Any, size: int, rng: Any, columns: Columns) -> Array:
    (t, kind), mean = read_times(times_for(model, t), "t"), model.mean
    size, rng = whole(size, "size", 0), generator_of(rng)
    require_linear_mean(mean, columns.get("covariates"))
    points = on_clock(Observations.of_times(t, kind, **columns), model.clock)
    if not len(t):
        return np.zeros((size, 0))
    require_labels(model, points.series)
    if isinstance(operator := operator_of(model, points), PointOperator):
        model._latent.space.require_domain(points.t, "t")
    draws = operator.events(model._latent, 1.0, None).draws(Query(t[:0]), size, rng)[0]
    draws = draws + known_mean(mean, points.t, series=points.series)
    if isinstance(mean, MarginalizedMean):
        basis = basis_of(mean, points)
        variances = prior_variances_of(mean, points, basis.shape[1])
        if np.isinf(variances).any():
            raise InputError("a flat prior cannot be sampled; give the LinearMean a prior_variance")
        draws += rng.normal(0, np.sqrt(variances), (size, len(variances))) @ basis.T
    return scale_of(model).observed(draws)
