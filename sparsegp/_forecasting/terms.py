"""The coefficients of a fit's linear mean, each with what it belongs to."""

from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from ..io.about import About
from ..means import LinearMean
from ..results import FitResult


class Term(NamedTuple):
    """`kind` and `name` are as `LinearMean.terms` gives them."""

    kind: str
    name: Any
    series: str | None
    value: float
    error: float

    def time(self, clock: str | None) -> Array:
        """Of a shift or an outlier, (1,), as the data count it. Its name is by the clock."""
        t = np.array([self.name])
        if clock is None:
            return t
        return TimeAxis("datetime", "days", clock).from_wall_clock(
            TimeAxis("datetime").wall_clock(t)
        )


def terms_of(result: FitResult) -> list[Term]:
    """In the order of the posterior's coefficients."""
    data, mean, posterior = result.data, result.model.mean, result.posterior
    if not isinstance(mean, LinearMean):
        return []
    about = About.from_metadata(result.metadata, data.calendar)
    count = 0 if data.covariates is None else data.covariates.shape[1]
    names = [term for covariate in about.covariates for term in covariate.terms]
    names = names or [f"covariate {index}" for index in range(count)]
    owners = [None] if data.usable.series is None else data.usable.series.present
    terms = [(*term, owner) for owner in owners for term in mean.terms(names)]
    errors = np.sqrt(posterior.coefficient_covariance.diagonal())
    rows = zip(terms, posterior.coefficients.tolist(), errors.tolist(), strict=True)
    return [Term(*term, value, error) for term, value, error in rows]
