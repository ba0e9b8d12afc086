"""The search among the optima of several series."""

import contextlib
import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, all_names
from ...errors import SparseGPError
from ...kernels import Periodic
from ..diagnostics.several import RIVAL
from ..layout import Layout, values_of
from ..optimize.damped_bfgs import DampedBFGS, measured_hessian
from ..optimize.lbfgs import Optimum, higher
from ..optimize.surface import Point, Surface
from ..options import surface_of
from ..run import Run
from ..scales import Scales
from ..starts.initial_values import guessed, starting_values, with_kernel
from ..starts.sequential import FAILURES, StartBuilder
from .exploration import OTHER_OPTIMUM, ROUGH, explore
from .joint_proposals import JointProposals

_ROUGH_STEPS, _MOST_ROUNDS, _MOST_IN_FULL = 80, 6, 4  # limits on the cost
_ALIKE = 0.3  # in each coordinate: a start so near a visited point leads to a known optimum
_NEARER = 0.7  # the ratio of distances at which one peak's lags are clearly nearer the stated ones
_HARMONICS, _SHARPEST = 4, 0.5  # and the lengthscale below which so few no longer show a shape
_CLOSE = 10.0  # in log p: a sample may misrank optima that differ by less
_DISTINCT = 0.1  # in log p: optima that differ by less, at the same lags, are the same one
_TIED = 0.05  # in log p: what a later optimum must gain, so that the nearest lags win a tie


def explore_several_series(run: Run, model: Specification, start: Array) -> Optimum | None:
    """Searches the sample, with few harmonics. What is close there is decided on all the data."""
    model, surface = _with_few_harmonics(model, run.sample)
    if surface is not run.surface:
        run.indirect, _ = True, run.at_start
    explorer = _Explorer(Layout(model, run.scales), surface, run)
    if not (first := explorer.explore(start)):
        return None
    best = run.climb(values_of(first.model))
    optima = sorted(explorer.optima, key=lambda point: -point.log_posterior)
    if surface is run.surface:
        run.optima += [(point.log_posterior, values_of(point.model)) for point in optima]
        return best
    chosen, widths, lags = [first], first.axes.rates(), run.identification.layout.free_lags

    def differ(one: Point, other: Point) -> bool:
        apart = np.abs(values_of(one.model) - values_of(other.model)) > widths
        return abs(one.log_posterior - other.log_posterior) > _DISTINCT or bool(apart[lags].any())

    for point in optima:
        close = point.log_posterior > first.log_posterior - _CLOSE and len(chosen) < _MOST_IN_FULL
        if close and all(differ(point, other) for other in chosen):
            chosen.append(point)
            best = higher(best, run.climb(values_of(point.model)), _TIED)
    return best


def _with_few_harmonics(model: Specification, surface: Surface) -> tuple[Specification, Surface]:
    """An automatic order may come to a hundred states, which a search cannot afford."""
    kernel = model.kernel.replaced(model.kernel.values, model.kernel.statuses)
    names, free, limits = iter(kernel.names), list(model.parameters), surface.limits.copy()
    found = False
    for leaf in kernel.leaves:
        own = [next(names) for _ in leaf.values]
        if isinstance(leaf, Periodic) and leaf.order is None:
            leaf._settings, found = (_HARMONICS,), True
            if own[1] in free:
                row = limits[free.index(own[1])]
                row[0] = np.clip(_SHARPEST, *row)
    if found:
        model = with_kernel(model, kernel.replaced(kernel.values, kernel.statuses))
        surface = surface.with_objective(surface.objective)
        surface.model, surface.limits = model, limits
    return model, surface


class _Explorer:
    """It moves what is unstated in `layout`. `optima` are the points at which its climbs ended."""

    def __init__(self, layout: Layout, surface: Surface, run: Run) -> None:
        self._layout, self._surface, self._search = layout, surface, run.search
        self._identification = run.identification
        builder = StartBuilder(layout, self._searched, guessed, surface.limits)
        self._proposals = JointProposals(builder, self._score, self._searched)
        self._margin = RIVAL if layout.free_lags else 0.0  # a rival lag must be climbed to its top
        loadings = [at for process in layout.processes for at in process.loadings]
        self._loadings = np.isin(np.arange(len(layout.values)), loadings)
        self._visited: list[Array] = []
        self._best: DampedBFGS | None = None
        self.optima: list[Point] = []

    def explore(self, start: Array) -> Point | None:
        """The highest point reached; None if no start can be evaluated."""
        likely = self._surface.penalty.at_modes(start)
        likely = np.where(likely, likely, start)  # a weight of 0 has no slope
        self._try(map(self._layout.filled, (start, likely)))
        with contextlib.suppress(*FAILURES):
            self._try(self._proposals.openings())
        if self._best is None:
            return None
        moves, idle = self._proposals.moves(), 0
        for move, near in itertools.islice(itertools.cycle(moves), _MOST_ROUNDS * len(moves)):
            origin = self._best.point
            with contextlib.suppress(*FAILURES):
                self._try(move(self._values_at(origin)), near)
            gain = self._best.point.log_posterior - origin.log_posterior
            if (idle := 0 if gain > OTHER_OPTIMUM else idle + 1) == len(moves):
                break
        return self._best.point

    def _try(self, starts: Iterable[Array], near: bool = False) -> None:
        """Starts that are `near` the best in all but signs and lags inherit its curvature."""
        layout, steps = self._layout, min(self._search.max_iterations, _ROUGH_STEPS)
        for start in starts:
            best = self._best.point.log_posterior if self._best else -math.inf
            values = self._settled(start)
            if values is None or not self._is_new(values):
                continue
            if point := self._surface.begin(values[layout.free]):
                if near and self._best:
                    old = self._values_at(self._best.point)
                    signs = np.where((values * old < 0) & self._loadings, -1, 1)[layout.free]
                    hessian = self._best.hessian * np.outer(signs, signs)
                else:
                    hessian = measured_hessian(self._surface, point)
                new = DampedBFGS(self._surface, point, hessian)
                top = new.climb(ROUGH, steps, best - self._margin).point
                self.optima.append(top)
                self._visited += [values, self._identification.settled(self._values_at(top))]
                if top.log_posterior > best + self._handicap(top):
                    self._best = new

    def _handicap(self, top: Point) -> float:
        """Of equal peaks the first stays, as it may be the caller's own, unless lags lie nearer."""
        if self._best is None:
            return 0.0
        new, old = (self._layout.drift(self._values_at(each)) for each in (top, self._best.point))
        return -2 * ROUGH if new < _NEARER * old else 2 * ROUGH if old < _NEARER * new else ROUGH

    def _is_new(self, values: Array) -> bool:
        layout, seen = self._layout, np.array(self._visited).reshape(-1, len(values))
        model, free = layout.model_at(values), layout.free
        sizes = np.maximum(np.minimum(np.abs(seen), np.abs(values))[:, free], 1e-300)
        sizes = np.where(
            layout.widths(model)[free], self._identification.axes(model).rates(), sizes
        )
        apart = np.abs(seen - values)[:, free] / sizes * self._surface.sensitivities(model)
        return bool((apart.max(axis=1) > _ALIKE).all())

    def _settled(self, values: Array) -> Array | None:
        try:
            return self._identification.settled(values) if np.isfinite(values).all() else None
        except FAILURES:
            return None

    def _score(self, start: Array) -> float:
        values, free = self._settled(start), self._layout.free
        return -math.inf if values is None else self._surface.log_posterior(values[free])

    def _values_at(self, point: Point) -> Array:
        return self._layout.filled(values_of(point.model))

    def _searched(
        self, model: Specification, scales: Scales, shapes: dict[str, int]
    ) -> Specification:
        """The search of one series, with the caller's bounds and priors on the shapes."""
        names, free = all_names(self._layout.model), model.parameters
        search = self._search.renamed({names[at]: own for own, at in shapes.items() if own in free})
        start = np.array(starting_values(model, scales))
        surface = surface_of(model, scales.likelihood.evaluate, scales, start, search)
        with contextlib.suppress(SparseGPError):
            steps = search.max_iterations
            if scales.has_spectrum and (best := explore(model, start, surface, scales, steps)):
                return best.point.model
        return surface.model_at(surface.penalty.at_modes(start)) or model.at(start.tolist())
