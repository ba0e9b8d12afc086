"""The system as a sparse matrix, whose four subproblems go to a backend."""

import functools
import math
from typing import Any

import numpy as np

from sparsegp_backends import factorize

from .._data.arrays import Array
from .._data.observations import Observations
from .._data.stacks import apply, dot, quadratic
from .._systems.contract import (
    ROUNDOFF,
    WARN_ABOVE,
    Evaluation,
    Prior,
    Signal,
    Smoother,
    Target,
    log_density,
    require_digits,
    require_finite,
)
from . import variance_repair
from .assembly import Assembly
from .structured import StructuredSystem

_ADVICE = {
    "precision": 'For a smooth or densely sampled GP, use form="augmented"',
    "augmented": "A predicted state covariance is singular, or nearly so: raise the noise "
    "variance, or drop states that are redundant or known exactly",
}


class AssembledSystem:
    """A `System` whose factorisation, solves and inverse are all the work of `backend`.

    `spent` is an earlier system of the same times and backend, which is no longer needed; its
    factor's analysis is taken over if the pattern is the same. `whole_blocks` says that a smoother
    will be asked for, which otherwise costs a second factor.
    """

    def __init__(
        self,
        prior: Prior,
        data: Observations,
        backend: str,
        form: str,
        threads: int,
        spent: "AssembledSystem | None" = None,
        whole_blocks: bool = False,
    ) -> None:
        self._prior, self._data, self._t = prior, data, data.t
        self._settings, self._whole_blocks = (backend, form, threads), whole_blocks
        with np.errstate(over="ignore", invalid="ignore"):
            self._assembly = assembly = Assembly(prior, data, form, whole_blocks)
            self._loss = ROUNDOFF * self._largest_term() / assembly.variance.min()
        require_digits(self._loss)
        # Rounding here is like that of the structured path, which alone sees the filtered variances
        # that measure it. So that path is asked for error estimates, and for no result.
        self._estimator = StructuredSystem(prior, data, threads)
        if min(self._loss * len(data.t), math.sqrt(self._loss)) > WARN_ABOVE:
            self._drift = self._estimator.evaluate(values=np.zeros(len(data.t))).rounding_error
        else:
            self._drift = 0.0
        self._matrix = matrix = assembly.matrix()
        self.factor: Any = (
            spent.factor.refactorize(matrix, copy=False)
            if spent and spent._assembly.pattern.layout == assembly.pattern.layout
            else factorize(
                matrix,
                backend,
                prior.space.size,
                threads=threads,
                signs=assembly.signs,
                estimate_condition=False,
                advice=_ADVICE[form],
                copy=False,
            )
        )

    def _largest_term(self) -> float:
        """A bound on the variance that one observation can take away."""
        total, t = 0.0, self._t
        for block, h in zip(self._prior.space.blocks, self._assembly.observation, strict=True):
            walk = block.lone_walk
            spread = walk.noise(np.diff(t, prepend=walk.origin)) if walk else block.covariance(t)
            total += float((h**2 * spread[:, 0, 0]).max())
        return total

    @functools.cached_property
    def _inverse(self) -> Array:
        return self.factor.selected_inverse(copy=False).data

    @functools.cached_property
    def _inverse_for_gradient(self) -> Array:
        """It needs only the columns of λ, which halves the work of a backend that goes by them."""
        signs = self._assembly.signs
        return self._inverse if signs is None else self.factor._inverse_in_columns(signs < 0)

    def _solved(self, values: Array | None) -> tuple[Array, Array]:
        """The matrix's unknowns, and K⁻¹y."""
        y = self._data.y if values is None else values
        unknowns = self.factor.solve(self._assembly.right_side(y))
        return unknowns, self._assembly.weights(y, unknowns)

    def solve(self, values: Array | None = None) -> Array:
        return self._solved(values)[1]

    def solve_with_diagonal(self, values: Array | None = None) -> tuple[Array, Array]:
        signal = self.signal(values)
        return signal.solution, signal.diagonal

    def signal_mean(self, values: Array | None = None) -> Array:
        return self._assembly.signal(self._solved(values)[0])

    def signal(self, values: Array | None = None) -> Signal:
        assembly, (unknowns, weights) = self._assembly, self._solved(values)
        roughness, _, variance = assembly.contract(unknowns, self._inverse)
        mean, diagonal = assembly.signal(unknowns), assembly.diagonal(variance)
        loss = max(self._loss, self._drift)
        return Signal(mean, variance, weights, diagonal, roughness, self._log_determinant(), loss)

    def _log_determinant(self) -> float:
        """Of K."""
        assembly = self._assembly
        offset = assembly.log_determinant_offset + float(np.log(assembly.variance).sum())
        return self.factor.logdet() + offset

    def evaluate(self, gradient: bool = False, values: Array | None = None) -> Evaluation:
        assembly, (unknowns, weights) = self._assembly, self._solved(values)
        # Two sums of squares; the equal yᵀΣ⁻¹y − rᵀx cancels when the noise is small.
        data_fit, squares = float((weights**2 * assembly.variance).sum()), float((weights**2).sum())
        log_determinant, derivatives = self._log_determinant(), list[float]()
        del weights  # memory is at its peak from here on
        if gradient:
            inverse = self._inverse_for_gradient
            process_fit, derivatives, variance = assembly.contract(unknowns, inverse)
            del unknowns
            diagonal = (
                assembly.diagonal_from_multipliers(self._matrix, inverse)
                if math.isnan(variance[0])
                else assembly.diagonal(variance)
            )
            derivatives.append(0.5 * (squares - float(diagonal.sum())))
        else:
            process_fit = assembly.process_fit(unknowns)
        value = log_density(log_determinant, data_fit + process_fit, len(self._t))
        require_finite(value + sum(derivatives))
        return Evaluation(value, max(self._loss, self._drift), derivatives)

    @functools.cached_property
    def _on_whole_blocks(self) -> "AssembledSystem":
        return AssembledSystem(self._prior, self._data, *self._settings, whole_blocks=True)

    def smoother(self, values: Array | None = None) -> tuple[Smoother, float]:
        if not self._whole_blocks:
            return self._on_whole_blocks.smoother(values)
        space, coefficients, _ = self._prior
        unknowns = self._solved(values)[0].reshape(len(self._t), -1)
        stride = max(1, 2**20 // space.size**2)  # bounds the (times, b, b) temporaries

        def smooth(times: Array, target: Target) -> tuple[Array, Array]:
            functional = space.functional(coefficients, times, *target)
            functional = np.broadcast_to(functional, (len(times), space.size))
            mean, variance = np.empty(len(times)), np.empty(len(times))
            for first in range(0, len(times), stride):
                part = slice(first, first + stride)
                mean[part], variance[part] = self._bridge(times[part], functional[part], unknowns)
            self._warn_of_cancellation(times, target, functional, variance)
            return mean, variance

        return smooth, max(self._loss, self._drift)

    def _warn_of_cancellation(
        self, times: Array, target: Target, functional: Array, variance: Array
    ) -> None:
        prior = np.zeros(len(times))  # bounds the filtered variance, so few rows need an estimate
        for block in self._prior.space.blocks:
            g = functional[:, block.states]
            prior += quadratic(g, block.covariance(times), g)
        rows = variance_repair.doubtful_rows(variance, prior, self._loss)
        if rows.size:
            filtered = self._estimator.smoothed(times[rows], target).filtered
            rows = variance_repair.doubtful_rows(variance[rows], filtered, self._loss)
            variance_repair.warn_of_doubtful(
                len(rows), "a larger noise_variance, or btd's structured path,"
            )

    def _bridge(self, times: Array, functional: Array, unknowns: Array) -> tuple[Array, Array]:
        """Between points n − 1 and n, z = A₁ zₙ₋₁ + Q₁A₂ᵀ λₙ + noise of covariance Q₁.

        The precision form has zₙ in place of λₙ = Q⁻¹ (zₙ − A zₙ₋₁), whose variance also lacks Q⁻¹.
        """
        (space, coefficients, _), t, pattern = self._prior, self._t, self._assembly.pattern
        following = np.searchsorted(t, times, side="right")
        earlier, later = np.maximum(following - 1, 0), np.minimum(following, len(t) - 1)
        start = np.where(following > 0, t[earlier], -math.inf)
        on_earlier, on_later = np.empty(functional.shape), np.empty(functional.shape)
        variance = np.zeros(len(times))
        for block in space.blocks:
            g = functional[:, block.states]
            arrive = block.step(coefficients, start, times)
            leave = block.step(coefficients, times, np.maximum(t[later], times))
            spread = apply(arrive.noise, g)
            before, after = apply(arrive.transition.mT, g), apply(leave.transition, spread)
            after[following == len(t)] = 0
            variance += dot(g, spread)
            if self._assembly.precision:
                whole = block.step(
                    coefficients, np.where(later > 0, t[later - 1], -math.inf), t[later]
                )
                weighted: Any = np.linalg.solve(whole.noise, after[..., None])[..., 0]
                variance -= dot(weighted, after)
                before, after = before - apply(whole.transition.mT, weighted), weighted
            on_earlier[:, block.states], on_later[:, block.states] = before, after
        z, inverse = pattern.width - space.size, self._inverse
        variance += quadratic(on_earlier, pattern.blocks(inverse, earlier, z, z), on_earlier)
        variance += 2 * quadratic(
            on_later, pattern.blocks(inverse, later, 0, -space.size), on_earlier
        )
        variance += quadratic(on_later, pattern.blocks(inverse, later, 0, 0), on_later)
        mean = dot(on_earlier, unknowns[earlier, z:]) + dot(on_later, unknowns[later, : space.size])
        return mean, variance
