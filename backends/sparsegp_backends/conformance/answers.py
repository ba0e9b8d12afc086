"""A backend gives the right numbers."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ..factor import factorize
from . import matrices
from .capabilities import with_signs
from .matrices import Chain, constant, matern, rotation, smooth, uneven_steps
from .oracles import assert_matches_dense, assert_matches_dense_gp, assert_right_or_flagged


def check_block_tridiagonal(backend: str) -> None:
    for count, b in [(1, 1), (1, 3), (2, 2), (300, 1), (270, 2), (41, 3), (33, 5), (9, 33)]:
        for memory in (0.5, 0.999):
            matrix = matrices.block_tridiagonal(count, b, memory=memory)
            factor = factorize(matrix, backend, block_size=b)
            assert_array_equal(factor.backend, backend)
            assert_matches_dense(factor, matrix)


def check_general_matrices(backend: str) -> None:
    for matrix in [
        matrices.grid_laplacian(17, 19),
        matrices.grid_laplacian(7, 8, 6),
        matrices.random_graph(250),
        sparse.diags_array(np.arange(1.0, 8)),
    ]:
        assert_matches_dense(factorize(matrix, backend), matrix)


def check_rows_in_very_different_units(backend: str) -> None:
    for matrix in (matrices.block_tridiagonal(260, 2), matrices.grid_laplacian(9, 12)):
        scales = 10 ** np.random.default_rng(0).uniform(-12, 12, matrix.shape[0])
        units = sparse.diags_array(scales)
        factor = factorize(units @ matrix @ units, backend)
        dense = matrix.toarray()
        inverse = np.linalg.inv(dense)
        assert_allclose(factor.inverse_diagonal() * scales**2, np.diag(inverse), rtol=1e-10)
        assert_allclose(factor.solve(scales) * scales, inverse.sum(axis=1), atol=1e-10)
        logdet = np.linalg.slogdet(dense)[1] + 2 * np.log(scales).sum()
        assert_allclose(factor.logdet(), logdet, rtol=0, atol=1e-9)


def check_determinant_beyond_the_range_of_floats(backend: str) -> None:
    matrix = matrices.block_tridiagonal(50, 2)
    logdet = np.linalg.slogdet(matrix.toarray())[1]
    for scale in (1e-100, 1e100):
        expected = logdet + 100 * np.log(scale)
        assert_allclose(factorize(scale * matrix, backend).logdet(), expected, rtol=1e-13)


@with_signs
def check_augmented_form_in_hard_regimes(backend: str) -> None:
    never_forgets = constant() + rotation(1.0)
    for process in [matern(2), matern(4), smooth(10), never_forgets, never_forgets + matern(3)]:
        for step in (1e-6, 1e-3, 0.1, 1e3):
            points = 60 if len(process.observed) > 6 else 140
            chain = Chain(process, uneven_steps(points, step, gaps=step == 1e-3))
            factor = factorize(chain.augmented(), backend, chain.b, signs=chain.signs)
            assert_matches_dense_gp(factor, chain)


@with_signs
def check_augmented_form_with_states_in_very_different_units(backend: str) -> None:
    """Scaling a state by s and its multiplier by 1/s changes neither the GP nor the determinant."""
    for step in (1e-5, 1e-2):
        chain = Chain(matern(3) + rotation(1.0), uneven_steps(150, step))
        states = np.array([1, 1e-7, 1e8, 1e-4, 1e5])
        scales = np.tile(np.concatenate([1 / states, states]), chain.points)
        matrix, rhs = chain.augmented(), chain.rhs(np.cos(np.arange(chain.points)))
        scaled = matrix.copy()
        scaled.data *= np.prod(scales[np.array(matrix.tocoo().coords)], axis=0)
        plain, factor = (factorize(m, backend, signs=chain.signs) for m in (matrix, scaled))
        assert_matches_dense_gp(plain, chain)
        is_state = chain.signs > 0
        mean, variance = factor.solve(scales * rhs) * scales, factor.inverse_diagonal() * scales**2
        assert_allclose(mean[is_state], plain.solve(rhs)[is_state], rtol=0, atol=1e-9)
        assert_allclose(variance[is_state], plain.inverse_diagonal()[is_state], rtol=0, atol=1e-9)
        assert_allclose(factor.logdet(), plain.logdet(), rtol=0, atol=1e-8)


@with_signs
def check_augmented_form_is_recognised(backend: str) -> None:
    for points in (1, 40):
        chain = Chain(matern(3), uneven_steps(points, 0.3, gaps=False))
        matrix = chain.augmented()
        for block_size in (None, 3, 6):
            assert_matches_dense(factorize(matrix, backend, block_size), matrix)


@with_signs
def check_any_signs(backend: str) -> None:
    """Flipping the diagonal of a dominant matrix keeps it dominant, with pivots of those signs."""
    matrix = matrices.grid_laplacian(5, 30, shift=0.5)
    signs = np.random.default_rng(0).choice([-1, 1], 150)
    matrix.setdiag(matrix.diagonal() * signs)
    assert_matches_dense(factorize(matrix, backend, signs=signs), matrix)


@with_signs
def check_tiny_pivot_is_not_passed_over(backend: str) -> None:
    for tiny in (1e-3, 1e-6, 1e-10):
        matrix = sparse.csc_array([[-tiny, 1, 1], [1, 1.1, 0.3], [1, 0.3, 0.7]])
        assert_right_or_flagged(
            factorize(matrix, backend, signs=[-1, 1, 1]), matrix, tolerance=1e-7
        )


def check_condition_estimate(backend: str) -> None:
    for matrix in (matrices.random_graph(80), matrices.grid_laplacian(9, 12, shift=1e-6)):
        scales = matrix.diagonal() ** -0.5
        exact = np.linalg.cond(matrix.toarray() * np.outer(scales, scales), 1)
        assert_allclose(factorize(matrix, backend).condition_estimate() / exact, 0.7, atol=0.301)


def check_storage_formats(backend: str) -> None:
    matrix = matrices.grid_laplacian(4, 6)
    rows, columns = matrix.tocoo().coords
    backwards = np.lexsort((-rows, columns))
    unsorted = sparse.csc_array((matrix.data[backwards], rows[backwards], matrix.indptr))
    halves = sparse.coo_array(
        (np.tile(matrix.data / 2, 2), (np.tile(rows, 2), np.tile(columns, 2)))
    )
    wide = matrix.copy()
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    whole_numbers = matrices.grid_laplacian(4, 6, shift=1).astype(np.int64)
    others = matrix.tocsr(), matrix.tolil(), sparse.csc_matrix(matrix), matrix.astype(np.float32)
    for variant in (unsorted, halves, wide, whole_numbers, *others):
        assert_matches_dense(factorize(variant, backend), variant)
    assert_array_equal(unsorted.indices, rows[backwards], "the caller's matrix was changed")


def check_stored_zeros_are_kept(backend: str) -> None:
    rows, columns = (entries := matrices.grid_laplacian(12).tocoo()).coords
    # Zeros at [0, 7] and [7, 0], and one at [9, 2] that has no mirror image.
    places = np.append(rows, [0, 7, 9]), np.append(columns, [7, 0, 2])
    matrix = sparse.coo_array((np.append(entries.data, [0, 0, 0]), places))
    assert_matches_dense(factorize(matrix, backend), matrix)


def check_shapes_of_right_hand_sides(backend: str) -> None:
    matrix = matrices.block_tridiagonal(10, 2)
    factor = factorize(matrix, backend)
    numbers = np.arange(120.0).reshape(20, 6)
    for rhs in (numbers[:, 0], numbers[::-1, ::2], numbers[:, :1], numbers[:, :0], 0 * numbers):
        before = rhs.copy()
        x = factor.solve(rhs)
        assert_array_equal(x.shape, rhs.shape)
        assert_allclose(matrix @ x, rhs, atol=1e-10)
        assert_array_equal(rhs, before, "the right-hand side was overwritten")


def check_constraints(backend: str) -> None:
    """On a sound matrix, on singular ones, and on one with a negative eigenvalue."""
    parts = sparse.block_diag([matrices.grid_laplacian(n, 4, shift=0) for n in (5, 3)] + [[[0]]])
    for matrix, constraints in [
        (matrices.block_tridiagonal(20, 3), np.random.default_rng(0).standard_normal((3, 60))),
        (parts, np.repeat(np.eye(3), [20, 12, 1], axis=1)),
        (matrices.grid_laplacian(7, 6, shift=-0.1), np.ones((1, 42))),
    ]:
        factor = factorize(matrix, backend, constraints=constraints)
        assert_matches_dense(factor, matrix, constraints=constraints)
        assert_matches_dense(factor.refactorize(3 * matrix), 3 * matrix, constraints=constraints)


def check_trace_with_any_pattern(backend: str) -> None:
    matrix = matrices.block_tridiagonal(15, 2)
    factor = factorize(matrix, backend)
    anywhere = sparse.coo_array(np.triu(np.random.default_rng(0).standard_normal((30, 30)), -9))
    for other in (sparse.eye_array(30), sparse.triu(matrix), anywhere, anywhere.tocsr()):
        expected = np.trace(np.linalg.solve(matrix.toarray(), other.toarray()))
        assert_allclose(factor.trace_of_solve(other), expected, rtol=1e-10)
