"""`one_step_ahead` against conditioning on each row's past alone, and against a dense filter."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from dense_gp import covariance
from features import MIXES, Case
from sparsegp import LinearMean, SpInGP, kernels, likelihoods
from sparsegp._inference import one_step
from sparsegp.errors import InputError

GAUSSIAN = [mix for mix in MIXES if "a likelihood" not in Case(mix).features]
OTHERS = [mix for mix in MIXES if mix not in GAUSSIAN]


def arrivals(data):
    return np.argsort(np.asarray(data["t"]) + data.get("exposure", 0) / 2, kind="stable")


def from_the_past(gp, data, order, positions):
    """NaN where the past cannot be conditioned on, or does not know the row's series."""
    found = np.full((2, len(positions)), np.nan)
    for column, position in enumerate(positions):
        past, row = (
            {k: v[at] for k, v in data.items()} for at in (order[:position], order[[position]])
        )
        t, y, yerr = row.pop("t"), row.pop("y"), row.pop("yerr", 0)
        try:
            mean, variance = gp.condition(**past).latent.predict_observed(t, **row)
        except InputError:
            continue
        error = np.nan_to_num(yerr / y) if gp.transform else yerr
        found[:, column] = mean[0], (variance + error**2)[0]
    return found


@pytest.mark.parametrize("mix", GAUSSIAN, ids="+".join)
def test_each_row_is_predicted_as_by_conditioning_on_its_past(mix, monkeypatch):
    monkeypatch.setattr(one_step, "_BLOCK", 5)
    case = Case(mix)
    order, posterior = arrivals(case.data), case.gp.condition(**case.data)
    expected = from_the_past(case.gp, case.data, order, range(len(order)))
    found = np.array(posterior.latent.one_step_ahead())[:, order]
    known = ~np.isnan(expected[0])
    assert known.sum() >= 9
    np.testing.assert_allclose(found[:, known], expected[:, known], rtol=1e-7, atol=1e-9)
    scores = (posterior.latent.data.y[order] - found[0]) / np.sqrt(found[1])
    np.testing.assert_allclose(posterior.one_step_ahead_scores()[order], scores)
    if case.gp.transform:
        moments = stats.lognorm(np.sqrt(found[1, known]), scale=np.exp(found[0, known])).stats()
        np.testing.assert_allclose(np.array(posterior.one_step_ahead())[:, order[known]], moments)


@pytest.mark.parametrize("mix", OTHERS, ids="+".join)
def test_later_values_change_nothing_under_a_likelihood(mix):
    case = Case(mix)
    order = arrivals(case.data)
    whole = case.gp.condition(**case.data)
    early = case.gp.condition(**{name: own[order[:12]] for name, own in case.data.items()})
    for method in ("one_step_ahead", "one_step_ahead_scores"):
        found = np.array(getattr(whole, method)())[..., order[:12]]
        assert np.isfinite(found[..., -1]).all()
        np.testing.assert_allclose(found, getattr(early, method)(), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("kind", ["poisson", "student"])
def test_a_likelihood_gets_the_assumed_density_filter(kind):
    rng = np.random.default_rng(0)
    t, kernel = np.sort(rng.uniform(0, 30, 40)), kernels.Matern32(1.5, 4.0)
    if kind == "poisson":
        likelihood, y = likelihoods.Poisson(), rng.poisson(np.exp(1 + 2 * np.sin(t / 3))) * 1.0
    else:
        likelihood, y = likelihoods.StudentT(0.2, 3.0), 0.2 * rng.standard_t(3, 40) + 4 * (t > 15)
    mean, joint, expected = np.zeros(40), covariance(kernel, t, t), []
    for i in range(40):
        m, v = mean[i], joint[i, i]
        expected.append(np.exp(m + v / 2) if kind == "poisson" else m)
        f = m + np.sqrt(v) * np.linspace(-40, 40, 40001)
        weights = np.exp(likelihood.log_density(y[i] + 0 * f, f) - (f - m) ** 2 / (2 * v))
        weights /= integrate.trapezoid(weights, f)
        centre = integrate.trapezoid(weights * f, f)
        spread = min(integrate.trapezoid(weights * (f - centre) ** 2, f), v)
        gain = joint[i] / v
        mean, joint = mean + gain * (centre - m), joint - np.outer(gain, gain) * (v - spread)
    found = SpInGP(kernel, likelihood=likelihood).condition(t, y).one_step_ahead()[0]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("variance", [None, 1e6])
def test_a_long_series_with_a_cubic_shifts_and_outliers(variance):
    rng = np.random.default_rng(1)
    t = np.arange(3000.0) / 100
    data = {"t": t, "y": 1e3 + t + 5 * (t >= 15) + rng.normal(size=3000)}
    data["y"][[2, 1500, 1700]] = np.nan
    mean = LinearMean(
        3, variance, origin=None if variance is None else 15, shifts=[15], outliers=[20]
    )
    gp = SpInGP(kernels.Matern32(0.1, 1.0), 1.0, mean)
    found = np.array(gp.condition(**data).one_step_ahead())
    first = [0, 1, 2, 3, 4] * (variance is None)
    assert np.flatnonzero(np.isnan(found[0])).tolist() == [*first, 1500, 1501, 2000]
    assert np.isinf(found[1, np.isnan(found[0])]).all()
    for rows, events in (([5, 6, 70], {"shifts": ()}), ([1502, 1700], {}), ([2001, 2999], None)):
        own = {} if events is None else {"outliers": (), **events}
        earlier = gp.replace(mean=LinearMean(**mean.arguments() | own))
        expected = from_the_past(earlier, data, np.arange(3000), rows)
        np.testing.assert_allclose(found[:, rows], expected, rtol=1e-6)


def test_the_scores_add_up_to_the_likelihood_with_repeated_times():
    rng = np.random.default_rng(2)
    t, y = rng.integers(0, 100, 300) * 1.0, rng.normal(size=300)
    gp = SpInGP(kernels.Matern52(1.0, 5.0), 0.3, LinearMean(1, 4.0), backend="superlu")
    mean, variance = gp.condition(t, y).one_step_ahead()
    total = stats.norm(mean, np.sqrt(variance)).logpdf(y).sum()
    assert total == pytest.approx(gp.log_likelihood(t, y), rel=1e-10)


def test_the_hour_that_a_clock_repeats_is_not_seen_early():
    t = pd.date_range("2023-10-28 23:00", periods=16, freq="20min").to_numpy()
    data = {"t": t, "y": np.random.default_rng(3).normal(size=16)}
    gp = SpInGP(kernels.Matern32(1.0, 0.1), 0.1, clock="Europe/Madrid")
    expected = from_the_past(gp, data, np.arange(16), range(1, 16))
    np.testing.assert_allclose(np.array(gp.condition(**data).one_step_ahead())[:, 1:], expected)


def test_a_wide_prior_under_the_log_is_unknown_and_no_error():
    gp = SpInGP(kernels.Matern32(), 0.1, LinearMean(0, 1e4), transform="log")
    mean, variance = gp.condition([0, 1, 2], [3, 4, 5]).one_step_ahead()
    assert (np.isnan(mean[0]), variance[0]) == (True, np.inf)
    assert np.isfinite([mean[1:], variance[1:]]).all()
