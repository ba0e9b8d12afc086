"""Several series and exposures, held to the documented bounds on every route."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dense_gp import DenseGP
from routes import ROUTES, model_on
from series_regimes import KERNELS, case, errors
from sparsegp import SpInGP, kernels
from sparsegp._observe.timeline import Points, Timeline
from sparsegp.errors import AccuracyWarning
from sparsegp.kernels import SHO, Matern12, Matern32, Shared

BOUNDS = (1e-9, 1e-6, 1e-8, 1e-6)
# (step, exposure) in lengthscales
REGIMES = [(1e-6, 0), (1e-6, 1e-6), (1e-3, 1), (1, 1e-6), (1, 1e3), (1e3, 1e3), (1e-6, 1e3)]


def on_every_route(gp):
    return [model_on(route, gp.kernel, gp.noise_parameter, lags=gp.lags) for route in ROUTES]


@pytest.mark.parametrize(
    ("name", "regime"),
    [(name, REGIMES[(2 * i + j) % 7]) for i, name in enumerate(KERNELS) for j in (0, 3)],
)
def test_hard_regimes(name, regime):
    gp, dense, y, new = case(name, *regime, count=12)
    for route, found in zip(ROUTES, errors(on_every_route(gp), dense, y, new), strict=True):
        assert np.all(np.array(found) < BOUNDS), route


def test_each_derivative_by_itself():
    gp, dense, y, new = case("sho", 0.4, 0.6, count=9)
    for found in errors(on_every_route(gp)[:2], dense, y, new, each=True):
        assert np.all(np.array(found) < BOUNDS)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("exposure", [None, 0.3])
def test_lanes_and_threads_agree_with_an_assembled_matrix(name, exposure):
    gp, rng = case(name, 0.1, 1, count=3)[0], np.random.default_rng(1)
    t = 2_459_002 + np.sort(rng.uniform(0, 300, 1501))
    lengths = exposure and rng.uniform(0, exposure, len(t))
    given = {"series": rng.choice(list("abc"), len(t)), "exposure": lengths}
    y = gp.sample(t, rng=rng, **given)[0] + 0.1 * rng.normal(size=len(t))
    ours = gp.replace(threads=2).gradients(t, y, **given)
    other = gp.replace(structured=False, backend="btd").gradients(t, y, **given)
    assert ours.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-9 * len(t))
    sizes = np.array(list(gp.parameters.values()))
    assert ours.parameters * sizes == pytest.approx(other.parameters * sizes, rel=1e-6, abs=1e-7)
    assert ours.y == pytest.approx(other.y, abs=1e-7)


@pytest.mark.parametrize("count", [1, 2, 4, 5, 11])
@pytest.mark.parametrize(
    "text", ["Matern12()", "SHO()", "Matern52()", "Cosine() * Matern32()", "SHO() + Matern32()"]
)
def test_unrolled_shapes_agree_with_the_general_one_that_a_tiny_exposure_takes(text, count):
    rng, process = np.random.default_rng(count), kernels.parse(text)
    t, codes = np.cumsum(rng.uniform(0.01, 0.2, 3001)), rng.integers(0, count, 3001)
    weights, slopes, lags = (dict(enumerate(rng.normal(size=count))) for _ in range(3))
    kernel = Shared(process, weights, None if text == "Matern12()" else slopes)
    noise = dict(enumerate(rng.uniform(0.1, 1, count)))
    gp = SpInGP(kernel, noise, lags=lags if count in (2, 5) else None, threads=2)
    y = np.where(rng.random(len(t)) < 0.05, np.nan, rng.normal(size=len(t)))
    ours, other = (gp.gradients(t, y, series=codes, exposure=own) for own in (None, 1e-10))
    assert ours.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-9 * len(t))
    assert ours.parameters == pytest.approx(other.parameters, rel=1e-6, abs=1e-6)
    # Even that exposure moves a rough slope's residuals by more than this.
    assembled = gp.replace(backend="cholmod").gradients(t, y, series=codes)
    assert ours.y == pytest.approx(assembled.y, abs=1e-8)


def test_a_long_series_with_slopes_is_spleafs():
    from spleaf import cov, term

    rng = np.random.default_rng(2)
    t, codes = np.sort(rng.uniform(0, 4000, 40_000)), rng.integers(0, 3, 40_000)
    weights, slopes, jitters = np.array([[1, -0.5, 0.7], [0.3, 0.2, -0.1], [0.3, 0.2, 0.4]])
    y, yerr = rng.normal(size=len(t)), rng.uniform(0.1, 0.2, len(t))
    rows = [np.flatnonzero(codes == code) for code in range(3)]
    peer = cov.Cov(
        t,
        err=term.Error(np.hypot(yerr, jitters[codes])),
        gp=term.MultiSeriesKernel(term.SHOKernel(1.0, 3.0, 2.0), rows, weights, slopes),
    )
    expected = peer.loglike(y)
    by_name = dict(zip(peer.param, peer.loglike_grad()[1], strict=True))
    kernel = Shared(SHO(1, 3, 2), dict(enumerate(weights)), dict(enumerate(slopes)))
    gp = SpInGP(kernel, dict(enumerate(jitters**2)), threads=2)
    value, gradient = gp.log_likelihood_and_gradient(t, y, yerr, series=codes)
    assert value == pytest.approx(expected, abs=1e-9 * len(t))
    names = ["P0", "Q", *(f"{kind}_{code}" for kind in ("alpha", "beta") for code in range(3))]
    assert gradient[1:9] == pytest.approx([by_name[f"gp.{name}"] for name in names], rel=1e-6)


@pytest.mark.parametrize("count", [3, 11])  # the table's rows are read in two ways
def test_series_with_their_own_processes_are_independent_whatever_their_units(count):
    rng, scales = np.random.default_rng(3), np.geomspace(1e-9, 1e9, count)
    t, codes = rng.uniform(0, 30, 600), rng.integers(0, count, 600)
    y = scales[codes] * rng.normal(size=len(t))
    parts = [Shared(Matern32(1, 1 + s), {s: scale}) for s, scale in enumerate(scales)]
    gp = SpInGP(sum(parts), dict(enumerate(0.1 * scales**2)))
    apart = [
        DenseGP(Matern32(scale**2, 1 + s), 0.1 * scale**2, t[codes == s], y[codes == s])
        for s, scale in enumerate(scales)
    ]
    value, gradient = gp.log_likelihood_and_gradient(t, y, series=codes)
    assert value == pytest.approx(sum(own.log_likelihood for own in apart), abs=1e-8)
    by_weight = [2 * scale * own.gradient()[0] for scale, own in zip(scales, apart, strict=True)]
    assert gradient[2 : 3 * count : 3] / by_weight == pytest.approx(1, abs=1e-7)
    assert gradient[-count:] / [own.gradient()[-1] for own in apart] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_products_with_an_origin_work_at_instants(route):
    rng = np.random.default_rng(4)
    kernel = kernels.parse("Wiener(origin=0) * Matern32() + Linear(origin=1) * Linear(origin=2)")
    t, y = np.append(0, rng.uniform(0, 3, 40)), rng.normal(size=41)
    dense = DenseGP(kernel, 0.1, t, y)
    gp = model_on(route, Shared(kernel, {"a": kernels.fixed(1)}), 0.1)
    value, gradient = gp.log_likelihood_and_gradient(t, y, series="a")
    assert value == pytest.approx(dense.log_likelihood, abs=1e-9)
    assert gradient == pytest.approx(dense.gradient(), rel=1e-7)


@pytest.mark.parametrize("route", ROUTES[:2])
def test_exposures_warn_when_rounding_takes_the_digits(route):
    t = 1e-4 * np.arange(2000)  # one step loses 2e-8, which is too little for a warning
    with pytest.warns(AccuracyWarning):
        model_on(route, Matern32(1, 30), 1e-8).log_likelihood(t, 0 * t, exposure=5e-5)


def test_a_process_with_no_noise_passes_through_its_averages():
    t, y = np.arange(12.0), np.sin(np.arange(12.0))
    mean, variance = SpInGP(Matern12(), 0).condition(t, y, exposure=1.5).predict(t, exposure=1.5)
    assert mean == pytest.approx(y, abs=1e-12)
    assert not variance.any()


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 6)), min_size=1, max_size=25))
def test_each_exposure_has_an_integrator_to_itself_and_none_is_spare(pairs):
    t, lengths = np.array(pairs, float).T
    timeline = Timeline(Points(t, np.zeros(len(t), int), lengths))
    probes = np.arange(-4, 16, 0.5) + 0.25
    assert timeline.integrators == (np.abs(probes[:, None] - t) < lengths / 2).sum(axis=1).max()
    steps = np.diff(timeline.time, prepend=timeline.time[0])
    for own, event in enumerate(np.arange(len(steps))[timeline.place]):
        assert timeline.time[event] == t[own] + lengths[own] / 2
        if lengths[own]:
            rates = timeline.marks[: event + 1, 3 + 2 * int(timeline.marks[event, 1])]
            since = slice(np.flatnonzero(rates == 0)[-1], event + 1)
            assert set(rates[since][1:]) == {1 / lengths[own]}
            assert steps[since] @ rates[since] == pytest.approx(1)


@pytest.mark.parametrize(
    ("kernel", "step", "noise"),
    [
        (kernels.Matern32(1.3, 1), 1e-6, 1e-2),
        (kernels.Matern52(1, 10), 1e-2, 1e-5),
        (kernels.IntegratedWiener(0.01, origin=0), 1e-2, 1e-6),
    ],
)
def test_a_weight_keeps_the_digits_of_a_variance_on_dense_data(kernel, step, noise):
    rng, plain = np.random.default_rng(0), SpInGP(kernel, noise)
    t = step * np.cumsum(rng.uniform(0.2, 1.8, 10_000))
    y = plain.sample(t, rng=rng)[0] + noise**0.5 * rng.normal(size=len(t))
    by_variance = plain.log_likelihood_and_gradient(t, y)[1][0]
    expected = [by_variance, 2 * kernel.variance * by_variance]
    for route in ROUTES[:2]:
        gp = model_on(route, Shared(kernel, {"a": 1}), noise)
        gradient = gp.log_likelihood_and_gradient(t, y, series="a", exposure=1e-12)[1]
        assert gradient[[0, -2]] == pytest.approx(expected, rel=1e-6)
