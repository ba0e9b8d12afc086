"""Distributions of y given the latent f, for counts, events and outliers.

With one of these, `SpInGP(kernel, likelihood=...)` approximates the posterior of f by a Gaussian.
"""

from ._base import Likelihood
from ._counts import Bernoulli, Binomial, NegativeBinomial, Poisson
from ._parser import NAMES, parse
from ._student import StudentT

__all__ = [
    "NAMES",
    "Bernoulli",
    "Binomial",
    "Likelihood",
    "NegativeBinomial",
    "Poisson",
    "StudentT",
    "parse",
]
