"""The runner's decisions, on scripted outcomes; and real processes that fail in each way."""

import math
import subprocess
import sys
import time

import psutil
import pytest

import faulty_cells
from sparsegp.bench.cells import Cell
from sparsegp.bench.isolation import run_isolated
from sparsegp.bench.runner import run_cells


def scripted(outcomes, calls):
    def execute(cell):
        calls.append((cell.engine, cell.n))
        outcome = outcomes[cell.engine]
        if isinstance(outcome, str):
            return {"status": outcome, "detail": "in /home/someone/data/file.csv"}
        answer = {"log_likelihood": [outcome]}
        return {"status": "ok", "detail": "", "seconds": 1.0, "points": 100, "answer": answer}

    return execute


def run(outcomes, planned, saved=None):
    calls = []
    return list(run_cells(planned, saved or {}, execute=scripted(outcomes, calls))), calls


@pytest.mark.parametrize(
    ("value", "status"),
    [(-5 + 9e-8, "ok"), (-5 + 2e-7, "inaccurate"), (math.nan, "inaccurate")],
)
def test_an_answer_is_held_to_the_tolerance_per_point(value, status):
    (row,), _ = run({"btd": value, "dense": -5.0}, [Cell(engine="btd", n=100)])
    assert row["status"] == status


def test_a_failed_reference_gives_way_to_the_next_and_then_to_unverified():
    planned = [Cell(engine="btd", n=100)]
    (row,), _ = run({"btd": 1.0, "dense": "unsupported", "sequential": 1.0}, planned)
    assert (row["status"], row["reference"]) == ("ok", "sequential")
    (row,), _ = run({"btd": 1.0, "dense": math.nan, "sequential": "crashed"}, planned)
    assert row["status"] == "unverified"


def test_rounds_take_turns_and_share_their_references():
    planned = [Cell(engine="btd", n=n, round=k) for n in (100, 200) for k in (1, 2)]
    rows, calls = run({"btd": 1.0, "dense": 1.0}, planned)
    assert calls == [(e, n) for n in (100, 200) for e in ("btd", "dense")] + calls[:4:2]
    assert [(row["n"], row["status"]) for row in rows] == 2 * [(100, "ok"), (200, "ok")]


def test_a_reference_runs_once_even_if_it_is_also_a_cell():
    planned = [Cell(engine=name, n=100, reference="kalman") for name in ("btd", "mumps", "kalman")]
    rows, calls = run({"btd": 1.0, "mumps": 2.0, "kalman": 1.0}, planned)
    assert len(calls) == 3
    assert {row["engine"]: row["status"] for row in rows}["mumps"] == "inaccurate"


@pytest.mark.parametrize(
    ("matrix", "condition", "error", "status"),
    [
        ("grid2d", 1e9, 1e-7, "ok"),
        ("grid2d", 1e9, 1e-5, "inaccurate"),
        ("grid2d", 1e3, 1e-7, "inaccurate"),
        ("grid2d", 1e16, 0.1, "inaccurate"),
        ("model", 1e9, 1e-7, "inaccurate"),
    ],
)
def test_only_the_references_condition_excuses_an_error(matrix, condition, error, status):
    def execute(cell):
        ours = cell.engine == "btd"
        found = {
            "answer": {"solution": [1 + error * ours]},
            "condition": 1e20 if ours else condition,
        }
        return {"status": "ok", "detail": ""} | found

    (row,) = run_cells([Cell(task="solve", engine="btd", matrix=matrix)], {}, execute=execute)
    assert row["status"] == status


def test_cells_of_one_problem_run_together():
    planned = [Cell(engine=name, n=n) for name in ("btd", "mumps") for n in (10, 20)]
    rows, _ = run({"btd": 1.0, "mumps": 1.0, "dense": 1.0}, planned)
    assert [row["n"] for row in rows] == [10, 10, 20, 20]


def test_a_timeout_spares_larger_sizes_of_that_engine_also_after_a_resume():
    outcomes = {"btd": 1.0, "mumps": "timeout", "dense": 1.0}
    planned = [Cell(engine=name, n=n) for n in (10, 20) for name in ("btd", "mumps")]
    first, _ = run(outcomes, planned[:2])
    assert first[1]["detail"] == "in file.csv"
    rest, calls = run(outcomes, planned, {row["key"]: row for row in first})
    assert [(row["status"], row["detail"]) for row in rest] == [
        ("ok", ""),
        ("skipped", "timeout at n = 10"),
    ]
    assert calls == [("btd", 20), ("dense", 20)]


@pytest.mark.parametrize(
    ("work", "status", "detail"),
    [
        (faulty_cells.abort, "crashed", "last words"),
        (faulty_cells.fail, "crashed", "ZeroDivisionError"),
        (faulty_cells.hoard, "out of memory", "0.3 GB"),
    ],
)
def test_a_failing_process_becomes_a_row(work, status, detail, capfd):
    row = run_isolated(Cell(memory_gb=0.3), work)
    assert row["status"] == status
    assert detail in row["detail"]
    assert capfd.readouterr().out == ""


def test_a_timeout_ends_the_cell_and_what_it_started(tmp_path):
    record = tmp_path / "pid"
    row = run_isolated(Cell(timeout=3, data=str(record)), faulty_cells.wait_on_a_child)
    assert row["status"] == "timeout"
    pid, deadline = int(record.read_text()), time.monotonic() + 30
    while psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_peer_that_is_not_installed_is_a_missing_row():
    row = run_isolated(Cell(engine="celerite2", kernel="sho:2"), faulty_cells.without_celerite2)
    assert (row["status"], row["detail"].split()[0]) == ("missing", "celerite2")


def test_the_toolkit_loads_no_peer_until_a_cell_names_it():
    code = (
        "import sys, sparsegp.bench.config, sparsegp.bench.report, sparsegp.bench.runner;"
        "print({'jax', 'celerite2', 'sklearn', 'statsmodels', 'pypardiso'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
