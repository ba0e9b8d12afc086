"""The factors behind `logdet_and_solve`, kept between calls so that a pattern is analysed once."""

import functools
import math
import pickle
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsegp_backends import Factor, factorize, registry

from ..errors import AccuracyWarning, InputError, NumericalError

Floats = NDArray[np.float64]

_MOST_PATTERNS = 4  # whose factors outlive the graphs that use them
_MOST_FACTORS = 16  # of one pattern; more sets than this under vmap are factored twice


def system_for(pattern: Any, backend: str, **options: Any) -> "SparseSystem":
    """The same object for the same pattern and options, even in code that is not compiled."""
    from scipy.sparse import issparse

    if not issparse(pattern) or pattern.format != "csc":
        raise InputError(
            "pattern must be a SciPy sparse array in CSC form, since values takes the place of "
            f"its data; got {type(pattern).__name__}. Convert it with scipy.sparse.csc_array"
        )
    arrays = (np.asarray(each, np.int64).tobytes() for each in (pattern.indptr, pattern.indices))
    return _system(pattern.shape, *arrays, backend, pickle.dumps(options))


@functools.lru_cache(_MOST_PATTERNS)
def _system(*arguments: Any) -> "SparseSystem":
    return SparseSystem(*arguments)


class SparseSystem:
    """Where the matrix is not finite or not positive definite, every result is NaN."""

    def __init__(
        self, shape: tuple[int, int], indptr: bytes, indices: bytes, backend: str, options: bytes
    ) -> None:
        self._arguments = shape, indptr, indices, backend, options
        self.size = shape[0]
        self._indptr, self.rows = (np.frombuffer(each, np.int64) for each in (indptr, indices))
        self.columns = np.repeat(np.arange(shape[1]), np.diff(self._indptr))
        self._check_pattern(shape)
        if backend != "auto":
            registry.load(backend)
        # With signs, no matrix is taken for a GP's augmented form, which is not definite.
        self._options = pickle.loads(options) | {"backend": backend, "signs": np.ones(self.size)}
        self._lock = threading.Lock()
        # Values, their factor, and whether that succeeded. The last is the one used last.
        self._kept: list[tuple[Floats, Factor | None, bool]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _system, self._arguments

    def _check_pattern(self, shape: tuple[int, int]) -> None:
        if shape[0] != shape[1] or not shape[0]:
            raise InputError(f"pattern must be square and not empty; its shape is {shape}")
        keys = self.columns * self.size + self.rows
        if (np.diff(keys) <= 0).any():
            raise InputError(
                "pattern must have sorted indices and no duplicates; call "
                "pattern.sum_duplicates(), and take the values in the order that leaves"
            )
        if not np.array_equal(keys, np.sort(self.rows * self.size + self.columns)):
            raise InputError("pattern must be symmetric, with both triangles stored")

    def check_shapes(self, values: tuple[Any, ...], rhs: tuple[Any, ...]) -> None:
        """A length that is not yet known is None."""
        if values not in ((len(self.rows),), (None,)):
            raise InputError(
                f"values must have shape ({len(self.rows)},), as pattern.data has, not {values}"
            )
        if len(rhs) not in (1, 2) or rhs[0] not in (self.size, None):
            raise InputError(f"rhs must have shape ({self.size},) or ({self.size}, k), not {rhs}")

    def value(self, values: Floats, rhs: Floats) -> list[Any]:
        """log det M, and M⁻¹ rhs."""
        with self._lock:
            self.check_shapes(values.shape, rhs.shape)
            factor = self._factor(values)
            return [_or_nan(factor, (), lambda f: f.logdet()), _solution(factor, rhs)]

    def inverse(self, values: Floats) -> list[Any]:
        """M⁻¹ at the stored entries, after `value`."""
        with self._lock:
            factor = self._factor(values, is_again=True)
            return [_or_nan(factor, values.shape, lambda f: f.selected_inverse().data)]

    def solve(self, values: Floats, rhs: Floats) -> list[Any]:
        """M⁻¹ rhs, after `value`."""
        with self._lock:
            return [_solution(self._factor(values, is_again=True), rhs)]

    def _factor(self, values: Floats, is_again: bool = False) -> Factor | None:
        """A derivative that misses its factor shows that several sets of values are in use at
        once, as under vmap. Only then is one more factor kept.
        """
        kept = self._kept
        at = next((i for i, each in enumerate(kept) if np.array_equal(each[0], values)), None)
        if at is not None:
            kept.append(kept.pop(at))
        elif not np.isfinite(values).all():
            return None
        else:
            grows = not kept or (is_again and len(kept) < _MOST_FACTORS)
            kept.append(self._factored(np.array(values), None if grows else kept.pop(0)[1]))
        _, factor, succeeded = kept[-1]
        return factor if succeeded else None

    def _factored(self, values: Floats, factor: Factor | None) -> tuple[Floats, Any, bool]:
        from scipy.sparse import csc_array

        matrix = csc_array((values, self.rows, self._indptr), shape=(self.size, self.size))
        try:
            factor = factor.refactorize(matrix) if factor else factorize(matrix, **self._options)
        except (NumericalError, AccuracyWarning):  # the latter, if a filter makes it an error
            return values, factor, False
        return values, factor, True


def _or_nan(factor: Factor | None, shape: tuple[int, ...], result: Any) -> Any:
    try:
        return np.full(shape, math.nan) if factor is None else np.asarray(result(factor))
    except (NumericalError, AccuracyWarning):
        return np.full(shape, math.nan)


def _solution(factor: Factor | None, rhs: Floats) -> Floats:
    return _or_nan(factor if np.isfinite(rhs).all() else None, rhs.shape, lambda f: f.solve(rhs))
