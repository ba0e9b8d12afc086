"""Fields on areas, each with a sparse precision."""

import functools
import math
from typing import Any, ClassVar

import numpy as np

from sparsegp_backends import factorize

from .._data.observations import Observations
from .._data.places import Sites
from ..errors import InputError, NumericalError
from ..kernels.parameters import Parameter, Status
from ._field import Field
from ._graph import Graph, read_neighbours, read_precision
from ._structure import MarkovStructure, Rows, Setting, Slope, Structure, on_one_pattern, on_pattern

_MARGIN = 1e-6  # that a fit keeps from each end of a correlation or a share
_NO_SHARE = 1e-40  # stands for 0, where the slope of the square root must stay finite


class _OnAreas(Field):
    __slots__ = ()
    _limits: ClassVar[tuple[float, float, float]]  # the start of its shape, and the ends

    def _build(
        self, values: tuple[float, ...], statuses: tuple[Status, ...], settings: tuple[Any, ...]
    ) -> None:
        super()._build(values, statuses, settings)
        self._require_shape(*values[1:])

    def _require_shape(self, *shape: float) -> None:
        pass

    def _default(self, name: str) -> float:
        return 1.0 if name == "variance" else self._limits[0]

    def _range(self, name: str, data: Observations) -> tuple[float, float, float]:
        start, low, high = self._limits
        return start, low + _MARGIN, high - _MARGIN

    @property
    def _typical_variance(self) -> float:
        """A precision or a CAR has the units of its matrix."""
        sizes = abs(self._settings[0].matrix).sum(axis=0)
        return 1 / float(np.median(sizes) or 1.0)

    def _vet(self, sites: Sites) -> None:
        self._settings[0].rows_of(sites)


class CAR(_OnAreas):
    """The proper conditional autoregression, with the precision (D − correlation · W) / variance.

    W is the adjacency matrix, and D has its row sums. An island has the whole `variance`.

    Args:
        neighbours: A sparse adjacency matrix, whose row numbers are the areas; or pairs of labels,
            with every border listed once or every border both ways. An island is its own neighbour.
        variance: Of an area with one neighbour, given that neighbour.
        correlation: Between −1 and 1.
    """

    __slots__ = ()
    parameter_names, signed_names = ("variance", "correlation"), ("correlation",)
    setting_names, _limits = ("neighbours",), (0.8, -1.0, 1.0)

    def __init__(
        self, neighbours: Any, variance: Parameter = None, correlation: Parameter = None
    ) -> None:
        super().__init__((variance, correlation), (read_neighbours(neighbours),))

    def _require_shape(self, *shape: float) -> None:
        if not -1 < shape[0] < 1:
            raise InputError(
                f"correlation of CAR must lie strictly between -1 and 1, got {shape[0]!r}; for the "
                "intrinsic CAR, use BYM2 with mixing=fixed(1)"
            )

    def _structure(self, setting: Setting) -> Structure:
        return _Autoregression(setting, self.neighbours)


class BYM2(_OnAreas):
    """A scaled intrinsic CAR and independent values, mixed as in Riebler et al. 2016.

    In each connected part the intrinsic CAR sums to zero, and its variances have a geometric mean
    of 1. On an island it is standard normal.

    Args:
        neighbours: As for `CAR`.
        variance: Of a typical area.
        mixing: The share of the variance that the intrinsic CAR has, from 0 to 1.
    """

    __slots__ = ()
    parameter_names, signed_names = ("variance", "mixing"), ("mixing",)
    setting_names, _limits = ("neighbours",), (0.5, 0.0, 1.0)
    _typical_variance = 1.0

    def __init__(
        self, neighbours: Any, variance: Parameter = None, mixing: Parameter = None
    ) -> None:
        super().__init__((variance, mixing), (read_neighbours(neighbours),))

    def _require_shape(self, *shape: float) -> None:
        if not 0 <= shape[0] <= 1:
            raise InputError(f"mixing of BYM2 is a share, from 0 to 1; got {shape[0]!r}")

    def _structure(self, setting: Setting) -> Structure:
        return _Mixture(setting, self.neighbours)


class Precision(_OnAreas):
    """A field of your own, with the precision matrix / variance. Its places are the row numbers.

    Args:
        matrix: Sparse, symmetric and positive definite.
        variance: A factor of the covariance.
    """

    __slots__ = ()
    parameter_names, setting_names = ("variance",), ("matrix",)

    def __init__(self, matrix: Any, variance: Parameter = None) -> None:
        super().__init__((variance,), (read_precision(matrix),))

    def _structure(self, setting: Setting) -> Structure:
        structure = _AreaStructure(setting, self.matrix)
        structure.precision, structure.typical_variance = self.matrix.matrix, self._typical_variance
        try:
            structure.logdet()
        except NumericalError as error:
            raise InputError(
                f"the matrix of spatial.Precision must be positive definite ({error}); for an "
                "intrinsic CAR, use spatial.BYM2"
            ) from None
        return structure


class _AreaStructure(MarkovStructure):
    """With an unknown for each area."""

    def __init__(self, setting: Setting, graph: Graph) -> None:
        super().__init__(setting)
        self._graph, self._own = graph, graph.rows_of(setting.sites)

    def _areas(self, sites: Sites) -> Any:
        return self._own if sites is self.sites else self._graph.rows_of(sites)

    def rows(self, sites: Sites) -> Rows:
        return Rows(self._areas(sites)[:, None], np.ones((len(sites), 1)))


def _degrees(graph: Graph) -> Any:
    from scipy.sparse import diags_array

    sums = graph.matrix.sum(axis=0)
    return diags_array(np.where(sums > 0, sums, 1.0))


class _Autoregression(_AreaStructure):
    def __init__(self, setting: Setting, graph: Graph) -> None:
        super().__init__(setting, graph)
        self._pattern, (self._sums, self._adjacency) = on_one_pattern(_degrees(graph), graph.matrix)

    def _take(self, *shape: float) -> None:
        self.precision = on_pattern(self._pattern, self._sums - shape[0] * self._adjacency)

    def _slopes(self) -> list[Slope]:
        return [Slope(precision=-self._adjacency)]


class _Mixture(_AreaStructure):
    """The unknowns are those of the intrinsic CAR, and then an independent one for each area."""

    def __init__(self, setting: Setting, graph: Graph) -> None:
        from scipy.sparse import block_diag, csr_array, eye_array, hstack

        super().__init__(setting, graph)
        (intrinsic, sums), basis = _scaled_intrinsic(graph), eye_array(graph.size, format="csr")
        if sums is not None and setting.constrained:
            self.constraints = hstack([sums, csr_array(sums.shape)], format="csr")
        elif sums is not None:
            basis = _zero_sum_basis(graph)
            intrinsic = basis.T @ intrinsic @ basis
        whole = block_diag([(intrinsic + intrinsic.T) / 2, eye_array(graph.size)])
        pattern, (entries,) = on_one_pattern(whole)
        self.precision, counts = on_pattern(pattern, entries), np.diff(basis.indptr)
        # Rows are padded to one width, with no weight on the area's independent unknown.
        used = np.arange(counts.max() + 1) < counts[:, None]
        self._nodes = (basis.shape[1] + np.arange(graph.size))[:, None] + 0 * used
        self._weights = np.zeros(used.shape)
        self._nodes[used], self._weights[used] = basis.indices, basis.data

    def _take(self, *shape: float) -> None:
        self._roots = [math.sqrt(max(share, _NO_SHARE)) for share in (shape[0], 1 - shape[0])]

    def rows(self, sites: Sites) -> Rows:
        areas = self._areas(sites)
        return Rows(self._nodes[areas], self._mixed(areas, *self._roots))

    def _slopes(self) -> list[Slope]:
        return [Slope(weights=self._mixed(self._own, 0.5 / self._roots[0], -0.5 / self._roots[1]))]

    def _mixed(self, areas: Any, intrinsic: float, independent: float) -> Any:
        weights = intrinsic * self._weights[areas]
        weights[:, -1] = independent
        return weights


@functools.lru_cache(maxsize=8)
def _scaled_intrinsic(graph: Graph) -> tuple[Any, Any]:
    """Its precision; and a row that sums each connected part but the islands, if there is one."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.csgraph import connected_components

    parts = connected_components(graph.matrix, directed=False)[1]
    sizes, areas = np.bincount(parts), np.arange(graph.size)
    laplacian = (_degrees(graph) - graph.matrix).tocsc()
    if sizes.max() == 1:
        return laplacian, None
    sums = csr_array((np.ones(graph.size), (parts, areas)))[np.flatnonzero(sizes > 1)]
    variances = factorize(laplacian, constraints=sums).inverse_diagonal()
    scales = np.exp(np.bincount(parts, np.log(variances)) / sizes)
    return diags_array(scales[parts]) @ laplacian, sums


def _zero_sum_basis(graph: Graph) -> Any:
    """Differences along a spanning forest, and the islands themselves.

    A field that changes would need a constraint at each time, and each costs a dense column. This
    basis keeps the work linear in the times.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    parts = connected_components(graph.matrix, directed=False)[1]
    parents, alone = np.full(graph.size, -1), np.bincount(parts)[parts] == 1
    for root in np.flatnonzero(~alone)[np.unique(parts[~alone], return_index=True)[1]]:
        parents = np.maximum(parents, breadth_first_order(graph.matrix, root)[1])
    own = np.flatnonzero((parents >= 0) | alone)
    linked = np.flatnonzero(parents[own] >= 0)
    places = np.append(own, parents[own[linked]]), np.append(np.arange(len(own)), linked)
    return csr_array((np.append(np.ones(len(own)), -np.ones(len(linked))), places))
