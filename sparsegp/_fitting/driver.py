"""A whole fit, and what its result must be warned of."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.caller import warn_at_caller
from .._data.observations import Observations
from .._data.scalars import whole
from .._inference.objective import Objective
from .._inference.sampling import generator_of
from .._inference.specification import Specification, is_tabulated
from .._systems.contract import warn_of_rounding
from .._systems.routing import warn_of_caution
from ..errors import ApproximationWarning, ConvergenceWarning
from ..kernels import Kernel, Periodic, Shared
from .attempts import Attempts, higher
from .joint_attempts import JointAttempts
from .optimize.blas import one_blas_thread
from .optimize.lbfgs import Optimum
from .optimize.penalty import Penalty
from .optimize.surface import Evaluator
from .options import Search as Search
from .scales import Scales
from .starts.initial_values import (
    restart_values,
    starting_values,
    with_near_origins,
)


def fit(model: Specification, data: Observations, search: Search) -> Optimum:
    likelihood = Objective(model, data, "fit")
    scales = Scales(likelihood)
    best = maximize(model, likelihood.evaluate, scales, len(likelihood.centred), search)
    series = scales.thinned().by_series if is_tabulated(model) else {}
    errors = {label: own.error_variance for label, own in series.items()}
    warn_of_optimum(best, errors or scales.error_variance)
    if model.form == "precision":
        warn_of_caution(best.model.route(likelihood.data.t, "fit").caution)
    return best


def fit_quietly(model: Specification, data: Observations, search: Search) -> Optimum:
    """With no warnings."""
    likelihood = Objective(model, data, "fit")
    return maximize(model, likelihood.evaluate, Scales(likelihood), len(likelihood.centred), search)


def maximize(
    model: Specification,
    objective: Evaluator,
    scales: Scales,
    count: int,
    search: Search,
    start: Sequence[float] | None = None,
) -> Optimum:
    """The best model for `objective`, a log-likelihood of `count` points. It gives no warnings.

    Optima are sought on the series of `scales`, which may be a sample of those points. `start`
    stands in for the starting values that this series would give.
    """
    restarts = whole(search.restarts, "restarts", 0)
    whole(search.max_iterations, "max_iterations", 1)
    if is_tabulated(model):
        scales = scales.thinned()
    if start is None:
        model = with_near_origins(model, scales)
        start = starting_values(model, scales)
    if not len(start):
        Penalty(model, search.priors)  # which refuses any
        return Optimum(model, objective(model, False), True, "no parameter is free", 1)
    kind = JointAttempts if is_tabulated(model) else Attempts
    attempts = kind(model, objective, scales, count, search, np.array(start))
    with one_blas_thread(), np.errstate(all="ignore"):  # a wild step fails by its NaN or inf
        if count < len(start) and not search.priors:
            return attempts.with_too_few_points()
        best = attempts.first()
        if restarts:
            rng = generator_of(0 if search.rng is None else search.rng)
            for index in range(restarts):
                values = restart_values(model, scales, rng, index % 2 == 0)
                best = higher(best, attempts.climb(values))
        if best is None:
            best = attempts.with_more_noise()
        if search.explore:
            best = attempts.treated(best)
    return best._replace(evaluations=attempts.surface.evaluations)


def warn_of_optimum(best: Optimum, error_variance: float | Mapping[str, float]) -> None:
    """`error_variance` is a typical yerr², for all points or by label."""
    if not best.converged:
        warn_at_caller(f"the fit did not converge: {best.message}", ConvergenceWarning)
    else:
        for doubt in best.doubts:
            warn_at_caller(doubt, ConvergenceWarning)
    warn_of_rounding(best.evaluation.rounding_error)
    noises = best.model.noise_variance
    for summand in best.model.kernel.summands:
        noise, gain = _most_exposed(summand, noises, error_variance)
        for leaf in summand.leaves:
            share = leaf.approximation_error
            size = summand.amplitude if len(summand.leaves) > 1 else leaf.amplitude
            error = share * size * gain
            if error > noise or (share > 1e-3 and isinstance(leaf, Periodic)):
                warn_at_caller(
                    f"the order of {leaf} does not suffice: it departs from its formula by up to "
                    f"{error:.1e} ({share:.1e} of its variance), beside a noise variance of "
                    f"{noise:.1e}. Raise its order and fit again",
                    ApproximationWarning,
                )


def _most_exposed(summand: Kernel, *variances: Any) -> tuple[float, float]:
    """The noise variance and the squared weight of the series that sees this summand best."""
    labels = [label for each in variances if isinstance(each, Mapping) for label in each]
    weights = summand.weights if isinstance(summand, Shared) else dict.fromkeys(labels, 1.0)
    pairs = [
        (sum(v.get(label, 0.0) if isinstance(v, Mapping) else v for v in variances), weight**2)
        for label, weight in (weights or {"": 1.0}).items()
    ]
    return min(pairs, key=lambda pair: pair[0] / pair[1] if pair[1] else np.inf)
