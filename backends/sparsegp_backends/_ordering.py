"""Whether a matrix may be reordered, how much it then fills in, and which ordering to take."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from . import registry
from .contract import Settings
from .errors import PerformanceWarning
from .matrix import Indices, SymmetricMatrix

_SHORTEST_CHAIN = 10  # times; a shorter one may have the marks by chance
# Flops for each stored entry. Nested dissection takes as long as about half of this many, and on a
# mesh it saves about half of the work.
_WORTH_DISSECTION = 20_000
_HEAVIEST_MESH = 40  # flops over rows squared, for bricks in 3-D; other graphs dissect badly
_MOST_COUNTED = 10**8  # entries of a factor; counting them takes a few tenths of a second
# A row is a hub if it has over this many times the mean number of entries. Each hub costs an exact
# minimum degree ordering a time that grows as the square of its length.
_HUB = 20
# The given order is a cheap cure if it has at most so many times the entries, or so few in all.
_MODEST_FILL, _FEW_ENTRIES = 10, 10**6
_USELESS = 1e-3  # an error for which an answer would be refused


class Fill(NamedTuple):
    """What the symbolic analysis tells of a factor."""

    entries: float
    flops: float
    supernodes: int  # runs of columns with one pattern, which a library treats as a dense block

    @classmethod
    def of(cls, counts: Indices) -> "Fill":
        """From the number of entries in each column."""
        sizes = counts.astype(float)
        supernodes = 1 + np.count_nonzero(counts[1:] != counts[:-1] - 1)
        return cls(float(sizes.sum()), float(np.einsum("i,i", sizes, sizes)), int(supernodes))


def is_signed_chain(matrix: SymmetricMatrix, settings: Settings) -> bool:
    """Whether the matrix is like a GP's augmented form, which is stable in its given order."""
    return settings.signs is not None and (
        settings.block_size is not None
        or matrix.fills_its_band()
        or matrix.augmented_state_size is not None
    )


def needs_given_order(matrix: SymmetricMatrix, settings: Settings) -> bool:
    """Without pivoting, only a definite or a quasi-definite matrix can be factored in any order.

    The second kind is known by a diagonal that has the pivots' signs.
    """
    if settings.signs is None:
        return False
    return is_signed_chain(matrix, settings) or not (matrix.diagonal() * settings.signs > 0).all()


def first_ordering(matrix: SymmetricMatrix, settings: Settings, best: str) -> str:
    """For a library that does not pivot unless it must, and whose best ordering is `best`."""
    if settings.ordering is not None:
        return settings.ordering
    return "natural" if matrix.fills_its_band() or needs_given_order(matrix, settings) else best


def scales_by_pivots(matrix: SymmetricMatrix, settings: Settings) -> bool:
    """Whether `pivot_scales` put the rows in like units, rather than `balancing_scales`.

    Equilibration does not find the units of the augmented form, whose diagonal may be all but zero.
    Elsewhere they are the safer, as the pivots' own units make a tiny pivot look sound.
    """
    if not settings.estimate_condition:
        return is_signed_chain(matrix, settings)
    states = None if settings.signs is None else matrix.augmented_state_size
    return states is not None and matrix.size >= 2 * states * _SHORTEST_CHAIN


def has_amd() -> bool:
    return any(registry.problem_with(name) is None for name in ("cholmod", "qdldl"))


def minimum_degree_order(matrix: SymmetricMatrix, settings: Settings) -> Indices:
    """By AMD if a library has it. It is found once, for the choice and for the backend chosen."""
    if "amd" in matrix.memo:
        return matrix.memo["amd"]
    if registry.problem_with("cholmod") is None:
        from . import _sksparse

        try:
            order = _sksparse.symbolic_order(matrix, "amd", settings.definite)
        except _sksparse.TOO_LARGE:  # for its supernodes, which only CHOLMOD itself would need
            order = _sksparse.symbolic_order(matrix, "amd", definite=False)
        return matrix.memo.setdefault("amd", order)
    if registry.problem_with("qdldl") is None:
        from ._qdldl_routines import amd_order

        return amd_order(matrix)
    return superlu_order(matrix, "mmd")


def fill_after_reordering(matrix: SymmetricMatrix, settings: Settings) -> Fill:
    if "fill" not in matrix.memo:
        matrix.memo["fill"] = Fill.of(matrix.factor_counts(minimum_degree_order(matrix, settings)))
    return matrix.memo["fill"]


def fill_in_given_order(matrix: SymmetricMatrix) -> Fill:
    if "given fill" not in matrix.memo:
        # The envelope: a row of the factor reaches no further left than the matrix's own.
        rows_begun = np.bincount(matrix.indices[matrix.indptr[:-1]], minlength=matrix.size).cumsum()
        counts = (rows_begun - np.arange(matrix.size)).astype(np.int32)
        if 2 * len(matrix.data) < counts.sum(dtype=float) <= _MOST_COUNTED:
            counts = matrix.factor_counts(np.arange(matrix.size, dtype=np.int32))
        matrix.memo["given fill"] = Fill.of(counts)
    return matrix.memo["given fill"]


def dissection_pays(matrix: SymmetricMatrix, settings: Settings, gain: float = 1) -> bool:
    """Whether it is likely to save more than its own time, if it saves `gain` times the usual."""
    least = _WORTH_DISSECTION * len(matrix.data) / gain
    in_band = matrix.size * float(matrix.bandwidth) ** 2  # which often spares an ordering
    may = min(in_band, _HEAVIEST_MESH * matrix.size**2) > least
    return may and fill_after_reordering(matrix, settings).flops > least


def has_hubs(matrix: SymmetricMatrix) -> bool:
    return matrix.longest_row * matrix.size > _HUB * len(matrix.data)


def has_strong_diagonal(matrix: Any) -> bool:
    """Whether an unsymmetric matrix's pivots are likely to stay on its diagonal."""
    if "strong" not in matrix.memo:
        sizes = abs(matrix.scaled)
        matrix.memo["strong"] = (2 * sizes.diagonal() >= sizes.max(axis=0).toarray().ravel()).all()
    return bool(matrix.memo["strong"])


def given_order_is_worth(matrix: SymmetricMatrix, entries: int, error: float) -> bool:
    """Whether to give up a factor of so many `entries` and this `error` for one in the given order.

    That need be no more accurate. So where it fills in much, it is only the last resort.
    """
    needed = fill_in_given_order(matrix).entries
    if needed <= max(_MODEST_FILL * entries, _FEW_ENTRIES):
        return True
    if error > _USELESS:
        warnings.warn(
            "the elimination is unstable after reordering, so the rows are now taken in their "
            f"given order, which fills in {needed / entries:,.0f} times as much. "
            'Use backend="auto" or "mumps", which can pivot',
            PerformanceWarning,
            stacklevel=7,
        )
    return error > _USELESS


def superlu_order(matrix: SymmetricMatrix, ordering: str) -> Indices:
    """SciPy offers SuperLU's orderings only with a factor, so this factors an identity."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import spilu

    if ordering == "natural":
        return np.arange(matrix.size, dtype=np.int32)
    if ordering in matrix.memo:
        return matrix.memo[ordering]
    identity = np.zeros(len(matrix.data))
    identity[matrix.diagonal_positions] = 1
    pattern = csc_array((identity, matrix.indices, matrix.indptr), shape=(matrix.size,) * 2)
    method = {"mmd": "MMD_AT_PLUS_A", "colamd": "COLAMD"}[ordering]
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    places = spilu(
        pattern, drop_tol=1, permc_spec=method, relax=1, panel_size=1, options=options
    ).perm_c
    order = np.empty(matrix.size, np.int32)
    order[places] = np.arange(matrix.size)
    return matrix.memo.setdefault(ordering, order)
