"""btd's structured path: the augmented system of a chain, with transitions formed on the fly.

A `Chain` is a block-diagonal transition A(Δt), built from closed-form `Node`s that read their
numbers from a vector of coefficients. A `System` adds the coefficients, the noise and the data:

    System(chain, coefficients, time, value, error, noise, mean, threads, segments, context)

`time` ascends, NaN in `value` is missing, and the noise variance at i is noise + error[i]². Arrays
that are not contiguous float64, or that break those rules, raise `UnusableSeries`. `segments` is 0
to choose, 1 for the sequential elimination, or a count. With K the covariance of the values:

    likelihood()                 Totals
    gradient()                   Totals, and the derivatives of −(log det K + data fit) / 2 by the
                                 logarithm of each coefficient (by a signed one itself), and
                                 then by the noise
    gradient(by_value, by_variance)
                                 also fills in those by each point's value and noise variance
    solve(solution, diagonal)    fills in K⁻¹(value − mean) and the diagonal of K⁻¹, unless None
    solve(solution, diagonal, mean, variance)
                                 also hᵀz's smoothed moments at each point that has a value
    innovations(mean, variance)  fills in hᵀz's moments at every point, given the points before it.
                                 Gives Totals, and the state after the last point, for a `Context`
    factorize()                  keeps checkpoints for the next two
    end_state()                  the state after the last point
    predict(time, weights, covariance, mean, variance, filtered)
                                 smooths gᵀz at other times; see `Queries` in engine.hpp
    draw(key, key, out)          fills in (draws, points) with hᵀz under the prior, from two random
                                 64-bit keys
    profile()                    of the last likelihood: segments, seconds in the slowest group of
                                 lanes, seconds in the system of boundaries
    summarize()                  the O(b²) `Summary` of these points
    assemble(layout, entries)    adds the chain's matrix to the values of a CSC array.
                                 Gives Σ log det Q in the precision form, and NaN if Q is unusable
    contract(layout, solution, inverse, explained)
                                 gives Σ λᵀQλ and, unless `inverse` is empty, the derivatives by the
                                 coefficients; it then fills in hᵀ M⁻¹ h for each point
    runs(step, tolerance, most)  the first point and length of each stretch of an even grid
    steady(task, numbers, pieces, ends, sums)
                                 a filter with a constant gain, on such stretches; see
                                 `SteadyFilter` in backends/native/chain/engine.hpp
    transitions(steps, matrices, back)
                                 fills in each step's A; or with `back`, takes the derivatives by
                                 those and gives the derivatives by the coefficients

Several right-hand sides share one sweep. Z is the flat `columns` (k, points), and then the values:

    innovations(mean, variance, columns)
                                 with a row of `mean` for each. States have a vector for each too
    eliminate(columns, checkpoints)
                                 an `Eliminated`, with `totals` and `gram`, which is ZᵀK⁻¹Z. With
                                 checkpoints it has `gradient(mix, by_value, by_variance)`,
                                 `solve(solution, mean)` and `end_state()`: see `Factor`

A chain of several series has a `Table`, and its System takes each point's flat `marks` last. It
has no `assemble`, `contract` or `steady`, but:

    moments(out)                 fills in (3, points): hᵀz's filtered variance, and its smoothed
                                 mean and variance. A query is a missing point
    steps(transition, increment, observation, back)
                                 fills zeroed arrays with each step's dense matrices; or with
                                 `back`, works as `transitions` does

Pieces of one series, in any processes, are joined by `chain.join(summaries, first_time)`. It gives
the whole's Totals, the state before each piece, and the correction before each piece and after the
last. With those as its `Context`, a piece's results are its exact share of the whole's. Every piece
but the first is summarized with `Context(previous_time)`; the first keeps an empty `start`.

`chain.likelihoods(numbers, time, value, error, mean, threads, results)` evaluates k sets of
coefficients, each followed by its noise, on one `value` or on k. All its arrays are flat, and
`results` receives k log-likelihoods and then k losses. Compiled code can make the same calls
through `entry_points` and `chain.address`, as backends/native/chain/entry.h describes.

`chain.count_sites`, `chain.poisson_evidence` and `chain.tilt` take `(count, base, level, threads)`
and then what `Engine` in backends/native/chain/engine.hpp lists. The first and the last end with
the failures, or with None for Poisson counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._chain import Chain, Eliminated, Kind, System, UnusableSeries, entry_points, instruction_sets
from .machine import pick_instruction_set

__all__ = [
    "Block",
    "Chain",
    "Context",
    "Eliminated",
    "Kind",
    "Layout",
    "Node",
    "Summary",
    "System",
    "Table",
    "Totals",
    "UnusableSeries",
    "build_chain",
    "entry_points",
    "instruction_sets",
]


class Totals(NamedTuple):
    """What an elimination adds up. The native calls give these fields as a plain tuple."""

    log_determinant: float
    data_fit: float  # yᵀK⁻¹y
    observed: float  # the points that are not missing
    least_pivot: float
    largest_term: float  # of any pivot
    cancellation: float  # the most by which the terms of a filtered variance exceed it

    @classmethod
    def of_pieces(cls, shares: Sequence["Totals"]) -> "Totals":
        """Of a whole series. Sums run in the order given, so they repeat to the last bit."""
        columns = np.array(shares).T
        with np.errstate(all="ignore"):
            sums = [float(column.sum()) for column in columns[:3]]
        return cls._make([*sums, float(columns[3].min()), *columns[4:].max(axis=1).tolist()])


# The totals, the state at the end, the information on the start, and the coupling between them
Summary = tuple[
    tuple[float, float, float, float, float, float], list[float], list[float], list[float]
]


class Node(NamedTuple):
    """One closed-form transition; backends/native/chain/structure.hpp defines the kinds."""

    kind: Kind
    size: int
    time_scale: int = -1
    rate: float = 1.0
    quality: int = -1
    origin: float = 0.0
    generator: tuple[float, ...] = ()
    left: int = -1
    right: int = -1
    entries: int = -1


class Block(NamedTuple):
    """States that follow `node`, the first observed with √Π coefficients[weights] · Π (t − slopes).

    `direct` says that the process noise is zero, or that the node is a lone walk. A block with
    `covariance` is a mode: its Π h is h times that many coefficients from there on.
    """

    node: int
    weights: tuple[int, ...]
    slopes: tuple[float, ...]
    direct: bool
    covariance: int = -1


class Table(NamedTuple):
    """What each series sees of the states; backends/native/chain/structure.hpp defines it."""

    rows: int = 0
    integrators: int = 0
    first: int = 0
    degree: int = 0
    origins: tuple[float, ...] = ()
    shifts: bool = False


class Layout(NamedTuple):
    """Where a matrix's entries lie in a CSC array; backends/native/chain/engine.hpp defines it."""

    precision: bool
    stride: int
    first: list[int]
    last: list[int]
    own: list[int]
    back: list[int]
    forward: list[int]
    data: list[int]
    ones: list[int]
    origins: list[float]


class Context(NamedTuple):
    """What surrounds a piece of a longer series."""

    previous_time: float
    start: Sequence[float] = ()
    end: Sequence[float] = ()


def build_chain(
    nodes: Sequence[Node], blocks: Sequence[Block], coefficients: int, table: Table | None = None
) -> Chain:
    """A chain of `blocks`, in order of rising size, on the best instruction set of this CPU."""
    return Chain(
        nodes, blocks, coefficients, table or Table(), pick_instruction_set(instruction_sets())
    )
