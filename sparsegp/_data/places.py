"""Where each point lies: at some coordinates, or in a named area."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .arrays import as_numbers, require_all
from .containers import unwrap_table
from .labels import label_text

# Distinct places: (m, D) coordinates, or (m,) texts. Areas with numbers for names are (m, 1).
Sites = NDArray[Any]

_EXACT_INTEGERS = 2**53  # beyond this, two numbers that name areas could be one float


@dataclass(frozen=True, eq=False)
class Places:
    """Point i lies at sites[codes[i]]. The sites are distinct, and some may have no point.

    It converts to an array with a row for each point.
    """

    sites: Sites
    codes: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Places":
        return Places(self.sites, np.atleast_1d(self.codes[rows]))

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self.sites[self.codes], dtype)

    def copy(self) -> "Places":
        return self  # its arrays are never the caller's own

    @property
    def dimension(self) -> int:
        """The number of coordinates; 0 for text."""
        return self.sites.shape[1] if self.sites.ndim == 2 else 0

    @functools.cached_property
    def compact(self) -> "Places":
        """Without the sites that have no point."""
        used = np.bincount(self.codes, minlength=len(self.sites)) > 0
        return self if used.all() else Places(self.sites[used], (used.cumsum() - 1)[self.codes])

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        sites = [part.sites for part in parts]
        if not all(part.dimension for part in parts):
            sites = [np.array(names_of(own), object) for own in sites]
        merged = _distinct(np.concatenate(sites))
        firsts = np.cumsum([0, *map(len, sites)])
        codes = [part.codes + first for part, first in zip(parts, firsts, strict=False)]
        return merged[np.concatenate(codes)]


def names_of(sites: Sites) -> list[str]:
    """As labels: a whole number stands for its digits."""
    if sites.ndim == 1:
        return sites.tolist()
    if sites.shape[1] > 1:
        raise InputError(
            f"location has {sites.shape[1]} coordinates, but the model or its data has areas; "
            "give the area of each point, as one column"
        )
    return [label_text(number, "location") for number in sites[:, 0].tolist()]


def indices_among(sites: Sites, known: Sites) -> NDArray[np.intp]:
    """The row of each, or −1."""
    if sites is known:
        return np.arange(len(sites))
    labelled = sites.ndim == 1 or known.ndim == 1
    keys: Any = names_of if labelled else lambda own: map(tuple, own.tolist())
    rows = {key: row for row, key in enumerate(keys(known))}
    return np.array([rows.get(key, -1) for key in keys(sites)], np.intp)


def read_places(
    location: Any, count: int | None, known: Places | None = None, times: str = "t"
) -> Places:
    """From a place for each of `count` points, or one for all. New ones are like those `known`."""
    places = location if isinstance(location, Places) else _read(location, known)
    # One number for each point may name areas, as text does.
    if known is not None and max(places.dimension, 1) != max(known.dimension, 1):
        got, had = (
            f"{p.dimension} column(s)" if p.dimension else "labels" for p in (places, known)
        )
        raise InputError(f"location has {got}, but the data had {had}; give the same kind")
    if count is None or len(places) == count:
        return places
    if len(places) == 1:
        return places[np.zeros(count, np.intp)]
    raise InputError(
        f"location has {len(places)} rows but {times} has length {count}; give a place for each "
        "time, or one for all. Coordinates go in columns, with the shape (N, D)"
    )


def _read(location: Any, known: Places | None) -> Places:
    import pandas as pd

    if isinstance(location, str | bytes) or not np.iterable(location):
        location = [location.item() if isinstance(location, np.ndarray) else location]
    plain = np.asarray(location, object if isinstance(location, list | tuple) else None)
    if plain.ndim == 1 and known is not None and len(plain) == known.dimension > 1:
        location, plain = [list(location)], plain[None]
    if plain.ndim not in (1, 2) or plain.shape[1:] == (0,):
        raise InputError(f"location must have the shape (N,) or (N, D), not {plain.shape}")
    if plain.shape[1:] in ((), (1,)) and not _are_numbers(column := plain.ravel()):
        if (absent := pd.isna(column)).any():
            raise InputError(f"location[{absent.argmax()}] is missing; every point needs a place")
        codes, labels = pd.factorize(column)
        return _distinct(np.array([label_text(own, "location") for own in labels], object))[codes]
    columns = [as_numbers(own, "location") for own in unwrap_table(location, "location").columns]
    table = np.column_stack(columns) + 0.0  # no −0
    require_all(np.isfinite(table), "location", table, "every point needs a place")
    return _distinct(table)


def _are_numbers(column: NDArray[Any]) -> bool:
    from pandas.api.types import infer_dtype

    kind = infer_dtype(column, skipna=False)
    if kind == "integer":
        return bool(np.abs(column).max(initial=0) < _EXACT_INTEGERS)
    return kind in ("floating", "mixed-integer-float", "empty")


def _distinct(rows: NDArray[Any]) -> Places:
    """In the order of their first points. Hashing is some 20 times as fast as sorting the rows."""
    import pandas as pd

    first, *others = rows.T if rows.ndim == 2 else [rows]
    codes, found = pd.factorize(first)
    for column in others:
        own, values = pd.factorize(column)
        codes, found = pd.factorize(codes * len(values) + own)
    sites = np.empty((len(found), *rows.shape[1:]), rows.dtype)
    sites[codes] = rows
    return Places(sites, codes.astype(np.intp, copy=False))
