"""The checks of the arguments of `factorize`, `estimate_cost` and a factor's methods."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from . import memory, registry
from ._arrowhead import border_for
from ._general import GeneralMatrix
from .contract import Settings
from .errors import InputError, TooLargeError, UnsupportedError
from .machine import resolve_threads
from .matrix import Floats, Indices, SymmetricMatrix, canonical, require_finite
from .signs import augmented_signs, checked_signs
from .timing import Clock


def checked_request(
    matrix: Any,
    backend: str,
    clock: Clock,
    *,
    threads: Any = 1,
    signs: Any = None,
    block_size: Any = None,
    segments: Any = None,
    lanes: Any = None,
    border: Any = None,
    ordering: Any = None,
    copy: bool = True,
    **options: Any,
) -> tuple[SymmetricMatrix, Settings]:
    """`options` are the other fields of `Settings`."""
    is_permutation = ordering is not None and not isinstance(ordering, str)
    settings = Settings(
        resolve_threads(threads),
        block_size=_optional_count(block_size, "block_size"),
        segments=_optional_count(segments, "segments"),
        lanes=None if lanes is None else bool(lanes),
        border=_optional_count(border, "border", least=0),
        ordering="natural" if is_permutation else ordering,
        **options,
    )
    _check_options(backend, settings, signs)
    if is_permutation:
        _check_options_beside_permutation(backend, settings)
    import scipy.sparse  # noqa: F401  (so that loading it is not timed as a check)

    block_size = settings.block_size
    with clock("check"):
        kind: Any = SymmetricMatrix if settings.symmetric else GeneralMatrix
        checked = kind(matrix, settings.threads, copy)
        if (settings.border or 0) >= checked.size:
            raise InputError(f"border must be less than the {checked.size} rows; got {border}")
        if block_size is not None and not border_for(checked, settings):
            checked.require_block_tridiagonal(block_size)
        if signs is not None:
            signs = checked_signs(signs, checked.size)
        elif settings.definite and (state_size := checked.augmented_state_size):
            signs = augmented_signs(checked.size, state_size)
            if block_size == 2 * state_size:
                block_size = None  # the blocks of half the size are cheaper
        permutation = _checked_permutation(ordering, checked.size) if is_permutation else None
    return checked, dataclasses.replace(
        settings, signs=signs, block_size=block_size, permutation=permutation
    )


def _check_options(backend: str, settings: Settings, signs: Any) -> None:
    for name in ("indefinite", "symmetric"):
        if not isinstance(value := getattr(settings, name), bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {value!r}")
    if not settings.symmetric:
        for name in ("signs", "block_size", "border", "segments", "lanes"):
            if (signs if name == "signs" else getattr(settings, name)) is not None:
                raise InputError(f"{name} is for symmetric matrices; leave it out")
    if settings.indefinite and signs is not None:
        raise InputError("give signs, or indefinite=True to have them found, but not both")
    if backend != "auto":
        registry.load(backend)
        partitions = "segments" in registry.lookup(backend).capabilities
        if not partitions and (settings.segments is not None or settings.lanes is not None):
            raise InputError(f"segments and lanes are options of btd; {backend} has neither")
        if backend != "btd" and settings.border:
            raise InputError(f"border is one of the options of btd; {backend} needs none")
    elif settings.ordering is not None and settings.ordering not in registry.ORDERINGS:
        raise InputError(
            f"there is no ordering {settings.ordering!r}; "
            f"choose from {', '.join(registry.ORDERINGS)}"
        )


def _check_options_beside_permutation(backend: str, settings: Settings) -> None:
    if settings.block_size or settings.border:
        raise InputError(
            "block_size and border describe the given order, so they do not go with a "
            "permutation; leave them out, and they are found"
        )
    if backend != "auto" and "natural" not in (own := registry.orderings(backend)):
        raise UnsupportedError(
            f"backend {backend!r} always reorders, so it takes no permutation; use another backend"
            + (f", or one of its orderings: {', '.join(own)}" if own else "")
        )


def _checked_permutation(ordering: Any, size: int) -> Indices:
    order = np.asarray(ordering)
    if order.shape != (size,) or order.dtype.kind not in "iu":
        raise InputError(
            f"ordering must be a name, or the {size} row numbers in the order of their "
            f"elimination; got shape {order.shape} and type {order.dtype}"
        )
    if (missing := np.setdiff1d(np.arange(size), order)).size:
        raise InputError(
            f"ordering must hold each row from 0 to {size - 1} once, but lacks {missing[0]}"
        )
    return order.astype(np.int32)


def _optional_count(value: Any, name: str, least: int = 1) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, or None; got {value!r}")
    return int(value)


def checked_rhs(rhs: Any, size: int, name: str = "rhs") -> Floats:
    from scipy.sparse import issparse

    if issparse(rhs):
        # The solution is dense whatever the right-hand side, and solving makes a few copies of it.
        if not memory.fits(32 * math.prod(rhs.shape)):
            raise TooLargeError(
                f"the solutions for a sparse {name} of shape {rhs.shape} are dense, and exceed the "
                "memory; solve for fewer columns at a time, or use variances or trace_of_solve"
            )
        rhs = rhs.toarray()
    try:
        given = np.asarray(rhs)
    except ValueError as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"{name} must be an array of real numbers; its type is {given.dtype}")
    if given.ndim not in (1, 2) or len(given) != size:
        raise InputError(f"{name} must have shape ({size},) or ({size}, k), not {given.shape}")
    finite = np.isfinite(given)
    if not finite.all():
        at = np.unravel_index(finite.argmin(), given.shape)
        raise InputError(f"{name}[{', '.join(map(str, at))}] is {given[at]}; it must be finite")
    return given.astype(np.float64, copy=False)


def checked_rows(rows: Any, size: int, name: str) -> Any:
    """Linear combinations of the unknowns, as a CSR copy without stored zeros."""
    from scipy.sparse import csr_array, issparse

    try:
        given: Any = rows if issparse(rows) else np.asarray(rows)
    except ValueError as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"{name} must be an array of real numbers; its type is {given.dtype}")
    if given.ndim not in (1, 2) or given.shape[-1] != size:
        raise InputError(f"{name} must have shape (k, {size}), not {given.shape}")
    if given.ndim == 1:
        given = given.reshape((1, size))
    result = csr_array(canonical(given, name) if issparse(given) else given.astype(float))
    require_finite(result, name)
    result.eliminate_zeros()
    return result
