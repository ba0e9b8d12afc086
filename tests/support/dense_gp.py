"""A dense GP written from the kernels' formulas, sharing no code with sparsegp.

Lags are taken in extended precision, and parameter derivatives by a complex step.
"""

import functools
import math

import mpmath
import numpy as np
import scipy.linalg

from sparsegp import kernels

WIDE = np.longdouble
PI = WIDE("3.14159265358979323846264338327950288")
IN_CACHE = 1 << 15  # pairs of times


@functools.cache
def rbf_modes(order):
    """Poles and residues of the documented approximation, in 60 digits."""
    with mpmath.workdps(60):
        half, third = mpmath.mpf(1) / 2, -mpmath.mpf(1) / 3
        coefficients = [
            (-4) ** k
            / mpmath.factorial(k)
            * sum(third**j * mpmath.binomial(j - half, j - k) for j in range(k, order + 1))
            for k in range(order + 1)
        ]
        companion = mpmath.zeros(order)
        for k in range(order):
            companion[k, order - 1] = -coefficients[k] / coefficients[order]
            if k:
                companion[k, k - 1] = 1
        roots = mpmath.eig(companion, right=False) if order > 1 else [companion[0, 0]]
        poles = [-mpmath.sqrt(-2 * root) for root in roots]
        residues = [
            1 / (p * mpmath.fprod(p * p - q * q for q in poles if q is not p)) for p in poles
        ]
        total = sum(residues)
        return [(complex(p), complex(r / total)) for p, r in zip(poles, residues, strict=True)]


def _cos_turns(turns):
    whole = np.rint(turns.real)
    angle = 2 * PI * (turns - whole)
    return np.cos(angle.astype(complex if np.iscomplexobj(angle) else float))


def _narrow(x):
    return x.astype(complex if np.iscomplexobj(x) else float)


def _matern(x, size):
    polynomial = [1, 1 + x, 1 + x + x * x / 3, 1 + x + 2 * x * x / 5 + x**3 / 15][size - 1]
    return polynomial * np.exp(-x)


def _periodic(lag, lengthscale, period, count):
    if count is None:
        return np.exp((_cos_turns(lag / period) - 1) / lengthscale**2)
    # The Fourier coefficients by the trapezoid rule, which is exact to rounding here.
    angles = np.arange(512) * (2 * np.pi / 512)
    shape = np.exp((np.cos(angles) - 1) / lengthscale**2)
    first = _cos_turns(lag / period)
    total, previous, current = shape.mean(), 1, first
    for j in range(1, count + 1):
        total = total + 2 * (shape * np.cos(j * angles)).mean() * current
        previous, current = current, 2 * first * current - previous
    return total


def _sho(lag, period, quality):
    x, damping = _narrow(2 * PI * lag / period), 0.5 / quality
    gap = 1 - damping * damping
    if abs(gap) < 1e-3:
        x = np.where(x.real < 200, x, 200)
        terms = [(-gap * x * x) ** k / math.factorial(2 * k) for k in range(20)]
        return np.exp(-damping * x) * sum(
            term * (1 + damping * x / (2 * k + 1)) for k, term in enumerate(terms)
        )
    if gap.real > 0:
        root = np.sqrt(gap)
        return np.exp(-damping * x) * (np.cos(root * x) + damping / root * np.sin(root * x))
    root = np.sqrt(-gap)
    slow, fast = np.exp(-x / (damping + root)), np.exp(-x * (damping + root))
    return (slow + fast + damping / root * (slow - fast)) / 2


def _carma(lag, ar, ma):
    """By the companion form in extended precision, which is right at repeated roots too."""
    size, kind = len(ar), np.clongdouble if np.iscomplexobj([*ar, *ma]) else WIDE
    drift = np.eye(size, k=1, dtype=kind)
    drift[-1] = -np.array(ar)
    seen = np.pad(np.array(ma, kind), (0, size - len(ma)))
    lyapunov = np.kron(drift, np.eye(size)) + np.kron(np.eye(size), drift)
    stationary, noise = np.zeros(size * size, kind), np.eye(size * size)[-1]
    for _ in range(3):
        stationary -= np.linalg.solve(_narrow(lyapunov), _narrow(lyapunov @ stationary + noise))
    step = 2.0 ** -math.ceil(math.log2(np.abs(drift).sum(axis=1).max()) + 5)
    terms = [np.eye(size, dtype=kind)]
    for k in range(1, 11):
        terms.append(terms[-1] @ drift * (step / k))
    whole, rest = np.divmod(lag / step, 1)
    cells, cell_of = np.unique(whole.astype(np.int64), return_inverse=True)
    states, power = np.tile(stationary.reshape(size, size) @ seen, (len(cells), 1)), sum(terms)
    for bit in range(int(cells[-1]).bit_length()):
        states[cells >> bit & 1 == 1] @= power.T
        power = power @ power
    series, total = _narrow(states @ (seen @ np.array(terms)).T), 0
    for column in series.T[::-1]:
        total = total * _narrow(rest) + column[cell_of]
    return total


def _leaf(leaf, values, t1, t2, exact):
    """At pairs of times."""
    name, (variance, *rest) = type(leaf).__name__, values
    lag = np.abs(t1.astype(WIDE) - t2.astype(WIDE))
    if name == "Celerite":
        a, b, c, d = values
        turns = d * lag / (2 * PI)
        return np.exp(-c * _narrow(lag)) * (a * _cos_turns(turns) + b * _cos_turns(turns - 0.25))
    if name == "CARMA":
        return _carma(lag, values[: len(leaf.ar)], values[len(leaf.ar) :])
    if hasattr(leaf, "by_formula"):
        return leaf.by_formula(_narrow(lag), *values)
    if name.startswith("Matern"):
        size = (int(name[6]) + 1) // 2
        return variance * _matern(math.sqrt(2 * size - 1) * _narrow(lag) / rest[0], size)
    if name == "RBF":
        x = _narrow(lag) / rest[0]
        if exact:
            return variance * np.exp(-x * x / 2)
        return variance * sum(
            np.exp(p.real * x)
            * (r.real * np.cos(p.imag * x) - r.imag * np.sin(p.imag * x))
            * (1 + (p.imag > 1e-9))
            for p, r in rbf_modes(leaf.order)
            if p.imag > -1e-9
        )
    if name in ("Periodic", "QuasiPeriodic"):
        cycle = _periodic(lag, rest[0], rest[1], None if exact else leaf.harmonic_count)
        envelope = _matern(math.sqrt(3) * _narrow(lag) / rest[2], 2) if rest[2:] else 1
        return variance * cycle * envelope
    if name == "Cosine":
        return variance * _cos_turns(lag / rest[0])
    if name == "SHO":
        return variance * _sho(lag, *rest)
    if name == "Constant":
        return variance * np.ones(lag.shape)
    s1, s2 = t1 - leaf.origin, t2 - leaf.origin
    low, high = np.minimum(s1, s2), np.maximum(s1, s2)
    shapes = {"Linear": s1 * s2, "Wiener": low, "IntegratedWiener": low**2 * (3 * high - low) / 6}
    return variance * shapes[name]


def _at_pairs(kernel, values, t1, t2, exact=False):
    def walk(node, remaining, piece):
        if isinstance(node, kernels.Sum):
            return sum(walk(part, remaining, piece) for part in node.parts)
        if isinstance(node, kernels.Product):
            return math.prod(walk(part, remaining, piece) for part in node.parts)
        return _leaf(node, [remaining.pop(0) for _ in node.values], t1[piece], t2[piece], exact)

    pieces = [slice(first, first + IN_CACHE) for first in range(0, len(t1) or 1, IN_CACHE)]
    return np.concatenate([walk(kernel, list(values), piece) for piece in pieces])


def covariance(kernel, t1, t2, values=None, exact=False):
    """With `exact`, RBF and Periodic follow their formulas and not their approximations."""
    t1, t2 = np.asarray(t1, float), np.asarray(t2, float)
    values, shape = kernel.values if values is None else values, (len(t1), len(t2))
    if not np.array_equal(t1, t2):
        rows, columns = np.indices(shape).reshape(2, -1)
        return _at_pairs(kernel, values, t1[rows], t2[columns], exact).reshape(shape)
    rows, columns = np.tril_indices(len(t1))
    lower = _at_pairs(kernel, values, t1[rows], t1[columns], exact)
    matrix = np.empty(shape, lower.dtype)
    matrix[rows, columns] = matrix[columns, rows] = lower
    return matrix


class DenseGP:
    """`extra` is any further covariance of the data, without parameters."""

    def __init__(self, kernel, noise, t, y, yerr=None, extra=None):
        self.kernel, self.t, self.y = kernel, np.asarray(t, float), np.asarray(y, float)
        self.noise = noise + (np.zeros(len(t)) if yerr is None else np.asarray(yerr) ** 2)
        self.matrix = (
            covariance(kernel, t, t) + np.diag(self.noise) + (0 if extra is None else extra)
        )
        self.root = scipy.linalg.cholesky(self.matrix, lower=True)
        self.weights = self.solve(self.y)
        self.log_likelihood = (
            -0.5 * (self.y @ self.weights + len(self.y) * math.log(2 * math.pi))
            - np.log(self.root.diagonal()).sum()
        )

    def solve(self, right):
        return scipy.linalg.cho_solve((self.root, True), right)

    def gradient(self):
        """By every value of the kernel, and then by the noise variance."""
        inner = np.outer(self.weights, self.weights) - self.solve(np.eye(len(self.t)))
        rows, columns = np.tril_indices(len(self.t))
        halved = (inner + inner.T)[rows, columns] / np.where(rows == columns, 4, 2)
        pairs, derivatives = (self.t[rows], self.t[columns]), []
        for term in self.kernel.parts if isinstance(self.kernel, kernels.Sum) else [self.kernel]:
            for index, value in enumerate(term.values):
                values, step = list(term.values), 1e-30 * (value or 1)
                values[index] = value + 1j * step
                derivatives.append(np.sum(halved * (_at_pairs(term, values, *pairs).imag / step)))
        return np.array([*derivatives, 0.5 * np.trace(inner)])

    def joint(self, cross, prior):
        """Of variables with covariance `cross` (M, N) to the data, and `prior` among them."""
        half = scipy.linalg.solve_triangular(self.root, cross.T, lower=True)
        return cross @ self.weights, prior - half.T @ half

    def predict(self, t_new, kernel=None):
        kernel = kernel or self.kernel
        mean, joint = self.joint(
            covariance(kernel, t_new, self.t), covariance(kernel, t_new, t_new)
        )
        return mean, joint.diagonal()
