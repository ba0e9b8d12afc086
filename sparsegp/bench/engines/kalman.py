"""The compiled Kalman filter and smoother of statsmodels, on our transition matrices."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother

from sparsegp import SpInGP
from sparsegp.kernels.statespace import state_space

from ..cells import Array, Row
from ..problems import Series
from .base import Call, Engine

_LOG_STEP = 1e-5


def _state_space(model: SpInGP, series: Series) -> tuple[Any, Array]:
    """The statsmodels object, and each time's observation vector."""
    space, coefficients, t = state_space(model.kernel), model.kernel.coefficients, series.t
    b, start = space.size, np.concatenate([[-math.inf], t[:-1]])
    transitions, innovations = np.zeros((2, len(t), b, b))
    for block in space.blocks:
        step, own = block.step(coefficients, start, t), (slice(None), block.states, block.states)
        transitions[own], innovations[own] = step.transition, step.noise
    h = np.broadcast_to(space.functional(coefficients, t), (len(t), b))
    system = kalman_smoother.KalmanSmoother(k_endog=1, k_states=b, k_posdef=b, tolerance=0)
    system.bind(series.y[:, None].copy())
    system["design"] = h.T[None]
    system["obs_cov"] = series.variances(model.noise_variance)[None, None]
    system["selection"] = np.eye(b)
    # Its matrices at n lead from n to n + 1, where ours lead to n.
    system["transition"] = np.roll(transitions, -1, axis=0).transpose(1, 2, 0)
    system["state_cov"] = np.roll(innovations, -1, axis=0).transpose(1, 2, 0)
    system.initialize_known(np.zeros(b), innovations[0])
    return system, h


class Kalman(Engine):
    worker = "statsmodels' Kalman filter"

    def facts(self) -> Row:
        if self.cell.task in ("predict", "forecast"):
            return {"worker": "statsmodels' Kalman smoother"}
        if self.cell.task != "gradient":
            return super().facts()
        passes = 1 + 2 * self.free.sum()
        return {"worker": f"{self.worker}; gradient by central differences, {passes} passes"}

    def likelihood_at(self) -> Callable[[Array], Any]:
        return lambda free: _state_space(self.model_at(free), self.series)[0].loglike()

    def gradient(self) -> Call:
        evaluate, start = self.likelihood_at(), self.start
        factors = np.exp(_LOG_STEP * np.eye(len(start)))

        def call() -> tuple[float, Array]:
            rises = [evaluate(start * factor) - evaluate(start / factor) for factor in factors]
            return evaluate(start), np.array(rises) / (2 * _LOG_STEP)

        return call

    def predict(self, times: Array) -> Call:
        t, y, yerr = self.series
        outputs = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV

        def call() -> tuple[Array, Array]:
            order = np.argsort(np.concatenate([t, times]), kind="stable")
            merged = Series(
                np.concatenate([t, times])[order],
                np.concatenate([y, np.full(len(times), math.nan)])[order],
                None if yerr is None else np.concatenate([yerr, np.ones(len(times))])[order],
            )
            system, h = _state_space(self.model, merged)
            smoothed, wanted = system.smooth(outputs), order.argsort()[len(t) :]
            h, covariances = h[wanted], smoothed.smoothed_state_cov[..., wanted]
            mean = np.einsum("ni,in->n", h, smoothed.smoothed_state[:, wanted])
            return mean, np.einsum("ni,ijn,nj->n", h, covariances, h)

        return call
