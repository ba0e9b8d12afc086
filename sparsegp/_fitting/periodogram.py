"""The periodogram of a series at any times, and how far each frequency stands out in it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array

_MOST_BINS = 1 << 20  # a limit on the cost
_PADDING = 4  # frequencies for each independent one, so that no peak falls between two
_LEAST_REACH = 24  # independent frequencies on each side, from which a background is taken
_RELATIVE_REACH = 0.15  # of the frequency, where that is more: a background is smooth in log f


class Peak(NamedTuple):
    period: float
    variance: float  # of a sinusoid with this much power
    prominence: float  # the power over its background: about Exp(1) where there is no cycle


def on_grid(place: Array, values: Array) -> Array:
    """Each value is shared between two bins: rounding its place would bury the slow cycles."""
    below = place.astype(np.intp)
    upper, bins = values * (place - below), int(below[-1]) + 2
    binned = np.bincount(below, values - upper, bins) + np.bincount(below + 1, upper, bins)
    return np.asarray(binned, float)


class Periodogram:
    """Of `values` at ascending times that are not all equal, down to a period of 2 `spacing`.

    The power of a trend leaks to all frequencies. So either whiten the values first, or ask for
    `taper`, which takes out a parabola and fades the ends, and is enough on an even grid.
    Of a very long series, it reads the first half million spacings.
    """

    def __init__(self, t: Array, values: Array, spacing: float, taper: bool = False) -> None:
        from scipy import fft

        width = spacing / 2
        count = max(int(np.searchsorted(t, t[0] + width * _MOST_BINS)), 1)
        place, values = (t[:count] - t[0]) / width, values[:count]
        unit = float(np.abs(values).max()) or 1.0
        values, weight = values / unit, float(count)
        if taper:
            position = place / (place[-1] + 2) + 1 / (place[-1] + 2)
            powers, fade = np.vander(position, 3), np.sin(np.pi * position) ** 2
            values = fade * (values - powers @ np.linalg.lstsq(powers, values)[0])
            weight = float(fade.sum())
        binned = on_grid(place, values)
        bins = len(binned)
        size = fft.next_fast_len(_PADDING * max(bins, 8), real=True)
        transform = fft.rfft(binned, size)[: size // 4 + 2]
        # The patterns of rounding are not cycles.
        self._power = np.maximum(transform.real**2 + transform.imag**2, (1e-10 * weight) ** 2)
        self._to_variance = 2 * (unit / weight) * (unit / weight)
        self._longest = size * width  # the period at index 1
        self.count, self.span = count, bins * width  # of what was read
        self.frequency_count = bins / 4  # of independent ones; noise peaks reach about its log

    def at(self, period: float) -> Peak:
        """What there is at the nearest frequency."""
        index = min(max(round(self._longest / period), 1), len(self._power) - 1)
        power = float(self._power[index])
        return Peak(period, power * self._to_variance, power / float(self._level(index)))

    def peaks(
        self,
        count: int,
        turns: float = 1.5,
        by_variance: bool = False,
        background: Callable[[Array], Array] | None = None,
    ) -> list[Peak]:
        """The most prominent ones or the largest, first to last, of at least `turns` repeats.

        `background` gives the expected variance at each of some periods, where that is known.
        """
        power, first = self._power, max(math.ceil(turns * self._longest / self.span), 1)
        inner = power[first:-1]
        tops = first + np.flatnonzero(
            (inner > power[first - 1 : -2]) & (inner >= power[first + 1 :])
        )
        if background:
            prominence = power[tops] * self._to_variance / background(self._longest / tops)
        else:
            prominence = power[tops] / self._level(tops)
        found = []
        for at in np.argsort(-(power[tops] if by_variance else prominence))[:count].tolist():
            index = int(tops[at])
            left, top, right = map(math.log, power[index - 1 : index + 2].tolist())
            shift = (left - right) / (2 * (left - 2 * top + right) or math.inf)
            period, variance = self._longest / (index + shift), math.exp(top) * self._to_variance
            found.append(Peak(period, variance, float(prominence[at])))
        return found

    def _level(self, index: Any) -> Any:
        """A geometric mean, which peaks hardly move, over both sides, so that slopes cancel."""
        sums = self._log_sums
        reach = np.maximum(_PADDING * _LEAST_REACH, _RELATIVE_REACH * index)
        reach = np.minimum(reach, np.maximum(index, 4 * _PADDING)).astype(np.intp)
        low, high = np.maximum(index - reach, 0), np.minimum(index + reach, len(sums) - 1)
        return np.exp((sums[high] - sums[low]) / (high - low) + np.euler_gamma)

    @functools.cached_property
    def _log_sums(self) -> Array:
        return np.cumsum(np.log(self._power))
