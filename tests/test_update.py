"""An update equals conditioning on everything. test_features.py has it with each feature."""

import pickle

import numpy as np
import pytest

import sparsegp
from sparsegp import LinearMean, SpInGP, kernels

RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(0, 60, 120))
Y = 3 + np.sin(T / 3) + 0.2 * RNG.normal(size=120)
GP = SpInGP(kernels.Matern32(1.0, 5.0) + kernels.Matern12(0.1, 1.0), 0.05, LinearMean(1))


def test_a_fit_keeps_its_fields_and_can_be_refitted(tmp_path):
    old = SpInGP(kernels.Matern32(), mean=LinearMean()).fit(T[:60], Y[:60])
    old.metadata["source"] = "a"
    new = old.update(T[60:100], Y[60:100]).update(T[100:], Y[100:])
    new.metadata["more"] = "b"
    assert new.log_likelihood == pytest.approx(old.model.log_likelihood(T, Y), rel=1e-11)
    assert (old.n, old.metadata, new.n, new.parameters) == (
        60,
        {"source": "a"},
        120,
        old.parameters,
    )
    pickle.loads(pickle.dumps(old.update(T[60:], Y[60:]))).save(tmp_path / "m.json")
    np.testing.assert_array_equal(sparsegp.load(tmp_path / "m.json").data.y, Y)
    again = old.update(T[60:], Y[60:], refit=True)
    assert again.log_likelihood > new.log_likelihood
    assert again.log_likelihood == pytest.approx(old.model.fit(T, Y).log_likelihood, abs=1e-5)
    assert (again.posterior.model, again.metadata) == (again.model, old.metadata)
