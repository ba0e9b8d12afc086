"""What is found out before a backend is timed: the kind of matrix, and whether it is hopeless."""

import contextlib
from typing import Any

from sparsegp import backends
from sparsegp.errors import InputError, NumericalError
from sparsegp_backends import registry

from .cells import Cell, Hopeless, Row, Unsupported
from .columns import duration
from .matrices import MatrixCase, problem_of
from .trial import Trial

KINDS = ("auto", "definite", "signed", "indefinite", "unsymmetric")
_ESTIMATE_ERROR = 5  # the factor to which `estimate_cost` is good


def survey(cell: Cell) -> Trial:
    """Find the matrix's kind and inertia. A singular matrix is refused."""
    problem = problem_of(cell.replace(kind="definite"))
    return Trial(
        lambda: problem.facts.update(_kind(problem.matrix, cell.threads)), facts=problem.facts
    )


def _kind(matrix: Any, threads: int) -> Row:
    options: dict[str, Any] = {"threads": threads, "needs_inverse": False}
    if not backends.is_symmetric(matrix):
        backends.factorize(matrix, symmetric=False, **options)
        return {"kind": "unsymmetric"}
    if (matrix.diagonal() > 0).all():
        with contextlib.suppress(NumericalError):
            backends.factorize(matrix, **options)
            return {"kind": "definite", "negative": 0}
    pivoted, signs = (
        backends.factorize(matrix, indefinite=True, **options),
        backends.pivot_signs(matrix),
    )
    found: Row = {"kind": "indefinite"}
    with contextlib.suppress(backends.ResultUnavailableError):
        found["negative"] = pivoted.inertia[1]
    del pivoted
    if signs is not None and found.get("negative") in (None, (signs < 0).sum()):
        with contextlib.suppress(NumericalError):
            signed = backends.factorize(matrix, signs=signs, **options)
            return {"kind": "signed", "negative": signed.inertia[1]}
    return found


def options_for(cell: Cell, problem: MatrixCase, backend: str) -> dict[str, Any]:
    """How `factorize` is told the matrix's kind, on this backend."""
    if cell.matrix == "model" or cell.kind == "definite":
        return problem.options
    if cell.kind == "signed":
        return {"signs": backends.pivot_signs(problem.matrix)}
    unknown = cell.kind == "auto"  # the survey failed
    if cell.kind == "unsymmetric" or (unknown and not backends.is_symmetric(problem.matrix)):
        if backend != "auto" and "unsymmetric" not in registry.lookup(backend).capabilities:
            raise Unsupported(f"the matrix is not symmetric, and {backend} takes no other")
        return {"symmetric": False}
    if unknown and problem.matrix.diagonal().min() > 0:
        return {}
    if backend != "auto" and "pivoting" not in registry.lookup(backend).capabilities:
        raise Unsupported(f"the matrix is not positive definite, and {backend} does not pivot")
    return {"indefinite": True}


def _cost_of(problem: MatrixCase, backend: str, options: dict[str, Any]) -> Any:
    """Constraints add a few solves, which do not decide it."""
    plain = {name: own for name, own in options.items() if name != "constraints"}
    return backends.estimate_cost(problem.matrix, backend, **plain)


def require_hope(cell: Cell, problem: MatrixCase, options: dict[str, Any]) -> None:
    """Refuses a cell whose estimate is beyond its caps, or far beyond another backend's."""
    if not cell.hopeless or cell.engine == "auto":
        return
    cost = _cost_of(problem, cell.engine, options)
    facts = {"estimated_seconds": cost.seconds}
    estimate = f"estimated at {duration(cost.seconds)} and {cost.memory / 1e6:,.0f} MB"
    if cost.memory > 1e9 * cell.memory_gb or cost.seconds > _ESTIMATE_ERROR * cell.timeout:
        caps = f"{cell.timeout:g} s and {cell.memory_gb:g} GB"
        raise Hopeless(f"{estimate}, where {caps} are allowed", facts)
    if cost.seconds < cell.budget:
        return
    rivals = {}
    for name in backends.available():
        with contextlib.suppress(Unsupported, InputError):
            theirs = options_for(cell, problem, name) | {"needs_inverse": options["needs_inverse"]}
            rivals[name] = _cost_of(problem, name, theirs).seconds
    best = min(rivals, key=rivals.__getitem__)
    if cost.seconds > cell.hopeless * rivals[best]:
        raise Hopeless(f"{estimate}, against {duration(rivals[best])} for {best}", facts)
