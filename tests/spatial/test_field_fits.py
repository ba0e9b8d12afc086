"""Fits of fields: to simulations, and to real data with published answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sparsegp
from sparsegp import LinearMean, SpInGP, fixed, priors, spatial
from sparsegp import kernels as k


@pytest.fixture
def table(shared_data):
    return lambda name, **options: pd.read_csv(shared_data / "space" / f"{name}.csv", **options)


def test_unstated_values_are_found_with_their_errors():
    rng = np.random.default_rng(4)
    t, location = np.repeat(np.arange(40.0), 15), np.tile(rng.uniform(0, 300, (15, 2)), (40, 1))
    truth = SpInGP(spatial.Matern32(4.0, 80.0) * k.Matern12(fixed(1), 4.0), 0.25)
    y = truth.sample(t, rng=rng, location=location)[0] + rng.normal(0, 0.5, 600)
    result = SpInGP(spatial.Matern32() * k.Matern12(fixed(1))).fit(t, y, location=location)
    assert result.log_likelihood > truth.log_likelihood(t, y, location=location)
    for name, value in truth.parameters.items():
        error = result.standard_errors[name]
        assert abs(result.model.parameters[name] - value) < 3 * error < 1.5 * value


def test_a_fit_may_end_at_a_bound_and_a_precision_may_have_any_unit():
    path, areas = sparse.eye_array(60, k=1) + sparse.eye_array(60, k=-1), np.arange(60)
    y = np.sin(areas / 6) + np.random.default_rng(0).normal(0, 0.1, 60)
    gp = SpInGP(spatial.BYM2(path), fixed(0.01), LinearMean())
    result = gp.fit(None, y, location=areas, restarts=1)
    assert result.model.parameters["bym2.mixing"] > 0.999
    assert 0 < result.standard_errors["bym2.variance"] < 1
    matrix = 2.01 * sparse.eye_array(60) - path
    models = (
        SpInGP(spatial.Precision(unit * matrix), fixed(0.01), form="precision") for unit in (1, 1e9)
    )
    plain, scaled = (gp.fit(None, y, location=areas).log_likelihood for gp in models)
    assert scaled == pytest.approx(plain, abs=1e-5)


def test_pm10_has_the_reference_likelihood(table):
    rows = table("pm10_germany_2005", parse_dates=["date"])
    gp = SpInGP(spatial.Matern12(100, 500) * k.Matern12(fixed(1), 3), 10, 17)
    found = gp.log_likelihood(rows["date"], rows["pm10"], location=rows[["x_km", "y_km"]])
    assert found == pytest.approx(-72448.52185, abs=1e-5)


def test_the_default_model_of_pm10_predicts_stations_that_are_left_out(table):
    """On one month. examples/fields.py takes the year."""
    rows = table("pm10_germany_2005", parse_dates=["date"]).query("date.dt.month == 6")
    location = rows[["x_km", "y_km", "altitude"]]
    result = sparsegp.auto_fit(rows["date"], rows["pm10"], location=location)
    mean, variance = result.posterior.leave_place_out(location.drop_duplicates()[::3])
    errors, daily = (mean - rows["pm10"]).dropna(), rows.groupby("date")["pm10"].transform("mean")
    assert (errors**2).mean() < ((daily - rows["pm10"])[errors.index] ** 2).mean()
    assert 0.6 < np.nanmean((mean - rows["pm10"]) ** 2 / variance) < 1.6


def test_lip_cancer_has_stans_slope(table):
    rows, neighbours = table("lip_cancer"), table("lip_cancer_neighbours")
    work = rows["outdoor_work"]
    data = {"location": rows["county"], "offset": np.log(rows["expected"])}
    data["covariates"] = (work - work.mean()) / work.std()
    gp = SpInGP(spatial.CAR(neighbours), mean=LinearMean(prior_variance=1), likelihood="poisson")
    result = gp.fit(None, rows["observed"], **data, priors={"car.variance": priors.LogNormal(1, 1)})
    assert result.posterior.coefficients[1] == pytest.approx(0.272, abs=0.094 / 2)
    assert result.posterior.coefficient_covariance[1, 1] ** 0.5 == pytest.approx(0.094, rel=0.15)
    default = sparsegp.auto_fit(
        None, rows["observed"], **data, neighbours=neighbours, likelihood="poisson"
    )
    assert isinstance(default.model.kernel.leaves[0], spatial.BYM2)
    assert (
        default.posterior.explanation.backend != "btd"
        or "cholmod" not in sparsegp.backends.available()
    )
