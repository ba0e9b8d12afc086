"""--by, --memory, --workers and --scheduler."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from partitions import PROMISE, as_folder, assert_close, draw_frame
from sparsegp import SpInGP, load
from sparsegp.cli import main

MODEL = ["--kernel", "Matern32()", "--time", "t", "--value", "y"]
STREAMED = ["--memory", "1MB"]


@pytest.fixture
def sparsegp(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds `data`, with dates for times, and `data.csv`."""
    monkeypatch.chdir(tmp_path)
    frame = draw_frame(SpInGP("Matern32(lengthscale=2)", 0.1), 6000, offset=20)
    frame["t"] = pd.Timestamp("2020") + pd.to_timedelta((frame.t * 86400).round(), unit="s")
    frame.loc[[7, 4000], "y"], frame.loc[9, "e"] = -999, np.nan
    as_folder([frame[:220], frame[220:3000], frame[3000:]], tmp_path / "data")
    frame.replace(-999, np.nan).to_csv("data.csv", index=False)

    def run(*arguments, status=0):
        assert main(list(arguments)) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in arguments else out

    return run


def assert_same_report(found, expected):
    assert found["partitions"] > 1
    assert (found["n"], found["backend"]) == (expected["n"], "btd")
    for key in {"log_likelihood", "parameters", "mean", "gradient"} & set(expected):
        assert found[key] == pytest.approx(expected[key], rel=PROMISE)


def test_a_streamed_folder_gives_what_it_gives_when_read_whole(sparsegp):
    flags = ["data", *MODEL, "--error", "e", "--missing", "-999", "--until", "2021-06-01", "--json"]
    whole, streamed = (sparsegp("loglik", *flags, "--gradient", *more) for more in ([], STREAMED))
    assert_same_report(streamed, whole)
    assert sum(streamed["skipped"].values()) == sum(whole["skipped"].values())
    assert streamed["times"] | {"repeated": 0} == whole["times"] | {"repeated": 0}

    whole, streamed = (
        sparsegp("fit", *flags, "--forecast", "3d", *more) for more in ([], STREAMED)
    )
    assert_same_report(streamed, whole)
    assert streamed["predictions"]["time"] == whole["predictions"]["time"]
    for key in ("mean", "std"):
        assert_close(streamed["predictions"][key], whole["predictions"][key])


def test_a_streamed_folder_gets_the_default_model_and_intervals_of_a_whole_one(sparsegp):
    flags = ["data", "--value", "y", "--error", "e", "--missing", "-999", "--since", "2020-02-01"]
    flags += ["--forecast", "3d", "--interval", "90", "--json", "--no-diagnostics"]
    whole, streamed = (sparsegp("fit", *flags, *more) for more in ([], STREAMED))
    assert streamed["partitions"] > 1
    assert streamed["priors"].keys() == whole["priors"].keys() != set()
    assert streamed["log_likelihood"] == pytest.approx(whole["log_likelihood"], abs=0.01)
    again = sparsegp("fit", *flags, *streamed["flags"])
    for key in ("lower", "upper"):
        assert_close(streamed["predictions"][key], again["predictions"][key])


def test_a_running_cluster_fits_a_folder_or_a_file(sparsegp, client):
    joined = ["--scheduler", client.scheduler.address]
    expected = sparsegp("fit", "data.csv", *MODEL, "--json", "--predictions", "expected.csv")
    found = sparsegp("fit", "data.csv", *MODEL, "--json", *joined, "--out", "model.json")
    assert_same_report(found, expected)
    assert load("model.json").parameters == found["parameters"]

    text = sparsegp("fit", "data", *MODEL, "--missing=-999", *joined, "--predictions", "out")
    assert f"{expected['log_likelihood']:.3f}" in text
    present = pd.read_csv("data.csv").y.notna()
    for column in ("mean", "std"):
        assert_close(pd.read_parquet("out")[column][present], pd.read_csv("expected.csv")[column])


def test_workers_starts_and_ends_a_quiet_cluster(sparsegp):
    flags = ["loglik", "data", "--value", "y", "--missing=-999", "--json"]
    command = [sys.executable, "-m", "sparsegp", *flags, "--workers", "2", "--memory", "1GB"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert_same_report(json.loads(run.stdout), sparsegp(*flags))
    assert "distributed." not in run.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["data", *STREAMED], "looks like a marker for missing data"),
        (["data", *STREAMED, "--backend", "mumps"], "the backend mumps needs"),
        (["data", *STREAMED, "--predictions", "out", "--interval", "95"], "--interval is not"),
        (["data", *STREAMED, "--out", "m.json"], "--out needs all the rows"),
        (["data", *STREAMED, "--predictions", "p.csv"], "folder of Parquet files"),
        (["data", *STREAMED, "--predictions", "data"], "would mix with the input"),
        (["data", *STREAMED, "--predictions", "data/0.parquet", "--forecast", "1"], "input folder"),
        (["data", "--memory", "lots"], "--memory must be a size"),
        (["data.csv", *STREAMED], "--memory needs Parquet"),
        (["data.csv", "--shared"], "add --by"),
        (["data.csv", "--scheduler", ""], "cannot reach a Dask scheduler"),
        (["data.csv", "--by", "e", "--plot-residuals", "p.png"], "is for one series"),
        (["data.csv", "--by", "e", "--out", "data.csv"], "it is an input"),
        (["data.csv", "--by", "nothing"], "there is no column"),
    ],
)
def test_refusals(flags, message, sparsegp):
    assert message in sparsegp("fit", *flags, *MODEL, status=2)


LABELS = ["007", "7", "=1+1", 'a "b", c', "NA"]
BAD = {"text": "abc", "infinite": "inf", "gaps": ""}


@pytest.fixture
def stars(sparsegp):
    rng = np.random.default_rng(0)
    t = np.arange(60.0)
    values = {label: i + np.sin(t / 4) + rng.normal(0, 0.2, 60) for i, label in enumerate(LABELS)}
    with open("stars.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["star", "t", "y"])
        for row, time in enumerate(t):
            writer.writerows([label, time, y[row]] for label, y in values.items())
            spoilt = {label: cell if row == 30 or not cell else row for label, cell in BAD.items()}
            writer.writerows([label, time, cell] for label, cell in spoilt.items())
    return {label: SpInGP("Matern32()", mean=y.mean()).fit(t, y) for label, y in values.items()}


@pytest.mark.parametrize("clustered", [False, True])
def test_by_gives_a_row_for_every_series(clustered, stars, sparsegp, request):
    more = ["--scheduler", request.getfixturevalue("client").scheduler.address] if clustered else []
    report = sparsegp("fit", "stars.csv", "--by", "star", *MODEL, "--json", *more)
    rows = {row["star"]: row for row in report["series"]}
    assert list(rows) == [*LABELS, *BAD]
    assert (report["n"], report["statuses"]) == (300, {"ok": 5, "failed": 3})
    for label, alone in stars.items():
        assert {name: rows[label][name] for name in alone.parameters} == pytest.approx(
            alone.parameters, rel=PROMISE
        )
    assert "line 247" in rows["text"]["reason"]
    assert "is infinite" in rows["infinite"]["reason"]
    assert "no row has" in rows["gaps"]["reason"]


@pytest.mark.parametrize("clustered", [False, True])
def test_by_gives_each_series_the_default_model_that_it_gets_alone(clustered, sparsegp, request):
    months, noise = np.arange(72), np.random.default_rng(0).normal(0, 0.03, 72)
    values = {"growing": np.exp(0.03 * months + 0.3 * np.sin(months * np.pi / 6) + noise)}
    values["signed"] = noise.cumsum()
    dates = pd.date_range("2001", periods=72, freq="MS")
    frames = {name: pd.DataFrame({"id": name, "date": dates, "y": y}) for name, y in values.items()}
    pd.concat(frames).to_csv("both.csv", index=False)
    more = ["--scheduler", request.getfixturevalue("client").scheduler.address] if clustered else []
    rows = sparsegp("fit", "both.csv", "--by", "id", "--json", *more)["series"]
    assert len({row["kernel"] for row in rows}) == 2
    for row in rows:
        frames[row["id"]].to_csv("one.csv", index=False)
        alone = sparsegp("fit", "one.csv", "--json", "--no-diagnostics", "--threads", "1")
        assert (row["kernel"], row["transform"]) == (alone["kernel"], alone["transform"])
        assert row["log_likelihood"] == pytest.approx(alone["log_likelihood"], rel=PROMISE)


def test_the_table_keeps_labels_as_text(stars, sparsegp):
    printed = sparsegp("fit", "stars.csv", "--by", "star")
    sparsegp("fit", "stars.csv", "--by", "star", "--out", "table.csv")
    with open("table.csv") as file:
        assert file.read() == printed
    labels = [row["star"] for row in csv.DictReader(io.StringIO(printed))]
    assert labels[:5] == ["007", "7", "'=1+1", 'a "b", c', "NA"]
    sparsegp("fit", "stars.csv", "--by", "star", "--out", "table.parquet")
    assert pd.read_parquet("table.parquet").star.tolist()[:5] == LABELS


def test_shared_parameters_give_the_total_that_loglik_gives(stars, sparsegp):
    shared = sparsegp("fit", "stars.csv", "--by", "star", "--shared", "--json")
    model = ["--kernel", shared["kernel"], "--noise-variance", repr(shared["noise_variance"])]
    again = sparsegp("loglik", "stars.csv", "--by", "star", *model, "--gradient", "--json")
    assert again["log_likelihood"] == pytest.approx(shared["log_likelihood"], rel=PROMISE)
    assert shared["log_likelihood"] < sum(alone.log_likelihood for alone in stars.values())
    for name, value in shared["parameters"].items():
        assert abs(value * sum(row[f"gradient.{name}"] for row in again["series"][:5])) < 1e-2


def test_several_series_in_pieces_give_what_they_give_whole(sparsegp, client, tmp_path):
    frame = pd.read_csv("data.csv", parse_dates=["t"]).dropna()
    frame["band"] = np.where(frame.index < 100, "early", np.resize(["01", "=b"], len(frame)))
    as_folder([frame[:220], frame[220:3000], frame[3000:]], tmp_path / "bands")
    frame.to_csv("bands.csv", index=False)
    process = "Matern32(variance=fixed(1), lengthscale=fixed(2))"
    model = ["--kernel", f"Shared({process}, {{early: fixed(1), 01: 1, '=b': fixed(0.9)}})"]
    flags = [*MODEL, *model, "--series", "band", "--mean", "01=20", "--forecast", "1d", "--json"]
    whole = sparsegp("fit", "bands", *flags, "--no-diagnostics")
    for source in (["bands", *STREAMED], ["bands.csv", "--scheduler", client.scheduler.address]):
        found = sparsegp("fit", *source, *flags)
        assert_same_report(found, whole)
        assert [row["n"] for row in found["series"]] == [row["n"] for row in whole["series"]]
        assert found["predictions"]["series"] == whole["predictions"]["series"]
        assert_close(found["predictions"]["mean"], whole["predictions"]["mean"])
    left_out = sparsegp("fit", "bands", *STREAMED, *flags, "--missing", "early", status=2)
    assert "'early' cannot be left out" in left_out
