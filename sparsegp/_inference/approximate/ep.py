"""Parallel expectation propagation: one solve gives every cavity, and all sites move at once."""

import collections
import math

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Signal
from .responses import LEAST_WEIGHT, Responses, inner
from .sites import Approximation, Condition, Sites, cavities
from .tilted import Tilted, tilt

MOST_ITERATIONS = 300

# Bounds on how far a step and its sites move any marginal, in its own standard deviations
_SETTLED = 1e-9
_NOISY = 1e-6  # below it, steps that no longer shrink are rounding
_PATIENCE = 5
_NEAR = 0.3  # within it, the iteration is linear enough to extrapolate
_MEMORY = 5
_LEAST_SHARE = 0.01


def propagate(
    responses: Responses, condition: Condition, sites: Sites, gradient: bool
) -> Approximation:
    """At the fixed point log Z is stationary in the sites, so its gradient has no implicit term."""
    mixer, before = _Mixer(), None
    distance, nearest, stalled = math.inf, math.inf, 0
    for iteration in range(1, MOST_ITERATIONS + 1):
        surrogate = condition(sites)
        signal = surrogate.signal()
        # Where the prior fixes f, as at a walk's origin, a sliver of variance serves as none.
        least = 1e-24 / max(float(sites.weight.max()), 1.0)
        signal = signal._replace(variance=np.maximum(signal.variance, least))
        marginals = np.array([signal.mean, np.sqrt(signal.variance)])
        if before is not None:
            moved = float(np.max(np.abs(marginals - before) / marginals[1])) / mixer.share
            distance = max(moved, mixer.largest_update)
            nearest, stalled = (distance, 0) if distance < nearest else (nearest, stalled + 1)
        noise = max(_NOISY, 100 * signal.rounding_error)
        converged = distance <= _SETTLED or (stalled >= _PATIENCE and distance <= noise)
        done = converged or iteration == MOST_ITERATIONS
        mean, variance = cavities(sites, signal)
        wanted = responses.free if done and gradient else ()
        tilted = tilt(responses, mean, variance, signal.mean, wanted)
        if done:
            break
        sites, before = mixer.step(sites, signal, tilted, distance), marginals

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

    def __init__(self) -> None:
        self.share, self.largest_update = 1.0, math.inf
        self._origin: Array | None = None
        self._near = _NEAR
        self._past: collections.deque[tuple[Array, Array]] = collections.deque(maxlen=_MEMORY)

    def step(self, sites: Sites, signal: Signal, tilted: Tilted, distance: float) -> Sites:
        origin = self._origin = signal.mean if self._origin is None else self._origin
        weight = np.maximum(tilted.weight, LEAST_WEIGHT)
        now = np.array([sites.weight, signal.solution + sites.weight * (signal.mean - origin)])
        update = np.array([weight, tilted.slope + weight * (tilted.mean - origin)]) - now
        at_mean = update[1] - update[0] * (signal.mean - origin)
        error = np.append(update[0] * signal.variance, at_mean * np.sqrt(signal.variance))
        self.largest_update = float(np.abs(error).max())
        if self._past:
            last = self._past[-1][0]
            if len(self._past) == 1:
                self._adapt(last, error)
            if distance > self._near or inner(error, error) > 4 * inner(last, last):
                self._near /= 2 if len(self._past) > 1 else 1
                self._past.clear()
        new = damped = now + self.share * update
        if self._past:
            changes = np.array([error - earlier for earlier, _ in self._past])
            products = np.einsum("in,jn->ij", changes, changes)
            scales = np.sqrt(products.diagonal()) + LEAST_WEIGHT
            system = products / np.outer(scales, scales) + 1e-10 * np.eye(len(scales))
            if math.isfinite(system.sum()):
                mix = (
                    np.linalg.solve(system, np.einsum("in,n->i", changes, error) / scales) / scales
                )
                pairs = zip(mix, self._past, strict=True)
                new = damped + sum(part * (earlier - damped) for part, (_, earlier) in pairs)
        self._past.append((error, damped))
        # Extrapolation must leave each precision positive.
        new = np.where(new[0] >= np.minimum(sites.weight, weight) / 4, new, damped)
        weight = np.maximum(new[0], LEAST_WEIGHT)
        return Sites.of(origin + new[1] / weight, weight)

    def _adapt(self, last: Array, error: Array) -> None:
        """Takes the share that would have ended the last error, were the iteration linear."""
        turn = last - error
        fall = inner(last, turn)
        factor = fall / inner(turn, turn) if fall > 0 else 2.0
        self.share = min(max(self.share * min(max(factor, 0.25), 2.0), _LEAST_SHARE), 1.0)
