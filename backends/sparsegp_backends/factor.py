"""`factorize`: the four subproblems on any backend."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from ._constrained import ConstrainedFactor
from ._factor import Factor
from ._permuted import as_eliminated
from ._request import checked_request, checked_rows
from .choice import choose_for_matrix
from .timing import Clock

__all__ = ["Factor", "factorize"]


def factorize(
    matrix: Any,
    backend: str = "auto",
    block_size: int | None = None,
    *,
    threads: int | None = None,
    signs: ArrayLike | None = None,
    needs_inverse: bool = True,
    segments: int | None = None,
    lanes: bool | None = None,
    indefinite: bool = False,
    ordering: str | ArrayLike | None = None,
    estimate_condition: bool = True,
    advice: str | None = None,
    border: int | None = None,
    copy: bool = True,
    constraints: Any = None,
) -> Factor:
    """Factor a symmetric SciPy sparse matrix that stores both triangles.

    Args:
        matrix: (n, n). Positive definite or a GP's augmented form, unless `signs` or `indefinite`
            says otherwise.
        backend: "auto", or a name from `available()`.
        block_size: The size of the blocks in which the matrix is tridiagonal; found if left out.
        threads: The most threads to use; None means every core.
        signs: (n,). The sign of each row's pivot when the rows are eliminated in the given order.
        needs_inverse: False says that only `solve` and `logdet` have to be fast, which bears on
            the choice of the backend and of its ordering.
        segments: btd only. The pieces eliminated in parallel; 1 is the Thomas algorithm.
        lanes: btd only. Whether segments share SIMD vectors.
        indefinite: Whether to pivot, so that any nonsingular symmetric matrix will do.
        ordering: A name from `orderings(backend)`, or the (n,) rows in the order in which to
            eliminate them. None means the library's best for the task.
        estimate_condition: False skips the estimates of the condition and the pivot growth, and
            the warnings and fall-backs that rest on them, for a caller that has its own.
        advice: What errors and warnings advise for a matrix that is singular, or nearly so.
        border: btd only. The matrix is block tridiagonal but for this many last rows and columns;
            found if left out.
        copy: False lets the factor keep the matrix's own arrays, which must then not be changed.
        constraints: C, (k, n), sparse or dense. Every result is then for the subspace C x = 0, and
            the matrix need be definite only there. If Z is an orthonormal basis of it, the inverse
            means Z (ZᵀMZ)⁻¹ Zᵀ, and the determinant is that of ZᵀMZ.

    Returns:
        The factor, which gives solves, the log-determinant and entries of the inverse.
    """
    clock = Clock()
    checked, settings = checked_request(
        matrix,
        backend,
        clock,
        threads=threads,
        signs=signs,
        block_size=block_size,
        segments=segments,
        lanes=lanes,
        indefinite=indefinite,
        ordering=ordering,
        needs_inverse=needs_inverse,
        estimate_condition=estimate_condition,
        advice=advice,
        border=border,
        copy=copy,
    )
    if constraints is not None:
        constraints = checked_rows(constraints, checked.size, "constraints")
    choices = choose_for_matrix(backend, *as_eliminated(checked, settings))
    again = functools.partial(factorize, backend=backend)
    arguments = checked, next(choices), settings, clock, choices, again
    if constraints is not None and constraints.nnz:
        return ConstrainedFactor(*arguments, constraints)
    return Factor(*arguments)
