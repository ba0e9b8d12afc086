"""The climbs that make up a fit of several series."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._inference.specification import Specification
from .attempts import POLISHED, POLISHING_STEPS, Attempts, higher
from .diagnostics.edges import Ailment
from .diagnostics.profile import Profile
from .diagnostics.several import lag_doubts, offset_doubts, sign_doubts
from .diagnostics.uncertainty import lag_directions, standard_errors
from .layout import Layout
from .moves.joint_exploration import JointExplorer, with_few_harmonics
from .optimize.coordinates import Coordinates
from .optimize.damped_bfgs import Scout, measured_hessian
from .optimize.gauge import Gauge
from .optimize.lbfgs import Optimum
from .optimize.penalty import Penalty
from .optimize.surface import Point, Surface
from .starts.assembler import Assembler
from .starts.initial_values import guessed, reopened
from .terms import terms_of

_SETTLED = 1e-3  # in log p: what a pass along the lags may still gain
_MOST_PASSES = 12
_CLOSE, _MOST_IN_FULL = 10.0, 4  # in log p, and of optima


class JointAttempts(Attempts):
    """A stated weight or lag is one start among others, since no climb leaves its peak."""

    def _axes(self, penalty: Penalty, limits: Array) -> Callable[..., Coordinates]:
        self._layout = layout = Layout(self._model, self._scales)
        start = layout.filled(np.clip(self._start, *limits.T))
        self._gauge = Gauge(layout, start, penalty, limits)
        self._tops: list[tuple[float, Array]] = []  # heights, and the parameters there
        return self._gauge.axes

    def climb(self, values: Any) -> Optimum | None:
        point = self._begin(self._layout.filled(values))
        if best := point and self._finished(self._scout(point)):
            self._tops.append((best.height, _values(best.model)))
        return best

    def first(self) -> Optimum | None:
        layout, start, model = self._layout, self._start, self._model
        if self._search.explore:
            places = [term.period for term in terms_of(model.kernel) if term.period is not None]
            periods = {model.kernel.names[at] for at in places}
            return self._explore(reopened(model, model.parameters.keys() - periods), start)
        if layout.open[list(layout.lags.values())].any() and self._search.bounds:
            assembler = Assembler(layout, guessed, guessed, self.surface.limits)
            start = assembler.assembled()[layout.free]  # the first scan knew of no bounds
        return self.climb(start)

    def treated(self, best: Optimum) -> Optimum:
        best = super().treated(best)
        errors = functools.partial(
            standard_errors, best.model, self._objective, self._scales, self._search.priors
        )
        lags = [at for at in self._layout.free_lags if at not in self._gauge.pinned(best.model)]
        rivals = (
            *lag_doubts(best, self._layout, lags, self._tops, errors),
            *sign_doubts(best, self._layout, self.surface),
        )
        doubts = (*rivals, *offset_doubts(best, self._layout))
        message = "; ".join((best.message, *doubts))
        return best._replace(doubts=best.doubts + doubts, rivals=rivals, message=message)

    def _worth_reopening(self, lost: list[Ailment]) -> bool:
        """All but the stated periods have been open already."""
        periods = [ailment.term.period for ailment in lost if ailment.term.period is not None]
        return bool((self._layout.free & ~self._layout.open)[periods].any())

    def _explore(self, model: Specification, start: Array) -> Optimum | None:
        surface, penalty = self._sample, self.surface.penalty
        if coarse := with_few_harmonics(model, surface.limits):
            model, local = coarse[0], self._scales.likelihood.evaluate
            surface = Surface(model, local, penalty, coarse[1], None, self._gauge.axes)
        layout, peaks = Layout(model, self._scales), penalty.peaks
        explorer = JointExplorer(layout, self._gauge, surface, self._search)
        likely = [peaks.get(at) or value for at, value in enumerate(start)]
        scout = explorer.explore([layout.filled(start), layout.filled(likely)])
        if scout is None:
            return None
        best = self.climb(_values(scout.point.model))
        tops = sorted(explorer.tops, key=lambda top: -top.height)
        if surface is self.surface:
            self._tops += [(top.height, _values(top.model)) for top in tops]
            return best
        # What is close on a sample, or with few harmonics, is decided in full.
        chosen, widths = [scout.point], scout.point.axes.rates()
        for top in tops:
            close = top.height > scout.point.height - _CLOSE and len(chosen) < _MOST_IN_FULL
            if close and all(_differ(top, other, layout.free_lags, widths) for other in chosen):
                chosen.append(top)
                best = higher(best, self.climb(_values(top.model)), margin=0.05)
        if best and best.height > self.surface.height(start):
            return best
        return higher(best, self.climb(start))

    def _begin(self, values: Array, pinned: list[int] | None = None) -> Point | None:
        model = self.surface.model_at(self._gauge.settled(values)[self._layout.free])
        if model is None:
            return None
        axes = self._gauge.axes(model, self.surface.limits, pinned or ())
        return self.surface.at(axes, np.zeros(len(self._start)))

    def _scout(self, point: Point) -> Scout:
        hessian = measured_hessian(self.surface, point, self._scales.span)
        return Scout(self.surface, point, self._scales, [], hessian)

    def _finished(self, scout: Scout) -> Optimum:
        """A gradient stalls at a kink. So the lags slide along profiles, and the rest climb."""
        steps, lags = self._search.max_iterations, self._layout.free_lags
        scout.climb(POLISHED, min(steps, 2 * POLISHING_STEPS))
        spent, point = scout.iterations, scout.point
        if not lags or spent >= steps:
            return self._climber.climb(point, steps, spent)
        values, best = _values(point.model), None
        for _ in range(_MOST_PASSES):
            values = self._slid(values, point.axes)
            if best and self.surface.height(values) < best.height + _SETTLED:
                return best
            low, high = self.surface.limits.T
            inside = [at for at in lags if low[at] < values[at] < high[at]]
            if best and (moving := self._begin(self._layout.filled(values))):
                ridge = self._scout(moving).climb(_SETTLED, POLISHING_STEPS // 2).point
                values = _values(ridge.model)
            start = self._begin(self._layout.filled(values), inside) or point
            best = self._climber.climb(start, steps, spent)
            if not best.converged or best.height < start.height + _SETTLED:
                return best
            values = _values(best.model)
        assert best is not None
        return best._replace(converged=False, message="the lags and the rest did not settle")

    def _slid(self, values: Array, axes: Coordinates) -> Array:
        """With each lag in turn at the top of its peak."""
        lags = [at for at in self._layout.free_lags if at not in axes.pinned]
        span, limits = self._scales.span, self.surface.limits
        for direction in lag_directions(lags, len(values)):
            rows = direction > 0
            width = float(axes.rates()[rows].max())
            room = np.clip(limits[rows] - values[rows, None], -span, span) / width
            step, origin = direction * width, values

            def height(count: float, origin: Array = origin, step: Array = step) -> float:
                return self.surface.height(origin + count * step)

            top = Profile(height, float(room[:, 0].max()), float(room[:, 1].min())).top()
            values = np.clip(origin + top * step, *limits.T)
        return values


def _differ(one: Point, other: Point, lags: list[int], widths: Array) -> bool:
    apart = np.abs(_values(one.model) - _values(other.model)) > widths
    return abs(one.height - other.height) > 0.1 or bool(apart[lags].any())


def _values(model: Specification) -> Array:
    return np.array(list(model.parameters.values()))
