"""The hardware and software of a run, with nothing that names the machine or its folders."""

import contextlib
import platform
import re
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

import sparsegp
from sparsegp_backends import chain
from sparsegp_backends.machine import core_count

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
    return {
        "Processor": f"{_processor()}, {platform.machine()}, {chain.instruction_sets()[-1]}",
        "Cores": str(core_count()),
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "System": f"{platform.system()} {' '.join(platform.libc_ver())}".strip(),
        "NumPy's BLAS": f"{blas.get('name', 'unknown')} {blas.get('version', '')}".strip(),
        "System BLAS": _system_blas(),
        "Versions": ", ".join(versions),
    }


def _processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or "unknown"


def _system_blas() -> str:
    """The one that CHOLMOD and MUMPS link, where Debian's alternatives tell."""
    links = sorted(Path("/etc/alternatives").glob("libblas.so.3-*"))
    return links[0].resolve().parent.name if links else "unknown"
