"""No wrong number comes without a warning, on any backend. The oracle is mpmath."""

import functools
import math
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from solver_helpers import BUILT_IN, require_backend, uninstall
from sparsegp.backends import PivotError, factorize, pivot_signs
from sparsegp_backends import registry
from sparsegp_backends.conformance import matrices
from sparsegp_backends.errors import AccuracyWarning, NumericalError

PIVOTING = ["mumps", "pardiso", "superlu"]
seeds = st.integers(0, 10**6)
sizes = st.integers(2, 14)


def exact_answers(dense):
    with mpmath.workdps(80):
        scales = mpmath.diag([1 / mpmath.sqrt(abs(entry) or 1) for entry in np.diag(dense)])
        scaled = scales * mpmath.matrix(dense.tolist()) * scales
        inverse = np.array((scales * scaled**-1 * scales).tolist(), float)
        return inverse, float(mpmath.log(abs(mpmath.det(scaled) / mpmath.det(scales) ** 2)))


def unflagged(compute):
    """The result, or None if it came with a warning or was refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            return compute()
        except (AccuracyWarning, NumericalError):
            return None


def worst_errors(dense, units, backends, **options):
    """For each backend, the largest unflagged error, and whether anything was flagged."""
    dense = dense * np.outer(units, units)
    matrix, (inverse, logdet) = sparse.csc_array(dense), exact_answers(dense)
    size = np.abs(inverse * np.outer(units, units)).max()
    rhs = units * np.cos(np.arange(len(units)))
    found = {}
    for backend in backends:
        factor = unflagged(functools.partial(factorize, matrix, backend, **options))
        errors = (
            [None]
            if factor is None
            else [
                unflagged(lambda f=factor: abs(f.logdet() - logdet)),
                unflagged(
                    lambda f=factor: np.abs((f.solve(rhs) - inverse @ rhs) * units).max() / size
                ),
                unflagged(
                    lambda f=factor: (
                        np.abs((f.inverse_diagonal() - np.diag(inverse)) * units**2).max() / size
                    )
                ),
                unflagged(
                    lambda f=factor: abs(f.trace_of_solve(matrix) - len(units)) / size / len(units)
                ),
            ]
        )
        found[backend] = max((e for e in errors if e is not None), default=0), None in errors
    return found


def random_sparse(rng, size):
    upper = np.triu(rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.4), 1)
    return upper + upper.T


def everywhere(names=BUILT_IN):
    return [
        "auto",
        *(name for name in names if registry.runs_on_this_machine(registry.BUILT_IN[name])),
    ]


@settings(max_examples=10)
@given(seed=seeds, size=sizes, grading=st.integers(0, 40), signed=st.booleans())
def test_graded_matrices_are_right_with_no_warning(seed, size, grading, signed):
    rng = np.random.default_rng(seed)
    dense = random_sparse(rng, size)
    signs = rng.choice([-1, 1], size) if signed else np.ones(size)
    dense += np.diag(signs * (np.abs(dense).sum(axis=0) + 0.1))
    units = 10 ** rng.uniform(-grading, grading, size)
    for backend, (error, flagged) in worst_errors(dense, units, everywhere(), signs=signs).items():
        assert error < 1e-9 and not flagged, backend


@settings(max_examples=15)
@given(seed=seeds, size=sizes, digits=st.floats(2, 18), indefinite=st.booleans())
def test_nearly_singular_matrices_are_right_or_flagged(seed, size, digits, indefinite):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    spectrum = np.append(rng.uniform(0.3, 1, size - 1), 10**-digits)
    dense = basis * spectrum * (rng.choice([-1, 1], size) if indefinite else 1) @ basis.T
    backends = everywhere(PIVOTING if indefinite else BUILT_IN)
    found = worst_errors(dense + dense.T, np.ones(size), backends, indefinite=indefinite)
    for backend, (error, flagged) in found.items():
        assert error < 3e-6, backend
        assert digits > 7 or not flagged, backend


@settings(max_examples=20)
@given(seed=seeds, size=sizes, digits=st.integers(0, 20), grading=st.sampled_from([0, 0, 6]))
@example(seed=86, size=9, digits=6, grading=6)  # equilibrated, its tiny pivot looks sound
def test_quasi_definite_matrices_are_right_on_auto_and_else_flagged(seed, size, digits, grading):
    """[[−ε, A], [Aᵀ, H]], shuffled. It is well conditioned, but its pivots grow as 1/ε."""
    rng = np.random.default_rng(seed)
    few = max(1, size // 3)
    dense = random_sparse(rng, size)
    dense[:few, :few] = 0
    dense[range(few), range(few, 2 * few)] = dense[range(few, 2 * few), range(few)] = 3
    signs = np.where(np.arange(size) < few, -1, 1)
    dense += np.diag(np.where(signs < 0, -(10.0**-digits), np.abs(dense).sum(axis=0) + 0.1))
    order = rng.permutation(size)
    units = 10 ** rng.uniform(-grading, grading, size)
    found = worst_errors(dense[order][:, order], units, everywhere(), signs=signs[order])
    assert found["auto"][0] < 1e-8 and not found["auto"][1]
    for backend, (error, _) in found.items():
        assert error < 1e-6, backend


@pytest.mark.parametrize("missing", [(), ("mumps",), ("mumps", "pardiso", "cholmod", "qdldl")])
@pytest.mark.parametrize("tiny", [1e-5, 1e-10, 1e-30])
def test_auto_gets_a_tiny_first_pivot_right_whatever_is_installed(monkeypatch, missing, tiny):
    uninstall(monkeypatch, *missing)
    dense = np.array([[-tiny, 1, 1], [1, 1.1, 0.3], [1, 0.3, 0.7]])
    factor = factorize(sparse.csc_array(dense), signs=[-1, 1, 1])
    assert_allclose(factor.selected_inverse().toarray(), np.linalg.inv(dense), rtol=1e-9)
    assert_allclose(factor.logdet(), np.linalg.slogdet(dense)[1], atol=1e-9)
    assert factor.condition_estimate() < 10


def test_a_large_unstable_inverse_is_flagged_by_a_named_backend_and_mended_by_auto():
    block = np.array([[-1e-7, 1, 1], [1, 1.1, 0.3], [1, 0.3, 0.7]])
    matrix = sparse.block_diag([block] * 400, format="csc")
    signs = pivot_signs(matrix)
    factor = factorize(matrix, "btd", signs=signs)
    assert factor.pivot_growth() > 1e5
    assert unflagged(factor.inverse_diagonal) is None
    assert factor.backend == "btd"
    factor = factorize(matrix, signs=signs)
    assert_allclose(factor.inverse_diagonal()[:3], np.diag(np.linalg.inv(block)), rtol=1e-10)
    assert "unstable" in factor.reason


def squared_differences(size):
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    return sparse.csc_array(second @ second)


@pytest.mark.filterwarnings("ignore::sparsegp.errors.AccuracyWarning")
@pytest.mark.parametrize("partition", [{}, {"segments": 3, "lanes": False}, {"segments": 40}])
@pytest.mark.parametrize(
    ("size", "sign", "slack"), [(300, 1, 1e-7), (5000, 1, 1e-3), (5000, -1, 1e-3), (20_000, 1, 0.1)]
)
def test_partitioned_btd_is_as_accurate_as_sequential(partition, size, slack, sign):
    matrix = sign * squared_differences(size)
    factor = factorize(matrix, "btd", signs=np.full(size, sign), **partition)
    assert factor.trace_of_solve(matrix) == pytest.approx(size, abs=slack)
    assert factor.logdet() == pytest.approx(2 * math.log(size + 1), abs=slack)


@pytest.mark.parametrize("name", BUILT_IN)
def test_ill_conditioning_that_no_pivot_shows_is_flagged(name):
    matrix = squared_differences(50_000)
    assert unflagged(lambda: factorize(matrix, require_backend(name))) is None


def test_a_caller_with_its_own_estimate_does_not_pay_for_another():
    assert factorize(squared_differences(5000), estimate_condition=False).timings["estimate"] == 0
    with pytest.warns(AccuracyWarning, match=r"about 1e\+14"):
        assert factorize(squared_differences(5000)).timings["estimate"] > 0


def test_a_singular_matrix_gets_advice_for_matrices():
    laplacian = matrices.grid_laplacian(9, 9, shift=0)
    with pytest.raises(PivotError, match="intrinsic CAR") as caught:
        factorize(laplacian)
    assert "GP" not in str(caught.value) and "form=" not in str(caught.value)
    with pytest.raises(PivotError, match=r"\. Mine$"):
        factorize(laplacian, advice="Mine")
    assert factorize(laplacian, constraints=np.ones((1, 81))).inertia == (80, 0)  # as advised
