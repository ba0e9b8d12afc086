"""The short way for several series in float64 arrays, which the elimination checks as it reads."""

import contextlib
from typing import Any

import numpy as np

from sparsegp_backends import chain

from ..._data.labels import read_labels
from ..._data.observations import Observations
from ..._systems.contract import Evaluation
from ...errors import InputError, NumericalError
from ..extras import NOISE
from ..mean import MarginalizedMean, known_mean
from ..specification import Specification, is_tabulated, require_labels
from ..structured import evaluation_of
from .system import SeriesSystem


def evaluate_series_unchecked(
    model: Specification, t: Any, y: Any, yerr: Any, series: Any, gradient: bool
) -> Evaluation | None:
    """None sends anything else the long way, which converts it, or says what is wrong."""
    arrays, mean = (t, y) if yerr is None else (t, y, yerr), model.mean
    if not (
        all(
            type(a) is np.ndarray and a.dtype == np.float64 and a.shape == (t.size,) for a in arrays
        )
        and t.size
        and is_tabulated(model)
        and all(extra.argument == NOISE for extra in model._extras)
        and not model.inference
        and not (model.transform or isinstance(mean, MarginalizedMean))
        and model._choice(t.size, model.prior.space.size, "likelihood").structured
    ):
        return None
    with contextlib.suppress(chain.UnusableSeries, InputError, NumericalError):
        require_labels(model, labels := read_labels(series, t.size))
        known = known_mean(mean, t, series=labels)
        data = Observations(t, y - known if np.any(known) else y, yerr, series=labels)
        totals, derivatives = SeriesSystem(model, data).totals(gradient)
        if totals.observed:
            return evaluation_of(totals, derivatives)
    return None
