"""More rows for a series: read in its units, and joined to it only when the whole is needed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .arrays import Array
from .labels import Labels, listed, read_labels
from .observations import (
    COLUMNS,
    Columns,
    Observations,
    read_covariates,
    read_exposure,
    read_offset,
    read_trials,
)
from .places import Places, read_places

_ZERO_IF_ABSENT = ("yerr", "exposure", "offset")


def more_rows(
    old: Observations, t: Array, y: Array, yerr: Array | None, given: Columns
) -> Observations:
    """From checked times, values and errors, and a caller's keywords. Nothing is shared."""
    count, needed, columns = len(t), ~np.isnan(y), dict[str, Any]()
    if "series" not in given and old.series is not None and len(old.series.names) == 1:
        given = given | {"series": old.series.names[0]}
    for name in COLUMNS:
        had = getattr(old, name) is not None
        if had and name not in given:
            cure = f", of {listed(old.series.names)}" if old.series and name == "series" else ""
            raise InputError(f"the data had {name}, so pass {name}= for the new rows too{cure}")
        if name in given and not (had or name in _ZERO_IF_ABSENT):
            raise InputError(f"the data had no {name}, so the new rows can have none; leave it out")
    readers: dict[str, Any] = {
        "covariates": lambda own: read_covariates(own, count, needed, old.units.covariates),
        "series": lambda own: read_labels(own, count, "t_new"),
        "exposure": lambda own: read_exposure(own, count, old.time_kind, needed),
        "offset": lambda own: read_offset(own, count, needed, "t_new"),
        "trials": lambda own: read_trials(own, count, needed, "t_new"),
        "location": lambda own: read_places(own, count, old.location, "t_new"),
    }
    for name, own in given.items():
        columns[name] = readers[name](own).copy()
    if old.covariates is not None and columns["covariates"].shape[1] != old.covariates.shape[1]:
        raise InputError(
            f"the data had {old.covariates.shape[1]} covariates, but the new rows have "
            f"{columns['covariates'].shape[1]}; pass the same ones"
        )
    errors = None if yerr is None else yerr.copy()
    return Observations(
        t.copy(), y.copy(), errors, calendar=old.calendar, units=old.units, **columns
    )


def joined(parts: Sequence[Observations]) -> Observations:
    """One after the other. A part that lacks errors, exposures or offsets has zeros."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[str, Any] = {}
    for name in ("t", "y", "yerr", *COLUMNS):
        own = [getattr(part, name) for part in parts]
        if isinstance(own[0], Labels | Places):
            columns[name] = type(own[0]).joined(own)
        elif any(each is not None for each in own):
            pairs = zip(own, parts, strict=True)
            columns[name] = np.concatenate(
                [np.zeros(len(p.t)) if a is None else a for a, p in pairs]
            )
    return dataclasses.replace(parts[0], **columns)


def appended(parts: Sequence[Observations], new: Observations) -> list[Observations]:
    """Each part stays over twice as long as the next, so they are few, and seldom copied."""
    kept, count = len(parts), len(new.t)
    while kept and len(parts[kept - 1].t) <= 2 * count:
        kept -= 1
        count += len(parts[kept].t)
    return [*parts[:kept], joined([*parts[kept:], new])]


def outline(data: Observations, first: float, last: float) -> Observations:
    """Two rows that have the data's columns, units and labels, at these times."""
    return dataclasses.replace(
        data.take([0, -1]) if len(data.t) != 2 else data, t=np.array([first, last])
    )


def is_like(old: Observations, new: Observations) -> bool:
    """Whether the new rows bring no further column or label, so that the outline stays."""
    if any(getattr(old, name) is None and getattr(new, name) is not None for name in COLUMNS):
        return False
    return old.series is None or new.series is None or {*new.series.names} <= {*old.series.names}
