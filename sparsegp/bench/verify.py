"""Whether an answer agrees with its reference."""

import math
from typing import NamedTuple

import numpy as np

from sparsegp.kernels.statespace import state_space

from . import cells
from .cells import Answer, Cell, Row
from .problems import GIVEN, kernel_of

_LARGEST_DENSE_REFERENCE = 2000
_LARGEST_CONTRAST = 1e4  # of the signal's variance to the noise's
_LOSS_PER_CONDITION = 10 * float(np.finfo(float).eps)  # what a stable solver may lose
_LOOSEST = 1e-2  # an answer without two digits is wrong, whatever its excuse


class Bound(NamedTuple):
    tolerance: float
    scale: str  # a fact of the row; "largest" is the reference's largest entry, "" is 1


BOUNDS = {
    "log_likelihood": Bound(1e-9, "points"),
    "gradient": Bound(1e-6, "largest"),
    "slope": Bound(1e-6, "points"),  # of log p, along one direction
    "mean": Bound(1e-8, "signal_std"),
    "variance": Bound(1e-6, "signal_variance"),
    "optimum": Bound(3.0, ""),  # log p after a fit, of a kernel that may be approximated
    "solution": Bound(1e-8, "largest"),
    "logdet": Bound(1e-9, "unknowns"),
    "inverse_diagonal": Bound(1e-6, "largest"),
    "trace": Bound(1e-6, "largest"),
}


def references_for(cell: Cell) -> list[str]:
    """Engines to check a cell against, the most independent first. The first to answer serves."""
    if cell.reference != "auto":
        return [cell.reference]
    if cell.task in cells.MATRIX_TASKS:
        return ["refined", "cholmod", "mumps", "btd"]
    if cell.task == "fit":
        return ["sklearn"]
    if peer := {"slopes": "spleaf", "exposures": "smolgp"}.get(cell.series):
        return [peer]
    if cell.engine in ("dense", "sklearn"):
        return ["dense"]  # they follow the exact formula, where the others may approximate it
    # "auto" is the structured path, which takes any model and shares no factor with the backends.
    last = ["sequential", "auto"] if cell.series == GIVEN else ["sequential"]
    return ["dense"] * _dense_is_trustworthy(cell) + last


def _dense_is_trustworthy(cell: Cell) -> bool:
    """Where a covariance is far above the noise, or grows with time, it is the one that errs."""
    if not (cell.noise and 0 < cell.n <= _LARGEST_DENSE_REFERENCE):
        return False
    kernel = kernel_of(cell.kernel)
    mild = not state_space(kernel).varying and kernel.amplitude <= _LARGEST_CONTRAST * cell.noise
    return mild and kernel.approximation_error == 0


def tolerance(name: str, row: Row) -> float:
    """The quantity's own, or more if the matrix's condition explains more."""
    explained = _LOSS_PER_CONDITION * row.get("reference_condition", 0)
    return max(BOUNDS[name].tolerance, min(explained, _LOOSEST))


def verdict(row: Row, reference: Row) -> Row:
    """Each quantity's error, the worst of them, and a new status if one is beyond its tolerance."""
    checked = [name for name in reference["answer"] if name not in row.get("unavailable", ())]
    errors = {name: _error(name, row, reference) for name in checked}
    found: Row = {f"error_{name}": error for name, error in errors.items()}
    found["error"] = max(errors.values())
    # A GP's answers must hold whatever its matrix's condition.
    if "condition" in reference and row["matrix"] != "model":
        found["reference_condition"] = reference["condition"]
    beyond = [
        f"{name} is off by {error:.1e}, and {tolerance(name, found):.2g} is allowed"
        for name, error in errors.items()
        if error > tolerance(name, found)
    ]
    return found | ({"status": cells.INACCURATE, "detail": "; ".join(beyond)} if beyond else {})


def is_finite(answer: Answer) -> bool:
    return all(np.isfinite(values).all() for values in answer.values())


def _error(name: str, row: Row, reference: Row) -> float:
    given, expected = row["answer"].get(name, []), reference["answer"][name]
    if len(given) != len(expected) or not np.isfinite(given).all():
        return math.inf
    kind = BOUNDS[name].scale
    scale = np.abs(expected).max(initial=0) if kind == "largest" else row[kind] if kind else 1
    scale = reference.get("sizes", {}).get(name, scale)
    return float(np.abs(np.subtract(given, expected)).max(initial=0) / (scale or 1))
