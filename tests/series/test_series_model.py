"""What a model of several series offers, against the dense GP; and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest

from dense_series import DenseSeries, Place, covariance, noise_of
from routes import ROUTES
from sparsegp import LinearMean, SpInGP
from sparsegp.errors import InputError, NumericalError
from sparsegp.kernels import (
    CARMA,
    Linear,
    Matern12,
    Matern32,
    Matern52,
    Shared,
    Wiener,
    fixed,
)

RNG = np.random.default_rng(0)
KERNEL = Shared(Matern52(1.3, 1.5), {"rv": 1.0, "bis": -0.5}, {"rv": 0.3}) + Matern32(0.2, 3)
GP = SpInGP(KERNEL, {"rv": 0.05, "bis": 0.1}, lags={"bis": 0.4})
T, LABELS = RNG.uniform(0, 6, 14), np.resize(["rv", "bis"], 14)
LENGTHS, ERRORS = RNG.uniform(0, 1, 14) * (RNG.random(14) < 0.7), RNG.uniform(0, 0.2, 14)
GIVEN = {"series": LABELS, "exposure": LENGTHS}
DENSE = DenseSeries(GP, Place(T, LABELS, LENGTHS), ERRORS)
Y = DENSE.draw(RNG)
NEW = Place(np.array([7.0, 2.0, 2.0, -1.0]), ["bis", "rv", "rv", "rv"], np.array([0, 2, 0, 0.5]))
WHERE = {"series": NEW.series, "exposure": NEW.exposure}


@pytest.fixture(params=ROUTES[:2])
def gp(request):
    return GP.replace(backend="btd", structured=request.param == "structured")


def test_parameters_are_named_by_label_and_survive_every_copy():
    gp = GP.replace(kernel=Shared(Matern32(fixed(1), 2), {"a.b": None, 7: fixed(-2)}, {7: 0.5}))
    gp = gp.replace(noise_variance=None, lags={7: None}, mean={7: 1.5})
    assert gp.parameters == {
        "matern32.lengthscale": 2,
        "shared.weights.a.b": 1,
        "shared.slopes.7": 0.5,
        "noise_variance.a.b": 0.1,
        "noise_variance.7": 0.1,
        "lags.7": 0,
    }
    moved = gp.with_parameters({"shared.slopes.7": -3, "lags.7": -1, "noise_variance.7": 2})
    assert (moved.kernel.slopes, moved.lags) == ({"7": -3}, {"7": -1})
    assert moved.noise_variance == {"a.b": 0.1, "7": 2}
    assert repr(pickle.loads(pickle.dumps(moved))) == repr(moved.replace()) == repr(moved)


@pytest.mark.parametrize("target", [(None, 0), (0, 0), (1, 0), (None, 1)])
def test_components_and_derivatives_with_their_covariance(gp, target):
    mean, joint = DENSE.joint(Y, NEW._replace(component=target[0], derivative=target[1]))
    posterior = gp.condition(T, Y, ERRORS, **GIVEN)
    assert posterior.predict(NEW.t, False, *target, **WHERE)[0] == pytest.approx(mean, abs=1e-10)
    assert posterior.covariance(NEW.t, False, *target, **WHERE) == pytest.approx(joint, abs=1e-10)


def test_a_component_with_no_series_is_the_process_itself(gp):
    mean, joint = DENSE.joint(Y, Place(NEW.t, component=0))
    found = gp.condition(T, Y, ERRORS, **GIVEN).predict(NEW.t, component=0)
    assert np.array(found) == pytest.approx(np.array([mean, joint.diagonal()]), abs=1e-10)


def test_means_and_noises_go_by_label(gp):
    shift = np.where(LABELS == "rv", np.sin(T), 1.5)
    posterior = gp.replace(mean={"rv": np.sin, "bis": 1.5}).condition(T, Y + shift, ERRORS, **GIVEN)
    mean, joint = DENSE.joint(Y, NEW)
    found = posterior.predict(NEW.t, include_noise=True, **WHERE)
    assert found[0] == pytest.approx(mean + np.append(1.5, np.sin(NEW.t[1:])), abs=1e-10)
    assert found[1] == pytest.approx(joint.diagonal() + noise_of(GP, NEW.series), abs=1e-10)


def test_leave_one_out_and_the_gradients_by_the_data(gp):
    weights, diagonal = DENSE.inverse @ Y, DENSE.inverse.diagonal()
    more = np.append(T, 7), np.append(Y, np.nan), np.append(ERRORS, 0)
    given = {"series": [*LABELS, "bis"], "exposure": [*LENGTHS, np.nan]}
    mean, variance = gp.condition(*more, **given).leave_one_out()
    ahead, joint = DENSE.joint(Y, NEW)
    assert mean == pytest.approx([*(Y - weights / diagonal), ahead[0]], abs=1e-10)
    assert variance == pytest.approx([*(1 / diagonal), joint[0, 0] + 0.1], abs=1e-10)
    found = gp.gradients(*more, **given)
    assert found.y == pytest.approx([*-weights, 0], abs=1e-9)
    assert found.variance == pytest.approx([*(weights**2 - diagonal) / 2, 0], abs=1e-9)


def test_each_series_has_its_own_linear_mean_which_an_exposure_averages(gp):
    def basis(t, labels, lengths):
        powers = np.column_stack([np.ones(len(t)), t, t**2 + lengths**2 / 12])
        return np.hstack([powers * (np.array(labels) == s)[:, None] for s in ("bis", "rv")])

    design, ahead = basis(T, LABELS, LENGTHS), basis(*NEW[:3])
    dense = DenseSeries(GP, DENSE.place, ERRORS, 2 * design @ design.T)
    model = gp.replace(mean=LinearMean(2, prior_variance=2, origin=0))
    value, gradient = model.log_likelihood_and_gradient(T, Y, ERRORS, **GIVEN)
    assert value == pytest.approx(dense.log_likelihood(Y), abs=1e-9)
    assert gradient.sum() == pytest.approx(dense.slope(Y, dict.fromkeys(GP.parameters, 1)))
    posterior, weights = model.condition(T, Y, ERRORS, **GIVEN), dense.inverse @ Y
    assert posterior.coefficients == pytest.approx(2 * design.T @ weights, abs=1e-8)
    cross = covariance(GP, NEW, DENSE.place).astype(float) + 2 * ahead @ design.T
    assert posterior.predict(NEW.t, **WHERE)[0] == pytest.approx(cross @ weights, abs=1e-8)


def test_draws_have_the_moments_of_the_prior_and_of_the_posterior():
    draws = GP.sample(T, 20_000, rng=1, **GIVEN)
    assert np.cov(draws.T) == pytest.approx(DENSE.signal, abs=0.06)
    for component in (None, 0):
        mean, joint = DENSE.joint(Y, NEW._replace(component=component))
        posterior = GP.condition(T, Y, ERRORS, **GIVEN)
        draws = posterior.sample(NEW.t, 20_000, 2, component=component, **WHERE)
        whitened = np.linalg.solve(np.linalg.cholesky(joint), (draws - mean).T)
        assert whitened @ whitened.T / 20_000 == pytest.approx(np.eye(4), abs=0.04)


def test_a_plain_posterior_predicts_any_number_of_overlapping_averages():
    gp = SpInGP(Matern32(1, 2), 0.1)
    new = Place(np.linspace(0, 1, 100), exposure=3.0)
    dense = DenseSeries(gp, Place(T))
    mean, joint = dense.joint(Y, Place(new.t[::33], exposure=3.0))
    found = np.array(gp.condition(T, Y).predict(new.t, exposure=3))
    assert found[:, ::33] == pytest.approx(np.array([mean, joint.diagonal()]), abs=1e-10)


def test_a_kernel_that_runs_in_modes_keeps_its_gradient_under_exposures():
    gp = SpInGP(CARMA([5, 6, 2], [4, 1]), 0.1)
    expected = gp.replace(structured=False).log_likelihood_and_gradient(T, Y, exposure=0.3)[1]
    assert gp.log_likelihood_and_gradient(T, Y, exposure=0.3)[1] == pytest.approx(expected)


def test_a_batch_gives_each_set_its_own_lags():
    values = np.array(list(GP.parameters.values())) * [[1], [1.2], [-1]]
    other = GP.with_parameters(dict(zip(GP.parameters, values[1], strict=True)))
    expected = [DENSE.log_likelihood(Y), other.log_likelihood(T, Y, ERRORS, **GIVEN), -np.inf]
    assert GP.log_likelihood_batch(values, T, Y, ERRORS, **GIVEN) == pytest.approx(expected)


def test_dates_take_durations_for_lags_and_exposures():
    day = pd.Timedelta(days=1)
    dates, spans = pd.Timestamp("2024-01-01") + T * day, pd.Series(LENGTHS * day)
    gp = GP.replace(lags={"bis": 0.4 * day})
    found = gp.log_likelihood(dates, Y, ERRORS, series=LABELS, exposure=spans)
    assert found == pytest.approx(DENSE.log_likelihood(Y), abs=1e-7)


def test_an_exposure_is_converted_to_the_unit_of_the_times():
    from astropy import units

    given = {"series": LABELS, "exposure": 60 * LENGTHS * units.s}
    found = GP.log_likelihood(T * units.min, Y, ERRORS, **given)
    assert found == pytest.approx(DENSE.log_likelihood(Y), abs=1e-9)


def test_labels_come_in_any_container_and_a_change_in_place_is_seen():
    import polars as pl
    import pyarrow as pa

    gp = GP.replace(lags=None)
    expected, labels = gp.log_likelihood(T, Y, series=list(LABELS)), LABELS.copy()
    kinds = [pd.Series, pd.Categorical, pl.Series, pa.array, tuple, pd.DataFrame]
    for series in (labels, labels.astype("S"), labels.astype(object), *(k(labels) for k in kinds)):
        assert gp.log_likelihood(T, Y, series=series) == pytest.approx(expected, abs=1e-12)
    gp.log_likelihood(T, Y, series=labels)
    labels[0] = "bis"
    assert gp.log_likelihood(T, Y, series=labels) != pytest.approx(expected)


PLAIN, WALK = SpInGP(Matern32()), SpInGP(Wiener(origin=0) * Matern32())
POSTERIOR = GP.condition(T, Y, **GIVEN)
REFUSED = {
    "label 'RV', but the model's are 'rv', 'bis'": lambda: GP.log_likelihood(T, Y, series="RV"),
    "label 'b'.*fixed": lambda: SpInGP(Shared(Matern32(), ["a"]), 1).fit(T, Y, series="b"),
    "lags names the label 'bsi'": lambda: PLAIN.replace(lags={"bsi": 1}).fit(T, Y, **GIVEN),
    "mean names the label 'x'": lambda: GP.replace(mean={"x": 1}).condition(T, Y, **GIVEN),
    "so pass series=": lambda: GP.log_likelihood(T, Y),
    "series has length 2": lambda: GP.log_likelihood(T, Y, series=["rv", "bis"]),
    r"series\[1\] is missing": lambda: GP.log_likelihood([0, 1], [0, 1], series=["rv", np.nan]),
    "say which series": lambda: POSTERIOR.predict(T),
    "label 'x', but the series": lambda: POSTERIOR.predict(T, series="x"),
    "the data had none": lambda: PLAIN.condition(T, Y).predict(T, series="rv"),
    "too rough to have a slope": lambda: Shared(Matern32() + Matern12(), slopes={"a": 1}),
    "already sees the slope": lambda: POSTERIOR.predict(T, False, 0, 2, series="rv"),
    "cannot be a factor": lambda: KERNEL * Matern12(),
    "cannot hold another": lambda: Shared(KERNEL, ["a"]),
    "needs a label": lambda: Shared(Matern32(), {}),
    r"weights\['a'\] must be a finite": lambda: Shared(Matern32(), {"a": np.nan}),
    "ask its .kernel": lambda: KERNEL(T),
    r"exposure\[1\] is -1": lambda: PLAIN.log_likelihood([0, 1], [0, 1], exposure=[0, -1]),
    "65 are open at once": lambda: PLAIN.log_likelihood(np.zeros(65), np.zeros(65), exposure=1),
    "reaches back": lambda: SpInGP(Wiener(origin=0)).log_likelihood([0.1], [0], exposure=1),
    "exposures are not supported": lambda: WALK.log_likelihood(T + 9, Y, exposure=1),
    "exposures are not supported where": lambda: SpInGP(Linear() * Matern12()).sample(
        T, exposure=1
    ),
    "free lags are not": lambda: WALK.replace(lags={"rv": 1}).log_likelihood(T + 9, Y, series="rv"),
    'form="precision" is not': lambda: GP.replace(form="precision").condition(T, Y, **GIVEN),
    "precision is not supported": lambda: GP.precision(T),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(InputError, match=message):
        REFUSED[message]()


def test_a_lag_that_would_round_the_times_away_is_refused():
    with pytest.raises(NumericalError, match="a lag is over a million"):
        GP.replace(lags={"bis": 1e17}).log_likelihood(T, Y, **GIVEN)
