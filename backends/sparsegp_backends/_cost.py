"""The cost model: each backend's time, as a sum over what the symbolic analysis counts.

docs/internals/cost-model.md describes it, and experiments/cost_model/run.py fits its rates.
"""

from dataclasses import dataclass

from . import btd
from ._arrowhead import border_for
from ._ordering import Fill, fill_after_reordering, fill_in_given_order, first_ordering
from .contract import Settings
from .matrix import SymmetricMatrix

# Nanoseconds on one core for each call, row, stored entry, entry of the factor, flop and supernode.
RATES = {
    "analysis": (150e3, 31, 16, 9, 0, 360),
    "btd": (290e3, 6.5, 3.9, 2.7, 0.041, 0),
    "btd inverse": (58e3, 0, 2.8, 0.97, 0.06, 0),
    "cholmod supernodal": (340e3, 800, 6.3, 4.6, 0.049, 1900),
    "cholmod simplicial": (410e3, 120, 7.3, 8, 0.67, 0),
    "qdldl": (410e3, 160, 7.8, 12, 0.5, 0),
    "superlu": (720e3, 1100, 0, 100, 0.17, 0),
    "superlu pivoting": (2.1e6, 0, 0, 0, 1.7, 3600),
    "pardiso": (1e6, 120, 17, 33, 0.03, 610),
    "pardiso pivoting": (1.4e6, 0, 82, 0, 0.39, 2700),
    "mumps": (860e3, 0, 32, 18, 0.071, 4200),
    "mumps pivoting": (1.1e6, 0, 0, 0, 0.33, 6300),
    "mumps inverse": (0, 1700, 70, 90, 1.2, 5000),
    "superlu LU": (3e6, 1500, 120, 77, 0.36, 0),
    "pardiso LU": (3.8e6, 570, 220, 53, 0.2, 2200),
    "mumps LU": (3e6, 1300, 210, 0, 0.17, 4300),
    "takahashi": (190e3, 85, 0, 15, 0.076, 53),
}
# The work on the factor's entries shrinks as the threads to this power. Other steps do not gain.
_SCALING = {"btd": 0.7, "btd inverse": 0.7, "pardiso": 0.7, "takahashi": 0.5}
_MOST_THREADS = 8  # that are counted on
_SUPERNODAL_FROM = 40  # flops for each entry of the factor; CHOLMOD's own switch
_SECONDS_PER_SOLVED_ENTRY = 1.5e-8  # with both triangles, the fill of row swaps and the checks


@dataclass(frozen=True)
class Cost:
    """An estimate from the pattern alone.

    Attributes:
        entries: The numbers in the triangular factor.
        flops: The operations of the factorisation, and of the inverse if that is needed.
        memory: Bytes.
        seconds: On one core. Mostly within a factor of 2, but 5 or more where pivots move.
    """

    entries: int
    flops: float
    memory: int
    seconds: float


def must_pivot(settings: Settings) -> bool:
    return settings.indefinite or not settings.symmetric


def fill_for(backend: str, matrix: SymmetricMatrix, settings: Settings) -> Fill:
    """Every fill-reducing ordering is taken to do as well as minimum degree."""
    if backend == "btd":
        border = border_for(matrix, settings)
        inner = matrix.leading(matrix.size - border) if border else matrix
        b = btd.block_size_for(inner, settings)
        entries = btd.factor_entries(inner, b) + border * inner.size + border * (border + 1) // 2
        in_blocks = 7 / 3 * b * b * (inner.size - 6 / 7 * b)  # the last has a seventh of the work
        return Fill(entries, in_blocks + inner.size * border * (2 * b + border), 0)
    keeps_order = backend != "mumps" and first_ordering(matrix, settings, "amd") == "natural"
    if keeps_order or matrix.fills_its_band():
        return fill_in_given_order(matrix)
    return fill_after_reordering(matrix, settings)


def steps_of(backend: str, settings: Settings, fill: Fill) -> list[str]:
    """The keys of `RATES` for its work after the analysis. A plug-in counts as CHOLMOD."""
    if backend == "btd":
        steps = ["btd", "btd inverse"]
    elif not settings.symmetric:
        lent = ["pardiso LU"] * (backend == "pardiso")
        by_mumps = backend in ("mumps", "pardiso")
        steps = [*lent, "mumps LU", "mumps inverse"] if by_mumps else ["superlu LU"]
    elif backend == "mumps":
        steps = ["mumps" if settings.definite else "mumps pivoting", "mumps inverse"]
    elif backend == "pardiso":
        lender = steps_of("mumps" if settings.indefinite else "cholmod", settings, fill)
        steps = ["pardiso pivoting" if settings.indefinite else "pardiso", *lender]
    elif backend == "superlu":
        steps = ["superlu pivoting"] if settings.indefinite else ["superlu", "takahashi"]
    elif backend == "qdldl":
        steps = ["qdldl", "takahashi"]
    else:
        is_dense = settings.definite and fill.flops >= _SUPERNODAL_FROM * fill.entries
        steps = ["cholmod supernodal" if is_dense else "cholmod simplicial", "takahashi"]
    return steps if settings.needs_inverse else steps[:1]


def counts_of(matrix: SymmetricMatrix, fill: Fill) -> tuple[float, ...]:
    """What the rates are for."""
    return 1, matrix.size, len(matrix.data), *fill


def seconds_for(backend: str, matrix: SymmetricMatrix, settings: Settings, fill: Fill) -> float:
    """Without the analysis, which is done by the time that `fill` is known."""
    threads = min(settings.threads, 2 if backend == "btd" else _MOST_THREADS)  # btd has two ends
    seconds = sum(_step(step, matrix, fill, threads) for step in steps_of(backend, settings, fill))
    if _inverts_by_solves(backend, settings):
        seconds += matrix.size * fill.entries * _SECONDS_PER_SOLVED_ENTRY
    return seconds


def least_seconds_after_reordering(matrix: SymmetricMatrix, settings: Settings) -> float:
    """With the analysis, if nothing were to fill in."""
    entries = (len(matrix.data) + matrix.size) / 2
    fill = Fill(entries, entries**2 / matrix.size, 0)
    return _step("analysis", matrix, fill) + seconds_for("cholmod", matrix, settings, fill)


def cost_of(backend: str, matrix: SymmetricMatrix, settings: Settings) -> Cost:
    fill = fill_for(backend, matrix, settings)
    seconds = seconds_for(backend, matrix, settings, fill)
    flops = fill.flops * (3 if settings.needs_inverse else 1)  # the inverse takes twice the work
    if _inverts_by_solves(backend, settings):
        flops = fill.flops + 4 * fill.entries * matrix.size
    if backend == "btd":
        return Cost(int(fill.entries), flops, btd_bytes(matrix, settings), seconds)
    seconds += _step("analysis", matrix, fill)
    if not settings.symmetric:
        fill, flops = fill._replace(entries=2 * fill.entries - matrix.size), 2 * flops
    copies = (2 if backend == "superlu" and settings.symmetric else 1) + 2 * settings.needs_inverse
    memory = int(12 * (copies * fill.entries + 2 * len(matrix.data)))
    return Cost(int(fill.entries), flops, memory, seconds)


def btd_bytes(matrix: SymmetricMatrix, settings: Settings) -> int:
    border = border_for(matrix, settings)
    inner = matrix.leading(matrix.size - border) if border else matrix
    return btd.bytes_needed(inner, btd.block_size_for(inner, settings)) + 32 * border * matrix.size


def _inverts_by_solves(backend: str, settings: Settings) -> bool:
    return settings.needs_inverse and must_pivot(settings) and backend == "superlu"


def _step(step: str, matrix: SymmetricMatrix, fill: Fill, threads: int = 1) -> float:
    call, row, stored, entry, flop, supernode = RATES[step]
    serial = call + row * matrix.size + stored * len(matrix.data) + supernode * fill.supernodes
    shared = (entry * fill.entries + flop * fill.flops) / threads ** _SCALING.get(step, 0)
    return 1e-9 * (serial + shared)
