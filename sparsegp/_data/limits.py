"""Sizes past which sparsegp refuses at once, and the check of available memory."""

from sparsegp_backends import memory

from ..errors import InputError

MAX_NESTING = 32
MAX_STATE_DIM = 1024
MAX_SERIES = 1024  # that have a noise, a weight or coefficients of their own
MAX_OPEN_EXPOSURES = 64
MAX_RBF_ORDER = 24
MAX_PERIODIC_ORDER = 250
MAX_EXPRESSION_LENGTH = 1_000_000

_ALWAYS_AVAILABLE = 256 << 20


def require_memory(size: float, work: str, cure: str) -> None:
    """Refuse `work` if its `size` in bytes is more than the memory that is free."""
    if size < _ALWAYS_AVAILABLE:
        return
    available = memory.available()
    if size > available:
        raise InputError(
            f"{work} needs about {size / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available; {cure}"
        )
