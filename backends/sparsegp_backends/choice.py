"""The rules behind `backend="auto"`. docs/backends.md lists them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from . import btd, registry
from ._arrowhead import border_for, suits_with_border
from ._ordering import flops_per_entry, is_signed_chain, needs_given_order, takes_more_than
from .contract import Settings
from .errors import InputError, UnsupportedError
from .matrix import SymmetricMatrix

TASKS = ("likelihood", "gradient", "posterior")
_PIVOTING = ("mumps", "pardiso", "superlu")
_LIGHT, _HEAVY = 300, 500  # flops for each stored entry
_WORTH_A_GUESS, _LARGE_IN_3D, _LARGE = 1000, 4000, 30_000  # rows
_WIDEST_BEFORE_OTHERS = 200


@dataclass(frozen=True)
class Choice:
    backend: str
    reason: str
    structured: bool = False  # hand the backend the chain itself, not an assembled matrix


def choose_for_chain(
    backend: str, *, points: int, block_size: int, task: str, structured: bool
) -> Choice:
    """The backend for a GP with `points` times and `block_size` states. Loads no library."""
    if task not in TASKS:
        raise InputError(f"task must be one of {', '.join(TASKS)}; got {task!r}")
    if backend != "auto":
        registry.lookup(backend)
        # The structured path is btd's own code, so no other backend may be credited with it.
        return Choice(backend, f"{backend} was asked for by name.", structured and backend == "btd")
    how = "needs no assembled matrix" if structured else "needs no ordering or symbolic analysis"
    return Choice(
        "btd",
        f"The {task} of {points:,} points with {block_size} states is a block-tridiagonal "
        f"problem, for which btd {how} and is the fastest backend.",
        structured,
    )


def choose_for_matrix(
    backend: str, matrix: SymmetricMatrix, settings: Settings, other_than: str | None = None
) -> Iterator[Choice]:
    """The backend to use, and then any to turn to if its elimination proves unstable."""
    if backend != "auto":
        registry.require_support(backend, settings)
        return iter([Choice(backend, f"{backend} was asked for by name.")])
    if settings.segments is not None or settings.lanes is not None or settings.border:
        registry.require_support("btd", settings)
        return iter([Choice("btd", "Only btd takes the options segments, lanes and border.")])
    may_guess = matrix.size > _WORTH_A_GUESS and settings.estimate_condition
    guess = guessed_signs(matrix, settings) if may_guess else None
    ranked = _ranked(matrix, settings)
    if guess is not None and not takes_more_than(_HEAVY, matrix, from_rows=3 * _WORTH_A_GUESS):
        # It may be quasi-definite, and then it is several times as fast without pivoting.
        fastest = next(_ranked(matrix, guess), None)
        if fastest is not None and fastest.backend not in _PIVOTING:
            reason = f"The diagonal has both signs, so it may need no pivoting. {fastest.reason}"
            ranked = itertools.chain([Choice(fastest.backend, reason)], ranked)
    first = next((choice for choice in ranked if choice.backend != other_than), None)
    if first is None:
        raise UnsupportedError(
            f"no installed backend takes this matrix with the ordering {settings.ordering!r}; "
            "`orderings(backend)` lists what each has"
        )
    return itertools.chain([first], _safer_than(first.backend, settings, other_than))


def _safer_than(first: str, settings: Settings, other_than: str | None) -> Iterator[Choice]:
    for name in () if settings.definite else _PIVOTING:
        if name != other_than and _can(name, settings):
            if name != first:
                yield Choice(name, f"Elimination by {first} was unstable, and {name} pivots.")
            if name == "mumps":  # the others would do no better
                return


def guessed_signs(matrix: SymmetricMatrix, settings: Settings) -> Settings | None:
    """Settings that expect the pivots to have the diagonal's signs, if those are mixed."""
    if not settings.indefinite:
        return None
    signs = np.sign(matrix.diagonal()).astype(np.int8)
    is_mixed = signs.all() and signs.min() < signs.max()
    return replace(settings, indefinite=False, signs=signs) if is_mixed else None


def _ranked(matrix: SymmetricMatrix, settings: Settings) -> Iterator[Choice]:
    """The installed backends that can take the matrix, likeliest to be the fastest first."""
    for finding, names in _rules(matrix, settings):
        for name in names:
            if _can(name, settings):
                yield Choice(name, f"{finding}, and for that {name} is the best backend installed.")


def _can(name: str, settings: Settings) -> bool:
    try:
        registry.load(name)
        registry.require_support(name, settings)
    except InputError:
        return False
    return True


def _has_large_fronts(matrix: SymmetricMatrix, b: int) -> bool:
    size = matrix.size
    if 8 * b <= size and 2 * matrix.mean_reach >= b:  # like a grid, whose fronts are its band
        return (size >= _LARGE_IN_3D and b * b >= 8 * size) or (size >= _LARGE and b >= 150)
    return takes_more_than(_HEAVY, matrix, from_rows=_LARGE)


def _rules(matrix: SymmetricMatrix, settings: Settings) -> Iterator[tuple[str, tuple[str, ...]]]:
    if settings.indefinite:
        yield "The matrix needs pivoting", _PIVOTING
        return
    if (border := border_for(matrix, settings)) and suits_with_border(matrix, border, settings):
        yield f"The matrix is block tridiagonal but for its last {border:,} rows", ("btd",)
    b = matrix.bandwidth if border else btd.block_size_for(matrix, settings)
    if not border and btd.suits(matrix, b, settings):
        yield f"The matrix is tridiagonal in narrow or full blocks of {b:,}", ("btd",)
    if needs_given_order(matrix, settings) and not is_signed_chain(matrix, settings):
        yield "The matrix would fill in if it kept its order", ("mumps",)
    if not settings.needs_inverse and _has_large_fronts(matrix, b):
        yield "The factor has large dense fronts", ("pardiso",)
    yield "The matrix is sparse, with no narrow band", ("cholmod",)
    if flops_per_entry(matrix) < _LIGHT:
        yield "The matrix fills in little", ("qdldl", "superlu")
    if not settings.needs_inverse:
        yield "The matrix fills in much", ("pardiso", "mumps")
    if b <= _WIDEST_BEFORE_OTHERS and btd.fits_in_memory(matrix, b):
        yield f"The matrix fills in much of its band of {b:,}", ("btd",)
    yield "The matrix fills in much", ("mumps", "qdldl", "superlu", "cholmod", "pardiso", "btd")
