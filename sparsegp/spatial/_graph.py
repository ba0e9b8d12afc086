"""Areas and their neighbours, or a user's precision: a sparse symmetric matrix with row names."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.labels import label_text, listed
from .._data.places import Sites, names_of
from .._data.scalars import quoted
from ..errors import InputError
from ..kernels._attachment import Attachment

_SYMMETRIC_WITHIN = 1e-12  # of the largest entry, which forgives the rounding of a product


class Graph(Attachment):
    """Without `names`, the areas are the row numbers."""

    def __init__(self, matrix: Any, names: Sequence[str] | None = None) -> None:
        self.matrix, self.names = matrix, None if names is None else list(names)
        self.size = matrix.shape[0]
        super().__init__(f"{self.size} areas")

    def entry(self) -> dict[str, Any]:
        own = self.matrix.tocoo()
        arrays = {"rows": own.row, "columns": own.col, "values": own.data}
        return {"size": self.size, "names": self.names} | arrays

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Graph":
        from scipy.sparse import coo_array

        places, shape = (entry["rows"], entry["columns"]), (entry["size"],) * 2
        indices = tuple(np.array(own, np.intp) for own in places)
        matrix = coo_array((np.array(entry["values"], float), indices), shape=shape)
        return cls(_checked(matrix, "the matrix"), entry["names"])

    @functools.cached_property
    def labels(self) -> list[str]:
        return self.names or [str(row) for row in range(self.size)]

    @functools.cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.labels)}

    def rows_of(self, sites: Sites) -> Any:
        names = names_of(sites)
        rows = np.array([self._rows.get(name, -1) for name in names], np.intp)
        if (rows < 0).any():
            unknown = f"location has the unknown area {quoted(names[rows.argmin()])}"
            if self.names is None:
                raise InputError(f"{unknown}; the areas are the row numbers 0 to {self.size - 1}")
            raise InputError(
                f"{unknown}; the neighbours name {listed(self.names)}. Correct it, or if it is an "
                "island, list it as its own neighbour"
            )
        return rows


def read_precision(matrix: Any) -> Graph:
    if isinstance(matrix, Graph):
        return matrix
    matrix = _checked(matrix, "matrix")
    if (pair := _asymmetry(matrix)) is not None:
        raise InputError(f"a precision must be symmetric, but matrix{list(pair)} is not its mirror")
    return Graph(_checked((matrix + matrix.T) / 2, "matrix"))


def read_neighbours(neighbours: Any) -> Graph:
    """From an adjacency matrix, from pairs of labels, or from each label's list of neighbours."""
    from scipy.sparse import issparse

    if isinstance(neighbours, Graph):
        return neighbours
    if isinstance(neighbours, Mapping):
        pairs = [(area, other) for area, own in neighbours.items() for other in (area, *own)]
        graph = _of_pairs(np.array(pairs, object).reshape(-1, 2), False)
    elif issparse(neighbours) or _is_adjacency(table := _table_of(neighbours)):
        graph = Graph(_checked(neighbours if issparse(neighbours) else table, "neighbours"))
    else:
        graph = _of_pairs(table, True)
    matrix = graph.matrix
    if matrix.diagonal().any() or (matrix.data < 0).any():
        raise InputError("an adjacency matrix has a zero diagonal and no negative entry")
    if (pair := _asymmetry(matrix)) is not None:
        one, other = (quoted(graph.labels[row]) for row in pair)
        raise InputError(
            f"neighbours must be symmetric, but it has a one-way neighbour: {one} has {other}, and "
            f"{other} does not have {one}, or not with that weight; list both ways, or neither"
        )
    return Graph(_checked((matrix + matrix.T) / 2, "neighbours"), graph.names)


def _table_of(neighbours: Any) -> Any:
    iterator = np.iterable(neighbours) and not hasattr(neighbours, "shape")
    table = np.asarray(list(neighbours) if iterator else neighbours, object)
    if table.ndim != 2 or not len(table) or table.shape[1] not in (2, len(table)):
        raise InputError(
            "neighbours must be a square adjacency matrix, or pairs of labels with the shape "
            f"(pairs, 2); it has the shape {table.shape}"
        )
    return table


def _is_adjacency(table: Any) -> bool:
    """Two pairs make a square too, but no adjacency matrix unless the diagonal is zero."""
    return table.shape[1] != 2 or (len(table) == 2 and all(own == 0 for own in table.diagonal()))


def _of_pairs(table: Any, may_be_halved: bool) -> Graph:
    """An area that is paired with itself, or with nothing, is merely named."""
    import pandas as pd
    from scipy.sparse import coo_array

    absent = pd.isna(table) | (np.where(pd.isna(table), "", table) == "")
    table = np.where(absent, table[:, ::-1], table)[~absent.all(axis=1)]
    texts = [label_text(label, "a label in neighbours") for label in table.ravel()]
    names, codes = np.unique(np.array(texts, object), return_inverse=True)
    edges = np.unique(codes.reshape(-1, 2), axis=0)
    edges = edges[edges[:, 0] != edges[:, 1]]
    matrix = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(names),) * 2).tocsc()
    if may_be_halved and not matrix.multiply(matrix.T).nnz:  # each border is listed once
        matrix = matrix + matrix.T
    return Graph(_checked(matrix, "neighbours"), names.tolist())


def _checked(matrix: Any, name: str) -> Any:
    from scipy.sparse import csc_array, issparse

    try:
        own = csc_array(matrix if issparse(matrix) else np.asarray(matrix, float), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of numbers, sparse or dense") from None
    if own.shape[0] != own.shape[1] or not own.shape[0] or not np.isfinite(own.data).all():
        raise InputError(f"{name} must be square and finite; its shape is {own.shape}")
    own = own.copy()
    own.sum_duplicates()
    own.eliminate_zeros()
    return own


def _asymmetry(matrix: Any) -> tuple[int, int] | None:
    """An entry that is greater than its mirror."""
    excess = (matrix - matrix.T).tocoo()
    if not excess.nnz or excess.data.max() <= _SYMMETRIC_WITHIN * np.abs(matrix.data).max():
        return None
    return int(excess.row[at := excess.data.argmax()]), int(excess.col[at])
