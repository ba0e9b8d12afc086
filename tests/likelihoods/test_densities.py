"""The likelihoods by themselves: against mpmath and SciPy, and as text and pickles."""

import pickle

import mpmath
import numpy as np
import pytest

import dense_latent
from sparsegp import fixed, likelihoods
from sparsegp.errors import InputError
from sparsegp.likelihoods import Bernoulli, Binomial, NegativeBinomial, Poisson, StudentT


def exact(likelihood, y, f, *values):
    y, n, lgamma, log = mpmath.mpf(y), mpmath.mpf(likelihood.trials), mpmath.loggamma, mpmath.log
    if isinstance(likelihood, Poisson):
        return y * f - mpmath.exp(f) - lgamma(y + 1)
    if isinstance(likelihood, NegativeBinomial):
        r, rate = 1 / values[0], mpmath.exp(f)
        ways = lgamma(y + r) - lgamma(r) - lgamma(y + 1)
        return ways + y * log(rate / (r + rate)) + r * log(r / (r + rate))
    if isinstance(likelihood, StudentT):
        scale, nu = values
        peak = lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(nu * mpmath.pi) / 2 - log(scale)
        return peak - (nu + 1) / 2 * log(1 + ((y - f) / scale) ** 2 / nu)
    ways = lgamma(n + 1) - lgamma(y + 1) - lgamma(n - y + 1)
    return ways + y * f - n * log(1 + mpmath.exp(f))


def binomial(trials):
    return Binomial()._with(trials=trials)


POINTS = [
    (Poisson(), 0, -40.0),
    (Poisson(), 3, 0.4),
    (Poisson(), 1023, 7.0),
    (Poisson(), 1e9, 20.7233),
    (NegativeBinomial(0.3), 0, 2.0),
    (NegativeBinomial(50.0), 7, -3.0),
    (NegativeBinomial(1e-10), 12, 2.0),
    (NegativeBinomial(1e-8), 1e9, 20.7233),
    (NegativeBinomial(0.1), 1e9, 20.0),
    (Bernoulli(), 1, -50.0),
    (Bernoulli(), 0, 0.3),
    (binomial(0), 0, 0.3),
    (binomial(20), 20, 30.0),
    (binomial(20), 13, -800.0),
    (binomial(20), 3, 800.0),
    (binomial(1e9), 25e7, -1.0986),
    (StudentT(0.2, 3.0), 1.0, 0.9),
    (StudentT(0.2, 1.0), 1e9, 0.9),
    (StudentT(2.0, 1e9), 1.0, -3.0),
]


@pytest.mark.parametrize(("likelihood", "y", "f"), POINTS)
def test_densities_and_derivatives_keep_their_digits(likelihood, y, f):
    ys, fs = np.array([y], float), np.array([f])
    with mpmath.workdps(60):
        values = list(map(mpmath.mpf, likelihood._values))
        wanted = list(mpmath.diffs(lambda x: exact(likelihood, y, x, *values), mpmath.mpf(f), 3))
        found = np.ravel([likelihood.log_density(ys, fs), *likelihood.derivatives(ys, fs)])
        # Rounding f itself moves each of them by this much.
        slack = 1e-12 + 2e-14 * np.abs([*map(float, wanted[1:]), 0])
        assert (np.abs(found - np.array(wanted, float)) <= slack + 1e-13 * np.abs(found)).all()
        for index, name in enumerate(likelihood.defaults):

            def moved(step, index=index):
                near = [v * mpmath.exp(step * (i == index)) for i, v in enumerate(values)]
                return exact(likelihood, y, mpmath.mpf(f), *near)

            by_density = likelihood._by_parameter(name, ys, fs)[0][0]
            assert by_density == pytest.approx(float(mpmath.diff(moved, 0)), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize(
    "likelihood", [Poisson(), NegativeBinomial(0.4), Bernoulli(), binomial(6), StudentT(0.7, 5)]
)
def test_moments_and_tails_are_scipys(likelihood):
    y, f = np.arange(-1.0, 9)[:, None], np.array([-12.0, -1, 0.5, 2, 12])
    theirs = dense_latent.distribution(likelihood, f, likelihood.trials)
    np.testing.assert_allclose(likelihood.moments(f), theirs.stats(), rtol=1e-9)
    np.testing.assert_allclose(likelihood.cdf(y, f), theirs.cdf(y), rtol=1e-9)
    np.testing.assert_allclose(likelihood._survival(y, f), theirs.sf(y), rtol=1e-9)


@pytest.mark.parametrize(
    "likelihood", [Poisson(), NegativeBinomial(), NegativeBinomial(1e-7), StudentT(None, fixed(3))]
)
def test_text_and_pickles_give_the_likelihood_back(likelihood):
    assert likelihoods.parse(repr(likelihood)) == likelihood
    assert pickle.loads(pickle.dumps(likelihood)) == likelihood
    assert likelihood != StudentT(None, 3)


def test_the_command_lines_names():
    kinds = [type(likelihoods.parse(name)) for name in likelihoods.NAMES]
    assert kinds == [Poisson, NegativeBinomial, Bernoulli, Binomial, StudentT]
    assert likelihoods.parse(" student-t (0.5, degrees=fixed(4))") == StudentT(0.5, fixed(4))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gauss", "write one of poisson"),
        ("poisson(3)", "takes no parameters"),
        ("binomial(trials=3)", "pass trials= with the data"),
        ("student-t(scale=-1)", "scale of StudentT must be positive"),
        ("student-t(width=1)", r"write student-t\(scale, degrees\)"),
        ("student-t(scale=print(1))", "cannot read"),
        ("student-t(1)(2)", "cannot read"),
    ],
)
def test_bad_text_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        likelihoods.parse(text)
