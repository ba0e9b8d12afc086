"""What a fit maximises, whether its data is one array, a series in partitions or many series."""

from collections.abc import Sequence
from typing import Any

from .._data.arrays import Array
from .._data.observations import Observations
from .._inference.objective import Objective
from .._inference.specification import Specification
from .optimize.surface import Evaluator
from .scales import Scales
from .starts.initial_values import started
from .starts.stand_in import StandIn


class Problem:
    """A model, its log-likelihood, and a Gaussian series in memory on which optima are sought.

    Args:
        model: Its free parameters are fitted.
        scales: Of that series: the data, a sample of it, or the pseudo-data of `stand_in`.
        evaluate: The log-likelihood of all the data. By default, that of the series.
        count: The number of points that `evaluate` sums over.
        stand_in: Given if the model has a likelihood other than Gaussian noise.
        start: In place of the starting values that the series would give.
    """

    def __init__(
        self,
        model: Specification,
        scales: Scales,
        evaluate: Evaluator | None = None,
        count: int = 0,
        stand_in: StandIn | None = None,
        start: Sequence[float] | Array | None = None,
    ) -> None:
        self.model, self.scales, self.stand_in, self.start = model, scales, stand_in, start
        self.evaluate = evaluate or scales.likelihood.evaluate
        self.count = count or scales.count

    @classmethod
    def of(cls, model: Specification, data: Observations) -> "Problem":
        """For data in memory, under any likelihood."""
        objective = Objective(model, data, "fit")
        stand_in = StandIn(model, objective) if model.likelihood else None
        scales = stand_in.scales if stand_in else Scales(objective)
        return cls(model, scales, objective.evaluate, len(objective.data.t), stand_in)

    def initialized(self) -> Any:
        """The model, with its unstated parameters at the values that the data suggest."""
        if self.stand_in:
            return self.stand_in.restored(started(self.stand_in.model, self.scales))
        return started(self.model, self.scales)
