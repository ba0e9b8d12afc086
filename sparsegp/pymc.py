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

from ._bridges.density import Density, read_data, sampled_names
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
) -> pt.TensorVariable:
    """The log marginal likelihood, with first derivatives, for `pm.Potential`.

    Args:
        gp: The model, which also gives the values that `parameters` leaves out.
        parameters: Scalar variables or numbers, by any of the names in `gp.parameters`.
        t: Times, (N,), in any order. They may be `pm.Data`, but have no derivative.
        y: Values, (N,), such as the data less a mean model. NaN is missing.
        yerr: Standard deviations, (N,), or one for all.
        covariates: Known numbers, (N, C), for a `LinearMean`.
        series: Known labels, (N,), or one for all.
        exposure: Known lengths of time, (N,), or one for all.

    Returns:
        log p(y), a scalar. Where it cannot be evaluated it is −inf, with derivatives of 0.
    """
    names = sampled_names(gp, parameters, __name__)
    scalars = [_tensor(parameters[name], name, 0) for name in names]
    t, y, yerr, columns = read_data(
        gp, t, y, yerr, _is_variable, covariates=covariates, series=series, exposure=exposure
    )
    t, y = _tensor(t, "t", 1), _tensor(y, "y", 1)
    yerr = _tensor(np.zeros(0) if yerr is None else yerr, "yerr", 0, 1)
    values = pt.stack(scalars) if scalars else pt.as_tensor(np.zeros(0))
    op: Any = _LogLikelihood(Density(gp, names, columns), gradient=True)
    return op.make_node(values, t, y, yerr if yerr.ndim else pt.fill(t, yerr)).outputs[0]


def _is_variable(value: Any) -> bool:
    return isinstance(value, Variable)


def _tensor(value: Any, name: str, *ranks: int) -> Any:
    tensor: Any = pt.as_tensor(value if _is_variable(value) else np.asarray(value, float))
    if tensor.ndim not in ranks:
        wanted = " or ".join(("a scalar", "a vector")[rank] for rank in ranks)
        raise InputError(f"{name} must be {wanted}, but has {tensor.ndim} dimension(s)")
    return tensor.astype("float64")


class _LogLikelihood(PythonOp):
    """(values, t, y, yerr) -> log p, and with `gradient` its derivatives by all but t.

    One node gives both, so that a leapfrog step costs one sweep.
    """

    def __init__(self, density: Density, gradient: bool) -> None:
        self.density, self.gradient = density, gradient

    def make_node(self, *inputs: Any) -> Apply:
        slopes = [inputs[at].type() for at in (0, 2, 3) if self.gradient]
        return Apply(self, inputs, [pt.dscalar(), *slopes])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        found = self.density.gradients(*inputs) if self.gradient else [self.density.value(*inputs)]
        for cell, result in zip(output_storage, found, strict=True):
            cell[0] = np.asarray(result)

    def shapes(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0], shapes[2], shapes[3]][: len(node.outputs)]

    def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        if not all(isinstance(each.type, DisconnectedType) for each in output_grads[1:]):
            reason = "sparsegp.pymc has first derivatives only"
            return [grad_not_implemented(self, at, x, reason) for at, x in enumerate(inputs)]
        if not self.gradient:
            outputs = _LogLikelihood(self.density, True).make_node(*inputs).outputs
        by_values, by_y, by_yerr = (output_grads[0] * slope for slope in outputs[1:])
        by_t = grad_not_implemented(self, 1, inputs[1], "log p has no derivative by t here")
        return [by_values, by_t, by_y, by_yerr]

    def in_jax(self) -> Callable[..., Any]:
        import jax

        from .jax import log_likelihood

        gp, names, columns = self.density.gp, self.density.names, self.density.columns

        def value(values: Any, t: Any, y: Any, yerr: Any) -> Any:
            parameters = dict(zip(names, values, strict=True))
            return log_likelihood(gp, parameters, t, y, yerr if yerr.size else None, **columns)

        def with_gradients(*inputs: Any) -> Any:
            found, slopes = jax.value_and_grad(value, (0, 2, 3))(*inputs)
            return found, *slopes

        return with_gradients if self.gradient else value


@node_rewriter([_LogLikelihood])
def _drop_unused_gradient(fgraph: Any, node: Any) -> Any:
    if not node.op.gradient or any(fgraph.clients[slope] for slope in node.outputs[1:]):
        return None
    return {node.outputs[0]: _LogLikelihood(node.op.density, False)(*node.inputs)}


register_specialize(_drop_unused_gradient, name="sparsegp_drop_unused_gradient")
