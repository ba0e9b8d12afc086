"""The sparse log-determinant and solve, against each library's own dense derivatives."""

import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from solver_helpers import BUILT_IN
from sparsegp import backends
from sparsegp._bridges import sparse_system
from sparsegp.errors import InputError
from sparsegp_backends._superlu import SuperLUSolver
from sparsegp_backends.conformance import matrices

jax, pytensor = pytest.importorskip("jax"), pytest.importorskip("pytensor")

import jax.numpy as jnp  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

import sparsegp.jax  # noqa: E402
import sparsegp.pymc  # noqa: E402

PATTERN = matrices.random_graph(14)
PATTERN.sum_duplicates()
VALUES, PLACES = PATTERN.data, PATTERN.tocoo().coords
RHS = np.random.default_rng(0).standard_normal((14, 2))
SETS = np.outer([1.0, 2, 3], VALUES)


@pytest.fixture(autouse=True)
def _settings():
    with jax.enable_x64(), pytensor.config.change_flags(cxx=""):
        yield


@pytest.fixture
def calls(monkeypatch):
    sparse_system._system.cache_clear()
    counts = Counter()
    for name in ("__init__", "factorize", "inverse_on_pattern"):

        def spy(*arguments, name=name, honest=getattr(SuperLUSolver, name)):  # noqa: B008
            counts[name] += 1
            return honest(*arguments)

        monkeypatch.setattr(SuperLUSolver, name, spy)
    return counts


def loss(logdet, x):
    return logdet**2 + (x**3).sum()


def dense(values, rhs, basis=None):
    basis = np.eye(14) if basis is None else basis
    inner = basis.T @ jnp.zeros((14, 14)).at[PLACES].set(values) @ basis
    return loss(jnp.linalg.slogdet(inner)[1], basis @ jnp.linalg.solve(inner, basis.T @ rhs))


def ours(values, rhs, backend="superlu", **options):
    return loss(*sparsegp.jax.logdet_and_solve(PATTERN, values, rhs, backend, **options))


expected = jax.jit(jax.value_and_grad(dense, (0, 1)))


def assert_same(found, wanted):
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("backend", ["auto", *BUILT_IN])
def test_jax_on_every_backend(backend):
    if backend not in ("auto", *backends.available()):
        pytest.skip(f"{backend} is not installed")
    both = jax.value_and_grad(lambda values, rhs: ours(values, rhs, backend), (0, 1))
    assert_same(jax.jit(both)(VALUES, RHS), expected(VALUES, RHS))


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f(VALUES, RHS[:, 0]),
        lambda f: jax.jit(jax.grad(f))(VALUES, RHS[:, 0]),
        lambda f: jax.jit(jax.jacfwd(f, 1))(VALUES, RHS),
        lambda f: jax.jit(jax.vmap(jax.grad(f, (0, 1)), (0, None)))(SETS, RHS),
        lambda f: jax.jit(jax.grad(lambda v: jax.vmap(f, (None, 1))(v, RHS).sum()))(VALUES),
    ],
)
def test_jax_transformations(transform):
    assert_same(transform(ours), transform(dense))


def test_jax_under_constraints():
    values, ones = VALUES - 0.05 * (PLACES[0] == PLACES[1]), np.ones((1, 14))
    both = jax.value_and_grad(lambda *arrays: ours(*arrays, constraints=ones), (0, 1))
    assert_same(jax.jit(both)(values, RHS), expected(values, RHS, linalg.null_space(ones)))


def test_jax_analyses_once_and_factors_once_for_a_gradient(calls):
    both = jax.jit(jax.value_and_grad(ours, (0, 1)))
    for values in SETS:
        jax.block_until_ready(both(values, RHS))
    ours(5 * VALUES, RHS)
    assert calls == {"__init__": 1, "factorize": 4, "inverse_on_pattern": 3}
    batched = jax.jit(jax.vmap(both, (0, None)))
    jax.block_until_ready(batched(SETS, RHS))
    calls.clear()
    jax.block_until_ready(batched(1.1 * SETS, RHS))
    assert calls == {"factorize": 3, "inverse_on_pattern": 3}


def test_a_bad_step_gives_nan_and_spoils_no_other():
    sets = np.array([-VALUES, VALUES, np.inf * VALUES])
    found = jax.jit(jax.vmap(jax.value_and_grad(ours, (0, 1)), (0, None)))(sets, RHS)
    assert np.isnan(found[0][::2]).all() and np.isnan(found[1][0][::2]).all()
    assert_same(jax.tree.map(lambda each: each[1], found), expected(VALUES, RHS))


@pytest.mark.parametrize("bridge", [sparsegp.jax, sparsegp.pymc])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PATTERN.tocoo(), VALUES, RHS), "CSC"),
        ((sparse.tril(PATTERN, format="csc"), VALUES, RHS), "both triangles"),
        ((sparse.csc_array(([1, 1, 1, 1], [1, 0, 0, 1], [0, 2, 4])), VALUES, RHS), "sorted"),
        ((PATTERN, VALUES[1:], RHS), "values must have shape"),
        ((PATTERN, VALUES, RHS.T), "rhs must have shape"),
        ((PATTERN, VALUES, 1j * RHS), "real"),
        ((PATTERN, VALUES, RHS, "nonesuch"), "no backend"),
    ],
)
def test_bad_input(bridge, arguments, message):
    with pytest.raises(InputError, match=message):
        bridge.logdet_and_solve(*arguments)


def test_what_jax_refuses():
    with pytest.raises(InputError, match="not symmetric"):
        ours(VALUES + PLACES[0], RHS)
    with pytest.raises(InputError, match="first derivatives only"):
        jax.hessian(ours)(VALUES, RHS)
    with jax.enable_x64(False), pytest.raises(InputError, match="float32"):
        ours(VALUES, RHS)


def graph(rank):
    inputs = pt.dvector(), pt.tensor(dtype="float64", shape=(None,) * rank)
    value = loss(*sparsegp.pymc.logdet_and_solve(PATTERN, *inputs, "superlu"))
    return list(inputs), [value, *pytensor.grad(value, list(inputs))]


@pytest.mark.filterwarnings("error::FutureWarning", "error:Numba will use")
@pytest.mark.parametrize(
    ("mode", "rhs"), [(pytensor.compile.Mode("py", "fast_run"), RHS[:, 0]), ("JAX", RHS)]
)
def test_pytensor_factors_once_for_a_gradient(mode, rhs, calls):
    function = pytensor.function(*pickle.loads(pickle.dumps(graph(rhs.ndim))), mode=mode)
    for values in SETS:
        assert_same(function(values, rhs), expected(values, rhs))
    assert calls == {"__init__": 1, "factorize": 3, "inverse_on_pattern": 3}


def test_pytensor_vectorized():
    (values, rhs), outputs = graph(1)
    sets = pt.dmatrix()
    outputs = pytensor.graph.vectorize_graph(outputs, {values: sets})
    found = pytensor.function([sets, rhs], outputs, mode="FAST_COMPILE")(SETS, RHS[:, 0])
    assert_same(found, jax.vmap(expected, (0, None))(SETS, RHS[:, 0]))


def test_the_lip_cancer_example_has_stans_posterior(shared_data):
    pytest.importorskip("numpyro")
    script = Path(__file__).parents[2] / "examples" / "samplers" / "lip_cancer.py"
    files = [shared_data / "space" / f"lip_cancer{end}.csv" for end in ("", "_neighbours")]
    output = subprocess.check_output([sys.executable, script, *files, "300"], text=True)
    mean, std = np.array([line.split()[1:] for line in output.splitlines()[1:]], float).T
    stans_mean, stans_std = np.array([1.64, 0.933, 0.272]), np.array([0.50, 0.063, 0.094])
    assert (np.abs(mean - stans_mean) < 0.4 * stans_std).all()
    assert_allclose(std, stans_std, rtol=0.3)
