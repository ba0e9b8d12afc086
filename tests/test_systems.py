"""The `System` contract, which every solver must keep under every observation operator."""

from dataclasses import replace

import numpy as np
import pytest

from dense_gp import DenseGP, covariance
from sparsegp import SpInGP, backends, fixed, spatial
from sparsegp import kernels as k
from sparsegp._data.labels import read_labels
from sparsegp._data.observations import Observations
from sparsegp._data.places import read_places
from sparsegp._inference.specification import process_of
from sparsegp._latent.separable import fields_of
from sparsegp._latent.state_space import Latent
from sparsegp._observe.points import PointOperator
from sparsegp._observe.query import Query
from sparsegp._observe.series import SeriesOperator
from sparsegp._systems.assembled.system import AssembledSystem
from sparsegp._systems.kalman.system import KalmanSystem
from sparsegp._systems.selection import plan_for
from sparsegp.errors import NumericalError

RNG = np.random.default_rng(5)
T = np.cumsum(RNG.uniform(0.7, 1.5, 60))
Y, OTHER, ERRORS = RNG.normal(size=60), RNG.normal(size=60), RNG.uniform(0, 0.5, 60)
KERNEL = k.Matern32(1.2, 1.5) + k.CARMA([5, 6, 2], [4, 1])
NOISE, LAG = 0.05, 2.5
DENSE = DenseGP(KERNEL, NOISE, T, Y, ERRORS)
SYSTEMS = [
    *(("kalman", segments, operator) for segments in (1, 5) for operator in ("points", "lagged")),
    *((name, "precision", "points") for name in backends.available()),
    *((name, "augmented", own) for name in backends.available() for own in ("points", "lagged")),
    ("btd", "filter", "field"),
    ("auto", "precision", "field"),
    ("auto", "augmented", "field"),
]


class AtOnePlace:
    """A system whose summands are each times a field of unit variance, seen at a single place."""

    def __init__(self, backend, form, data, kernel, noise):
        kernel = sum(spatial.Independent(fixed(1)) * summand for summand in kernel.summands)
        settings = {} if form == "filter" else {"form": form, "structured": False}
        process = process_of(SpInGP(kernel, noise, backend=backend, **settings))
        plan = plan_for(process, Observations.read(*data, location="here"), "gradient")
        plan.reroute(process)
        self._system, self._fields = plan.system(process, *data[1:]), list(fields_of(kernel))

    def __getattr__(self, name):
        return getattr(self._system, name)

    def evaluate(self, gradient=False, values=None):
        return self.differentiate(values)[0] if gradient else self._system.evaluate(False, values)

    def differentiate(self, values=None):
        found, *by_point = self._system.differentiate(values)
        in_time = np.delete(found.derivatives, self._fields).tolist()
        return found._replace(derivatives=in_time), *by_point

    def smoother(self, values=None):
        smooth, error = self._system.smoother(values)
        return lambda query: smooth(self._here(query)), error

    def covariance(self, query):
        return self._system.covariance(self._here(query))

    def simulate(self, query, size, rng):
        return self._system.simulate(self._here(query), size, rng)

    def _here(self, query):
        return replace(query, location=read_places("here", len(query.t)))


@pytest.fixture(params=SYSTEMS, ids=lambda each: "-".join(map(str, each)))
def build(request):
    name, setting, operator = request.param

    def system(t=T, y=Y, errors=ERRORS, latent=None, kernel=KERNEL, noise=NOISE):
        if operator == "field":
            return AtOnePlace(name, setting, (t, y, errors), kernel, noise)
        latent = latent or Latent.of(kernel, (name, operator) == ("kalman", "points"))
        sees = PointOperator(t)
        if operator == "lagged":  # every other point is taken later, and sees the process at t
            late = np.arange(len(t)) % 2
            lag = LAG * (t[-1] - t[0]) / (T[-1] - T[0])
            sees = SeriesOperator.of(t + lag * late, read_labels(late, len(t)), None, {"1": lag})
        events = sees.events(latent, noise, errors)
        if name == "kalman":
            return KalmanSystem(events, y, 2, segments=setting)
        return AssembledSystem(events, y, 2, name, setting)

    return system


def test_the_likelihood_is_that_of_its_own_or_of_other_values(build):
    system = build()
    other = DenseGP(KERNEL, NOISE, T, OTHER, ERRORS).log_likelihood
    assert system.evaluate(values=OTHER).log_likelihood == pytest.approx(other, abs=1e-9)
    value, error, derivatives = system.evaluate()
    assert value == pytest.approx(DENSE.log_likelihood, abs=1e-9)
    assert 0 < error < 1e-11
    assert not len(derivatives)


def test_derivatives_are_by_each_coefficient_and_then_the_noise(build):
    system = build()
    if isinstance(system, AtOnePlace):
        pytest.skip("tests/spatial checks the derivatives of fields, by parameter")
    latent, derivatives = system.events.latent, system.evaluate(True).derivatives
    count = len(latent.coefficients)
    assert derivatives[count] == pytest.approx(DENSE.gradient()[-1], rel=1e-8)
    signed = set()
    for block in latent.space.blocks:
        for first, size in [
            (getattr(block.term.processes[0], "first", None), block.size**2),
            (block.term.mode and block.term.mode.first, block.size),
        ]:
            signed |= set(range(first, first + size)) if first else set()

    def moved(index, step):
        numbers = list(latent.coefficients)
        numbers[index] += step * (1 if index in signed else numbers[index])
        return build(latent=latent._replace(coefficients=numbers)).evaluate().log_likelihood

    slopes = [(moved(i, 1e-5) - moved(i, -1e-5)) / 2e-5 for i in range(count)]
    np.testing.assert_allclose(derivatives[:count], slopes, rtol=1e-5, atol=1e-6)


def test_solves_give_the_derivatives_by_values_and_variances(build):
    system = build()
    solution, diagonal = system.solve_with_diagonal()
    np.testing.assert_allclose(solution, DENSE.weights, atol=1e-9)
    np.testing.assert_allclose(diagonal, DENSE.solve(np.eye(60)).diagonal(), rtol=1e-9)
    np.testing.assert_allclose(system.solve(OTHER), DENSE.solve(OTHER), atol=1e-9)
    found, by_value, by_variance = system.differentiate()
    np.testing.assert_allclose(found.derivatives, system.evaluate(True).derivatives, 1e-9, 1e-12)
    np.testing.assert_allclose([by_value, by_variance], [-solution, (solution**2 - diagonal) / 2])


@pytest.mark.parametrize("noise", [1e-4, 1e-6, 1e-8])
def test_the_diagonal_keeps_its_digits_under_small_noise(build, noise):
    kernel = k.Matern32(1, 1) + k.Matern12(1, 5)
    inverse = np.linalg.inv(covariance(kernel, T, T) + noise * np.eye(60))  # well conditioned
    expected = ((inverse @ Y) ** 2 - inverse.diagonal()).sum() / 2
    found = build(errors=None, kernel=kernel, noise=noise).evaluate(True)
    assert found.derivatives[4] == pytest.approx(expected, rel=1e-14 / noise)
    diagonal = build(errors=None, kernel=kernel, noise=noise).solve_with_diagonal()[1]
    np.testing.assert_allclose(diagonal, inverse.diagonal(), rtol=1e-14 / noise)


def test_the_signal_is_the_posterior_at_the_points(build):
    system, (mean, variance) = build(), DENSE.predict(T)
    signal = system.signal()
    np.testing.assert_allclose([signal.mean, signal.variance], [mean, variance], atol=1e-9)
    np.testing.assert_allclose(system.signal_mean(), mean, atol=1e-9)
    assert signal.roughness == pytest.approx(DENSE.weights @ mean, rel=1e-9)
    whole = covariance(KERNEL, T, T) + np.diag(NOISE + ERRORS**2)
    assert signal.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1], abs=1e-9)


@pytest.mark.parametrize("components", [None, (0,), (1,), (0, 1)])
def test_smoothers_last_and_do_not_disturb_each_other(build, components):
    system = build()
    query = Query(np.concatenate([T[:5], T[:5], RNG.uniform(-3, 75, 30)]), components)
    part = sum(KERNEL.summands[each] for each in components or (0, 1))
    (own, _), (other, _) = system.smoother(), system.smoother(OTHER)
    system.evaluate(True)
    for smooth, y in ((own, Y), (other, OTHER)):
        expected = DenseGP(KERNEL, NOISE, T, y, ERRORS).predict(query.t, part)
        np.testing.assert_allclose(smooth(query), expected, atol=1e-9)


def test_a_derivative_is_a_query(build):
    times, step = np.linspace(-2, 70, 25), 1e-5
    cross = (covariance(KERNEL, times + step, T) - covariance(KERNEL, times - step, T)) / (2 * step)
    prior = 2 * (covariance(KERNEL, [0], [0]) - covariance(KERNEL, [0], [step])) / step**2
    mean, joint = DENSE.joint(cross, prior * np.eye(25))
    found = build().smoother()[0](Query(times, None, 1))
    np.testing.assert_allclose(found, [mean, joint.diagonal()], rtol=1e-4, atol=1e-7)


def test_the_covariance_takes_times_in_any_order_and_twice(build):
    times = np.array([30.2, -1.0, T[7], 30.2, 80.0, 29.9])
    expected = DENSE.joint(covariance(KERNEL, times, T), covariance(KERNEL, times, times))[1]
    np.testing.assert_allclose(build().covariance(Query(times)), expected, atol=1e-9)


def test_simulations_have_the_prior_covariance(build):
    times, system = np.array([2.0, 0.5]), build(T[:3], Y[:3], ERRORS[:3])
    draws = np.hstack(system.simulate(Query(times), 20_000, np.random.default_rng(0)))
    both = np.append(T[:3], times)
    expected = covariance(KERNEL, both, both) + np.diag([*(NOISE + ERRORS[:3] ** 2), 0, 0])
    np.testing.assert_allclose(draws.T @ draws / len(draws), expected, atol=0.04 * expected.max())


def test_one_point_and_no_errors(build):
    expected = DenseGP(KERNEL, NOISE, T[:1], Y[:1]).log_likelihood
    assert build(T[:1], Y[:1], None).evaluate().log_likelihood == pytest.approx(expected, rel=1e-12)


def test_the_arrays_are_left_alone(build):
    arrays = [array.copy() for array in (T, Y, ERRORS)]
    for array in arrays:
        array.setflags(write=False)
    system = build(*arrays)
    assert system.evaluate(True) == system.evaluate(True)


def test_an_answer_with_no_digits_is_refused(build):
    with pytest.raises(NumericalError):
        build(T * 1e-6, Y, None, kernel=k.Matern72(), noise=1e-18).evaluate()
