"""Every committed config, run with --quick."""

import importlib.util
import json
import re
from pathlib import Path

import pytest

from sparsegp import backends
from sparsegp.bench import config
from sparsegp.cli import main

ROOT = Path(__file__).resolve().parents[2]
CONFIGS = sorted((ROOT / "experiments").glob("*.toml"))


def is_expected(row):
    """The experiments on accuracy are there to show where answers fail."""
    if row["status"] == "missing":
        return row["engine"] in backends.names() and row["engine"] not in backends.available()
    if row.get("kind") == "indefinite" and row["engine"] in ("btd", "cholmod", "qdldl"):
        return row["status"] == "unsupported"
    if row["form"] == "precision" and row["status"] == "refused":
        return row["step"] <= 0.1
    if row["status"] == "inaccurate" and row["noise"] <= 1e-10:
        return row["warned"] or "backend" not in row
    return row["status"] == "ok"


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_the_quick_run_verifies_every_cell_and_fills_every_view(path, tmp_path, capsys):
    for module in ("celerite2", "tinygp", "smolgp", "spleaf", "statsmodels", "sklearn"):
        if not importlib.util.find_spec(module):
            pytest.skip(f"the experiments need {module}, of the extra 'bench'")
    assert len(config.load(path).cells) >= len(config.load(path, quick=True).cells)
    assert main(["bench", str(path), "--quick", "--json", "--out", str(tmp_path)]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [(row["engine"], row["detail"]) for row in rows if not is_expected(row)] == []
    report = (tmp_path / "report.md").read_text("utf-8")
    assert not re.search("no such cell|No cell has a value", report)
    for name in ("report.md", "rows.jsonl", "rows.csv", "run.json", "tables.tex"):
        assert str(ROOT) not in (tmp_path / name).read_text("utf-8")


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_committed_rows_are_those_of_the_committed_config(path):
    saved = ROOT / "results" / path.stem / "rows.jsonl"
    if not saved.exists():
        pytest.skip("this experiment has no results")
    rows = [json.loads(line) for line in saved.read_text("utf-8").splitlines()]
    cells = config.load(path).cells
    if any(row["data"] for row in rows):  # a key holds the digest of a file that is not here
        rows = [row for row in rows if row["sweep"] != "folder"]  # it has no cells without one
        assert sorted((r["task"], r["engine"]) for r in rows) == sorted(
            (cell.task, cell.engine) for cell in cells
        )
    else:
        assert {row["key"] for row in rows} == {cell.key for cell in cells}
