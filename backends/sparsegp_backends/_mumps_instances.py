"""Makes and frees instances of MUMPS, whether python-mumps was built on MPI or not."""

import ctypes
import functools
import itertools
import re
import weakref
from typing import Any

import mumps
import numpy as np
from mumps import _mumps

from .errors import SolverError, UnsupportedError
from .library_threads import turn

_library = ctypes.CDLL(_mumps.__file__)  # through which the libraries that it links are found
# The stand-in for MPI in a sequential MUMPS has only a handful of routines, and not this one.
_USES_MPI = hasattr(_library, "MPI_Initialized")
_FIRST_WITH_COMMUNICATORS = (0, 0, 6)

if _USES_MPI:
    if tuple(map(int, re.findall(r"\d+", mumps.__version__)[:3])) < _FIRST_WITH_COMMUNICATORS:
        raise ImportError(
            f"python-mumps {mumps.__version__} is built on MPI, and only from 0.0.6 on can it be "
            "kept to the ranks that it is meant for"
        )
    try:
        from mpi4py import MPI  # which starts MPI; without that, MUMPS ends the process
    except ImportError as error:
        raise ImportError(f"python-mumps is built on MPI, and so needs mpi4py: {error}") from error


def version() -> str | None:
    if not hasattr(_library, "mumps_set_version_"):
        return None
    text = ctypes.create_string_buffer(64)
    _library.mumps_set_version_(text, ctypes.c_size_t(len(text) - 1))
    return text.value.decode().strip()


def _keep_for_ever(instance: Any) -> None:
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(instance))


def _free(holder: list[Any]) -> None:
    with turn():  # freeing an instance is a call into MUMPS like any other
        if _USES_MPI and MPI.Is_finalized():
            _keep_for_ever(holder[0])
        holder.clear()


class _Shared:
    """The instances on one communicator. Freeing one takes all its ranks at once, but each rank
    drops its factor when it likes. So an instance is freed when the next is made, or never.
    """

    def __init__(self) -> None:
        self.holders: dict[int, list[Any]] = {}
        self.dropped: list[int] = []
        self.numbers = itertools.count()
        _keep_for_ever(self)

    def free_dropped(self, comm: Any) -> None:
        for number in sorted(set.intersection(*map(set, comm.allgather(list(self.dropped))))):
            self.dropped.remove(number)
            _free(self.holders.pop(number))


@functools.cache
def _attribute() -> int:
    return MPI.Comm.Create_keyval()


def new_instance(owner: Any, kind: int, comm: Any = None) -> list[Any]:
    """A list that holds the instance for as long as `owner` lives."""
    if comm is not None and comm.size > 1:
        return _new_shared_instance(owner, kind, comm)
    # The default is the world's communicator, on which all ranks would factor rank 0's matrix.
    alone = [_running_mpi().COMM_SELF] if _USES_MPI else []
    with turn():
        holder = [_mumps.dmumps(False, kind, *alone)]
    weakref.finalize(owner, _free, holder)
    return holder


def _new_shared_instance(owner: Any, kind: int, comm: Any) -> list[Any]:
    if not _USES_MPI:
        raise UnsupportedError(
            "this python-mumps is built on the sequential MUMPS, which cannot work across ranks; "
            "build it on one with MPI, such as conda-forge's mumps-mpi, or leave out comm"
        )
    with turn():
        if (shared := comm.Get_attr(_attribute())) is None:
            comm.Set_attr(_attribute(), shared := _Shared())
        shared.free_dropped(comm)
        number = next(shared.numbers)
        shared.holders[number] = holder = [_mumps.dmumps(False, kind, comm)]
    weakref.finalize(owner, shared.dropped.append, number)
    return holder


def _running_mpi() -> Any:
    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise SolverError("this MUMPS is built on MPI, so call it between MPI's Init and Finalize")
    return MPI


@functools.cache
def installed_orderings() -> tuple[str, ...]:
    """MUMPS takes another for one that it lacks, and says which. python-mumps's own test of that
    would run on the world's communicator.
    """
    found, places = [], np.arange(1, 3, dtype=np.int32)
    values = np.ones(2)  # MUMPS keeps pointers to both arrays
    holder = new_instance(values, 0)
    holder[0].set_assembled_matrix(2, places, places, values)
    for name, number in mumps.orderings.items():
        holder[0].icntl[7], holder[0].job = number, 1
        with turn():
            holder[0].call()
        if holder[0].infog[7] == number:
            found.append(name)
    return tuple(found)
