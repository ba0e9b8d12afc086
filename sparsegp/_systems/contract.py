"""The `System` contract: what the model asks of the covariance K, and how far it trusts the answer.

A result's `rounding_error` is an estimate of the relative error that rounding left in it.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from .._observe.query import Query
from ..errors import AccuracyWarning, NumericalError

ROUNDOFF = sys.float_info.epsilon
WARN_ABOVE = 1e-7
REFUSE_ABOVE = 1e-2

_LOG_TAU = math.log(math.tau)
_SMALL_NOISE = (
    "the noise is too small beside the kernel's variance. Raise noise_variance, take a large "
    "offset or trend into the mean, or move a kernel's origin near the data"
)


class Evaluation(NamedTuple):
    """log p, and any derivatives. Those of an `Objective` follow the model's `ParameterTable`.

    Those of a `System` are by the latent's coefficients (by a positive one's logarithm), and then
    by the noise variance, by that of each series that has one, and by each lag.
    """

    log_likelihood: float
    rounding_error: float
    derivatives: Sequence[float] = ()


class Signal(NamedTuple):
    """The posterior of f at the data's own points, and what else an approximation needs.

    The mean and variance keep their digits where the noise is huge, unlike y − noise · α.
    """

    mean: Array
    variance: Array
    solution: Array  # α
    diagonal: Array  # of K⁻¹
    roughness: float  # the prior's share of the data fit, αᵀ mean
    log_determinant: float  # of K
    rounding_error: float


# The posterior mean and variance at a query's points
Smoother = Callable[[Query], tuple[Array, Array]]


class System(Protocol):
    """The covariance K of some points: a latent process, seen through an operator, plus noise.

    It has values y of mean zero. Another array of `values` stands in for those, at the same points.
    All its arrays are in the order of the points. docs/development.md has the whole contract.
    """

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        """log p(y), and with `gradient` its derivatives."""

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        """The gradient, and the derivatives by each value and by each point's noise variance."""

    def solve(self, values: Array | None = None) -> Array:
        """α = K⁻¹y, which is also minus the derivative of log p by y."""

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        """α, and the diagonal d of K⁻¹. By each point's noise variance, log p has ½ (α² − d)."""

    def signal(self, values: Array | None = None) -> Signal:
        """What Laplace's method and EP iterate on."""

    def signal_mean(self, values: Array | None = None) -> Array:
        """Its mean alone, which needs no inverse."""

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        """The posterior at other points, and its rounding error."""

    def covariance(self, query: Query) -> Array:
        """The dense posterior covariance between the query's points."""

    def simulate(self, query: Query, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws from the prior, a row each: of y, noise included, and at the query."""


def log_density(log_determinant: float, data_fit: float, count: float) -> float:
    return -0.5 * (log_determinant + data_fit + count * _LOG_TAU)


class NoDigits(NumericalError):
    """Rounding leaves nothing of the answer."""


def require_digits(error: float) -> None:
    if not error <= REFUSE_ABOVE:
        raise NoDigits(f"rounding leaves no trustworthy digits: {_SMALL_NOISE}")


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise NumericalError(
            "the computation overflowed; rescale the times or values, or use milder parameters"
        )


def warn_of_rounding(error: float, cause: str = _SMALL_NOISE) -> None:
    if error > WARN_ABOVE:
        warn_at_caller(
            f"results may hold only about {-math.log10(error):.0f} correct digits: {cause}",
            AccuracyWarning,
        )
