"""What a fit returns."""

import functools
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Self

from ._data.observations import Observations, columns_in
from ._fitting.diagnostics.uncertainty import standard_errors
from ._fitting.driver import Search, fit
from ._fitting.problem import Problem
from ._fitting.summary import FitSummary
from ._inference.objective import Objective
from ._inference.specification import Model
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

    if not TYPE_CHECKING:  # where it would make every name an attribute

        def __getattr__(self, name):
            """After an update the posterior holds the data, and joins them only on demand."""
            if name == "data" and "posterior" in vars(self):
                return self.posterior.data
            return object.__getattribute__(self, name)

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
        """By name, from the curvature of the likelihood and any priors; inf where it is flat.

        A variance that counts only through free weights has inf, and theirs are given its value.
        A lag's is the spread of its whole peak, where that is no parabola.
        """
        problem = Problem.of(self.model, self.data)
        return standard_errors(self.model, problem.evaluate, problem.scales, self.priors)

    def update(
        self,
        t_new: Any,
        y_new: Any,
        yerr: Any = None,
        refit: bool = False,
        *,
        covariates: Any = None,
        series: Any = None,
        exposure: Any = None,
        offset: Any = None,
        trials: Any = None,
        location: Any = None,
    ) -> Self:
        """A new result for the data and then these rows, as `Posterior.update` takes them.

        Args:
            refit: Estimate the parameters again, by one climb from their present values and with
                the same priors. Otherwise they stay, and so does the report of their search.

        Returns:
            A result of the same class, whose `log_likelihood` is that of all the rows.
        """
        posterior = self.posterior.update(t_new, y_new, yerr, **columns_in(locals()))
        result = object.__new__(type(self))
        vars(result).update(vars(self), posterior=posterior, metadata=dict(self.metadata))
        for stale in ("data", "standard_errors"):
            vars(result).pop(stale, None)
        if refit:
            return result._refitted()
        if posterior._updated and posterior._frontier:
            result.log_likelihood += posterior._frontier.gain
        else:
            objective = Objective(self.model, result.data, "likelihood")
            result.log_likelihood = objective.evaluate(self.model, False).log_likelihood
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its data as JSON, for `sparsegp.load`.

        Args:
            path: The file. If writing fails, one that was there is untouched.
        """
        from ._storage.model_file import save

        save(self, path)

    def _refitted(self, bounds: Any = None) -> Self:
        search = Search.of(self.model, bounds, self.priors, explore=False)
        best = fit(self.model, self.data, search)
        names = "log_likelihood", "converged", "message", "evaluations"
        outcome: dict[str, Any] = dict(zip(names, best.outcome, strict=True))
        return replace(self, model=best.model, **outcome)

    def _estimated_count(self) -> int:
        """The free parameters, and the coefficients of a linear mean whose prior is flat."""
        count, mean = len(self.model.parameters), self.model.mean
        if isinstance(mean, LinearMean):
            count += design.flat if (design := self.posterior._gaussian.prepared.design) else 0
        return count
