"""Starts for a model of several series. Each method undoes one way in which its fit goes wrong."""

import cmath
import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._data.arrays import Array
from ..layout import Process, scaled
from ..scales import Scales
from ..starts.marginal import MarginalFit, Propose, marginal_fit
from ..starts.sequential import FAILURES, StartBuilder
from ..terms import Term
from .joint_shapes import band_shapes, merged, pooled_shapes, reshaped
from .neighbourhood import best_of, imitation

_MOST_ANCHORS, _MOST_SWAPS, _TRIED_LAGS = 4, 12, 5  # so that many series cost in proportion
_FAR_BELOW = 40.0  # in log p, from where a new shape is not worth a climb
_WRONG_SIGN = 15.0  # likewise for a flipped sign, after which less is left to adjust
_SAME_PERIOD, _SAME_SCALE = 1.2, 2.5  # ratios of times within which a climb has looked already

Starts = Iterator[Array]
Move = Callable[[Array], Starts]


class JointProposals:
    """Starts have all the values. `score` is their log posterior, and `search` fits one series."""

    def __init__(
        self, builder: StartBuilder, score: Callable[[Array], float], search: Propose
    ) -> None:
        self._builder, self._score, self._search = builder, score, search
        self._layout, self._common = builder.layout, builder.layout.common

    def openings(self) -> Starts:
        """Each of the clearest series shapes the processes, with its terms in either's job."""
        builder, layout, found = self._builder, self._layout, []
        anchors = list(builder.marginals)[:_MOST_ANCHORS]
        for label in anchors:
            solo = builder.marginals[label]
            for variant in (solo, *(self._swapped(solo, *pair) for pair in self._pairs(label))):
                with contextlib.suppress(*FAILURES):
                    found.append(builder.built(label, variant))
        yield from best_of(self._score, found, len(anchors) + 2)
        for process, term, series in self._movable():
            label, found = next(s for s in builder.marginals if s in layout.viewers(process)), []
            solo, least = builder.marginals[label], 0.3 * layout.scales.by_series[label].variance
            variances = solo.variances | {term: max(solo.variances[term], least)}
            for shape in pooled_shapes(term, series):
                variant = solo._replace(values=solo.values.copy(), variances=variances)
                with contextlib.suppress(*FAILURES):
                    term.retime(variant.values, term.shape(layout.kernel_at(solo.values)), shape)
                    found.append(builder.built(label, variant))
            yield from best_of(self._score, found, 2)

    def moves(self) -> list[tuple[Move, bool]]:
        """Each takes the best values so far; and whether it changes only signs and lags."""
        labels, processes = list(self._builder.marginals)[::-1], self._layout.processes
        near: list[Move] = [functools.partial(self._reattached, label=s) for s in labels]
        near.append(self._flips)
        far: list[Move] = [self._rotations]
        far += [functools.partial(self._regrown, process=p) for p in processes]
        far += [self._other_shapes, self._other_bands, self._swaps, self._more_noise]
        return [(move, move in near) for move in (*near, *far)]

    def _reattached(self, values: Array, label: str) -> Starts:
        """One series has the wrong lag, signs or phase beside all the others."""
        others = [other for other in self._builder.marginals if other != label]
        yield from self._builder.attached(values, label, others, _TRIED_LAGS, True)

    def _flips(self, values: Array) -> Starts:
        """A weight or a slope has the wrong sign, where the likelihood dips between the two."""
        layout, groups = self._layout, set[tuple[int, ...]]()
        for process in self._common:
            groups |= {(at,) for at in process.loadings} | {tuple(process.slopes.values())}
            groups |= {tuple(process.loadings_of([label])) for label in layout.labels}
        movable = [list(own) for own in sorted(groups) if own and layout.unstated[list(own)].all()]
        candidates = [scaled(values, group, -1) for group in movable]
        yield from best_of(self._score, candidates, 3, self._score(values) - _WRONG_SIGN)

    def _rotations(self, values: Array) -> Starts:
        """Of a cycle, the series show their phases against each other far better than its own."""
        layout = self._layout
        spreads = layout.spreads(layout.model_at(values))
        for process in (process for process in self._common if process.slopes):
            rate, candidates = spreads[process, 1] / spreads[process, 0], []
            for angle in (math.pi / 4, math.pi / 2, -math.pi / 4):
                wanted: dict[int, float] = {}
                for label in layout.viewers(process):
                    indices = process.weights.get(label), process.slopes.get(label)
                    weight, slope = (0 if at is None else values[at] for at in indices)
                    turned = complex(weight, slope * rate) * cmath.exp(1j * angle)
                    pairs = zip(indices, (turned.real, turned.imag / rate), strict=True)
                    wanted |= {at: value for at, value in pairs if at is not None}
                candidates.append(layout.loaded(values, process, wanted, ()))
            yield from best_of(self._score, candidates, 2)

    def _regrown(self, values: Array, process: Process) -> Starts:
        """A process has missed a signal that shows in all that the other processes leave.

        Its series are merged into one, on which the search of one series runs.
        """
        layout = self._layout
        group = [process] if process.shared else [p for p in layout.processes if not p.shared]
        times = [term.time for each in group for term in each.terms if term.time is not None]
        weights = {s: values[at] for s, at in process.weights.items() if s in layout.labels}
        weights = weights if process.shared else dict.fromkeys(layout.labels, 1.0)
        weights = {label: weight for label, weight in weights.items() if weight}
        if process is not group[0] or not weights or (times and not layout.unstated[times].any()):
            return
        solo = marginal_fit(layout, group, merged(layout, values, group, weights), self._search)
        for each in group:
            values, factor = solo.adopted(layout, values, each)
            values[each.loadings] *= np.where(layout.unstated, factor, 1)[each.loadings]
        (label, weight), *others = weights.items()
        if not others and layout.unstated[at := layout.noises[label]]:
            values[at] = max(solo.noise * weight**2, 0.01 * values[at])
        yield values

    def _other_shapes(self, values: Array) -> Starts:
        """A process has another shape in some series alone than it has now."""
        layout, kernel = self._layout, self._layout.kernel_at(values)
        least = self._score(values) - _FAR_BELOW
        for process in layout.processes:
            now = {term: term.within(kernel).amplitude for term in process.terms}
            labels = layout.viewers(process)[: 2 * _MOST_ANCHORS]
            solos = [self._builder.marginals[label]._replace(variances=now) for label in labels]
            candidates = [solo.adopted(layout, values, process)[0] for solo in solos]
            yield from best_of(self._score, candidates, 1 + (process in self._common), least)

    def _other_bands(self, values: Array) -> Starts:
        """A common process sits at the wrong scale, which only the series together can tell."""
        layout, kernel = self._layout, self._layout.kernel_at(values)
        least = self._score(values) - _FAR_BELOW
        for process, term, series in self._movable():
            now = term.shape(kernel)
            shapes = band_shapes(term, series) + pooled_shapes(term, series)
            ratio = _SAME_PERIOD if now.turns else _SAME_SCALE
            shapes = [s for s in shapes if not 1 / ratio < s.time / now.time < ratio]
            candidates = [reshaped(layout, values, process, term, shape) for shape in shapes]
            yield from best_of(self._score, candidates, 2 if now.turns else 1, least)

    def _swaps(self, values: Array) -> Starts:
        """A common process and another each have the other's job in some series."""
        builder, found = self._builder, []
        done: set[tuple[Term, Term]] = set()
        for label in builder.marginals:
            for pair in self._pairs(label):
                if pair not in done and len(done) < _MOST_SWAPS:
                    done.add(pair)
                    solo = self._swapped(self._present(values, label), *pair)
                    with contextlib.suppress(*FAILURES):
                        found.append(builder.built(label, solo, values))
        yield from best_of(self._score, found, 3)

    def _more_noise(self, values: Array) -> Starts:
        """A rough term has taken a noise, whose logarithm then has no slope."""
        layout, noisier = self._layout, values.copy()
        for label, own in layout.scales.by_series.items():
            at = layout.noises[label]
            if layout.unstated[at] and own.has_lost(values[at]):
                noisier[at] = 0.3 * own.noise
        yield noisier

    def _movable(self) -> Iterator[tuple[Process, Term, list[Scales]]]:
        """The common terms whose times are unstated, with the series that see them."""
        layout = self._layout
        for process in self._common:
            series = [layout.scales.by_series[label] for label in layout.viewers(process)]
            for term in process.terms:
                if term.time is not None and layout.unstated[term.time]:
                    yield process, term, series

    def _pairs(self, label: str) -> list[tuple[Term, Term]]:
        """Of terms that this series sees and that can trade times, at least one being common."""
        layout = self._layout
        terms = [term for process in layout.seen_by([label]) for term in process.terms]
        terms = [term for term in terms if term.time is not None and layout.unstated[term.time]]
        common = {process.place for process in self._common}
        pairs = itertools.combinations(terms, 2)
        return [(a, b) for a, b in pairs if {a.place, b.place} & common][:_MOST_SWAPS]

    def _present(self, values: Array, label: str) -> MarginalFit:
        """What this series sees of each term at these values, as if it had been fitted alone."""
        layout, variances = self._layout, {}
        model = layout.model_at(values)
        spreads = layout.spreads(model)
        for process in layout.seen_by([label]):
            gain = float(not process.shared)
            for order, indices in enumerate((process.weights, process.slopes)):
                if label in indices:
                    rate = spreads[process, order] / spreads[process, 0]
                    gain += (values[indices[label]] * rate) ** 2
            least = 1e-3 * layout.scales.by_series[label].noise
            for term in process.terms:
                variances[term] = max(gain * term.within(model.kernel).amplitude, least)
        solo = self._builder.marginals[label]
        return MarginalFit(solo.model, values, variances, values[layout.noises[label]])

    def _swapped(self, solo: MarginalFit, one: Term, other: Term) -> MarginalFit:
        layout, values, variances = self._layout, solo.values.copy(), dict(solo.variances)
        kernel = layout.kernel_at(values)
        for term, source in ((one, other), (other, one)):
            variances[term] = solo.variances[source]
            new = imitation(term, source.shape(kernel), layout.scales)
            term.retime(values, term.shape(kernel), new)
        return solo._replace(values=values, variances=variances)
