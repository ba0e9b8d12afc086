"""The system that a backend eliminates straight from the kernel's structure, with no matrix."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sparsegp_backends import chain
from sparsegp_backends.chain import Context, Summary, Totals

from .._data.arrays import Array
from .._data.limits import require_memory
from .._data.observations import LEAST_NOISE, Observations
from .._systems.contract import (
    REFUSE_ABOVE,
    ROUNDOFF,
    Evaluation,
    Prior,
    Signal,
    Smoother,
    Target,
    log_density,
    require_digits,
    require_finite,
)
from ..errors import NumericalError
from .even_grid import LEAST_POINTS, totals_on_grid
from .interpolation import exact_points
from .variance_repair import Smoothed, repair, warn_of_doubtful

_MODEST_STATE_DIM = 32  # up to here, the data would run out of memory before the checkpoints
_MOST_LOSS_ACROSS_MODES = 1e-10


def pivot_loss(totals: Totals) -> float:
    """The relative error that one step's rounding leaves in the worst pivot."""
    largest, least = totals.largest_term, totals.least_pivot
    if least <= 0:
        return math.inf
    require_finite(largest)
    return ROUNDOFF * largest / least


def evaluation_of(totals: Totals, derivatives: Sequence[float] = ()) -> Evaluation:
    log_determinant, data_fit, observed, least, largest, cancellation = totals
    loss = ROUNDOFF * largest / least if least > 0 else math.inf
    if not loss <= REFUSE_ABOVE:  # tested here, as calls count in a sampler's inner loop
        require_digits(pivot_loss(totals))
    # Rounding adds up over the points that the filter remembers, which `cancellation` reflects. It
    # levels off at the square root, where an update becomes too small to change the covariance.
    drift = min(ROUNDOFF * cancellation, loss * observed, math.sqrt(loss))
    value = log_density(log_determinant, data_fit, observed)
    require_finite(value + sum(derivatives))
    return tuple.__new__(Evaluation, (value, max(loss, drift), derivatives))


def needs_one_segment(prior: Prior, loss: float) -> bool:
    """Whether the boundaries' rounding would reach a gradient, as it does where modes cancel."""
    return prior.space.has_cancelling_modes and loss > _MOST_LOSS_ACROSS_MODES


def evaluate_unchecked(
    prior: Prior,
    t: Array,
    y: Array,
    yerr: Array | None,
    mean: float,
    threads: int,
    gradient: bool,
    by_point: tuple[Array, ...] = (),
) -> Evaluation | None:
    """The short way for sorted float64 arrays, which the elimination checks as it reads them.

    None sends anything else the long way, which converts, sorts, or says what is wrong. With
    `gradient`, two arrays in `by_point` receive the derivatives by each y and each noise variance.
    """
    space, coefficients, noise = prior
    if gradient and space.size > _MODEST_STATE_DIM:
        return None  # the long way checks the memory
    try:
        native = chain.System(space.chain, coefficients, t, y, yerr, noise, mean, threads, 0, None)
        found = None
        if len(t) >= LEAST_POINTS and not by_point:
            found = totals_on_grid(native, prior, t, yerr, threads, gradient)
        totals, derivatives = found or _totals(native, gradient, by_point)
        if not totals.observed:
            return None
        evaluation = evaluation_of(totals, derivatives)
        return (
            None if gradient and needs_one_segment(prior, evaluation.rounding_error) else evaluation
        )
    except chain.UnusableSeries:
        return None
    except NumericalError:
        if noise >= LEAST_NOISE:
            raise
        return None


def join(prior: Prior, summaries: Sequence[Summary], before: Sequence[float]) -> list[Context]:
    """What surrounds each piece of a series, from their summaries and the time before each."""
    totals, states, corrections = prior.space.chain.join(summaries, before[0])
    if not Totals._make(totals).least_pivot > 0:
        require_digits(math.inf)
    return list(map(Context, before, [(), *states[1:]], corrections[1:]))


def require_checkpoint_memory(native: chain.Chain, states: int, count: int, threads: int) -> None:
    """At worst, a lane keeps √length states at checkpoints and as many on its tape, twice."""
    if states > _MODEST_STATE_DIM:
        kept = 4 * math.sqrt(count * native.lanes * threads)
        work = f"a backward sweep over {count} points with {states} states"
        require_memory(4.0 * states**2 * kept, work, "use a kernel with fewer states")


def signal_from(solve: Callable[..., tuple[Totals, float]], count: int) -> Signal:
    """`solve` fills the native solve's four arrays, and gives its totals and their loss."""
    solution, diagonal, mean, variance = (np.empty(count) for _ in range(4))
    totals, loss = solve(solution, diagonal, mean, variance)
    roughness = float(np.einsum("i,i->", solution, mean))
    return Signal(mean, variance, solution, diagonal, roughness, totals.log_determinant, loss)


def _totals(
    native: chain.System, gradient: bool, by_point: tuple[Array, ...] = ()
) -> tuple[Totals, Sequence[float]]:
    fields, derivatives = native.gradient(*by_point) if gradient else (native.likelihood(), ())
    return tuple.__new__(Totals, fields), derivatives


class StructuredSystem:
    """A `System`, or with `context` its share for one piece of a longer series.

    Its record may have missing values, and `mean` is taken from them as they are read. `segments`
    is 0 to choose, 1 for the sequential elimination, or a count.
    """

    def __init__(
        self,
        prior: Prior,
        data: Observations,
        threads: int,
        *,
        mean: float = 0.0,
        segments: int = 0,
        context: Context | None = None,
    ) -> None:
        self._prior, self._data, self._mean = prior, data, mean
        self._interpolates = exact_points(prior.noise, data).size > 0
        if self._interpolates and all(block.direct for block in prior.space.blocks):
            segments = 1  # a segment starts these states from no variance, which leaves no pivot
        self._threads, self._segments, self._context = threads, segments, context
        self._native = self._native_of(data.y, mean)

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        found = self._judged(*self.totals(gradient, values))
        return (
            self._sequential().evaluate(True, values)
            if gradient and self._too_cut(found)
            else found
        )

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        """The gradient, and from the same sweep those by each value and each noise variance."""
        self._require_checkpoint_memory()
        by_point = np.empty(len(self._data.t)), np.empty(len(self._data.t))
        found = self._judged(*_totals(self._with(values), True, by_point))
        return (
            self._sequential().differentiate(values) if self._too_cut(found) else (found, *by_point)
        )

    def solve(self, values: Array | None = None) -> Array:
        solution = np.empty(len(self._data.t))
        self._solve_into(values, solution, None)
        return solution

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        solution, diagonal = np.empty(len(self._data.t)), np.empty(len(self._data.t))
        self._solve_into(values, solution, diagonal)
        return solution, diagonal

    def signal(self, values: Array | None = None) -> Signal:
        return signal_from(functools.partial(self._solve_into, values), len(self._data.t))

    def signal_mean(self, values: Array | None = None) -> Array:
        mean = np.empty(len(self._data.t))
        self._solve_into(values, None, None, mean)
        return mean

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        self._require_checkpoint_memory()
        native = self._with(values)
        totals = Totals._make(native.factorize())
        overall = self._judged(totals).rounding_error
        loss, backwards = pivot_loss(totals), functools.cache(self.reversed)

        def smooth(times: Array, target: Target) -> tuple[Array, Array]:
            found = self._smoothed(native, times, target)
            if self._interpolates and not target.derivative:
                # At an exact value the variance is 0, and what is left of it is rounding.
                rows = np.abs(found.variance) < 64 * ROUNDOFF * totals.largest_term
                found.variance[rows] = found.filtered[rows] = 0
            warn_of_doubtful(self.repair(found, times, target, loss, backwards))
            return found.mean, found.variance

        return smooth, overall

    def totals(
        self, gradient: bool = False, values: Array | None = None
    ) -> tuple[Totals, Sequence[float]]:
        """Unjudged, so that the shares of pieces can be added up first."""
        if gradient:
            self._require_checkpoint_memory()
        native, data, found = self._with(values), self._data, None
        if len(data.t) >= LEAST_POINTS and not self._segments and self._context is None:
            found = totals_on_grid(native, self._prior, data.t, data.yerr, self._threads, gradient)
        return found or _totals(native, gradient)

    def summarize(self) -> Summary:
        """For `join`."""
        return self._native.summarize()

    def smoothed(self, times: Array, target: Target) -> Smoothed:
        """With no repair."""
        return self._smoothed(self._native, times, target)

    def repair(
        self,
        found: Smoothed,
        times: Array,
        target: Target,
        loss: float,
        backwards: Callable[[], "StructuredSystem"],
    ) -> int:
        """Repairs cancelled variances in place, and counts those that stay doubtful."""

        def reverse(rows: Any) -> Smoothed:
            return backwards().smoothed(-times[rows], target)

        return repair(found, loss, None if self._prior.space.varying else reverse)

    def reversed(
        self, context: Context | None = None, until: float | None = None
    ) -> "StructuredSystem":
        """With time reversed. A piece runs on `until` the time before it, to keep its queries."""
        t, y, yerr = self._data.t, self._data.y, self._data.yerr

        def turned(array: Array, last: float | None) -> Array:
            return np.append(array[::-1], [] if until is None else [last])

        errors = None if yerr is None else turned(yerr, math.nan)
        data = Observations(-turned(t, until), turned(y, math.nan), errors)
        return StructuredSystem(
            self._prior,
            data,
            self._threads,
            mean=self._mean,
            segments=self._segments,
            context=context,
        )

    def profile(self) -> tuple[int, float, float]:
        """Of the last likelihood: its segments, and the seconds in sweeps and in boundaries."""
        return self._native.profile()

    def _solve_into(self, values: Array | None, *out: Array | None) -> tuple[Totals, float]:
        self._require_checkpoint_memory()
        totals = Totals._make(self._with(values).solve(*out))
        return totals, self._judged(totals).rounding_error

    def _too_cut(self, gradient: Evaluation) -> bool:
        chosen_here = not self._segments and self._context is None
        return chosen_here and needs_one_segment(self._prior, gradient.rounding_error)

    def _sequential(self) -> "StructuredSystem":
        return StructuredSystem(self._prior, self._data, self._threads, mean=self._mean, segments=1)

    def _judged(self, totals: Totals, derivatives: Sequence[float] = ()) -> Evaluation:
        # A pivot of exactly 0 leaves NaN behind it.
        least = 0.0 if math.isnan(totals.data_fit) else totals.least_pivot
        if self._interpolates and not least * REFUSE_ABOVE > ROUNDOFF * totals.largest_term:
            raise NumericalError(
                "with no noise, the kernel is too smooth for times this close: to within rounding, "
                "earlier values already fix a later one. Raise noise_variance, or use a rougher "
                "kernel or a shorter lengthscale"
            )
        return evaluation_of(totals, derivatives)

    def _with(self, values: Array | None) -> chain.System:
        return self._native if values is None else self._native_of(values, 0.0)

    def _native_of(self, y: Array, mean: float) -> chain.System:
        (space, coefficients, noise), data = self._prior, self._data
        settings = (self._threads, self._segments, self._context)
        return chain.System(space.chain, coefficients, data.t, y, data.yerr, noise, mean, *settings)

    def _require_checkpoint_memory(self) -> None:
        space = self._prior.space
        require_checkpoint_memory(space.chain, space.size, len(self._data.t), self._threads)

    def _smoothed(self, native: chain.System, times: Array, target: Target) -> Smoothed:
        space, coefficients, _ = self._prior
        functional = space.functional(coefficients, times, *target)
        covariance = space.covariance_with(coefficients, times, functional, *target)
        found = Smoothed(*(np.empty(len(times)) for _ in range(3)))
        native.predict(times, functional, covariance, *found)
        return found
