"""What btd may use of this machine: cores and instruction set."""

import functools
import numbers
import os

from .errors import InputError


@functools.cache
def core_count() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def resolve_threads(threads: int | None) -> int:
    """A checked thread count; None means every core."""
    if threads is None:
        return core_count()
    whole = type(threads) is int or isinstance(threads, numbers.Integral)
    if isinstance(threads, bool) or not whole or threads < 1:
        raise InputError(f"threads must be a whole number from 1 up, or None; got {threads!r}")
    return int(threads)


def pick_instruction_set(supported: list[str]) -> str:
    """The last and fastest of `supported`, unless the variable SPARSEGP_ISA names another."""
    wanted = os.environ.get("SPARSEGP_ISA") or supported[-1]
    if wanted not in supported:
        raise InputError(
            f"SPARSEGP_ISA={wanted!r} is not an instruction set of this machine; "
            f"unset it or use one of {', '.join(supported)}"
        )
    return wanted
