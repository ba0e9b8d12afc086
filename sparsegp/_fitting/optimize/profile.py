"""The likelihood along a lag, whose slope and curvature at one point may say little.

A rough process gives a kink wherever two times cross, so a peak is jagged, and may end in a cusp.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._data.arrays import Array

_PEAK = 7.0  # a drop in log p, beyond which the likelihood has a thousandth of its weight
_FOOTHILLS = 50.0  # a drop in log p from which a jagged peak may still rise again
_LEVEL = 2.0  # a drop in log p; if there is less up to the path's end, the lag is not settled
_NEAR = 3.0  # in steps: how far the foothills are followed
_POINTS = 12  # on each side, for the peak and again for its foothills


def lag_directions(lags: list[int], count: int) -> Iterator[Array]:
    """Each lag alone, and all together, which moves the series that have none."""
    for group in [*([at] for at in lags), *[lags] * (len(lags) > 1)]:
        yield np.isin(np.arange(count), group).astype(float)


class Profile:
    """The log posterior `along` a path from `low` to `high`, in typical steps from a top at 0."""

    def __init__(self, along: Callable[[float], float], low: float, high: float) -> None:
        self._along, self._seen, self.level = along, {0.0: along(0.0)}, False
        for end in (low, high):
            edge = self._edge(end, _PEAK)
            self.level |= self._at(edge) > self._seen[0.0] - _LEVEL and edge == end
            foot = self._edge(min(max(end, -_NEAR), _NEAR), _FOOTHILLS)
            # A smooth peak needs no closer look at its foothills.
            for reach in (edge, foot) if abs(foot) > 2 * abs(edge) else (edge,):
                for step in np.linspace(0, reach, _POINTS + 1).tolist():
                    self._at(step)

    def top(self) -> float:
        """The highest step, which is sought between the neighbours of the highest so far."""
        from scipy.optimize import minimize_scalar

        steps, values = self._sorted()
        at = int(values.argmax())
        low, high = steps[max(at - 1, 0)], steps[min(at + 1, len(steps) - 1)]
        if low < high:
            options = {"xatol": 1e-4 * (high - low), "maxiter": 30}
            minimize_scalar(lambda x: -self._at(float(x)), bounds=(low, high), options=options)
        return max(self._seen, key=self._seen.__getitem__)

    def spread(self) -> float:
        """The root mean square of the steps, weighted by the likelihood."""
        steps, values = self._sorted()
        weights = np.exp(values - values.max()) * np.gradient(steps) if len(steps) > 1 else [1]
        return math.sqrt(np.average(steps**2, weights=weights))

    def _sorted(self) -> Array:
        return np.array(sorted(self._seen.items())).T

    def _at(self, step: float) -> float:
        if step not in self._seen:
            self._seen[step] = self._along(step)
        return self._seen[step]

    def _edge(self, end: float, drop: float) -> float:
        """To within a factor of 2, where log p has fallen by `drop` on the way to `end`."""
        step, least = math.copysign(min(0.125, abs(end)), end), self._seen[0.0] - drop
        while abs(step) > 1e-9 and self._at(step / 2) < least:
            step /= 2
        while step != end and self._at(step) >= least:
            step = math.copysign(min(2 * abs(step), abs(end)), end)
        return step
