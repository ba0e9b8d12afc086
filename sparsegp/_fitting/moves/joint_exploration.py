"""The search among the optima of several series."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, all_names
from ...errors import SparseGPError
from ...kernels import Periodic
from ..diagnostics.several import RIVAL
from ..layout import Layout
from ..optimize.damped_bfgs import Scout, measured_hessian
from ..optimize.gauge import Gauge
from ..optimize.lbfgs import sensitivities
from ..optimize.penalty import Penalty
from ..optimize.surface import Point, Surface
from ..options import Search, limits_of
from ..scales import Scales
from ..starts.assembler import FAILURES, Assembler
from ..starts.initial_values import guessed, starting_values, with_kernel
from .exploration import explore
from .joint_proposals import JointProposals

_ROUGH, _SCOUT_STEPS = 0.02, 80
_OTHER_OPTIMUM = 0.25  # a gain from which every move is tried again
_MOST_ROUNDS = 6
_ALIKE = 0.3  # in each coordinate
_HARMONICS, _SHARPEST = 4, 0.5  # and the lengthscale below which they no longer show a shape


def with_few_harmonics(model: Specification, limits: Array) -> tuple[Specification, Array] | None:
    """A stand-in and its limits, if an order is automatic: that may come to a hundred states."""
    kernel = model.kernel.replaced(model.kernel.values, model.kernel.statuses)
    names, free, limits = iter(kernel.names), list(model.parameters), limits.copy()
    found = False
    for leaf in kernel.leaves:
        own = [next(names) for _ in leaf.values]
        if isinstance(leaf, Periodic) and leaf.order is None:
            leaf._settings, found = (_HARMONICS,), True
            if own[1] in free:
                row = limits[free.index(own[1])]
                row[0] = np.clip(_SHARPEST, *row)
    if not found:
        return None
    return with_kernel(model, kernel.replaced(kernel.values, kernel.statuses)), limits


class JointExplorer:
    """It moves what is open in `layout`. `tops` are the points at which its scouts ended."""

    def __init__(self, layout: Layout, gauge: Gauge, surface: Surface, search: Search) -> None:
        self._layout, self._gauge, self._surface, self._search = layout, gauge, surface, search
        assembler = Assembler(layout, self._searched, guessed, surface.limits)
        self._proposals = JointProposals(assembler, self._score, self._searched)
        self._margin = RIVAL if layout.free_lags else 0.0
        loadings = [at for process in layout.processes for at in process.loadings]
        self._loadings = np.isin(np.arange(len(layout.values)), loadings)
        self._visited: list[Array] = []
        self._best: Scout | None = None
        self.tops: list[Point] = []

    def explore(self, starts: Iterable[Array]) -> Scout | None:
        """The scout that got highest; None if the likelihood cannot be had at any start."""
        self._try(starts)
        with contextlib.suppress(*FAILURES):
            self._try(self._proposals.openings())
        if self._best is None:
            return None
        moves, idle = self._proposals.moves(), 0
        for move, near in itertools.islice(itertools.cycle(moves), _MOST_ROUNDS * len(moves)):
            origin = self._best.point
            with contextlib.suppress(*FAILURES):
                self._try(move(self._values_at(origin)), near)
            idle = 0 if self._best.point.height > origin.height + _OTHER_OPTIMUM else idle + 1
            if idle == len(moves):
                break
        return self._best

    def _try(self, starts: Iterable[Array], near: bool = False) -> None:
        """Starts that are `near` the best in all but signs and lags inherit its curvature."""
        layout, steps = self._layout, min(self._search.max_iterations, _SCOUT_STEPS)
        for start in starts:
            best = self._best.point.height if self._best else -math.inf
            values = self._settled(start)
            if values is None or not self._is_new(values):
                continue
            if point := self._surface.begin(values[layout.free]):
                if near and self._best:
                    old = self._values_at(self._best.point)
                    signs = np.where((values * old < 0) & self._loadings, -1, 1)[layout.free]
                    hessian = self._best.hessian * np.outer(signs, signs)
                else:
                    hessian = measured_hessian(self._surface, point, layout.scales.span)
                scout = Scout(self._surface, point, layout.scales, [], hessian)
                top = scout.climb(_ROUGH, steps, best - self._margin).point
                self.tops.append(top)
                self._visited += [values, self._gauge.settled(self._values_at(top))]
                if top.height > best + self._handicap(top):
                    self._best = scout

    def _handicap(self, top: Point) -> float:
        """Of equal peaks the first stays, as it may be the caller's own, unless lags lie nearer."""
        if self._best is None:
            return 0.0
        new, old = (self._layout.drift(self._values_at(each)) for each in (top, self._best.point))
        return -2 * _ROUGH if new < 0.7 * old else 2 * _ROUGH if old < 0.7 * new else _ROUGH

    def _is_new(self, values: Array) -> bool:
        layout = self._layout
        model, free = layout.model_at(values), layout.free
        axes, seen = self._gauge.axes(model), np.array(self._visited).reshape(-1, len(values))
        sizes = np.maximum(np.minimum(np.abs(seen), np.abs(values))[:, free], 1e-300)
        sizes = np.where(layout.widths(model)[free], axes.rates(), sizes)
        apart = np.abs(seen - values)[:, free] / sizes * sensitivities(model, layout.scales.span)
        return bool((apart.max(axis=1) > _ALIKE).all())

    def _settled(self, values: Array) -> Array | None:
        try:
            return self._gauge.settled(values) if np.isfinite(values).all() else None
        except FAILURES:
            return None

    def _score(self, start: Array) -> float:
        values = self._settled(start)
        return -math.inf if values is None else self._surface.height(values[self._layout.free])

    def _values_at(self, point: Point) -> Array:
        return self._layout.filled(point.model.parameters.values())

    def _searched(
        self, model: Specification, scales: Scales, shapes: dict[str, int]
    ) -> Specification:
        """The search of one series, with the caller's bounds and priors on the shapes."""
        names, search = all_names(self._layout.model), self._search

        def own(given: Mapping[str, object]) -> dict[str, object]:
            pairs = ((name, names[at]) for name, at in shapes.items() if name in model.parameters)
            return {name: given[whole] for name, whole in pairs if whole in given}

        start = np.array(starting_values(model, scales))
        limits = limits_of(model, start, scales, own(search.bounds))
        penalty = Penalty(model, own(search.priors))
        surface, peaks = Surface(model, scales.likelihood.evaluate, penalty, limits), penalty.peaks
        starts = [
            start,
            *[np.array([peaks.get(at, v) for at, v in enumerate(start)])] * bool(peaks),
        ]
        scout = None
        if scales.has_spectrum:
            with contextlib.suppress(SparseGPError):
                scout = explore(model, starts, surface, scales, search.max_iterations)
        return (
            scout.point.model if scout else surface.model_at(starts[-1]) or model.at(start.tolist())
        )
