"""A caller's sparse matrix, checked and copied into the one form that every solver starts from."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from . import _blocks
from ._blas import blas_limited_to
from .errors import InputError, TooLargeError
from .machine import pick_instruction_set

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Signs = NDArray[np.int8]
Mask = NDArray[np.bool_]

# One short of the largest 32-bit integer, because MUMPS counts from 1.
LARGEST_INDEX = 2**31 - 2
_WIDEST_BORDER = 1000
# The native check lets the triangles differ by 1e-11. In float32, a long sum errs by up to 1e-5.
_SINGLE_SLACK = 1e6


class NotSymmetricError(InputError):
    pass


class SquareMatrix:
    """Canonical CSC with finite entries, on a symmetric pattern that holds the whole diagonal."""

    size: int
    indptr: Indices
    indices: Indices
    data: Floats
    diagonal_positions: Indices
    # Where the caller's entries lie among ours, if zeros had to be added to the pattern.
    _given: NDArray[np.intp] | None

    def __init__(self, matrix: Any, threads: int = 1, copy: bool = True) -> None:
        require_square_sparse(matrix, "matrix")
        self._begin(matrix.shape[0], threads)

    def _begin(self, size: int, threads: int) -> None:
        self.size, self._threads = size, threads
        self._given = None
        self.memo: dict[str, Any] = {}  # what was found in choosing a backend, which it may reuse

    def diagonal(self) -> Floats:
        return self.data[self.diagonal_positions]

    def to_scipy(self) -> csc_array:
        """The same arrays, not copied."""
        from scipy.sparse import csc_array

        return csc_array((self.data, self.indices, self.indptr), shape=(self.size, self.size))

    @functools.cached_property
    def magnitudes(self) -> csc_array:
        """The absolute values, as a SciPy array."""
        result = self.to_scipy()
        result.data = np.abs(self.data)
        return result

    @functools.cached_property
    def longest_row(self) -> int:
        return int(np.diff(self.indptr).max())

    def reordered(self, order: Indices) -> tuple[Indices, Indices, NDArray[np.intp]]:
        """`indptr` and unsorted `indices` of M in this order, and their places in `data`."""
        places = np.empty(self.size, np.int32)
        places[order] = np.arange(self.size, dtype=np.int32)
        counts = np.diff(self.indptr)[order]
        indptr = np.zeros(self.size + 1, np.int32)
        np.cumsum(counts, out=indptr[1:])
        sources = np.arange(len(self.data)) + np.repeat(self.indptr[order] - indptr[:-1], counts)
        return indptr, places.take(self.indices.take(sources)), sources

    def columns(self) -> Indices:
        """The column of each stored entry."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))

    def mirrored(self, values: Any) -> Any:
        """From one value for each stored entry, those of the transpose."""
        numbers = self.to_scipy()
        numbers.data = values
        return numbers.tocsr().data

    def has_pattern_of(self, other: SquareMatrix) -> bool:
        return np.array_equal(self.indptr, other.indptr) and np.array_equal(
            self.indices, other.indices
        )

    def on_given_pattern(self, values: Floats, copy: bool = True) -> csc_array:
        """A CSC array with the caller's pattern, from one value per entry of ours."""
        from scipy.sparse import csc_array

        if self._given is None and not copy:
            arrays = values, self.indices, self.indptr
        elif self._given is None:
            arrays = values.copy(), self.indices.copy(), self.indptr.copy()
        else:
            indptr = np.searchsorted(self._given, self.indptr).astype(np.int32)
            arrays = values[self._given], self.indices[self._given], indptr
        result = csc_array(arrays, shape=(self.size, self.size))
        result.has_canonical_format = True
        return result

    def with_data(self, data: Floats) -> Self:
        """Other values on the same pattern."""
        values = self.to_scipy()
        values.data = data
        result = type(self)(values, self._threads)
        result._given = self._given
        return result

    def permuted(self, order: Indices) -> tuple[Self, NDArray[np.intp]]:
        """M[order][:, order], and the places in `data` of its entries. The last one is kept."""
        from scipy.sparse import csc_array

        if self.memo.get("permuted", (None,))[0] is not order:
            numbered = csc_array(self.reordered(order)[::-1], shape=(self.size, self.size))
            numbered.sort_indices()
            sources, numbered.data = numbered.data, self.data[numbered.data]
            result = type(self)(numbered, self._threads, copy=False)
            if self._given is not None:
                result._given = np.flatnonzero(np.isin(sources, self._given))
            self.memo["permuted"] = order, result, sources
        return self.memo["permuted"][1:]

    def finder(self) -> Callable[[Any, Any], NDArray[np.intp]]:
        """A function from rows and columns to their places in `data`, with −1 for none."""
        keys = self.columns().astype(np.int64) * self.size + self.indices

        def places(rows: Any, columns: Any) -> NDArray[np.intp]:
            wanted = columns.astype(np.int64) * self.size + rows
            found = np.searchsorted(keys, wanted)  # within range, as the last entry is stored
            return np.where(keys[found] == wanted, found, -1)

        return places

    def on_pattern_of(self, analysed: Self) -> Self:
        """This matrix, with zeros stored wherever else `analysed` has entries."""
        if self.size != analysed.size:
            raise other_pattern_error(
                f"it has {analysed.size} rows, and this matrix has {self.size}"
            )
        if self.has_pattern_of(analysed):
            return self
        columns = self.columns()
        places = analysed.finder()(self.indices, columns)
        if places.min() < 0:
            at = places.argmin()
            raise other_pattern_error(f"it does not have [{self.indices[at]}, {columns[at]}]")
        data = np.zeros(len(analysed.data))
        data[places] = self.data
        return analysed.with_data(data)


def other_pattern_error(finding: str) -> InputError:
    return InputError(
        f"refactorize needs the pattern that was analysed, or a part of it, but {finding}. "
        "Call factorize instead, with zeros stored wherever later matrices will have entries"
    )


class SymmetricMatrix(SquareMatrix):
    """Read-only canonical CSC: finite, exactly symmetric, sorted, with the whole diagonal stored.

    `indptr`, `indices` and `data` are as in SciPy, and describe the CSR form just as well.
    Without `copy` they are the caller's own arrays, if those are already in that form.
    """

    _leading: SymmetricMatrix | None = None

    def __init__(self, matrix: Any, threads: int = 1, copy: bool = True) -> None:
        super().__init__(matrix, threads)
        is_single = matrix.dtype == np.float32
        fault = self._check(matrix, copy) if matrix.format in ("csc", "csr") else None
        if fault is not _blocks.Fault.NONE:
            matrix = canonical(matrix, "matrix")
            fault = self._check(matrix)
        if fault is _blocks.Fault.INCOMPLETE:
            whole, self._given = completed(matrix)
            fault = self._check(whole)
        if fault is _blocks.Fault.UNSYMMETRIC and is_single:
            fault = self._check(_with_closer_triangles(completed(matrix)[0]))
        row, column = self._native.fault_row, self._native.fault_column
        if fault is _blocks.Fault.NOT_FINITE:
            raise InputError(
                f"matrix[{row}, {column}] is {matrix[row, column]}; every entry must be finite"
            )
        if fault is _blocks.Fault.UNSYMMETRIC:
            raise NotSymmetricError(
                f"matrix is not symmetric: [{row}, {column}] is {matrix[row, column]} but "
                f"[{column}, {row}] is {matrix[column, row]}. Store both triangles; if they differ "
                "by accumulated rounding, pass (matrix + matrix.T) / 2. If it is not meant to be "
                "symmetric, pass symmetric=False"
            )

    def _check(self, matrix: Any, copy: bool = True) -> _blocks.Fault:
        given = compressed_arrays(matrix, "matrix")
        copy = copy or not all(array.flags.writeable for array in given)
        own = [np.empty_like(array) if copy else array.view() for array in given]
        self._fill(functools.partial(_blocks.check_and_copy, *given), *own)
        return self._native.fault

    def _fill(self, write: Callable[..., _blocks.CheckedMatrix], *arrays: Any) -> None:
        self.indptr, self.indices, self.data = arrays
        self.diagonal_positions = np.empty(self.size, np.int32)
        self._native: _blocks.CheckedMatrix = write(*arrays, self.diagonal_positions, self._threads)
        self.bandwidth: int = self._native.bandwidth
        for array in (*arrays, self.diagonal_positions):
            array.flags.writeable = False

    @property
    def native(self) -> _blocks.CheckedMatrix:
        return self._native

    @property
    def graph(self) -> SymmetricMatrix:
        """A symmetric matrix on this pattern, for orderings to be judged by."""
        return self

    def scaled_data(self, scales: Floats) -> Floats:
        """The `data` of diag(scales) M diag(scales)."""
        return self.data * scales[self.indices] * scales.repeat(np.diff(self.indptr))

    def factor_counts(self, order: Indices) -> Indices:
        """The number of entries in each column of the LDLᵀ factor, with the rows in this order."""
        counts = np.empty(self.size, np.int32)
        self._native.count_factor_columns(order, counts)
        return counts

    def factor_from_upper(self, upper: Any, order: Indices) -> csc_array:
        """What `inverse_from_factor` takes, from the U = D Lᵀ of an LU factor, in CSC form."""
        from scipy.sparse import csc_array

        ends = np.cumsum(self.factor_counts(order), dtype=np.int64)
        _require_32_bits(int(ends[-1]), "entries", "the factor")
        indptr = np.append(0, ends).astype(np.int32)
        indices, data = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        self._native.factor_from_upper(order, *compressed_arrays(upper, "U"), indptr, indices, data)
        return csc_array((data, indices, indptr), shape=(self.size, self.size))

    def lower_triangle(self) -> tuple[Indices, Indices, Mask]:
        """`indptr` and `indices` of the lower triangle, and the mask that picks it from `data`."""
        indptr = np.zeros(self.size + 1, np.int32)
        np.cumsum(self.indptr[1:] - self.diagonal_positions, out=indptr[1:])
        mask = self.indices >= self.columns()
        return indptr, self.indices[mask], mask

    def positions_in_lower_triangle(self, mask: Mask) -> Indices:
        """For each stored entry, where it or its mirror image lies in `data[mask]`."""
        numbers = np.cumsum(mask, dtype=np.int32) - 1
        return np.where(mask, numbers, self.mirrored(numbers))

    def leading(self, size: int) -> SymmetricMatrix:
        """The first `size` rows and columns, which need no second check."""
        if self._leading is None or self._leading.size != size:
            beside = np.count_nonzero(self.indices[self.indptr[size] :] < size)
            entries = self.indptr[size] - beside
            arrays = np.empty(size + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
            inner = object.__new__(SymmetricMatrix)
            inner._begin(size, self._threads)
            inner._fill(self._native.copy_inner, *arrays)
            self._leading = inner
        return self._leading

    @functools.cached_property
    def dense_last_rows(self) -> int:
        """How many last rows are so long that the others have a far narrower band; else 0."""
        most = min(self.size // 8, _WIDEST_BORDER)
        if self.bandwidth <= 16 or most == 0:
            return 0
        reaches = np.arange(self.size, dtype=np.int32) - self.indices[self.indptr[:-1]]
        rest = reaches[: self.size - most].max()
        bands = np.maximum.accumulate(np.append(rest, reaches[self.size - most :]))[::-1]
        widths = bands + np.arange(most + 1)  # of the factor, for each size of the border
        border = int(widths.argmin())
        stored = self.indptr[-1] - self.indptr[self.size - border]
        return border if 2 * widths[border] < self.bandwidth and 10 * stored >= self.size else 0

    @functools.cached_property
    def mean_reach(self) -> float:
        """How far from the diagonal a row begins, on average."""
        return (self.size - 1) / 2 - float(self.indices[self.indptr[:-1]].mean())

    def fills_its_band(self) -> bool:
        """Whether the band is so full that no reordering could save much."""
        return self.size * self.bandwidth <= len(self.data)

    @functools.cached_property
    def smallest_block_size(self) -> int:
        """The smallest b for which the matrix is tridiagonal in b × b blocks."""
        return self._native.smallest_block_size()

    @functools.cached_property
    def pivot_scales(self) -> Floats:
        """Powers of two s for which diag(s) M diag(s) has pivots of about 1 in the given order."""
        scales = np.empty(self.size)
        self._native.pivot_scales(scales)
        return scales

    @functools.cached_property
    def balancing_scales(self) -> Floats:
        """Powers of two s for which each row of diag(s) M diag(s) has a largest entry near 1."""
        scales = np.empty(self.size)
        self._native.equilibrate(scales)
        return scales

    @functools.cached_property
    def augmented_state_size(self) -> int | None:
        """b, if the matrix plainly is [[−Q, B], [Bᵀ, D]] with rows interleaved λ₀ z₀ λ₁ z₁ ….

        Its marks are a negative first pivot and an identity between each λ and its z. The pivots'
        signs are checked in the factorisation, so a look-alike cannot lead to a wrong answer.
        """
        if self.data[0] >= 0:
            return None
        first_column = slice(0, self.indptr[1])
        b = int(self.indices[first_column][self.data[first_column] != 0][-1])
        if b == 0 or self.size % (2 * b):
            return None
        identities = np.append(self.to_scipy().diagonal(b), np.zeros(b)).reshape(-1, 2, b)[:, 0]
        return b if (np.abs(identities - 1) < 1e-14).all() else None

    def require_block_tridiagonal(self, block_size: int) -> None:
        if self.bandwidth <= block_size:
            return
        column = self._native.first_column_outside_blocks(block_size)
        if column >= 0:
            raise InputError(
                f"matrix is not block tridiagonal with block_size={block_size}: it stores "
                f"[{self.indices[self.indptr[column + 1] - 1]}, {column}]. The smallest size that "
                f"fits is {self.smallest_block_size}; leave block_size out to have it found"
            )

    def inverse_from_factor(self, factor: Any, order: NDArray[np.integer]) -> Floats:
        """The inverse at each stored entry, by the Takahashi recurrence on a sparse LDLᵀ factor.

        `factor` is sorted CSC with L below its diagonal and D on it, and keeps entries that happen
        to be zero. Its row k belongs to row `order[k]` of the matrix.
        """
        inverse = np.empty(len(self.data))
        arrays = *compressed_arrays(factor, "the factor"), np.ascontiguousarray(order, np.int32)
        is_wide = np.diff(arrays[0]).max() >= _blocks.WIDE_BLOCK
        with blas_limited_to(1) if is_wide else nullcontext():  # our own threads call it
            self._native.takahashi(*arrays, inverse, instruction_set(), self._threads)
        return inverse


def is_symmetric(matrix: Any) -> bool:
    """Whether `factorize` takes a matrix for symmetric, which allows for rounding.

    Args:
        matrix: A real, square SciPy sparse matrix.
    """
    try:
        SymmetricMatrix(matrix)
    except NotSymmetricError:
        return False
    return True


def _with_closer_triangles(matrix: csc_array) -> csc_array:
    """The upper triangle moved towards the lower, so that float32's rounding passes for rounding.

    The pattern must be symmetric.
    """
    mirrored = matrix.tocsr().data
    rows, columns = matrix.tocoo().coords
    closer = mirrored + (matrix.data - mirrored) / _SINGLE_SLACK
    matrix.data = np.where(rows < columns, closer, matrix.data)
    return matrix


def instruction_set() -> str:
    return pick_instruction_set(_blocks.instruction_sets())


def require_square_sparse(matrix: Any, name: str) -> None:
    from scipy.sparse import issparse

    if not issparse(matrix):
        raise InputError(
            f"{name} must be a SciPy sparse array, not {type(matrix).__name__}; "
            "convert it with scipy.sparse.csc_array"
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"{name} must be square and not empty; its shape is {matrix.shape}")
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"{name} must be real; its type is {matrix.dtype}")
    _require_32_bits(matrix.shape[0], "rows", name)


def require_finite(matrix: Any, name: str) -> None:
    if not (finite := np.isfinite(matrix.data)).all():
        at = finite.argmin()
        row, column = (indices[at] for indices in matrix.tocoo().coords)
        raise InputError(
            f"{name}[{row}, {column}] is {matrix.data[at]}; every entry must be finite"
        )


def _require_32_bits(count: int, what: str, name: str) -> None:
    if count > LARGEST_INDEX:
        raise TooLargeError(
            f"{name} has {count:,} {what}, but the solvers use 32-bit indices, which reach "
            f"{LARGEST_INDEX:,}; split the problem"
        )


def compressed_arrays(matrix: Any, name: str) -> tuple[Indices, Indices, Floats]:
    """`indptr`, `indices` and `data` of a CSC or CSR matrix, in the types of the native code."""
    entries = int(matrix.indptr[-1])
    _require_32_bits(entries, "stored entries", name)

    def narrowed(indices: NDArray[np.integer]) -> Indices:
        if indices.dtype != np.int32:  # clipped, so that a wild index cannot wrap into range
            indices = np.clip(indices, -1, LARGEST_INDEX + 1)
        return np.ascontiguousarray(indices, np.int32)

    data = np.ascontiguousarray(matrix.data[:entries], np.float64)
    return narrowed(matrix.indptr), narrowed(matrix.indices[:entries]), data


def canonical(matrix: Any, name: str) -> csc_array:
    """A sorted CSC copy with duplicates summed and stored zeros kept."""
    from scipy.sparse import csc_array

    try:
        matrix = matrix.copy()
        if hasattr(matrix, "check_format"):  # SciPy's conversions trust the indices
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} has corrupt index arrays: {error}") from None
    converted = matrix.tocsc()
    # A new object, because the flags that say "already sorted" may be stale.
    result = csc_array(
        (converted.data.astype(np.float64, copy=False), converted.indices, converted.indptr),
        shape=converted.shape,
    )
    result.sum_duplicates()
    return result


def completed(matrix: csc_array) -> tuple[csc_array, NDArray[np.intp]]:
    """Zeros added for a symmetric pattern with a whole diagonal, and where the old entries are."""
    from scipy.sparse import csc_array, eye_array

    marks = csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    whole = csc_array(4 * marks + marks.T + eye_array(matrix.shape[0], format="csc"))
    whole.sort_indices()
    given = np.flatnonzero(whole.data >= 4)
    whole.data[:] = 0
    whole.data[given] = matrix.data
    return whole, given
