"""A model with a clock is the plain model of the times that the clock shows."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sparsegp
from dense_gp import DenseGP
from sparsegp import LinearMean, SpInGP, fixed, kernels
from sparsegp.errors import InputError

ZONE = "Europe/Madrid"
KERNEL = kernels.Cosine(1.0, fixed(1.0)) + kernels.Matern12(0.1, 2.0)
GP = SpInGP(KERNEL, 0.05, clock=ZONE)


def shown(times):
    return (times.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1)


def hours(start, count):
    times = pd.date_range(start, periods=count, freq="h", tz=ZONE)
    y = np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    return times, y + np.random.default_rng(0).normal(0, 0.1, count)


@pytest.mark.parametrize("start", ["2023-03-24", "2023-10-27"])  # an hour is skipped, or repeated
def test_it_matches_a_dense_gp_on_the_wall_clock(start):
    times, y = hours(start, 120)
    old, new = times[:96], times[40:]
    dense = DenseGP(KERNEL, 0.05, shown(old).to_numpy(), y[:96])
    assert GP.log_likelihood(old, y[:96]) == pytest.approx(dense.log_likelihood, abs=1e-8)
    batch = GP.log_likelihood_batch([list(GP.parameters.values())], old, y[None, :96])
    assert batch == pytest.approx([dense.log_likelihood], abs=1e-8)
    np.testing.assert_allclose(GP.gradients(old, y[:96]).y, -dense.weights, atol=1e-7)
    posterior = GP.condition(old, y[:96])
    expected = dense.predict(shown(new).to_numpy())
    np.testing.assert_allclose(posterior.predict(new), expected, atol=1e-8)
    variance = 1 / dense.solve(np.eye(96)).diagonal()
    left_out = y[:96] - dense.weights * variance, variance
    np.testing.assert_allclose(posterior.leave_one_out(), left_out, atol=1e-8)


@pytest.mark.parametrize("more", [{}, {"mean": LinearMean(1)}, {"likelihood": "poisson"}])
def test_a_fit_is_that_of_the_local_times_and_is_saved_with_its_clock(more, tmp_path):
    times, y = hours("2023-10-25", 200)
    y, gp = np.round(np.exp(2 + y)), GP.replace(**more)
    found = gp.fit(times, y, explore=False)
    plain = gp.replace(clock=None).fit(times.tz_localize(None), y, explore=False)
    assert found.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)
    found.save(tmp_path / "model.json")
    for again in (sparsegp.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(found))):
        assert again.model.clock == ZONE
        expected = plain.posterior.predict(times[-5:].tz_localize(None))
        np.testing.assert_allclose(again.posterior.predict(times[-5:]), expected, rtol=1e-3)


def test_what_has_no_clock_is_refused():
    with pytest.raises(InputError, match="must name a time zone"):
        SpInGP(KERNEL, clock="Madrid")
    with pytest.raises(InputError, match="durations"):
        GP.log_likelihood(pd.to_timedelta([1, 2], "h"), [0.0, 1.0])
    with pytest.raises(InputError, match="days since 1970"):
        GP.log_likelihood([1.7e9, 1.8e9], [0.0, 1.0])
