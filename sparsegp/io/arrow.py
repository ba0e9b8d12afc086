"""Move arrays between Arrow and NumPy without importing pandas.

`to_numpy`, `pyarrow.array` and any Python scalar given to a compute function make pyarrow import
pandas, which takes longer than reading and fitting a small file.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def to_floats(array: pa.Array) -> np.ndarray:
    """A new float64 array, with NaN for null."""
    values = _values(pc.cast(array, pa.float64(), safe=False), np.float64)
    if array.null_count:
        values[to_mask(array.is_null())] = np.nan
    return values


def floats_in_place(array: pa.Array) -> np.ndarray:
    """As `to_floats`, but perhaps the array's own memory, so not to be written to."""
    if array.type != pa.float64() or array.null_count or not array.buffers()[1].is_mutable:
        return to_floats(array)
    return np.frombuffer(array.buffers()[1], np.float64, len(array), 8 * array.offset)


def to_ticks(array: pa.Array) -> np.ndarray:
    """A view as int64 of timestamps, or other 8-byte values, without nulls."""
    return np.frombuffer(array.buffers()[1], np.int64, len(array), 8 * array.offset)


def to_mask(array: pa.Array) -> np.ndarray:
    """A boolean array without nulls, as NumPy's."""
    return _values(pc.cast(array, pa.uint8()), np.uint8).view(bool)


def from_values(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """An array on the memory of `values`, whose items are of the size of `kind`."""
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def from_texts(texts: Iterable[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def from_numpy(array: Any) -> pa.Array:
    """Numbers and dates as they are, and anything else as trimmed text. It may be masked."""
    mask = np.broadcast_to(np.asarray(getattr(array, "mask", False)), array.shape)
    values = np.asarray(getattr(array, "unmasked", array))
    if values.dtype.kind in "iufM":
        return pa.array(
            values.astype(values.dtype.newbyteorder("=")), mask=mask if mask.any() else None
        )
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    return from_texts("" if m else text.strip() for text, m in zip(texts, mask, strict=True))


def lengths(cells: pa.Array) -> np.ndarray:
    """The number of bytes in each text."""
    return np.diff(_offsets(cells))


def edges(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The first and last byte of each text, or 0 if it is empty. Far quicker than a pattern."""
    offsets = _offsets(cells)
    if offsets[0] == offsets[-1]:
        return np.zeros(len(cells), np.uint8), np.zeros(len(cells), np.uint8)
    content = np.frombuffer(cells.buffers()[2], np.uint8)
    filled = offsets[1:] > offsets[:-1]
    first, last = content.take(offsets[:-1], mode="clip"), content.take(offsets[1:] - 1)
    return np.maximum(first, 1) * filled, np.maximum(last, 1) * filled  # a NUL is not emptiness


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells are `pattern` from end to end, in any letter case."""
    return to_mask(pc.match_substring_regex(cells, f"(?i)^(?:{pattern})$"))


def literal(text: str) -> str:
    """A pattern for exactly this text."""
    return "".join(f"\\x{{{ord(character):x}}}" for character in text)


def take(array: pa.Array, rows: np.ndarray) -> pa.Array:
    """The entries at the given row numbers."""
    return array.take(from_values(np.ascontiguousarray(rows, dtype=np.int64), pa.int64()))


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts in order of appearance, and each cell's position among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), _values(encoded.indices, np.int32)


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as text, with null as the empty text."""
    if not is_text(cells):
        try:
            cells = cells.cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells = pa.array([f"<{cells.type}>"] * len(cells), pa.large_string())
    return cells.fill_null("") if cells.null_count else cells


def interleaved(arrays: Sequence[pa.Array]) -> pa.Array:
    """The first entry of each array, then the second of each, and so on; as text if any is."""
    if any(map(is_text, arrays)):
        arrays = list(map(as_text, arrays))
    elif {array.type for array in arrays} != {pa.float32()}:
        arrays = [array.cast(pa.float64(), safe=False) for array in arrays]
    order = np.arange(len(arrays) * len(arrays[0])).reshape(len(arrays), -1).T.ravel()
    return take(pa.concat_arrays(arrays), order)


def is_text(array: pa.Array) -> bool:
    return bool(pa.types.is_large_string(array.type))


def _offsets(cells: pa.Array) -> np.ndarray:
    if len(cells) == 0:
        return np.zeros(1, np.int64)
    return np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)


def _values(array: pa.Array, dtype: type) -> np.ndarray:
    if len(array) == 0:
        return np.empty(0, dtype)
    whole: np.ndarray = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))
    return whole[array.offset :].copy()
