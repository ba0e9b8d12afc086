"""From parsed flags to a series and a model."""

import argparse
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsegp import FitResult, SpInGP, kernels
from sparsegp._data.axis import TimeAxis, regular_step
from sparsegp._data.observations import Observations
from sparsegp._data.scalars import quoted
from sparsegp.errors import InputError
from sparsegp.io.about import keywords_of
from sparsegp.io.series import Series, read_series
from sparsegp.kernels.parameters import Status
from sparsegp.likelihoods import Likelihood, StudentT

from . import console, options, places, stated
from .recipe import Recipe, StatedFit

_FEW_LABELS = 32  # so many cost little, even with one row each
_LARGEST_LOGARITHM = 25.0  # that of 7e10, more than any population
_WIDEST_OFFSETS = 100.0  # no two rates differ by a factor of e¹⁰⁰


def load_series(args: argparse.Namespace) -> Series:
    series = noted(read_series(args.data, options.read_options(args)))
    places.check_flags(args, series)
    return series


def noted(series: Series) -> Series:
    """Tell the reader's notes. Labels that are none are refused here, before they cost time."""
    for note in series.notes:
        console.note(note)
    count = len(labels_of(series))
    if count > _FEW_LABELS and count > len(series) / 2:
        raise InputError(
            f"--series {quoted(series.series_name)} has {count:,} different values in "
            f"{len(series):,} rows, so it holds measurements and not labels; name it with --value, "
            "--error or --covariate"
        )
    return series


def parse_kernel(args: argparse.Namespace) -> kernels.Kernel | None:
    """The kernel of --kernel. Call it before reading, so that a typing slip is reported at once."""
    if args.kernel is None:
        return None
    try:
        return kernels.parse(places.completed(args.kernel, args))
    except InputError as error:
        raise InputError(f"--kernel: {error}") from None


def recipe_of(args: argparse.Namespace) -> Recipe:
    places.settle(args)
    return Recipe.of(args, parse_kernel(args))


def plan(recipe: Recipe, series: Series) -> StatedFit:
    check(recipe, series)
    return recipe.plan(series.axis, series.observations(), labels_of(series))


def initial_model(recipe: Recipe, series: Series) -> SpInGP:
    """With the values that a fit would start from, wherever the flags state none."""
    model = plan(recipe, series).model
    return model.initialized(series.t, series.y, series.yerr, **keywords_of(series))


def fit_one(recipe: Recipe, labels: Sequence[str], data: Observations, axis: TimeAxis) -> FitResult:
    """One series of a panel, or one window's past. `labels` are the whole file's."""
    return recipe.fit(axis, labels, data)


def labels_of(series: Series) -> tuple[str, ...]:
    return () if series.series is None else series.series.names


def check(recipe: Recipe, series: Series) -> None:
    """What the model would check too, but without the names of the lines and columns."""
    _check_labels(recipe, series)
    places.check_model(recipe.kernel, recipe.neighbours, recipe.metric, series)
    noise = recipe.noise_variance
    for label, own in noise.items() if isinstance(noise, dict) else [(None, noise)]:
        if own is not None and float(own) == 0:
            _rows_of(series, label).require_positive_errors()
    check_values(recipe.likelihood, recipe.transform, series)
    _check_offset(recipe, series)
    if series.covariates is not None:
        for label in series.series.present if series.series else [None]:
            _require_independent(_rows_of(series, label), label)
    if recipe.kernel is not None and series.axis.calendar:
        _note_short_periods(recipe.kernel, series)


def check_values(likelihood: Likelihood | None, transform: str | None, series: Series) -> None:
    if likelihood and (faults := impossible_rows(likelihood, series)):
        raise InputError(next(iter(faults.values())))
    if transform == "log" and (series.y <= 0).any():
        rows = np.flatnonzero(series.y <= 0)
        raise InputError(
            f"{series.line_word} {series.lines[rows[0]]}: --transform log needs positive values, "
            f"and this is {series.y[rows[0]]:g} ({len(rows):,} such rows in all); fit with "
            "--transform none, or use --missing if it marks a gap"
        )


def _check_offset(recipe: Recipe, series: Series) -> None:
    """On a logarithmic scale, a population or a time at risk goes in as its logarithm."""
    offset, name = series.offset, dict(series.amount_names).get("offset", "log(")
    linked = recipe.likelihood is not None and not isinstance(recipe.likelihood, StudentT)
    if offset is None or name.startswith("log(") or not (linked or recipe.transform == "log"):
        return
    whole = np.ptp(offset) > 0 and not (offset % 1).any()  # as logarithms never are
    if offset.min() <= 0 or not (whole or offset.max() > _LARGEST_LOGARITHM):
        return
    advice = (
        f"--offset is added on a logarithmic scale, and {quoted(name)} runs from {offset.min():g} "
        f"to {offset.max():g}; for a population or a time at risk, give "
        f"--offset {shlex.quote(f'log({name})')}"
    )
    if np.ptp(offset) > _WIDEST_OFFSETS:
        raise InputError(advice)
    console.note(advice)


def _rows_of(series: Series, label: str | None) -> Series:
    return series if label is None else series.take(np.flatnonzero(series.series == label))


def _check_labels(recipe: Recipe, series: Series) -> None:
    labels, kernel = labels_of(series), recipe.kernel
    given = {"--noise-variance": recipe.noise_variance, "--mean": recipe.mean}
    named = {flag: tuple(own) for flag, own in given.items() if isinstance(own, dict)}
    for flag, own in ({"--kernel": kernel.labels if kernel else ()} | named).items():
        stated.require_series(own, labels, flag)
    if kernel and all(summand.labels for summand in kernel.summands):
        for label in (label for label in labels if label not in kernel.labels):
            raise InputError(
                f"the series {quoted(label)} sees no term of --kernel; give it a weight, which may "
                "be fixed(0), or leave its rows out, as --missing does for a label that is a word"
            )


def impossible_rows(
    likelihood: Likelihood, series: Series, groups: np.ndarray | None = None
) -> dict[Any, str]:
    """What is wrong with the first value that the likelihood rules out, in each of the `groups`."""
    trials = series.trials
    allowed = (likelihood if trials is None else likelihood.given(trials)).allows(series.y)
    rows = np.flatnonzero(~allowed)
    keys = np.zeros(len(rows)) if groups is None else groups[rows]
    rule = likelihood.support.partition(", or NaN")[0]
    faults = {}
    for key, first, count in zip(
        *np.unique(keys, return_index=True, return_counts=True), strict=True
    ):
        row = rows[first]
        value = f"{series.y[row]:.15g}" + ("" if trials is None else f" of {trials[row]:.15g}")
        others = f" ({count:,} such rows in all)" if count > 1 else ""
        faults[key] = (
            f"{series.line_word} {series.lines[row]}: {quoted(series.value_name)} is {value}, but "
            f"{rule}{others}; correct it, or use --missing if it marks a gap"
        )
    return faults


def _note_short_periods(kernel: kernels.Kernel, series: Series) -> None:
    """A period of 1 that was meant as a year fits without complaint, and finds no season."""
    periods = [
        value
        for name, value, status in zip(kernel.names, kernel.values, kernel.statuses, strict=True)
        if name.endswith(".period") and status is not Status.UNSTATED
    ]
    step = regular_step(np.unique(series.t), series.axis) if periods else None
    if step and min(periods) < 2 * step:
        console.note(
            f"dates count in days, and a period of {min(periods):g} is too short to show in rows "
            f"{step:g} apart; a year is 365.25"
        )


def _require_independent(series: Series, label: str | None) -> None:
    covariates: Any = series.covariates
    where = "" if label is None else f"in the series {quoted(label)}, which has its own mean, "
    basis = np.column_stack([np.ones(len(series)), covariates])
    fresh = np.abs(np.diagonal(np.linalg.qr(basis, mode="r")))[1:]
    terms = [term for covariate in series.covariate_columns for term in covariate.terms]
    for term, part, whole in zip(terms, fresh, np.linalg.norm(covariates, axis=0), strict=False):
        if part <= 1e-9 * whole:
            raise InputError(
                f"{where}the covariate {term!r} is constant, or follows from the others; "
                "leave it out"
            )
