"""`factorize`: the four subproblems on any backend."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from . import _unsymmetric
from ._constrained import ConstrainedFactor
from ._factor import Factor
from ._permuted import as_eliminated
from ._ranks import agreed, checked_communicator
from ._request import checked_request, checked_rows
from .choice import choose_for_matrix
from .errors import UnsupportedError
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
    symmetric: bool = True,
    comm: Any = None,
) -> Factor:
    """Factor a SciPy sparse matrix. A symmetric one must store both triangles.

    Args:
        matrix: (n, n). Positive definite or a GP's augmented form, unless `signs`, `indefinite`
            or `symmetric` says otherwise.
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
        symmetric: False takes any real, square, nonsingular matrix.
        comm: An mpi4py communicator, over whose ranks MUMPS spreads the factor. All of them make
            this call and each later one, and all get every result. An array may be None on all
            ranks but one.

    Returns:
        The factor, which gives solves, the log-determinant and entries of the inverse.
    """
    clock = Clock()
    if comm is not None:
        if backend not in ("auto", "mumps"):
            raise UnsupportedError(f"only mumps works across ranks; {backend!r} takes no comm")
        backend, comm = "mumps", checked_communicator(comm)
        if threads is None and comm.size > 1:
            threads = 1  # there is a rank for each core, as a rule
        matrix, signs = agreed(comm, matrix, "matrix"), agreed(comm, signs, "signs")
        constraints = agreed(comm, constraints, "constraints")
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
        symmetric=symmetric,
        comm=comm,
    )
    if constraints is not None:
        constraints = checked_rows(constraints, checked.size, "constraints")
        if not symmetric:
            raise UnsupportedError("constraints need a symmetric matrix; leave out symmetric=False")
    with clock("analysis"):
        choices = choose_for_matrix(backend, *as_eliminated(checked, settings))
    again = functools.partial(factorize, backend=backend)
    arguments = checked, next(choices), settings, clock, choices, again
    if constraints is not None and constraints.nnz:
        return ConstrainedFactor(constraints, *arguments)
    return Factor(*arguments) if symmetric else _unsymmetric.UnsymmetricFactor(*arguments)
