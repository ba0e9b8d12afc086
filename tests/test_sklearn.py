import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as reference
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sparsegp import LinearMean, fixed
from sparsegp import kernels as k
from sparsegp.sklearn import SpInGPRegressor

X = np.arange(200.0)[:, None] / 4
Y = np.sin(X[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=200)

# The checks fit tiny, noiseless data sets.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
quietly = pytest.mark.filterwarnings("ignore::sparsegp.errors.SparseGPWarning")


@quietly
def test_scikit_learns_checks_fail_only_by_passing_several_features():
    results = check_estimator(SpInGPRegressor(), on_fail=None)
    assert sum(result["status"] == "passed" for result in results) >= 15
    for result in results:
        if result["status"] == "failed":
            error = result["exception"]
            assert "takes one feature" in f"{error} {error.__cause__}", result["check_name"]


@quietly
def test_all_the_checks_pass_when_further_features_are_covariates():
    results = check_estimator(SpInGPRegressor(mean=LinearMean(prior_variance=100)))
    assert sum(result["status"] == "passed" for result in results) >= 40


def test_it_agrees_with_the_dense_regressor():
    ours = SpInGPRegressor(k.Matern52(2, 3), 0.01, mean=0, optimize=False).fit(X, Y)
    theirs = GaussianProcessRegressor(
        2 * reference.Matern(3, nu=2.5), alpha=0.01, optimizer=None
    ).fit(X, Y)
    np.testing.assert_allclose(
        ours.predict(X + 1.1, True), theirs.predict(X + 1.1, True), atol=1e-9
    )
    assert ours.log_marginal_likelihood_value_ == pytest.approx(
        theirs.log_marginal_likelihood_value_
    )
    assert ours.sample_y(X[:5], 3).shape == (5, 3)


def test_a_pipeline_under_time_series_splits_picks_the_kernel_that_forecasts():
    grid = {"spingpregressor__kernel": [k.Matern12(), "Cosine()"]}
    search = GridSearchCV(
        make_pipeline(StandardScaler(), SpInGPRegressor()), grid, cv=TimeSeriesSplit(3)
    ).fit(X, Y)
    assert search.best_params_ == {"spingpregressor__kernel": "Cosine()"}
    assert search.best_score_ > 0.9


def test_dates_are_days():
    dates = pd.DataFrame(
        {"when": pd.date_range("2020-01-01", periods=200, freq="6h", tz="Asia/Tokyo")}
    )
    estimator = SpInGPRegressor(k.Matern32(1, 2), 0.01, optimize=False)
    expected = estimator.fit(X, Y).predict(X)
    for frame in (dates, dates["when"].dt.tz_localize(None).to_numpy()[:, None]):
        np.testing.assert_allclose(estimator.fit(frame, Y).predict(frame), expected, atol=1e-9)


def test_return_cov():
    ours = SpInGPRegressor(k.Matern52(2, 3), 0.01, mean=0, optimize=False).fit(X, Y)
    theirs = GaussianProcessRegressor(2 * reference.Matern(3, nu=2.5), alpha=0.01, optimizer=None)
    expected = theirs.fit(X, Y).predict(X + 1.1, return_cov=True)
    for found, value in zip(ours.predict(X + 1.1, return_cov=True), expected, strict=True):
        np.testing.assert_allclose(found, value, atol=1e-9)
    with pytest.raises(ValueError, match="at most one"):
        ours.predict(X, return_std=True, return_cov=True)


def test_a_grid_search_reaches_the_kernels_parameters():
    estimator = SpInGPRegressor("Cosine(period=fixed(1))")
    grid = {"kernel__period": [3, 2 * np.pi, 9]}
    search = GridSearchCV(estimator, grid, cv=TimeSeriesSplit(2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a wrong period the variance collapses
        search.fit(X, Y)
    assert search.best_estimator_.kernel_.period == 2 * np.pi


def test_the_kernels_parameters_by_name():
    estimator = SpInGPRegressor(k.RBF(2) * k.SHO() + k.SHO(period=fixed(3)) + k.CARMA([2], [1]))
    before = estimator.get_params()
    assert (before["kernel__rbf__variance"], before["kernel__sho_2__period"]) == (2, fixed(3))
    assert estimator.set_params(**before).kernel is before["kernel"]
    changes = {"kernel__order": 6, "kernel__sho_2.period": 4, "kernel__carma__ma0": -1}
    estimator.set_params(kernel__rbf__variance=None, **changes)
    assert estimator.kernel == (
        k.RBF(order=6) * k.SHO() + k.SHO(period=fixed(4)) + k.CARMA([2], [-1])
    )
    assert estimator.set_params(kernel__lengthscale=2, kernel=None).kernel == k.Matern32(None, 2)
    with pytest.raises(ValueError, match="ambiguous; use one of sho_1__period, sho_2__period"):
        SpInGPRegressor("SHO() + SHO()").set_params(kernel__period=1)


@pytest.mark.parametrize("model", [{"kernel": "Shared(SHO(), [a])"}, {"noise_variance": {"a": 1}}])
def test_several_series_are_refused_by_name(model):
    with pytest.raises(ValueError, match="fits one series"):
        SpInGPRegressor(**model).fit(X, Y)
