"""The likelihood inside PyTensor, and so inside PyMC."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

try:
    import pytensor.tensor as pt
except ModuleNotFoundError as error:
    message = "sparsegp.pymc needs PyMC: pip install pymc"
    raise ModuleNotFoundError(message, name=error.name) from error
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from ._bridges.density import COMPUTED, PARAMETERS, Density, read_call
from ._bridges.pytensor_op import PythonOp
from ._bridges.sparse_pytensor import logdet_and_solve
from .errors import InputError
from .model import SpInGP

__all__ = ["log_likelihood", "logdet_and_solve"]


def log_likelihood(
    gp: SpInGP,
    parameters: Mapping[str, Any],
    t: Any,
    y: Any,
    yerr: Any = None,
    *,
    covariates: Any = None,
    series: Any = None,
    exposure: Any = None,
    offset: Any = None,
    trials: Any = None,
    location: Any = None,
) -> pt.TensorVariable:
    """The log marginal likelihood, with first derivatives, for `pm.Potential`.

    Args:
        gp: The model, which also gives the values that `parameters` leaves out.
        parameters: Scalar variables or numbers, by any of the names in `gp.parameters`.
        t: Times, (N,), in any order.
        y: Values, (N,), such as the data less a mean model. NaN is missing.
        yerr: Standard deviations, (N,), or one for all.
        offset: Added to the mean, on the scale of any link; (N,), or one for all.

    The other keywords are those of `SpInGP.log_likelihood`. Any column but `series` and `location`
    may be a variable, such as `pm.Data`. There are derivatives by `parameters`, `yerr` and
    `offset`, and by `y` unless it is counts.

    Returns:
        log p(y), a scalar. Where it cannot be evaluated it is −inf, with derivatives of 0.
    """
    density, variables = read_call(_is_variable, **locals())
    scalars = [_tensor(parameters[name], name, (0,)) for name in density.names]
    inputs = {PARAMETERS: pt.stack(scalars) if scalars else pt.as_tensor(np.zeros(0))}
    for name, variable in variables.items():
        ranks = (1,) if name in ("t", "y") else (0, 1) if name in COMPUTED else (0, 1, 2)
        inputs[name] = _tensor(variable, name, ranks)
    op: Any = _LogLikelihood(density, tuple(inputs))
    return op.make_node(*inputs.values()).outputs[0]


def _is_variable(value: Any) -> bool:
    return isinstance(value, Variable)


def _tensor(value: Any, name: str, ranks: tuple[int, ...]) -> Any:
    tensor: Any = pt.as_tensor(value if _is_variable(value) else np.asarray(value, float))
    if tensor.ndim not in ranks:
        wanted = " or ".join(("a scalar", "a vector", "a matrix")[rank] for rank in ranks)
        raise InputError(f"{name} must be {wanted}, but has {tensor.ndim} dimension(s)")
    return tensor.astype("float64")


class _LogLikelihood(PythonOp):
    """The inputs, which have `names` -> log p, and its derivatives by those that are `wanted`.

    One node gives both, so that a leapfrog step costs one sweep. None wants all that there are.
    """

    def __init__(
        self, density: Density, names: tuple[str, ...], wanted: tuple[str, ...] | None = None
    ) -> None:
        if wanted is None:
            wanted = tuple(name for name in names if not density.why_no_derivative(name))
        self.density, self.names, self.wanted = density, names, wanted

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), *(own.type() for own in self._wanted(inputs))])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        found = self.density.evaluate(self.wanted, dict(zip(self.names, inputs, strict=True)))
        for cell, result in zip(output_storage, found, strict=True):
            cell[0] = np.asarray(result)

    def shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list[Any]:
        return [(), *self._wanted(input_shapes)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            reason = "sparsegp.pymc has first derivatives only"
            return [grad_not_implemented(self, at, x, reason) for at, x in enumerate(inputs)]
        whole = _LogLikelihood(self.density, self.names)
        if whole.wanted != self.wanted:
            outputs = whole.make_node(*inputs).outputs
        slopes = dict(zip(whole.wanted, outputs[1:], strict=True))
        return [
            cotangents[0] * slopes[name]
            if name in slopes
            else grad_not_implemented(self, at, inputs[at], self.density.why_no_derivative(name))
            for at, name in enumerate(self.names)
        ]

    def in_jax(self) -> Callable[..., Any]:
        import jax

        from .jax import log_likelihood

        density, places = self.density, self._wanted(range(len(self.names)))

        def value(values: Any, *columns: Any) -> Any:
            parameters = dict(zip(density.names, values, strict=True))
            given = dict(zip(self.names[1:], columns, strict=True))
            return log_likelihood(density.gp, parameters, **density.known, **given)

        def with_gradients(*inputs: Any) -> Any:
            found, slopes = jax.value_and_grad(value, places)(*inputs)
            return found, *slopes

        return with_gradients if self.wanted else value

    def _wanted(self, by_input: Sequence[Any]) -> list[Any]:
        return [by_input[self.names.index(name)] for name in self.wanted]


@node_rewriter([_LogLikelihood])
def _drop_unused_gradient(fgraph: Any, node: Any) -> Any:
    op, (value, *slopes) = node.op, node.outputs
    used = {name: own for name, own in zip(op.wanted, slopes, strict=True) if fgraph.clients[own]}
    if len(used) == len(slopes):
        return None
    fewer = _LogLikelihood(op.density, op.names, tuple(used)).make_node(*node.inputs)
    return dict(zip((value, *used.values()), fewer.outputs, strict=True))


register_specialize(_drop_unused_gradient, name="sparsegp_drop_unused_gradient")
