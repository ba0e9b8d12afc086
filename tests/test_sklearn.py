import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as reference
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sparsegp import LinearMean, auto_fit, fixed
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
def test_a_model_of_several_series_asks_for_their_labels(model):
    with pytest.raises(ValueError, match="series="):
        SpInGPRegressor(**model).fit(X, Y)


def test_counts_are_predicted_and_scored_on_their_own_scale():
    rng = np.random.default_rng(1)
    offset = np.log(rng.uniform(20, 200, 200))
    rate = np.exp(np.sin(X[:, 0]) + offset)
    counts = rng.poisson(rate)
    estimator = SpInGPRegressor("Cosine(period=6.3)", likelihood="poisson")
    estimator.fit(X, counts, offset=offset)
    mean, std = estimator.predict(X, return_std=True, offset=offset)
    np.testing.assert_allclose(mean, rate, rtol=0.1)
    draws = estimator.sample_y(X[:4], 4000, offset=offset[:4])
    np.testing.assert_allclose(draws.mean(axis=1), mean[:4], rtol=0.01)
    np.testing.assert_allclose(draws.std(axis=1), std[:4], rtol=0.1)
    with pytest.raises(ValueError, match="the fit had offset="):
        estimator.score(X, counts)
    with pytest.raises(ValueError, match="needs Gaussian noise"):
        estimator.predict(X, return_cov=True, offset=0)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator.set_fit_request(offset=True).set_score_request(offset=True)
        given = {"cv": TimeSeriesSplit(2), "params": {"offset": offset}}
        assert cross_val_score(estimator, X, counts, **given).min() > 0.95


def test_successes_scale_with_their_trials():
    successes = np.random.default_rng(1).binomial(50, 0.5 + 0.3 * np.sin(X[:, 0]))
    estimator = SpInGPRegressor(k.Matern52(1, 2), likelihood="binomial", optimize=False)
    estimator.fit(X, successes, trials=50)
    mean = estimator.predict(X[:2], trials=[1, 1000])
    np.testing.assert_allclose(mean / [1, 1000], 0.55, atol=0.1)
    draws = estimator.sample_y(X[:2], 4000, trials=[1, 1000])
    np.testing.assert_allclose(draws.mean(axis=1), mean, rtol=0.01)


@quietly
def test_the_default_model_is_that_of_auto_fit_with_its_zone_and_covariates():
    rng = np.random.default_rng(2)
    when = pd.date_range("2021-03-10", periods=120, freq="2h", tz="America/New_York")
    frame = pd.DataFrame({"when": when, "price": rng.normal(size=120)})
    y = np.cos(when.hour.to_numpy() * np.pi / 12) + 2 * frame["price"] + rng.normal(0, 0.1, 120)
    estimator = SpInGPRegressor("auto").fit(frame[:100], y[:100])
    wanted = auto_fit(when[:100], y[:100], covariates=frame[["price"]][:100])
    assert estimator.log_marginal_likelihood_value_ == pytest.approx(wanted.log_likelihood)
    assert estimator.score(frame[100:], y[100:]) > 0.95
    assert SpInGPRegressor("auto", optimize=False).fit(frame, y).score(frame, y) > 0.9
    with pytest.raises(ValueError, match="no parameters until"):
        estimator.set_params(kernel__period=1)
    with pytest.raises(ValueError, match='pass kernel="auto"'):
        SpInGPRegressor(holidays="US").fit(X, Y)


def test_a_pickle_from_before_the_likelihoods_opens():
    old = SpInGPRegressor(k.Matern32(1, 2), 0.01, optimize=False)
    del old.lags, old.likelihood, old.inference, old.clock, old.holidays
    assert sklearn.clone(pickle.loads(pickle.dumps(old))).fit(X, Y).score(X, Y) > 0.9
