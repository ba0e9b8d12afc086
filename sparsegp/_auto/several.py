"""The default model of several series: one shared process, and one of each series' own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.observations import Observations
from .._data.parameters import LAGS, NOISE
from .._fitting.driver import maximize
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
from ..likelihoods._gaussian import logarithm_of
from ..priors import LogNormal
from .default import Default, Request
from .priors import LEAST_NOISE

_RINGS = 1.5  # the quality from which the shared process is taken for a cycle
_PARAMETER = 2.0  # what one more must gain in log p
_MOST_SMOOTH = 10  # series whose own processes may have two states each


def default_of_series(request: Request) -> Default:
    """An oscillator can imitate the other shared kernels, so the search among optima uses it."""
    data, log, threads = request.data, request.transform == "log", request.threads
    noise_variance, lags, fitting = request.noise_variance, request.lags, request.fitting
    scaled = (logarithm_of(data) if log else data).usable
    assert scaled.series is not None
    labels, codes = scaled.series.present, scaled.series.codes
    largest = float(np.abs(scaled.y).max())
    require_finite(largest * largest * len(codes))
    mean = request.base_mean(float(scaled.y.var()))
    if mean is None:
        mean = {s: float(scaled.y[codes == scaled.series.names.index(s)].mean()) for s in labels}
    family = _Family(scaled, labels, mean, threads)
    own = [Matern12() for _ in labels]
    if not fitting:
        model = family.model(Matern32(fixed(1.0)), None, own, noise_variance, lags)
        return family.default(started(model, family.scales), log)
    best = family.fitted(family.model(SHO(fixed(1.0)), None, own, noise_variance, lags), True)
    first, shared = best, best.model.kernel.summands[0].kernel
    for other in _alternatives(shared):
        best = _better(best, family.fitted(family.changed(first.model, shared=other)))
    if len(labels) <= _MOST_SMOOTH:
        smooth = [Matern32(*each.kernel.values) for each in best.model.kernel.summands[1:]]
        best = _better(best, family.fitted(family.changed(best.model, own=smooth)))
    if best is not first and any(name.startswith(f"{LAGS}.") for name in best.model.parameters):
        first = best = family.fitted(best.model, True)  # the peaks may rank otherwise now
    return family.default(best.model, log, first.rivals)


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


@dataclass
class _Family:
    """The candidates for one set of series, which is on the scale of the model already."""

    data: Observations
    labels: tuple[str, ...]
    mean: Mean
    threads: int | None

    def __post_init__(self) -> None:
        settings = ("auto", "auto", self.threads, True)
        model = Specification(Matern32(), None, self.mean, *settings)
        self.scales = Scales(Objective(model, self.data, "fit")).thinned()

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
        model = Specification(
            kernel, noise, self.mean, "auto", "auto", self.threads, True, None, lags
        )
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

    def default(self, model: Specification, log: bool, doubts: tuple[str, ...] = ()) -> Default:
        stated = model.kernel, model.noise_parameter, self.mean, "log" if log else None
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
