"""An Op that runs in Python, for PyTensor 2 and 3 and each of their backends."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from pytensor.compile.mode import optdb
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter


class PythonOp(Op):
    """A subclass writes `make_node`, `perform`, and the three methods that raise here."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The graphs of the derivatives by the inputs, given those by the outputs."""
        raise NotImplementedError

    def shapes(self, node: Any, input_shapes: Sequence[Any]) -> list[Any]:
        """Those of the outputs."""
        raise NotImplementedError

    def in_jax(self) -> Callable[..., Any]:
        """The same as a JAX function of the inputs, for the samplers that run on JAX."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return self.shapes(*arguments[-2:])  # PyTensor 2 passes the graph first

    if not hasattr(Op, "pullback"):  # PyTensor 2

        def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
            return self.pullback(inputs, outputs, output_grads)


@node_rewriter([PythonOp])
def _register_with_jax(fgraph: Any, node: Any) -> None:
    """Only as a graph is rewritten for JAX, since this import changes JAX's global precision."""
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(PythonOp, lambda op, **_: op.in_jax())


optdb.register("sparsegp_register_with_jax", in2out(_register_with_jax), "jax", position=100)

# On import, as a sampler's worker process links a graph without rewriting it.
with contextlib.suppress(ImportError):
    from pytensor.link.numba.dispatch import numba_funcify

    @numba_funcify.register(PythonOp)
    def _in_numba(op: PythonOp, *arguments: Any, **keywords: Any) -> Any:
        """Numba calls `perform`. PyTensor warns of that as slow, but these Ops' loops are C++."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode", UserWarning)
            return numba_funcify.dispatch(Op)(op, *arguments, **keywords)
