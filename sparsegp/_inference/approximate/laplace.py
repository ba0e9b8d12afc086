"""Laplace's approximation at the mode f, with the weights W there:

    log Z = log p(y | f) − ½ fᵀK⁻¹f − ½ log det(I + W K)

No term grows with the pseudo-values, so none cancels where the weights are tiny or huge.
"""

import math

import numpy as np

from ..._data.arrays import Array
from .newton import Mode
from .responses import Responses, inner
from .reweighting import solve_curved
from .sites import Approximation, Condition, Surrogate


def laplace(
    responses: Responses, condition: Condition, mode: Mode, gradient: bool
) -> Approximation:
    surrogate = condition(mode.sites)
    signal, weight = surrogate.signal(), mode.sites.weight
    lean = np.empty(len(weight))  # the derivative of the determinant's term by each f

    def terms(some: Responses, *arrays: Array) -> float:
        f, mean, variance, weight, lean = arrays
        np.multiply(some.weight_slope(f), -0.5 * variance, out=lean)
        # The solve at the mode is one more step towards it, which the determinant follows too.
        moved = inner(lean, mean - f) if mode.converged else 0.0
        return float(np.sum(some.log_density(mean) - 0.5 * np.log(weight))) + moved

    value = sum(responses.in_chunks(terms, mode.f, signal.mean, signal.variance, weight, lean))
    value -= (signal.roughness + signal.log_determinant) / 2
    doubt = "" if mode.converged else f"the mode was not found in {mode.iterations} iterations"
    found = Approximation(surrogate, signal, value, mode.iterations, doubt)
    return _differentiated(responses, found, lean) if gradient else found


def _differentiated(responses: Responses, found: Approximation, lean: Array) -> Approximation:
    """The mode moves with the parameters, and the determinant with it.

    With a = K⁻¹f, u = (K⁻¹ + H)⁻¹ lean and b = K⁻¹u, a change dK adds bᵀ dK a to the Gaussian
    gradient G(a) = ½ aᵀ dK a − ½ trace. Their sum is 2 G((a + b) / √2) − G(b).
    """
    surrogate, signal = found.surrogate, found.signal
    shift, values, settled = _adjoint(responses, surrogate, signal.mean, lean)
    both = surrogate.sites.value + values
    both *= math.sqrt(0.5)
    derivatives = surrogate.derivatives([(2.0, both), (-1.0, values)])

    def by(name: str) -> float:
        def terms(some: Responses, f: Array, variance: Array, shift: Array) -> Array:
            density, slope, weight = some.by_parameter(name, f)
            return density - 0.5 * variance * weight + shift * slope

        return responses.total(terms, signal.mean, signal.variance, shift)

    doubt = "" if settled else "the posterior is flat at its mode, so the gradient is not exact"
    return found._replace(
        derivatives=derivatives.tolist(),
        by_likelihood=[by(name) for name in responses.free],
        doubt=found.doubt or doubt,
    )


def _adjoint(
    responses: Responses, surrogate: Surrogate, f: Array, lean: Array
) -> tuple[Array, Array, bool]:
    """u, where the likelihood has parameters; the pseudo-values that give b; and if all is well."""
    weight = surrogate.sites.weight
    if responses.likelihood.log_concave:
        values = np.divide(lean, weight, out=lean)
        return surrogate.mean(values) if responses.free else values, values, True
    shift, pull, settled = solve_curved(surrogate, responses.curvature(f), lean, 1e-9)
    return shift, shift + pull / weight, settled
