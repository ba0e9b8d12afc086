"""The recurrence on a sparse factor, here made by NumPy. Needs none of the solver libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sparsegp_backends import SymmetricMatrix, _blocks
from sparsegp_backends.conformance import matrices


def packed_factor(matrix, order):
    root = np.linalg.cholesky(matrix.toarray()[np.ix_(order, order)])
    packed = root / np.diag(root)
    np.fill_diagonal(packed, np.diag(root) ** 2)
    return sparse.csc_array(packed)


@pytest.mark.parametrize("instruction_set", _blocks.instruction_sets())
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [
        matrices.grid_laplacian(30),
        matrices.grid_laplacian(7, 8, 7),
        matrices.random_graph(150),
        matrices.block_tridiagonal(3, 130),
    ],
    ids=["chain", "grid", "graph", "wide"],
)
def test_matches_the_dense_inverse(matrix, shuffled, instruction_set, monkeypatch):
    monkeypatch.setenv("SPARSEGP_ISA", instruction_set)
    size = matrix.shape[0]
    order = np.random.default_rng(0).permutation(size) if shuffled else np.arange(size)
    checked = SymmetricMatrix(matrix)
    inverse = checked.inverse_from_factor(packed_factor(matrix, order), order)
    expected = np.linalg.inv(matrix.toarray())[checked.indices, checked.columns()]
    assert_allclose(inverse, expected, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_share_a_forked_tree(threads):
    """Two trees of dense supernodes, with light twigs on the trunk and on the branches."""
    sizes = np.array([130, 3, 140, 90, 150, 120, 5, 70, 2, 430, 160])
    parents = [3, 3, 3, 9, 7, 7, 9, 9, 9, None, None]
    node, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    linked = np.eye(len(sizes), dtype=bool)
    for child, parent in reversed(list(enumerate(parents))):
        if parent is not None:
            linked[child] |= linked[parent]
    dense = np.triu(linked[np.ix_(node, node)] * rng.uniform(-1, 1, (len(node),) * 2), 1)
    dense += dense.T + 45 * np.eye(len(node))
    matrix, order = sparse.csc_array(dense), np.arange(len(node))
    checked = SymmetricMatrix(matrix, threads)
    inverse = checked.inverse_from_factor(packed_factor(matrix, order), order)
    expected = np.linalg.inv(dense)[checked.indices, checked.columns()]
    assert_allclose(inverse, expected, rtol=1e-10, atol=1e-13)


def test_refuses_a_factor_that_does_not_belong():
    matrix, order = matrices.grid_laplacian(4, 4), np.arange(16)
    factor = packed_factor(matrix, order)
    for wrong_factor, wrong_order in [
        (sparse.tril(matrix, format="csc"), order),  # the fill is missing
        (sparse.csc_array(factor.T), order),
        (factor, np.roll(order, 3)),
        (factor, 0 * order),
        (factor, order + 1),
    ]:
        with pytest.raises(ValueError, match="symbolic factor"):
            SymmetricMatrix(matrix).inverse_from_factor(wrong_factor, wrong_order)
