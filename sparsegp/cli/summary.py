"""What a command found, as the dict that --json prints."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsegp import LinearMean, SpInGP
from sparsegp._data.arrays import Array
from sparsegp._data.labels import Labels
from sparsegp.io.about import AMOUNTS, keywords_of
from sparsegp.io.series import Series
from sparsegp.kernels._notation import double_quoted
from sparsegp.kernels.parameters import Status
from sparsegp.priors import Prior
from sparsegp.results import FitResult

from . import stated

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Report = dict[str, Any]
_OUTLIERS_LISTED = 1000


def describe_series(series: Series) -> Report:
    first, last = _extent(series, series.t)
    parts = {None: series.t} if series.series is None else _split(series.series, series.t)
    report = {
        "n": len(series),
        "skipped": series.skipped,
        "columns": {
            "time": list(series.time_names),
            "value": series.value_name,
            "error": series.error_name,
            "covariates": [covariate.name for covariate in series.covariate_columns],
        }
        | dict(series.about.columns),
        "times": {
            "kind": series.axis.kind,
            "unit": series.axis.unit,
            "description": series.axis.describe(),
            "first": first,
            "last": last,
            "repeated": len(series) - sum(len(np.unique(t)) for t in parts.values()),
        },
    }
    if series.series is not None:
        keys = "label", "n", "first", "last"
        rows = ((label, len(t), *_extent(series, t)) for label, t in parts.items())
        report["series"] = [dict(zip(keys, row, strict=True)) for row in rows]
    for role, values in keywords_of(series).items():
        if role in AMOUNTS:
            report[role] = {"least": float(values.min()), "most": float(values.max())}
    return report


def _extent(series: Series, t: Array) -> list[str]:
    return series.axis.format(np.array([t.min(), t.max()]))


def _split(labels: Labels, values: Array) -> dict[Any, Array]:
    return {name: values[labels.codes == labels.names.index(name)] for name in labels.present}


def describe_model(model: SpInGP, t: np.ndarray, exposed: bool = False) -> Report:
    choice = model.route(np.sort(t), "likelihood", True) if exposed else model.explain(t)
    mean = model.mean
    report = {
        "kernel": str(model.kernel),
        "state_dim": model.kernel.state_dim,
        "noise_variance": model.noise_variance,
        "mean": asdict(mean) if isinstance(mean, LinearMean) else mean,
        "transform": model.transform or "none",
        "parameters": dict(model.parameters),
        "backend": choice.backend,
        "form": choice.form,
        "reason": choice.reason,
    }
    if isinstance(mean, dict):  # a label could be "degree"
        report["mean_by_series"] = True
    if model.lags:
        report["lags"] = model.lags
    if model.likelihood:
        report["likelihood"] = str(model.likelihood)
        report |= {"inference": model.inference, "approximate": True}
    return report


def describe_value(
    model: SpInGP, t: Array, value: float, gradient: Array | None, exposed: bool = False
) -> Report:
    report = describe_model(model, t, exposed) | {"log_likelihood": float(value)}
    if gradient is not None:
        report["gradient"] = dict(zip(model.parameters, gradient.tolist(), strict=True))
    return report


def describe_fit(
    fit: "FitResult[SpInGP] | PartitionedFit",
    t: Array,
    priors: Mapping[str, Prior],
    exposed: bool = False,
) -> Report:
    return describe_value(fit.model, t, fit.log_likelihood, None, exposed) | {
        "aic": fit.aic,
        "bic": fit.bic,
        "converged": bool(fit.converged),
        "message": fit.message,
        "evaluations": fit.evaluations,
        "priors": {name: str(prior) for name, prior in priors.items()},
    }


def flags_of(model: SpInGP) -> list[str]:
    """The flags that give this very model. All its values are held, so no prior is needed."""
    kernel, mean = model.kernel, model.mean
    held = kernel.replaced(kernel.values, [Status.FIXED] * len(kernel.values))
    flags = ["--kernel", double_quoted(str(held))]
    if likelihood := model.likelihood:
        likelihood = likelihood._replaced(
            likelihood._values, [Status.FIXED] * len(likelihood._values)
        )
        flags += ["--likelihood", str(likelihood), "--inference", str(model.inference)]
    else:
        flags += ["--noise-variance", stated.as_flag(model.noise_variance, held=True)]
    if isinstance(mean, LinearMean):
        flags += ["--trend", str(mean.degree)]
    else:
        flags += ["--mean", stated.as_flag(mean, held=False)]
    if model.lags:
        flags += ["--lag", stated.as_flag(model.lags, held=True)]
    return flags if likelihood else [*flags, "--transform", model.transform or "none"]


def describe_outliers(result: FitResult, series: Series) -> Report:
    outliers, scores = result.posterior.outliers(), result.posterior.leave_one_out_scores()
    worst, labels = outliers[:_OUTLIERS_LISTED], series.series
    times = (
        series.axis.format(series.t[worst]) if series.axis.calendar else series.t[worst].tolist()
    )
    report = {
        "outlier_count": len(outliers),
        "outliers": [
            {
                series.line_word: int(series.lines[row]),
                "time": time,
                "value": float(series.y[row]),
                "score": float(scores[row]),
            }
            | ({} if labels is None else {"series": labels[row]})
            for row, time in zip(worst, times, strict=True)
        ],
    }
    if labels is not None:
        counts = np.bincount(labels.codes[outliers], minlength=len(labels.names))
        report["outlier_counts"] = dict(zip(labels.names, counts.tolist(), strict=True))
    if result.model.likelihood is None and _has_heavy_tails(scores, len(outliers)):
        without = ", without --error," if series.yerr is not None else ""
        report["suggestion"] = (
            f"the residuals have many outliers; --likelihood student-t{without} lets the fit pass "
            "them by"
        )
    return report


def _has_heavy_tails(scores: Array, outliers: int) -> bool:
    """Outliers inflate the fitted noise and so hide one another, but not from the median."""
    sizes = np.abs(scores[np.isfinite(scores)])
    if len(sizes) < 20:
        return False
    far = int(np.count_nonzero(sizes > max(4 * 1.4826 * np.median(sizes), 2)))
    return outliers >= 3 + len(sizes) // 1000 or far >= max(4, len(sizes) / 100)


def describe_coefficients(result: FitResult, series: Series) -> Report:
    if not isinstance(result.model.mean, LinearMean):
        return {}
    degree = result.model.mean.degree or 0
    powers = ["level", "slope", *(f"time^{power}" for power in range(2, degree + 1))]
    names = powers[: degree + 1] + [term for c in series.covariate_columns for term in c.terms]
    errors = np.sqrt(result.posterior.coefficient_covariance.diagonal())
    owners = [{}] if series.series is None else [{"series": s} for s in series.series.present]
    terms = [{"name": name} | owner for owner in owners for name in names]
    rows = zip(terms, result.posterior.coefficients.tolist(), errors.tolist(), strict=True)
    return {"coefficients": [term | {"value": v, "standard_error": e} for term, v, e in rows]}
