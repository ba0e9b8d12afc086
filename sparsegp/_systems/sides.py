"""Several right-hand sides on one `System`: in one sweep if it can, and else one at a time."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._data.arrays import Array
from .._observe.query import Query
from .contract import Evaluation, System


class Sides(Protocol):
    """Vectors Z at a system's points: some columns, and then values.

    A `mix` is upper triangular and ends in 1. The last column of Z · mix stands in for the values,
    and each other adds its own data fit to the derivatives, but not to log p.

    Attributes:
        gram: ZᵀK⁻¹Z.
    """

    gram: Array

    def evaluate(self, mix: Array, gradient: bool) -> Evaluation: ...

    def differentiate(self, mix: Array) -> tuple[Evaluation, Array, Array]:
        """As a `System` does."""

    def solve(self) -> Array:
        """K⁻¹Z, a row for each."""


def sides_of(system: System, columns: Array, values: Array) -> Sides:
    """`columns` has a row for each. A system that can sweep them together has a method `sides`."""
    together: Callable[[Array, Array], Sides] | None = getattr(system, "sides", None)
    return together(columns, values) if together else SeparateSides(system, columns, values)


def posterior_draws(
    system: System, values: Array, query: Query, size: int, rng: np.random.Generator
) -> Array:
    """Each is the posterior mean plus the error made in predicting one draw from the prior.

    A system that can sweep them together has a method of this name.
    """
    if together := getattr(system, "posterior_draws", None):
        return np.asarray(together(values, query, size, rng))

    def predicted(rows: Array) -> Array:
        means = [system.smoother(np.ascontiguousarray(y))[0](query)[0] for y in rows]
        return np.reshape(means, (len(rows), len(query.t)))

    (simulated, signal), count = system.simulate(query, size, rng), len(values)
    # Prediction is linear in the values, so many draws of a short series share its weights.
    rest = values - simulated
    return signal + (rest @ predicted(np.eye(count)) if size > count else predicted(rest))


class SeparateSides:
    """`Sides` by a solve or a gradient for each."""

    def __init__(self, system: System, columns: Array, values: Array) -> None:
        self._system, self._rows = system, np.vstack([columns, values])
        self.gram = self.solve() @ self._rows.T

    def evaluate(self, mix: Array, gradient: bool) -> Evaluation:
        if gradient:
            return self.differentiate(mix)[0]
        return self._system.evaluate(False, mix[:, -1] @ self._rows)

    def differentiate(self, mix: Array) -> tuple[Evaluation, Array, Array]:
        *others, values = mix.T @ self._rows
        found, by_value, by_variance = self._system.differentiate(values)
        # Each gradient also holds the determinant's share, which is all that zeros have.
        determinant = np.array(self._system.evaluate(True, 0 * values).derivatives)
        shares = (self._system.evaluate(True, own).derivatives - determinant for own in others)
        derivatives = np.array(found.derivatives) + sum(shares)
        by_variance += ((mix[:, :-1].T @ self.solve()) ** 2).sum(axis=0) / 2
        return found._replace(derivatives=derivatives.tolist()), by_value, by_variance

    def solve(self) -> Array:
        return self._solutions

    @functools.cached_property
    def _solutions(self) -> Array:
        return np.array([self._system.solve(row) for row in self._rows])
