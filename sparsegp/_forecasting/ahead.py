"""Where to predict when no file says so: past the data, or in its gaps.

The times come from the data's calendar. The other columns come from rows that have no value yet,
or are carried on from the last row that had them.
"""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from .._data.arrays import Array
from .._data.axis import DAY, SECONDS_IN, TimeAxis, regular_step
from .._data.labels import Labels
from .._data.observations import Observations
from .._data.places import Places
from .._data.scalars import has_unit, in_days, positive, quoted, whole
from ..errors import InputError
from ..io.about import keywords_of
from ..io.forecast import MAX_FORECAST_POINTS, Targets, forecast_times, missing_times, next_times
from .tracks import TRACK_COLUMNS, concatenated, title_of, tracks_of

Horizon = int | float  # a count of the data's own steps, or else a span in the unit of its times
_MONTH = SECONDS_IN["months"] / DAY
_FEWEST_TIMES_FOR_A_STEP = 3  # two may lie on either side of a gap
_SAME_TIME = 1e-3  # of a step: times that a file has rounded still meet those of the grid


def read_horizon(horizon: Any, axis: TimeAxis) -> Horizon:
    """From a whole number of steps, a duration, or a span as text, such as "6mo"."""
    if isinstance(horizon, str):
        return axis.span(horizon, "horizon")
    if has_unit(horizon):
        days = positive(in_days(horizon, "horizon", 1), "horizon")
        return axis.span(f"{days!r}d", "horizon")
    if isinstance(horizon, numbers.Integral):
        return whole(horizon, "horizon", 1, MAX_FORECAST_POINTS)
    raise InputError(
        "horizon must be a whole number of the data's steps, a duration, or a span as text such "
        f"as '6mo' or '2.5'; got {horizon!r}"
    )


def read_step(step: Any, axis: TimeAxis) -> float:
    """From a number in the unit of the times, a duration, or a span as text."""
    if isinstance(step, str):
        return axis.span(step, "step")
    length = positive(in_days(step, "step", 1), "step")
    return axis.span(f"{length!r}d", "step") if has_unit(step) else length


def times_ahead(t: Array, axis: TimeAxis, horizon: Horizon, step: float | None) -> Array:
    if step is not None:
        return forecast_times(
            t, axis, horizon * step if isinstance(horizon, int) else horizon, step
        )
    if len(t) and t.min() == t.max():
        raise InputError("one time shows no step to go on with; give step=")
    if isinstance(horizon, int):
        return next_times(t, axis, horizon)
    return forecast_times(t, axis, horizon)


def own_step(t: Array, axis: TimeAxis) -> float | None:
    """Of an even grid with enough times to show it. Months come out as whole months."""
    times = np.unique(t)
    step = regular_step(times, axis) if len(times) >= _FEWEST_TIMES_FOR_A_STEP else None
    if (
        step
        and axis.calendar
        and math.isclose(step, months := round(step / _MONTH) * _MONTH, rel_tol=0.03)
    ):
        return months
    return step


def targets_of(rows: Any) -> Targets:
    """The times of any record of rows, with the columns that go with them."""
    return Targets(rows.t, **keywords_of(rows))


def unobserved(data: Observations) -> Targets:
    """The rows that lack a value and nothing else."""
    wanted = np.isnan(data.y)
    for column in keywords_of(data).values():
        if not isinstance(column, Labels | Places):
            wanted &= np.isfinite(column).reshape(len(wanted), -1).all(axis=1)
    return targets_of(data).take(wanted)


def joined(parts: Sequence[Targets]) -> Targets:
    """One after another, with the columns that they all have."""
    columns = [keywords_of(part) for part in parts]
    found: dict[str, Any] = {
        name: concatenated([own[name] for own in columns])
        for name in columns[0]
        if all(name in own for own in columns)
    }
    return Targets(np.concatenate([part.t for part in parts]), **found)


def each_track(rows: Any) -> Targets:
    """A row for each series at each place. It has the covariates if those never change there."""
    tracks = [own for (own,) in tracks_of(rows)]
    columns = {name: getattr(rows, name) for name in TRACK_COLUMNS}
    if rows.location is not None and (table := rows.covariates) is not None:
        lasting = all((table[own] == table[own[0]]).all() for own in tracks)
        columns["covariates"] = table if lasting and len(tracks) < len(table) else None
    return Targets(rows.t, **columns).take(np.array([own[0] for own in tracks]))


def forecast_targets(
    rows: Any, t: Array, axis: TimeAxis, spare: Targets | None, cure: str
) -> Targets:
    """At the times `t`, for each series and place. With covariates that change, at the `spare`
    rows up to their end."""
    if rows.location is not None:
        tracks = each_track(rows)
        if rows.covariates is None or tracks.covariates is not None:
            return Targets(t).at_each(tracks)
    elif rows.covariates is None:
        return Targets(t) if rows.series is None else Targets(t).for_each(rows.series.present)
    last = rows.t.max()
    slack = _SAME_TIME * (t[0] - last)
    if spare is None or not (wanted := (spare.t > last) & (spare.t <= t[-1] + slack)).any():
        raise InputError(f"a forecast needs future values of {cure}")
    if spare.t.max() < t[-1] - slack and regular_step(np.unique(rows.t), axis):
        reached, end = axis.format(np.array([spare.t.max(), t[-1]]))
        raise InputError(
            f"the rows with no value end at {reached}, and a forecast to {end} needs future "
            f"values of {cure}"
        )
    return _in_order(spare.take(wanted), by_series=True)


@dataclass(frozen=True, kw_only=True)
class Filled(Targets):
    """With the value at each time, or NaN in a gap."""

    y: Array

    def take(self, rows: Any) -> "Filled":
        return replace(cast(Filled, super().take(rows)), y=self.y[rows])


def gaps_filled(rows: Any, axis: TimeAxis, spare: Targets | None) -> Targets:
    """In order of time: the rows, those with no value, and the absent steps of an even grid."""
    known = joined([targets_of(rows), *([spare] if spare else [])])
    parts, notes = [known], tuple[str, ...]()
    for (track,) in tracks_of(known):
        own = known.take(track)
        absent = Targets(missing_times(own.t, axis))
        if len(absent.t) and known.covariates is not None:
            notes = ("steps that have no row are left out, as their covariates are unknown",)
        elif len(absent.t):
            parts.append(replace(own.take(_latest_rows(absent, own)), t=absent.t))
    whole = joined(parts)
    y = np.concatenate([rows.y, np.full(len(whole.t) - len(rows.y), np.nan)])
    return _in_order(Filled(whole.t, notes=notes, y=y, **keywords_of(whole)), by_series=False)


def completed(targets: Targets, rows: Any, spare: Targets | None = None) -> Targets:
    """With each series' latest offset, and with its trials if there is no doubt of them."""
    lacking = [
        role
        for role in ("offset", "trials")
        if getattr(rows, role) is not None and getattr(targets, role) is None
    ]
    if not lacking or not len(targets.t):
        return targets
    known = joined([targets_of(rows), *([spare] if spare else [])])
    varies = any(np.ptp(getattr(known, role)) for role in lacking)
    sources = _latest_rows(targets if varies else Targets(targets.t), known)
    latest, notes = keywords_of(known.take(sources)), targets.notes
    since = targets.t - known.t[sources]
    stated = np.abs(since).max() <= _SAME_TIME * np.ptp(known.t) / len(known.t)
    found = {}
    for role in lacking:
        if stated or not np.ptp(getattr(known, role)):
            found[role] = latest[role]
        elif role == "offset":
            found[role] = latest[role]
            whose = "the" if known.series is None else "each series'"
            whose = whose if known.location is None else "each place's"
            notes += (f"{whose} last offset is carried forward to the new times",)
    return replace(targets, **found, notes=notes)


def _latest_rows(targets: Targets, known: Targets) -> np.ndarray:
    """For each target, its track's last known row that is no later; or else the first."""
    found = np.zeros(len(targets.t), np.intp)
    slack = _SAME_TIME * np.ptp(known.t) / len(known.t)
    for wanted, own in tracks_of(targets, known):
        if not len(own):
            what = "series" if targets.location is None else "place"
            raise InputError(
                f"the {what} {quoted(title_of(targets, wanted[0]))} has no row to take an offset "
                "or trials from; give them beside it"
            )
        own = own[np.argsort(known.t[own], kind="stable")]
        places = np.searchsorted(known.t[own], targets.t[wanted] + slack, "right")
        found[wanted] = own[np.maximum(places - 1, 0)]
    return found


def _in_order(targets: Targets, by_series: bool) -> Targets:
    keys = [targets.t] if targets.series is None else [targets.t, targets.series.codes]
    return targets.take(np.lexsort(keys if by_series else keys[::-1]))
