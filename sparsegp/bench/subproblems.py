"""The solver-only tasks, in which every backend gets the same assembled matrix."""

import time
from collections.abc import Callable
from typing import Any

from sparsegp import backends
from sparsegp_backends import chain, registry

from . import reference, survey
from .cells import Cell, Row, Unsupported
from .engines.ours import describe_work
from .matrices import problem_of
from .trial import Trial

_STAGES = ("check", "analysis", "factorization", "estimate", "library", "helper")

Result = tuple[dict[str, Any], dict[str, float]]


def trial(cell: Cell, world: Any = None) -> Trial:
    """Factor and solve; for the task "subproblems", the inverse's diagonal, log det and trace too.

    The other tasks time only what every library does by itself, and still check the log det.
    """
    inverse = cell.task == "subproblems"
    if cell.engine == reference.ENGINE:
        return reference.trial(cell, inverse)
    if world:
        cell = cell.replace(engine="mumps", hopeless=0.0)
    if cell.engine not in ("auto", *backends.names()):
        raise Unsupported(f"{cell.engine} takes no matrix")
    if cell.isa not in ("best", *chain.instruction_sets()):
        raise Unsupported(f"this processor has no {cell.isa}")
    # Loaded now, so that a library's own pages do not count as the task's memory.
    if cell.engine == "auto":
        backends.available()
    else:
        registry.load(cell.engine)
    work = _Work(cell, inverse, world)
    return Trial(work.call, work.answer, lambda result: result[1], work.problem.facts)


class _Work:
    def __init__(self, cell: Cell, inverse: bool, world: Any) -> None:
        self.problem = problem = problem_of(cell)
        self._inverse, self._engine = inverse, cell.engine
        self._options: dict[str, Any] = survey.options_for(cell, problem, cell.engine) | {
            "needs_inverse": inverse,
            "ordering": None if cell.ordering == "auto" else cell.ordering,
        }
        survey.require_hope(cell, problem, self._options)
        self._options |= {"threads": cell.threads, "segments": cell.segments or None}
        self._options |= {"comm": world} if world else {}
        self._other = problem.direction() if inverse else None
        # Of other values, so that the answer is right only if they were replaced.
        self._analysed = self._factorize(2 * problem.matrix) if cell.task == "refactorize" else None
        self._first: backends.Factor | None = None  # kept until its answer has been taken
        self._answered = False

    def _factorize(self, matrix: Any) -> backends.Factor:
        return backends.factorize(matrix, self._engine, **self._options)

    def call(self) -> Result:
        matrix = self.problem.matrix
        before = self._analysed.timings if self._analysed else dict.fromkeys(_STAGES, 0.0)
        factor = self._analysed.refactorize(matrix) if self._analysed else self._factorize(matrix)
        steps: dict[str, Callable[[], Any]] = {"solution": lambda: factor.solve(self.problem.rhs)}
        if self._inverse:
            steps["logdet"], steps["inverse_diagonal"] = factor.logdet, factor.inverse_diagonal
            steps["trace"] = lambda: factor.trace_of_solve(self._other)
        found, seconds = {}, {}
        for name, step in steps.items():
            start = time.perf_counter()
            found[name] = step()
            seconds[f"{name}_seconds"] = time.perf_counter() - start
        after = factor.timings
        if not self._answered:
            self._first = factor
        return found, seconds | {f"{name}_seconds": after[name] - before[name] for name in _STAGES}

    def answer(self, result: Result) -> dict[str, Any]:
        factor, problem, found = self._first, self.problem, dict(result[0])
        assert factor is not None
        self._first, self._answered = None, True
        facts: Row = {
            "backward_error": factor.backward_error(found["solution"], problem.rhs),
            "condition": factor.condition_estimate(),
            "factor_entries": factor.entries,
            "used_ordering": factor.details.get("ordering"),
        }
        try:
            found["logdet"] = facts["logdet"] = factor.logdet()
        except backends.ResultUnavailableError as error:  # which no timed step asked for
            facts |= {"detail": str(error), "unavailable": ["logdet"]}
        facts |= _who(factor, self._inverse)
        if "comm" in self._options:
            facts["ranks"] = self._options["comm"].size
        problem.facts.update({name: value for name, value in facts.items() if value is not None})
        found["solution"] = (found["solution"] / problem.scales)[problem.picked]
        if self._inverse:
            scaled = found["inverse_diagonal"] / problem.scales / problem.row_scales
            found["inverse_diagonal"] = scaled[problem.picked]
        return found


def _who(factor: backends.Factor, inverse: bool) -> Row:
    """Only work that was timed counts as borrowed."""
    who = describe_work(factor.backend, inverse)
    parts = {
        "inverse": factor.details.get("inverse_from"),
        "log det": factor.details.get("logdet_from"),
    }
    if lent := [f"{part} from {lender}" for part, lender in parts.items() if lender]:
        worker = f"{factor.backend}; {', '.join(lent)}" + " (not timed)" * (not inverse)
        return who | {"worker": worker, "borrowed": inverse}
    return who
