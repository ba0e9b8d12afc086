"""Parallel expectation propagation: one solve gives every cavity, and all sites move at once."""

import math

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Signal
from .counts import tilt_quickly
from .quadrature import AGREEMENT
from .responses import LEAST_WEIGHT, Responses, inner
from .sites import Approximation, Condition, Sites, cavities
from .tilted import Tilted

MOST_ITERATIONS = 300

# Bounds on how far a step and its sites move any marginal, in its own standard deviations
_SETTLED = 1e-9
_NOISY = 1e-6  # below it, steps that no longer shrink are rounding
_PATIENCE = 5
_NEAR = 0.3  # within it, the iteration is linear enough to extrapolate
_MEMORY = 5
_LEAST_SHARE = 0.01
# Two rules of quadrature must agree to this share of the least move so far, and to a tenth of that
# for each step that has not lessened it, in case their error is the cause.
_AGREEMENT_OF_MOVE, _ROUGHEST = 0.1, 1e-3


def propagate(
    responses: Responses, condition: Condition, sites: Sites, gradient: bool
) -> Approximation:
    """At the fixed point log Z is stationary in the sites, so its gradient has no implicit term."""
    mixer, before = _Mixer(len(responses)), None
    distance, nearest, stalled, rough = math.inf, math.inf, 0, _ROUGHEST
    for iteration in range(1, MOST_ITERATIONS + 1):
        surrogate = condition(sites)
        signal = surrogate.signal()
        # Where the prior fixes f, as at a walk's origin, a sliver of variance serves as none.
        least = 1e-24 / max(float(sites.weight.max()), 1.0)
        signal = signal._replace(variance=np.maximum(signal.variance, least))
        deviation = np.sqrt(signal.variance)
        if before is not None:
            pairs = zip(before, (signal.mean, deviation), strict=True)
            moved = max(_largest((now - then) / deviation) for then, now in pairs) / mixer.share
            distance = max(moved, mixer.largest_update)
            nearest, stalled = (distance, 0) if distance < nearest else (nearest, stalled + 1)
        noise = max(_NOISY, 100 * signal.rounding_error)
        converged = distance <= _SETTLED or (stalled >= _PATIENCE and distance <= noise)
        done = converged or iteration == MOST_ITERATIONS
        mean, variance = cavities(sites, signal)
        wanted = responses.free if done and gradient else ()
        rough = max(min(_AGREEMENT_OF_MOVE * nearest, rough / 10 if stalled else rough), AGREEMENT)
        agreement, parameters = (AGREEMENT, wanted) if done else (rough, None)
        tilted = tilt_quickly(responses, (mean, variance), signal.mean, agreement, parameters)
        if done:
            break
        sites = mixer.step(sites, signal, deviation, tilted, distance)
        before = signal.mean, deviation

    # The sites' own quadratic terms have been cancelled by hand, as they grow with 1 / weight.
    own = variance * signal.solution**2 - np.log(signal.diagonal)
    value = float(np.sum(tilted.log_mass + own / 2))
    value -= (signal.roughness + signal.log_determinant) / 2
    failure = f"EP still moved by {distance:.1g} standard deviations after {iteration} iterations"
    found = Approximation(surrogate, signal, value, iteration, "" if converged else failure)
    if not gradient:
        return found
    derivatives = surrogate.derivatives([(1.0, None)]).tolist()
    by_likelihood = dict(zip(wanted, map(float, map(np.sum, tilted.by_parameter)), strict=True))
    return found._replace(derivatives=derivatives, by_likelihood=by_likelihood)


class _Mixer:
    """Damped steps, with Anderson's extrapolation from the last few.

    Neighbouring sites answer the same error, so full steps overshoot where the prior is wide. Here
    a site is its precision and its slope at a fixed f, in which mixtures of sites are linear.
    """

    def __init__(self, count: int) -> None:
        self.share, self.largest_update = 1.0, math.inf
        self._origin: Array | None = None
        self._near = _NEAR
        # Each step has a slot in these, which is reused: fresh memory costs more than arithmetic.
        self._errors, self._damped = np.empty((2, _MEMORY + 1, 2, count))
        self._products = np.zeros((_MEMORY + 1, _MEMORY + 1))  # of the errors
        self._past: list[int] = []

    def step(
        self, sites: Sites, signal: Signal, deviation: Array, tilted: Tilted, distance: float
    ) -> Sites:
        origin = self._origin = signal.mean if self._origin is None else self._origin
        past, products = self._past, self._products
        slot = min(set(range(_MEMORY + 1)).difference(past))
        weight, error = np.maximum(tilted.weight, LEAST_WEIGHT), self._errors[slot]
        precision, slope = damped = self._damped[slot]
        # The updates of the precision and of the slope at the mean, and then the damped sites
        np.subtract(weight, sites.weight, out=precision)
        np.multiply(weight, tilted.mean - signal.mean, out=slope)
        slope += tilted.slope - signal.solution
        np.multiply(precision, signal.variance, out=error[0])
        np.multiply(slope, deviation, out=error[1])
        self.largest_update = _largest(error)
        for other in (*past, slot):
            product = inner(error.ravel(), self._errors[other].ravel())
            products[slot, other] = products[other, slot] = product
        if past:
            last = past[-1]
            if len(past) == 1:
                self._adapt(self._errors[last].ravel(), error.ravel())
            if distance > self._near or products[slot, slot] > 4 * products[last, last]:
                self._near /= 2 if len(past) > 1 else 1
                past.clear()
        damped *= self.share
        precision += sites.weight
        slope += signal.solution + precision * (signal.mean - origin)
        new = self._extrapolated(slot) if past else damped.copy()
        self._past = [*past, slot][-_MEMORY:]
        # Extrapolation must leave each precision positive.
        refused = ~(new[0] >= np.minimum(sites.weight, weight, out=weight) / 4)
        np.copyto(new, damped, where=refused)
        np.maximum(new[0], LEAST_WEIGHT, out=new[0])
        new[1] /= new[0]
        new[1] += origin
        return Sites.of(new[1], new[0])

    def _extrapolated(self, slot: int) -> Array:
        """The mixture of the damped steps whose errors would mix to the least."""
        past, products = self._past, self._products
        with_error = products[slot, slot] - products[slot, past]
        changes = products[np.ix_(past, past)] - products[slot, past] + with_error[:, None]
        scales = np.sqrt(np.abs(changes.diagonal())) + LEAST_WEIGHT
        system = changes / np.outer(scales, scales) + 1e-10 * np.eye(len(past))
        if not math.isfinite(system.sum()):
            return self._damped[slot].copy()
        mix = np.linalg.solve(system, with_error / scales) / scales
        new, term = self._damped[slot].copy(), np.empty_like(self._damped[slot])
        for part, other in zip(mix, past, strict=True):
            np.subtract(self._damped[other], self._damped[slot], out=term)
            new += np.multiply(term, part, out=term)
        return new

    def _adapt(self, last: Array, error: Array) -> None:
        """Takes the share that would have ended the last error, were the iteration linear."""
        turn = last - error
        fall = inner(last, turn)
        factor = fall / inner(turn, turn) if fall > 0 else 2.0
        self.share = min(max(self.share * min(max(factor, 0.25), 2.0), _LEAST_SHARE), 1.0)


def _largest(values: Array) -> float:
    return float(np.maximum(values.max(), -values.min()))
