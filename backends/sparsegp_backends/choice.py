"""How `backend="auto"` chooses, and what a backend will cost."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _cost, memory, registry
from ._arrowhead import border_for
from ._ordering import has_strong_diagonal
from ._permuted import as_eliminated
from ._request import checked_request
from .contract import Settings
from .errors import InputError, UnsupportedError
from .matrix import SymmetricMatrix
from .timing import Clock

TASKS = ("likelihood", "gradient", "posterior")
_PIVOTING = ("mumps", "pardiso", "superlu")  # the safest first
# btd is taken unseen if it is within this factor of the least that any reordering could take.
_NOT_WORTH_AN_ANALYSIS = 1.5
# Predicted times are multiplied by these. A wrong guess of the signs wastes an elimination. PARDISO
# is slow to load, and needs a second factor for an inverse, or for a determinant after pivoting.
_RISK_OF_A_GUESS, _RISK_OF_BORROWING = 1.3, 1.2
_WORTH_A_GUESS = 200  # rows; with fewer, pivoting takes a millisecond or two


@dataclass(frozen=True)
class Choice:
    backend: str
    reason: str
    structured: bool = False  # hand the backend the chain itself, not an assembled matrix
    guesses_signs: bool = False  # try the diagonal's signs, though the caller asked to pivot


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
    backend: str, matrix: Any, settings: Settings, other_than: str | None = None
) -> Iterator[Choice]:
    """The backend to use, and then any to turn to if its elimination proves unstable."""
    if backend != "auto":
        registry.require_support(backend, settings)
        return iter([Choice(backend, f"{backend} was asked for by name.")])
    if settings.segments is not None or settings.lanes is not None or settings.border:
        registry.require_support("btd", settings)
        return iter([Choice("btd", "Only btd takes the options segments, lanes and border.")])
    # SuperLU's row swaps lose the inertia, and outside a full band their fill cannot be told.
    swaps = settings.indefinite or not (
        settings.symmetric or matrix.graph.fills_its_band() or has_strong_diagonal(matrix)
    )
    first = next(_ranked(matrix.graph, settings, other_than, "superlu" if swaps else None), None)
    if first is None:
        raise UnsupportedError(
            f"no installed backend takes this matrix with the ordering {settings.ordering!r}; "
            "`orderings(backend)` lists what each has"
        )
    return itertools.chain([first], _safer_than(first, settings, other_than))


def _safer_than(first: Choice, settings: Settings, other_than: str | None) -> Iterator[Choice]:
    for name in () if settings.definite else _PIVOTING:
        if name != other_than and registry.takes(name, settings):
            if name != first.backend or first.guesses_signs:
                yield Choice(name, f"Elimination by {first.backend} was unstable; {name} pivots.")
            if name == "mumps" and settings.symmetric:  # the others would do no better
                return


def guessed_signs(matrix: SymmetricMatrix, settings: Settings) -> Settings | None:
    """Settings that expect the pivots to have the diagonal's signs, if those are mixed."""
    if not settings.indefinite:
        return None
    signs = np.sign(matrix.diagonal()).astype(np.int8)
    is_mixed = signs.all() and signs.min() < signs.max()
    return replace(settings, indefinite=False, signs=signs) if is_mixed else None


def _ranked(
    matrix: SymmetricMatrix, settings: Settings, other_than: str | None, last: str | None
) -> Iterator[Choice]:
    """The installed backends that take the matrix, fastest first. Each is loaded in its turn."""
    may_guess = matrix.size > _WORTH_A_GUESS and settings.estimate_condition
    guess = guessed_signs(matrix, settings) if may_guess else None
    unpivoted = guess or settings
    why = "The diagonal has both signs, so it may need no pivoting. " * (guess is not None)
    least = _cost.least_seconds_after_reordering(matrix, unpivoted)
    if _btd_takes_at_most(_NOT_WORTH_AN_ANALYSIS * least, matrix, unpivoted):
        reason = "Its band or blocks are so full that btd is done before a reordering would be."
        yield Choice("btd", why + reason, guesses_signs=guess is not None)
    if _cost.must_pivot(unpivoted) and settings.needs_inverse and registry.takes("mumps", settings):
        yield Choice("mumps", "Only mumps pivots and has a selected inverse of its own.")

    predicted = [
        (name == last and own is settings, _with_risks(name, matrix, own, own is guess), name, own)
        for own in filter(None, (settings, guess))
        for name in (_PIVOTING if _cost.must_pivot(own) else registry.BUILT_IN)
        if name not in ("btd", other_than) and not (own is guess and name == "mumps")
    ]
    for _, seconds, name, own in sorted(predicted, key=lambda each: each[:2]):
        if registry.takes(name, own):
            if _btd_takes_at_most(seconds, matrix, unpivoted):
                name, own = "btd", unpivoted
            reason = f"For this pattern, {name} is predicted to be the fastest backend installed."
            yield Choice(name, why * (own is guess) + reason, guesses_signs=own is guess)


def _with_risks(name: str, matrix: SymmetricMatrix, settings: Settings, is_guess: bool) -> float:
    seconds = _cost.seconds_for(name, matrix, settings, _cost.fill_for(name, matrix, settings))
    seconds *= _RISK_OF_A_GUESS if is_guess else 1
    return seconds * (_RISK_OF_BORROWING if name == "pardiso" else 1)


def _btd_takes_at_most(seconds: float, matrix: SymmetricMatrix, settings: Settings) -> bool:
    if _cost.must_pivot(settings) or settings.ordering not in (None, "natural"):
        return False
    # The smallest block size takes long to find in a wide band, so a bound on it is tried first.
    border = border_for(matrix, settings)
    half = (matrix.leading(matrix.size - border) if border else matrix).bandwidth // 2 + 1
    bound = replace(settings, block_size=settings.block_size or half, border=border)
    return all(
        _cost.seconds_for("btd", matrix, own, _cost.fill_for("btd", matrix, own)) <= seconds
        for own in (bound, settings)
    ) and memory.fits(_cost.btd_bytes(matrix, settings))


def estimate_cost(
    matrix: Any,
    backend: str = "auto",
    *,
    block_size: int | None = None,
    signs: ArrayLike | None = None,
    indefinite: bool = False,
    ordering: str | None = None,
    needs_inverse: bool = True,
    symmetric: bool = True,
) -> _cost.Cost:
    """What `factorize` with these arguments would cost, without any elimination.

    Every fill-reducing ordering is taken to do as well as minimum degree, and no pivot to move.

    Args:
        matrix: As for `factorize`, like all the others.
        backend: "auto", or a name from `available()`.
        block_size: The size of the blocks in which the matrix is tridiagonal.
        signs: (n,). The sign of each row's pivot.
        indefinite: Whether the backend is to pivot.
        ordering: A name from `orderings(backend)`, or a permutation.
        needs_inverse: Whether to count the selected inverse in.
        symmetric: False estimates an LU factor, on the pattern of M + Mᵀ.

    Returns:
        The factor's size, and the work and time to be expected.
    """
    checked, settings = checked_request(
        matrix,
        backend,
        Clock(),
        signs=signs,
        block_size=block_size,
        indefinite=indefinite,
        ordering=ordering,
        needs_inverse=needs_inverse,
        symmetric=symmetric,
    )
    checked, settings = as_eliminated(checked, settings)
    choice = next(choose_for_matrix(backend, checked, settings))
    if choice.guesses_signs:
        settings = guessed_signs(checked, settings) or settings
    return _cost.cost_of(choice.backend, checked.graph, settings)
