"""A model's log p on some data, as a function of its parameters: what every consumer calls."""

from .._data.observations import Observations
from .._systems.contract import Evaluation
from .approximate.inference import Approximate
from .conditioned import Conditioned
from .exact import Exact
from .gradients import Gradients
from .prepared import Inference, Prepared
from .specification import Specification, gradient_of


class Objective(Prepared):
    """Each method takes the model, which may have other parameters than the first, or other terms.

    `evaluate` is silent, as a fit's trial steps must be. The others warn of what is doubtful.
    """

    def __init__(self, model: Specification, observations: Observations, task: str) -> None:
        super().__init__(model, observations, task)
        self.inference: Inference = (Approximate if model.inference else Exact)(self, model)

    def evaluate(self, model: Specification, gradient: bool) -> Evaluation:
        """log p, and with `gradient` its derivatives in the order of the parameter table."""
        return self.inference.evaluate(self, model, gradient)

    def gradients(self, model: Specification) -> Gradients:
        found, by_point = self.inference.differentiate(self, model)
        self.warn(found.rounding_error)
        return Gradients(found.log_likelihood, gradient_of(model, found), *by_point)

    def condition(self, model: Specification) -> Conditioned:
        conditioned = Conditioned(model, self, self.inference)
        self.warn(conditioned.rounding_error)
        return conditioned

    def warn(self, rounding_error: float) -> None:
        """Of the last result, which had that error."""
        self.plan.warn()
        self.inference.warn(rounding_error)
