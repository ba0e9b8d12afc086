"""What a saved model remembers of how its file was read, so that new rows are read alike."""

import argparse
import dataclasses
import re
from typing import Any

from sparsegp import FitResult
from sparsegp._data.axis import parse_unit
from sparsegp._data.observations import Observations
from sparsegp.errors import InputError
from sparsegp.io import ReadOptions, Series
from sparsegp.io.about import About, is_timeless

from . import options, places

_KEY = "reading"
# These say what the rows mean. The others, such as the encoding, are of one file alone.
_REMEMBERED = (
    *("time", "value", "error", "label", "series", "exposure", "exposure_unit", "offset", "trials"),
    *("missing", "where", "time_format", "time_unit", "date_order", "decimal"),
)


def metadata_of(args: argparse.Namespace, rows: Series) -> dict[str, Any]:
    flags = {name: own for name in _REMEMBERED if (own := getattr(args, name, None))}
    return rows.about.to_metadata() | ({_KEY: flags} if flags else {})


def labelled(fit: FitResult, metadata: dict[str, Any]) -> FitResult:
    """With the file's names and kind of time, which plots and a saved model need."""
    calendar = About.from_metadata(metadata, fit.data.calendar).axis.calendar
    data = dataclasses.replace(fit.data, calendar=calendar)
    return dataclasses.replace(fit, data=data, metadata=fit.metadata | metadata)


def with_solver(fit: FitResult, changes: dict[str, Any]) -> FitResult:
    return dataclasses.replace(fit, model=fit.model.replace(**changes)) if changes else fit


def about_of(args: argparse.Namespace, metadata: dict[str, Any], calendar: bool) -> About:
    """Of a saved model, whose plain numbers --time-unit may yet give a unit."""
    about = About.from_metadata(metadata, calendar)
    if not args.time_unit or about.axis.calendar:
        return about
    axis = dataclasses.replace(about.axis, unit=parse_unit(args.time_unit, "--time-unit"))
    return dataclasses.replace(about, axis=axis)


def with_places(about: About, data: Observations) -> About:
    """With the usual names of columns, for a model in space that was fitted in Python."""
    if data.location is None or about.location_names:
        return about
    time, names = () if is_timeless(data) else ("time",), about.names_for(data.location)
    areas = not data.location.dimension
    return dataclasses.replace(about, time_names=time, location_names=names, areas=areas)


def options_for(args: argparse.Namespace, metadata: dict[str, Any], about: About) -> ReadOptions:
    """The flags that were given; then those of the fit; then the columns that it found itself."""
    found: dict[str, Any] = dict(about.columns) | {"exposure_unit": about.exposure_unit}
    found["covariates"] = [_as_flag(covariate.name) for covariate in about.covariates] or None
    if about.location_names:
        found |= {"location": ",".join(map(_as_flag, about.location_names)), "areas": about.areas}
        found["time"] = None if about.time_names else "none"
    # The reader makes up these two names for a wide table, and finds columns so named anyway.
    if about.time_names not in ((), ("time",)):
        found["time"] = ",".join(map(_as_flag, about.time_names))
    if about.value_name != "value":
        found["value"] = _as_flag(about.value_name)
    if not about.axis.calendar:
        found["time_unit"] = about.axis.unit
    given = {name: own for name, own in vars(args).items() if own is not None}
    flags = found | _remembered(metadata) | given
    flags["location"] = places.in_order_of(about.location_names, flags.get("location"))
    return options.read_options(argparse.Namespace(**flags))


def _remembered(metadata: dict[str, Any]) -> dict[str, Any]:
    flags = metadata.get(_KEY, {})
    texts = [own if isinstance(own, list) else [own] for own in dict(flags).values()]
    if not all(isinstance(text, str) for own in texts for text in own):
        raise InputError(f"the model's metadata.{_KEY} is damaged; fit and save it again")
    return {name: own for name, own in flags.items() if name in _REMEMBERED}


def _as_flag(name: str) -> str:
    """A file with no header has columns called "column 1" and so on."""
    return re.sub(r"^column (\d+)$", r"\1", name)
