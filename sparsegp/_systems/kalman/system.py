"""The system that btd eliminates straight from the kernel's structure, with no matrix."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sparsegp_backends import chain
from sparsegp_backends.chain import Context, Summary, Totals

from ..._data.arrays import Array
from ..._data.limits import require_memory
from ..._data.observations import LEAST_NOISE
from ..._latent.state_space import Latent
from ..._observe.operator import Events
from ..._observe.query import Query
from ...errors import NumericalError
from ..chain_system import NEGLIGIBLE_VARIANCE, ChainSystem
from ..contract import REFUSE_ABOVE, ROUNDOFF, Evaluation, Signal, Smoother
from ..variance_repair import Smoothed, repair, warn_of_doubtful
from .covariance import by_pieces
from .even_grid import LEAST_POINTS, totals_on_grid
from .sides import SweptSides
from .totals import evaluation_of, pivot_error

_MODEST_STATE_DIM = 32  # up to here, the data would run out of memory before the checkpoints
_MOST_ERROR_ACROSS_MODES = 1e-10
_DRAWS_AT_ONCE = 32  # more would spend longer on their Gram matrix than they save


def evaluate_unchecked(
    latent: Latent,
    noise: float,
    t: Array,
    y: Array,
    yerr: Array | None,
    mean: float,
    threads: int,
    gradient: bool,
    by_point: tuple[Array, ...] = (),
) -> Evaluation | None:
    """One series in sorted float64 arrays, which the elimination checks as it reads them.

    None sends anything else the long way, which converts, sorts, or says what is wrong. With
    `gradient`, two arrays in `by_point` receive the derivatives by each y and each noise variance.
    """
    space, coefficients, _, _ = latent
    if gradient and space.size > _MODEST_STATE_DIM:
        return None  # the long way checks the memory
    try:
        native = chain.System(space.chain, coefficients, t, y, yerr, noise, mean, threads, 0, None)
        found = None
        if len(t) >= LEAST_POINTS and not by_point:
            found = totals_on_grid(native, latent, noise, t, yerr, threads, gradient)
        totals, derivatives = found or _totals(native, gradient, by_point)
        if not totals.observed:
            return None
        evaluation = evaluation_of(totals, derivatives)
        return None if gradient and _cuts_lose_digits(latent, evaluation) else evaluation
    except chain.UnusableSeries:
        return None
    except NumericalError:
        if noise >= LEAST_NOISE:
            raise
        return None


class KalmanSystem(ChainSystem):
    """A `System`, or with `context` its share for one piece of a longer series.

    Its values may be missing, and `mean` is taken from them as they are read. `segments` is 0 to
    choose, 1 for the sequential elimination, or a count.
    """

    def __init__(
        self,
        events: Events,
        values: Array,
        threads: int,
        *,
        mean: float = 0.0,
        segments: int = 0,
        context: Context | None = None,
    ) -> None:
        super().__init__(events, values, threads)
        self._mean, self._context = mean, context
        self._segments = 1 if events.needs_one_segment else segments
        self._own: chain.System | None = None

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        found = self.judged(*self.totals(gradient, values))
        again = gradient and self.is_too_cut(found)
        return self.sequential().evaluate(True, values) if again else found

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        by_event = self._blank(), self._blank()
        found = self.judged(*self.totals(True, values, by_event))
        if self.is_too_cut(found):
            return self.sequential().differentiate(values)
        gather = self.events.timeline.gather
        return found, gather(by_event[0]), gather(by_event[1])

    def solve(self, values: Array | None = None) -> Array:
        return self._solved(values, self._blank(), None)[0][0]

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        solution, diagonal = self._solved(values, self._blank(), self._blank())[0]
        return solution, diagonal

    def signal(self, values: Array | None = None) -> Signal:
        found, totals, error = self._solved(values, *(self._blank() for _ in range(4)))
        solution, diagonal, mean, variance = found
        roughness = float(np.einsum("i,i->", solution, mean))
        return Signal(mean, variance, solution, diagonal, roughness, totals.log_determinant, error)

    def signal_mean(self, values: Array | None = None) -> Array:
        return self._solved(values, None, None, self._blank())[0][0]

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        self._require_checkpoint_memory()
        totals = self.floored((native := self.native(values)).factorize())
        overall = self.judged(totals).rounding_error
        error = pivot_error(totals)

        def smooth(query: Query) -> tuple[Array, Array]:
            if query.exposure is None:
                found = self._predicted(native, query, totals.largest_term)
            else:
                found = self.smoothed(query, values)
            warn_of_doubtful(self.repair(found, query, error, lambda: self._backwards))
            return found.mean, found.variance

        return smooth, overall

    def covariance(self, query: Query) -> Array:
        events = self.events
        if query.exposure is not None or events.needs_one_segment:
            return super().covariance(query)
        readout = query.prepared(events, events.readout)
        matrix = by_pieces(events, events.timeline.spread(self._values), readout, self._threads)
        if not isinstance(readout.order, slice):
            matrix[np.ix_(readout.order, readout.order)] = matrix.copy()
        return matrix

    def sides(self, columns: Array, values: Array) -> SweptSides:
        self._require_checkpoint_memory()
        return SweptSides(self, columns, values)

    def posterior_draws(
        self, values: Array, query: Query, size: int, rng: np.random.Generator
    ) -> Array:
        """The query's points join the chain as missing ones, so that the draws share its sweeps."""
        events, count = self.events.with_points(query), len(values)
        joint = KalmanSystem(events, values, self._threads)
        joint._require_checkpoint_memory()
        native, signal = joint.native(), events.draw(size, rng, self._threads)
        own, wanted = np.split(events.timeline.events[: events.timeline.count], [count])
        draws, spread = signal.take(wanted, axis=1), np.sqrt(self.events.noise_variances())
        for first in range(0, size, _DRAWS_AT_ONCE):
            simulated = signal[first : first + _DRAWS_AT_ONCE]
            simulated[:, own] += spread * rng.standard_normal((len(simulated), count))
            means = np.empty((len(simulated) + 1, signal.shape[1]))
            native.eliminate(simulated.ravel(), True).solve(None, means.ravel())
            guesses = means.take(wanted, axis=1)
            draws[first : first + _DRAWS_AT_ONCE] += guesses[-1] - guesses[:-1]
        return draws

    def totals(
        self, gradient: bool = False, values: Array | None = None, by_event: tuple[Array, ...] = ()
    ) -> tuple[Totals, Sequence[float]]:
        """Unjudged, so that the shares of pieces can be added up first."""
        if gradient:
            self._require_checkpoint_memory()
        events, native, found = self.events, self.native(values), None
        t, whole = events.timeline.time, self._context is None
        if len(t) >= LEAST_POINTS and whole and events.marks is None:
            grid = events.latent, events.common_noise, t, events.errors, self._threads, gradient
            found = None if self._segments or by_event else totals_on_grid(native, *grid)
        totals, by_number = found or _totals(native, gradient, by_event)
        return self.floored(totals), self.pull_back(by_number) if gradient else by_number

    def summarize(self) -> Summary:
        """For `join`."""
        return self.native().summarize()

    def smoothed(self, query: Query, values: Array | None = None) -> Smoothed:
        """With no repair."""
        if query.exposure is None:
            return self._predicted(self.native(values), query)
        return self._inserted(query, self._values - self._mean if values is None else values)

    def repair(
        self, found: Smoothed, query: Query, error: float, backwards: Callable[[], "KalmanSystem"]
    ) -> int:
        """Repairs cancelled variances in place, and counts those that stay doubtful."""

        def reverse(rows: Any) -> Smoothed:
            return backwards().smoothed(query.take(rows))

        return repair(found, error, None if self.events.latent.space.varying else reverse)

    def reversed(
        self, context: Context | None = None, until: float | None = None
    ) -> "KalmanSystem":
        """With time reversed. A piece runs on `until` the time before it, to keep its queries."""
        events = self.events.under(self.events.operator.reversed(until))
        settings = {"mean": self._mean, "segments": self._segments, "context": context}
        return KalmanSystem(events, self._values, self._threads, **settings)  # type: ignore[arg-type]

    def native(self, values: Array | None = None) -> chain.System:
        """The compiled system. That of its own values lasts, and keeps its checkpoints."""
        events, settings = self.events, (self._threads, self._segments, self._context)
        if values is not None:
            return events.native(events.timeline.spread(values), *settings)
        if self._own is None:
            self._own = events.native(events.timeline.spread(self._values), *settings, self._mean)
        return self._own

    def pull_back(self, by_number: Sequence[float]) -> Sequence[float]:
        """A `System`'s derivatives, from the compiled ones."""
        return self.events.pull_back(by_number, self._values if self._context is None else None)

    def is_too_cut(self, gradient: Evaluation) -> bool:
        """Whether that gradient should be taken again, on the `sequential` system."""
        chosen_here = not self._segments and self._context is None
        return chosen_here and _cuts_lose_digits(self.events.latent, gradient)

    def sequential(self) -> "KalmanSystem":
        return KalmanSystem(self.events, self._values, self._threads, mean=self._mean, segments=1)

    def floored(self, fields: Sequence[float]) -> Totals:
        """The compiled totals, with the least term that the events know of."""
        totals, least = tuple.__new__(Totals, fields), self.events.least_term
        return totals._replace(largest_term=least) if totals.largest_term < least else totals

    def judged(self, totals: Totals, derivatives: Sequence[float] = ()) -> Evaluation:
        """Refuses totals that rounding has left no digits."""
        # A pivot of exactly 0 leaves NaN behind it.
        least = 0.0 if math.isnan(totals.data_fit) else totals.least_pivot
        if self.events.interpolates and not least * REFUSE_ABOVE > ROUNDOFF * totals.largest_term:
            raise NumericalError(
                "with no noise, other values already fix one of the values to within rounding, as "
                "when the kernel is too smooth for times this close. Raise noise_variance, or use "
                "a rougher kernel or a shorter lengthscale"
            )
        return evaluation_of(totals, derivatives)

    @functools.cached_property
    def _backwards(self) -> "KalmanSystem":
        return self.reversed()

    def _over(self, events: Events) -> "KalmanSystem":
        return KalmanSystem(events, self._values, self._threads, context=self._context)

    def _moments(self, values: Array) -> Smoothed:
        self._require_checkpoint_memory()
        timeline = self.events.timeline
        require_memory(24.0 * len(timeline.time), "this prediction", "predict in batches")
        filtered, mean, variance = out = np.empty((3, len(timeline.time)))
        self.native(values).moments(out.ravel())
        return Smoothed(*map(timeline.gather, (mean, variance, filtered)))

    def _predicted(self, native: chain.System, query: Query, largest_term: float = 0.0) -> Smoothed:
        """From the checkpoints, so only the data near the query's points are read again."""
        readout = query.prepared(self.events, self.events.readout)
        found = Smoothed(np.empty(count := len(query.t)), np.empty(count), np.empty(count))
        native.predict(readout.time, readout.functional, readout.covariance, *found)
        if self.events.interpolates and not query.derivative:
            terms = largest_term if readout.variance is None else readout.variance
            rows = np.abs(found.variance) < NEGLIGIBLE_VARIANCE * terms
            found.variance[rows] = found.filtered[rows] = 0
        for own in () if isinstance(readout.order, slice) else found:
            own[readout.order] = own.copy()
        return found

    def _blank(self) -> Array:
        return np.empty(len(self.events.timeline.time))

    def _solved(
        self, values: Array | None, *out: Array | None
    ) -> tuple[list[Array], Totals, float]:
        """Of α, the diagonal, and f's mean and variance, those that have an array in `out`."""
        self._require_checkpoint_memory()
        totals = self.floored(self.native(values).solve(*out))
        found = [self.events.timeline.gather(own) for own in out if own is not None]
        return found, totals, self.judged(totals).rounding_error

    def _require_checkpoint_memory(self) -> None:
        """At worst, a lane keeps √length states at checkpoints and as many on its tape, twice."""
        events = self.events
        if (states := events.size) > _MODEST_STATE_DIM:
            count = len(events.timeline.time)
            kept = 4 * math.sqrt(count * events.chain.lanes * self._threads)
            work = f"a backward sweep over {count} points with {states} states"
            require_memory(4.0 * states**2 * kept, work, "use a kernel with fewer states")


def _cuts_lose_digits(latent: Latent, gradient: Evaluation) -> bool:
    """Whether the segments' rounding would reach a gradient, as it does where modes cancel."""
    return latent.space.has_cancelling_modes and gradient.rounding_error > _MOST_ERROR_ACROSS_MODES


def _totals(
    native: chain.System, gradient: bool, by_event: tuple[Array, ...] = ()
) -> tuple[Totals, Sequence[float]]:
    fields, derivatives = native.gradient(*by_event) if gradient else (native.likelihood(), ())
    return tuple.__new__(Totals, fields), derivatives
