"""The Dask cluster and the memory that the flags ask for."""

import argparse
import contextlib
from typing import Any

from sparsegp.errors import InputError

from . import console


def client_of(args: argparse.Namespace, stack: contextlib.ExitStack) -> Any:
    """The client of --workers or --scheduler, which closes with `stack`; or None."""
    if args.scheduler is None and args.workers is None:
        return None
    from sparsegp.distributed import connect, local_cluster

    memory = getattr(args, "memory", None)
    if args.scheduler is not None and (memory or args.threads):
        raise InputError(
            "--memory and --threads cannot change a running cluster; give them to `dask worker`"
        )
    if args.scheduler is not None:
        with console.progress(f"Connecting to {args.scheduler}"):
            return stack.enter_context(connect(args.scheduler))
    cluster = local_cluster(args.workers, args.threads or 1, memory and memory_budget(args))
    with console.progress(f"Starting {args.workers} worker(s)"):
        return stack.enter_context(cluster)


def memory_budget(args: argparse.Namespace) -> int:
    """In bytes."""
    from sparsegp._parallel.stores import DEFAULT_MEMORY, memory_size

    return DEFAULT_MEMORY if args.memory is None else memory_size(args.memory, "--memory")
