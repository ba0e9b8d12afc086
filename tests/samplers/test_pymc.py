import pickle

import numpy as np
import pytest

from sampled import SEVERAL, YERR, T, Y, assert_same, by_the_model, expected
from sparsegp import LinearMean, SpInGP, fixed, kernels, likelihoods
from sparsegp.errors import InputError

pytensor = pytest.importorskip("pytensor")

import pytensor.tensor as pt  # noqa: E402

from sparsegp.pymc import log_likelihood  # noqa: E402

GP = SpInGP(kernels.SHO(0.8, 5.0, fixed(2.0)) + kernels.Matern32(0.3, 4.0), 0.05, mean=1.2)
MODE = pytensor.compile.Mode("py", "fast_run")  # every rewrite, but no wait for a C compiler


@pytest.fixture(autouse=True)
def no_c_compiler():
    with pytensor.config.change_flags(cxx=""):
        yield


def graph(gp, t=T, **columns):
    inputs = values, y, yerr = pt.dvectors(3)
    parameters = {name: values[at] for at, name in reversed(list(enumerate(gp.parameters)))}
    value = log_likelihood(gp, parameters, t, y, yerr, **columns)
    return inputs, [value, *pytensor.grad(value, inputs)]


def likelihood_nodes(function):
    return [node for node in function.maker.fgraph.apply_nodes if hasattr(node.op, "density")]


@pytest.mark.parametrize(
    "gp",
    [
        GP,
        SpInGP(kernels.Celerite(1, -0.1, 0.3, 2), mean=LinearMean(1, origin=9.0), transform="log"),
    ],
)
def test_one_node_gives_the_dense_gradient_and_rejects_bad_steps(gp):
    function = pytensor.function(*graph(gp, pytensor.shared(T)), mode=MODE)
    assert len(likelihood_nodes(function)) == 1
    values = np.array(list(gp.parameters.values()))
    assert_same(pickle.loads(pickle.dumps(function))(values, Y, YERR), expected(gp))
    for bad in [(-values, Y, YERR), (values, Y * np.inf, YERR), (values, Y, -YERR)]:
        value, *slopes = function(*bad)
        assert value == -np.inf
        assert not np.concatenate(slopes).any()


@pytest.mark.parametrize("name", SEVERAL)
def test_several_series_and_exposures_give_the_models_own_gradient(name):
    gp, columns = SEVERAL[name]
    function = pytensor.function(*graph(gp, pytensor.shared(T), **columns), mode=MODE)
    found = pickle.loads(pickle.dumps(function))(list(gp.parameters.values()), Y, YERR)
    assert_same(found, by_the_model(gp, columns))


def test_a_value_alone_costs_no_gradient():
    period = pt.dscalar()
    value = log_likelihood(GP, {"sho.period": period, "noise_variance": 1}, T, Y)
    function = pytensor.function([period], value, mode=MODE)
    assert [len(node.outputs) for node in likelihood_nodes(function)] == [1]
    wanted = GP.with_parameters({"sho.period": 4.0, "noise_variance": 1.0}).log_likelihood(T, Y)
    assert function(4.0) == wanted


def test_one_error_for_all_has_a_gradient():
    error = pt.dscalar()
    slope = pytensor.grad(log_likelihood(GP, {}, T, Y, error), error)
    found = pytensor.function([error], slope, mode=MODE)(0.2)
    assert found == pytest.approx(GP.gradients(T, Y, 0.2).yerr.sum(), rel=1e-12)


def test_counts_that_are_data_may_change_their_number():
    gp, level = SpInGP(GP.kernel, likelihood="binomial"), pt.dscalar()
    t, counts = pytensor.shared(T), pytensor.shared(np.floor(Y))
    value = log_likelihood(gp, {}, t, counts, offset=level, trials=9, exposure=0.5)
    function = pytensor.function([level], [value, pytensor.grad(value, level)], mode=MODE)
    assert [node.op.wanted for node in likelihood_nodes(function)] == [("offset",)]
    for rows in (30, 12):
        t.set_value(T[:rows])
        counts.set_value(np.floor(Y[:rows]))
        wanted = gp.gradients(T[:rows], np.floor(Y[:rows]), offset=-1, trials=9, exposure=0.5)
        assert_same(function(-1.0), (wanted.log_likelihood, wanted.offset.sum()))


@pytest.mark.filterwarnings("error")
def test_the_graph_compiles_to_numba_with_no_warning():
    pytest.importorskip("numba")
    error = pt.dscalar()
    value = log_likelihood(GP, {}, T, Y, error)
    function = pytensor.function([error], [value, pytensor.grad(value, error)], mode="NUMBA")
    wanted = GP.gradients(T, Y, 0.2)
    assert_same(function(0.2), (wanted.log_likelihood, wanted.yerr.sum()))


def test_the_graph_compiles_to_jax():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    try:
        function = pytensor.function(*graph(GP), mode="JAX")
        assert_same(function(list(GP.parameters.values()), Y, YERR), expected(GP))
        gp, columns = SEVERAL["all"]
        function = pytensor.function(*graph(gp, **columns), mode="JAX")
        assert_same(function(list(gp.parameters.values()), Y, YERR), by_the_model(gp, columns))
    finally:
        jax.config.update("jax_enable_x64", before)


def test_misuse_is_named():
    with pytest.raises(InputError, match="unknown; the free ones are sho"):
        log_likelihood(GP, {"period": 1.0}, T, Y)
    with pytest.raises(InputError, match=r"sho\.period must be a scalar"):
        log_likelihood(GP, {"sho.period": pt.dvector()}, T, Y)
    counts = pt.dvector()
    value = log_likelihood(SpInGP(GP.kernel, likelihood=likelihoods.Poisson()), {}, T, counts)
    with pytest.raises(pytensor.gradient.NullTypeGradError, match="put a mean in offset="):
        pytensor.grad(value, counts)
    (values, *_), (_, slope, *_) = graph(GP)
    with pytest.raises(pytensor.gradient.NullTypeGradError, match="first derivatives only"):
        pytensor.grad(slope.sum(), values)
