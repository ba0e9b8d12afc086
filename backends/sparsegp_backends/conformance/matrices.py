"""Test matrices, made with SciPy alone so that they share nothing with the code under test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from ..matrix import Floats, Signs


def from_blocks(diagonal: Floats, below: Floats) -> sparse.csc_array:
    """The symmetric matrix with these (n, b, b) and (n − 1, b, b) blocks, zeros stored too."""
    count, b, _ = diagonal.shape
    rows, columns = _block_indices(count, b)
    return _from_entries([(diagonal, rows, columns)], [(below, rows[1:], columns[:-1])], count * b)


def _block_indices(count: int, b: int) -> tuple[Any, Any]:
    rows, columns = np.indices((b, b))
    offsets = b * np.arange(count)[:, None, None]
    return rows + offsets, columns + offsets


def _from_entries(once: list[Any], mirrored: list[Any], size: int) -> sparse.csc_array:
    parts = once + mirrored + [(values, columns, rows) for values, rows, columns in mirrored]
    values, rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in range(3))
    places = rows.astype(np.int32), columns.astype(np.int32)
    return sparse.coo_array((values, places), shape=(size, size)).tocsc()


def block_tridiagonal(count: int, b: int, seed: int = 0, memory: float = 0.7) -> sparse.csc_array:
    """A random precision BᵀB + D. As `memory` nears 1, distant blocks stay coupled."""
    rng = np.random.default_rng(seed)
    transitions = memory * np.linalg.qr(rng.standard_normal((count - 1, b, b)))[0]
    roots = (1 - memory) * rng.standard_normal((count, b, b)) / np.sqrt(b)
    diagonal = roots @ roots.mT + np.eye(b)
    diagonal[:-1] += transitions.mT @ transitions
    return from_blocks((diagonal + diagonal.mT) / 2, -transitions)


def grid_laplacian(*sides: int, shift: float = 0.1) -> sparse.csc_array:
    """The graph Laplacian of a grid plus `shift` on the diagonal; singular when that is zero."""
    total = sparse.csc_array([[shift]])
    for side in sides:
        differences = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
        total = sparse.kronsum(total, differences.T @ differences, format="csc")
    return sparse.csc_array(total)


def random_graph(size: int, seed: int = 0) -> sparse.csc_array:
    """The precision of a Markov random field with no band at all."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(size, size=(2, 2 * size))
    weights = sparse.coo_array((rng.random(2 * size), tuple(ends)), shape=(size, size))
    weights = weights + weights.T
    return sparse.csc_array(sparse.diags_array(weights.sum(axis=0) + 0.05) - weights)


def saddle_point(unknowns: int, constraints: int, seed: int = 0) -> sparse.csc_array:
    """[[H, Aᵀ], [A, 0]] with its rows shuffled, so that it cannot be factored without pivoting."""
    rng = np.random.default_rng(seed)
    rows = np.tile(np.arange(constraints), 2)
    places = rows, rng.integers(constraints, unknowns, len(rows))
    shape = constraints, unknowns
    a = sparse.coo_array((rng.standard_normal(len(rows)), places), shape) + sparse.eye_array(*shape)
    order = rng.permutation(unknowns + constraints)
    matrix = sparse.block_array([[random_graph(unknowns, seed), a.T], [a, None]], format="csc")
    return sparse.csc_array(matrix[order][:, order])


def convection(*sides: int, speed: float = 0.8) -> sparse.csc_array:
    """Diffusion with a drift, by central differences. Its pattern is symmetric, its values not."""
    matrix = grid_laplacian(*sides)
    return sparse.csc_array(matrix + speed * (sparse.triu(matrix, 1) - sparse.tril(matrix, -1)))


def shuffled_equations(size: int, seed: int = 0) -> sparse.csc_array:
    """Well conditioned, but with no symmetry in its pattern and hardly an entry on its diagonal."""
    rng = np.random.default_rng(seed)
    places = tuple(rng.integers(size, size=(2, 3 * size)))
    matrix = sparse.csr_array((rng.standard_normal(3 * size), places), shape=(size, size))
    dominant = sparse.diags_array((abs(matrix).sum(axis=1) + 0.5) * rng.choice([-1, 1], size))
    return sparse.csc_array((matrix + dominant)[rng.permutation(size)])


@dataclass(frozen=True)
class Process:
    """A stationary process dz = F z dt + noise with unit state covariance, observed as h·z."""

    drift: Floats
    observed: Floats

    def __add__(self, other: "Process") -> "Process":
        observed = np.concatenate([self.observed, other.observed]) / np.sqrt(2)
        return Process(linalg.block_diag(self.drift, other.drift), observed)


def _with_poles(poles: Any) -> Process:
    """The process whose spectrum is 1 / |∏(iω − pole)|²."""
    b = len(poles)
    drift = np.eye(b, k=1)
    drift[-1] = -np.poly(poles).real[:0:-1]
    root = np.linalg.cholesky(linalg.solve_continuous_lyapunov(drift, -np.diag(np.eye(b)[-1])))
    whitened = np.linalg.solve(root, drift @ root)
    # Whitened, the drift is skew but for its last entry. Making it exactly so keeps Q semidefinite.
    exact = (whitened - whitened.T) / 2
    exact[-1, -1] = whitened[-1, -1]
    return Process(exact, np.eye(b)[0])


def matern(states: int) -> Process:
    return _with_poles(-np.ones(states))


def smooth(states: int) -> Process:
    """The Taylor approximation of the squared exponential."""
    powers = np.arange(states, -1, -1)
    poles = -np.sqrt(-2 * np.roots(1 / special.factorial(powers)).astype(complex))
    return _with_poles(poles)


def rotation(frequency: float) -> Process:
    return Process(np.array([[0, frequency], [-frequency, 0]], float), np.eye(2)[0])


def constant() -> Process:
    return Process(np.zeros((1, 1)), np.ones(1))


class Chain:
    """A process seen with noise after each of `steps`: its augmented form and its dense twin."""

    def __init__(self, process: Process, steps: Floats, noise: float = 1e-2) -> None:
        self.observed, self.noise = process.observed, noise
        self.points, self.b = len(steps) + 1, len(process.observed)
        distinct, which = np.unique(steps, return_inverse=True)
        self.transitions = linalg.expm(distinct[:, None, None] * process.drift)[which]
        self.signs: Signs = np.tile(np.repeat(np.array([-1, 1], np.int8), self.b), self.points)

    def augmented(self) -> sparse.csc_array:
        """[[−Q, B], [Bᵀ, D]] with the rows interleaved λ₀ z₀ λ₁ z₁ …."""
        b, count = self.b, self.points
        diagonal = np.empty((2 * count, b, b))
        diagonal[0::2] = -np.eye(b)
        diagonal[2::2] += self.transitions @ self.transitions.mT
        diagonal[1::2] = np.outer(self.observed, self.observed) / self.noise
        rows, columns = _block_indices(2 * count, b)
        multipliers = np.flatnonzero(self.signs < 0)
        return _from_entries(
            [((diagonal + diagonal.mT) / 2, rows, columns)],
            [
                (-self.transitions, rows[2::2], columns[1:-1:2]),
                (np.ones(count * b), multipliers + b, multipliers),
            ],
            2 * count * b,
        )

    def rhs(self, y: Floats) -> Floats:
        rhs = np.zeros((self.points, 2, self.b))
        rhs[:, 1] = np.outer(y, self.observed) / self.noise
        return rhs.ravel()

    def covariance(self) -> Floats:
        """The dense covariance of the signal."""
        lower = np.zeros((self.points, self.points))
        carried = np.tile(self.observed, (self.points, 1))
        for point in range(self.points):
            if point:
                carried[:point] = carried[:point] @ self.transitions[point - 1].T
            lower[point, : point + 1] = carried[: point + 1] @ self.observed
        return lower + np.tril(lower, -1).T


def uneven_steps(points: int, step: float, seed: int = 0, gaps: bool = True) -> Floats:
    """Steps around `step`, a tenth of them zero (repeated times), and two huge if `gaps`."""
    rng = np.random.default_rng(seed)
    steps = step * rng.choice(rng.uniform(0.2, 1.8, 16), points - 1)
    steps[rng.random(points - 1) < 0.1] = 0
    if gaps:
        steps[rng.integers(points - 1, size=2)] = 3000
    return steps
