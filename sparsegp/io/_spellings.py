"""Labels that look the same and differ only in their blanks, or in how an accent is stored."""

import unicodedata
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from .._data.scalars import quoted
from . import arrow

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def appearance(text: str) -> str:
    """The same for all texts that a reader could not tell apart."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def count_texts(cells: pa.Array) -> dict[str, int]:
    texts, codes = arrow.distinct(cells)
    return dict(zip(texts, np.bincount(codes).tolist(), strict=True))


def respellings(counts: Mapping[str, int], title: str, notes: list[str]) -> dict[str, str]:
    """For each label that looks like a commoner one, that one. Others stay as they are."""
    usual: dict[str, str] = {}
    by_count = sorted(counts, key=counts.__getitem__, reverse=True)
    pairs = ((text, usual.setdefault(appearance(text), text)) for text in by_count)
    changes = {text: other for text, other in pairs if text != other}
    if changes:
        rare, common = next(iter(changes.items()))
        notes.append(
            f"{sum(counts[text] for text in changes):,} row(s) of {quoted(title)} differ from "
            f"others only in blanks or unseen marks, as {rare[:60]!a} does from {quoted(common)}; "
            "they are taken as the same"
        )
    return changes


def respelled(cells: pa.Array, changes: Mapping[str, str]) -> pa.Array:
    if not changes:
        return cells
    texts, codes = arrow.distinct(cells)
    return arrow.take(arrow.from_texts(changes.get(text, text) for text in texts), codes)
