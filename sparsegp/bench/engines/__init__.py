"""Who can do a task. Besides these, every backend's name is an engine, as is "auto"."""

import contextlib
import importlib

from sparsegp import SpInGP, backends
from sparsegp_backends import registry

from ..cells import Cell
from ..problems import Series
from .base import Engine

# module:class, imported only in the process of a cell that names it
ENGINES = {
    "sequential": "segmented:Sequential",
    "btd-jax": "jax_peers:OursJax",
    "celerite2": "peers:Celerite2",
    "celerite2-jax": "jax_peers:Celerite2Jax",
    "tinygp": "jax_peers:TinyGP",
    "smolgp": "jax_peers:SmolGP",
    "spleaf": "leaf:Spleaf",
    "kalman": "kalman:Kalman",
    "outside": "outside:Outside",
    "sklearn": "scikit:ScikitLearn",
    "dense": "dense:Dense",
    "extended": "extended:Extended",
    **{f"baseline-{name}": "baseline:Baseline" for name in registry.BUILT_IN},
    "refined": "base:Engine",  # for the tasks on a matrix only
    # For the tasks of scale_out only.
    **dict.fromkeys(("streamed", "dask", "dask-capped", "dask-frame-capped"), "base:Engine"),
}


def engine_names() -> list[str]:
    return ["auto", *backends.names(), "btd-structured", *ENGINES]


def ordering_names() -> list[str]:
    """Those of the plug-ins too. It loads no library."""
    names = ["auto", *backends.ORDERINGS]
    for backend in backends.names():
        with contextlib.suppress(backends.BackendUnavailableError):
            names += registry.lookup(backend).orderings
    return list(dict.fromkeys(names))


def engine_for(cell: Cell, model: SpInGP, series: Series) -> Engine:
    ours = "segmented:Segmented" if cell.segments else "ours:Ours"
    module, name = ENGINES.get(cell.engine, ours).split(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)(cell, model, series)
