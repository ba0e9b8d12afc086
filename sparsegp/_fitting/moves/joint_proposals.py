"""Starts for a model of several series. Each method undoes one way in which its fit goes wrong."""

import cmath
import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..._data.arrays import Array
from ..layout import Process
from ..scales import Scales
from ..starts.marginal import MarginalFit, Propose, marginal_fit
from ..starts.sequential import FAILURES, StartBuilder
from ..terms import Term
from .joint_shapes import band_shapes, merged, pooled_shapes, reshaped
from .neighbourhood import imitation

_MOST_ANCHORS = 4
_MOST_SWAPS = 12
_TRIED_LAGS = 5
_FAR_BELOW = 40.0  # in log p, from where a new shape is not worth a climb

Starts = Iterator[Array]
Move = Callable[[Array], Starts]


class JointProposals:
    """Values are all the model's. `score` is the height at some, and `search` sketches well."""

    def __init__(
        self, builder: StartBuilder, score: Callable[[Array], float], search: Propose
    ) -> None:
        self._builder, self._score, self._search = builder, score, search
        self._layout = layout = builder.layout
        self._common = [p for p in layout.processes if len(layout.viewers(p)) > 1]

    def openings(self) -> Starts:
        """Each of the clearest series shapes the processes, with its terms in either's job."""
        builder, layout, found = self._builder, self._layout, []
        anchors = list(builder.marginals)[:_MOST_ANCHORS]
        for label in anchors:
            marginal = builder.marginals[label]
            for variant in (
                marginal,
                *(self._swapped(marginal, *pair) for pair in self._pairs(label)),
            ):
                with contextlib.suppress(*FAILURES):
                    found.append(builder.built(label, variant))
        yield from self._best_of(found, len(anchors) + 2)
        for process, term, series in self._movable():
            label, found = next(s for s in builder.marginals if s in layout.viewers(process)), []
            marginal, least = (
                builder.marginals[label],
                0.3 * layout.scales.by_series[label].variance,
            )
            for shape in pooled_shapes(term, series):
                values, variance = marginal.values.copy(), max(marginal.variances[term], least)
                with contextlib.suppress(*FAILURES):
                    old = term.shape(layout.kernel_at(values))
                    term.reshape(values, old, shape._replace(variance=old.variance))
                    variant = marginal._replace(
                        values=values, variances=marginal.variances | {term: variance}
                    )
                    found.append(builder.built(label, variant))
            yield from self._best_of(found, 2)

    def moves(self) -> list[tuple[Move, bool]]:
        """Each takes the best values so far; and whether it changes only signs and lags."""
        labels, processes = list(self._builder.marginals)[::-1], self._layout.processes
        near: list[Move] = [functools.partial(self._reattached, label=s) for s in labels]
        near.append(self._flips)
        far: list[Move] = [self._turns]
        far += [functools.partial(self._regrown, process=p) for p in processes]
        far += [self._other_shapes, self._other_bands, self._swaps, self._more_noise]
        return [(move, move in near) for move in (*near, *far)]

    def _best_of(self, candidates: Iterable[Array], count: int, least: float = -math.inf) -> Starts:
        ranked = sorted(((self._score(v), v) for v in candidates), key=lambda pair: -pair[0])
        return (values for score, values in ranked[:count] if score > least)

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
        candidates = []
        for group in sorted(groups):
            if group and layout.unstated[list(group)].all():
                candidates.append(values.copy())
                candidates[-1][list(group)] *= -1
        yield from self._best_of(candidates, 3, self._score(values) - 15)

    def _turns(self, values: Array) -> Starts:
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
            yield from self._best_of(candidates, 2)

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
        marginal = marginal_fit(layout, group, merged(layout, values, group, weights), self._search)
        for each in group:
            values, factor = marginal.adopted(layout, values, each)
            values[each.loadings] *= np.where(layout.unstated, factor, 1)[each.loadings]
        (label, weight), *others = weights.items()
        if not others and layout.unstated[at := layout.noises[label]]:
            values[at] = max(marginal.noise * weight**2, 0.01 * values[at])
        yield values

    def _other_shapes(self, values: Array) -> Starts:
        """A process has another shape in some series alone than it has now."""
        layout, kernel = self._layout, self._layout.kernel_at(values)
        least = self._score(values) - _FAR_BELOW
        for process in layout.processes:
            candidates = []
            for label in layout.viewers(process)[: 2 * _MOST_ANCHORS]:
                marginal = self._builder.marginals[label]
                now = {term: term.within(kernel).amplitude for term in process.terms}
                candidates.append(
                    marginal._replace(variances=now).adopted(layout, values, process)[0]
                )
            yield from self._best_of(candidates, 1 + (process in self._common), least)

    def _other_bands(self, values: Array) -> Starts:
        """A common process sits at the wrong scale, which only the series together can tell."""
        layout, kernel = self._layout, self._layout.kernel_at(values)
        least = self._score(values) - _FAR_BELOW
        for process, term, series in self._movable():
            now = term.shape(kernel)
            shapes = band_shapes(term, series) + pooled_shapes(term, series)
            ratio = 1.2 if now.turns else 2.5
            shapes = [s for s in shapes if not 1 / ratio < s.time / now.time < ratio]
            candidates = [reshaped(layout, values, process, term, shape) for shape in shapes]
            yield from self._best_of(candidates, 2 if now.turns else 1, least)

    def _swaps(self, values: Array) -> Starts:
        """A common process and another each have the other's job in some series."""
        builder, found = self._builder, []
        done: set[tuple[Term, Term]] = set()
        for label in builder.marginals:
            for pair in self._pairs(label):
                if pair not in done and len(done) < _MOST_SWAPS:
                    done.add(pair)
                    marginal = self._swapped(self._present(values, label), *pair)
                    with contextlib.suppress(*FAILURES):
                        found.append(builder.built(label, marginal, values))
        yield from self._best_of(found, 3)

    def _more_noise(self, values: Array) -> Starts:
        """A rough term has taken a noise, whose logarithm then has no slope."""
        layout, noisier = self._layout, values.copy()
        for label, own in layout.scales.by_series.items():
            at = layout.noises[label]
            if layout.unstated[at] and values[at] + own.error_variance < 0.02 * own.scatter:
                noisier[at] = 0.3 * own.noise
        yield noisier

    def _movable(self) -> Iterator[tuple[Process, Term, list[Scales]]]:
        """The common terms whose times are open, with the series that see them."""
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
        marginal = self._builder.marginals[label]
        return marginal._replace(
            values=values, variances=variances, noise=values[layout.noises[label]]
        )

    def _swapped(self, marginal: MarginalFit, one: Term, other: Term) -> MarginalFit:
        layout, values, variances = self._layout, marginal.values.copy(), dict(marginal.variances)
        kernel = layout.kernel_at(values)
        for term, source in ((one, other), (other, one)):
            old, variances[term] = term.shape(kernel), marginal.variances[source]
            new = imitation(term, source.shape(kernel), layout.scales)
            term.reshape(values, old, new._replace(variance=old.variance))
        return marginal._replace(values=values, variances=variances)
