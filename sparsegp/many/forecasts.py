"""A forecast or a backtest of every series of a panel, as long tables."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.axis import TimeAxis
from .._data.observations import Observations
from .._forecasting import ahead
from .._forecasting.backtest import Backtest, Models, design_of, read_for, read_level, tabulate
from .._forecasting.frames import TimeForm, with_labels
from .._forecasting.models import FitOne, axis_of, fitters, named_models
from .._forecasting.rolling import Design
from .._parallel.caught import catching
from .._parallel.stores import Progress
from ..errors import InputError
from ..io.about import About
from ..io.predictions import Asked, free_name, place_columns, predicted
from ..model import SpInGP
from ._run import Run
from .groups import Group, Load, as_list, is_mapping
from .rows import FAILED, Recipe, Row, Work, labels_of, require_a_success, warn_of
from .separate import record_chosen

if TYPE_CHECKING:
    import pandas as pd

_READING = {field.name for field in fields(Run)} - {"gp", "data", "center"}
_USUAL_COLUMNS = {"by": "id", "time": "ds", "value": "y"}
_CURE = "the covariates; add rows that have them and no value, or shorten the horizon"


def forecast(
    data: Any,
    horizon: Any = 12,
    gp: SpInGP | None = None,
    level: float = 0.95,
    *,
    quantiles: Sequence[float] = (),
    step: Any = None,
    center: bool = False,
    **keywords: Any,
) -> "pd.DataFrame":
    """Fit every series by itself, and forecast it from its own last value.

    Rows with no value give the future of covariates, offsets and trials. Without them, the last
    offset is carried forward.

    Args:
        data: A table of series, or a mapping of them.
        horizon: A number of each series' own steps, or a duration.
        gp: None gives each series its own default model.
        level: The probability that the interval holds a new observation.
        quantiles: Probabilities, each for a further column such as `q0.1`.
        step: Between the times of every forecast, such as "1mo". By default, each series' own.
        center: Give a stated model the mean of each series' own values.
        **keywords: `by`, `time` and `value`, by default "id", "ds" and "y"; the rest of `reading`;
            and those of `auto_fit` or of `gp.fit`, such as `likelihood` and `holidays`.

    Returns:
        A long table: the labels and times under their own names, then the `mean`, `std`, `lower`
        and `upper` of a new observation, then `status` and `reason`. A series that failed has one
        row, with no time.
    """
    import pandas as pd

    if isinstance(gp, Mapping | list | tuple):
        raise InputError("forecast takes one model; backtest compares several")
    keywords = keywords if is_mapping(data) else _USUAL_COLUMNS | keywords
    panel = _Panel(data, gp, center, keywords)
    asked = Asked(True, read_level(level), tuple(read_level(p, "a quantile") for p in quantiles))
    [fit] = panel.fits.values()
    work = functools.partial(_forecast, panel.reader, fit, (horizon, step), asked, panel.places)
    rows, form = panel.run(work)
    columns, counts = stacked([row.result and row.result[1] for row in rows])
    times = form.column(columns.pop("time"))
    frame = pd.DataFrame(columns | outcomes(rows, counts))
    frame.insert(0, free_name(keywords.get("time", "time"), frame), times)
    return with_labels(frame, panel.by, labels_of(rows, keywords.get("by")), counts)


def backtest(
    data: Any,
    horizon: Any = 12,
    windows: int = 3,
    gp: Models = None,
    level: float = 0.95,
    *,
    season: int | None = None,
    center: bool = False,
    **keywords: Any,
) -> Backtest:
    """`sparsegp.backtest` of every series, with the data and keywords of `forecast`.

    Each series' windows end with its own last value. One that any model fails on is left out of all
    the scores, so that they compare like with like.
    """
    keywords = keywords if is_mapping(data) else _USUAL_COLUMNS | keywords
    panel = _Panel(data, gp, center, keywords)
    design = design_of(panel.fits, windows, level, season)
    rows, form = panel.run(functools.partial(_roll, panel.reader, design, horizon))
    found = (row.reason if row.status == FAILED else row.result[1] for row in rows)
    series = list(zip(labels_of(rows, keywords.get("by")), found, strict=True))
    return tabulate(series, panel.by, form, design.level, replace(panel.places, axis=form.axis))


def run_each(
    work: Work,
    groups: Mapping[Any, Group],
    gp: SpInGP | None = None,
    center: bool = False,
    *,
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> list[Row]:
    """The rows of costly `work` on each group, whose recipe is `gp` if there is one for all."""
    run = Run(gp or _stand_in(threads), groups, center=center, client=client, progress=progress)
    return run.each(work, Load.WHOLE_FORECASTS)


def stacked(tables: Sequence[Mapping[str, Any] | None]) -> tuple[dict[str, Any], list[int]]:
    """One below another, and the rows of each. None takes one row, of NaN or empty text."""
    first = next(table for table in tables if table)
    counts = [len(table["mean"]) if table else 1 for table in tables]
    columns: dict[str, Any] = {}
    for name, column in first.items():
        if isinstance(column, np.ndarray):
            columns[name] = np.concatenate([t[name] if t else [np.nan] for t in tables])
        else:
            columns[name] = [text for t in tables for text in (t[name] if t else [""])]
    return columns, counts


def outcomes(rows: Sequence[Row], counts: Sequence[int]) -> dict[str, list[str]]:
    """The columns `status` and `reason`, for series that take those counts of rows."""
    each = [row for row, count in zip(rows, counts, strict=True) for _ in range(count)]
    return {"status": [row.status for row in each], "reason": [row.reason for row in each]}


class _Panel:
    """A caller's data and models, with each keyword sent to the one that it is for."""

    def __init__(self, data: Any, gp: Models, center: bool, keywords: dict[str, Any]) -> None:
        reading = {key: value for key, value in keywords.items() if key in _READING}
        own = {key: value for key, value in keywords.items() if key not in _READING}
        models, threads = named_models(gp), own.pop("threads", None)
        if threads is None:
            threads = min((each.thread_count for each in models.values() if each), default=None)
        # Each series gets one thread, so that its answer is the same wherever it runs.
        with catching():  # the caller has had the models' own warnings
            models = {name: each and each.replace(threads=1) for name, each in models.items()}
        self.fits = fitters(models, own | ({} if all(models.values()) else {"threads": 1}), center)
        self.reader = functools.partial(_read, models, own)
        self.by = as_list("series" if reading.get("by") is None else reading["by"])
        named = reading.get("location")
        self.places = About(location_names=() if named is None else tuple(as_list(named)))
        self._run = Run(_stand_in(threads), data, **reading)

    def run(self, work: Work) -> tuple[list[Row], TimeForm]:
        """`work` returns the form of the series' times, and its own result."""
        rows = self._run.each(work, Load.WHOLE_FORECASTS)
        require_a_success(rows)
        forms = [row.result[0] for row in rows if row.status != FAILED]
        if len({(form.axis.calendar, form.durations) for form in forms}) > 1:
            raise InputError("the series mix dates, durations and numbers; give all one kind")
        warn_of(rows)
        data, time = self._run.data, self._run.time
        known = hasattr(data, "dtypes") and hasattr(data, "index") and time in data.columns
        return rows, replace(forms[0], dtype=data.dtypes[time] if known else None)


def _stand_in(threads: int | None) -> SpInGP:
    """A model only to say how many cores there are."""
    return SpInGP("Matern32()", threads=threads)


def _read(
    models: dict[str, SpInGP | None], keywords: dict[str, Any], group: Group
) -> tuple[Observations, TimeAxis, TimeForm]:
    data = read_for(models, *group.arrays)
    axis = axis_of(data, group.zone, keywords)
    return data, axis, TimeForm(axis, data.time_kind.name == "durations")


def _forecast(
    read: Any,
    fit: FitOne,
    reach: Any,
    asked: Asked,
    about: About,
    _: Recipe,
    group: Group,
    row: Row,
) -> tuple[TimeForm, dict[str, Any]]:
    data, axis, form = read(group)
    past, spare = data.usable, ahead.unobserved(data)
    horizon, step = reach
    step = None if step is None else ahead.read_step(step, axis)
    clock = TimeAxis("datetime", "days") if form.durations else axis  # whose steps are exact
    t = ahead.times_ahead(past.t, clock, ahead.read_horizon(horizon, axis), step)
    targets = ahead.completed(ahead.forecast_targets(past, t, axis, spare, _CURE), past, spare)
    if past.trials is not None and targets.trials is None:
        raise InputError("the trials vary; add rows that have their future number and no value")
    result = fit(past, axis)
    record_chosen(result, row)
    columns = predicted(result.posterior, targets, asked)
    places = place_columns(targets.location, about, {"time", "status", "reason", *columns})
    return form, {"time": targets.t} | places | columns


def _roll(
    read: Any, design: Design, horizon: Any, _: Recipe, group: Group, row: Row
) -> tuple[TimeForm, Any]:
    data, axis, form = read(group)
    return form, design.roll(data, axis, ahead.read_horizon(horizon, axis))
