"""Fits from unstated values against fits that start at the truth, and the warnings of a fit."""

import numpy as np
import pandas as pd
import pytest

from fixed_draws import fixed_draw
from sparsegp import LinearMean, SpInGP, fixed, many
from sparsegp import kernels as k
from sparsegp._fitting import scales
from sparsegp.distributed import PartitionedSeries
from sparsegp.errors import ConvergenceWarning
from sparsegp.priors import LogNormal
from sparsegp.sklearn import SpInGPRegressor

RNG = np.random.default_rng(8)
EVEN = np.linspace(0, 200, 500)
SEASONS = np.sort(20 * RNG.integers(10, size=400) + RNG.uniform(0, 5, 400))
NOISE = RNG.normal(size=500)
WAVE = np.cos(EVEN / 3) + 0.2 * NOISE

limiting_forms = pytest.mark.filterwarnings("ignore::sparsegp.errors.ConvergenceWarning")


def gp(kernel, noise=None, **settings):
    return SpInGP(kernel, noise, threads=1, **settings)


def draw(kernel, t, seed):
    rng = np.random.default_rng(seed)
    return fixed_draw(gp(kernel), t, rng) + 0.1 * rng.normal(size=len(t))


def assert_as_good(model, truth, t, y, within=0.5):
    reference = truth.fit(t, y, explore=False).log_likelihood
    assert model.fit(t, y).log_likelihood > reference - within


@limiting_forms
@pytest.mark.parametrize("t", [EVEN, SEASONS], ids=["even", "seasons"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("unstated", "truth"),
    [
        ("Matern52() + Cosine()", k.Matern52(4, 15) + k.Cosine(0.02, 3.1)),
        ("Cosine() + Cosine()", k.Cosine(2, 47) + k.Cosine(0.05, 13)),
        ("SHO() + Cosine()", k.SHO(2, 9, 6) + k.Cosine(0.3, 11)),
        ("Matern32() + SHO()", k.Matern32(3, 30) + k.SHO(0.05, 2.5, 8)),
        ("Matern52() + Matern12()", k.Matern52(2, 20) + k.Matern12(0.1, 1)),
        ("Celerite() + Matern32()", k.Celerite(0.1, 0, 0.05, 2) + k.Matern32(3, 25)),
        (
            "Matern12() * Cosine() + Matern32()",
            k.Matern12(0.1, 40) * k.Cosine(1, 4) + k.Matern32(3, 20),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sum_reaches_the_optimum_of_its_true_values(unstated, truth, t, seed):
    assert_as_good(gp(unstated), gp(truth, 0.01), t, draw(truth, t, seed), within=2)


@limiting_forms
@pytest.mark.parametrize("loudest", [2, 3])
def test_the_period_is_not_that_of_the_loudest_harmonic(loudest):
    phase = 2 * np.pi * EVEN / 11
    y = 0.4 * np.sin(phase) + np.cos(loudest * phase) + 0.2 * NOISE
    found = gp(k.QuasiPeriodic(order=4)).fit(EVEN, y, bounds={"quasiperiodic.lengthscale": (1, 9)})
    assert found.parameters["quasiperiodic.period"] == pytest.approx(11, rel=0.01)


@pytest.mark.filterwarnings("ignore::sparsegp.errors.AccuracyWarning")
@pytest.mark.parametrize("offset", [-300, 2e4])
def test_an_offset_is_not_taken_for_the_signal(offset):
    truth = gp(k.Matern52(1, 8) + k.Constant(offset**2), 0.04)
    assert_as_good(gp("Matern52() + Constant()"), truth, EVEN, WAVE + offset)
    assert gp("Matern52()").fit(EVEN, WAVE + offset).model.noise_variance < 0.06


def test_a_walk_on_dates_starts_from_its_steps():
    when = np.datetime64("2030-01-01") + np.arange(500).astype("m8[h]")
    found = gp(k.Wiener()).fit(when, WAVE)
    assert found.model.kernel.origin == 0
    assert found.log_likelihood == pytest.approx(
        gp(k.Wiener(1), 0.02).fit(when, WAVE).log_likelihood, abs=1e-3
    )
    near = gp(k.IntegratedWiener(origin=when[0]), mean=LinearMean(1)).fit(when, WAVE)
    for kernel in (k.IntegratedWiener(), k.IntegratedWiener(10)):
        found = gp(kernel, mean=LinearMean(1)).fit(when, WAVE)
        assert found.log_likelihood == pytest.approx(near.log_likelihood, abs=1e-3)


def test_an_origin_that_matters_to_a_stated_model_stays():
    model = gp(k.IntegratedWiener(1e-3))
    assert model.initialized(EVEN + 2e4, WAVE).kernel.origin == 0


def test_a_wrong_stated_period_is_replaced_if_its_term_collapses():
    model = gp(k.Cosine(1, 2.2), 1.0)
    assert model.fit(EVEN, WAVE, explore=False).parameters["cosine.variance"] < 1e-3
    assert model.fit(EVEN, WAVE).parameters["cosine.period"] == pytest.approx(6 * np.pi, rel=0.01)


def test_a_stated_period_is_not_given_up_for_a_peak_of_the_noise():
    y = NOISE - NOISE.mean()
    basis = np.column_stack([np.sin(EVEN), np.cos(EVEN)])
    y -= basis @ np.linalg.lstsq(basis, y)[0]
    with pytest.warns(ConvergenceWarning, match="cosine.variance fell to .* adds nothing"):
        found = gp(k.Cosine(1e-5, 2 * np.pi), 1.0).fit(EVEN, y)
    assert found.converged
    assert "cosine.variance" in found.message
    assert found.parameters["cosine.period"] == pytest.approx(2 * np.pi, rel=0.02)


@pytest.mark.parametrize(
    ("kernel", "y", "message"),
    [
        (k.SHO(), np.cos(EVEN / 3), "sho.quality ran up to .* use Cosine"),
        (k.Celerite(), np.cos(EVEN / 3), "celerite.c fell to .* use Cosine"),
        (k.Matern12(), 5 + 0 * EVEN, "matern12.lengthscale ran up to .* use Constant"),
        (k.Cosine() + k.Constant(), WAVE - WAVE.mean(), "constant.variance fell to"),
    ],
    ids=["quality", "damping", "lengthscale", "variance"],
)
def test_a_parameter_at_its_limit_is_named_unless_it_is_bounded_or_has_a_prior(kernel, y, message):
    name = message.split()[0]
    model = gp(kernel, fixed(0.04))
    with pytest.warns(ConvergenceWarning, match=message):
        model.fit(EVEN, y)
    assert name in model.fit(EVEN, y, bounds={name: (1e-3, 1e4)}).message
    assert name not in model.fit(EVEN, y, priors={name: LogNormal(10, 1)}).message


def test_one_point_gives_no_certainty():
    with pytest.warns(ConvergenceWarning, match="keep their starting values"):
        estimator = SpInGPRegressor(threads=1).fit([[3.0]], [-2.0])
    assert estimator.predict([[50.0]], return_std=True)[1][0] > 0.1


def test_a_prior_chooses_between_two_cycles():
    y = WAVE + 0.3 * np.sin(2 * np.pi * EVEN / 3.3)
    priors = {"cosine.period": LogNormal(3.3, 0.02)}
    found = gp(k.Cosine()).fit(EVEN, y, priors=priors)
    assert found.parameters["cosine.period"] == pytest.approx(3.3, rel=0.01)


def test_a_stated_fit_that_is_well_takes_no_further_evaluation():
    model = gp(k.Matern52(1, 8), 0.04)
    assert model.fit(EVEN, WAVE).evaluations == model.fit(EVEN, WAVE, explore=False).evaluations


def test_a_parameter_of_unknown_meaning_finds_its_unit():
    class Fading(k.StateSpaceKernel):
        def state_space(self, size, rate):
            return k.StateSpaceForm([[-rate]], [1], covariance=[[size * size]])

    t, y = 1e6 * EVEN, 1e3 * draw(k.Matern12(1, 5), EVEN, 0)
    assert_as_good(gp(Fading()), gp(k.Matern12(1e6, 5e6), 1e4), t, y)


def test_carma_passes_the_optimum_nearest_its_start(shared_data):
    t, y, yerr = np.loadtxt(shared_data / "series" / "OGLE-LMC-LPV-00007.dat").T
    found = gp(k.CARMA([None] * 6, [None]), mean=y.mean()).fit(t, y, yerr)
    assert found.log_likelihood > 1388  # one climb ends at 1384.2


RED_AND_LINE = k.Matern32(4, 15) + k.Cosine(0.1, 3.1)


def test_a_partitioned_fit_finds_the_optimum_from_a_sample(monkeypatch):
    monkeypatch.setattr(scales, "_OPENING_ROWS", 200)
    monkeypatch.setattr(scales, "_SPREAD_ROWS", 50)
    y, model = draw(RED_AND_LINE, EVEN, 1), gp("Matern32() + Cosine()")
    with PartitionedSeries(pd.DataFrame({"t": EVEN, "y": y}), time="t", value="y") as series:
        assert series.initialized(model).parameters == model.initialized(EVEN, y).parameters
        found = series.fit(model)
    expected = gp(RED_AND_LINE, 0.01).fit(EVEN, y).log_likelihood
    assert found.log_likelihood == pytest.approx(expected, abs=1e-2)


def test_a_shared_fit_finds_the_optimum():
    data = {seed: (SEASONS, draw(RED_AND_LINE, SEASONS, seed)) for seed in range(4)}
    found, expected = (
        many.fit_shared(model, data).log_likelihood
        for model in (gp("Matern32() + Cosine()"), gp(RED_AND_LINE, 0.01))
    )
    assert found == pytest.approx(expected, abs=1e-2)
