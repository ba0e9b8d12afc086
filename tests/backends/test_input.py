"""What `factorize` and a `Factor` make of their arguments. Needs none of the solver libraries."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from sparsegp.backends import (
    PerformanceWarning,
    SymmetricMatrix,
    TooLargeError,
    factorize,
    is_symmetric,
)
from sparsegp_backends import matrix as matrix_module
from sparsegp_backends.conformance import matrices
from sparsegp_backends.conformance.oracles import assert_matches_dense
from sparsegp_backends.errors import InputError

MATRIX = matrices.block_tridiagonal(6, 2)
DENSE_BLOCKS = sparse.csc_array(matrices.block_tridiagonal(8, 50))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3), "SciPy sparse array, not ndarray"),
        (sparse.eye_array(3, 4), r"square.*\(3, 4\)"),
        (sparse.csc_array((0, 0)), "not empty"),
        (sparse.eye_array(3, dtype=complex), "real"),
        (sparse.csr_array([[2.0, 1], [0.5, 2]]), r"\[0, 1\] is 1.0 but \[1, 0\] is 0.5"),
        (sparse.csr_array([[2.0, np.inf], [1, 2]]), r"matrix\[0, 1\] is inf"),
        (sparse.csc_array([[2.0, 0], [1, 2]]), "both triangles"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(InputError, match=message):
        factorize(matrix)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_size": 0}, "block_size"),
        ({"block_size": 2.0}, "block_size"),
        ({"block_size": 1}, r"stores \[3, 0\].*smallest size that fits is 2"),
        ({"threads": 0}, "threads"),
        ({"segments": -1}, "segments"),
        ({"signs": np.ones(3)}, "each of the 12 rows"),
        ({"signs": np.arange(12) - 1}, r"signs\[1\] is 0"),
        ({"ordering": np.arange(11)}, "the 12 row numbers"),
        ({"ordering": np.arange(1, 13)}, "lacks 0"),
        ({"ordering": np.arange(12), "block_size": 2}, "permutation"),
        ({"constraints": np.ones((12, 1))}, r"shape \(k, 12\)"),
        ({"constraints": np.full(12, np.nan)}, r"constraints\[0, 0\] is nan"),
        ({"backend": None}, "no backend None"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        factorize(MATRIX, **options)


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        (np.ones(11), r"shape \(12,\)"),
        (np.ones((12, 1, 1)), "shape"),
        (np.ones(12, complex), "real"),
        (sparse.eye_array(11), "shape"),
        (np.where(np.arange(12) == 7, np.nan, 1), r"rhs\[7\] is nan"),
    ],
)
def test_bad_right_hand_sides(rhs, message):
    with pytest.raises(InputError, match=message):
        factorize(MATRIX).solve(rhs)


@pytest.mark.parametrize(
    ("other", "message"),
    [(sparse.eye_array(11), "shape"), (np.eye(12), "sparse"), (np.nan * MATRIX, r"other\[0, 0\]")],
)
def test_bad_traces(other, message):
    with pytest.raises(InputError, match=message):
        factorize(MATRIX).trace_of_solve(other)


@pytest.mark.parametrize(
    ("array", "position", "value"),
    [
        ("indices", 5, 12),
        ("indices", 0, -1),
        ("indices", 3, 2**32 + 3),
        ("indptr", 3, 10**6),
        ("indptr", 12, 10**6),
    ],
)
def test_corrupt_index_arrays(array, position, value):
    corrupt = MATRIX.copy()
    setattr(corrupt, array, getattr(corrupt, array).astype(np.int64))
    getattr(corrupt, array)[position] = value
    with pytest.raises(InputError, match="corrupt"):
        factorize(corrupt)
    with pytest.raises(InputError, match="corrupt"):
        factorize(MATRIX).trace_of_solve(corrupt)


def test_too_large_for_32_bit_indices(monkeypatch):
    with pytest.raises(TooLargeError, match="2,147,483,648 rows"):
        factorize(sparse.coo_array((2**31, 2**31)))
    monkeypatch.setattr(matrix_module, "LARGEST_INDEX", 50)
    with pytest.raises(TooLargeError, match="64 stored entries"):
        factorize(MATRIX)


def test_asymmetry_from_rounding_is_settled_for_the_lower_triangle():
    matrix = sparse.csc_array([[2, 1 + 1e-15, 1e-17], [1, 2, 0], [-1e-17, 0, 2]])
    lower = np.tril(matrix.toarray())
    expected = lower + np.tril(lower, -1).T
    assert (SymmetricMatrix(matrix).to_scipy().toarray() == expected).all()


@given(position=st.integers(0, 10**6), drop=st.booleans(), banded=st.booleans())
def test_any_one_unsymmetric_entry_of_a_large_matrix_is_found(position, drop, banded):
    matrix = (LARGE_BANDED if banded else LARGE_SCATTERED).copy()
    rows, columns = matrix.tocoo().coords
    off_diagonal = np.flatnonzero(rows != columns)
    at = off_diagonal[position % len(off_diagonal)]
    matrix.data[at] = 0 if drop else matrix.data[at] + 1e-6
    matrix.eliminate_zeros()
    with pytest.raises(InputError, match=rf"not symmetric.*\[{rows[at]}, {columns[at]}\]"):
        SymmetricMatrix(matrix, threads=2)


LARGE_BANDED = matrices.block_tridiagonal(5000, 4)
LARGE_SCATTERED = matrices.random_graph(15_000)


def test_refactorize_refuses_another_pattern_and_keeps_its_factor():
    factor = factorize(MATRIX)
    with pytest.raises(InputError, match=r"pattern that was analysed.*\[9, 0\]"):
        factor.refactorize(
            sparse.eye_array(12) + sparse.diags_array([1e-3] * 2, offsets=[-9, 9], shape=(12, 12))
        )
    with pytest.raises(InputError, match="has 12 rows"):
        factor.refactorize(sparse.eye_array(11))
    assert_matches_dense(factor, MATRIX)


def test_refactorize_takes_a_part_of_the_pattern_and_keeps_the_whole():
    whole = MATRIX.copy()
    rows, columns = whole.tocoo().coords
    whole.data[rows // 4 != columns // 4] = 0
    part = whole.copy()
    part.eliminate_zeros()
    factor = factorize(MATRIX).refactorize(part)
    assert part.nnz < whole.nnz
    assert_matches_dense(factor, whole)
    assert_matches_dense(factor.refactorize(MATRIX), MATRIX)


def test_a_sparse_right_hand_side_has_a_dense_solution():
    factor, rhs = factorize(MATRIX), sparse.eye_array(12, 3, format="csr")
    assert_allclose(MATRIX @ factor.solve(rhs), rhs.toarray(), atol=1e-13)
    with pytest.raises(TooLargeError, match="fewer columns"):
        factor.solve(sparse.coo_array((12, 10**12)))


def test_float32_need_be_symmetric_only_to_its_own_precision():
    rng = np.random.default_rng(0)
    design = sparse.random_array((3000, 40), density=0.2, dtype="f4", rng=rng, format="csr")
    normal = design.T @ sparse.diags_array(rng.random(3000, "f4")) @ design
    assert is_symmetric(normal) and not is_symmetric(normal.astype(float))
    lower = sparse.tril(normal) + sparse.tril(normal, -1).T
    assert_matches_dense(factorize(normal), lower)
    normal[3, 5] *= 1.01
    with pytest.raises(InputError, match=r"not symmetric: \[3, 5\]"):
        factorize(normal)


def test_a_permutation_lets_btd_take_a_shuffled_band():
    chain = matrices.Chain(matrices.matern(2), matrices.uneven_steps(30, 0.5))
    shuffle = np.random.default_rng(0).permutation(120)
    matrix = chain.augmented()[shuffle][:, shuffle]
    factor = factorize(matrix, ordering=np.argsort(shuffle), signs=chain.signs[shuffle])
    assert (factor.backend, factor.details["ordering"]) == ("btd", "given")
    assert factor.details["block_size"] <= 4
    assert_matches_dense(factor.refactorize(2 * matrix), 2 * matrix)
    assert_matches_dense(pickle.loads(pickle.dumps(factor)), 2 * matrix)


def test_a_slow_trace_says_so_first():
    factor = factorize(matrices.grid_laplacian(4000))
    with pytest.raises(PerformanceWarning, match="3,995 solves"):  # the suite makes it an error
        factor.trace_of_solve(sparse.eye_array(4000, k=5))


def test_pickled_factor_keeps_its_settings():
    chain = matrices.Chain(matrices.matern(2), matrices.uneven_steps(20, 0.5))
    copy = pickle.loads(pickle.dumps(factorize(chain.augmented(), segments=2)))
    assert copy.details["segments"] == 2
    assert_matches_dense(copy, chain.augmented())


def test_timings_add_up_both_ways():
    factor = factorize(MATRIX)
    assert factor.timings["solve"] == factor.timings["inverse"] == 0
    assert_matches_dense(factor, MATRIX)
    timings = factor.timings
    stages = [
        timings[k] for k in ("check", "analysis", "factorization", "solve", "inverse", "trace")
    ]
    assert min(*stages, timings["library"], timings["overhead"]) > 0
    assert_allclose([sum(stages), timings["library"] + timings["overhead"]], timings["total"])


def test_the_selected_inverse_can_be_had_without_a_copy():
    factor = factorize(MATRIX)
    view, expected = factor.selected_inverse(copy=False), factor.selected_inverse()
    assert np.shares_memory(view.data, factor.selected_inverse(copy=False).data)
    assert not view.data.flags.writeable and not view.indices.flags.writeable
    factor.refactorize(2 * MATRIX).selected_inverse()
    assert (view != expected).nnz == 0


@pytest.mark.parametrize("copy", [True, False])
@given(column=st.integers(1, 399), reach=st.integers(1, 50), fault=st.sampled_from([0, 1e-13, 1]))
def test_one_odd_entry_among_dense_blocks_is_found(copy, column, reach, fault):
    """Their columns are compared eight at a time, and in several runs."""
    matrix, row = DENSE_BLOCKS.copy(), max(column - reach, 0)
    lower = matrix[column, row]
    matrix[row, column] = lower * (1 + fault) if fault else 0
    matrix.eliminate_zeros()
    before = matrix.data.copy()
    if fault == 1e-13:
        assert SymmetricMatrix(matrix, copy=copy).to_scipy()[row, column] == lower
    else:
        with pytest.raises(InputError, match=rf"not symmetric: \[{row}, {column}\]"):
            SymmetricMatrix(matrix, copy=copy)
    assert np.array_equal(matrix.data, before)


def test_arrays_are_shared_only_on_request():
    matrix = sparse.csc_array(MATRIX, copy=True)
    assert not np.shares_memory(factorize(matrix).selected_inverse(False).indices, matrix.indices)
    factor = factorize(2 * matrix, copy=False).refactorize(matrix, copy=False)
    assert np.shares_memory(factor.selected_inverse(False).indices, matrix.indices)
    assert_matches_dense(factor, MATRIX)
    assert_matches_dense(factorize(matrix.tocoo(), copy=False), MATRIX)
