"""Backtests: their windows, their scores against sums done here, and that no future leaks in."""

import numpy as np
import pandas as pd
import pytest

import sparsegp
from sparsegp import LinearMean, SpInGP, fixed, plots
from sparsegp.errors import InputError

HELD = SpInGP("Matern12(variance=fixed(4), lengthscale=fixed(300))", fixed(0.25), mean=20.0)
Z = 1.959963984540054


@pytest.fixture
def monthly():
    rng, t = np.random.default_rng(0), pd.date_range("2015", periods=60, freq="MS")
    return t, 20 + 3 * np.sin(t.month.to_numpy() * np.pi / 6) + rng.normal(0, 0.5, 60).cumsum()


def test_forecasts_and_scores_are_those_of_a_dense_gp(monthly):
    t, y = monthly
    errors, order = np.linspace(0.1, 1, 60), np.random.default_rng(1).permutation(60)
    found = sparsegp.backtest(t[order], y[order], 6, 2, HELD, yerr=errors[order])
    days = (t - t[0]).days.to_numpy(float)
    K = 4 * np.exp(-np.abs(days[:, None] - days) / 300) + np.diag(0.25 + errors**2)
    means, halves, scales = [], [], []
    for end in (48, 54):
        weights = np.linalg.solve(K[:end, :end], K[:end, end : end + 6])
        means += [20 + weights.T @ (y[:end] - 20)]
        explained = (weights * K[:end, end : end + 6]).sum(axis=0)
        halves += [Z * np.sqrt(K.diagonal()[end : end + 6] - explained)]
        scales += [np.abs(y[12:end] - y[: end - 12]).mean()] * 6
    mean, half, table = np.concatenate(means), np.concatenate(halves), found.forecasts
    assert table.time.tolist() == t[48:].tolist()
    assert table.cutoff.tolist() == [t[47]] * 6 + [t[53]] * 6
    np.testing.assert_allclose(table[["y", "mean", "upper"]].T, [y[48:], mean, mean + half])
    miss = np.abs(y[48:] - mean)
    assert found.scores.iloc[0].to_dict() == pytest.approx(
        {
            "mase": np.mean(miss / scales),
            "rmse": np.sqrt(np.mean(miss**2)),
            "coverage": np.mean(miss <= half),
            "interval_score": np.mean(2 * half + 40 * np.maximum(miss - half, 0)),
        }
    )
    naive = found.baselines.groupby("model")["mean"].apply(list)
    assert naive["naive"] == [y[47]] * 6 + [y[53]] * 6
    assert naive["seasonal naive"] == y[36:48].tolist()


def test_the_future_reaches_no_forecast(monthly):
    """A later negative value would rule out the logarithm, and later noise would hide the cycle."""
    t, y = np.arange(60), np.exp(monthly[1] / 4)
    spoilt = np.r_[y[:48], np.random.default_rng(0).normal(0, 1e4, 12)]
    one, other = (sparsegp.backtest(t, own, horizon=12, windows=1) for own in (y, spoilt))
    for table in ("forecasts", "baselines"):
        first, second = (getattr(each, table).drop(columns="y") for each in (one, other))
        pd.testing.assert_frame_equal(first, second)
    alone = sparsegp.auto_fit(t[:48], y[:48]).posterior.predict_observed(t[48:])[0]
    np.testing.assert_allclose(one.forecasts["mean"], alone)


@pytest.mark.parametrize(
    ("frequency", "horizon", "rows", "season"),
    [
        ("MS", "1y", 12, 12),
        ("QS", 4, 4, 4),
        ("B", pd.Timedelta("14D"), 10, 5),
        ("D", np.timedelta64(3, "D"), 3, 7),
        ("h", "6h", 6, 24),
        ("YS", 2, 2, 1),
    ],
)
def test_windows_and_seasons_follow_the_calendar(frequency, horizon, rows, season):
    t = pd.date_range("1950", periods=80, freq=frequency, tz="Europe/Berlin")
    found = sparsegp.backtest(t, np.sin(np.arange(80)), horizon, gp=HELD)
    assert found.forecasts.time.tolist() == t[-3 * rows :].tolist()
    assert found.forecasts.groupby("cutoff").size().tolist() == [rows] * 3
    assert set(found.by_series.season) == {season}


def test_gaps_count_as_steps_and_the_seasonal_naive_looks_past_them(monthly):
    t, y = monthly
    kept = np.setdiff1d(np.arange(60), [44, 57])
    found = sparsegp.backtest(t[kept], y[kept], 6, 1, HELD).baselines
    found = found[found.model == "seasonal naive"]
    assert found.time.tolist() == t[[54, 55, 56, 58, 59]].tolist()
    assert found["mean"].tolist() == y[[42, 43, 32, 46, 47]].tolist()


def test_several_models_with_covariates_and_their_plot(monthly):
    t, y = monthly
    x = np.random.default_rng(2).normal(size=60)
    stated = HELD.replace(mean=LinearMean())
    found = sparsegp.backtest(t, y + 30 * x, 6, 2, {"mine": stated, "auto": None}, covariates=x)
    assert found.scores.index.tolist() == ["mine", "auto", "naive", "seasonal naive"]
    assert found.scores.rmse[:2].max() < found.scores.rmse[2:].min() / 5
    first, second = plots.plot_backtest(found).axes
    assert first.get_title("left").startswith("mine: MASE")
    np.testing.assert_allclose(second.lines[-1].get_ydata(), found.forecasts["mean"][-6:])


def test_a_constant_past_has_no_mase():
    found = sparsegp.backtest(np.arange(20), np.r_[np.ones(18), 2, 3], 2, 1, HELD).scores
    assert found.mase.isna().all()
    assert found.rmse["naive"] == pytest.approx(np.sqrt(2.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 20}, "shorter horizon, or fewer windows"),
        ({"horizon": 1.5}, "whole number of the data's steps"),
        ({"windows": 0}, "windows must be"),
        ({"level": 95}, "such as 0.95"),
        ({"gp": "Matern32()"}, "SpInGP or None"),
        ({"gp": HELD, "likelihood": "poisson"}, "for the default model"),
        ({"gp": {"naive": HELD}}, "name of a baseline"),
        ({"holiday": "US"}, "check its spelling"),
        ({"likelihood": "poisson"}, "'default', on the rows up to 2016-12-01"),
    ],
)
def test_bad_requests_name_their_cure(monthly, arguments, message):
    with pytest.raises(InputError, match=message):
        sparsegp.backtest(*monthly, **arguments)
