"""Laplace's approximation at the mode f, with the weights W there:

    log Z = log p(y | f) − ½ fᵀK⁻¹f − ½ log det(I + W K)

No term grows with the pseudo-values, so none cancels where the weights are tiny or huge.
"""

import functools
import math

from ..._data.arrays import Array
from ..._systems.kalman.system import KalmanSystem
from .newton import Mode
from .responses import Responses
from .reweighting import closest_sites, solve_curved
from .sites import Adjoint, Approximation, Condition, Sites, Surrogate

_ADJOINT_ERROR = 1e-10  # relative, and so about that of the gradient


def laplace(
    responses: Responses, condition: Condition, mode: Mode, gradient: bool
) -> Approximation:
    surrogate = condition(mode.sites)
    signal = surrogate.signal()
    value = responses.evidence(mode.f, mode.sites, signal)
    value -= (signal.roughness + signal.log_determinant) / 2
    failure = "" if mode.converged else f"the mode was not found in {mode.iterations} iterations"
    found = Approximation(surrogate, signal, value, mode.iterations, failure)
    return _differentiated(responses, condition, found, mode.f) if gradient else found


def _differentiated(
    responses: Responses, condition: Condition, found: Approximation, f: Array
) -> Approximation:
    """The mode moves with the parameters, and the determinant with it.

    With a = K⁻¹f, u = (K⁻¹ + H)⁻¹ W lean and b = K⁻¹u, a change dK adds bᵀ dK a to the Gaussian
    gradient G(a) = ½ aᵀ dK a − ½ trace. Their sum is 2 G((a + b) / √2) − G(b).
    """
    surrogate, signal = found.surrogate, found.signal
    lean = responses.lean(f, surrogate.sites, signal.variance)
    shift, values, settled = _adjoint(responses, condition, surrogate, signal.mean, lean)
    both = surrogate.sites.value + values
    both *= math.sqrt(0.5)
    derivatives = surrogate.derivatives([(2.0, both), (-1.0, values)])

    own = signal.mean, signal.variance, shift
    by_likelihood = {
        name: responses.total(functools.partial(by_log_parameter, name), *own)
        for name in responses.free
    }
    failure = "" if settled else "the posterior is flat at its mode, so the gradient is not exact"
    return found._replace(
        derivatives=derivatives.tolist(),
        by_likelihood=by_likelihood,
        adjoint=Adjoint(shift, values),
        failure=found.failure or failure,
    )


def by_log_parameter(
    name: str, responses: Responses, f: Array, variance: Array, shift: Array
) -> Array:
    """Each point's share of the derivative of log Z by one of the likelihood's parameters."""
    density, slope, weight = responses.by_parameter(name, f)
    return density - 0.5 * variance * weight + shift * slope


def _adjoint(
    responses: Responses, condition: Condition, surrogate: Surrogate, f: Array, lean: Array
) -> tuple[Array, Array, bool]:
    """u, where the likelihood has parameters; the pseudo-values that give b; and if all is well."""
    weight = surrogate.sites.weight
    if responses.likelihood.log_concave:
        return surrogate.mean(lean) if responses.free else lean, lean, True
    curvature = responses.curvature(f)
    # Other systems keep a factor, and two more of those would cost more than the solves saved.
    if responses.likelihood._weight_bounds and isinstance(surrogate.system, KalmanSystem):
        surrogate = condition(closest_sites(surrogate.sites, curvature, Sites.blank(len(f))))
    shift, pull, settled = solve_curved(surrogate, curvature, weight * lean, _ADJOINT_ERROR)
    return shift, shift + pull / weight, settled
