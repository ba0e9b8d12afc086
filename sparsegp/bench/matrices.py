"""The matrices that cells work on, and what is asked of them. Every engine gets the same."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsegp import backends
from sparsegp.errors import InputError
from sparsegp_backends.watching import constraints_of, watching

from .cells import Array, Cell, Row, Unsupported
from .engines.ours import form_of
from .generated import FAMILIES
from .problems import DEFAULT_SIZE, columns_of, model_of, series_of
from .roofline import matrix_work

MATRICES = ("model", *FAMILIES, "file", "folder")
_CHECKED_ENTRIES = 12
_EQUILIBRATIONS = 12  # each halves the logarithm of a row's imbalance


class MatrixCase(NamedTuple):
    matrix: Any
    options: dict[str, Any]  # for `factorize`
    facts: Row
    row_scales: Array  # answers are compared as those of diag(row_scales) M diag(scales)
    scales: Array
    rhs: Array
    weights: Array
    picked: Any  # the entries of a vector that are checked

    def direction(self) -> Any:
        """WM + MW for a diagonal W. It has M's pattern, and tr(M⁻¹(WM + MW)) is known: 2 tr W."""
        other = self.matrix.copy()
        columns = np.repeat(self.weights, np.diff(other.indptr))
        other.data = other.data * (self.weights[other.indices] + columns)
        return other


def problem_of(cell: Cell) -> MatrixCase:
    if cell.matrix == "model":
        matrix, options, facts = _assembled(cell)
        rows = scales = np.ones(matrix.shape[0])
    else:
        matrix, options, facts = matrix_of(cell), {}, {}
        rows, scales = _equilibration(matrix, definite=cell.kind == "definite")
    if cell.matrix == "blocks":  # the last block has a seventh of the others' work
        b = cell.block or 1
        facts |= matrix_work(matrix.shape[0] - 6 * b // 7, matrix.nnz, b)
    size, rng = matrix.shape[0], np.random.default_rng(3)
    facts |= {"unknowns": size, "nonzeros": int(matrix.nnz)}
    picked = rng.integers(size, size=_CHECKED_ENTRIES)
    rhs = rng.standard_normal(size) / rows
    return MatrixCase(matrix, options, facts, rows, scales, rhs, 1 + rng.random(size), picked)


class _Assembled(Exception):
    """Ends a model's call at its first factor. The arguments are a watcher's."""


def _stop(*seen: Any) -> None:
    raise _Assembled(*seen)


def _assembled(cell: Cell) -> tuple[Any, dict[str, Any], Row]:
    """The first matrix that the model hands to a backend for its likelihood."""
    model, series = model_of(cell).replace(structured=False, form=cell.form), series_of(cell)
    columns = columns_of(cell, len(series.t))
    for _ in range(1 + cell.warm_up):
        start = time.perf_counter()
        try:
            with watching(_stop):
                model.log_likelihood(*series, **columns)
            raise Unsupported("this model hands no matrix to a backend")
        except _Assembled as stop:
            factor, checked, settings = stop.args
        seconds = time.perf_counter() - start - factor.timings["check"]
    matrix, states = checked.to_scipy().copy(), settings.block_size
    facts = {"assembly_seconds": seconds, "used_form": form_of(settings), "points": len(series.t)}
    if states:
        facts |= {"b": states} | matrix_work(matrix.shape[0], matrix.nnz, states)
    options = {"block_size": states, "signs": settings.signs}
    if (constraints := constraints_of(factor)) is not None:
        options["constraints"] = constraints
    return matrix, options, facts


def _equilibration(matrix: Any, definite: bool) -> tuple[Array, Array]:
    """Scales of the rows and the columns: to a unit diagonal, or else, by Ruiz's iteration, to a
    largest entry of 1 in each row and column."""
    if definite and (matrix.diagonal() > 0).all():
        return (matrix.diagonal() ** -0.5,) * 2
    scales, entries = np.ones((2, matrix.shape[0])), matrix.tocoo()
    for _ in range(_EQUILIBRATIONS):
        sizes = np.abs(entries.data) * scales[0, entries.row] * scales[1, entries.col]
        for own, places in zip(scales, (entries.row, entries.col), strict=True):
            np.maximum.at(largest := np.zeros(len(own)), places, sizes)
            own /= np.sqrt(np.where(largest > 0, largest, 1))
    return scales[0], scales[1]


def matrix_of(cell: Cell) -> Any:
    """Any but a model's."""
    if cell.matrix == "file":
        return read_square(cell.data)
    return FAMILIES[cell.matrix](cell.n or DEFAULT_SIZE, cell.block or 1)


def read_square(path: str, variable: str | None = None) -> Any:
    matrix = backends.read_matrix(path, variable)
    backends.is_symmetric(matrix)  # refuses what no backend would take
    return matrix


def files_in(folder: Path) -> list[Path]:
    """The matrix files in and below a folder, by name."""
    paths = [
        path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.is_file()
        and backends.is_matrix_file(path)
    ]
    # The SuiteSparse collection unpacks to name/name.mtx, with name_b.mtx and the like beside it.
    mains = {path.parent for path in paths if path.stem == path.parent.name}
    paths = [p for p in paths if not (p.parent in mains and p.stem.startswith(f"{p.parent.name}_"))]
    if not paths:
        raise InputError(
            f"the folder {str(folder)!r} holds no matrix file (.mtx, .rb, .rsa, .mat, .npz or "
            ".tar.gz). To compare on series, name their files"
        )
    return paths
