"""A dense GP of several series, from the formulas in 60 digits. It shares no code with sparsegp.

A stationary kernel is a sum of terms c τᵏ exp(p τ), so its derivatives and integrals are too. An
average is a difference of integrals, which the digits make safe.
"""

import functools
import math
from typing import NamedTuple

import mpmath
import numpy as np
import scipy.linalg
from mpmath import mpf

from sparsegp import kernels


class Place(NamedTuple):
    t: np.ndarray
    series: object = None  # None is the processes themselves
    exposure: object = 0.0
    component: int | None = None
    derivative: int = 0


def _times(left, right):
    return [(c * d, k + m, p + q) for c, k, p in left for d, m, q in right]


def _matern(size, lengthscale):
    rate = mpmath.sqrt(2 * size - 1) / lengthscale
    polynomial = [[1], [1, 1], [1, 1, mpf(1) / 3], [1, 1, mpf(2) / 5, mpf(1) / 15]][size - 1]
    return [(c * rate**k, k, -rate) for k, c in enumerate(polynomial)]


def _wave(cosine, sine, decay, frequency):
    return [((cosine - s * sine) / 2, 0, s * frequency - decay) for s in (1j, -1j)]


def _stationary(leaf, values):
    name, (variance, *rest) = type(leaf).__name__, values
    if name == "Celerite":
        return _wave(*values)
    if name.startswith("Matern"):
        shape = _matern((int(name[6]) + 1) // 2, rest[0])
    elif name == "SHO":
        omega, damping = 2 * mpmath.pi / rest[0], 1 / (2 * rest[1])
        root = mpmath.sqrt(1 - damping**2)
        shape = _wave(mpf(1), damping / root, damping * omega, root * omega)
    elif name.endswith("Periodic"):
        z, shape = rest[0] ** -2, []
        for j in range(leaf.harmonic_count + 1):
            weight = mpmath.exp(-z) * mpmath.besseli(j, z) * (2 if j else 1)
            shape += _wave(weight, 0, 0, 2 * mpmath.pi * j / rest[1])
        shape = _times(shape, _matern(2, rest[2])) if rest[2:] else shape
    else:
        shape = _wave(mpf(1), 0, 0, 2 * mpmath.pi / rest[0] if name == "Cosine" else mpf(0))
    return _times([(variance, 0, 0)], shape)


def _integrated(terms, times):
    """From 0, that many times; or differentiated, if it is negative."""
    for _ in range(-times):
        terms = [(c * p, k, p) for c, k, p in terms] + [(c * k, k - 1, p) for c, k, p in terms if k]
    for _ in range(times):
        whole = [(c / (k + 1), k + 1, 0) for c, k, p in terms if p == 0]
        for c, k, p in (term for term in terms if term[2] != 0):
            own = [(c / p * math.perm(k, j) / (-p) ** j, k - j, p) for j in range(k + 1)]
            whole += [*own, (-own[-1][0], 0, 0)]
        terms = whole
    return terms


def _of_stationary(terms):
    integrals = functools.cache(lambda order: _integrated(terms, order))
    decay = functools.cache(lambda p, lag: mpmath.exp(p * lag))

    def covariance(s, m, t, n):
        lag, sign = abs(s - t), (-1) ** (n + (m + n) * (s < t))
        return sign * sum(c * lag**k * decay(p, lag) for c, k, p in integrals(m + n)).real

    return covariance


def _of_anchored(leaf, variance):
    def line(s, m, t, n):
        parts = (
            (x - leaf.origin) ** (1 + k) / math.factorial(1 + k) if k >= -1 else 0
            for x, k in ((s, m), (t, n))
        )
        return variance * math.prod(parts)

    def walk(s, m, t, n):
        (s, a), (t, b) = sorted([(s, m + leaf.state_dim - 1), (t, n + leaf.state_dim - 1)])
        age = s - leaf.origin
        parts = (
            math.comb(b, j) * (t - s) ** (b - j) * age ** (a + j + 1) / (a + j + 1)
            for j in range(b + 1)
        )
        return variance * sum(parts) / (math.factorial(a) * math.factorial(b))

    return line if isinstance(leaf, kernels.Linear) else walk


def _processes(kernel, take):
    """For each independent process: Cov(its m-th integral at s, its n-th at t)."""

    def terms(node):
        if isinstance(node, kernels.Sum):
            return [term for part in node.parts for term in terms(part)]
        if isinstance(node, kernels.Product):
            return functools.reduce(_times, map(terms, node.parts))
        return _stationary(node, take(len(node.values)))

    return [
        _of_anchored(part, *take(1)) if hasattr(part, "origin") else _of_stationary(terms(part))
        for part in kernel.summands
    ]


def covariance(gp, one, other=None, moved=None):
    """Between two `Place`s, as 60-digit numbers. `moved` is added to the parameters, by name."""
    moved = moved or {}
    with mpmath.workdps(60):
        pairs = zip(gp.kernel.names, gp.kernel.values, strict=True)
        values = [mpf(value) + moved.get(name, 0) for name, value in pairs]
        lags = {s: mpf(lag) + moved.get(f"lags.{s}", 0) for s, lag in gp.lags.items()}

        def take(count):
            return [values.pop(0) for _ in range(count)]

        def readings(place, component, weights, slopes):
            """For each point, the (factor, time, order of integration) that it adds up."""
            columns = np.broadcast_arrays(place.t, np.array(place.series, object), place.exposure)
            for t, label, length in zip(*columns, strict=True):
                t, length, d = mpf(t) - lags.get(label, 0), mpf(length), place.derivative
                own = [(1, -d)]
                if weights is not None and label is not None:
                    own = [(weights.get(label, 0), -d), (slopes.get(label, 0), -d - 1)]
                ends = [(e / length, t + e * length / 2, 1) for e in (-1, 1) if length]
                yield [
                    (c * e, at, k + j)
                    for c, k in own
                    for e, at, j in ends or [(1, t, 0)]
                    if c and place.component in (None, component)
                ]

        total = np.full((len(one.t), len((other or one).t)), mpf(0))
        for component, summand in enumerate(gp.kernel.summands):
            shared = isinstance(summand, kernels.Shared)
            processes = _processes(summand.kernel if shared else summand, take)
            loadings = [
                dict(zip(own, take(len(own)), strict=True))
                for own in ((summand.weights, summand.slopes) if shared else ())
            ] or [None, None]
            rows, columns = (list(readings(p, component, *loadings)) for p in (one, other or one))
            for i, row in enumerate(rows):
                for j, column in enumerate(columns if other else columns[: i + 1]):
                    total[i, j] += sum(
                        c * d * process(s, m, t, n)
                        for process in processes
                        for c, s, m in row
                        for d, t, n in column
                    )
        return total if other else total + np.tril(total, -1).T


def noise_of(gp, labels):
    noise = gp.noise_variance
    return np.array([noise[s] if isinstance(noise, dict) else noise for s in labels])


class DenseSeries:
    """For a mean of zero. `extra` is any further covariance of the data."""

    def __init__(self, gp, place, yerr=0.0, extra=0.0):
        self.gp, self.place, self.exact = gp, place, covariance(gp, place)
        self.labels = np.broadcast_to(np.array(place.series, object), len(place.t))
        self.signal = self.exact.astype(float)
        self.matrix = self.signal + np.diag(noise_of(gp, self.labels) + yerr**2) + extra
        self.root = scipy.linalg.cholesky(self.matrix, lower=True)
        self.inverse = scipy.linalg.cho_solve((self.root, True), np.eye(len(place.t)))

    def draw(self, rng):
        return self.root @ rng.normal(size=len(self.root))

    def log_likelihood(self, y):
        half = scipy.linalg.solve_triangular(self.root, y, lower=True)
        return -(half @ half + len(y) * math.log(math.tau)) / 2 - np.log(self.root.diagonal()).sum()

    def slope(self, y, direction):
        """The derivative of log p along `direction`, a change for each parameter by name."""
        with mpmath.workdps(60):
            moved = {name: mpf(change) * 1e-20 for name, change in direction.items()}
            change = ((covariance(self.gp, self.place, moved=moved) - self.exact) * 1e20).astype(
                float
            )
        noises = [direction.get(f"noise_variance.{s}", 0) for s in self.labels]
        change += np.diag(np.add(noises, direction.get("noise_variance", 0)))
        weights = self.inverse @ y
        return np.sum((np.outer(weights, weights) - self.inverse) * change) / 2

    def joint(self, y, place):
        """The posterior mean and covariance there."""
        cross = covariance(self.gp, self.place, place).astype(float)
        half = scipy.linalg.solve_triangular(self.root, np.column_stack([y, cross]), lower=True)
        prior = covariance(self.gp, place).astype(float)
        return half[:, 1:].T @ half[:, 0], prior - half[:, 1:].T @ half[:, 1:]
