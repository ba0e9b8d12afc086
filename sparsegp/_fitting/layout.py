"""A model's parameters as arrays, and where each process and each series has its own."""

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np

from .._data.arrays import Array
from .._data.parameters import LAGS, NOISE
from .._inference.specification import Specification, all_names
from .._observe.observation_model import SCALE, ObservationModel, Row
from ..kernels import Kernel, Shared
from ..kernels.parameters import Status
from .scales import Scales
from .terms import OSCILLATES, Term, terms_of


class ParameterArrays:
    """All the `values` of a model, held ones too, and which of them are `free` or `unstated`.

    The kernel's come first, and then the common noise variance, at the index `noise`.
    """

    def __init__(self, model: Specification) -> None:
        statuses, self.noise = model._table.statuses, model._table.noise
        self.model, self.values = model, np.array(model._table.values)
        self.free = np.array([status is not Status.FIXED for status in statuses])
        self.unstated = np.array([status is Status.UNSTATED for status in statuses])

    @property
    def unstated_names(self) -> set[str]:
        return set(itertools.compress(all_names(self.model), self.unstated))

    def filled(self, parameters: Array) -> Array:
        """All the values, from those of the free parameters."""
        values = self.values.copy()
        values[self.free] = parameters
        return values

    def among_free(self, index: int) -> int:
        return int(self.free[:index].sum())

    def model_at(self, values: Array) -> Specification:
        return self.model.at(values[self.free].tolist())

    def kernel_at(self, values: Array) -> Kernel:
        return self.model.kernel.replaced(values[: self.noise].tolist(), self.model.kernel.statuses)


def values_of(model: Specification) -> Array:
    """Of its free parameters."""
    return np.array(list(model.parameters.values()))


class Process:
    """A summand of the kernel. Its weights and slopes, by label, are indices: its loadings."""

    def __init__(self, kernel: Kernel, place: int, terms: list[Term]) -> None:
        self.place, self.terms, summand = place, terms, kernel.summands[place]
        self.own = slice(terms[0].own.start, terms[-1].own.stop)
        self.shared = isinstance(summand, Shared)
        weights, slopes = (
            (summand.weights, summand.slopes) if isinstance(summand, Shared) else ({}, {})
        )
        self.weights = {label: at for at, label in enumerate(weights, self.own.stop)}
        self.slopes = {label: at for at, label in enumerate(slopes, self.own.stop + len(weights))}
        self.loadings = [*self.weights.values(), *self.slopes.values()]

    def loadings_of(self, labels: Collection[str]) -> list[int]:
        return [own[s] for own in (self.weights, self.slopes) for s in labels if s in own]

    def amplitude(self, kernel: Kernel) -> float:
        return kernel.summands[self.place].amplitude


class Layout(ParameterArrays):
    """The table of a model of several series, with the indices of noises and lags by label."""

    def __init__(self, model: Specification, scales: Scales) -> None:
        super().__init__(model)
        self.scales = scales
        kernel, terms = model.kernel, terms_of(model.kernel)
        self.processes = [
            Process(kernel, place, [term for term in terms if term.place == place])
            for place in range(len(kernel.summands))
        ]
        own, lags = (model._table.groups.get(group, {}) for group in (NOISE, LAGS))
        self.labels = list(scales.by_series)  # of those that have points
        self.noises = {label: own.get(label, self.noise) for label in self.labels}
        self.lags = {label: at for label, at in lags.items() if label in self.labels}
        self.free_lags = [self.among_free(at) for at in self.lags.values() if self.free[at]]
        live = self.free | (self.values != 0)
        self._viewers = {
            p: [s for s in self.labels if not p.shared or live[p.loadings_of([s])].any()]
            for p in self.processes
        }
        self.common = [p for p in self.processes if len(self.viewers(p)) > 1]
        doubled = ((term, rescaled(self.values, [term], 2.0)) for term in terms)
        self._sizes = {term: np.flatnonzero(new != self.values).tolist() for term, new in doubled}

    def bounds(self, limits: Array) -> Array:
        """A row (low, high) for each value, from those of the free parameters.

        No lag takes a point back to before the origin of a walk.
        """
        ends, origin = np.column_stack([self.values, self.values]), self.model._latent.space.origin
        ends[self.free] = limits
        for label, at in self.lags.items() if origin > -math.inf else ():
            own = self.scales.record([label])
            room = float((own.t - (0 if own.exposure is None else own.exposure / 2)).min()) - origin
            ends[at, 1] = min(ends[at, 1], room - 1e-9 * abs(room))
        return ends

    def drift(self, values: Array) -> float:
        """How far the lags lie from the model's own, which are 0 if unstated."""
        return float(np.abs(values - self.values)[list(self.lags.values())].sum())

    def viewers(self, process: Process) -> list[str]:
        """The series that see it, or may come to."""
        return self._viewers[process]

    def seen_by(self, labels: Collection[str]) -> list[Process]:
        """The processes that any of these series sees. Those that several see are `common`."""
        return [p for p, own in self._viewers.items() if any(label in labels for label in own)]

    def sizes(self, terms: Collection[Term]) -> list[int]:
        """The values that change with these terms' variances; none if one term has no such."""
        found = [self._sizes[term] for term in terms]
        return [at for own in found for at in own] if all(found) else []

    def can_rescale(self, terms: Collection[Term], movable: Array) -> bool:
        sizes = self.sizes(terms)
        return bool(sizes) and bool(movable[sizes].all())

    def has_stated_loading(self, process: Process, labels: Collection[str]) -> bool:
        """Whether one of these series sees it through a loading that is stated, and not 0."""
        own = process.loadings_of(labels)
        return bool((self.values * ~self.unstated)[own].any() if process.shared else labels)

    def loaded(
        self, values: Array, process: Process, wanted: Mapping[int, float], others: Collection[str]
    ) -> Array:
        """As near as can be to the `wanted` loadings, leaving the `others` as they are.

        Where one is stated, the variance and the rest of the loadings move in its place.
        """
        values, movable = values.copy(), [at for at in process.loadings if self.unstated[at]]
        stated = [at for at in wanted if not self.unstated[at] and values[at] and wanted[at]]
        factor = 1.0
        if stated and not self.has_stated_loading(process, others):
            factor = wanted[stated[0]] / values[stated[0]]
            if self.can_rescale(process.terms, self.unstated):
                values = rescaled(values, process.terms, factor * factor)
            else:
                factor = math.copysign(1, factor)
        for at in movable:
            values[at] = wanted.get(at, values[at]) / factor
        return values

    def spreads(self, model: Specification) -> dict[tuple[Process, int], float]:
        """The standard deviation of each process, as order 0, and of its slope, as order 1."""
        keys = [(p, order) for p in self.processes for order in range(1 + bool(p.slopes))]
        rows = tuple(Row(None, (process.place,), order) for process, order in keys)
        ends = self.scales.t[[0, -1]]
        table = ObservationModel(model._latent.whitened(), rows, [0.0] * len(rows), ends)
        found = dict(zip(keys, table.rows[:, SCALE].tolist(), strict=True))
        # A constant has no slope at all.
        return {
            (p, k): max(v, 1e-6 * k * found[p, 0] / self.scales.span) for (p, k), v in found.items()
        }

    def widths(self, model: Specification) -> Array:
        """A typical size for each loading and lag, in the unit of its own series; 0 elsewhere."""
        values, series = ParameterArrays(model).values, self.scales.by_series
        widths, spreads = np.zeros(len(values)), self.spreads(model)
        for process in self.processes:
            for order, indices in enumerate((process.weights, process.slopes)):
                for label in indices.keys() & series.keys():
                    whole = math.sqrt(series[label].variance) / spreads[process, order]
                    widths[indices[label]] = max(whole, abs(values[indices[label]]))
        for label, at in self.lags.items():
            time = min(self.quickest(model.kernel, label), self.scales.span)
            step = self.scales.span / len(series[label].t)
            widths[at] = min(math.sqrt(time * step), time / 3)
        return widths

    def quickest(self, kernel: Kernel, label: str) -> float:
        """The time over which what this series has in common with others changes.

        A term far quicker than the sampling passes for noise, unless it is a cycle.
        """
        common = [p for p in self.seen_by([label]) if p in self.common]
        shapes = [term.shape(kernel) for process in common for term in process.terms]
        times = [
            s.time / 4 if s.turns > OSCILLATES else max(s.time, self.scales.spacing) for s in shapes
        ]
        known = [time for time in times if time < math.inf]
        return min(known, default=self.scales.by_series[label].correlation_time)


def scaled(values: Array, indices: int | list[int], factor: float) -> Array:
    """A copy, with the values at these indices `factor` times as large."""
    values = values.copy()
    values[indices] *= factor
    return values


def rescaled(values: Array, terms: Collection[Term], factor: float) -> Array:
    """With these terms' variances `factor` times as large."""
    values = values.copy()
    for term in terms:
        term.rescale(values, factor)
    return values


def with_loadings_scaled(values: Array, process: Process, factor: float) -> Array:
    """The same covariance, with the loadings `factor` times as large."""
    before, values = values, rescaled(values, process.terms, 1 / (factor * factor))
    # A variance that is brought to 1 should not show the rounding of a root and a square.
    values[(values != before) & (np.abs(values - 1) < 4 * math.ulp(1))] = 1
    values[process.loadings] = values[process.loadings] * factor + 0.0  # no −0
    return values
