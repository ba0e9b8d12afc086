"""What is drawn is what the posterior says."""

import numpy as np
import pytest

from sparsegp import FitResult, LinearMean, SpInGP, auto_fit, plots
from sparsegp._data.observations import Observations
from sparsegp.errors import InputError
from sparsegp.kernels import Matern12, Matern32, Periodic, QuasiPeriodic
from sparsegp.plots._parts import parts_of

KERNEL = "Matern32(variance=1, lengthscale=20) + Cosine(variance=1, period=7)"


def result_of(t, y, mean=0.0, covariates=None):
    model = SpInGP(KERNEL, noise_variance=0.04, mean=mean)
    return FitResult(model, Observations.read(t, y, None, covariates), 0.0, True)


@pytest.fixture
def result():
    rng = np.random.default_rng(0)
    t = rng.permutation(80.0 * np.arange(100) / 99)
    y = np.sin(2 * np.pi * t / 7) + rng.normal(0, 0.2, 100)
    y[5], y[9] = np.nan, 6
    return result_of(t, y)


def test_the_forecast_and_both_bands(result):
    [ax] = plots.plot_forecast(result, [85, 90]).axes
    data, fit, forecast = ax.lines
    assert len(data.get_xdata()) == 99
    assert (fit.get_xdata()[-1], *forecast.get_xdata()[[0, -1]]) == (80, 80, 90)
    expected = result.posterior.predict(forecast.get_xdata())[0]
    np.testing.assert_allclose(forecast.get_ydata(), expected, atol=1e-12)
    for band, with_noise in zip(ax.collections[-2:], (True, False), strict=True):
        x, y = band.get_paths()[0].vertices.T
        mean, variance = result.posterior.predict(x, include_noise=with_noise)
        np.testing.assert_allclose(np.abs(y - mean), 1.96 * np.sqrt(variance), rtol=1e-4)


def test_the_legend_tells_the_bands_apart(result):
    [legend] = plots.plot_forecast(result, [85], level=0.8).legends
    bands = ["80% band of the function", "80% band of a new observation"]
    assert [text.get_text() for text in legend.get_texts()] == ["data", "fit", "forecast", *bands]
    dark, pale = legend.legend_handles[-2:]
    assert dark.get_alpha() > 2 * pale.get_alpha()
    with pytest.raises(InputError, match="level"):
        plots.plot_forecast(result, level=95)


def test_a_log_model_is_drawn_on_the_scale_of_the_data(result):
    t, y = result.data.t, result.data.y
    model = result.model.replace(transform="log")
    logged = FitResult(model, Observations.read(t, np.exp(y)), 0.0, True)
    [ax] = plots.plot_forecast(logged, [90], level=0.5).axes
    assert ax.lines[0].get_ydata().max() == np.exp(6)
    mean, variance = result.posterior.predict(ax.lines[2].get_xdata())
    np.testing.assert_allclose(ax.lines[2].get_ydata(), np.exp(mean + variance / 2))
    x, edge = ax.collections[-2].get_paths()[0].vertices.T
    mean, variance = result.posterior.predict(x, include_noise=True)
    np.testing.assert_allclose(np.abs(np.log(edge) - mean), 0.67449 * np.sqrt(variance), rtol=1e-5)
    assert plots.plot_components(logged).get_supylabel() == "factor on value"


def test_durations_are_labelled_as_days():
    result = result_of(np.arange(0, 240, 12).astype("m8[h]"), np.sin(np.arange(20)))
    [ax] = plots.plot_forecast(result, np.array([480], "m8[h]")).axes
    assert (ax.get_xlabel(), ax.lines[-1].get_xdata()[-1]) == ("time (days)", 20)


def test_components_add_up_to_the_fit(result):
    axes = plots.plot_components(result).axes
    assert [ax.get_title("left") for ax in axes] == ["Matern32, lengthscale 20", "Cosine, period 7"]
    total = sum(ax.lines[0].get_ydata() for ax in axes)
    expected = result.posterior.predict(axes[0].lines[0].get_xdata())[0]
    np.testing.assert_allclose(total, expected, atol=1e-9)


def test_residuals_mark_the_outlier_within_the_axes(result):
    ax = plots.plot_residuals(result).axes[0]
    score = result.posterior.leave_one_out_scores()[9]
    assert ax.lines[1].get_xydata()[0].tolist() == [result.data.t[9], score]
    assert 10 < score < ax.get_ylim()[1]


def test_a_long_dated_series_gets_a_close_up_and_no_aliasing(tmp_path):
    days = np.arange(21_000)
    result = result_of(np.datetime64("1960-01-01") + days, np.sin(2 * np.pi * days / 7))
    figure = plots.plot_forecast(result, np.array(["2017-08-01"], "M8[D]"))
    whole, close_up = figure.axes
    assert close_up.lines[0].get_xdata()[-1] == np.datetime64("1960-01-01") + days[-1]
    swings = np.ptp(whole.lines[1].get_ydata()[:-2].reshape(-1, 2), axis=1)
    assert swings.min() > 1.8  # every pixel's width holds two whole cycles
    plots.save_figure(figure, tmp_path / "plot.SVG")
    assert "<svg" in (tmp_path / "plot.SVG").read_text()


def test_with_covariates_the_band_still_widens_in_a_gap():
    t = np.r_[0:20, 80:100].astype(float)
    result = result_of(t, np.sin(t) + 5 * (t > 50), LinearMean(), covariates=1.0 * (t > 50))
    x, y = plots.plot_forecast(result).axes[0].collections[-1].get_paths()[0].vertices.T
    assert np.ptp(y[(x > 40) & (x < 40.1)]) > 4 * np.ptp(y[x == 10])
    with pytest.raises(InputError, match="covariates="):
        plots.plot_forecast(result, [101.0])


def test_the_default_models_parts_have_a_planners_names_and_add_up():
    rng, t = np.random.default_rng(0), np.datetime64("2023-01-02") + np.arange(140)
    week, x = np.array([3, 1, 0, 0, 0, -2, -2]), rng.normal(size=140)
    y = 50 + np.arange(140) / 10 + np.tile(week, 20) + 2 * x + rng.normal(0, 0.1, 140)
    result = auto_fit(t, y, covariates=x)
    trend, weekly, covariate = axes = plots.plot_components(result).axes
    assert [ax.get_title("left") for ax in axes] == ["Trend", "Weekly", "covariate 0"]
    assert weekly.get_xticklabels()[0].get_text() == "Mon"
    np.testing.assert_allclose(weekly.lines[0].get_xydata().T, [range(7), week], atol=0.15)
    [fit] = (line for line in trend.lines if line.get_label() == "fit")
    days = (fit.get_xdata() - t[0]) / np.timedelta64(1, "D")
    np.testing.assert_allclose(fit.get_ydata(), 50 + days / 10 + 2 * x.mean(), atol=0.2)
    np.testing.assert_allclose(covariate.lines[0].get_ydata()[::2], 2 * (x - x.mean()), atol=0.1)


@pytest.mark.parametrize(
    "cycle",
    [
        Periodic(2, 0.8, 7, order=3),
        Periodic(2, 0.8, 7, order=3) * Matern12(1, 30),
        QuasiPeriodic(2, 0.8, 7, 30, order=2),
    ],
)
def test_regrouping_a_kernel_changes_no_prediction(result, cycle):
    model = result.model.replace(kernel=Matern32(1, 20) + cycle + Matern12(1, 0.5))
    fit = FitResult(model, result.data, 0.0, True)
    parts, t = parts_of(fit, "days"), [3.3, 90]
    every = [*parts.trend, *parts.short_term, *parts.cycles["Weekly"][1], "mean"]
    assert (len(parts.trend), len(parts.short_term)) == (2, 1)
    np.testing.assert_allclose(
        parts.posterior.predict(t, component=every), fit.posterior.predict(t)
    )


def test_counts_get_the_band_of_a_new_count_and_a_log_axis():
    y = np.random.default_rng(0).poisson(np.geomspace(0.5, 200, 30))
    model = SpInGP(Matern32(4, 30), mean=2.0, likelihood="poisson")
    fit = FitResult(model, Observations.read(np.arange(30), y), 0.0, True)
    [ax] = plots.plot_forecast(fit, log_axis=True).axes
    x, edge = ax.collections[0].get_paths()[0].vertices.T
    low, high = fit.posterior.interval([29], include_noise=True)
    assert set(edge[x == 29]) == {low[0], high[0]}
    assert ax.get_yscale() == ("log" if y.all() else "symlog")


def test_the_default_model_of_several_series_has_named_components():
    k, rng = np.arange(70), np.random.default_rng(0)
    cycle, t = np.sin(2 * np.pi * k / 7), np.datetime64("2020-01-01") + k
    y = np.concatenate([10 + k / 30 + cycle, 50 - k / 15 - 2 * cycle]) + rng.normal(0, 0.1, 140)
    result = auto_fit(np.tile(t, 2), y, series=np.repeat(["a", "b"], 70))
    axes = {ax.get_title("left"): ax for ax in plots.plot_components(result).axes}
    assert list(axes) == ["a: Trend", "a: Weekly", "b: Trend", "b: Weekly"]
    drawn = {title: ax.lines[0].get_ydata() for title, ax in axes.items()}
    np.testing.assert_allclose(drawn["b: Trend"][[0, -1]], [50, 50 - 69 / 15], atol=0.2)
    np.testing.assert_allclose([drawn[f"{s}: Weekly"].max() for s in "ab"], [0.97, 1.95], atol=0.1)
