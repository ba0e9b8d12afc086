"""The default model of one series with Gaussian noise: its scale, its terms and its pilot fit."""

import functools
import math
from dataclasses import replace

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.parameters import NOISE
from .._fitting.driver import fit_quietly
from .._fitting.optimize.lbfgs import Optimum
from .._fitting.options import Search
from .._inference.objective import Objective
from .._observe.mean import Mean, known_mean, require_linear_mean
from .._systems.contract import require_finite
from ..kernels import Constant, Kernel, Matern12, Sum, fixed
from ..kernels.parameters import Fixed, Parameter
from ..likelihoods._gaussian import logarithm_of
from ..means import LinearMean
from ..model import SpInGP
from ..posterior import Posterior
from ..priors import LogNormal
from .components import component_names
from .cycles import Cycle, Sampling, find_cycles, usual_periods
from .default import Default, Request, held
from .layout import Layout, affordable
from .priors import (
    LEAST_NOISE,
    CycleFit,
    Draft,
    Sizes,
    bounds_of,
    broad_draft,
    learnt_draft,
    level_draft,
    measure,
)
from .spread import FEWEST_ROWS, latest_factor, widened
from .survey import Survey, columns_of, survey
from .trend import Stretch, horizon, last_stretches, stretch

_LEAST_SIZE = 1e-140  # below it, variances underflow
_LEAST_LOG_GAIN = 0.01  # in log p for each row, under broad priors
_LEAST_BROAD_GAIN = 10.0  # in log p; the learnt priors give up about 5 to forecast better
_EVENT_COST = 6.0  # in log p, for an event that only one scale needs
_EVENT_REACH = 10.0  # the prior's standard deviation over the largest event, so that none shrinks
_MOST_FLOOR_SHARE = 0.1  # of the rows; more at the lowest value stand for zeros
_MOST_LOG_BIAS = 1.2  # the log-normal's mean over that of the residuals
_MOST_LOG_DOUBT = 0.7  # the variance of a forecast's logarithm, without noise; it adds 42%
_MOST_SPANS_AHEAD = 0.6  # for that check; further on, no short series can vouch for a logarithm
_MOST_CREEP = 2.5  # of the log-normal's mean, in standard deviations of settled values
_MOST_LOG_GROWTH = 0.5  # in the logarithm, for a forecast that outruns the latest values
_FEWEST_STEPS_TO_ZERO = 12  # a trend that reaches zero sooner has met, or will meet, a floor
_EXACT = 1e-3  # of the variance; with less noise, values follow a formula that may cross zero
_FEWEST_FOR_SLOPE = 4  # rows; fewer lie on a line by chance too often
_MOST_LEVEL_ROWS = 30  # in a longer series, the fit itself finds that there is no slope
_PILOT_ITERATIONS = 60
_SHORT_TOLERANCE = 0.01  # in log p; the forecast of a short series has stopped moving by then


def default_of_one(request: Request) -> Default:
    first = Candidate(request, request.transform == "log")
    widening = request.may_hold and request.noise_variance is None and request.data.yerr is None
    if not first.flat and _may_take_log(request):
        log = Candidate(request, True, first.survey)
        least = 1 / len(first.t) + (0 if first.layout.learnt else _LEAST_LOG_GAIN)
        likelier = not log.flat and log.evidence() - first.evidence() > least
        if likelier and log.is_lognormal() and log.log_is_safe():
            return log.default(widening)
    return first.default(widening)


def _may_take_log(request: Request) -> bool:
    """Over a narrow range the logarithm is nearly a line, and would only obscure the model."""
    data, y = request.data, request.data.usable.y
    stated = request.mean, request.noise_variance, data.yerr, data.covariates
    if request.transform != "auto" or any(each is not None for each in stated):
        return False
    floored = np.count_nonzero(y == y.min()) > max(_MOST_FLOOR_SHARE * len(y), 2)
    return len(y) > 3 and 0 < 1.2 * y.min() < y.max() and not floored


class Candidate:
    """The default on one scale. Its pilot fits see the values less the mean and the events.

    Args:
        log: Whether to take the values' logarithm.
        earlier: That of another candidate, whose cycles this one takes.
        logarithms: Whether the values are logarithms already.
        robust: Outliers are left to a likelihood with heavy tails, and the pilot is spared them.
    """

    def __init__(
        self,
        request: Request,
        log: bool,
        earlier: Survey | None = None,
        logarithms: bool = False,
        robust: bool = False,
    ) -> None:
        self._logarithms, self._robust = log or logarithms, robust
        self._request, self._transform = request, "log" if log else None
        data = (logarithm_of(request.data) if log else request.data).usable
        self._data, self.t, self.sampling = data, data.t, Sampling(data.t)
        self._size = float(np.abs(data.y).max())
        require_finite(self._size * self._size * len(data.t))
        self._base = base = request.base_mean(float(data.y.var()))
        require_linear_mean(0.0 if base is None else base, data.covariates)
        linear = base if isinstance(base, LinearMean) else None
        known = 0.0 if base is None else known_mean(base, data.t, data.units.y)
        seeking = (base is None or linear) and data.exposure is None

        def cycles_of(y: Array) -> list[Cycle]:
            return affordable(find_cycles(data.t, y, request.axis), len(y))

        self.survey = found = survey(
            replace(data, y=data.y - known),
            self.sampling,
            columns_of(linear, data),
            cycles_of,
            usual_periods(self.sampling, request.axis) if seeking else None,
            robust,
            earlier,
        )
        has_level = base is None or (linear and linear.degree is not None)
        self._level = float(found.clean.mean()) if has_level else 0.0
        self._centred = found.clean - self._level
        rounding = (8 if base is None and not found.events else 1e4) * np.spacing(self._size)
        self.flat = np.ptp(self._centred) <= max(rounding, _LEAST_SIZE)
        self._errors = 0.0 if data.yerr is None else float(np.median(data.yerr)) ** 2
        self._stated_trend = bool(linear and linear.degree)
        self.layout = Layout.of(data, self.sampling, found.cycles)
        self._starts: dict[tuple[str, bool], Default] = {}
        self._conditioned: Posterior | None = None

    @functools.cached_property
    def sizes(self) -> Sizes:
        rows = self.layout.rows
        return measure(self.t[rows], self._centred[rows], self.sampling, self.layout.cycles)

    def _flat_default(self) -> Default:
        """Equal values show no size but their own. The more there are, the less doubt is left."""
        size = self._size if not self.survey.events else float(np.median(np.abs(self._data.y)))
        size = size or self._size
        size = 1.0 if self._transform or size < _LEAST_SIZE else size
        doubt = (size * max(len(self.t) ** -3.0, 1e-6)) ** 2
        variance = max(doubt + float(self._centred[0]) ** 2, self._errors)
        kernel = Matern12(fixed(variance), fixed(self.sampling.span))
        stated = self._request.noise_variance
        noise = fixed(doubt) if stated is None else stated
        return self._whole(Default(kernel, noise, 0.0, None, {}, {}))

    def default(self, widening: bool = False) -> Default:
        """At the pilot's values, which are held if it saw less than the whole.

        With `widening`, they are those of the latest values if these vary more.
        """
        if self.flat:
            return self._flat_default()
        if not self._request.fitting:
            return self._whole(self._start(self._kind, pilot=False))
        kind, best = self._pilot_fit
        start, fitted = self._start(kind, pilot=False), best.model.kernel
        kernel = start.kernel.replaced(fitted.values, fitted.statuses)
        default = replace(start, kernel=kernel, noise_variance=best.model.noise_parameter)
        default, rows = self._whole(default), len(self._pilot.t)
        if self.layout.learnt and isinstance(default.mean, float) and best.converged:
            default = replace(default, climbed=best.evaluations)
        if widening:
            default = widened(default, self._latest_factor(best.model), rows)
        return held(default, rows) if self.layout.partial else default

    def _latest_factor(self, model: SpInGP) -> float:
        y, shifts = self._data.y, self.survey.events.shifts
        if shifts and not np.ptp(y[: shifts[0]]) and not self.survey.ceased:  # a launch
            return len(y) / (len(y) - shifts[0])
        if len(y) < FEWEST_ROWS or self.layout.learnt:
            return 1.0
        return latest_factor(self._posterior(model).leave_one_out_scores())

    def residuals(self) -> Array:
        """The pilot's leave-one-out ones, with their outliers, at the size of the noise."""
        model = self._pilot_fit[1].model
        mean, variance = self._posterior(model).leave_one_out()
        values = self._pilot.y + self.survey.events.spikes[self.layout.rows]
        return (values - mean) * np.sqrt(model.noise_variance / variance)

    def evidence(self) -> float:
        """log p for each row at the priors' medians, all variances scaled by the best factor."""
        start = self._start("learnt" if self.layout.learnt else "broad")
        model, pilot = self._model(start.kernel, start.noise_variance), self._pilot
        count = len(pilot.t)
        peak = model.log_likelihood(pilot.t, np.zeros(count), exposure=pilot.exposure)
        misfit = 2 * (peak - model.log_likelihood(pilot.t, pilot.y, exposure=pilot.exposure))
        free = count - 1  # the level takes one row
        scaled = peak - free / 2 * math.log(max(misfit / free, 1e-6))
        logs, events = self._data.y.copy(), self.survey.events
        logs[events.outliers] = logs[events.outliers - 1]  # the pilot sees a neighbour's like
        jacobian = float(logs[self.layout.rows].mean()) if self._transform else 0.0
        return scaled / count - jacobian - _EVENT_COST * len(events) / len(self.t)

    def is_lognormal(self) -> bool:
        """Whether a log-normal with the residuals' variance has about their mean."""
        plain = self.survey.plain
        residual = plain - np.polyval(np.polyfit(place := np.arange(len(plain)), plain, 1), place)
        if residual.var() > 2 * self.sizes.jump:  # wander is no noise, and is checked after the fit
            residual = (residual[1:-1] - (residual[2:] + residual[:-2]) / 2) / math.sqrt(1.5)
        top = float(residual.max())
        actual = top + math.log(np.mean(np.exp(residual - top)))
        return bool(residual.var() / 2 - actual < math.log(_MOST_LOG_BIAS))

    def log_is_safe(self) -> bool:
        """Of values that are logarithms: whether the forecast's exponential stays within reason."""
        if not self._request.fitting:
            return True
        posterior = self._posterior(self._pilot_fit[1].model)
        ahead = self.t[-1] + np.array([0, horizon(self.sampling, _MOST_SPANS_AHEAD)])
        now, later = posterior.predict(ahead)[1]
        # The mean grows with the variance, and so would leave values that have settled.
        calm = [each.scatter for each in self._stretches if each.settled and each.rows > 4]
        if later > _MOST_LOG_DOUBT or (later - now) / 2 > _MOST_CREEP * min(calm, default=math.inf):
            return False
        return not self._is_outrun(posterior, self._stretches, _MOST_LOG_GROWTH)

    @functools.cached_property
    def _pilot(self) -> Observations:
        layout, data = self.layout, self._data
        t, y = self.t[layout.rows], self._centred[layout.rows]
        if layout.cut:  # least squares stands in for the harmonics that the pilot lacks
            fit = CycleFit(t, y, self.sampling, layout.cycles)
            y = y - sum(fit.part(index, order) for index, order in enumerate(layout.orders))
        yerr, exposure = (
            None if own is None else own[layout.rows] for own in (data.yerr, data.exposure)
        )
        return Observations(t, y, yerr, exposure=exposure)

    @functools.cached_property
    def _kind(self) -> str:
        """Of the first draft to try: "level", "learnt" or "broad"."""
        if self._stated_trend:
            return "broad"
        shifted = self.layout.learnt and self.survey.events.shifts
        short = shifted or len(self.t) <= _MOST_LEVEL_ROWS
        if self.survey.ceased or len(self.t) < _FEWEST_FOR_SLOPE:
            return "level"
        if short and stretch(self.t, self.survey.plain).settled:
            return "level"
        return "learnt" if self.layout.learnt else "broad"

    @functools.cached_property
    def _stretches(self) -> list[Stretch]:
        return last_stretches(self.t, self.survey.plain, max(self.survey.events.shifts, default=0))

    @functools.cached_property
    def _pilot_fit(self) -> tuple[str, Optimum]:
        """A trend gives way to a level if its forecast leaves values that have settled."""
        kind = self._kind
        best = self._climb(self._broad_start() if kind == "broad" else self._start(kind))
        if kind == "learnt" and not self.layout.cycles:
            kind, best = self._learnt_or_smooth(best)
        settled = [each for each in self._stretches if each.settled]
        if kind == "level" or self._stated_trend:
            return kind, best
        outrun = settled and self._is_outrun(self._posterior(best.model), settled)
        if outrun or self._sinks_below_zero(best.model):
            return "level", self._climb(self._start("level"))
        return kind, best

    def _sinks_below_zero(self, model: SpInGP) -> bool:
        """Whether noisy amounts, which have never been negative, are soon forecast to be."""
        y, ahead = self._data.y, _FEWEST_STEPS_TO_ZERO * self.sampling.step
        amounts = not self._logarithms and self._base is None and y.min() >= 0
        level = self.survey.plain[-1] + self.survey.events.jumps[-1]
        falling = min((each.slope for each in self._stretches), default=0.0)
        noisy = self.sizes.jump > _EXACT * self.sizes.total
        if not (amounts and noisy and level + 2 * falling * ahead < 0):
            return False
        times, parts = self.t[-1] + np.array([0, ahead]), component_names(model)["Trend"]
        now, later = self._posterior(model).predict(times, component=parts)[0]
        # A smooth curve that nears zero is no trend, and a level would fit it badly.
        rough = 12 * model.noise_variance > self.sizes.jump and self.sizes.rise > self.sizes.rest
        return bool(rough and level + later - now < 0 < now - later)

    def _posterior(self, model: SpInGP) -> Posterior:
        if not self._conditioned or self._conditioned.model is not model:
            self._conditioned = Posterior(model, self._pilot)
        return self._conditioned

    def _is_outrun(self, posterior: Posterior, stretches: list[Stretch], rise: float = 0) -> bool:
        """With `rise`, only a forecast that rises by more counts."""
        later = self.t[-1] + horizon(self.sampling, _MOST_SPANS_AHEAD if rise else math.inf)
        times = np.array([*(each.middle for each in stretches), later])
        parts = component_names(posterior.model)["Trend"]
        *before, after = posterior.predict(times, component=parts)[0]
        return any(
            each.is_outrun(after - level, later)
            and (not rise or after - level - each.slope * (later - each.middle) > rise)
            for each, level in zip(stretches, before, strict=True)
        )

    def _learnt_or_smooth(self, learnt: Optimum) -> tuple[str, Optimum]:
        """It may be a smooth curve in white noise, unlike the series that were learnt on."""
        broad, sizes = self._climb(self._broad_start()), self.sizes
        gain = broad.evaluation.log_likelihood - learnt.evaluation.log_likelihood
        smooth = sizes.count >= 30 and sizes.rest > 3 * sizes.jump
        # Second differences have 6 times the variance of white noise; ask for half of them.
        smooth = smooth and 12 * broad.model.noise_variance > np.var(np.diff(self._pilot.y, 2))
        return ("broad", broad) if smooth or gain > _LEAST_BROAD_GAIN else ("learnt", learnt)

    def _draft(self, kind: str, pilot: bool) -> Draft:
        sizes, sampling, cycles = self.sizes, self.sampling, self.layout.cycles
        orders = self.layout.orders if pilot else [cycle.harmonics for cycle in cycles]
        if kind == "learnt":
            season = cycles[0] if cycles else None
            return learnt_draft(sizes, sampling, season, self._logarithms)
        if kind == "level":
            simple = self.layout.learnt or self.survey.ceased
            return level_draft(sizes, sampling, cycles, orders, self._errors, simple)
        return broad_draft(sizes, sampling, cycles, orders, self._errors, not self._stated_trend)

    def _start(self, kind: str, pilot: bool = True) -> Default:
        """For the centred values, at the priors' medians."""
        key = kind, pilot and self.layout.cut
        if key not in self._starts:
            self._starts[key] = self._restrained(*self._draft(*key), kind)
        return self._starts[key]

    def _restrained(self, kernel: Kernel, priors: dict[str, LogNormal], kind: str) -> Default:
        stated = self._request.noise_variance
        noise = priors[NOISE].median if stated is None else stated
        if isinstance(noise, Fixed) or noise == 0:
            del priors[NOISE]
        # Beside the large variance of a level, less noise would cost digits.
        least = LEAST_NOISE * self.sizes.total * (1 if kind == "broad" else 100)
        step = self.sampling.step
        bounds = {name: bounds_of(name, prior.median, step) for name, prior in priors.items()}
        bounds |= {NOISE: (least, None)} if NOISE in priors else {}
        tolerance = _SHORT_TOLERANCE if self.layout.learnt else 0.0
        return Default(kernel, noise, 0.0, None, priors, bounds, tolerance=tolerance)

    def _whole(self, default: Default) -> Default:
        """For the values themselves: with the mean, the events and the transform."""
        events, kernel = self.survey.events, default.kernel
        if self._robust:
            events = replace(events, outliers=events.outliers[:0])
        mean: Mean = self._level if self._base is None else self._base
        if events:
            linear = mean if isinstance(mean, LinearMean) else LinearMean()
            mean = events.added_to(linear, self.t, (_EVENT_REACH * events.largest) ** 2)
        has_level = isinstance(mean, LinearMean) and mean.degree is not None
        if has_level and isinstance(kernel.summands[0], Constant):
            first, *others = kernel.summands[1:]
            kernel = Sum(first, *others) if others else first
        notes = self.survey.notes
        return replace(default, kernel=kernel, mean=mean, transform=self._transform, notes=notes)

    def _broad_start(self) -> Default:
        """The priors' medians, or a smooth last term of some length if that is likelier.

        Once the rough term has taken over the smooth one's job, a climb seldom gives it back.
        """
        default, sampling, pilot = self._start("broad"), self.sampling, self._pilot
        models = [self._model(default.kernel, default.noise_variance)]
        *before, wander, wander_length, _, _ = default.kernel.values
        for length in np.geomspace(3 * sampling.step, max(sampling.span / 8, 3 * sampling.step), 6):
            values = [*before, wander / 100, wander_length, self.sizes.rest, float(length)]
            kernel = default.kernel.replaced(values, default.kernel.statuses)
            models.append(self._model(kernel, default.noise_variance))
        objective = Objective(models[0], pilot, "likelihood")
        best = max(models, key=lambda model: objective.evaluate(model, False).log_likelihood)
        return _started(default, best)

    def _model(self, kernel: Kernel, noise: Parameter) -> SpInGP:
        return SpInGP(kernel, noise, threads=self._request.threads)

    def _climb(self, default: Default) -> Optimum:
        tolerance = 0.1 if self.layout.partial else 0.01
        search = Search(**default.search, max_iterations=_PILOT_ITERATIONS, tolerance=tolerance)
        return fit_quietly(self._model(default.kernel, default.noise_variance), self._pilot, search)


def _started(default: Default, model: SpInGP) -> Default:
    return replace(default, kernel=model.kernel, noise_variance=model.noise_parameter)
