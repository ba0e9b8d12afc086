"""The terms of a model at one optimum, and the values that rearrange them."""

import functools
import math

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ...errors import SparseGPError
from ...kernels.parameters import Status
from ..optimize.surface import Point, Surface
from ..scales import Scales
from ..starts.initial_values import statuses_of
from ..terms import Shape, Term, terms_of
from .residuals import Residuals

_SILENT = 1e-8  # of a term's variance

Change = tuple[Term, Shape]


class Arrangement:
    """Values here are all the model's, held ones too. Those unstated in `model` are open."""

    def __init__(self, model: Specification, at: Point, surface: Surface, scales: Scales) -> None:
        self.model, self.height = at.model, at.height
        self._surface, self._scales = surface, scales
        statuses = statuses_of(model)
        self.free = np.array([status is not Status.FIXED for status in statuses])
        self.open = np.array([status is Status.UNSTATED for status in statuses])
        self.values = np.array(at.model._values_and_statuses()[0])
        self.noise = len(model.kernel.values)  # its index
        self.shapes = {term: term.shape(at.model.kernel) for term in terms_of(model.kernel)}
        self.movable = [t for t in self.shapes if t.time is not None and self.open[t.time]]
        self._residuals: dict[frozenset[Term], Residuals | None] = {}

    @functools.cached_property
    def worth(self) -> dict[Term, float]:
        """What log p loses without each term, while the others stay as they are."""
        return {term: self.height - self.score(self._without(term)) for term in self.shapes}

    def changed(self, *changes: Change) -> Array:
        """With these terms reshaped, as far as their parameters are open."""
        values = self.values.copy()
        for term, shape in changes:
            term.reshape(values, self.shapes[term], shape)
        return np.where(self.open, values, self.values)

    def score(self, values: Array) -> float:
        return self._surface.height(values[self.free])

    def best_of(self, candidates: list[Array], count: int, loss: float = math.inf) -> list[Array]:
        """Those that score highest as they are, and at most `loss` below the optimum."""
        ranked = sorted(((self.score(v), v) for v in candidates), key=lambda pair: -pair[0])
        return [values for score, values in ranked[:count] if score > self.height - loss]

    def residuals(self, *without: Term) -> Residuals | None:
        """What the other terms leave; None if that model cannot be evaluated."""
        key = frozenset(without)
        if key not in self._residuals:
            model = self._surface.model_at(self._without(*without)[self.free])
            try:
                self._residuals[key] = Residuals(model, self._scales) if model else None
            except SparseGPError:
                self._residuals[key] = None
        return self._residuals[key]

    def imitating(self, term: Term, shape: Shape) -> Change:
        return term, imitation(term, shape, self._scales)

    def _without(self, *terms: Term) -> Array:
        values = self.values.copy()
        for term in terms:
            shape = self.shapes[term]
            term.reshape(values, shape, shape._replace(variance=_SILENT * shape.variance))
        return values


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
