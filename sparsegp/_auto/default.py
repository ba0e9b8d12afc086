"""What the choice of a default model is given, and what it hands back."""

from dataclasses import dataclass, field
from typing import Any

from .._data.axis import TimeAxis
from .._data.observations import Observations
from .._fitting.starts.initial_values import statuses_of
from .._inference.specification import Model, all_names, with_statuses
from .._observe.mean import Mean
from ..kernels import Kernel
from ..kernels.parameters import Parameter, Status
from ..likelihoods import Likelihood
from ..priors import LogNormal


@dataclass(frozen=True)
class Request:
    """The data, and what the caller has stated. Without `fitting`, no pilot fit is made."""

    data: Observations
    axis: TimeAxis
    transform: str | None = "auto"
    mean: Mean | None = None
    noise_variance: Any = None
    lags: Any = None
    likelihood: Likelihood | None = None
    holidays: str | None = None
    threads: int | None = None
    fitting: bool = True


@dataclass(frozen=True)
class Default:
    """The arguments of `SpInGP`, and in `search` those of its `fit`.

    Where a pilot fit on `sampled` rows has left the parameters held, `estimated` names its values.
    `doubts` tell of rival optima, which the caller's one climb will not see, and must warn of.
    """

    kernel: Kernel
    noise_variance: Any
    mean: Mean
    transform: str | None
    priors: dict[str, LogNormal]
    bounds: dict[str, tuple[float, float | None]]
    sampled: int = 0
    estimated: dict[str, float] = field(default_factory=dict)
    lags: dict[str, Parameter] | None = None
    doubts: tuple[str, ...] = ()
    likelihood: Likelihood | None = None
    notes: tuple[str, ...] = ()
    suggestion: str | None = None
    tolerance: float = 0.0

    @property
    def search(self) -> dict[str, Any]:
        return {"priors": self.priors, "bounds": self.bounds, "explore": False}

    def freed(self, model: Model) -> Model:
        """With the `estimated` values as parameters again, for tables to show and AIC to count."""
        rows = zip(all_names(model), statuses_of(model), strict=True)
        return with_statuses(model, [Status.FREE if n in self.estimated else s for n, s in rows])
