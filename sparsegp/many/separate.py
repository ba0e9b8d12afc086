"""Tasks that treat each series of a batch by itself."""

import functools

from .._data.observations import Observations
from .._data.units import Column
from .._fitting.driver import Search, fit
from ..errors import InputError
from ..io.about import keywords_of
from ..model import SpInGP
from .groups import Batch
from .rows import NOT_CONVERGED, Recipe, Row, without_absent


def fit_batch(batch: Batch, recipe: Recipe, search: Search) -> list[Row]:
    return [recipe.row(group, functools.partial(_fit, search)) for group in batch]


def evaluate_batch(batch: Batch, recipe: Recipe, gradient: bool) -> list[Row]:
    return [recipe.row(group, functools.partial(_evaluate, gradient)) for group in batch]


def _fit(search: Search, gp: SpInGP, data: Observations, row: Row) -> None:
    free = len(gp.parameters)
    if row.n < free:
        raise InputError(
            f"{row.n} point(s) cannot settle {free} parameters; hold some, or share them"
        )
    best = fit(gp, data, search)
    row.numbers = (
        {"log_likelihood": best.evaluation.log_likelihood}
        | without_absent(best.model.parameters, gp, data)
        | row.numbers
    )
    if not best.converged:
        row.status, row.reason = NOT_CONVERGED, best.message


def _evaluate(gradient: bool, gp: SpInGP, data: Observations, row: Row) -> None:
    y = Column(data.y, data.units.y) if data.units.y else data.y  # a mean may have a unit too
    arrays, more = (data.t, y, data.yerr), keywords_of(data)
    gp = gp.initialized(*arrays, **more)
    slopes = {}
    if gradient:
        value, by_parameter = gp.log_likelihood_and_gradient(*arrays, **more)
        names = (f"gradient.{name}" for name in gp.parameters)
        slopes = dict(zip(names, by_parameter.tolist(), strict=True))
    else:
        value = gp.log_likelihood(*arrays, **more)
    row.numbers = {"log_likelihood": value} | gp.parameters | row.numbers | slopes
