"""The warnings that end a fit."""

import math
from collections.abc import Mapping
from typing import Any

from ..._data.caller import warn_at_caller
from ..._inference.approximate.inference import warn_of_approximation
from ..._inference.specification import has_series
from ..._systems.contract import warn_of_rounding
from ...errors import ApproximationWarning, ConvergenceWarning
from ...kernels import Kernel, Periodic, Shared
from ..optimize.lbfgs import Optimum
from ..scales import Scales

_MISSING_HARMONICS = 1e-3  # of a cycle's variance: more shows in its shape, whatever the noise


def warn_of_optimum(best: Optimum, scales: Scales, errors: Any = None) -> None:
    """`errors` is a typical yerr², for all points or by label, if `scales` do not show it."""
    model = best.model
    for text in (
        best.diagnostics if best.converged else [f"the fit did not converge: {best.message}"]
    ):
        warn_at_caller(text, ConvergenceWarning)
    if model.likelihood:
        warn_of_approximation("", best.evaluation.rounding_error)
        errors = scales.error_variance or scales.noise
    else:
        warn_of_rounding(best.evaluation.rounding_error)
    if errors is None:
        series = scales.thinned().by_series if has_series(model) else {}
        errors = {s: own.error_variance for s, own in series.items()} or scales.error_variance
    for summand in model.kernel.summands:
        noise, gain = _most_exposed(summand, model.noise_variance, errors)
        for leaf in summand.leaves:
            share = leaf.approximation_error
            size = summand.amplitude if len(summand.leaves) > 1 else leaf.amplitude
            error = share * size * gain
            if error > noise or (share > _MISSING_HARMONICS and isinstance(leaf, Periodic)):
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
    return min(pairs, key=lambda pair: pair[0] / pair[1] if pair[1] else math.inf)
