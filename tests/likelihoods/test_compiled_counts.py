"""The compiled passes over counts, and the negative binomial's tables, against the plain code."""

import numpy as np
import pytest
from scipy import stats

from sparsegp import SpInGP, likelihoods
from sparsegp._inference.approximate.counts import CountResponses
from sparsegp._inference.approximate.quadrature import AGREEMENT
from sparsegp._inference.approximate.responses import Responses
from sparsegp._inference.approximate.sites import Sites
from sparsegp._inference.approximate.tilted import tilt

COUNT = 403
CASES = {
    "poisson": (likelihoods.Poisson(), 60),
    "overdispersed": (likelihoods.NegativeBinomial(3.0), 60),
    "nearly poisson": (likelihoods.NegativeBinomial(1e-10), 60),
    "binomial": (likelihoods.Binomial().given(np.full(COUNT, 9.0)), 10),
    "bernoulli": (likelihoods.Bernoulli(), 2),
}


def both(name):
    (likelihood, most), rng = CASES[name], np.random.default_rng(0)
    given = likelihood, 1.0 * rng.integers(0, most, COUNT), rng.normal(size=COUNT)
    return CountResponses(*given, SpInGP("Matern12()")._latent.space.chain, 1), Responses(*given)


@pytest.mark.parametrize("reach", [20, 400])
@pytest.mark.parametrize("name", CASES)
def test_sites(name, reach):
    f = np.linspace(-1, 1, COUNT) * (20 if name == "poisson" else reach)
    found, expected = Sites.blank(COUNT), Sites.blank(COUNT)
    for responses, out in zip(both(name), (found, expected), strict=True):
        responses.linearise(f, out)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("name", CASES)
def test_tilted_moments(name):
    (compiled, plain), rng = both(name), np.random.default_rng(1)
    mean, variance = rng.normal(0, 4, COUNT), 10 ** rng.uniform(-8, 3, COUNT)
    expected = tilt(plain, mean, variance)
    found = compiled.tilted(mean, variance, expected.mean, AGREEMENT, True)
    np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("dispersion", [1e-12, 0.3, 1e4])
def test_the_tables_of_many_counts_give_what_the_formulas_give_for_a_few(dispersion):
    likelihood, rng = likelihoods.NegativeBinomial(dispersion), np.random.default_rng(2)
    y, f = 1.0 * rng.integers(0, 1000, 1100), rng.uniform(-3, 8, 1100)

    def terms(y, f):
        return [likelihood.log_density(y, f), likelihood._by_parameter("dispersion", y, f)[0]]

    halves = np.hstack([terms(y[:550], f[:550]), terms(y[550:], f[550:])])
    np.testing.assert_allclose(terms(y, f), halves, rtol=1e-11, atol=1e-10)
    if dispersion > 1e-6:
        expected = stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * np.exp(f)))
        np.testing.assert_allclose(likelihood.log_density(y, f), expected, rtol=1e-9)
