"""The base class of the likelihoods, ours and a user's alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._data.arrays import Array, require_all
from .._data.scalars import positive
from ..errors import InputError
from ..kernels.parameters import Parameter, Status, join, split
from ._gaussian import refuse_trials

DEFINED: list[type["Likelihood"]] = []

# A central difference of order 6, as (step in the logarithm, weight)
_STENCIL = [(0.005 * k * s, s * w / 0.3) for k, w in ((1, 45), (2, -9), (3, 1)) for s in (1, -1)]


class Likelihood:
    """p(y | f), where f is the process plus the mean and the offset. Immutable.

    A subclass defines `log_density` and `derivatives`; each further method allows more. All work
    elementwise, on arrays that broadcast. The constructor takes the parameters by position or name,
    each as a number or `fixed(...)`, and they become attributes. Defining the class registers its
    name for `parse` and for saved models.

    Attributes:
        defaults: The parameters, all positive, with the value of each where it is left out.
        log_concave: Whether the second derivative is never positive. EP needs that.
        discrete: Whether y takes whole values only.
        support: What `allows` asks of y, in words for an error message.
        takes_trials: Whether the data come with `trials=`.
        trials: Those of the points at hand, within the methods.

    Example:
        ```python
        class Exponential(Likelihood):  # waiting times, with the mean exp(f)
            def log_density(self, y, f):
                return -f - y * np.exp(-f)

            def derivatives(self, y, f):
                ratio = y * np.exp(-f)
                return ratio - 1, -ratio, ratio
        ```
    """

    defaults: ClassVar[Mapping[str, float]] = {}
    log_concave: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    support: ClassVar[str] = "the likelihood does not allow that value"
    takes_trials: ClassVar[bool] = False
    trials: Any = 1.0

    # The parameter that acts like white noise on f, and the power of that noise's variance in it
    _spread: ClassVar[tuple[str, float] | None] = None
    # Whether y is f plus noise, whose square scale a point's error adds to. Then `_by_parameter`
    # also takes the name "variance", for the derivatives by that square.
    _is_noise: ClassVar[bool] = False
    _errors: Any = 0.0
    # Whether the quadratic with the working weight lies below the log density everywhere, as EM's
    # does, so that a step by that weight is sure to gain
    _weight_bounds: ClassVar[bool] = False
    # Where a fit stops, unless its start or its bounds lie beyond
    _limits: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _statuses: tuple[Status, ...]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        DEFINED.append(cls)

    def __init__(self, *values: Parameter, **named: Parameter) -> None:
        kind, names = type(self), list(self.defaults)
        for method in ("log_density", "derivatives"):
            if not self._defines(method):
                raise InputError(f"{kind.__name__} must define {method}(self, y, f)")
        if taken := [name for name in names if hasattr(Likelihood, name)]:
            raise InputError(f"a parameter of {kind.__name__} cannot be called {taken[0]!r}")
        given = dict(zip(names, values, strict=False))
        if len(values) > len(names) or not set(named) <= set(names) - set(given):
            takes = f"{', '.join(names)}, each once" if names else "no parameters"
            hint = "; pass trials= with the data" if self.takes_trials else ""
            raise InputError(f"{kind.__name__} takes {takes}{hint}")
        pairs = [split((given | named).get(name), self.defaults[name]) for name in names]
        for name, (value, _) in zip(names, pairs, strict=True):
            vars(self)[name] = positive(value, f"{name} of {kind.__name__}")
        vars(self)["_statuses"] = tuple(status for _, status in pairs)

    def log_density(self, y: Array, f: Array) -> Array:
        """log p(y | f), with its normalising constant."""
        raise NotImplementedError

    def derivatives(self, y: Array, f: Array) -> tuple[Array, Array, Array]:
        """The first three derivatives of `log_density` by f."""
        raise NotImplementedError

    def moments(self, f: Array) -> tuple[Array, Array]:
        """The mean and the variance of y given f. Predictions of y need it."""
        raise self._lacks("moments(self, f)", "predictions of y")

    def cdf(self, y: Array, f: Array) -> Array:
        """The probability of at most y, given f. Intervals of y and outliers' scores need it."""
        raise self._lacks("cdf(self, y, f)", "intervals of y and leave-one-out scores")

    def link(self, y: Array) -> Array:
        """A finite f that makes about y typical. Without it, searches start at the prior's mean."""
        raise self._lacks("link(self, y)", "starts from the data")

    def allows(self, y: Array) -> Any:
        """Which values are possible. By default, those with a finite density at f = 0."""
        with np.errstate(all="ignore"):
            finite = np.isfinite(self.log_density(y, np.zeros(y.shape)))
        return finite & (y == np.rint(y)) if self.discrete else finite

    def given(self, trials: Any = None, yerr: Any = None) -> Self:
        """For points that have these trials or errors, which its methods then use."""
        name = type(self).__name__
        if not self.takes_trials:
            refuse_trials(trials)
        elif trials is None:
            raise InputError(
                f"{name} needs trials=: the number of trials at each point, or one for all"
            )
        if yerr is not None and not self._is_noise:
            raise InputError(
                f"yerr is not supported with the likelihood {name}, only with Gaussian noise or "
                "Student's t; leave it out, as the likelihood is the noise"
            )
        columns = {"trials": trials, "_errors": yerr}
        return self._with(**{name: own for name, own in columns.items() if own is not None})

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(
            f"{type(self).__name__} is immutable, so {name!r} cannot be set; declare parameters in "
            "`defaults`, keep constants on the class, and change a model by with_parameters"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Likelihood) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[Any, tuple[Parameter, ...]]:
        return type(self), tuple(map(join, self._values, self._statuses))

    def __repr__(self) -> str:
        given = zip(self.defaults, self.__reduce__()[1], strict=True)
        arguments = ", ".join(f"{name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__name__}({arguments})"

    @property
    def _values(self) -> tuple[float, ...]:
        return tuple(getattr(self, name) for name in self.defaults)

    def _with(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self) | changes)
        return copy

    def _at(self, rows: Any) -> Self:
        """For some of the points that it was `given`."""
        columns = (("trials", self.trials), ("_errors", self._errors))
        taken = {name: own[rows] for name, own in columns if isinstance(own, np.ndarray)}
        return self._with(**taken) if taken else self

    def _require(self, y: Array, name: str) -> None:
        """Names the first value that is ruled out."""
        allowed = self.allows(y)
        if not np.all(allowed):
            require_all(allowed | np.isnan(y), name, y, self.support)

    def _replaced(self, values: Sequence[float], statuses: Sequence[Status]) -> Self:
        named = dict(zip(self.defaults, values, strict=True))
        return self._with(**named, _statuses=tuple(statuses))

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Likelihood, method)

    def _lacks(self, method: str, purpose: str) -> InputError:
        return InputError(f"{purpose} need {type(self).__name__} to define {method}")

    def _working(self, y: Array, f: Array) -> tuple[Array, Array]:
        """The slope, and the weight that stands for minus the second derivative."""
        first, second, _ = self.derivatives(y, f)
        if self.log_concave and np.max(second) > 1e-9 * max(-np.min(second), 1e-3):
            raise InputError(
                f"the second derivative of {type(self).__name__} can be positive; give the class "
                "log_concave = False"
            )
        return first, np.maximum(-second, 0)

    def _curvature(self, y: Array, f: Array) -> Array:
        """Minus the second derivative, of either sign."""
        return -self.derivatives(y, f)[1]

    def _weight_slope(self, y: Array, f: Array) -> Array:
        """The derivative of the weight by f."""
        _, second, third = self.derivatives(y, f)
        return np.where(second < 0, -third, 0.0)

    def _by_parameter(self, name: str, y: Array, f: Array) -> tuple[Array, Array, Array]:
        """The derivatives of the log density, the slope and the weight by a log parameter."""
        totals: list[Any] = [0.0, 0.0, 0.0]
        for step, factor in _STENCIL:
            near = self._with(**{name: getattr(self, name) * math.exp(step)})
            found = (near.log_density(y, f), *near.derivatives(y, f)[:2])
            totals = [total + factor * each for total, each in zip(totals, found, strict=True)]
        return totals[0], totals[1], np.where(self.derivatives(y, f)[1] < 0, -totals[2], 0.0)

    def _pooled(self, total: Array, trials: Array) -> Array:
        """As `link`, from the sums of y and of the trials over some neighbours."""
        return self._with(trials=1.0).link(total / trials)

    def _survival(self, y: Array, f: Array) -> Array:
        return 1 - self.cdf(y, f)

    def _averaged(self, mean: Array, variance: Array) -> tuple[Array, Array, Array] | None:
        """Over a normal f, if in closed form: the mean and variance of E y, and E var y."""
        return None
