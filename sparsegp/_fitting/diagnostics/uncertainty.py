"""Standard errors, from the curvature of the likelihood and any priors."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, is_tabulated
from ...errors import InputError, NumericalError
from ..layout import Layout
from ..optimize.coordinates import Coordinates
from ..optimize.gauge import Gauge
from ..optimize.lbfgs import sensitivities
from ..optimize.penalty import Penalty
from ..optimize.surface import Evaluator
from ..scales import Scales
from .profile import Profile

_FLAT = 1e-3  # a standard error of over 30 in the logarithm
_QUADRATIC = 0.1  # by what share a lag's profile may differ in width from its curvature's


def standard_errors(
    model: Specification, objective: Evaluator, scales: Scales, priors: Any
) -> dict[str, float]:
    """By name. One that the fit held for want of a scale has inf, and the others are given it."""
    if not (names := list(model.parameters)):
        return {}
    penalty, axes, lags = Penalty(model, priors), Coordinates(model), []
    if is_tabulated(model):
        layout = Layout(model, scales)
        axes = Gauge(layout, layout.values, penalty).axes(model)
        lags = [at for at in layout.free_lags if at not in axes.pinned]
    around = _Surroundings(model, objective, penalty, axes, scales.span)
    moving = [at for at in range(len(names)) if at not in axes.pinned]
    try:
        variances = around.variances(moving, lags)
    except NumericalError:
        variances = np.full(len(names), math.inf)
    return dict(zip(names, (np.sqrt(variances) * axes.rates()).tolist(), strict=True))


def lag_directions(lags: list[int], count: int) -> Iterator[Array]:
    """Each lag alone, and all together, which moves the series that have none."""
    for group in [*([at] for at in lags), *[lags] * (len(lags) > 1)]:
        yield np.isin(np.arange(count), group).astype(float)


class _Surroundings:
    """Of an optimum, in the coordinates `axes`."""

    def __init__(
        self,
        model: Specification,
        objective: Evaluator,
        penalty: Penalty,
        axes: Coordinates,
        span: float,
    ) -> None:
        self._model, self._objective, self._penalty = model, objective, penalty
        self._axes, self._span = axes, span

    def variances(self, moving: list[int], lags: list[int]) -> Array:
        """Where the lags' peak is no parabola, it is measured along its whole width."""
        count = len(self._axes.floor)
        information, variances = self._information(moving), np.full(count, math.inf)
        spreads = [self._spread(direction) for direction in lag_directions(lags, count)]
        ratios = np.square(spreads[: len(lags)]) * information[lags, lags]
        if (np.abs(ratios - 1) < 2 * _QUADRATIC).all():
            lags, spreads = [], []
        smooth = [at for at in moving if at not in lags]
        covariance, loose = _inverse(information[np.ix_(smooth, smooth)])
        variances[smooth], variances[lags] = np.where(loose, math.inf, covariance.diagonal()), 0
        for direction, spread in zip(lag_directions(lags, count), spreads, strict=True):
            path = direction.copy()  # along which the other parameters follow the lag
            if 0 < spread < math.inf:
                path[smooth] = -covariance @ self._secant(2 * spread * direction)[smooth]
                spread = self._spread(direction, path)
            variances += np.where(path != 0, spread * path, 0) ** 2
        return variances

    def _information(self, moving: list[int]) -> Array:
        """Minus the Hessian, by central differences of the exact gradient."""
        shifts = np.diag(1e-4 / sensitivities(self._model, self._span))
        rows = np.zeros_like(shifts)
        for index in moving:
            rows[index] = self._secant(shifts[index])
        return (rows + rows.T) / 2

    def _secant(self, shift: Array) -> Array:
        """By how much the slope falls for each unit along `shift`."""
        (low, rising), (high, falling) = self._slope(-shift), self._slope(shift)
        return (rising - falling) / ((high - low).max() or math.inf)

    def _slope(self, shift: Array) -> tuple[Array, Array]:
        try:
            model = self._model.at(self._axes.values(shift).tolist())
            evaluation = self._objective(model, True)
        except InputError:  # past the edge of the valid models, so take one side only
            model, shift = self._model, np.zeros_like(shift)
            evaluation = self._objective(model, True)
        pull = self._penalty.at(list(model.parameters.values()))[1]
        return shift, self._axes.slope(shift, model.log_gradient(evaluation) + pull)

    def _spread(self, *paths: Array) -> float:
        """Of the highest of these paths, which move the lags alike; inf if that stays level."""

        def height(shift: Array) -> float:
            try:
                with np.errstate(all="ignore"):
                    values = self._axes.values(shift).tolist()
                    found = self._objective(self._model.at(values), False).log_likelihood
                return found + self._penalty.at(values)[0]
            except (InputError, NumericalError, ArithmeticError):
                return -math.inf

        reach = self._span / float(self._axes.rates()[paths[0] > 0].max())
        profile = Profile(lambda step: max(height(step * path) for path in paths), -reach, reach)
        return math.inf if profile.level else profile.spread()


def _inverse(information: Array) -> tuple[Array, Any]:
    """Over the directions that are not flat; and which parameters share in one that is."""
    scale = np.sqrt(np.maximum(information.diagonal(), _FLAT))
    curvatures, directions = np.linalg.eigh(information / np.outer(scale, scale))
    directions = directions / scale[:, None]
    moves = directions**2
    settled = curvatures > np.maximum(_FLAT * moves.sum(axis=0), 1e-7)
    loose = moves[:, ~settled] / moves[:, ~settled].sum(axis=0)
    kept = directions[:, settled]
    return kept / curvatures[settled] @ kept.T, loose.sum(axis=1) > 1e-2
