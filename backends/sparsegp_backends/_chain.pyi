import enum
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

_Totals = tuple[float, float, float, float, float, float]
_Summary = tuple[_Totals, list[float], list[float], list[float]]

class UnusableSeries(ValueError): ...

class Kind(enum.Enum):
    identity = 0
    repeated_pole = 1
    ladder = 2
    rotation = 3
    oscillator = 4
    walk = 5
    product = 6
    general = 7

entry_points: object

def instruction_sets() -> list[str]: ...

class Chain:
    def __init__(
        self,
        nodes: Sequence[tuple[Any, ...]],
        blocks: Sequence[tuple[Any, ...]],
        coefficients: int,
        table: tuple[Any, ...],
        instruction_set: str,
        /,
    ) -> None: ...
    @property
    def lanes(self) -> int: ...
    @property
    def address(self) -> int: ...
    def likelihoods(
        self,
        numbers: NDArray[Any],
        time: NDArray[Any],
        value: NDArray[Any],
        error: NDArray[Any] | None,
        mean: float,
        threads: int,
        results: NDArray[Any],
        /,
    ) -> None: ...
    def tilt(
        self,
        count: NDArray[Any],
        base: NDArray[Any] | None,
        level: float,
        threads: int,
        /,
        *rest: Any,
    ) -> None: ...
    def count_sites(
        self,
        count: NDArray[Any],
        base: NDArray[Any] | None,
        level: float,
        threads: int,
        /,
        *arrays: NDArray[Any] | None,
    ) -> tuple[float, float, float]: ...
    def poisson_evidence(
        self,
        count: NDArray[Any],
        base: NDArray[Any] | None,
        level: float,
        threads: int,
        /,
        *arrays: NDArray[Any],
    ) -> float: ...
    def join(
        self, summaries: Sequence[_Summary], first_time: float, /
    ) -> tuple[_Totals, list[list[float]], list[list[float]]]: ...

class Eliminated:
    @property
    def totals(self) -> _Totals: ...
    @property
    def gram(self) -> list[float]: ...
    def end_state(self) -> list[float]: ...
    def gradient(
        self,
        mix: NDArray[Any],
        by_value: NDArray[Any] | None = None,
        by_variance: NDArray[Any] | None = None,
        /,
    ) -> list[float]: ...
    def solve(self, solution: NDArray[Any] | None, mean: NDArray[Any] | None, /) -> None: ...

class System:
    def __init__(
        self,
        chain: Chain,
        coefficients: Sequence[float],
        time: NDArray[Any],
        value: NDArray[Any],
        error: NDArray[Any] | None,
        noise: float,
        mean: float,
        threads: int,
        segments: int,
        context: tuple[float, Sequence[float], Sequence[float]] | None,
        marks: NDArray[Any] | None = None,
        /,
    ) -> None: ...
    def likelihood(self) -> _Totals: ...
    def gradient(
        self, by_value: NDArray[Any] | None = None, by_variance: NDArray[Any] | None = None, /
    ) -> tuple[_Totals, list[float]]: ...
    def solve(
        self,
        solution: NDArray[Any] | None,
        diagonal: NDArray[Any] | None,
        mean: NDArray[Any] | None = None,
        variance: NDArray[Any] | None = None,
        /,
    ) -> _Totals: ...
    def innovations(
        self, mean: NDArray[Any], variance: NDArray[Any], columns: NDArray[Any] | None = None, /
    ) -> tuple[_Totals, list[float]]: ...
    def eliminate(self, columns: NDArray[Any], checkpoints: bool, /) -> Eliminated: ...
    def draw(self, key: int, more_key: int, out: NDArray[Any], /) -> None: ...
    def moments(self, out: NDArray[Any], /) -> _Totals: ...
    def steps(
        self,
        transition: NDArray[Any],
        increment: NDArray[Any],
        observation: NDArray[Any],
        back: bool,
        /,
    ) -> list[float]: ...
    def factorize(self) -> _Totals: ...
    def end_state(self) -> list[float]: ...
    def predict(
        self,
        time: NDArray[Any],
        weights: NDArray[Any],
        covariance: NDArray[Any] | None,
        mean: NDArray[Any],
        variance: NDArray[Any],
        filtered: NDArray[Any],
        /,
    ) -> None: ...
    def summarize(self) -> _Summary: ...
    def assemble(self, layout: tuple[Any, ...], entries: NDArray[Any], /) -> float: ...
    def contract(
        self,
        layout: tuple[Any, ...],
        solution: NDArray[Any],
        inverse: NDArray[Any],
        explained: NDArray[Any],
        /,
    ) -> tuple[float, list[float]]: ...
    def runs(self, step: float, tolerance: float, most: int, /) -> list[float]: ...
    def steady(
        self,
        task: int,
        numbers: NDArray[Any],
        pieces: NDArray[Any],
        ends: NDArray[Any],
        sums: NDArray[Any],
        /,
    ) -> None: ...
    def transitions(
        self, steps: NDArray[Any], matrices: NDArray[Any], back: bool, /
    ) -> list[float]: ...
    def profile(self) -> tuple[int, float, float]: ...
