"""`compare` under mpiexec. Rank 0 runs it, and the others join in for MUMPS on all ranks."""

import contextlib
import os
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from . import cells
from .cells import Cell, Row
from .isolation import run_isolated
from .measure import measure

_SECONDS_BETWEEN_CHECKS = 0.05  # a blocking receive would spin, and disturb rank 0's own cells
_OF_THE_LAUNCHER = ("OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "PMI", "PRTE_")


@contextlib.contextmanager
def leading(world: Any) -> Iterator[Callable[[Cell], Row]]:
    """On rank 0: a function that measures any cell. The other ranks are let go at the end."""

    def tell(job: tuple[Cell, bytes] | None) -> None:
        for rank in range(1, world.size):
            world.send(job, rank)

    def execute(cell: Cell) -> Row:
        if cell.engine != cells.ON_RANKS:
            return run_isolated(cell)
        cell = cell.replace(threads=max(cell.threads // world.size, 1))
        tell((cell, Path(cell.data).read_bytes()))  # ranks need not share a file system
        return _measure(cell, world)

    for name in [name for name in os.environ if name.startswith(_OF_THE_LAUNCHER)]:
        del os.environ[name]  # or each cell's own process would claim to be rank 0
    try:
        yield execute
    finally:
        tell(None)


def follow(world: Any) -> None:
    while True:
        while not world.iprobe(0):
            time.sleep(_SECONDS_BETWEEN_CHECKS)
        if (job := world.recv(source=0)) is None:
            return
        with tempfile.TemporaryDirectory(prefix="sparsegp-") as scratch:
            copy = Path(scratch, Path(job[0].data).name)
            copy.write_bytes(job[1])
            _measure(job[0].replace(data=str(copy)), world)


def _measure(cell: Cell, world: Any) -> Row:
    try:
        return measure(cell, world)
    except Exception:  # the other ranks would wait for this one for ever
        traceback.print_exc()
        world.Abort(1)
        raise
