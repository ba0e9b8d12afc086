from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as reference
from threadpoolctl import threadpool_info, threadpool_limits

from dense_gp import DenseGP
from routes import ROUTES, model_on
from sparsegp import SpInGP, fixed
from sparsegp import kernels as k
from sparsegp._inference.objective import Objective
from sparsegp._systems.assembled import system as assembled
from sparsegp.errors import ApproximationWarning, ConvergenceWarning, InputError, NumericalError

RNG = np.random.default_rng(3)
T = np.sort(RNG.uniform(0, 60, 300))
NOISE = RNG.normal(size=300)
Y = SpInGP(k.Matern32(2, 3)).sample(T, rng=RNG)[0] + 0.3 * NOISE


@pytest.fixture(scope="module")
def optimum():
    kernel = reference.ConstantKernel() * reference.Matern() + reference.WhiteKernel()
    fitted = GaussianProcessRegressor(kernel, alpha=0).fit(T[:, None], Y)
    return fitted.log_marginal_likelihood_value_, np.exp(fitted.kernel_.theta)


@pytest.mark.parametrize("route", ROUTES)
def test_the_optimum_is_that_of_scikit_learn_with_one_analysis(route, optimum, monkeypatch):
    analyses, factorize = [], assembled.factorize
    monkeypatch.setattr(
        assembled, "factorize", lambda *a, **o: analyses.append(a) or factorize(*a, **o)
    )
    result = model_on(route, k.Matern32(), None).fit(T, Y)
    assert result.converged
    assert result.log_likelihood == pytest.approx(optimum[0], abs=1e-6)
    np.testing.assert_allclose(list(result.parameters.values()), optimum[1], rtol=1e-3)
    assert len(analyses) == (route != "structured")


@pytest.mark.parametrize(("time_unit", "value_unit"), [(1e-9, 1e-12), (86400e3, 1e9)])
def test_unstated_values_start_from_the_data(optimum, time_unit, value_unit):
    result = SpInGP(k.Matern32()).fit(T * time_unit, Y * value_unit)
    assert result.log_likelihood + 300 * np.log(value_unit) == pytest.approx(optimum[0], abs=1e-6)


@pytest.mark.parametrize(
    "kernel",
    [k.Cosine(), k.Periodic(), k.QuasiPeriodic(), k.SHO(), k.Cosine() * k.Matern12()],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.* ran up to")  # the sinusoid does not drift
def test_an_unstated_period_is_found(kernel):
    result = SpInGP(kernel).fit(T, np.sin(2 * np.pi * T / 2.37) + 0.3 * NOISE)
    (period,) = (value for name, value in result.parameters.items() if name.endswith("period"))
    assert period == pytest.approx(2.37, rel=0.01)


def test_equal_summands_start_apart():
    start = SpInGP(k.Matern32() + k.Matern32() + k.Constant(7)).initialized(T, Y).parameters
    assert start["matern32_2.lengthscale"] > 2 * start["matern32_1.lengthscale"]
    assert start["constant.variance"] == 7


def test_bounds_and_fixed_values_hold():
    model = SpInGP(k.Matern32(fixed(1.5), 9), fixed(0.1))
    result = model.fit(T, Y, bounds={"matern32.lengthscale": (5, None)})
    assert result.converged
    assert result.parameters == {"matern32.lengthscale": pytest.approx(5, rel=1e-14)}
    assert (result.model.kernel.variance, result.model.noise_variance) == (1.5, 0.1)
    assert result.log_likelihood == pytest.approx(
        DenseGP(k.Matern32(1.5, 5), 0.1, T, Y).log_likelihood
    )


def test_nothing_free_and_one_point():
    held = SpInGP(k.Constant(fixed(2)), fixed(1)).fit([0], [3])
    assert held.log_likelihood == pytest.approx(-0.5 * (3 + np.log(6 * np.pi)))
    assert held.standard_errors == {}
    with pytest.warns(ConvergenceWarning, match="cannot settle 3 parameters"):
        free = SpInGP(k.Matern32()).fit([0], [3])
    assert free.log_likelihood == pytest.approx(-0.5 * (1 + np.log(18 * np.pi)))


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"period": (1, 2)}},
        {"bounds": {"noise_variance": (2, 1)}},
        {"bounds": {"noise_variance": 3}},
        {"restarts": -1},
        {"max_iterations": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        SpInGP(k.Matern32()).fit(T, Y, **options)


def test_restarts_leave_a_poor_optimum(optimum):
    model = SpInGP(k.Matern32(1e-6, 1e-5), 2.0)  # every point looks independent: the slope is zero
    assert model.fit(T, Y, explore=False).log_likelihood < optimum[0] - 100
    for options in ({"restarts": 2, "explore": False}, {}):
        assert model.fit(T, Y, **options).log_likelihood == pytest.approx(optimum[0], abs=1e-5)


def test_failed_steps_do_not_abort_the_fit(optimum, monkeypatch):
    evaluate, calls = Objective.evaluate, []

    def unreliable(self, model, gradient):
        calls.append(model)
        if len(calls) in (2, 3, 4, 7, 11):
            raise NumericalError("a wild step")
        return evaluate(self, model, gradient)

    monkeypatch.setattr(Objective, "evaluate", unreliable)
    result = SpInGP(k.Matern32(50, 0.2), 5).fit(T, Y)
    assert len(calls) > 11
    assert result.converged
    assert result.log_likelihood == pytest.approx(optimum[0], abs=1e-5)


@pytest.mark.parametrize("route", ROUTES)
def test_a_start_far_away(route, optimum):
    result = model_on(route, k.Matern32(1e5, 300), 1e-5).fit(T, Y)
    assert result.log_likelihood == pytest.approx(optimum[0], abs=1e-5)


def test_concurrent_fits_leave_the_blas_threads_as_they_were():
    with threadpool_limits(3, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        assert all(fit.converged for fit in pool.map(SpInGP(k.Matern32()).fit, [T] * 9, [Y] * 9))
        assert threadpool_info() == before


def test_an_unfinished_fit_says_so():
    seen = []
    with pytest.warns(ConvergenceWarning, match="max_iterations=2"):
        result = SpInGP(k.Matern32(50, 0.2), 5).fit(
            T, Y, max_iterations=2, callback=lambda *s: seen.append(s)
        )
    assert not result.converged
    assert seen[-1] == (result.evaluations, result.log_likelihood)


def test_a_fit_that_outgrows_its_order_warns():
    spikes = np.exp(8 * (np.cos(2 * np.pi * T / 3) - 1)) + 0.01 * NOISE
    with pytest.warns(ApproximationWarning, match="Raise its order"):
        SpInGP(k.Periodic(lengthscale=3, period=fixed(3), order=3)).fit(T, spikes)
    assert (
        SpInGP(k.Periodic(lengthscale=3, period=fixed(3)))
        .fit(T, spikes)
        .model.kernel.harmonic_count
        > 10
    )
    with pytest.warns(ApproximationWarning, match="RBF"):
        SpInGP(k.RBF(order=4)).fit(T, np.sin(T / 3) + 0.01 * NOISE)


def test_standard_errors_and_information_criteria():
    result = SpInGP(k.Matern32()).fit(T, Y)
    best = np.array(list(result.parameters.values()))

    def slope(values):
        return DenseGP(k.Matern32(*values[:2]), values[2], T, Y).gradient()

    hessian = np.array(
        [slope(best + step) - slope(best - step) for step in np.diag(1e-5 * best)]
    ) / (2e-5 * best[:, None])
    expected = np.sqrt(np.linalg.inv(-hessian).diagonal())
    np.testing.assert_allclose(list(result.standard_errors.values()), expected, rtol=1e-3)
    assert result.aic == pytest.approx(6 - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(3 * np.log(300) - 2 * result.log_likelihood)


def test_parameters_that_the_data_cannot_part_have_no_standard_error():
    errors = SpInGP(k.Matern32() * k.Constant()).fit(T, Y).standard_errors
    alone = SpInGP(k.Matern32()).fit(T, Y).standard_errors
    assert errors["matern32.variance"] == errors["constant.variance"] == np.inf
    assert errors["matern32.lengthscale"] == pytest.approx(alone["matern32.lengthscale"], rel=1e-2)
