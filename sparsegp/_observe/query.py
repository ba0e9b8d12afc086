"""The points at which a prediction is wanted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from .._data.arrays import Array
from .._data.labels import Labels
from .._data.places import Places

MEAN = -1  # among the components, it stands for the mean

_Prepared = TypeVar("_Prepared")
_BY_POINT = ("t", "series", "exposure", "covariates", "location")


def with_mean(components: tuple[int, ...] | None) -> bool:
    return components is None or MEAN in components


@dataclass(eq=False, slots=True)
class Query:
    """The signal or the sum of some of its summands, or a derivative of that, at any times.

    With no `series` it is the processes themselves, at unit weight and with no lag.
    """

    t: Array
    components: tuple[int, ...] | None = None
    derivative: int = 0
    series: Labels | None = None
    exposure: Array | None = None
    covariates: Array | None = None
    location: Places | None = None
    _prepared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def has_mean(self) -> bool:
        return with_mean(self.components)

    def take(self, rows: Any) -> "Query":
        columns = ((name, getattr(self, name)) for name in _BY_POINT)
        return replace(self, **{name: own[rows] for name, own in columns if own is not None})

    def prepared(self, by: object, prepare: Callable[["Query"], _Prepared]) -> _Prepared:
        """Done once for each `by`, since draws and a linear mean ask again with other values."""
        if by not in self._prepared:
            self._prepared[by] = prepare(self)
        return self._prepared[by]
