"""The Kalman filter whose states are places ⊗ a kernel's states: block elimination, in BLAS.

A transition is Aₜ ⊗ I, which costs little, so a step is mostly one symmetric rank-k update. With
S = L Lᵀ the covariance of a step's innovations, the filter keeps L and G = L⁻¹ H P. The backward
sweep carries r and N: the gradient and the curvature of log p by a step's predicted states.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._latent.separable import Group, Points, Separable
from ...kernels.statespace import Step
from ..contract import ROUNDOFF, require_digits

_KEPT_BYTES = 64 << 20  # of covariances. Beyond that, a backward sweep forms most of them again.
NO_WEIGHT = 1e200  # the noise of a point that is to count for nothing


class Boundary(NamedTuple):
    """At one step: the states' means (states, k) and covariance, or else r and N."""

    vectors: Array
    matrix: Array


class Schedule(NamedTuple):
    """The points in steps. A step has one time, and no place twice."""

    order: Any  # an index of the points
    time: Array  # of each step
    spans: list[slice]  # of each step's points, in that order
    places: list[Any]
    step: Any  # of each of the points, in their own order

    @classmethod
    def of(cls, points: Points, in_turn: bool = False) -> "Schedule":
        """A repeated place goes to a later step, and with `in_turn` all points after it do."""
        t, codes = points.t, points.places.codes
        step = np.append(0, np.cumsum(t[1:] != t[:-1]))
        cell, order = step * len(points.places.sites) + codes, slice(None)
        by_cell = np.argsort(cell, kind="stable")
        cell = cell[by_cell]
        if in_turn:
            step = _steps_in_turn(step.tolist(), codes.tolist())
        elif (cell[1:] == cell[:-1]).any():
            repeats = np.empty(len(t), np.intp)
            repeats[by_cell] = np.arange(len(t)) - np.searchsorted(cell, cell)
            step = np.unique(step * (repeats.max() + 1) + repeats, return_inverse=True)[1]
            order = np.argsort(step, kind="stable")  # type: ignore[assignment]
        ends = np.append(0, np.bincount(step).cumsum())
        spans, codes = list(map(slice, ends[:-1].tolist(), ends[1:].tolist())), codes[order]
        return cls(order, t[order][ends[:-1]], spans, [codes[span] for span in spans], step)

    def after(self, time: float) -> "Schedule":
        """With one more point before the others: at the first place, and in a step of its own."""
        order = np.append(0, 1 + np.arange(len(self.step))[self.order])
        spans = [slice(0, 1), *(slice(span.start + 1, span.stop + 1) for span in self.spans)]
        times, places = np.append(time, self.time), [np.zeros(1, np.intp), *self.places]
        return Schedule(order, times, spans, places, np.append(0, self.step + 1))

    def restored(self, ordered: Array) -> Array:
        """In the points' own order."""
        found = np.empty_like(ordered)
        found[self.order] = ordered
        return found


def _steps_in_turn(times: list[int], places: list[int]) -> Any:
    steps, taken = [0], {places[0]}
    for last, time, place in zip(times, times[1:], places[1:], strict=False):
        if fresh := time != last or place in taken:
            taken.clear()
        taken.add(place)
        steps.append(steps[-1] + fresh)
    return np.array(steps)


class Part(NamedTuple):
    """A group's states: for each of its states in time, a run of `width`, one for each place."""

    group: Group
    states: slice
    width: int
    covariance: Array  # in space
    steps: Step
    seen: Array  # the weight of its first state in each step's points
    root: Array | None  # if the states are whitened: what each place sees of them

    def of(self, array: Array) -> Array:
        """Its rows, with a leading axis for the states in time."""
        return array[self.states].reshape(self.group.block.size, -1)


class Backward(NamedTuple):
    """What the backward sweep knows at a step."""

    step: int
    information: Array  # N
    carried: Array  # N A
    variance: Array  # of f at the step's points, given all the data
    diagonal: Array  # of K⁻¹ there


def state_count(groups: Sequence[Group], places: int) -> int:
    return sum(group.block.size * (1 if group.is_common else places) for group in groups)


class Filter:
    """`noise` is in the schedule's order. `roots` of the groups' covariances whiten it.

    A piece of a series has a `start` in place of the prior at its first step, and an `end` that
    says how later points pull at its last.

    Attributes:
        terms: The variance of each point's signal, as its step predicts it.
        pivots: The diagonal of each L.
        last: The covariance of the states after the last step.
        later: N there, if there is an `end`.
    """

    def __init__(
        self,
        prior: Separable,
        schedule: Schedule,
        noise: Array,
        roots: Any = None,
        start: Boundary | None = None,
        end: Boundary | None = None,
    ) -> None:
        self.schedule, self._noise, self.parts = schedule, noise, list[Part]()
        places, count = len(prior.structures[None].sites), len(schedule.time)
        self.size = size = state_count(prior.groups, places)
        self._stride = 1 if 8 * count * size**2 < _KEPT_BYTES else math.isqrt(count)
        kept = len(noise) * (size + places) + (count / self._stride + self._stride + 6) * size**2
        cure = "use fewer places, a kernel with fewer states, or partitions"
        require_memory(8.0 * kept, f"filtering {size:,} states at {count:,} times", cure)
        nothing = Boundary(np.zeros((size, 1)), np.zeros((size, size)))
        self._start, self._end, self.later = start or nothing, end or nothing, end and end.matrix
        # The parts of one width move together, by one product.
        self._stacks: list[tuple[slice, Array]] = []
        for common in (False, True):
            groups = [group for group in prior.groups if group.is_common == common]
            self._stack(prior, groups, 1 if common else places, roots)
        self._spatial = [part for part in self.parts if not part.group.is_common]
        common_parts = self.parts[len(self._spatial) :]
        self._common = np.array([part.states.start for part in common_parts], np.intp)
        self._common_seen = np.array([part.seen for part in common_parts]).T
        self._moves = (np.diff(schedule.time, prepend=-math.inf) > 0).tolist()
        for part in self.parts if start else ():
            self._moves[0], part.steps.noise[0] = False, 0
        self._noises: dict[int, tuple[bytes, Array]] = {}
        self._eliminate()

    def _stack(self, prior: Separable, groups: list[Group], width: int, roots: Any) -> None:
        time, b = self.schedule.time, sum(group.block.size for group in groups)
        first, at = self.parts[-1].states.stop if self.parts else 0, 0
        transition = np.zeros((len(time), b, b))
        for group in groups:
            own, steps = slice(at, at := at + group.block.size), prior.steps(group.block, time)
            transition[:, own, own], root = steps.transition, None
            if group.is_common:
                covariance = np.array([[sum(map(prior.variance, group.factors))]])
            elif roots:
                covariance, root = np.eye(width), roots[group]
            else:
                covariance = prior.in_space(group, lambda each: each.own_covariance)
            states = slice(first + own.start * width, first + own.stop * width)
            seen = prior.functional(group.block, time)[:, 0]
            self.parts.append(Part(group, states, width, covariance, steps, seen, root))
        if groups:
            self._stacks.append((slice(first, first + b * width), transition))

    def moved(self, n: int, rows: Array, back: bool = False) -> Array:
        """A rows, or with `back` Aᵀ rows, for the transition to step n."""
        out = np.empty(rows.shape)
        for states, transitions in self._stacks:
            transition = transitions[n].T if back else transitions[n]
            source, target = (own[states].reshape(len(transition), -1) for own in (rows, out))
            if len(transition) == 1:
                np.multiply(transition, source, out=target)
            else:
                np.dot(transition, source, out=target)
        return out

    def seen(self, n: int, rows: Array) -> Array:
        """H rows."""
        places, total = self.schedule.places[n], None
        for part in self._spatial:
            first = rows[part.states.start : part.states.start + part.width]
            own = first[places] if part.root is None else part.root[places] @ first
            if part.seen[n] != 1:
                own *= part.seen[n]
            total = own if total is None else np.add(total, own, out=total)
        assert total is not None
        if len(self._common):
            total += self._common_seen[n] @ rows[self._common]
        return total

    def add_spread(self, n: int, rows: Array, out: Array) -> None:
        """out += Hᵀ rows."""
        places = self.schedule.places[n]
        for part in self._spatial:
            first = out[part.states.start : part.states.start + part.width]
            own = rows if part.seen[n] == 1 else part.seen[n] * rows
            if part.root is None:
                first[places] += own
            else:
                first += part.root[places].T @ own
        if len(self._common):
            out[self._common] += self._common_seen[n][:, None] * rows.sum(axis=0)

    def _predicted(self, n: int, filtered: Array) -> Array:
        """A new array."""
        if not self._moves[n]:
            return filtered.copy()
        covariance = self.moved(n, np.ascontiguousarray(self.moved(n, filtered).T))
        for at, part in enumerate(self.parts):
            if not (n and part.group.block.noiseless):
                noise = part.steps.noise[n]
                if self._noises.get(at, (b"",))[0] != noise.tobytes():  # even times share one
                    product = noise[:, None, :, None] * part.covariance[:, None]
                    self._noises[at] = noise.tobytes(), product.reshape(len(noise) * part.width, -1)
                covariance[part.states, part.states] += self._noises[at][1]
        return covariance

    def _eliminate(self) -> None:
        from scipy.linalg.blas import dtrsm
        from scipy.linalg.lapack import dpotrf

        self.lowers, self.gains, self._checkpoints = list[Array](), list[Array](), list[Array]()
        pivots, terms = np.empty((2, len(self._noise)))
        covariance, gains = self._start.matrix, np.empty((len(self._noise), self.size))
        for n, span in enumerate(self.schedule.spans):
            if n % self._stride == 0:
                self._checkpoints.append(covariance)
            covariance, gain = self._predicted(n, covariance), gains[span]
            gain[:] = self.seen(n, covariance)
            innovations = np.ascontiguousarray(self.seen(n, gain.T))
            diagonal = innovations.reshape(-1)[:: len(gain) + 1]
            terms[span] = diagonal
            diagonal += self._noise[span]
            lower, failed = dpotrf(innovations.T, lower=1, overwrite_a=1)
            if failed:
                require_digits(math.inf)
            dtrsm(1.0, lower, gain.T, side=1, lower=1, trans_a=1, overwrite_b=1)
            covariance -= gain.T @ gain
            pivots[span] = lower.diagonal()
            self.lowers.append(lower)
            self.gains.append(gain)
        self.terms, self.pivots = terms, pivots
        self.last, self.log_determinant = covariance, 2 * float(np.log(pivots).sum())
        # A pivot is a difference, of terms that are as large as any earlier predicted variance.
        growth = float((np.maximum.accumulate(terms) / pivots**2).max())
        self.rounding_error = ROUNDOFF * max(growth, 1)
        require_digits(self.rounding_error)

    def whitened(self, values: Array) -> tuple[Array, Array]:
        """L⁻¹ times the innovations of values (points, k), in its order; and the last means."""
        from scipy.linalg.blas import dtrsm

        found, mean = np.empty(values.shape), self._start.vectors + np.zeros(values.shape[1])
        for n, span in enumerate(self.schedule.spans):
            if self._moves[n]:
                mean = self.moved(n, mean)
            rest = values[span] - self.seen(n, mean)
            found[span] = own = dtrsm(1.0, self.lowers[n], rest, lower=1)
            mean += self.gains[n].T @ own
        return found, mean

    def forecasts(self, values: Array) -> tuple[Array, Array]:
        """The moments of each point's signal, given the `values` before it in the schedule."""
        explained = np.concatenate([(np.tril(own, -1) ** 2).sum(axis=1) for own in self.lowers])
        return values - self.pivots[:, None] * self.whitened(values)[0], self.terms - explained

    def pulls(self, whitened: Array) -> tuple[Array, Array]:
        """K⁻¹y, and r at each step: (steps, states, k)."""
        from scipy.linalg.blas import dtrsm

        spans, alpha = self.schedule.spans, np.empty(whitened.shape)
        pulls = np.empty((len(spans), self.size, whitened.shape[1]))
        pull = self._end.vectors + np.zeros(pulls.shape[2])
        for n in reversed(range(len(spans))):
            rest = whitened[spans[n]] - self.gains[n] @ pull
            alpha[spans[n]] = own = dtrsm(1.0, self.lowers[n], rest, lower=1, trans_a=1)
            self.add_spread(n, own, pull)
            pulls[n] = pull
            if self._moves[n]:
                pull = self.moved(n, pull, back=True)
        return alpha, pulls

    def backwards(self) -> Iterator[Backward]:
        """From the last step to the first. An array lasts until the next step."""
        from scipy.linalg.blas import dtrsm
        from scipy.linalg.lapack import dtrtri

        information = self._end.matrix.copy()
        for n in reversed(range(len(self.gains))):
            lower, noise = self.lowers[n], self._noise[self.schedule.spans[n]]
            gain = dtrsm(1.0, lower, self.gains[n].T, side=1, lower=1).T  # S⁻¹ H P
            whitener, pulled = dtrtri(lower, lower=1)[0], gain @ information
            inverse = pulled @ gain.T
            # Both terms shrink with the noise, so the variance keeps its digits at either extreme.
            variance = noise * (self.seen(n, gain.T).diagonal() - noise * inverse.diagonal())
            inverse += whitener.T @ whitener
            half = np.zeros((self.size, len(gain)))
            self.add_spread(n, inverse, half)
            change = np.zeros(information.shape)
            self.add_spread(n, 0.5 * half.T - pulled, change)
            information += change
            information += change.T
            carried = information
            if self._moves[n]:
                carried = np.ascontiguousarray(self.moved(n, information, back=True).T)
            yield Backward(n, information, carried, variance, inverse.diagonal())
            if self._moves[n]:
                information = self.moved(n, carried, back=True)

    def covariances_backwards(self) -> Iterator[Array]:
        """The filtered one before each step, from the last step to the first."""
        for at in reversed(range(len(self._checkpoints))):
            run, first = [self._checkpoints[at]], at * self._stride
            for n in range(first, min(first + self._stride, len(self.gains)) - 1):
                run.append(self._predicted(n, run[-1]))
                run[-1] -= self.gains[n].T @ self.gains[n]
            yield from reversed(run)
