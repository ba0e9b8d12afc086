"""Constraints and `variances`, against dense algebra in a basis of the subspace."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from solver_helpers import BUILT_IN, require_backend
from sparsegp.backends import PivotError, factorize
from sparsegp_backends.conformance import matrices
from sparsegp_backends.conformance.oracles import assert_matches_dense
from sparsegp_backends.errors import AccuracyWarning, NumericalError


def laplacian(*sides, shift=0):
    return matrices.grid_laplacian(*sides, shift=shift)


def second_order_walk(size):
    differences = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(size - 2, size))
    return sparse.csc_array(differences.T @ differences)


def dense_inverse(matrix, constraints):
    basis = linalg.null_space(constraints)
    return basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T)


def counted(monkeypatch, factor, method):
    calls, honest = [], getattr(type(factor._solver), method)

    def spy(solver, argument):
        calls.append(argument)
        return honest(solver, argument)

    monkeypatch.setattr(type(factor._solver), method, spy)
    return calls


ONES = np.ones((1, 30))
CASES = {
    "jittered": (laplacian(6, 5, shift=1e-11), ONES),
    "second-order walk": (second_order_walk(30), np.vstack([ONES, 2020 + np.arange(30)])),
    "a constraint that is no null vector": (laplacian(6, 5), np.arange(30.0)[None]),
    "pinned": (laplacian(6, 5), np.eye(30)[[7, 20]]),
    "one sum over a proper and an intrinsic part": (
        sparse.block_diag([laplacian(20, shift=1), laplacian(10)]),
        ONES,
    ),
    "row sums and column sums, one of them redundant": (
        sparse.kron(laplacian(6), laplacian(5), "csc"),
        np.vstack([np.kron(np.eye(6), np.ones(5)), np.kron(np.ones(6), np.eye(5))]),
    ),
    "an empty row, and rows in wild units": (
        laplacian(30),
        np.vstack([0 * ONES, ONES, -ONES]),
    ),
    "a negative diagonal": (sparse.diags_array([-1.0, 2, 3]), np.eye(1, 3)),
    "negative along the constraint alone": (sparse.csc_array(np.eye(300) - 5), np.ones((1, 300))),
    "a flat prior": (sparse.diags_array([0.0, 2, 3]), np.ones((1, 3))),
    "a vague prior": (sparse.diags_array([1e-13, 2, 3, 1e-14, 5]), np.vander(range(5), 2).T),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_hard_cases(name, scale):
    matrix, constraints = CASES[name]
    units = np.logspace(-150, 150, len(constraints))[:, None]
    factor = factorize(scale * matrix, constraints=sparse.csr_array(units * constraints))
    assert_matches_dense(factor, scale * matrix, 1e-9, constraints)
    free = matrix.shape[0] - np.linalg.matrix_rank(constraints)
    assert factor.inertia == (free, 0)
    assert factor.inverse_diagonal().min() >= 0


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), null=st.integers(0, 3), more=st.integers(1, 3))
def test_any_null_space_that_the_constraints_rule_out(seed, null, more):
    rng = np.random.default_rng(seed)
    parts = [laplacian(n) for n in rng.integers(1, 9, null)] + [matrices.random_graph(12, seed)]
    matrix = sparse.block_diag(parts, "csc")
    constraints = rng.standard_normal((null + more, matrix.shape[0]))
    assert_matches_dense(factorize(matrix, constraints=constraints), matrix, 1e-8, constraints)


def test_each_variance_keeps_its_digits_where_units_differ_widely():
    rng = np.random.default_rng(0)
    units = sparse.diags_array(10 ** rng.uniform(-6, 6, 12))
    matrix = units @ laplacian(3, 4, shift=0.3) @ units
    constraints = np.vstack([np.ones(12), np.arange(12) % 3 == 0, np.arange(12)])
    bordered = np.block([[matrix.toarray(), constraints.T], [constraints, np.zeros((3, 3))]])
    with mpmath.workdps(80):
        exact = mpmath.matrix(bordered)
        expected = np.array((exact**-1).tolist(), float).diagonal()[:12]
        logdet = float(mpmath.log(abs(mpmath.det(exact))))
    factor = factorize(matrix, constraints=constraints)
    assert_allclose(factor.inverse_diagonal(), expected, rtol=1e-8)
    gram = np.linalg.slogdet(constraints @ constraints.T)[1]
    assert_allclose(factor.logdet(), logdet - gram, rtol=0, atol=1e-8)


def test_a_long_walk_has_the_known_determinant_and_variances():
    size = 50_000
    factor = factorize(laplacian(size), constraints=np.ones(size))
    i = np.arange(size)
    variances = (i * (i + 1) + (size - i) * (size - i - 1)) / (2 * size) - (size - 1 / size) / 6
    assert_allclose(factor.logdet(), np.log(size), rtol=0, atol=1e-7)
    assert_allclose(factor.inverse_diagonal(), variances, rtol=1e-7)


@pytest.mark.parametrize("backend", [name for name in BUILT_IN if name != "mumps"])
def test_draws_have_the_constrained_covariance(backend):
    matrix, constraints = CASES["second-order walk"]
    draws = factorize(matrix, require_backend(backend), constraints=constraints).sample(20_000, 0)
    assert_allclose(draws @ linalg.orth(constraints.T), 0, atol=1e-9)
    basis = linalg.null_space(constraints)
    white = draws @ basis @ np.linalg.cholesky(basis.T @ matrix @ basis)
    assert_allclose(white.T @ white / len(white), np.eye(28), atol=0.04)


@pytest.mark.parametrize("backend", BUILT_IN)
@pytest.mark.parametrize(
    "matrix",
    [
        sparse.block_diag([laplacian(4, 5), 0.3 * laplacian(10)]),
        sparse.block_diag([laplacian(29), [[0]]]),
        second_order_walk(30),
        laplacian(30, shift=-0.5),
        -laplacian(30, shift=1),
    ],
)
def test_too_few_constraints_are_refused(backend, matrix):
    with pytest.raises(PivotError, match="where the constraints hold"):
        factorize(matrix, require_backend(backend), constraints=ONES)


def test_doubtful_answers_come_with_a_warning():
    weak = sparse.block_diag([laplacian(20), laplacian(10, shift=1e-12)])
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        factorize(weak, constraints=ONES)
    with pytest.warns(AccuracyWarning, match="dependent"):
        factorize(laplacian(30), constraints=np.vstack([ONES, 1e13 + np.arange(30)]))


def test_refactorize_costs_one_factorisation_and_a_solve_or_two_for_each_constraint(monkeypatch):
    matrix = laplacian(6, 5)
    factor = factorize(matrix, "superlu", constraints=ONES, estimate_condition=False)
    with pytest.raises(PivotError):
        factor.refactorize(-matrix)
    with pytest.raises(NumericalError, match="refactorize"):
        factor.inverse_diagonal()
    factorisations, solves = (counted(monkeypatch, factor, name) for name in ("factorize", "solve"))
    factor.refactorize(2 * matrix)
    assert (len(factorisations), sum(rhs.shape[1] for rhs in solves)) == (1, 2)
    assert_matches_dense(pickle.loads(pickle.dumps(factor)), 2 * matrix, constraints=ONES)
    assert factorize(laplacian(6, 5, shift=1), constraints=ONES).details["anchors"] == 0


@pytest.mark.parametrize("backend", ["mumps", "superlu", "btd"])
def test_constraints_on_indefinite_matrices(backend):
    if backend == "btd":
        chain = matrices.Chain(matrices.matern(2), matrices.uneven_steps(15, 0.5))
        matrix, options = chain.augmented(), {}
    else:
        matrix, options = matrices.saddle_point(45, 15), {"indefinite": True}
    constraints = np.random.default_rng(0).standard_normal((4, 60))
    factor = factorize(matrix, require_backend(backend), constraints=constraints, **options)
    assert_matches_dense(factor, matrix, 1e-9, constraints)
    if backend != "superlu":
        basis = linalg.null_space(constraints)
        assert factor.inertia[1] == (np.linalg.eigvalsh(basis.T @ matrix @ basis) < 0).sum()


def test_the_backward_error_and_the_condition_are_those_on_the_subspace():
    matrix, rhs = laplacian(6, 5), np.arange(30.0)
    factor = factorize(matrix, constraints=ONES)
    x = factor.solve(rhs)
    assert factor.backward_error(x, rhs) < 1e-14
    assert min(factor.backward_error(wrong, rhs) for wrong in (x + 1, 1.1 * x)) > 1e-3
    assert 10 < factor.condition_estimate() < 100


@pytest.mark.parametrize("constraints", [None, np.ones((1, 400))])
def test_variances_of_any_rows(constraints, monkeypatch):
    rng, matrix = np.random.default_rng(0), laplacian(20, 20, shift=0.1)
    inverse = dense_inverse(matrix, np.zeros((1, 400)) if constraints is None else constraints)
    factor = factorize(matrix, constraints=constraints)
    steps = sparse.eye_array(380, 400) - sparse.eye_array(380, 400, k=20)
    anywhere = sparse.random_array((40, 400), density=0.005, rng=rng)
    for rows in (steps, anywhere, rng.random((3, 400)), sparse.vstack([anywhere, steps])):
        dense = sparse.csr_array(rows).toarray()
        assert_allclose(factor.variances(rows), ((dense @ inverse) * dense).sum(axis=1), rtol=1e-10)
    assert factor.variances(sparse.csr_array((0, 400))).shape == (0,)
    solves = counted(monkeypatch, factor, "solve")
    factor.variances(steps)
    assert not solves


def test_many_rows_off_the_pattern_share_one_more_factorisation():
    """The suite turns the warning of many solves into an error."""
    size = 20_000
    factor = factorize(laplacian(size), constraints=np.ones(size))
    steps = sparse.eye_array(size - 3, size) - sparse.eye_array(size - 3, size, k=3)
    assert_allclose(factor.variances(steps), 3, rtol=1e-8)


def test_a_contrast_of_strongly_correlated_unknowns_keeps_its_digits():
    pair = sparse.csc_array([[1 + 2.0**-30, -1], [-1, 1 + 2.0**-30]])
    factor = factorize(sparse.block_diag(20 * [pair]))
    contrasts = sparse.kron(sparse.eye_array(20), [[1.0, -1]])
    assert_allclose(factor.variances(contrasts), 2 / (2 + 2.0**-30), rtol=1e-12)
