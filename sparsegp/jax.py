"""The likelihood inside JAX, and so inside NumPyro."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("sparsegp.jax needs JAX: pip install jax", name=error.name) from error

from ._bridges import handler, host
from ._bridges.density import Density, read_data, sampled_names
from ._bridges.sparse_jax import logdet_and_solve
from ._data.observations import ascending_order
from ._inference.batch import reads_values, takes_lanes
from ._inference.specification import NOISE
from ._observe.mean import known_mean
from .errors import InputError
from .model import SpInGP

__all__ = ["log_likelihood", "logdet_and_solve"]

# (the results' shapes, values, t, y, yerr, ...) -> log p, and any derivatives by values, y and yerr
_Evaluate = Callable[..., Any]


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
) -> jax.Array:
    """The log marginal likelihood, for `jit`, `vmap` and first derivatives. It needs float64.

    Args:
        gp: The model, which also gives the values that `parameters` leaves out.
        parameters: Scalars, by any of the names in `gp.parameters`.
        t: Times, (N,), in any order. They may be traced, but have no derivative.
        y: Values, (N,), such as the data less a mean model. NaN is missing.
        yerr: Standard deviations, (N,), or one for all.
        covariates: Known numbers, (N, C), for a `LinearMean`.
        series: Known labels, (N,), or one for all.
        exposure: Known lengths of time, (N,), or one for all.

    Returns:
        log p(y), a scalar. Where it cannot be evaluated it is −inf, with derivatives of 0.
    """
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "JAX is in float32 mode, and a GP's likelihood needs float64; first call "
            'jax.config.update("jax_enable_x64", True), or numpyro.enable_x64()'
        )
    names = sampled_names(gp, parameters, __name__)
    values = {name: _scalar(parameters[name], name) for name in names}
    t, covariates, series, exposure = map(_known, (t, covariates, series, exposure))
    t, y, yerr, columns = read_data(
        gp, t, y, yerr, _is_jax, covariates=covariates, series=series, exposure=exposure
    )
    y, yerr = _shaped(t, y, yerr)
    if not _is_jax(t) and not columns:
        order = ascending_order(t)
        t, y, yerr = t[order], y[order], yerr[order] if yerr.size else yerr
    t, y, yerr = (_float64(each) for each in (t, y, yerr))
    attributes = handler.attributes_for(gp) if not columns and _needs_no_python(gp, t) else None
    if attributes:
        return _through_handler(gp, attributes, values, t, y, yerr)
    evaluate = functools.partial(_call_back, Density(gp, names, columns))
    return _differentiable(evaluate, jnp.array(list(values.values()), float), t, y, yerr)


def _is_jax(value: Any) -> bool:
    return isinstance(value, jax.Array)


def _known(value: Any) -> Any:
    """A NumPy array for a JAX array that is not traced."""
    return np.asarray(value) if _is_jax(value) and not isinstance(value, jax.core.Tracer) else value


def _float64(array: Any) -> Any:
    return array.astype(np.float64) if array.dtype != np.float64 else array


def _scalar(value: Any, name: str) -> Any:
    array = value if _is_jax(value) else np.asarray(value)
    if array.shape or array.dtype.kind not in "fiu":
        raise InputError(
            f"{name} must be one real number, but is {array.dtype} of shape {array.shape}; "
            "use jax.vmap for many"
        )
    return _float64(array)


def _shaped(t: Any, y: Any, yerr: Any) -> tuple[Any, Any]:
    """y, and a yerr for each point or else an empty one."""
    if t.ndim != 1 or not t.size:
        raise InputError(f"t must be one-dimensional and not empty, but has shape {t.shape}")
    if yerr is not None and not yerr.ndim:
        yerr = (jnp if _is_jax(yerr) else np).full(t.shape, yerr)
    for name, array in (("y", y), ("yerr", yerr)):
        if array is not None and array.shape != t.shape:
            raise InputError(
                f"{name} has shape {array.shape} but t has shape {t.shape}; they must be equal. "
                "Use jax.vmap for many series"
            )
    return y, np.zeros(0) if yerr is None else yerr


def _needs_no_python(gp: SpInGP, t: Any) -> bool:
    return (
        reads_values(gp)
        and takes_lanes(gp)
        and not (gp.labels or gp.clock)
        and not (callable(gp.mean) and _is_jax(t))
        and jax.default_backend() == "cpu"
    )


def _through_handler(
    gp: SpInGP, attributes: tuple[int, ...], values: dict[str, Any], t: Any, y: Any, yerr: Any
) -> jax.Array:
    own = zip((*gp.kernel.names, NOISE), (*gp.kernel.values, gp.noise_variance), strict=True)
    numbers = [values.get(name, value) for name, value in own]
    return _compiled(attributes, bool(gp.transform), numbers, t, y, yerr, known_mean(gp.mean, t))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(
    attributes: tuple[int, ...], logarithm: bool, numbers: Any, t: Any, y: Any, yerr: Any, mean: Any
) -> jax.Array:
    """Compiled once for each kind of model, so that calls outside `jit` are quick too."""
    log_jacobian: Any = 0.0
    if logarithm:
        scale, missing = jnp.where((y > 0) & (y < math.inf), y, 1), jnp.isnan(y)
        log_jacobian = -jnp.log(scale).sum()
        yerr = jnp.where(missing, 0, yerr) / scale if yerr.size else yerr
        y = jnp.where(scale == y, jnp.log(scale), jnp.where(missing, math.nan, math.inf))
    if jnp.ndim(mean):
        y, mean = y - mean, 0.0
    evaluate = functools.partial(handler.call, attributes)
    found = _differentiable(evaluate, jnp.stack(numbers), t, y, yerr, jnp.full(1, mean))
    return jnp.where(found > -math.inf, found + log_jacobian, found) if logarithm else found


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(evaluate: _Evaluate, *operands: Any) -> jax.Array:
    return evaluate([()], *operands)[0]


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _first_derivative(evaluate: _Evaluate, operands: Any, tangents: Any) -> tuple[Any, Any]:
    moves = [not isinstance(each, jax.custom_derivatives.SymbolicZero) for each in tangents]
    if moves[1]:
        raise InputError("log p has no derivative by t here; pass jax.lax.stop_gradient(t)")
    places = (0, 2, 3)
    shapes = [operands[at].shape if moves[at] or not at else (0,) for at in places]
    value, *slopes = _with_gradients(functools.partial(evaluate, [(), *shapes]), *operands)
    pairs = zip(places, slopes, strict=True)
    return value, sum(((by * tangents[at]).sum() for at, by in pairs if moves[at]), jnp.zeros(()))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradients(evaluate: Callable[..., Any], *operands: Any) -> Any:
    return evaluate(*operands)


@_with_gradients.defjvp
def _second_derivative(*_: Any) -> Any:
    raise InputError("sparsegp.jax has first derivatives only; take differences of the gradient")


def _call_back(density: Density, shapes: list[tuple[int, ...]], *operands: Any) -> list[Any]:
    def on_host(*arrays: Any) -> list[Any]:
        found: Any = density.gradients(*arrays) if shapes[1:] else (density.value(*arrays),)
        return [
            part[: shape[0]] if shape else part for part, shape in zip(found, shapes, strict=True)
        ]

    return host.call(on_host, shapes, *operands)
