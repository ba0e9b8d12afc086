"""The values that a reader would call outliers, even where the model has made room for them."""

from statistics import NormalDist

import numpy as np

from .._data.arrays import Array
from .._inference.scores import threshold_among
from .._observe.clock import wall_days
from ..io.about import keywords_of
from ..likelihoods import StudentT
from ..means import LinearMean
from ..results import FitResult
from .terms import terms_of


def find_outliers(result: FitResult) -> tuple[np.ndarray, Array]:
    """Their rows, the worst first, and every row's score.

    A score is that of leave-one-out. But Student's t expects wild values, so there it is measured
    against Gaussian noise with the same quartiles. A value that the mean sets aside scores as its
    coefficient does.
    """
    data, model = result.data, result.model
    if isinstance(model.likelihood, StudentT):
        scores = _against_gaussian(result, model.likelihood)
    else:
        scores = result.posterior.leave_one_out_scores().copy()
    if isinstance(model.mean, LinearMean) and model.mean.outliers:
        t = wall_days(data.t, model.clock)
        for term in (term for term in terms_of(result) if term.kind == "outlier" and term.error):
            own = LinearMean(outliers=term.name).sets_aside(t) & ~np.isnan(data.y)
            own &= True if term.series is None else data.series == term.series
            scores[own] = term.value / term.error
    sizes = np.abs(scores)
    found = np.flatnonzero(sizes > threshold_among(result.n))
    return found[np.argsort(-sizes[found], kind="stable")], scores


def _against_gaussian(result: FitResult, likelihood: StudentT) -> Array:
    from scipy.special import stdtrit

    data, seen = result.data, result.data.usable
    where = keywords_of(seen)
    offset = where.pop("offset", 0.0)
    mean, variance = result.posterior.predict(data.own_times(seen.t), **where)
    noise = likelihood.scale**2 + (0 if seen.yerr is None else seen.yerr**2)
    noise *= (stdtrit(likelihood.degrees, 0.75) / NormalDist().inv_cdf(0.75)) ** 2
    scores = np.full(len(data.t), np.nan)
    scores[data.rows] = (seen.y - offset - mean) / np.sqrt(noise + variance)
    return scores
