"""The kinds of mean: a number or a function of time, perhaps by label, or a basis to be fitted."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._data.arrays import Array, as_numbers, require_all
from .._data.containers import unwrap
from .._data.labels import Labels, by_label, listed
from .._data.limits import require_memory
from .._data.observations import Observations
from .._data.scalars import quoted, real
from .._data.units import converted
from ..errors import InputError
from .query import Query


class MarginalizedMean:
    """What inference needs of a `LinearMean`."""

    prior_variance: float | None
    _had_unit = False  # its origin did, and is now in days

    def basis(
        self, t: Array, covariates: Array | None, observed: Array, derivative: int = 0
    ) -> Array:
        raise NotImplementedError

    def prior_variances(self, count: int) -> Array:
        """Of one series' `count` coefficients; inf where the prior is flat."""
        return np.full(count, self.prior_variance or math.inf)


KnownMean = float | Callable[[Array], Any]
Mean = KnownMean | Mapping[Any, KnownMean] | MarginalizedMean

_NODES = 7  # Gauss–Legendre's, which average a polynomial up to the degree 13 exactly


def read_mean(mean: Any) -> Mean:
    if type(mean) is float and math.isfinite(mean):
        return mean
    if not isinstance(mean, Mapping):
        return mean if callable(mean) or isinstance(mean, MarginalizedMean) else real(mean, "mean")
    means = by_label(mean, "mean")
    if any(isinstance(own, MarginalizedMean) for own in means.values()):
        raise InputError("give one LinearMean as the mean: each series gets its own coefficients")
    return {
        s: own if callable(own) else real(own, f"mean[{quoted(s)}]") for s, own in means.items()
    }


def basis_of(mean: MarginalizedMean, data: Observations, query: Query | None = None) -> Array:
    """(points, coefficients) for a fit to `data`: a set for each of its series, by rising label.

    The points are those of `query`, or else the data's own.
    """
    at, derivative = (query, query.derivative) if query else (data, 0)
    t, covariates, series, exposure = at.t, at.covariates, at.series, at.exposure
    if exposure is None:
        basis = mean.basis(t, covariates, data.t, derivative)
    else:
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        parts = (mean.basis(t + x * exposure / 2, covariates, data.t, derivative) for x in nodes)
        basis = np.asarray(sum(part * w / 2 for part, w in zip(parts, weights, strict=True)))
    if data.series is None or series is None:
        return basis
    fitted = data.series.present
    for label in series.present:
        if label not in fitted:
            raise InputError(
                f"the series {quoted(label)} had no values, so its LinearMean is unknown; the "
                f"data's series are {listed(fitted)}"
            )
    require_memory(24.0 * basis.size * len(fitted), "a LinearMean for each series", "use fewer")
    own = np.array([fitted.index(s) if s in fitted else 0 for s in series.names])[series.codes]
    spread = np.zeros((len(t), len(fitted), basis.shape[1]))
    spread[np.arange(len(t)), own] = basis
    return spread.reshape(len(t), len(fitted) * basis.shape[1])


def prior_variances_of(mean: MarginalizedMean, data: Observations, count: int) -> Array:
    """Of the `count` columns of `basis_of`."""
    sets = len(data.series.present) if data.series else 1
    return np.tile(mean.prior_variances(count // sets), sets)


def known_mean(
    mean: Mean, t: Array, unit: str | None = None, series: Labels | None = None
) -> Array | float:
    """The mean at `t`, apart from anything that is marginalised. `unit` is that of y."""
    if isinstance(mean, MarginalizedMean):
        return 0.0
    if isinstance(mean, Mapping):
        assert series is not None
        values = series.spread({s: own for s, own in mean.items() if not callable(own)})
        for code, label in enumerate(series.names):
            if callable(mean.get(label)) and (rows := series.codes == code).any():
                values[rows] = known_mean(mean[label], t[rows], unit)
        return values
    if not callable(mean):
        return mean
    found = unwrap(mean(t.copy()), "mean(t)")
    values = as_numbers(found, "mean(t)")
    if unit:
        values = np.asarray(converted(values, found.unit, unit, "mean(t)", "y"))
    if values.shape not in ((), t.shape):
        raise InputError(f"mean(t) has shape {values.shape}, but t has shape {t.shape}")
    values = np.broadcast_to(values, t.shape)
    require_all(np.isfinite(values), "mean(t)", values, "the mean must be finite")
    return values


def require_linear_mean(mean: Mean, covariates: object) -> None:
    if covariates is not None and not isinstance(mean, MarginalizedMean):
        raise InputError("covariates need a model with mean=LinearMean(...)")
