"""What the choice of a default model is given, and what it hands back."""

from dataclasses import dataclass, replace
from typing import Any

from .._data.axis import TimeAxis
from .._data.holidays import holiday_names
from .._data.observations import Observations
from .._fitting.starts.initial_values import statuses_of
from .._inference.specification import Model, all_names, with_statuses
from .._observe.mean import Mean
from ..kernels import Kernel
from ..kernels.parameters import Parameter, Status
from ..likelihoods import Likelihood
from ..means import LinearMean
from ..model import SpInGP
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
    neighbours: Any = None
    metric: str = "euclidean"
    fitting: bool = True
    may_hold: bool = True  # False if the caller has priors, which ask for a fit of the whole

    def base_mean(self, variance: float) -> Mean | None:
        """The stated mean, with any holidays. Their effects may be twice that variance's root."""
        if not self.holidays:
            return self.mean
        assert self.mean is None or isinstance(self.mean, LinearMean)
        names = holiday_names(self.holidays, self.data.usable.t)
        wide = dict.fromkeys(names, 4 * variance or 1.0)
        return replace(self.mean or LinearMean(), holidays=self.holidays, holiday_variance=wide)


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
    estimated: frozenset[str] = frozenset()
    lags: dict[str, Parameter] | None = None
    doubts: tuple[str, ...] = ()
    likelihood: Likelihood | None = None
    notes: tuple[str, ...] = ()
    suggestion: str | None = None
    tolerance: float = 0.0
    clock: str | None = None
    climbed: int = 0  # the evaluations of a pilot that was a fit of this very model, if any was

    @property
    def search(self) -> dict[str, Any]:
        return {"priors": self.priors, "bounds": self.bounds, "explore": False}

    def model(self, request: Request | None = None, **settings: Any) -> SpInGP:
        """`settings` are further arguments of `SpInGP`."""
        in_days = request and request.data.time_kind.unit
        return SpInGP(
            self.kernel._counted_in_days() if in_days else self.kernel,
            self.noise_variance,
            self.mean,
            threads=request.threads if request else None,
            transform=self.transform,
            lags=self.lags,
            likelihood=self.likelihood,
            clock=self.clock,
            **settings,
        )

    def with_kernel(self, longer: Kernel) -> "Default":
        """With further summands, which may change the numbers in the parameters' names."""
        names = dict(zip(self.kernel.names, longer.names, strict=False))
        return replace(
            self,
            kernel=longer,
            priors={names.get(name, name): own for name, own in self.priors.items()},
            bounds={names.get(name, name): own for name, own in self.bounds.items()},
            estimated=frozenset(names.get(name, name) for name in self.estimated),
        )

    def freed(self, model: Model) -> Model:
        """With the `estimated` values as parameters again, for tables to show and AIC to count."""
        rows = zip(all_names(model), statuses_of(model), strict=True)
        return with_statuses(model, [Status.FREE if n in self.estimated else s for n, s in rows])


def held(default: Default, rows: int) -> Default:
    """With every parameter fixed at its value, which a pilot fit on so many rows has given it."""
    model = default.model()
    whole = with_statuses(model, [Status.FIXED] * len(all_names(model)))
    return replace(
        default,
        kernel=whole.kernel,
        noise_variance=None if whole.likelihood else whole.noise_parameter,
        likelihood=whole.likelihood,
        priors={},
        bounds={},
        sampled=rows,
        estimated=default.estimated.union(model.parameters if rows else ()),
    )
