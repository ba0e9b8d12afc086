"""Means that are linear in known functions, with the coefficients integrated out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ._data.arrays import Array
from ._data.holidays import holiday_columns, holiday_names
from ._data.scalars import has_unit, instant, positive, whole
from ._observe.mean import MarginalizedMean
from .errors import InputError

MAX_DEGREE = 12
_ALWAYS_SHOWN = ("degree", "prior_variance", "origin")
_SAME_TIME = 1e-15  # of a time's size: what it may lose on its way through a printed date


@dataclass(frozen=True, repr=False)
class LinearMean(MarginalizedMean):
    """β₀ + β₁ s + … + β_degree s^degree, s = t − origin, plus a multiple of each covariate.

    Level shifts, outliers and holidays add a coefficient each, in that order. They follow from the
    times, so a prediction needs no covariates for them.

    Args:
        degree: Of the polynomial. None leaves it out, intercept included.
        prior_variance: The coefficients of the polynomial and the covariates have the prior
            N(0, prior_variance). With None the prior is flat, and the likelihood is the restricted
            one, which can rank kernels but not means.
        origin: A number, a date or a duration. None is midway between the first and last observed
            time.
        shifts: The times from which the level is another one.
        outliers: The times whose values each have a coefficient of their own, and so tell the rest
            of the model nothing.
        event_variance: The prior variance of each shift's and outlier's size; None is flat.
        holidays: A country's ISO code, perhaps with a region: "US" or "DE-BY". Times must be dates.
        holiday_variance: The prior variance of each holiday's effect: one for all, or a dict by
            name, which leaves the other holidays out. `auto_fit` estimates it.
    """

    degree: int | None = 0
    prior_variance: float | None = None
    origin: Any = None
    shifts: Any = ()
    outliers: Any = ()
    event_variance: float | None = None
    holidays: str | None = None
    holiday_variance: Any = None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[Any, str], Any]] = {
            "degree": lambda value, name: whole(value, name, 0, MAX_DEGREE),
            "prior_variance": positive,
            "origin": self._instant,
            "shifts": self._instants,
            "outliers": self._instants,
            "event_variance": positive,
            "holiday_variance": self._by_holiday,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(getattr(self, name), f"{name} of LinearMean"))
        if self.holidays is not None and self.holiday_variance is None:
            raise InputError(
                "holidays need a holiday_variance, about the square of a typical effect; "
                "auto_fit(holidays=...) estimates one for each"
            )

    def basis(
        self, t: Array, covariates: Array | None, observed: Array, derivative: int = 0
    ) -> Array:
        """(len(t), coefficients), for data at the times `observed`."""
        origin = (observed.min() + observed.max()) / 2 if self.origin is None else self.origin
        columns = [] if covariates is None else [covariates]
        steps = [t >= time - _SAME_TIME * abs(time) for time in self.shifts]
        steps += [_is_at(t, time) for time in self.outliers]
        if self.holidays and self.holiday_variance:
            steps.append(holiday_columns(self.holidays, list(dict(self.holiday_variance)), t))
        columns += [step * float(not derivative) for step in steps]
        others, powers = [row for own in columns for row in np.atleast_2d(own.T)], self._powers
        if not others and not powers:
            raise InputError("LinearMean(degree=None) has nothing to fit; pass covariates")
        # One new array, a column at a time: more of them would cost as much as a gradient.
        rows = np.empty((len(powers) + len(others), len(t)))
        for k, row in zip(powers, rows, strict=False):
            if k > derivative:
                np.subtract(t, origin, out=row)
                row *= rows[k - 1]
                row *= k / (k - derivative)
            else:
                row[:] = math.perm(k, derivative)
        for row, own in zip(rows[len(powers) :], others, strict=True):
            row[:] = own
        return rows.T

    def sets_aside(self, t: Array) -> Any:
        """Whether each time is one of the `outliers`."""
        return np.any([np.zeros(len(t), bool), *(_is_at(t, time) for time in self.outliers)], 0)

    def terms(self, covariates: Sequence[str] = ()) -> list[tuple[str, Any]]:
        """What each coefficient belongs to, given the covariates' names.

        Returns:
            Pairs such as ("power", 1), ("covariate", name), ("shift", time), ("outlier", time) and
            ("holiday", name).
        """
        kinds = {
            "power": self._powers,
            "covariate": covariates,
            "shift": self.shifts,
            "outlier": self.outliers,
            "holiday": dict(self.holiday_variance or ()),
        }
        return [(kind, each) for kind, own in kinds.items() for each in own]

    def prior_variances(self, count: int) -> Array:
        """Of all `count` coefficients of one series; inf where the prior is flat."""
        later = [self.event_variance or math.inf] * (len(self.shifts) + len(self.outliers))
        later += dict(self.holiday_variance or ()).values()
        return np.array([self.prior_variance or math.inf] * (count - len(later)) + later)

    def arguments(self) -> dict[str, Any]:
        """The constructor's, as plain values, without the later ones that are not in use."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given |= {"shifts": list(self.shifts), "outliers": list(self.outliers)}
        if self.holidays:
            given["holiday_variance"] = dict(self.holiday_variance)
        return {k: v for k, v in given.items() if k in _ALWAYS_SHOWN or v not in (None, [])}

    def __repr__(self) -> str:
        return f"LinearMean({', '.join(f'{k}={v!r}' for k, v in self.arguments().items())})"

    @property
    def _powers(self) -> range:
        return range(0 if self.degree is None else self.degree + 1)

    def _instant(self, time: Any, name: str) -> float:
        if has_unit(time):
            object.__setattr__(self, "_had_unit", True)
        return instant(time, name)

    def _instants(self, times: Any, name: str) -> tuple[float, ...]:
        listed = times if np.iterable(times) and not isinstance(times, str) else [times]
        return tuple(sorted({self._instant(time, name) for time in listed}))

    def _by_holiday(self, given: Any, name: str) -> tuple[tuple[str, float], ...]:
        """Pairs in the order of the names, since a mean is immutable."""
        if not isinstance(self.holidays, str):
            raise InputError(f'{name} needs holidays, a country\'s code such as "US"')
        names = holiday_names(self.holidays)  # which refuses an unknown country
        own = dict(given) if isinstance(given, Mapping | tuple) else dict.fromkeys(names, given)
        return tuple(sorted((str(day), positive(value, name)) for day, value in own.items()))


def _is_at(t: Array, time: float) -> Any:
    return np.abs(t - time) <= _SAME_TIME * abs(time)
