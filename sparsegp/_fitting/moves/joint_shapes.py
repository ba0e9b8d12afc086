"""Shapes for a common process that none of its series need show alone."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..._data.arrays import Array
from ..._data.observations import Observations
from ..._inference.prepared import kalman_system
from ..._observe.query import Query
from ..layout import Layout, Process
from ..scales import Scales
from ..terms import Shape, Term

_POOLED_PEAKS, _MOST_BANDS = 3, 24  # limits on the cost: each shape is one evaluation or more
_BAND_WIDTH = 0.03  # of a frequency: a broad cycle climbs that far by itself
_FAINT = 3.0  # times the median error: such points would set the scales, and add nothing


def pooled_shapes(term: Term, series: Sequence[Scales]) -> list[Shape]:
    """At the periods that stand out most in the sum of the periodograms. Variances are 1."""
    series = [own for own in series if own.has_spectrum]
    if term.period is None or not series:
        return []

    def support(period: float) -> float:
        periods = [period / h for h in range(1, 4 if term.harmonic else 2)]
        found = (own.spectrum.at(p) for own in series for p in periods if p > 2 * own.spacing)
        return sum(peak.prominence - 1 for peak in found)

    periods = [peak.period for own in series for peak in own.peaks[:6]]
    span, chosen = max(own.span for own in series), list[float]()
    periods += [2 * period for period in periods if term.harmonic and 4 * period < span]
    for period in sorted(periods, key=support, reverse=True):
        apart = 1 / span if term.is_line else _BAND_WIDTH / period
        if all(abs(1 / period - 1 / other) > apart for other in chosen):
            chosen.append(period)
    return [
        Shape(1.0, period, math.inf if term.is_line else 8.0) for period in chosen[:_POOLED_PEAKS]
    ]


def band_shapes(term: Term, series: Sequence[Scales]) -> list[Shape]:
    """Broad ones, at every scale that the times can show. Variances are 1."""
    shortest, span = 2.2 * min(own.spacing for own in series), max(own.span for own in series)
    ratio = 4.0 if term.period is None else 1.35
    count = min(math.ceil(math.log(max(span / 2 / shortest, ratio)) / math.log(ratio)), _MOST_BANDS)
    turns = 0.0 if term.period is None else 2.0
    times = np.geomspace(shortest, max(span / 2, 2 * shortest), count + 1).tolist()
    return [] if term.is_line else [Shape(1.0, time, turns) for time in times]


def reshaped(layout: Layout, values: Array, process: Process, term: Term, shape: Shape) -> Array:
    """Each series keeps what it sees of the process and its slope, and gets room for a misfit."""
    model, new = layout.model_at(values), values.copy()
    term.retime(new, term.shape(model.kernel), shape)
    if process.slopes:
        before, after = layout.spreads(model), layout.spreads(layout.model_at(new))
        new[list(process.slopes.values())] *= before[process, 1] / after[process, 1]
    for label in layout.viewers(process):
        at = layout.noises[label]
        new[at] = max(new[at], 0.3 * layout.scales.by_series[label].noise)
    return np.where(layout.unstated, new, values)


def merged(
    layout: Layout, values: Array, group: Sequence[Process], weights: Mapping[str, float]
) -> Scales:
    """As one series at unit weight and no lag: what the processes outside `group` leave."""
    model, known = layout.model_at(values), layout.scales.record(layout.labels)
    system, own = kalman_system(model, known), layout.scales.record(weights)
    labels, y = own.series, own.y
    assert labels is not None
    for other in layout.seen_by(weights):
        if other not in group:
            seen = Query(own.t, (other.place,), 0, labels, own.exposure)
            y = y - system.smoothed(seen).mean
    weight, variance = labels.spread(weights), 0 if own.yerr is None else own.yerr**2
    if len(weights) > 1:
        variance = variance + 0.5 * labels.spread({s: values[layout.noises[s]] for s in weights})
    t, errors = own.t - labels.spread(model.lags), np.sqrt(variance) / np.abs(weight)
    kept = errors <= _FAINT * np.median(errors)
    return Scales.of(Observations(t[kept], (y / weight)[kept], errors[kept]).usable)
