"""spleaf, for series that see one process and its slope."""

from collections.abc import Callable
from typing import Any

import numpy as np
from spleaf import cov, term

from sparsegp.kernels import SHO, Shared

from ..cells import Array
from .base import Call, Engine


class Spleaf(Engine):
    """One object serves every call, so its buffers and its index of each series are reused."""

    takes = ("series",)

    def _factorizer(self) -> Callable[[Array], tuple[Any, Array]]:
        """From the free values to the covariance, and d(its parameter) / d log(our value)."""
        shared, summands = self.model.kernel, self.summands(SHO)
        if not isinstance(shared, Shared):
            raise self.cannot(f"series {self.cell.series}")
        # Its SHOKernel would keep both of these up to date.
        parts = [
            (term.USHOKernel if leaf.quality > 0.5 else term.OSHOKernel)(*leaf.values)
            for leaf, _ in summands
        ]
        process = term.MultiSeriesKernel(
            term.SimpleSumKernel(**{f"sho{k}": part for k, part in enumerate(parts)})
            if parts[1:]
            else parts[0],
            [np.flatnonzero(self.columns["series"] == label) for label in shared.weights],
            list(shared.weights.values()),
            list(shared.slopes.values()),
        )
        errors = term.Error(self.series.yerr)
        covariance = cov.Cov(self.series.t, errors=errors, gp=process, noise=term.Jitter(1.0))
        variances = [*(place.start for _, place in summands), -1]  # it takes their roots

        def factorize(free: Array) -> tuple[Any, Array]:
            values = self.all_values(free)
            values[variances] **= 0.5
            covariance.set_param(values)
            slopes = values.copy()
            slopes[variances] /= 2
            return covariance, slopes

        return factorize

    def likelihood_at(self) -> Callable[[Array], Any]:
        factorize = self._factorizer()
        return lambda free: factorize(free)[0].loglike(self.series.y)

    def gradient(self) -> Call:
        factorize, start = self._factorizer(), self.start

        def call() -> tuple[float, Array]:
            covariance, slopes = factorize(start)
            value = covariance.loglike(self.series.y)
            return value, (covariance.loglike_grad()[1] * slopes)[self.free]

        return call
