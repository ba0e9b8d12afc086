"""What a fit returns."""

import functools
import math
import os
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from ._data.arrays import Array
from ._data.observations import Observations
from ._fitting.coordinates import Coordinates
from ._fitting.lbfgs import sensitivities
from ._fitting.penalty import Penalty
from ._fitting.summary import FitSummary
from ._inference.approximate.objective import objective_for
from ._inference.specification import Model
from .errors import InputError, NumericalError
from .means import LinearMean
from .posterior import Posterior
from .priors import Prior


@dataclass(eq=False)
class FitResult(FitSummary, Generic[Model]):
    """What `SpInGP.fit` arrived at. It pickles, and `save` writes it as JSON.

    Attributes:
        model: The model with the fitted parameters.
        data: Its `t`, `y`, `yerr` and `covariates`, as float64 arrays.
        log_likelihood: log p(y) under `model`, without any priors.
        converged: Whether the search reached a maximum.
        message: Why it stopped.
        evaluations: Of the likelihood.
        metadata: The caller's own, saved with the model.
        priors: Those of the fit, by parameter name.
    """

    model: Model
    data: Observations = field(repr=False)
    log_likelihood: float
    converged: bool
    message: str = ""
    evaluations: int = 0
    metadata: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"priors": {}} | state)  # older pickles have none

    @functools.cached_property
    def posterior(self) -> Posterior[Model]:
        """The fitted model given the data. It is computed on first use."""
        return Posterior(self.model, self.data)

    @property
    def n(self) -> int:
        """The number of points that are not missing."""
        return len(self.data.usable.t)

    @functools.cached_property
    def standard_errors(self) -> dict[str, float]:
        """By name, from the curvature of the likelihood and any priors; inf where it is flat."""
        names, axes = list(self.parameters), Coordinates(self.model)
        spreads: Any = np.sqrt(_variances(self._information(axes))) * axes.rates() if names else []
        return dict(zip(names, map(float, spreads), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its data as JSON, for `sparsegp.load`.

        Args:
            path: The file. If writing fails, one that was there is untouched.
        """
        from ._storage.model_file import save

        save(self, path)

    def _estimated_count(self) -> int:
        """The free parameters, and the coefficients of a linear mean whose prior is flat."""
        count, mean = len(self.model.parameters), self.model.mean
        if isinstance(mean, LinearMean) and mean.prior_variance is None:
            count += int(np.count_nonzero(self.posterior.coefficient_covariance.diagonal()))
        return count

    def _information(self, axes: Coordinates) -> Array:
        """Minus the Hessian in these coordinates, by central differences of the exact gradient."""
        objective = objective_for(self.model, self.data, "fit")
        penalty = Penalty(self.model, self.priors)
        steps = 1e-4 / sensitivities(self.model, float(np.ptp(objective.data.t)))

        def probe(shift: Array) -> tuple[Array, Array]:
            try:
                model = self.model.at(axes.values(shift).tolist())
            except InputError:  # past the edge of the valid kernels, so take one side only
                model, shift = self.model, np.zeros_like(shift)
            slope = model.log_gradient(objective.evaluate(model, True))
            return shift, axes.slope(shift, slope + penalty.at(list(model.parameters.values()))[1])

        rows = np.zeros((len(steps), len(steps)))
        try:
            for index, shift in enumerate(np.diag(steps)):
                (low, rising), (high, falling) = probe(-shift), probe(shift)
                rows[index] = (rising - falling) / ((high - low)[index] or math.inf)
        except NumericalError:
            return np.zeros_like(rows)
        return (rows + rows.T) / 2


def _variances(information: Array) -> Array:
    """The diagonal of the inverse; inf for parameters that share in a flat direction."""
    flat = 1e-3  # a standard error of over 30 in the logarithm
    scale = np.sqrt(np.maximum(information.diagonal(), flat))
    curvatures, directions = np.linalg.eigh(information / np.outer(scale, scale))
    moves = (directions / scale[:, None]) ** 2
    settled = curvatures > np.maximum(flat * moves.sum(axis=0), 1e-7)
    variances = moves[:, settled] @ (1 / curvatures[settled])
    loose = moves[:, ~settled] / moves[:, ~settled].sum(axis=0)
    return np.where(loose.sum(axis=1) > 1e-2, math.inf, variances)
