"""Rows as grids of text. Only a verified row can win a target or enter a fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import cells
from .cells import Row
from .columns import COLUMNS, number
from .verify import tolerance
from .views import Exponents, Filter, TableView, Target, grouped, select

BORROWED_MARK = "†"
NOTHING = "–"
_WITH_THE_INVERSE = ("seconds", "ns_per_point", "inverse_diagonal_seconds", "trace_seconds")
_POINTS_IN_A_FIT = 3  # the largest, since fixed costs bend the small end
_MEMORY_NOISE_MB = 16.0  # pages of code, touched for the first time, count too


class Grid(NamedTuple):
    title: str
    header: list[str]
    lines: list[list[str]]
    notes: Sequence[str] = ()


def text_of(name: str, value: Any) -> str:
    absent = value in (None, "") or (name in ("block", "n") and value == 0)
    return NOTHING if absent else COLUMNS[name].write(value)


def label_of(names: Sequence[str], values: Sequence[Any]) -> str:
    """Such as "sho:2, n = 1,000": text speaks for itself, and a number gets its name."""
    parts = [
        text_of(name, value) if isinstance(value, str) else f"{name} = {text_of(name, value)}"
        for name, value in zip(names, values, strict=True)
        if text_of(name, value) != NOTHING
    ]
    return ", ".join(parts)


def contender(row: Row) -> str:
    """The engine, with its ordering if one was asked for."""
    return row["engine"] + f" ({row['ordering']})" * (row["ordering"] != "auto")


def is_projection(row: Row, name: str) -> bool:
    """A critical path is the time of a call only on as many cores as it has groups of lanes."""
    return name == "critical_path_seconds" and row.get("projected", False)


def entry(row: Row, name: str, flag_status: bool = True) -> str:
    """A measurement, or the status that stands in its place."""
    text = text_of(name, row.get(name))
    if not COLUMNS[name].numeric or name in cells.SHOWN:
        return text
    if name in row and row.get("borrowed") and name in _WITH_THE_INVERSE:
        text += f" {BORROWED_MARK}"
    if name.startswith("error_") and name in row:  # one quantity, whatever the others did
        beyond = row[name] > tolerance(name.removeprefix("error_"), row)
        remarks = [cells.INACCURATE] * beyond + ["warned"] * row.get("warned", False)
        return f"{text} ({', '.join(remarks)})" if remarks else text
    if row["status"] == cells.OK or not flag_status:
        return text
    return f"{text} ({row['status']})" if name in row else row["status"]


def table(view: TableView, rows: Sequence[Row]) -> Grid:
    rows = select(rows, view.where)
    columns = list(grouped(rows, view.across))
    header = [COLUMNS[name].heading for name in view.by]
    for column in columns:
        label = label_of(view.across, column)
        for name in view.show:
            heading = COLUMNS[name].heading if len(view.show) > 1 or not label else ""
            header.append(": ".join(filter(None, (label, heading))))
    lines, flag_status = [], "status" not in view.show
    for key, members in grouped(rows, view.by).items():
        line = [text_of(name, value) for name, value in zip(view.by, key, strict=True)]
        by_column = grouped(members, view.across)
        for column in columns:
            for name in view.show:
                entries = [entry(row, name, flag_status) for row in by_column.get(column, [])]
                line.append(" / ".join(entries) or NOTHING)
        lines.append(line)
    notes = [view.note] if view.note else []
    if any(BORROWED_MARK in text for line in lines for text in line[len(view.by) :]):
        workers = dict.fromkeys(row["worker"] for row in rows if row.get("borrowed"))
        notes += [f"{BORROWED_MARK} {worker}" for worker in workers]
    return Grid(view.title, header, lines, notes)


def targets(views: Sequence[Target], rows: Sequence[Row]) -> Grid:
    header = ["measure", "case", "numerator", "denominator", "reached", "target", "met", "left out"]
    lines = [line for view in views for line in _target_lines(view, select(rows, view.where))]
    notes = [f"{view.title}: {view.note}" for view in views if view.note]
    return Grid("Ratios and targets", header, lines, notes)


def _target_lines(view: Target, rows: list[Row]) -> list[list[str]]:
    bounds = [f"≥ {view.at_least:g}"] * bool(view.at_least)
    bounds += [f"≤ {view.at_most:g}"] * bool(view.at_most)
    lines = []
    for key, members in grouped(select(rows, view.over or view.of), view.by).items():
        same: Filter = {name: [value] for name, value in zip(view.by, key, strict=True)}
        sides = [select(rows, {**same, **view.of}), members] if view.over else [members]
        best = [_least(sides[0], view.value, view.count_inaccurate)]
        best += [_least(side, view.value) for side in sides[1:]]
        shown = [f"{who(row)}: {entry(row, view.value)}" if row else NOTHING for row in best]
        reached, met = NOTHING, "not measured"
        if all(best):
            value = best[0][view.value] / (best[1][view.value] if view.over else 1)
            reached = f"{number(value)}×" if view.over else text_of(view.value, value)
            reached += " (projection)" * any(is_projection(row, view.value) for row in best)
            within = view.at_least <= value <= (view.at_most or math.inf)
            met = NOTHING if not bounds else "yes" if within else "NO"
        failed = (
            row for side in sides for row in side if row["status"] != cells.OK and row not in best
        )
        left_out = ", ".join(dict.fromkeys(f"{row['engine']} ({row['status']})" for row in failed))
        lines.append(
            [
                view.title,
                label_of(view.by, key) or NOTHING,
                *(shown if view.over else [NOTHING, NOTHING]),
                reached,
                ", ".join(bounds) or NOTHING,
                met,
                left_out or NOTHING,
            ]
        )
    return lines or [
        [view.title, *[NOTHING] * 4, ", ".join(bounds), "not measured", "no such cell"]
    ]


def who(row: Row) -> str:
    """The contender, or "auto" with the backend that it chose."""
    chose = row["engine"] == "auto" and "backend" in row
    return f"auto ({row['backend']})" if chose else contender(row)


def _least(rows: list[Row], name: str, count_inaccurate: bool = False) -> Row:
    counted = (cells.OK, cells.INACCURATE) if count_inaccurate else (cells.OK,)
    usable = [row for row in rows if row["status"] in counted and name in row]
    return min(usable, key=lambda row: row[name], default={})


def exponents(view: Exponents, rows: Sequence[Row]) -> Grid:
    header = [COLUMNS[name].heading for name in (*view.by, *view.show)]
    lines = [
        [text_of(name, value) for name, value in zip(view.by, key, strict=True)]
        + [_exponent(members, view.x, name) for name in view.show]
        for key, members in grouped(select(rows, view.where), view.by).items()
    ]
    note = (
        f"The slope in log-log axes over the {_POINTS_IN_A_FIT} largest verified values of "
        f"{view.x}, whose range is in brackets."
    )
    return Grid(view.title, header, lines, [*filter(None, [view.note]), note])


def _exponent(rows: list[Row], x: str, name: str) -> str:
    usable = (row for row in rows if row["status"] == cells.OK and row.get(x) and name in row)
    points = sorted((row[x], row[name]) for row in usable)
    floor = _MEMORY_NOISE_MB if name == "memory_mb" else 0
    if points and floor and max(value for _, value in points) <= floor:
        return f"under {floor:g} MB up to {text_of(x, points[-1][0])}"
    points = [point for point in points if point[1] > floor][-_POINTS_IN_A_FIT:]
    if len({size for size, _ in points}) < 2:
        return "too few points"
    logs = np.log(points)
    slope = np.polyfit(logs[:, 0], logs[:, 1], 1)[0]
    return f"{slope:.2f} ({text_of(x, points[0][0])} to {text_of(x, points[-1][0])})"


def workers(rows: Sequence[Row]) -> Grid:
    lines = []
    for key, members in grouped(
        (row for row in rows if "worker" in row), ["engine", "worker"]
    ).items():
        references = dict.fromkeys(row["reference"] for row in members if "reference" in row)
        lines.append([*key, ", ".join(references) or NOTHING])
    return Grid("Who did the work", ["engine", "work done by", "checked against"], lines)


def failures(rows: Sequence[Row]) -> Grid:
    varying = [name for name in cells.SHOWN if len({row[name] for row in rows}) > 1]
    lines = [
        [
            label_of(varying, [row[name] for name in varying]) or row["engine"],
            row["status"],
            row["detail"],
        ]
        for row in rows
        if row["status"] != cells.OK
    ]
    return Grid("Cells with no verified answer", ["cell", "status", "why"], lines)
