"""What every field is: a factor of a kernel that depends on the places alone."""

import math
from typing import Any, ClassVar

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.places import Sites
from ..errors import InputError
from ..kernels.base import Leaf
from ..kernels.processes import Term
from ._structure import Setting, Structure


class Field(Leaf):
    """A covariance function of two places. Its first parameter is a variance."""

    __slots__ = ()
    _is_field = True
    _is_dense: ClassVar[bool] = False  # it has no sparse precision

    @property
    def _own_parameters(self) -> tuple[str, ...]:
        """Those of its shape, which it starts and bounds itself."""
        return self.parameter_names[1:]

    @property
    def _typical_variance(self) -> float:
        """Roughly, at a place, when its parameter is 1."""
        return 1.0

    def _range(self, name: str, data: Observations) -> tuple[float, float, float]:
        """The start of such a parameter in a fit, and its limits."""
        raise NotImplementedError

    def _structure(self, setting: Setting) -> Structure:
        raise NotImplementedError

    def _vet(self, sites: Sites) -> None:
        """Refuses places that it cannot have."""

    def _caution(self, sites: Sites) -> str:
        """What is doubtful in it, at these values of its parameters."""
        return ""

    def _count_states(self) -> int:
        return 1

    def terms(self, first: int = 0) -> list[Term]:
        return [Term((first,), field=first)]

    def _formula(self, t1: Array, t2: Array) -> Array:
        raise InputError(f"{self._text()} is a function of places, so it has no matrix of times")

    def _bands(self) -> Any:
        raise InputError(f"{self._text()} has no spectrum; ask that of the kernel in time alone")

    def _text(self) -> str:
        return f"spatial.{type(self).__name__}"

    def __repr__(self) -> str:
        return f"spatial.{super().__repr__()}"


def coordinates_of(sites: Sites, field: Field, dimension: int = 0) -> Array:
    """Checked, and if a `dimension` is given, of that one."""
    if sites.ndim == 1:
        raise InputError(
            f"{field._text()} needs coordinates, but location holds labels; pass an (N, D) array "
            "of numbers, or for areas use spatial.BYM2 or spatial.Independent"
        )
    if dimension and sites.shape[1] != dimension:
        raise InputError(
            f"this {field._text()} takes {dimension} coordinates, but location has "
            f"{sites.shape[1]}; pass an (N, {dimension}) array"
        )
    return sites


def diameter(points: Array) -> float:
    """Of their bounding box, or 1 if they coincide."""
    return math.hypot(*np.ptp(points, axis=0)) or 1.0
