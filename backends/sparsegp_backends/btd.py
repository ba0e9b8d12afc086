"""btd on an assembled matrix: block LDLᵀ, sequential or partitioned over threads and SIMD lanes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from . import _blocks, memory
from ._blas import blas_limited_to
from .contract import Pivots, Settings, Solver
from .errors import PerformanceWarning, TooLargeError
from .matrix import Floats, SymmetricMatrix, instruction_set
from .timing import Clock

# Above this block size one block fills the vectors well enough, and a block per lane
# would no longer fit in the cache.
_WIDEST_IN_LANES = 10
# In blocks. The boundary system and the heads outweigh the gain from shorter segments.
_SHORTEST_IN_LANES, _SHORTEST_PER_THREAD = 32, 192
_COST_OF_A_HEAD = 5  # it is eliminated twice, each time with the influence of its first block
_WORK_PER_THREAD = 500_000  # about what starting a thread costs, in the units of `_work`
_SLOW_WORK = 2 * 10**10
_CURE = (
    'Use backend="cholmod", "superlu" or "auto", or narrow the band first with '
    "scipy.sparse.csgraph.reverse_cuthill_mckee"
)


class _Plan(NamedTuple):
    segments: int
    lanes: bool = False
    patience: float = 1.0  # the share of a segment that its head may take up
    twisted: bool = False  # from both ends towards the middle


_SEQUENTIAL, _TWISTED = _Plan(1), _Plan(2, twisted=True)


class BtdSolver(Solver):
    def __init__(self, matrix: SymmetricMatrix, settings: Settings, clock: Clock) -> None:
        super().__init__(matrix, settings, clock)
        self._size, self._b = matrix.size, block_size_for(matrix, settings)
        self._isa = instruction_set()
        self._threads = max(1, min(settings.threads, _work(matrix, self._b) // _WORK_PER_THREAD))
        self._in_one_piece = False  # for the next factorisation only
        self._plan = self._choose_plan(matrix)
        self._partition(matrix, self._plan)
        if _work(matrix, self._b) > _SLOW_WORK and not suits(matrix, self._b, settings):
            warnings.warn(
                f"btd treats this matrix as dense blocks of {self._b:,}, which is slow. {_CURE}",
                PerformanceWarning,
                stacklevel=4,
            )

    def _choose_plan(self, matrix: SymmetricMatrix) -> _Plan:
        lanes, segments = self.settings.lanes, self.settings.segments
        width = _blocks.lane_count(self._isa)
        if segments is not None:
            self._threads = self.settings.threads
            if lanes is None:
                lanes = segments >= width and self._b <= _WIDEST_IN_LANES
            return _Plan(min(segments, matrix.size), lanes)
        blocks = matrix.size // self._b
        groups = blocks // (_SHORTEST_IN_LANES * width)
        if lanes or (lanes is None and groups > 0 and self._b <= _WIDEST_IN_LANES):
            return _Plan(width * max(1, min(self._threads, groups)), lanes=True)
        segments = max(1, min(self._threads, blocks // _SHORTEST_PER_THREAD))
        if segments <= 2 and (plan := self._plan_without_heads()).twisted:
            return plan
        return _Plan(segments, patience=segments / _COST_OF_A_HEAD)

    def _plan_without_heads(self) -> _Plan:
        """Two ends have work for two threads, so more are better spent by the BLAS."""
        b, threads = self._b, self._threads
        can = self.settings.definite and b > _WIDEST_IN_LANES and self._size > 2 * b
        pays = threads > 1 and (threads < 4 or b < _blocks.WIDE_BLOCK)
        return _TWISTED if can and pays else _SEQUENTIAL

    def _partition(self, matrix: SymmetricMatrix, plan: _Plan) -> None:
        segments = plan.segments
        if not fits_in_memory(matrix, self._b, segments):
            raise TooLargeError(
                f"btd would need {bytes_needed(matrix, self._b, segments) / 1e9:,.1f} GB for this "
                f"matrix, whose entries lie up to {matrix.bandwidth:,} from the diagonal (block "
                f"size {self._b:,}). {_CURE}"
            )
        with self.clock("library"):
            self._native = _blocks.BlockFactor(matrix.native, self._b, *plan, self._isa)
        self.details.update(
            ordering="natural",
            block_size=self._b,
            segments=self._native.segments,
            twisted=plan.twisted,
            lanes=_blocks.lane_count(self._isa) if plan.lanes else 1,
            instruction_set=self._isa,
        )

    def factorize(self, matrix: SymmetricMatrix) -> Pivots:
        if self._in_one_piece:
            self._in_one_piece = False
            self.details["fell_back"] = True
            self._partition(matrix, _SEQUENTIAL)
        elif self.details.pop("fell_back", False):
            self._partition(matrix, self._plan)
        result = self._eliminate(matrix)
        if result.out_of_patience:
            self._plan = self._plan_without_heads()  # later values are likely to remember as long
            self._partition(matrix, self._plan)
            result = self._eliminate(matrix)
        if not result.ok and result.bad_row < 0:
            # The segments did not join to rounding, or one met a bad pivot, perhaps only because
            # of its guessed start. The sequential sweep settles either case.
            self.details["fell_back"] = True
            self._partition(matrix, _SEQUENTIAL)
            result = self._eliminate(matrix)
        if not result.ok:
            raise self.pivot_error(f"elimination breaks down at row {result.bad_row}")
        self.details.update(
            passes=result.passes, jump=result.jump, critical_path=result.critical_path
        )
        settings = self.settings
        values = (
            self.read_pivots()
            if settings.signs is not None and settings.estimate_condition
            else None
        )
        # Segments that forget their start give the sequential factor. Others join less exactly.
        approximate = result.remembers and self._native.segments > 1
        return Pivots(
            result.logdet, settings.negative_pivots, result.cancellation, values, approximate
        )

    def fall_back(self, matrix: SymmetricMatrix, error: float) -> bool:
        self._in_one_piece = self._native.segments > 1
        return self._in_one_piece

    def count_entries(self, matrix: SymmetricMatrix) -> int:
        return factor_entries(matrix, self._b)

    def read_pivots(self) -> Floats:
        pivots = np.empty(self._size)
        self._native.read_pivots(pivots)
        return pivots

    @contextmanager
    def _dense_work(self) -> Iterator[None]:
        """Wide blocks go to the BLAS, which gets the threads unless the segments have them."""
        threads = self._threads if self._native.segments == 1 else 1
        is_wide = self._b >= _blocks.WIDE_BLOCK
        with blas_limited_to(threads) if is_wide else nullcontext(), self.clock("library"):
            yield

    def _eliminate(self, matrix: SymmetricMatrix) -> _blocks.Elimination:
        with self._dense_work():
            return self._native.factorize(matrix.native, self.settings.signs, self._threads)

    def solve(self, rhs: Floats) -> Floats:
        x = np.empty_like(rhs, order="F")
        with self.clock("library"):
            self._native.solve(rhs.T, x.T, self._threads)
        return x

    def sample(self, matrix: SymmetricMatrix, noise: Floats) -> Floats:
        x = np.divide(noise, np.sqrt(self.read_pivots())[:, None], order="F")
        with self.clock("library"):
            self._native.substitute_backward(x.T, self._threads)
        return x

    def inverse_on_pattern(self, matrix: SymmetricMatrix) -> Floats:
        inverse = np.empty(len(matrix.data))
        with self._dense_work():
            self._native.invert(matrix.native, inverse, self._threads)
        return inverse


def block_size_for(matrix: SymmetricMatrix, settings: Settings) -> int:
    return min(settings.block_size or matrix.smallest_block_size, matrix.size)


def suits(matrix: SymmetricMatrix, b: int, settings: Settings) -> bool:
    """Whether dense blocks beat a fill-reducing ordering.

    The more neighbours a row has, the less fill an ordering can avoid. The constants are fitted to
    the sizes at which CHOLMOD overtakes btd on 2-D and 3-D grids and on random graphs.
    """
    if b > 16:
        per_row = len(matrix.data) / matrix.size
        widest = min(16 + 50 * (per_row - 3), max(200, 4 * per_row))
        from_both_ends = settings.definite and settings.threads > 1
        if b > widest * (1.25 if not settings.needs_inverse else 1.35 if from_both_ends else 1):
            return False
        if matrix.mean_reach < b / 4:  # a few stray entries make the band, not the rows at large
            return False
    return fits_in_memory(matrix, b)


def factor_entries(matrix: SymmetricMatrix, b: int) -> int:
    """A triangle in each diagonal block, and a whole block below it."""
    whole, rest = divmod(matrix.size, b)
    return whole * b * (b + 1) // 2 + rest * (rest + 1) // 2 + (matrix.size - b) * b


def _work(matrix: SymmetricMatrix, b: int) -> int:
    """Roughly the cycles of one factorisation."""
    return matrix.size * (8 + 4 * b + b * b // 4)


def bytes_needed(matrix: SymmetricMatrix, b: int, segments: int = 1) -> int:
    # The factor has 2b numbers a row; each segment has about 16 more blocks of working space.
    return 8 * (2 * b * matrix.size + 16 * b * b * segments + len(matrix.data))


def fits_in_memory(matrix: SymmetricMatrix, b: int, segments: int = 1) -> bool:
    return memory.fits(bytes_needed(matrix, b, segments))
