"""A backend does what it declares, and is refused what it does not."""

import functools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal, assert_raises
from scipy import sparse

from .. import registry
from ..errors import PivotError, ResultUnavailableError, UnsupportedError
from ..factor import factorize
from . import matrices
from .oracles import assert_matches_dense, assert_right_or_flagged


def with_signs(check: Callable[[str], None]) -> Callable[[str], None]:
    """For a check with negative pivots, which a backend for definite matrices must turn down."""

    @functools.wraps(check)
    def run(backend: str) -> None:
        if "definite_only" in registry.lookup(backend).capabilities:
            assert_raises(UnsupportedError, check, backend)
        else:
            check(backend)

    return run


def check_pivoting(backend: str) -> None:
    saddle = matrices.saddle_point(60, 25)
    if "pivoting" not in registry.lookup(backend).capabilities:
        assert_raises(UnsupportedError, factorize, saddle, backend, indefinite=True)
        return
    swap, shifted = sparse.csc_array([[0.0, 2], [2, 0]]), matrices.grid_laplacian(9, 11, shift=-3.3)
    for matrix in (swap, saddle, shifted, matrices.grid_laplacian(6, 5)):
        factor = factorize(matrix, backend, indefinite=True)
        assert_right_or_flagged(factor, matrix, flags=(ResultUnavailableError,))
        assert_right_or_flagged(
            factor.refactorize(-3 * matrix), -3 * matrix, flags=(ResultUnavailableError,)
        )
    twice = sparse.csc_array(saddle[[*range(85), 84]][:, [*range(85), 84]])
    for singular in (twice, matrices.grid_laplacian(9, 11, shift=0), sparse.csc_array((3, 3))):
        assert_raises(PivotError, factorize, singular, backend, indefinite=True)


def check_unsymmetric(backend: str) -> None:
    factor_of = functools.partial(factorize, backend=backend, symmetric=False)
    shuffled = matrices.shuffled_equations(70)
    if "unsymmetric" not in registry.lookup(backend).capabilities:
        assert_raises(UnsupportedError, factor_of, shuffled)
        return
    cycle = sparse.csc_array(np.roll(np.diag([1.0, 2, 3, 4]), 1, axis=0))
    triangle = sparse.tril(matrices.random_graph(30))
    for matrix in (-sparse.eye_array(1), cycle, triangle, shuffled, matrices.convection(7, 9)):
        factor = factor_of(matrix)
        assert_matches_dense(factor, matrix)
        assert_matches_dense(factor.refactorize(-3 * matrix), -3 * matrix)
    rows, columns = 10 ** np.random.default_rng(0).uniform(-12, 12, (2, 70))
    factor = factor_of(sparse.diags_array(rows) @ shuffled @ sparse.diags_array(columns))
    assert_allclose(shuffled @ (factor.solve(rows) * columns), 1, rtol=1e-10)
    assert_allclose(shuffled.T @ (factor.solve(columns, transpose=True) * rows), 1, rtol=1e-10)
    walk = sparse.diags_array(np.linspace(1, 2, 99)) @ matrices.grid_laplacian(9, 11, shift=0)
    for singular in (shuffled[[*range(69), 0]], walk, sparse.eye_array(3, k=1)):
        assert_raises(PivotError, factor_of, singular)


def check_orderings(backend: str) -> None:
    matrix = matrices.random_graph(150)
    for ordering in registry.orderings(backend):
        factor = factorize(matrix, backend, ordering=ordering)
        assert_array_equal(factor.details["ordering"], ordering)
        assert_matches_dense(factor, matrix)
    assert_raises(UnsupportedError, factorize, matrix, backend, ordering="alphabetical")
    order = np.random.default_rng(0).permutation(150)
    if "natural" not in registry.orderings(backend):
        assert_raises(UnsupportedError, factorize, matrix, backend, ordering=order)
        return
    factor = factorize(matrix, backend, ordering=order)
    assert_matches_dense(factor, matrix)
    alike = factorize(matrix[order][:, order], backend, ordering="natural")
    assert_array_equal(factor.entries, alike.entries)


def check_samples(backend: str) -> None:
    """The draws are a linear map R of the generator's numbers, so R Rᵀ can be found exactly."""
    for matrix in (matrices.random_graph(60), matrices.block_tridiagonal(140, 2, memory=0.99)):
        size = matrix.shape[0]
        with suppress(ResultUnavailableError):
            draws = factorize(matrix, backend).sample(2 * size, rng=1)
            root = np.linalg.lstsq(np.random.default_rng(1).standard_normal(draws.shape), draws)[0]
            assert_allclose(root.T @ root @ matrix, np.eye(size), rtol=0, atol=1e-9)
