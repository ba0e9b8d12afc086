"""The default model on the series that make forecasts run away, against their known truth."""

import numpy as np
import pandas as pd
import pytest

import sparsegp
from command_line import report
from sparsegp import LinearMean, SpInGP, auto_fit, fixed, kernels
from sparsegp.auto import component_names
from sparsegp.errors import InputError

LIKELIHOODS = [None, "poisson", "negative-binomial", "student-t"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def forecast(y, frequency="MS", **keywords):
    t = pd.date_range("2015", periods=len(y) + 12, freq=frequency)
    result = auto_fit(t[:-12], y, threads=1, **keywords)
    return result, result.posterior.predict_observed(t[-12:])[0]


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize(
    ("rates", "truth", "within"),
    [
        ([0] * 30 + [70] * 8, 70, 10),
        ([70] * 30 + [0] * 8, 0, 0.5),
        ([9] * 20 + [400] * 3, 400, 40),
        ([30] * 20 + [9000] + [30] * 9, 30, 5),
        ([*range(400, 0, -20)] + [12] * 14, 12, 7),
    ],
    ids=["launch", "stop", "step", "spike", "floor"],
)
def test_a_forecast_stays_at_the_last_level(rng, likelihood, rates, truth, within):
    _, mean = forecast(rng.poisson(rates), likelihood=likelihood)
    np.testing.assert_allclose(mean, truth, atol=within)


@pytest.mark.parametrize("likelihood", [None, "poisson", "negative-binomial"])
def test_lumps_are_forecast_by_about_their_average(rng, likelihood):
    y = np.where(rng.random(70) < 0.25, rng.integers(100, 300, 70), 0)
    result, mean = forecast(y if likelihood else y + 0.001, "W", likelihood=likelihood)
    assert result.model.transform is None
    assert (0.4 * y.mean() < mean).all()
    assert (mean < 2 * y.mean()).all()
    assert ("negative-binomial" in (result.suggestion or "")) == (likelihood == "poisson")


def test_large_overdispersed_counts_get_honest_poisson_intervals(rng):
    t, y = np.arange(400), rng.poisson(500 * rng.lognormal(0, 0.2, 400))
    result = auto_fit(t[:100], y[:100], likelihood="poisson")
    low, high = result.posterior.interval(t[100:130], include_noise=True)
    assert np.mean((low <= y[100:130]) & (y[100:130] <= high)) > 0.8
    assert "negative-binomial" in result.suggestion


@pytest.mark.parametrize("likelihood", [None, "poisson", "negative-binomial"])
@pytest.mark.parametrize(
    "y",
    [[33, 12, 4, 1, 0, 2, *[0] * 10], [117, 67, 17, 9, 2, 7, 0, 2, 0, 1, 0, 0, 0, 0]],
    ids=["ceased", "dwindling"],
)
def test_a_steep_fall_is_not_taken_for_dispersion(y, likelihood):
    assert np.abs(forecast(np.array(y, float), likelihood=likelihood)[1]).max() < 1.5


def test_the_nile_drops_in_1899():
    nile = pytest.importorskip("statsmodels.datasets.nile").load_pandas().data
    result = auto_fit(nile.year, nile.volume, transform=None)
    assert result.model.mean.shifts == (1899,)
    assert result.posterior.coefficients[1] == pytest.approx(-250, abs=50)


def test_wander_and_recurring_peaks_are_no_events(rng):
    days = np.arange(400)
    series = [rng.normal(size=400).cumsum() for _ in range(5)]
    series.append(50 * (days % 30 == 7) + rng.normal(size=400))
    assert not any(isinstance(auto_fit(days, y).model.mean, LinearMean) for y in series)


def test_a_spike_hides_no_cycle_and_is_listed(rng):
    t = pd.date_range("2024", periods=24 * 15, freq="h")
    truth = 10 + 5 * np.cos(t.hour.to_numpy() * np.pi / 12)
    y = rng.normal(truth, 0.3)
    y[100] = 1e5
    result = auto_fit(t[:-24], y[:-24])
    np.testing.assert_allclose(result.posterior.predict(t[-24:])[0], truth[-24:], atol=0.4)
    assert result.posterior.outliers()[0] == 100
    assert list(component_names(result.model)) == ["Trend", "Daily"]


def test_a_last_value_that_is_set_aside_gets_a_note(rng):
    result, mean = forecast(np.append(rng.normal(20, 1, 40), 900))
    np.testing.assert_allclose(mean, 20, atol=2)
    assert "last value" in result.notes[0]


def test_the_band_follows_noise_that_has_grown(rng):
    t = np.arange(700.0)
    y = rng.normal(0, 1 + 4 * np.minimum(t / 500, 1) ** 3)
    variance = auto_fit(t, y).posterior.predict([701], include_noise=True)[1]
    assert variance[0] == pytest.approx(25, rel=0.25)  # the average is 12


def test_a_stated_trend_is_not_shared_with_the_kernel(rng):
    t = np.arange(200.0)
    y = 0.02 * t + rng.normal(size=200)
    error = np.sqrt(auto_fit(t, y, mean=LinearMean(1)).posterior.coefficient_covariance[1, 1])
    assert error < 2.5 * np.sqrt(np.polyfit(t, y, 1, cov=True)[1][0, 0])


@pytest.mark.parametrize("sun", [False, True])
def test_a_daily_cycle_follows_the_clock_unless_it_has_been_seen_not_to(rng, sun):
    t = pd.date_range("2022-10-15", "2022-11-20", freq="h", tz="America/Chicago")
    hours = (t.tz_convert("UTC") if sun else t).hour.to_numpy()
    truth = 10 * np.exp(np.cos(hours * np.pi / 12))
    seen = t < ("2022-11-16" if sun else "2022-11-04")
    result = auto_fit(t[seen], rng.normal(truth, 0.2)[seen])
    assert result.model.clock == (None if sun else "America/Chicago")
    np.testing.assert_allclose(result.posterior.predict(t[-48:])[0], truth[-48:], atol=0.4)


def test_only_holidays_that_show_get_an_effect(rng):
    pytest.importorskip("holidays")
    t = pd.date_range("2019", "2022-12-31")
    y = rng.normal(100, 2, len(t)) - 40 * ((t.month == 12) & (t.day == 25))
    result = auto_fit(t[:-60], y[:-60], holidays="DE")
    days = pd.to_datetime(["2022-12-25", "2023-05-01", "2022-12-20"])
    np.testing.assert_allclose(result.posterior.predict(days)[0], [60, 100, 100], atol=2.5)
    assert result.model.mean.outliers == ()
    assert len(result.model.mean.holiday_variance) <= 3
    with pytest.raises(InputError, match="ISO code"):
        auto_fit(t, y, holidays="Germany-X")
    with pytest.raises(InputError, match="need dates"):
        auto_fit(np.arange(9), y[:9], holidays="DE")


def test_shifts_outliers_and_holidays_are_columns_of_a_dense_gp(rng):
    pytest.importorskip("holidays")
    t = pd.date_range("2021-12-10", periods=40)
    y, kernel = rng.normal(size=40), kernels.Matern32(1.0, 4.0)
    events = {"shifts": [t[20]], "outliers": [t[5]], "event_variance": 9.0}
    mean = LinearMean(0, 2.0, **events, holidays="FR", holiday_variance={"Christmas Day": 3.0})
    rows = np.arange(40.0)
    columns = np.column_stack([rows**0, rows >= 20, rows == 5, t == "2021-12-25"])
    covariance = kernel(rows) + columns * [2, 9, 9, 3] @ columns.T + 0.5 * np.eye(40)
    misfit = y @ np.linalg.solve(covariance, y)
    dense = -(misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    assert SpInGP(kernel, fixed(0.5), mean).log_likelihood(t, y) == pytest.approx(dense)


def test_the_printed_flags_and_the_saved_file_give_the_same_forecast(rng, tmp_path):
    pytest.importorskip("holidays")
    t = pd.date_range("2023-03-20", periods=24 * 25, freq="h", tz="Europe/Berlin")
    y = rng.normal(3 * np.sin(t.hour.to_numpy() * np.pi / 12), 0.3)
    y += 20 * (t >= "2023-04-02 10:00") + 300 * (t == t[70]) - 4 * (t.strftime("%m%d") == "0407")
    pd.DataFrame({"time": t, "y": y}).to_csv(data := tmp_path / "d.csv", index=False)
    saved = tmp_path / "m.json"
    found = report("fit", data, "--holidays", "DE", "--forecast", "2d", "--out", saved)
    model = sparsegp.load(saved).model
    assert (len(model.mean.shifts), len(model.mean.outliers)) == (1, 1)
    assert model.clock
    assert "Good Friday" in dict(model.mean.holiday_variance)
    again = report("fit", data, "--forecast", "2d", *found["flags"])
    for other in (again, report("predict", saved, "--forecast", "2d")):
        for column in ("mean", "std"):
            np.testing.assert_allclose(other["predictions"][column], found["predictions"][column])


@pytest.mark.parametrize("likelihood", [None, "negative-binomial"])
def test_several_series_share_a_yearly_cycle(rng, likelihood):
    t = pd.date_range("2018", periods=60, freq="MS")
    season = np.cos(t.month.to_numpy() * np.pi / 6)
    rates = np.array([60 * np.exp(2 * season - 2), 40 * np.exp(-2 * season - 2)])
    y, labels = rng.poisson(rates[:, :48]).ravel(), np.repeat(["north", "south"], 48)
    result = auto_fit(np.tile(t[:48], 2), y, series=labels, likelihood=likelihood)
    for label, rate in zip(("north", "south"), rates, strict=True):
        mean = result.posterior.predict_observed(t[48:], series=label)[0]
        np.testing.assert_allclose(mean, rate[48:], atol=0.3 * rate.max())


def test_many_series_are_fitted_in_stages(rng):
    t, labels = rng.uniform(0, 100, 600), np.repeat(np.arange(12), 50)
    weights = rng.uniform(0.5, 2, 12) * rng.choice([-1, 1], 12)
    y = rng.normal(weights[labels] * np.sin(t / 3), 0.2)
    result = auto_fit(t, y, series=labels)
    found = result.model.kernel.summands[0].weights
    ratios = np.array([found[str(label)] for label in range(12)]) / weights
    np.testing.assert_allclose(ratios / ratios.mean(), 1, atol=0.2)
    assert np.std(result.posterior.leave_one_out_scores()) == pytest.approx(1, abs=0.15)
