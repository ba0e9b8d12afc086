"""How far a factor can be trusted: the matrix's condition, and the elimination's own rounding.

Everything here is measured through solves, so it works alike on every backend.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._ordering import scales_by_pivots
from .contract import Pivots, Solver
from .matrix import Floats, SymmetricMatrix

EPSILON = float(np.finfo(float).eps)
# The probe's part along any one direction is this many times below its usual size once in 1,000.
BAD_LUCK = 800
_MOST_ITERATIONS = 4


def inverse_norm(
    solve: Callable[[Floats], Floats],
    size: int,
    transposed: Callable[[Floats], Floats] | None = None,
) -> float:
    """Hager's lower bound on the 1-norm of an inverse, with Higham's safeguard.

    `transposed` solves with the transpose, if that is another matrix.
    """
    # The second vector catches an inverse whose columns cancel on the first.
    alternating = np.linspace(1, 2, size) * (-1.0) ** np.arange(size)
    starts = np.array([np.full(size, 1 / size), alternating / np.abs(alternating).sum()]).T
    solved = solve(starts)
    column, (estimate, safeguard) = solved[:, :1], np.abs(solved).sum(axis=0)
    last = -1
    for _ in range(_MOST_ITERATIONS):
        slopes = np.abs((transposed or solve)(np.where(column < 0, -1.0, 1.0)))[:, 0]
        steepest = int(slopes.argmax())
        if last >= 0 and slopes[steepest] <= slopes[last]:
            break
        last = steepest
        column = solve(np.eye(1, size, steepest).T)
        norm = np.abs(column).sum()
        if norm <= estimate:
            break
        estimate = norm
    return float(np.nan_to_num(np.maximum(estimate, safeguard), nan=math.inf, posinf=math.inf))


class Errors(NamedTuple):
    """Relative errors of a solve that is not refined."""

    actual: float  # with this factor
    inherent: float  # with any factor: the effect of rounding each entry of the matrix


class Estimates:
    """Each is computed when first asked for. All start from one solve with a random probe."""

    def __init__(self, solver: Solver, matrix: SymmetricMatrix, pivots: Pivots) -> None:
        self._pivots = pivots
        self.is_chain = scales_by_pivots(matrix, solver.settings)
        self._solver, self._matrix = solver, matrix
        self._definite, self._threads = solver.settings.definite, solver.settings.threads

    def _solve(self, rhs: Floats) -> Floats:
        return self._solver.solve(rhs[:, None])[:, 0]

    @functools.cached_property
    def scales(self) -> Floats:
        """Those that put the rows in like units."""
        if self._definite:
            return self._matrix.diagonal() ** -0.5
        if self._pivots.scales is not None:
            return self._pivots.scales
        return self._matrix.pivot_scales if self.is_chain else self._matrix.balancing_scales

    @property
    def _scales(self) -> Floats | None:
        """For the native passes, which are quicker if they find a unit diagonal by themselves."""
        return None if self._definite else self.scales

    def size_of(self, x: Floats) -> float:
        """The norm of a solution, in units in which the matrix is balanced."""
        return self._matrix.native.scaled_norm(self._scales, np.ascontiguousarray(x), self._threads)

    @functools.cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        rhs = np.empty(self._matrix.size)
        self._matrix.native.fill_probe(self._scales, rhs, self._threads)
        return rhs, self._solve(rhs)

    def surely_below(self, condition: float) -> bool:
        """Whether a solve or two rule out this condition number, as they do for most matrices.

        This is Dixon's bound: k steps of inverse iteration magnify the probe by at least ‖M⁻¹‖ᵏ
        times its part along the worst direction.
        """
        x = self._probe[1]
        # Balanced entries are at most about 1, so the length of a row bounds the matrix's norm.
        limit = condition / min(2 * self._matrix.bandwidth + 1, self._matrix.longest_row)
        if BAD_LUCK * self.size_of(x) < limit:
            return True
        if not self.size_of(x) < limit:
            return False
        rhs = x * self._matrix.diagonal() if self._scales is None else x / self._scales**2
        return BAD_LUCK * self.size_of(self._solve(rhs)) < limit**2

    @functools.cached_property
    def condition(self) -> float:
        """In the 1-norm, after scaling to a unit diagonal, or if indefinite after equilibration."""
        matrix = self._matrix
        scales = (self.scales if self._definite else matrix.balancing_scales)[:, None]
        norm = float((scales * (matrix.magnitudes @ scales)).max())

        def solve(rhs: Floats) -> Floats:
            return self._solver.solve(np.asfortranarray(rhs / scales)) / scales

        with np.errstate(all="ignore"):
            return norm * inverse_norm(solve, matrix.size)

    @functools.cached_property
    def growth(self) -> float:
        """The pivot growth by its effect: a plain solve's backward error, in roundings."""
        rhs, x = self._probe
        native = self._matrix.native
        if self.is_chain:  # its units are known, and some of its rows always have tiny terms
            error = native.backward_error(x, rhs, self.scales, self._threads)
        else:
            error = native.rowwise_backward_error(x, rhs, self._threads)
        return max(error / EPSILON, 1)

    @functools.cached_property
    def errors(self) -> Errors:
        """By two steps of refinement. The second starts from the error that the first found, so it
        sees a weak part of the factor even where another part dominates the solution.
        """
        rhs, x = self._probe
        matrix, rng = self._matrix, np.random.default_rng(0)
        errors = np.zeros(2)
        with np.errstate(all="ignore"):
            for _ in range(2):
                size = self.size_of(x)
                if size == 0:
                    break
                rounding = EPSILON * (matrix.magnitudes @ np.abs(x)) * rng.normal(0, 0.5, len(x))
                rhs = rhs - matrix.to_scipy() @ x
                changes = self._solver.solve(np.array([rhs, rounding]).T)
                errors = np.maximum(errors, [self.size_of(change) / size for change in changes.T])
                x = changes[:, 0]
        return Errors(*np.nan_to_num(errors, nan=math.inf, posinf=math.inf).tolist())
