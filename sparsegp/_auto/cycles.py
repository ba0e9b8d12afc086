"""Find the cycles in a series, and how many harmonics each needs, for the default model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.arrays import Array
from .._data.axis import DAY, SECONDS_IN, TimeAxis, regular_step
from .._fitting.periodogram import Peak, Periodogram
from .harmonics import Folding, harmonic_columns, harmonic_gains

# A week has many harmonics, as its weekend changes the shape of the day.
_DAY, _WEEK, _YEAR = Folding(48, 12), Folding(168, 38), Folding(365.25 / 7, 20)
_OTHER = Folding(48, 10)
_CALENDAR = ((DAY, _DAY), (7 * DAY, _WEEK), (SECONDS_IN["years"], _YEAR))
# For times in no known unit: the usual periods in steps, and the steps in a day if there is one.
_USUAL_STEPS: dict[float, int | None] = dict.fromkeys((4, 12, 52, 365.25 / 7)) | {
    steps * seconds / DAY: steps
    for steps in (1, 24, 48, 96, 144, 288, 1440)
    for seconds, _ in _CALENDAR
}
_GUESSES = {4: 2.0, 12: 2.0, 7: 8.0, 24: 12.0, 52: 12.0}  # steps, and the gain that each needs

_LEAST_GAIN = 5.0  # for one harmonic, a false alarm in 150
_LEAST_MULTIPLE_GAIN = 16.0  # for a longer period than a peak's
_FALSE_ALARM_MARGIN = 8.0  # on top of log(frequencies searched); the background is itself noisy
_FEWEST_TURNS = 1.5  # of a known period
_FEWEST_ESTIMATED_TURNS = 2.8  # fewer cannot be told from a wandering trend
_MOST_ESTIMATED = 2
_LEAST_FURTHER_SHARE = 0.1  # of the variance, for an estimated cycle beside another
_MOST_BINS = 1 << 16


@dataclass(frozen=True)
class Cycle:
    period: float
    harmonics: int
    known: bool  # such as a day, a week or a year, as opposed to an estimate


def is_among(period: float, cycles: Sequence[Cycle]) -> bool:
    """Whether one of the cycles has a harmonic of this period."""
    ratios = [(cycle.period / period, cycle.harmonics) for cycle in cycles]
    return any(1 <= round(r) <= order and abs(r - round(r)) < 1e-6 for r, order in ratios)


class Sampling:
    """Of ascending times: `step` is the typical gap, and `even` whether most gaps are near it."""

    def __init__(self, t: Array) -> None:
        times = np.unique(t[-_MOST_BINS:])
        times = times if len(times) > 2 else np.unique(t)
        regular = regular_step(times, TimeAxis())
        self.even = regular is not None
        self.span = float(t[-1] - t[0]) or 1.0
        self.step = regular or (float(np.median(np.diff(times))) if len(times) > 1 else 1.0)

    def steps_in(self, period: float) -> int | None:
        """Of a period that holds a whole number of even steps; months count as even."""
        steps = period / self.step
        return round(steps) if self.even and abs(steps - round(steps)) < 0.012 * steps else None


def cycle_columns(
    t: Array, sampling: Sampling, cycles: Sequence[Cycle]
) -> tuple[Array, list[tuple[int, int]]]:
    """Cosines and sines, with the cycle and harmonic of each. A shared one is the first cycle's."""
    columns, labels = list[Array](), list[tuple[int, int]]()
    for index, cycle in enumerate(cycles):
        for j in range(1, cycle.harmonics + 1):
            if not is_among(cycle.period / j, cycles[:index]):
                columns += harmonic_columns(t, sampling.step, cycle.period, j)
                labels += [(index, j)] * (len(columns) - len(labels))
    return np.reshape(columns, (len(columns), len(t))).T, labels


def usual_periods(sampling: Sampling, axis: TimeAxis) -> list[float]:
    """Those that such times could have a cycle of, whatever the values."""
    if axis.unit:
        return [seconds / SECONDS_IN[axis.unit] for seconds, _ in _CALENDAR]
    return [steps * sampling.step for steps in _GUESSES]


def find_cycles(t: Array, y: Array, axis: TimeAxis, expecting: bool = True) -> list[Cycle]:
    """The cycles of a series with ascending times, shortest first.

    With `expecting`, monthly and quarterly rows always get a yearly cycle, whose variance can still
    come out small. Without it, as for lumpy counts, a cycle needs twice the usual evidence.
    """
    if len(t) < 8 or t[0] == t[-1]:
        return []
    search = _Search(t, y, expecting)
    day = DAY / SECONDS_IN[axis.unit] if axis.unit else None
    if day is None and search.sampling.step < 1 and search.sampling.steps_in(1.0) in (4, 12):
        day = 1 / 365.25
    cycles = search.calendar(day, axis.calendar) if day else []
    for peak, share in search.clear_peaks():
        if not cycles:
            cycles = search.behind(peak, guessing=not day and search.sampling.even)
        elif share > _LEAST_FURTHER_SHARE and search.is_further(cycles, peak.period):
            cycles.append(Cycle(peak.period, search.order(peak.period, _OTHER, cycles)[0], False))
    if not (day or cycles) and search.sampling.even:
        cycles = search.guessed()
    return sorted(cycles, key=lambda cycle: cycle.period)


class _Search:
    def __init__(self, t: Array, y: Array, expecting: bool) -> None:
        self._t, self._y, self.sampling, self._expecting = t, y, Sampling(t), expecting

    def order(
        self, period: float, folding: Folding, shorter: Sequence[Cycle] = ()
    ) -> tuple[int, float]:
        """The best number of harmonics, and what they gain beyond those of the `shorter` cycles."""
        step, span = self.sampling.step, self.sampling.span
        if period < 1.9 * step or span + step < _FEWEST_TURNS * period:
            return 1, -math.inf
        shared = [j for j in range(1, folding.harmonics + 1) if is_among(period / j, shorter)]
        totals = np.cumsum(harmonic_gains(self._t, self._y, step, period, folding, shared))
        return (int(totals.argmax()) + 1, float(totals.max())) if len(totals) else (1, -math.inf)

    def calendar(self, day: float, dated: bool = True) -> list[Cycle]:
        """The daily, weekly and yearly cycles that show."""
        cycles: list[Cycle] = []
        for seconds, folding in _CALENDAR:
            period = seconds / DAY * day
            if folding is _WEEK and not (dated or cycles or self.sampling.steps_in(period) == 7):
                continue  # an instrument's days, such as a telescope's, know no week
            expected = folding is _YEAR and self.sampling.steps_in(period) in (4, 12)
            cycles += self._known(period, folding, cycles, expected)
        return cycles

    def behind(self, peak: Peak, guessing: bool) -> list[Cycle]:
        """The cycles that a peak belongs to. With `guessing`, usual periods are preferred."""
        period, step = self._fundamental(peak.period), self.sampling.step
        # How far the true period may lie from the estimate, as a share of it.
        turns = float(np.clip(2 / math.sqrt(peak.prominence), 0.1, 0.5))
        doubt = max(turns * peak.period / self.sampling.span, 1e-3)
        found = []
        if guessing:
            steps = min(_USUAL_STEPS, key=lambda steps: abs(steps * step / period - 1))
            if abs(steps * step / period - 1) < doubt:
                found = self._usual(steps)
            elif any(abs(12 / j * step / peak.period - 1) < doubt for j in range(2, 7)):
                found = self.guessed()
        return found or [Cycle(period, self.order(period, _OTHER)[0], False)]

    def is_further(self, cycles: Sequence[Cycle], period: float) -> bool:
        """Whether a peak is a cycle beside these. At uneven times it may be an alias of one."""
        if not self.sampling.even or sum(not cycle.known for cycle in cycles) >= _MOST_ESTIMATED:
            return False
        # Faster than a year of months, it is the count of their working days that shows.
        monthly = any(c.known and self.sampling.steps_in(c.period) == 12 for c in cycles)
        return not (self._explains(cycles, period) or (monthly and period < 4 * self.sampling.step))

    def guessed(self) -> list[Cycle]:
        """Cycles too weak or too short for the periodogram, at the commonest numbers of steps."""
        step = self.sampling.step
        tried = [
            (self.order(steps * step, _OTHER)[1] - needed, steps)
            for steps, needed in _GUESSES.items()
            if self.sampling.span > (2.9 if steps <= 12 else 4) * steps * step  # or wander matches
        ]
        # In a long series a real cycle stands out more, and a false one costs more time.
        margin, steps = max(tried, default=(0, 0))
        return self._usual(steps) if margin > 3 * max(math.log(len(self._t) / 150), 0) else []

    def _fundamental(self, period: float) -> float:
        """The largest peak may be a harmonic of the cycle."""
        for times in (2, 2, 3, 4):
            if self.sampling.span > _FEWEST_ESTIMATED_TURNS * times * period:
                own = [Cycle(period, _OTHER.harmonics, False)]
                if self.order(times * period, _OTHER, own)[1] > _LEAST_MULTIPLE_GAIN:
                    period *= times
        return period

    def _explains(self, cycles: Sequence[Cycle], period: float) -> bool:
        """Whether a peak is a harmonic of one of the cycles, or the drift of one."""
        for cycle in cycles:
            harmonic = min(max(round(cycle.period / period), 1), cycle.harmonics + 2)
            reach = max(1.5 / self.sampling.span, 0.02 / period)
            if abs(harmonic / cycle.period - 1 / period) < reach:
                return True
        return False

    def clear_peaks(self) -> list[tuple[Peak, float]]:
        """With each one's share of the variance, largest first.

        A long series is read twice: its latest rows in full, and all of it in coarse bins.
        """
        t, y, step = self._t, self._y, self.sampling.step
        if not self.sampling.even:  # bins wide enough that few stay empty
            step = 2 * float(np.mean(np.sort(np.diff(t[-_MOST_BINS:]))[:-3])) or step
        latest = int(np.searchsorted(t, t[-1] - step * _MOST_BINS))
        found = _peaks(t[latest:], y[latest:], step)
        if latest:
            width = self.sampling.span / _MOST_BINS
            coarse = [peak for peak in _peaks(t, y, width) if peak.period > 8 * width]
            known = [Cycle(peak.period, 1, False) for peak in coarse]
            found = coarse + [peak for peak in found if not self._explains(known, peak.period)]
        if not found:
            return []
        rows = slice(None, None, len(t) // _MOST_BINS + 1)
        place = (t[rows] - t[0]) / self.sampling.span
        variance = float(np.var(y[rows] - np.polyval(np.polyfit(place, y[rows], 1), place)))
        found.sort(key=lambda peak: -peak.variance)
        return [(peak, peak.variance / (variance or math.inf)) for peak in found]

    def _usual(self, steps: float) -> list[Cycle]:
        step, day = self.sampling.step, _USUAL_STEPS[steps]
        return self.calendar(day * step) if day else self._known(steps * step, _YEAR, [], True)

    def _known(
        self, period: float, folding: Folding, shorter: Sequence[Cycle], expected: bool
    ) -> list[Cycle]:
        steps = self.sampling.steps_in(period)
        if steps and expected and self._expecting and steps <= 12:
            turns = (self.sampling.span + self.sampling.step) / period
            enough = turns > 0.98 * _FEWEST_TURNS and len(self._t) > steps + 3
            return [Cycle(period, steps // 2, True)] if enough else []
        order, gain = self.order(period, folding, shorter)
        if gain < _LEAST_GAIN * (1 if self._expecting else 2):
            return []
        if steps and steps <= 12:  # all the harmonics cost little
            order = steps // 2
        return [Cycle(period, order, True)]


def _peaks(t: Array, y: Array, width: float) -> list[Peak]:
    """Of the means on an even grid, whose gaps are bridged; none if it is mostly gaps."""
    bins = np.rint((t - t[0]) / width).astype(np.intp)
    counts = np.bincount(bins)
    filled = np.flatnonzero(counts)
    if len(filled) < max(24, 0.4 * len(counts)):
        return []
    grid = np.arange(len(counts))
    values = np.interp(grid, filled, np.bincount(bins, y)[filled] / counts[filled])
    spectrum = Periodogram(np.multiply(grid, width), values, width, taper=True)
    threshold = math.log(spectrum.frequency_count) + _FALSE_ALARM_MARGIN
    peaks = spectrum.peaks(50, _FEWEST_ESTIMATED_TURNS, by_variance=True)
    # Over few turns the background is poorly known, and wander passes for a peak more easily.
    return [
        p for p in peaks if p.prominence > threshold * max(1, 5 * p.period / spectrum.span) ** 2
    ]
