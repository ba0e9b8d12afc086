"""A whole model's draws before any data: its processes, and its mean."""

import math
from typing import Any

import numpy as np

from .._data.arrays import Array, read_times
from .._data.labels import read_labels
from .._data.observations import Observations, read_covariates, read_exposure
from .._data.scalars import whole
from ..errors import InputError
from .mean import MarginalizedMean, basis_of, known_mean, require_linear_mean
from .sampling import draw_signal, generator_of
from .series.system import Query, SeriesSystem
from .specification import Specification, is_tabulated, require_labels, times_for, whitened_prior
from .transform import exponential


def sample_prior(
    model: Specification, t: Any, size: int, rng: Any, covariates: Any, series: Any, exposure: Any
) -> Array:
    (t, kind), mean = read_times(times_for(model, t), "t"), model.mean
    size, rng = whole(size, "size", 0), generator_of(rng)
    labels = None if series is None else read_labels(series, len(t))
    lengths = None if exposure is None else read_exposure(exposure, len(t), kind)
    require_linear_mean(mean, covariates)
    if not len(t):
        return np.zeros((size, 0))
    require_labels(model, labels)
    points = Observations(t, np.zeros(len(t)), series=labels, exposure=lengths)
    if is_tabulated(model) or lengths is not None:
        draws = SeriesSystem(model, points).draws(t[:0], Query(), size, rng)
    else:
        model.prior.space.require_domain(t, "t")
        draws = draw_signal(whitened_prior(model), t, size, rng)
    draws = draws + known_mean(mean, t, series=labels)
    if isinstance(mean, MarginalizedMean):
        if mean.prior_variance is None:
            raise InputError("a flat prior cannot be sampled; give the LinearMean a prior_variance")
        table = None if covariates is None else read_covariates(covariates, len(t))
        basis = basis_of(mean, points, t, table, labels, lengths)
        draws += rng.normal(0, math.sqrt(mean.prior_variance), (size, basis.shape[1])) @ basis.T
    return exponential(draws) if model.transform else draws
