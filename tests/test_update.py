"""An update equals conditioning on everything. test_features.py has it with each feature."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsegp
from sparsegp import LinearMean, SpInGP, kernels
from sparsegp._inference.objective import Objective
from sparsegp.errors import InputError

RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(0, 60, 120))
Y = 3 + np.sin(T / 3) + 0.2 * RNG.normal(size=120)
GP = SpInGP(kernels.Matern32(1.0, 5.0) + kernels.Matern12(0.1, 1.0), 0.05, LinearMean(1))


def test_a_fit_keeps_its_fields_and_can_be_refitted(tmp_path):
    old = SpInGP(kernels.Matern32(), mean=LinearMean()).fit(T[:60], Y[:60])
    old.metadata["source"] = "a"
    new = old.update(T[60:100], Y[60:100]).update(T[100:], Y[100:])
    new.metadata["more"] = "b"
    assert new.log_likelihood == pytest.approx(old.model.log_likelihood(T, Y), rel=1e-11)
    assert (old.n, old.metadata, new.n, new.parameters) == (
        60,
        {"source": "a"},
        120,
        old.parameters,
    )
    pickle.loads(pickle.dumps(old.update(T[60:], Y[60:]))).save(tmp_path / "m.json")
    np.testing.assert_array_equal(sparsegp.load(tmp_path / "m.json").data.y, Y)
    again = old.update(T[60:], Y[60:], refit=True)
    assert again.log_likelihood > new.log_likelihood
    assert again.log_likelihood == pytest.approx(old.model.fit(T, Y).log_likelihood, abs=1e-5)
    assert (again.posterior.model, again.metadata) == (again.model, old.metadata)


def rows_of(data, rows):
    return {name: column[rows] for name, column in data.items()}


def update(posterior, rows):
    return posterior.update(rows.pop("t"), rows.pop("y"), **rows)


def assert_same(found, expected, t_new, **where):
    for asked in ({}, {"component": 0}, {"include_noise": True}):
        np.testing.assert_allclose(
            found.predict(t_new, **asked, **where),
            expected.predict(t_new, **asked, **where),
            rtol=1e-8,
            atol=1e-11,
        )


DATES = np.datetime64("2023-12-01") + np.arange(120) * np.timedelta64(12, "h")
DAYS = kernels.Matern32(0.1, 5.0) + kernels.Periodic(0.05, period=7.0, order=2)
EVENTS = {"shifts": DATES[[20, 90]], "outliers": DATES[[5, 100]], "event_variance": 1.0}
SHARED = kernels.Shared(kernels.Matern32(1.0, 5.0), {"a": 1.0, "b": -0.5}) + kernels.Matern12(0.1)
LABELS = RNG.choice(["a", "b"], 120)
FAST = {
    "plain": (GP.replace(mean=3.0), {}),
    "a plain walk": (SpInGP("Wiener(origin=-1) * Matern12() + Linear() + SHO()", 0.1), {}),
    "modes": (SpInGP("RBF(lengthscale=3)", 0.1), {}),
    "a walk": (SpInGP("Wiener(origin=-1) + SHO(period=9, quality=3)", 0.1, np.cos), {}),
    "errors alone": (SpInGP("Matern52()", 0), {"yerr": RNG.uniform(0.1, 1, 120)}),
    "a cubic": (GP.replace(mean=LinearMean(3)), {"covariates": RNG.normal(size=(120, 2))}),
    "a stated origin": (GP.replace(mean=LinearMean(1, 2.0, origin=5)), {"offset": np.cos(T)}),
    "labels": (SpInGP(SHARED, {"a": 0.1, "b": 0.2}, LinearMean(1)), {"series": LABELS}),
    "the default's kind": (
        SpInGP(DAYS, 0.01, LinearMean(**EVENTS), transform="log", clock="Europe/Madrid"),
        {"t": DATES},
    ),
}


@pytest.mark.parametrize("name", FAST)
def test_later_rows_and_forecasts_never_read_the_old_rows(name, monkeypatch):
    gp, columns = FAST[name]
    data = {"t": T, "y": np.where(np.arange(120) % 17 == 3, np.nan, Y)} | columns
    first = rows_of(data, np.s_[:40])
    result = sparsegp.FitResult(gp, gp.condition(**first).data, gp.log_likelihood(**first), True)
    whole, t = gp.condition(**data), data["t"]
    assert result.posterior.iterations == 0
    where = {name: data[name][:3] for name in ("covariates", "series") if name in data}
    with monkeypatch.context() as patch:
        patch.setattr(Objective, "__init__", None)
        for rows in np.split(np.arange(40, 120), [1, 2, 14, 15, 50]):
            result = update(result, rows_of(data, rows[::-1]))
        assert_same(result.posterior, whole, t[-1] + (t[[9, 0, 4]] - t[0]), **where)
    assert result.log_likelihood == pytest.approx(gp.log_likelihood(**data), rel=1e-10)
    assert_same(result.posterior.latent, whole.latent, t[[3, 60, -1]], **where)
    np.testing.assert_allclose(result.posterior.coefficients, whole.coefficients, atol=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 29), max_size=4), min_size=1, max_size=6), st.booleans())
def test_any_batches_of_late_and_repeated_rows_equal_conditioning(batches, ordered):
    gp = GP.replace(mean=LinearMean(1, 3.0)) if len(batches) % 2 else GP
    batches = sorted(batches, key=sum) if ordered else batches
    rows, posterior = [0, 1, 2], gp.condition(T[:3], Y[:3])
    for batch in batches:
        posterior, rows = posterior.update(T[batch], Y[batch]), rows + batch
    assert_same(posterior, gp.condition(T[rows], Y[rows]), [T[29], 70.0])
    np.testing.assert_array_equal(posterior.data.t, T[rows])


def test_the_short_way_leaves_what_it_cannot_take_to_the_long_way():
    gp, pair = GP.replace(mean=3.0), np.array([70.0, 71.0])
    old = gp.condition(T[:60], Y[:60]).update(T[60:100], Y[60:100]).update(T[100::2], Y[100::2])
    rows = np.r_[:100, 100:120:2]
    assert_same(old, gp.condition(T[rows], Y[rows]), pair[::-1])
    for t, y, message in [
        (pair, np.array([np.inf, 1]), "y_new"),
        (np.array([70, np.inf]), pair, "finite"),
        (np.array([70, np.nan]), pair, "finite"),
        (pair, np.ones(3), "length"),
    ]:
        with pytest.raises(InputError, match=message):
            old.update(t, y)
    with pytest.raises(InputError, match="finite"):
        old.predict(np.array([70, np.inf]))


def test_new_labels_and_columns_may_come_later():
    gp, labels = GP.replace(mean=LinearMean()), np.where(T < 40, "b", LABELS)
    old = gp.condition(T[:60], Y[:60], series="b")
    new = old.update(T[60:62], Y[60:62]).update(T[62:], Y[62:], 0.3, series=labels[62:], offset=1)
    late = np.arange(120) >= 62
    assert_same(new, gp.condition(T, Y, 0.3 * late, series=labels, offset=late), [61], series="a")


def test_a_covariate_that_one_series_lacked_may_come_later():
    x = np.where((LABELS == "a") | (T > 40), np.cos(T), 0)
    data = {"t": T, "y": Y, "series": LABELS, "covariates": x}
    new = update(GP.condition(**rows_of(data, np.s_[:60])), rows_of(data, np.s_[60:]))
    assert_same(new, GP.condition(**data), [61], series="b", covariates=[1.0])


def test_a_long_run_keeps_no_earlier_posterior_and_no_caller_s_array():
    posterior = GP.condition(T[:4], Y[:4])
    first, t, y = weakref.ref(posterior._gaussian), np.zeros(1), np.zeros(1)
    for t[0], y[0] in zip(T[4:], Y[4:], strict=True):
        posterior = posterior.update(t, y)
    gc.collect()
    assert first() is None
    assert len(posterior._parts) <= 6
    assert_same(posterior, GP.condition(T, Y), [61.0])
    np.testing.assert_array_equal(posterior.data.y, Y)


def test_a_named_backend_does_the_work():
    new = GP.replace(backend="superlu").condition(T[:60], Y[:60]).update(T[60:], Y[60:])
    assert (new.explanation.backend, new._updated) == ("superlu", False)
    assert_same(new, GP.condition(T, Y), [61.0])


def test_the_default_model_keeps_its_class_and_notes():
    dates = pd.date_range("2020-01-01", periods=120)
    old = sparsegp.auto_fit(dates[:100], Y[:100])
    for refit in (False, True):
        new = old.update(dates[100:], Y[100:], refit=refit)
        assert (type(new), new.notes, new.bounds, new.n) == (type(old), old.notes, old.bounds, 120)
        assert new.log_likelihood == pytest.approx(new.model.log_likelihood(dates, Y), rel=1e-9)


@pytest.mark.parametrize(
    ("had", "more", "message"),
    [
        ({"offset": 1.0}, {}, "pass offset="),
        ({"covariates": np.cos(T)}, {}, "pass covariates="),
        ({"covariates": np.cos(T)}, {"covariates": [[1, 2]]}, "had 1 covariates"),
        ({}, {"covariates": [1.0]}, "had no covariates"),
        ({"series": LABELS}, {}, "pass series="),
        ({}, {"y_new": [1, 2]}, "y_new has length 2"),
        ({}, {"t_new": DATES[:1]}, "use the same kind"),
        ({}, {"yerr": -1}, "not negative"),
    ],
)
def test_rows_that_do_not_fit_the_data_are_refused(had, more, message):
    with pytest.raises(InputError, match=message):
        GP.condition(T, Y, **had).update(**{"t_new": [70], "y_new": [1]} | more)
