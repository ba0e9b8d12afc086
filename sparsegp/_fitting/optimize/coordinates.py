"""The numbers that a search moves: zero at its start, of unit scale, and limited only by a box.

A positive parameter moves by its logarithm, and a signed one in steps of its typical size. A kernel
whose valid values do not fill a box, such as CARMA, gives other numbers that do.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, signed_parameters
from ...kernels import SHO, Celerite, QuasiPeriodic
from ...kernels._general import GeneralLeaf, SearchForm, slope_by_complex_step
from ...kernels.parameters import Status
from ..layout import values_of


def open_limits(model: Specification) -> Array:
    """(low, high) for each parameter, by its sign alone."""
    lows = np.where(signed_parameters(model), -math.inf, 0.0)
    return np.column_stack([lows, np.full(len(lows), math.inf)])


def sensitivities(model: Specification, span: float) -> Array:
    """By how much more than usual each coordinate moves the likelihood.

    A change in a period shifts the phase by that change times the number of coherent cycles.
    """
    factors = []
    for leaf in model.kernel.leaves:
        for name, status in zip(leaf.parameter_names, leaf.statuses, strict=True):
            if status is Status.FIXED:
                continue
            radians = math.tau * span / abs(leaf.period or span) if name == "period" else 1.0
            if name == "d" and isinstance(leaf, Celerite):
                radians = leaf.d * min(span, 0.5 / leaf.c)
            if name == "period" and isinstance(leaf, QuasiPeriodic):
                radians *= min(1.0, leaf.decay / span)
            elif name == "period" and isinstance(leaf, SHO):
                radians = min(radians, leaf.quality)
            factors.append(max(1.0, radians))
    return np.array(factors + [1.0] * (len(model.parameters) - len(factors)))


class Coordinates:
    """About the values of `model`, which lie within `limits`, a row (low, high) for each.

    Without `limits`, each coordinate moves one parameter alone. `widths` has the typical size of
    each weight, slope and lag, and 0 elsewhere. Those that are `pinned` do not move.
    """

    def __init__(
        self,
        model: Specification,
        limits: Array | None = None,
        pinned: Sequence[int] = (),
        widths: Array | None = None,
    ) -> None:
        self._signed, unlimited = signed_parameters(model), open_limits(model)
        self._low, self._high = (unlimited if limits is None else limits).T.copy()
        self._start = values_of(model)
        self._widths = np.zeros(len(self._start))
        if self._signed.any():
            own_sizes = np.where(self._start, np.abs(self._start), 1) * self._signed
            self._widths = own_sizes if widths is None else np.where(widths, widths, own_sizes)
        self._forms: list[tuple[slice, list[int], SearchForm]] = []
        first = 0
        for leaf in model.kernel.leaves:
            free = [at for at, status in enumerate(leaf.statuses) if status is not Status.FIXED]
            own = slice(first, first := first + len(free))
            if isinstance(leaf, GeneralLeaf) and free:
                movable = np.zeros(len(leaf.values), bool)
                movable[free] = limits is not None and (limits == unlimited)[own].all(axis=1)
                self._adopt(own, free, movable, leaf._search_form(movable.tolist()))
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.array([self._low, self._high])
            linear = (ends - self._start) / self._widths
            self.floor, self.ceiling = np.where(self._widths, linear, np.log(ends / self._start))
        self.pinned = list(pinned)
        if pinned:
            self.floor[self.pinned] = self.ceiling[self.pinned] = 0

    def values(self, x: Array) -> Array:
        """Of the parameters."""
        values = self._numbers(x)
        for own, free, form in self._forms:
            values[own] = np.array(form.values(_filled(form, free, values[own])))[free]
        return values

    def slope(self, x: Array, log_gradient: Array) -> Array:
        """The derivatives by the coordinates, from `model.log_gradient` at `values(x)`."""
        slope = np.where(self._widths, self._widths * log_gradient, log_gradient)
        if not self._forms:
            return slope
        numbers = self._numbers(x)
        by_value = log_gradient / np.where(self._signed, 1, self.values(x))
        for own, free, form in self._forms:
            point, scales = (
                _filled(form, free, numbers[own]),
                np.where(self._widths, self._widths, numbers)[own],
            )
            slope[own] = [
                by_value[own] @ slope_by_complex_step(form.values, point, at, scale)[free]
                for at, scale in zip(free, scales, strict=True)
            ]
        return slope

    def rates(self) -> Array:
        """By how much each number moves for a unit step, at the start."""
        return np.where(self._widths, self._widths, self._start)

    def _adopt(self, own: slice, free: list[int], movable: Any, form: SearchForm) -> None:
        self._forms.append((own, free, form))
        for index, at in enumerate(free, own.start):
            self._start[index], self._widths[index] = form.start[at], form.widths[at]
            if at in form.unit:
                self._low[index], self._high[index] = -1, 1
            elif movable[at]:
                self._low[index] = -math.inf if form.widths[at] else 0

    def _numbers(self, x: Array) -> Array:
        numbers = np.where(self._widths, self._start + self._widths * x, self._start * np.exp(x))
        return np.minimum(np.maximum(numbers, self._low), self._high)


def _filled(form: SearchForm, free: list[int], numbers: Array) -> list[Any]:
    whole = np.array(form.start, float)
    whole[free] = numbers
    return whole.tolist()
