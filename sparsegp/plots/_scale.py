"""From the Gaussian process to the vertical axis: through a transform, or a likelihood's link."""

from dataclasses import dataclass

import numpy as np

from .._data.arrays import Array
from ..likelihoods import Binomial, Likelihood, NegativeBinomial, Poisson, StudentT
from ..results import FitResult

_NODES = 32


@dataclass(frozen=True)
class Scale:
    """The identity, unless it is `logarithmic` or the mean of a `likelihood`."""

    logarithmic: bool = False
    likelihood: Likelihood | None = None

    @classmethod
    def of(cls, result: FitResult) -> "Scale":
        likelihood = result.model.likelihood
        if result.model.transform or isinstance(likelihood, Poisson | NegativeBinomial):
            return cls(logarithmic=True)
        return cls(likelihood=None if isinstance(likelihood, StudentT) else likelihood)

    @property
    def is_probability(self) -> bool:
        return isinstance(self.likelihood, Binomial)

    def of_latent(self, f: Array) -> Array:
        """What would overflow is far off the plot anyway."""
        if self.likelihood:
            return self.likelihood.moments(f)[0]
        return np.exp(np.minimum(f, 600)) if self.logarithmic else f

    def mean(self, mean: Array, variance: Array) -> Array:
        if self.likelihood is None:
            return self.of_latent(mean + variance / 2) if self.logarithmic else mean
        (nodes, weights), std = np.polynomial.hermite_e.hermegauss(_NODES), np.sqrt(variance)
        parts = (w * self.of_latent(mean + x * std) for x, w in zip(nodes, weights, strict=True))
        return sum(parts) / weights.sum()
