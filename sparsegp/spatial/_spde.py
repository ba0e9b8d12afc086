"""The Matérn field with ν = 1 as a Markov field on a mesh (Lindgren, Rue and Lindström 2011)."""

import functools
import math
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.places import Sites
from ..kernels.parameters import Parameter
from ._field import Field, coordinates_of, diameter
from ._mesh import Mesh, read_mesh
from ._structure import MarkovStructure, Rows, Setting, Slope, Structure, on_one_pattern, on_pattern

# Of the lengthscale. With this spacing the variance is about 10% off, and it worsens quickly.
_COARSEST = 0.5
_START, _LEAST, _MOST = 0.15, 1e-4, 2.0  # a lengthscale in a fit, beside the places' extent


class SPDE(Field):
    """The Matérn field with ν = 1 and κ = √2 / lengthscale, on linear triangles, for many places.

    It warns if its mesh is too coarse for the lengthscale.

    Args:
        variance: At each place, away from the mesh's border.
        lengthscale: In the coordinates' unit. At twice this distance the correlation is 0.14.
        mesh: A `Mesh`, a pair (vertices, triangles) or a `scipy.spatial.Delaunay`. None is
            `Mesh.around` the data's places, those of missing values included.
    """

    __slots__ = ()
    parameter_names, setting_names = ("variance", "lengthscale"), ("mesh",)

    def __init__(
        self, variance: Parameter = None, lengthscale: Parameter = None, mesh: Any = None
    ) -> None:
        super().__init__((variance, lengthscale), (read_mesh(mesh),))

    def _range(self, name: str, data: Observations) -> tuple[float, float, float]:
        assert data.location is not None
        extent = diameter(data.location.sites)
        # Past the extent of the mesh, the field is a constant and its precision nearly singular.
        reach = extent if self.mesh is None else diameter(self.mesh.vertices)
        return _START * extent, _LEAST * extent, _MOST * reach

    def _vet(self, sites: Sites) -> None:
        coordinates_of(sites, self, 2)

    def _structure(self, setting: Setting) -> Structure:
        return _Elements(setting, self._mesh_for(setting.everywhere))

    def _caution(self, sites: Sites) -> str:
        mesh, lengthscale = self._mesh_for(sites), self.lengthscale
        spacing = float(np.median(_located(mesh, sites.tobytes())[1]))
        if spacing > _COARSEST * lengthscale:
            return (
                f"the mesh is too coarse for the lengthscale {lengthscale:.3g}: its spacing at the "
                f"places is {spacing:.3g}, so the field is not Matérn's. Give SPDE "
                f"mesh=spatial.Mesh.around(location, spacing={_COARSEST / 2 * lengthscale:.2g})"
            )
        if self.mesh is None and lengthscale > _MOST * diameter(sites):
            return (
                f"the mesh is too small for the lengthscale {lengthscale:.3g}, so its border "
                f"raises the variance. Give SPDE mesh=spatial.Mesh.around(location, "
                f"margin={2 * lengthscale:.2g})"
            )
        return ""

    def _mesh_for(self, sites: Sites) -> Mesh:
        return self.mesh or _mesh_around(sites.tobytes())


# A sampler asks again and again with the same places.
@functools.lru_cache(maxsize=4)
def _mesh_around(sites: bytes) -> Mesh:
    return Mesh.around(np.frombuffer(sites).reshape(-1, 2))


@functools.lru_cache(maxsize=4)
def _located(mesh: Mesh, sites: bytes) -> tuple[Rows, Array]:
    return mesh._locate(np.frombuffer(sites).reshape(-1, 2))


@functools.lru_cache(maxsize=4)
def _matrices(mesh: Mesh) -> tuple[Any, Any]:
    """C, G and G C⁻¹ G on one pattern; and C and G on theirs."""
    from scipy.sparse import diags_array

    mass, stiffness = mesh._elements
    squared = stiffness @ diags_array(1 / mass) @ stiffness
    first = diags_array(mass), stiffness
    return on_one_pattern(*first, (squared + squared.T) / 2), on_one_pattern(*first)


class _Elements(MarkovStructure):
    """The precision is K C⁻¹ K / (4π κ²), with K = κ² C + G, the mass C and the stiffness G."""

    _root_factor: Any = None

    def __init__(self, setting: Setting, mesh: Mesh) -> None:
        super().__init__(setting)
        self._mesh, self._mass = mesh, mesh._elements[0]
        (self._pattern, self._parts), self._root = _matrices(mesh)

    def _take(self, *shape: float) -> None:
        self._square = square = 2 / shape[0] ** 2  # κ²
        mass, stiffness, squared = self._parts
        entries = (square * mass + 2 * stiffness + squared / square) / (4 * math.pi)
        self.precision = on_pattern(self._pattern, entries)

    def rows(self, sites: Sites) -> Rows:
        return _located(self._mesh, sites.tobytes())[0]

    def logdet(self) -> float:
        """From K, which has a third of the precision's fill and the root of its condition."""
        rest = np.log(4 * math.pi * self._square * self._mass).sum()
        return 2 * self.kept("root", self._factored_root).logdet() - float(rest)

    def _slopes(self) -> list[Slope]:
        mass, _, squared = self._parts
        return [Slope(precision=(squared / self._square - self._square * mass) / (2 * math.pi))]

    def _logdet_slopes(self) -> list[float]:
        trace = self.kept("root", self._factored_root).inverse_diagonal() @ self._mass
        return [2 * len(self._mass) - 4 * self._square * float(trace)]

    def _factored_root(self) -> Any:
        pattern, (mass, stiffness) = self._root
        matrix = on_pattern(pattern, self._square * mass + stiffness)
        self._root_factor = self._factorized(self._root_factor, matrix)
        return self._root_factor
