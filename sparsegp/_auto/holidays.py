"""Give each holiday a prior as wide as its effect, by empirical Bayes."""

from dataclasses import replace

import numpy as np

from .._data.holidays import holiday_names
from ..errors import InputError
from ..means import LinearMean
from ..posterior import Posterior
from .cycles import Sampling
from .default import Default, Request

_WIDEST_STEP = 1.5  # days; a row of a week or a month says nothing of the day that it is dated
_CHANCE = 3.0  # an effect's square, over its variance, that chance alone gives one holiday in 12


def checked_holidays(request: Request) -> tuple[Request, tuple[str, ...]]:
    """Without holidays where they cannot show, and then with a note."""
    if request.holidays is None:
        return request, ()
    if not isinstance(request.holidays, str):
        raise InputError(f'holidays must be a code such as "US", got {request.holidays!r}')
    if not request.axis.calendar:
        raise InputError("holidays need dates, and the times are plain numbers or durations")
    if not (request.mean is None or isinstance(request.mean, LinearMean)):
        raise InputError("holidays are part of the mean; leave mean out, or give a LinearMean")
    holiday_names(request.holidays, request.data.t[:1])  # which refuses an unknown country
    if getattr(request.mean, "holidays", None):
        return replace(request, holidays=None), ()
    if Sampling(request.data.usable.t).step > _WIDEST_STEP:
        note = "holidays are left out, as the rows are more than a day apart"
        return replace(request, holidays=None), (note,)
    if not np.ptp(request.data.usable.y):
        return replace(request, holidays=None), ("holidays are left out, as no value differs",)
    return request, ()


def with_shrunken_holidays(default: Default, request: Request) -> Default:
    """From a mean whose holidays have wide priors. Those that show no effect are left out."""
    mean = default.mean
    assert isinstance(mean, LinearMean)
    wide = dict(mean.holiday_variance)
    variances = _variances(Posterior(default.model(request), request.data), wide) if wide else {}
    notes = () if variances else (f"no holiday of {mean.holidays} shows an effect",)
    mean = replace(mean, holiday_variance=variances)
    return replace(default, mean=mean, notes=(*default.notes, *notes))


def _variances(posterior: Posterior, wide: dict[str, float]) -> dict[str, float]:
    series = posterior.data.usable.series
    effects, errors = (
        np.reshape(each, (len(series.present) if series else 1, -1))[:, -len(wide) :]
        for each in (posterior.coefficients, posterior.coefficient_covariance.diagonal())
    )
    seen = (errors > 0) & (errors < 0.9 * np.array(list(wide.values())))
    counts = seen.sum(axis=0)
    chance = 1 + (_CHANCE - 1) / np.sqrt(np.maximum(counts, 1))
    own = np.sum(seen * (effects**2 - chance * errors), axis=0) / np.maximum(counts, 1)
    # Where most holidays matter, a weak or unseen one is likely to matter too.
    common = float(np.median(own[counts > 0])) if counts.any() else 0.0
    variances = zip(wide, np.maximum(own, common / 4).tolist(), strict=True)
    return {name: float(f"{variance:.3g}") for name, variance in variances if variance > 0}
