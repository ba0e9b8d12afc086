"""Many one-dimensional integrals at once, each to its own accuracy."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data.arrays import Array

# From nodes (k, n) or (k, 1), and the indices (n,) of their integrals, to q functions (q, k, n)
Integrand = Callable[[Array, Any], Array]

# Between a rule and a coarser one, so the error of the finer is far less
AGREEMENT = 1e-9
# Odd and even by turns: two even rules would agree on any step that lies between their middle nodes
_HERMITE_ORDERS = (8, 13, 22, 37, 64)
_INTERVALS = 32
_MOST_HALVINGS = 60
_MOST_PANELS = 100  # for each integral, on average; rounding in the integrand would never settle
_BATCH = 2048


def integrate(
    integrand: Integrand, edges: Array, judged: int | None = None, bell: bool = True
) -> Array:
    """The integrals, (q, n), from edges[0] to edges[-1], beyond which nothing may be left.

    `edges` is (e, n), ascending, with any narrow peak at one of them. The first `judged` functions
    decide on accuracy. With `bell`, most integrands are near exp(−u² / 2) times a smooth function.
    """
    parts = []
    for first in range(0, edges.shape[1], _BATCH):
        rows = np.arange(first, min(first + _BATCH, edges.shape[1]))
        found, left = _by_hermite(integrand, rows, judged) if bell else (None, rows)
        if found is None:
            found = _by_halving(integrand, rows, edges[:, rows], judged)
        elif left.size:
            found[:, left - first] = _by_halving(integrand, left, edges[:, left], judged)
        parts.append(found)
    return np.concatenate(parts, axis=1)


def _by_hermite(integrand: Integrand, rows: Any, judged: int | None) -> tuple[Array, Any]:
    """The integrals, and the rows on which no two rules agreed."""
    nodes, weights = _hermite(_HERMITE_ORDERS[0])
    found, left = weights @ integrand(nodes, rows), np.arange(len(rows))
    for order in _HERMITE_ORDERS[1:]:
        nodes, weights = _hermite(order)
        values = integrand(nodes, rows[left])
        finer = weights @ values
        error, size = np.abs(finer - found[:, left])[:judged], weights @ np.abs(values[:judged])
        found[:, left] = finer
        left = left[~((error <= AGREEMENT * size).all(axis=0) & size.any(axis=0))]
        if not left.size:
            break
    return found, rows[left]


def _by_halving(integrand: Integrand, rows: Any, edges: Array, judged: int | None) -> Array:
    """The rule is closed, so it cannot miss a step, or a peak at the end of a panel."""
    nodes, fine, coarse = _clenshaw_curtis()

    def measured(owner: Any, low: Array, high: Array) -> list[Any]:
        values = integrand(low + (high - low) * nodes, rows[owner]) * (high - low)
        some = values[:judged]
        return [
            owner,
            low,
            high,
            fine @ values,
            fine @ np.abs(some),
            np.abs((fine - coarse) @ some),
        ]

    def totals(owner: Any, values: Array) -> Array:
        return np.array([np.bincount(owner, each, len(rows)) for each in values])

    owners = np.tile(np.arange(len(rows)), len(edges) - 1)
    panels = measured(owners, edges[:-1].ravel(), edges[1:].ravel())
    for _ in range(_MOST_HALVINGS):
        owner, low, high, _, size, error = panels
        cut = (error > AGREEMENT * totals(owner, size)[:, owner]).any(axis=0)
        if not cut.any() or len(owner) > _MOST_PANELS * (len(rows) + 10):
            break
        middle = (low[cut] + high[cut]) / 2
        ends = np.append(low[cut], middle), np.append(middle, high[cut])
        halves = measured(np.tile(owner[cut], 2), *ends)
        pairs = zip(panels, halves, strict=True)
        panels = [np.concatenate([old[..., ~cut], new], axis=-1) for old, new in pairs]
    return totals(panels[0], panels[3])


@functools.cache
def hermite_rules() -> tuple[tuple[int, ...], Array]:
    """Their sizes, and the nodes and then the weights of each. A rough one comes first."""
    orders = (5, *_HERMITE_ORDERS)
    return orders, np.concatenate([own.ravel() for order in orders for own in _hermite(order)])


@functools.cache
def _hermite(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes[:, None], weights * np.exp(nodes**2 / 2)


@functools.cache
def _clenshaw_curtis() -> tuple[Array, Array, Array]:
    """Nodes in [0, 1], their weights, and those of the rule on every other node."""

    def weights(angles: Array) -> Array:
        orders = np.arange(len(angles))
        integrals = [0 if order % 2 else 1 / (1 - order**2) for order in orders]
        return np.linalg.solve(np.cos(np.outer(orders, angles)), integrals).astype(float)

    angles, coarse = np.linspace(0, np.pi, _INTERVALS + 1), np.zeros(_INTERVALS + 1)
    coarse[::2] = weights(angles[::2])
    return np.sin(angles / 2)[:, None] ** 2, weights(angles), coarse
