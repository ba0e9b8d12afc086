"""A sparse log-determinant and solve for PyTensor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable

from ..errors import InputError
from .pytensor_op import PythonOp
from .sparse_system import SparseSystem, system_for


def logdet_and_solve(
    pattern: Any,
    values: Any,
    rhs: Any,
    backend: str = "auto",
    *,
    constraints: Any = None,
    threads: int | None = None,
) -> tuple[pt.TensorVariable, pt.TensorVariable]:
    """log det M and M⁻¹ rhs of a sparse positive-definite M, with first derivatives.

    Args:
        pattern: A symmetric SciPy CSC array, (n, n), with sorted indices and no duplicates.
        values: A vector of M's entries, in place of `pattern.data`. Each has its own derivative.
        rhs: A vector (n,), or a matrix (n, k).
        backend: "auto", or a name from `backends.available()`.
        constraints: Known numbers, (c, n), as for `backends.factorize`.
        threads: The most threads to use; None means every core.

    Returns:
        The log-determinant, and the solution. Both are NaN if M is not positive definite.
    """
    system = system_for(pattern, backend, constraints=constraints, threads=threads)
    values, rhs = _tensor(values, "values"), _tensor(rhs, "rhs")
    system.check_shapes(values.type.shape, rhs.type.shape)
    op: Any = _Value(system)
    logdet, x = op(values, rhs)
    return logdet, x


def _tensor(given: Any, name: str) -> Any:
    tensor: Any = pt.as_tensor(given if isinstance(given, Variable) else np.asarray(given))
    if tensor.dtype.startswith("complex"):
        raise InputError(f"{name} must be real; its type is {tensor.dtype}")
    return tensor.astype("float64")


class _Value(PythonOp):
    """(values, rhs) -> log det, x."""

    __props__ = ("system",)

    def __init__(self, system: SparseSystem) -> None:
        self.system = system

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = self.system.value(*inputs)

    def shapes(self, node: Any, input_shapes: Sequence[Any]) -> list[Any]:
        return [(), input_shapes[1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        (values, rhs), (logdet, x), system = inputs, outputs, self.system
        derivative: Any = _Derivative(system)
        by_values, by_rhs = pt.zeros_like(values), pt.zeros_like(rhs)
        if not isinstance(cotangents[0].type, DisconnectedType):
            by_values += cotangents[0] * derivative(logdet, values)
        if not isinstance(cotangents[1].type, DisconnectedType):
            by_rhs = derivative(logdet, values, cotangents[1].astype("float64"))
            terms = by_rhs[system.rows] * x[system.columns]
            by_values -= terms if x.ndim == 1 else terms.sum(axis=1)
        return [by_values, by_rhs]

    def in_jax(self) -> Callable[..., Any]:
        from .sparse_jax import differentiable

        return lambda values, rhs: differentiable(self.system, values, rhs)


class _Derivative(PythonOp):
    """(log det, values) -> the selected inverse, or with a right-hand side, its solution.

    The log-determinant is an input only so that this runs after the matrix has been factored.
    """

    __props__ = ("system",)

    def __init__(self, system: SparseSystem) -> None:
        self.system = system

    def _result(self, *arrays: Any) -> list[Any]:
        return (self.system.inverse if len(arrays) == 2 else self.system.solve)(*arrays[1:])

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [inputs[-1].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        (output_storage[0][0],) = self._result(*inputs)

    def shapes(self, node: Any, input_shapes: Sequence[Any]) -> list[Any]:
        return [input_shapes[-1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        reason = "logdet_and_solve has first derivatives only"
        return [grad_not_implemented(self, at, x, reason) for at, x in enumerate(inputs)]

    def in_jax(self) -> Callable[..., Any]:
        from . import host

        return lambda *inputs: host.call(self._result, [inputs[-1].shape], *inputs)[0]
