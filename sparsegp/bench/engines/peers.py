"""celerite2's NumPy interface."""

import math
from collections.abc import Callable
from typing import Any

import celerite2
import numpy as np

from sparsegp.kernels import SHO, Matern12

from ..cells import Array
from .base import Call, Engine


def _term(variance: float, scale: float, quality: float | None = None) -> Any:
    if quality is None:
        return celerite2.terms.RealTerm(a=variance, c=1 / scale)
    return celerite2.terms.SHOTerm(sigma=math.sqrt(variance), rho=scale, Q=quality)


class Celerite2(Engine):
    """One object serves every call, so its buffers are reused, and it skips its check of order."""

    worker = "celerite2, NumPy"

    def _factorizer(self) -> Callable[[list[float]], Any]:
        places = [place for _, place in self.summands(SHO, Matern12)]
        t, extra = self.series.t, self.series.variances(0.0)
        process = celerite2.GaussianProcess(None)

        def factorize(values: list[float]) -> Any:
            terms = [_term(*values[place]) for place in places]
            process.kernel = celerite2.terms.TermSum(*terms) if terms[1:] else terms[0]
            try:
                process.compute(t, diag=extra + values[-1], check_sorted=False)
            except celerite2.driver.LinAlgError as error:
                raise np.linalg.LinAlgError(str(error)) from None
            return process

        return factorize

    def likelihood_at(self) -> Callable[[Array], Any]:
        factorize, y = self._factorizer(), self.series.y
        if self.free.all():
            return lambda free: factorize(free.tolist()).log_likelihood(y)
        return lambda free: factorize(self.all_values(free).tolist()).log_likelihood(y)

    def predict(self, times: Array) -> Call:
        factorize, values = self._factorizer(), self.values.tolist()
        return lambda: factorize(values).predict(self.series.y, times, return_var=True)

    def predict_mean(self, times: Array) -> Call:
        factorize, values = self._factorizer(), self.values.tolist()
        return lambda: factorize(values).predict(self.series.y, times)
