"""many.forecast and many.backtest give each series what it gets alone, wherever they run."""

import os
import time

import numpy as np
import pandas as pd
import pytest

import sparsegp
from sparsegp import LinearMean, SpInGP, fixed, many
from sparsegp._parallel import processes
from sparsegp.errors import InputError

COLUMNS = {"by": "id", "time": "ds", "value": "y"}
HELD = SpInGP("Matern32(variance=fixed(4), lengthscale=fixed(200))", fixed(0.25))


@pytest.fixture
def frame():
    rng, parts = np.random.default_rng(0), []
    for label, count in ((3, 40), (1, 30), (2, 36)):
        t = pd.date_range("2020", periods=count, freq="ME")
        y = 30 + 4 * np.sin(t.month * np.pi / 6) + rng.normal(0, 0.5, count)
        parts.append(pd.DataFrame({"id": label, "geo": "de", "ds": t, "y": y}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


def test_each_series_gets_its_own_default_forecast(frame, client):
    import dask.dataframe as dd

    found = many.forecast(frame, 3, level=0.8, quantiles=[0.9], **COLUMNS)
    assert list(found)[:7] == ["id", "ds", "mean", "std", "lower", "upper", "q0.9"]
    assert found.id.tolist() == [1] * 3 + [2] * 3 + [3] * 3
    assert found.ds.dtype == frame.ds.dtype
    np.testing.assert_allclose(found["q0.9"], found.upper)
    for label, rows in frame.sort_values("ds").groupby("id"):
        own, t = found[found.id == label], pd.date_range(rows.ds.max(), periods=4, freq="ME")[1:]
        posterior = sparsegp.auto_fit(rows.ds, rows.y, threads=1).posterior
        assert own.ds.tolist() == t.tolist()
        np.testing.assert_allclose(own["mean"], posterior.predict_observed(t)[0])
        np.testing.assert_allclose(own[["lower", "upper"]].T, posterior.interval(t, 0.8, True))
    lazy, keys = dd.from_pandas(frame, npartitions=2), COLUMNS | {"by": ["id", "geo"]}
    there = many.forecast(lazy, 3, level=0.8, quantiles=[0.9], client=client, **keys)
    pd.testing.assert_frame_equal(there.drop(columns="geo"), found, check_exact=True)


def test_a_failed_series_keeps_a_row_with_its_reason(frame):
    frame.loc[frame.id == 2, "y"] = np.nan
    with pytest.warns(many.FailedSeriesWarning, match="1 of 3 series failed"):
        found = many.forecast(frame, "2mo", HELD, center=True, **COLUMNS)
    assert found.status.tolist() == ["ok", "ok", "failed", "ok", "ok"]
    assert found.iloc[2][["ds", "mean"]].isna().all()
    assert "missing" in found.reason[2]
    with pytest.raises(InputError, match=r"every series failed.*horizon"):
        many.forecast(frame, 0, HELD, **COLUMNS)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(0, 24, 2),
        pd.date_range("2024-03-21", periods=12, tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=12, freq="Q"),
        pd.to_timedelta(np.arange(12), "h"),
    ],
)
def test_times_come_back_in_their_own_kind(times):
    past = pd.DataFrame({"id": "a", "ds": times[:10], "y": np.arange(10.0)})
    assert many.forecast(past, 2, HELD).ds.tolist() == list(times[10:])


def test_dates_may_be_text_and_a_lone_row_needs_a_step():
    past = pd.DataFrame({"id": ["a"], "ds": ["2024-01-01"], "y": [1.0]})
    with pytest.raises(InputError, match="give step="):
        many.forecast(past, 2, HELD, **COLUMNS)
    found = many.forecast(past, 2, HELD, step="1mo", **COLUMNS)
    assert found.ds.dt.strftime("%F").tolist() == ["2024-02-01", "2024-03-01"]


def test_rows_with_no_value_give_the_future_of_covariates_and_offsets():
    t, x = np.arange(23), np.cos(np.arange(23))
    y = np.where(t < 20, 5 * x + t, np.nan)
    table = pd.DataFrame({"id": "a", "ds": t, "y": y, "x": x, "o": 1.0 * t})
    gp = HELD.replace(mean=LinearMean())
    found = many.forecast(table, 2, gp, covariates=["x"], offset="o", **COLUMNS)
    np.testing.assert_allclose(found["mean"], (5 * x + t)[20:22], atol=1e-9)
    with pytest.raises(InputError, match=r"end at 22, and a forecast to 23"):
        many.forecast(table, 4, gp, covariates=["x"], **COLUMNS)
    carried = many.forecast(table[:20].assign(y=t[:20] + 3), 2, gp, offset="o", **COLUMNS)
    np.testing.assert_allclose(carried["mean"], 22)


def test_a_panel_backtest_averages_the_series_that_all_models_forecast(frame):
    with pytest.warns(many.FailedSeriesWarning, match="1: 3 window"):
        found = many.backtest(frame, 10, gp=HELD, center=True, **COLUMNS)
    alone = [
        sparsegp.backtest(rows.ds, rows.y, 10, gp=HELD, center=True).scores
        for _, rows in frame[frame.id > 1].groupby("id")
    ]
    expected = (alone[0] + alone[1]) / 2
    expected["rmse"] = np.hypot(alone[0].rmse, alone[1].rmse) / np.sqrt(2)
    pd.testing.assert_frame_equal(found.scores, expected)
    assert found.by_series.status.tolist() == ["failed"] + ["ok"] * 6
    assert found.forecasts.groupby("id").size().to_dict() == {2: 30, 3: 30}


class Meeting:
    """Here, it waits until a helper has left its mark. In a helper, it makes that mark."""

    def __init__(self, mark, then):
        self.mark, self.then = mark, then

    def __call__(self):
        deadline = time.monotonic() + 60
        while not self.mark.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return os.getpid()

    def __reduce__(self):
        code = f"open({str(self.mark)!r}, 'w').close() or print('noise') or {self.then}"
        return eval, (code,)


@pytest.mark.parametrize(("then", "helped"), [("getpid", True), ("_exit(1)", False)])
def test_helper_processes_share_the_work_and_a_dead_one_loses_none(
    then, helped, tmp_path, monkeypatch
):
    import operator

    monkeypatch.setattr(processes, "_SECONDS_ALONE", 0)
    store = processes.ProcessStore([Meeting(tmp_path / "mark", f"__import__('os').{then}")] * 2, 2)
    first, second = store.map(operator.call, {0: (), 1: ()}, None)
    assert (tmp_path / "mark").exists()
    assert (first != second) == helped
