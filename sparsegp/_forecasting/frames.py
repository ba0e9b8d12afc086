"""Columns of the data frames that go back to the caller: times of their kind, and labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.arrays import Array
from .._data.axis import DAY, TimeAxis
from ..io.predictions import free_name

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TimeForm:
    """`dtype` is that of the caller's column, if it had one."""

    axis: TimeAxis
    durations: bool = False
    dtype: Any = None

    def column(self, t: Array) -> Any:
        """For a data frame. NaN becomes the missing value of its kind."""
        import pandas as pd

        missing, kind = np.isnan(t), getattr(self.dtype, "kind", None)
        if self.durations:
            return pd.to_timedelta(np.round(t * DAY * 1e6), unit="us")
        if not self.axis.calendar:
            if kind in ("i", "u") and (t[~missing] % 1 == 0).all():
                return pd.array(t, "Int64") if missing.any() else t.astype(np.int64)
            return t
        moments = TimeAxis("datetime").wall_clock(np.where(missing, 0, t))
        moments[missing] = np.datetime64("NaT", "s")
        times = pd.DatetimeIndex(moments)
        zone = getattr(self.dtype, "tz", None) or (self.axis.zone and self.axis.tzinfo)
        if zone:
            times = times.tz_localize("UTC").tz_convert(zone)
        if isinstance(self.dtype, pd.PeriodDtype):
            return times.to_period(self.dtype.freq)
        unit = getattr(self.dtype, "unit", None)
        if isinstance(self.dtype, np.dtype) and kind == "M":
            unit = np.datetime_data(self.dtype)[0]
        if unit in ("s", "ms", "ns") and (times.as_unit(unit) == times)[~missing].all():
            return times.as_unit(unit)
        return times


def with_labels(
    frame: "pd.DataFrame", by: Sequence[Any], labels: Sequence[tuple[Any, ...]], counts: Any
) -> "pd.DataFrame":
    """With first columns named `by`, in which each of the `labels` fills its count of rows."""
    import pandas as pd

    for place, name in enumerate(by):
        cells = [label[place] for label in labels]
        # Beside a missing label, whole numbers would turn into floats.
        column = pd.Series(cells, dtype=object if any(c is None for c in cells) else None)
        frame.insert(place, free_name(name, frame), column.repeat(counts).array)
    return frame
