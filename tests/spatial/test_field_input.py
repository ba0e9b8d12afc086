"""What fields take, what they refuse, and how they are written down."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from scipy.spatial import Delaunay

import sparsegp
from dense_field import DenseField
from sparsegp import LinearMean, SpInGP, fixed, spatial
from sparsegp import kernels as k
from sparsegp.errors import ApproximationWarning, InputError

RNG = np.random.default_rng(2)
PAIRS = [("a", "b"), ("b", "c"), ("d", "d")]
AREAS, XY = np.array(list("abcdabcd")), RNG.uniform(0, 1, (8, 2))
T, Y = np.arange(8.0) // 2, RNG.normal(size=8)
TRIANGLE = [[0, 0], [1, 0], [0, 1]]


def log_p(kernel, location, t=None, **columns):
    return SpInGP(kernel, 0.1).log_likelihood(t, Y, location=location, **columns)


def test_neighbours_may_come_in_any_form():
    matrix = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
    expected = log_p(spatial.BYM2(matrix), np.arange(8) % 4)
    assert log_p(spatial.BYM2(sparse.csr_matrix(matrix)), list("01230123")) == expected
    for neighbours in (
        PAIRS,
        [*PAIRS, ("b", "a"), ("c", "b"), ("a", "b")],
        pd.DataFrame([("a", "b"), ("c", "b"), ("d", None)]),
        {"a": ["b"], "b": ["a", "c"], "c": ["b"], "d": []},
    ):
        for location in (AREAS, pd.Series(AREAS, dtype="category"), pd.DataFrame({"x": AREAS})):
            assert log_p(spatial.BYM2(neighbours), location) == pytest.approx(expected, rel=1e-13)


def test_coordinates_may_come_in_any_form_and_far_from_zero():
    field = spatial.Matern32(1.0, 0.5)
    for location in (XY.tolist(), pd.DataFrame(XY), XY + 1e6):
        assert log_p(field, location) == pytest.approx(log_p(field, XY), rel=1e-8)


def test_one_time_or_one_place_serves_for_all():
    posterior = SpInGP(spatial.Matern12() * k.Matern32(fixed(1)), 0.1).condition(T, Y, location=XY)
    expected = posterior.predict(np.full(8, 2.5), location=XY)
    np.testing.assert_array_equal(posterior.predict(2.5, location=XY), expected)
    expected = posterior.predict([1, 2], location=XY[[3, 3]])
    np.testing.assert_array_equal(posterior.predict([1, 2], location=XY[3]), expected)
    assert posterior.predict([], location=XY[:0])[0].shape == (0,)


def test_a_kernel_alone_is_the_same_everywhere():
    assert log_p(k.Matern32(), XY, T) == pytest.approx(log_p(k.Matern32(), None, T), rel=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_p(spatial.CAR(PAIRS), ["z", *AREAS[1:]]), "unknown area .z.*island"),
        (lambda: log_p(spatial.Precision(np.eye(3)), np.arange(8)), "row numbers 0 to 2"),
        (lambda: spatial.CAR([*PAIRS, ("b", "a")]), "one-way neighbour: .b. has .c."),
        (lambda: spatial.BYM2(sparse.eye_array(3, k=1)), "one-way neighbour"),
        (lambda: spatial.BYM2(np.ones((3, 3))), "zero diagonal"),
        (lambda: spatial.CAR(PAIRS, correlation=1), "strictly between"),
        (lambda: spatial.BYM2(PAIRS, mixing=1.2), "from 0 to 1"),
        (lambda: spatial.Precision(np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: log_p(spatial.Precision(-np.eye(8)), np.arange(8)), "positive definite"),
        (lambda: log_p(spatial.Matern12(metric="sphere"), 200 * XY), "latitude.*degrees"),
        (lambda: log_p(spatial.Matern12(lengthscale=[1, 2, 3]), XY), "takes 3 coordinates"),
        (lambda: log_p(spatial.Matern12(), AREAS), "needs coordinates"),
        (lambda: log_p(spatial.CAR(PAIRS), XY), "has areas"),
        (lambda: log_p(spatial.Matern12(), None), "pass location="),
        (lambda: log_p(spatial.Matern12(), XY[:5]), "5 rows"),
        (lambda: log_p(spatial.Matern12(), XY * [1, np.nan]), "every point needs a place"),
        (lambda: log_p(spatial.Independent(), [None, *AREAS[1:]]), "missing"),
        (lambda: log_p(spatial.Matern12() * k.Matern12(), XY), "changes in time"),
        (lambda: spatial.Matern12() * spatial.Independent(), "another field"),
        (lambda: SpInGP(k.Shared(spatial.Matern12(), ["a"])), "several series"),
        (lambda: log_p(spatial.SPDE(mesh=TRIANGLE), XY + 1), "outside the mesh"),
        (lambda: spatial.Mesh(TRIANGLE, [[0, 1, 3]]), "numbers of its vertices"),
        (lambda: spatial.Mesh([[0, 0], [1, 1], [2, 2]]), "one line"),
        (lambda: k.parse("spatial.CAR()"), "needs its neighbours"),
        (
            lambda: SpInGP(spatial.Matern12()).log_likelihood(
                None, np.zeros(6000), location=np.arange(6000)
            ),
            "6,000; use spatial.SPDE",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_mesh_that_is_built_gives_materns_covariance():
    places, lengthscale = RNG.uniform(0, 1, (40, 2)), 0.3
    posterior = SpInGP(spatial.SPDE(2.0, lengthscale), 1e12).condition(
        None, np.zeros(40), location=places
    )
    x = np.hypot(*(places[:, None] - places).T) * 2**0.5 / lengthscale + 1e-12
    found = posterior.covariance(None, location=places)
    np.testing.assert_allclose(found, 2 * x * special.k1(x), atol=0.05)


def test_a_coarse_mesh_says_so():
    mesh = spatial.Mesh.around(XY, spacing=0.2)
    with pytest.warns(ApproximationWarning, match="too coarse for the lengthscale 0.1"):
        log_p(spatial.SPDE(1.0, 0.1, mesh), XY)
    own = log_p(spatial.SPDE(1.0, 0.5, (mesh.vertices, mesh.triangles)), XY)
    assert log_p(spatial.SPDE(1.0, 0.5, Delaunay(mesh.vertices)), XY) == pytest.approx(own, abs=0.5)


@pytest.mark.parametrize(
    ("kernel", "location"),
    [
        (spatial.Matern52(2.0, [fixed(1.0), None]) * k.Matern12(fixed(1)), XY),
        (spatial.Matern12(lengthscale=50.0, metric="sphere"), XY),
        (spatial.BYM2(PAIRS, mixing=fixed(0)) + spatial.CAR(PAIRS, 1.0, -0.2), AREAS),
        (spatial.Precision(sparse.eye_array(8)), np.arange(8)),
        (spatial.SPDE(1.0, fixed(2.0), spatial.Mesh.around(XY, 0.3, 1.0)), XY),
    ],
)
def test_a_field_survives_text_pickles_and_files(kernel, location, tmp_path):
    assert k.parse(str(kernel)) == pickle.loads(pickle.dumps(kernel)) == kernel
    gp = SpInGP(kernel, 0.1)
    result = sparsegp.FitResult(gp, gp.condition(T, Y, location=location).data, 0.0, True)
    result.save(tmp_path / "model.json")
    loaded = sparsegp.load(tmp_path / "model.json")
    assert loaded.model.kernel == kernel
    found, expected = (own.posterior.predict(T, location=location) for own in (loaded, result))
    np.testing.assert_array_equal(found, expected)


def test_a_place_left_out_and_a_step_ahead_are_the_dense_answers():
    gp = SpInGP(spatial.Matern32(1.0, 0.5) * k.Matern32(fixed(1), 2.0) + k.Constant(0.5), 0.1, 0.2)
    where = np.array([0, 0, 1, 2, 2, 1, 0, 2])
    posterior, matrix = (
        gp.condition(T, Y, location=XY[where]),
        DenseField(gp, T, Y, XY[where]).matrix,
    )

    def given(others):
        """Of each point i, given the points others[i]."""
        for i, rows in enumerate(others):
            weights = np.linalg.solve(matrix[np.ix_(rows, rows)], matrix[rows, i])
            yield 0.2 + weights @ (Y[rows] - 0.2), matrix[i, i] - weights @ matrix[rows, i]

    expected = np.transpose(list(given(where[:, None] != where)))
    np.testing.assert_allclose(posterior.leave_place_out(), expected, atol=1e-12)
    np.testing.assert_allclose(
        posterior.leave_place_out(XY[1]), np.where(where == 1, expected, np.nan)
    )
    expected = np.transpose(list(given(np.tri(8, k=-1, dtype=bool))))
    np.testing.assert_allclose(posterior.one_step_ahead(), expected, atol=1e-12)


def test_an_update_may_bring_new_places():
    gp = SpInGP(spatial.Matern32() * k.Matern32(fixed(1)), 0.1, LinearMean())
    later = gp.condition(T[:5], Y[:5], location=XY[:5]).update(T[5:], Y[5:], location=XY[5:])
    expected = gp.condition(T, Y, location=XY).predict(5.0, location=XY)
    np.testing.assert_allclose(later.predict(5.0, location=XY), expected, atol=1e-12)
