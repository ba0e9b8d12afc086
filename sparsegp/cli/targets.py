"""Where to predict: the times of --forecast or --at, with their series, exposures and the like."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from sparsegp._data.labels import listed
from sparsegp._data.observations import Observations
from sparsegp._data.scalars import quoted
from sparsegp.errors import InputError
from sparsegp.io import Series
from sparsegp.io.about import AMOUNTS, About, keywords_of
from sparsegp.io.forecast import Targets, default_span, forecast_times

from . import console, options


def choose_targets(
    args: argparse.Namespace, rows: Series | Observations, about: About
) -> Targets | None:
    """Every series is predicted, unless the file of --at or `predict --series` says which."""
    if args.at is None and args.forecast is None:
        return None
    if "data" in args:  # in `fit`, these are about the data file
        flags = ("time", "sheet", "series", "exposure_unit", *AMOUNTS)
        args = argparse.Namespace(**vars(args) | dict.fromkeys(flags))
    labels = wanted = () if rows.series is None else rows.series.names
    if not labels:
        options.refuse(args, ["series"], "is for a model of several series, and this has one")
    elif args.series in labels and args.series != dict(about.columns).get("series"):
        wanted, args = (args.series,), argparse.Namespace(**vars(args) | {"series": None})
    targets = _forecast(args, rows, about) if args.at is None else _read(args, rows, about)
    if labels and targets.series is None:
        targets = targets.for_each(wanted)
    elif targets.series is not None and wanted != labels:
        targets = targets.take(targets.series.codes == labels.index(wanted[0]))
        if not len(targets.t):
            raise InputError(f"the file of --at has no row of the series {quoted(wanted[0])}")
    return _completed(args, targets, rows, about)


def _read(args: argparse.Namespace, rows: Series | Observations, about: About) -> Targets:
    from sparsegp.io import read_targets

    # The fit's own names come first. A file of predictions, or a fit in Python, has the roles'.
    usual = [*about.columns, *((role, role) for role in keywords_of(rows) if role != "covariates")]
    reading = options.read_options(args)
    if reading.exposure is reading.exposure_unit is None:
        reading = replace(reading, exposure_unit=about.exposure_unit)
    labels = () if rows.series is None else rows.series.names
    known = about.time_names, about.covariates, labels, usual
    targets = read_targets(args.at, about.axis, reading, *known)
    for note in targets.notes:
        console.note(note)
    return targets


def _forecast(args: argparse.Namespace, rows: Series | Observations, about: About) -> Targets:
    if about.covariates:
        names = ", ".join(repr(covariate.name) for covariate in about.covariates)
        raise InputError(
            f"a forecast needs future values of {names}; "
            "put them in a file beside the times, and use --at FILE instead of --forecast"
        )
    if rows.series is not None and args.series not in (None, dict(about.columns).get("series")):
        raise InputError(
            f"--series {quoted(args.series)} is none of the model's: {listed(rows.series.names)}"
        )
    if args.forecast == "auto":
        span = default_span(rows.t, about.axis)
    else:
        span = about.axis.span(args.forecast, "--forecast")
    step = None if args.step is None else about.axis.span(args.step, "--step")
    t = forecast_times(rows.t, about.axis, span, step)
    constants: dict[str, Any] = {}
    for role in AMOUNTS:
        if (text := getattr(args, role)) is not None:
            from sparsegp.io._text.amounts import Amount

            amount = Amount.of(role, text, None, args.exposure_unit)
            constants[role] = np.full(len(t), amount.constant(about.axis))
    return Targets(t, **constants)


def _completed(
    args: argparse.Namespace, targets: Targets, rows: Series | Observations, about: About
) -> Targets:
    """An offset or a number of trials that all the rows share goes on into the future."""
    fitted, known = keywords_of(rows), keywords_of(targets)
    for role in ("offset", "trials"):
        if role in known or role not in fitted:
            continue
        name = quoted(dict(about.columns).get(role, role))
        cure = f"give --at a file with {name}, or `sparsegp predict` a number for --{role}"
        if (most := np.nanmax(fitted[role])) == np.nanmin(fitted[role]):
            known[role] = np.full(len(targets.t), most)
        elif role == "offset":
            console.note(f"the predictions are for an offset of 0; for others, {cure}")
        elif args.include_noise:
            raise InputError(f"--include-noise needs the number of trials; {cure}")
    return replace(targets, **known)
