"""A mode of the posterior under a likelihood whose log density can curve upwards.

Sites need positive weights W, so they cannot hold the true curvature H. Steps by W alone converge
slowly, so they only choose the mode. Newton's equation (K⁻¹ + H) x = r is then solved by conjugate
gradients. The preconditioner is a system of sites: K⁻¹ + W, whose own step is a safe one, or near
the mode that of `closest_sites`, which takes half the solves.
"""

import numpy as np

from ..._data.arrays import Array
from .newton import Mode, sites_at
from .responses import Responses, inner
from .sites import Condition, Sites, Surrogate

MOST_ITERATIONS = 300

_PLAIN_STEPS, _PLAIN_ABOVE = 8, 0.1  # so many, while a weight changes by this share
_SETTLED = 1e-10  # the change of a weight that is left after the last Newton step
_STILL = 1e-7  # a change that ends the search even if rounding keeps it from shrinking
_LOOSEST = 1e-2  # the relative error of a Newton step
_MOST_SOLVES = 200
_RADIUS = 1.0  # of a Newton step at any point, in standard deviations of its site
_SHORT = 0.1  # in the same unit: a whole Newton step that is taken on trust
_LEAST_SHARE = 0.01  # of W; less would save no solve, and make the pseudo-values large
_MOST_HALVINGS = 40


def find_local_mode(responses: Responses, condition: Condition, start: Array) -> Mode:
    spare = sites_at(responses, start)
    f = condition(spare).mean()
    pull = spare.weight * (spare.value - f)
    sites, bounded = sites_at(responses, f), responses.likelihood._weight_bounds
    residual, change, left, whole, near = np.empty(len(f)), 1.0, 1.0, False, bounded
    for iteration in range(2, MOST_ITERATIONS + 1):
        np.subtract(sites.value, f, out=residual)
        residual *= sites.weight
        residual -= pull
        # This step will be about as long as what was left, and will leave the square of that.
        tolerance = min(max(left, _SETTLED / left / 2), _LOOSEST) if whole else _LOOSEST
        if not (whole or iteration > _PLAIN_STEPS or change < _PLAIN_ABOVE):
            step = condition(sites).mean()
            step -= f
            by_step = np.subtract(residual, sites.weight * step, out=residual)
            trusted = bounded
        else:
            curvature, whole = responses.curvature(f), False
            if near:
                closest = condition(closest_sites(sites, curvature, spare))
                step, by_step, whole = solve_curved(
                    closest, curvature, residual, tolerance, sites.error
                )
            if not whole:
                step, by_step, whole = solve_curved(
                    condition(sites), curvature, residual, tolerance, sites.error
                )
            near = bounded and whole
            trusted = near and _reach(step, sites.error, curvature) <= _SHORT
        if not trusted and (share := _gaining_share(responses, sites, f, pull, step, by_step)) < 1:
            step, by_step, whole = share * step, share * by_step, False
        f += step
        pull += by_step
        changes = responses.linearise(f, spare, sites)
        sites, spare, earlier = spare, sites, change
        change = float(np.maximum(changes.most - 1, 1 - changes.least))
        rounding = 16 * np.spacing(max(f.max(), -f.min())) * np.sqrt(sites.weight.max())
        # The solve's error, or Newton's own, which is quadratic with a factor that two steps show.
        left = change * max(tolerance, change, min(change / earlier, 1.0) ** 2)
        if change <= rounding or (whole and (left <= _SETTLED or change <= _STILL)):
            return Mode(f, sites, iteration, True)
    return Mode(f, sites, MOST_ITERATIONS, False)


def closest_sites(sites: Sites, curvature: Array, out: Sites) -> Sites:
    """With the curvature as their weight wherever it can be one. Their values are zero."""
    value, weight, error = out
    np.maximum(curvature, np.multiply(sites.weight, _LEAST_SHARE, out=weight), out=weight)
    np.divide(1, np.sqrt(weight, out=error), out=error)
    value[:] = 0
    return out


def solve_curved(
    surrogate: Surrogate,
    curvature: Array,
    wanted: Array,
    tolerance: float,
    unit: Array | None = None,
) -> tuple[Array, Array, bool]:
    """x = (K⁻¹ + H)⁻¹ `wanted`, K⁻¹x, and whether it got there.

    Where x would leave the radius, in each point's `unit`, or the posterior is not concave, it goes
    on uphill as far as that radius.
    """
    weight = surrogate.sites.weight
    # All in place, as fresh memory would cost as much as the solves.
    # `image` is (K⁻¹ + H) `direction`.
    x, direction, image, work = (np.zeros(len(weight)) for _ in range(4))
    residual, excess, size, goal = wanted.copy(), curvature - weight, 0.0, 0.0
    slowest = 0.0  # the largest ratio of one size to that before it

    def ended(length: float, whole: bool) -> tuple[Array, Array, bool]:
        np.add(x, np.multiply(direction, length, out=work), out=x)
        pull = np.subtract(wanted, residual, out=residual)
        pull += np.multiply(image, length, out=work)
        pull -= np.multiply(curvature, x, out=work)
        return x, pull, whole

    for solves in range(_MOST_SOLVES):
        mended = surrogate.mean(np.divide(residual, weight, out=work))
        size, earlier = inner(residual, mended), size
        goal = goal or tolerance**2 * size
        kept = size / earlier if solves and size > 0 else 0.0
        slowest = max(slowest, kept)
        direction *= kept
        direction += mended
        image *= kept
        image += residual
        image += np.multiply(excess, mended, out=mended)
        if size <= 0:
            return ended(1.0, True)
        bend = inner(direction, image)
        length = size / bend if bend > 0 else np.inf
        reached = np.add(x, np.multiply(direction, length, out=work), out=work)
        if unit is not None and not _reach(reached, unit, mended) <= _RADIUS:
            room = (_RADIUS * unit - np.sign(direction) * x) / np.abs(direction)
            return ended(max(float(np.nanmin(room)), 0.0 if solves else 1.0), False)
        if np.isinf(length):
            break
        if solves and size * min(slowest, 1.0) <= goal:  # which spares a solve to see it met
            return ended(length, True)
        x, work = reached, x
        residual -= np.multiply(image, length, out=work)
    return ended(0.0, False)


def _reach(step: Array, unit: Array, work: Array) -> float:
    """The longest move of any point."""
    np.divide(step, unit, out=work)
    return float(np.maximum(work.max(), -work.min()))


def _gaining_share(
    responses: Responses, sites: Sites, f: Array, pull: Array, step: Array, by_step: Array
) -> float:
    """Of the step, which is halved until the log posterior does not fall."""

    def terms(some: Responses, f: Array, pull: Array, step: Array, by_step: Array) -> float:
        f = f + share * step
        return float(some.log_density(f).sum()) - inner(f, pull + share * by_step) / 2

    share = 0.0
    level = responses.total(terms, f, pull, step, by_step)
    # Log posteriors are sums over all the points, so a loss within their rounding is none.
    level -= 1e-12 * (abs(level) + len(f)) + 1e-15 * inner(sites.weight, f * f)
    for halvings in range(_MOST_HALVINGS):
        share = 0.5**halvings
        if responses.total(terms, f, pull, step, by_step) >= level:
            break
    return share
