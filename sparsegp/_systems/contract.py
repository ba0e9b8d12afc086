"""The `System` contract: what the model asks of the covariance K, and how far it trusts the answer.

The loss of a result is an estimate of the relative error that rounding left in it.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._data.arrays import Array
from .._data.caller import warn_at_caller
from ..errors import AccuracyWarning, NumericalError
from ..kernels.statespace import StateSpace

ROUNDOFF = sys.float_info.epsilon
WARN_ABOVE = 1e-7
REFUSE_ABOVE = 1e-2

_LOG_TAU = math.log(math.tau)
_SMALL_NOISE = (
    "the noise is too small beside the kernel's variance. Raise noise_variance, take a large "
    "offset or trend into the mean, or move a kernel's origin near the data"
)


class Prior(NamedTuple):
    """The states, the numbers that their transitions and weights read, and the noise variance."""

    space: StateSpace
    coefficients: Sequence[float]
    noise: float


class Evaluation(NamedTuple):
    """`derivatives` are by each coefficient, then by the noise variance, then by any extras.

    A positive coefficient's is by its logarithm, and any other by the number itself.
    """

    log_likelihood: float
    rounding_error: float
    derivatives: Sequence[float] = ()


class Signal(NamedTuple):
    """The posterior of f at the record's own points, and what else an approximation needs.

    The mean and variance keep their digits where the noise is huge, unlike y − noise · α.
    """

    mean: Array
    variance: Array
    solution: Array  # α
    diagonal: Array  # of K⁻¹
    roughness: float  # the prior's share of the data fit, αᵀ mean
    log_determinant: float  # of K
    rounding_error: float


class Target(NamedTuple):
    """What to predict: the signal or one summand of it, or a derivative of that by time."""

    component: int | None = None
    derivative: int = 0


# (ascending times, target) -> its posterior mean and variance
Smoother = Callable[[Array, Target], tuple[Array, Array]]


class System(Protocol):
    """The covariance K of one record of `Observations` under one `Prior`.

    The record's times ascend, and its values have mean zero. `values` stands in for those, at the
    same times and noise. docs/development.md has the whole contract.
    """

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        """log p(y), and with `gradient` its derivatives."""

    def solve(self, values: Array | None = None) -> Array:
        """α = K⁻¹y, which is also minus the derivative of log p by y."""

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        """α, and the diagonal d of K⁻¹. By each point's noise variance, log p has ½ (α² − d)."""

    def signal(self, values: Array | None = None) -> Signal:
        """What Laplace's method and EP iterate on."""

    def signal_mean(self, values: Array | None = None) -> Array:
        """Its mean alone, which needs no inverse."""

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        """The posterior at other times, and its loss."""


def log_density(log_determinant: float, data_fit: float, count: float) -> float:
    return -0.5 * (log_determinant + data_fit + count * _LOG_TAU)


class NoDigits(NumericalError):
    """Rounding leaves nothing of the answer."""


def require_digits(loss: float) -> None:
    if not loss <= REFUSE_ABOVE:
        raise NoDigits(f"rounding leaves no trustworthy digits: {_SMALL_NOISE}")


def require_finite(value: float) -> None:
    if not math.isfinite(value):
        raise NumericalError(
            "the computation overflowed; rescale the times or values, or use milder parameters"
        )


def warn_of_rounding(loss: float, cause: str = _SMALL_NOISE) -> None:
    if loss > WARN_ABOVE:
        warn_at_caller(
            f"results may hold only about {-math.log10(loss):.0f} correct digits: {cause}",
            AccuracyWarning,
        )
