"""Other starts to try from an optimum. Each method undoes one way in which a fit goes wrong."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._data.arrays import Array
from ..periodogram import Peak
from ..terms import OSCILLATES, Shape, Term
from .guesses import other_poles, other_units
from .neighbourhood import Neighbourhood

# A term's support is what log p loses without it. These say how far it can be trusted.
_IDLE = 3.0  # a term fitted to noise gains as much
_WEAK = 10.0  # so may the best of many periods
_STRONG = 30.0  # it is surely real, though it may have the wrong shape
_SETTLED, _SETTLED_CYCLE = 90.0, 300.0  # no fresh start does better; a cycle has more ways to err
_REGAINED = 0.1  # of a term's support: what a climb may win back from a start that scores lower
# A peak's prominence beyond that of the highest in pure noise, which passes these 1 in 3 and in 20:
_POSSIBLE_PEAK, _CLEAR_PEAK = 1.0, 3.0
_MINOR_PEAK = 0.3  # of the highest prominence: lower peaks are its side lobes, or noise
_SAME_PEAK = 0.5  # in cycles per span: the half width of a line
_COVERED = 0.05  # of a broad term's variance: a fainter cycle is not what it has spread over
_COHERENT = 3.0  # in turns: a cycle that keeps its phase so long has a well-defined period
_FAINT = 0.01  # of its starting variance: a term that has faded, and has no slope to come back by
_NOISE_STEPS, _NOISE_SHARE = 3.0, 0.3  # a term of fewer spacings, or less of the noise, acts as it
_INFLATED = 2.0  # times the scatter between neighbours: a noise that has taken up some signal
_MULTIPLES = (2, 3, 4, 1 / 2, 1 / 3, 2 / 3, 3 / 2)  # of a period, that share its first harmonics
_MOST_PAIRS = 12  # of terms, so that a long sum costs no more than its length

Starts = Iterator[Array]


class Proposals:
    """Values for the free parameters, the likeliest first. They are made only as they are read."""

    def __init__(self, now: Neighbourhood, start: Array, seed: int) -> None:
        self._now, self._scales = now, now.scales
        self._start, self._seed = now.filled(start), seed

    def __iter__(self) -> Starts:
        now = self._now
        cycles = [term for term in now.movable if term.period is not None]
        pairs = sorted(
            itertools.permutations(now.movable, 2), key=lambda pair: now.support[pair[0]]
        )
        pairs = pairs[:_MOST_PAIRS]
        unordered = [(one, other) for one, other in pairs if one.place < other.place]
        moves = [
            *(self._other_peaks(term) for term in cycles if not term.resonant),
            *(self._multiples(term) for term in cycles if term.harmonic),
            *(self._other_bands(term) for term in cycles if not term.is_line),
            *(self._afresh(term) for term in cycles if not term.is_line),
            *(self._takeovers(*pair) for pair in pairs if pair[0] in cycles),
            *(self._splits(*pair) for pair in pairs),
            *(self._revivals(term) for term in now.shapes),
            *(self._shorter(term) for term in now.movable if not term.is_line),
            *(self._swaps(*pair) for pair in unordered),
            *(self._other_orders(*pair) for pair in unordered),
            *(other_poles(now, term, self._seed) for term in now.shapes if term.order),
            *(other_units(now, term, self._start) for term in now.shapes if not term.order),
            self._more_noise(),
        ]
        for values in itertools.chain(*moves):
            yield np.where(now.unstated, values, now.values)[now.free]

    def _at(self, term: Term, peak: Peak) -> Shape:
        turns = max(self._scales.span / peak.period / 2, 3) if term.resonant else 10.0
        return Shape(peak.variance * (2 if term.harmonic else 1), peak.period, turns)

    def _elsewhere(self, term: Term, peaks: list[Peak]) -> list[Peak]:
        span, period = self._scales.span, self._now.shapes[term].time
        return [peak for peak in peaks if abs(span / peak.period - span / period) > _SAME_PEAK]

    def _other_peaks(self, term: Term) -> Starts:
        """A sharp term sits on noise, a side lobe or an alias."""
        now, support = self._now, self._now.support[term]
        left = now.residuals(term) if term.is_line else now.residuals()
        if not (left and (peaks := left.peaks(5))):
            return
        top = peaks[0].prominence
        if not term.is_line and support > _STRONG and top < left.noise_peak + _CLEAR_PEAK:
            return
        peaks = [
            peak for peak in self._elsewhere(term, peaks) if peak.prominence > _MINOR_PEAK * top
        ]
        candidates = [now.changed((term, self._at(term, peak))) for peak in peaks]
        yield from now.best_of(candidates, 2, _IDLE + _REGAINED * support)
        if peaks and peaks[0].prominence > left.noise_peak + _POSSIBLE_PEAK:
            yield from self._handovers(term, self._at(term, peaks[0]))

    def _other_bands(self, term: Term) -> Starts:
        """A broad cycle sits where it is not needed, and leaves power in a band of any width."""
        now, scales, support = self._now, self._scales, self._now.support[term]
        if not (left := now.residuals()):
            return
        shapes, period = [self._at(term, peak) for peak in left.peaks(2)], 2.6 * scales.spacing
        while period < min(scales.span / 2, 1e6 * scales.spacing):
            # About two standard errors of the band's power, so that all bands compete alike.
            variance = 2 * math.sqrt(max(scales.span / period / 3, 1)) * left.least_variance(period)
            shapes.append(Shape(min(variance, scales.variance), period, 4.0))
            period *= 1.5
        ranked = sorted(((left.gain(shape), shape) for shape in shapes), reverse=True)
        for gain, shape in ranked[: 2 if support < _WEAK else 1]:
            if support < _IDLE or gain > _REGAINED * min(support, 20) - 1:
                # A harmonic term's support may lie in its slow part, which any period keeps.
                if support < _SETTLED_CYCLE or gain > (_IDLE if term.harmonic else _WEAK):
                    yield now.changed((term, shape))
                if support > _IDLE:
                    yield from self._handovers(term, shape)

    def _afresh(self, term: Term) -> Starts:
        """A broad cycle is weak, or has stopped oscillating and passes for red noise."""
        now, shape = self._now, self._now.shapes[term]
        settled = _SETTLED_CYCLE if term.harmonic else _SETTLED
        if not (shape.turns < OSCILLATES or now.support[term] < settled):
            return
        if left := now.residuals(term):
            peaks = self._elsewhere(term, left.peaks(4))
            shapes = [Shape(max(peak.variance, shape.variance), peak.period, 3.0) for peak in peaks]
            if term.harmonic:
                shapes += [Shape(*each[:2], 30.0) for each in shapes]
            yield from now.best_of([now.changed((term, each)) for each in shapes], 2)
        if shape.turns < OSCILLATES:
            decay = now.imitating(term, Shape(shape.variance, shape.time / 5 / shape.turns, 0.0))
            yield now.changed(decay)

    def _handovers(self, term: Term, shape: Shape) -> Starts:
        """`term` takes a new shape, and leaves its present job to another."""
        now, job = self._now, self._now.shapes[term]
        for other in sorted(now.movable, key=now.support.__getitem__)[:4]:
            own = now.shapes[other]
            if other.kind == term.kind:
                continue
            if other.period is None:
                both = (own if own.variance > job.variance else job)._replace(
                    variance=own.variance + job.variance
                )
                yield now.changed((term, shape), now.imitating(other, both))
            else:
                yield now.changed((term, shape), now.imitating(other, job))

    def _multiples(self, term: Term) -> Starts:
        """The period is a harmonic of the true one, or a multiple of it."""
        now, scales, candidates = self._now, self._scales, []
        variance, period, turns = now.shapes[term]
        index = term.roles["smoothness"]
        variance /= max(now.values[index] / 2, 1) ** 2  # a smooth one's is mostly its offset's
        for multiple in _MULTIPLES:
            if 2 * scales.spacing < multiple * period < scales.span:
                values = now.changed(
                    (term, Shape(variance, multiple * period, max(turns / multiple, 1.5)))
                )
                if now.unstated[index]:
                    values[index] = min(max(min(now.values[index], 2) / multiple, 0.5), 2)
                candidates.append(values)
        if turns >= _COHERENT:
            yield from now.best_of(candidates, 2, 5 + _REGAINED * now.support[term])
            return
        # So short a memory is a sign of a wrong period, and makes the scores say little.
        yield from now.best_of(candidates, 4)
        if period > 4 * scales.spacing:
            yield from self._handovers(term, Shape(variance / 2, period / 2, 5.0))

    def _takeovers(self, term: Term, other: Term) -> Starts:
        """A broad term has spread over the cycle that `term` should have."""
        now = self._now
        job, cover = now.shapes[term], now.shapes[other]
        if other.is_line or now.support[other] < _WEAK:
            return
        if now.support[term] > _STRONG and (
            other.kind == term.kind or term.is_line > bool(cover.turns)
        ):
            return
        if not (left := now.residuals(term, other)):
            return
        peaks = self._elsewhere(term, left.peaks(4)[:4])
        if not term.is_line and now.support[term] > _STRONG:
            peaks = [p for p in peaks if abs(math.log(p.period / job.time)) > 0.5 / job.turns]
        for peak in peaks[
            : 3 if term.is_line and (cover.turns or now.support[term] < _WEAK) else 1
        ]:
            if peak.variance > _COVERED * min(cover.variance, self._scales.variance):
                moved = term, self._at(term, peak)
                rest = max(cover.variance - peak.variance, 0.2 * cover.variance)
                if now.support[term] < _STRONG:
                    yield now.changed(moved, (other, cover._replace(variance=rest)))
                if now.support[term] > _IDLE and other.kind != term.kind and peak is peaks[0]:
                    yield now.changed(moved, now.imitating(other, job))

    def _splits(self, term: Term, other: Term) -> Starts:
        """One broad term covers two signals, while another does little."""
        now, shape = self._now, self._now.shapes[other]
        if term.is_line or other.is_line or not now.support[term] < _WEAK < now.support[other]:
            return
        apart = 1 + 0.5 / shape.turns if shape.turns > OSCILLATES else 2
        low, high = (
            Shape(shape.variance / 2, shape.time * f, shape.turns) for f in (1 / apart, apart)
        )
        yield now.changed(now.imitating(term, low), (other, high))

    def _revivals(self, term: Term) -> Starts:
        """A term does nothing at its present scale, or passes for noise."""
        now, scales = self._now, self._scales
        shape, support = now.shapes[term], now.support[term]
        if term not in now.movable:
            values = now.values.copy()
            values[term.own] = self._start[term.own]
            size = term.roles.get("variance")
            if support < _IDLE and size is not None and now.values[size] < _FAINT * values[size]:
                yield values
        elif term.period is None or term.resonant:
            noisy = shape.time < _NOISE_STEPS * scales.spacing
            noisy |= not term.resonant and shape.variance < _NOISE_SHARE * now.values[now.noise]
            if noisy or support < (_IDLE if len(now.shapes) > 1 else 0.5):
                noise = (now.values[now.noise] + noisy * shape.variance) or scales.scatter
                for variance, time, share in (
                    (0.2 * scales.variance, scales.span / 6, 1),
                    (0.1 * scales.variance, scales.correlation_time, 1),
                    (0.5 * noise, 2 * scales.spacing, 0.6),
                ):
                    values = now.changed(now.imitating(term, Shape(variance, time, 0.0)))
                    values[now.noise] = share * noise
                    yield values

    def _swaps(self, one: Term, other: Term) -> Starts:
        """Two terms of different kinds each have the other's job."""
        now = self._now
        first, second = now.shapes[one], now.shapes[other]
        unlike = (one.period is None) != (other.period is None)
        if one.kind != other.kind and not (unlike and max(first.turns, second.turns) > 2):
            yield now.changed(now.imitating(one, second), now.imitating(other, first))

    def _other_orders(self, one: Term, other: Term) -> Starts:
        """Of two broad terms of different roughness, the wrong one started as the slower."""
        if not self._seed and one.period is other.period is None and one.kind != other.kind:
            values = self._start.copy()
            for role in ("variance", "lengthscale"):
                if role in one.roles and role in other.roles:
                    places = [one.roles[role], other.roles[role]]
                    values[places] = values[places[::-1]]
            yield values

    def _shorter(self, term: Term) -> Starts:
        """A term has become an offset, and left the signal to the noise."""
        now, scales, shape = self._now, self._scales, self._now.shapes[term]
        if shape.time > scales.span and now.values[now.noise] > _INFLATED * scales.scatter:
            times = scales.correlation_time * 4.0 ** np.arange(8)
            candidates = [now.changed((term, shape._replace(time=time))) for time in times]
            for values in candidates if now.unstated[now.noise] else ():
                values[now.noise] = scales.noise
            yield from now.best_of(candidates, 1)

    def _more_noise(self) -> Starts:
        """A rough term has taken the noise, whose logarithm then has no slope."""
        now, scales = self._now, self._scales
        values, noise = now.values.copy(), now.noise
        if now.unstated[noise] and scales.has_lost(values[noise]):
            values[noise] = 0.5 * scales.noise
            yield values
