"""Triangles in the plane, and the linear functions on them."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.arrays import Array, as_numbers, require_all
from .._data.places import read_places
from .._data.scalars import positive, real
from ..errors import InputError
from ..kernels._attachment import Attachment
from ._field import diameter
from ._structure import Rows

MAX_NODES = 2_000_000
# Of the fine part of a mesh that is built unasked: so many for each place, within these limits
_NODES_PER_PLACE, _FEWEST_NODES, _MOST_NODES = 4, 2500, 40_000
_MARGIN = 3.0  # in the places' diameters. A border raises the variance within two lengthscales.
_RING = 4  # cells of each size, before they double
_ON_EDGE = -1e-9  # a barycentric coordinate that still counts as inside
_NEAREST = (3, 24)  # how many triangles are tried for a point, before all are


class Mesh(Attachment):
    """A triangulation for `SPDE`. It should reach two lengthscales beyond every place.

    Args:
        vertices: (n, 2).
        triangles: (k, 3), each row the numbers of three vertices. None takes Delaunay's.
    """

    def __init__(self, vertices: Any, triangles: Any = None) -> None:
        self.vertices = points = np.array(as_numbers(vertices, "vertices"))
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
            raise InputError(f"a mesh's vertices must have the shape (n, 2), not {points.shape}")
        require_all(np.isfinite(points), "vertices", points, "they must be finite")
        given = _delaunay(points) if triangles is None else as_numbers(triangles, "triangles")
        if given.shape[1:] != (3,) or not np.isin(given, np.arange(len(points))).all():
            raise InputError(
                "a mesh's triangles must have the shape (k, 3), and hold the numbers of its "
                f"vertices, from 0 to {len(points) - 1}"
            )
        self.triangles = given.astype(np.intp)
        uses = np.bincount(self.triangles.ravel(), minlength=len(points))
        if not uses.all():
            raise InputError(f"vertex {uses.argmin()} of the mesh is in no triangle; leave it out")
        self._areas = np.abs(_cross(self._edges[:, 0], self._edges[:, 1])) / 2
        if not self._areas.all():
            raise InputError(f"triangle {self._areas.argmin()} of the mesh is flat; leave it out")
        self.vertices.flags.writeable = self.triangles.flags.writeable = False
        super().__init__(f"mesh of {len(points)} vertices")

    @classmethod
    def around(
        cls, location: Any, spacing: float | None = None, margin: float | None = None
    ) -> "Mesh":
        """A square grid over the places, within rings of ever larger cells.

        Args:
            location: (N, 2).
            spacing: Of the grid; keep it under half the lengthscale. By default the grid has 4
                vertices for each place, but from 2,500 to 40,000.
            margin: How far the rings reach. By default, 3 times the places' diameter.

        Returns:
            The mesh.
        """
        points = read_places(location, None).sites
        if points.shape[1:] != (2,) or not len(points):
            raise InputError("a mesh is built around coordinates, with the shape (N, 2)")
        reach, sides = diameter(points), np.ptp(points, axis=0)
        margin = _MARGIN * reach if margin is None else real(margin, "margin")
        if spacing is None:
            nodes = min(max(_NODES_PER_PLACE * len(points), _FEWEST_NODES), _MOST_NODES)
            spacing = max(math.sqrt(sides.prod() / nodes), 2 * _RING * reach / nodes)
        cells = np.ceil(sides / positive(spacing, "spacing"))
        if (cells + 2 * _RING).prod() > MAX_NODES:
            raise InputError(
                f"a spacing of {spacing:g} needs over {MAX_NODES:,} vertices; raise it"
            )
        grid = _nested_grids(cells.astype(int), margin / spacing)
        corner = points.min(axis=0) - (cells * spacing - sides) / 2
        return cls(corner + spacing * grid, _delaunay(grid))

    def entry(self) -> dict[str, Any]:
        return {"vertices": self.vertices, "triangles": self.triangles}

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Mesh":
        return cls(entry["vertices"], entry["triangles"])

    @property
    def _edges(self) -> Array:
        """(k, 3, 2): each is opposite to the vertex in its place."""
        corners = self.vertices[self.triangles]
        return np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)

    @functools.cached_property
    def _elements(self) -> tuple[Any, Any]:
        """The lumped mass of each vertex, and the stiffness matrix."""
        from scipy.sparse import coo_array

        edges, size = self._edges, len(self.vertices)
        local = np.einsum("kai,kbi->kab", edges, edges) / (4 * self._areas[:, None, None])
        places = np.repeat(self.triangles, 3, axis=1).ravel(), np.tile(self.triangles, 3).ravel()
        stiffness = coo_array((local.ravel(), places), shape=(size, size)).tocsc()
        stiffness.eliminate_zeros()
        return np.bincount(self.triangles.ravel(), np.repeat(self._areas / 3, 3)), stiffness

    @functools.cached_property
    def _centres(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.vertices[self.triangles].mean(axis=1))

    def _locate(self, points: Array) -> tuple[Rows, Array]:
        """Each point's barycentric coordinates, and the spacing of the mesh there."""
        found, weights = np.zeros(len(points), np.intp), np.full((len(points), 3), -1.0)

        def choose(rows: Any, candidates: Any) -> None:
            arms = self.vertices[self.triangles[candidates]] - points[rows, None, None]
            shares = _cross(np.roll(arms, -1, axis=2), np.roll(arms, -2, axis=2))
            shares /= shares.sum(axis=2, keepdims=True)
            best = np.arange(len(rows)), shares.min(axis=2).argmax(axis=1)
            found[rows], weights[rows] = candidates[best], shares[best]

        def lost() -> Any:
            return np.flatnonzero(~(weights.min(axis=1) >= _ON_EDGE))

        for count in _NEAREST:
            if (rows := lost()).size:
                nearest = list(range(1, min(count, len(self.triangles)) + 1))
                choose(rows, self._centres.query(points[rows], nearest)[1])
        for row in lost():
            choose([row], np.arange(len(self.triangles))[None])
            if not weights[row].min() >= _ON_EDGE:
                raise InputError(
                    f"the place {tuple(points[row].tolist())} lies outside the mesh; give SPDE a "
                    "mesh that covers it, such as spatial.Mesh.around(all_the_places)"
                )
        return Rows(self.triangles[found], weights), np.sqrt(2 * self._areas[found])


def read_mesh(mesh: Any) -> Mesh | None:
    if mesh is None or isinstance(mesh, Mesh):
        return mesh
    if hasattr(mesh, "simplices"):
        return Mesh(mesh.points, mesh.simplices)
    if isinstance(mesh, tuple | list) and len(mesh) == 2:
        return Mesh(*mesh)
    if np.ndim(mesh) == 2:
        return Mesh(mesh)
    raise InputError(
        "mesh must be a spatial.Mesh, a pair (vertices, triangles) or a scipy.spatial.Delaunay; "
        f"got {type(mesh).__name__}"
    )


def _cross(left: Array, right: Array) -> Array:
    return left[..., 0] * right[..., 1] - left[..., 1] * right[..., 0]


def _delaunay(points: Array) -> Any:
    from scipy.spatial import Delaunay, QhullError

    try:
        return Delaunay(points - points.min(axis=0)).simplices
    except QhullError:
        raise InputError("the mesh's vertices lie on one line, so they make no triangles") from None


def _nested_grids(cells: Any, margin: float) -> Array:
    """Whole numbers, which leave the triangulation no slivers from rounding."""
    low, high, step, grids = np.zeros(2, int), cells, 1, list[Any]()
    while not grids or -low.max() < margin:
        # Each border lies on the next grid, which is twice as coarse.
        low = (low - (_RING - 1) * step) // (2 * step) * (2 * step)
        high = -((-high - (_RING - 1) * step) // (2 * step)) * (2 * step)
        axes = (np.arange(first, last + 1, step) for first, last in zip(low, high, strict=True))
        grids.append(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
        step *= 2
    return np.unique(np.concatenate(grids), axis=0).astype(float)
