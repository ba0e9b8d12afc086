"""What the ranks of an MPI communicator must agree on. mpi4py is imported only when it is used.

Every rank runs the same checks on the same numbers, so all take the same turns and raise the same
errors. A rank that went its own way would leave the others waiting for ever.
"""

import hashlib
import os
import sys
from typing import Any

import numpy as np

from .errors import BackendUnavailableError, InputError
from .matrix import canonical

# Set by the launchers of Open MPI, and of MPICH and its relatives.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def mpi_world() -> Any:
    """MPI's world communicator if `mpiexec` started this process among others, and else None."""
    if all(os.environ.get(name, "1") == "1" for name in _SIZE_VARIABLES):
        return None
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise BackendUnavailableError(
            f"working across ranks needs mpi4py ({error}); install it, or leave out mpiexec"
        ) from error
    return MPI.COMM_WORLD


def checked_communicator(comm: Any) -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(
            f"comm must be an mpi4py communicator that has this rank, such as MPI.COMM_WORLD; "
            f"got {comm!r}"
        )
    return comm


def agreed(comm: Any, value: Any, name: str) -> Any:
    """An argument that every rank gave alike. A rank that gave None gets the others'."""
    if comm is None or comm.size == 1:
        return value
    digests = comm.allgather(None if value is None else _digest(value))
    givers = [rank for rank, digest in enumerate(digests) if digest is not None]
    if odd := [rank for rank in givers if digests[rank] != digests[givers[0]]]:
        raise InputError(
            f"{name} differs between ranks {givers[0]} and {odd[0]}; give all ranks the same, or "
            "give it to one and None to the others"
        )
    if len(givers) in (0, comm.size):
        return value
    from mpi4py.util.pkl5 import Intracomm  # which takes messages over 2 GB

    return Intracomm(comm).bcast(value, givers[0])


def _digest(value: Any) -> bytes:
    from scipy.sparse import issparse

    digest = hashlib.blake2b()
    try:
        parts = [np.shape(value), value]
        if issparse(value):
            whole = canonical(value.real.reshape(value.shape[0], -1), "matrix")
            parts[1:] = whole.indptr, whole.indices, whole.data
        for part in parts:
            digest.update(np.ascontiguousarray(np.real(part), float).data)
    except (TypeError, ValueError):  # every rank's own check will say what is wrong
        return b""
    return digest.digest()
