"""`sparsegp compare` on hard matrices and on folders of them, and the standings that it reports."""

import dataclasses
import html.parser
import json
import math

import numpy as np
import pytest
from scipy import io, sparse

from sparsegp import backends
from sparsegp.bench import config, generated, matrices, measure, runner, standings
from sparsegp.bench.cells import Cell
from sparsegp.bench.isolation import run_isolated
from sparsegp.bench.problems import grid_laplacian
from sparsegp.cli import main
from sparsegp.errors import InputError
from sparsegp_backends import registry

HOSTILE = '<img src=x onerror="alert(1)">&amp; $x$.mtx'
QUICKLY = "--json", "--repeats", 1, "--threads", 1


@pytest.fixture
def compare(tmp_path, command):
    def run(matrix, *flags, names=("btd", "superlu")):
        sparse.save_npz(tmp_path / "matrix.npz", sparse.csc_array(matrix))
        named = [part for name in names for part in ("--backend", name)]
        return command("compare", tmp_path / "matrix.npz", *QUICKLY, *named, *flags)

    return run


def statuses(report):
    return {row["backend"]: row["status"] for row in report["rows"]}


def test_an_indefinite_matrix_is_found_out_although_its_diagonal_is_positive(compare):
    matrix = grid_laplacian(49, 2) - 1.7 * sparse.eye_array(49)
    values = np.linalg.eigvalsh(matrix.toarray())
    report = compare(matrix, names=backends.available())
    assert report["kind"] == "indefinite"
    for row in report["rows"]:
        pivots = row["backend"] in ("mumps", "pardiso", "superlu")
        assert row["status"] == ("ok" if pivots else "unsupported"), row["detail"]
        assert not pivots or row["logdet"] == pytest.approx(np.log(np.abs(values)).sum())
    if "mumps" in backends.available():
        assert report["inertia"] == [(values > 0).sum(), (values < 0).sum()]


def test_backends_that_do_not_pivot_take_part_on_a_quasi_definite_matrix(compare):
    stiffness, coupling = grid_laplacian(16, 2), sparse.eye_array(16)
    report = compare(sparse.block_array([[stiffness, coupling], [coupling, -stiffness]]))
    assert (report["kind"], report["inertia"]) == ("signed", [16, 16])
    assert statuses(report) == {"btd": "ok", "superlu": "ok"}


def test_an_unsymmetric_matrix_is_found_out_and_checked_in_any_units(compare):
    rng = np.random.default_rng(0)
    flow = grid_laplacian(64, 2) + 0.9 * sparse.eye_array(64, k=1) - 2 * sparse.eye_array(64, k=-7)
    left, right = (sparse.diags_array(10.0 ** rng.uniform(-4, 4, 64)) for _ in range(2))
    matrix = sparse.csr_array(left @ flow @ right)[rng.permutation(64)]
    report = compare(matrix, names=("btd", "superlu", "auto"))
    assert report["kind"] == "unsymmetric"
    assert statuses(report) == {"btd": "unsupported", "superlu": "ok", "auto": "ok"}
    assert report["rows"][1]["logdet"] == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])


def test_a_plugin_for_definite_matrices_is_not_failed_for_the_others(monkeypatch):
    mine = dataclasses.replace(
        registry.lookup("superlu"), name="mine", capabilities=frozenset({"definite_only"})
    )
    monkeypatch.setattr(registry, "_plugins", lambda: {"mine": mine})
    monkeypatch.setattr(measure, "_confine", lambda cell: None)
    cell = Cell(task="solve", engine="mine", matrix="file", repeats=1, warm_up=False)
    for kind, entries, status in [
        ("definite", [[2.0, 1], [1, 2]], "ok"),
        ("signed", [[2.0, 1], [1, -2]], "unsupported"),
        ("indefinite", [[0.0, 1], [1, 0]], "unsupported"),
    ]:
        monkeypatch.setattr(matrices, "matrix_of", lambda _, e=entries: sparse.csc_array(e))
        assert measure.measure(cell.replace(kind=kind))["status"] == status


def test_no_stable_backend_is_blamed_for_the_condition_or_the_units(compare):
    edges = sparse.eye_array(40, k=1) + sparse.eye_array(40, k=-1)
    edges = sparse.kronsum(edges, edges)
    units = sparse.diags_array(2.0 ** np.random.default_rng(0).integers(-30, 30, 1600))
    matrix = units @ (sparse.diags_array(edges.sum(axis=0) + 1e-8) - edges) @ units
    report = compare(matrix, names=backends.available())
    assert set(statuses(report).values()) == {"ok"}
    for row in report["rows"]:
        assert 2e8 < row["condition"] < 2e9
        assert row["backward_error"] < 1e-13
        assert row["factor_entries"] > matrix.nnz / 2


def test_ordering_is_an_axis(compare):
    flags = "--task", "solve", "--ordering", "mmd", "--ordering", "natural"
    rows = compare(generated.mesh_laplacian(200), *flags)["rows"]
    entries = {(row["backend"], row["ordering"]): row["factor_entries"] for row in rows}
    assert list(entries) == [("btd", "natural"), ("superlu", "mmd"), ("superlu", "natural")]
    assert 2 * entries["superlu", "mmd"] < entries["superlu", "natural"]
    report = compare(grid_laplacian(9, 2), "--task", "solve", "--ordering", "mmd")
    assert statuses(report) == {"btd": "unsupported", "superlu": "ok"}


@pytest.mark.parametrize("task", ["solve", "refactorize"])
def test_a_task_is_charged_only_for_its_own_work(compare, task):
    matrix = grid_laplacian(36, 2)
    names = {"btd", "pardiso"} & {*backends.available()}
    for row in compare(matrix, "--task", task, names=names)["rows"]:
        assert (row["status"], row["borrowed"]) == ("ok", False)
        assert "trace_seconds" not in row
        assert (row["analysis_seconds"] == 0) == (task == "refactorize")
        assert row["logdet"] == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])


def test_a_hopeless_cell_is_skipped_with_its_estimate():
    cell = Cell(task="solve", engine="btd", matrix="mesh", n=8000, kind="definite", hopeless=100)
    row = run_isolated(cell.replace(timeout=600))
    assert row["status"] == "skipped"
    assert row["estimated_seconds"] > 1.5
    assert "against" in row["detail"]
    assert "0.5 GB are allowed" in run_isolated(cell.replace(memory_gb=0.5))["detail"]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "matrices"
    (folder / "unpacked").mkdir(parents=True)
    io.mmwrite(folder / HOSTILE, grid_laplacian(9, 2))
    io.mmwrite(folder / "unpacked" / "unpacked.mtx", generated.saddle_point(14))
    io.mmwrite(folder / "unpacked" / "unpacked_b.mtx", np.ones((14, 1)))
    (folder / "<b>cut.mtx").write_text("%%MatrixMarket matrix array real general\n1 1\n<b>")
    (folder / "notes.txt").write_text("no matrix")
    return folder


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.targets, self.texts = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.targets += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_a_folder_gives_a_summary_and_a_page_in_which_names_stay_text(folder, tmp_path, command):
    flags = "--backend", "btd", "--backend", "superlu", "--report", tmp_path / "page.html"
    report = command("compare", folder, *QUICKLY, *flags)
    assert [each["name"] for each in report["problems"]] == [HOSTILE, "unpacked/unpacked.mtx"]
    assert "line 3" in report["left_out"]["<b>cut.mtx"]
    rates = {each["backend"]: each["success_rate"] for each in report["summary"]["backends"]}
    assert rates == {"btd": 0.5, "superlu": 1.0}
    assert report["summary"]["recommendation"]["backend"] == "superlu"
    page = Page((tmp_path / "page.html").read_text("utf-8"))
    assert {HOSTILE, "<b>cut.mtx"} <= set(page.texts)
    assert not page.tags & {"b", "script", "link"}
    kinds = [target.partition("-")[0].partition(";")[0] for target in page.targets]
    assert sorted(kinds) == ["#problem"] * 2 + ["data:image/png"] * 3


def test_an_interrupted_folder_is_reported_and_resumed(tmp_path, command, capsys, monkeypatch):
    (folder := tmp_path / "matrices").mkdir()
    for name, corner in {"a": 2.0, "b singular": 1.0, "c": 3.0}.items():
        sparse.save_npz(folder / name, sparse.csc_array([[1.0, 1.0], [1.0, corner]]))
    arguments, real = ("compare", folder, *QUICKLY, "--backend", "superlu"), runner.run_cells

    def interrupted(planned, *more):
        if planned[0].label == "c.npz":
            raise KeyboardInterrupt
        return real(planned, *more)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_cells", interrupted)
        assert main(list(map(str, arguments))) == 1
    out, err = capsys.readouterr()
    assert err.startswith("Measuring a.npz (1 of 3)")
    assert json.loads(out)["unfinished"] == ["c.npz"]
    whole = command(*arguments)
    assert whole["problems"][:2] == json.loads(out)["problems"]
    (standing,) = whole["summary"]["backends"]
    assert (standing["solved"], standing["problems"]) == (2, 2)
    assert not list((tmp_path / "cache" / "sparsegp").iterdir())


def test_twin_files_keep_their_names(tmp_path, command):
    for name in "ab":
        io.mmwrite(tmp_path / f"{name}.mtx", grid_laplacian(9, 2))
    path = tmp_path / "mine.toml"
    path.write_text("[[sweep]]\ntask = 'solve'\nmatrix = 'folder'\ndata = '.'\nrepeats = 1\n")
    rows = command("bench", path, "--json", "--out", tmp_path / "out")["rows"]
    assert [(row["data"], row["status"]) for row in rows] == [("a.mtx", "ok"), ("b.mtx", "ok")]


def test_what_cannot_be_compared_together_or_would_be_overwritten_is_refused(folder, command):
    matrix, notes = folder / HOSTILE, folder / "notes.txt"
    assert "separately" in command("compare", matrix, notes, status=2)
    assert "does not exist" in command("compare", matrix, folder / "absent.mtx", status=2)
    assert "an input of this run" in command("compare", folder, "--report", matrix, status=2)


def test_a_sweep_over_a_folder_has_a_cell_for_each_matrix(folder, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("[[sweep]]\ntask = 'solve'\nmatrix = 'folder'\n")
    planned = config.load(path, data=str(folder)).cells
    assert [cell.settings()["data"] for cell in planned] == ["<b>cut.mtx", HOSTILE, "unpacked.mtx"]
    with pytest.raises(InputError, match="give --data"):
        config.load(path)


def test_standings_count_only_verified_times():
    def row(engine, seconds, status="ok"):
        return Cell(engine=engine).settings() | {
            "status": status,
            "seconds": seconds,
            "timeout": 9.99,
        }

    problems = [
        [row("a", 0.09), row("b", 0.27), row("c", 0, "missing"), row("auto", 0.08)],
        [row("a", 0.01, "inaccurate"), row("b", 0.69), row("c", 0, "missing"), row("auto", 1.38)],
    ]
    auto, b, a = standings.standings(problems)
    assert (a.name, a.success_rate, a.fastest, a.ratios) == ("a", 0.5, 1, [1, math.inf])
    assert a.shifted_geometric_mean_seconds == pytest.approx(math.sqrt(0.1 * 10) - 0.01)
    assert b.shifted_geometric_mean_seconds == pytest.approx(math.sqrt(0.28 * 0.7) - 0.01)
    assert a.profile() == [(1, 0.5)]
    assert b.profile() == [(1, 0.5), (pytest.approx(3), 1)]
    assert auto.ratios == [1, 2]
