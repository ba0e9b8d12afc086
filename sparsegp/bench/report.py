"""Tables and figures from saved rows. Nothing is measured here."""

import re
from collections.abc import Sequence

from sparsegp.io.atomic import write_text

from . import cells, environment, latex, markup, standings, tables
from .cells import Row
from .config import Config
from .roofline import with_limits
from .store import Store
from .tables import Grid
from .views import Exponents, Forecast, Plot, Profile, TableView, Target, View, select

NOT_RUN = "not run"
QUICK = "This is a quick run. It shows that the config works; its figures mean nothing."
_METHOD = (
    "Each cell ran in its own process. Times are medians, and a spread is the interquartile range "
    "over the median. Memory is the peak beyond the inputs, in the first call. rows.csv has every "
    "cell, with its threads, samples and errors."
)


def rows_of(config: Config, store: Store) -> list[Row]:
    """A row for every cell of the config, in its order, with the derived columns."""
    rows = []
    for cell in config.cells:
        absent = {"status": NOT_RUN, "detail": "run again to resume"}
        # Files with the same content share a saved row, and each keeps its own name.
        row = store.rows.get(cell.key, absent) | cell.settings() | {"timeout": cell.timeout}
        if "seconds" in row:
            row["warned"] = bool(row["warning"])
            if "inverse_diagonal_seconds" in row:
                ratio = row["inverse_diagonal_seconds"] / row["factorization_seconds"]
                row["inverse_in_factorizations"] = ratio
            if "points" in row:
                row["ns_per_point"] = 1e9 * row["seconds"] / row["points"]
        rows.append(row)
    return with_limits(rows)


def grids_of(views: Sequence[View], rows: Sequence[Row]) -> list[Grid]:
    targets = [view for view in views if isinstance(view, Target)]
    grids = [tables.targets(targets, rows)] if targets else []
    grids += [
        standings.grid(view.title, _standings(view, rows), view.note)
        for view in views
        if isinstance(view, Profile)
    ]
    grids += [tables.table(view, rows) for view in views if isinstance(view, TableView)]
    return grids + [tables.exponents(view, rows) for view in views if isinstance(view, Exponents)]


def _standings(view: Profile, rows: Sequence[Row]) -> list[standings.Standing]:
    return standings.standings(standings.by_problem(select(rows, view.where)))


def write(config: Config, store: Store) -> list[Grid]:
    """Writes report.md, tables.tex, rows.csv and the figures. Returns the tables."""
    rows = rows_of(config, store)
    views = config.views or _default_views(rows)
    grids = grids_of(views, rows)
    facts = [[name, value] for name, value in store.run["environment"].items()]
    threads = ", ".join(map(str, sorted({row["threads"] for row in rows})))
    facts += [["Threads", threads], ["Begun", store.run["date"]]]
    if files := ", ".join(dict.fromkeys(row["data"] for row in rows if row["data"])):
        facts.append(["Data", files])
    busy = environment.warnings_of_load(rows)
    machine = Grid("Environment", ["", ""], facts, [_METHOD, *busy])
    appendix = [grid for grid in (tables.workers(rows), tables.failures(rows)) if grid.lines]

    paragraphs = [QUICK] * config.quick + busy + config.about.strip().split("\n\n")
    parts = [f"# {markup.markdown_text(config.title)}"]
    parts += map(markup.markdown_paragraph, filter(None, paragraphs))
    parts += _figures(views, rows, config, store)
    parts += map(markup.markdown, [*grids, *appendix, machine])
    write_text(store.folder / "report.md", "\n\n".join(parts) + "\n")
    write_text(store.folder / "tables.tex", "\n\n".join(map(latex.table, [*grids, machine])) + "\n")
    write_text(store.folder / "rows.csv", markup.rows_as_csv(rows))
    return grids


def _figures(views: Sequence[View], rows: list[Row], config: Config, store: Store) -> list[str]:
    """Draws them, and returns their Markdown."""
    parts, names = [], set()
    for view in views:
        if not isinstance(view, Plot | Profile | Forecast):
            continue
        from . import figures

        name = re.sub(r"[^a-z0-9]+", "-", view.title.lower())[:60].strip("-") or "figure"
        while name in names:
            name += "-next"
        names.add(name)
        path, title = store.folder / f"{name}.png", markup.markdown_text(view.title)
        if isinstance(view, Plot):
            drawn = figures.plot(view, rows, path)
        elif isinstance(view, Profile):
            drawn = figures.profile(view.title, _standings(view, rows), path)
        else:
            drawn = figures.forecast(view, rows, config.cells, path)
        parts.append(f"![{title}]({path.name})" if drawn else f"No cell has a value for: {title}")
        parts += [markup.markdown_paragraph(view.note)] if view.note else []
    return parts


def _default_views(rows: Sequence[Row]) -> list[View]:
    """For a config that asks for none: every cell in one table, and time against n."""
    varying = [name for name in cells.SHOWN if len({row[name] for row in rows}) > 1] or ["engine"]
    show = ["status", "seconds", "spread", "memory_mb", "error"]
    views: list[View] = [TableView(title="All cells", by=varying, show=show)]
    if "n" in varying:
        panels = [name for name in varying if name in ("task", "kernel", "matrix")]
        lines = [name for name in varying if name not in ("n", *panels)] or ["engine"]
        views.append(Plot(title="Time against n", by=lines, panels=panels))
    return views
