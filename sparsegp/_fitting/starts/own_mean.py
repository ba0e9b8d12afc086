"""The constant mean that a model gets when none is stated: that of the data, on its scale."""

from typing import Any

import numpy as np

from ..._data.observations import Observations
from ...likelihoods import Likelihood
from ...likelihoods._gaussian import logarithm_of
from .stand_in import typical_level


def own_mean(data: Observations, transform: str | None, likelihood: Likelihood | None) -> Any:
    """A number, or a dict with one for each series that has values."""
    data = (logarithm_of(data) if transform else data).usable
    if data.series is None:
        return _level(data, likelihood)
    rows = {s: data.series.codes == data.series.names.index(s) for s in data.series.present}
    return {
        s: _level(data._mapped(lambda c, own=own: c[own]), likelihood) for s, own in rows.items()
    }


def _level(data: Observations, likelihood: Likelihood | None) -> float:
    if likelihood:
        return typical_level(likelihood, data)
    return float(np.mean(data.y if data.offset is None else data.y - data.offset))
