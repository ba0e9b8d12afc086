"""Fits of several series, against a dense GP from the formula and against the true values."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from fixed_draws import fixed_draw
from sparsegp import LinearMean, SpInGP, auto_fit, priors
from sparsegp._fitting import scales
from sparsegp.errors import ConvergenceWarning, InputError
from sparsegp.kernels import SHO, Cosine, Matern12, Matern32, Periodic, Shared, Wiener, fixed

AB = ["a", "b"]


def drawn(kernel, counts=(80, 60), lags=None, noise=0.04, seed=1, exposure=None):
    """The keywords of a fit. No two points have a time in common."""
    rng = np.random.default_rng(seed)
    t, series = rng.uniform(0, 100, sum(counts)), np.repeat(list("abc")[: len(counts)], counts)
    y = fixed_draw(SpInGP(kernel, noise, lags=lags), t, rng, series=series, exposure=exposure)
    return {"t": t, "y": y + rng.normal(0, math.sqrt(noise), len(t)), "series": series}


@pytest.fixture(scope="module")
def pair():
    return drawn(Shared(Matern32(1, 6), {"a": 1, "b": -2}))


@pytest.fixture(scope="module")
def plain(pair):
    return SpInGP(Shared(Matern32(), AB)).fit(**pair)


@pytest.fixture(scope="module")
def delayed():
    return drawn(Matern12(1, 10), (150, 150), {"b": 7.3}, 0.01)


def test_the_optimum_and_its_errors_are_those_of_a_dense_gp(pair, plain):
    second, x = pair["series"] == "b", math.sqrt(3) * np.abs(pair["t"] - pair["t"][:, None])

    def cost(p):
        weights, noise = np.where(second, p[2], p[1]), np.where(second, p[4], p[3])
        matrix = np.outer(weights, weights) * (1 + x / p[0]) * np.exp(-x / p[0]) + np.diag(noise)
        misfit = pair["y"] @ np.linalg.solve(matrix, pair["y"])
        return (misfit + np.linalg.slogdet(math.tau * matrix)[1]) / 2

    truth = np.array([6, 1, -2, 0.04, 0.04])
    dense = minimize(lambda logs: cost(truth * np.exp(logs)), np.zeros(5), method="L-BFGS-B")
    variance, *found = plain.parameters.values()
    assert (variance, plain.message) == (1, "converged")
    assert plain.log_likelihood == pytest.approx(-dense.fun, abs=1e-4)
    assert found == pytest.approx(truth * np.exp(dense.x), rel=1e-2)

    steps = np.diag(1e-3 * np.abs(found))
    hessian = [
        [sum(i * j * cost(found + i * u + j * v) for i in (1, -1) for j in (1, -1)) for u in steps]
        for v in steps
    ] / (4 * np.outer(steps.diagonal(), steps.diagonal()))
    held, *errors = plain.standard_errors.values()
    assert held == math.inf
    assert errors == pytest.approx(np.sqrt(np.linalg.inv(hessian).diagonal()), rel=1e-2)


@pytest.mark.parametrize(
    "gp",
    [
        SpInGP(Shared(Matern32(1, 1), {"a": 1.0, "b": 1.0}), {"a": 0.1, "b": 0.1}),
        SpInGP(Shared(Matern32(), {"a": fixed(-3.0), "b": None})),
        SpInGP(Shared(Matern32(fixed(7.0)), [*AB, "absent"])),
    ],
    ids=["wrong signs and sizes", "a held weight", "a held variance"],
)
def test_any_start_and_any_units_reach_the_same_optimum(gp, pair, plain):
    units = np.where(pair["series"] == "a", 1e-9, 1e12)
    found = gp.fit(**pair | {"y": pair["y"] * units})
    assert found.log_likelihood + np.log(units).sum() == pytest.approx(
        plain.log_likelihood, abs=1e-3
    )


def test_a_linear_mean_takes_offsets_in_any_units(pair):
    gp, units = SpInGP(Shared(Matern32(), AB), mean=LinearMean(1)), {"a": 1e-9, "b": 1e12}
    y = (pair["y"] + 1e5) * [units[label] for label in pair["series"]]
    weights = gp.fit(**pair | {"y": y}).model.kernel.weights
    expected = gp.fit(**pair).model.kernel.weights
    assert {s: weights[s] / units[s] for s in AB} == pytest.approx(expected, rel=1e-2)


def test_offsets_that_a_shared_process_must_carry_are_warned_of(pair):
    y = pair["y"] + np.where(pair["series"] == "a", 500, -30)
    with pytest.warns(ConvergenceWarning, match="'a' lies .* use mean=LinearMean"):
        SpInGP(Shared(Matern32(), AB)).fit(**pair | {"y": y})


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({"bounds": {"shared.weights.a": (-200, -100)}}, -200, -100),
        ({"bounds": {"shared.weights.b": (0, None)}, "restarts": 2}, -2, 0),
        ({"priors": {"shared.weights.a": priors.Normal(5, 0.1)}}, 4.99, 5.01),
    ],
)
def test_bounds_and_priors_choose_the_scale_and_the_sign(pair, plain, options, low, high):
    found = SpInGP(Shared(Matern32(), AB)).fit(**pair, **options)
    assert low <= found.parameters["shared.weights.a"] <= high
    assert found.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)


def test_starts_have_the_signs_the_units_and_the_lag(delayed):
    y = delayed["y"] * np.where(delayed["series"] == "a", 1, -1000)
    gp = SpInGP(Shared(Matern12(lengthscale=10), AB), lags={"b": None})
    start = gp.initialized(**delayed | {"y": y})
    assert start.kernel.kernel.lengthscale == 10
    assert start.kernel.weights["b"] / start.kernel.weights["a"] == pytest.approx(-1000, rel=0.3)
    assert start.lags["b"] == pytest.approx(7.3, abs=0.3)


def test_slopes_own_processes_lags_and_exposures_together():
    def kernel(shared, own, weights, slopes):
        return Shared(shared, weights, slopes) + Shared(own, {"b": fixed(1.0)})

    truth = kernel(SHO(1, 11, 3), Matern12(0.3, 20), {"a": 1, "b": -1, "c": 0.7}, {"c": -1.5})
    lags = {"b": -17.0, "c": 6.0}
    data = drawn(truth, (90, 60, 40), lags, exposure=0.3) | {"exposure": 0.3}
    gp = SpInGP(kernel(SHO(), Matern12(), list("abc"), ["c"]), lags={"b": None, "c": fixed(6.0)})
    reference = SpInGP(truth, dict.fromkeys("abc", 0.04), lags=lags | {"c": fixed(6.0)})
    found = gp.fit(**data)
    assert found.log_likelihood > reference.fit(**data, explore=False).log_likelihood - 0.01
    assert found.model.lags["b"] == pytest.approx(-17, abs=0.5)


@pytest.mark.parametrize("lags", [{"b": None}, {"b": -20.0}, {"a": None, "b": None}])
def test_a_lag_is_found_from_anywhere(delayed, lags):
    found = SpInGP(Matern12(), lags=lags).fit(**delayed)
    assert found.message == "converged"
    assert found.model.lags == pytest.approx(dict.fromkeys(lags, 0) | {"b": 7.3}, abs=0.15)


def test_bounds_limit_the_scan(delayed):
    found = SpInGP(Matern12(), lags={"b": None}).fit(**delayed, bounds={"lags.b": (0, 6.5)})
    assert (found.model.lags["b"], found.message) == (6.5, "converged at a bound of lags.b")


def test_a_walk_makes_room_for_a_lag(delayed):
    found = SpInGP(Shared(Wiener(), AB), lags={"b": None}).fit(**delayed)
    assert found.model.lags["b"] == pytest.approx(7.3, abs=0.15)


@pytest.mark.parametrize("even", [False, True])
def test_the_error_of_a_kinked_lag_is_the_spread_of_its_likelihood(even):
    rng, series = np.random.default_rng(3), np.repeat(AB, 100)
    t = np.tile(np.arange(100.0), 2) if even else rng.uniform(0, 100, 200)
    gp = SpInGP(Matern12(fixed(1), fixed(10)), fixed(0.2), lags={"b": 7.0})
    y = gp.sample(t, rng=rng, series=series)[0] + rng.normal(0, math.sqrt(0.2), 200)
    found = gp.fit(t, y, series=series)
    grid = np.linspace(4, 10, 301)
    heights = gp.log_likelihood_batch(grid[:, None], t, y, series=series)
    assert found.log_likelihood > heights.max() - 1e-3
    weights = np.exp(heights - heights.max())
    spread = math.sqrt(np.average((grid - found.model.lags["b"]) ** 2, weights=weights))
    assert found.standard_errors["lags.b"] == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_rival_lag_is_warned_of_until_bounds_rule_it_out(sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(scales, "_JOINT_ROWS", 40)
        monkeypatch.setattr(scales, "_OWN_ROWS", 10)
    data = drawn(Cosine(1, 13), lags={"b": 2.0})
    gp = SpInGP(Cosine(period=13), lags={"b": None})
    with pytest.warns(ConvergenceWarning, match=r"lags\.b is .* nearly as likely"):
        found = gp.fit(**data)
    assert found.model.lags["b"] == pytest.approx(2, abs=0.3)
    assert gp.fit(**data, bounds={"lags.b": (10, 20)}).model.lags["b"] == pytest.approx(15, abs=0.3)


def test_a_sign_that_no_overlap_settles_is_warned_of(pair):
    t = pair["t"] + 1000 * (pair["series"] == "b")
    with pytest.warns(ConvergenceWarning, match=r"weights\.b is nearly as likely with the other"):
        SpInGP(Shared(Matern32(), AB)).fit(**pair | {"t": t})


def test_a_cycle_of_automatic_order_is_searched_with_few_harmonics():
    truth = Shared(Periodic(1, 1.2, 9.0), {"a": 1, "b": -2})
    data = drawn(truth, (50, 40))
    reference = SpInGP(truth, dict.fromkeys(AB, 0.04)).fit(**data, explore=False)
    found = SpInGP(Shared(Periodic(), AB)).fit(**data)
    assert found.model.kernel.kernel.order is None
    assert found.log_likelihood == pytest.approx(reference.log_likelihood, abs=0.01)


def test_a_long_record_is_searched_on_a_sample_with_every_series(monkeypatch):
    truth = Shared(Matern32(1, 2), {"a": 1, "b": -3, "c": -1})
    data = drawn(truth, (900, 600, 12), {"b": 4.0})
    reference = SpInGP(truth, dict.fromkeys("abc", 0.04), lags={"b": 4.0})
    monkeypatch.setattr(scales, "_JOINT_ROWS", 200)
    monkeypatch.setattr(scales, "_OWN_ROWS", 60)
    found = SpInGP(Shared(Matern32(), list("abc")), lags={"b": None}).fit(**data)
    assert found.log_likelihood > reference.fit(**data, explore=False).log_likelihood - 0.01


def test_the_default_model_fills_one_series_gap_from_the_other():
    data = drawn(Shared(Matern32(1, 6), {"a": 1, "b": -2}), (120, 90), {"b": 5.0}, 0.01)
    t, series = data["t"], data["series"]
    y = np.where(series == "b", 1e4 * (data["y"] + 50), data["y"])
    gap = (series == "b") & (abs(t - 50) < 15)
    found = auto_fit(t[~gap], y[~gap], series=series[~gap], lags={"b": None})
    assert [part.labels for part in found.model.kernel.summands] == [("a", "b"), ("a",), ("b",)]
    assert found.model.lags["b"] == pytest.approx(5, abs=0.3)
    assert np.std(found.posterior.predict(t[gap], series="b")[0] - y[gap]) < 0.3 * y[gap].std()


def test_the_default_model_takes_exposures_but_no_lags_of_one_series():
    data = drawn(Matern32(1, 8), (80,), exposure=0.5)
    t, y = data["t"], data["y"]
    found = auto_fit(t, y, exposure=0.5)
    assert found.log_likelihood == pytest.approx(found.model.log_likelihood(t, y, exposure=0.5))
    assert found.model.noise_variance == pytest.approx(0.04, rel=0.4)
    with pytest.raises(InputError, match="lags need several series"):
        auto_fit(t, y, lags={"b": None})
