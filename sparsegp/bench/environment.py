"""The hardware and software of a run, with nothing that names the machine or its folders."""

import contextlib
import platform
import re
import statistics
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

import sparsegp
from sparsegp import backends
from sparsegp_backends import chain
from sparsegp_backends.machine import core_count

from .cells import Row

_LEAST_CPU_SHARE = 0.85  # of the elapsed time; with less, a cell has waited for a core
_SPARE_CORES = 0.3  # by which the cell and other processes may overbook the machine
_DISTRIBUTIONS = (
    *("numpy", "scipy", "scikit-sparse", "pypardiso", "mkl", "python-mumps", "qdldl"),
    *("celerite2", "jax", "tinygp", "smolgp", "spleaf", "statsmodels", "scikit-learn"),
)


def describe() -> dict[str, str]:
    versions = [f"sparsegp {sparsegp.__version__}", f"Python {platform.python_version()}"]
    for name in _DISTRIBUTIONS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    blas = np.show_config("dicts").get("Build Dependencies", {}).get("blas", {})
    libraries = [each.library_version for each in backends.describe()]
    return {
        "Processor": f"{_processor()}, {platform.machine()}, {chain.instruction_sets()[-1]}",
        "Cores": str(core_count()),
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "System": f"{platform.system()} {' '.join(platform.libc_ver())}".strip(),
        "NumPy's BLAS": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "System BLAS": _system_blas(),
        "Versions": ", ".join(versions),
        "Solver libraries": ", ".join(filter(None, libraries)),
    }


def warnings_of_load(rows: Sequence[Row]) -> list[str]:
    """One, if a quarter of the cells or more had to share their cores."""
    timed = [row for row in rows if "other_load" in row]
    disturbed = [
        row
        for row in timed
        if row["cpu_seconds"] < _LEAST_CPU_SHARE * row["seconds"]
        or row["other_load"] > row["free_cores"] + _SPARE_CORES
    ]
    if not disturbed or 4 * len(disturbed) < len(timed):
        return []
    load = statistics.median(row["other_load"] for row in disturbed)
    return [
        f"The machine was busy during {len(disturbed)} of {len(timed)} measurements (other "
        f"processes used {load:.1f} cores), so times and ranks may be wrong. Go by the CPU times, "
        "or measure again when it is idle."
    ]


def _processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or "unknown"


def _system_blas() -> str:
    """The one that CHOLMOD and MUMPS link, where Debian's alternatives tell."""
    links = sorted(Path("/etc/alternatives").glob("libblas.so.3-*"))
    return links[0].resolve().parent.name if links else "unknown"
