"""A table of series that each have a model of their own, as the command line's default has."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._data.observations import Observations
from .._parallel.stores import Progress
from ..model import SpInGP
from ..results import FitResult
from ._run import Run
from .groups import Batch
from .rows import NOT_CONVERGED, Recipe, Row, means_of

if TYPE_CHECKING:
    import pandas as pd

FitOne = Callable[[Observations], FitResult]


def fit_each_with(
    fit_one: FitOne,
    data: Mapping[Any, Any],
    *,
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """As `fit_each`, with the further columns `kernel` and `transform`.

    `fit_one(data)` gets the usable rows in order of time. It may run on several
    threads at once, so it must leave the warning filters alone, and for a cluster it must pickle.
    """
    stand_in = SpInGP("Matern32()", threads=threads)  # only to size the batches and the threads
    return Run(stand_in, data, client=client, progress=progress).each(_fit_batch, fit_one)


def _fit_batch(batch: Batch, recipe: Recipe, fit_one: FitOne) -> list[Row]:
    return [recipe.row(group, functools.partial(_fit, fit_one)) for group in batch]


def _fit(fit_one: FitOne, _: SpInGP, data: Observations, row: Row) -> None:
    result = fit_one(data.usable)
    model = result.model
    row.numbers = {"log_likelihood": result.log_likelihood} | model.parameters | means_of(model)
    row.texts = {
        "kernel": str(model.kernel),
        "transform": model.transform or "none",
    }
    if not result.converged:
        row.status, row.reason = NOT_CONVERGED, result.message
