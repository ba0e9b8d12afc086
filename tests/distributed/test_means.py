"""A linear mean, the log transform, offsets and a clock in pieces, against one process."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import command_line
from partitions import as_folder, cut
from sparsegp import LinearMean, SpInGP, distributed
from sparsegp._fitting import scales
from sparsegp.distributed import tasks
from sparsegp.errors import InputError

RNG, COUNT = np.random.default_rng(0), 400
FRAME = pd.DataFrame({"t": pd.date_range("2023-10-27", periods=COUNT, freq="20min")})
FRAME[["x", "o"]] = RNG.normal(size=(COUNT, 2)) / 4
FRAME["s"] = RNG.choice(["a", "b"], COUNT)
FRAME["y"] = np.exp(
    3 + np.sin(np.arange(COUNT) / 20) + FRAME.x + FRAME.o + RNG.normal(0, 0.1, COUNT)
)
FRAME.loc[[0, 7, *range(200, 210), *range(390, 400)], "y"] = np.nan
FRAME.loc[7, "x"] = np.nan
NAMES = {"time": "t", "value": "y", "covariates": ["x"], "offset": "o"}
DATA = {"t": FRAME.t, "y": FRAME.y, "covariates": FRAME.x, "offset": FRAME.o}
MEAN = LinearMean(2, shifts=FRAME.t[[300]], outliers=FRAME.t[[250]])
KERNEL = "Matern32(variance=0.5, lengthscale=0.3) + Matern12(variance=0.1, lengthscale=2)"
GP = SpInGP(KERNEL, 0.01, MEAN, transform="log", clock="Europe/Madrid")


@pytest.fixture
def folder(tmp_path):
    return as_folder(cut(FRAME, [1, 100, 200, 210, 395]), tmp_path / "parts")


@pytest.mark.parametrize("labels", [{}, {"series": "s"}])
def test_every_answer_is_that_of_one_process(folder, tmp_path, labels, monkeypatch):
    monkeypatch.setattr(tasks, "_BASIS_ROWS_AT_ONCE", 64)
    mean = LinearMean(2, 5.0, shifts=MEAN.shifts) if labels else MEAN
    gp, data = GP.replace(mean=mean), DATA | dict.fromkeys(labels, FRAME.s)
    posterior, rows = gp.condition(**data), FRAME.dropna(subset="x")
    at = {"covariates": rows.x} | dict.fromkeys(labels, rows.s)
    with distributed.PartitionedSeries(folder, **NAMES, **labels) as series:
        found, expected = (
            series.log_likelihood_and_gradient(gp),
            gp.log_likelihood_and_gradient(**data),
        )
        np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-9)
        for asked in (at, {"component": 1}, {"include_noise": True, **at}):
            found = series.predict(gp, rows.t, **asked)
            np.testing.assert_allclose(found, posterior.predict(rows.t, **asked), rtol=1e-8)
        table = pd.read_parquet(series.smooth(gp, tmp_path / "out", True, include_offset=True))
    assert table.index[table["mean"].isna()].tolist() == [7]
    expected = posterior.predict_observed(rows.t, offset=rows.o, **at)
    np.testing.assert_allclose(table.dropna()[["mean", "variance"]].T, expected, rtol=1e-8)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_fit_is_that_of_one_process(folder, sampled, monkeypatch):
    gp = GP.replace(kernel="Matern32(lengthscale=fixed(0.5))", noise_variance=None)
    expected = gp.fit(**DATA)
    if sampled:  # which misses the outlier
        monkeypatch.setattr(scales, "_OPENING_ROWS", 150)
        monkeypatch.setattr(scales, "_SPREAD_ROWS", 10)
    found = distributed.fit(gp, folder, **NAMES)
    assert (found.log_likelihood, found.bic) == pytest.approx(
        (expected.log_likelihood, expected.bic)
    )


def test_a_plan_survives_the_scheduler_s_second_pickling():
    plan = tasks.Plan(GP, 1)
    for _ in range(2):
        plan = pickle.loads(pickle.dumps(plan))
    assert (plan.model.mean, plan.model.transform, plan.model.clock) == (MEAN, "log", GP.clock)


def test_workers_get_the_whole_model(client):
    with distributed.PartitionedSeries(FRAME, **NAMES, client=client) as series:
        found = series.log_likelihood_and_gradient(GP)
        predicted = series.predict(GP, FRAME.t[10::50], covariates=FRAME.x[10::50])
    expected = GP.log_likelihood_and_gradient(**DATA)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-9)
    expected = GP.condition(**DATA).predict(FRAME.t[10::50], covariates=FRAME.x[10::50])
    np.testing.assert_allclose(predicted, expected, rtol=1e-8)


def test_what_cannot_be_used_is_named(tmp_path):
    for index, (frame, cuts, message) in enumerate(
        [
            (FRAME.assign(y=FRAME.y - 15), [100], "parquet.*needs positive values"),
            (FRAME.assign(y=1.0), [100], r"parquet.*x\[\d+\] is nan"),
            (FRAME, [147], "an hour that the clock"),
        ]
    ):
        with pytest.raises(InputError, match=message):
            distributed.log_likelihood(
                GP, as_folder(cut(frame, cuts), tmp_path / str(index)), **NAMES
            )
    with pytest.raises(InputError, match="covariates need a model"):
        distributed.log_likelihood(GP.replace(mean=0), FRAME, **NAMES)


@pytest.mark.parametrize(
    "flags", ["--trend 1 --covariate x --offset o", "--offset log(p) --clock Europe/Madrid"]
)
def test_the_command_streams_what_it_gives_read_whole(tmp_path, flags, monkeypatch):
    monkeypatch.setattr("sparsegp.cli.sources._BYTES_PER_ROW_READ_WHOLE", 10_000)
    frame = FRAME.assign(p=np.exp(FRAME.o), t=FRAME.t.dt.tz_localize("UTC"))
    folder, found = as_folder(cut(frame, [100, 395]), tmp_path / "parts"), []
    for more in ([], ["--memory", "1MB"]):
        words = f"--time t --value y --transform log --kernel Matern32() {flags} --forecast 3h"
        more += ["--interval", "90", "--predictions", tmp_path / "p.csv", "--json"]
        outcome = command_line.sparsegp("fit", folder, *words.split(), *more)
        assert outcome.status == 0, outcome.err
        found.append((json.loads(outcome.out), pd.read_csv(tmp_path / "p.csv", index_col=0)))
    (whole, expected), (streamed, table) = found
    assert streamed["partitions"] == 3
    assert streamed["log_likelihood"] == pytest.approx(whole["log_likelihood"])
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4)
