"""What the best fit of several series may still have wrong."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._data.arrays import Array
from ..._data.scalars import quoted
from ..._inference.specification import all_names
from ..layout import Layout
from ..optimize.lbfgs import Optimum
from ..optimize.surface import Surface

RIVAL = 3.0  # in log p: a peak of a lag that is less far below the top is warned of
_APART = 4.0  # standard errors, from which another peak is not this one's flank
_TIED, _NEEDED = 1.0, 8.0  # in log p: what the other sign loses at most, and no weight at least
_FAR = 10.0  # standard deviations of a series


def lag_doubts(
    best: Optimum,
    layout: Layout,
    lags: list[int],
    tops: list[tuple[float, Array]],
    standard_errors: Callable[[], dict[str, float]],
) -> Iterator[str]:
    """`lags` are indices among the free parameters, and `tops` the heights and ends of climbs."""
    names, values = list(best.model.parameters), np.array(list(best.model.parameters.values()))
    tops = [top for top in tops if top[0] > best.height - RIVAL]
    widths = layout.widths(best.model)[layout.free]
    if not any((np.abs(rival - values) > 0.05 * widths)[lags].any() for _, rival in tops):
        return
    errors = standard_errors()
    for at in lags:
        least = _APART * min(errors[names[at]], 2 * widths[at])
        if apart := [(top, own[at]) for top, own in tops if abs(own[at] - values[at]) > least]:
            height, rival = max(apart)
            yield (
                f"{names[at]} is {values[at]:.6g}, but {rival:.6g} is nearly as likely, with a "
                f"log p only {max(best.height - height, 0):.1f} lower; give it bounds or a prior "
                "if you know which it is"
            )


def sign_doubts(best: Optimum, layout: Layout, surface: Surface) -> Iterator[str]:
    """Of weights that are far from 0, so that their standard errors would hide the other sign."""
    values, (low, high) = layout.filled(best.model.parameters.values()), surface.limits.T

    def loss(indices: list[int], factor: float) -> float:
        moved = values.copy()
        moved[indices] *= factor
        moved = moved[layout.free]
        within = ((low <= moved) & (moved <= high)).all()
        return best.height - surface.height(moved) if within else math.inf

    for process in layout.processes:
        groups = [process.loadings_of([label]) for label in layout.viewers(process)]
        groups = [own for own in groups if values[own].any()]
        if len(groups) < 2:
            continue
        tied = [own for own in groups if layout.free[own].all() and loss(own, -1) < _TIED]
        needed = [own for own in tied if loss(own, 0) > _NEEDED]
        # If no other series fixes the sign of the process, the first may.
        for own in needed[len(tied) == len(groups) :]:
            yield (
                f"{all_names(best.model)[own[0]]} is nearly as likely with the other sign, as the "
                "other series say little at its times; give it bounds if you know its sign"
            )


def offset_doubts(best: Optimum, layout: Layout) -> Iterator[str]:
    """A level that only a common process can carry ties the weights, and leaves signal to noise."""
    series, values = layout.scales.by_series, layout.filled(best.model.parameters.values())
    if not any(values[layout.noises[s]] > 3 * own.scatter for s, own in series.items()):
        return
    for label, own in series.items():
        seen = layout.seen_by([label])
        distance = abs(own.offset) / math.sqrt(own.variance)
        if distance > _FAR and seen and all(len(layout.viewers(p)) > 1 for p in seen):
            yield (
                f"the series {quoted(label)} lies {distance:.0f} standard deviations from the "
                "model's mean, and only processes that others share can carry that; use "
                "mean=LinearMean(), which gives each series its own level"
            )
            return
