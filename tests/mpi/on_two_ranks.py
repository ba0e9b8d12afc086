"""MUMPS built on MPI. `make test-mpi` runs this file under pytest on each of two ranks."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sparsegp.cli import main
from sparsegp_backends import factorize, mpi_world
from sparsegp_backends.conformance import CHECKS, matrices
from sparsegp_backends.conformance.oracles import assert_matches_dense
from sparsegp_backends.errors import InputError, PivotError, UnsupportedError

WORLD = mpi_world()
GRID = matrices.grid_laplacian(8, 7, 6)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (GRID, {}),
        (sparse.eye_array(1), {}),
        (sparse.csc_array(np.ones((4, 4)) + 4 * np.eye(4)), {"ordering": "pord"}),
        (matrices.saddle_point(200, 80), {"indefinite": True}),
        (matrices.convection(8, 7, 6), {"symmetric": False}),
        (matrices.shuffled_equations(300), {"symmetric": False}),
        (matrices.grid_laplacian(15, 14, shift=0), {"constraints": np.ones((1, 210))}),
    ],
)
def test_every_rank_gets_every_result(matrix, options):
    factor, constraints = factorize(matrix, comm=WORLD, **options), options.get("constraints")
    assert (factor.backend, factor.details["ranks"]) == ("mumps", 2)
    assert_matches_dense(factor, matrix, constraints=constraints)
    assert_matches_dense(factor.refactorize(2 * matrix), 2 * matrix, constraints=constraints)


def test_one_rank_may_give_the_arrays():
    def on(rank, value):
        return value if WORLD.rank == rank else None

    factor = factorize(on(0, GRID), "mumps", comm=WORLD).refactorize(on(1, 2 * GRID))
    assert_allclose(2 * GRID @ factor.solve(on(0, np.ones(336))), 1)
    assert_allclose(factor.trace_of_solve(on(1, GRID)), 336 / 2)


def test_all_ranks_raise_together_and_can_go_on():
    with pytest.raises(InputError, match="matrix differs between ranks 0 and 1"):
        factorize((1 + WORLD.rank) * GRID, comm=WORLD)
    with pytest.raises(PivotError):
        factorize(-GRID, comm=WORLD)
    with pytest.raises(UnsupportedError, match="only mumps"):
        factorize(GRID, "superlu", comm=WORLD)
    factor = factorize(GRID, comm=WORLD)
    with pytest.raises(InputError, match="rhs differs"):
        factor.solve(np.full(336, WORLD.rank))
    assert_matches_dense(factor, GRID)


def test_ranks_may_drop_a_factor_at_different_times():
    kept = [factorize(GRID, comm=WORLD) for _ in range(3)][WORLD.rank]
    assert_matches_dense(factorize(2 * GRID, comm=WORLD), 2 * GRID)
    del kept
    assert_matches_dense(factorize(3 * GRID, comm=WORLD), 3 * GRID)


def test_without_a_communicator_each_rank_works_alone():
    own = matrices.random_graph(50 + WORLD.rank, seed=WORLD.rank)
    assert_matches_dense(factorize(own, "mumps"), own)
    assert_matches_dense(factorize(own, comm=WORLD.Split(WORLD.rank)), own)


@pytest.mark.parametrize("check", [name for name in CHECKS if "memory" not in name])
def test_it_conforms_on_one_rank_while_the_other_does_not_take_part(check):
    if list(CHECKS).index(check) % 2 == WORLD.rank:
        CHECKS[check]("mumps")


@pytest.mark.parametrize(
    ("prelude", "expected"),
    [("", "8.0"), ("import sys; sys.modules['mpi4py'] = None", "needs mpi4py")],
)
def test_a_plain_interpreter_works_or_says_why_not(prelude, expected):
    script = f"""{prelude}
import numpy, scipy.sparse, sparsegp_backends as backends
try:
    print(numpy.exp(backends.factorize(2 * scipy.sparse.eye_array(3), "mumps").logdet()).round(9))
except ValueError as error:
    print(error)
"""
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_", "PRTE_"))}
    plain |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
    assert expected in subprocess.check_output([sys.executable, "-c", script], env=plain, text=True)


def test_the_ranks_share_the_memory(capsys):
    matrix = matrices.grid_laplacian(36, 36, 36)
    alone, shared = (factorize(matrix, comm=comm) for comm in (WORLD.Split(WORLD.rank), WORLD))
    (whole,), parts = alone.details["rank_memory"], shared.details["rank_memory"]
    assert_allclose(shared.logdet(), alone.logdet(), rtol=1e-12)
    assert max(parts) < 0.8 * whole
    if WORLD.rank == 0:
        with capsys.disabled():
            print(f"\nMB on one rank: {whole / 1e6:.0f}; on two: {[p // 10**6 for p in parts]}")


def test_compare_times_mumps_on_both_ranks_and_gives_the_memory_of_each(tmp_path, capsys):
    sparse.save_npz(tmp_path / "grid.npz", GRID)
    flags = "--backend", "mumps", "--threads", "1", "--repeats", "2", "--json"
    assert main(["compare", str(tmp_path / "grid.npz"), *flags]) == 0
    printed = capsys.readouterr().out
    assert bool(printed) == (WORLD.rank == 0)
    if printed:
        alone, shared = json.loads(printed)["rows"]
        assert (alone["status"], shared["status"], shared["engine"]) == ("ok", "ok", "mumps-mpi")
        assert len(shared["rank_memory_mb"]) == shared["ranks"] == 2
