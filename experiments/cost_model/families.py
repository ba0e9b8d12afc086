"""The generated matrices to which the cost model is fitted. No real matrix is among them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse, spatial

from sparsegp.bench import generated


def _definite(pattern: Any, unknowns: int = 1) -> Any:
    """A graph's shifted Laplacian, with a full block of `unknowns` in place of each entry."""
    edges = sparse.csc_array((pattern + pattern.T) != 0).astype(float)
    laplacian = sparse.diags_array(edges.sum(axis=0) + 0.1) - edges
    return sparse.kron(laplacian, np.eye(unknowns) + 0.2, "csc")


def _graph(size: int, tails: Any, heads: Any, unknowns: int = 1) -> Any:
    return _definite(
        sparse.coo_array((np.ones(len(tails)), (tails, heads)), (size, size)), unknowns
    )


def stencil(*sides: int) -> Any:
    lines = [sparse.eye_array(side, k=1) for side in sides]
    return _definite(functools.reduce(sparse.kronsum, lines))


def elements(unknowns: int, *sides: int) -> Any:
    """Like the stiffness matrix of quadrilaterals or bricks."""
    lines = [sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    return _definite(functools.reduce(sparse.kron, lines), unknowns)


def neighbours(size: int, dimensions: int, count: int, unknowns: int = 1, swept: int = 0) -> Any:
    """Random points, each joined to its nearest; numbered at random, or `swept` along an axis."""
    points = np.random.default_rng(size).random((size, dimensions))
    points = points[points[:, 0].argsort()] if swept else points
    nearest = spatial.KDTree(points).query(points, count + 1)[1]
    return _graph(size, np.repeat(np.arange(size), count + 1), nearest.ravel(), unknowns)


def network(size: int, chords: int, hubs: int = 0) -> Any:
    """A random tree with some more edges, which with `hubs` favour a few nodes."""
    rng, nodes = np.random.default_rng(size), np.arange(size)
    tails = np.append(nodes, rng.integers(size, size=chords))
    heads = np.append(nodes, np.full(chords, size)) * rng.random(size + chords) ** (1 + 3 * hubs)
    return _graph(size, tails, heads.astype(int))


def effects(rows: int, *levels: int) -> Any:
    """The normal equations of crossed random effects, with an intercept."""
    rng = np.random.default_rng(rows)
    design = sparse.hstack(
        [
            sparse.coo_array(
                (np.ones(rows), (np.arange(rows), rng.integers(count, size=rows))), (rows, count)
            )
            for count in (*levels, 1)
        ]
    )
    return sparse.csc_array(design.T @ design + sparse.eye_array(design.shape[1]))


def band(size: int, width: int) -> Any:
    return _definite(sum(sparse.eye_array(size, k=k) for k in range(1, width + 1)))


def kkt(hessian: Any, share: float, reach: int, regular: bool = True) -> Any:
    """Constraints on three variables within `reach`. If `regular`, it is quasi-definite."""
    size = hessian.shape[0]
    rng, count = np.random.default_rng(size), int(share * size)
    own = np.linspace(0, size - 1, count).astype(int)[:, None]
    columns = np.hstack([own, (own + rng.integers(1, reach + 1, (count, 2))) % size])
    values = rng.uniform(0.5, 1, (count, 3)) * [3, 1, -1]
    places = np.repeat(np.arange(count), 3), columns.ravel()
    jacobian = sparse.coo_array((values.ravel(), places), (count, size))
    corner = -1e-2 * sparse.eye_array(count) if regular else None
    return sparse.block_array([[hessian, jacobian.T], [jacobian, corner]], format="csc")


def shifted(matrix: Any) -> Any:
    """Indefinite with a positive diagonal, as for the Helmholtz equation."""
    return sparse.csc_array(matrix - 0.37 * sparse.eye_array(matrix.shape[0]))


def unsymmetric(matrix: Any, drift: float) -> Any:
    """A skew part is added. With more `drift` the diagonal is weaker, so that rows are swapped."""
    upper = sparse.triu(matrix, 1, "csc")
    upper.data *= np.random.default_rng(0).normal(0, drift, upper.nnz)
    return sparse.csc_array(matrix + upper - upper.T)


_DEFINITE: dict[Callable[..., Any], list[tuple[int, ...]]] = {
    stencil: [
        *((n, n) for n in (12, 30, 60, 100, 170, 280)),
        *((n, n, n) for n in (6, 10, 14, 19, 25, 32)),
        *((8, 4000), (40, 600), (6, 6, 500), (4, 50, 50), (100_000,)),
    ],
    elements: [
        *((1, 45, 45), (1, 140, 140), (2, 20, 20), (2, 70, 70), (6, 12, 12), (6, 25, 25)),
        *((6, 45, 45), (3, 15, 150), (1, 12, 12, 12), (1, 22, 22, 22), (3, 5, 5, 5)),
        *((3, 9, 9, 9), (3, 13, 13, 13), (3, 5, 6, 70)),
    ],
    neighbours: [
        *((300, 2, 4), (2500, 2, 4), (30_000, 2, 4), (8000, 2, 12), (1500, 2, 5, 3)),
        *((1000, 3, 8), (5000, 3, 8), (15_000, 3, 6), (1500, 3, 8, 3), (400, 2, 6, 6, 1)),
        *((2000, 2, 5, 1, 1), (10_000, 2, 6, 1, 1), (600, 3, 8, 3, 1), (2000, 6, 6)),
    ],
    network: [
        *((150, 30), (1500, 200), (12_000, 600), (80_000, 1000), (800, 2000), (4000, 4000)),
        *((3000, 6000, 1), (20_000, 15_000, 1)),
    ],
    effects: [(3000, 500, 30), (40_000, 8000, 200), (20_000, 1500, 1000)],
    band: [(200, 3), (40_000, 4), (10_000, 20), (3000, 90)],
    generated.full_blocks: [(20_000, 8), (4000, 40), (1500, 150), (1200, 400)],
    generated.arrowhead: [(30_000, 1), (6000, 12)],
    generated.space_time: [(2000, 36), (6000, 100), (5000, 400)],
}
_CONSTRAINED = [
    (band, (400, 1), 0.5, 400),
    (band, (3000, 1), 0.6, 3000),
    (band, (5000, 1), 0.3, 200),
    (band, (20_000, 1), 0.8, 4),
    (stencil, (25, 25), 0.4, 25),
    (stencil, (90, 90), 0.5, 3),
    (stencil, (15, 15, 15), 0.3, 15),
    (elements, (3, 8, 8, 8), 0.2, 30),
    (network, (2000, 100), 0.7, 50),
]


def matrices() -> Iterator[tuple[str, str, Any]]:
    """A name, the kind of elimination that it needs, and the matrix."""
    for family, cases in _DEFINITE.items():
        for case in cases:
            yield f"{family.__name__}{case}", "definite", family(*case)
    for family, case, share, reach in _CONSTRAINED:
        name = f"{family.__name__}{case}, {share}, {reach}"
        yield f"kkt of {name}", "signed", kkt(family(*case), share, reach)
        yield f"saddle of {name}", "indefinite", kkt(family(*case), share, reach, regular=False)
    for sides in (20, 20), (70, 70), (130, 130), (12, 12, 12), (20, 20, 20):
        yield f"shifted stencil{sides}", "indefinite", shifted(stencil(*sides))
    every = [(family, case) for family, cases in _DEFINITE.items() for case in cases]
    for index, (family, case) in enumerate(every[::2]):
        drift = 0.3 if index % 3 else 3
        yield f"{family.__name__}{case}, {drift}", "unsymmetric", unsymmetric(family(*case), drift)
