"""A mode of the posterior under a likelihood whose log density can curve upwards.

Sites need positive weights W, so they cannot hold the true curvature H. Steps by W alone converge
slowly, so they only choose the mode. Newton's equation (K⁻¹ + H) x = r is then solved by conjugate
gradients, with the sites' own system K⁻¹ + W as the preconditioner.
"""

import numpy as np

from ..._data.arrays import Array
from .newton import Mode, sites_at
from .responses import Responses, inner
from .sites import Condition, Surrogate

MOST_ITERATIONS = 300

_PLAIN_STEPS, _PLAIN_ABOVE = 8, 0.1  # so many, while a weight changes by this share
_SETTLED = (
    1e-7  # the change of a weight in a Newton step, whose own error is _LOOSEST of it at most
)
_LOOSEST = 1e-2
_MOST_SOLVES = 200
_RADIUS = 1.0  # of a Newton step at any point, in standard deviations of its site
_MOST_HALVINGS = 40


def find_local_mode(responses: Responses, condition: Condition, start: Array) -> Mode:
    sites = sites_at(responses, start)
    f = condition(sites).mean()
    pull = sites.weight * (sites.value - f)
    sites, level, change = sites_at(responses, f), _log_posterior(responses, f, pull), 1.0
    for iteration in range(2, MOST_ITERATIONS + 1):
        surrogate = condition(sites)
        step = surrogate.mean() - f
        residual = sites.weight * (sites.value - f) - pull
        by_step, whole = residual - sites.weight * step, False
        if iteration > _PLAIN_STEPS or change < _PLAIN_ABOVE:
            step, by_step, whole = solve_curved(
                surrogate, responses.curvature(f), residual, _LOOSEST, step, _RADIUS
            )
        # Log posteriors are sums over all the points, so a loss within their rounding is none.
        slack = 1e-12 * (abs(level) + len(f)) + 1e-15 * inner(sites.weight, f * f)
        for halvings in range(_MOST_HALVINGS):
            reached = _log_posterior(responses, f + step, pull + by_step)
            if reached >= level - slack or halvings == _MOST_HALVINGS - 1:
                break
            step, by_step, whole = step / 2, by_step / 2, False
        f, pull, level = f + step, pull + by_step, reached
        earlier, sites = sites, sites_at(responses, f)
        change = float(np.abs(sites.weight / earlier.weight - 1).max())
        rounding = 16 * np.spacing(np.abs(f).max()) * np.sqrt(sites.weight.max())
        if change <= max(_SETTLED, rounding) and (whole or change <= rounding):
            return Mode(f, sites, iteration, True)
    return Mode(f, sites, MOST_ITERATIONS, False)


def solve_curved(
    surrogate: Surrogate,
    curvature: Array,
    residual: Array,
    tolerance: float,
    first: Array | None = None,
    radius: float | None = None,
) -> tuple[Array, Array, bool]:
    """x = (K⁻¹ + H)⁻¹ `residual`, K⁻¹x, and whether it got there.

    `first` is (K⁻¹ + W)⁻¹ `residual`, if that is known. Where x would leave the `radius`, or the
    posterior is not concave, it goes on uphill as far as that radius.
    """
    weight = surrogate.sites.weight
    # All in place, as fresh memory would cost as much as the solves.
    x, pull, direction, by_direction, image, work = (np.zeros(len(weight)) for _ in range(6))
    residual, size, goal = residual.copy(), 0.0, 0.0
    for solves in range(_MOST_SOLVES):
        known = None if solves else first
        mended = surrogate.mean(np.divide(residual, weight, out=work)) if known is None else known
        size, earlier = inner(residual, mended), size
        goal = goal or tolerance**2 * size
        by_mended = np.subtract(residual, np.multiply(weight, mended, out=work), out=work)
        if size <= max(goal, 0):
            # What is left is small, and one plain step takes most of it.
            return np.add(x, mended, out=x), np.add(pull, by_mended, out=pull), True
        for own, fresh in ((direction, mended), (by_direction, by_mended)):
            own *= size / earlier if solves else 0.0
            own += fresh
        np.add(by_direction, np.multiply(curvature, direction, out=image), out=image)
        bend = inner(direction, image)
        length = size / bend if bend > 0 else np.inf
        reached = np.add(x, np.multiply(direction, length, out=work), out=work)
        if radius and not np.max(weight * reached * reached) <= radius**2:
            room = (radius / np.sqrt(weight) - np.sign(direction) * x) / np.abs(direction)
            length = max(float(np.nanmin(room)), 0.0 if solves else 1.0)
            return x + length * direction, pull + length * by_direction, False
        if np.isinf(length):
            break
        x, work = reached, x
        pull += np.multiply(by_direction, length, out=work)
        residual -= np.multiply(image, length, out=work)
    return x, pull, False


def _log_posterior(responses: Responses, f: Array, pull: Array) -> float:
    return responses.total(Responses.log_density, f) - inner(f, pull) / 2
