"""A short climb, to learn how high a start leads.

L-BFGS-B takes twice the steps, as it starts from no curvature, and its long ones can leap onto the
plateau where a term has vanished. This is BFGS from an estimated curvature, with bounded steps.
"""

import math

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import NOISE, Specification
from ...kernels._general import GeneralLeaf
from ...kernels.parameters import Status
from ..scales import Scales
from ..terms import Term
from .lbfgs import sensitivities
from .surface import Point, Surface

_LONGEST_STEP = 1.5  # in a logarithm, or in radians of phase
_LEAST_CURVATURE = 1e-8


class Scout:
    """Climbs from `point`, and can be told to go on. With no `hessian`, `terms` suggest one."""

    def __init__(
        self,
        surface: Surface,
        point: Point,
        scales: Scales,
        terms: list[Term],
        hessian: Array | None = None,
    ) -> None:
        self.point, self._surface, self._span = point, surface, scales.span
        self.iterations = 0
        self.promise = math.inf  # the gain that the next step expects
        if hessian is None:
            hessian = np.diag(self._measured(_curvatures(point.model, scales, terms)))
        self.hessian = hessian

    def climb(self, tolerance: float, iterations: int, rival: float = -math.inf) -> "Scout":
        """Until a step promises less than `tolerance`, or there is no hope to pass `rival`."""
        shrink, gains = 1.0, [math.inf] * 3
        for done in range(iterations):
            point = self.point
            if done % 4 == 0:
                reach = _LONGEST_STEP / sensitivities(point.model, self._span)
            step = self._step(shrink * reach)
            self.promise = float(point.slope @ step) / 2
            if shrink < 1e-3 or (shrink == 1 and self.promise < tolerance > gains[-1] / 10):
                break
            if point.height + 4 * max(self.promise, *gains[-2:]) + 0.5 < rival:
                break
            self.iterations += 1
            new = self._surface.at(point.axes, point.logs + step)
            if new:
                self._learn(step, point.slope - new.slope)
            if new and new.height >= point.height:
                self.point, shrink = new, min(4 * shrink, 1.0)
                gains.append(new.height - point.height)
            elif self.promise < tolerance:
                break
            else:
                shrink = 0.4 * min(shrink, float(np.abs(step / reach).max()))
        return self

    def move_to(self, surface: Surface, growth: float) -> bool:
        """From a sample to `growth` times as many points. False if they cannot be evaluated."""
        if surface is self._surface:
            return True
        point = surface.at(self.point.axes, self.point.logs)
        if point:
            self.point, self._surface, self.hessian = point, surface, growth * self.hessian
        return point is not None

    def _step(self, reach: Array) -> Array:
        """Newton's, damped in the coordinates that would pass their `reach`."""
        point, hessian = self.point, self.hessian
        moving = point.room > 1e-12
        slope = point.slope * moving
        if not moving.all():
            hessian = hessian * np.outer(moving, moving)
        extra = np.maximum(np.abs(slope) / reach - hessian.diagonal(), _LEAST_CURVATURE)
        for _ in range(4):
            step = np.linalg.solve(hessian + np.diag(extra), slope)
            excess = np.abs(step) / reach
            if excess.max() <= 1.2:
                break
            pull = np.abs(slope @ step) / (step * step + 1e-300) / len(step)
            extra = np.where(
                excess > 1, np.maximum(4 * extra, pull * np.minimum(excess - 1, 4)), extra
            )
        step /= max(float(excess.max()), 1.0)
        axes = point.axes
        return np.minimum(np.maximum(point.logs + step, axes.floor), axes.ceiling) - point.logs

    def _learn(self, step: Array, change: Array) -> None:
        """Powell's damping keeps the curvature positive."""
        expected = self.hessian @ step
        assumed, seen = float(step @ expected), float(step @ change)
        if not (assumed > 0 and math.isfinite(seen)):
            return
        if seen < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - seen)
            change, seen = share * change + (1 - share) * expected, 0.2 * assumed
        self.hessian += np.outer(change, change / seen) - np.outer(expected, expected / assumed)

    def _measured(self, curvatures: Array) -> Array:
        """Fills in each NaN, by a difference of slopes."""
        point = self.point
        unknown = np.flatnonzero(np.isnan(curvatures))
        rates = sensitivities(point.model, self._span) if len(unknown) else curvatures
        for index in unknown:
            step = np.zeros(len(curvatures))
            step[index] = math.copysign(0.05 / rates[index], point.slope[index])
            step[index] *= 1 if point.room[index] > abs(step[index]) else -1
            new = self._surface.at(point.axes, point.logs + step)
            seen = abs((point.slope - new.slope)[index] / step[index]) if new else 0.0
            curvatures[index] = max(seen, 0.3 * rates[index] ** 2)
        return curvatures


def measured_hessian(surface: Surface, point: Point, span: float) -> Array:
    """Minus the Hessian, from differences of slopes, with each of its curvatures made positive."""
    rates, axes = sensitivities(point.model, span), point.axes
    rows, moving = np.zeros((len(rates), len(rates))), axes.floor < axes.ceiling
    for index in np.flatnonzero(moving):
        step = np.zeros(len(rates))
        step[index] = math.copysign(0.02 / rates[index], point.slope[index])
        step[index] *= 1 if point.room[index] > abs(step[index]) else -1
        if new := surface.at(axes, point.logs + step):
            rows[index] = (point.slope - new.slope) / step[index] * moving
    scale = np.sqrt(np.maximum(np.abs(rows.diagonal()), 0.3 * rates**2))
    curvatures, directions = np.linalg.eigh((rows + rows.T) / 2 / np.outer(scale, scale))
    directions *= scale[:, None]
    return directions * np.maximum(np.abs(curvatures), 0.05) @ directions.T


def _curvatures(model: Specification, scales: Scales, terms: list[Term]) -> Array:
    """Roughly half the number of independent values that inform each parameter; NaN if unknown."""
    kernel, count = model.kernel, len(scales.likelihood.centred)
    found = np.full(len(kernel.values), math.nan)
    noise = model.prior.noise + scales.error_variance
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
        if len(term.roles) == 1 and math.isinf(time) and model.prior.space.varying:
            continue
        for role, index in term.roles.items():
            found[index] = wanted.get(role, math.nan)
    free = found[[status is not Status.FIXED for status in kernel.statuses]]
    if NOISE in (names := model.parameters):
        free = np.append(free, max(0.35 * count * (model.prior.noise / noise) ** 2, 0.1))
    return np.append(free, [math.nan] * (len(names) - len(free))) if model._extras else free
