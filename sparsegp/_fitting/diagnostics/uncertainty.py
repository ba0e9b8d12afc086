"""Standard errors, from the curvature of the likelihood and any priors."""

import math
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, has_series
from ..layout import Layout
from ..optimize.coordinates import Coordinates, open_limits
from ..optimize.identification import Identification
from ..optimize.profile import Profile, lag_directions
from ..optimize.surface import Evaluator, Point, Surface
from ..scales import Scales

_FLAT = 1e-3  # a curvature that gives a standard error of over 30 in the logarithm
_LEAST_EIGENVALUE = 1e-7  # at a unit diagonal: what differences of gradients can resolve
_LOOSE = 1e-2  # the share in a flat direction from which a parameter is not settled
_QUADRATIC = 0.1  # by what share a lag's profile may differ in width from its curvature's
_DIFFERENCE = 1e-4  # the step in a coordinate by which the gradient is differenced


def standard_errors(
    model: Specification, objective: Evaluator, scales: Scales, priors: Any
) -> dict[str, float]:
    """By name. One that the fit held for want of a scale has inf, and the others are given it."""
    if not (names := list(model.parameters)):
        return {}
    surface = Surface(model, objective, priors, open_limits(model), scales.span)
    axes, lags = Coordinates(model), []
    if has_series(model):
        layout = Layout(model, scales)
        axes = Identification(layout, layout.values, surface).axes(model)
        lags = [at for at in layout.free_lags if at not in axes.pinned]
    with np.errstate(all="ignore"):
        top = surface.at(axes, np.zeros(len(names)))
        variances = _variances(surface, top, lags) if top else np.full(len(names), math.inf)
    return dict(zip(names, (np.sqrt(variances) * axes.rates()).tolist(), strict=True))


def _variances(surface: Surface, top: Point, lags: list[int]) -> Array:
    """Of the coordinates. Where the lags' peak is no parabola, its whole width is measured."""
    axes, count = top.axes, len(top.x)

    def secant(shift: Array) -> Array:
        """By how much the slope falls for each unit along `shift`. At an edge it is one-sided."""
        low, high = (surface.at(axes, x) or top for x in (-shift, shift))
        return (low.slope - high.slope) / ((high.x - low.x).max() or math.inf)

    def spread_along(*paths: Array) -> float:
        """Of the highest of these paths, which move the lags alike; inf if that stays level."""

        def highest(step: float) -> float:
            return max(surface.log_posterior(axes.values(step * path)) for path in paths)

        reach = surface.span / float(axes.rates()[paths[0] > 0].max())
        profile = Profile(highest, -reach, reach)
        return math.inf if profile.level else profile.spread()

    shifts = np.diag(_DIFFERENCE / surface.sensitivities(top.model))
    rows = np.array([0 * x if at in axes.pinned else secant(x) for at, x in enumerate(shifts)])
    information, variances = (rows + rows.T) / 2, np.full(count, math.inf)
    spreads = [spread_along(direction) for direction in lag_directions(lags, count)]
    ratios = np.square(spreads[: len(lags)]) * information[lags, lags]
    if (np.abs(ratios - 1) < 2 * _QUADRATIC).all():
        lags, spreads = [], []
    smooth = [at for at in range(count) if at not in (*axes.pinned, *lags)]
    covariance, loose = _inverse(information[np.ix_(smooth, smooth)])
    variances[smooth], variances[lags] = np.where(loose, math.inf, covariance.diagonal()), 0
    for direction, spread in zip(lag_directions(lags, count), spreads, strict=True):
        path = direction.copy()  # along which the other parameters follow the lag
        if 0 < spread < math.inf:
            path[smooth] = -covariance @ secant(2 * spread * direction)[smooth]
            spread = spread_along(direction, path)
        variances += np.where(path != 0, spread * path, 0) ** 2
    return variances


def _inverse(information: Array) -> tuple[Array, Any]:
    """Over the directions that are not flat; and which parameters share in one that is."""
    scale = np.sqrt(np.maximum(information.diagonal(), _FLAT))
    curvatures, directions = np.linalg.eigh(information / np.outer(scale, scale))
    directions = directions / scale[:, None]
    moves = directions**2
    settled = curvatures > np.maximum(_FLAT * moves.sum(axis=0), _LEAST_EIGENVALUE)
    loose = moves[:, ~settled] / moves[:, ~settled].sum(axis=0)
    kept = directions[:, settled]
    return kept / curvatures[settled] @ kept.T, loose.sum(axis=1) > _LOOSE
