import enum

import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.int32]
_Values = NDArray[np.float64]

class Fault(enum.Enum):
    NOT_CANONICAL = 0
    NOT_FINITE = 1
    INCOMPLETE = 2
    UNSYMMETRIC = 3
    INEXACT = 4
    NONE = 5

class CheckedMatrix:
    fault: Fault
    fault_row: int
    fault_column: int
    bandwidth: int
    def smallest_block_size(self) -> int: ...
    def first_column_outside_blocks(self, block_size: int, /) -> int: ...
    def backward_error(
        self, x: _Values, rhs: _Values, weights: _Values | None, threads: int
    ) -> float: ...
    def rowwise_backward_error(self, x: _Values, rhs: _Values, threads: int, /) -> float: ...
    def fill_probe(self, scales: _Values | None, probe: _Values, threads: int) -> None: ...
    def scaled_norm(self, scales: _Values | None, x: _Values, threads: int) -> float: ...
    def equilibrate(self, scales: _Values, /) -> None: ...
    def count_factor_columns(self, order: _Indices, counts: _Indices, /) -> None: ...
    def factor_from_upper(
        self,
        order: _Indices,
        upper_starts: _Indices,
        upper_rows: _Indices,
        upper_values: _Values,
        starts: _Indices,
        rows: _Indices,
        values: _Values,
        /,
    ) -> None: ...
    def pivot_scales(self, scales: _Values, /) -> None: ...
    def copy_inner(
        self, starts: _Indices, rows: _Indices, values: _Values, diagonal: _Indices, threads: int, /
    ) -> CheckedMatrix: ...
    def join_inverse(
        self,
        inner: CheckedMatrix,
        inner_inverse: _Values,
        solved: _Values,
        beside: _Values,
        corner: _Values,
        inverse: _Values,
        threads: int,
        /,
    ) -> None: ...
    def identity_error(self, inverse: _Values, sampled: bool) -> float: ...
    def overlap(
        self, own: _Values, starts: _Indices, rows: _Indices, values: _Values, threads: int, /
    ) -> tuple[bool, float, int]: ...
    def takahashi(
        self,
        starts: _Indices,
        rows: _Indices,
        values: _Values,
        order: _Indices,
        inverse: _Values,
        isa: str,
        threads: int,
        /,
    ) -> None: ...

class Elimination:
    ok: bool
    out_of_patience: bool
    bad_row: int
    logdet: float
    cancellation: float
    jump: float
    remembers: bool
    passes: int
    critical_path: int

class BlockFactor:
    segments: int
    def __init__(
        self,
        matrix: CheckedMatrix,
        block_size: int,
        segments: int,
        in_lanes: bool,
        patience: float,
        twisted: bool,
        isa: str,
        /,
    ) -> None: ...
    def factorize(
        self, matrix: CheckedMatrix, signs: NDArray[np.int8] | None, threads: int
    ) -> Elimination: ...
    def solve(self, rhs: _Values, x: _Values, threads: int, /) -> None: ...
    def substitute_backward(self, x: _Values, threads: int, /) -> None: ...
    def read_pivots(self, pivots: _Values, /) -> None: ...
    def invert(self, matrix: CheckedMatrix, inverse: _Values, threads: int, /) -> None: ...

WIDE_BLOCK: int

def use_blas(gemm: object, /) -> None: ...
def instruction_sets() -> list[str]: ...
def lane_count(isa: str, /) -> int: ...
def check_and_copy(
    starts: _Indices,
    rows: _Indices,
    values: _Values,
    new_starts: _Indices,
    new_rows: _Indices,
    new_values: _Values,
    diagonal: _Indices,
    threads: int,
    /,
) -> CheckedMatrix: ...
