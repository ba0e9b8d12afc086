"""The default model under a likelihood.

Where the values show the latent process well, it is the Gaussian default of their image on the
link's scale, and the likelihood takes the place of its noise.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.parameters import NOISE
from .._fitting.starts.own_mean import own_mean
from .._fitting.starts.stand_in import StandIn, bare
from .._inference.objective import Objective
from ..errors import NumericalError
from ..kernels import Matern12, Matern32, Periodic, fixed
from ..kernels.parameters import Status
from ..likelihoods import Binomial, Likelihood, NegativeBinomial, Poisson, StudentT
from ..means import LinearMean
from ..priors import LogNormal
from .counts import EVENT_VARIANCE, OVERDISPERSED, default_of_counts, suggestion_for, white_term
from .default import Default, Request, held
from .seasons import rows_by_label
from .several import default_of_series
from .single import Candidate

_FULL_WORK = 2e6  # rows times states squared; beyond, the Gaussian pilot's values are held
_MOST_ROBUST_WORK, _ROW_WORK = 3e5, 100  # likewise under Student's t, whose mode is slow to find
_MOST_SAMPLING = 0.2  # the mean variance of the values' image, which is 1 / count for counts
_MOST_NOISE = 0.5  # its whole noise; beyond, the image's average no longer gives the mean count
_LEAST_SPREAD = 0.05  # of the sampling variance; from less, a climb finds no slope
_LEAST_DEGREES = 2.1  # so that a forecast has a standard deviation
_LEAST_SCALE = 0.4  # of the pilot's noise; where most values are equal, it would go to 0
_SCALE, _MOST_DOUBLINGS = "likelihood.scale", 4
_MOST_SHARED, _MOST_OWN = 1.0, 0.5  # variances of the logarithms of several series' rates
_SERIES_TOLERANCE = 0.02  # in log p
_DEGREES = np.geomspace(_LEAST_DEGREES, 100, 24)


def default_under_likelihood(request: Request) -> Default:
    likelihood, data = request.likelihood, request.data
    assert likelihood
    Objective(bare(likelihood, Matern12()), replace(data, covariates=None), "fit")  # checks y
    if data.series is not None:
        return _of_series(request, likelihood)
    if isinstance(likelihood, Poisson | NegativeBinomial | Binomial):
        return _of_large_counts(request, likelihood) or default_of_counts(request)
    if isinstance(likelihood, StudentT):
        return _of_heavy_tails(request, likelihood)
    return _of_pseudo_values(request, likelihood)


def _gaussian(request: Request, data: Observations, **changes: Any) -> Request:
    data = replace(data, offset=None, trials=None)
    return replace(request, data=data, likelihood=None, transform=None, **changes)


def _of_large_counts(request: Request, likelihood: Likelihood) -> Default | None:
    data, bounded = request.data.usable, isinstance(likelihood, Binomial)
    trials = 1.0 if data.trials is None else data.trials
    successes, failures = data.y + 0.5, trials - data.y + 0.5 if bounded else math.inf
    sampling = float(np.mean(1 / successes + 1 / failures))
    if sampling > _MOST_SAMPLING:
        return None
    image = np.log(successes / (failures if bounded else 1))
    image -= 0 if data.offset is None else data.offset
    candidate = Candidate(_gaussian(request, replace(data, y=image)), False, logarithms=not bounded)
    if candidate.flat or candidate.survey.ceased or candidate.sizes.jump > _MOST_NOISE:
        return None
    if not (bounded or (candidate.is_lognormal() and candidate.log_is_safe())):
        return None
    default = candidate.default()
    excess = float(default.noise_variance) - sampling
    if not likelihood.defaults and excess > (OVERDISPERSED - 1) * sampling:
        kernel = default.kernel + white_term(excess, candidate.sampling)
        default = default.with_kernel(kernel)
        default.priors[kernel.names[-2]] = LogNormal(excess, 1.0)
        default = replace(default, suggestion=suggestion_for(likelihood, 1 + excess / sampling))
    if candidate.survey.events and isinstance(default.mean, LinearMean):
        default = replace(default, mean=replace(default.mean, event_variance=EVENT_VARIANCE))
    default = _in_place_of_noise(default, likelihood, max(excess, _LEAST_SPREAD * sampling))
    return _held_if_dear(default, request, _FULL_WORK)


def _of_heavy_tails(request: Request, likelihood: StudentT) -> Default:
    data = request.data
    values = replace(data, y=data.y - (0 if data.offset is None else data.offset))
    candidate = Candidate(_gaussian(request, values), False, robust=True)
    default = candidate.default()
    noise, degrees = float(default.noise_variance), likelihood.degrees
    work = len(candidate.t) * (default.kernel.state_dim**2 + _ROW_WORK)
    dear = request.fitting and (default.sampled or work > _MOST_ROBUST_WORK)
    if dear and not candidate.flat:
        stated = likelihood._statuses[1] is not Status.UNSTATED
        noise, degrees = _student_fit(candidate.residuals(), [degrees] if stated else _DEGREES)
    default = _in_place_of_noise(default, likelihood, noise, degrees=degrees)
    if candidate.flat:
        return held(default, 0)
    if request.fitting and not dear and likelihood._statuses[0] is Status.UNSTATED:
        default = _with_a_mode(default, data)
    if scale := default.model().parameters.get(_SCALE):
        default.bounds[_SCALE] = min(scale, _LEAST_SCALE * noise**0.5), None
    if (name := "likelihood.degrees") in default.model().parameters:
        default.priors[name] = LogNormal(degrees, 1.5)
        default.bounds[name] = min(_LEAST_DEGREES, degrees), None
    return _held_if_dear(default, request, 0 if dear else _FULL_WORK)


def _with_a_mode(default: Default, data: Observations) -> Default:
    """With a larger scale to start from, if the posterior is too flat for its mode to be found."""
    for _ in range(_MOST_DOUBLINGS):
        model = default.model()
        try:
            Objective(model, data, "fit").evaluate(model, False)
            break
        except NumericalError:
            wider = model.with_parameters({_SCALE: 2 * model.parameters[_SCALE]})
            default = replace(default, likelihood=wider.likelihood)
    return default


def _student_fit(residuals: Array, degrees: Array | list[float]) -> tuple[float, float]:
    """The squared scale and the best of the `degrees`, by the EM algorithm."""
    squares, nu = residuals**2, np.array(degrees)[:, None]
    variance = np.full_like(nu, np.median(squares) or squares.mean())
    for _ in range(30):
        variance = np.mean((nu + 1) * squares / (nu + squares / variance), axis=1, keepdims=True)
    fits = [StudentT(math.sqrt(v), n) for v, n in zip(variance.flat, nu.flat, strict=True)]
    best = max(fits, key=lambda fit: fit.log_density(residuals, np.zeros(1)).sum())
    return best.scale**2, best.degrees


def _of_pseudo_values(request: Request, likelihood: Likelihood) -> Default:
    """For a user's likelihood, of whose link nothing is known."""
    stand_in, gaussian = _stand_in(request, likelihood)
    candidate = Candidate(gaussian, False)
    default = candidate.default()
    if candidate.flat and likelihood.log_concave:  # equal values leave the rate in doubt
        default = replace(default, kernel=Matern32(fixed(1.0), fixed(stand_in.scales.span)))
    noise = max(float(default.noise_variance), _LEAST_SPREAD * stand_in.scales.error_variance)
    return _held_if_dear(_in_place_of_noise(default, likelihood, noise), request, 30 * _FULL_WORK)


def _of_series(request: Request, likelihood: Likelihood) -> Default:
    stand_in, gaussian = _stand_in(request, likelihood)
    if gaussian.noise_variance is None:  # one for all the series, as the likelihood has
        least = min(own.noise for own in stand_in.scales.by_series.values())
        gaussian = replace(gaussian, noise_variance=least)
    default = default_of_series(gaussian)
    noise = max(float(default.noise_variance), _LEAST_SPREAD * stand_in.scales.error_variance)
    default = _in_place_of_noise(default, likelihood, noise)
    if isinstance(likelihood, Poisson | NegativeBinomial):
        default = _with_bounded_doubt(default)
        excess = _variance_over_mean(request.data.usable)
        default = replace(default, suggestion=suggestion_for(likelihood, excess))
    default = replace(default, tolerance=_SERIES_TOLERANCE)
    return _held_if_dear(default, request, 30 * _FULL_WORK)


def _with_bounded_doubt(default: Default) -> Default:
    """Each process but the cycles is lost in a forecast, where its variance v adds exp(v / 2)."""
    kernel, bounds = default.kernel, dict(default.bounds)
    values, first = list(kernel.values), 0
    for index, summand in enumerate(kernel.summands):
        cycle = any(isinstance(leaf, Periodic) for leaf in summand.leaves)
        for at in range(first, first := first + len(summand.values)) if not cycle else ():
            name, most = kernel.names[at], _MOST_OWN if index else _MOST_SHARED
            if ".weights." in name and not index:
                low, high = -math.sqrt(most), math.sqrt(most)
            elif name.endswith(".variance") and (index or at):
                low, high = 1e-12, most if index else 0.3
            else:
                continue
            values[at] = min(max(values[at], low), high)
            bounds |= {name: (low, high)} if kernel.statuses[at] is not Status.FIXED else {}
    return replace(default, kernel=kernel.replaced(values, kernel.statuses), bounds=bounds)


def _variance_over_mean(data: Observations) -> float:
    """From each count's distance to the mean of its neighbours, which no smooth rate explains."""
    counts = [data.y[own] for own in rows_by_label(data).values() if len(own) > 2]
    squares = sum(float(np.sum(np.diff(y, 2) ** 2)) / 6 for y in counts)
    return squares / max(sum(float(y[1:-1].sum()) for y in counts), 1)


def _stand_in(request: Request, likelihood: Likelihood) -> tuple[StandIn, Request]:
    mean = request.base_mean(0.25)
    mean = own_mean(request.data, None, likelihood) if mean is None else mean
    probe = bare(likelihood, Matern12(), mean)
    stand_in = StandIn(probe, Objective(probe, request.data, "fit"))
    stated = {"mean": mean, "holidays": None, "noise_variance": stand_in.model.noise_parameter}
    return stand_in, _gaussian(request, stand_in.data, **stated)


def _in_place_of_noise(
    default: Default, likelihood: Likelihood, noise: float, **starts: float
) -> Default:
    """The likelihood's parameter that acts like noise starts at that variance, with a prior."""
    priors = {name: prior for name, prior in default.priors.items() if name != NOISE}
    bounds = {name: pair for name, pair in default.bounds.items() if name != NOISE}
    statuses = dict(zip(likelihood.defaults, likelihood._statuses, strict=True))
    if likelihood._spread:
        name, power = likelihood._spread
        starts[name] = noise**power
        if statuses[name] is not Status.FIXED:
            priors[f"likelihood.{name}"] = LogNormal(starts[name], 1.5 * power)
    values = [
        starts[name] if name in starts and status is Status.UNSTATED else getattr(likelihood, name)
        for name, status in statuses.items()
    ]
    free = [own if own is Status.FIXED else Status.FREE for own in statuses.values()]
    estimated = default.estimated - {NOISE}
    changes: dict[str, Any] = {
        "priors": priors,
        "bounds": bounds,
        "estimated": estimated,
        "noise_variance": None,
    }
    return replace(default, likelihood=likelihood._replaced(values, free), climbed=0, **changes)


def _held_if_dear(default: Default, request: Request, most_work: float) -> Default:
    rows = len(request.data.usable.t)
    dear = default.sampled or rows * default.kernel.state_dim**2 > most_work
    return held(default, default.sampled or rows) if dear and request.fitting else default
