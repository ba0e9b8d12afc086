"""The `System` contract, which the structured system and every assembled one must keep."""

import numpy as np
import pytest

from dense_gp import DenseGP, covariance
from sparsegp import backends
from sparsegp import kernels as k
from sparsegp._data.observations import Observations
from sparsegp._inference.assembled import AssembledSystem
from sparsegp._inference.specification import structured_prior
from sparsegp._inference.structured import StructuredSystem
from sparsegp._systems.contract import Prior, Target
from sparsegp.errors import NumericalError
from sparsegp.kernels.statespace import state_space

RNG = np.random.default_rng(5)
T = np.cumsum(RNG.uniform(0.7, 1.5, 60))
Y, OTHER, ERRORS = RNG.normal(size=60), RNG.normal(size=60), RNG.uniform(0, 0.5, 60)
KERNEL = k.Matern32(1.2, 1.5) + k.CARMA([5, 6, 2], [4, 1])
NOISE = 0.05
DENSE = DenseGP(KERNEL, NOISE, T, Y, ERRORS)
SYSTEMS = [
    ("structured", 1),
    ("structured", 5),
    *((name, form) for name in backends.available() for form in ("precision", "augmented")),
]


@pytest.fixture(params=SYSTEMS, ids=lambda pair: "-".join(map(str, pair)))
def build(request):
    name, setting = request.param

    def system(data=None, prior=None, kernel=KERNEL, noise=NOISE):
        data = data or Observations(T, Y, ERRORS)
        if name == "structured":
            prior = prior or structured_prior(kernel, noise)
            return StructuredSystem(prior, data, 2, segments=setting), prior
        prior = prior or Prior(state_space(kernel), kernel.coefficients, noise)
        return AssembledSystem(prior, data, name, setting, 2), prior

    return system


def test_the_likelihood_is_that_of_the_record_or_of_other_values(build):
    system, _ = build()
    other = DenseGP(KERNEL, NOISE, T, OTHER, ERRORS).log_likelihood
    assert system.evaluate(values=OTHER).log_likelihood == pytest.approx(other, abs=1e-9)
    value, loss, derivatives = system.evaluate()
    assert value == pytest.approx(DENSE.log_likelihood, abs=1e-9)
    assert 0 < loss < 1e-11
    assert not len(derivatives)


def test_derivatives_are_by_each_coefficient_and_then_the_noise(build):
    system, prior = build()
    derivatives = system.evaluate(True).derivatives
    assert derivatives[-1] == pytest.approx(DENSE.gradient()[-1], rel=1e-8)
    signed = set()
    for block in prior.space.blocks:
        for first, count in [
            (getattr(block.term.processes[0], "first", None), block.size**2),
            (block.term.mode and block.term.mode.first, block.size),
        ]:
            signed |= set(range(first, first + count)) if first else set()

    def moved(index, step):
        numbers = list(prior.coefficients)
        numbers[index] += step * (1 if index in signed else numbers[index])
        return build(prior=prior._replace(coefficients=numbers))[0].evaluate().log_likelihood

    slopes = [(moved(i, 1e-5) - moved(i, -1e-5)) / 2e-5 for i in range(len(prior.coefficients))]
    np.testing.assert_allclose(derivatives[:-1], slopes, rtol=1e-5, atol=1e-6)


def test_solves_give_the_derivatives_by_values_and_variances(build):
    system, _ = build()
    solution, diagonal = system.solve_with_diagonal()
    np.testing.assert_allclose(solution, DENSE.weights, atol=1e-9)
    np.testing.assert_allclose(diagonal, DENSE.solve(np.eye(60)).diagonal(), rtol=1e-9)
    np.testing.assert_allclose(system.solve(OTHER), DENSE.solve(OTHER), atol=1e-9)
    by_variances = (solution**2 - diagonal) / 2
    assert by_variances.sum() == pytest.approx(system.evaluate(True).derivatives[-1], rel=1e-9)


@pytest.mark.parametrize("component", [None, 0, 1])
def test_smoothers_last_and_do_not_disturb_each_other(build, component):
    system, _ = build()
    times = np.sort(np.concatenate([T[:5], T[:5], RNG.uniform(-3, 75, 30)]))
    part = KERNEL if component is None else KERNEL.summands[component]
    (own, _), (other, _) = system.smoother(), system.smoother(OTHER)
    system.evaluate(True)
    for smooth, y in ((own, Y), (other, OTHER)):
        expected = DenseGP(KERNEL, NOISE, T, y, ERRORS).predict(times, part)
        np.testing.assert_allclose(smooth(times, Target(component)), expected, atol=1e-9)


def test_a_derivative_is_a_target(build):
    times, step = np.linspace(-2, 70, 25), 1e-5
    cross = (covariance(KERNEL, times + step, T) - covariance(KERNEL, times - step, T)) / (2 * step)
    prior = 2 * (covariance(KERNEL, [0], [0]) - covariance(KERNEL, [0], [step])) / step**2
    mean, joint = DENSE.joint(cross, prior * np.eye(25))
    found = build()[0].smoother()[0](times, Target(None, 1))
    np.testing.assert_allclose(found, [mean, joint.diagonal()], rtol=1e-4, atol=1e-7)


def test_one_point_and_no_errors(build):
    system, _ = build(Observations(T[:1], Y[:1]))
    expected = DenseGP(KERNEL, NOISE, T[:1], Y[:1])
    assert system.evaluate().log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-12)


def test_the_record_is_left_alone(build):
    arrays = [array.copy() for array in (T, Y, ERRORS)]
    for array in arrays:
        array.setflags(write=False)
    system, _ = build(Observations(*arrays))
    assert system.evaluate(True) == system.evaluate(True)


def test_an_answer_with_no_digits_is_refused(build):
    with pytest.raises(NumericalError):
        build(Observations(T * 1e-6, Y), kernel=k.Matern72(), noise=1e-18)[0].evaluate()
