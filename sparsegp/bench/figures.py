"""Log-log plots of rows, performance profiles, and pictures of a pattern and of a forecast."""

import contextlib
import io
import itertools
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from sparsegp.io.atomic import atomic_path

from . import cells
from .cells import Cell, Row
from .columns import COLUMNS
from .markup import one_line
from .problems import co2
from .standings import Standing
from .tables import BORROWED_MARK, is_projection, label_of
from .verify import BOUNDS
from .views import Forecast, Plot, grouped, select

_STYLE: Any = {"text.parse_math": True, "text.usetex": False, "font.size": 9}
_MARKERS = "osD^v<>P"
_PANEL_INCHES = (4.2, 3.2)
_SMALLEST_SHOWN = 1e-17  # an error of zero has no place on a log axis
_KEYS: dict[str, tuple[str, dict[str, Any]]] = {
    "wrong": ("outside the tolerance, or unverified", {"marker": "x", "markersize": 8}),
    "warned": ("it warned", {"marker": "o", "markersize": 11, "fillstyle": "none"}),
    "projected": (
        "projection: needs more cores",
        {"marker": "s", "markersize": 9, "fillstyle": "none"},
    ),
}


def _literal(text: str) -> str:
    """Between dollar signs Matplotlib would read mathematics."""
    return one_line(text).replace("$", r"\$")


def _panels(title: str, count: int, most_across: int, legend_inches: float = 0) -> Any:
    across = min(count, most_across)
    down = math.ceil(count / across)
    width, height = _PANEL_INCHES
    size = max(width * across, 6.5), height * down + 0.4 + legend_inches
    figure = Figure(size, layout="constrained")
    figure.suptitle(_literal(title))
    return figure, [figure.add_subplot(down, across, 1 + index) for index in range(count)]


def _save(figure: Figure, to: Path | io.BytesIO) -> None:
    with atomic_path(to) if isinstance(to, Path) else contextlib.nullcontext(to) as file:
        figure.savefig(file, format="png", dpi=100, metadata={"Software": None})


@matplotlib.rc_context(_STYLE)
def plot(view: Plot, rows: Sequence[Row], path: Path) -> bool:
    """False if there is nothing to draw."""
    rows = [row for row in select(rows, view.where) if row.get(view.x)]
    panels = [
        (key, name, members)
        for key, members in grouped(rows, view.panels).items()
        for name in view.show
        if any(name in row for row in members)
    ]
    if not panels:
        return False
    lines = grouped((row for row in rows if any(name in row for name in view.show)), view.by)
    styles: dict[Any, dict[str, Any]] = {
        key: {"color": f"C{index % 10}", "marker": _MARKERS[index % 8], "markersize": 4}
        for index, key in enumerate(lines)
    }
    across = 2 if len(panels) == 4 else 3
    figure, all_axes = _panels(view.title, len(panels), across, 0.2 * (2 + len(lines) // 3))
    marks: set[str] = set()
    for axes, (key, name, members) in zip(all_axes, panels, strict=True):
        for line, points in grouped((row for row in members if name in row), view.by).items():
            marks |= _draw_line(axes, points, view.x, name, styles[line])
        _label_axes(axes, view.x, name, members)
        axes.set_title(textwrap.fill(_literal(label_of(view.panels, key)), 50))
    handles = [Line2D([], [], **style) for style in styles.values()]
    labels = [
        _literal(label_of(view.by, key))
        + f" {BORROWED_MARK} (inverse borrowed)"
        * any(row.get("borrowed", False) for row in members)
        for key, members in lines.items()
    ]
    for mark in filter(marks.__contains__, _KEYS):
        handles.append(Line2D([], [], color="black", linestyle="", **_KEYS[mark][1]))
        labels.append(_KEYS[mark][0])
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.06 * max(map(len, labels)))))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    _save(figure, path)
    return True


def _draw_line(axes: Any, rows: list[Row], x: str, y: str, style: dict[str, Any]) -> set[str]:
    """Returns the kinds of mark that it used."""

    def coordinates(some: list[Row]) -> list[list[float]]:
        floor = 0.1 if y == "memory_mb" else _SMALLEST_SHOWN
        return [[row[x] for row in some], [max(row[y], floor) for row in some]]

    rows = sorted(rows, key=lambda row: row[x])
    is_error = y.startswith("error")
    verified = [row for row in rows if row["status"] == cells.OK or is_error]
    axes.plot(*coordinates(verified), linewidth=1.2, **style)
    marked = {
        "wrong": [row for row in rows if row["status"] != cells.OK and not is_error],
        "warned": [row for row in rows if row.get("warned") and is_error],
        "projected": [row for row in rows if is_projection(row, y)],
    }
    for mark, some in marked.items():
        axes.plot(*coordinates(some), color=style["color"], linestyle="", **_KEYS[mark][1])
    return {mark for mark, some in marked.items() if some}


def _label_axes(axes: Any, x: str, y: str, rows: list[Row]) -> None:
    unit = " (s)" if y.endswith("seconds") else ""
    axes.set(
        xscale="log", yscale="log", xlabel=COLUMNS[x].heading, ylabel=COLUMNS[y].heading + unit
    )
    if x in ("b", "segments", "threads"):
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    elif max(row[x] for row in rows) >= 4 * min(row[x] for row in rows):
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    if bound := y.startswith("error_") and BOUNDS[y.removeprefix("error_")]:
        axes.axhline(bound.tolerance, color="gray", linestyle=":")
        place = axes.get_yaxis_transform()
        axes.text(0.99, bound.tolerance, "tolerance", ha="right", va="bottom", transform=place)


@matplotlib.rc_context(_STYLE)
def profile(title: str, ranked: Sequence[Standing], to: Path | io.BytesIO) -> bool:
    if not ranked:
        return False
    figure, (axes,) = _panels(title, 1, 1, 0.1 * max(0, len(ranked) - 12))
    end = 1.5 * max(2, *(each.profile()[-1][0] for each in ranked))
    for index, each in enumerate(sorted(ranked, key=lambda each: (each.name == "auto", each.name))):
        factors, shares = zip(*each.profile(), strict=True)
        label = _literal(each.name) + f" {BORROWED_MARK}" * each.borrowed
        # Each is thinner than the one before, so that lines on top of one another all show.
        style = {
            "linewidth": 3 - 2 * index / len(ranked),
            "linestyle": ("-", "--", ":")[index // 10 % 3],
        }
        style |= {"color": "black", "linestyle": "--"} if each.name == "auto" else {}
        axes.step([*factors, end], [*shares, shares[-1]], where="post", label=label, **style)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02), ylabel="problems solved")
    axes.set_xlabel("within this factor of the fastest backend's time")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.grid(alpha=0.25)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _save(figure, to)
    return True


def pattern_png(counts: Any) -> bytes:
    """A pixel for each count of entries: white for none, and darker for more."""
    file = io.BytesIO()
    shades = np.where(
        counts > 0, 0.45 + 0.55 * np.log1p(counts) / np.log1p(max(counts.max(), 1)), np.nan
    )
    colours = matplotlib.colormaps["Blues"].with_extremes(bad="white")
    imsave(file, shades, vmin=0, vmax=1, cmap=colours, format="png")
    return file.getvalue()


@matplotlib.rc_context(_STYLE)
def forecast(view: Forecast, rows: Sequence[Row], planned: Sequence[Cell], path: Path) -> bool:
    """The whole series, and then each forecast. The observations are read again, not stored."""
    rows = [row for row in select(rows, view.where) if "curve" in row]
    if not rows:
        return False
    cell = next(cell for cell in planned if cell.key == rows[0]["key"])
    past, later = co2(cell.data, cell.n)
    figure, all_axes = _panels(view.title, 1 + len(rows), 2 if len(rows) == 3 else 3, 0.3)
    for axes, row in zip(all_axes, itertools.chain([None], rows), strict=True):
        shown = past[0] > (past[0][-1] - 4 if row else -math.inf)
        axes.plot(past[0][shown], past[1][shown], "k.", markersize=1.5, label="fitted rows")
        axes.plot(*later, ".", color="C3", markersize=1.5, label="later rows")
        axes.set(xlabel="year", ylabel="CO2 (ppm)", title=f"{len(past[0]):,} weekly values")
        if row:
            t, mean, std = map(np.array, row["curve"])
            axes.plot(t, mean, linewidth=1, label="forecast")
            band = mean - 1.96 * std, mean + 1.96 * std
            axes.fill_between(t, *band, alpha=0.25, linewidth=0, label="95% of new observations")
            flag = "" if row["status"] == cells.OK else f" ({row['status']})"
            title = textwrap.fill(_literal(f"{row['task']}: {row['worker']}{flag}"), 50)
            axes.set_title(f"{title}\nRMSE {row['rmse']:.2f} ppm")
            axes.sharey(all_axes[1])
    entries = all_axes[-1].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False, markerscale=4)
    _save(figure, path)
    return True
