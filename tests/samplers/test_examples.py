"""Whole runs of the samplers."""

import functools
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sparsegp import SpInGP, kernels

EXAMPLES = Path(__file__).parents[2] / "examples" / "samplers"


@functools.cache
def table_of(sampler, name=None):
    if not importlib.util.find_spec(sampler):
        pytest.skip(f"this example needs {sampler}")
    script = EXAMPLES / (name or f"with_{sampler}.py")
    output = subprocess.check_output([sys.executable, script], text=True)
    rows = output.rpartition("parameter")[2].splitlines()[1:]
    return np.array([line.split()[1:] for line in rows], float).T


@pytest.mark.parametrize("sampler", ["emcee", "numpyro", "pymc"])
def test_each_example_recovers_the_truth_and_they_agree(sampler):
    (truth, mean, std), (_, other_mean, other_std) = table_of(sampler), table_of("emcee")
    assert (np.abs(mean - truth) < 4 * std).all()
    assert (std < truth / 2).all()  # the priors are several times as wide
    assert (np.abs(mean - other_mean) < 0.5 * std).all()
    np.testing.assert_allclose(std, other_std, rtol=0.35)


def test_the_outbreak_in_the_counts_is_recovered():
    truth, mean, std = table_of("numpyro", "poisson_outbreak.py")
    assert len(truth) == 5
    assert (np.abs(mean - truth) < 4 * std).all()
    assert (std < truth / 2).all()


def rotation(sigma, period, least_quality, excess_quality, share):
    """celerite2's RotationTerm as two SHO terms: one at the period, and one at its half."""
    qualities = 0.5 + least_quality + excess_quality, 0.5 + least_quality
    periods = [period / k * np.sqrt(1 - 0.25 / q**2) for k, q in enumerate(qualities, 1)]
    variance = sigma**2 / (1 + share)
    return variance, periods[0], qualities[0], share * variance, periods[1], qualities[1]


def test_the_rotation_of_a_kepler_star_has_celerite2s_posterior(shared_data):
    emcee, celerite2 = pytest.importorskip("emcee"), pytest.importorskip("celerite2")
    fits = pytest.importorskip("astropy.io.fits")
    table = fits.getdata(shared_data / "series" / "kplr001430163-2010355172524_llc.fits")
    table = table[(table["SAP_QUALITY"] == 0) & np.isfinite(table["PDCSAP_FLUX"])]
    t, flux, error = (table[c].astype(float) for c in ("TIME", "PDCSAP_FLUX", "PDCSAP_FLUX_ERR"))
    y, yerr = 1e3 * (flux / np.median(flux) - 1), 1e3 * error / np.median(flux)
    gp = SpInGP(kernels.SHO() + kernels.SHO(), threads=1)

    def ours(values):
        sets = np.column_stack([*rotation(*values.T[:5]), values[:, 5]])
        return gp.log_likelihood_batch(sets, t, y, yerr)

    def theirs(values):
        for sigma, period, least, excess, share, noise in values:
            term = celerite2.terms.RotationTerm(
                sigma=sigma, period=period, Q0=least, dQ=excess, f=share
            )
            yield celerite2.GaussianProcess(term, t, diag=yerr**2 + noise).log_likelihood(y)

    centre, width = np.log([0.2, 3.5, 1, 1, 0.5, 1e-3]), np.array([1, 0.3, 1, 1, 1, 2])

    def periods(likelihoods):
        def log_posterior(logs):
            prior = -0.5 * (((logs - centre) / width) ** 2).sum(axis=1)
            return prior + list(likelihoods(np.exp(logs)))

        walkers = np.random.default_rng(0).normal(centre, 0.1, (16, 6))
        sampler = emcee.EnsembleSampler(16, 6, log_posterior, vectorize=True)
        start = emcee.State(walkers, random_state=np.random.RandomState(0).get_state())
        sampler.run_mcmc(start, 400)
        return np.exp(sampler.get_chain(discard=200, flat=True)[:, 1]), sampler.get_log_prob()

    (found, log_posteriors), wanted = periods(ours), periods(theirs)
    # With the same random numbers, likelihoods that agree take the same steps.
    np.testing.assert_allclose(found, wanted[0], rtol=1e-9)
    np.testing.assert_allclose(log_posteriors, wanted[1], atol=1e-9 * len(t), rtol=0)
    assert abs(found.mean() - 3.8) < 3 * np.hypot(found.std(), 0.15) < 1.5  # the published period


def test_the_code_of_the_manual_runs():
    pytest.importorskip("jax")
    page = (EXAMPLES.parents[1] / "docs" / "samplers.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert blocks
    exec("\n".join(blocks), {})
