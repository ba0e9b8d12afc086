"""Observed values under a likelihood, as functions of the latent value at each point."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Signal
from ...errors import InputError
from ...kernels.parameters import Status
from ...likelihoods import Likelihood, Poisson
from .sites import Sites

# A point with less weight tells nothing of the variance, and still passes its slope on.
LEAST_WEIGHT = 1e-100

_CHUNK = 1 << 15  # points whose temporaries stay in cache


def inner(one: Array, other: Array) -> float:
    """Without BLAS, whose threads would go on spinning beside the solver's."""
    return float(np.einsum("i,i->", one, other))


class Changes(NamedTuple):
    """Of the ratios of new weights to old ones: the extremes, and the sum of (ratio − 1)²."""

    most: float
    least: float
    squares: float

    @property
    def largest(self) -> float:
        """Relative, either way."""
        return float(np.maximum(self.most, np.divide(1, self.least))) - 1


class Responses:
    """The likelihood sees f + `base`, the known mean plus the offset. It was `given` the points."""

    def __init__(self, likelihood: Likelihood, y: Array, base: Any = 0.0) -> None:
        self.likelihood, self.y, self.base = likelihood, y, base
        self._shifted = isinstance(base, np.ndarray) or base != 0

    def __getitem__(self, rows: Any) -> "Responses":
        base = self.base[rows] if isinstance(self.base, np.ndarray) else self.base
        return Responses(self.likelihood._at(rows), self.y[rows], base)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def free(self) -> list[str]:
        """The likelihood's parameters that are not held."""
        pairs = zip(self.likelihood.defaults, self.likelihood._statuses, strict=True)
        return [name for name, status in pairs if status is not Status.FIXED]

    @property
    def has_peaked_weight(self) -> bool:
        """Whether the weight may rise and fall again along f, as it does under a logit link."""
        return self.likelihood.discrete and not isinstance(self.likelihood, Poisson)

    def whole(self, f: Array) -> Array:
        return f + self.base if self._shifted else f

    def log_density(self, f: Array) -> Array:
        return self.likelihood.log_density(self.y, self.whole(f))

    def working(self, f: Array, out: Array | None = None) -> tuple[Array, Array]:
        """The slope of the log density, and the positive weight that stands for its curvature."""
        slope, weight = self.likelihood._working(self.y, self.whole(f))
        out = np.empty(slope.shape) if out is None else out
        return slope, np.maximum(weight, LEAST_WEIGHT, out=out)

    def curvature(self, f: Array) -> Array:
        """Minus the second derivative, of either sign."""
        return self.each(lambda some, f: some.likelihood._curvature(some.y, some.whole(f)), f)

    def linearise(self, f: Array, out: Sites, old: Sites | None = None) -> Changes:
        """Fills in the sites of the quadratic model at f, and compares them with `old` ones."""

        def fill(some: Responses, f: Array, *arrays: Array) -> tuple[float, float, float]:
            value, weight, error, old_value, old_weight = arrays
            np.add(f, some.working(f, weight)[0] / weight, out=value)
            np.divide(1, np.sqrt(weight), out=error)
            ratio = weight / old_weight
            if weight.min() <= LEAST_WEIGHT:  # a step from one straight tail to the other
                ratio[(weight <= LEAST_WEIGHT) & ((value - f) * (old_value - f) < 0)] = 0.1
            return ratio.max(), ratio.min(), inner(ratio - 1, ratio - 1)

        parts = np.array(self.in_chunks(fill, f, *out, *(old or out)[:2]))
        return Changes(parts[:, 0].max(), parts[:, 1].min(), parts[:, 2].sum())

    def lean(self, f: Array, sites: Sites, variance: Array) -> Array:
        """The derivative of −½ log det(I + W K) by each f, over its weight."""
        return self.likelihood._weight_slope(self.y, self.whole(f)) * variance / (-2 * sites.weight)

    def evidence(self, f: Array, sites: Sites, signal: Signal) -> float:
        """The points' own terms in Laplace's log Z, for the sites at f.

        Their solve is one more step towards the mode, which the determinant follows too.
        """

        def terms(some: Responses, f: Array, mean: Array, variance: Array, weight: Array) -> Array:
            moved = some.likelihood._weight_slope(some.y, some.whole(f)) * variance * (mean - f)
            return some.log_density(mean) - 0.5 * (np.log(weight) + moved)

        return self.total(terms, f, signal.mean, signal.variance, sites.weight)

    def by_parameter(self, name: str, f: Array) -> tuple[Array, Array, Array]:
        return self.likelihood._by_parameter(name, self.y, self.whole(f))

    def guess(self) -> Array | None:
        """The f that each value suggests alone, if the likelihood can say."""
        return (
            self.likelihood.link(self.y) - self.base if self.likelihood._defines("link") else None
        )

    def in_chunks(self, function: Callable[..., Any], *arrays: Array) -> list[Any]:
        """What `function` gives for each run of these responses and of the arrays."""
        if len(self) <= _CHUNK:
            return [function(self, *arrays)]
        runs = (slice(first, first + _CHUNK) for first in range(0, len(self), _CHUNK))
        return [function(self[run], *(array[run] for array in arrays)) for run in runs]

    def each(self, function: Callable[..., Any], *arrays: Array) -> Array:
        """The value of `function` at each point."""
        found = np.empty(len(self))
        self.in_chunks(lambda some, out, *own: np.copyto(out, function(some, *own)), found, *arrays)
        return found

    def total(self, function: Callable[..., Any], *arrays: Array) -> float:
        """The sum of `function` over the points."""
        return float(sum(self.in_chunks(lambda *parts: np.sum(function(*parts)), *arrays)))


def require_true_derivatives(responses: Responses, f: Array) -> None:
    """Compares a user's derivatives with differences, at whichever step suits their scale."""
    rows = np.unique(np.linspace(0, len(f) - 1, 7).astype(int))
    some, steps = responses[rows], np.logspace(-9, 9, 37)[:, None]
    likelihood, at = some.likelihood, some.whole(f[rows]) + 0.1 * np.cos(rows)

    def table(x: Array) -> list[Array]:
        found = likelihood.log_density(some.y, x), *likelihood.derivatives(some.y, x)
        return list(np.broadcast_arrays(*found, x))[:-1]

    claimed, above, below = table(at), table(at + steps), table(at - steps)
    name = type(likelihood).__name__
    if len(claimed) != 4:
        raise InputError(f"derivatives of {name} must give three: the first, second and third")
    for order, word in enumerate(("first", "second", "third")):
        differences = (above[order] - below[order]) / (2 * steps)
        errors = np.nan_to_num(np.abs(differences - claimed[order + 1]), nan=math.inf)
        noise = 1e-13 * np.abs(claimed[order]) / steps
        allowed = 1e-5 * np.abs(claimed[order + 1]).max()
        # A step counts only if it resolves the derivative, or else none does.
        resolved = noise <= np.maximum(allowed, noise[18])
        wrong = ~(resolved & (errors <= allowed + noise)).any(axis=0) & np.isfinite(claimed[0])
        if wrong.any():
            row = int(np.argmax(wrong))
            given, found = claimed[order + 1][row], differences[10, row]
            raise InputError(
                f"the {word} derivative of {name} does not match its log_density: at "
                f"y = {some.y[row]:g} and f = {at[row]:.6g} it is {given:.6g}, but differences "
                f"give {found:.6g}"
            )
