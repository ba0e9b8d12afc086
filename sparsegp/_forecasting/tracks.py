"""A track is the rows of one series at one place. Each is forecast and scored by itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.labels import Labels
from .._data.places import Places, names_of

TRACK_COLUMNS = ("series", "location")


def concatenated(columns: Sequence[Any]) -> Any:
    kind = type(columns[0])
    return kind.joined(columns) if kind in (Labels, Places) else np.concatenate(columns)


def tracks_of(*parts: Any) -> list[tuple[np.ndarray, ...]]:
    """For each track in any of these records of rows, its rows in each, in their own order."""
    counts = [len(part.t) for part in parts]
    keys = [[getattr(part, name) for part in parts] for name in TRACK_COLUMNS]
    keys = [columns for columns in keys if all(column is not None for column in columns)]
    if not (keys and sum(counts)):
        return [tuple(map(np.arange, counts))]
    codes = np.zeros(sum(counts), np.int64)
    for own in (concatenated(columns).codes for columns in keys):
        codes = codes * (int(own.max()) + 1) + own
    distinct, codes = np.unique(codes, return_inverse=True)
    groups = []
    for own in np.split(codes, np.cumsum(counts[:-1], dtype=int)):
        order = np.argsort(own, kind="stable")
        groups.append(np.split(order, np.searchsorted(own[order], np.arange(1, len(distinct)))))
    return list(zip(*groups, strict=True))


def title_of(rows: Any, row: int) -> str:
    """Of the track that this row is in; empty if there is only one."""
    series = [] if rows.series is None else [rows.series[row]]
    return ", ".join(series + ([] if rows.location is None else [place_text(rows.location[row])]))


def place_text(place: Places) -> str:
    """Of one place: its name, or its coordinates."""
    site = place.sites[place.codes[:1]]
    if place.dimension < 2:
        return names_of(site)[0]
    return f"({', '.join(f'{number:.10g}' for number in site[0])})"
