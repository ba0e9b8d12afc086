import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from own_kernels import Echo
from sampled import EXPOSURE, LABELS, SEVERAL, YERR, T, Y, assert_same, by_the_model, expected
from sparsegp import LinearMean, SpInGP, fixed, kernels, likelihoods
from sparsegp.errors import AccuracyWarning, InputError

jax = pytest.importorskip("jax")

from sparsegp._bridges import compiler, host  # noqa: E402
from sparsegp.jax import log_likelihood  # noqa: E402

KERNEL = kernels.SHO(0.8, 5.0, fixed(2.0)) + kernels.Matern32(0.3, 4.0)
NATIVE = SpInGP(KERNEL, 0.05, mean=1.2)
CALLED_BACK = NATIVE.replace(backend="btd", structured=False)
both_ways = pytest.mark.parametrize("gp", [NATIVE, CALLED_BACK], ids=["handler", "callback"])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def of_vector(gp, **options):
    """Evaluated far from the model's own values, if the vector is."""

    def function(values, t, y, yerr):
        parameters = dict(zip(gp.parameters, values, strict=True))
        return log_likelihood(gp, parameters, t, y, yerr, **options)

    return function


def vector(gp):
    return np.array(list(gp.parameters.values()))


@pytest.mark.parametrize(
    ("gp", "native"),
    [
        (NATIVE, True),
        (SpInGP(KERNEL, 0, mean=np.sin, transform="log"), True),
        (SpInGP(kernels.Cosine(1.0, 3.0) * kernels.Matern52(0.5, 9.0) + kernels.Wiener(0.1)), True),
        (SpInGP(kernels.QuasiPeriodic(1.0, 1.5, 6.0, 30.0, order=4), transform="log"), False),
        (SpInGP(kernels.Celerite(1.0, -0.1, 0.3, 2.0) + kernels.CARMA([2, 0.5], [1, -0.3])), False),
        (SpInGP(Echo(1.0, 2.0, -0.3), mean=LinearMean(1, origin=9.0)), False),
    ],
)
def test_a_jitted_gradient_matches_the_dense_one(gp, native):
    covariates = np.cos(T) if isinstance(gp.mean, LinearMean) else None
    elsewhere = gp.with_parameters({name: 2 * value for name, value in gp.parameters.items()})
    function = of_vector(elsewhere, covariates=covariates)
    gradient = jax.jit(jax.value_and_grad(lambda v, *data: function(v, T, *data), (0, 1, 2)))
    assert ("callback" not in gradient.lower(vector(gp), Y, YERR).as_text()) == native
    value, slopes = gradient(vector(gp), Y, YERR)
    assert_same((value, *slopes), expected(gp, covariates))


@pytest.mark.parametrize("name", SEVERAL)
def test_several_series_and_exposures_give_the_models_own_gradient(name):
    gp, columns = SEVERAL[name]
    elsewhere = gp.with_parameters({name: 2 * value for name, value in gp.parameters.items()})
    function, wanted = of_vector(elsewhere, **columns), by_the_model(gp, columns)
    gradient = jax.value_and_grad(function, (0, 2, 3))
    for each in (jax.jit(gradient), jax.jit(lambda v, _, *data: gradient(v, T, *data))):
        value, slopes = each(vector(gp), T, Y, YERR)
        assert_same((value, *slopes), wanted)
    both = jax.vmap(lambda values: function(values, T, Y, YERR))(np.outer([1, -1], vector(gp)))
    np.testing.assert_allclose(both, [wanted[0], -np.inf], rtol=1e-12)


def test_wrong_labels_and_exposures_are_named_before_the_sampler_starts():
    gp, _ = SEVERAL["all"]
    for columns, message in [
        ({}, "pass series="),
        ({"series": "flux"}, "has the label 'flux'"),
        ({"series": LABELS[1:]}, "series has length 29"),
        ({"series": LABELS, "exposure": -EXPOSURE}, "not negative"),
    ]:
        with pytest.raises(InputError, match=message):
            jax.eval_shape(lambda y, own=columns: log_likelihood(gp, {}, T, y, **own), Y)
    with pytest.raises(InputError, match="series must be known"):
        jax.jit(lambda own: log_likelihood(NATIVE, {}, T, Y, series=own))(np.zeros(30))


COUNTS = np.floor(Y)


def test_any_column_of_numbers_may_be_traced_but_not_every_one_has_a_derivative():
    gp = SpInGP(KERNEL, mean=LinearMean(), likelihood=likelihoods.Binomial())
    gaps = np.where(np.isnan(Y), np.nan, 1)  # a missing point needs no other column
    columns = {"t": T, "y": COUNTS, "trials": 5 + COUNTS, "offset": np.cos(T) * gaps}
    columns |= {"exposure": EXPOSURE * gaps, "covariates": np.column_stack([T, T**2 * gaps])}
    wanted = gp.log_likelihood(**columns)

    def function(traced):
        return log_likelihood(gp, {}, **columns | traced)

    for names in [*zip(columns), columns]:
        assert_same([jax.jit(function)({name: columns[name] for name in names})], [wanted])
    for name in columns.keys() - {"offset"}:
        with pytest.raises(InputError, match=f"no derivative by {name}"):
            jax.grad(function)({name: columns[name]})


@pytest.mark.parametrize(
    "gp",
    [NATIVE, CALLED_BACK, SpInGP(KERNEL, likelihood="poisson")],
    ids=["handler", "callback", "counts"],
)
def test_one_offset_for_all_has_a_slope_and_a_wild_one_is_a_rejected_step(gp):
    function = jax.value_and_grad(lambda own: log_likelihood(gp, {}, T, COUNTS, offset=own))
    wanted = gp.gradients(T, COUNTS, offset=0.3)
    assert_same(jax.jit(function)(0.3), (wanted.log_likelihood, wanted.offset.sum()))
    offsets = np.full((5, 30), 0.3)
    offsets[:, 0], offsets[0, 4] = [0.3, np.nan, np.inf, -np.inf, 1e300], np.nan  # y[4] is missing
    value, slope = jax.jit(jax.vmap(function))(offsets)
    assert_same(value, [wanted.log_likelihood] + 4 * [-np.inf])
    assert_same(slope, [wanted.offset, *np.zeros((4, 30))])


def test_a_traced_y_is_in_the_unit_of_its_errors():
    metre = pytest.importorskip("astropy.units").m
    for yerr in (YERR, 0.2):
        found = jax.jit(lambda y, own=yerr: log_likelihood(NATIVE, {}, T, y, own * metre))(Y)
        assert_same([found], [NATIVE.log_likelihood(T, Y, yerr)])


def test_wrong_counts_are_named_before_the_sampler_starts():
    gp = SpInGP(KERNEL, likelihood="poisson")
    with pytest.raises(InputError, match="whole number"):
        jax.eval_shape(lambda own: log_likelihood(gp, {}, T, Y, offset=own), T)
    with pytest.raises(InputError, match="needs trials="):
        jax.eval_shape(lambda y: log_likelihood(gp.replace(likelihood="binomial"), {}, T, y), Y)


def test_a_clock_is_kept_across_a_change_of_the_hour():
    gp = SpInGP(kernels.SHO(1.0, 1.0, 5.0), 0.1, clock="Europe/Madrid")
    dates = pd.Timestamp("2021-03-20", tz="UTC") + pd.to_timedelta(T, "D")
    found = jax.jit(lambda y: log_likelihood(gp, {}, dates, y))(Y)
    assert_same([found], [gp.log_likelihood(dates, Y)])
    assert abs(found - gp.replace(clock=None).log_likelihood(dates, Y)) > 1e-3


def test_a_jax_without_callbacks_in_place_gives_the_same(monkeypatch):
    monkeypatch.setattr(host, "buffer_callback", None)
    function = jax.value_and_grad(lambda v, *data: of_vector(CALLED_BACK)(v, T, *data), (0, 1, 2))
    both = jax.jit(jax.vmap(function, (0, None, None)))
    found = both(np.outer([1, -1], vector(CALLED_BACK)), Y, YERR)
    assert_same([each[0] for each in jax.tree.leaves(found)], expected(CALLED_BACK))
    assert found[0][1] == -np.inf


def test_a_lag_that_reaches_before_a_walk_starts_is_a_rejected_step():
    gp = SpInGP(kernels.Wiener(0.1, origin=-1), 0.1, lags={"bis": 0.5})
    found = [log_likelihood(gp, {"lags.bis": lag}, T, Y, series=LABELS) for lag in (0.5, 30.0)]
    assert found == [gp.log_likelihood(T, Y, series=LABELS), -np.inf]


@both_ways
def test_traced_times_may_be_unsorted_but_must_be_finite(gp):
    gradient = jax.jit(jax.value_and_grad(of_vector(gp), (0, 2, 3)))
    value, slopes = gradient(vector(gp), T, Y, YERR)
    assert_same((value, *slopes), expected(gp))
    with pytest.raises(Exception, match="every time must be finite"):
        jax.block_until_ready(gradient(vector(gp), np.where(T > 19, np.nan, T), Y, YERR))


@both_ways
def test_vmap_over_any_argument_and_twice_over(gp):
    order = np.argsort(T)
    single = vector(gp), T[order], Y[order], YERR[order]
    many = [np.outer([1, 1.1, 1.3], each) for each in single]

    def direct(values, *data):
        return gp.at(values.tolist()).gradients(*data)

    for axes in [(0, None, None, None), (0, None, 0, None), (None, 0, None, 0)]:
        given = [a if axis is None else b for axis, a, b in zip(axes, single, many, strict=True)]
        wanted = [direct(*(a[k] if a.ndim == 2 else a for a in given)) for k in range(3)]
        found = jax.jit(jax.vmap(of_vector(gp), axes))(*given)
        assert_same(found, [each.log_likelihood for each in wanted])

    def twice(function):
        inner = jax.vmap(lambda values, y: function(values, single[1], y, single[3]), (None, 0))
        return jax.jit(jax.vmap(inner, (0, None)))(many[0][:2], many[2])

    wanted = [[direct(v, single[1], y, single[3]) for y in many[2]] for v in many[0][:2]]
    assert_same(twice(of_vector(gp)), [[each.log_likelihood for each in row] for row in wanted])
    assert_same(twice(jax.grad(of_vector(gp), 2)), [[each.y for each in row] for row in wanted])


@both_ways
def test_what_cannot_be_evaluated_is_minus_infinity_with_no_slope(gp):
    values, y, yerr = (np.tile(each, (11, 1)) for each in (vector(gp), Y, YERR))
    values[1:7, 1] = [-1, 0, np.nan, np.inf, 1, 1]
    values[5, 0], values[6, -1] = 1e300, -1e-3
    y[7, 0], y[8], yerr[9, 0], yerr[10, 0] = np.inf, np.nan, -1, np.nan
    function = jax.value_and_grad(lambda v, *data: of_vector(gp)(v, T, *data), (0, 1, 2))
    value, slopes = jax.jit(jax.vmap(function))(values, y, yerr)
    assert_same(value, [expected(gp)[0]] + 10 * [-np.inf])
    assert not any(np.asarray(slope)[1:].any() for slope in slopes)
    in_lanes = jax.vmap(lambda v, y: of_vector(gp)(v, T, y, YERR))
    for count in (7, 9):
        assert_same(jax.jit(in_lanes)(values[:count], y[:count]), value[:count])


@both_ways
def test_a_subset_dates_one_error_and_forward_mode(gp):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(T, "D")
    wanted = gp.with_parameters({"sho.period": 4.0}).gradients(dates, Y, 0.2)

    def function(period, error):
        return log_likelihood(gp, {"sho.period": period}, dates, pd.Series(Y), error)

    found = jax.jit(jax.jacfwd(function, (0, 1)))(4.0, 0.2)
    assert_same(found, (wanted.parameters[1], wanted.yerr.sum()))
    assert_same([log_likelihood(gp, {}, dates, Y)], [gp.log_likelihood(dates, Y)])


@both_ways
def test_lost_digits_warn_and_as_an_error_reject_the_step(gp):
    t = np.arange(200) * 1e-3
    function = jax.jit(lambda noise: log_likelihood(gp, {"noise_variance": noise}, t, np.sin(t)))
    with pytest.warns(AccuracyWarning):
        assert np.isfinite(function(1e-11))
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        assert function(1e-11) == -np.inf


def period(value, t=T):
    return log_likelihood(NATIVE, {"sho.period": value}, t, Y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_likelihood(NATIVE, {"period": 1.0}, T, Y), "unknown; the free ones are sho"),
        (lambda: log_likelihood(NATIVE, {"sho.quality": 1.0}, T, Y), "is fixed"),
        (lambda: log_likelihood(NATIVE, [1.0], T, Y), "must be a dict"),
        (lambda: log_likelihood(NATIVE, {}, T, Y, -YERR), "not negative"),
        (lambda: log_likelihood(NATIVE, {}, T, jax.numpy.ones(3)), r"y has shape \(3,\)"),
        (lambda: period(np.ones(2)), "use jax.vmap"),
        (lambda: jax.grad(period, 1)(1.0, T), "no derivative by t"),
        (lambda: jax.hessian(period)(1.0), "first derivatives only"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_float32_mode_is_refused():
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        period(1.0)


FALLS_BACK = """
import warnings, sys, sparsegp
assert "jax" not in sys.modules
import jax
jax.config.update("jax_enable_x64", True)
warnings.simplefilter("always")
gp, t = sparsegp.SpInGP("Matern32(lengthscale=2)"), [0.0, 1.0, 3.0]
for y in ([1.0, 2.0, 0.0], t):
    found = jax.grad(lambda p: sparsegp.jax.log_likelihood(gp, p, t, y))(gp.parameters)
    assert [found[name] for name in gp.parameters] == list(gp.gradients(t, y).parameters)
"""


def test_without_a_handler_it_falls_back_and_says_so_once(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "CXX": "false"}
    done = subprocess.run(
        [sys.executable, "-c", FALLS_BACK], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("falls back to a Python callback") == 1
    assert not list((tmp_path / "sparsegp").iterdir())


def test_the_cache_is_private_keyed_and_heals(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source, cache = tmp_path / "answer.cpp", tmp_path / "sparsegp"
    source.write_text('extern "C" int answer() { return 42; }')
    compiler.load(source, ".", "1")
    (first,) = cache.iterdir()
    assert cache.stat().st_mode & 0o777 == 0o700
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "false")
        assert compiler.load(source, ".", "1").answer() == 42
        with pytest.raises(RuntimeError, match="false failed"):
            compiler.load(source, ".", "2")

    other = tmp_path / "other" / "sparsegp"
    other.mkdir(0o700, parents=True)
    (other / first.name).write_text("damaged")
    monkeypatch.setenv("XDG_CACHE_HOME", str(other.parent))
    other.chmod(0o777)
    assert compiler.load(source, ".", "1").answer() == 42
    assert (other / first.name).read_bytes() == b"damaged"  # a shared folder is left alone
    other.chmod(0o700)
    assert compiler.load(source, ".", "1").answer() == 42
    assert (other / first.name).read_bytes() != b"damaged"

    # Each damaged copy has a folder of its own, as the loader remembers the paths that it loaded.
    whole = first.read_bytes()
    for number, damaged in enumerate([whole[:4096], whole[:-1], b"", whole[:4096] + bytes(20_000)]):
        folder = tmp_path / str(number) / "sparsegp"
        folder.mkdir(0o700, parents=True)
        (folder / first.name).write_bytes(damaged)
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder.parent))
        assert compiler.load(source, ".", "1").answer() == 42
        assert (folder / first.name).stat().st_size == len(whole)


SHARDED = """
import jax, numpy as np, sparsegp.jax
from jax.sharding import Mesh, PartitionSpec as P
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
t, ys = np.arange(9.0), np.random.default_rng(0).normal(size=(4, 9))
mesh = Mesh(jax.devices(), ("i",))
for structured in (True, False):
    gp = sparsegp.SpInGP("Matern32(lengthscale=2)", structured=structured)
    wanted = [gp.gradients(t, y) for y in ys]

    def log_p(scale, y):
        return sparsegp.jax.log_likelihood(gp, {"matern32.lengthscale": scale}, t, y)

    def total(scale, ys):
        return jax.lax.psum(jax.vmap(log_p, (None, 0))(scale, ys).sum(), "i")

    outside = jax.shard_map(total, mesh=mesh, in_specs=(P(), P("i")), out_specs=P())
    value, (by_scale, by_y) = jax.jit(jax.value_and_grad(outside, (0, 1)))(2.0, ys)
    np.testing.assert_allclose(value, sum(each.log_likelihood for each in wanted))
    np.testing.assert_allclose(by_scale, sum(each.parameters[1] for each in wanted))
    np.testing.assert_allclose(by_y, [each.y for each in wanted])

    each_own = jax.vmap(jax.grad(log_p))
    inside = jax.shard_map(each_own, mesh=mesh, in_specs=P("i"), out_specs=P("i"))
    found = jax.jit(inside)(np.full(4, 2.0), ys)
    np.testing.assert_allclose(found, [each.parameters[1] for each in wanted])
"""


def test_gradients_inside_and_outside_shard_map():
    done = subprocess.run([sys.executable, "-c", SHARDED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
