"""Exact inference on one series that is too large for one process: on Dask, or streamed.

Each function takes a model, the data, and the keywords of `PartitionedSeries`: `time`, `value`,
`error`, `client` and the others. Each reads the data anew; to ask several questions of the
same data, keep a `PartitionedSeries`. Dask is needed only for a cluster or a Dask frame.
"""

from pathlib import Path
from typing import Any

from .._data.arrays import Array
from .._data.labels import listed
from .._parallel.cluster import connect, local_cluster
from .._storage.atomic import PathLike
from ..errors import InputError
from ..model import SpInGP
from .checks import require_partitionable
from .output import check_output_folder
from .series import PartitionedFit, PartitionedSeries

__all__ = [
    "PartitionedFit",
    "PartitionedSeries",
    "connect",
    "fit",
    "local_cluster",
    "log_likelihood",
    "log_likelihood_and_gradient",
    "predict",
    "smooth",
]

_SEARCH = ("bounds", "restarts", "rng", "max_iterations", "callback", "priors", "explore")
_QUESTION = ("include_noise", "component", "derivative")
_BY_ROW = ("series", "covariates", "offset", "location")


def log_likelihood(gp: SpInGP, frame: Any, **reading: Any) -> float:
    """log p(y), as `gp.log_likelihood` gives it.

    Args:
        gp: The model.
        frame: The data, as `PartitionedSeries` takes it.
        **reading: The keywords of `PartitionedSeries`; `time` and `value` are needed.

    Returns:
        The log marginal likelihood of all the rows that have a value.
    """
    with _opened(gp, frame, reading) as series:
        return series.log_likelihood(gp)


def log_likelihood_and_gradient(gp: SpInGP, frame: Any, **reading: Any) -> tuple[float, Array]:
    """log p(y), and its derivative by each value in `gp.parameters`.

    Args:
        gp: The model.
        frame: The data, as `PartitionedSeries` takes it.
        **reading: The keywords of `PartitionedSeries`; `time` and `value` are needed.

    Returns:
        log p(y), and an array of shape (len(gp.parameters),).
    """
    with _opened(gp, frame, reading) as series:
        return series.log_likelihood_and_gradient(gp)


def fit(gp: SpInGP, frame: Any, **options: Any) -> PartitionedFit:
    """Maximise the likelihood, as `gp.fit` does.

    Args:
        gp: The model.
        frame: The data, as `PartitionedSeries` takes it.
        **options: The keywords of `PartitionedSeries`, and of its method `fit`.

    Returns:
        The fitted model, and how the search ended.
    """
    search = _take(options, _SEARCH)
    with _opened(gp, frame, options) as series:
        return series.fit(gp, **search)


def predict(gp: SpInGP, frame: Any, t_new: Any, **options: Any) -> tuple[Array, Array]:
    """The posterior at new times.

    Args:
        gp: The model.
        frame: The data, as `PartitionedSeries` takes it.
        t_new: (M,) times of the data's kind, in any order.
        **options: The keywords of `PartitionedSeries`, and of its method `predict`. As `series`,
            `covariates`, `offset` and `location` name the data's columns here, their values at
            `t_new` are `series_new`, `covariates_new`, `offset_new` and `location_new`.

    Returns:
        The mean and the variance, each of shape (M,).
    """
    question = _take(options, _QUESTION)
    at = {name: options.pop(f"{name}_new", None) for name in _BY_ROW}
    with _opened(gp, frame, options) as series:
        whole = question.get("component") is None
        if whole and at["series"] is None and gp.labels[1:]:
            raise InputError(f"say which series to predict, with series_new=: {listed(gp.labels)}")
        if whole and at["covariates"] is None and options.get("covariates") is not None:
            raise InputError("the data has covariates, so pass theirs at t_new as covariates_new=")
        return series.predict(gp, t_new, **question, **at)


def smooth(gp: SpInGP, frame: Any, out: PathLike, **options: Any) -> Path:
    """Write the posterior at every row of the data.

    Args:
        gp: The model.
        frame: The data, as `PartitionedSeries` takes it.
        out: A new folder, or one of earlier predictions.
        **options: The keywords of `PartitionedSeries`, and of its method `smooth`.

    Returns:
        `out`, which holds Parquet files of `time`, `mean`, `variance` and `std`.
    """
    question = _take(options, (*_QUESTION, "include_offset"))
    check_output_folder(out)
    with _opened(gp, frame, options) as series:
        return series.smooth(gp, out, **question)


def _opened(gp: SpInGP, frame: Any, reading: dict[str, Any]) -> PartitionedSeries:
    require_partitionable(gp)  # before the data is read
    reading.setdefault("threads", gp.threads)
    return PartitionedSeries(frame, **reading)


def _take(options: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}
