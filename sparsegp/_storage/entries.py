"""The entries `model` and `data` of a model file. A reader raises a built-in error at any flaw."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsegp_backends import available

from .. import kernels
from .._data.labels import Labels
from .._data.observations import Observations
from .._data.parameters import LAGS, NOISE
from .._data.places import Places, read_places
from .._data.units import UNKNOWN, TimeKind, Units
from .._inference.specification import Specification, parameters_of
from ..errors import InputError, SparseGPWarning
from ..kernels._attachment import Attachment, attachments_of
from ..kernels.parameters import Parameter
from ..means import LinearMean

ARRAYS = ("t", "y", "yerr", "covariates")
# These are written only where they are used, and need version 3.
LATER_ARRAYS = ("exposure", "offset", "trials")
LATER_KEYS = frozenset(["by_label", "likelihood", "series", *LATER_ARRAYS])
# Keys of the model, of its mean or of the data that need version 4
LATEST_KEYS = frozenset(
    ["attachments", "location", "clock", "shifts", "outliers", "event_variance", "holidays"]
)


def model_entry(model: Specification) -> dict[str, Any]:
    mean: Any = model.mean
    if any(map(callable, mean.values() if isinstance(mean, dict) else [mean])):
        raise InputError(
            "a model whose mean is a function cannot be saved, as the file holds no code; "
            "subtract the function from y and fit again, or use a LinearMean"
        )
    noise = model.noise_parameter
    given = {NOISE: noise, "mean": mean, LAGS: parameters_of(model, LAGS) or None}
    by_label = {name: _labelled(own) for name, own in given.items() if isinstance(own, dict)}
    noise, mean = (None if isinstance(own, dict) else own for own in (noise, mean))
    optional: dict[str, Any] = {"transform": model.transform, "by_label": by_label}
    optional["clock"] = model.clock
    optional["attachments"] = [_attachment_entry(own) for own in attachments_of(model.kernel)]
    if model.likelihood:
        optional |= {"likelihood": repr(model.likelihood), "inference": model.inference}
    return {
        "kernel": str(model.kernel),
        "noise_variance": None if noise is None else float(noise),
        "noise_fixed": isinstance(noise, kernels.Fixed),
        "mean": mean.arguments() if isinstance(mean, LinearMean) else mean,
        "backend": model.backend,
        "form": model.form,
        "threads": None if model.threads is None else int(model.threads),
        "structured": model.structured,
    } | {key: value for key, value in optional.items() if value}


def _attachment_entry(attachment: Attachment) -> dict[str, Any]:
    items = attachment.entry().items()
    listed = {key: own.tolist() if isinstance(own, np.ndarray) else own for key, own in items}
    return {"kind": type(attachment).__name__} | listed


def read_attachments(entry: dict[str, Any]) -> list[Attachment]:
    """The graphs and meshes that the kernel's text refers to. Keep them until it is parsed."""
    rows = typed(entry, "attachments", list) if "attachments" in entry else []
    return [Attachment.kinds[typed(row, "kind", str)].from_entry(row) for row in rows]


def _labelled(parameters: Mapping[str, Parameter]) -> list[dict[str, Any]]:
    """A list, as a JSON tool may reorder keys, and this order is that of the model's parameters."""
    return [
        {
            "label": label,
            "value": None if own is None else float(own),
            "fixed": isinstance(own, kernels.Fixed),
        }
        for label, own in parameters.items()
    ]


def _parameter(entry: dict[str, Any], value: str, held: str) -> Parameter:
    number = None if entry[value] is None else read_number(entry, value)
    return kernels.fixed(number) if typed(entry, held, bool) else number


def _by_label(entry: dict[str, Any]) -> dict[str, dict[str, Parameter]]:
    found = {}
    for name in typed(entry, "by_label", dict) if "by_label" in entry else ():
        rows = typed(entry["by_label"], name, list)
        found[name] = {typed(row, "label", str): _parameter(row, "value", "fixed") for row in rows}
        if name not in (NOISE, "mean", LAGS) or len(found[name]) < len(rows):
            raise ValueError(f"by_label has an unknown key, or a label twice, at {name!r}")
    return found


def model_arguments(entry: dict[str, Any]) -> dict[str, Any]:
    by_label, mean = _by_label(entry), entry["mean"]
    if "mean" not in by_label:
        mean = LinearMean(**mean) if isinstance(mean, dict) else read_number(entry, "mean")
    backend = typed(entry, "backend", str)
    if backend not in ("auto", "btd") and backend not in available():
        message = f"the model's backend {backend!r} is not available here; using 'auto'"
        warnings.warn(message, SparseGPWarning, stacklevel=4)
        backend = "auto"
    return {
        NOISE: _parameter(entry, NOISE, "noise_fixed"),
        "mean": mean,
        "backend": backend,
        "form": typed(entry, "form", str),
        "threads": entry["threads"],
        "structured": typed(entry, "structured", bool),
        "transform": entry.get("transform"),
        "clock": entry.get("clock"),
    } | by_label


def data_entry(data: Observations) -> dict[str, Any]:
    entry = {"calendar": bool(data.calendar)} | _units_entries(data)
    later = (name for name in LATER_ARRAYS if getattr(data, name) is not None)
    entry |= {name: _listed(getattr(data, name)) for name in (*ARRAYS, *later)}
    if data.series is not None:
        entry["series"] = {"labels": list(data.series.names), "codes": data.series.codes.tolist()}
    if (places := data.location) is not None:
        entry["location"] = {"places": places.sites.tolist(), "codes": places.codes.tolist()}
    return entry


def read_data(entry: dict[str, Any]) -> Observations:
    names = [*ARRAYS, *(name for name in LATER_ARRAYS if name in entry)]
    arrays = {name: read_array(entry, name) for name in names}
    series = _labels(typed(entry, "series", dict)) if "series" in entry else None
    data = Observations.read(**arrays, series=series, location=_location(entry))
    kind, units = entry.get("times", UNKNOWN.name), entry.get("units", {})
    if kind not in ("numbers", "durations", UNKNOWN.name) or type(units) is not dict:
        raise ValueError("its kind of times, or its units, cannot be read")
    time, y, covariates = units.get("t"), units.get("y"), units.get("covariates", [])
    if not all(unit is None or type(unit) is str for unit in (time, y, *covariates)):
        raise TypeError("a unit is not text")
    found = Units(TimeKind(kind, time), y, tuple(covariates))
    return dataclasses.replace(data, calendar=typed(entry, "calendar", bool), units=found)


def _location(entry: dict[str, Any]) -> Places | None:
    if "location" not in entry:
        return None
    rows, codes = typed(entry["location"], "places", list), read_array(entry["location"], "codes")
    if codes is None or codes.ndim != 1 or not np.isin(codes, np.arange(len(rows))).all():
        raise ValueError("a code is not the number of a place")
    return read_places(rows, None)[codes.astype(np.intp)]


def _labels(entry: dict[str, Any]) -> Labels:
    names, codes = typed(entry, "labels", list), np.array(typed(entry, "codes", list), float)
    if not all(type(name) is str for name in names) or names != sorted(set(names)):
        raise ValueError("its labels are not distinct texts in rising order")
    if codes.ndim != 1 or not np.isin(codes, np.arange(len(names))).all():
        raise ValueError("a code is not the place of a label")
    return Labels(tuple(names), codes.astype(np.intp))


def _units_entries(data: Observations) -> dict[str, Any]:
    """A reader of version 1 passes over `times`, and needs no more than it did."""
    kind, units = data.time_kind, data.units
    entries: dict[str, Any] = {} if kind.name in ("dates", UNKNOWN.name) else {"times": kind.name}
    if kind.unit or units.y or any(units.covariates):
        entries["units"] = {"t": kind.unit, "y": units.y, "covariates": list(units.covariates)}
    return entries


def _listed(array: np.ndarray | None) -> list[Any] | None:
    """JSON has no NaN, so a missing value is null."""
    if array is None:
        return None
    finite = np.isfinite(array)
    if not finite.all():
        array = array.astype(object)
        array[~finite] = None
    return array.tolist()


def read_array(entry: dict[str, Any], name: str) -> np.ndarray | None:
    return None if entry[name] is None else np.array(typed(entry, name, list), dtype=float)


def typed(parent: dict[str, Any], key: str, kind: type) -> Any:
    if type(parent[key]) is not kind:
        raise TypeError(f"{key} is not a {kind.__name__}")
    return parent[key]


def read_number(parent: dict[str, Any], key: str) -> float:
    if type(parent[key]) not in (int, float) or not math.isfinite(parent[key]):
        raise TypeError(f"{key} is not a finite number")
    return float(parent[key])
