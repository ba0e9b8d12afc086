"""A panel's models in one JSON file. Each series has the document of a model file, or a reason."""

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._storage import model_file
from .._storage.atomic import PathLike, atomic_path
from .._storage.model_file import PANEL_FORMAT
from .._storage.source import read_bytes
from ..errors import InputError
from ..model import SpInGP
from ..results import FitResult

VERSION = 1
Document = dict[str, Any]


class SavedPanel(NamedTuple):
    """`series` is keyed by the cells of the columns `by`. Text is the reason for no model."""

    by: tuple[str, ...]
    metadata: dict[str, Any]
    series: Mapping[tuple[str, ...], Document | str]

    def save(self, path: PathLike) -> None:
        """One series to a line. If this fails, an existing file is untouched."""
        head = {
            "format": PANEL_FORMAT,
            "version": VERSION,
            "by": self.by,
            "metadata": self.metadata,
        }
        with atomic_path(path) as scratch, scratch.open("w", encoding="ascii") as file:
            file.write(json.dumps(head, allow_nan=False)[:-1] + ', "series": [')
            for index, (label, own) in enumerate(self.series.items()):
                entry = {"label": label, "reason" if isinstance(own, str) else "model": own}
                file.write("," * bool(index) + "\n " + json.dumps(entry, allow_nan=False))
            file.write("\n]}\n")


def load(path: PathLike) -> dict[Any, FitResult[SpInGP]]:
    """Read the models that `sparsegp fit --by COL --out FILE.json` saved. No code is ever run.

    Args:
        path: That file.

    Returns:
        The fit of each series that did not fail, by its label: text, or for several columns a
        tuple of text.
    """
    panel = read(path)
    if not isinstance(panel, SavedPanel):
        raise InputError(f"{os.fspath(path)}: holds one model; read it with sparsegp.load")
    return {
        label if len(label) > 1 else label[0]: result_of(own, os.fspath(path))
        for label, own in panel.series.items()
        if not isinstance(own, str)
    }


def read(path: PathLike) -> SavedPanel | FitResult[SpInGP]:
    """Whichever the file holds. It is read only once, as it may be a pipe."""
    name = os.fspath(path)
    try:
        document = model_file.parsed(read_bytes(name))
        if not isinstance(document, dict) or document.get("format") != PANEL_FORMAT:
            return FitResult(**model_file.from_document(document, SpInGP))
        return _panel(document)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def result_of(document: Document, name: str) -> FitResult[SpInGP]:
    try:
        return FitResult(**model_file.from_document(document, SpInGP))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _panel(document: Document) -> SavedPanel:
    if (version := document.get("version")) != VERSION:
        raise InputError(
            f"a panel in format version {version!r}, and this sparsegp reads {VERSION}; upgrade it"
        )
    try:
        by = tuple(map(str, document["by"]))
        series = {
            tuple(map(str, own["label"])): dict(own["model"])
            if "model" in own
            else str(own["reason"])
            for own in document["series"]
        }
        if not by or {len(label) for label in series} != {len(by)}:
            raise ValueError("its labels do not match its columns")
        return SavedPanel(by, dict(document["metadata"]), series)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"the panel's file is damaged ({error}); restore it, or fit and save it again"
        ) from None
