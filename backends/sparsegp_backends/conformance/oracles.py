"""Comparisons of a factor with dense linear algebra."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from ..errors import AccuracyWarning, NumericalError
from ..factor import Factor
from .matrices import Chain


def assert_matches_dense(
    factor: Factor, matrix: Any, tolerance: float = 1e-10, constraints: Any = None
) -> None:
    """All four subproblems and the selected inverse, relative to the size of the inverse."""
    rng = np.random.default_rng(0)
    pattern = sparse.csc_array(matrix.tocoo().tocsc(), dtype=float)
    dense = pattern.toarray()
    if constraints is None:
        inverse, (sign, logdet) = np.linalg.inv(dense), np.linalg.slogdet(dense)
    else:
        basis = linalg.null_space(constraints)
        inner = basis.T @ dense @ basis
        inverse, (sign, logdet) = basis @ np.linalg.solve(inner, basis.T), np.linalg.slogdet(inner)
    slack = tolerance * np.abs(inverse).max()

    rhs = rng.standard_normal((len(dense), 3))
    expected = inverse @ rhs
    assert_allclose(factor.solve(rhs), expected, rtol=0, atol=tolerance * np.abs(expected).max())
    expected, found = inverse.T @ rhs, factor.solve(rhs, transpose=True)
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
    assert_allclose(factor.logdet(), logdet, rtol=tolerance, atol=tolerance)
    assert_array_equal(factor.slogdet(), (sign, factor.logdet()))
    assert_allclose(factor.inverse_diagonal(), np.diag(inverse), rtol=0, atol=slack)

    selected = factor.selected_inverse()
    assert_array_equal(selected.format, "csc")
    assert_array_equal(selected.indptr, pattern.indptr)
    assert_array_equal(selected.indices, pattern.indices)
    assert_allclose(selected.data, inverse[selected.tocoo().coords], rtol=0, atol=slack)

    pattern.data = rng.standard_normal(pattern.nnz)
    trace = np.sum(inverse * pattern.toarray().T)
    assert_allclose(factor.trace_of_solve(pattern), trace, rtol=0, atol=slack * pattern.nnz**0.5)

    rows = pattern[:8].toarray()
    variances, bounds = ((rows @ inverse) * rows).sum(axis=1), slack * abs(rows).sum(axis=1) ** 2
    assert_array_equal(np.abs(factor.variances(rows) - variances) <= bounds, True)


def assert_right_or_flagged(
    factor: Factor,
    matrix: Any,
    tolerance: float = 1e-10,
    flags: tuple[type[Exception], ...] = (AccuracyWarning, NumericalError),
) -> None:
    """The solve is right. Each other result is right, or comes with one of `flags`."""
    dense = matrix.toarray()
    inverse, negative = np.linalg.inv(dense), int((np.linalg.eigvalsh(dense) < 0).sum())
    slack = tolerance * np.abs(inverse).max()
    assert_allclose(factor.solve(np.eye(len(dense))), inverse, rtol=0, atol=slack)
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        with suppress(*flags):
            assert_allclose(factor.logdet(), np.linalg.slogdet(dense)[1], rtol=0, atol=tolerance)
        with suppress(*flags):
            selected = factor.selected_inverse()
            assert_allclose(selected.data, inverse[selected.tocoo().coords], rtol=0, atol=slack)
        with suppress(*flags):
            assert_array_equal(factor.inertia, (len(dense) - negative, negative))


def assert_matches_dense_gp(factor: Factor, chain: Chain) -> None:
    """The factor of a chain's augmented form gives the dense GP's likelihood and posterior."""
    points, noise, b = chain.points, chain.noise, chain.b
    root = linalg.cholesky(chain.covariance() + noise * np.eye(points), lower=True)
    y = root @ np.random.default_rng(0).standard_normal(points)
    precision = linalg.cho_solve((root, True), np.eye(points))

    logdet = factor.logdet() + points * np.log(noise)
    assert_allclose(logdet, 2 * np.log(np.diag(root)).sum(), rtol=0, atol=1e-10 * points)

    states = np.flatnonzero(chain.signs > 0).reshape(points, b)
    mean = factor.solve(chain.rhs(y))[states] @ chain.observed
    assert_allclose(mean, y - noise * precision @ y, rtol=0, atol=1e-9)

    blocks = factor.selected_inverse()[states.repeat(b, 1).ravel(), np.tile(states, b).ravel()]
    variance = blocks.reshape(points, b, b) @ chain.observed @ chain.observed
    assert_allclose(variance, noise - noise**2 * np.diag(precision), rtol=0, atol=1e-9)
