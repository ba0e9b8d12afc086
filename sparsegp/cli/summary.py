"""What a command found, as the dict that --json prints."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsegp import LinearMean, SpInGP, fixed
from sparsegp._data.arrays import Array
from sparsegp._data.axis import TimeAxis
from sparsegp._data.labels import Labels
from sparsegp._data.observations import Observations
from sparsegp._forecasting.tracks import tracks_of
from sparsegp.io.about import AMOUNTS, keywords_of
from sparsegp.io.series import Series
from sparsegp.kernels.parameters import Status
from sparsegp.priors import Prior
from sparsegp.results import FitResult

from . import places, stated

if TYPE_CHECKING:
    from sparsegp.distributed import PartitionedFit

Report = dict[str, Any]


def describe_series(series: Series) -> Report:
    first, last = _extent(series, series.t)
    parts = {None: series.t} if series.series is None else _split(series.series, series.t)
    tracks = tracks_of(series)
    report: Report = {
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
            "repeated": len(series) - sum(len(np.unique(series.t[own])) for (own,) in tracks),
        },
    }
    if series.series is not None:
        keys = "label", "n", "first", "last"
        rows = ((label, len(t), *_extent(series, t)) for label, t in parts.items())
        report["series"] = [dict(zip(keys, row, strict=True)) for row in rows]
    if series.location is not None:
        report["columns"]["location"] = list(series.location_names)
        report["places"] = _describe_places(series.location.compact.sites)
    for role, values in keywords_of(series).items():
        if role in AMOUNTS:
            report[role] = {"least": float(values.min()), "most": float(values.max())}
    return report


def _describe_places(sites: np.ndarray) -> Report:
    if sites.ndim == 1:
        return {"count": len(sites), "kind": "areas"}
    ends = {"least": sites.min(axis=0).tolist(), "most": sites.max(axis=0).tolist()}
    return {"count": len(sites), "kind": "coordinates"} | ends


def _extent(series: Series, t: Array) -> list[str]:
    return series.axis.format(np.array([t.min(), t.max()]))


def _split(labels: Labels, values: Array) -> dict[Any, Array]:
    return {name: values[labels.codes == labels.names.index(name)] for name in labels.present}


def describe_model(model: SpInGP, rows: Series | Observations) -> Report:
    if rows.exposure is None:
        choice = model.explain(rows.t, location=rows.location)
    else:
        choice = model.route(np.sort(rows.t), "likelihood", True)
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


def describe_value(model: SpInGP, rows: Series, value: float, gradient: Array | None) -> Report:
    report = describe_model(model, rows) | {"log_likelihood": float(value)}
    if isinstance(model.mean, LinearMean) and model.mean.prior_variance is None:
        report["restricted"] = True
    if gradient is not None:
        report["gradient"] = dict(zip(model.parameters, gradient.tolist(), strict=True))
    return report


def describe_fit(
    fit: "FitResult[SpInGP] | PartitionedFit", rows: Series, priors: Mapping[str, Prior]
) -> Report:
    return describe_value(fit.model, rows, fit.log_likelihood, None) | {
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
    flags = ["--kernel", places.without_graph(stated.double_quoted(str(held)))]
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
