"""A short climb, to learn how high a start leads.

L-BFGS-B takes twice the steps, as it starts from no curvature, and its long ones can leap onto the
plateau where a term has vanished. This is BFGS from an estimated curvature, with bounded steps.
"""

import math

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ...kernels._general import GeneralLeaf
from ..layout import ParameterArrays
from ..scales import Scales
from ..terms import Term
from .surface import Point, Surface

POLISHED = 2e-7  # in log p: a gain so small that L-BFGS-B then has nothing to do
POLISHING_STEPS = 40  # after which L-BFGS-B takes over
_LONGEST_STEP = 1.5  # in a logarithm, or in radians of phase: a longer one may leap over a peak
_SHORTEST_STEP = 1e-3  # of the longest; if even that loses, the slope is not to be trusted
_OVERSHOOT = 1.2  # of the longest step: so little is cut back, in place of another solve
_HOPE, _SLACK = 4.0, 0.5  # a climb may yet gain so many times its last gain, and this much log p
_POWELL = 0.2  # the least share of its curvature that an update leaves, as in Powell's damping
_LEAST_CURVATURE = 1e-8  # keeps the Hessian invertible
_FLAT = 0.3  # the curvature that a flat coordinate is given, so that its steps stay short
_LEAST_EIGENVALUE = 0.05  # likewise for a ridge, once the Hessian has a unit diagonal


class DampedBFGS:
    """Climbs from `point`, and can be told to go on. `hessian` is that of −log posterior."""

    def __init__(self, surface: Surface, point: Point, hessian: Array) -> None:
        self.point, self._surface, self.hessian = point, surface, hessian
        self.iterations, self.expected_gain = 0, math.inf  # the gain is that of the next step

    def climb(self, tolerance: float, iterations: int, rival: float = -math.inf) -> "DampedBFGS":
        """Until a step should gain less than `tolerance`, or there is no hope to pass `rival`."""
        shrink, gains = 1.0, [math.inf] * 3
        for done in range(iterations):
            point = self.point
            if done % 4 == 0:  # it changes slowly
                reach = _LONGEST_STEP / self._surface.sensitivities(point.model)
            step = self._step(shrink * reach)
            self.expected_gain = gain = float(point.slope @ step) / 2
            if shrink < _SHORTEST_STEP or (shrink == 1 and gain < tolerance > gains[-1] / 10):
                break
            if point.log_posterior + _HOPE * max(gain, *gains[-2:]) + _SLACK < rival:
                break
            self.iterations += 1
            if new := self._surface.at(point.axes, point.x + step):
                self._update(step, point.slope - new.slope)
            if new and new.log_posterior >= point.log_posterior:
                self.point, shrink = new, min(4 * shrink, 1.0)
                gains.append(new.log_posterior - point.log_posterior)
            elif gain < tolerance:
                break
            else:
                shrink = 0.4 * min(shrink, float(np.abs(step / reach).max()))
        return self

    def move_to(self, surface: Surface, growth: float) -> bool:
        """From a sample to `growth` times as many points. False if they cannot be evaluated."""
        if surface is self._surface:
            return True
        if point := surface.at(self.point.axes, self.point.x):
            self.point, self._surface, self.hessian = point, surface, growth * self.hessian
        return point is not None

    def _step(self, reach: Array) -> Array:
        """Newton's, damped in the coordinates that would pass their `reach`."""
        point, hessian, moving = self.point, self.hessian, self.point.can_move
        slope = point.slope * moving
        if not moving.all():
            hessian = hessian * np.outer(moving, moving)
        extra = np.maximum(np.abs(slope) / reach - hessian.diagonal(), _LEAST_CURVATURE)
        for _ in range(4):
            step = np.linalg.solve(hessian + np.diag(extra), slope)
            excess = np.abs(step) / reach
            if excess.max() <= _OVERSHOOT:
                break
            pull = np.abs(slope @ step) / (step * step + 1e-300) / len(step)
            damped = np.maximum(4 * extra, pull * np.minimum(excess - 1, 4))
            extra = np.where(excess > 1, damped, extra)
        step /= max(float(excess.max()), 1.0)
        return (
            np.minimum(np.maximum(point.x + step, point.axes.floor), point.axes.ceiling) - point.x
        )

    def _update(self, step: Array, change: Array) -> None:
        """BFGS's, from the `change` in the slope. Powell's damping keeps the curvature positive."""
        expected = self.hessian @ step
        assumed, seen = float(step @ expected), float(step @ change)
        if not (assumed > 0 and math.isfinite(seen)):
            return
        if seen < _POWELL * assumed:
            share = (1 - _POWELL) * assumed / (assumed - seen)
            change, seen = share * change + (1 - share) * expected, _POWELL * assumed
        self.hessian += np.outer(change, change / seen) - np.outer(expected, expected / assumed)


def measured_hessian(surface: Surface, point: Point) -> Array:
    """From differences of slopes, with each of its curvatures made positive."""
    rates, moving = surface.sensitivities(point.model), point.axes.floor < point.axes.ceiling
    rows = np.zeros((len(rates), len(rates)))
    for index in np.flatnonzero(moving).tolist():
        rows[index] = surface.hessian_row(point, index, 0.02 / rates[index]) * moving
    scale = np.sqrt(np.maximum(np.abs(rows.diagonal()), _FLAT * rates**2))
    curvatures, directions = np.linalg.eigh((rows + rows.T) / 2 / np.outer(scale, scale))
    directions *= scale[:, None]
    return directions * np.maximum(np.abs(curvatures), _LEAST_EIGENVALUE) @ directions.T


def guessed_hessian(surface: Surface, point: Point, scales: Scales, terms: list[Term]) -> Array:
    """A diagonal one, measured only for the parameters whose role suggests no curvature."""
    curvatures = _curvatures(point.model, scales, terms)
    unknown = np.flatnonzero(np.isnan(curvatures)).tolist()
    rates = surface.sensitivities(point.model) if unknown else curvatures
    for index in unknown:
        seen = surface.hessian_row(point, index, 0.05 / rates[index])[index]
        curvatures[index] = max(abs(seen), _FLAT * rates[index] ** 2)
    return np.diag(curvatures)


def _curvatures(model: Specification, scales: Scales, terms: list[Term]) -> Array:
    """Roughly half the number of independent values that inform each parameter; NaN if unknown."""
    kernel, count, table = model.kernel, scales.count, ParameterArrays(model)
    found, noise = np.full(len(table.values), math.nan), model.prior.noise + scales.error_variance
    for term in terms:
        if any(isinstance(leaf, GeneralLeaf) for leaf in kernel.summands[term.place].leaves):
            continue
        variance, time, turns = term.shape(kernel)
        covered = min(scales.span, 1.5 * count * scales.spacing)
        pieces = min(covered / (time * (turns or 1)), count / 4) + 1
        # A strong term is seen far into the tails of its spectrum, and a weak one hardly at all.
        strength = variance * count / pieces / (noise or variance)
        seen = min(pieces * min(strength, max(strength, 1) ** 0.25), count / 2)
        seen = max(seen * (3 if term.harmonic else 1), 0.1) / 2
        wanted = {"variance": seen, "lengthscale": 3 * seen, "quality": seen}
        wanted |= {"decay": 3 * seen, "smoothness": 4 * seen}
        if term.resonant:
            wanted["period"] = seen * (4 + 2 * turns * turns)
        if len(term.roles) == 1 and math.isinf(time) and model._latent.space.varying:
            continue
        for role, index in term.roles.items():
            found[index] = wanted.get(role, math.nan)
    if table.free[table.noise]:
        found[table.noise] = max(0.35 * count * (model.prior.noise / noise) ** 2, 0.1)
    return found[table.free]
