"""Covariance functions with a state-space form. They are immutable, and combine with + and *.

τ is the lag abs(t − t′), and s is t − origin. A parameter is a number, `fixed(number)` or left
out. One that is left out is 1 until a fit starts it from the data.
"""

from ._carma import CARMA
from ._celerite import Celerite
from ._custom import StateSpaceKernel
from ._shared import Shared
from ._whitening import StateSpaceForm
from .anchored import IntegratedWiener, Linear, Wiener
from .base import Kernel, Product, Sum
from .parameters import Fixed, fixed
from .parser import parse
from .periodic import Periodic, QuasiPeriodic
from .stationary import RBF, SHO, Constant, Cosine, Matern12, Matern32, Matern52, Matern72

__all__ = [
    "CARMA",
    "RBF",
    "SHO",
    "Celerite",
    "Constant",
    "Cosine",
    "Fixed",
    "IntegratedWiener",
    "Kernel",
    "Linear",
    "Matern12",
    "Matern32",
    "Matern52",
    "Matern72",
    "Periodic",
    "Product",
    "QuasiPeriodic",
    "Shared",
    "StateSpaceForm",
    "StateSpaceKernel",
    "Sum",
    "Wiener",
    "fixed",
    "parse",
]
