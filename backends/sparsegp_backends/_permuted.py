"""A caller's own ordering: the backend gets the permuted matrix, and keeps its order."""

import dataclasses
from typing import Any

import numpy as np

from .contract import Pivots, Settings, Solver
from .errors import PivotError
from .matrix import Floats, Indices, SymmetricMatrix


def as_eliminated(matrix: SymmetricMatrix, settings: Settings) -> tuple[SymmetricMatrix, Settings]:
    """What a backend, or the choice of one, is to see."""
    if (order := settings.permutation) is None:
        return matrix, settings
    signs = None if settings.signs is None else settings.signs[order]
    return matrix.permuted(order)[0], dataclasses.replace(settings, signs=signs, permutation=None)


def _placed(values: Any, places: Any) -> Any:
    if values is None:
        return None
    result = np.empty_like(values)
    result[places] = values
    return result


class PermutedSolver(Solver):
    """Translates between the caller's numbering and that of a solver of `as_eliminated`."""

    def __init__(self, inner: Solver, order: Indices) -> None:
        self._inner, self._order = inner, order
        signs = _placed(inner.settings.signs, order)
        self.settings, self.clock = dataclasses.replace(inner.settings, signs=signs), inner.clock
        self.details = inner.details

    def _reordered(self, matrix: SymmetricMatrix) -> SymmetricMatrix:
        return matrix.permuted(self._order)[0]

    def _gathered(self, columns: Floats) -> Floats:
        return np.asfortranarray(columns[self._order])

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        found = self._inner.factorize(self._reordered(matrix))
        self.details["ordering"] = "given"
        values, scales = (_placed(each, self._order) for each in (found.values, found.scales))
        return dataclasses.replace(found, values=values, scales=scales)

    def solve(self, rhs: Floats) -> Floats:
        return _placed(self._inner.solve(self._gathered(rhs)), self._order)

    def solve_transposed(self, rhs: Floats) -> Floats:
        return _placed(self._inner.solve_transposed(self._gathered(rhs)), self._order)

    def sample(self, matrix: SymmetricMatrix, noise: Floats) -> Floats:
        return _placed(self._inner.sample(self._reordered(matrix), noise), self._order)

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats | None:
        reordered, sources = matrix.permuted(self._order)
        return _placed(self._inner.inverse_on_pattern(reordered), sources)

    def count_entries(self, matrix: SymmetricMatrix) -> int | None:
        return self._inner.count_entries(self._reordered(matrix))

    def borrow_logdet(self, matrix: SymmetricMatrix) -> float:
        return self._inner.borrow_logdet(self._reordered(matrix))

    def borrow_sign(self, matrix: SymmetricMatrix) -> int:
        return self._inner.borrow_sign(self._reordered(matrix))

    def pivot_error(self, finding: str) -> PivotError:
        return self._inner.pivot_error(finding)

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        return self._inner.fall_back(self._reordered(matrix), error)
