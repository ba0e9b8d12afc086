"""The passes of Laplace's method over Poisson counts, in compiled code."""

from typing import Any

import numpy as np

from ..._data.arrays import Array
from ..._systems.contract import Signal
from ...likelihoods import Likelihood
from ...likelihoods._special import log_factorials
from .responses import Changes, Responses
from .sites import Sites

_POINTS_PER_THREAD = 25_000


class PoissonResponses(Responses):
    """`native` is any chain, for its instruction set."""

    def __init__(
        self, likelihood: Likelihood, y: Array, base: Any, native: Any, threads: int
    ) -> None:
        super().__init__(likelihood, y, base)
        varying = np.ascontiguousarray(base) if np.ndim(base) else None
        threads = max(min(threads, len(y) // _POINTS_PER_THREAD), 1)
        self._native = native
        self._counts = y, varying, float(base) if varying is None else 0.0, threads

    def linearise(self, f: Array, out: Sites, old: Sites | None = None) -> Changes:
        weight = old.weight if old else None
        return Changes(*self._native.poisson_sites(*self._counts, f, weight, *out))

    def evidence(self, f: Array, sites: Sites, signal: Signal) -> float:
        table = log_factorials()
        if not self.y.max() < len(table):
            return super().evidence(f, sites, signal)
        return self._native.poisson_evidence(*self._counts, f, signal.mean, signal.variance, table)

    def lean(self, f: Array, sites: Sites, variance: Array) -> Array:
        return -0.5 * variance
