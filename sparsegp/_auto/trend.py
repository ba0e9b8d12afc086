"""Whether the latest values bear out a trend, or have settled at a level."""

import math
from typing import NamedTuple

import numpy as np

from .._data.arrays import Array
from .cycles import Sampling

_FEWEST_STEPS_AHEAD, _SHARE_AHEAD = 12, 0.2  # the latter of the span, as for --forecast
_FEWEST_ROWS = 5  # of a stretch that can contradict a forecast
_MOST_BLOCKS = 24  # a longer stretch is judged by the means of this many blocks
_SHARES = (1, 1 / 2, 1 / 3, 1 / 5, 1 / 8)  # of the series, for the stretches at its end
_WHITE = 1.2  # the least von Neumann ratio; white noise has 2, and a smooth curve 0
_FLAT = 2.5  # standard errors of a slope
_STALLED = 0.2  # of the whole series' slope; a stretch that is surely flatter has settled too
_BRIEF = (3, 4)  # rows, which can show no more than that
_CONTRADICTED = 3.0  # likewise, between a stretch's slope and a forecast's
_FAR = 1.5  # standard deviations of the noise by which a forecast has left a stretch


def horizon(sampling: Sampling, most_spans: float = math.inf) -> float:
    """How far ahead a forecast is checked."""
    near = min(_FEWEST_STEPS_AHEAD * sampling.step, most_spans * sampling.span)
    return max(near, _SHARE_AHEAD * sampling.span)


class Stretch(NamedTuple):
    """A line through the last rows. `scatter` is about it, and `error` that of its slope."""

    rows: int
    middle: float
    slope: float
    error: float
    scatter: float
    settled: bool  # as white noise about a level

    def is_outrun(self, change: float, time: float) -> bool:
        """By a forecast that has changed so much from the stretch's middle until that time."""
        slope = change / (time - self.middle)
        faster = (slope - self.slope) * math.copysign(1, slope) > _CONTRADICTED * self.error
        return faster and abs(change) > _FAR * self.scatter


def last_stretches(t: Array, y: Array, since: int = 0) -> list[Stretch]:
    """Of several lengths, and that from the row `since`."""
    counts = {max(round(share * len(t)), _FEWEST_ROWS) for share in _SHARES} | {len(t) - since}
    counts = {count for count in counts if _FEWEST_ROWS <= count <= len(t)}
    whole = stretch(t, y)
    found = [stretch(t[-n:], y[-n:]) for n in sorted(counts) if t[-1] > t[-n]]
    brief = [stretch(t[-n:], y[-n:]) for n in _BRIEF if n < len(t) and t[-1] > t[-n]]
    return found + [
        each._replace(settled=True)
        for each in found + brief
        if abs(each.slope) + _FLAT * each.error < _STALLED * abs(whole.slope)
    ]


def stretch(t: Array, y: Array) -> Stretch:
    width = -(-len(t) // _MOST_BLOCKS) if len(t) > 2 * _MOST_BLOCKS else 1
    t, y = (each[len(t) % width :].reshape(-1, width).mean(axis=1) for each in (t, y))
    middle, free = float(t.mean()), max(len(t) - 2, 1)
    spread = float(np.sum((t - middle) ** 2)) or math.inf
    slope = float((t - middle) @ (y - y.mean())) / spread
    residual = y - y.mean() - slope * (t - middle)
    squares = float(residual @ residual)
    # Few rows give a heavy-tailed score; this factor makes its far quantiles nearly normal.
    error = math.sqrt(squares / free / spread) * (1 + 2 / free + 8 / free**2)
    white = float(np.sum(np.diff(residual) ** 2)) >= _WHITE * squares
    settled = white and abs(slope) <= _FLAT * error
    return Stretch(width * len(t), middle, slope, error, math.sqrt(width * squares / free), settled)
