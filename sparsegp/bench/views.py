"""What a config can ask of the report. Each field is a key of the TOML table of that name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .cells import Row

Filter = Mapping[str, Sequence[Any]]  # column -> the values that pass


@dataclass(frozen=True, kw_only=True)
class View:
    title: str
    note: str = ""
    where: Filter = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TableView(View):
    """A line for each value of `by`, and the columns `show` for each value of `across`."""

    by: Sequence[str]
    across: Sequence[str] = ()
    show: Sequence[str] = ("seconds",)


@dataclass(frozen=True, kw_only=True)
class Target(View):
    """For each value of `by`: the least `value` among `of`, divided by the least among `over`."""

    of: Filter = field(default_factory=dict)
    over: Filter = field(default_factory=dict)
    by: Sequence[str] = ()
    value: str = "seconds"
    at_least: float = 0.0
    at_most: float = 0.0
    # Lets an inaccurate row stand in the numerator, which can only lower the ratio.
    count_inaccurate: bool = False


@dataclass(frozen=True, kw_only=True)
class Exponents(View):
    """The power of `x` with which each of `show` grows, for each value of `by`."""

    by: Sequence[str]
    x: str = "n"
    show: Sequence[str] = ("seconds", "memory_mb")


@dataclass(frozen=True, kw_only=True)
class Plot(View):
    """Log-log: a line for each value of `by`, in a panel for each of `show` and of `panels`."""

    by: Sequence[str]
    x: str = "n"
    show: Sequence[str] = ("seconds",)
    panels: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Profile(View):
    """Each engine's standing over the problems, as a table and as a Dolan–Moré profile."""


@dataclass(frozen=True, kw_only=True)
class Forecast(View):
    """A panel for each forecast of the CO2 series."""


VIEWS: dict[str, type[View]] = {
    "target": Target,
    "table": TableView,
    "exponents": Exponents,
    "plot": Plot,
    "profile": Profile,
    "forecast": Forecast,
}


def select(rows: Iterable[Row], where: Filter) -> list[Row]:
    return [row for row in rows if all(row.get(name) in where[name] for name in where)]


def grouped(rows: Iterable[Row], by: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """In order of first appearance, but in rising order if grouped by numbers alone."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(name) for name in by), []).append(row)
    if all(isinstance(value, int | float) for key in groups for value in key):
        return dict(sorted(groups.items()))
    return groups
