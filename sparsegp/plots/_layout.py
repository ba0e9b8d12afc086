"""Positions for areas that have no coordinates, at which neighbours lie close together."""

import math
from typing import Any

import numpy as np

from .._data.arrays import Array

_PIVOTS = 50  # areas whose distances to all the others give the first guess
_MOST_REFINED, _STEPS = 600, 150  # refining is quadratic in the areas
_GAP = 1.5  # between parts that are not connected, in lengths of a border


def layout(adjacency: Any) -> Array:
    """(areas, 2). Distances imitate the number of borders between two areas."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array(adjacency)
    parts = connected_components(graph, directed=False)[1]
    members = np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])
    members.sort(key=len, reverse=True)
    drawn = [_connected(graph[own][:, own]) for own in members]
    sizes = np.array([np.ptp(own, axis=0) + _GAP for own in drawn])
    width = max(sizes[:, 0].max(), math.sqrt(sizes.prod(axis=1).sum()))
    found, x, y, height = np.empty((len(parts), 2)), 0.0, 0.0, 0.0
    for own, points, (across, up) in zip(members, drawn, sizes, strict=True):
        if x and x + across > width:  # on a new shelf
            x, y, height = 0.0, y - height, 0.0
        found[own] = points - [points[:, 0].min(), points[:, 1].max()] + [x, y]
        x, height = x + across, max(height, up)
    return found


def _connected(graph: Any) -> Array:
    """Pivot MDS (Brandes and Pich), and for a small graph then stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    count = graph.shape[0]
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    hops = [shortest_path(graph, unweighted=True, indices=0)]
    for _ in range(min(count, _PIVOTS) - 1):
        hops.append(shortest_path(graph, unweighted=True, indices=np.min(hops, axis=0).argmax()))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = squares @ np.linalg.svd(squares, full_matrices=False)[2][:2].T
    rows, columns = graph.nonzero()
    points /= np.linalg.norm(points[rows] - points[columns], axis=1).mean()
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # twins would coincide
    if count > _MOST_REFINED:
        return points
    return _refined(points, shortest_path(graph, unweighted=True))


def _refined(points: Array, hops: Array) -> Array:
    from scipy.spatial.distance import cdist

    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(_STEPS):
        pulls = 1 / (hops * np.maximum(cdist(points, points), 1e-9))
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
