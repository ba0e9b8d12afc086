"""The terms of a model at one optimum, and the starts that lie one change of shape from it."""

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ...errors import SparseGPError
from ..layout import ParameterArrays, rescaled, values_of
from ..optimize.surface import Point, Surface
from ..scales import Scales
from ..terms import Shape, Term, terms_of
from .residuals import Residuals

_SILENT = 1e-8  # of a term's variance: as good as no term, and still a valid kernel

Change = tuple[Term, Shape]


def best_of(
    score: Callable[[Array], float],
    candidates: Iterable[Array],
    count: int,
    least: float = -math.inf,
) -> list[Array]:
    """The `count` candidates that score highest before any climb, if they pass `least`."""
    ranked = sorted(((score(values), values) for values in candidates), key=lambda pair: -pair[0])
    return [values for found, values in ranked[:count] if found > least]


class Neighbourhood(ParameterArrays):
    """The table at the optimum `at`. Only what is unstated in `model` may be changed."""

    def __init__(self, model: Specification, at: Point, surface: Surface, scales: Scales) -> None:
        super().__init__(model)
        self.values, self.log_posterior = self.filled(values_of(at.model)), at.log_posterior
        self._surface, self.scales = surface, scales
        self.shapes = {term: term.shape(at.model.kernel) for term in terms_of(model.kernel)}
        self.movable = [t for t in self.shapes if t.time is not None and self.unstated[t.time]]
        self._residuals: dict[frozenset[Term], Residuals | None] = {}

    @functools.cached_property
    def support(self) -> dict[Term, float]:
        """What log p loses without each term, while the others stay as they are."""
        return {term: self.log_posterior - self.score(self._without(term)) for term in self.shapes}

    def changed(self, *changes: Change) -> Array:
        """With these terms reshaped, as far as their parameters are unstated."""
        values = self.values.copy()
        for term, shape in changes:
            term.rescale(values, shape.variance / self.shapes[term].variance)
            term.retime(values, self.shapes[term], shape)
        return np.where(self.unstated, values, self.values)

    def score(self, values: Array) -> float:
        return self._surface.log_posterior(values[self.free])

    def best_of(self, candidates: list[Array], count: int, drop: float = math.inf) -> list[Array]:
        """Those that score highest, and at most `drop` below the optimum."""
        return best_of(self.score, candidates, count, self.log_posterior - drop)

    def residuals(self, *without: Term) -> Residuals | None:
        """What the other terms leave; None if that model cannot be evaluated."""
        key = frozenset(without)
        if key not in self._residuals:
            model = self._surface.model_at(self._without(*without)[self.free])
            try:
                self._residuals[key] = Residuals(model, self.scales) if model else None
            except SparseGPError:
                self._residuals[key] = None
        return self._residuals[key]

    def imitating(self, term: Term, shape: Shape) -> Change:
        return term, imitation(term, shape, self.scales)

    def _without(self, *terms: Term) -> Array:
        return rescaled(self.values, terms, _SILENT)


def imitation(term: Term, shape: Shape, scales: Scales) -> Shape:
    """The nearest that `term` can come to the shape of a term of any kind."""
    variance, time, turns = shape
    variance = min(max(variance, 1e-3 * scales.noise), 10 * scales.variance)
    if term.period is None:
        time = time / 5 / min(2 * turns, 1) if turns else time
        return Shape(variance, min(max(time, scales.spacing), scales.span), 0.0)
    if not turns:
        time, turns = 5 * time, 1.0
    time = min(max(time, 2.5 * scales.spacing), 2 * scales.span)
    turns = min(max(turns, 1.0 if term.resonant else 3.0), max(scales.span / time, 1))
    return Shape(variance, time, turns)
