"""What a posterior says of y, against sums over a fine grid of f; and what is refused."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import dense_latent as dense
from dense_gp import covariance
from sparsegp import LinearMean, SpInGP, auto_fit
from sparsegp import kernels as k
from sparsegp._inference.approximate.responses import Responses
from sparsegp._inference.approximate.tilted import log_predictive, tilt
from sparsegp.errors import InputError
from sparsegp.likelihoods import Bernoulli, Binomial, NegativeBinomial, Poisson, StudentT

RNG = np.random.default_rng(3)
T, NEW = RNG.uniform(0, 20, 30), np.array([25.0, 3.0, 11.5])
COUNTS = RNG.poisson(np.exp(1 + np.sin(T))).astype(float)
KERNEL = k.Matern32(0.8, 2.0) + k.Cosine(0.5, 6.3)
# The likelihood, the values and the trials
CASES = [
    (Poisson(), COUNTS, None),
    (NegativeBinomial(0.3), COUNTS, None),
    (Bernoulli(), 1.0 * (COUNTS > 2), None),
    (Binomial(), COUNTS, 15),
    (StudentT(0.4, 3.0), COUNTS / 3, None),
]


def averaged(function, mean, variance):
    u = np.linspace(-12, 12, 1201)[:, None]
    return (function(mean + np.sqrt(variance) * u) * stats.norm.pdf(u)).sum(axis=0) * 0.02


@pytest.mark.parametrize(("likelihood", "y", "trials"), CASES)
def test_moments_densities_and_intervals_of_a_new_value(likelihood, y, trials):
    posterior = SpInGP(KERNEL, mean=0.3, likelihood=likelihood).condition(T, y, trials=trials)
    new = {"offset": np.array([0.5, -2.0, 3.0]), "trials": trials}
    mean, variance = posterior.predict(NEW)

    def of(function):
        given = lambda f: function(dense.distribution(likelihood, f, trials))  # noqa: E731
        return averaged(given, mean + new["offset"], variance)

    first = of(lambda d: d.mean())
    spread = of(lambda d: (d.mean() - first) ** 2)
    np.testing.assert_allclose(posterior.predict_expected(NEW, **new), [first, spread], rtol=1e-8)
    wanted = [first, spread + of(lambda d: d.var())]
    np.testing.assert_allclose(posterior.predict_observed(NEW, **new), wanted, rtol=1e-8)
    density = of(lambda d: d.pmf(y[:3]) if likelihood.discrete else d.pdf(y[:3]))
    found = posterior.log_predictive_density(NEW, y[:3], **new)
    np.testing.assert_allclose(found, np.log(density), atol=1e-9)
    for end, level in zip(posterior.interval(NEW, 0.9, True, **new), (0.05, 0.95), strict=True):
        at, before = of(lambda d, end=end: d.cdf(end)), of(lambda d, end=end: d.cdf(end - 1))
        if likelihood.discrete:
            assert ((before < level) & (level <= at) & (end % 1 == 0)).all()
        else:
            np.testing.assert_allclose(at, level, atol=1e-8)
    assert posterior.predict_observed([], trials=trials)[0].shape == (0,)
    assert posterior.interval([], 0.9, True, trials=trials)[0].shape == (0,)


@pytest.mark.parametrize(
    ("likelihood", "y", "mean", "variance"),
    [
        (Poisson(), 0, 5.0, 1e4),
        (Poisson(), 1e4, -3.0, 0.5),
        (Poisson(), 1e4, 0.0, 1e6),
        (Poisson(), 2, -25.0, 9.0),
        (Bernoulli(), 1, -200.0, 1e4),
        (Bernoulli(), 0, 0.5, 1e-8),
        (NegativeBinomial(10.0), 3, 0.0, 400.0),
    ],
)
def test_tilted_moments_where_the_widths_differ_greatly(likelihood, y, mean, variance):
    y, mean, variance = (np.array([each], float) for each in (y, mean, variance))
    log_mass, first, second = dense.tilted(likelihood, y, mean, variance, nodes=40001)
    with np.errstate(all="ignore"):
        found = tilt(Responses(likelihood, y), mean, variance)
    assert found.log_mass == pytest.approx(log_mass, abs=1e-9)
    assert found.mean == pytest.approx(first, abs=1e-9 * np.sqrt(second[0]))
    assert 1 / (found.weight + 1 / variance) == pytest.approx(second, rel=1e-9)


@pytest.mark.parametrize(("scale", "y"), [(1e-6, 0.5), (1e-3, 7.0), (1.0, 1e6), (50.0, 1.0)])
def test_a_heavy_tailed_density_with_two_peaks_is_voigts(scale, y):
    found = log_predictive(Responses(StudentT(scale, 1.0), np.array([y])), np.zeros(1), np.ones(1))
    assert found == pytest.approx(np.log(special.voigt_profile(y, 1.0, scale)), abs=1e-8)


@pytest.mark.parametrize("inference", ["laplace", "ep"])
def test_components_covariance_draws_and_leave_one_out(inference):
    y, offset = np.append(COUNTS[:-1], np.nan), np.linspace(0, 1, len(T))
    t, values = T[:-1], COUNTS[:-1]
    wanted = getattr(dense, inference)(covariance(KERNEL, t, t), Poisson(), values, offset[:-1])[1]
    gp = SpInGP(KERNEL, likelihood=Poisson(), inference=inference)
    posterior = pickle.loads(pickle.dumps(gp.condition(T, y, offset=offset)))
    for component, part in [(None, KERNEL), *enumerate(KERNEL.summands)]:
        mean, matrix = wanted.predict(covariance(part, NEW, t), covariance(part, NEW, NEW))
        np.testing.assert_allclose(posterior.predict(NEW, component=component)[0], mean, atol=1e-7)
        np.testing.assert_allclose(
            posterior.covariance(NEW, component=component), matrix, atol=1e-7
        )
        draws = posterior.sample(NEW, 8000, 0, component=component)
        np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.04)
        np.testing.assert_allclose(np.cov(draws.T), matrix, rtol=0.06, atol=0.015)

    mean, variance = wanted.cavities()
    mean += offset[:-1]
    density = dense.tilted(Poisson(), values, mean, variance)[0]
    found = posterior.leave_one_out_log_density()
    np.testing.assert_allclose(found, [*density, np.nan], atol=1e-7)
    missing = posterior.predict_observed(T[-1:], offset=1.0)[0]
    rates = np.append(np.exp(mean + variance / 2), missing)
    np.testing.assert_allclose(posterior.leave_one_out()[0], rates, rtol=1e-7)
    below = averaged(lambda f: stats.poisson.cdf(values - 1, np.exp(f)), mean, variance)
    scores = special.ndtri(below + np.exp(density) / 2)
    np.testing.assert_allclose(posterior.leave_one_out_scores()[:-1], scores, atol=1e-6)


@pytest.mark.parametrize("likelihood", [Poisson(), StudentT(1.0, 6.0)])
def test_a_spike_is_the_first_outlier(likelihood):
    t = np.arange(200.0)
    y = np.where(t == 77, 60, RNG.poisson(2.0, 200))
    posterior = SpInGP(k.Matern32(0.1, 50.0), mean=1.0, likelihood=likelihood).condition(t, y)
    assert posterior.outliers()[0] == 77
    assert 5 < posterior.leave_one_out_scores()[77] < 38


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("mean", [0.5, LinearMean(1)])
def test_with_gaussian_noise_the_density_is_a_ratio_of_likelihoods(transform, mean):
    gp, y = SpInGP(KERNEL, 0.2, mean, transform=transform), COUNTS + 1
    errors, offset = np.linspace(0.1, 0.5, len(T)), np.cos(T)
    rest = T[1:], y[1:], errors[1:]
    gain = gp.log_likelihood(T, y, errors, offset=offset) - gp.log_likelihood(
        *rest, offset=offset[1:]
    )
    posterior = gp.condition(*rest, offset=offset[1:])
    found = posterior.log_predictive_density(T[:2], [y[0], np.nan], errors[0], offset=offset[0])
    left_out = gp.condition(T, y, errors, offset=offset).leave_one_out_log_density()[0]
    np.testing.assert_allclose([*found, left_out], [gain, np.nan, gain], atol=1e-9)
    np.testing.assert_array_equal(posterior.predict_observed(NEW), posterior.predict(NEW, True))
    moved = y / np.exp(offset) if transform else y - offset
    wanted = gp.log_likelihood(T, moved) - (offset.sum() if transform else 0)
    assert gp.log_likelihood(T, y, offset=offset) == pytest.approx(wanted, abs=1e-9)


def with_value(value):
    return np.where(np.arange(len(T)) == 4, value, 1.0)


GP = SpInGP(KERNEL, likelihood="poisson")
BINOMIAL = GP.replace(likelihood=Binomial())
REFUSALS = {
    r"y\[4\] is -1.0; a count": lambda: GP.log_likelihood(T, with_value(-1)),
    r"y\[4\] is 0.5; a count": lambda: GP.replace(likelihood="negative-binomial").fit(
        T, with_value(0.5)
    ),
    r"y\[4\] is 2.0; a label": lambda: GP.replace(likelihood="bernoulli").condition(
        T, with_value(2)
    ),
    r"y\[4\] is 4.0; successes": lambda: BINOMIAL.log_likelihood(T, with_value(4), trials=3),
    r"trials\[4\] is 2.5": lambda: BINOMIAL.log_likelihood(T, 0 * T, trials=with_value(2.5)),
    r"offset\[4\] is -inf": lambda: GP.log_likelihood(T, COUNTS, offset=with_value(-np.inf)),
    r"y_new\[4\] is -1.0": lambda: GP.condition(T, COUNTS).log_predictive_density(
        T, with_value(-1)
    ),
    "offset has length 3 but t has": lambda: GP.log_likelihood(T, COUNTS, offset=NEW),
    "Binomial needs trials=": lambda: BINOMIAL.condition(T, COUNTS, trials=20).predict_observed(T),
    "trials needs a model": lambda: GP.log_likelihood(T, COUNTS, trials=20),
    "trials needs a model with": lambda: SpInGP(KERNEL).log_likelihood(T, COUNTS, trials=20),
    "yerr is not supported": lambda: GP.log_likelihood(T, COUNTS, 0.1),
    "noise_variance is not supported": lambda: SpInGP(KERNEL, 0.1, likelihood=Poisson()),
    "transform is not supported": lambda: GP.replace(transform="log"),
    "transform is not supported with a": lambda: auto_fit(
        T, COUNTS, transform="log", likelihood="poisson"
    ),
    "precision is not supported": lambda: GP.precision(T),
    "a covariance with include_noise": lambda: GP.condition(T, COUNTS).covariance(T, True),
    "include_noise for a component": lambda: GP.condition(T, COUNTS).predict(T, True, 0),
    "needs a log-concave": lambda: SpInGP(KERNEL, likelihood=StudentT(), inference="ep"),
    "inference must be": lambda: GP.replace(inference="vi"),
    "with its brackets": lambda: SpInGP(KERNEL, likelihood=Poisson),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_refusals_name_their_cause(words):
    with pytest.raises(InputError, match=words):
        REFUSALS[words]()


def test_a_model_keeps_its_likelihood():
    gp = SpInGP(k.Matern12(), likelihood=NegativeBinomial(0.5), inference="ep")
    changed = pickle.loads(pickle.dumps(gp.with_parameters({"likelihood.dispersion": 2})))
    assert (changed.replace(mean=1.0).likelihood, changed.inference) == (NegativeBinomial(2), "ep")
    assert list(gp.parameters) == [
        "matern12.variance",
        "matern12.lengthscale",
        "likelihood.dispersion",
    ]
    assert "likelihood=NegativeBinomial(dispersion=0.5), inference='ep'" in repr(gp)
    assert "noise_variance" in gp.replace(likelihood=None).parameters
