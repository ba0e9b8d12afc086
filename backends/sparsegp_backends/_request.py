"""The checks of the arguments of `factorize`, `estimate_cost` and a factor's methods."""

import dataclasses
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import registry
from ._arrowhead import border_for
from .contract import Settings
from .errors import InputError
from .machine import resolve_threads
from .matrix import Floats, SymmetricMatrix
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
    copy: bool = True,
    **options: Any,
) -> tuple[SymmetricMatrix, Settings]:
    """`options` are the other fields of `Settings`."""
    settings = Settings(
        resolve_threads(threads),
        block_size=_optional_count(block_size, "block_size"),
        segments=_optional_count(segments, "segments"),
        lanes=None if lanes is None else bool(lanes),
        border=_optional_count(border, "border", least=0),
        **options,
    )
    _check_options(backend, settings, signs)
    import scipy.sparse  # noqa: F401  (so that loading it is not timed as a check)

    block_size = settings.block_size
    with clock("check"):
        checked = SymmetricMatrix(matrix, settings.threads, copy)
        if (settings.border or 0) >= checked.size:
            raise InputError(f"border must be less than the {checked.size} rows; got {border}")
        if block_size is not None and not border_for(checked, settings):
            checked.require_block_tridiagonal(block_size)
        if signs is not None:
            signs = checked_signs(signs, checked.size)
        elif not settings.indefinite and (state_size := checked.augmented_state_size):
            signs = augmented_signs(checked.size, state_size)
            if block_size == 2 * state_size:
                block_size = None  # the blocks of half the size are cheaper
    return checked, dataclasses.replace(settings, signs=signs, block_size=block_size)


def _check_options(backend: str, settings: Settings, signs: Any) -> None:
    if not isinstance(settings.indefinite, bool | np.bool_):
        raise InputError(f"indefinite must be True or False; got {settings.indefinite!r}")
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


def _optional_count(value: Any, name: str, least: int = 1) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number from {least} up, or None; got {value!r}")
    return int(value)


def checked_rhs(rhs: ArrayLike, size: int, name: str = "rhs") -> Floats:
    try:
        given = np.asarray(rhs)
    except ValueError as error:
        raise InputError(f"{name} must be a dense array of real numbers: {error}") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"{name} must be a dense array of real numbers; its type is {given.dtype}")
    if given.ndim not in (1, 2) or len(given) != size:
        raise InputError(f"{name} must have shape ({size},) or ({size}, k), not {given.shape}")
    finite = np.isfinite(given)
    if not finite.all():
        at = np.unravel_index(finite.argmin(), given.shape)
        raise InputError(f"{name}[{', '.join(map(str, at))}] is {given[at]}; it must be finite")
    return given.astype(np.float64, copy=False)
