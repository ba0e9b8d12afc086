"""A Gaussian problem on the link's scale, which stands in for a likelihood's until a fit is near.

Starting values, periodograms and the search among optima all work on it unchanged, and each of its
evaluations is one solve.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._data.observations import Observations
from ..._data.parameters import LIKELIHOOD, NOISE
from ..._inference.approximate.inference import Approximate, guess_of, responses_of
from ..._inference.approximate.newton import sites_at
from ..._inference.approximate.responses import Responses
from ..._inference.objective import Objective
from ..._inference.specification import (
    Specification,
    with_gaussian_noise,
)
from ..._observe.mean import Mean
from ...kernels import Constant, Kernel, Matern12, fixed
from ...kernels.parameters import Parameter, Status
from ...likelihoods import Likelihood
from ..scales import Scales
from .initial_values import with_kernel

_OUTLYING = 4.0  # standard deviations from the running median, which normal noise seldom reaches
_WEAKEST = 1e-4  # of the median weight; weaker pseudo-values are wild, and would set the scales
_LEAST_SPREAD = 0.05  # of a typical pseudo-variance; from less, a climb finds no slope


class StandIn:
    """`model` has Gaussian noise, and `data` the pseudo-values, with the offset taken off.

    Its noise is free where the likelihood has an unstated parameter that acts like noise.
    """

    def __init__(self, model: Specification, objective: Objective) -> None:
        responses, data = responses_of(objective, model), objective.data
        likelihood, guess = responses.likelihood, rough_latent(model, objective)
        name, power = likelihood._spread or ("", 1.0)
        statuses = dict(zip(likelihood.defaults, likelihood._statuses, strict=True))
        unstated, errors = statuses.get(name) is Status.UNSTATED, data.yerr
        noise: Parameter
        with np.errstate(all="ignore"):
            if likelihood.log_concave or not likelihood._defines("link"):
                sharpest = likelihood._with(**{name: 1e-12}) if unstated else likelihood
                values, weights, errors = sites_at(
                    Responses(sharpest, data.y, objective.known), guess
                )
                kept = weights >= _WEAKEST * np.median(weights)
                noise = None if unstated else 0.0
            else:
                values = np.asarray(responses.guess())
                kept = _is_typical(values, guess, data)
                noise = (
                    fixed(getattr(likelihood, name) ** (1 / power))
                    if name and not unstated
                    else None
                )
        values = values + objective.known - (0 if data.offset is None else data.offset)
        self.model = with_gaussian_noise(model, noise)
        # The stand-in has the model's clock too, so it takes the times as they were given.
        self.data = replace(
            data,
            t=objective.times,
            y=np.where(kept, values, math.nan),
            yerr=errors,
            offset=None,
            trials=None,
        )
        self.scales = Scales(Objective(self.model, self.data, "fit"))
        self._own = model

    def restored(self, fitted: Specification, model: Specification | None = None) -> Specification:
        """The likelihood's `model`, by default the first one, at the values of a Gaussian one."""
        model = model or with_kernel(self._own, fitted.kernel)
        known, own = fitted.parameters, model.parameters
        assert model.likelihood
        if model.likelihood._spread and NOISE in known:
            name, power = model.likelihood._spread
            noise = max(known[NOISE], _LEAST_SPREAD * self.scales.error_variance)
            known[f"{LIKELIHOOD}.{name}"] = noise**power
        return model.at([known.get(name, value) for name, value in own.items()])


def rough_latent(model: Specification, objective: Objective) -> Array:
    """A guess of f at each point that owes nothing to the model's kernel."""
    assert model.likelihood
    if model.likelihood._defines("link"):
        return guess_of(objective, model)
    data = objective.data
    reach = 10 * float(np.ptp(data.t) or 1) / len(data.t)
    pilot = bare(model.likelihood, Matern12(1.0, reach) + Constant(100.0))
    offset = np.broadcast_to(objective.known, data.t.shape)
    record = Observations(data.t, data.y, offset=offset, trials=data.trials)
    objective = Objective(pilot, record, "fit")
    return Approximate(objective, pilot).approximate(objective, pilot, False).signal.mean


def typical_level(likelihood: Likelihood, data: Observations) -> float:
    """A constant mean on the link's scale, beside any offset."""
    model = bare(likelihood, Matern12())
    record = replace(data, covariates=None, exposure=None)
    return float(rough_latent(model, Objective(model, record, "fit")).mean())


def bare(
    likelihood: Likelihood,
    kernel: Kernel,
    mean: Mean = 0.0,
    threads: int | None = 1,
    lags: Any = None,
) -> Specification:
    return Specification(kernel, None, mean, "auto", "auto", threads, True, None, lags, likelihood)


def _is_typical(values: Array, medians: Array, data: Observations) -> Any:
    """Whether each value is near its running median, beside the steps within its own series."""
    kept = np.ones(len(values), bool)
    codes = np.zeros(len(values)) if data.series is None else data.series.codes
    for code in np.unique(codes):
        steps = np.abs(np.diff(values[rows := codes == code]))
        if steps.any():
            # For normal noise, the median step is 0.95 standard deviations.
            deviation = float(np.median(steps) or steps.mean()) / 0.95
            kept[rows] = np.abs(values - medians)[rows] <= _OUTLYING * deviation
    return kept if kept.any() else ~kept
