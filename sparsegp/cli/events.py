"""The parts of a fit's report that name dates and rows: the mean's terms, shifts and outliers."""

import math
from typing import Any

import numpy as np

from sparsegp import FitResult
from sparsegp._data.arrays import Array
from sparsegp._data.axis import TimeAxis
from sparsegp._forecasting.outliers import find_outliers
from sparsegp._forecasting.terms import Term, terms_of
from sparsegp._forecasting.tracks import place_text
from sparsegp.io import Series
from sparsegp.likelihoods import Poisson

from .summary import Report

MOST_LISTED = 1000
_FEWEST_SCORES = 20  # to judge their distribution by
_STD_PER_MEDIAN_SIZE = 1.4826  # of a normal
_LEAST_OVERDISPERSION = 2.0  # a rate that really wanders adds to the misses too


def times_for_report(t: Any, axis: TimeAxis) -> list[Any]:
    t = np.asarray(t, float)
    return axis.format(t) if axis.calendar else t.tolist()


def describe_mean(result: FitResult, series: Series) -> Report:
    """Its coefficients, with the level shifts apart. Values set aside are among the outliers."""
    coefficients, shifts = [], []
    for term in terms_of(result):
        numbers = {"value": term.value, "standard_error": term.error}
        owner = {} if term.series is None else {"series": term.series}
        if term.kind == "shift":
            [time] = times_for_report(term.time(result.model.clock), series.axis)
            shifts.append({"time": time} | owner | numbers)
        elif term.kind != "outlier":
            coefficients.append(_named(term, series.axis) | owner | numbers)
    found = {"coefficients": coefficients, "shifts": shifts}
    return {key: listed for key, listed in found.items() if listed}


def _named(term: Term, axis: TimeAxis) -> Report:
    if term.kind != "power":
        return {"name": term.name, "kind": term.kind}
    if term.name == 0:
        return {"name": "level", "kind": term.kind}
    unit = (axis.unit or "units of time").replace("s of", " of").removesuffix("s")
    name, power = ("slope", "") if term.name == 1 else (f"time^{term.name}", f"^{term.name}")
    return {"name": name, "kind": term.kind, "unit": f"per {unit}{power}"}


def describe_outliers(result: FitResult, series: Series, suggest: bool) -> Report:
    outliers, scores = find_outliers(result)
    report = {
        "outlier_count": len(outliers),
        "outliers": describe_rows(series, outliers[:MOST_LISTED], scores),
    }
    if (labels := series.series) is not None:
        counts = np.bincount(labels.codes[outliers], minlength=len(labels.names))
        report["outlier_counts"] = dict(zip(labels.names, counts.tolist(), strict=True))
    if suggest and (suggestion := _suggestion(result, scores, len(outliers))):
        report["suggestion"] = suggestion
    return report


def describe_rows(series: Series, rows: np.ndarray, scores: Array) -> list[Report]:
    return [
        {series.line_word: int(series.lines[row])}
        | ({"time": time} if series.time_names else {})
        | ({} if series.location is None else {"place": place_text(series.location[row])})
        | {"value": float(series.y[row]), "score": float(scores[row])}
        | ({} if series.series is None else {"series": series.series[row]})
        for row, time in zip(rows, times_for_report(series.t[rows], series.axis), strict=True)
    ]


def _suggestion(result: FitResult, scores: Array, outliers: int) -> str | None:
    sizes, likelihood = np.abs(scores[np.isfinite(scores)]), result.model.likelihood
    if len(sizes) < _FEWEST_SCORES:
        return None
    if likelihood is None and _has_heavy_tails(sizes, outliers):
        return "the residuals have many outliers; --likelihood student-t lets the fit pass them by"
    # A place's own level is a field's to explain, and no other place can predict it.
    if (
        isinstance(likelihood, Poisson)
        and result.data.location is None
        and _is_overdispersed(result)
    ):
        return (
            "the counts vary more than Poisson counts can; --likelihood negative-binomial allows "
            "for that"
        )
    return None


def _has_heavy_tails(sizes: Array, outliers: int) -> bool:
    """Outliers inflate the fitted noise and so hide one another, but not from the median."""
    far = int(np.count_nonzero(sizes > max(4 * _STD_PER_MEDIAN_SIZE * np.median(sizes), 2)))
    return outliers >= 3 + len(sizes) // 1000 or far >= max(4, len(sizes) / 100)


def _is_overdispersed(result: FitResult) -> bool:
    """The kernel can take up the excess as white noise, which still fails to predict a count
    from its neighbours. So the misses are held against the Poisson variance alone."""
    mean, _ = result.posterior.leave_one_out()
    known = np.isfinite(mean) & ~np.isnan(result.data.y)
    y, mean = result.data.y[known], mean[known]
    if not y.any():
        return False
    ratio = np.sum((y - mean) ** 2) / np.sum(mean)
    chance = math.sqrt(np.sum(mean + 2 * mean**2)) / np.sum(mean)  # the ratio's std, if Poisson
    return bool(ratio > _LEAST_OVERDISPERSION + 3 * chance)
