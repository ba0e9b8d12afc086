"""What the best fit of several series may still have wrong."""

import math
from collections.abc import Iterator

import numpy as np

from ..._data.arrays import Array
from ..._data.scalars import quoted
from ..layout import Layout, scaled, values_of
from ..optimize.identification import Identification
from ..optimize.lbfgs import Optimum
from ..optimize.surface import Surface
from .uncertainty import standard_errors

RIVAL = 3.0  # in log p: a peak of a lag that is less far below the top is warned of
_SAME_LAG = 0.05  # of a lag's typical step: so near, no standard error is needed to tell
_APART = 4.0  # standard errors, from which another peak is not this one's flank
_TIED, _NEEDED = 1.0, 8.0  # in log p: what the other sign loses at most, and no weight at least
_FAR = 10.0  # standard deviations of a series: a level that its own variation cannot explain
_INFLATED = 3.0  # times the scatter between neighbours: a noise that has taken up some signal


def rival_optima(
    best: Optimum, surface: Surface, held: Identification, optima: list[tuple[float, Array]]
) -> list[str]:
    """Other lags and signs that fit nearly as well. `optima` are as `Run` keeps them."""
    return [*_rival_lags(best, surface, held, optima), *_rival_signs(best, surface, held.layout)]


def _rival_lags(
    best: Optimum, surface: Surface, held: Identification, optima: list[tuple[float, Array]]
) -> Iterator[str]:
    layout, names, values = held.layout, list(best.model.parameters), values_of(best.model)
    lags = [at for at in layout.free_lags if at not in held.pinned(best.model)]
    optima = [pair for pair in optima if pair[0] > best.log_posterior - RIVAL]
    widths = layout.widths(best.model)[layout.free]
    if not any((np.abs(rival - values) > _SAME_LAG * widths)[lags].any() for _, rival in optima):
        return
    errors = standard_errors(best.model, surface.objective, layout.scales, surface.penalty.priors)
    for at in lags:
        least = _APART * min(errors[names[at]], 2 * widths[at])
        if apart := [(top, own[at]) for top, own in optima if abs(own[at] - values[at]) > least]:
            top, rival = max(apart)
            yield (
                f"{names[at]} is {values[at]:.6g}, but {rival:.6g} is nearly as likely, with a "
                f"log p only {max(best.log_posterior - top, 0):.1f} lower; give it bounds or a "
                "prior if you know which it is"
            )


def _rival_signs(best: Optimum, surface: Surface, layout: Layout) -> Iterator[str]:
    """Of weights that are far from 0, so that their standard errors would hide the other sign."""
    values = layout.filled(values_of(best.model))

    def drop(indices: list[int], factor: float) -> float:
        return best.log_posterior - surface.probe(scaled(values, indices, factor)[layout.free])

    for process in layout.processes:
        groups = [process.loadings_of([label]) for label in layout.viewers(process)]
        groups = [own for own in groups if values[own].any()]
        if len(groups) < 2:
            continue
        tied = [own for own in groups if layout.free[own].all() and drop(own, -1) < _TIED]
        needed = [own for own in tied if drop(own, 0) > _NEEDED]
        # If no other series fixes the sign of the process, the first may.
        for own in needed[len(tied) == len(groups) :]:
            yield (
                f"{best.model.kernel.names[own[0]]} is nearly as likely with the other sign, as "
                "the other series say little at its times; give it bounds if you know its sign"
            )


def offset_diagnostics(best: Optimum, layout: Layout) -> Iterator[str]:
    """A level that only a common process can carry ties the weights, and leaves signal to noise."""
    series, values = layout.scales.by_series, layout.filled(values_of(best.model))
    if not any(values[layout.noises[s]] > _INFLATED * own.scatter for s, own in series.items()):
        return
    for label, own in series.items():
        seen = layout.seen_by([label])
        distance = abs(own.offset) / math.sqrt(own.variance)
        if distance > _FAR and seen and all(process in layout.common for process in seen):
            yield (
                f"the series {quoted(label)} lies {distance:.0f} standard deviations from the "
                "model's mean, and only processes that others share can carry that; use "
                "mean=LinearMean(), which gives each series its own level"
            )
            return
