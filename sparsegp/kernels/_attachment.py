"""A setting that is too large for a kernel's text, such as a mesh."""

import hashlib
import json
import re
import weakref
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .base import Kernel

REFERENCE = re.compile(r"<[^<>]*>")


class Attachment:
    """Immutable, and known by its content. Text refers to it, and a model file holds its `entry`.

    `parse` finds it by that reference for as long as something else keeps it alive.
    """

    kinds: ClassVar[dict[str, type["Attachment"]]] = {}
    alive: ClassVar[Any] = weakref.WeakValueDictionary()

    def __init_subclass__(cls) -> None:
        Attachment.kinds[cls.__name__] = cls

    def __init__(self, description: str) -> None:
        digest = hashlib.sha256()
        for own in self.entry().values():
            numeric = isinstance(own, np.ndarray)
            digest.update(own.astype("<f8").tobytes() if numeric else json.dumps(own).encode())
        self._reference = f"<{description} {digest.hexdigest()[:12]}>"
        self._twin = Attachment.alive.get(self._reference)  # so that the entry lasts as both do
        Attachment.alive.setdefault(self._reference, self)

    def entry(self) -> dict[str, Any]:
        """Its content, as arrays and the types of JSON."""
        raise NotImplementedError

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Attachment":
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_entry, (self.entry(),)

    def __repr__(self) -> str:
        return self._reference

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Attachment) and self._reference == other._reference

    def __hash__(self) -> int:
        return hash(self._reference)


def attachments_of(kernel: Kernel) -> list[Attachment]:
    settings = (own for leaf in kernel.leaves for own in leaf._settings)
    return list(dict.fromkeys(own for own in settings if isinstance(own, Attachment)))
