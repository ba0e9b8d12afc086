"""What every kind of fit has from the one driver: its moves, its progress, a leaf's own ranges."""

import math

import numpy as np
import pytest

from sparsegp import SpInGP, auto_fit, many
from sparsegp import kernels as k
from sparsegp._fitting import progress

RNG = np.random.default_rng(3)
T = np.sort(RNG.uniform(0, 200, 300))
F = np.sin(T / 15) + 0.6 * np.sin(2 * np.pi * T / 7)
Y, COUNTS = F + RNG.normal(0, 0.3, 300), RNG.poisson(np.exp(1 + F))
LABELS = RNG.choice(["a", "b"], 300)


@pytest.mark.parametrize("likelihood", ["poisson", "NegativeBinomial()", "StudentT()"])
@pytest.mark.filterwarnings("ignore::sparsegp.errors.ConvergenceWarning")  # of the single climbs
def test_a_shared_fit_explores_under_a_likelihood(likelihood):
    gp = SpInGP(k.Cosine() + k.Cosine(), mean=1.0, likelihood=likelihood)
    alone, twice = gp.fit(T, COUNTS), {"a": (T, COUNTS), "b": (T, COUNTS)}
    shared = many.fit_shared(gp, twice)
    assert shared.log_likelihood == pytest.approx(2 * alone.log_likelihood, abs=0.01)
    assert many.fit_shared(gp, twice, explore=False).log_likelihood < shared.log_likelihood - 20


SUM, SEEN = k.Matern32() + k.Cosine(), k.Shared(k.Matern32(), ["a", "b"])
FITS = {
    "plain": lambda **how: SpInGP(SUM).fit(T, Y, **how),
    "counts": lambda **how: SpInGP(SUM, likelihood="poisson").fit(T, COUNTS, **how),
    "series": lambda **how: SpInGP(SEEN).fit(T, Y, series=LABELS, **how),
    "shared": lambda **how: many.fit_shared(SpInGP(SUM), {0: (T, Y), 1: (T, -Y)}, **how),
    "shared by one": lambda **how: many.fit_shared(SpInGP(SUM), {0: (T, Y)}, **how),
    "ep": lambda **how: SpInGP(SUM, likelihood="poisson", inference="ep").fit(T, COUNTS, **how),
}


@pytest.mark.parametrize("kind", FITS)
def test_progress_is_told_of_every_evaluation(kind):
    seen = []
    result = FITS[kind](callback=lambda *state: seen.append(state))
    counts, best = zip(*seen, strict=True)
    assert counts == tuple(range(1, result.evaluations + 1))
    assert np.isfinite(best).all()
    assert best[-1] == pytest.approx(result.log_likelihood)
    assert kind == "ep" or best == tuple(sorted(best))  # EP first shows Laplace's figure


def test_the_default_model_reports_its_pilot_fits_too():
    seen = []
    result = auto_fit(T, Y, series=LABELS, callback=lambda *state: seen.append(state))
    assert [count for count, _ in seen] == list(range(1, len(seen) + 1))
    assert len(seen) > result.evaluations
    assert seen[-1][1] == pytest.approx(result.log_likelihood)


def test_progress_runs_on_through_several_fits_but_not_the_callbacks_own():
    seen = []

    def callback(count, _):
        if count == 2:
            FITS["plain"]()
        seen.append(count)

    with progress.reporting(callback):
        total = FITS["plain"]().evaluations + FITS["counts"]().evaluations
    assert seen == list(range(1, total + 1))


class Blend(k.StateSpaceKernel):
    """A quick and a slow term. Its `lengthscale` is no time, as a spatial one would not be."""

    _own_parameters = ("lengthscale", "share")

    def state_space(self, variance, lengthscale, share):
        drift = [[-1e3 / lengthscale, 0], [0, -1 / 50]]
        parts = [[variance * share, 0], [0, variance * (1 - share)]]
        return k.StateSpaceForm(drift, [1, 1], covariance=parts)

    def _default(self, name):
        return 0.1

    def _range(self, name, data):
        return (0.5, 0.01, 0.6) if name == "share" else (10.0 * len(data.t), 0.0, math.inf)


def test_a_leaf_starts_and_bounds_its_own_parameters():
    gp, y = SpInGP(Blend()), Y - np.sin(T / 15)
    start = gp.initialized(T, y).parameters
    assert (start["blend.lengthscale"], start["blend.share"]) == (3000, 0.5)
    assert start["blend.variance"] == pytest.approx(y.var())
    for how in ({}, {"restarts": 2}, {"bounds": {"blend.share": (0.2, None)}}):
        result = gp.fit(T, y, **how)  # which would warn of a time so far beyond the span
        assert result.parameters["blend.share"] == pytest.approx(0.6)
        assert result.message == "converged at a bound of blend.share"
