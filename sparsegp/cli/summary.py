"""What a command found, as the dict that --json prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsegp import LinearMean, SpInGP, fixed
from sparsegp._data.arrays import Array
from sparsegp._data.axis import TimeAxis
from sparsegp._data.labels import Labels
from sparsegp.io.about import AMOUNTS, keywords_of
from sparsegp.io.series import Series
from sparsegp.kernels.parameters import Status
from sparsegp.priors import Prior
from sparsegp.results import FitResult

from . import stated

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Report = dict[str, Any]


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
        "mean": mean.arguments() if isinstance(mean, LinearMean) else mean,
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
    if isinstance(model.mean, LinearMean) and model.mean.prior_variance is None:
        report["restricted"] = True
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


def flags_of(model: SpInGP, axis: TimeAxis) -> list[str]:
    """The flags that give this very model. All its values are held, so no prior is needed."""
    kernel = model.kernel
    held = kernel.replaced(kernel.values, [Status.FIXED] * len(kernel.values))
    flags = ["--kernel", stated.double_quoted(str(held))]
    if likelihood := model.likelihood:
        values = {name: fixed(getattr(likelihood, name)) for name in likelihood.defaults}
        flags += ["--likelihood", str(type(likelihood)(**values))]
        flags += ["--inference", str(model.inference)]
    else:
        flags += ["--noise-variance", stated.as_flag(model.noise_variance, held=True)]
    flags += stated.mean_flags(model, axis)
    if model.lags:
        flags += ["--lag", stated.as_flag(model.lags, held=True)]
    return flags if likelihood else [*flags, "--transform", model.transform or "none"]
