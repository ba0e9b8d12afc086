"""btd's structured path: any cut into segments, threads and lanes gives the sequential result."""

import ctypes
import functools
import os
import signal
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import regimes
from dense_gp import DenseGP, covariance
from sparsegp import SpInGP, kernels
from sparsegp._data.observations import Observations
from sparsegp._inference.prepared import kalman_system
from sparsegp._inference.specification import by_parameter, gradient_of, signed_parameters
from sparsegp._observe.query import Query
from sparsegp._systems.kalman.totals import evaluation_of
from sparsegp.kernels.statespace import StateSpace
from sparsegp_backends import chain


def model_on(instruction_set, model):
    model = model.replace()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARSEGP_ISA", instruction_set)
        model._latent = model._latent._replace(space=StateSpace(model._latent.form))
    return model


def by_value(model, evaluation):
    return by_parameter(model, model._latent, evaluation)


def everything(system, t_new):
    value, _, derivatives = system.evaluate(True)
    moments = system.smoother()[0](Query(t_new))
    return (
        [value, system.evaluate().log_likelihood],
        derivatives,
        *system.solve_with_diagonal(),
        *moments,
    )


def assert_same(found, expected, tolerance):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * np.abs(other).max())


@pytest.mark.parametrize("instruction_set", chain.instruction_sets())
@pytest.mark.parametrize("name", regimes.KERNELS)
def test_each_instruction_set_against_a_dense_gp(instruction_set, name):
    case = regimes.case(name, "awkward", 0.05, 150)
    model = SpInGP(case.kernel, case.noise)
    own, order = model_on(instruction_set, model), np.argsort(case.t_new)
    assert own.prior.space.chain.lanes == {"portable": 2, "avx2": 4, "avx512": 8}[instruction_set]
    for segments in (1, 3, 19):
        system = kalman_system(own, Observations(case.t, case.y), 2, segments=segments)
        values, _, _, _, mean, variance = everything(system, case.t_new[order])
        gradient = model.log_gradient(by_value(model, system.evaluate(True)))
        np.testing.assert_allclose(values, case.log_likelihood, rtol=0, atol=1e-9)
        expected = case.gradient * np.where(
            signed_parameters(model), 1, list(model.parameters.values())
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(
            [mean, variance], [case.mean[order], case.variance[order]], atol=1e-9
        )


@pytest.mark.parametrize("instruction_set", chain.instruction_sets())
@pytest.mark.parametrize("sizes", ["11", "111", "1111", "12", "112", "13", "22", "14"])
def test_each_shape_against_a_dense_gp(instruction_set, sizes):
    terms = [f"Matern{2 * int(size) - 1}2(lengthscale={1 + k})" for k, size in enumerate(sizes)]
    model, rng = SpInGP(" + ".join(terms), 0.05), np.random.default_rng(0)
    t, y, t_new = np.sort(rng.uniform(0, 40, 150)), rng.normal(size=150), np.linspace(-1, 41, 30)
    dense, own = DenseGP(model.kernel, 0.05, t, y), model_on(instruction_set, model)
    for segments in (1, 11):
        system = kalman_system(own, Observations(t, y), 2, segments=segments)
        found = system.evaluate(True)
        assert_same(
            [
                found.log_likelihood,
                gradient_of(model, by_value(model, found)),
                *everything(system, t_new)[-2:],
            ],
            [dense.log_likelihood, dense.gradient(), *dense.predict(t_new)],
            1e-9,
        )


REGRESSORS = [
    "Cosine(period=17)",
    "Cosine(period=3) + Cosine(period=3.001) + Constant() + Cosine(period=1e5)",
    "SHO(period=3, quality=2) + Cosine(period=17)",
    "Matern12() + Constant() + Linear(variance=1e-4, origin=-5) + Matern72(lengthscale=90)",
    "Cosine(period=3) * Cosine(period=5) + Linear(variance=1e-4) * Cosine(period=7) + Matern32()",
    "Cosine(variance=1e6, period=17) + Matern32()",
]


@pytest.mark.parametrize("instruction_set", chain.instruction_sets())
@pytest.mark.parametrize("kernel", REGRESSORS)
def test_regressors_keep_the_digits_of_the_sequential_likelihood(instruction_set, kernel):
    """Where the data or the signal stand far above the noise, their one pass would lose some."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 300, 3000))
    for noise, offset in [(1, 0), (1e-2, 0), (1e-2, 1e3), (1e-4, 0), (1e-7, 0)]:
        model = SpInGP(kernel, noise)
        y = model.sample(t, rng=rng)[0] + offset + rng.normal(0, noise**0.5, len(t))
        y[rng.choice(len(t), 50)] = y[700:1200] = np.nan
        own, data = model_on(instruction_set, model), Observations(t, y)
        cut = kalman_system(own, data, 2, segments=11)
        found, redone = cut.evaluate().log_likelihood, cut.evaluate(True).log_likelihood
        assert found == pytest.approx(redone, rel=1e-11, abs=1e-11 * len(t))
        if noise >= 1e-2:
            alone = kalman_system(own, data, 1, segments=1).evaluate().log_likelihood
            assert found == pytest.approx(alone, rel=1e-9, abs=1e-10 * len(t))


LONG = {
    "forgets": "SHO(period=3, quality=2) + SHO(period=0.7, quality=0.3)",
    "paper": "Matern32(lengthscale=2) + RBF(lengthscale=30)",
    "never-forgets": "Constant() + Periodic(period=7, order=3) + Matern32(lengthscale=3)",
    "grows": "IntegratedWiener(variance=0.01) + Matern12()",
}


@pytest.mark.parametrize("spacing", ["even", "awkward"])
@pytest.mark.parametrize("name", LONG)
def test_one_thread_and_many_agree_on_a_long_series(name, spacing):
    rng, model = np.random.default_rng(0), SpInGP(LONG[name], 0.1)
    t = regimes.times(spacing, 0.1, 30_000, rng)
    t = np.cumsum(np.minimum(np.diff(t, prepend=t[0]), 30)) if spacing == "awkward" else t
    y = model.sample(t, rng=rng)[0] + 0.3 * rng.normal(size=len(t))
    y[rng.choice(len(t), 500)] = y[9000:9300] = np.nan
    yerr, t_new = rng.uniform(0, 0.3, len(t)), np.sort(rng.uniform(0, 1.1 * t[-1], 20_000))
    expected = everything(kalman_system(model, Observations(t, y, yerr), 1, segments=1), t_new)
    for threads in (1, 2, 5):
        found = everything(kalman_system(model, Observations(t, y, yerr), threads), t_new)
        assert_same(found[:1], expected[:1], 1e-12)
        assert_same(found, expected, 1e-8)


@given(st.integers(1, 200), st.integers(1, 250), st.integers(1, 3), st.sampled_from(list(LONG)))
def test_any_number_of_segments(count, segments, threads, name):
    rng, own = np.random.default_rng(count), SpInGP(LONG[name], 0.1)
    t, y, t_new = np.sort(rng.uniform(0, 20, count)), rng.normal(size=count), np.linspace(0, 25, 70)
    found = everything(kalman_system(own, Observations(t, y), threads, segments=segments), t_new)
    assert_same(
        found,
        everything(kalman_system(own, Observations(t, y), 1, segments=1), t_new),
        1e-10,
    )


@pytest.mark.parametrize("name", LONG)
def test_pieces_join_through_their_summaries(name):
    rng, own = np.random.default_rng(1), SpInGP(LONG[name], 0.1)
    t, y = np.sort(rng.uniform(0, 50, 3000)), rng.normal(size=3000)
    pieces = [slice(0, 1), slice(1, 1200), slice(1200, 1207), slice(1207, 3000)]

    def system(piece, *boundaries):
        context = chain.Context(t[max(piece.start - 1, 0)], *boundaries)
        return kalman_system(own, Observations(t[piece], y[piece]), 2, context=context)

    summaries = [system(piece).summarize() for piece in pieces]
    totals, states, corrections = own.prior.space.chain.join(summaries, t[0])
    shares = [
        system(piece, state, correction).evaluate(True)
        for piece, state, correction in zip(pieces, [[], *states[1:]], corrections[1:], strict=True)
    ]
    whole = kalman_system(own, Observations(t, y), 1, segments=1).evaluate(True)
    assert evaluation_of(chain.Totals(*totals)).log_likelihood == pytest.approx(
        whole.log_likelihood, rel=1e-12
    )
    assert sum(share.log_likelihood for share in shares) == pytest.approx(
        whole.log_likelihood, rel=1e-12
    )
    np.testing.assert_allclose(
        sum(np.array(share.derivatives) for share in shares),
        whole.derivatives,
        rtol=1e-8,
        atol=1e-8,
    )


@pytest.mark.parametrize("instruction_set", chain.instruction_sets())
@pytest.mark.parametrize("name", ["sum", "carma", "never-forgets", "anchored-products"])
def test_derivatives_by_each_point(instruction_set, name):
    case = regimes.case(name, "awkward", 0.05, 150)
    y, yerr = np.where(np.arange(150) % 11, case.y, np.nan), np.linspace(0, 0.2, 150)
    t, seen = case.t[~np.isnan(y)], ~np.isnan(y)
    inverse = np.linalg.inv(covariance(case.kernel, t, t) + np.diag(case.noise + yerr[seen] ** 2))
    expected, solution = np.zeros((2, 150)), inverse @ y[seen]
    expected[:, seen] = -solution, (solution**2 - inverse.diagonal()) / 2
    own = model_on(instruction_set, SpInGP(case.kernel, case.noise))
    for segments in (1, 3, 19):
        system = kalman_system(own, Observations(case.t, y, yerr), 2, segments=segments)
        evaluation, *by_point = system.differentiate()
        assert evaluation == system.evaluate(True)
        assert_same(by_point, expected, 1e-9)


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.CARMA(ar=[6.35e-5, 0.0647, 1.191], ma=[0.011, 0.01]),
        kernels.CARMA(ar=[36, 89.4, 56.6, 30.2, 2.9], ma=[50, -19, 4]),
    ],
)
def test_the_gradient_of_modes_keeps_its_digits_across_segments(kernel):
    model, rng = SpInGP(kernel, 1e-5), np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0, 0.02, 3000))
    y = model.sample(t, rng=rng)[0] + 1e-5**0.5 * rng.normal(size=3000)
    system = functools.partial(kalman_system, model, Observations(t, y), 2)
    expected = gradient_of(model, by_value(model, system(segments=1).evaluate(True)))
    np.testing.assert_allclose(model.log_likelihood_and_gradient(t, y)[1], expected, rtol=1e-4)
    np.testing.assert_allclose(
        gradient_of(model, by_value(model, system().differentiate()[0])), expected, rtol=1e-4
    )


def compiled_evaluate(prior, t, y):
    """Through the C entry point: the status, log p, its loss, and the three derivatives."""
    address, size, real = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
    opened = ctypes.PYFUNCTYPE(address, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    table = ctypes.cast(opened(chain.entry_points, b"sparsegp.chain"), ctypes.POINTER(address))
    call = ctypes.CFUNCTYPE(ctypes.c_int, *[address] * 3, real, ctypes.c_int, *[address] * 5)
    series = (size * 5)(len(t), t.ctypes.data, y.ctypes.data, 0, 0)
    numbers = np.array(prior.coefficients)
    out = [np.full(count, np.nan) for count in (1, 1, len(numbers) + 1, len(t), len(t))]
    given = (prior.space.chain.address, series, numbers.ctypes.data, prior.noise, 2)
    return call(table[1])(*given, *(array.ctypes.data for array in out)), *out


def test_the_c_entry_point():
    model, t = SpInGP(LONG["never-forgets"], 1e-5), np.linspace(0, 30, 400)
    prior = model.prior
    evaluation, *by_point = kalman_system(model, Observations(t, np.sin(t)), 2).differentiate()
    status, *found = compiled_evaluate(prior, t, np.sin(t))
    assert status == 0
    assert_same(found, [*evaluation, *by_point], 1e-14)
    assert compiled_evaluate(prior, -t, t)[0] == compiled_evaluate(prior, t[:0], t[:0])[0] == 1
    for hopeless in (
        prior._replace(noise=-1.0),
        prior._replace(coefficients=[-c for c in prior.coefficients]),
        prior._replace(coefficients=[*prior.coefficients[:-2], 1e30, 1e30]),
    ):
        status, value, *rest = compiled_evaluate(hopeless, t, np.sin(t))
        assert (status, value[0]) == (0, -np.inf)
        assert not np.concatenate(rest).any()


def test_a_gap_of_a_billion_periods_keeps_its_phase():
    model, far = SpInGP(kernels.Cosine(period=0.7), 1.0), 7e8 + 0.123
    expected = np.cos(2 * np.pi * np.fmod(far, 0.7) / 0.7) / 2
    tolerance = (
        1e-9 if len(chain.instruction_sets()) > 1 and "SPARSEGP_ISA" not in os.environ else 1e-6
    )
    assert model.condition([0.0], [1.0]).predict([far])[0] == pytest.approx(expected, abs=tolerance)


def test_denormals_are_left_as_they_were():
    t = np.arange(1e5)
    SpInGP(LONG["forgets"]).log_likelihood(t, t % 2)
    assert np.float64(1e-300) * 1e-20 > 0


@pytest.mark.parametrize("call", ["log_likelihood", "log_likelihood_and_gradient", "condition"])
def test_a_signal_stops_a_long_call(call):
    """The timer thread can run only if the GIL is free; unstopped, the call takes many minutes."""
    model, t = SpInGP(kernels.Periodic(order=120), threads=2), np.arange(3e6)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            getattr(model, call)(t, t)
    finally:
        signal.signal(signal.SIGINT, previous)
