"""Which series each point belongs to. A label is text, and a whole number stands for its digits."""

import functools
import numbers
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .scalars import quoted

_FEW = 8  # up to so many labels, a comparison with each is faster than hashing
_SHOWN = 12
_MOST_BYTES_KEPT = 16 << 20

_last: tuple[Any, "Labels", Any] | None = None


@dataclass(frozen=True, eq=False)
class Labels:
    """Point i has the label names[codes[i]]. `names` ascend, and some may have no point.

    It compares and converts as an array of text does.
    """

    names: tuple[str, ...]
    codes: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        codes = self.codes[rows]
        return Labels(self.names, codes) if np.ndim(codes) else self.names[codes]

    def __iter__(self) -> Iterator[str]:
        return map(self.names.__getitem__, self.codes.tolist())

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.names, dtype or str)[self.codes]

    def __eq__(self, other: object) -> Any:
        return np.asarray(self) == np.asarray(other).astype(str)

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def copy(self) -> "Labels":
        return self  # its codes are never the caller's own array

    @functools.cached_property
    def present(self) -> tuple[str, ...]:
        """The names that some point has."""
        counts = np.bincount(self.codes, minlength=len(self.names))
        return tuple(name for name, count in zip(self.names, counts, strict=True) if count)

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        codes = np.concatenate(
            [part.codes + first for part, first in zip(parts, firsts, strict=False)]
        )
        return _coded(codes, [name for part in parts for name in part.names])

    def spread(self, by_label: Mapping[str, float]) -> NDArray[np.float64]:
        """Each point's number, which is 0 for a label that is not there."""
        return np.array([by_label.get(name, 0.0) for name in self.names], float).take(self.codes)


def label_text(label: Any, name: str) -> str:
    if isinstance(label, str):
        return str(label)
    if isinstance(label, bool | np.bool_):
        return str(bool(label))
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, numbers.Real | Decimal) and np.isfinite(float(label)):
        return str(
            int(float(label))
            if isinstance(label, float | np.floating) and label % 1 == 0
            else label
        )
    raise InputError(f"{name} is {label!r}; a series' label must be text or a number")


def by_label(given: Any, name: str) -> dict[str, Any]:
    """A caller's mapping with text for its keys. A list of labels leaves each value unstated."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, list | tuple) and all(isinstance(label, str) for label in given):
        pairs = [(label, None) for label in given]
    else:
        raise InputError(f'{name} must map labels to values, as in {{"rv": 1.0}}; got {given!r}')
    found = {label_text(label, f"a key of {name}"): value for label, value in pairs}
    if len(found) < len(pairs):
        raise InputError(f"{name} names one label twice, as labels count as text; give each once")
    return found


def listed(names: Iterable[str]) -> str:
    """For a message."""
    names = list(names)
    return ", ".join(map(quoted, names[:_SHOWN])) + ", …" * (len(names) > _SHOWN)


def read_labels(series: Any, count: int, times: str = "t") -> Labels:
    """From one label for all `count` points, or any container with one for each."""
    if not isinstance(series, Labels):
        if isinstance(series, str | bytes) or not np.iterable(series):
            single = series.item() if isinstance(series, np.ndarray) else series
            return Labels((label_text(single, "series"),), np.zeros(count, np.intp))
        series = _read(series)
    if len(series) != count:
        raise InputError(
            f"series has length {len(series)} but {times} has length {count}; give one label for "
            "each time, or one for all"
        )
    return series


def _read(series: Any) -> Labels:
    """A sampler passes the same labels again and again, and comparing is faster than reading."""
    global _last
    if type(series) is not np.ndarray or series.nbytes > _MOST_BYTES_KEPT:
        return _coded(*_factorized(series))
    key, last = (series.dtype, series.shape, series.tobytes()), _last
    if last is None or last[0] != key or series.dtype.kind not in "USiubfO":
        # The bytes of objects are their addresses, so a copy keeps those from being used again.
        held = series.copy() if series.dtype.kind == "O" else None
        _last = last = key, _coded(*_factorized(series)), held
    return last[1]


def _coded(codes: NDArray[Any], distinct: Sequence[Any]) -> Labels:
    """A code of −1 is a label that is missing."""
    if codes.min(initial=0) < 0:
        raise InputError(f"series[{np.argmin(codes)}] is missing; every point needs a label")
    texts = [label_text(label, "a label in series") for label in distinct]
    names = sorted(set(texts))
    places = {name: place for place, name in enumerate(names)}
    return Labels(tuple(names), np.array([places[text] for text in texts], np.intp).take(codes))


def _factorized(series: Any) -> tuple[NDArray[Any], Sequence[Any]]:
    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if arrow and isinstance(series, arrow.Array | arrow.ChunkedArray):
        whole = series.combine_chunks() if isinstance(series, arrow.ChunkedArray) else series
        coded = whole.dictionary_encode()
        return coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pylist()
    if not (pandas and isinstance(series, pandas.Series | pandas.Index | pandas.Categorical)):
        mask = getattr(series, "mask", None)
        plain = isinstance(series, list | tuple)  # NumPy would turn a NaN among text into text
        series = np.asarray(series, object if plain else None)
        series = series[:, 0] if series.shape[1:] == (1,) else series
        if series.ndim != 1:
            raise InputError(f"series must be one-dimensional, but has shape {series.shape}")
        if isinstance(mask, np.ndarray) and mask.any():
            return -mask.ravel().astype(np.intp), ()
        if series.dtype.kind in "USiub" and (found := _by_comparison(series)):
            return found
    import pandas as pd

    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        raise InputError("series must hold labels, which are text or numbers") from None
    return codes, list(distinct)


def _by_comparison(series: NDArray[Any]) -> tuple[NDArray[Any], Sequence[Any]] | None:
    """None if there are more than a few labels."""
    words = np.ascontiguousarray(series)[:, None]
    if series.dtype.kind == "U" and series.itemsize:  # whole numbers compare faster than text
        words = words.view(np.uint32 if series.itemsize % 8 else np.uint64)
    words = np.ascontiguousarray(words.T)
    codes, left = np.zeros(len(series), np.int8), np.ones(len(series), bool)
    distinct: list[Any] = []
    while left.any():
        if len(distinct) == _FEW:
            return None
        first = np.argmax(left)
        distinct.append(series[first].item())
        left &= (words != words[:, first, None]).any(axis=0)
        codes += left
    return codes, distinct
