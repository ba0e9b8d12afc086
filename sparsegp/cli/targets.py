"""Where to predict: the times of --forecast, --at or --fill-gaps, with their other columns."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparsegp._data.labels import listed
from sparsegp._data.observations import Observations
from sparsegp._data.places import Places
from sparsegp._data.scalars import quoted
from sparsegp._forecasting import ahead
from sparsegp.errors import InputError
from sparsegp.io import Series
from sparsegp.io.about import AMOUNTS, About, keywords_of
from sparsegp.io.forecast import Targets, default_span, forecast_times

from . import console, options, places


@dataclass(frozen=True)
class Wanted:
    """The flags that say where to predict, for any series of one file. It pickles."""

    about: About
    forecast: str | None = None
    step: float | None = None
    fill_gaps: bool = False
    include_noise: bool = False
    label: str | None = None  # of the one series to predict, if not all
    constants: dict[str, float] = field(default_factory=dict)  # by the name of the column
    panel_step: float | None = None  # for a series whose own times show none

    @classmethod
    def of(cls, args: argparse.Namespace, about: About) -> "Wanted":
        step = None if args.step is None else about.axis.span(args.step, "--step")
        if args.forecast not in (None, "auto"):
            about.axis.span(args.forecast, "--forecast")  # or it would fail each series of a panel
        own = _about_targets(args)
        label = None if own.series == dict(about.columns).get("series") else own.series
        constants = {}
        for role in AMOUNTS if args.at is None else ():
            if (text := getattr(own, role)) is not None:
                from sparsegp.io import Amount

                amount = Amount.of(role, text, None, own.exposure_unit)
                constants[role] = amount.constant(about.axis)
        return cls(about, args.forecast, step, args.fill_gaps, args.include_noise, label, constants)

    def targets(
        self, rows: Series | Observations, at: Targets | None = None, spare: Targets | None = None
    ) -> Targets | None:
        """`at` is the file of --at, and `spare` has the rows of the data that lack only a value."""
        if isinstance(rows, Observations):
            own = ahead.unobserved(rows)
            rows, spare = rows.usable, own if spare is None else spare
        labels = () if rows.series is None else rows.series.present
        if self.label is not None and not labels:
            raise InputError("--series is for a model of several series, and this has one")
        if at is not None:
            targets = at.for_each(labels) if labels and at.series is None else at
            if rows.location is not None and at.location is None:
                sites = rows.location.compact.sites
                every = Places(sites, np.arange(len(sites)))
                targets = targets.at_each(Targets(np.zeros(len(sites)), location=every))
        elif self.fill_gaps:
            targets = ahead.gaps_filled(rows, self.about.axis, spare)
        elif self.forecast is not None:
            targets = self._forecast(rows, spare, self.forecast)
        else:
            return None
        if self.label in labels:
            targets = targets.take(targets.series == self.label)
            if not len(targets.t):
                raise InputError(f"the file of --at has no row of the series {quoted(self.label)}")
        elif self.label is not None and at is None:  # with --at, it names a column
            raise InputError(
                f"--series {quoted(self.label)} is none of the model's: {listed(labels)}"
            )
        constants: dict[str, Any] = {
            k: np.full(len(targets.t), v) for k, v in self.constants.items()
        }
        targets = ahead.completed(replace(targets, **constants), rows, spare)
        if self.include_noise and rows.trials is not None and targets.trials is None:
            name = quoted(dict(self.about.columns).get("trials", "trials"))
            raise InputError(
                f"--include-noise needs the number of trials; give --at a file with {name}, or "
                "`sparsegp predict` a number for --trials"
            )
        return targets

    def _forecast(self, rows: Series | Observations, spare: Targets | None, span: str) -> Targets:
        axis = self.about.axis
        names = ", ".join(repr(covariate.name) for covariate in self.about.covariates)
        cure = (
            f"{names or 'the covariates'}; add rows to the data that have them and no value, or "
            "put them in a file beside the times and use --at FILE instead of --forecast"
        )
        step = self.step
        if step is None and self.panel_step and not ahead.own_step(rows.t, axis):
            step = self.panel_step
        if span != "auto":
            t = forecast_times(rows.t, axis, axis.span(span, "--forecast"), step)
        elif rows.covariates is not None and spare and (spare.t > rows.t.max()).any():
            t = np.unique(spare.t[spare.t > rows.t.max()])
        else:
            length = step if step and not np.ptp(rows.t) else default_span(rows.t, axis)
            t = forecast_times(rows.t, axis, length, step)
        if rows.covariates is not None and self.step is not None:
            raise InputError(
                "with covariates, a forecast has the times of their rows; leave out --step"
            )
        return ahead.forecast_targets(rows, t, axis, spare, cure)


def choose_targets(
    args: argparse.Namespace,
    rows: Series | Observations,
    about: About,
    spare: Targets | None = None,
) -> Targets | None:
    """Of one model. Every series is predicted, unless --at or `predict --series` says which."""
    at = read_at(args, about, () if rows.series is None else rows.series.names, keywords_of(rows))
    targets = Wanted.of(args, about).targets(rows, at, spare)
    for note in targets.notes if targets else ():
        console.note(note)
    return targets


def read_at(
    args: argparse.Namespace,
    about: About,
    labels: Sequence[str],
    roles: Iterable[str] = (),
    by: Sequence[str] = (),
) -> Targets | None:
    """The file of --at. `labels` are the model's series, and `roles` its further columns."""
    if args.at is None:
        return None
    from sparsegp.io import read_targets

    args = _about_targets(args)
    reading = replace(options.read_options(args), label=None)
    if args.series in labels and args.series != dict(about.columns).get("series"):
        reading = replace(reading, series=None)  # it is a label, and no column
    if about.location_names:
        reading = replace(
            reading, location=places.in_order_of(about.location_names, reading.location)
        )
        reading = replace(
            reading, areas=about.areas, time=reading.time if about.time_names else "none"
        )
    if reading.exposure is reading.exposure_unit is None:
        reading = replace(reading, exposure_unit=about.exposure_unit)
    # The fit's own names come first. A file of predictions, or a fit in Python, has the roles'.
    roles = dict.fromkeys([*roles, *dict(about.columns)])
    usual = [
        *about.columns,
        *((role, role) for role in roles if role not in ("covariates", "location")),
    ]
    known = about.time_names, about.covariates, labels, usual
    return read_targets(args.at, about.axis, reading, *known, by, about.location_names)


def spare_rows(args: argparse.Namespace, rows: Series) -> tuple[Targets | None, Any]:
    """The file's rows that have no value, and their labels of --by.

    Those past --until count too, where they can serve a forecast.
    """
    found = (rows.unobserved,) if args.fill_gaps else (rows.unobserved, rows.later)
    if not (parts := [part for part in found if part is not None]):
        return None, None
    labels = None if rows.labels is None else np.concatenate([part.labels for part in parts])
    return ahead.joined(list(map(ahead.targets_of, parts))), labels


def _about_targets(args: argparse.Namespace) -> argparse.Namespace:
    """Beside a data file, the flags for columns are about that file."""
    flags = (
        ("time", "sheet", "series", "location", "exposure_unit", *AMOUNTS) if "data" in args else ()
    )
    return argparse.Namespace(**vars(args) | dict.fromkeys(flags))
