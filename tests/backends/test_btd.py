"""The partitioned elimination, on every instruction set. Needs none of the solver libraries."""

import multiprocessing
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegp.backends import PerformanceWarning, PivotError, TooLargeError, factorize
from sparsegp_backends import Settings, SymmetricMatrix, _blocks, btd
from sparsegp_backends.conformance import matrices
from sparsegp_backends.conformance.matrices import Chain, constant, matern, rotation, smooth
from sparsegp_backends.conformance.oracles import assert_matches_dense, assert_matches_dense_gp
from sparsegp_backends.timing import Clock

PARTITIONS = [
    pytest.param({"segments": 1}, id="thomas"),
    pytest.param({"segments": 3, "lanes": False, "threads": 2}, id="threads"),
    pytest.param({"segments": 16, "lanes": True, "threads": 2}, id="lanes"),
]


@pytest.fixture(params=_blocks.instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("SPARSEGP_ISA", request.param)
    return request.param


def partitioned(matrix, partition, **options):
    """A factor that really is partitioned: the fallback would hide a fault in the boundaries."""
    factor = factorize(matrix, "btd", **partition, **options)
    assert (factor.details["segments"] > 1) == (partition["segments"] > 1)
    return factor


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("b", [1, 2, 3, 4, 5, 7, 8, 19])
def test_definite_blocks(instruction_set, partition, b):
    matrix = matrices.block_tridiagonal(240 // b + 9, b, memory=0.95)
    factor = partitioned(matrix, partition, block_size=b)
    assert factor.details["instruction_set"] == instruction_set
    assert_matches_dense(factor, matrix)


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("step", [1e-6, 1e-2, 1e3])
@pytest.mark.parametrize(
    "process",
    [matern(2), matern(4), smooth(10), constant(), constant() + rotation(1.0) + matern(2)],
    ids=["matern32", "matern72", "rbf", "constant", "never forgets"],
)
def test_augmented_form(instruction_set, partition, step, process):
    chain = Chain(process, matrices.uneven_steps(170, step, gaps=step == 1e-2))
    factor = partitioned(chain.augmented(), partition, block_size=chain.b, signs=chain.signs)
    assert_matches_dense_gp(factor, chain)


def test_long_chain_that_never_forgets_stays_parallel():
    """Rounding alone makes large jumps here. They must not be taken for a fault, nor do harm."""
    chain = Chain(constant() + rotation(1.0) + matern(2), matrices.uneven_steps(8000, 1e-2), 1e-6)
    matrix, is_state = chain.augmented(), chain.signs > 0
    thomas, parallel = factorize(matrix, "btd", segments=1), partitioned(matrix, {"segments": 16})
    rhs = chain.rhs(np.cos(np.arange(8000) / 100))
    assert_allclose(parallel.logdet(), thomas.logdet(), rtol=0, atol=1e-7)
    assert_allclose(parallel.solve(rhs)[is_state], thomas.solve(rhs)[is_state], rtol=0, atol=1e-8)
    variances = [factor.inverse_diagonal()[is_state] for factor in (parallel, thomas)]
    assert_allclose(*variances, rtol=0, atol=1e-8)


@pytest.mark.parametrize("partition", PARTITIONS[1:])
@pytest.mark.parametrize("memory", [0.3, 0.9, 1 - 1e-4])
@pytest.mark.parametrize("b", [2, 9])
def test_long_segments_agree_with_thomas(instruction_set, partition, memory, b):
    """Here the segments outlast their heads, and the input checks span several runs of columns."""
    matrix = matrices.block_tridiagonal(20_001 // b, b, memory=memory)
    rhs = np.random.default_rng(0).standard_normal(matrix.shape[0])
    thomas, parallel = factorize(matrix, "btd", segments=1), partitioned(matrix, partition)
    assert_allclose(parallel.logdet(), thomas.logdet(), rtol=1e-12, atol=1e-9)
    # Straight from the solver, since refinement would repair a faulty substitution.
    x, expected = parallel._solver.solve(rhs[:, None])[:, 0], thomas.solve(rhs)
    assert_allclose(x, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    inverse, expected = parallel.selected_inverse(), thomas.selected_inverse()
    assert_allclose(inverse.data, expected.data, rtol=0, atol=1e-9 * expected.max())
    assert (inverse != inverse.T).nnz == 0
    if memory == 0.3:
        assert parallel.details["critical_path"] < 0.4 * thomas.details["critical_path"]


@given(
    size=st.integers(1, 130),
    b=st.integers(1, 11),
    density=st.floats(0.1, 1),
    segments=st.integers(1, 40),
    lanes=st.booleans(),
    signed=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_ragged_blocks_with_holes(size, b, density, segments, lanes, signed, seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.indices((size, size))
    stored = (rows > columns) & (rows // b <= columns // b + 1) & (rng.random(rows.shape) < density)
    dense = stored * rng.standard_normal(rows.shape)
    dense += dense.T
    signs = rng.choice([-1, 1], size) if signed else np.ones(size)
    matrix = sparse.csc_array(dense + np.diag(signs * (np.abs(dense).sum(axis=0) + 0.1)))
    factor = factorize(matrix, "btd", b, signs=signs, segments=segments, lanes=lanes)
    assert "fell_back" not in factor.details
    assert_matches_dense(factor, matrix)


def test_thread_count_does_not_change_a_bit():
    matrix = matrices.block_tridiagonal(12_000, 3)
    one, many = (factorize(matrix, "btd", segments=32, threads=count) for count in (1, 4))
    assert one.logdet() == many.logdet()
    assert_array_equal(one.solve(np.ones(36_000)), many.solve(np.ones(36_000)))
    assert_array_equal(one.selected_inverse().data, many.selected_inverse().data)
    assert one.trace_of_solve(matrix) == many.trace_of_solve(matrix) == pytest.approx(36_000)


def test_falls_back_when_a_guessed_start_fails_and_returns_when_it_works():
    """Past row 0 the pivots are negative only thanks to the carry, which the guess is far below."""
    coupling = np.full(79, 3.0)
    coupling[0] = 0

    def with_diagonal(diagonal):
        return matrices.from_blocks(diagonal[:, None, None], coupling[:, None, None])

    signs = np.concatenate([[-1], np.tile([1, -1], 40)[:79]])
    hard = np.where(signs > 0, 1.0, 0.01)
    hard[0] = -1e-3
    factor = factorize(with_diagonal(hard), "btd", signs=signs, segments=4, lanes=False)
    assert factor.details["fell_back"]
    assert_matches_dense(factor, with_diagonal(hard))
    easy = with_diagonal(signs * 8.0)
    assert factor.refactorize(easy).details["segments"] == 4
    assert_matches_dense(factor, easy)


@pytest.mark.parametrize(
    ("memory", "threads", "sign", "segments"),
    [(0.2, 4, 1, 4), (0.999, 4, 1, 2), (0.2, 2, -1, 2), (0.999, 2, -1, 1)],
)
def test_wide_blocks_get_heads_only_if_they_forget(memory, threads, sign, segments):
    matrix = sign * matrices.block_tridiagonal(1200, 16, memory=memory)
    signs = np.full(matrix.shape[0], sign)
    factor = factorize(matrix, "btd", threads=threads, signs=signs)
    assert factor.details["segments"] == segments
    assert factor.details["twisted"] == (sign > 0 and segments == 2)
    assert_matches_thomas(factor, factorize(matrix, "btd", segments=1, signs=signs))


def assert_matches_thomas(factor, thomas):
    assert_allclose(factor.logdet(), thomas.logdet(), rtol=1e-12, atol=1e-9)
    inverse, expected = factor.selected_inverse().data, thomas.selected_inverse().data
    assert_allclose(inverse, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.fixture
def cheap_threads(monkeypatch):
    monkeypatch.setattr(btd, "_WORK_PER_THREAD", 1)


@pytest.mark.parametrize(
    ("blocks", "b", "cut", "density"),
    [
        (3, 11, 10, 1),
        (4, 16, 0, 0.3),
        (9, 29, 3, 0.1),
        (6, 45, 44, 0.9),
        (3, 190, 7, 1),
        (3, 330, 9, 1),
    ],
)
def test_elimination_from_both_ends(instruction_set, cheap_threads, blocks, b, cut, density):
    size, rng = blocks * b - cut, np.random.default_rng(b)
    rows, columns = np.indices((size, size))
    stored = (rows > columns) & (rows // b <= columns // b + 1) & (rng.random(rows.shape) < density)
    dense = stored * rng.standard_normal(rows.shape)
    dense += dense.T
    dense += (0.1 - np.linalg.eigvalsh(dense)[0]) * np.eye(size)
    matrix = sparse.csc_array(dense)
    factor = factorize(matrix, "btd", b, threads=2)
    assert factor.details["twisted"]
    assert_matches_dense(factor, matrix)
    # Straight from the solver, since refinement would repair a faulty substitution.
    identity = np.eye(size, order="F")
    assert_allclose(
        dense @ factor._solver.solve(identity[:, ::17].copy("F")), identity[:, ::17], atol=1e-10
    )
    if b < 50:
        root = factor._solver.sample(factor._matrix, identity)
        assert_allclose(dense @ root @ root.T, identity, atol=1e-10)


@pytest.mark.parametrize("row", [5, 30, 55])
def test_a_bad_pivot_at_either_end_or_between_is_named(cheap_threads, row):
    matrix = matrices.block_tridiagonal(5, 12)
    matrix[row, row] = -1
    with pytest.raises(PivotError, match=f"row {row}"):
        factorize(matrix, "btd", threads=2)


@pytest.mark.parametrize("partition", PARTITIONS)
def test_error_names_the_first_bad_row(partition):
    matrix = matrices.block_tridiagonal(300, 2)
    matrix[351, 351] = matrix[500, 500] = -1
    with pytest.raises(PivotError, match="row 351"):
        factorize(matrix, "btd", **partition)


@pytest.mark.parametrize(
    ("matrix", "b"),
    [
        (sparse.eye_array(5), 1),
        (matrices.block_tridiagonal(9, 5), 5),
        (matrices.grid_laplacian(13, 6), 13),
    ],
)
def test_finds_the_block_size(matrix, b):
    assert factorize(matrix, "btd").details["block_size"] == b


def with_far_entry(size, reach):
    far = sparse.coo_array(([0.5, 0.5], ([0, reach], [reach, 0])), shape=(size, size))
    return sparse.eye_array(size) + far


def test_refuses_blocks_that_would_not_fit():
    with pytest.raises(TooLargeError, match=r"GB.*cholmod"):
        factorize(with_far_entry(10**6, 10**6 - 1), "btd")


def test_says_first_when_wide_blocks_will_be_slow(monkeypatch):
    monkeypatch.setattr(btd, "_SLOW_WORK", 10**5)
    with pytest.warns(PerformanceWarning, match="cholmod"):
        factorize(with_far_entry(400, 200), "btd")


@pytest.mark.parametrize("segments", [1, 2])
def test_signals_are_handled_during_a_native_call(segments):
    """Signals that arrive during one call coalesce, so only a call that polls sees two."""
    matrix = SymmetricMatrix(with_far_entry(30_000, 1))
    solver = btd.BtdSolver(matrix, Settings(2, block_size=1000, segments=segments), Clock())
    seen = []

    def interrupt_the_second_time(*_):
        seen.append(None)
        if len(seen) == 2:
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt_the_second_time)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.factorize(matrix)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def threaded_logdet():
    return factorize(matrices.block_tridiagonal(900, 2), "btd", segments=16, threads=2).logdet()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
def test_works_after_fork():
    expected = threaded_logdet()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(threaded_logdet()), daemon=True)
    child.start()
    assert receiver.poll(60)
    assert receiver.recv() == expected
    child.join()


@pytest.mark.parametrize("partition", [PARTITIONS[0], PARTITIONS[1]])
@pytest.mark.parametrize(("b", "signed"), [(208, False), (323, True)])
def test_wide_blocks(partition, b, signed):
    matrix = matrices.block_tridiagonal(4, b, memory=0.3)[:-5, :-5]
    signs = np.where((np.arange(4 * b - 5) % 3 == 0) & signed, -1, 1)
    matrix.setdiag((matrix.diagonal() + 3) * signs)
    assert_matches_dense(partitioned(matrix, partition, block_size=b, signs=signs), matrix)
