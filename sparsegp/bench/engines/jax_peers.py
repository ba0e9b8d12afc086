"""The peers that run on JAX: in float64, compiled as a whole, with their data already in place."""

import functools
import operator
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sparsegp import SpInGP
from sparsegp.kernels import SHO

from ..cells import Array, Cell
from ..problems import Series
from .base import Call, Engine

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
# Each result is awaited at once, so handing the work to another thread would only add delay.
jax.config.update("jax_cpu_enable_async_dispatch", False)


class _JaxPeer(Engine):
    """Parameters and data are arguments of the compiled function, so nothing is folded away."""

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        super().__init__(cell, model, series)
        if hasattr(os, "sched_setaffinity"):  # XLA sizes its pool by the cores that it may use
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: cell.threads])
        self._places = [place for _, place in self.summands(SHO)]
        self._data: Any = tuple(map(jnp.asarray, (series.t, series.y, series.variances(0.0))))

    def term(self, sigma: Any, omega: Any, quality: Any) -> Any:
        raise self.cannot("SHO kernel")

    def log_probability(self, kernel: Any, t: Any, y: Any, noise: Any) -> Any:
        raise self.cannot("likelihood")

    def posterior(self, kernel: Any, t: Any, y: Any, noise: Any, times: Any) -> Any:
        raise self.cannot("prediction")

    def mean(self, kernel: Any, t: Any, y: Any, noise: Any, times: Any) -> Any:
        raise self.cannot("mean")

    def _with_kernel(self, use: Callable[..., Any]) -> Callable[..., Any]:
        def function(free: Any, t: Any, y: Any, extra: Any, *rest: Any) -> Any:
            values = jnp.asarray(self.values).at[np.flatnonzero(self.free)].set(free)
            terms = [
                self.term(jnp.sqrt(variance), 2 * jnp.pi / period, quality)
                for variance, period, quality in (values[place] for place in self._places)
            ]
            return use(functools.reduce(operator.add, terms), t, y, extra + values[-1], *rest)

        return function

    def likelihood_at(self) -> Callable[[Array], Any]:
        compiled, data = jax.jit(self._with_kernel(self.log_probability)), self._data
        return lambda free: compiled(free, *data).block_until_ready()

    def gradient(self) -> Call:
        compiled = jax.jit(jax.value_and_grad(self._with_kernel(self.log_probability)))
        start = self.start

        def call() -> tuple[Any, Array]:
            value, gradient = jax.block_until_ready(compiled(start, *self._data))
            return value, np.asarray(gradient) * start

        return call

    def predict(self, times: Array) -> Call:
        return self._compiled(self.posterior, *self._data, times)

    def predict_mean(self, times: Array) -> Call:
        return self._compiled(self.mean, *self._data, times)

    def _compiled(self, use: Callable[..., Any], *data: Any) -> Call:
        compiled = jax.jit(self._with_kernel(use))
        arguments = self.start, *map(jnp.asarray, data)
        return lambda: jax.block_until_ready(compiled(*arguments))


class OursJax(_JaxPeer):
    """sparsegp.jax, compiled and called as the peers are."""

    worker = "btd, structured, through sparsegp.jax"

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        super().__init__(cell, model, series)
        self._data = jax.tree.map(jnp.asarray, tuple(series))

    def _with_kernel(self, use: Callable[..., Any]) -> Callable[..., Any]:
        from sparsegp.jax import log_likelihood

        if use != self.log_probability:
            raise self.cannot("prediction")
        model = self.model
        return lambda free, *data: log_likelihood(
            model, dict(zip(model.parameters, free, strict=True)), *data
        )


class Celerite2Jax(_JaxPeer):
    worker = "celerite2, JAX"

    def term(self, sigma: Any, omega: Any, quality: Any) -> Any:
        from celerite2.jax import terms

        return terms.SHOTerm(sigma=sigma, w0=omega, Q=quality)

    def log_probability(self, kernel: Any, t: Any, y: Any, noise: Any) -> Any:
        from celerite2.jax import GaussianProcess

        process = GaussianProcess(kernel)
        process.compute(t, diag=noise, check_sorted=False)
        return process.log_likelihood(y)


def _dense(blocks: Any) -> Any:
    return jax.scipy.linalg.block_diag(*jax.tree.leaves(blocks))


class TinyGP(_JaxPeer):
    worker = "tinygp, quasiseparable"

    def term(self, sigma: Any, omega: Any, quality: Any) -> Any:
        from tinygp.kernels import quasisep

        return quasisep.SHO(omega=omega, quality=quality, sigma=sigma)

    def log_probability(self, kernel: Any, t: Any, y: Any, noise: Any) -> Any:
        from tinygp import GaussianProcess

        return GaussianProcess(kernel, t, diag=noise, assume_sorted=True).log_probability(y)

    def mean(self, kernel: Any, t: Any, y: Any, noise: Any, times: Any) -> Any:
        from tinygp import GaussianProcess

        return GaussianProcess(kernel, t, diag=noise, assume_sorted=True).predict(y, times)

    def predict(self, times: Array) -> Call:
        """Its variance is quadratic at new times but linear at the data, so they join the data.

        They are merged beforehand, outside the timed call.
        """
        t, y, _ = self.series
        order = np.argsort(np.concatenate([t, times]), kind="stable")
        padded = (t, times), (y, 0 * times), (self.series.variances(0.0), 0 * times + 1e20)
        merged = [np.concatenate(pair)[order] for pair in padded]
        return self._compiled(self.posterior, *merged, order.argsort()[len(t) :])

    def posterior(self, kernel: Any, t: Any, y: Any, noise: Any, times: Any) -> Any:
        """`times` are the places of the new times among `t`."""
        from tinygp import GaussianProcess
        from tinygp.kernels import quasisep

        class Unblocked(quasisep.Wrapper):
            """tinygp 0.3.1 fails to condition on a sum whose transitions are kept as blocks."""

            def transition_matrix(self, earlier: Any, later: Any) -> Any:
                return _dense(self.kernel.transition_matrix(earlier, later))

            def stationary_covariance(self) -> Any:
                return _dense(self.kernel.stationary_covariance())

        if isinstance(kernel, quasisep.Sum):
            kernel = Unblocked(kernel)
        process = GaussianProcess(kernel, t, diag=noise, assume_sorted=True)
        conditioned = process.condition(y, diag=jnp.zeros(())).gp
        return conditioned.mean[times], conditioned.variance[times]


class SmolGP(_JaxPeer):
    worker = "smolgp, sequential solver"
    takes = ("exposure",)

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        if cell.threads > 1:
            # Its large batched solves hang in a pool of two threads (jax 0.10). A larger pool
            # still runs on the cell's cores only.
            os.environ["PJRT_NPROC"] = str(max(8, cell.threads))
        super().__init__(cell, model, series)
        if self.columns:
            t, *rest = self._data
            self._data = ((t, jnp.asarray(self.columns["exposure"])), *rest)

    def term(self, sigma: Any, omega: Any, quality: Any) -> Any:
        from smolgp import kernels

        kind = kernels.IntegratedSHO if self.columns else kernels.SHO
        return kind(omega=omega, quality=quality, sigma=sigma)

    def log_probability(self, kernel: Any, t: Any, y: Any, noise: Any) -> Any:
        from smolgp import GaussianProcess

        return GaussianProcess(kernel, t, noise=noise).log_probability(y)

    def posterior(self, kernel: Any, t: Any, y: Any, noise: Any, times: Any) -> Any:
        from smolgp import GaussianProcess

        return GaussianProcess(kernel, t, noise=noise).predict(times, y, return_var=True)
