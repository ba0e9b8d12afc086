"""The passes over the points that Laplace's method and EP make for counts, in compiled code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Signal
from ...likelihoods import Bernoulli, Binomial, Likelihood, NegativeBinomial, Poisson
from ...likelihoods._special import log_factorials
from .quadrature import hermite_rules
from .responses import LEAST_WEIGHT, Changes, Responses
from .sites import Sites
from .tilted import Tilted, tilt

COMPILED = (Poisson, NegativeBinomial, Binomial, Bernoulli)  # but not their subclasses

_POINTS_PER_THREAD = 25_000


class CountResponses(Responses):
    """Under a `COMPILED` likelihood. `native` is any chain, for its instruction set."""

    def __init__(
        self, likelihood: Likelihood, y: Array, base: Any, native: Any, threads: int
    ) -> None:
        super().__init__(likelihood, y, base)
        self._native, self._failures = native, None
        if isinstance(likelihood, NegativeBinomial):
            self._failures = np.full(len(y), 1 / likelihood.dispersion)
            base = likelihood._logit(base)
        elif isinstance(likelihood, Binomial):
            self._failures = likelihood.trials - y
        varying = np.ascontiguousarray(base) if np.ndim(base) else None
        threads = max(min(threads, len(y) // _POINTS_PER_THREAD), 1)
        self._counts = y, varying, float(base) if varying is None else 0.0, threads

    def linearise(self, f: Array, out: Sites, old: Sites | None = None) -> Changes:
        weight = old.weight if old else None
        changes = self._native.count_sites(*self._counts, f, weight, *out, self._failures)
        if self._failures is not None and not out.weight.min() > LEAST_WEIGHT:
            return super().linearise(f, out, old)  # which knows what to do in the straight tails
        return Changes(*changes)

    def evidence(self, f: Array, sites: Sites, signal: Signal) -> float:
        table = log_factorials()
        if self._failures is not None or not self.y.max() < len(table):
            return super().evidence(f, sites, signal)
        return self._native.poisson_evidence(*self._counts, f, signal.mean, signal.variance, table)

    def lean(self, f: Array, sites: Sites, variance: Array) -> Array:
        return -0.5 * variance if self._failures is None else super().lean(f, sites, variance)

    def tilted(
        self, mean: Array, variance: Array, near: Array, agreement: float, with_mass: bool
    ) -> Tilted:
        """As `tilt`, by rules that agree as closely as is asked. The mass is optional."""
        mode, log_mass, *_ = out = np.empty((5, len(self)))
        arrays = (np.ascontiguousarray(own) for own in (mean, variance, near))
        task = *arrays, *hermite_rules(), agreement, out.ravel()
        self._native.tilt(*self._counts, *task, self._failures)
        left = np.flatnonzero(np.isnan(mode))
        if with_mass:
            log_mass += self.log_density(mode)
        if left.size:
            out[1:, left] = tilt(self[left], mean[left], variance[left], near[left])[:4]
        return Tilted(out[1], out[2], out[3], out[4], np.zeros((0, len(self))))


def tilt_quickly(
    responses: Responses,
    cavity: tuple[Array, Array],
    near: Array,
    agreement: float,
    parameters: Sequence[str] | None,
) -> Tilted:
    """`tilt`, in compiled code where that can. With None for `parameters`, no mass is wanted."""
    if isinstance(responses, CountResponses) and not parameters:
        return responses.tilted(*cavity, near, agreement, parameters is not None)
    return tilt(responses, *cavity, near, parameters or ())
