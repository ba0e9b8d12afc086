"""From cells to verified rows."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import psutil

from . import cells, verify
from .cells import Cell, Row
from .isolation import run_isolated
from .measure import failure

_FOLDERS = re.compile(r"(?<![\w.)\]])(?:/[^\s/'\"]+)+/")
_SHORTEST_REFERENCE_TIMEOUT = 60.0
_SHARE_OF_FREE_MEMORY = 0.8


def run_cells(
    planned: Sequence[Cell],
    saved: Mapping[str, Row],
    announce: Callable[[Cell], None] = lambda cell: None,
    execute: Callable[[Cell], Row] = run_isolated,
) -> Iterator[Row]:
    """A row for each cell whose key is not in `saved`, as soon as it is known.

    Cells of one problem run one after the other, so that a drift of the machine hits them alike.
    Each round ends before the next begins.
    """
    run = _Run(dict(saved), announce, execute)
    groups: dict[tuple[object, ...], list[Cell]] = {}
    for cell in sorted(planned, key=lambda cell: cell.round):
        groups.setdefault((cell.round, *cell.problem), []).append(cell)
    for group in groups.values():
        yield from run.group(group)


class _Run:
    def __init__(
        self, rows: dict[str, Row], announce: Callable[[Cell], None], execute: Callable[[Cell], Row]
    ) -> None:
        self._rows, self._announce, self._execute = rows, announce, execute
        self._too_large: dict[Cell, tuple[int, str]] = {}  # by the cell without its n
        self._references: dict[str, Row] = {}  # by engine, for the current problem
        self._earlier: dict[tuple[object, ...], dict[str, Row]] = {}  # those of every problem
        self._surveys: dict[tuple[object, ...], Row] = {}  # by the problem without its task

    def group(self, group: list[Cell]) -> Iterator[Row]:
        self._references = self._earlier.setdefault(group[0].problem, {})
        # A cell that is its own reference goes first, and spares the others a second run of it.
        for cell in sorted(group, key=lambda cell: not _is_reference(cell)):
            is_new = cell.key not in self._rows
            row = self._row(cell) if is_new else self._rows[cell.key]
            if row["status"] in (cells.TIMEOUT, cells.OUT_OF_MEMORY) and cell.n:
                self._too_large.setdefault(cell.replace(n=0), (cell.n, row["status"]))
            if _is_reference(cell):
                self._references.setdefault(cell.engine, row)
            if is_new:
                self._rows[cell.key] = row
                yield row

    def _row(self, cell: Cell) -> Row:
        smaller, status = self._too_large.get(cell.replace(n=0), (cell.n, ""))
        row = {"key": cell.key, **cell.settings()}
        if smaller < cell.n:
            return row | failure(cells.SKIPPED, f"{status} at n = {smaller:,}") | {"warning": ""}
        if not cell.memory_gb:
            cell = cell.replace(memory_gb=_free_gb())
        if cell.matrix != "model" and cell.task != "survey":
            row |= self._survey(cell) if cell.kind == "auto" else {"kind": cell.kind}
            cell = cell.replace(kind=row.get("kind", "auto"))
        self._announce(cell)
        row |= self._execute(cell)
        if row["status"] == cells.OK and row["answer"]:
            row |= self._checked(cell, row)
        # Rows get published, so messages keep a file's name and lose its folder.
        return row | {name: _FOLDERS.sub("", row.get(name, "")) for name in ("detail", "warning")}

    def _checked(self, cell: Cell, row: Row) -> Row:
        if not verify.is_finite(row["answer"]):
            return failure(cells.INACCURATE, "the answer is not finite")
        reasons = []
        for engine in verify.references_for(cell):
            if engine == cell.engine:
                self._references.setdefault(engine, row)
                return {"reference": "itself"}
            reference = self._reference(cell, engine)
            if reference["status"] == cells.OK and verify.is_finite(reference["answer"]):
                return {"reference": engine} | verify.verdict(row, reference)
            reasons.append(f"{engine}: {reference['status']}, {reference['detail']}")
        return failure(cells.UNVERIFIED, f"no reference answered ({'; '.join(reasons)})")

    def _reference(self, cell: Cell, engine: str) -> Row:
        if engine not in self._references:
            self._references[engine] = self._once(cell.replace(engine=engine))
        return self._references[engine]

    def _survey(self, cell: Cell) -> Row:
        """It has no kind if it fails. Each backend then speaks for itself."""
        if cell.problem[1:] not in self._surveys:
            found = self._once(cell.replace(task="survey", engine="auto"))
            kept: Row = {name: found[name] for name in ("kind", "negative") if name in found}
            if found["status"] == cells.REFUSED:
                kept["unsolvable"] = True  # singular, or no matrix
            self._surveys[cell.problem[1:]] = kept
        return self._surveys[cell.problem[1:]]

    def _once(self, cell: Cell) -> Row:
        once = cell.replace(
            form=cell.form if cell.task in cells.MATRIX_TASKS else "auto",
            ordering="auto",
            isa="best",
            segments=0,
            warm_up=False,
            repeats=1,
            timeout=max(cell.timeout, _SHORTEST_REFERENCE_TIMEOUT),
        )
        self._announce(once)
        return self._execute(once)


def _free_gb() -> float:
    return round(_SHARE_OF_FREE_MEMORY * psutil.virtual_memory().available / 1e9, 1)


def _is_reference(cell: Cell) -> bool:
    return cell.engine == verify.references_for(cell)[0]
