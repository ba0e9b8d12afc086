"""Which backends there are, and which one "auto" takes."""

import dataclasses
import pickle
import platform

import numpy as np
import pytest
from scipy import sparse

from solver_helpers import BUILT_IN, require_backend, run_python, uninstall
from sparsegp import backends
from sparsegp.backends import BackendUnavailableError, UnsupportedError, choose_for_chain, factorize
from sparsegp_backends import registry
from sparsegp_backends.conformance import matrices
from sparsegp_backends.errors import InputError
from sparsegp_backends.timing import Clock

CHAIN = {"points": 1000, "block_size": 4, "task": "gradient"}


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.parametrize("name", ["auto", "btd"])
def test_btd_takes_the_chain_itself_if_allowed(name, structured):
    choice = choose_for_chain(name, **CHAIN, structured=structured)
    assert (choice.backend, choice.structured) == ("btd", structured)


@pytest.mark.parametrize("name", BUILT_IN[1:])
def test_a_named_library_gets_an_assembled_matrix(name):
    choice = choose_for_chain(require_backend(name), **CHAIN, structured=True)
    assert (choice.backend, choice.structured) == (name, False)


def test_unknown_names_list_the_known_ones():
    with pytest.raises(BackendUnavailableError, match="auto, btd, cholmod, pardiso, mumps"):
        choose_for_chain("cholmodd", **CHAIN, structured=True)
    with pytest.raises(InputError, match="likelihood, gradient, posterior"):
        choose_for_chain("auto", points=1, block_size=1, task="fit", structured=True)


@pytest.mark.parametrize("name", BUILT_IN[1:])
def test_a_missing_backend_is_an_error_with_its_install_command(name, monkeypatch):
    uninstall(monkeypatch, name)
    command = rf'pip install "?{registry.BUILT_IN[name].distribution}'
    with pytest.raises(BackendUnavailableError, match=command):
        factorize(sparse.eye_array(3), name)
    with pytest.raises(BackendUnavailableError, match=command):
        choose_for_chain(name, **CHAIN, structured=True)
    assert name not in backends.available()
    (row,) = (row for row in backends.describe() if row.name == name)
    assert not row.available
    assert row.install_hint in row.problem


def test_a_backend_that_fails_to_load_is_not_available(monkeypatch):
    broken = dataclasses.replace(registry.BUILT_IN["mumps"], module="numpy", solver="numpy.no:Such")
    monkeypatch.setitem(registry.BUILT_IN, "mumps", broken)
    assert "mumps" not in backends.available()
    with pytest.raises(BackendUnavailableError, match="fails to load"):
        factorize(sparse.eye_array(3), "mumps")


def test_pardiso_says_where_it_runs(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(BackendUnavailableError, match="does not run on aarch64"):
        factorize(sparse.eye_array(3), "pardiso")


def test_describe_says_who_does_what():
    sources = {row.name: row.subproblems["trace_of_solve"].source for row in backends.describe()}
    assert [sources[name] for name in BUILT_IN] == [
        "native",
        "on its factor",
        "borrowed",
        "native",
        "on its factor",
        "on its factor",
    ]


def ring(size):
    matrix = matrices.grid_laplacian(size, shift=2).tolil()
    matrix[0, -1] = matrix[-1, 0] = -1
    return matrix


UNSYMMETRIC = {"symmetric": False, "needs_inverse": False}
SIMPLICIAL = {"cholmod", "qdldl"}


@pytest.mark.parametrize(
    ("matrix", "options", "expected"),
    [
        (matrices.block_tridiagonal(4, 150), {}, {"btd"}),
        (matrices.grid_laplacian(20, 40), {}, {"btd"}),
        (matrices.grid_laplacian(200, 200), {"threads": 2}, {"cholmod", "qdldl"}),
        (matrices.random_graph(600), {}, SIMPLICIAL),
        (ring(1000), {}, SIMPLICIAL),
        (matrices.grid_laplacian(18, 18, 18), {"threads": 1}, {"cholmod"}),
        (matrices.grid_laplacian(22, 22, 22), {"needs_inverse": False, "threads": 4}, {"pardiso"}),
        (matrices.saddle_point(30, 10), {"indefinite": True}, {"mumps"}),
        (matrices.convection(9000), UNSYMMETRIC, {"superlu"}),
        (matrices.convection(17, 17, 17), UNSYMMETRIC, {"mumps", "pardiso"}),
        (matrices.convection(9, 9), {"symmetric": False}, {"mumps"}),
        (matrices.grid_laplacian(20, 40), {"ordering": "amf"}, {"mumps"}),
    ],
)
def test_auto_on_matrices(matrix, options, expected):
    for name in expected:
        require_backend(name)
    factor = factorize(matrix, **options)
    assert factor.backend in expected
    assert factor.backend in factor.reason


@pytest.mark.parametrize(
    ("matrix", "count"), [(matrices.grid_laplacian(9, 900), 0), (ring(2000), 1)]
)
def test_choosing_orders_the_matrix_at_most_once(matrix, count, monkeypatch):
    require_backend("cholmod")
    from sparsegp_backends import _sksparse

    analyses, real = [], _sksparse.Cholesky
    monkeypatch.setattr(_sksparse, "Cholesky", lambda *given: analyses.append(0) or real(*given))
    factorize(matrix)
    assert len(analyses) == count


def test_auto_makes_do_with_what_is_installed(monkeypatch):
    require_backend("qdldl")
    uninstall(monkeypatch, "cholmod")
    assert factorize(matrices.random_graph(1500)).backend == "qdldl"
    uninstall(monkeypatch, "mumps", "pardiso", "qdldl")
    assert factorize(matrices.random_graph(1500)).backend == "superlu"
    assert factorize(matrices.saddle_point(30, 10), indefinite=True).backend == "superlu"
    with pytest.raises(UnsupportedError, match="ordering 'metis'"):
        factorize(ring(100), ordering="metis")


@pytest.mark.parametrize(
    ("name", "ordering"), [("pardiso", "amd"), ("mumps", "qamd"), ("superlu", "amd")]
)
@pytest.mark.parametrize("symmetric", [True, False])
def test_the_default_ordering_sets_long_rows_aside(name, ordering, symmetric):
    require_backend("cholmod")
    matrix = ring(400)
    matrix[7, :] = matrix[:, 7] = 0.01
    matrix[7, 7] = 9
    matrix[3, 4] *= 1 if symmetric else 0.5
    factor = factorize(matrix, require_backend(name), needs_inverse=False, symmetric=symmetric)
    ordering = "metis" if name == "pardiso" and not symmetric else ordering  # for its matching
    assert (factor.details["ordering"], factor.entries < 20 * 400) == (ordering, True)
    assert factor.slogdet() == pytest.approx(tuple(np.linalg.slogdet(matrix.toarray())))
    rhs = np.arange(400.0)
    assert matrix.T @ factor.solve(rhs, transpose=True) == pytest.approx(rhs, abs=1e-9)


def test_importing_and_choosing_load_nothing_heavy():
    script = """
import sys, numpy
before = set(sys.modules)
import sparsegp_backends as backends
for name in ["auto", "btd"]:
    backends.choose_for_chain(name, points=9, block_size=2, task="gradient", structured=True)
try:
    backends.choose_for_chain("mumps", points=9, block_size=2, task="gradient", structured=True)
except ValueError:
    pass
heavy = {"scipy", "sksparse", "pypardiso", "mumps", "qdldl"}
heavy |= {"importlib.metadata", "threadpoolctl", "psutil"}
print(sorted(heavy & (set(sys.modules) - before)))
"""
    assert run_python("-c", script).strip() == "[]"


def test_auto_tries_the_diagonals_signs_on_an_indefinite_matrix_and_pivots_if_they_are_wrong():
    matrix = matrices.random_graph(1100)
    signs = np.where(np.arange(1100) % 3, 1, -1)
    matrix.setdiag(matrix.diagonal() * signs)
    factor = pickle.loads(pickle.dumps(factorize(matrix, indefinite=True)))
    assert (factor.backend in SIMPLICIAL, factor.inertia) == (True, (733, 367))
    matrix.setdiag(matrix.diagonal() / 10)
    assert factor.refactorize(matrix).backend == "mumps"
    assert factor.inertia[1] == (np.linalg.eigvalsh(matrix.toarray()) < 0).sum()


def test_a_guess_of_the_signs_serves_on_pardiso_too_and_may_be_wrong():
    require_backend("pardiso")
    stiffness, size = matrices.grid_laplacian(14, 14, 14), 14**3
    coupling = sparse.eye_array(size)
    matrix = sparse.block_array([[stiffness, coupling], [coupling, -coupling]], format="csc")
    factor = factorize(matrix, indefinite=True, needs_inverse=False)
    assert (factor.backend, factor.details["pivoting"]) == ("pardiso", False)
    assert factor.inertia == (size, size)
    matrix.setdiag(np.repeat([1.5, -100], size))  # the first block is no longer definite
    line = -2 * np.cos(np.pi * np.arange(1, 15) / 15)
    schur = 1.51 + line[:, None, None] + line[:, None] + line
    assert factor.refactorize(matrix).inertia[1] == size + (schur < 0).sum()


@pytest.mark.parametrize("name", ["cholmod", "qdldl"])
def test_a_given_order_that_fills_in_is_a_last_resort_and_announced(name):
    size = 2000
    matrix = sparse.lil_array(sparse.diags_array(np.append(1.0, np.full(size - 1, -1.0))))
    matrix[0, 1:] = matrix[1:, 0] = 1
    signs = backends.pivot_signs(matrix)
    solver = registry.load(require_backend(name))(
        checked := backends.SymmetricMatrix(matrix), backends.Settings(1, signs), Clock()
    )
    assert not solver.fall_back(checked, 1e-6)
    with pytest.warns(backends.PerformanceWarning, match="500 times"):
        assert solver.fall_back(checked, np.inf)


def test_the_cost_is_told_from_the_pattern():
    matrix = matrices.random_graph(2000)
    costs = {name: backends.estimate_cost(matrix, name) for name in ("btd", "qdldl")}
    assert costs["qdldl"].entries == pytest.approx(factorize(matrix, "qdldl").entries, rel=0.02)
    assert costs["btd"].seconds > 10 * costs["qdldl"].seconds
    natural = backends.estimate_cost(matrix, "qdldl", ordering="natural", needs_inverse=False)
    assert natural.entries > 3 * costs["qdldl"].entries
    with pytest.raises(UnsupportedError, match="does not pivot"):
        backends.estimate_cost(matrix, "btd", indefinite=True)
