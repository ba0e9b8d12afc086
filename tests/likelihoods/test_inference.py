"""Laplace's method and EP against dense ones, in ordinary and in hard regimes."""

import functools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dense_latent as dense
from dense_gp import covariance
from routes import ROUTES, model_on
from sparsegp import LinearMean, SpInGP, fixed
from sparsegp import kernels as k
from sparsegp._inference.approximate import ep, newton, responses, reweighting
from sparsegp._systems.assembled import system as assembled
from sparsegp.errors import AccuracyWarning, ConvergenceWarning, NumericalError
from sparsegp.likelihoods import Bernoulli, Binomial, NegativeBinomial, Poisson, StudentT

RNG = np.random.default_rng(17)
N = 40
T = RNG.uniform(0, 30, N)
T[5] = T[9]
F, OFFSET, TRIALS = np.sin(T / 2), RNG.normal(0, 0.5, N), RNG.integers(0, 30, N)
COUNTS = RNG.poisson(np.exp(F + OFFSET + 1))
KERNEL = k.Matern32(1.3, 4.0) + k.SHO(0.4, 7.0, 3.0)
# The kernel, the likelihood, the values, the offset and the trials
CASES = {
    "poisson": (KERNEL, Poisson(), COUNTS, OFFSET, None),
    "negative-binomial": (KERNEL, NegativeBinomial(0.4), COUNTS, OFFSET, None),
    "bernoulli": (KERNEL, Bernoulli(), COUNTS > 2, 0.0, None),
    "binomial": (KERNEL, Binomial(), RNG.binomial(TRIALS, 0.5 + F / 3), 0.2, TRIALS),
    "student-t": (KERNEL, StudentT(0.3, 3.0), F + 0.2 * RNG.standard_t(1.5, N), 0.1, None),
    "zeros": (k.Matern52(30.0, 9.0), Poisson(), 0 * T, 0.0, None),
    "separated": (k.Matern32(100.0, 9.0), Bernoulli(), T > 12, 0.0, None),
    "tiny rates": (k.Matern32(0.5, 3.0), Poisson(), COUNTS, -60.0, None),
    "mean too high": (k.Matern32(0.2, 3.0), Poisson(), COUNTS, 12.0, None),
    "spike": (k.Matern12(4.0, 0.5), Poisson(), 300 * (np.arange(N) == 7), 0.0, None),
    "walk": (k.Wiener(0.2, origin=-1.0) + k.Cosine(0.5, 12.0), Poisson(), COUNTS, 0.0, None),
    "modes": (k.CARMA([5, 6, 2], [4, 1]), NegativeBinomial(0.1), COUNTS, 0.0, None),
}
PAIRS = [(name, "laplace") for name in CASES] + [(n, "ep") for n in CASES if n != "student-t"]


@functools.cache
def oracle(name, inference):
    kernel, *rest = CASES[name]
    return getattr(dense, inference)(covariance(kernel, T, T), *rest)


def differences(gp, *data, step=1e-4, **keywords):
    """Of the fourth order, by each parameter."""

    def at(name, value):
        return gp.with_parameters({name: value}).log_likelihood(*data, **keywords)

    stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
    return [
        sum(w * at(name, value * (1 + j * step)) for j, w in stencil.items()) / (12 * step * value)
        for name, value in gp.parameters.items()
    ]


@pytest.mark.parametrize(("name", "inference"), PAIRS)
def test_the_evidence_and_the_posterior_are_the_dense_ones(name, inference):
    kernel, likelihood, y, offset, trials = CASES[name]
    gp = SpInGP(kernel, likelihood=likelihood, inference=inference)
    value, posterior = oracle(name, inference)
    assert gp.log_likelihood(T, y, offset=offset, trials=trials) == pytest.approx(value, abs=1e-8)
    new = np.linspace(0, 35, 9)
    mean, matrix = posterior.predict(covariance(kernel, new, T), covariance(kernel, new, new))
    found = gp.condition(T, y, offset=offset, trials=trials).predict(new)
    np.testing.assert_allclose(found, [mean, matrix.diagonal()], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_laplaces_gradient_is_exact(name):
    kernel, likelihood, y, offset, trials = CASES[name]
    gp = SpInGP(kernel, likelihood=likelihood)
    gradient = gp.log_likelihood_and_gradient(T, y, offset=offset, trials=trials)[1]
    wanted = differences(gp, T, y, offset=offset, trials=trials)
    np.testing.assert_allclose(gradient, wanted, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("route", ROUTES[1:])
@pytest.mark.parametrize(
    ("name", "inference"), [("binomial", "ep"), ("tiny rates", "laplace"), ("student-t", "laplace")]
)
def test_every_backend_agrees_and_analyses_once(route, name, inference, monkeypatch):
    kernel, likelihood, y, offset, trials = CASES[name]
    analyses, factorize = [], assembled.factorize
    monkeypatch.setattr(
        assembled, "factorize", lambda *a, **b: analyses.append(1) or factorize(*a, **b)
    )
    (value, gradient), (_, wanted) = (
        model_on(
            each, kernel, None, likelihood=likelihood, inference=inference
        ).log_likelihood_and_gradient(T, y, offset=offset, trials=trials)
        for each in (route, "structured")
    )
    assert value == pytest.approx(oracle(name, inference)[0], abs=1e-8)
    np.testing.assert_allclose(gradient, wanted, rtol=1e-7, atol=1e-7)
    assert len(analyses) == 1


@settings(max_examples=15)
@given(st.floats(-4, 3), st.floats(-2, 5), st.floats(-8, 6), st.integers(1, N), st.booleans())
def test_laplace_over_variances_lengthscales_and_rates(size, length, level, count, labels):
    kernel, t = k.Matern32(np.exp(size), np.exp(length)), T[:count]
    likelihood, y = (Bernoulli(), COUNTS[:count] > 2) if labels else (Poisson(), COUNTS[:count])
    wanted = dense.laplace(covariance(kernel, t, t), likelihood, y, level)[0]
    found = SpInGP(kernel, mean=level, likelihood=likelihood).log_likelihood(t, y)
    assert found == pytest.approx(wanted, abs=1e-8)


def billions(length, swing):
    """Times, counts, and Laplace's log Z in 40 digits. EP's differs by about 1 / y."""
    t = np.arange(12.0)
    y = np.random.default_rng(0).poisson(1e9 * np.exp(swing * np.sin(t)))
    with mpmath.workdps(40):
        inverse = (mpmath.matrix(np.abs(t - t[:, None])) / -length).apply(mpmath.exp) ** -1
        f = mpmath.matrix([mpmath.log(int(count)) - 20 for count in y])
        for _ in range(3):
            rates = f.apply(lambda x: mpmath.exp(x + 20))
            hessian = inverse + mpmath.diag(rates)
            f += mpmath.lu_solve(hessian, mpmath.matrix(y.tolist()) - rates - inverse * f)
        pairs = zip(y.tolist(), f, strict=True)
        wanted = sum(n * (x + 20) - mpmath.exp(x + 20) - mpmath.loggamma(n + 1) for n, x in pairs)
        wanted -= (
            (f.T * inverse * f)[0] + mpmath.log(mpmath.det(hessian) / mpmath.det(inverse))
        ) / 2
    return t, y, float(wanted)


@pytest.mark.parametrize("inference", ["laplace", "ep"])
def test_counts_of_a_billion_keep_their_digits(inference):
    t, y, wanted = billions(3.0, 1.0)
    gp = SpInGP(k.Matern12(1.0, 3.0), mean=20.0, likelihood=Poisson(), inference=inference)
    value, gradient = gp.log_likelihood_and_gradient(t, y)
    assert value == pytest.approx(wanted, abs=1e-8)
    np.testing.assert_allclose(gradient, differences(gp, t, y), rtol=1e-5)


@pytest.mark.parametrize("inference", ["laplace", "ep"])
def test_billions_that_hardly_move_keep_the_digits_that_the_warning_promises(inference):
    t, y, wanted = billions(1e8, 1e-4)
    gp = SpInGP(k.Matern12(1.0, 1e8), mean=20.0, likelihood=Poisson(), inference=inference)
    with pytest.warns(AccuracyWarning, match="about 7 correct digits"):
        assert gp.log_likelihood(t, y) == pytest.approx(wanted, abs=1e-7 * len(t))


def test_counts_too_large_for_a_smooth_kernel_warn_and_then_fail():
    t, gp = np.arange(50.0), SpInGP(k.Matern52(400.0, 1e4), likelihood=Poisson())
    with pytest.warns(AccuracyWarning, match="as huge counts do"):
        gp.log_likelihood(t, np.full(50, 1e9))
    with pytest.raises(NumericalError, match="as huge counts do"):
        gp.log_likelihood(t, np.full(50, 1e17))


@pytest.mark.parametrize("mean", [-800.0, 100.0, 800.0])
def test_an_absurd_mean_still_reaches_the_mode(mean):
    kernel, t = k.Matern12(0.01, 2.0), np.arange(N, dtype=float)
    f = SpInGP(kernel, mean=mean, likelihood=Poisson()).condition(t, COUNTS).predict(t)[0]
    np.testing.assert_allclose(covariance(kernel, t, t) @ (COUNTS - np.exp(f)), f - mean, rtol=1e-7)


def test_ep_converges_where_the_prior_is_far_wider_than_the_likelihood():
    """f is nearly one number, so EP nearly is exact: half the prior's mass explains no events."""
    gp = SpInGP(k.Matern32(1e6, 5e3), likelihood=Poisson(), inference="ep")
    assert gp.log_likelihood(T[:8], np.zeros(8)) == pytest.approx(np.log(0.5), abs=0.4)


@pytest.mark.parametrize("inference", ["laplace", "ep"])
@pytest.mark.parametrize("prior_variance", [2.0, None])
def test_a_linear_mean_is_a_kernel_of_its_basis(inference, prior_variance):
    x, kernel, likelihood = np.cos(T), k.Matern32(0.5, 3.0), NegativeBinomial(0.2)
    basis, width = np.column_stack([np.ones(N), x]), prior_variance or 1e4
    matrix = covariance(kernel, T, T) + width * basis @ basis.T
    value, wanted = getattr(dense, inference)(matrix, likelihood, COUNTS, OFFSET)
    value += 0 if prior_variance else np.log(2 * np.pi * width)
    tolerance = 1e-7 if prior_variance else 2e-4
    gp = SpInGP(
        kernel, mean=LinearMean(0, prior_variance), likelihood=likelihood, inference=inference
    )
    data = {"covariates": x, "offset": OFFSET}
    found, gradient = gp.log_likelihood_and_gradient(T, COUNTS, **data)
    assert found == pytest.approx(value, abs=tolerance)
    if inference == "laplace" or not prior_variance:
        np.testing.assert_allclose(gradient, differences(gp, T, COUNTS, **data), atol=1e-6)
    posterior = gp.condition(T, COUNTS, **data)
    mean, matrix = wanted.predict(width * basis.T, width * np.eye(2))
    np.testing.assert_allclose(posterior.coefficients, mean, atol=tolerance)
    np.testing.assert_allclose(posterior.coefficient_covariance, matrix, atol=tolerance)
    found = posterior.predict(T, covariates=x)
    np.testing.assert_allclose(found, [wanted.mean, wanted.variance], atol=tolerance)


@pytest.mark.parametrize("level", [0.0, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_student_t_reaches_a_true_mode_where_many_points_are_in_its_tails(seed, level):
    rng, kernel, likelihood = np.random.default_rng(seed), k.Matern32(1, 1.4), StudentT(0.02, 2)
    t = np.cumsum(rng.exponential(0.1, 300))
    y = np.sin(t) + 0.3 * np.sin(5 * t) + 0.06 * rng.standard_t(2, 300)
    f = SpInGP(kernel, likelihood=likelihood, mean=level).condition(t, y + level).predict(t)[0]
    prior, (slope, bend, _) = covariance(kernel, t, t), likelihood.derivatives(y, f - level)
    jacobian = np.eye(300) - prior * bend
    assert np.abs(np.linalg.solve(jacobian, prior @ slope - (f - level))).max() < 1e-8
    assert np.linalg.eigvals(jacobian).real.min() > 0


def test_student_t_with_a_linear_mean_has_an_exact_gradient():
    kernel, likelihood, y, *_ = CASES["student-t"]
    gp = SpInGP(kernel, mean=LinearMean(1), likelihood=likelihood)
    gradient = gp.log_likelihood_and_gradient(T, y + 50)[1]
    np.testing.assert_allclose(gradient, differences(gp, T, y + 50), atol=1e-6)


@pytest.mark.parametrize(
    ("likelihood", "y", "x"),
    [(Poisson(), 0 * T, None), (Bernoulli(), F > 0, F), (Poisson(), COUNTS * (T > 9), T > 9)],
)
def test_a_flat_coefficient_with_no_finite_value_is_refused(likelihood, y, x):
    gp = SpInGP(k.Matern32(0.5, 3.0), mean=LinearMean(), likelihood=likelihood)
    with pytest.raises(NumericalError, match="give the LinearMean a prior_variance"):
        gp.log_likelihood(T, y, covariates=x)
    assert gp.replace(mean=LinearMean(0, 9.0)).log_likelihood(T, y, covariates=x) < 0


@pytest.mark.parametrize("route", ROUTES[:2])
@pytest.mark.parametrize("inference", ["laplace", "ep"])
def test_several_series_with_weights_means_and_a_lag(route, inference):
    own, shared = k.Matern12(0.2, 2.0), k.Matern32(fixed(1.0), 4.0)
    second = np.arange(N) % 3 == 0
    labels, weights, shifted = (
        np.where(second, "b", "a"),
        np.where(second, -0.7, 1.1),
        T - 1.5 * second,
    )
    matrix = np.outer(weights, weights) * covariance(shared, shifted, shifted)
    matrix += covariance(own, shifted, shifted)
    likelihood = NegativeBinomial(0.2)
    value, wanted = getattr(dense, inference)(matrix, likelihood, COUNTS, 0.8 * second)
    kernel = k.Shared(shared, weights={"a": 1.1, "b": -0.7}) + own
    options = {"mean": {"b": 0.8}, "lags": {"b": 1.5}, "inference": inference}
    gp = model_on(route, kernel, None, likelihood=likelihood, **options)
    found, gradient = gp.log_likelihood_and_gradient(T, COUNTS, series=labels)
    assert found == pytest.approx(value, abs=1e-8)
    if inference == "laplace":
        np.testing.assert_allclose(gradient, differences(gp, T, COUNTS, series=labels), atol=1e-6)
    found = gp.condition(T, COUNTS, series=labels).predict(T, series=labels)
    np.testing.assert_allclose(found, [wanted.mean + 0.8 * second, wanted.variance], atol=1e-7)


@pytest.mark.parametrize("route", ROUTES[:2])
@pytest.mark.parametrize("level", [0.0, -20.0])
def test_an_exposure_averages_the_latent_value(route, level):
    kernel, (nodes, weights) = (
        k.Cosine(1.0, 5.0) + k.Cosine(0.5, 13.0),
        np.polynomial.legendre.leggauss(12),
    )
    fine, average = (T[:, None] + nodes).ravel(), np.kron(np.eye(N), weights / 2)
    wanted = dense.laplace(
        average @ covariance(kernel, fine, fine) @ average.T, Poisson(), COUNTS, level
    )
    gp = model_on(route, kernel, None, mean=level, likelihood=Poisson())
    assert gp.log_likelihood(T, COUNTS, exposure=2.0) == pytest.approx(wanted[0], abs=1e-7)


@pytest.mark.parametrize("name", ["binomial", "student-t"])
def test_runs_of_points_change_nothing(name, monkeypatch):
    kernel, likelihood, y, offset, trials = CASES[name]
    evaluate = SpInGP(kernel, likelihood=likelihood).log_likelihood_and_gradient
    whole = np.hstack(evaluate(T, y, offset=offset, trials=trials))
    monkeypatch.setattr(responses, "_CHUNK", 7)
    np.testing.assert_allclose(np.hstack(evaluate(T, y, offset=offset, trials=trials)), whole, 1e-9)


@pytest.mark.parametrize("count", [1, 13, 40_003])
def test_the_compiled_passes_are_those_of_any_likelihood(count):
    class Plain(Poisson):
        pass

    t, rng = np.arange(count) / 5, np.random.default_rng(count)
    y, offset = rng.poisson(np.exp(2 * np.sin(t / 9))), np.where(t == 1, -300, np.cos(t))
    found, wanted = (
        SpInGP(KERNEL, likelihood=kind()).log_likelihood_and_gradient(t, y, offset=offset)
        for kind in (Poisson, Plain)
    )
    np.testing.assert_allclose(np.hstack(found), np.hstack(wanted), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("module", "name"), [(newton, "separated"), (ep, "poisson"), (reweighting, "student-t")]
)
def test_an_iteration_that_does_not_converge_warns(module, name, monkeypatch):
    kernel, likelihood, y, *_ = CASES[name]
    gp = SpInGP(kernel, likelihood=likelihood, inference="ep" if module is ep else "laplace")
    monkeypatch.setattr(module, "MOST_ITERATIONS", 2)
    for method in (gp.log_likelihood, gp.condition):
        with pytest.warns(ConvergenceWarning, match="did not converge.* 2 iterations"):
            method(T, y)


def test_both_are_near_a_long_mcmc_run_and_ep_is_nearer():
    t, y, kernel = np.arange(8.0), np.array([0, 0, 1, 0, 3, 5, 1, 0]), k.Matern32(1.5, 2.0)
    draws = dense.elliptical_slices(covariance(kernel, t, t), Poisson(), y, 1000, 160, RNG)
    errors = {}
    for inference in ("laplace", "ep"):
        gp = SpInGP(kernel, likelihood=Poisson(), inference=inference)
        mean, variance = gp.condition(t, y).predict(t)
        errors[inference] = np.abs(mean - draws.mean(axis=0)).max()
        np.testing.assert_allclose(np.sqrt(variance), draws.std(axis=0), rtol=0.05)
    assert errors["ep"] < 0.02 < errors["laplace"] < 0.25


def test_newtons_method_does_not_swing_across_a_logistic_peak():
    y = np.array([0, 356, 0, 387, 0, 0, 377, 0, 0, 0, 361, 374, 394, 375, 379, *[0] * 9], float)
    t, likelihood, kernel = np.arange(24.0), NegativeBinomial(8.044), k.Matern12(0.094, 48)
    for prior_variance in (None, 100.0):
        mean = LinearMean(0, prior_variance, shifts=[15], event_variance=12)
        posterior = SpInGP(kernel, mean=mean, likelihood=likelihood).condition(t, y)
        assert posterior.iterations < 20
    whole = covariance(kernel, t, t) + 100 + 12 * np.outer(t >= 15, t >= 15)
    expected = dense.laplace(whole.astype(float), likelihood, y)[1].mean
    np.testing.assert_allclose(posterior.predict(t)[0], expected, atol=1e-6)
