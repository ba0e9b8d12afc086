"""Problems on every backend: the cells of `sparsegp compare`, its tables and its advice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsegp import backends

from . import cells, environment, standings, tables
from .cells import Cell, Row
from .columns import duration, number, plain
from .standings import Standing
from .tables import Grid, contender
from .views import TableView, select

TIMED_STAGES = (
    *("check", "analysis", "factorization"),
    *("solution", "logdet", "inverse_diagonal", "trace"),
)
_SOLVERS, _END_TO_END = "solvers", "end to end"
_TITLES = {
    "subproblems": "The four subproblems on one assembled matrix",
    "solve": "Analysis, factorisation and one solve",
    "refactorize": "New values on an analysed pattern, and one solve",
}
_KINDS = {
    "definite": "positive definite",
    "signed": "indefinite, with pivots of known signs",
    "indefinite": "indefinite",
    "unsymmetric": "unsymmetric",
}
_ALWAYS = (
    *("backend", "status", "detail", "logdet", "seconds", "cpu_seconds", "memory_mb", "error"),
    *("factor_entries", "backward_error", "condition"),
)
_HIDDEN = ("key", "sweep", "answer", "flops", "bytes", "timeout", "used_ordering", *cells.SHOWN)
_TOO_CLOSE = 0.1  # a lead smaller than this, or than the spread, decides nothing
_PATTERN_PIXELS = 220

Advice = dict[str, str | None]


class Comparison(NamedTuple):
    """One problem, measured."""

    name: str
    subject: Row
    rows: list[Row]
    pattern: Any = None


def plan(
    base: Cell, names: Sequence[str] = (), orderings: Sequence[str] = (), on_ranks: bool = False
) -> list[Cell]:
    """The task of `base` on each backend, missing ones too; for a model, its gradient as well."""
    names = list(dict.fromkeys(names or [*backends.names(), "auto"]))
    planned = [
        base.replace(sweep=_SOLVERS, engine=name, ordering=ordering)
        for name in names + [cells.ON_RANKS] * (on_ranks and "mumps" in names)
        for ordering in _orderings(cells.backend_of(name), orderings)
    ]
    if base.matrix == "model":
        structured = ["btd-structured"] * ("btd" in names and base.form != "precision")
        whole = base.replace(sweep=_END_TO_END, task="gradient")
        planned += [whole.replace(engine=name) for name in structured + names]
    return planned


def _orderings(backend: str, asked: Sequence[str]) -> list[str]:
    """Those that the backend has. If it has none of them, one row says so."""
    if not asked or backend not in backends.available():
        return ["auto"]
    own = backends.orderings(backend)
    wanted = [each for name in asked for each in ((own or ["auto"]) if name == "all" else [name])]
    return [name for name in dict.fromkeys(wanted) if name in ("auto", *own)] or wanted[:1]


def shape_of(matrix: Any) -> tuple[Row, Any]:
    """Its sizes, and the number of entries under each pixel of a picture of it."""
    size, entries = matrix.shape[0], matrix.tocoo()
    bandwidth = int(np.abs(entries.row - entries.col).max(initial=0))
    side = min(size, _PATTERN_PIXELS)
    rows, columns = (each.astype(np.int64) * side // size for each in (entries.row, entries.col))
    counts = np.bincount(rows * side + columns, minlength=side**2).reshape(side, side)
    return {"unknowns": size, "nonzeros": int(matrix.nnz), "bandwidth": bandwidth}, counts


def findings(rows: Sequence[Row]) -> Row:
    """What the run has found out about the matrix itself."""
    known = {name: value for row in rows for name, value in row.items()}
    inertia = None
    if "negative" in known and "unknowns" in known:
        inertia = [known["unknowns"] - known["negative"], known["negative"]]
    kind, condition = known.get("kind"), known.get("reference_condition")
    return {"kind": kind, "inertia": inertia, "condition": condition}


def described(compared: Comparison) -> list[list[str]]:
    writers: dict[str, Any] = {
        "kind": _KINDS.get,
        "inertia": lambda counts: "{:,} positive, {:,} negative".format(*counts),
        "condition": "{:.1e}".format,
    }
    known = ((name, value) for name, value in compared.subject.items() if value is not None)
    return [[name, writers.get(name, plain)(value)] for name, value in known]


def solver_rows(rows: Sequence[Row]) -> list[Row]:
    return select(rows, {"sweep": [_SOLVERS]})


def _deciding(rows: Sequence[Row]) -> Sequence[Row]:
    return [row for row in rows if row["sweep"] == _END_TO_END] or rows


def refusal(rows: Sequence[Row]) -> Row | None:
    """If every backend that was tried has turned the problem down, the row that best says why."""
    tried = [row for row in rows if row["status"] not in (cells.MISSING, cells.SKIPPED)]
    if any(row["status"] not in (cells.REFUSED, cells.UNSUPPORTED) for row in tried):
        return None
    return min(tried, key=lambda row: row["status"] != cells.REFUSED, default=None)


def remarks(rows: Sequence[Row]) -> list[str]:
    return [
        f"{contender(row)}, {row['task']}: {remark}"
        for row in rows
        for remark in filter(None, (row["detail"], row["warning"]))
    ]


def grids(rows: Sequence[Row]) -> list[Grid]:
    rows = [row | {"engine": tables.who(row)} for row in rows]
    stages = [f"{name}_seconds" for name in ("assembly", *TIMED_STAGES)]
    totals = ["seconds", "spread", "cpu_seconds", "memory_mb", "error", "reference"]
    sizes = ["rank_memory_mb", "estimated_seconds", "used_ordering", "factor_entries"]
    sizes += ["backward_error", "condition"]
    stages, sizes = (
        [n for n in part if any(row.get(n) for row in rows)] for part in (stages, sizes)
    )
    notes = ["The time leaves out assembly."] * ("assembly_seconds" in stages)
    if rows[0]["task"] == "subproblems":
        notes.append(
            "The selected inverse is counted under the inverse diagonal; the trace reuses it."
        )
    shown = [
        TableView(
            title=_TITLES[rows[0]["task"]],
            note=" ".join(notes),
            where={"sweep": [_SOLVERS]},
            by=["engine"],
            show=["status", *stages, *totals, *sizes, "logdet"],
        ),
        TableView(
            title="Likelihood and gradient, end to end",
            where={"sweep": [_END_TO_END]},
            by=["engine"],
            show=["status", "used_form", *totals],
        ),
    ]
    return [_transposed(grid) for grid in (tables.table(v, rows) for v in shown) if grid.lines]


def _transposed(grid: Grid) -> Grid:
    """There are many stages and few backends, and a terminal is narrow."""
    header, *lines = map(list, zip(grid.header, *grid.lines, strict=True))
    return Grid(grid.title, ["", *header[1:]], lines, grid.notes)


def recommend(rows: Sequence[Row]) -> Advice:
    """The fastest verified backend: end to end for a model, and on the subproblems for a matrix."""
    verified = (row for row in _deciding(rows) if row["status"] == cells.OK)
    ranked = sorted(verified, key=lambda row: row["seconds"])
    if not ranked:
        return {"backend": None, "reason": "No backend gave a verified answer."}
    auto = next((row for row in ranked if row["engine"] == "auto"), None)
    best, *others = [row for row in ranked if row is not auto] or ranked
    if auto and auto["backend"] != best["backend"] and _is_clearly_faster(auto, best):
        best, others = auto, [best]  # as when it falls back in time, and the named one cannot
    reason = f"{tables.who(best)} took {duration(best['seconds'])}"
    solver = best["backend"], best.get("ranks")
    rival = next((row for row in others if (row["backend"], row.get("ranks")) != solver), None)
    if rival is None:
        reason += ", and no other backend gave a verified answer."
    else:
        ratio = number(rival["seconds"] / best["seconds"])
        reason += f"; the next backend, {contender(rival)}, took {ratio} times as long."
        if not _is_clearly_faster(best, rival):
            reason += " That is within the noise of the measurement, so either will do."
    if best.get("borrowed"):
        reason += f" Part of the work was not its own: {best['worker']}."
    if best.get("warning"):
        reason += " It gave a warning; see the notes."
    if best["engine"] == "btd" and best["sweep"] == _END_TO_END:
        reason += " That was its assembled path, which structured=False selects."
    if auto and auto is not best:
        ratio = number(auto["seconds"] / best["seconds"])
        reason += f" auto chose {auto['backend']}, and took {ratio} times as long."
    return {"backend": cells.backend_of(best["engine"]), "reason": reason}


def _is_clearly_faster(row: Row, other: Row) -> bool:
    noise = max(_TOO_CLOSE, row.get("spread", 0) + other.get("spread", 0))
    return other["seconds"] > (1 + noise) * row["seconds"]


def sentence(advice: Advice) -> str:
    return f"Use {advice['backend']}. " * bool(advice["backend"]) + f"{advice['reason']}"


def as_json(rows: Sequence[Row]) -> dict[str, Any]:
    def public(row: Row) -> Row:
        kept = {name: value for name, value in row.items() if name not in _HIDDEN}
        asked = None if row["ordering"] == "auto" else row["ordering"]
        who = {"backend": cells.backend_of(row["engine"]), "engine": row["engine"]}
        who |= {"chosen": row.get("backend")} if row["engine"] == "auto" else {}
        return dict.fromkeys(_ALWAYS) | kept | who | {"ordering": row.get("used_ordering", asked)}

    verified = [row for row in rows if row["sweep"] == _END_TO_END and row["status"] == cells.OK]
    return {
        **({"log_likelihood": verified[0]["answer"]["log_likelihood"][0]} if verified else {}),
        "rows": [public(row) for row in solver_rows(rows)],
        "end_to_end": [public(row) for row in rows if row["sweep"] == _END_TO_END],
        "recommendation": recommend(rows),
        "busy": bool(environment.warnings_of_load(rows)),
    }


def standings_of(compared: Sequence[Comparison]) -> list[Standing]:
    return standings.standings([_deciding(each.rows) for each in compared])


def overview(compared: Sequence[Comparison]) -> Grid:
    """A line for each problem, with each backend's time or the status in its place."""
    lines = []
    for each in compared:
        rows = _deciding(each.rows)
        chosen = [row.get("backend", tables.NOTHING) for row in rows if row["engine"] == "auto"]
        lines.append([each.name, *(tables.entry(row, "seconds") for row in rows), *chosen])
    header = ["problem", *map(contender, rows), *["auto chose"] * len(chosen)]
    return Grid("Time on each problem", header, lines)


def recommend_for_all(ranked: Sequence[Standing]) -> Advice:
    """Of those that solve the most problems, the one with the least mean time."""
    best = max(ranked, key=lambda each: each.solved, default=None)
    if best is None or not best.solved:
        return recommend([])
    reason = (
        f"{best.name} solved {best.solved} of {best.problems} problems, and none solved more. Of "
        "those that solved as many, it has the least shifted geometric mean time."
    )
    quickest = max(ranked, key=lambda each: (each.name != "auto", each.fastest))
    if quickest is not best and quickest.fastest > best.fastest * (best.name != "auto"):
        reason += f" {quickest.name} was most often the fastest backend: on {quickest.fastest}."
    return {"backend": best.backend, "reason": reason}


def summary_as_json(ranked: Sequence[Standing]) -> dict[str, Any]:
    return {
        "shift_seconds": standings.SHIFT,
        "backends": [each._asdict() | {"profile": each.profile()} for each in ranked],
        "recommendation": recommend_for_all(ranked),
    }
