"""Series and exposures where rounding is at its worst, and labelled covariances."""

import numpy as np
import pytest

from dense_series import Place, covariance
from routes import ROUTES, model_on
from sparsegp import LinearMean, SpInGP, fixed
from sparsegp import kernels as k
from sparsegp.errors import AccuracyWarning, InputError

RNG = np.random.default_rng(2)
T = np.sort(RNG.integers(1, 20 * 64, 40)) / 64  # these stay exact when they are moved by 2**30
Y, LABELS = np.sin(T) + 0.2 * RNG.normal(size=40), RNG.choice(["a", "b", "c"], 40)
EXPOSURES = RNG.uniform(0.001, 0.03, 40)
WEIGHTS = {"a": 1.0, "b": -0.6, "c": 0.8}


@pytest.mark.parametrize("kind", [k.Wiener, k.IntegratedWiener, k.Linear])
@pytest.mark.parametrize("structured", [True, False])
def test_exposures_at_late_times_keep_their_digits_beside_an_origin(kind, structured):
    def answers(shift):
        kernel = k.Matern32(1, 1) + kind(0.1, shift - 1)
        gp = SpInGP(kernel, 1e-3, structured=structured, lags={"b": fixed(0.3)})
        data = {"t": T + shift, "y": Y, "series": LABELS, "exposure": EXPOSURES}
        value, gradient = gp.log_likelihood_and_gradient(**data)
        mean = gp.condition(**data).predict(T[:5] + shift, series="b", exposure=0.01)[0]
        return [value, *gradient, *mean]

    np.testing.assert_allclose(answers(2.0**30), answers(0.0), rtol=1e-9)


def test_a_span_that_rounds_the_exposures_is_warned_of():
    t = T + 2.0**30 * (np.arange(40) > 20)
    with pytest.warns(AccuracyWarning, match="end of an exposure"):
        SpInGP(k.Matern32(1, 1), 1e-3).log_likelihood(t, Y, exposure=EXPOSURES)


@pytest.mark.parametrize("unit", [1e-20, 1e-15, 1e15])
@pytest.mark.parametrize("kernel", [k.Linear(1), k.Constant(1), k.Matern32(1, 2)], ids=str)
def test_a_linear_mean_does_not_mind_the_series_units(kernel, unit):
    def answers(unit):
        sizes = {"a": 1.0, "b": 4.5, "c": unit}
        noises = {label: 0.3 * size**2 for label, size in sizes.items()}
        gp, scale = SpInGP(k.Shared(kernel, sizes), noises, LinearMean(1)), np.vectorize(sizes.get)
        data = T, Y * scale(LABELS), 0.3 * scale(LABELS)
        value = gp.log_likelihood(*data, series=LABELS) + np.log(scale(LABELS)).sum()
        coefficients = gp.condition(*data, series=LABELS).coefficients
        return [value - 2 * np.log(unit), *coefficients / np.repeat([1, 4.5, unit], 2)]

    np.testing.assert_allclose(answers(unit), answers(1.0), rtol=1e-8)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("exposure", [None, 40 * EXPOSURES])
def test_covariances_of_mixed_labels(route, exposure):
    kernel = k.Shared(k.Matern52(1, 2), WEIGHTS, {"b": 0.3}) + k.Wiener(0.1, -5) + k.Linear(0.01)
    gp = model_on(route, kernel, 0.1, lags={"c": 0.4})
    t, labels = np.array([7.0, T[9], 7.0, 25.0, 0.0, 7.4]), np.array(list("abbcac"))
    lengths = np.append(0 * T if exposure is None else exposure, 0 * t)
    whole = covariance(gp, Place(np.append(T, t), np.append(LABELS, labels), lengths)).astype(float)
    cross = whole[40:, :40]
    expected = whole[40:, 40:] - cross @ np.linalg.solve(
        whole[:40, :40] + 0.1 * np.eye(40), cross.T
    )
    found = gp.condition(T, Y, series=LABELS, exposure=exposure).covariance(t, series=labels)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("exposure", [None, 0.5])
def test_a_component_that_a_series_does_not_see_has_no_covariance(route, exposure):
    kernel = k.Shared(k.Matern32(1, 3), WEIGHTS) + k.Shared(k.Matern12(1, 3), {"a": 1})
    posterior = model_on(route, kernel, 0.1).condition(T, Y, series=LABELS)
    found = posterior.covariance([2.5, 30], component=1, series="b", exposure=exposure)
    np.testing.assert_allclose(found, 0, atol=1e-30)


def test_a_label_for_each_row_is_refused():
    t = np.arange(1025.0)
    with pytest.raises(InputError, match="1025 series, and one model takes at most 1024"):
        SpInGP(k.Matern32(), dict.fromkeys(t))
    with pytest.raises(InputError, match="at most 1024"):
        SpInGP(k.Matern32(), mean=LinearMean(0, 1.0)).log_likelihood(t, t, series=t)
