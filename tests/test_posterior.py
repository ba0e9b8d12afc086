import numpy as np
import pytest

from dense_gp import DenseGP, covariance
from routes import ROUTES, model_on
from sparsegp import LinearMean, SpInGP
from sparsegp import kernels as k
from sparsegp._systems.assembled import system as assembled
from sparsegp.errors import InputError

RNG = np.random.default_rng(2)
T = RNG.uniform(0, 20, 90)
T[5] = T[6]
Y = np.sin(T) + 0.1 * T + 0.2 * RNG.normal(size=90)
YERR = RNG.uniform(0.05, 0.2, 90)
T_NEW = np.array([23.0, -0.7, T[5], 4.4, 4.4, 11.1, T.max(), T.min()])
KERNEL = (
    k.Matern72(1, 4)
    + k.QuasiPeriodic(0.5, 1.5, 6, 30, order=2)
    + k.Linear(0.01, origin=3) * k.Matern52(1, 9)
    + k.IntegratedWiener(0.001, origin=-2)
)
on_every_route = pytest.mark.parametrize("route", ROUTES)


@on_every_route
def test_components(route):
    posterior = model_on(route, KERNEL, 0.02, mean=5).condition(T, Y + 5, YERR)
    dense = DenseGP(KERNEL, 0.02, T, Y, YERR)
    for index, summand in enumerate(KERNEL.summands):
        found = posterior.predict(T_NEW, component=index)
        np.testing.assert_allclose(found, dense.predict(T_NEW, summand), atol=1e-10)
    mean, variance = dense.predict(T_NEW)
    np.testing.assert_allclose(
        posterior.predict(T_NEW, True), [mean + 5, variance + 0.02], atol=1e-10
    )


def differentiated(kernel, t_new, t, order, step):
    """The covariances of a derivative with the data and with itself, by central differences."""
    offsets = step * np.arange(-2, 3)
    stencil = np.array({1: [1, -8, 0, 8, -1], 2: [-1, 16, -30, 16, -1]}[order]) / (12 * step**order)
    cross = [stencil @ covariance(kernel, x + offsets, t) for x in t_new]
    own = [stencil @ covariance(kernel, x + offsets, x + offsets) @ stencil for x in t_new]
    return np.array(cross), np.diag(own)


@on_every_route
@pytest.mark.parametrize(
    ("kernel", "order", "step", "tolerance"),
    [
        (KERNEL, 1, 1e-4, 1e-5),
        (k.SHO(1, 5, 2), 1, 1e-5, 1e-4),
        (k.RBF(1, 2) + k.Linear(0.1) * k.Linear(0.01, origin=9) * k.Cosine(1, 7), 2, 3e-2, 1e-5),
        (k.Matern72(1, 4) * k.Periodic(1, 2, 9, order=2) + k.Constant(), 2, 1e-2, 1e-4),
    ],
)
def test_derivatives(route, kernel, order, step, tolerance):
    found = (
        model_on(route, kernel, 0.02, mean=5).condition(T, Y + 5).predict(T_NEW, derivative=order)
    )
    mean, joint = DenseGP(kernel, 0.02, T, Y).joint(*differentiated(kernel, T_NEW, T, order, step))
    np.testing.assert_allclose(found, [mean, joint.diagonal()], atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("rough", "order"),
    [
        (k.Matern12(), 1),
        (k.Wiener(), 1),
        (k.Matern32(), 2),
        (k.SHO(), 2),
        (k.RBF(order=4), 3),
        (k.Cosine() * k.Matern12(), 1),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(rough, order):
    posterior = SpInGP(k.Matern72() + rough).condition(T, Y)
    with pytest.raises(InputError, match="smoother kernel: summand 1"):
        posterior.predict([1.0], derivative=order)
    assert posterior.predict([1.0], component=0, derivative=order)[1] > 0


@pytest.mark.parametrize(
    "option",
    [
        {"component": 4},
        {"component": 0.5},
        {"derivative": -1},
        {"derivative": 1, "include_noise": True},
        {"covariates": [1]},
    ],
)
def test_bad_requests_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        SpInGP(KERNEL).condition(T, Y).predict([1.0], **option)


@on_every_route
def test_no_times_one_time_and_many(route):
    posterior, dense = model_on(route, KERNEL, 0.02).condition(T, Y), DenseGP(KERNEL, 0.02, T, Y)
    assert np.shape(posterior.predict([])) == (2, 0)
    np.testing.assert_allclose(posterior.predict(3), dense.predict([3]), atol=1e-10)
    many = np.linspace(-2, 25, 20_001)
    np.testing.assert_allclose(
        np.array(posterior.predict(many))[:, ::80], dense.predict(many[::80]), atol=1e-10
    )


def test_a_posterior_factorises_once_and_owns_its_data(monkeypatch):
    t, y = np.sort(T), Y.copy()
    posteriors = [model_on(route, KERNEL, 0.02).condition(t, y) for route in ROUTES]
    expected = DenseGP(KERNEL, 0.02, t, y).predict(T_NEW)
    t[:], y[:] = 0, 0
    monkeypatch.delattr(assembled, "factorize")
    monkeypatch.delattr("sparsegp_backends.Factor.refactorize")
    monkeypatch.delattr("sparsegp_backends.chain.System")
    for posterior in posteriors * 2:
        np.testing.assert_allclose(posterior.predict(T_NEW), expected, atol=1e-10)


def left_out(matrix, y):
    results = []
    for i in range(len(y)):
        rest = np.flatnonzero((np.arange(len(y)) != i) & ~np.isnan(y))
        weights = np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[rest, i])
        results.append((weights @ y[rest], matrix[i, i] - weights @ matrix[rest, i]))
    return np.array(results).T


@on_every_route
def test_leave_one_out_and_outliers(route):
    y = Y.copy()
    y[[3, 40, 70]] += np.nan, 3, -4
    posterior = model_on(route, KERNEL, 0.04).condition(T, y, YERR)
    mean, variance = left_out(DenseGP(KERNEL, 0.04, T, Y, YERR).matrix, y)
    np.testing.assert_allclose(posterior.leave_one_out(), [mean, variance], atol=1e-9)
    scores = (y - mean) / np.sqrt(variance)
    np.testing.assert_allclose(posterior.leave_one_out_scores(), scores, atol=1e-8)
    density = -0.5 * (scores**2 + np.log(2 * np.pi * variance))
    np.testing.assert_allclose(posterior.leave_one_out_log_density(), density, atol=1e-7)
    assert posterior.outliers(6).tolist() == [70, 40]
    assert model_on(route, KERNEL, 0.04).condition(T, Y, YERR).outliers().size == 0


def assert_drawn_from(draws, mean, joint):
    """Within five standard errors, entry by entry."""
    size, scale = len(draws), np.sqrt(joint.diagonal())
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - mean), 5 * scale / np.sqrt(size))
    np.testing.assert_array_less(
        np.abs(np.cov(draws.T) - joint), 5 * np.outer(scale, scale) * np.sqrt(2 / size)
    )


@pytest.mark.parametrize(
    "kernel", [KERNEL, k.RBF(2, 3), k.Wiener(origin=-1) * k.SHO(1, 9) + k.Constant()]
)
def test_prior_draws(kernel):
    model = SpInGP(kernel, mean=np.cos)
    draws = model.sample(T_NEW, 20_000, rng=3)
    assert_drawn_from(draws, np.cos(T_NEW), covariance(kernel, T_NEW, T_NEW))
    np.testing.assert_array_equal(draws[:, 3], draws[:, 4])
    np.testing.assert_array_equal(
        model.sample(T_NEW, 2, 5), model.sample(T_NEW, 2, np.random.default_rng(5))
    )


def test_a_long_prior_draw_is_typical_of_its_model():
    model, t = SpInGP(k.Matern52(2, 30), 0.01), np.arange(50_000.0)
    y = model.sample(t, rng=1)[0] + 0.1 * np.random.default_rng(2).normal(size=len(t))
    assert model.condition(t, y).leave_one_out_scores().std() == pytest.approx(1, abs=0.02)
    assert y.var() == pytest.approx(2, rel=0.15)


@on_every_route
@pytest.mark.parametrize("size", [80, 10_000])
def test_posterior_draws(route, size):
    draws = (
        model_on(route, KERNEL, 0.02, mean=5).condition(T, Y + 5, YERR).sample(T_NEW, size, rng=4)
    )
    dense = DenseGP(KERNEL, 0.02, T, Y, YERR)
    assert draws.shape == (size, len(T_NEW))
    assert_drawn_from(
        draws - 5, *dense.joint(covariance(KERNEL, T_NEW, T), covariance(KERNEL, T_NEW, T_NEW))
    )


class TestMeans:
    kernel = k.Matern52(0.8, 2) + k.Cosine(0.3, 5)
    covariates = np.column_stack([T > 12, np.cos(3 * T)])
    new_covariates = np.column_stack([T_NEW > 12, np.cos(3 * T_NEW)])
    basis = np.column_stack([T**0, T - 4, (T - 4) ** 2, covariates])
    new_basis = np.column_stack([T_NEW**0, T_NEW - 4, (T_NEW - 4) ** 2, new_covariates])

    @on_every_route
    def test_a_callable(self, route):
        model, dense = (
            model_on(route, self.kernel, 0.02, mean=np.sin),
            DenseGP(self.kernel, 0.02, T, Y - np.sin(T)),
        )
        assert model.log_likelihood(T, Y) == pytest.approx(dense.log_likelihood, abs=1e-9)
        mean, _ = model.condition(T, Y).predict(T_NEW)
        np.testing.assert_allclose(mean, dense.predict(T_NEW)[0] + np.sin(T_NEW), atol=1e-10)

    @on_every_route
    def test_a_gaussian_prior_on_the_coefficients(self, route):
        model = model_on(route, self.kernel, 0.02, mean=LinearMean(2, prior_variance=0.5, origin=4))
        dense = DenseGP(self.kernel, 0.02, T, Y, YERR, extra=0.5 * self.basis @ self.basis.T)
        value, gradient = model.log_likelihood_and_gradient(T, Y, YERR, covariates=self.covariates)
        assert value == pytest.approx(dense.log_likelihood, abs=1e-8)
        np.testing.assert_allclose(gradient, dense.gradient(), rtol=1e-7)

        posterior = model.condition(T, Y, YERR, covariates=self.covariates)
        mean, joint = dense.joint(
            covariance(self.kernel, T_NEW, T) + 0.5 * self.new_basis @ self.basis.T,
            covariance(self.kernel, T_NEW, T_NEW) + 0.5 * self.new_basis @ self.new_basis.T,
        )
        found = posterior.predict(T_NEW, covariates=self.new_covariates)
        np.testing.assert_allclose(found, [mean, joint.diagonal()], atol=1e-8)
        assert_drawn_from(
            posterior.sample(T_NEW, 5000, 0, covariates=self.new_covariates), mean, joint
        )
        cycle = dense.predict(T_NEW, self.kernel.summands[1])
        np.testing.assert_allclose(posterior.predict(T_NEW, component=1), cycle, atol=1e-8)
        np.testing.assert_allclose(posterior.leave_one_out(), left_out(dense.matrix, Y), atol=1e-8)
        coefficients, spread = dense.joint(0.5 * self.basis.T, 0.5 * np.eye(5))
        np.testing.assert_allclose(posterior.coefficients, coefficients, atol=1e-8)
        np.testing.assert_allclose(posterior.coefficient_covariance, spread, atol=1e-8)

    @on_every_route
    def test_a_flat_prior_gives_the_restricted_likelihood_at_any_offset(self, route):
        model = model_on(route, self.kernel, 0.02, mean=LinearMean(2, origin=4))
        solved = DenseGP(self.kernel, 0.02, T, Y).solve(self.basis)
        information = self.basis.T @ solved
        residual = Y - self.basis @ np.linalg.solve(information, solved.T @ Y)
        expected = DenseGP(self.kernel, 0.02, T, residual).log_likelihood
        expected -= 0.5 * np.linalg.slogdet(information / (2 * np.pi))[1]
        assert model.log_likelihood(T, Y + 1e6, covariates=self.covariates) == pytest.approx(
            expected, abs=1e-7
        )

    def test_the_slope_includes_the_polynomial_at_julian_dates(self):
        posterior = SpInGP(self.kernel, 0.02, LinearMean(3)).condition(T + 2.46e6, Y)
        at = np.array([3.0, 21]) + 2.46e6
        slope = (posterior.predict(at + 2.0**-12)[0] - posterior.predict(at - 2.0**-12)[0]) * 2**11
        np.testing.assert_allclose(posterior.predict(at, derivative=1)[0], slope, atol=1e-6)

    def test_a_point_that_alone_sets_an_offset_is_no_outlier(self):
        posterior = SpInGP(self.kernel, 0.04, LinearMean()).condition(
            T, Y + 9 * (T[0] == T), covariates=T[0] == T
        )
        assert posterior.leave_one_out()[1][0] == np.inf
        assert posterior.outliers().size == 0

    def test_misuse_is_explained(self):
        model = SpInGP(self.kernel, 0.02, LinearMean())
        with pytest.raises(InputError, match=r"column 2 of the mean .* combination"):
            model.log_likelihood(T, Y, covariates=np.column_stack([T > 9, T <= 9]))
        with pytest.raises(InputError, match="had 2 covariates"):
            model.condition(T, Y, covariates=self.covariates).predict([1])
        with pytest.raises(InputError, match="mean=LinearMean"):
            SpInGP(self.kernel).log_likelihood(T, Y, covariates=T)
        with pytest.raises(InputError, match="flat prior"):
            model.sample(T)
        with pytest.raises(InputError, match=r"mean\(t\) has shape"):
            SpInGP(self.kernel, mean=lambda t: t[1:]).log_likelihood(T, Y)
