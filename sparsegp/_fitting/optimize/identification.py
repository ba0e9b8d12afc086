"""The changes of a model of several series that leave its likelihood as it is.

They are a process's variance against its loadings, the sign of all its loadings, and a shift of all
the lags. A search holds one parameter for each that nothing else settles.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..layout import Layout, Process, with_loadings_scaled
from .coordinates import Coordinates
from .surface import Surface


class Identification:
    """The constraints that rule them out. Each process keeps its scale and sign in `start`."""

    def __init__(self, layout: Layout, start: Array, surface: Surface) -> None:
        self.layout, self._start, self._penalty = layout, start, surface.penalty
        free, self._ends = layout.free, layout.bounds(surface.limits)
        self._modes = {
            int(np.flatnonzero(free)[at]): mode for at, mode in self._penalty.modes.items()
        }
        self._signless = [
            p
            for p in layout.processes
            if free[p.loadings].any() and not (start * ~free)[p.loadings].any()
        ]
        self._scaleless = [p for p in self._signless if layout.can_rescale(p.terms, free)]
        self._held = [p for p in self._scaleless if not self._marks(p, start)]
        lags = [layout.lags.get(label) for label in layout.labels]
        loose = all(at is not None and free[at] and at not in self._modes for at in lags)
        loose = loose and not layout.model._latent.space.varying
        unbounded = loose and bool(np.isinf(self._ends[list(layout.lags.values())]).all())
        self._lags = list(layout.lags.values()) if unbounded else []

    def pinned(self, model: Specification) -> list[int]:
        """Among the free parameters. Of a sum, the largest term's, which will not vanish."""
        layout, kernel = self.layout, model.kernel
        largest = [max(p.terms, key=lambda t: t.within(kernel).amplitude) for p in self._held]
        held = [*(layout.sizes([term])[0] for term in largest), *self._lags[:1]]
        return [layout.among_free(at) for at in held]

    def axes(
        self, model: Specification, limits: Array | None = None, pinned: Sequence[int] = ()
    ) -> Coordinates:
        widths = self.layout.widths(model)[self.layout.free]
        return Coordinates(model, limits, [*self.pinned(model), *pinned], widths)

    def settled(self, values: Array) -> Array:
        """The same covariance, with the scales and signs that suit the bounds, priors and start."""
        layout, values = self.layout, values.copy()
        kernel, first = layout.kernel_at(values), layout.kernel_at(self._start)
        for process in self._signless:
            factors = [1.0]
            if process in self._scaleless:
                factors = [math.sqrt(process.amplitude(kernel) / process.amplitude(first))]
                factors += self._marks(process, values)
            options = [
                with_loadings_scaled(values, process, sign * f) for f in factors for sign in (1, -1)
            ]
            values = min(options, key=lambda option: self._misfit(option, process))
        if self._lags:
            lead = self._lags[0]
            values[self._lags] += layout.values[lead] - values[lead]
        return values

    def _marks(self, process: Process, values: Array) -> list[float]:
        """Factors on the loadings that bring a value to a prior's mode, or just within a bound."""
        sizes, factors = self.layout.sizes(process.terms), []
        for at in sizes:
            if at in self._modes:
                factors.append(math.sqrt(abs(values[at] / (self._modes[at] or 1))) or 1.0)
        for at in process.loadings:
            low, high = self._ends[at]
            for mark in (self._modes.get(at, 0.0), 0.9 * low, 1.1 * low, 0.9 * high, 1.1 * high):
                if 0 < abs(mark) < math.inf:
                    factors.append(abs(mark / (values[at] or mark)))
        return factors

    def _misfit(self, values: Array, process: Process) -> tuple[int, float, bool]:
        inside = np.clip(values, *self._ends.T)
        lead = next((at for at in process.loadings if self._start[at]), process.loadings[0])
        stated = self._start[lead] < 0 and not self.layout.unstated[lead]
        log_prior = self._penalty.at(inside[self.layout.free].tolist())[0]
        return int((inside != values).sum()), -log_prior, bool((values[lead] < 0) != stated)
