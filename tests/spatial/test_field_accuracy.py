"""Fields against dense GPs, on every route that can solve them."""

import numpy as np
import pytest
from scipy import sparse

from dense_field import DenseField, covariance
from sparsegp import SpInGP, backends, fixed, spatial
from sparsegp import kernels as k
from sparsegp.errors import AccuracyWarning

RNG = np.random.default_rng(8)
STATIONS = RNG.uniform(0, 10, (9, 2))  # the last two have no data
# Two connected parts and an island; areas 7 and 8 have no data.
BORDERS = np.array([(0, 1), (1, 2), (2, 0), (2, 3), (3, 7), (4, 5), (5, 8)])
GRAPH = sparse.coo_array((np.ones(7), BORDERS.T), shape=(9, 9))
GRAPH = GRAPH + GRAPH.T
MESH = spatial.Mesh(
    np.vstack([RNG.uniform(0, 10, (150, 2)), [[-3, -3], [-3, 13], [13, -3], [13, 13]]])
)
TIMES = np.cumsum(RNG.uniform(0.6, 1.4, 10))
AT, WHERE = RNG.integers(0, 10, 45), RNG.integers(0, 7, 45)  # with gaps and repeats
Y, ERRORS = RNG.normal(size=45), RNG.uniform(0, 0.4, 45)
NEW_T = np.array([TIMES[3], TIMES[3], 0.1, 4.4, 4.4, 14.0, TIMES[-1], TIMES[0]])
NEW_WHERE = np.array([0, 7, 1, 8, 2, 7, 6, 3])

ONE = fixed(1)
ON_COORDINATES = {
    "alone": spatial.Matern32(1.3, 4.0),
    "weather": spatial.Matern12(1.3, 4.0) * k.Matern12(ONE, 3.0) + spatial.Independent(0.4),
    "sum in a product": (spatial.Matern52(1.1, [3.0, 6.0]) + spatial.Independent(0.3))
    * k.Matern32(0.9, 2.0)
    + k.Matern12(0.5, 4.0),
    "cycles": spatial.Matern32(0.7, 5.0) * (k.Cosine(ONE, 3.3) + k.SHO(0.5, 4.0, 2.0))
    + k.Periodic(0.4, 1.5, 4.2, order=2),
    "walks": spatial.Matern12(0.2, 500.0, "sphere") * k.Wiener(ONE)
    + spatial.Independent(0.01) * k.Linear(ONE)
    + k.CARMA([2.0, 1.5], [1.0, 0.4]),
    "mesh": spatial.SPDE(1.2, 3.0, MESH) + k.Constant(0.5),
    "mesh in time": spatial.SPDE(1.2, 3.0, MESH) * k.Matern12(ONE, 3.0),
}
ON_AREAS = {
    "CAR": spatial.CAR(GRAPH, 0.8, 0.7),
    "BYM2": spatial.BYM2(GRAPH, 0.8, 0.6) + spatial.CAR(GRAPH, 0.2, -0.3) * k.Cosine(ONE, 3.3),
    "BYM2 in time": spatial.BYM2(GRAPH, 0.8, 0.6) * k.Matern32(ONE, 2.0)
    + spatial.BYM2(GRAPH, 0.3, fixed(1))
    + k.Cosine(0.3, 5.0),
    "Precision": spatial.Precision(4 * sparse.eye_array(9) - GRAPH, 2.0) * k.Matern12(ONE, 2.0),
}
KERNELS = ON_COORDINATES | ON_AREAS
ROUTES = [
    {},
    {"structured": False, "form": "precision"},
    {"structured": False, "form": "augmented"},
]


def places_of(name):
    return STATIONS if name in ON_COORDINATES else np.arange(9)


def check(gp, t, y, location, yerr, t_new, new, tolerance=1e-9):
    dense = DenseField(gp, t, y, location, 0.0 if yerr is None else yerr)
    value, gradient = gp.log_likelihood_and_gradient(t, y, yerr, location=location)
    assert value == pytest.approx(dense.log_likelihood, abs=tolerance * len(t))
    assert gp.log_likelihood(t, y, yerr, location=location) == pytest.approx(value, rel=1e-11)
    expected = dense.gradient()
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-7 * np.abs(expected).max())
    posterior, (mean, joint) = gp.condition(t, y, yerr, location=location), dense.joint(t_new, new)
    found = posterior.predict(t_new, location=new)
    np.testing.assert_allclose(found, [mean, joint.diagonal()], atol=tolerance)
    return dense, posterior


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.get("form", "auto"))
@pytest.mark.parametrize("name", KERNELS)
def test_every_answer_is_the_dense_one(name, route):
    gp, places = SpInGP(KERNELS[name], 0.1, 0.3, **route), places_of(name)
    new = places[NEW_WHERE]
    dense, posterior = check(gp, TIMES[AT], Y, places[WHERE], ERRORS, NEW_T, new)
    found = posterior.covariance(NEW_T, location=new)
    np.testing.assert_allclose(found, dense.joint(NEW_T, new)[1], atol=1e-9)
    known = places[NEW_WHERE % 7]
    mean, joint = dense.joint(NEW_T, known, gp.kernel.summands[0])
    found = posterior.predict(NEW_T, component=0, location=known)
    np.testing.assert_allclose(found, [mean, joint.diagonal()], atol=1e-9)
    diagonal = np.linalg.inv(dense.matrix).diagonal()
    expected = [Y - dense.weights / diagonal, 1 / diagonal]
    np.testing.assert_allclose(posterior.leave_one_out(), expected, atol=1e-9)


@pytest.mark.parametrize("form", ["precision", "augmented"])
@pytest.mark.parametrize("name", ["sum in a product", "BYM2", "BYM2 in time", "mesh"])
@pytest.mark.parametrize("backend", backends.available())
def test_every_backend_does_the_work_itself(backend, name, form):
    gp, places = SpInGP(KERNELS[name], 0.1, 0.3, backend, form, structured=False), places_of(name)
    _, posterior = check(gp, TIMES[AT], Y, places[WHERE], None, NEW_T, places[NEW_WHERE])
    assert (posterior.explanation.backend, posterior.explanation.structured) == (backend, False)


@pytest.mark.parametrize(
    "kernel",
    [
        spatial.Matern52(1.3, 40.0) * (k.Matern32(ONE, 2.0) + k.Cosine(0.3, 4.0)),
        (spatial.Matern12(1.3, [4.0, 2.0]) + spatial.Independent(0.2)) * k.Matern12(0.8, 3.0),
    ],
)
def test_a_complete_grid_is_rotated_to_the_same_answers(kernel):
    order = RNG.permutation(70)
    t, location = np.repeat(TIMES, 7)[order], np.tile(STATIONS[:7], (10, 1))[order]
    y = np.sin(t + location[:, 0])
    check(SpInGP(kernel, 0.1, 0.3), t, y, location, None, NEW_T, STATIONS[NEW_WHERE])


@pytest.mark.parametrize("route", ROUTES[::2], ids=["auto", "assembled"])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-7, 1e-4])
def test_stations_may_all_but_coincide(gap, route):
    stations = np.vstack([STATIONS[:1] + gap, STATIONS[1:2] - gap, STATIONS[:5], STATIONS[7:]])
    gp = SpInGP(spatial.Matern52(1.0, 20.0) * k.Matern32(ONE, 3.0), 0.01, **route)
    check(gp, TIMES[AT], Y, stations[WHERE], None, NEW_T, stations[NEW_WHERE], 1e-8)


@pytest.mark.parametrize("route", [{}, {"structured": False}], ids=["auto", "assembled"])
@pytest.mark.parametrize("lengthscale", [1e-3, 1e2, 1e4])
def test_times_may_be_close_or_far_beside_the_lengthscale(lengthscale, route):
    gp = SpInGP(spatial.BYM2(GRAPH, 1.0, 0.7) * k.Matern52(ONE, fixed(lengthscale)), 0.1, **route)
    check(gp, TIMES[AT], Y, WHERE, None, NEW_T, NEW_WHERE)


def test_a_forced_precision_form_says_what_it_loses():
    gp = SpInGP(spatial.CAR(GRAPH) * k.Matern52(ONE, 100.0), 0.1, form="precision")
    with pytest.warns(AccuracyWarning):
        gp.log_likelihood(TIMES[AT], Y, location=WHERE)


def test_with_no_noise_the_posterior_passes_through_the_values():
    cells = np.unique(np.column_stack([AT, WHERE]), axis=0)
    t, y = TIMES[cells[:, 0]], Y[: len(cells)]
    for name in ("weather", "Precision"):
        gp, places = SpInGP(KERNELS[name], 0.0), places_of(name)
        _, posterior = check(gp, t, y, places[cells[:, 1]], None, NEW_T, places[NEW_WHERE])
        found = posterior.predict(t, location=places[cells[:, 1]])
        np.testing.assert_allclose(found, [y, 0 * y], atol=1e-10)


def test_a_long_series_forms_its_covariances_again(monkeypatch):
    monkeypatch.setattr("sparsegp._systems.fields.filter._KEPT_BYTES", 0)
    gp = SpInGP(KERNELS["sum in a product"], 0.1)
    check(gp, TIMES[AT], Y, STATIONS[WHERE], ERRORS, NEW_T, STATIONS[NEW_WHERE])


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.get("form", "auto"))
def test_a_derivative_is_by_time(route):
    gp, step = SpInGP(spatial.Matern32(1.0, 4.0) * k.Matern52(ONE, 3.0), 0.1, **route), 1e-4
    new = STATIONS[NEW_WHERE]
    dense = DenseField(gp, TIMES[AT], Y, STATIONS[WHERE])
    mean, joint = dense.joint(np.append(NEW_T + step, NEW_T - step), np.vstack([new, new]))
    slope = np.hstack([np.eye(8), -np.eye(8)]) / (2 * step)
    posterior = gp.condition(TIMES[AT], Y, location=STATIONS[WHERE])
    found = posterior.predict(NEW_T, derivative=1, location=new)
    np.testing.assert_allclose(
        found, [slope @ mean, (slope @ joint @ slope.T).diagonal()], atol=1e-6
    )


@pytest.mark.parametrize("name", ["sum in a product", "walks", "BYM2 in time", "mesh"])
def test_draws_have_the_prior_and_the_posterior(name):
    gp, places, size = SpInGP(KERNELS[name], 0.1, 0.3), places_of(name), 4000
    new, data = places[NEW_WHERE], (TIMES[AT[:12]], Y[:12])
    posterior = gp.condition(*data, location=places[WHERE[:12]])
    for draws, (mean, joint) in (
        (gp.sample(NEW_T, size, 0, location=new), (0.3, covariance(gp.kernel, NEW_T, new))),
        (
            posterior.sample(NEW_T, size, 0, location=new),
            DenseField(gp, *data, places[WHERE[:12]]).joint(NEW_T, new),
        ),
    ):
        scaled = (draws - mean) / (deviation := np.sqrt(joint.diagonal()))
        expected = joint / np.outer(deviation, deviation)
        np.testing.assert_allclose(scaled.T @ scaled / size, expected, atol=0.08)
        np.testing.assert_allclose(scaled.mean(axis=0), 0, atol=0.06)
