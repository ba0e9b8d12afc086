"""The default model of small counts and of events, whose logarithms least squares cannot see.

A level wanders on the link's scale, where a variance means the same for every series. So the priors
are plain numbers, chosen on the odd-numbered car parts of the experiment `forecasting`.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.units import UNRECORDED
from .._fitting.driver import fit_quietly
from .._fitting.optimize.lbfgs import Optimum
from .._fitting.options import Search
from .._observe.mean import Mean
from ..kernels import Kernel, Linear, Matern12, fixed
from ..kernels.parameters import Status
from ..likelihoods import Binomial, Likelihood, NegativeBinomial, Poisson
from ..means import LinearMean
from ..model import SpInGP
from ..posterior import Posterior
from ..priors import LogNormal
from .cycles import Cycle, Sampling, find_cycles, usual_periods
from .default import Default, Request, held
from .layout import Layout, affordable
from .priors import Draft, bounds_of, cycle_terms, measure, summed, term
from .spread import scaled
from .survey import columns_of, survey
from .trend import horizon, last_stretches, stretch


class _Beliefs(NamedTuple):
    level: LogNormal  # the variance of the wandering level
    dispersion: LogNormal
    fading: float  # how far the mean lies below where the rate would stay level, over that variance


# Rare demand says little for itself and tends to fade. Larger counts can speak for themselves.
_RARE = _Beliefs(LogNormal(1.0, 0.6), LogNormal(0.3, 1.0), 0.4)
_COMMON = _Beliefs(LogNormal(0.1, 2.0), LogNormal(0.1, 2.5), 0.0)
_LEAST_COMMON = 5  # the mean of the counts that are not 0
DISPERSION = "likelihood.dispersion"
_FEWEST_STEPS = 48  # of its lengthscale, which is otherwise the span
_MOST_LEVEL, _MOST_SETTLED = 10.0, 1e-5  # of that variance; the latter once the counts have settled
_FAR, _ROOT_NOISE = 2.0, 0.5  # standard deviations from them; and that of a Poisson count's root
_MOST_CHANGE = 0.5  # of their root, along them; a few rows can fall further with no clear slope
_MOST_DOUBT = 0.5  # the variance that it may add by the horizon, where the mean cannot offset that
_PASSING, _MOST_PASSING = LogNormal(0.1, 1.5), 1.5  # the variance of passing changes
_FEWEST_FOR_PASSING = 100  # rows; fewer cannot tell them from the level and the noise
_LEAST_MEMORY = 0.3  # of its prior's median, or a cycle's drift would make the mean grow
EVENT_VARIANCE = 12.0  # under a wider prior, Laplace's mean after a run of zeros grows again
_LEAST_SHIFTED = 5  # a typical count; lower levels come and go, and the wandering one follows them
_TREND_SCORE, _TREND_GAIN = 4.0, 2.5  # standard errors to try a trend, and log p to keep it
_MOST_GROWTH = 0.7  # of the logarithm by the horizon; a faster trend is seldom exponential
_MOST_WHITE = 0.5  # a dispersion up to which counts are as well described by a log-normal rate
_SMOOTH = 1.0  # the most von Neumann ratio of the counts' logarithms; white noise has 2
_TOLERANCE = 0.01  # in log p
_FULL_WORK = 2e6  # rows times states squared; beyond, the pilot's values are held
OVERDISPERSED, _FAR_OVERDISPERSED = 1.3, 2.0  # the counts' variance over their mean


def default_of_counts(request: Request) -> Default:
    """For a Poisson, negative binomial, binomial or Bernoulli likelihood."""
    family = _Family(request)
    if not request.fitting:
        return family.whole(family.model(family.draft(False, False).kernel, request.likelihood))
    return family.fitted()


def white_term(variance: float, sampling: Sampling) -> Kernel:
    """Noise on the link's scale, for a likelihood that has no parameter for it."""
    return Matern12(variance, fixed(sampling.step / 50))


def suggestion_for(likelihood: Likelihood, excess: float) -> str | None:
    """`excess` is the counts' variance over the likelihood's."""
    if type(likelihood) is not Poisson or excess < _FAR_OVERDISPERSED:
        return None
    return (
        f"the counts vary {excess:.3g} times as much as Poisson counts do; the likelihood "
        "negative-binomial describes that, and gives better intervals"
    )


class _Family:
    def __init__(self, request: Request) -> None:
        assert request.likelihood
        self._request, self._likelihood = request, request.likelihood
        self._data = data = request.data.usable
        self._sampling, self._base = Sampling(data.t), request.base_mean(0.25)
        self._bounded = isinstance(request.likelihood, Binomial)
        common = data.y.sum() > _LEAST_COMMON * np.count_nonzero(data.y)
        self._beliefs, roots = _COMMON if common else _RARE, self._roots()
        linear = self._base if isinstance(self._base, LinearMean) else None
        seeking = (self._base is None or linear) and data.exposure is None

        def cycles_of(y: Array) -> list[Cycle]:
            return affordable(find_cycles(data.t, y, request.axis, expecting=False), len(y))

        look = partial(survey, replace(data, y=roots), self._sampling, columns_of(linear, data))
        found = look(cycles_of, usual_periods(self._sampling, request.axis) if seeking else None)
        # Counts that dwindled before they ceased have a low median, and yet a long way to fall.
        typical = np.mean if found.ceased else np.median
        levels = [typical(part) for part in np.split(data.y, found.events.shifts)]
        low = not self._bounded and max(levels[0], levels[-1]) < _LEAST_SHIFTED
        if found.events.shifts and low:
            found = look(cycles_of, None)
        self._survey = found
        self._layout = Layout.of(data, self._sampling, found.cycles)
        self._stated_trend = bool(linear and linear.degree)
        self._mean: Mean = self._average() if self._base is None else self._base
        if found.events:
            self._mean = found.events.added_to(linear or LinearMean(), data.t, EVENT_VARIANCE)
        self._pilot, self._settled = data, False
        if isinstance(self._layout.rows, np.ndarray):
            self._pilot = data.take(self._layout.rows)
        # The link's slope by the root, squared, turns the cycles' variances into the link's.
        root = float(np.clip(roots.mean(), 0.05, 1.5 if self._bounded else math.inf))
        self._gain = 16 / math.sin(2 * root) ** 2 if self._bounded else 4 / root**2
        self._length = max(self._sampling.span, _FEWEST_STEPS * self._sampling.step)

    def fitted(self) -> Default:
        model, trend, suggestion = self._best()
        if row := self._level_left(model):
            # The way to that level was so steep that neither noise nor wander describes both.
            mean = self._mean if isinstance(self._mean, LinearMean) else LinearMean()
            shifts = [*mean.shifts, self._data.t[row]]
            self._mean = replace(mean, shifts=shifts, event_variance=EVENT_VARIANCE)
            self._settled = True
            model, trend, suggestion = self._best()
        if self._layout.cut:
            full = self.draft(trend, False).kernel
            own = model.kernel.summands[len(full.summands) :]
            count = len(full.values)
            full = full.replaced(model.kernel.values[:count], model.kernel.statuses[:count])
            model = model.replace(kernel=sum(own, full))
        default = replace(self.whole(model, trend), suggestion=suggestion)
        dear = len(self._data.t) * model.kernel.state_dim**2 > _FULL_WORK
        return held(default, len(self._pilot.t)) if dear or self._layout.partial else default

    def _best(self) -> tuple[SpInGP, bool, str | None]:
        """The model, whether it has a trend, and any suggestion."""
        best, trend = self._climb(False), False
        if self._may_trend():
            other = self._climb(True)
            slope = self._posterior(other.model).predict([0.0], component=1, derivative=1)[0][0]
            gain = other.evaluation.log_likelihood - best.evaluation.log_likelihood
            if gain > _TREND_GAIN and slope * horizon(self._sampling) < _MOST_GROWTH:
                best, trend = other, True
        model, suggestion = best.model, None
        if type(self._likelihood) is Poisson:
            model, suggestion = self._as_poisson(model)
        if self._base is None and isinstance(self._mean, float) and not self._bounded:
            model = self._without_drift(model, self._beliefs.fading * best.model.kernel.values[0])
        return model, trend, suggestion

    def _level_left(self, model: SpInGP) -> int:
        """The first row of a last stretch of steady counts, if the forecast is far from them."""
        data, found = self._data, self._survey
        if self._base is not None or self._bounded or found.cycles or self._beliefs is _RARE:
            return 0
        roots, since = self._roots(), max([0, *found.events.shifts, *found.events.outliers])
        ahead = data.t[-1] + np.array([self._sampling.step, horizon(self._sampling)])
        mean, variance = self._posterior(model).predict(ahead)
        offset = 0.0 if data.offset is None else data.offset.mean()
        forecast = np.exp((mean + variance / 2 + offset) / 2)
        for each in sorted(last_stretches(data.t, roots), reverse=True):
            first, far = len(roots) - each.rows, _FAR * max(each.scatter, _ROOT_NOISE)
            change = abs(each.slope) * (data.t[-1] - data.t[first])
            level = change < _MOST_CHANGE * roots[first:].mean()
            steady = each.settled and level and first > since and data.y[first:].all()
            if steady and np.abs(forecast - roots[first:].mean()).max() > far:
                return first
        return 0

    def draft(self, trend: bool, pilot: bool = True) -> Draft:
        """The level is the first summand, and any trend the second."""
        t, sampling, layout = self._data.t, self._sampling, self._layout
        terms = [term(Matern12, self._beliefs.level, fixed(self._length))]
        if trend:
            slope = LogNormal(1 / sampling.span**2, 1.5)
            terms.append(term(Linear, slope, origin=float(t[0] + t[-1]) / 2))
        if layout.cycles:
            rows = layout.rows
            sizes = measure(t[rows], self._survey.clean[rows], sampling, layout.cycles)
            swings = tuple(self._gain * variance for variance in sizes.cycles)
            sizes = replace(sizes, cycles=swings, rest=self._gain * sizes.rest)
            orders = layout.orders if pilot else [cycle.harmonics for cycle in layout.cycles]
            terms += cycle_terms(sizes, layout.cycles, orders)
        if len(t) >= _FEWEST_FOR_PASSING:
            steps = sampling.span / sampling.step
            terms.append(term(Matern12, _PASSING, LogNormal(sampling.step * steps**0.3, 0.7)))
        return summed(terms)

    def model(self, kernel: Kernel, likelihood: Likelihood | None) -> SpInGP:
        return SpInGP(kernel, mean=self._mean, likelihood=likelihood, threads=self._request.threads)

    def whole(self, model: SpInGP, trend: bool = False) -> Default:
        priors, bounds = self._restraints(model, trend)
        return Default(
            model.kernel,
            None,
            model.mean,
            None,
            priors,
            bounds,
            likelihood=model.likelihood,
            notes=self._survey.notes,
            tolerance=_TOLERANCE,
        )

    def _roots(self) -> Array:
        """Their noise is about the same at every rate."""
        data = self._data
        if self._bounded:
            trials = 1 if data.trials is None else np.maximum(data.trials, 1)
            return np.arcsin(np.sqrt(data.y / trials))
        if data.offset is None:
            return np.sqrt(data.y)
        return np.sqrt(data.y * np.exp(np.clip(data.offset.mean() - data.offset, -50, 50)))

    def _average(self) -> float:
        """The constant on the link's scale that gives the values' total, or half an event."""
        data = self._data
        offset = np.zeros(len(data.y)) if data.offset is None else data.offset
        total = float(data.y.sum())
        if self._bounded:
            trials = len(data.y) if data.trials is None else float(data.trials.sum())
            return math.log((total + 0.5) / (trials - total + 0.5)) - float(offset.mean())
        return math.log(max(total, 0.5)) - float(np.logaddexp.reduce(offset))

    def _restraints(self, model: SpInGP, trend: bool) -> tuple[dict[str, Any], ...]:
        draft = self.draft(trend)
        # A white term may have changed the numbers in the names, but not the order.
        names = dict(zip(draft.kernel.names, model.kernel.names, strict=False))
        priors = {names[name]: prior for name, prior in draft.priors.items()}
        bounds = {name: self._bounds(name, prior.median) for name, prior in priors.items()}
        kernel, mean = model.kernel, model.mean
        most = _MOST_LEVEL
        if not (self._bounded or (self._base is None and isinstance(mean, float))):
            most = _MOST_DOUBT / -math.expm1(-2 * horizon(self._sampling) / self._length)
        most, passing = (_MOST_SETTLED,) * 2 if self._settled else (most, _MOST_PASSING)
        bounds[kernel.names[0]] = 1e-8, most
        if len(self._data.t) >= _FEWEST_FOR_PASSING and not self._bounded:
            bounds[names[draft.kernel.names[-2]]] = 1e-8, passing
        for index in range(len(names), len(kernel.names), 2):
            priors[kernel.names[index]] = LogNormal(kernel.values[index], 1.0)
        priors[DISPERSION] = self._beliefs.dispersion
        free = model.parameters
        return tuple({k: v for k, v in own.items() if k in free} for own in (priors, bounds))

    def _bounds(self, name: str, median: float) -> tuple[float, float | None]:
        low, high = bounds_of(name, median, self._sampling.step)
        return (max(low, _LEAST_MEMORY * median) if name.endswith("scale") else low), high

    def _climb(self, trend: bool) -> Optimum:
        """Poisson counts are first taken for negative binomial ones, or the level would chase
        every lump."""
        likelihood, kernel = self._likelihood, self.draft(trend).kernel
        unstated = likelihood == NegativeBinomial()
        if unstated or type(likelihood) is Poisson:
            likelihood = NegativeBinomial(self._rough_dispersion())
        model = self.model(kernel, likelihood)
        priors, bounds = self._restraints(model, trend)
        search = Search(bounds, priors=priors, explore=False, tolerance=_TOLERANCE)
        best = fit_quietly(model, self._pilot, search)
        free = best.model.parameters
        if free.get(DISPERSION, 0) > _MOST_WHITE and self._is_smooth():
            # Dispersion can swallow a steep fall, and from there the level finds no way to it.
            level = kernel.names[0]
            start = {DISPERSION: self._beliefs.dispersion.median, level: bounds[level][1] / 2}
            other = fit_quietly(model.with_parameters(start), self._pilot, search)
            return max(best, other, key=lambda each: each.log_posterior)
        return best

    def _is_smooth(self) -> bool:
        """Whether neighbouring counts are alike, as lumps that come by chance are not."""
        logs = np.log(self._pilot.y + 0.5)
        return bool(np.mean(np.diff(logs) ** 2) < _SMOOTH * logs.var())

    def _rough_dispersion(self) -> float:
        """From the roots' changes, which for Poisson counts have a variance of a half."""
        y, changes = self._data.y, np.diff(self._survey.plain)
        excess = 2 * float(changes @ changes) / max(len(changes), 1) - 1
        return float(np.clip(excess / max(y.mean(), 1e-9), 0.05 / max(y.mean(), 0.2), 10))

    def _may_trend(self) -> bool:
        """If a line shows clearly, and the latest values have not left it."""
        t, plain, found = self._data.t, self._survey.plain, self._survey
        line = stretch(t, plain)
        if (
            found.ceased
            or self._settled
            or self._stated_trend
            or abs(line.slope) <= _TREND_SCORE * line.error
        ):
            return False
        later = t[-1] + horizon(self._sampling)
        return not any(
            each.is_outrun(line.slope * (later - each.middle), later)
            for each in last_stretches(t, plain, max(found.events.shifts, default=0))
        )

    def _posterior(self, model: SpInGP) -> Posterior:
        return Posterior(model, replace(self._pilot, calendar=False, units=UNRECORDED))

    def _as_poisson(self, model: SpInGP) -> tuple[SpInGP, str | None]:
        """The Poisson model that forecasts as this negative binomial one does."""
        dispersion, kernel = model.parameters[DISPERSION], model.kernel
        y = np.delete(self._data.y, self._survey.events.outliers)
        rate = float(y[len(y) * 2 // 3 :].mean())
        excess = 1 + dispersion * max(rate, float(y.mean()))
        if excess >= OVERDISPERSED and dispersion <= _MOST_WHITE:
            kernel += white_term(math.log1p(dispersion), self._sampling)
        elif excess >= OVERDISPERSED:
            # Poisson's likelihood overrates each count by `excess`, so the prior must weigh as
            # much more. A fit would undo that, and so the values are held.
            kernel = scaled(kernel, 1 / excess)
            kernel = kernel.replaced(kernel.values, [Status.FIXED] * len(kernel.values))
        poisson = model.replace(kernel=kernel, likelihood=self._likelihood)
        return poisson, suggestion_for(self._likelihood, excess)

    def _without_drift(self, model: SpInGP, lower: float) -> SpInGP:
        """With the mean at which the expected rate stays where it is, or one so much `lower`.

        A level's growing variance v raises the rate by exp(v / 2). Its return to a mean that lies
        lower by its own variance cancels that at first, and later outweighs it.
        """
        level = self._posterior(model).predict(self._pilot.t[-1:], component=0)[0][0]
        return model.replace(mean=self._average() + float(level) - model.kernel.values[0] - lower)
