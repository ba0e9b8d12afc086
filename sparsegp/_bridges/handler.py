"""The XLA FFI handler, through which compiled JAX code reaches btd with no Python between."""

import ctypes
import functools
import hashlib
import math
import threading
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from sparsegp_backends import chain

from .._data.caller import warn_at_caller
from .._systems.contract import WARN_ABOVE, warn_of_rounding
from ..errors import SparseGPWarning
from ..kernels import Matern32
from ..model import SpInGP
from . import compiler, host

_TARGET = "sparsegp_log_likelihood"
_lock = threading.Lock()
_chains: dict[int, chain.Chain] = {}  # kept for good, as compiled code may call them at any time


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double)
def _warn(loss: float) -> bool:
    try:
        warn_of_rounding(loss)
    except Warning:
        return False
    return True


def attributes_for(gp: SpInGP) -> tuple[int, int, int] | None:
    """What `call` needs to know of the model, or None if there is no handler."""
    with _lock:
        library, failures = _loaded()
        if failures:
            warn_at_caller(
                "sparsegp.jax falls back to a Python callback, which gives the same results but "
                f"adds up to a millisecond to each call. Its handler for jaxlib "
                f"{jaxlib.__version__} is unavailable: {failures.pop()}",
                SparseGPWarning,
            )
        return _attributes(library, gp) if library else None


def call(attributes: tuple[int, ...], shapes: list[tuple[int, ...]], *operands: Any) -> Any:
    """handler.cpp describes the operands, and the results that have these shapes."""
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    named = zip(("chain", "threads", "noiseless"), map(np.int64, attributes), strict=True)
    function = jax.ffi.ffi_call(_TARGET, results, vmap_method="expand_dims")
    operands = tuple(host.varying_like(operands, operands))
    return host.varying_like(operands, function(*operands, **dict(named)))


def _attributes(library: ctypes.CDLL, gp: SpInGP) -> tuple[int, int, int]:
    # A key, unlike an address, means the same in any process that reads JAX's compilation cache.
    key = int.from_bytes(hashlib.sha256(repr(gp.kernel.signature).encode()).digest()[:7])
    if key not in _chains:
        space = gp._latent.space
        _chains[key] = space.chain
        library.sparsegp_add_chain(
            ctypes.c_int64(key), ctypes.c_void_p(space.chain.address), ctypes.c_double(space.origin)
        )
    return key, gp.thread_count, int(gp.noise_variance == 0)


@functools.cache
def _loaded() -> tuple[ctypes.CDLL | None, list[str]]:
    """The library, or else the reason until it has been told."""
    try:
        source = Path(__file__).with_name("handler.cpp")
        library = compiler.load(source, jax.ffi.include_dir(), jaxlib.__version__)
        _connect(library)
        _try_out(library)
    except Exception as error:  # whatever a later jax may change, the callback still works
        return None, [str(error) or repr(error)]
    return library, []


def _connect(library: ctypes.CDLL) -> None:
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    unwrap = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    entry_points = ctypes.c_void_p(unwrap(chain.entry_points, b"sparsegp.chain"))
    if not library.sparsegp_connect(entry_points, ctypes.c_double(WARN_ABOVE), _warn):
        raise RuntimeError("it does not fit sparsegp's compiled module; reinstall sparsegp")
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(library[_TARGET]), platform="cpu")


def _try_out(library: ctypes.CDLL) -> None:
    """So that a refusal comes now, and not out of the user's compiled function."""
    gp, t = SpInGP(Matern32(2.0, 3.0), 0.5, threads=1), np.arange(3.0)
    operands = np.array([2.0, 3.0, 0.5]), t, t, t, np.zeros(1)
    function = jax.jit(functools.partial(call, _attributes(library, gp), [()]))
    (found,) = function.lower(*operands).compile()(*operands)
    if not math.isclose(np.asarray(found), gp.log_likelihood(t, t, t), rel_tol=1e-12):
        raise RuntimeError("it gave a wrong answer")
