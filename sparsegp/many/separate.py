"""Work that treats each series by itself."""

import functools
from collections.abc import Mapping
from typing import Any

from .._data.observations import Observations
from .._data.units import Column
from .._forecasting.models import fitted
from ..errors import InputError
from ..io.about import keywords_of
from ..model import SpInGP
from ..results import FitResult
from .groups import Batch, Group
from .rows import NOT_CONVERGED, Recipe, Row, means_of, without_absent


def fit_stated(search: Mapping[str, Any], recipe: Recipe, group: Group, row: Row) -> FitResult:
    """`search` has the keywords of `SpInGP.fit`."""
    gp, data = recipe.read(group, row)
    if row.n < (free := len(gp.parameters)):
        raise InputError(
            f"{row.n} point(s) cannot settle {free} parameters; hold some, or share them"
        )
    result = fitted(gp.fit, data, **search)
    _record(result, without_absent(result.model.parameters, gp, data) | row.numbers, row)
    return result


def record_chosen(result: FitResult, row: Row) -> None:
    """Of a series that has a model of its own, whose kernel and transform the row then names."""
    model = result.model
    _record(result, model.parameters | means_of(model), row)
    row.n, row.texts = (
        result.n,
        {"kernel": str(model.kernel), "transform": model.transform or "none"},
    )


def _record(result: FitResult, numbers: dict[str, float], row: Row) -> None:
    row.numbers = {"log_likelihood": result.log_likelihood} | numbers
    if not result.converged:
        row.status, row.reason = NOT_CONVERGED, result.message


def tabulate_fit(search: Mapping[str, Any], recipe: Recipe, group: Group, row: Row) -> None:
    """Keeps nothing but the row."""
    fit_stated(search, recipe, group, row)


def evaluate(gradient: bool, recipe: Recipe, group: Group, row: Row) -> None:
    _evaluate(gradient, *recipe.read(group, row), row)


def evaluate_batch(batch: Batch, recipe: Recipe, gradient: bool) -> list[Row]:
    return [recipe.row(group, functools.partial(_evaluate, gradient)) for group in batch]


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
