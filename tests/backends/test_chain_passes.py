"""The passes of btd's structured path that go beyond one likelihood."""

import numpy as np
import pytest

from dense_gp import covariance
from sparsegp import SpInGP
from sparsegp.kernels.statespace import StateSpace
from sparsegp_backends import chain

KERNELS = [
    "Matern32()",
    "SHO(period=3, quality=2) + Matern12() + Cosine(period=7)",
    "Wiener(origin=-3) + Matern52()",
    "Wiener(variance=0.1, origin=-3) * Matern32() + Constant()",
]


@pytest.fixture(params=chain.instruction_sets(), autouse=True)
def _instruction_set(request, monkeypatch):
    monkeypatch.setenv("SPARSEGP_ISA", request.param)


def series(count=400):
    rng = np.random.default_rng(0)
    t, y = np.sort(rng.uniform(0, 60, count)), rng.normal(size=count)
    y[rng.choice(count, count // 10)] = np.nan
    return t, y, rng.uniform(0.1, 0.5, count)


def plain(kernel, t, y, error, segments=0, context=None):
    kernel = SpInGP(kernel, 0.05).kernel
    native, numbers = StateSpace(kernel).chain, kernel.coefficients
    return chain.System(native, numbers, t, y, error, 0.05, 0.0, 2, segments, context)


def tabled(kernel, weights, marks, t, y, error, segments=0):
    """Each row of `weights` is a series' g. Marks of four columns bring one integrator."""
    kernel = SpInGP(kernel, 0.05).kernel
    space, first = StateSpace(kernel), [*kernel.coefficients]
    first += [1.0] * len(space.blocks)
    generators = [block.generator(kernel.coefficients).ravel() for block in space.blocks]
    rows = np.column_stack([np.tile([0.05, 0, 1, 1], (len(weights), 1)), weights])
    numbers = np.concatenate([first, *generators, rows.ravel()]).tolist()
    table = chain.Table(len(rows), marks.shape[1] // 4, len(first), 0, (0.0,) * space.size)
    native = space.build_chain(len(numbers), table)
    return chain.System(native, numbers, t, y, error, 0.0, 0.0, 2, segments, None, marks.ravel())


def exposures(t, y):
    """Of each three events, the first starts an exposure of series 0 that the third ends."""
    marks = np.tile([[0.0, -1, 0, 0], [1, -1, 0, 1], [0, 0, 0, 1]], (len(t) // 3, 1))
    marks[1::3, 3] = marks[2::3, 3] = 1 / (t[2::3] - t[::3])
    return marks, np.where(np.arange(len(t)) % 3, y, np.nan)


@pytest.mark.parametrize("segments", [1, 7])
@pytest.mark.parametrize("kernel", KERNELS)
def test_innovations_are_those_of_a_dense_cholesky_factor(kernel, segments):
    t, y, error = series()
    prior, present = covariance(SpInGP(kernel, 0.05).kernel, t, t), ~np.isnan(y)
    root = np.linalg.cholesky((prior + np.diag(0.05 + error**2))[np.ix_(present, present)])
    earlier = np.flatnonzero(present)[:, None] < np.arange(len(t))
    shares = np.linalg.solve(root, prior[present]) * earlier
    expected = np.linalg.solve(root, y[present]) @ shares, prior.diagonal() - (shares**2).sum(0)

    found, cut = np.empty((2, len(t))), 150
    head = plain(kernel, t[:cut], y[:cut], error[:cut], segments)
    _, state = head.innovations(*found[:, :cut])
    assert head.end_state() == pytest.approx(state, abs=1e-12)
    context = chain.Context(t[cut - 1], state)
    plain(kernel, t[cut:], y[cut:], error[cut:], segments, context).innovations(*found[:, cut:])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("exposed", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_table_predicts_from_checkpoints_what_a_whole_sweep_gives(kernel, exposed):
    if exposed and "*" in kernel:
        kernel = "IntegratedWiener(variance=1e-3, origin=-3) + Matern12()"
    (t, y, error), rng = series(600), np.random.default_rng(1)
    weights = rng.normal(size=(4, SpInGP(kernel, 0.05).kernel.state_dim))
    marks, y = exposures(t, y) if exposed else (rng.integers(0, 2, (len(t), 1)) * 1.0, y)
    new = np.sort([-2, -1, *t[[0, 63, 64, 65, -1]], *rng.uniform(0, 60, 90), 61, 62])
    rows, place = rng.integers(2, 4, len(new)), np.searchsorted(t, new, "right")
    found = np.empty((3, len(new)))
    tabled(kernel, weights[:2], marks, t, y, error, 5).predict(new, weights[rows], None, *found)

    own = np.vstack([marks, 0 * marks[0]])[place]
    own[:, 0], own[:, 1:2] = rows, -1
    pairs = (marks, own), (t, new), (y, np.nan), (error, 0)
    swept = np.empty((3, len(t) + len(new)))
    merged = (np.insert(old, place, more, axis=0) for old, more in pairs)
    tabled(kernel, weights, *merged, 1).moments(swept.ravel())
    expected = swept[[1, 2, 0]][:, place + np.arange(len(new))]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
