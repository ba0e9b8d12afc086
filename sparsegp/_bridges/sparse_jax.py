"""A sparse log-determinant and solve for JAX."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from . import host
from .sparse_system import SparseSystem, system_for


def logdet_and_solve(
    pattern: Any,
    values: Any,
    rhs: Any,
    backend: str = "auto",
    *,
    constraints: Any = None,
    threads: int | None = None,
) -> tuple[jax.Array, jax.Array]:
    """log det M and M⁻¹ rhs of a sparse positive-definite M, for `jit`, `vmap` and first
    derivatives. It needs float64.

    Args:
        pattern: A symmetric SciPy CSC array, (n, n), with sorted indices and no duplicates.
        values: M's entries, in place of `pattern.data`. Each has a derivative of its own.
        rhs: (n,) or (n, k).
        backend: "auto", or a name from `backends.available()`.
        constraints: Known numbers, (c, n), as for `backends.factorize`.
        threads: The most threads to use; None means every core.

    Returns:
        The log-determinant, and the solution. Both are NaN if M is not positive definite.
    """
    host.require_float64("the solvers need")
    system = system_for(pattern, backend, constraints=constraints, threads=threads)
    values, rhs = _real(values, "values"), _real(rhs, "rhs")
    system.check_shapes(values.shape, rhs.shape)
    return differentiable(system, values, rhs)


def _real(given: Any, name: str) -> jax.Array:
    array = jnp.asarray(given)
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} must be real; its type is {array.dtype}")
    return array.astype(np.float64)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable(system: SparseSystem, values: Any, rhs: Any) -> Any:
    return tuple(host.call(system.value, [(), rhs.shape], values, rhs))


@functools.partial(differentiable.defjvp, symbolic_zeros=True)
def _first_derivative(system: SparseSystem, operands: Any, tangents: Any) -> Any:
    """d log det = tr(M⁻¹ dM), and dx = M⁻¹ (d rhs − dM x)."""
    values, rhs = operands
    by_values, by_rhs = (
        None if isinstance(each, jax.custom_derivatives.SymbolicZero) else each for each in tangents
    )

    def product(entries: Any, x: Any) -> Any:
        terms = (x[system.columns].T * entries).T
        return jax.ops.segment_sum(terms, system.rows, system.size)

    if by_values is None:
        logdet, x = _once(system.value, ((), rhs.shape), values, rhs)
        change, residual = jnp.zeros_like(logdet), by_rhs
    else:
        # In one call, so that under vmap each set's factor is still at hand for its inverse.
        logdet, x, inverse = _once(
            lambda *arrays: system.value(*arrays) + system.inverse(arrays[0]),
            ((), rhs.shape, values.shape),
            values,
            rhs,
        )
        change, residual = inverse @ by_values, -product(by_values, x)
        residual = residual if by_rhs is None else residual + by_rhs

    def solve(_: Any, b: Any) -> Any:
        return _once(system.solve, (b.shape,), values, b)[0]

    matvec = functools.partial(product, values)
    moved = jax.lax.custom_linear_solve(matvec, residual, solve, symmetric=True)
    return (logdet, x), (change, moved)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _once(function: Any, shapes: Any, *operands: Any) -> Any:
    """A call that cannot be differentiated again, and says so."""
    return host.call(function, shapes, *operands)


@_once.defjvp
def _second_derivative(*_: Any) -> Any:
    raise InputError("logdet_and_solve has first derivatives only; difference the gradient")
