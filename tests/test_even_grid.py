"""The steady filter on even grids gives what the sequential elimination and a dense GP give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regimes
from dense_gp import DenseGP
from sparsegp import SpInGP
from sparsegp._data.observations import Observations
from sparsegp._inference.prepared import kalman_system
from sparsegp._inference.specification import by_parameter, gradient_of
from sparsegp._systems.kalman import even_grid
from sparsegp._systems.kalman import system as structured
from sparsegp._systems.kalman.totals import evaluation_of
from sparsegp.errors import InputError
from sparsegp.kernels import statespace
from sparsegp_backends import chain

NEVER_FORGET = (
    "cosine periodic constant linear wiener spline never-forgets nested anchored-products"
)
FORGETTING = [name for name in regimes.KERNELS if name not in NEVER_FORGET.split()]
SIX = " + ".join(f"SHO(period={3 / (1 + k / 3)}, quality={2 + k})" for k in range(6))
YEAR_2020 = 18262.0


def series(model, count, step, start=YEAR_2020, gaps=3):
    rng = np.random.default_rng(count)
    ticks = np.ones(count)
    ticks[rng.choice(count, gaps)] = rng.choice([2, 3.37, 50, 30_000], gaps)
    t = start + np.cumsum(ticks) * step
    y = model.sample(t, rng=rng)[0] + model.noise_variance**0.5 * rng.normal(size=count)
    y[[0, 40, 42, 43, -1]] = np.nan
    return t, y


def on_grid(model, t, y, yerr=None, gradient=True):
    """Whatever it costs."""
    space, coefficients, noise = model.prior
    native = chain.System(space.chain, coefficients, t, y, yerr, noise, model.mean, 2, 0, None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(even_grid, "_affordable_runs", lambda *_: 50)
        found = even_grid.totals_on_grid(native, model._latent, noise, t, yerr, 2, gradient)
    return found and by_parameter(model, model._latent, evaluation_of(*found))


def assert_as_sequential(found, model, t, y, yerr=None):
    system = kalman_system(model, Observations(t, y, yerr), 1, mean=model.mean, segments=1)
    expected = by_parameter(model, model._latent, system.evaluate(True))
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, 1e-12, 1e-11 * len(t))
    gradient = model.log_gradient(expected)
    np.testing.assert_allclose(
        model.log_gradient(found), gradient, 1e-6, 1e-7 * abs(gradient).max()
    )


@pytest.mark.parametrize("instruction_set", chain.instruction_sets())
@pytest.mark.parametrize("name", FORGETTING)
def test_against_a_dense_gp(instruction_set, name, monkeypatch):
    monkeypatch.setenv("SPARSEGP_ISA", instruction_set)
    monkeypatch.setattr(statespace, "_SPACES", {})
    model = SpInGP(regimes.KERNELS[name], 0.02)
    t, y = series(model, 130, 1 / 24)
    dense = DenseGP(model.kernel, 0.02, t[~np.isnan(y)], y[~np.isnan(y)])
    found = on_grid(model, t, y)
    assert found.log_likelihood == pytest.approx(dense.log_likelihood, abs=1e-9)
    assert on_grid(model, t, y, gradient=False).log_likelihood == found.log_likelihood
    np.testing.assert_allclose(gradient_of(model, found), dense.gradient(), rtol=1e-6, atol=1e-7)


@given(
    st.sampled_from(FORGETTING),
    st.sampled_from(regimes.STEPS),
    st.sampled_from([0, YEAR_2020, regimes.JULIAN_DATE]),
    st.sampled_from([1e-5, 1e-2, 10.0]),
    st.integers(60, 3000),
)
def test_whatever_it_accepts_is_accurate(name, step, start, noise, count):
    model = SpInGP(regimes.KERNELS[name], noise)
    t, y = series(model, count, step / 1.44, start)
    if found := on_grid(model, t, y):
        assert_as_sequential(found, model, t, y)


def test_the_rounding_of_the_times_is_not_ignored():
    """The values follow the rounding, so that its effect adds up."""
    model, even = SpInGP("Matern52(lengthscale=0.02)", 0.01), np.arange(1, 4001) / 1440
    t = YEAR_2020 + even
    rounding = (t - YEAR_2020) - even
    y = np.sin(300 * even) + 0.3 * np.cos(300 * even) * rounding / rounding.max()
    assert abs(model.log_likelihood(t, y) - model.log_likelihood(even, y)) > 1e-9 * len(t)
    assert_as_sequential(on_grid(model, t, y), model, t, y)


def test_coarse_times_are_refused_even_if_the_values_are_flat():
    model = SpInGP("Matern12(lengthscale=1e3)", 1e-9)
    t = regimes.JULIAN_DATE + np.arange(2000) / 86400
    assert on_grid(model, t, np.zeros(2000)) is None


def test_a_model_that_fits_badly_is_left_to_the_general_elimination():
    model = SpInGP(SIX, 0.01)
    t, y = series(model, 2000, 2**-10)
    assert on_grid(model, t, y)
    assert on_grid(model, t, 100 * y) is None


def test_a_mean_and_a_constant_error():
    model = SpInGP(SIX, 0.01, mean=3.0)
    t, y = series(model, 2000, 1 / 1440)
    yerr = np.where(np.isnan(y), np.nan, 0.2)
    assert_as_sequential(on_grid(model, t, y, yerr), model, t, y, yerr)
    yerr[700] = 0.3
    assert on_grid(model, t, y, yerr) is None


def test_what_it_leaves_to_the_general_elimination():
    model = SpInGP(SIX, 0.01)
    t, y = series(model, 2000, 1 / 1440)
    assert on_grid(model, t, y)
    drift = 3 * np.spacing(YEAR_2020) * np.abs(np.arange(2000) - 1000)
    assert on_grid(model, t + drift, 1e3 * y) is None
    assert on_grid(model, np.where(np.arange(2000) == 900, t[899], t), y) is None
    assert on_grid(model, t, np.where(np.arange(2000) % 9, y, np.nan)) is None
    for other in (SpInGP(SIX, 1e-10), SpInGP(f"{SIX} + Constant()"), SpInGP("SHO(quality=1e30)")):
        assert on_grid(other, t, y) is None


def test_a_long_series_takes_this_way_and_is_still_checked(monkeypatch):
    model, taken = SpInGP(SIX, 0.01, threads=1), []

    def watched(*arguments):
        taken.append(even_grid.totals_on_grid(*arguments))
        return taken[-1]

    monkeypatch.setattr(structured, "totals_on_grid", watched)
    t, y = series(model, 200_000, 1 / 1440, gaps=10)
    value, gradient = model.log_likelihood_and_gradient(t, y)
    assert model.log_likelihood(t[::-1], y[::-1]) == pytest.approx(value, rel=1e-14)
    assert len(taken) == 2 and all(taken)
    found = by_parameter(model, model._latent, evaluation_of(*taken[0]))
    assert_as_sequential(found, model, t, y)
    np.testing.assert_array_equal(gradient, gradient_of(model, found))
    for array, place, bad in [(y, 5000, np.inf), (t, 42, np.nan), (t, -1, np.inf), (t, 0, np.nan)]:
        good, array[place] = array[place], bad
        with pytest.raises(InputError):
            model.log_likelihood(t, y)
        array[place] = good
