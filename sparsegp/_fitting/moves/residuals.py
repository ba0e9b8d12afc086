"""The cycles that a model leaves in the data."""

import functools
import math

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..._systems.regression import Regression
from ...errors import SparseGPError
from ...kernels import SHO
from ..periodogram import Peak, Periodogram
from ..scales import Scales
from ..starts.initial_values import with_kernel
from ..terms import Shape


class Residuals:
    """The periodogram of K⁻¹y, against what the model expects of it.

    With e = exp(iωt), the power |eᵀK⁻¹y|² has the mean g = e*K⁻¹e, whatever the times. Adding a
    sinusoid at ω gains about power / g in log p, and its variance is about 2 power / g².
    """

    def __init__(self, model: Specification, scales: Scales) -> None:
        likelihood, self._most = scales.likelihood, 2 * scales.variance
        self._model, self._likelihood = model, likelihood
        system, t = likelihood.system(model), likelihood.data.t
        rest = Regression(likelihood.design, system).residual if likelihood.design else None
        self._spectrum = Periodogram(t, system.solve(rest), scales.spacing)
        self._count = self._spectrum.count
        self.noise_peak = math.log(self._spectrum.frequency_count)
        # g is smooth enough to be sampled once an octave, from log p of a cosine less that of 0.
        octaves = math.log2(self._spectrum.span / scales.spacing)
        self._log_periods = np.linspace(
            math.log(2.3 * scales.spacing), math.log(self._spectrum.span), max(round(octaves), 2)
        )
        empty, angles = system.evaluate(False, 0 * t).log_likelihood, math.tau * (t - t[0])
        unit = math.sqrt(scales.variance)
        forms = [
            empty - system.evaluate(False, unit * np.cos(angles / period + 1)).log_likelihood
            for period in np.exp(self._log_periods)
        ]
        share = self._count / len(t)
        self._log_means = np.log(np.maximum(forms, 1e-9) * (4 * share / scales.variance))

    def least_variance(self, period: float) -> float:
        """Of a sinusoid that would have a prominence of 1."""
        return 2 / float(self._mean(np.array(period)))

    def peaks(self, count: int) -> list[Peak]:
        """With the variances that they have in the data. Half are judged by their neighbours.

        That half does not suffer if the model lacks a broad term, or has the wrong noise.
        """
        spectrum, scale = self._spectrum, 2 / self._count**2
        found = spectrum.peaks(count, 0.7, background=lambda periods: scale * self._mean(periods))
        known = {peak.period for peak in found}
        found += [peak for peak in spectrum.peaks(count // 2) if peak.period not in known]
        peaks = []
        for period, variance, _ in found:
            least = self.least_variance(period)
            prominence = variance / scale * least / 2
            peaks.append(Peak(period, min(prominence * least, self._most), prominence))
        return peaks

    def gain(self, shape: Shape) -> float:
        """In log p, from one more oscillator of this shape."""
        try:
            wider = with_kernel(self._model, self._model.kernel + SHO(*shape))
            return self._likelihood.evaluate(wider, False).log_likelihood - self._log_likelihood
        except SparseGPError:
            return -math.inf

    @functools.cached_property
    def _log_likelihood(self) -> float:
        return self._likelihood.evaluate(self._model, False).log_likelihood

    def _mean(self, periods: Array) -> Array:
        return np.exp(np.interp(np.log(periods), self._log_periods, self._log_means))
