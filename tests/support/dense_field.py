"""Dense covariances of fields in space and time, from their formulas."""

import math

import numpy as np
from scipy import sparse

from dense_gp import covariance as in_time
from sparsegp import kernels, spatial


def covariance(kernel, t, location):
    """Between all the points."""
    if isinstance(kernel, kernels.Sum | kernels.Product):
        combine = sum if isinstance(kernel, kernels.Sum) else math.prod
        return combine(covariance(part, t, location) for part in kernel.parts)
    if isinstance(kernel, spatial.Field):
        return kernel.variance * _correlation(kernel, np.asarray(location))
    times, at = np.unique(t, return_inverse=True)
    return np.asarray(in_time(kernel, times, times), float)[np.ix_(at, at)]


def _correlation(field, places):
    if isinstance(field, spatial.Independent):
        rows = places.reshape(len(places), -1)
        return (rows[:, None] == rows).all(axis=2).astype(float)
    if isinstance(field, spatial.SPDE):
        return _spde(field.mesh.vertices, field.mesh.triangles, field.lengthscale, places)
    if isinstance(field, spatial.Precision):
        return np.linalg.inv(field.matrix.matrix.toarray())[np.ix_(places, places)]
    if isinstance(field, spatial.CAR | spatial.BYM2):
        adjacency = field.neighbours.matrix.toarray()
        rows = [field.neighbours.labels.index(str(place)) for place in places]
        if isinstance(field, spatial.BYM2):
            whole = field.mixing * intrinsic(adjacency) + (1 - field.mixing) * np.eye(
                len(adjacency)
            )
        else:
            sums = adjacency.sum(axis=1)
            whole = np.linalg.inv(np.diag(sums + (sums == 0)) - field.correlation * adjacency)
        return whole[np.ix_(rows, rows)]
    places = places.reshape(len(places), -1)
    if field.metric == "sphere":
        east, north = np.radians(places).T
        haversine = np.sin((north[:, None] - north) / 2) ** 2
        haversine += (
            np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
        )
        r = 2 * 6371 * np.sqrt(haversine) / field.lengthscale
    else:
        r = np.sqrt((((places[:, None] - places) / field.lengthscale) ** 2).sum(axis=2))
    if isinstance(field, spatial.Matern12):
        return np.exp(-r)
    if isinstance(field, spatial.Matern32):
        return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def intrinsic(adjacency):
    """The scaled pseudo-inverse of each connected part's Laplacian; 1 on an island."""
    found, parts = np.eye(len(adjacency)), sparse.csgraph.connected_components(adjacency)[1]
    for part in np.flatnonzero(np.bincount(parts) > 1):
        own = np.ix_(parts == part, parts == part)
        inverse = np.linalg.pinv(np.diag(adjacency[own].sum(axis=1)) - adjacency[own], 1e-10)
        found[own] = inverse / np.exp(np.log(inverse.diagonal()).mean())
    return found


def _spde(vertices, triangles, lengthscale, places):
    size, square = len(vertices), 2 / lengthscale**2
    mass, stiffness, basis = np.zeros(size), np.zeros((size, size)), np.zeros((len(places), size))
    for corners in triangles:
        affine = np.column_stack([np.ones(3), vertices[corners]])
        area, hats = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * hats[1:].T @ hats[1:]
        values = hats[0] + places @ hats[1:]
        inside = values.min(axis=1) > -1e-12
        basis[inside] = 0
        basis[np.ix_(inside, corners)] = values[inside]
    solved = np.linalg.solve(square * np.diag(mass) + stiffness, basis.T)
    return 4 * math.pi * square * solved.T @ (mass[:, None] * solved)


class DenseField:
    """A model with Gaussian noise and a constant mean, given its data."""

    def __init__(self, gp, t, y, location, yerr=0.0):
        self.gp, self.t, self.location = gp, t, location
        self.matrix = covariance(gp.kernel, t, location)
        self.matrix += np.diag(gp.noise_variance + yerr**2 + 0 * y)
        self.weights = np.linalg.solve(self.matrix, y - gp.mean)
        logdet = np.linalg.slogdet(math.tau * self.matrix)[1]
        self.log_likelihood = -((y - gp.mean) @ self.weights + logdet) / 2

    def gradient(self):
        """By differences of the covariance alone, which keep more digits than those of log p."""
        bar, found = np.outer(self.weights, self.weights) - np.linalg.inv(self.matrix), []
        for name, value in self.gp.parameters.items():
            step, moved = 1e-5 * abs(value), []
            for sign in (1, -1):
                gp = self.gp.with_parameters({name: value + sign * step})
                own = covariance(gp.kernel, self.t, self.location)
                moved.append(np.vdot(bar, own) + gp.noise_variance * bar.trace())
            found.append((moved[0] - moved[1]) / (4 * step))
        return np.array(found)

    def joint(self, t, location, part=None):
        """The mean and the covariance at new points: of all, or of a part of the kernel."""
        both = np.concatenate([self.t, t]), np.concatenate([self.location, location])
        prior, n = covariance(part or self.gp.kernel, *both), len(self.t)
        cross = prior[n:, :n]
        mean = cross @ self.weights + (0 if part else self.gp.mean)
        return mean, prior[n:, n:] - cross @ np.linalg.solve(self.matrix, cross.T)
