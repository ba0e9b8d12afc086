import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsegp
from sparsegp import LinearMean, SpInGP, auto_fit, fixed, kernels
from sparsegp.errors import InputError

DECEMBER_PEAK = np.array([0, 0, 0, 1, 0, 0, 0, -1, 0, 0, 2, 6.0])


def noise(count, size=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


def dates(count, frequency="MS"):
    return pd.date_range("2001", periods=count, freq=frequency).to_numpy()


def forecast_error(t, truth, scatter, held_out):
    result = auto_fit(t[:-held_out], truth[:-held_out] + noise(len(t) - held_out, scatter))
    errors = result.posterior.predict(t[-held_out:])[0] - truth[-held_out:]
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("t", [dates(84), np.arange(84), 1990 + np.arange(84) / 12])
def test_a_trend_and_a_december_peak_last_on_any_axis(t):
    truth = 0.1 * np.arange(84) + np.tile(DECEMBER_PEAK, 7)
    assert forecast_error(t, truth, 0.3, 18) < 0.35


def test_a_weekend_keeps_its_own_shape():
    hours = np.arange(24 * 35)
    weekend = hours // 24 % 7 >= 5
    truth = np.where(weekend, np.sin(hours * np.pi / 24) ** 2, np.sin(hours * np.pi / 12) ** 2)
    assert forecast_error(dates(len(hours), "h"), truth, 0.05, 168) < 0.07  # the mean day gives 0.2


def test_a_year_is_found_beside_a_week():
    days = np.arange(1100)
    truth = (days % 7 >= 5) + 2 * np.cos(days * 2 * np.pi / 365.25)
    assert forecast_error(dates(1100, "D"), truth, 0.3, 250) < 0.15


def test_a_smooth_curve_is_not_taken_for_a_random_walk():
    t, errors = np.arange(60) / 6, []
    for seed in range(5):
        y = np.sin(t) + noise(60, 0.1, seed)
        fits = auto_fit(t, y), SpInGP(kernels.Matern32()).fit(t, y)
        errors.append([np.std(fit.posterior.predict(t)[0] - np.sin(t)) for fit in fits])
    default, smooth = np.mean(errors, axis=0)
    assert default < 1.1 * smooth


def test_the_logarithm_is_taken_where_the_season_grows_with_the_level():
    season, level = np.tile(DECEMBER_PEAK, 10), np.linspace(20, 100, 120)
    growing = level * np.exp(0.05 * season + noise(120, 0.02))
    assert auto_fit(dates(120), growing).model.transform == "log"
    assert auto_fit(dates(120), level + 2 * season + noise(120)).model.transform is None
    assert auto_fit(dates(120), growing, transform=None).model.transform is None
    assert auto_fit(dates(120), growing, yerr=0.1).model.transform is None
    assert auto_fit(dates(120), growing - 30).model.transform is None
    with pytest.raises(InputError, match="positive"):
        auto_fit(dates(120), growing - 30, transform="log")
    with pytest.raises(InputError, match="transform must be"):
        auto_fit(dates(120), growing, transform="sqrt")


def test_the_default_is_the_gp_that_it_prints(tmp_path):
    t = np.arange(48.0)
    y = np.exp(0.03 * t + 0.1 * np.tile(DECEMBER_PEAK, 4) + noise(48, 0.03))
    result = auto_fit(t, y)
    model, lags = result.model, np.subtract.outer(t, t)
    assert kernels.parse(str(model.kernel)) == model.kernel
    *before, season, wander = model.kernel.summands
    periodic, envelope = season.parts
    # The Fourier series of the periodic kernel's formula, cut at its order.
    weights = np.fft.rfft(periodic([0], np.arange(256) * 12 / 256)[0]).real / 128
    weights[0] /= 2
    shape = sum(weights[j] * np.cos(j * np.pi * lags / 6) for j in range(periodic.order + 1))
    covariance = sum(term(t) for term in (*before, wander)) + shape * envelope(t)
    covariance += model.noise_variance * np.eye(48)
    centred = np.log(y) - model.mean
    misfit = centred @ np.linalg.solve(covariance, centred)
    dense = -(misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2 - np.log(y).sum()
    assert result.log_likelihood == pytest.approx(dense, abs=1e-6)
    result.save(tmp_path / "model.json")
    loaded = sparsegp.load(tmp_path / "model.json")
    np.testing.assert_allclose(loaded.posterior.predict([60]), result.posterior.predict([60]))


def test_units_order_and_missing_values_change_nothing():
    t, later = np.arange(60.0), np.array([61.0, 71.0])
    y = np.tile(DECEMBER_PEAK, 5) + noise(60).cumsum()
    expected = auto_fit(t, y, transform=None).posterior.predict(later)[0]
    order = np.random.default_rng(1).permutation(61)
    t, y = np.append(t, 7.5)[order], np.append(y, np.nan)[order]
    other = auto_fit(1e9 + 3600 * t, 1e-30 * (y + 1e4), transform=None)
    found = other.posterior.predict(1e9 + 3600 * later)[0]
    np.testing.assert_allclose(1e30 * found - 1e4, expected, atol=0.01)


def test_a_long_series_is_fitted_on_a_sample_and_conditioned_on_all():
    t = np.arange(60_000.0)
    truth = SpInGP(kernels.Matern32(1, 300), 0.09)
    y = truth.sample(t, rng=0)[0] + noise(len(t), 0.3, seed=1)
    result = auto_fit(t, y)
    assert (result.n, result.evaluations) == (len(t), 1)
    assert result.log_likelihood > truth.log_likelihood(t, y) - 20
    assert 0 < result.pilot_rows < len(t) / 2
    assert "noise_variance" in result.parameters


def test_what_the_caller_states_is_kept():
    y = np.exp(0.1 * np.arange(40) + noise(40, 0.05))
    result = auto_fit(np.arange(40), y, mean=LinearMean(1), noise_variance=fixed(0.5))
    assert (result.model.mean, result.model.noise_variance) == (LinearMean(1), 0.5)
    assert result.model.transform is None
    assert "noise_variance" not in result.priors | result.parameters


@pytest.mark.parametrize("level", [0.0, 0.1, -3e7])
def test_a_constant_is_forecast_with_a_band_that_narrows(level):
    widths = []
    for count in (1, 3, 50):
        posterior = auto_fit(np.arange(count), np.full(count, level)).posterior
        mean, variance = posterior.predict([count + 5])
        assert mean == pytest.approx(level)
        widths.append(np.sqrt(variance[0]) / (abs(level) or 1))
    assert 2 > widths[0] > 0.1 > widths[1] > 1e-4 > widths[2] > 0


def test_an_exact_line_goes_on():
    t = np.arange(50.0)
    assert auto_fit(t, 2 * t + 1).posterior.predict([80])[0] == pytest.approx(161, abs=0.1)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(-2, 50)), min_size=1, max_size=30))
def test_any_small_table_gets_a_finite_band_about_its_forecast(rows):
    t, y = np.array(rows, float).T
    posterior = auto_fit(t, y).posterior
    low, high = posterior.interval([-1, 15, 33], include_noise=True)
    assert np.isfinite([low, high]).all()
    assert (low < high).all()
    assert low[1] < y.max()
    assert high[1] > y.min()


def test_two_years_of_the_airline_series(shared_data):
    table = pd.read_csv(shared_data / "series" / "airline-passengers.csv")
    t, y = pd.to_datetime(table["Month"]).to_numpy(), table["Passengers"].to_numpy()
    posterior = auto_fit(t[:-24], y[:-24]).posterior
    low, high = posterior.interval(t[-24:], include_noise=True)
    assert np.mean((low < y[-24:]) & (y[-24:] < high)) > 0.85
    naive = np.abs(np.tile(y[-36:-24], 2) - y[-24:]).mean()
    assert np.abs(posterior.predict(t[-24:])[0] - y[-24:]).mean() < 0.7 * naive
