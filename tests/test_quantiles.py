"""Quantiles, sums of components, and means that lie outside their own interval."""

import numpy as np
import pytest
from scipy import stats

from dense_gp import DenseGP
from sparsegp import LinearMean, SpInGP, kernels
from sparsegp.errors import ApproximationWarning, InputError

T, NEW = np.arange(30.0), np.array([31.5, -2.0, 7.3])
Y = np.sin(T / 2) + 0.1 * np.cos(5 * T)
PARTS = kernels.Matern32(1, 4), kernels.Cosine(0.5, 12.5), kernels.Matern12(0.1, 1)
LEVELS = np.array([0.1, 0.5, 0.99])


@pytest.mark.parametrize("transform", [None, "log"])
def test_quantiles_are_those_of_the_normal_on_the_latent_scale(transform):
    back = np.exp if transform else np.asarray
    posterior = SpInGP(sum(PARTS), 0.05, transform=transform).condition(T, back(Y))
    mean, variance = DenseGP(sum(PARTS), 0.05, T, Y).predict(NEW)
    for noise in (0, 0.05):
        expected = back(stats.norm(mean, np.sqrt(variance + noise)).ppf(LEVELS[:, None]))
        np.testing.assert_allclose(posterior.quantiles(NEW, LEVELS, noise > 0), expected, 1e-9)


def test_quantiles_of_counts_are_the_least_that_have_the_probability():
    posterior = SpInGP(PARTS[0], likelihood="poisson").condition(T, np.round(np.exp(2 + Y)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    found = posterior.quantiles(NEW, LEVELS, True, offset=0.3)
    for own, mean, variance in zip(found.T, *posterior.predict(NEW), strict=True):
        rates = np.exp(0.3 + mean + np.sqrt(variance) * nodes)
        below = stats.poisson(rates).cdf(np.arange(500)[:, None]) @ weights / weights.sum()
        np.testing.assert_array_equal(own, np.searchsorted(below, LEVELS))


@pytest.mark.parametrize("bad", [[0.0], [1.0], [50], [np.nan], []])
def test_a_probability_must_lie_within_0_and_1(bad):
    with pytest.raises(InputError, match="probabilities"):
        SpInGP(PARTS[0]).condition(T, Y).quantiles(NEW, bad)


@pytest.mark.parametrize("structured", [True, False])
def test_a_list_of_components_is_their_sum(structured):
    posterior = SpInGP(sum(PARTS), 0.05, 2.0, structured=structured).condition(T, Y + 2)
    mean, variance = DenseGP(sum(PARTS), 0.05, T, Y).predict(NEW, PARTS[0] + PARTS[2])
    np.testing.assert_allclose(posterior.predict(NEW, component=[2, 0]), [mean, variance], 1e-8)
    np.testing.assert_allclose(posterior.predict(NEW, component=[0, "mean", 2])[0], mean + 2)
    draws = posterior.sample(NEW, 4000, 0, component=[0, 2])
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.1)


def test_a_linear_mean_is_a_component_with_its_covariance():
    posterior = SpInGP(sum(PARTS), 0.05, LinearMean(0, 3.0)).condition(T, Y)
    dense, level = DenseGP(sum(PARTS) + kernels.Constant(3.0), 0.05, T, Y), kernels.Constant(3.0)
    for component, part in (("mean", level), ([0, "mean"], PARTS[0] + level)):
        found = posterior.predict(NEW, component=component)
        np.testing.assert_allclose(found, dense.predict(NEW, part), 1e-8)


@pytest.mark.parametrize("bad", [[], [0, 0], [3], "trend", [0.5]])
def test_bad_components_are_refused(bad):
    with pytest.raises(InputError, match="component"):
        SpInGP(sum(PARTS)).condition(T, Y).predict(NEW, component=bad)


@pytest.mark.parametrize(
    "more", [{"transform": "log"}, {"likelihood": "poisson"}, {"likelihood": "negative-binomial"}]
)
def test_a_mean_outside_its_own_interval_is_warned_of(more):
    posterior = SpInGP(kernels.Matern32(25, 4), **more).condition(T, np.round(np.exp(2 + Y)))
    posterior.predict_observed([15.5])
    with pytest.warns(ApproximationWarning, match="at 1 of 2 times .* outside its own 95%"):
        mean = posterior.predict_observed([15.5, 90])[0]
    assert mean[1] > posterior.interval([90], include_noise=True)[1][0]


def test_the_mean_of_a_rare_event_is_not_warned_of():
    posterior = SpInGP(kernels.Matern32(0.5, 4), mean=-6.0, likelihood="poisson").condition(
        T, 0 * T
    )
    assert posterior.predict_observed([40])[0] > posterior.interval([40], include_noise=True)[1]
