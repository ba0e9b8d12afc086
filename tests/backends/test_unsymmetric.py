"""Unsymmetric matrices, beyond what the conformance suite asks of each backend."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from solver_helpers import require_backend, uninstall
from sparsegp.backends import PivotError, ResultUnavailableError, UnsupportedError, factorize
from sparsegp_backends._superlu import UnsymmetricSuperLU
from sparsegp_backends.conformance import matrices
from sparsegp_backends.conformance.oracles import assert_matches_dense
from sparsegp_backends.errors import AccuracyWarning, InputError, NumericalError

MATRIX = matrices.shuffled_equations(40)


@pytest.fixture(params=["superlu", "pardiso", "mumps"])
def backend(request):
    return require_backend(request.param)


def lu(matrix, backend="auto", **options):
    return factorize(matrix, backend, symmetric=False, **options)


def test_wilkinsons_growth_does_not_reach_the_answers(backend):
    dense = np.eye(60) - np.tril(np.ones((60, 60)), -1)
    dense[:, -1] = 1
    factor, x = lu(sparse.csc_array(dense), backend), np.cos(np.arange(60))
    assert_allclose(factor.solve(dense @ x), x, atol=1e-11)
    assert_allclose(factor.slogdet(), (1, 59 * np.log(2)), rtol=1e-12)


def test_convection_far_above_diffusion(backend):
    matrix = matrices.convection(100, 100, speed=50)
    assert_allclose(matrix @ lu(matrix, backend).solve(np.ones(10_000)), 1, rtol=1e-10)


def test_the_checks(backend):
    factor, rhs = lu(MATRIX, backend), np.arange(40.0)
    x = factor.solve(rhs)
    assert factor.backward_error(x, rhs) < 1e-14 < 1e-4 < factor.backward_error(1.01 * x, rhs)
    assert factor.pivot_growth() < 100 and factor.entries >= MATRIX.nnz
    assert 1 < factor.condition_estimate() < 10 * np.linalg.cond(MATRIX.toarray(), 1)
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        lu(sparse.csc_array(linalg.hilbert(9)[::-1]), backend)


def test_a_singular_pattern_is_named_in_silence(backend, capfd):
    crowded = sparse.csc_array([[0.0, 0, 1], [0, 0, 2], [3, 4, 0]])
    with pytest.raises(PivotError, match="at most 2 of 3"):
        lu(crowded, backend)
    factor = lu(crowded + sparse.eye_array(3), backend)
    with pytest.raises(PivotError, match="at most 2 of 3"):
        factor.refactorize(crowded)
    with pytest.raises(NumericalError, match="refactorize"):
        factor.logdet()
    assert capfd.readouterr() == ("", "")


def test_refactorize_on_a_part_of_the_pattern_and_with_other_pivots(backend):
    cycle = sparse.csc_array(np.roll(np.eye(6), 1, axis=0))
    factor = lu(3 * sparse.eye_array(6) + cycle, backend)
    assert_allclose(factor.refactorize(2 * cycle).slogdet(), (-1, np.log(64)))
    assert_allclose(factor.solve(np.arange(6)), np.roll(np.arange(6), -1) / 2)
    with pytest.raises(InputError, match="pattern that was analysed"):
        factor.refactorize(cycle.T)


def test_entries_of_the_inverse_off_the_pattern(backend):
    rng, inverse = np.random.default_rng(0), np.linalg.inv(MATRIX.toarray())
    factor, other = lu(MATRIX, backend), sparse.random_array((40, 40), density=0.05, rng=rng)
    assert_allclose(factor.trace_of_solve(other), np.trace(inverse @ other))
    assert_allclose(factor.variances(other), np.diag(other @ inverse @ other.T), atol=1e-14)
    assert factor.details.get("inverse_from") == {"superlu": "solves", "pardiso": "mumps"}.get(
        backend
    )


def test_a_permutation_and_a_pickle():
    factor = lu(MATRIX, ordering=np.random.default_rng(0).permutation(40))
    assert factor.details["ordering"] == "given"
    assert_matches_dense(pickle.loads(pickle.dumps(factor)), MATRIX)


def test_auto_needs_no_optional_library(monkeypatch):
    uninstall(monkeypatch, "mumps", "pardiso")
    assert_matches_dense(lu(MATRIX), MATRIX)


def test_a_wrong_transposed_solve_is_refused(monkeypatch):
    monkeypatch.setattr(UnsymmetricSuperLU, "solve_transposed", UnsymmetricSuperLU.solve)
    with pytest.raises(NumericalError, match="residual"):
        lu(MATRIX, "superlu").solve(np.ones(40), transpose=True)


def test_refusals():
    for matrix, message in [
        (1j * MATRIX, "real"),
        (MATRIX[1:], "square"),
        (np.nan * MATRIX, "nan"),
    ]:
        with pytest.raises(InputError, match=message):
            lu(matrix)
    with pytest.raises(InputError, match="symmetric=False"):
        factorize(MATRIX)
    with pytest.raises(InputError, match="signs is for symmetric"):
        lu(MATRIX, signs=np.ones(40))
    with pytest.raises(UnsupportedError, match="constraints"):
        lu(MATRIX, constraints=np.ones(40))
    with pytest.raises(ResultUnavailableError, match="only a symmetric"):
        lu(MATRIX).sample()
    with pytest.raises(InputError, match="mpi4py communicator"):
        lu(MATRIX, comm=2)
