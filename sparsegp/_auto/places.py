"""The default model of data in space: a field that changes quickly, one that lasts, and cycles."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import spatial
from .._data.arrays import Array
from .._data.observations import Observations
from .._data.parameters import NOISE, Status
from .._fitting.driver import fit_quietly
from .._fitting.options import Search
from .._fitting.starts.own_mean import own_mean
from .._fitting.starts.stand_in import bare, rough_latent
from .._inference.objective import Objective
from .._latent.separable import groups_of
from .._systems.fields.filter import state_count
from .._systems.fields.plan import located
from ..errors import InputError
from ..kernels import Constant, Kernel, Matern12, Periodic, Sum, fixed
from ..likelihoods import NegativeBinomial, Poisson
from ..likelihoods._gaussian import logarithm_of
from ..means import LinearMean
from ..model import SpInGP
from ..priors import LogNormal
from .cycles import Cycle, Sampling, find_cycles
from .default import Default, Request, held
from .priors import LEAST_NOISE

# Places up to which a field on the plane is dense: if it is constant, and if it changes
_DENSE_PLACES, _DENSE_STATIONS = 1000, 500
_FEWEST_TIMES = 3  # distinct ones, from which anything is taken to change
_LIKE_EXTENTS = 20.0  # two coordinates whose extents differ by more are taken to differ in unit
_MOST_HARMONICS = 6
_LEAST_SPREAD = 0.25  # on a link's scale, where a first guess has smoothed the values
_PRIOR_WIDTHS = {"variance": 2.5, "lengthscale": 2.0}  # in the logarithm
_MOST_DOUBT = 0.75  # the variance of each changing term, for counts
_TOLERANCE = 0.02  # in log p
# Times × states² × places of a pilot, whose values the whole then takes. A likelihood has a third.
_FULL_WORK, _FEWEST_PILOT_TIMES, _PILOT_TURNS = 2e9, 30, 2


def default_of_places(request: Request) -> Default:
    """Its parameters start at the medians of broad priors."""
    if request.data.series is not None:
        raise InputError("the default model takes series or location, not both; state a kernel")
    transform = "log" if request.transform == "log" else None
    data = (logarithm_of(request.data) if transform else request.data).usable
    mean = request.base_mean(0.25 if request.likelihood else float(data.y.var()))
    if mean is None:
        mean = own_mean(request.data, transform, request.likelihood)
    values = _latent_values(request, data, mean)
    size = max(float(values.var()), _LEAST_SPREAD if request.likelihood else 0.0) or 1.0
    times, at = np.unique(data.t, return_inverse=True)
    cycles: list[Cycle] = []
    if len(times) < _FEWEST_TIMES:
        terms = [_field(request, data, size / 2, False)]
    else:
        cycles = find_cycles(times, np.bincount(at, values) / np.bincount(at), request.axis)
        terms = _terms_in_time(request, data, size, cycles)
    if request.mean is None and not isinstance(mean, LinearMean):
        terms.append(Constant(fixed(size)))  # the doubt of the level
    noise = request.noise_variance
    noise = 0.1 * size if noise is None and not request.likelihood else noise
    default = Default(Sum(*terms), noise, mean, transform, {}, {}, likelihood=request.likelihood)
    default = _with_priors(replace(default, tolerance=_TOLERANCE))
    return _held_if_dear(default, request, times, cycles) if request.fitting else default


def _latent_values(request: Request, data: Observations, mean: Any) -> Array:
    """Roughly, less the mean and the offset."""
    if request.likelihood:
        model = bare(request.likelihood, Matern12())
        return rough_latent(model, Objective(model, replace(data, covariates=None), "fit"))
    return Objective(SpInGP(Matern12(), mean=mean), data, "fit").centred


def _terms_in_time(
    request: Request, data: Observations, size: float, cycles: list[Cycle]
) -> list[Kernel]:
    sampling = Sampling(data.t)
    quick, lasting = (_field(request, data, share * size, True) for share in (0.3, 0.15))
    # Areas and meshes are many, and under a likelihood each says little: there a level just stays.
    if lasting.leaves[0]._is_dense and not request.likelihood:
        lasting *= Matern12(fixed(1.0), sampling.span)
    terms = [quick * Matern12(fixed(1.0), 3 * sampling.step), lasting]
    terms.append(Matern12(0.2 * size, 5 * sampling.step))
    for cycle in cycles:
        order = min(cycle.harmonics, _MOST_HARMONICS)
        terms.append(Periodic(0.2 * size, fixed(1.0), fixed(cycle.period), order))
    return terms


def _field(request: Request, data: Observations, variance: float, changes: bool) -> Any:
    assert data.location is not None
    places = data.location.compact
    if request.neighbours is not None:
        return spatial.BYM2(request.neighbours, variance, 0.5)
    if not places.dimension:
        return spatial.Independent(variance)
    extents, plane = np.ptp(places.sites, axis=0), request.metric == "euclidean"
    alike = places.dimension == 2 and extents.max() <= _LIKE_EXTENTS * extents.min()
    field: Any
    if plane and alike and len(places.sites) > (_DENSE_STATIONS if changes else _DENSE_PLACES):
        field = spatial.SPDE(variance)
    else:
        apart = plane and not alike and places.dimension > 1
        field = spatial.Matern12(variance, [None] * len(extents) if apart else None, request.metric)
    located(field, places)
    starts = [field._range(name, data)[0] for name in field._own_parameters]
    field = field.replaced([variance, *starts], [Status.FREE] * len(field.values))
    # With one value at each place, a place's own part could not be told from Gaussian noise.
    repeated = len(places) > len(places.sites)
    own = repeated or (request.likelihood and not request.likelihood.defaults)
    return field + spatial.Independent(variance / 5) if own else field


def _with_priors(default: Default) -> Default:
    """They keep an idle term from running off."""
    priors = {}
    for name, value in default.model().parameters.items():
        role = "variance" if name == NOISE else name.partition(".")[2].rstrip("0123456789")
        if role in _PRIOR_WIDTHS:
            priors[name] = LogNormal(value, _PRIOR_WIDTHS[role])
    floors: dict[str, Any] = {
        n: (LEAST_NOISE * p.median, None) for n, p in priors.items() if "variance" in n
    }
    return replace(default, priors=priors, bounds=floors | _ceilings(default))


def _ceilings(default: Default) -> dict[str, Any]:
    """A forecast loses each term that changes, and a variance v then adds exp(v / 2) to a count."""
    if not isinstance(default.likelihood, Poisson | NegativeBinomial):
        return {}
    found, names = {}, iter(default.kernel.names)
    for summand in default.kernel.summands:
        own = [next(names) for _ in summand.values]
        if any(isinstance(leaf, Matern12) for leaf in summand.leaves):
            found[own[0]] = LEAST_NOISE * _MOST_DOUBT, _MOST_DOUBT
    return found


def _held_if_dear(default: Default, request: Request, times: Array, cycles: list[Cycle]) -> Default:
    """At the values of a pilot fit on the latest times, if all would take many minutes."""
    data, model = request.data, default.model(request)
    assert data.location is not None
    places = len(data.location.compact.sites)
    work = state_count(groups_of(model._latent.space), places) ** 2 * places
    count = max(
        math.ceil(_FULL_WORK / (3 if request.likelihood else 1) / work), _FEWEST_PILOT_TIMES
    )
    longest = max((cycle.period for cycle in cycles), default=0.0)
    first = min(times[-min(count, len(times))], times[-1] - _PILOT_TURNS * longest)
    if not request.may_hold or 2 * np.count_nonzero(times >= first) > len(times):
        return default
    sample = data.take(data.t >= first)
    best = fit_quietly(model, sample, Search(**default.search, tolerance=_TOLERANCE)).model
    noise = None if request.likelihood else best.noise_parameter
    fitted = replace(default, kernel=best.kernel, noise_variance=noise, likelihood=best.likelihood)
    return held(fitted, len(sample.usable.t))
