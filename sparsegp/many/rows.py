"""One row of the table for each series, whatever happens to it."""

import collections
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.caller import warn_at_caller
from .._data.observations import Observations
from .._forecasting.frames import with_labels
from .._forecasting.models import centred
from .._inference.specification import observations_for
from .._parallel.caught import Caught, catching
from ..errors import InputError, SparseGPError, SparseGPWarning
from ..model import SpInGP
from .groups import Group, as_list

if TYPE_CHECKING:
    import pandas as pd

OK, NOT_CONVERGED, FAILED = "ok", "not converged", "failed"
_LARGEST_VALUE = 1e150
_OF_A_SERIES = re.compile(r"(?:noise_variance|lags|shared\w*\.(?:weights|slopes))\.(.*)", re.DOTALL)


class FailedSeriesWarning(SparseGPWarning):
    """Some of the series could not be used. Their rows say why."""


@dataclass
class Row:
    label: Any
    given: int  # rows of the data, usable or not
    n: int = 0
    status: str = OK
    reason: str = ""
    numbers: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    caught: Caught = field(default_factory=list)
    result: Any = None  # what the work returned, such as a forecast
    found: Any = None  # and what it met on the way, such as surprising values


@dataclass(frozen=True)
class Recipe:
    """The model of each series: `gp`, and with `center` the mean of its own values."""

    gp: SpInGP
    center: bool

    def __reduce__(self) -> tuple[Any, ...]:
        # A model warns as it is built, and on a worker nobody would hear it.
        return _rebuilt_recipe, (self.gp.__reduce__()[1], self.center)

    def model_for(self, data: Observations) -> SpInGP:
        return centred(self.gp, data) if self.center else self.gp

    def read(self, group: Group, row: Row) -> tuple[SpInGP, Observations]:
        """The series' own model and its checked data. The row gets their count and mean."""
        data = observations_for(self.gp, *group.arrays)
        row.n = len(data.usable.t)
        if not self.gp.transform and np.abs(data.usable.y).max() > _LARGEST_VALUE:
            raise InputError("the squares of the values overflow; rescale them")
        gp = self.model_for(data)
        if self.center:
            row.numbers |= means_of(gp)
        return gp, data

    def row(self, group: Group, work: Callable[[SpInGP, Observations, Row], None]) -> Row:
        """Run `work`, which fills in the row."""
        return attempted(group, lambda row: work(*self.read(group, row), row))


# Fills in a series' row, and may return a result. For other processes, it should pickle.
Work = Callable[[Recipe, Group, Row], Any]


def attempted(group: Group, work: Callable[[Row], Any]) -> Row:
    """The row that `work` fills in, with its warnings. A failure becomes its reason."""
    row = Row(group.label, group.rows)
    with catching() as row.caught:
        try:
            if group.problem:
                raise InputError(group.problem)
            row.result = work(row)
        except Exception as error:  # even from a user's mean function: it stops no other series
            kind = "" if isinstance(error, SparseGPError) else f"{type(error).__name__}: "
            row.status, row.reason, row.numbers = FAILED, f"{kind}{error}", {}
    return row


def means_of(gp: SpInGP) -> dict[str, float]:
    """The columns of a table for a mean that is constant."""
    mean = gp.mean
    named = (
        {f"mean.{s}": own for s, own in mean.items()} if isinstance(mean, dict) else {"mean": mean}
    )
    return {name: own for name, own in named.items() if isinstance(own, float)}


def without_absent(numbers: dict[str, float], gp: SpInGP, data: Observations) -> dict[str, float]:
    """The data say nothing of the parameters of a series that has no values in them."""
    if data.usable.series is None:
        return numbers
    absent = set(gp.labels) - set(data.usable.series.present)
    unfitted = {
        name for name in gp.parameters if (own := _OF_A_SERIES.fullmatch(name)) and own[1] in absent
    }
    return {name: math.nan if name in unfitted else value for name, value in numbers.items()}


def _rebuilt_recipe(arguments: tuple[Any, ...], center: bool) -> Recipe:
    with catching():
        return Recipe(SpInGP(*arguments), center)


def in_order_of_label(rows: Collection[Row]) -> list[Row]:
    labelled = [row for row in rows if row.label is not None]
    nameless = [row for row in rows if row.label is None]
    try:
        return sorted(labelled, key=lambda row: row.label) + nameless
    except TypeError:  # labels of several types
        return sorted(labelled, key=lambda row: str(row.label)) + nameless


def require_a_success(rows: list[Row]) -> None:
    """If all fail, the cause is more likely a setting or a column than the series."""
    if not rows:
        raise InputError("the data has no rows; at least one series is needed")
    if all(row.status == FAILED for row in rows):
        raise InputError(f"every series failed. The first, {rows[0].label!r}: {rows[0].reason}")


def table_of(rows: list[Row], by: Any) -> "pd.DataFrame":
    """The table, and one warning for each kind that the series gave."""
    import pandas as pd

    require_a_success(rows)
    names = dict.fromkeys(name for row in rows for name in row.numbers)
    texts = dict.fromkeys(name for row in rows for name in row.texts)
    columns: dict[Any, Any] = {
        "n": [row.n for row in rows],
        "status": [row.status for row in rows],
        **{name: [row.numbers.get(name, np.nan) for row in rows] for name in names},
        **{name: [row.texts.get(name, "") for row in rows] for name in texts},
        "reason": [row.reason for row in rows],
        "warnings": [" | ".join(dict.fromkeys(text for text, _ in row.caught)) for row in rows],
    }
    warn_of(rows)
    by = by if isinstance(by, list) or (by is not None and by not in columns) else "series"
    return with_labels(pd.DataFrame(columns), as_list(by), labels_of(rows, by), 1)


def labels_of(rows: list[Row], by: Any) -> list[tuple[Any, ...]]:
    """For each row, a label for each of the columns `by`."""
    if not isinstance(by, list):
        return [(row.label,) for row in rows]
    return [row.label or (None,) * len(by) for row in rows]


def warn_of(rows: list[Row]) -> None:
    """One warning for each kind that the series gave."""
    by_kind: dict[type[Warning], list[tuple[Any, str]]] = collections.defaultdict(list)
    for row in rows:
        if row.status == FAILED:
            by_kind[FailedSeriesWarning].append((row.label, row.reason))
            continue
        for kind, text in {kind: text for text, kind in row.caught}.items():
            by_kind[kind].append((row.label, text))
    for kind, cases in by_kind.items():
        what = "failed" if kind is FailedSeriesWarning else f"gave a warning ({kind.__name__})"
        label, text = cases[0]
        warn_at_caller(
            f"{len(cases):,} of {len(rows):,} series {what}. The first, {label!r}: {text}",
            kind,
        )
