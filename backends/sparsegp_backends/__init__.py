"""The solver layer: one contract for sparse symmetric matrices, and the solvers that meet it.

Importing this package loads neither SciPy nor any solver library.
"""

from ._cost import Cost
from ._matrix_files import is_matrix_file, read_matrix
from ._ranks import mpi_world
from .choice import Choice, choose_for_chain, estimate_cost
from .contract import Backend, Pivots, Settings, Solver, Work
from .factor import Factor, factorize
from .matrix import SymmetricMatrix, is_symmetric
from .registry import ORDERINGS, Description, available, describe, names, orderings
from .signs import pivot_signs

__all__ = [
    "ORDERINGS",
    "Backend",
    "Choice",
    "Cost",
    "Description",
    "Factor",
    "Pivots",
    "Settings",
    "Solver",
    "SymmetricMatrix",
    "Work",
    "available",
    "choose_for_chain",
    "describe",
    "estimate_cost",
    "factorize",
    "is_matrix_file",
    "is_symmetric",
    "mpi_world",
    "names",
    "orderings",
    "pivot_signs",
    "read_matrix",
]
