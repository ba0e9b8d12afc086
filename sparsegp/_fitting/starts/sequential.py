"""Values for a model of several series, built up one series at a time."""

import contextlib
import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._inference.prepared import kalman_system
from ...errors import SparseGPError
from ..layout import Layout, Process, with_loadings_scaled
from ..scales import Scales
from .coupling import Coupling, Regressor
from .marginal import MarginalFit, Propose, marginal_fit

_TIED = 2.0  # in log p: before any climb, lags that differ by less cannot be ranked
FAILURES = (SparseGPError, ArithmeticError, np.linalg.LinAlgError)  # of a candidate, not of a fit


class StartBuilder:
    """Fits each series alone, and then attaches one after another by regression.

    It changes unstated values only. `limits` has a row (low, high) for each free parameter.
    `propose` fits each whole series, and `guess`, which must be quick, its residuals.
    """

    def __init__(self, layout: Layout, propose: Propose, guess: Propose, limits: Array) -> None:
        self.layout, self._propose, self._guess = layout, propose, guess
        self._limits = layout.bounds(limits)

    @functools.cached_property
    def marginals(self) -> dict[str, MarginalFit]:
        """Of the series that see a process, those that show most of it first."""
        layout, found = self.layout, {}
        for label, own in layout.scales.by_series.items():
            if processes := layout.seen_by([label]):
                found[label] = marginal_fit(layout, processes, own, self._propose)
        return dict(sorted(found.items(), key=lambda pair: -self._evidence(*pair)))

    def built(
        self, anchor: str | None = None, first: MarginalFit | None = None, values: Any = None
    ) -> Array:
        """The `anchor` shapes the processes that it sees, as in its fit `first` if given.

        The other series may keep their own processes and noise as they are in `values`.
        """
        layout, done, settled = self.layout, list[str](), values is not None
        if values is None:
            values = layout.values
            for label in layout.labels:
                values = self._with_noise(values, label, layout.scales.by_series[label].noise, ())
        for label in sorted(self.marginals, key=lambda label: label != anchor):
            solo = first if first and not done else self.marginals[label]
            found = []
            with contextlib.suppress(*FAILURES):
                found = self.attached(values, label, done, 1, settled)
            values = found[0] if found else self.placed(values, label, solo, done)
            done.append(label)
        return values

    def placed(
        self, values: Array, label: str, solo: MarginalFit, others: Collection[str]
    ) -> Array:
        """With the noise of this fit, and its processes that none of the `others` sees."""
        layout, known = self.layout, self.layout.seen_by(others)
        for process in layout.seen_by([label]):
            if process not in known:
                values = self.shaped(values, label, solo, process)
        return self._with_noise(values, label, solo.noise, others)

    def shaped(self, values: Array, label: str, solo: MarginalFit, process: Process) -> Array:
        """With one process as the series `label` sees it in this fit."""
        layout = self.layout
        values, weight = solo.adopted(layout, values, process)
        own = [at for at in process.loadings_of([label]) if layout.free[at] or values[at]]
        if not own:
            return values
        wanted = dict.fromkeys(own, 0.0) | {own[0]: weight}
        if own[0] in process.slopes.values():
            spreads = layout.spreads(layout.model_at(values))
            wanted[own[0]] *= spreads[process, 0] / spreads[process, 1]
        if not layout.unstated[own[0]]:  # the sign is not this series' to choose
            wanted[own[0]] = math.copysign(wanted[own[0]], values[own[0]])
        return layout.loaded(values, process, wanted, ())

    def attached(
        self, values: Array, label: str, others: Sequence[str], count: int, settled: bool
    ) -> list[Array]:
        """With new loadings for one series, at each of the `count` best lags.

        If `settled`, its own processes and noise are worth keeping as they are in `values`.
        """
        layout = self.layout
        if not (common := set(layout.seen_by([label])) & set(layout.seen_by(others))):
            return []
        solo = self.marginals[label]
        regressor = Regressor(layout, values, label, others, solo.background(common))
        moved, low, high = self._leeway(values, label, others)
        record, found = layout.scales.record([label, *others]), []

        def score(candidate: Array) -> float:
            try:
                return kalman_system(layout.model_at(candidate), record).evaluate().log_likelihood
            except FAILURES:
                return -math.inf

        def loaded(coupling: Coupling, sized: bool = False) -> Array:
            return self._loaded(values + moved * coupling.shift, label, others, coupling, sized)

        for rank, coupling in enumerate(regressor.couplings(low, high)[: 3 * count - 1]):
            options = [loaded(coupling)] if settled else []
            if not settled or rank < 2:
                options.append(self._with_rest(loaded(coupling), label, others, coupling))
            if not rank:
                options.append(self.placed(loaded(coupling, True), label, solo, others))
            found.append(max(((score(v), v) for v in options), key=lambda pair: pair[0]))
        found.sort(key=lambda pair: -pair[0])
        # A cycle has many equal peaks, and the nearest is the one to keep.
        nearest = min((v for top, v in found if top >= found[0][0] - _TIED), key=layout.drift)
        return [nearest, *(option for _, option in found if option is not nearest)][:count]

    def _loaded(
        self, values: Array, label: str, others: Sequence[str], coupling: Coupling, sized: bool
    ) -> Array:
        """Where the series barely overlap, a regression shows the signs but not the sizes.

        If `sized`, those come from the series' own fit.
        """
        layout, solo = self.layout, self.marginals[label]
        model = layout.model_at(values) if sized else layout.model
        spreads = layout.spreads(model) if sized else {}
        for process in dict.fromkeys(column.process for column in coupling.loadings):
            own = {c: v for c, v in coupling.loadings.items() if c.process is process}
            if sized:
                size = math.hypot(*(v * spreads[c[:2]] for c, v in own.items()))
                size /= spreads[process, 0]
                weight = math.sqrt(solo.variance(process) / process.amplitude(model.kernel))
                own = {column: v / size * weight if size else weight for column, v in own.items()}
            wanted = {each.loading: v for each, v in own.items() if each.loading is not None}
            values = layout.loaded(values, process, wanted, others)
        return values

    def _with_rest(
        self, values: Array, label: str, others: Sequence[str], coupling: Coupling
    ) -> Array:
        """The series' own processes and noise start from what the regression leaves."""
        layout = self.layout
        data = layout.scales.by_series[label].likelihood.data
        rest, known = Scales.of(replace(data, y=coupling.residual)), layout.seen_by(others)
        if fresh := [process for process in layout.seen_by([label]) if process not in known]:
            solo = marginal_fit(layout, fresh, rest, self._guess)
            return self.placed(values, label, solo, others)
        return self._with_noise(values, label, rest.noise, others)

    def _leeway(
        self, values: Array, label: str, others: Sequence[str]
    ) -> tuple[Array, float, float]:
        """How the values move as this series falls behind the others, and how far they may."""
        layout, moved = self.layout, np.zeros(len(values))
        movable = {s: at for s, at in layout.lags.items() if layout.unstated[at]}
        if label in movable:
            moved[movable[label]] = 1
        elif all(other in movable for other in others):
            moved[[movable[other] for other in others]] = -1
        else:
            return moved, 0.0, 0.0
        rows = np.flatnonzero(moved)
        ends = np.sort((self._limits[rows] - values[rows, None]) * moved[rows, None])
        low, high = float(ends[:, 0].max()), float(ends[:, 1].min())
        return moved, min(low, high), high

    def _with_noise(
        self, values: Array, label: str, noise: float, others: Collection[str]
    ) -> Array:
        """One noise for all the series takes the least of theirs."""
        layout, values, at = self.layout, values.copy(), self.layout.noises[label]
        if layout.unstated[at]:
            common = any(layout.noises[other] == at for other in others)
            least = 1e-3 * layout.scales.by_series[label].noise  # from 0 it has no slope
            values[at] = min(max(noise, least), values[at] if common else math.inf)
        return values

    def _evidence(self, label: str, solo: MarginalFit) -> float:
        """What the processes add to the log p of white noise."""
        own = self.layout.scales.by_series[label]
        try:
            found = own.likelihood.evaluate(solo.model, False).log_likelihood
        except FAILURES:
            return -math.inf
        return found + own.count / 2 * math.log(math.tau * math.e * own.variance)


def with_unit_variances(layout: Layout, values: Array) -> Array:
    """Where a variance and all its loadings are unstated, the loadings take the series' units."""
    kernel = layout.kernel_at(values)
    for process in layout.processes:
        loose = process.shared and not (layout.values * ~layout.unstated)[process.loadings].any()
        if loose and layout.can_rescale(process.terms, layout.unstated):
            values = with_loadings_scaled(values, process, math.sqrt(process.amplitude(kernel)))
    return values
