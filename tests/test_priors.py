import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from dense_gp import DenseGP
from fixed_draws import fixed_draw
from sparsegp import SpInGP, priors
from sparsegp import kernels as k
from sparsegp._data.observations import Observations
from sparsegp._fitting.driver import Search, fit
from sparsegp.errors import InputError

RNG = np.random.default_rng(3)
T = np.sort(RNG.uniform(0, 20, 40))
Y = fixed_draw(SpInGP(k.Matern32(2, 3)), T, RNG) + 0.3 * RNG.normal(size=40)
PAIRS = [
    (priors.LogNormal(8, 0.3), stats.lognorm(0.3, scale=8)),
    (priors.Normal(6, 0.7), stats.norm(6, 0.7)),
    (priors.HalfNormal(0.8), stats.halfnorm(scale=0.8)),
    (priors.Gamma(20, 3), stats.gamma(20, scale=1 / 3)),
    (priors.InverseGamma(9, 70), stats.invgamma(9, scale=70)),
]


def fitted(model, chosen):
    return fit(model, Observations.read(T, Y, None), Search(priors=chosen))


@pytest.mark.parametrize(("prior", "reference"), PAIRS, ids=[str(pair[0]) for pair in PAIRS])
def test_the_density_of_the_logarithm_is_maximised(prior, reference):
    for value in (-1, 0.3, 7):
        assert prior.log_density(value) == pytest.approx(reference.logpdf(value))

    def likelihood(values):
        return DenseGP(k.Matern32(*values[:2]), values[2], T, Y).log_likelihood

    def cost(logs):
        return -likelihood(np.exp(logs)) - reference.logpdf(math.exp(logs[1])) - logs[1]

    expected = np.exp(optimize.minimize(cost, [0, 1, -2]).x)
    best = fitted(SpInGP(k.Matern32()), {"matern32.lengthscale": prior})
    found = list(best.model.parameters.values())
    np.testing.assert_allclose(found, expected, rtol=2e-3)
    assert best.outcome[0] == pytest.approx(likelihood(found))
    assert priors.parse(str(prior)) == prior == pickle.loads(pickle.dumps(prior))


def test_a_signed_parameter_takes_a_normal_prior_only():
    model = SpInGP(k.Celerite(2, 0, 1, 0.5))
    best = fitted(model, {"celerite.b": "normal(-0.2, 1e-3)"})
    assert best.model.parameters["celerite.b"] == pytest.approx(-0.2, abs=1e-4)
    with pytest.raises(InputError, match="may be negative"):
        fitted(model, {"celerite.b": priors.LogNormal(1, 1)})


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"lengthscale": "Gamma(1, 1)"}, "free parameters are matern32.variance"),
        ({"noise_variance": (1, 2)}, "must come from sparsegp.priors"),
        ({"noise_variance": "Cauchy(1)"}, r"one of LogNormal\(median, sigma\)"),
        ({"noise_variance": "Gamma(1)"}, r"write Gamma\(shape, rate\)"),
        ({"noise_variance": "Gamma(1, shape=2)"}, r"write Gamma\(shape, rate\)"),
        ({"noise_variance": "Gamma(1, nan)"}, "rate of Gamma"),
        ({"noise_variance": "LogNormal(-1, 1)"}, "median of LogNormal must be positive"),
        ([priors.Gamma(1, 1)], "must map"),
    ],
)
def test_bad_priors_are_named(chosen, message):
    with pytest.raises(InputError, match=message):
        fitted(SpInGP(k.Matern32()), chosen)


def test_a_duration_counts_in_days():
    assert priors.LogNormal(np.timedelta64(36, "h"), 1) == priors.LogNormal(1.5, 1)
    with pytest.raises(InputError, match="sigma of LogNormal must be a plain number"):
        priors.LogNormal(1, np.timedelta64(36, "h"))


def test_a_rough_fit_ends_near_the_optimum_and_sooner():
    model, data = SpInGP(k.Matern32(20, 0.5), 1.0), Observations.read(T, Y)
    exact, rough = (fit(model, data, Search(tolerance=gain)) for gain in (0, 0.05))
    assert rough.converged
    assert exact.log_posterior - 0.3 < rough.log_posterior < exact.log_posterior
    assert rough.evaluations < exact.evaluations
