"""Save and load a fit as versioned JSON. The format is described in docs/files.md."""

import hashlib
import json
import os
from collections.abc import Callable
from typing import Any

from .. import kernels, likelihoods
from .._fitting.optimize.penalty import Penalty, read_priors
from .._inference.labels import require_labels
from .._inference.specification import Specification, likelihood_of
from ..errors import InputError
from . import entries
from .atomic import PathLike, write_text
from .entries import read_array, read_number, typed
from .source import read_bytes

FORMAT, PANEL_FORMAT = "sparsegp-model", "sparsegp-panel"
VERSION = 4


def save(result: Any, path: PathLike) -> None:
    """Write a `FitResult`. If this fails, an existing file is untouched."""
    # One entry to a line: the model stays readable above its data.
    items = to_document(result).items()
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in items)
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def to_document(result: Any) -> dict[str, Any]:
    """A `FitResult` in the types of JSON."""
    priors = {name: str(prior) for name, prior in read_priors(result.priors).items()}
    model, data = entries.model_entry(result.model), entries.data_entry(result.data)
    # The lowest version whose readers would drop nothing
    version = 2 if "transform" in model or priors or "units" in data else 1
    if not entries.LATER_KEYS.isdisjoint([*model, *data]):
        version = 3
    mean = model["mean"] if isinstance(model["mean"], dict) else {}
    if not entries.LATEST_KEYS.isdisjoint([*model, *mean, *data]) or (
        "likelihood" in model and data["yerr"] is not None
    ):
        version = 4
    document = {
        "format": FORMAT,
        "version": version,
        "model": model,
        "fit": {
            "log_likelihood": float(result.log_likelihood),
            "converged": bool(result.converged),
            "message": str(result.message),
            "evaluations": int(result.evaluations),
        }
        | ({"priors": priors} if priors else {}),
        "metadata": _plain(result.metadata),
        "data": data,
    }
    document["sha256"] = _digest(document)
    return document


def load(path: PathLike, build_model: Callable[..., Specification]) -> dict[str, Any]:
    """The fields of the `FitResult` that `save` wrote. No code in the file is ever run."""
    name = os.fspath(path)
    try:
        return from_document(parsed(read_bytes(name)), build_model)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def from_document(document: Any, build_model: Callable[..., Specification]) -> dict[str, Any]:
    """The fields of a `FitResult`, from what `to_document` gave."""
    _check_format(document)
    try:
        if "sha256" in document and document["sha256"] != _digest(document):
            raise ValueError("its checksum does not match")
        fit, expression = document["fit"], typed(document["model"], "kernel", str)
        attachments = entries.read_attachments(document["model"])
        kernel = _parsed(kernels.parse, expression, "sha256" in document)
        del attachments  # which the kernel now holds
        data = entries.read_data(document["data"])
        if data.time_kind.name == "durations" and data.time_kind.unit:
            kernel = kernel._counted_in_days()
        arguments = entries.model_arguments(document["model"])
        if "likelihood" in document["model"]:
            text = typed(document["model"], "likelihood", str)
            arguments["likelihood"] = _parsed(likelihoods.parse, text, "sha256" in document)
            arguments["inference"] = typed(document["model"], "inference", str)
        model = build_model(kernel, **arguments)
        likelihood_of(model).given(data.trials, data.yerr)
        require_labels(model, data.usable.series)
        priors = read_priors(typed(document, "fit", dict).get("priors"))
        Penalty(model, priors)  # checks their names
        return {
            "model": model,
            "data": data,
            "log_likelihood": read_number(fit, "log_likelihood"),
            "converged": typed(fit, "converged", bool),
            "message": typed(fit, "message", str),
            "evaluations": typed(fit, "evaluations", int),
            "metadata": typed(document, "metadata", dict),
            "priors": priors,
        }
    except _NotImported as error:
        raise InputError(str(error)) from None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is absent" if isinstance(error, KeyError) else error
        raise InputError(
            f"the model file is damaged ({cause}); restore it, or fit and save it again"
        ) from None


class _NotImported(Exception):
    """The file is sound, but names a user's kernel or likelihood that has not been imported."""


def _parsed(parse: Callable[[str], Any], expression: str, verified: bool) -> Any:
    try:
        return parse(expression)
    except InputError as error:
        raise _NotImported(error) if verified else error from None


def parsed(content: bytes) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"not a sparsegp model file, or damaged (not valid JSON: {error}); "
            "give a file that `sparsegp fit --out` or `result.save` wrote"
        ) from None


def _check_format(document: Any) -> None:
    if isinstance(document, dict) and document.get("format") == PANEL_FORMAT:
        raise InputError("holds the models of a panel; read it with sparsegp.many.load")
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            "not a sparsegp model file; give one that `sparsegp fit --out` or `result.save` wrote"
        )
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"the model file is damaged (version {version!r}); fit and save it again")
    if version > VERSION:
        raise InputError(
            f"written by a newer sparsegp, in format version {version}, and this one reads up to "
            f"{VERSION}; upgrade sparsegp"
        )


def _plain(metadata: dict[str, Any]) -> Any:
    try:
        return json.loads(json.dumps(metadata, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"metadata cannot be saved ({error}); keep to text, finite numbers, lists and dicts"
        ) from None


def _digest(document: dict[str, Any]) -> str:
    """A checksum of the values, so that it outlives a change of layout or line ends."""
    data = document["data"]
    small = [document["model"], document["fit"], document["metadata"], data["calendar"]]
    if "units" in data:
        small += [data["units"], data.get("times")]
    arrays = {name: read_array(data, name) for name in entries.ARRAYS}
    arrays |= {name: read_array(data, name) for name in entries.LATER_ARRAYS if name in data}
    if "series" in data:
        small.append(data["series"]["labels"])
        arrays["series"] = read_array(data["series"], "codes")
    if "location" in data:
        small.append(data["location"]["places"])
        arrays["location"] = read_array(data["location"], "codes")
    # A JSON tool may write 1.0 as 1, so every number counts as a float.
    small = json.loads(json.dumps(small), parse_int=float)
    digest = hashlib.sha256(json.dumps(small, sort_keys=True).encode())
    for name, array in arrays.items():
        digest.update(name.encode() + (b"" if array is None else array.astype("<f8").tobytes()))
    return digest.hexdigest()
