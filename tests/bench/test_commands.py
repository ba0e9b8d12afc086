"""`sparsegp bench` and `sparsegp compare`, as a user runs them."""

import gzip

import numpy as np
import pytest
from scipy import io, sparse

from dense_gp import DenseGP
from sparsegp import backends, kernels
from sparsegp.bench import runner
from sparsegp.bench.problems import grid_laplacian

CONFIG = "[[sweep]]\nengine = 'btd-structured'\nn = [20, 40]\nrepeats = 2\n"


@pytest.fixture
def bench(tmp_path, command):
    (tmp_path / "mine.toml").write_text(CONFIG)
    arguments = "bench", tmp_path / "mine.toml", "--out", tmp_path / "out"
    return lambda *more, **options: command(*arguments, *more, **options)


def test_an_interrupted_run_keeps_its_rows_and_resumes(bench, tmp_path, monkeypatch):
    real = runner.run_cells

    def interrupted(*arguments):
        yield next(real(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner, "run_cells", interrupted)
        bench(status=1)
    partial = bench("--report-only", "--json")["rows"]
    assert [row["status"] for row in partial] == ["ok", "not run"]
    whole = bench("--json")["rows"]
    assert whole[0] == partial[0]
    assert (whole[1]["status"], whole[1]["reference"], whole[1]["samples"]) == ("ok", "dense", 2)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written >= {"report.md", "tables.tex", "rows.csv", "time-against-n.png"}


def test_saved_rows_are_neither_mixed_with_others_nor_lost(bench, tmp_path):
    assert "holds no rows" in bench("--report-only", status=2)
    bench()
    rows, run = tmp_path / "out" / "rows.jsonl", tmp_path / "out" / "run.json"
    assert "holds a full run" in bench("--quick", status=2)
    run.write_text(run.read_text().replace('"Cores": "', '"Cores": "9'))
    assert "another environment (Cores)" in bench(status=2)
    damaged = rows.read_text() + "{"
    rows.write_text(damaged)
    assert "--fresh" in bench(status=2)
    assert "2 ok" in bench("--fresh")
    assert rows.with_name("rows.previous.jsonl").read_text() == damaged


def test_compare_gives_every_backend_the_right_determinant_of_a_matrix(tmp_path, command):
    matrix, path = grid_laplacian(36, 2), tmp_path / "grid.mtx.gz"
    with gzip.open(path, "wb") as file:
        io.mmwrite(file, matrix, symmetry="symmetric")
    report = command("compare", path, "--json", "--repeats", 1, "--threads", 1)
    assert [row["backend"] for row in report["rows"]] == [*backends.names(), "auto"]
    available = [*backends.available(), "auto"]
    for row in report["rows"]:
        assert row["status"] == ("ok" if row["backend"] in available else "missing")
        if row["status"] == "ok":
            assert row["logdet"] == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
            assert row["borrowed"] == (row["backend"] == "pardiso")
            assert row["cpu_seconds"] > 0
    assert report["rows"][-1]["chosen"] == "btd"
    assert "auto chose btd" in report["recommendation"]["reason"]
    assert report["recommendation"]["backend"] in available
    assert ("CHOLMOD" in report["environment"]["Solver libraries"]) == ("cholmod" in available)


def test_compare_runs_the_users_model_on_unsorted_times_with_errors(tmp_path, command):
    rng = np.random.default_rng(0)
    t, y, yerr = rng.uniform(0, 30, 40), rng.normal(size=40), rng.uniform(0.1, 0.2, 40)
    path, kernel = tmp_path / "series.csv", "Matern32(variance=2, lengthscale=3)"
    np.savetxt(path, np.column_stack([t, y, yerr]), delimiter=",", header="t,y,e", comments="")
    flags = "--time", "t", "--value", "y", "--error", "e", "--backend", "btd", "--repeats", 1
    flags += "--kernel", kernel, "--noise-variance", 0.1, "--form", "augmented"
    report = command("compare", path, "--json", *flags)
    dense = DenseGP(kernels.parse(kernel), 0.1, t, y, yerr)
    expected = np.linalg.slogdet(dense.matrix)[1] - np.log(dense.noise).sum()
    assert report["rows"][0]["logdet"] == pytest.approx(expected)
    ran = [(row["engine"], row["status"]) for row in report["end_to_end"]]
    assert ran == [("btd-structured", "ok"), ("btd", "ok")]
    text = command("compare", path, *flags)
    for part in ("assembly", "analysis", "factorisation", "trace", "peak MB", "Use btd."):
        assert part in text


@pytest.mark.parametrize(
    ("entries", "flags", "message"),
    [
        ([[2.0, 1.0], [0.0, 2.0]], ["--backend", "btd"], "not symmetric"),
        ([[2.0, 1.0]], [], "must be square"),
        ([[1.0]], ["--likelihood", "poisson"], "--likelihood describes a series"),
        ([[1.0, 2.0], [2.0, 1.0]], ["--backend", "btd"], "not positive definite"),
        ([[1.0]], ["--kernel", "Matern32()"], "--kernel describes a series"),
        ([[1.0]], ["--backend", "nope"], "no backend 'nope'"),
        ([[1.0]], ["--ordering", "best"], "no ordering 'best'"),
        ([[1.0]], ["--report", "/no/such/folder/r.html"], "does not exist"),
        ([[1.0, -1.0], [-1.0, 1.0]], ["--backend", "superlu"], "singular"),
        (None, [], "cannot read a matrix"),
    ],
)
def test_compare_refuses_bad_input(tmp_path, command, entries, flags, message):
    path = tmp_path / "matrix.npz"
    if entries:
        sparse.save_npz(path, sparse.csr_array(entries))
    else:
        path.write_text("no matrix")
    assert message in command("compare", path, *flags, status=2)


MODELS = {
    "labels": "--series band --lag b=0.5 --exposure 0.01 --error e --kernel Matern32()",
    "counts": "--likelihood binomial --trials 9 --offset e --inference ep --kernel Matern32()",
    "transform": "--transform log --trend 1 --covariate e --kernel Matern32()",
    "default": "",
}


@pytest.mark.parametrize("flags", MODELS.values(), ids=MODELS)
def test_compare_times_the_model_of_loglik(tmp_path, command, flags):
    rng, path = np.random.default_rng(1), tmp_path / "series.csv"
    lines = [
        f"{t},{rng.integers(1, 9)},{rng.uniform(0.1, 0.2)},{'ab'[i % 2]}"
        for i, t in enumerate(rng.permutation(30) + rng.uniform(0, 0.5, 30))
    ]
    path.write_text("\n".join(["t,y,e,band", *lines]))
    given = path, "--json", "--time", "t", "--value", "y", "--threads", 1, *flags.split()
    report = command("compare", *given, "--backend", "superlu", "--repeats", 1)
    (solver,), (whole,) = report["rows"], report["end_to_end"]
    assert (solver["status"], whole["status"], whole["backend"]) == ("ok", "ok", "superlu")
    assert report["log_likelihood"] == pytest.approx(command("loglik", *given)["log_likelihood"])
