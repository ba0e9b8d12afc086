"""`sparsegp update`, and scores one step ahead."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from command_line import report, sparsegp
from sparsegp import load, many

KERNEL = "Matern12(variance=fixed(1), lengthscale=fixed(10))"
HELD = ("--kernel", KERNEL, "--noise-variance", "fixed(0.04)")


@pytest.fixture
def days(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, t = np.random.default_rng(0), pd.date_range("2024-01-01", periods=40)
    y = np.sin(np.arange(40) / 6) + rng.normal(0, 0.2, 40)
    y[39] += 5
    kind = np.where(np.arange(40) % 3, "plain", "fair")
    return pd.DataFrame({"day": t.strftime("%d/%m/%Y"), "y": y, "e": 0.1, "kind": kind, "id": "a"})


def one_step(y):
    """The mean and score of each value given those before it, by a dense Cholesky factor."""
    t = np.arange(len(y))
    factor = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t) / 10) + 0.04 * np.eye(len(y)))
    scores = np.linalg.solve(factor, y)
    return y - scores * factor.diagonal(), scores


def test_an_update_equals_conditioning_on_everything(days):
    """The new rows are late, repeated and new, and alone they would be read another way."""
    old, new = days[:30].drop(index=4), days.loc[[4, 7, 31, 32]]
    flags = ("--value", "y", "--error", "e", "--covariate", "kind", "--date-order", "dmy", *HELD)
    for name, rows in (("old", old), ("new", new), ("all", pd.concat([old, new]))):
        rows.to_csv(f"{name}.csv", index=False)
    report("fit", "old.csv", *flags, "--out", "m.json")
    outcome = sparsegp("update", "m.json", "new.csv", "--out", "m.json")
    assert "4 added, 33 in all" in outcome.out and "1 of the new rows" in outcome.err
    whole = report("fit", "all.csv", *flags, "--at", "all.csv")
    again = report("predict", "m.json", "--at", "all.csv")["predictions"]
    assert again["mean"] == pytest.approx(whole["predictions"]["mean"], rel=1e-9)
    assert load("m.json").log_likelihood == pytest.approx(whole["log_likelihood"], rel=1e-9)


def test_alerts_and_scores_use_no_later_row(days):
    days[:36].to_csv("old.csv", index=False)
    days[36:].to_csv("new.csv", index=False)
    flags = ("--value", "y", "--date-order", "dmy", "--mean", "0")
    report("fit", "old.csv", *flags, *HELD, "--out", "m.json")
    found = report("update", "m.json", "new.csv", "--one-step")
    mean, scores = one_step(days.y.to_numpy())
    expected = {"line": 5, "time": "2024-02-09", "value": days.y[39], "score": scores[39]}
    assert found["alerts"] == [pytest.approx(expected | {"expected": mean[39]})]
    assert found["predictions"]["score"] == pytest.approx(scores)
    assert report("update", "m.json", "new.csv", "--threshold", "50")["alerts"] == []

    first = report("fit", "old.csv", *flags, "--kernel", "Matern12()", "--out", "free.json")
    kept, refit = (report("update", "free.json", "new.csv", *more) for more in ((), ["--refit"]))
    assert kept["parameters"] == first["parameters"] != refit["parameters"]
    assert refit["log_likelihood"] > kept["log_likelihood"] and refit["alerts"] == kept["alerts"]


def test_a_bad_update_leaves_the_model_as_it_was(days):
    days.assign(y=np.exp(days.y)).to_csv("old.csv", index=False)
    flags = ("--value", "y", "--date-order", "dmy", "--transform", "log", *HELD)
    report("fit", "old.csv", *flags, "--out", "m.json")
    before = Path("m.json").read_bytes()
    for rows, message in (("day,y\n10/02/2024,-1\n", "line 2"), ("day,z\n10/02/2024,1\n", "'y'")):
        Path("new.csv").write_text(rows)
        outcome = sparsegp("update", "m.json", "new.csv", "--out", "m.json")
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert "is an input" in sparsegp("update", "m.json", "new.csv", "--out", "new.csv").err
    assert Path("m.json").read_bytes() == before


def test_a_panel_keeps_the_old_model_of_a_series_whose_update_fails(days):
    pd.concat([days[:39].assign(id=label) for label in "abc"]).to_csv("old.csv", index=False)
    flags = ("--by", "id", "--value", "y", "--date-order", "dmy", "--mean", "0", *HELD)
    report("fit", "old.csv", *flags, "--out", "m.json")
    Path("new.csv").write_text("id,day,y\na,09/02/2024,6\nb,09/02/2024,oops\nz,09/02/2024,1\n")
    found = report("update", "m.json", "new.csv", "--out", "m.json", "--forecast", "1d")
    assert [alert["by"] for alert in found["alerts"]] == [{"id": "a"}]
    assert [row["by"]["id"] for row in found["failed"]] == ["b", "z"]
    assert found["predictions"]["time"] == ["2024-02-10", "", "2024-02-09", ""]
    assert {label: fit.n for label, fit in many.load("m.json").items()} == {
        "a": 40,
        "b": 39,
        "c": 39,
    }
