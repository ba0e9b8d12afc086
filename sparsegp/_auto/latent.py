"""The default model under a likelihood: that of its Gaussian stand-in, on the link's scale."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.axis import TimeAxis
from .._data.observations import Observations
from .._data.parameters import LAGS, LIKELIHOOD, NOISE
from .._fitting.driver import fit_quietly
from .._fitting.options import Search
from .._fitting.starts.stand_in import StandIn, bare, typical_level
from .._inference.objective import Objective
from .._inference.specification import Specification, all_names, parameters_of, with_statuses
from .._observe.mean import Mean
from ..kernels import Matern12, Matern32, fixed
from ..kernels.parameters import Status
from ..likelihoods import Likelihood
from ..priors import LogNormal
from .single import Default, choose_default

# Rows times states squared. Up to the first, the caller makes a full fit; up to the second, a rough
# one is made here; and beyond, the stand-in's own pilot fit has to serve.
_FULL_WORK, _ROUGH_WORK = 2e6, 6e7
_ROUGH = 0.1  # in log p
_LEAST_DEGREES = 2.1  # so that a forecast has a standard deviation


def choose_latent_default(
    data: Observations,
    axis: TimeAxis,
    likelihood: Likelihood,
    mean: Mean | None = None,
    threads: int | None = None,
    fitting: bool = True,
    lags: Any = None,
) -> tuple[Default, Likelihood]:
    """As `choose_default`, and the likelihood at its own starting or held values."""
    if mean is None:
        mean = typical_level(likelihood, data) if data.series is None else _levels(likelihood, data)
    probe = bare(likelihood, Matern12(), mean)
    stand_in = StandIn(probe, Objective(probe, data, "fit"))

    def gaussian(default: Default) -> Specification:
        settings = "auto", "auto", threads, True, None, default.lags
        return Specification(default.kernel, default.noise_variance, mean, *settings)

    def restored(twin: Specification) -> Specification:
        own = parameters_of(twin, LAGS)
        return stand_in.restored(twin, bare(likelihood, twin.kernel, mean, threads, own))

    noise = stand_in.model.noise_parameter
    if data.series is not None:
        if noise is None:  # one for all the series, as the likelihood has
            noise = min(own.noise for own in stand_in.scales.by_series.values())
        draft = choose_default(stand_in.data, axis, None, mean, noise, threads, fitting, lags)
        return _with_likelihood(draft, restored(gaussian(draft)))
    arguments = stand_in.data, axis, None, mean, noise, threads
    draft = choose_default(*arguments, fitting=False, lags=lags)
    if not draft.priors and likelihood.log_concave:  # equal values leave the rate in doubt
        draft = replace(draft, kernel=Matern32(fixed(1.0), fixed(stand_in.scales.span)))
    rows = len(stand_in.scales.likelihood.centred)
    work = rows * draft.kernel.state_dim**2
    if fitting and draft.priors and work > _ROUGH_WORK:
        pilot = choose_default(*arguments)
        if pilot.sampled:
            return _held(restored(pilot.freed(gaussian(pilot))), pilot.sampled)
    draft = _without_pseudo_noise(draft, stand_in)
    twin = gaussian(draft)
    if fitting and draft.priors:
        twin = fit_quietly(twin, stand_in.data, Search(**draft.search, tolerance=_ROUGH)).model
    model = restored(twin)
    default, started = _with_likelihood(draft, model)
    if fitting and draft.priors and work > _FULL_WORK:
        search = Search(**default.search, tolerance=_ROUGH)
        return _held(fit_quietly(model, data, search).model, len(data.usable.t))
    return default, started


def _levels(likelihood: Likelihood, data: Observations) -> dict[str, float]:
    assert data.series is not None
    labels, typical = data.series, {}
    for label in labels[data.rows].present:
        own = np.where(labels.codes == labels.names.index(label), data.y, np.nan)
        typical[label] = typical_level(likelihood, replace(data, y=own))
    return typical


def _without_pseudo_noise(draft: Default, stand_in: StandIn) -> Default:
    """The priors of the wandering terms follow the values' variance, which for rare events is
    nearly all noise."""
    scales, errors = stand_in.scales, stand_in.scales.likelihood.data.yerr
    if errors is None:
        return draft
    share = max(1 - float(np.mean(errors**2)) / scales.variance, len(errors) ** -0.5)
    priors = {
        name: LogNormal(share * prior.median, prior.sigma)
        if name.startswith("matern") and name.endswith(".variance")
        else prior
        for name, prior in draft.priors.items()
    }
    kernel = draft.kernel
    pairs = zip(kernel.names, kernel.values, strict=True)
    values = [priors[name].median if name in priors else value for name, value in pairs]
    return replace(draft, kernel=kernel.replaced(values, kernel.statuses), priors=priors)


def _with_likelihood(draft: Default, model: Specification) -> tuple[Default, Likelihood]:
    """The noise's prior passes to the parameter that takes its place."""
    assert model.likelihood
    priors, bounds = dict(draft.priors), dict(draft.bounds)
    noise, free = priors.pop(NOISE, None), model.parameters
    bounds.pop(NOISE, None)
    if noise and model.likelihood._spread:
        name, power = model.likelihood._spread
        priors[f"{LIKELIHOOD}.{name}"] = LogNormal(noise.median**power, noise.sigma * power)
    if (degrees := f"{LIKELIHOOD}.degrees") in free:
        priors[degrees] = LogNormal(free[degrees], 1.5)
        bounds[degrees] = min(_LEAST_DEGREES, free[degrees]), None
    default = replace(draft, kernel=model.kernel, noise_variance=None, priors=priors, bounds=bounds)
    return default, model.likelihood


def _held(model: Specification, rows: int) -> tuple[Default, Likelihood]:
    held = with_statuses(model, [Status.FIXED] * len(all_names(model)))
    assert held.likelihood
    default = Default(held.kernel, None, held.mean, None, {}, {}, rows, model.parameters)
    return default, held.likelihood
