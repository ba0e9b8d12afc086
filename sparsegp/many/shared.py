"""One set of parameters for independent series: the sum of their log-likelihoods is maximised."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.observations import Observations
from .._fitting.diagnostics.warnings import warn_of_optimum
from .._fitting.driver import Search, maximize
from .._fitting.optimize.lbfgs import Optimum
from .._fitting.problem import Problem
from .._fitting.scales import sample_rows
from .._fitting.starts.initial_values import starting_values
from .._inference.objective import Objective
from .._inference.specification import observations_for
from .._parallel.caught import catching
from .._parallel.stores import require_unchanged
from .._systems.contract import Evaluation
from ..errors import InputError
from ..model import SpInGP
from ._run import Passes
from .groups import Batch
from .rows import FAILED, Recipe, Row, in_order_of_label, require_a_success
from .separate import evaluate_batch


class _Place(NamedTuple):
    batch: int
    position: int


def fit_together(passes: Passes, recipe: Recipe, search: Search) -> tuple[Optimum, list[Row]]:
    """The optimum, and a row for each series with its log-likelihood there."""
    store = passes.store

    def everywhere(task: Callable[..., list[Row]], *arguments: Any) -> dict[_Place, Row]:
        batches = passes.everywhere(task, *arguments)
        return {_Place(i, j): row for i, rows in enumerate(batches) for j, row in enumerate(rows)}

    def usable(rows: dict[_Place, Row]) -> dict[_Place, Row]:
        require_a_success(in_order_of_label(rows.values()))
        return {place: row for place, row in rows.items() if row.status != FAILED}

    # Medians, so that no odd series decides the start. One that fails there is left out for good.
    surveyed = usable(everywhere(_survey, recipe))
    names = list(recipe.gp.parameters)
    try:
        start = recipe.gp.at([_median(surveyed, name) for name in names])
    except InputError:  # where parameters bound one another, their medians need not be a kernel
        start = recipe.gp.at([surveyed[_typical(surveyed)].numbers[name] for name in names])
    first_rows = everywhere(evaluate_batch, Recipe(start, recipe.center), True)
    members = usable(first_rows)
    count = sum(row.n for row in members.values())
    positions = {
        batch: [place.position for place in places]
        for batch, places in itertools.groupby(members, key=lambda place: place.batch)
    }

    def objective(trial: SpInGP, _: bool) -> Evaluation:
        at_trial = Recipe(trial, recipe.center)
        jobs = {batch: (at_trial, wanted) for batch, wanted in positions.items()}
        table = np.concatenate(store.map(_evaluate_members, jobs, passes.progress))
        # Exact sums do not depend on how the series fell into batches.
        used, value, *derivatives = (math.fsum(column) for column in table.T[1:].tolist())
        require_unchanged(count, used)
        return Evaluation(value, float(table[:, 0].max()), derivatives)

    typical = _typical({place: row for place, row in surveyed.items() if place in members})
    [(own, sample)] = store.map(_sample, {typical.batch: (recipe, typical.position)}, None)
    local, values = Problem.of(own, sample), list(start.parameters.values())
    problem = Problem(recipe.gp, local.scales, objective, count, local.stand_in, values)
    best = maximize(problem, search)
    warn_of_optimum(best, local.scales, _median(surveyed, "error variance"))

    rows = everywhere(evaluate_batch, Recipe(best.model, recipe.center), False)
    for row in rows.values():
        row.numbers = {name: value for name, value in row.numbers.items() if name not in names}
    return best, [row if place in members else first_rows[place] for place, row in rows.items()]


def _median(rows: dict[_Place, Row], name: str) -> float:
    return float(np.median([row.numbers[name] for row in rows.values()]))


def _typical(surveyed: dict[_Place, Row]) -> _Place:
    ranked = sorted((row.numbers["variance"], row.n, place) for place, row in surveyed.items())
    return ranked[len(ranked) // 2][2]


def _survey(batch: Batch, recipe: Recipe) -> list[Row]:
    def work(gp: SpInGP, data: Observations, row: Row) -> None:
        problem, errors = Problem.of(gp, data), data.usable.yerr
        if problem.stand_in:
            row.numbers = problem.initialized().parameters
        else:  # for the kernel as it is, whose origin all the series share
            row.numbers = dict(zip(gp.parameters, starting_values(gp, problem.scales), strict=True))
        row.numbers["variance"] = problem.scales.variance
        row.numbers["error variance"] = 0.0 if errors is None else float(np.median(errors)) ** 2

    return [recipe.row(group, work) for group in batch]


def _evaluate_members(batch: Batch, recipe: Recipe, positions: list[int]) -> Any:
    """For each series: its rounding error, number of values, log-likelihood and derivatives."""
    rows = []
    with catching():  # warnings that hold at the optimum are given by the last pass
        for position in positions:
            data = observations_for(recipe.gp, *batch[position].arrays)
            objective = Objective(recipe.model_for(data), data, "fit")
            value, error, derivatives = objective.evaluate(recipe.gp, True)
            rows.append((error, len(objective.data.t), value, *derivatives))
    return np.array(rows)


def _sample(batch: Batch, recipe: Recipe, position: int) -> tuple[SpInGP, Observations]:
    with catching():
        data = observations_for(recipe.gp, *batch[position].arrays).usable
        gp = recipe.model_for(data)
    if data.covariates is not None or data.series is not None:
        return gp, data  # a rare one might not show in a sample
    rows = sample_rows(len(data.t))
    return gp, data._mapped(lambda column: column[rows])
