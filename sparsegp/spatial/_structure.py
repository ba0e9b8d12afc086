"""A field of unit variance as the solvers see it: a dense covariance, or a sparse precision."""

import abc
import functools
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from sparsegp_backends import factorize

from .._data.arrays import Array
from .._data.limits import require_memory
from .._data.places import Sites


class Setting(NamedTuple):
    """What a field is wanted for."""

    sites: Sites  # those that have values
    everywhere: Sites  # those of the missing values too
    backend: str = "auto"
    threads: int = 1
    constrained: bool = True  # whether its precision may come with constraints


class Rows(NamedTuple):
    """The field at each site is a weighted sum of its unknowns. Each is (sites, width)."""

    nodes: Any
    weights: Array


class Structure(abc.ABC):
    """It lasts through a fit, and has the values of its shape that it was last told to `take`.

    Every field has both forms. As a Markov field it has unknowns x with a sparse `precision`, whose
    pattern never changes. Its values are `rows` of x, plus a `remainder` that is independent of x.

    Attributes:
        sites: Those that have values.
        shape: The field's parameters after its variance.
        precision: In canonical CSC form.
        constraints: C, if x is held to C x = 0.
        typical_variance: Of an unknown, to within the orders that an estimate of rounding needs.
    """

    precision: Any
    constraints: Any = None
    typical_variance = 1.0

    def __init__(self, setting: Setting) -> None:
        self.setting, self.sites = setting, setting.sites
        self.shape: tuple[float, ...] | None = None
        self._kept: dict[str, Any] = {}

    def take(self, shape: Sequence[float]) -> None:
        if tuple(shape) != self.shape:
            self.shape, self._kept = None, {}
            self._take(*shape)
            self.shape = tuple(shape)

    def _take(self, *shape: float) -> None:  # noqa: B027  (some have no shape)
        pass

    def kept(self, name: str, compute: Any) -> Any:
        """Computed once for each shape."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    @property
    def own_covariance(self) -> Array:
        return self.kept("covariance", lambda: self.covariance(self.sites, self.sites))

    @property
    def rank(self) -> int:
        held = 0 if self.constraints is None else self.constraints.shape[0]
        return self.precision.shape[0] - held

    @abc.abstractmethod
    def covariance(self, left: Sites, right: Sites) -> Array: ...

    @abc.abstractmethod
    def variances(self, sites: Sites) -> Array: ...

    @abc.abstractmethod
    def draws(self, sites: Sites, count: int, rng: np.random.Generator) -> Array:
        """(count, sites)."""

    @abc.abstractmethod
    def by_covariance(self, bar: Array) -> list[float]:
        """Derivatives by the shape, from the symmetric `bar`, those by `own_covariance`."""

    @abc.abstractmethod
    def rows(self, sites: Sites) -> Rows: ...

    def remainder(self, sites: Sites) -> Array:
        """Its variance."""
        return np.zeros(len(sites))

    def logdet(self) -> float:
        """Of the precision."""
        return 0.0

    def by_markov(self, by_precision: Array, by_logdet: float, by_weights: Array) -> list[float]:
        """Derivatives by the shape, from those by the entries, `logdet` and its own sites' rows."""
        return []


def floored_spectrum(covariance: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors. Those values that are mere rounding are made positive."""
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values, sys.float_info.epsilon * (values[-1] or 1.0)), vectors


def identity(size: int) -> Any:
    from scipy.sparse import eye_array

    return eye_array(size, format="csc")


class DenseStructure(Structure):
    """Its unknowns are the sites' principal components, so that no inverse is ever formed."""

    @functools.cached_property
    def precision(self) -> Any:  # type: ignore[override]
        return identity(len(self.sites))

    def variances(self, sites: Sites) -> Array:
        return np.ones(len(sites))

    def draws(self, sites: Sites, count: int, rng: np.random.Generator) -> Array:
        work = f"drawing a dense field at {len(sites):,} places"
        require_memory(40.0 * len(sites) ** 2, work, "draw at fewer, or use spatial.SPDE")
        values, vectors = floored_spectrum(self.covariance(sites, sites))
        return rng.standard_normal((count, len(sites))) @ (vectors * np.sqrt(values)).T

    def rows(self, sites: Sites) -> Rows:
        values, vectors = self._spectrum
        if sites is self.sites:
            weights = vectors * np.sqrt(values)
        else:
            weights = self.covariance(sites, self.sites) @ vectors / np.sqrt(values)
        return Rows(np.broadcast_to(np.arange(len(values)), weights.shape), weights)

    def remainder(self, sites: Sites) -> Array:
        """It may be negative, by as much as rounding has put into components that no data sees."""
        return 1 - (self.rows(sites).weights ** 2).sum(axis=1)

    def by_markov(self, by_precision: Array, by_logdet: float, by_weights: Array) -> list[float]:
        """Only L Lᵀ counts, so the root L may be taken to move by ½ dK L⁻ᵀ."""
        values, vectors = self._spectrum
        bar = by_weights / np.sqrt(values) @ vectors.T
        return self.by_covariance((bar + bar.T) / 4)

    @property
    def _spectrum(self) -> tuple[Array, Array]:
        return self.kept("spectrum", lambda: floored_spectrum(self.own_covariance))


class Slope(NamedTuple):
    """How a Markov field moves with one parameter. None is not at all."""

    precision: Array | None = None  # of its stored entries
    weights: Array | None = None  # of the rows of its own sites


class MarkovStructure(Structure):
    """Its covariance comes from solves with its precision."""

    _advice = ""
    _factor: Any = None
    _factored: Any = None  # the precision that the factor is of

    def _slopes(self) -> list[Slope]:
        return []

    def _logdet_slopes(self) -> list[float]:
        inverse = self.factor.selected_inverse(copy=False).data
        return [float(inverse @ slope.precision) for slope in self._slopes()]

    @property
    def factor(self) -> Any:
        if self._factored is not self.precision:
            self._factored = None
            self._factor = self._factorized(self._factor, self.precision, self.constraints)
            self._factored = self.precision
        return self._factor

    def _factorized(self, spent: Any, matrix: Any, constraints: Any = None) -> Any:
        if spent is not None:
            return spent.refactorize(matrix)
        backend, threads = self.setting.backend, self.setting.threads
        # A matrix that changes is one of ours, and is met in a fit's trial steps, which are silent.
        options: Any = {"estimate_condition": not self.shape, "advice": self._advice or None}
        return factorize(matrix, backend, threads=threads, constraints=constraints, **options)

    def logdet(self) -> float:
        return self.factor.logdet()

    def covariance(self, left: Sites, right: Sites) -> Array:
        if len(left) < len(right):
            return self.covariance(right, left).T
        matrix = self._matrix(self.rows(left)) @ self._solved(right)
        return (matrix + matrix.T) / 2 if left is right else matrix

    def variances(self, sites: Sites) -> Array:
        return self.factor.variances(self._matrix(self.rows(sites)))

    def draws(self, sites: Sites, count: int, rng: np.random.Generator) -> Array:
        # Not every backend can draw, and a draw from the prior is no part of any backend's work.
        factor = factorize(self.precision, constraints=self.constraints, estimate_condition=False)
        return factor.sample(count, rng) @ self._matrix(self.rows(sites)).T

    def by_covariance(self, bar: Array) -> list[float]:
        if not (slopes := self._slopes()):
            return []
        solved, rows, found = self._solved(self.sites), self.rows(self.sites), []
        weighted = solved @ bar
        for by_entry, by_weight in slopes:
            total = 0.0
            if by_entry is not None:
                total -= np.vdot(weighted, on_pattern(self.precision, by_entry) @ solved)
            if by_weight is not None:
                total += 2 * np.vdot(by_weight, weighted[rows.nodes, np.arange(len(bar))[:, None]])
            found.append(float(total))
        return found

    def by_markov(self, by_precision: Array, by_logdet: float, by_weights: Array) -> list[float]:
        slopes = self._slopes()
        found = [0.0 if w is None else float(np.vdot(w, by_weights)) for _, w in slopes]
        if slopes and slopes[0].precision is not None:
            for at, of_logdet in enumerate(self.kept("logdet slopes", self._logdet_slopes)):
                found[at] += (
                    float(np.vdot(by_precision, cast(Array, slopes[at].precision)))
                    + by_logdet * of_logdet
                )
        return found

    def _solved(self, sites: Sites) -> Array:
        def solve() -> Array:
            return self.factor.solve(self._matrix(self.rows(sites)).T)

        return self.kept("solved", solve) if sites is self.sites else solve()

    def _matrix(self, rows: Rows) -> Any:
        return as_sparse(rows, self.precision.shape[0])


def as_sparse(rows: Rows, columns: int) -> Any:
    from scipy.sparse import csr_array

    count, width = rows.weights.shape
    arrays = rows.weights.flatten(), rows.nodes.flatten(), np.arange(count + 1) * width
    return csr_array(arrays, shape=(count, columns))


def on_pattern(matrix: Any, entries: Array) -> Any:
    return type(matrix)((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def on_one_pattern(*matrices: Any) -> tuple[Any, list[Any]]:
    """The union of their patterns, and each one's entries on it."""
    from scipy.sparse import csc_array

    parts, size = [matrix.tocoo() for matrix in matrices], matrices[0].shape[0]
    keys = [part.col.astype(np.int64) * size + part.row for part in parts]
    union = np.unique(np.concatenate(keys))
    starts = np.searchsorted(union, np.arange(size + 1) * size)
    pattern = csc_array((np.ones(len(union)), union % size, starts), shape=(size, size))
    pairs = zip(keys, parts, strict=True)
    return pattern, [np.bincount(np.searchsorted(union, k), p.data, len(union)) for k, p in pairs]
