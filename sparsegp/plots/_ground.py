"""What a map is drawn on: a grid, scattered places, a graph of areas, or a line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.arrays import Array
from .._data.labels import label_text as as_label
from .._data.places import Places, indices_among, names_of, read_places
from .._data.scalars import quoted
from ..errors import InputError
from ..spatial import Independent
from ._draw import FIT
from ._layout import layout
from ._view import View, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 60  # along the longer side of a grid
_LINE_POINTS = 400
_MOST_NAMED, _LONGEST_NAME_INSIDE = 150, 4
_MOST_STRETCH = 20.0  # between two coordinates' extents, beyond which their units must differ
_MARKER_AREA = 22_000.0  # of all the markers together, in points²


@dataclass(frozen=True)
class Ground:
    """The `places` to predict at, and where each is drawn. It is a line if `points` is (m,)."""

    places: Places
    points: Array
    axis_names: tuple[str, ...] = ()  # none if the positions mean nothing
    aspect: Any = "equal"
    grid: tuple[int, int] | None = None
    stations: Array | None = None  # the data's places, where those are not what is drawn
    borders: Array | None = None  # (count, 2 ends, 2)
    names: list[str] | None = None

    def paint(self, ax: "Axes", values: Array, colours: str) -> Any:
        """Gives what a colour bar needs, if it used colours. NaN leaves a place hollow."""
        from matplotlib import colormaps
        from matplotlib.collections import LineCollection

        ax.grid(False)
        if self.points.ndim == 1:
            self._paint_line(ax, values)
            return None
        x, y = self.points.T
        cmap = colormaps[colours].with_extremes(bad="white")
        size = float(np.clip(_MARKER_AREA / len(x), 2, 270 if self.names else 110))
        if self.grid:
            cells = (own.reshape(self.grid) for own in (x, y, values))
            drawn: Any = ax.pcolormesh(*cells, cmap=cmap, shading="gouraud", rasterized=True)
        else:
            edges: dict[str, Any] = {"edgecolors": "0.3", "linewidths": 0.4 * (size > 30)}
            drawn = ax.scatter(x, y, size, values, cmap=cmap, plotnonfinite=True, zorder=2, **edges)
        if self.borders is not None:
            ax.add_collection(LineCollection(list(self.borders), colors="0.7", lw=0.6, zorder=1))
        if self.stations is not None:
            dot = float(np.clip(2000 / len(self.stations), 0.3, 14))
            x, y = self.stations.T
            ax.scatter(x, y, dot, "white", edgecolors="k", lw=dot / 25, zorder=3, clip_on=False)
        if self.names:
            self._name(ax, drawn.to_rgba(values), size)
        ax.set_aspect(self.aspect)
        if self.axis_names:
            ax.set_xlabel(label_text(self.axis_names[0]), parse_math=False)
            ax.set_ylabel(label_text(self.axis_names[1]), parse_math=False)
        else:
            ax.set_axis_off()
        ax.margins(0 if self.grid else 0.05)
        return drawn

    def _name(self, ax: "Axes", colours: Array, size: float) -> None:
        names = self.names or []
        inside = max(map(len, names)) <= _LONGEST_NAME_INSIDE
        style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        style |= {"fontsize": 6.5 if size > 200 else 4.5, "textcoords": "offset points"}
        lift = 0 if inside else math.sqrt(size) / 2 + 3
        for name, point, colour in zip(names, self.points, colours, strict=True):
            ink = "white" if inside and colour[:3] @ [0.3, 0.6, 0.1] < 0.5 else "black"
            ax.annotate(label_text(name), tuple(point), (0, lift), color=ink, **style)

    def _paint_line(self, ax: "Axes", values: Array) -> None:
        ax.plot(self.points, values, "-" if self.grid else "o", color=FIT, markersize=4)
        if self.names:
            labels = list(map(label_text, self.names))
            size = min(9, 300 / len(labels))
            ax.set_xticks(self.points, labels, rotation=90, fontsize=size, parse_math=False)
        ax.set_xlabel(label_text(self.axis_names[0]), parse_math=False)


def ground_of(view: View, places: Places | None, positions: Any, anywhere: bool) -> Ground:
    """Of those places, or else of the data's. A grid needs a model that can predict `anywhere`."""
    known, leaves = view.result.data.usable.location, view.result.model.kernel.leaves
    assert known is not None
    known, names = known.compact, view.about.names_for(known)
    graphs = (getattr(leaf, "neighbours", None) or getattr(leaf, "matrix", None) for leaf in leaves)
    graph = next(filter(None, graphs), None)
    own = _each(known.sites) if places is None else places
    if graph is not None or positions is not None:
        return _of_areas(own if graph is None else places, graph, positions)
    if not known.dimension:
        labels = list(np.asarray(own))
        shown = labels if len(labels) <= _MOST_NAMED else None
        return Ground(own, np.arange(len(labels), dtype=float), names, names=shown)
    smooth = any(leaf._is_field and not isinstance(leaf, Independent) for leaf in leaves)
    gridded = places is None and anywhere and smooth and np.ptp(known.sites, axis=0).all()
    if known.dimension == 1:
        if not gridded:
            return Ground(own, np.asarray(own)[:, 0], names)
        x = np.linspace(known.sites.min(), known.sites.max(), _LINE_POINTS)
        return Ground(_each(x[:, None]), x, names, grid=(len(x), 1))
    stations = known.sites[:, :2]
    aspect = _aspect(stations, any(getattr(leaf, "metric", "") == "sphere" for leaf in leaves))
    if not (gridded and known.dimension == 2):
        marked = None if places is None else stations
        return Ground(own, np.asarray(own)[:, :2], names, aspect, stations=marked)
    low, high = stations.min(axis=0), stations.max(axis=0)
    shares = np.ones(2) if aspect == "auto" else (high - low) / (high - low).max()
    counts = np.maximum(_CELLS * shares, _CELLS / 6).astype(int)
    x, y = np.meshgrid(*(np.linspace(low[axis], high[axis], counts[axis]) for axis in (0, 1)))
    points = np.column_stack([x.ravel(), y.ravel()])
    return Ground(_each(points), points, names, aspect, (counts[1], counts[0]), stations)


def _each(sites: Any) -> Places:
    return Places(sites, np.arange(len(sites)))


def _aspect(points: Array, on_sphere: bool) -> Any:
    extents = np.ptp(points, axis=0)
    if not extents.min() or extents.max() > _MOST_STRETCH * extents.min():
        return "auto"
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    return 1 / max(math.cos(math.radians(middle)), 0.1) if on_sphere else "equal"


def _of_areas(places: Places | None, graph: Any, positions: Any) -> Ground:
    """Without `places`, all those of the graph."""
    areas = np.array(graph.labels if graph else names_of(np.asarray(places)), object)
    points = layout(graph.matrix) if positions is None else _given(positions, areas.tolist())
    places = _each(areas) if places is None else places
    rows = (graph.rows_of(places.sites) if graph else indices_among(places.sites, areas))[
        places.codes
    ]
    borders = None
    if graph:
        one, other = graph.matrix.nonzero()
        borders = points[np.column_stack([one, other])[one < other]]
    names = areas[rows].tolist() if len(rows) <= _MOST_NAMED else None
    return Ground(places, points[rows], borders=borders, names=names)


def _given(positions: Any, areas: list[str]) -> Array:
    if not isinstance(positions, Mapping):
        raise InputError("positions must be a mapping from each area to its (x, y)")
    by_name = {as_label(area, "an area in positions"): own for area, own in positions.items()}
    for area in (area for area in areas if area not in by_name):
        raise InputError(f"positions lacks the area {quoted(area)}; give every area its (x, y)")
    points = read_places([by_name[area] for area in areas], None)
    if points.dimension != 2:
        raise InputError("positions must give each area two numbers, (x, y)")
    return np.asarray(points)
