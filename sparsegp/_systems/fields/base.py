"""What every `System` of fields does alike, whoever solves it."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends.library_threads import LibraryThreads

from ..._data.arrays import Array
from ..._data.places import Places
from ..._latent.separable import Points, Separable
from ..._observe.query import Query
from ..contract import Evaluation, Signal, Smoother, log_density, require_finite
from ..sides import Sides

_ENTRIES_AT_ONCE = 1 << 22


class Solution(NamedTuple):
    """For k sides Z, which are the last axis of each array."""

    alpha: Array  # K⁻¹Z
    mean: Array  # of f at the points
    left: Array  # leftᵀ right is ZᵀK⁻¹Z, as sums of squares; the equal Zᵀα can cancel
    right: Array
    unknowns: Any

    @property
    def data_fit(self) -> float:
        """That of the last side."""
        return float(self.left[:, -1] @ self.right[:, -1])


@functools.cache
def _blas() -> LibraryThreads:
    import scipy.linalg  # noqa: F401  (loads the library)

    return LibraryThreads(in_scipy=True)


def with_blas_threads(method: Callable[..., Any]) -> Any:
    """NumPy and SciPy each have a pool, and on small blocks they only spin against each other."""

    @functools.wraps(method)
    def limited(self: Any, *arguments: Any, **named: Any) -> Any:
        with _blas().limited_to(self.threads):
            return method(self, *arguments, **named)

    return limited


class FieldSystem(abc.ABC):
    """`points` ascend in time, and their sites are the structures' own. Each has a `noise`."""

    threads: int

    def __init__(self, prior: Separable, points: Points, noise: Array, values: Array) -> None:
        self.prior, self.points, self.noise, self._values = prior, points, noise, values

    @property
    @abc.abstractmethod
    def log_determinant(self) -> float: ...

    @property
    @abc.abstractmethod
    def rounding_error(self) -> float: ...

    @property
    @abc.abstractmethod
    def _marginals(self) -> tuple[Array, Array]:
        """At each point: the posterior variance of f, and the diagonal of K⁻¹."""

    @abc.abstractmethod
    def _solve(self, sides: Array) -> Solution: ...

    @abc.abstractmethod
    def _mixed(self, unknowns: Any, mix: Array) -> Any:
        """Those of Z · mix."""

    @abc.abstractmethod
    def _roughness(self, solution: Solution) -> float:
        """The prior's share of the data fit, for one side."""

    @abc.abstractmethod
    def _pull_back(self, solution: Solution, out: Array) -> None:
        """Adds the derivatives by the coefficients: of each side's data fit, and log det."""

    @abc.abstractmethod
    def _means(self, query: Query, unknowns: Any) -> Array:
        """(query's points, k)."""

    @abc.abstractmethod
    def _variances(self, query: Query) -> Array: ...

    @property
    @abc.abstractmethod
    def _unknown_count(self) -> int: ...

    @with_blas_threads
    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        if gradient:
            return self.differentiate(values)[0]
        return self._evaluation(self._data_fit(values))

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        return self._differentiated(self._solved(values))

    def solve(self, values: Array | None = None) -> Array:
        return self._solved(values).alpha[:, 0].copy()

    def sides(self, columns: Array, values: Array) -> Sides:
        return _Together(self, self._solved_sides(np.vstack([columns, values]).T))

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        found = self.signal(values)
        return found.solution, found.diagonal

    @with_blas_threads
    def signal(self, values: Array | None = None) -> Signal:
        found, (variance, diagonal) = self._solved(values), self._marginals
        arrays = (own.copy() for own in (found.mean[:, 0], variance, found.alpha[:, 0], diagonal))
        return Signal._make(
            [*arrays, self._roughness(found), self.log_determinant, self.rounding_error]
        )

    def signal_mean(self, values: Array | None = None) -> Array:
        return self._solved(values).mean[:, 0].copy()

    @with_blas_threads
    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        unknowns = self._solved(values).unknowns
        return functools.partial(self._smoothed, unknowns), self.rounding_error

    @with_blas_threads
    def covariance(self, query: Query) -> Array:
        """Each column of the prior's, less its own prediction from the data's points."""
        count, wanted = len(query.t), points_of(query)
        matrix = np.empty((count, count))
        for some in in_chunks(count, max(self._unknown_count, len(self.noise), count)):
            part = points_of(query.take(some))
            explained = self._predicted(query, self.prior.covariance(self.points, part))
            matrix[:, some] = self.prior.covariance(wanted, part) - explained
        return (matrix + matrix.T) / 2

    def simulate(self, query: Query, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        own, wanted = self.prior.draws(self.points, points_of(query), size, rng)
        return own + np.sqrt(self.noise) * rng.standard_normal(own.shape), wanted

    @with_blas_threads
    def posterior_draws(
        self, values: Array, query: Query, size: int, rng: np.random.Generator
    ) -> Array:
        """Each is a draw from the prior, plus the prediction of what it misses in the data."""
        simulated, draws = self.simulate(query, size, rng)
        for some in in_chunks(size if len(query.t) else 0, max(self._unknown_count, len(query.t))):
            draws[some] += self._predicted(query, (values - simulated[some]).T).T
        return draws

    def _predicted(self, query: Query, sides: Array) -> Array:
        return self._means(query, self._solve(sides).unknowns)

    @with_blas_threads
    def _differentiated(self, solution: Solution) -> tuple[Evaluation, Array, Array]:
        out, alpha = np.zeros(len(self.prior.coefficients) + 1), solution.alpha
        self._pull_back(solution, out)
        by_variance = (np.einsum("nk,nk->n", alpha, alpha) - self._marginals[1]) / 2
        out[-1] = by_variance.sum()
        return self._evaluation(solution.data_fit, out.tolist()), -alpha[:, -1], by_variance

    @with_blas_threads
    def _smoothed(self, unknowns: Any, query: Query) -> tuple[Array, Array]:
        if not len(query.t):
            return np.zeros(0), np.zeros(0)
        variance = query.prepared((self, "variances"), self._variances)
        return self._means(query, unknowns)[:, 0], variance.copy()

    def _data_fit(self, values: Array | None) -> float:
        return self._solved(values).data_fit

    def _solved(self, values: Array | None) -> Solution:
        if values is None or values is self._values:
            return self._own_solution
        return self._solved_sides(values[:, None])

    @with_blas_threads
    def _solved_sides(self, sides: Array) -> Solution:
        return self._solve(sides)

    @functools.cached_property
    def _own_solution(self) -> Solution:
        return self._solved_sides(self._values[:, None])

    def _evaluation(self, data_fit: float, derivatives: Any = ()) -> Evaluation:
        value = log_density(self.log_determinant, data_fit, len(self.noise))
        require_finite(value + sum(derivatives))
        return Evaluation(value, self.rounding_error, derivatives)


class _Together:
    """`Sides` from one solve."""

    def __init__(self, system: FieldSystem, solution: Solution) -> None:
        self._system, self._solution = system, solution
        self.gram = solution.left.T @ solution.right

    def evaluate(self, mix: Array, gradient: bool) -> Evaluation:
        if gradient:
            return self.differentiate(mix)[0]
        left, right = (own @ mix[:, -1] for own in self._solution[2:4])
        return self._system._evaluation(float(left @ right))

    def differentiate(self, mix: Array) -> tuple[Evaluation, Array, Array]:
        *arrays, unknowns = self._solution
        mixed = Solution._make([*(own @ mix for own in arrays), self._system._mixed(unknowns, mix)])
        return self._system._differentiated(mixed)

    def solve(self) -> Array:
        return self._solution.alpha.T


def points_of(query: Query) -> Points:
    assert isinstance(query.location, Places)
    return Points(query.t, query.location.compact, query.components, query.derivative)


def in_chunks(count: int, width: int) -> list[slice]:
    """Of `count` rows, each of which needs `width` numbers of work space."""
    stride = max(_ENTRIES_AT_ONCE // max(width, 1), 1)
    return [slice(first, first + stride) for first in range(0, count, stride)]
