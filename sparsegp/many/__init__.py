"""Many series at once: a fit, a forecast or a backtest of each, or one set of parameters for all.

`data` is a mapping from a label to (t, y), followed by yerr and covariates if any, or to a dict of
the arguments of `SpInGP.log_likelihood`. Or it is a table or a Parquet path, as
`distributed.PartitionedSeries` takes. These keywords are `reading`:

- `by`, `time`, `value` and perhaps `error` name the columns of a table. So do `series`,
  `covariates`, `exposure`, `offset`, `trials` and `location`, for the model's keywords of those
  names. `by`, `covariates` and `location` may be lists. In space alone, `time` is left out.
- `client` is that of a Dask cluster. Without one, the work runs on this machine's cores.
- `center=True` gives each series the mean of its own values, or of their logarithms under
  `transform="log"`, or on the scale of a likelihood's link. Each label in `series` gets its own.
- `progress` is called with the batches done, and their number.

A table has one row for each series: its label, `n`, `status` ("ok", "not converged" or "failed"),
its numbers, the `reason` for any other status than "ok", and its `warnings`.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._fitting.driver import Search
from .._inference.specification import bounded
from .._latent.draws import generator_of
from .._parallel.caught import catching
from ..distributed.series import PartitionedFit
from ..model import SpInGP
from ..priors import Prior
from ._run import Run
from ._units import in_one_unit
from .forecasts import backtest, forecast
from .groups import is_mapping
from .rows import FAILED, FailedSeriesWarning
from .saved import load
from .separate import evaluate, tabulate_fit
from .shared import fit_together

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "FailedSeriesWarning",
    "SharedFit",
    "backtest",
    "fit_each",
    "fit_shared",
    "forecast",
    "load",
    "log_likelihoods",
]

Bounds = Mapping[str, tuple[float | None, float | None]]
Priors = Mapping[str, Prior | str]


@dataclass(frozen=True)
class SharedFit(PartitionedFit):
    """`log_likelihood` and `n` are sums over the series in `table` that did not fail."""

    table: "pd.DataFrame" = field(repr=False, compare=False)


def fit_each(
    gp: SpInGP,
    data: Any,
    *,
    bounds: Bounds | None = None,
    restarts: int = 0,
    rng: Any = None,
    max_iterations: int = 1000,
    priors: Priors | None = None,
    explore: bool = True,
    **reading: Any,
) -> "pd.DataFrame":
    """Fit every series as `gp.fit` would.

    Args:
        gp: The model of every series.
        data: A mapping of series, or a table of them.
        bounds: (low, high) by parameter name; either may be None.
        restarts: Further searches from perturbed starts; the best result is kept.
        rng: A seed or generator for the restarts. None is the seed 0, so fits repeat.
        max_iterations: The most steps from each start.
        priors: By parameter name, from `sparsegp.priors` or as their text.
        explore: False makes one climb from the start, and looks for no better optimum.
        **reading: `by`, `time`, `value`, `error`, `client`, `center` and `progress`.

    Returns:
        A table with each series' `log_likelihood` and a column for each free parameter.
    """
    if not (rng is None or isinstance(rng, int)):
        # One generator for all would make a result depend on the order of the work.
        rng = int(generator_of(rng).integers(2**63))
    run = Run(bounded(gp, bounds), data, **reading)
    search = {"bounds": bounds, "priors": priors, "restarts": restarts, "rng": rng}
    search |= {"max_iterations": max_iterations, "explore": explore}
    Search.of(gp, **search)  # refuses what would fail them all
    return run.table(run.each(functools.partial(tabulate_fit, search)))


def log_likelihoods(
    gp: SpInGP, data: Any, *, gradient: bool = False, **reading: Any
) -> "pd.DataFrame":
    """log p(y) of every series. An unstated parameter has the value that a fit would start from.

    Args:
        gp: The model of every series.
        data: A mapping of series, or a table of them.
        gradient: Add a column `gradient.NAME` for each free parameter.
        **reading: `by`, `time`, `value`, `error`, `client`, `center` and `progress`.

    Returns:
        A table with each series' `log_likelihood` and a column for each free parameter.
    """
    run = Run(gp, data, **reading)
    return run.table(run.each(functools.partial(evaluate, gradient)))


def fit_shared(
    gp: SpInGP,
    data: Any,
    *,
    bounds: Bounds | None = None,
    restarts: int = 0,
    rng: Any = None,
    max_iterations: int = 1000,
    callback: Callable[[int, float], None] | None = None,
    priors: Priors | None = None,
    explore: bool = True,
    **reading: Any,
) -> SharedFit:
    """Fit one set of parameters to all the series, taken as independent draws of the process.

    A prior counts once. Times and values that have units are converted to the first one.

    Args:
        gp: The model of every series.
        data: A mapping of series, or a table of them.
        bounds: (low, high) by parameter name; either may be None.
        restarts: Further searches from perturbed starts; the best result is kept.
        rng: A seed or generator for the restarts. None is the seed 0, so fits repeat.
        max_iterations: The most steps from each start.
        callback: Called after each evaluation, with their count and the best log p so far.
        priors: By parameter name, from `sparsegp.priors` or as their text.
        explore: False makes one climb from the start, and looks for no better optimum.
        **reading: `by`, `time`, `value`, `error`, `client`, `center` and `progress`.

    Returns:
        The fitted model, and a `table` with each series' `log_likelihood` under it.
    """
    run = Run(bounded(gp, bounds), in_one_unit(data) if is_mapping(data) else data, **reading)
    search = Search.of(gp, bounds, priors, restarts, rng, max_iterations, explore, callback)
    with run.opened() as (passes, recipe):
        best, rows = fit_together(passes, recipe, search)
    with catching():
        model = best.model.replace(threads=gp.threads)
    count = sum(row.n for row in rows if row.status != FAILED)
    return SharedFit(model, *best.outcome, count, run.table(rows))
