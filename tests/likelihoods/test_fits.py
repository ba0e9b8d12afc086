"""Fits from unstated values, the default model, a user's own likelihood, and the real data."""

import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sparsegp import LinearMean, SpInGP, auto_fit, fixed, likelihoods
from sparsegp import kernels as k
from sparsegp.errors import ConvergenceWarning, InputError
from sparsegp.likelihoods import (
    Bernoulli,
    Binomial,
    Likelihood,
    NegativeBinomial,
    Poisson,
    StudentT,
)

T = np.sort(np.random.default_rng(0).uniform(0, 3000, 500))
F = SpInGP(k.Matern32(0.6, 120.0)).sample(T, rng=1)[0]


class Gamma(Likelihood):
    """Positive values with the mean exp(f). It has only the two methods that are required."""

    defaults = {"shape": 1.0}  # noqa: RUF012

    def log_density(self, y, f):
        a = self.shape
        return a * (np.log(a * y) - f - y * np.exp(-f)) - np.log(y) - special.gammaln(a)

    def derivatives(self, y, f):
        ratio = self.shape * y * np.exp(-f)
        return ratio - self.shape, -ratio, ratio


class Bell(Likelihood):
    defaults = {"variance": 1.0}  # noqa: RUF012

    def log_density(self, y, f):
        return stats.norm.logpdf(y, f, np.sqrt(self.variance))

    def derivatives(self, y, f):
        return (y - f) / self.variance, -1 / self.variance, 0.0


def simulated(likelihood, f, rng):
    if isinstance(likelihood, NegativeBinomial):
        return rng.poisson(
            np.exp(f) * rng.gamma(1 / likelihood.dispersion, likelihood.dispersion, len(f))
        )
    if isinstance(likelihood, Binomial):
        return rng.binomial(20 if likelihood.takes_trials else 1, special.expit(f))
    if isinstance(likelihood, StudentT):
        return f + likelihood.scale * rng.standard_t(likelihood.degrees, len(f))
    if isinstance(likelihood, Gamma):
        return np.exp(f) * rng.gamma(likelihood.shape, 1 / likelihood.shape, len(f))
    return rng.poisson(np.exp(f))


@pytest.mark.parametrize(
    ("truth", "level"),
    [
        (Poisson(), -1.0),
        (Poisson(), 12.0),
        (NegativeBinomial(0.3), 3.0),
        (Bernoulli(), 0.0),
        (Binomial(), -1.0),
        (StudentT(0.2, 3.0), 100.0),
        (Gamma(4.0), 5.0),
    ],
)
def test_a_fit_from_nothing_reaches_the_optimum_and_covers_the_truth(truth, level):
    y = simulated(truth, F + level, np.random.default_rng(2))
    trials = 20 if truth.takes_trials else None
    known = SpInGP(k.Matern32(0.6, 120.0), mean=LinearMean(), likelihood=truth)
    result = SpInGP(k.Matern32(), mean=LinearMean(), likelihood=type(truth)()).fit(
        T, y, trials=trials
    )
    assert (
        result.log_likelihood > known.fit(T, y, trials=trials, explore=False).log_likelihood - 1e-3
    )
    # The fit's searches began from one another's modes, and this one does not.
    cold = result.model.log_likelihood(T, y, trials=trials)
    assert result.log_likelihood == pytest.approx(cold, abs=1e-8)
    result = pickle.loads(pickle.dumps(result))
    for name, value in known.parameters.items():
        error = result.standard_errors[name] / result.parameters[name]
        assert abs(np.log(result.parameters[name] / value)) < 3.5 * error < 3


def test_an_unstated_period_is_found_in_rare_events():
    t = np.arange(3000.0)
    y = np.random.default_rng(4).poisson(0.1 * np.exp(np.sin(t * np.pi / 11.5)))
    result = SpInGP(k.Cosine() + k.Constant(), likelihood=Poisson()).fit(t, y)
    assert result.parameters["cosine.period"] == pytest.approx(23, rel=0.003)


def test_student_t_recovers_a_signal_among_gross_outliers():
    rng, t = np.random.default_rng(5), np.linspace(0, 100, 1000)
    signal = np.sin(t / 3) + 0.5 * np.cos(t / 1.3)
    clean = signal + 0.2 * rng.standard_normal(len(t))
    dirty = clean + (rng.random(len(t)) < 0.05) * rng.choice([-1, 1], len(t)) * rng.uniform(
        3, 10, len(t)
    )

    def error(y, likelihood=None):
        result = SpInGP(k.Matern52(), likelihood=likelihood).fit(t, y)
        return np.std(result.posterior.predict(t)[0] - signal)

    assert error(dirty, StudentT()) < 1.3 * error(clean) < error(dirty) / 3


def test_zeros_and_separated_labels_give_an_answer():
    t = np.arange(60.0)
    with pytest.warns(ConvergenceWarning, match="its term is a constant"):
        zeros = SpInGP(k.Matern32(), likelihood=Poisson()).fit(t, 0 * t)
    assert (zeros.posterior.predict(t)[0] < -3).all()
    assert 0 < auto_fit(t, 0 * t, likelihood="poisson").posterior.predict_observed([70])[0] < 0.05
    labels = SpInGP(k.Matern32(), likelihood=Bernoulli()).fit(t, t > 30)
    assert ((labels.posterior.predict_observed(t)[0] > 0.5) == (t > 30)).all()


def test_bounds_priors_and_callbacks_reach_the_likelihood():
    y, calls = simulated(NegativeBinomial(0.3), F + 2, np.random.default_rng(2)), []
    gp = SpInGP(k.Matern32(), mean=2.0, likelihood=NegativeBinomial())
    result = gp.fit(
        T, y, bounds={"likelihood.dispersion": (0.6, 2)}, callback=lambda *a: calls.append(a)
    )
    assert result.model.likelihood.dispersion == pytest.approx(0.6)
    assert calls[-1] == (result.evaluations, pytest.approx(result.log_likelihood))
    result = gp.fit(T, y, priors={"likelihood.dispersion": "LogNormal(0.05, 0.001)"})
    assert result.model.likelihood.dispersion == pytest.approx(0.05, rel=0.01)
    assert 0.05 < gp.initialized(T, y).likelihood.dispersion < 1


@pytest.mark.parametrize("likelihood", [Poisson(), NegativeBinomial(0.1), StudentT(0.2, 3.0)])
def test_the_default_model_forecasts_a_week(likelihood):
    days = pd.date_range("2021-01-04", periods=300)
    f = 2 + 0.8 * (days.day_of_week.to_numpy() < 5) + np.arange(300) / 600
    y = simulated(likelihood, f, np.random.default_rng(6))
    result = auto_fit(days[:286], y[:286], likelihood=type(likelihood)())
    np.testing.assert_allclose(result.posterior.predict(days[286:])[0], f[286:], atol=0.3)


def test_the_default_model_of_several_series():
    labels = np.where(np.arange(len(T)) % 2, "a", "b")
    f = np.where(labels == "a", 1 + F, 3 - 0.5 * F)
    y = np.random.default_rng(7).poisson(np.exp(f))
    posterior = auto_fit(T[:150], y[:150], series=labels[:150], likelihood="poisson").posterior
    assert np.std(posterior.predict(T[:150], series=labels[:150])[0] - f[:150]) < 0.15


@pytest.mark.parametrize("inference", ["laplace", "ep"])
def test_a_users_gaussian_likelihood_is_exact(inference):
    gp = SpInGP(k.Matern32(0.6, 120.0), likelihood=Bell(1e4), inference=inference)
    found = np.hstack(gp.log_likelihood_and_gradient(T, 100 * F))
    wanted = np.hstack(SpInGP(gp.kernel, 1e4).log_likelihood_and_gradient(T, 100 * F))
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    assert likelihoods.parse("Bell(variance=fixed(2))") == Bell(fixed(2))


def test_a_users_mistakes_are_named():
    class Slip(Gamma):
        def derivatives(self, y, f):
            first, second, third = super().derivatives(y, f)
            return first, second, -third

    class Heavy(Likelihood):
        def log_density(self, y, f):
            return StudentT().log_density(y, f)

        def derivatives(self, y, f):
            return StudentT().derivatives(y, f)

    gp, y = SpInGP(k.Matern32(0.6, 120.0), likelihood=Gamma()), np.exp(3 * F)
    with pytest.raises(InputError, match="the third derivative of Slip does not match"):
        gp.replace(likelihood=Slip()).log_likelihood(T, y)
    with pytest.raises(InputError, match="log_concave = False"):
        gp.replace(likelihood=Heavy()).log_likelihood(T, y)
    with pytest.raises(InputError, match=r"y\[0\] is -"):
        gp.log_likelihood(T, -y)
    with pytest.raises(InputError, match="need Gamma to define moments"):
        gp.condition(T, y).predict_observed(T)
    with pytest.raises(InputError, match="must define log_density"):
        Likelihood()


def test_coal_mining_disasters(shared_data):
    t, y = np.loadtxt(shared_data / "series/coal_binned.txt").T
    offset = np.log((t[-1] - t[0]) / 333)
    gp = SpInGP(k.Matern52(1.0, 10.0), likelihood=Poisson())
    assert gp.log_likelihood(t, y, offset=offset) == pytest.approx(-315.8041, abs=1e-4)
    ep = gp.replace(inference="ep")
    assert ep.log_likelihood(t, y, offset=offset) == pytest.approx(-315.8111, abs=1e-4)
    result = gp.replace(kernel=k.Matern52()).fit(t, y, offset=offset)
    assert result.log_likelihood == pytest.approx(-313.640, abs=1e-3)
    assert list(result.parameters.values()) == pytest.approx([0.589, 20.02], rel=2e-3)
    losses = []
    for fold in np.loadtxt(shared_data / "series/coal_folds.txt").astype(int)[:330].reshape(10, 33):
        rest = np.setdiff1d(np.arange(333), fold)
        posterior = gp.fit(t[rest], y[rest], offset=offset).posterior
        losses.append(-posterior.log_predictive_density(t[fold], y[fold], offset=offset).mean())
    assert np.mean(losses) <= 0.93


def test_the_aircraft_example_finds_as_many_accidents_as_there_were(
    shared_data, tmp_path, monkeypatch
):
    plot, dates = tmp_path / "parts.png", shared_data / "series/aircraft_accidents.txt"
    monkeypatch.setattr(sys, "argv", ["aircraft.py", str(dates), str(plot)])
    found = runpy.run_path(str(Path(__file__).parents[2] / "examples/aircraft.py"))
    counts = found["counts"]
    rate = pd.Series(found["result"].posterior.predict_expected(counts.index)[0], counts.index)
    assert counts.sum() == 1210
    for group in counts.index.year // 20, counts.index.quarter, counts.index.day_of_week:
        seen, expected = counts.groupby(group).sum(), rate.groupby(group).sum()
        assert (abs(seen - expected) < 3 * np.sqrt(expected)).all()
    assert rate["2016-05"].mean() < 0.8 * rate["2016-08"].mean()
    assert plot.stat().st_size > 10_000
