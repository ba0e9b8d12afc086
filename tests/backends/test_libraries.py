"""What is particular to each library."""

import ctypes
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from solver_helpers import BUILT_IN, require_backend, run_python, uninstall
from sparsegp.backends import (
    PerformanceWarning,
    PivotError,
    ResultUnavailableError,
    available,
    factorize,
)
from sparsegp_backends import _blas, timing
from sparsegp_backends.conformance import matrices
from sparsegp_backends.conformance.oracles import assert_matches_dense, assert_matches_dense_gp
from sparsegp_backends.errors import InputError, NumericalError, SolverError


@pytest.mark.parametrize("step", [1, -1])
def test_all_work_in_one_process_in_either_import_order(step):
    names = [name for name in BUILT_IN[::step] if name in available()]
    script = f"""
from sparsegp_backends import factorize
from sparsegp_backends.conformance.matrices import grid_laplacian
for name in 2 * {names}:
    print(factorize(grid_laplacian(9, 9, 9), name, threads=2).inverse_diagonal().sum())
"""
    traces = np.array(run_python("-c", script).split(), float)
    expected = np.trace(np.linalg.inv(matrices.grid_laplacian(9, 9, 9).toarray()))
    assert_allclose(traces, [expected] * 2 * len(names), rtol=1e-11)


def limits_in_force(name):
    if name == "pardiso":
        from sparsegp_backends.pardiso import _mkl

        return [_mkl.MKL_Get_Max_Threads()]
    if name == "superlu":
        return [
            pool["num_threads"] for pool in threadpool_info() if "scipy.libs" in pool["filepath"]
        ]
    pools = ThreadpoolController().select(prefix=["libopenblas", "libgomp"]).lib_controllers
    # A wheel such as scikit-learn's brings its own runtime, which no backend uses.
    return [pool.get_num_threads() for pool in pools if ".libs" not in pool.filepath]


@pytest.mark.parametrize("name", ["cholmod", "pardiso", "mumps", "superlu"])
def test_threads_reaches_the_library_and_is_restored(name, monkeypatch):
    require_backend(name)
    during, enter = [], timing._Interval.__enter__

    def spy(interval):
        if interval._account == "library":
            during.append(max(limits_in_force(name), default=1))
        enter(interval)

    with threadpool_limits(2):
        before = limits_in_force(name)
        if max(before, default=1) == 1:
            pytest.skip("this build of the library has one thread anyway")
        factor = factorize(sparse.eye_array(5), name, threads=1)
        monkeypatch.setattr(timing._Interval, "__enter__", spy)
        factor.solve(np.ones(5))
        assert set(during) == {1}
        assert limits_in_force(name) == before


def test_cholmods_fixed_openmp_team_is_switched_off_below_its_size():
    require_backend("cholmod")
    from sparsegp_backends.cholmod import _threads

    pools = ThreadpoolController().select(prefix="libgomp").lib_controllers
    runtimes = [ctypes.CDLL(pool.filepath) for pool in pools if ".libs" not in pool.filepath]
    if not runtimes:
        pytest.skip("this CHOLMOD does not use GNU OpenMP")
    with _threads.limited_to(1):
        assert runtimes[0].omp_get_max_active_levels() == 0
    assert runtimes[0].omp_get_max_active_levels() > 0


@pytest.mark.parametrize("name", BUILT_IN[1:])
def test_options_of_btd_are_not_ignored(name):
    with pytest.raises(InputError, match="options of btd"):
        factorize(sparse.eye_array(3), require_backend(name), segments=2)


@pytest.mark.parametrize("name", BUILT_IN)
def test_singular_indefinite_matrix(name):
    matrix = sparse.csc_array([[-1, 0.1, 0], [0.1, 0.48, 0.7], [0, 0.7, 1]])
    with pytest.raises(PivotError, match="singular"):
        factorize(matrix, require_backend(name), signs=[-1, 1, 1])


def test_mumps_retries_with_more_workspace():
    """With Q = 0 most pivots are delayed, which an analysis of the pattern cannot foresee."""
    require_backend("mumps")
    process = matrices.rotation(1.0) + matrices.rotation(2.0) + matrices.constant()
    chain = matrices.Chain(process, matrices.uneven_steps(400, 0.1, gaps=False))
    factor = factorize(chain.augmented(), "mumps")
    factor._solver._mumps.icntl[14] = 0
    factor.refactorize(chain.augmented())
    assert factor.details["extra_workspace_percent"] >= 100
    assert_matches_dense_gp(factor, chain)


def test_mumps_gives_and_checks_only_the_columns_that_are_needed(monkeypatch):
    chain = matrices.Chain(matrices.matern(3), matrices.uneven_steps(40, 0.1))
    matrix, needed = chain.augmented(), chain.signs < 0
    factor = factorize(matrix, require_backend("mumps"), estimate_condition=False)
    rows, columns = factor._matrix.indices, factor._matrix.columns()
    expected = np.linalg.inv(matrix.toarray())[rows, columns]
    expected[~(needed[rows] | needed[columns])] = np.nan
    part = factor._inverse_in_columns(needed)
    assert_allclose(part, expected, rtol=1e-7, atol=1e-9)
    monkeypatch.setattr(factor._solver, "inverse_in_columns", lambda *_: 1.1 * part)
    with pytest.raises(NumericalError, match="fails its check"):
        factor._inverse_in_columns(needed)


def test_mumps_says_first_when_its_inverse_will_be_slow(monkeypatch):
    require_backend("mumps")
    monkeypatch.setattr("sparsegp_backends.mumps._SLOW_INVERSE", 100)
    with pytest.warns(PerformanceWarning, match="cholmod"):
        factorize(matrices.grid_laplacian(200), "mumps").inverse_diagonal()


@pytest.mark.parametrize("lender", ["cholmod", "qdldl", "superlu"])
def test_pardiso_borrows_its_inverse_from_the_best_there_is(lender, monkeypatch):
    require_backend("pardiso")
    uninstall(monkeypatch, *{"cholmod", "qdldl", "mumps"} - {require_backend(lender)})
    matrix = matrices.random_graph(600)
    factor = factorize(matrix, "pardiso")
    assert_matches_dense(factor, matrix)
    assert factor.details["inverse_from"] == lender
    assert factor.timings["helper"] > 0


def test_scotch_is_told_the_thread_limit_while_it_orders(monkeypatch):
    require_backend("mumps")
    from sparsegp_backends.mumps import MumpsSolver

    seen, call = [], MumpsSolver._call

    def spy(solver, job):
        seen.append(os.environ.get("SCOTCH_PTHREAD_NUMBER"))
        return call(solver, job)

    monkeypatch.delenv("SCOTCH_PTHREAD_NUMBER", raising=False)
    monkeypatch.setattr(MumpsSolver, "_call", spy)
    factorize(matrices.grid_laplacian(9, 9), "mumps", threads=1)
    assert seen[0] == "1"
    assert "SCOTCH_PTHREAD_NUMBER" not in os.environ


def test_mumps_orders_for_the_task():
    matrix = matrices.grid_laplacian(70, 70)
    factor = factorize(matrix, require_backend("mumps"), needs_inverse=False)
    assert factor.details["ordering"] == "amf"
    assert factorize(matrix, "mumps").details["ordering"] in ("scotch", "metis", "pord")


def test_pardiso_names_who_gave_the_determinant_after_pivoting():
    matrix = matrices.saddle_point(60, 25)
    factor = factorize(matrix, require_backend("pardiso"), indefinite=True)
    assert factor.inertia == (60, 25)
    assert factor.timings["helper"] == 0
    assert_matches_dense(factor, matrix)
    assert factor.details["logdet_from"] == factor.details["inverse_from"] == "mumps"


def test_superlu_gives_no_inertia_after_row_swaps():
    matrix = matrices.saddle_point(60, 25)
    factor = factorize(matrix, "superlu", indefinite=True)
    assert_matches_dense(factor, matrix)
    assert factor.details["inverse_from"] == "solves"
    with pytest.raises(ResultUnavailableError, match="inertia"):
        factor.inertia  # noqa: B018


@pytest.mark.parametrize("name", BUILT_IN)
def test_all_but_mumps_sample_and_all_count_their_entries(name):
    factor = factorize(matrices.grid_laplacian(50), require_backend(name))
    assert 99 <= factor.entries <= 50 * 51 // 2
    if name == "mumps":
        with pytest.raises(ResultUnavailableError, match="cholmod"):
            factor.sample()
    else:
        assert factor.sample().shape == (1, 50)


def test_pord_never_sees_a_complete_graph():
    """It would end the process. Half of the entries can make one, after a matching."""
    require_backend("mumps")
    script = """
import numpy as np
from scipy import sparse
from sparsegp_backends import factorize
for size in (1, 4, 30):
    full = np.ones((size, size)) + 4 * np.eye(size)
    for dense, symmetric in [(full, True), (np.roll(np.triu(full), 1, axis=0), False)]:
        factor = factorize(sparse.csc_array(dense), "mumps", ordering="pord", symmetric=symmetric)
        print(factor.logdet() - np.linalg.slogdet(dense)[1])
"""
    assert_allclose(np.array(run_python("-c", script).split(), float), np.zeros(6), atol=1e-12)


def test_pardiso_tries_other_supernodes_and_never_calls_a_sound_matrix_singular():
    require_backend("pardiso")
    rng, refused = np.random.default_rng(0), {None: 0, "mmd": 0}
    for _ in range(150):
        half = sparse.random_array((60, 60), density=0.05, rng=rng)
        matrix = sparse.csc_array(half + half.T)
        for ordering in refused if np.linalg.cond(matrix.toarray()) < 1e5 else ():
            try:
                factor = factorize(matrix, "pardiso", indefinite=True, ordering=ordering)
                assert_allclose(matrix @ factor.solve(np.ones(60)), 1, rtol=1e-9)
            except PivotError as error:
                assert "perturb" in str(error) and 'backend="mumps"' in str(error)
                assert "singular" not in str(error)
                refused[ordering] += 1
    assert refused[None] < refused["mmd"]


def test_mkl_with_wide_integers_is_refused():
    require_backend("pardiso")
    script = """
import os
os.environ["MKL_INTERFACE_LAYER"] = "ILP64"
from sparsegp_backends import registry
print(registry.problem_with("pardiso"))
"""
    assert "MKL_INTERFACE_LAYER" in run_python("-c", script)


def test_wide_blocks_work_on_a_blas_with_64_bit_integers_and_not_on_an_unknown_one(monkeypatch):
    from scipy.linalg import cython_blas

    routines, api = cython_blas.__pyx_capi__, ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    gemm, signature, sizes = (
        ctypes.CFUNCTYPE(None, *13 * [ctypes.c_void_p]),
        name(routines["dgemm"]),
        [],
    )
    honest = gemm(address(("PyCapsule_GetPointer", api))(routines["dgemm"], signature))

    @gemm
    def wide(*arguments):
        sizes.extend(ctypes.c_int64.from_address(arguments[at]).value for at in (2, 3, 4, 7, 9, 12))
        honest(*arguments)

    def factor_with(signature):
        capsule = new(("PyCapsule_New", api))(ctypes.cast(wide, ctypes.c_void_p), signature, None)
        monkeypatch.setitem(routines, "dgemm", capsule)
        _blas._load.cache_clear()
        return factorize(matrix, "btd", threads=1)

    matrix = matrices.block_tridiagonal(2, 330)
    ilp64, unknown = signature.replace(b"int *", b"int64_t *"), signature.replace(b"int *", b"int")
    try:
        assert_allclose(factor_with(ilp64).logdet(), np.linalg.slogdet(matrix.toarray())[1])
        assert sizes and 0 <= min(sizes) <= max(sizes) < 1000
        with pytest.raises(SolverError, match="signature"):
            factor_with(unknown)
    finally:
        monkeypatch.undo()
        _blas._load.cache_clear()
        _blas._load()
