"""The likelihood inside JAX, and so inside NumPyro."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("sparsegp.jax needs JAX: pip install jax", name=error.name) from error

from ._bridges import handler, host
from ._bridges.density import COMPUTED, LABELS, PARAMETERS, Density, read_call
from ._bridges.sparse_jax import logdet_and_solve
from ._data.observations import Columns, ascending_order
from ._inference.batch import reads_values, takes_lanes
from ._inference.specification import NOISE
from ._observe.mean import known_mean
from .errors import InputError
from .model import SpInGP

__all__ = ["log_likelihood", "logdet_and_solve"]

# (the names of some operands, all operands by name) -> log p, and its derivatives by those
_Evaluate = Callable[[tuple[str, ...], Columns], list[Any]]
_OF_THE_HANDLER = {"t", "y", "yerr", "offset"}  # any other column needs Python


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
) -> jax.Array:
    """The log marginal likelihood, for `jit`, `vmap` and first derivatives. It needs float64.

    Args:
        gp: The model, which also gives the values that `parameters` leaves out.
        parameters: Scalars, by any of the names in `gp.parameters`.
        t: Times, (N,), in any order.
        y: Values, (N,), such as the data less a mean model. NaN is missing.
        yerr: Standard deviations, (N,), or one for all.
        offset: Added to the mean, on the scale of any link; (N,), or one for all.

    The other keywords are those of `SpInGP.log_likelihood`. Any column but `series` and `location`
    may be traced. There are derivatives by `parameters`, `yerr` and `offset`, and by `y` unless it
    is counts.

    Returns:
        log p(y), a scalar. Where it cannot be evaluated it is −inf, with derivatives of 0.
    """
    given = {name: own if name in COMPUTED else _known(own) for name, own in locals().items()}
    host.require_float64("a GP's likelihood needs")
    density, traced = read_call(_is_jax, **given)
    values = {name: _scalar(parameters[name], name) for name in density.names}
    columns = _in_order(density.known | {name: _float64(own) for name, own in traced.items()})
    if attributes := _needs_no_python(gp, columns) and handler.attributes_for(gp):
        return _through_handler(gp, attributes, values, columns)
    # Known columns stay in Python, so that XLA neither compiles nor copies them.
    density = replace(density, known={name: columns[name] for name in density.known})
    operands = {name: columns[name] for name in traced}
    operands[PARAMETERS] = jnp.array(list(values.values()), float)
    return _differentiable(functools.partial(_by_python, density), operands)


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


def _in_order(columns: Columns) -> Columns:
    """Checks the shapes, and sorts by any known times, which spares each evaluation that."""
    t = columns["t"]
    if t.ndim != 1 or not t.size:
        raise InputError(f"t must be one-dimensional and not empty, but has shape {t.shape}")
    shapes = {name: np.shape(column) for name, column in columns.items() if name not in LABELS}
    for name, shape in shapes.items():
        rows = shape if name in _OF_THE_HANDLER else shape[:1]  # the others may be tables
        if rows != t.shape and (shape or name == "y"):
            raise InputError(
                f"{name} has shape {shape} but t has shape {t.shape}; they must be equal. "
                "Use jax.vmap for many series"
            )
    order = slice(None) if _is_jax(t) else ascending_order(t)
    if isinstance(order, slice):
        return columns
    return {name: own[order] if np.ndim(own) else own for name, own in columns.items()}


def _needs_no_python(gp: SpInGP, columns: Columns) -> bool:
    return (
        columns.keys() <= _OF_THE_HANDLER
        and takes_lanes(gp)
        and reads_values(gp)
        and not (gp.labels or gp.clock)
        and not (callable(gp.mean) and _is_jax(columns["t"]))
        and host.on_cpu()
    )


def _through_handler(
    gp: SpInGP, attributes: tuple[int, ...], values: dict[str, Any], columns: Columns
) -> jax.Array:
    own = zip((*gp.kernel.names, NOISE), (*gp.kernel.values, gp.noise_variance), strict=True)
    numbers = [values.get(name, value) for name, value in own]
    mean = known_mean(gp.mean, columns["t"])
    return _compiled(attributes, bool(gp.transform), numbers, mean, **columns)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(
    attributes: tuple[int, ...],
    logarithm: bool,
    numbers: Any,
    mean: Any,
    t: Any,
    y: Any,
    yerr: Any = None,
    offset: Any = None,
) -> jax.Array:
    """Compiled once for each kind of model, so that calls outside `jit` are quick too."""
    yerr = jnp.zeros(0) if yerr is None else jnp.broadcast_to(yerr, t.shape)
    log_jacobian: Any = 0.0
    if logarithm:
        scale, missing = jnp.where((y > 0) & (y < math.inf), y, 1), jnp.isnan(y)
        log_jacobian = -jnp.log(scale).sum()
        yerr = jnp.where(missing, 0, yerr) / scale if yerr.size else yerr
        y = jnp.where(scale == y, jnp.log(scale), jnp.where(missing, math.nan, math.inf))
    if offset is not None:  # one that is NaN must reject the step, and not hide its point
        y = y - jnp.where(jnp.isfinite(offset), offset, jnp.copysign(math.inf, -y))
    if jnp.ndim(mean):
        y, mean = y - mean, 0.0
    operands = {PARAMETERS: jnp.stack(numbers), "t": t, "y": y, "yerr": yerr}
    operands["mean"] = jnp.full(1, mean)
    found = _differentiable(functools.partial(_by_handler, attributes), operands)
    return jnp.where(found > -math.inf, found + log_jacobian, found) if logarithm else found


def _by_handler(attributes: tuple[int, ...], wanted: tuple[str, ...], operands: Columns) -> Any:
    if "t" in wanted:
        raise InputError("log p has no derivative by t here; pass jax.lax.stop_gradient(t)")
    names = (PARAMETERS, "y", "yerr") if wanted else ()
    shapes = [operands[name].shape if name in (PARAMETERS, *wanted) else (0,) for name in names]
    ordered = (operands[name] for name in (PARAMETERS, "t", "y", "yerr", "mean"))
    value, *slopes = handler.call(attributes, [(), *shapes], *ordered)
    return [value, *(slopes[names.index(name)] for name in wanted)]


def _by_python(density: Density, wanted: tuple[str, ...], operands: Columns) -> list[Any]:
    for name in wanted:
        if reason := density.why_no_derivative(name):
            raise InputError(f"{reason}; pass jax.lax.stop_gradient({name})")
    names = tuple(operands)  # the function below outlives the trace, so it must hold no tracer

    def evaluate(*arrays: Any) -> list[Any]:
        return density.evaluate(wanted, dict(zip(names, arrays, strict=True)))

    return host.call(evaluate, [(), *(operands[name].shape for name in wanted)], *operands.values())


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(evaluate: _Evaluate, operands: Columns) -> jax.Array:
    return evaluate((), operands)[0]


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _first_derivative(evaluate: _Evaluate, primals: Any, tangents: Any) -> tuple[Any, Any]:
    zero = jax.custom_derivatives.SymbolicZero
    moves = {name: own for name, own in tangents[0].items() if not isinstance(own, zero)}
    value, *slopes = _with_gradients(functools.partial(evaluate, tuple(moves)), *primals)
    pairs = zip(slopes, moves.values(), strict=True)
    return value, sum(((slope * move).sum() for slope, move in pairs), jnp.zeros_like(value))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradients(evaluate: Callable[..., Any], operands: Columns) -> Any:
    return evaluate(operands)


@_with_gradients.defjvp
def _second_derivative(*_: Any) -> Any:
    raise InputError("sparsegp.jax has first derivatives only; take differences of the gradient")
