"""One local search for a model of several series, whose likelihood has kinks along the lags."""

import numpy as np

from ..._data.arrays import Array
from ..layout import values_of
from .coordinates import Coordinates
from .damped_bfgs import POLISHED, POLISHING_STEPS, DampedBFGS, measured_hessian
from .identification import Identification
from .lbfgs import NEGLIGIBLE_GAIN, Optimum, climb
from .profile import Profile, lag_directions
from .surface import Point, Surface

_MOST_PASSES = 12  # between the lags and the rest; two or three are usual


def climb_jointly(
    surface: Surface, identification: Identification, values: Array, count: int, steps: int
) -> Optimum | None:
    """A gradient stalls at a kink. So the lags slide along profiles, and the rest climb."""
    layout, (low, high) = identification.layout, surface.limits.T

    def begin(values: Array, pinned: list[int]) -> Point | None:
        return surface.begin(identification.settled(layout.filled(values))[layout.free], pinned)

    def ascent(point: Point) -> DampedBFGS:
        return DampedBFGS(surface, point, measured_hessian(surface, point))

    if not (point := begin(values, [])):
        return None
    first = ascent(point).climb(POLISHED, min(steps, 2 * POLISHING_STEPS))
    spent, point, lags = first.iterations, first.point, layout.free_lags
    if not lags or spent >= steps:
        return climb(surface, point, count, steps, spent)
    values, best = values_of(point.model), None
    for _ in range(_MOST_PASSES):
        values = _slid(surface, values, lags, point.axes)
        if best and surface.log_posterior(values) < best.log_posterior + NEGLIGIBLE_GAIN:
            return best
        inside = [at for at in lags if low[at] < values[at] < high[at]]
        if best and (ridge := begin(values, [])):
            ridge = ascent(ridge).climb(NEGLIGIBLE_GAIN, POLISHING_STEPS // 2).point
            values = values_of(ridge.model)
        start = begin(values, inside) or point
        best = climb(surface, start, count, steps, spent)
        if not best.converged or best.log_posterior < start.log_posterior + NEGLIGIBLE_GAIN:
            return best
        values = values_of(best.model)
    assert best is not None
    return best._replace(converged=False, message="the lags and the rest did not settle")


def _slid(surface: Surface, values: Array, lags: list[int], axes: Coordinates) -> Array:
    """With each lag in turn at the top of its peak."""
    for direction in lag_directions([at for at in lags if at not in axes.pinned], len(values)):
        rows = direction > 0
        width = float(axes.rates()[rows].max())
        room = np.clip(surface.limits[rows] - values[rows, None], -surface.span, surface.span)
        step, (low, high) = direction * width, room.T / width

        def along(count: float, origin: Array = values, step: Array = step) -> float:
            return surface.log_posterior(origin + count * step)

        top = Profile(along, float(low.max()), float(high.min())).top()
        values = surface.clipped(values + top * step)
    return values
