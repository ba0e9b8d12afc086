"""The likelihood and its gradient on an even grid with gaps, in O(b d) a point.

The series is cut into pieces with no gap. Each runs the filter of `SteadyState`, whatever the true
covariance at its start: the excess over the fixed point is that of an unknown starting mean, which
is integrated out exactly, in O(b³) a piece. So nothing waits for a covariance to settle.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sparsegp_backends import chain
from sparsegp_backends.chain import Totals

from ..._data.arrays import Array
from ..._data.stacks import apply
from ..._latent.state_space import Latent
from ..contract import ROUNDOFF
from .steady_state import Powers, Sensitivity, SteadyState, Unsteady, accumulated, symmetric

LEAST_POINTS = 20_000

_MOST_STATES = 64  # past this, the BLAS would start threads of its own
_MOST_ENTRIES = 2_000_000  # in one matrix for each piece
_LONGEST_PIECE = 16_384  # whose innovations stay in cache
_MOST_LOSS = 1e-11  # errors reach 100 times this, times the data fit per point
_MOST_LOSS_WITH_MODES = 2e-12  # whose derivatives cancel more
# Of a time's distance from the grid, over the kernel's shortest time scale; and of what that does
# to a value, over the innovations' spread.
_MOST_JITTER = 1e-7
_MOST_DETERMINANT_ERROR = 2e-11  # per point

_ENDS, _LIKELIHOOD, _GRADIENT = range(3)


class Pieces(NamedTuple):
    step: float
    table: (
        Array  # (pieces, 3): the first point, the length, and that point's distance from the grid
    )
    jumps: Array  # the time from one step past the piece before
    longest_first: Any
    jitter: float  # the root mean square of a few points' distances from the grid


def totals_on_grid(
    native: chain.System,
    latent: Latent,
    noise: float,
    t: Array,
    yerr: Array | None,
    threads: int,
    gradient: bool,
) -> tuple[Totals, list[float]] | None:
    """What `native` would give, or None where this way is no faster or might be less accurate."""
    space = latent.space
    most = _affordable_runs(len(t), space.size, threads, gradient)
    if most < 1 or space.varying or any(block.direct for block in space.blocks):
        return None
    try:
        with np.errstate(all="ignore"):
            pieces = _cut(native, t, most, space.chain.lanes * threads)
            if pieces is None:
                return None
            error = 0.0 if yerr is None else float(yerr[int(pieces.table[0, 0])])
            return _Grid(native, latent, pieces, noise + error * error).evaluate(gradient)
    except (Unsteady, np.linalg.LinAlgError):
        return None


def _affordable_runs(count: int, states: int, threads: int, gradient: bool) -> int:
    """How many runs would use up the time saved. The costs are in nanoseconds."""
    if states > _MOST_STATES:
        return 0
    general = (3 if gradient else 1.1) * states**2
    saved = count * (general - 40 - 3 * states) / threads - 8e6 - 1.5e4 * states**2
    each = (1.3 if gradient else 1) * (1e5 + 300 * states**2)
    pieces = min(saved / each, _MOST_ENTRIES / states**2)
    return int(pieces - max(count / _LONGEST_PIECE, 16 * threads))


def _cut(native: chain.System, t: Array, most: int, lanes: int) -> Pieces | None:
    stride = len(t) // 16
    steps = sorted((t[1::stride][:15] - t[::stride][:15]).tolist())
    tolerance = 4 * math.ulp(max(abs(t[0]), abs(t[-1])))
    if not (steps[9] - steps[5] <= tolerance < 1e-3 * steps[7] < math.inf):
        return None
    first, length = np.array(native.runs(steps[7], tolerance, most), int).reshape(-1, 2).T
    if not first.size or length.max() < 2:
        return None
    best = length.argmax()
    step = float(t[first[best] + length[best] - 1] - t[first[best]]) / (length[best] - 1)
    jumps = np.append(0, np.diff(t[first]) - length[:-1] * step)
    if jumps.min() < 0:
        return None

    parts = -(-length // min(_LONGEST_PIECE, len(t) // (2 * lanes) + 1))
    run = np.repeat(np.arange(len(parts)), parts)
    part = np.arange(len(run)) - (np.cumsum(parts) - parts)[run]
    begin, end = (length[run] * k // parts[run] for k in (part, part + 1))
    shift = (t[first[run] + begin] - t[first[run]]) - begin * step
    table = np.column_stack([first[run] + begin, end - begin, shift])
    order = np.argsort(begin - end, kind="stable")
    few = t[first[best] :][: min(length[best], 64)]
    jitter = float(np.sqrt(np.mean((few - few[0] - np.arange(len(few)) * step) ** 2)))
    return Pieces(float(step), table, np.where(part == 0, jumps[run], 0), order, jitter)


class _Grid:
    """A piece starts from the mean m and the covariance C + D, where C is the fixed point.

    Its data have the information J on the start, and its end depends on that through Φ = Lⁿ. The
    jump T before a piece adds T C Tᵀ − C to D.
    """

    def __init__(self, native: chain.System, latent: Latent, pieces: Pieces, noise: float) -> None:
        self._native, self._latent, self._pieces, self._noise = native, latent, pieces, noise
        (space, coefficients, *_), b, origin = latent, latent.space.size, np.zeros(1)
        self._steps = np.append(pieces.step, pieces.jumps)
        transitions = np.zeros((len(self._steps), b, b))
        native.transitions(self._steps, transitions.ravel(), False)
        self._jump = transitions[1:]
        self._jump[pieces.jumps == 0] = np.eye(b)
        self._jump[0] = 0  # the first piece starts from the prior

        h = space.functional(coefficients, origin)
        self._g = space.covariance_with(coefficients, origin, h, None, 0)[0]
        self._generator = np.zeros((b, b))
        for block in space.blocks:
            self._generator[block.states, block.states] = block.generator(coefficients)
        self._require_small_jitter(pieces.jitter, 0)
        self._steady = steady = SteadyState(transitions[0], h[0], self._g, noise)
        # The sweep measures both. What the prior foretells saves a sweep that would be refused.
        slope_variance = abs(h[0] @ self._generator @ self._generator @ self._g)
        self._require_small_jitter(0, pieces.jitter**2 * slope_variance / steady.pivot)

        lengths, self._length_index = np.unique(pieces.table[:, 1].astype(int), return_inverse=True)
        self._count = float(pieces.table[:, 1].sum())
        self._powers = Powers(steady.powers[0], lengths)
        self._endless = steady.later(np.outer(h, h) / steady.pivot)  # J of a piece with no end
        each = self._powers.values
        self._coupling = each[self._length_index]
        self._information = symmetric(self._endless - each.mT @ self._endless @ each)[
            self._length_index
        ]
        self._added = self._jump @ steady.covariance @ self._jump.mT - steady.covariance

    def evaluate(self, gradient: bool) -> tuple[Totals, list[float]]:
        steady, count, jump = self._steady, self._count, self._jump
        pivots, loss = self._pivot_sizes()
        log_determinant = count * math.log(steady.pivot) + self._cross_covariances()
        start, adjoint = self._solve_boundaries()
        after = np.roll(apply(jump.mT, adjoint), -1, axis=0)
        end, _, sums = self._sweep(_GRADIENT if gradient else _LIKELIHOOD, start, after)
        squares, by_jitter, moved, shift = sums[:4]
        self._require_small_jitter(shift, moved / (count * steady.pivot))
        # The times move log det K to first order at the ends of runs, and to second elsewhere.
        by_time = shift / self._pieces.step * (1 - self._noise / steady.pivot) ** 2
        runs = 1 + np.count_nonzero(self._pieces.jumps)
        if not by_time * (runs / count + by_time) <= _MOST_DETERMINANT_ERROR:
            raise Unsteady
        # In this form, errors in the boundaries' solution reach the data fit only to second order.
        before = np.roll(end, 1, axis=0)
        mismatch = 2 * (start - apply(jump, before)) - apply(self._added, adjoint)
        data_fit = float(squares / steady.pivot + np.vdot(adjoint, mismatch) - 2 * by_jitter)
        if not loss * data_fit / count <= _MOST_LOSS:
            raise Unsteady
        derivatives = self._differentiate(adjoint, before, sums) if gradient else []
        if not math.isfinite(log_determinant + data_fit + sum(derivatives)):
            raise Unsteady
        return Totals(log_determinant, data_fit, count, *pivots), derivatives

    def _require_small_jitter(self, shift: float, squared_effect: float) -> None:
        rate = np.abs(self._generator).sum(axis=1).max()
        if not (shift * rate <= _MOST_JITTER and squared_effect <= _MOST_JITTER**2):
            raise Unsteady

    def _pivot_sizes(self) -> tuple[tuple[float, float, float], float]:
        """The last three of the `Totals`, and the loss. The general way judges a larger one."""
        steady, h = self._steady, self._steady.h
        largest = max(float(h @ self._g), float(-h * h @ steady.covariance.diagonal()))
        filtered = (steady.pivot - self._noise) * self._noise / steady.pivot
        cancellation = largest / max(filtered, 1e-16 * largest, 1e-300)
        crossings = np.abs(self._endless).max() * len(self._jump) / self._count
        limit = _MOST_LOSS_WITH_MODES if self._latent.space.has_modes else _MOST_LOSS
        loss = ROUNDOFF * max(largest / steady.pivot, cancellation, crossings)
        if not loss <= limit:
            raise Unsteady
        return (steady.pivot, largest, cancellation), loss

    def _cross_covariances(self) -> float:
        """Finds each D and X = (I + D J)⁻¹, and gives Σ log det (I + D J)."""
        self._carry = self._jump @ np.roll(self._coupling, 1, axis=0)
        self._excess, self._inverse = self._added.copy(), np.empty_like(self._added)
        identity = np.eye(len(self._g))
        settled = 0 * identity
        for carry, excess, information, inverse in zip(
            self._carry, self._excess, self._information, self._inverse, strict=True
        ):
            excess[:] = symmetric(excess + carry @ settled @ carry.T)
            inverse[:] = np.linalg.inv(identity + excess @ information)
            settled = inverse @ excess
        signs, logarithms = np.linalg.slogdet(identity + self._excess @ self._information)
        if not (signs > 0).all():
            raise Unsteady
        self._settled = symmetric(self._inverse @ self._excess)  # D, given the piece's own data
        self._onward = np.roll(self._carry, -1, axis=0) @ self._inverse
        return float(logarithms.sum())

    def _solve_boundaries(self) -> tuple[Array, Array]:
        """Each piece's starting mean given all the data, and the derivative λ by its prior mean."""
        zeros = np.zeros(self._added.shape[:2])
        end, pull, _ = self._sweep(_ENDS, zeros, zeros)
        own_end = end + apply(self._coupling, apply(self._settled, pull))
        mean = apply(self._jump, np.roll(own_end, 1, axis=0))
        for k in range(1, len(mean)):
            mean[k] += self._onward[k - 1] @ mean[k - 1]
        adjoint = apply(self._inverse.mT, pull - apply(self._information, mean))
        for k in range(len(mean) - 2, -1, -1):
            adjoint[k] += adjoint[k + 1] @ self._onward[k]
        return mean + apply(self._excess, adjoint), adjoint

    def _sweep(self, task: int, start: Array, after: Array) -> tuple[Array, Array, Array]:
        """The mean after each piece, λ at its start, and the sums of the native filter."""
        steady, pieces, b = self._steady, self._pieces, len(self._g)
        by_mean, drift = steady.h @ self._generator, self._generator @ self._g
        numbers = np.concatenate(
            [
                [pieces.step, 1 / steady.pivot, steady.h @ drift],
                steady.transition.ravel(),
                steady.transition.T.ravel(),
                *(steady.gain, steady.h, by_mean, steady.covariance @ by_mean - drift),
            ]
        )
        order, lanes = pieces.longest_first, self._latent.space.chain.lanes
        ends = np.hstack([start, after])[order]
        sums = np.empty((-(-len(order) // lanes), 4 + b + b * b))
        self._native.steady(task, numbers, pieces.table[order].ravel(), ends.ravel(), sums.ravel())
        ends[order] = ends.copy()
        total = sums.sum(axis=0)
        total[3] = sums[:, 3].max()
        return ends[:, :b], ends[:, b:], total

    def _differentiate(self, adjoint: Array, before: Array, sums: Array) -> list[float]:
        steady, jump, coupling, b = self._steady, self._jump, self._coupling, len(self._g)
        h, pivot, loop = steady.h, steady.pivot, steady.powers[0]
        later = self._inverse.mT @ self._information  # Λ, at the start of each piece
        for k in range(len(later) - 2, -1, -1):
            later[k] += self._onward[k].T @ later[k + 1] @ self._onward[k]
        later = symmetric(later)
        by_added = (adjoint[:, :, None] * adjoint[:, None] - later) / 2

        reach = coupling @ self._settled
        by_jump = (
            adjoint[:, :, None] * before[:, None]
            + 2 * by_added @ jump @ steady.covariance
            - later @ jump @ np.roll(reach @ coupling.mT, 1, axis=0)
        )
        by_jump[self._pieces.jumps == 0] = 0
        by_coupling = -np.roll(jump.mT @ later @ jump, -1, axis=0) @ reach
        by_information = -(self._settled + reach.mT @ by_coupling) / 2

        tail = coupling @ by_information
        by_power = np.zeros_like(self._powers.values)
        np.add.at(by_power, self._length_index, by_coupling - 2 * self._endless @ tail)
        by_term = accumulated(steady.powers, (by_information - tail @ coupling.mT).sum(axis=0))
        by_loop = self._powers.pull_back(by_power) + 2 * self._endless @ loop @ by_term

        by_transition, by_process_noise, by_g, by_noise = steady.pull_back(
            Sensitivity(
                transition=sums[4 + b :].reshape(b, b) + by_loop,
                covariance=(jump.mT @ by_added @ jump - by_added).sum(axis=0),
                gain=sums[4 : 4 + b] - by_loop @ h,
                pivot=(sums[0] / 2 - h @ by_term @ h) / pivot**2 - self._count / (2 * pivot),
            )
        )
        by_step = np.concatenate([by_transition[None], by_jump])
        derivatives = np.array(self._native.transitions(self._steps, by_step.ravel(), True))
        # A block's weight may as well scale its Π, and so each Q = Π − A Π Aᵀ, as its h. The way
        # through g cancels more, but a mode has no Π of its own.
        wide = steady.transition.astype(np.longdouble)
        by_state = (by_process_noise * (np.eye(b) - wide @ wide.T).astype(float)).sum(axis=1)
        by_state += (by_added * (np.eye(b) - jump @ jump.mT)).sum(axis=(0, 2))
        for block in self._latent.space.blocks:
            own, by_weight = by_g[block.states], by_state[block.states].sum()
            if mode := block.term.mode:
                by_weight = own @ self._g[block.states]
                derivatives[mode.first : mode.first + block.size] += h[block.states][0] * own
            for index in block.term.weights:
                derivatives[index] += by_weight
        return [*derivatives.tolist(), float(by_noise)]
