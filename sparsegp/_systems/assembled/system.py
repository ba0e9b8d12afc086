"""The `System` whose factorisation, solves and inverse are all the work of a backend."""

import functools
import math
from typing import Any

import numpy as np

from sparsegp_backends import factorize

from ..._data.arrays import Array
from ..._data.stacks import quadratic
from ..._observe.operator import Events
from ..._observe.query import Query
from ..._observe.series import SeriesEvents
from ..chain_system import ChainSystem
from ..contract import (
    ROUNDOFF,
    WARN_ABOVE,
    Evaluation,
    Signal,
    Smoother,
    log_density,
    require_digits,
    require_finite,
)
from ..kalman.system import KalmanSystem
from ..variance_repair import Smoothed, doubtful_rows, warn_of_doubtful
from .assembly import Assembly
from .compiled import CompiledAssembly
from .dense import DenseAssembly

_ADVICE = {
    "precision": 'For a smooth or densely sampled GP, use form="augmented"',
    "augmented": "A predicted state covariance is singular, or nearly so: raise the noise "
    "variance, or drop states that are redundant or known exactly",
}
# The unexplained share of a point's noise is a difference from 1. Below the first, the difference
# is avoided if its relative error would pass the second.
_SMALL_SHARE, _MOST_ERROR_OF_SHARE = 0.1, 1e-10
_ENTRIES_AT_ONCE = 1 << 20  # bounds the (times, b, b) temporaries of a prediction


class AssembledSystem(ChainSystem):
    """`spent` is an earlier one that is no longer needed, whose analysis is taken over if it fits.

    Two things need a wider pattern, and cost a second factor unless they are asked for at once:
    a smoother needs `whole_blocks`, and the diagonal of K⁻¹ under small noise needs the observed
    states `coupled`.
    """

    def __init__(
        self,
        events: Events,
        values: Array,
        threads: int,
        backend: str,
        form: str,
        spent: "AssembledSystem | None" = None,
        whole_blocks: bool = False,
        coupled: bool = False,
    ) -> None:
        super().__init__(events, values, threads)
        self._backend, self._form, self._whole_blocks = backend, form, whole_blocks
        self._needs_coupling: bool = coupled or bool(spent and spent._needs_coupling)
        self._coupled = self._needs_coupling
        # Rounding here is like that of the structured path, which alone sees the filtered variances
        # that measure it. So that path is asked for error estimates, and for no result.
        self._estimator = KalmanSystem(events, np.zeros(len(values)), threads)
        with np.errstate(over="ignore", invalid="ignore"):
            self._assembly: Assembly = (
                DenseAssembly(events, self._coupled)
                if isinstance(events, SeriesEvents)
                else CompiledAssembly(events, form, whole_blocks, self._coupled)
            )
            self._pivot_error = error = ROUNDOFF * self._assembly.signal_to_noise(self._estimator)
        require_digits(error)
        adds_up = min(error * len(values), math.sqrt(error)) > WARN_ABOVE
        self._error = max(error, self._estimator.evaluate().rounding_error if adds_up else 0.0)
        self._matrix, pattern = self._assembly.matrix(), self._assembly.pattern
        self.factor: Any = (
            spent.factor.refactorize(self._matrix, copy=False)
            if spent and pattern.is_same(spent._assembly.pattern)
            else factorize(
                self._matrix,
                backend,
                events.size,
                threads=threads,
                signs=self._assembly.signs,
                estimate_condition=False,
                advice=_ADVICE[form],
                copy=False,
            )
        )

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        if gradient:
            return self.differentiate(values)[0]
        unknowns, _, solution = self._solved(values)
        return self._evaluation(solution, self._assembly.process_fit(unknowns), ())

    def differentiate(self, values: Array | None = None) -> tuple[Evaluation, Array, Array]:
        assembly, inverse = self._assembly, self._inverse_for_gradient
        unknowns, _, solution = self._solved(values)
        process_fit, explained, by_number = assembly.contract(unknowns, solution, inverse)
        del unknowns  # memory is at its peak from here on
        by_variance = (solution**2 - self._diagonal(explained, inverse)) / 2
        derivatives = self.events.pull_back(
            assembly.with_noise(by_number, by_variance), self._values
        )
        gather = self.events.timeline.gather
        found = self._evaluation(solution, process_fit, derivatives)
        return found, -gather(solution), gather(by_variance)

    def solve(self, values: Array | None = None) -> Array:
        return self.events.timeline.gather(self._solved(values)[2])

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        signal = self.signal(values)
        return signal.solution, signal.diagonal

    def signal(self, values: Array | None = None) -> Signal:
        return self._signal(values, True)

    def signal_mean(self, values: Array | None = None) -> Array:
        mean = self._assembly.signal_mean(self._solved(values)[1], self._spread(values))
        return self.events.timeline.gather(mean)

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        plain = isinstance(self._assembly, CompiledAssembly)
        if plain and not self._whole_blocks:
            return self._widest.smoother(values)
        y = self._values if values is None else values
        unknowns = self._solved(y)[0] if plain else None

        def smooth(query: Query) -> tuple[Array, Array]:
            if unknowns is None or query.exposure is not None:
                mean, variance, filtered = self._inserted(query, y)
            else:
                mean, variance, filtered = self._predicted(query, unknowns)
            doubtful = doubtful_rows(variance, filtered, self._pivot_error)
            warn_of_doubtful(len(doubtful), "a larger noise_variance, or btd's structured path,")
            return mean, variance

        return smooth, self._error

    def _over(self, events: Events) -> "AssembledSystem":
        assert isinstance(events, SeriesEvents)
        zeros = np.zeros(events.operator.observed)
        return AssembledSystem(events, zeros, self._threads, self._backend, "augmented")

    def _moments(self, values: Array) -> Smoothed:
        found = self._signal(values, False)
        return Smoothed(found.mean, found.variance, self._estimator._moments(values).filtered)

    def _predicted(self, query: Query, unknowns: Array) -> Smoothed:
        (space, coefficients, *_), t, assembly = self.events.latent, query.t, self._assembly
        assert isinstance(assembly, CompiledAssembly)
        functional = space.functional(coefficients, t, query.components, query.derivative)
        functional = np.broadcast_to(functional, (len(t), space.size))
        mean, variance, filtered = found = Smoothed(*(np.zeros(len(t)) for _ in range(3)))
        stride = max(1, _ENTRIES_AT_ONCE // space.size**2)
        for part in (slice(first, first + stride) for first in range(0, len(t), stride)):
            own = t[part], functional[part], unknowns, self._inverse
            mean[part], variance[part] = assembly.between(*own)
        for block in space.blocks:  # the prior's variance is a bound, so few rows need an estimate
            g = functional[:, block.states]
            filtered += quadratic(g, block.covariance(t), g)
        if (rows := doubtful_rows(variance, filtered, self._pivot_error)).size:
            filtered[rows] = self._estimator.smoothed(query.take(rows)).filtered
        return found

    def _signal(self, values: Array | None, with_diagonal: bool) -> Signal:
        (unknowns, seen, solution), inverse = self._solved(values), self._inverse
        roughness, explained = self._assembly.explained(unknowns, inverse)
        diagonal = self._diagonal(explained, inverse) if with_diagonal else 0 * explained
        arrays, numbers = (seen, explained, solution, diagonal), (roughness, self._log_determinant)
        found = self._assembly.of_signal(Signal(*arrays, *numbers, self._error))
        return Signal._make([*map(self.events.timeline.gather, found[:4]), *found[4:]])

    def _diagonal(self, explained: Array, inverse: Array) -> Array:
        """That of K⁻¹, at each event."""
        assembly = self._assembly
        if math.isnan(explained[0]):
            shares = assembly.unexplained_by_multipliers(self._matrix, inverse)
        else:
            shares = 1 - explained * assembly.weight
        # With one observed state, `explained` is one entry of the inverse and has all its digits.
        least = min(_SMALL_SHARE, self._pivot_error / _MOST_ERROR_OF_SHARE)
        if len(assembly.observation) > 1 and not shares.min() >= least:
            self._needs_coupling = True
            exact = (self if self._coupled else self._widest)._shares_by_coupling
            shares = np.where(exact < _SMALL_SHARE, exact, shares)
        return shares * assembly.weight

    @functools.cached_property
    def _shares_by_coupling(self) -> Array:
        return self._assembly.unexplained_by_coupling(self._matrix, self._inverse)

    @property
    def _widest(self) -> "AssembledSystem":
        """With whole blocks, and with the observed states coupled once that has proved needed."""
        wider = vars(self).get("_wider")
        if wider is None or wider._coupled < self._needs_coupling:
            settings = self._threads, self._backend, self._form, None, True, self._needs_coupling
            self._wider = wider = AssembledSystem(self.events, self._values, *settings)
        return wider

    @functools.cached_property
    def _inverse(self) -> Array:
        return self.factor.selected_inverse(copy=False).data

    @functools.cached_property
    def _inverse_for_gradient(self) -> Array:
        """The columns of λ may be enough, which halves the work of a backend that goes by them."""
        signs = self._assembly.signs
        if signs is None or self._coupled or self._assembly.needs_states:
            return self._inverse
        return self.factor._inverse_in_columns(signs < 0)

    @functools.cached_property
    def _log_determinant(self) -> float:
        """Of K."""
        weight = self.events.timeline.gather(self._assembly.weight)[: len(self._values)]
        offset = self._assembly.log_determinant_offset - float(np.log(weight).sum())
        return self.factor.logdet() + offset

    def _spread(self, values: Array | None) -> Array:
        return self.events.timeline.spread(self._values if values is None else values, 0.0)

    def _solved(self, values: Array | None) -> tuple[Array, Array, Array]:
        """The matrix's unknowns; and at each event, hᵀz and K⁻¹y."""
        assembly, y = self._assembly, self._spread(values)
        unknowns = self.factor.solve(assembly.right_side(y))
        seen = assembly.seen(unknowns)
        return unknowns, seen, (y - seen) * assembly.weight

    def _evaluation(self, solution: Array, process_fit: float, derivatives: Any) -> Evaluation:
        # Two sums of squares; the equal yᵀΣ⁻¹y − rᵀx cancels when the noise is small.
        gather = self.events.timeline.gather
        misfit = float((gather(solution) ** 2 / gather(self._assembly.weight)).sum())
        value = log_density(self._log_determinant, misfit + process_fit, len(self._values))
        require_finite(value + sum(derivatives))
        return Evaluation(value, self._error, derivatives)
