"""The model that is used when no kernel is given: its terms, priors and transform."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.observations import Observations
from .._fitting.driver import fit_quietly
from .._fitting.optimize.lbfgs import Optimum
from .._fitting.options import Search
from .._fitting.scales import spread_rows
from .._inference.objective import Objective
from .._inference.specification import NOISE, Specification
from .._observe.mean import Mean
from .._systems.contract import require_finite
from ..errors import InputError
from ..kernels import Kernel, Matern12, fixed
from ..kernels.parameters import Fixed, Parameter, Status
from ..likelihoods._gaussian import logarithm_of
from .cycles import Cycle, Sampling, find_cycles
from .default import Default as Default
from .priors import LEAST_NOISE, CycleFit, broad_draft, learnt_draft, measure
from .several import default_of_series

_MOST_LEARNT_ROWS, _MOST_LEARNT_ROWS_WITHOUT_SEASON = 500, 150
_LEAST_SIZE = 1e-140  # below it, variances underflow
_LEAST_LOG_GAIN = 0.01  # in log p for each row, under broad priors
_LEAST_BROAD_GAIN = 10.0  # in log p; the learnt priors give up about 5 to forecast better
_MOST_SAMPLED, _FEWEST_SAMPLED = 20_000, 2_000
_SAMPLE_WORK = 2e6  # rows times states squared
_MOST_PILOT_HARMONICS = 14
_PILOT_ITERATIONS = 60
_WHOLE_WORK = 8e8  # rows times states squared, of one pass over the whole series


def choose_default(
    data: Observations,
    axis: TimeAxis,
    transform: str | None = "auto",
    mean: Mean | None = None,
    noise_variance: Any = None,
    threads: int | None = None,
    fitting: bool = True,
    lags: Any = None,
) -> Default:
    """The default model of a series, ready to be fitted. It gives no warnings.

    A given `mean` or `noise_variance` is kept. Like errors and covariates, it speaks of the values'
    own scale, so "auto" then takes no logarithm. A series with many rows or harmonics is fitted
    here, by a pilot on fewer of both, and its parameters come back held. Without `fitting`, they
    stay at the priors' medians. Labelled data has a default of its own.
    """
    if transform not in ("auto", "log", "none", None):
        raise InputError(f'transform must be "auto", "log" or None; got {transform!r}')
    if data.series is not None:
        stated = mean, noise_variance, lags
        return default_of_series(data, transform == "log", *stated, threads, fitting)
    if lags:
        raise InputError("lags need several series; pass series=, with a label for each time")
    values = _Values(data.usable, transform == "log", mean, noise_variance, threads)
    if values.flat:
        return values.flat_default()
    layout = _Layout.of(values, axis)
    candidate, y = _Candidate(values, layout), data.usable.y
    unstated = all(each is None for each in (mean, noise_variance, data.yerr, data.covariates))
    if transform == "auto" and unstated and _may_take_log(y):
        log = _Candidate(_Values(data.usable, True, None, None, threads), layout)
        least = 1 / len(y) if layout.learnt else _LEAST_LOG_GAIN + 1 / len(y)
        if log.evidence() - candidate.evidence() > least:
            candidate = log
    return candidate.fitted() if fitting else candidate.default(layout.learnt)


def _may_take_log(y: Array) -> bool:
    """Over a narrow range the logarithm is nearly a line, and would only obscure the model."""
    return len(y) > 3 and 0 < 1.2 * y.min() < y.max()


class _Values:
    """A sorted series on one scale, less its mean, with what the caller has stated."""

    def __init__(
        self,
        data: Observations,
        log: bool,
        mean: Mean | None,
        noise: Parameter,
        threads: int | None,
    ) -> None:
        self.transform, self.noise, self._threads = "log" if log else None, noise, threads
        self.scaled = scaled = logarithm_of(data) if log else data
        self._level = float(max(scaled.y.max(), -scaled.y.min()))
        require_finite(self._level * self._level * len(data.t))
        self.mean = float(scaled.y.mean()) if mean is None else mean
        self.centred = Objective(self.model(Matern12(), None, self.mean), scaled, "fit").centred
        self.errors = 0.0 if scaled.yerr is None else float(np.median(scaled.yerr)) ** 2
        self.flat = np.ptp(self.centred) <= max(8 * np.spacing(self._level), _LEAST_SIZE)

    def model(self, kernel: Kernel, noise: Parameter, mean: Mean = 0.0) -> Specification:
        return Specification(kernel, noise, mean, "auto", "auto", self._threads, True)

    def flat_default(self) -> Default:
        """Equal values show no size but their own. The more there are, the less doubt is left."""
        level = 1.0 if self.transform or self._level < _LEAST_SIZE else self._level
        doubt = (level * max(len(self.centred) ** -3.0, 1e-6)) ** 2
        variance = max(doubt + float(self.centred[0]) ** 2, self.errors)
        kernel = Matern12(fixed(variance), fixed(Sampling(self.scaled.t).span))
        noise = fixed(doubt) if self.noise is None else self.noise
        return Default(kernel, noise, self.mean, self.transform, {}, {})


@dataclass(frozen=True)
class _Layout:
    """What both scales share. The pilot fit sees `rows`, and each cycle up to one of `orders`."""

    sampling: Sampling
    cycles: list[Cycle]
    learnt: bool
    rows: Any
    orders: list[int]

    @classmethod
    def of(cls, values: _Values, axis: TimeAxis) -> "_Layout":
        t = values.scaled.t
        sampling, cycles = Sampling(t), _affordable(find_cycles(t, values.centred, axis), len(t))
        seasons = [sampling.steps_in(cycle.period) if cycle.known else None for cycle in cycles]
        most = _MOST_LEARNT_ROWS if cycles else _MOST_LEARNT_ROWS_WITHOUT_SEASON
        short = sampling.even and len(t) <= most and values.scaled.yerr is None
        short = short and bool(np.diff(t).all())
        learnt = short and len(seasons) < 2 and all(steps and steps <= 12 for steps in seasons)
        orders = [cycle.harmonics for cycle in cycles]
        if sum(orders) > _MOST_PILOT_HARMONICS:
            orders = [min(order, 3 if index else 12) for index, order in enumerate(orders)]
        states = 6 + sum(2 * order + 1 for order in orders)
        count = int(np.clip(_SAMPLE_WORK / states**2, _FEWEST_SAMPLED, _MOST_SAMPLED))
        rows = spread_rows(len(t), count) if len(t) > 1.5 * count else slice(None)
        return cls(sampling, cycles, learnt, rows, orders)

    @property
    def cut(self) -> bool:
        return self.orders != [cycle.harmonics for cycle in self.cycles]


class _Candidate:
    """The default on one scale."""

    def __init__(self, values: _Values, layout: _Layout) -> None:
        self._values, self._layout = values, layout
        scaled, rows = values.scaled, layout.rows
        t, y = scaled.t[rows], values.centred[rows]
        self._sizes = measure(t, y, layout.sampling, layout.cycles)
        if layout.cut:  # least squares stands in for the harmonics that the pilot lacks
            fit = CycleFit(t, y, layout.sampling, layout.cycles)
            y = y - sum(fit.part(index, order) for index, order in enumerate(layout.orders))
        yerr, exposure = (
            None if own is None else own[rows] for own in (scaled.yerr, scaled.exposure)
        )
        self._pilot = Observations(t, y, yerr, exposure=exposure)

    def default(self, learnt: bool, pilot: bool = False) -> Default:
        """At the priors' medians."""
        values, sampling, cycles = self._values, self._layout.sampling, self._layout.cycles
        if learnt:
            season = cycles[0] if cycles else None
            kernel, priors = learnt_draft(self._sizes, sampling, season, bool(values.transform))
        else:
            orders = self._layout.orders if pilot else [cycle.harmonics for cycle in cycles]
            kernel, priors = broad_draft(self._sizes, sampling, cycles, orders, values.errors)
        noise = priors[NOISE].median if values.noise is None else values.noise
        if isinstance(noise, Fixed) or noise == 0:
            del priors[NOISE]
        # Beside the learnt kernel's large variances, less noise would cost digits.
        least = LEAST_NOISE * self._sizes.total * (100 if learnt else 1)
        bounds = {name: self._bounds(name, prior.median, least) for name, prior in priors.items()}
        return Default(kernel, noise, values.mean, values.transform, priors, bounds)

    def fitted(self) -> Default:
        """With whatever must be fitted before the caller's own fit."""
        layout = self._layout
        if layout.learnt:
            return self.default(True) if layout.cycles else self._without_season()
        start = self._broad_start()
        if not (layout.cut or isinstance(layout.rows, np.ndarray)):
            return start
        best, whole = self._climb(start, tolerance=0.1).model, self.default(False)
        kernel = whole.kernel.replaced(best.kernel.values, [Status.FIXED] * len(best.kernel.values))
        model = (kernel, fixed(best.noise_variance), whole.mean, whole.transform)
        return Default(*model, {}, {}, len(self._pilot.t), best.parameters)

    def evidence(self) -> float:
        """log p for each row at the priors' medians, all variances scaled by the best factor."""
        default, count = self.default(self._layout.learnt, pilot=True), len(self._pilot.t)
        model = self._values.model(default.kernel, default.noise_variance)
        system = Objective(model, self._pilot, "likelihood").system(model)
        peak = system.evaluate(False, np.zeros(count)).log_likelihood
        misfit = 2 * (peak - system.evaluate(False).log_likelihood)
        free = count - 1  # the level takes one row
        scaled = peak - free / 2 * math.log(max(misfit / free, 1e-6))
        logs = self._values.scaled.y[self._layout.rows] if self._values.transform else np.zeros(1)
        return (scaled - float(logs.sum())) / count

    def _without_season(self) -> Default:
        """It may be a smooth curve in white noise, unlike the series that were learnt on."""
        learnt, broad, sizes = self.default(True), self._broad_start(), self._sizes
        own, other = self._climb(learnt), self._climb(broad)
        gain = other.evaluation.log_likelihood - own.evaluation.log_likelihood
        smooth = sizes.count >= 30 and sizes.rest > 3 * sizes.jump
        # Second differences have 6 times the variance of white noise; ask for half of them.
        smooth = smooth and 12 * other.model.noise_variance > np.var(np.diff(self._pilot.y, 2))
        if smooth or gain > _LEAST_BROAD_GAIN:
            return _started(broad, other.model)
        return _started(learnt, own.model)

    def _broad_start(self) -> Default:
        """The priors' medians, or a smooth last term of some length if that is likelier.

        Once the rough term has taken over the smooth one's job, a climb seldom gives it back.
        """
        default, sampling = self.default(False, pilot=True), self._layout.sampling
        models = [self._values.model(default.kernel, default.noise_variance)]
        *before, wander, wander_length, _, _ = default.kernel.values
        for length in np.geomspace(3 * sampling.step, max(sampling.span / 8, 3 * sampling.step), 6):
            values = [*before, wander / 100, wander_length, self._sizes.rest, float(length)]
            kernel = default.kernel.replaced(values, default.kernel.statuses)
            models.append(self._values.model(kernel, default.noise_variance))
        objective = Objective(models[0], self._pilot, "likelihood")
        best = max(models, key=lambda model: objective.evaluate(model, False).log_likelihood)
        return _started(default, best)

    def _bounds(self, name: str, median: float, least_noise: float) -> tuple[float, float | None]:
        if name == NOISE:
            return least_noise, None
        if name.endswith(".variance"):
            return 1e-10 * median, None
        if name.startswith("periodic"):  # beyond, its lengthscale only trades against its variance
            return median / 5, median * 10
        return min(self._layout.sampling.step, median), None  # or the term would pass for noise

    def _climb(self, default: Default, tolerance: float = 0.01) -> Optimum:
        model = self._values.model(default.kernel, default.noise_variance)
        search = Search(**default.search, max_iterations=_PILOT_ITERATIONS, tolerance=tolerance)
        return fit_quietly(model, self._pilot, search)


def _started(default: Default, model: Specification) -> Default:
    return replace(default, kernel=model.kernel, noise_variance=model.noise_parameter)


def _affordable(cycles: list[Cycle], rows: int) -> list[Cycle]:
    """With fewer harmonics, where a pass over all the rows would take long."""
    allowed = max(math.sqrt(_WHOLE_WORK / rows) / 2 - 4, 21)
    share = allowed / max(sum(cycle.harmonics for cycle in cycles), 1)
    return [
        replace(c, harmonics=min(c.harmonics, max(int(share * c.harmonics), 6))) for c in cycles
    ]
