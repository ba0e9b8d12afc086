"""The default model of several series: one shared process, and one of each series' own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.parameters import LAGS, NOISE
from .._fitting.driver import fit_quietly, maximize
from .._fitting.optimize.lbfgs import Optimum
from .._fitting.options import Search
from .._fitting.problem import Problem
from .._fitting.scales import Scales
from .._fitting.starts.initial_values import started
from .._inference.labels import require_labels
from .._inference.objective import Objective
from .._inference.specification import Specification, parameters_of
from .._observe.mean import Mean
from .._systems.contract import require_finite
from ..kernels import SHO, Kernel, Matern12, Matern32, Shared, Sum, fixed
from ..kernels.parameters import Fixed
from ..likelihoods._gaussian import logarithm_of
from ..model import SpInGP
from ..posterior import Posterior
from ..priors import LogNormal
from .cycles import Sampling
from .default import Default, Request, held
from .outliers import Rows
from .priors import LEAST_NOISE
from .seasons import rows_by_label, shared_cycles

_RINGS = 1.5  # the quality from which the shared process is taken for a cycle
_PARAMETER = 2.0  # what one more must gain in log p
_MOST_SMOOTH = 10  # series whose own processes may have two states each
_MOST_JOINT, _PILOT_SERIES = 6, 5  # series that are fitted jointly; beyond, those of a pilot
_SWEEPS = 6
_GRID = 200  # times at which series are compared, to choose the pilot's
_WEIGHT_RIDGE = 0.1  # keeps the weight small where the process is unknown, and so near 0
_ROUGH = 0.05  # in log p
_FULL_WORK = 2e7  # rows times states squared; beyond, cycles keep their least-squares weights


def default_of_series(request: Request) -> Default:
    """The cycles are set by least squares, and the processes fitted to what they leave."""
    log = request.transform == "log"
    scaled = (logarithm_of(request.data) if log else request.data).usable
    largest, rows = float(np.abs(scaled.y).max()), rows_by_label(scaled)
    require_finite(largest * largest * len(scaled.t))
    mean = request.base_mean(float(scaled.y.var()))
    if mean is None:
        mean = {label: float(scaled.y[own].mean()) for label, own in rows.items()}
    centred = Objective(SpInGP(Matern32(), mean=mean), scaled, "fit").centred
    cycles, seasonal = shared_cycles(replace(scaled, y=centred), request.axis)
    staged = request.fitting and len(rows) > _MOST_JOINT and not request.lags
    if staged:
        default = _in_stages(replace(scaled, y=centred - seasonal, covariates=None), request)
    else:
        default = _jointly(_Family(replace(scaled, y=scaled.y - seasonal), mean, request), request)
    default = default.with_kernel(Sum(*default.kernel.summands, *cycles))
    default = replace(default, mean=mean, transform="log" if log else None)
    dear = cycles and len(scaled.t) * default.kernel.state_dim**2 > _FULL_WORK
    return held(default, len(scaled.t)) if staged or (dear and request.fitting) else default


def _jointly(family: "_Family", request: Request) -> Default:
    """An oscillator can imitate the other shared kernels, so the search among optima uses it."""
    own, stated = [Matern12() for _ in family.labels], (request.noise_variance, request.lags)
    if not request.fitting:
        model = family.model(Matern32(fixed(1.0)), None, own, *stated)
        return family.default(started(model, family.scales))
    best = family.fitted(family.model(SHO(fixed(1.0)), None, own, *stated), True)
    first, shared = best, best.model.kernel.summands[0].kernel
    for other in _alternatives(shared):
        best = _better(best, family.fitted(family.changed(first.model, shared=other)))
    smooth = [Matern32(*each.kernel.values) for each in best.model.kernel.summands[1:]]
    if len(smooth) <= _MOST_SMOOTH:
        best = _better(best, family.fitted(family.changed(best.model, own=smooth)))
    if best is not first and any(name.startswith(f"{LAGS}.") for name in best.model.parameters):
        first = best = family.fitted(best.model, True)  # the peaks may rank otherwise now
    return family.default(best.model, first.rivals)


def _in_stages(data: Observations, request: Request) -> Default:
    """Many centred series, in time proportional to their rows.

    A few of them choose the shared kernel. Then each series is regressed on the shared process,
    which is estimated again from all of them; a joint fit would have states for every series.
    """
    rows, stated = rows_by_label(data), request.noise_variance
    noises: dict[str, Any] = {
        s: stated.get(s) if isinstance(stated, Mapping) else stated for s in rows
    }
    few = _most_alike(data, rows)
    sample = data.take(np.sort(np.concatenate([rows[label] for label in few])))
    own_noise = {s: noises[s] for s in few} if isinstance(stated, Mapping) else stated
    pilot = _jointly(_Family(sample, 0.0, request), replace(request, noise_variance=own_noise))
    shared = cast(Shared, pilot.kernel.summands[0]).kernel
    posterior = Posterior(pilot.model(request), sample)
    process, doubt = posterior.predict(data.own_times(data.t), component=0)
    weights, scatters = _regressions(data, rows, process, 0 * doubt)
    for _ in range(_SWEEPS):  # the EM algorithm, with each series' own process counted as noise
        model = SpInGP(Shared(shared, weights), scatters, threads=request.threads)
        process, doubt = Posterior(model, data).predict(data.own_times(data.t), component=0)
        weights, scatters = _regressions(data, rows, process, doubt)
    parts = []
    for label, own in rows.items():
        rest = replace(data.take(own), y=data.y[own] - weights[label] * process[own], series=None)
        model = _own_model(rest, scatters[label], noises[label])
        parts.append(Shared(model.kernel, {label: fixed(1.0)}))
        if NOISE in model.parameters:  # the estimated process has taken up some of the noise
            taken = weights[label] ** 2 * float(doubt[own].mean())
            noises[label] = model.noise_variance + min(taken, model.noise_variance)
    noise: Any = noises
    if not (stated is None or isinstance(stated, Mapping)):
        noise = stated if isinstance(stated, Fixed) else float(np.mean(list(noises.values())))
    return Default(Sum(Shared(shared, weights), *parts), noise, 0.0, None, {}, {})


def _most_alike(data: Observations, rows: dict[str, Rows]) -> list[str]:
    """The series that show the first principal component best, on a coarse grid of times."""
    grid = np.linspace(data.t[0], data.t[-1], _GRID)
    curves = np.array([np.interp(grid, data.t[own], data.y[own], 0, 0) for own in rows.values()])
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    lengths = np.array([len(own) for own in rows.values()])
    merits = np.abs(np.linalg.svd(curves, full_matrices=False)[0][:, 0]) * np.sqrt(lengths)
    return sorted(list(rows)[index] for index in np.argsort(-merits)[:_PILOT_SERIES])


def _regressions(
    data: Observations, rows: dict[str, Rows], process: Array, doubt: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Each series' weight on a process with that mean and variance, and the variance left."""
    weights, scatters = {}, {}
    for label, own in rows.items():
        y, seen, unseen = data.y[own], process[own], float(doubt[own].sum())
        weights[label] = weight = float(seen @ y / (seen @ seen + unseen + _WEIGHT_RIDGE))
        squares = np.sum((y - weight * seen) ** 2) + weight**2 * unseen + LEAST_NOISE * (y @ y)
        scatters[label] = float(squares) / len(own) or 1.0
    return weights, scatters


def _own_model(rest: Observations, size: float, noise: Any) -> SpInGP:
    """Of what the shared process leaves of a series, whose variance is about `size`."""
    sampling = Sampling(rest.t)
    length = math.sqrt(sampling.step * sampling.span)
    priors = {"matern12.variance": LogNormal(0.05 * size, 2.5)}
    priors["matern12.lengthscale"] = LogNormal(length, 1.5)
    model = SpInGP(Matern12(0.3 * size, length), size / 2 if noise is None else noise, threads=1)
    priors |= {NOISE: LogNormal(size / 2, 2)} if NOISE in model.parameters else {}
    return fit_quietly(model, rest, Search(priors=priors, explore=False, tolerance=_ROUGH)).model


def _alternatives(shared: Kernel) -> Sequence[Kernel]:
    """To a fitted oscillator: a Matérn kernel in its place, or beside it if it rings."""
    _, period, quality = shared.values
    if quality > _RINGS:
        return [shared + Matern32(0.3, 5 * period)]
    time = period / math.tau / min(quality, 1)
    return [Matern32(fixed(1.0), time), Matern12(fixed(1.0), time)]


def _better(one: Optimum, other: Optimum) -> Optimum:
    def merit(best: Optimum) -> float:
        return best.evaluation.log_likelihood - _PARAMETER * len(best.model.parameters)

    return max(one, other, key=merit)


class _Family:
    """The candidates for one set of series, which is on the scale of the model already."""

    def __init__(self, data: Observations, mean: Mean, request: Request) -> None:
        self.data, self.mean, self.threads = data, mean, request.threads
        self.labels = tuple(rows_by_label(data))
        model = SpInGP(Matern32(), mean=mean, threads=self.threads)
        self.scales = Scales(Objective(model, data, "fit")).thinned()

    def model(
        self,
        shared: Kernel,
        weights: Mapping[str, float] | None,
        own: Sequence[Kernel],
        noise: Any,
        lags: Any,
    ) -> Specification:
        parts = [Shared(each, {s: fixed(1.0)}) for s, each in zip(self.labels, own, strict=True)]
        kernel = Sum(Shared(shared, weights or self.labels), *parts)
        model = SpInGP(kernel, noise, self.mean, threads=self.threads, lags=lags)
        require_labels(model, self.data.series)
        return model

    def changed(
        self,
        model: Specification,
        shared: Kernel | None = None,
        own: Sequence[Kernel] | None = None,
    ) -> Specification:
        first, *rest = (part for part in model.kernel.summands if isinstance(part, Shared))
        own, lags = own or [part.kernel for part in rest], parameters_of(model, LAGS)
        return self.model(shared or first.kernel, first.weights, own, model.noise_parameter, lags)

    def fitted(self, model: Specification, explore: bool = False) -> Optimum:
        priors, bounds = self._restraints(model)
        search = Search(bounds, priors=priors, explore=explore)
        return maximize(Problem(model, self.scales), search)

    def default(self, model: Specification, doubts: tuple[str, ...] = ()) -> Default:
        stated = model.kernel, model.noise_parameter, self.mean, None
        lags = parameters_of(model, LAGS) or None
        return Default(*stated, *self._restraints(model), lags=lags, doubts=doubts)

    def _restraints(self, model: Specification) -> tuple[dict[str, LogNormal], dict[str, Any]]:
        """Broad priors, which keep an idle term from running off; and floors."""
        series, span = self.scales.by_series, self.scales.span
        names = iter(model.kernel.names)
        time = float(np.median([own.correlation_time for own in series.values()]))
        priors: dict[str, LogNormal] = {}
        for part, own in zip(model.kernel.summands, (None, *series.values()), strict=True):
            given = {"variance": LogNormal(0.3, 2), "quality": LogNormal(1, 2.5)}
            given |= {"lengthscale": LogNormal(time, 2), "period": LogNormal(4 * time, 3)}
            if own:
                given["variance"] = LogNormal(0.1 * own.variance, 2.5)
                given["lengthscale"] = LogNormal(math.sqrt(own.correlation_time * span), 1.5)
            for name in [next(names) for _ in part.values]:
                if prior := given.get(name.partition(".")[2]):
                    priors[name] = prior
        priors |= {f"{NOISE}.{s}": LogNormal(own.noise / 2, 2) for s, own in series.items()}
        priors = {name: prior for name, prior in priors.items() if name in model.parameters}
        floors = {name: LEAST_NOISE * prior.median for name, prior in priors.items()}
        floors |= {f"{NOISE}.{s}": LEAST_NOISE * own.variance for s, own in series.items()}
        return priors, {name: (floors[name], None) for name in priors}
