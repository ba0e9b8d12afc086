"""How a parameter is given: free, held fixed, or left unstated for a fit to start from the data."""

from dataclasses import dataclass
from typing import Any

from .._data.parameters import Status as Status
from .._data.scalars import in_days

# The power of time in a parameter's unit. One that is not listed takes any.
_TIME_POWERS = {
    "variance": 0, "quality": 0, "period": 1, "lengthscale": 1,
    "Periodic.lengthscale": 0, "QuasiPeriodic.lengthscale": 0, "QuasiPeriodic.decay": 1,
    "Celerite.a": 0, "Celerite.b": 0, "Celerite.c": -1, "Celerite.d": -1,
}  # fmt: skip


@dataclass(frozen=True)
class Fixed:
    """A value that a fit leaves alone."""

    value: float

    def __repr__(self) -> str:
        return f"fixed({self.value!r})"

    def __float__(self) -> float:
        return float(self.value)


Parameter = float | Fixed | None


def fixed(value: Any) -> Fixed:
    """Hold a parameter, so that it is left out of `gp.parameters` and of fits.

    Args:
        value: A number, or a duration where the parameter is one.

    Returns:
        What a kernel, or `noise_variance`, takes in place of the number.
    """
    return Fixed(value)


def split(parameter: Any, default: float) -> tuple[Any, Status]:
    """The value, not yet checked, and the status of a parameter as a caller wrote it."""
    if parameter is None:
        return default, Status.UNSTATED
    if isinstance(parameter, Fixed):
        return parameter.value, Status.FIXED
    return parameter, Status.FREE


def plain_value(leaf: Any, name: str, value: Any) -> Any:
    """A duration or a rate in days, if the leaf's parameter is one. It is not yet checked."""
    kernel = type(leaf).__name__
    power = 0 if leaf._is_field else _TIME_POWERS.get(f"{kernel}.{name}", _TIME_POWERS.get(name))
    return in_days(value, f"{name} of {kernel}", power)


def join(value: float, status: Status) -> Parameter:
    """The reverse of `split`."""
    if status is Status.UNSTATED:
        return None
    return Fixed(value) if status is Status.FIXED else value
