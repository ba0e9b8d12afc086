"""The reference for a matrix: SuperLU's answers, refined with residuals in extended precision."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from sparsegp import backends
from sparsegp.errors import NumericalError

from .cells import Array, Cell
from .matrices import MatrixCase, problem_of
from .trial import Trial

ENGINE = "refined"
_MOST_STEPS = 30
_CONVERGED = 1e-12  # a correction this small leaves an error that is far smaller
_USELESS = 1e-4
_DEFLATE_ABOVE = 1e4  # a condition number
_DEFLATED = 4
_PATIENCE = 3.0  # seconds

Solve = Callable[..., Array]  # as `Factor.solve`


def trial(cell: Cell, inverse: bool) -> Trial:
    """It finds only the entries that are checked."""
    problem = problem_of(cell)
    facts = dict(problem.facts)

    def call() -> dict[str, Any]:
        picked, constrained = problem.picked, "constraints" in problem.options
        factor: Any = _Bordered(cell, problem) if constrained else _Refined(cell, problem)
        facts["worker"] = f"{factor.library}, refined in extended precision"
        solution = factor.solve(problem.rhs * problem.row_scales)
        found = {"solution": solution[picked], "logdet": factor.logdet()}
        sizes = {"solution": np.abs(solution).max()}
        if inverse:
            rows, diagonal, largest = np.arange(len(solution)), [], 0.0
            for row in picked:
                column = factor.solve(1.0 * (rows == row))
                diagonal.append(column[row])
                largest = max(largest, np.abs(column).max())
            trace = problem.weights.sum() - (factor.lost_trace() if constrained else 0)
            found |= {"inverse_diagonal": diagonal, "trace": 2 * trace}
            if _needs_pivoting(cell):  # the diagonal may then be zero
                sizes["inverse_diagonal"] = largest
        if cell.matrix != "model":
            facts.update(condition=factor.condition, sizes={k: float(v) for k, v in sizes.items()})
        return found

    return Trial(call, lambda found: found, facts=facts)


def _needs_pivoting(cell: Cell) -> bool:
    return cell.matrix != "model" and cell.kind != "definite"


def _factor(cell: Cell, problem: MatrixCase, matrix: Any) -> tuple[str, Solve, float]:
    """A library's name, its solve and its log det. SuperLU is called directly, so that it shares no
    code with what it checks; but on a matrix with much fill it would take too long."""
    if cell.matrix != "model":
        options: dict[str, Any] = {"indefinite": _needs_pivoting(cell), "needs_inverse": False}
        if not backends.is_symmetric(matrix):
            options = {"symmetric": False, "needs_inverse": False}
        is_slow = backends.estimate_cost(matrix, "superlu", **options).seconds > _PATIENCE
        for name in ("mumps", "pardiso", "cholmod") * is_slow:
            with contextlib.suppress(backends.BackendUnavailableError, backends.UnsupportedError):
                factor = backends.factorize(matrix, name, threads=cell.threads, **options)
                return name, factor.solve, factor.logdet()
    try:
        if problem.options.get("signs") is not None:
            lu = splu(matrix, "NATURAL")
        elif _needs_pivoting(cell) or "constraints" in problem.options:
            lu = splu(matrix, "COLAMD")
        else:
            lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise NumericalError(f"SuperLU finds the matrix singular ({error})") from None

    def solve(rhs: Array, transpose: bool = False) -> Array:
        return lu.solve(rhs, "T" if transpose else "N")

    return "SuperLU", solve, np.log(np.abs(lu.U.diagonal())).sum()


class _Bordered:
    """Under constraints C x = 0, by way of [[M, Cᵀ], [C, 0]]. Their rows must be independent."""

    def __init__(self, cell: Cell, problem: MatrixCase) -> None:
        self._rows, self._weights = problem.options["constraints"], problem.weights
        whole = sparse.block_array(
            [[problem.matrix, self._rows.T], [self._rows, None]], format="csc"
        )
        ones = np.ones(whole.shape[0])
        self._whole = _Refined(cell, problem._replace(matrix=whole, row_scales=ones, scales=ones))
        self.library, self._count = self._whole.library, self._rows.shape[0]

    def solve(self, rhs: Array) -> Array:
        return self._whole.solve(np.append(rhs, np.zeros(self._count)))[: len(rhs)]

    def logdet(self) -> float:
        return self._whole.logdet() - np.linalg.slogdet((self._rows @ self._rows.T).toarray())[1]

    def lost_trace(self) -> float:
        """tr W − tr(W M M⁻¹), as M M⁻¹ is now a projection."""
        size = len(self._weights)
        units = (1.0 * (np.arange(size + self._count) == size + k) for k in range(self._count))
        columns = (self._weights * self._whole.solve(unit)[:size] for unit in units)
        return float(sum((self._rows @ column)[k] for k, column in enumerate(columns)))


class _Refined:
    """Solves with the scaled matrix. Whatever the factor's errors, refinement removes them."""

    def __init__(self, cell: Cell, problem: MatrixCase) -> None:
        # The library gets the nearest scaling by powers of two, which rounds nothing.
        scales = np.array([problem.row_scales, problem.scales])
        powers = 2.0 ** np.round(np.log2(scales))
        self._rows, self._columns = scales / powers
        left, right = map(sparse.diags_array, powers)
        matrix = sparse.csc_array(left @ problem.matrix @ right)
        self.library, self._solve, logdet = _factor(cell, problem, matrix)
        self._logdet = logdet - np.log(powers).sum()
        self._extended = matrix.astype(np.longdouble)
        norm = (self._columns * (self._rows @ abs(matrix))).max()
        self.condition = float(norm * self._norm_of_inverse())

    def _rough(self, rhs: Array) -> Array:
        return self._solve(rhs.ravel() / self._rows) / self._columns

    def _transposed(self, rhs: Array) -> Array:
        return self._solve(rhs.ravel() / self._columns, transpose=True) / self._rows

    def _norm_of_inverse(self) -> float:
        """Hager's estimate starts from a vector of ones, which a symmetry can blind."""
        inverse = LinearOperator(self._extended.shape, self._rough, self._transposed, dtype=float)
        probe = self._rough(np.random.default_rng(5).standard_normal(len(self._rows)))
        probe /= np.abs(probe).sum()
        return max(onenormest(inverse, t=1), np.abs(self._rough(probe)).sum())

    def solve(self, rhs: Array) -> Array:
        rhs = rhs / self._rows
        x, change = self._solve(rhs).astype(np.longdouble), np.inf
        for _ in range(_MOST_STEPS):
            correction = self._solve((rhs - self._extended @ x).astype(float))
            x += correction
            previous, change = change, np.abs(correction).max() / np.abs(x).max()
            if not _CONVERGED < change < 0.7 * previous:
                break
        if not change < _USELESS:
            raise NumericalError("refinement does not converge, as the matrix is nearly singular")
        return (x / self._columns).astype(float)

    def logdet(self) -> float:
        """The factor errs mostly in the smallest singular values. On the space of their vectors,
        the refined solutions over the rough ones give the ratio of the two determinants."""
        if self.condition < _DEFLATE_ABOVE:
            return self._logdet
        basis = np.random.default_rng(6).standard_normal((len(self._rows), _DEFLATED))
        for solve in (self._rough, self._transposed):
            basis = np.linalg.qr(np.apply_along_axis(solve, 0, basis))[0]
        rough, refined = (np.apply_along_axis(f, 0, basis) for f in (self._rough, self.solve))
        image, triangle = np.linalg.qr(rough)
        ratio = np.log(np.abs(triangle.diagonal())).sum() - np.linalg.slogdet(image.T @ refined)[1]
        return self._logdet + ratio
