"""The flags of data in space: what they make of the kernel's text, and what they refuse."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsegp import kernels, spatial
from sparsegp._data.places import Places, indices_among, read_places
from sparsegp._data.scalars import quoted
from sparsegp.errors import InputError
from sparsegp.io import Series
from sparsegp.io.about import is_timeless

from . import console, options

_CALL = re.compile(r"(spatial\.(BYM2|CAR|Matern\d\d)\s*\()((?:[^()]|\([^()]*\))*\))")
_GRAPH = re.compile(r"neighbours=<[^<>]*>(, )?")
_DEGREES = {
    "longitude": ("lon|lng|long|longitude", -180, 360),
    "latitude": ("lat|latitude", -90, 90),
}
_OF_TIME = "forecast", "one_step", "horizon", "since", "until", "map_time", "place", "exposure"
_OF_THE_MEAN_IN_TIME = "holidays", "shift", "outlier", "clock", "lag"


def settle(args: argparse.Namespace) -> None:
    """Read --neighbours into `graph`, and choose the metric. It is done once, before the data."""
    if "graph" in args:
        return
    args.graph = None
    if args.location is None:
        why = "is for data in space; name the column(s) of the places with --location"
        options.refuse(args, ["neighbours", "metric", "plot_map", "place"], why)
        return
    names = [name.strip() for name in args.location.split(",")]
    if args.neighbours is not None:
        options.refuse(args, ["metric"], "is for coordinates, and --neighbours for areas")
        args.graph, args.areas = _graph(args), True
        return
    kinds, text = [_degrees_named(name) for name in names], _kernel_texts(args)
    if args.metric is None and len(names) == 2 and set(kinds) == set(_DEGREES):
        _guess_metric(args, text)
    if (args.metric == "sphere" or "sphere" in text) and kinds == ["latitude", "longitude"]:
        args.location = ",".join(names[::-1])
        if getattr(args, "place", None):
            console.note(f"on the sphere, --place takes {args.location}, in that order")


def in_order_of(fitted: Sequence[str], text: str | None) -> str | None:
    """The columns of --location, in a saved model's order where their names show it."""
    names = [name.strip() for name in (text or "").split(",")]
    if sorted(names) == sorted(fitted):
        return ",".join(fitted)
    kinds, wanted = ([_degrees_named(name) for name in own] for own in (names, fitted))
    return ",".join(names[::-1]) if set(kinds) == set(_DEGREES) and kinds[::-1] == wanted else text


def _graph(args: argparse.Namespace) -> Any:
    from sparsegp.io import read_pairs

    pairs = read_pairs(args.neighbours, args.encoding)
    try:
        return spatial.BYM2(pairs).neighbours
    except InputError as error:
        raise InputError(f"--neighbours {quoted(args.neighbours)}: {error}") from None


def _kernel_texts(args: argparse.Namespace) -> str:
    return " ".join(args.kernel) if isinstance(args.kernel, list) else args.kernel or ""


def _degrees_named(name: str) -> str | None:
    words = re.findall("[a-z]+", name.lower())
    named = (k for k, (own, *_) in _DEGREES.items() if any(re.fullmatch(own, w) for w in words))
    return next(named, None)


def _guess_metric(args: argparse.Namespace, text: str) -> None:
    """A stated lengthscale has a unit already, which a guess must not change."""
    calls = [call[3] for call in _CALL.finditer(text) if call[2].startswith("Matern")]
    if any("metric" in call for call in calls):
        return
    if "SPDE" in text or any("lengthscale" in call for call in calls):
        console.note(
            "longitude and latitude are taken as a plane, with distances in degrees; --metric "
            "sphere measures a Matérn field's in km"
        )
    else:
        args.metric = "sphere"
        console.note(
            "took the places for longitude and latitude, so distances are in km on the globe; "
            "--metric euclidean takes them as a plane"
        )


def completed(text: str, args: argparse.Namespace) -> str:
    """The text of --kernel, with the graph and the metric in each field that leaves them out."""

    def complete(call: "re.Match[str]") -> str:
        start, name, rest = call.groups()
        if name.startswith("Matern"):
            wanted = args.metric == "sphere" and "metric" not in rest
            return start + 'metric="sphere", ' * wanted + rest
        wanted = args.graph is not None and "neighbours" not in rest
        return start + f"neighbours={args.graph!r}, " * wanted + rest

    if args.metric == "sphere" and "spatial.SPDE" in text:
        raise InputError("spatial.SPDE is on a plane; project the places, and leave out --metric")
    return _CALL.sub(complete, text)


def without_graph(text: str) -> str:
    """A kernel's text as --kernel takes it beside --neighbours."""
    return _GRAPH.sub("", text).replace(", )", ")")


def fields_of(kernel: kernels.Kernel | None) -> list[Any]:
    return [leaf for leaf in (kernel.leaves if kernel else ()) if isinstance(leaf, spatial.Field)]


def check_model(kernel: kernels.Kernel | None, graph: Any, metric: str, rows: Series) -> None:
    """What the model would check too, but with the names of the flags, lines and columns."""
    fields = fields_of(kernel)
    if rows.location is None:
        if fields:
            raise InputError(
                "--kernel has a field; name the column(s) of the places with --location"
            )
        return
    if kernel and is_timeless(rows):
        for leaf in kernel.leaves:
            if not isinstance(leaf, spatial.Field | kernels.Constant):
                name = type(leaf).__name__
                raise InputError(
                    f"{name} in --kernel is a kernel in time, and the rows have no time; name its "
                    "column with --time, or use only fields, such as spatial.Matern12()"
                )
    if kernel and not fields:
        console.note("--kernel has no field, such as spatial.Matern12(), so all places are alike")
    if kernel is None and graph is None and rows.location.dimension == 1:
        console.note(
            f"took {quoted(rows.location_names[0])} for a coordinate along a line; if it numbers "
            "areas, give --neighbours, or spatial.Independent() in --kernel"
        )
    graphs = [field.neighbours for field in fields if hasattr(field, "neighbours")]
    if kernel and graph is not None and not graphs:
        console.note("--neighbours is not used, as --kernel has no spatial.BYM2() or spatial.CAR()")
    if graph is not None and (graphs or kernel is None):
        _require_areas(graph, rows, rows.location)
    if metric == "sphere" or any(getattr(field, "metric", "") == "sphere" for field in fields):
        _require_degrees(rows, rows.location)


def _require_areas(graph: Any, rows: Series, places: Places) -> None:
    if places.dimension:
        raise InputError("--neighbours is for areas; give --location the one column of their names")
    unknown = (indices_among(places.sites, np.array(graph.labels, object)) < 0)[places.codes]
    if unknown.any():
        row, count = unknown.argmax(), len(np.unique(places.codes[unknown]))
        others = f" ({count:,} such areas in all)" * (count > 1)
        raise InputError(
            f"{rows.line_word} {rows.lines[row]}: {quoted(places.sites[places.codes[row]])} is an "
            f"unknown area, which --neighbours does not name{others}; spell it alike in both "
            "files, or if it is an island, pair it with itself there"
        )


def _require_degrees(rows: Series, places: Places) -> None:
    if places.dimension != 2:
        raise InputError("the sphere needs two columns in --location: longitude, then latitude")
    columns = zip(_DEGREES.items(), rows.location_names, np.asarray(places).T, strict=True)
    for (kind, (_, low, high)), name, degrees in columns:
        if _degrees_named(name) not in (kind, None):
            raise InputError(
                "on the sphere, --location takes longitude and then latitude; swap them"
            )
        if (outside := (degrees < low) | (degrees > high)).any():
            row = outside.argmax()
            raise InputError(
                f"{rows.line_word} {rows.lines[row]}: {quoted(name)} is {degrees[row]:g}, but a "
                f"{kind} runs from {low} to {high} degrees; correct it, or give --metric euclidean"
            )


def check_flags(args: argparse.Namespace, rows: Any) -> None:
    """Against the rows of a file or of a saved model, before the long work."""
    if rows.location is None:
        options.refuse(args, ["plot_map", "place"], "is for a model in space, and this is none")
    elif is_timeless(rows):
        why = "needs times, and this model is of space alone; to have them, fit with --time COL"
        trend = ["trend"] if getattr(args, "trend", None) else []
        options.refuse(args, [*_OF_TIME, *_OF_THE_MEAN_IN_TIME, *trend], why)
    elif getattr(args, "place", None):
        chosen(args.place, rows.location)


def chosen(texts: Sequence[str] | None, known: Places | None) -> Places | None:
    """The places of --place."""
    if not texts or known is None:
        return None
    if not known.dimension:
        return read_places(list(texts), None)
    try:
        table = np.array([[float(part) for part in text.strip("()").split(",")] for text in texts])
    except ValueError:
        table = np.empty((0, 0))
    if table.shape[1] != known.dimension or not np.isfinite(table).all():
        example = ",".join(f"{number:.10g}" for number in known.sites[0])
        raise InputError(f"--place takes {known.dimension} coordinate(s), such as {example}")
    return read_places(table, None)
