"""Fields in space. Each stands alone or multiplies a kernel in time, and terms add.

A model with a field takes `location=` wherever it takes y. A field alone is constant in time, and a
kernel alone is the same everywhere. Parameters are given as in `sparsegp.kernels`.
"""

from ..kernels import _registry
from ._areas import BYM2, CAR, Precision
from ._coordinates import Independent, Matern12, Matern32, Matern52
from ._field import Field
from ._mesh import Mesh
from ._spde import SPDE

__all__ = [
    "BYM2",
    "CAR",
    "SPDE",
    "Field",
    "Independent",
    "Matern12",
    "Matern32",
    "Matern52",
    "Mesh",
    "Precision",
]

_registry.add_built_in(
    Matern12, Matern32, Matern52, Independent, CAR, BYM2, SPDE, Precision, prefix="spatial."
)
