"""The passes of btd's structured path that go beyond one likelihood."""

import numpy as np
import pytest
import scipy.stats

from dense_gp import covariance
from sparsegp import SpInGP
from sparsegp.kernels.statespace import StateSpace
from sparsegp_backends import chain

KERNELS = [
    "Matern32()",
    "Matern12() + Matern32(lengthscale=4)",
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


def some_system(kernel, form, segments):
    """Its values, and a function from other values to a System of the same points."""
    (t, y, error), rng = series(600), np.random.default_rng(1)
    if form == "plain":
        return y, lambda own: plain(kernel, t, own, error, segments)
    if form == "exposed" and "*" in kernel:
        kernel = "IntegratedWiener(variance=1e-3, origin=-3) + Matern12()"
    weights = rng.normal(size=(2, SpInGP(kernel, 0.05).kernel.state_dim))
    marks, y = exposures(t, y) if form == "exposed" else (rng.integers(0, 2, (600, 1)) * 1.0, y)
    return y, lambda own: tabled(kernel, weights, marks, t, own, error, segments)


WIDE = (
    "RBF(order=5) + Matern52() + Matern72() + Periodic(period=7, order=3) + Linear(variance=1e-3)"
)


@pytest.mark.parametrize("segments", [1, 7])
@pytest.mark.parametrize(
    ("kernel", "form"),
    [(k, form) for k in KERNELS for form in ("plain", "table", "exposed")] + [(WIDE, "plain")],
)
def test_several_columns_give_what_each_gives_alone(kernel, form, segments):
    y, system_of = some_system(kernel, form, segments)
    rng, count = np.random.default_rng(2), len(y)
    sides = np.vstack([rng.normal(size=(3, count)), y]) + 0 * y
    mix = np.triu(rng.normal(size=(4, 4)))
    mix[-1, -1] = 1
    solutions, means, forecasts, by_point = np.empty((4, 4, count))
    together = system_of(y).eliminate(sides[:3].ravel(), True)
    together.solve(solutions.ravel(), means.ravel())
    gradient = together.gradient(mix.ravel(), *by_point[:2])
    _, state = system_of(y).innovations(forecasts.ravel(), by_point[2], sides[:3].ravel())
    np.testing.assert_allclose(together.end_state(), state, atol=1e-9)

    alone, present = np.empty((5, count)), ~np.isnan(y)
    for side, solution, mean, forecast in zip(sides, solutions, means, forecasts, strict=True):
        system_of(side).solve(*alone[:3])
        totals, _ = system_of(side).innovations(*alone[3:])
        np.testing.assert_allclose([solution, forecast], alone[[0, 3]], atol=1e-9)
        np.testing.assert_allclose(mean[present], alone[2, present], atol=1e-9)
    np.testing.assert_allclose(together.totals[:3], totals[:3], rtol=1e-11)
    np.testing.assert_allclose(together.gram, (solutions @ np.nan_to_num(sides).T).flat, atol=1e-8)

    # The determinant's share counts once.
    expected, by_variance = -3 * np.array(system_of(0 * y).gradient(*alone[:2])[1]), -3 * alone[1]
    for side in mix.T @ sides:
        expected += system_of(side).gradient(*alone[:2])[1]
        by_variance += alone[1]
    np.testing.assert_allclose(gradient, expected, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(by_point[:2], [alone[0], by_variance], atol=1e-7)


@pytest.mark.parametrize("kernel", [*KERNELS, WIDE])
def test_columns_are_smoothed_at_missing_points_too(kernel):
    t, y, error = series()
    prior, present = covariance(SpInGP(kernel, 0.05).kernel, t, t), ~np.isnan(y)
    sides, means = np.array([np.sin(t), y]), np.empty((2, len(t)))
    plain(kernel, t, y, error, 5).eliminate(sides[0], True).solve(None, means.ravel())
    whole = (prior + np.diag(0.05 + error**2))[np.ix_(present, present)]
    expected = np.linalg.solve(whole, sides[:, present].T).T @ prior[present]
    np.testing.assert_allclose(means, expected, atol=1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        "Periodic(period=7, lengthscale=2, order=9) + Matern32()",
        "Cosine(period=3, variance=1e-14) + Cosine(period=5) + IntegratedWiener(origin=-1)",
        "Linear(variance=1e-3) * Cosine(period=7) + Constant() + Matern12()",
        "Cosine(period=3) + Cosine(period=3.0001) + Constant(variance=1e5) + Matern12()",
        "Periodic(period=7, order=2)",
    ],
)
def test_regressors_as_columns_give_the_gradient_of_regressors_as_states(kernel):
    found = []
    for segments in (0, 1):
        by_point = np.empty((2, 400))
        totals, derivatives = plain(kernel, *series(), segments).gradient(*by_point)
        found.append((totals[:3], derivatives, by_point))
    for one, other, floor in zip(*found, (0, 1e-19, 1e-9), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6 if floor else 1e-10, atol=floor)


def test_a_regressor_may_have_a_nearly_flat_prior():
    wide, flat = (
        plain(
            f"Constant(variance={v}) + Periodic(period=7, order=2) + Matern32()", *series()
        ).likelihood()
        for v in (1e12, 1e30)
    )
    assert flat[:2] == pytest.approx((wide[0] + np.log(1e18), wide[1]), abs=1e-9)


def drawn(system, size, count):
    out = np.empty((size, count))
    system.draw(1, 2, out.ravel())
    return out


@pytest.mark.parametrize(
    ("kernel", "form"),
    [(k, form) for k in KERNELS for form in ("plain", "table", "exposed")] + [(WIDE, "plain")],
)
def test_draws_have_white_innovations(kernel, form):
    y, system_of = some_system(kernel, form, 0)
    rng, present, size = np.random.default_rng(3), ~np.isnan(y), 60
    spread = np.sqrt(0.05 + series(600)[2] ** 2)
    values = drawn(system_of(y), size, 600) + spread * rng.normal(size=(size, 600))
    means, variance = np.empty((size + 1, 600)), np.empty(600)
    system_of(y).innovations(means.ravel(), variance, values.ravel())
    scores = ((values - means[:-1]) / np.sqrt(variance + spread**2))[:, present]
    for moment in (scores, scores[:, 1:] * scores[:, :-1], (scores**2 - 1) / 2**0.5):
        assert abs(moment.mean()) < 4 / moment.size**0.5


@pytest.mark.parametrize("kernel", [*KERNELS, WIDE, "RBF(order=20)", "Matern72(lengthscale=1e4)"])
def test_draws_have_the_kernel_as_their_covariance(kernel):
    t, size = np.array([0, 1e-9, 1e-3, 0.1, 0.1, 0.7, 2, 2.01, 40]), 8000
    model = SpInGP(kernel, 0.05).kernel
    draws = drawn(plain(kernel, t, t, None), size, len(t))
    np.testing.assert_array_equal(draws[:, 3], draws[:, 4])
    # Differences show the short steps, which the values themselves would hide.
    steps = np.eye(len(t)) - np.eye(len(t), k=-1)
    expected, found = steps @ covariance(model, t, t) @ steps.T, draws @ steps.T
    scale = np.sqrt(np.abs(expected.diagonal()) + 1e-11)
    errors = (found.T @ found / size - expected) / np.outer(scale, scale)
    assert np.abs(errors).max() < 6 / size**0.5


def test_the_normal_numbers_are_those_of_threefry():
    """The published answer for the key 0 and the counter 0 is the first point's shock."""
    radius, angle = (bits // 2**12 / 2**52 for bits in (0xC2B6E3A8C2C69865, 0x6F81ED42F350084D))
    t, out = np.array([1.0]), np.empty(1)
    plain("Wiener(origin=0)", t, t, None, context=chain.Context(0.0)).draw(0, 0, out)
    assert out[0] == pytest.approx((-2 * np.log1p(-radius)) ** 0.5 * np.cos(2 * np.pi * angle))
    t = np.arange(100_000) * 1e3
    normals = drawn(plain("Matern12()", t, t, None), 2, len(t))
    assert scipy.stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(normals)[0, 1]) < 0.015


def test_two_threads_give_what_one_gives_for_columns_and_draws():
    rng, count = np.random.default_rng(4), 30_000
    t, sides = np.cumsum(rng.uniform(0, 1, count)), rng.normal(size=(3, count))
    kernel, found = SpInGP("Matern52() + Periodic(period=7, order=2)", 0.05).kernel, []
    for threads in (1, 2):
        given = StateSpace(kernel).chain, kernel.coefficients, t, sides[-1], None, 0.05, 0.0
        system, out = chain.System(*given, threads, 0, None), np.empty((4, 3, count))
        together = system.eliminate(sides[:-1].ravel(), True)
        together.solve(out[0].ravel(), out[1].ravel())
        system.innovations(out[2].ravel(), np.empty(count), sides[:-1].ravel())
        system.draw(1, 2, out[3].ravel())
        found.append([*out, together.gradient(np.eye(3).ravel())])
    for one, other in zip(*found, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-8 * np.abs(other).max())
