"""What a plot covers: its windows of time, its rows, its scale and its labels."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.arrays import Array
from .._data.axis import TimeAxis
from .._data.labels import label_text as as_label
from .._data.labels import listed
from .._data.places import Places, indices_among, read_places
from .._data.scalars import quoted
from .._forecasting.backtest import read_level
from .._forecasting.tracks import place_text
from ..errors import InputError
from ..io.about import About
from ..io.forecast import Targets
from ..results import FitResult
from ._scale import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = 1500  # about one for each pixel across
_MOST_POINTS = 200_000
_CLOSE_UP_POINTS = 400
_FEWEST_TIMES_OF_A_FIELD = 25  # each further time costs as much as one of the data's
_PLACES_SHOWN = 4


@dataclass(frozen=True)
class View:
    """The times that a plot covers, and how they are shown."""

    result: FitResult
    about: About
    observed: np.ndarray  # the rows with a value, in order of time
    first: float  # of all the series
    last: float
    new: Targets
    level: float
    scale: Scale
    labels: tuple[str, ...]  # of the series to draw
    label: str | None = None  # of the one that `observed` is narrowed to
    places: Places | None = None  # to draw, or the one that it is narrowed to

    @classmethod
    def of(cls, result: FitResult, new: Targets | None, level: float, series: Any = None) -> "View":
        t = result.data.t
        observed = np.arange(len(t))[result.data.rows]
        rows = observed, float(t[observed[0]]), float(t[observed[-1]]), new or Targets(np.empty(0))
        shown = read_level(level), Scale.of(result), _chosen(result, series)
        return cls(result, _about(result), *rows, *shown)

    def at(self, location: Any, most: int = _PLACES_SHOWN) -> "View":
        """With those places, or else a few of the best observed, from low values to high."""
        data = self.result.data
        if data.location is None:
            if location is not None:
                raise InputError("location was given, but the data had none; leave it out")
            return self
        if location is not None:
            return replace(self, places=read_places(location, None, data.location))
        if self.new.location and len(asked := self.new.location.compact.sites) <= most:
            return replace(self, places=Places(asked, np.arange(len(asked))))
        codes = data.location.codes[self.observed]
        counts = np.bincount(codes)
        full = np.flatnonzero(2 * counts >= counts.max())
        full = full[np.argsort(np.bincount(codes, data.y[self.observed])[full] / counts[full])]
        picked = np.unique(np.linspace(len(full) - 1, 0, most).round().astype(int))
        return replace(self, places=Places(data.location.sites, full[picked]))

    def parts(self) -> list["View"]:
        """One for each series at each of the `places`."""
        if self.places is None:
            return self.by_series()
        found, location = [], self.result.data.location
        for place in map(self.places.__getitem__, range(len(self.places))):
            observed = self.observed[_is_at(location, place)[self.observed]]
            new = self.new
            if new.location is not None:
                own = new.take(_is_at(new.location, place))
                new = own if len(own.t) else Targets(np.empty(0))
            found += replace(self, observed=observed, places=place, new=new).by_series()
        return found

    @property
    def title(self) -> str | None:
        """Of one of the `parts`."""
        place = None if self.places is None else place_text(self.places)
        return ", ".join(filter(None, [self.label, place])) or None

    def by_series(self) -> list["View"]:
        series = self.result.data.series
        if series is None:
            return [self]
        codes = series.codes[self.observed]
        return [
            replace(self, observed=self.observed[codes == series.names.index(label)], label=label)
            for label in self.labels
        ]

    @property
    def t(self) -> Array:
        return self.result.data.t

    @property
    def reach(self) -> float:
        """Half a band's width, in standard deviations."""
        return -NormalDist().inv_cdf((1 - self.level) / 2)

    def windows(self) -> list[tuple[float, float]]:
        """Everything, and the end of a series that is too dense to make out."""
        whole = self.new.t.min(initial=self.first), self.new.t.max(initial=self.last)
        series = self.result.data.series
        close = _CLOSE_UP_POINTS * (1 if series is None else len(series.names))
        t = self.t[self.observed]
        t = t if self.places is None else np.unique(t)
        if len(t) < 5 * close:
            return [whole]
        recent = float(t[-close])
        start = min(recent, self.last - (whole[1] - self.last))
        closer = 0 < whole[1] - start < (whole[1] - whole[0]) / 2
        return [whole, (start, whole[1])] if closer else [whole]

    def rows(self, start: float, end: float) -> np.ndarray:
        """The observed rows in a window; a random share, which cannot alias, if there are many."""
        rows = self.observed[(self.t[self.observed] >= start) & (self.t[self.observed] <= end)]
        if len(rows) > _MOST_POINTS:
            rows = rows[np.random.default_rng(0).random(len(rows)) < _MOST_POINTS / len(rows)]
        return rows

    def times(self, windows: list[tuple[float, float]]) -> Array:
        """Those of all the curves at once, since each prediction is a pass over all the data."""
        spans = [span for start, end in windows for span in ((start, self.last), (self.last, end))]
        return np.unique(np.concatenate([[self.last], *(self._grid(*span) for span in spans)]))

    def _grid(self, start: float, end: float) -> Array:
        """Times that resolve both the gaps and whatever the data and predictions resolve."""
        if end <= start:
            return np.empty(0)
        if self.result.data.location is not None:
            known = np.unique(np.concatenate([self.t, self.new.t, [start, end]]))
            known = known[(known >= start) & (known <= end)]
            few = len(known) < _FEWEST_TIMES_OF_A_FIELD
            return np.union1d(known, np.linspace(start, end, _FEWEST_TIMES_OF_A_FIELD * few))
        # A sparse series shares the detail that the others show.
        new = self.new.t if self.label is None else np.concatenate([self.new.t, self.t])
        new, most = new[(new >= start) & (new <= end)], _MOST_POINTS // max(len(self.labels), 1)
        if len(new) > most:
            new = np.random.default_rng(0).choice(new, most)
        even = np.linspace(start, end, COLUMNS)
        return np.unique(np.concatenate([even, self.t[self.rows(start, end)], new]))

    def x(self, t: Array) -> Array:
        return self.about.axis.wall_clock(t) if self.about.axis.calendar else t


def _is_at(location: Any, place: Places) -> np.ndarray:
    return location.codes == indices_among(place.sites[place.codes], location.sites)[0]


def label_time(ax: "Axes", about: About, named: bool = True) -> None:
    """A small panel is not `named`, and gets fewer ticks."""
    axis, names = about.axis, about.time_names
    name = names[0] if len(names) == 1 and not names[0].startswith("column ") else "time"
    detail = axis.zone if axis.calendar else axis.unit
    bare = not detail or detail[:-1] in name.lower() or "(" in name
    if named:
        ax.set_xlabel(label_text(name if bare else f"{name} ({detail})"), parse_math=False)
    if axis.calendar:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(minticks=4 if named else 2, maxticks=9 if named else 6)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.ticklabel_format(axis="x", scilimits=(-4, 8))


def _about(result: FitResult) -> About:
    """The names in the fit's file, or else the units that its arrays came in."""
    data = result.data
    about = About.from_metadata(result.metadata, data.calendar)
    if data.time_kind.name == "durations":
        about = replace(about, axis=TimeAxis("number", "days"))
    return (
        replace(about, value_name=f"{about.value_name} ({data.units.y})") if data.units.y else about
    )


def _chosen(result: FitResult, series: Any) -> tuple[str, ...]:
    labels = result.data.usable.series
    known = () if labels is None else labels.present
    if series is None:
        return known
    given = [series] if isinstance(series, str | bytes) or not np.iterable(series) else series
    chosen = tuple(dict.fromkeys(as_label(label, "series") for label in given))
    if not chosen:
        raise InputError("series is empty; name at least one, or leave it out")
    for label in chosen:
        if label not in known:
            have = f"the series with values are {listed(known)}" if known else "the data had none"
            raise InputError(f"series has the label {quoted(label)}, but {have}")
    return chosen


def label_text(name: str) -> str:
    """A user's name on one line, short enough for an axis."""
    name = "".join(c if c.isprintable() else " " for c in name)
    return name if len(name) <= 50 else name[:49] + "…"
