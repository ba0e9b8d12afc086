"""Calls Python from compiled JAX code, in float64 and under `vmap` and `shard_map`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # an older JAX
    buffer_callback = None  # type: ignore[assignment]

Shapes = Sequence[tuple[int, ...]]


def require_float64(who_needs: str) -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            f"JAX is in float32 mode, and {who_needs} float64; first call "
            'jax.config.update("jax_enable_x64", True), or numpyro.enable_x64()'
        )


def call(function: Callable[..., Sequence[Any]], shapes: Shapes, *operands: Any) -> list[Any]:
    """`function` of the operands as NumPy arrays. It returns an array for each of `shapes`.

    All arrays are float64, and there is at least one operand. Under `vmap` it is called for each
    set in turn. It must neither change nor keep its arguments, which may be XLA's own memory.
    """
    if not any(isinstance(operand, jax.core.Tracer) for operand in operands):
        found = function(*map(np.asarray, operands))  # which spares a compilation
        return [jnp.asarray(each, np.float64) for each in found]
    ranks = [np.ndim(operand) for operand in operands]

    def fill(results: list[Any], arrays: list[Any]) -> None:
        # The leading axes are those of vmap. An operand has the length 1 on those that it lacks.
        sets = results[0].shape[: results[0].ndim - len(shapes[0])]
        if sets:
            own = (
                array.shape[array.ndim - rank :] for array, rank in zip(arrays, ranks, strict=True)
            )
            arrays = [
                np.broadcast_to(a, sets + shape) for a, shape in zip(arrays, own, strict=True)
            ]
        for at in np.ndindex(sets) if sets else [()]:
            found = function(*(array[at] for array in arrays))
            for result, part in zip(results, found, strict=True):
                result[at] = part

    route = _in_place if buffer_callback is not None and on_cpu() else _by_copies
    return varying_like(operands, route(fill, shapes, operands))


def on_cpu() -> bool:
    return bool(jax.default_backend() == "cpu")


def varying_like(operands: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
    """The arrays, marked as differing between the shards on which any operand differs.

    `shard_map` tracks that for JAX's own operations, but not through a foreign call.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return list(arrays)
    zero = sum(jnp.zeros_like(operand, shape=()) for operand in operands)
    return [array + zero for array in arrays]


def _in_place(fill: Callable[..., None], shapes: Shapes, operands: Sequence[Any]) -> Any:
    def on_host(_: Any, results: Any, *buffers: Any) -> None:
        fill([np.asarray(each) for each in results], [np.asarray(each) for each in buffers])

    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    return buffer_callback(on_host, results, vmap_method="expand_dims")(*operands)


def _by_copies(fill: Callable[..., None], shapes: Shapes, operands: Sequence[Any]) -> Any:
    # Numbers cross as pairs of words. JAX would round floats to float32 on its own threads, where
    # a `with jax.enable_x64()` has no effect.
    ranks = [np.ndim(operand) for operand in operands]

    def on_host(*words: Any) -> list[Any]:
        arrays = [np.ascontiguousarray(each).view(np.float64)[..., 0] for each in words]
        leading = (a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks, strict=True))
        sets = np.broadcast_shapes(*leading)
        results = [np.empty(sets + shape) for shape in shapes]
        fill(results, arrays)
        return [result[..., None].view(np.uint32) for result in results]

    cast = jax.lax.bitcast_convert_type
    results = [jax.ShapeDtypeStruct((*shape, 2), np.uint32) for shape in shapes]
    words = [cast(operand, np.uint32) for operand in operands]
    found = jax.pure_callback(on_host, results, *words, vmap_method="expand_dims")
    return [cast(each, np.float64) for each in found]
