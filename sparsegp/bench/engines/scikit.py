"""scikit-learn's dense GP. Run as a program, it is the rival of `sparsegp fit`."""

import functools
import json
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as theirs

from sparsegp import SpInGP, kernels
from sparsegp.kernels.parameters import Status

from ..cells import Array, Unsupported
from .base import Call, Engine
from .dense import MATERN


def _translate(kernel: kernels.Kernel) -> Any:
    """The same kernel, with its free parameters in the same order."""
    if isinstance(kernel, kernels.Sum | kernels.Product):
        join = operator.add if isinstance(kernel, kernels.Sum) else operator.mul
        return functools.reduce(join, map(_translate, kernel.parts))
    values = kernel.values
    bounds = ["fixed" if status is Status.FIXED else (1e-8, 1e8) for status in kernel.statuses]
    result = theirs.ConstantKernel(values[0], bounds[0])
    if isinstance(kernel, MATERN):
        return result * theirs.Matern(values[1], bounds[1], nu=kernel.state_dim - 0.5)
    if isinstance(kernel, kernels.RBF):
        return result * theirs.RBF(values[1], bounds[1])
    if isinstance(kernel, kernels.Periodic):
        result *= theirs.ExpSineSquared(values[1], values[2], bounds[1], bounds[2])
        if isinstance(kernel, kernels.QuasiPeriodic):
            result *= theirs.Matern(values[3], bounds[3], nu=1.5)
        return result
    if isinstance(kernel, kernels.Constant):
        return result
    raise Unsupported(f"scikit-learn has no {type(kernel).__name__} kernel")


def _regressor(model: SpInGP, **options: Any) -> Any:
    bounds = (1e-12, 1e8) if "noise_variance" in model.parameters else "fixed"
    kernel = _translate(model.kernel) + theirs.WhiteKernel(model.noise_variance, bounds)
    return GaussianProcessRegressor(kernel, **options)


class ScikitLearn(Engine):
    worker = "scikit-learn's dense GP, exact kernel"

    def _conditioned(self) -> Any:
        regressor = _regressor(self.model, alpha=self.series.variances(0.0), optimizer=None)
        return regressor.fit(self.series.t[:, None], self.series.y)

    def likelihood_at(self) -> Callable[[Array], Any]:
        regressor = self._conditioned()
        return lambda free: regressor.log_marginal_likelihood(np.log(free), clone_kernel=False)

    def gradient(self) -> Call:
        regressor, start = self._conditioned(), np.log(self.start)
        return lambda: regressor.log_marginal_likelihood(start, True, clone_kernel=False)

    def predict(self, times: Array) -> Call:
        def call() -> tuple[Array, Array]:
            mean, std = self._conditioned().predict(times[:, None], return_std=True)
            return mean, std**2 - self.model.noise_variance

        return call

    def fit_command(self, data: str, at: str, out: str) -> list[str]:
        _translate(self.model.kernel)  # so that a kernel it lacks is refused here
        model = str(self.model.kernel), repr(self.model.noise_variance)
        return [sys.executable, "-m", __name__, *model, data, at, out]


def _fit_and_forecast(kernel: str, noise: str, data: str, at: str, out: str) -> None:
    t, y = np.loadtxt(data, delimiter=",", skiprows=1, unpack=True)
    times = np.loadtxt(at, skiprows=1)
    regressor = _regressor(SpInGP(kernel, float(noise)), alpha=0.0).fit(t[:, None], y)
    table = np.column_stack([times, *regressor.predict(times[:, None], return_std=True)])
    np.savetxt(out, table, delimiter=",", header="time,mean,std", comments="")
    print(json.dumps({"log_likelihood": regressor.log_marginal_likelihood_value_}))


if __name__ == "__main__":
    _fit_and_forecast(*sys.argv[1:])
