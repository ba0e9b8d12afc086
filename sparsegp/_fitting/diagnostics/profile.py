"""The likelihood along a lag, whose slope and curvature at one point may say little.

A rough process gives a kink wherever two times cross, so a peak is jagged, and may end in a cusp.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._data.arrays import Array

_PEAK, _FOOTHILLS = 7.0, 50.0  # drops in log p
_NEAR = 3.0  # how far the foothills are followed
_POINTS = 12  # on each side of each


class Profile:
    """Of `height` about a top at 0, from `low` to `high`. A step of 1 is a typical one."""

    def __init__(self, height: Callable[[float], float], low: float, high: float) -> None:
        self._height, self._seen, self.level = height, {0.0: height(0.0)}, False
        for end in (low, high):
            edge = self._edge(end, _PEAK)
            self.level |= self._at(edge) > self._seen[0.0] - 2 and edge == end
            foot = self._edge(min(max(end, -_NEAR), _NEAR), _FOOTHILLS)
            # A smooth peak needs no closer look at its foothills.
            for reach in (edge, foot) if abs(foot) > 2 * abs(edge) else (edge,):
                for step in np.linspace(0, reach, _POINTS + 1).tolist():
                    self._at(step)

    def top(self) -> float:
        """The highest step, which is sought between the neighbours of the highest so far."""
        from scipy.optimize import minimize_scalar

        steps, heights = self._sorted()
        at = int(heights.argmax())
        low, high = steps[max(at - 1, 0)], steps[min(at + 1, len(steps) - 1)]
        if low < high:
            options = {"xatol": 1e-4 * (high - low), "maxiter": 30}
            minimize_scalar(lambda x: -self._at(float(x)), bounds=(low, high), options=options)
        return max(self._seen, key=self._seen.__getitem__)

    def spread(self) -> float:
        """The root mean square of the steps, weighted by the likelihood."""
        steps, heights = self._sorted()
        weights = np.exp(heights - heights.max()) * np.gradient(steps) if len(steps) > 1 else [1]
        return math.sqrt(np.average(steps**2, weights=weights))

    def _sorted(self) -> Array:
        return np.array(sorted(self._seen.items())).T

    def _at(self, step: float) -> float:
        if step not in self._seen:
            self._seen[step] = self._height(step)
        return self._seen[step]

    def _edge(self, end: float, drop: float) -> float:
        """To within a factor of 2, where the height has fallen by `drop` on the way to `end`."""
        step, least = math.copysign(min(0.125, abs(end)), end), self._seen[0.0] - drop
        while abs(step) > 1e-9 and self._at(step / 2) < least:
            step /= 2
        while step != end and self._at(step) >= least:
            step = math.copysign(min(2 * abs(step), abs(end)), end)
        return step
