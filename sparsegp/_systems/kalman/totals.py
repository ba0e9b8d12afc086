"""From what an elimination adds up to a likelihood, with an estimate of its rounding error."""

import math
from collections.abc import Sequence

from sparsegp_backends.chain import Chain, Context, Summary, Totals

from ..contract import (
    REFUSE_ABOVE,
    ROUNDOFF,
    Evaluation,
    log_density,
    require_digits,
    require_finite,
)


def pivot_error(totals: Totals) -> float:
    """The relative error that one step's rounding leaves in the worst pivot."""
    largest, least = totals.largest_term, totals.least_pivot
    if least <= 0:
        return math.inf
    require_finite(largest)
    return ROUNDOFF * largest / least


def evaluation_of(totals: Totals, derivatives: Sequence[float] = ()) -> Evaluation:
    log_determinant, data_fit, observed, least, largest, cancellation = totals
    error = ROUNDOFF * largest / least if least > 0 else math.inf
    if not error <= REFUSE_ABOVE:  # tested here, as calls count in a sampler's inner loop
        require_digits(pivot_error(totals))
    # Rounding adds up over the points that the filter remembers, which `cancellation` reflects. It
    # levels off at the square root, where an update becomes too small to change the covariance.
    drift = min(ROUNDOFF * cancellation, error * observed, math.sqrt(error))
    value = log_density(log_determinant, data_fit, observed)
    require_finite(value + sum(derivatives))
    return tuple.__new__(Evaluation, (value, max(error, drift), derivatives))


def join(chain: Chain, summaries: Sequence[Summary], before: Sequence[float]) -> list[Context]:
    """What surrounds each piece of a series, from their summaries and the time before each."""
    totals, states, corrections = chain.join(summaries, before[0])
    if not Totals._make(totals).least_pivot > 0:
        require_digits(math.inf)
    return list(map(Context, before, [(), *states[1:]], corrections[1:]))
