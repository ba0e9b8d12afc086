"""Compiles a C++ file on first use, and keeps the library in a folder private to the user."""

import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from .._storage.atomic import atomic_path

_FLAGS = ("-std=c++17", "-O2", "-shared", "-fPIC", "-pthread")
_DIGEST_BYTES = hashlib.sha256().digest_size


def load(source: Path, include: str, version: str) -> ctypes.CDLL:
    """`version` is that of the headers in `include`."""
    facts = repr((source.read_bytes(), version, _FLAGS, platform.machine(), platform.libc_ver()))
    name = f"{source.stem}-{hashlib.sha256(facts.encode()).hexdigest()[:16]}.so"
    if folder := _private_cache():
        with contextlib.suppress(OSError):  # not there yet
            if _is_whole(folder / name):
                return ctypes.CDLL(str(folder / name))
        with contextlib.suppress(OSError):  # full, or on a disk that forbids running code
            return _built(source, include, folder / name)
    with tempfile.TemporaryDirectory() as scratch:
        return _built(source, include, Path(scratch, name))


def _is_whole(library: Path) -> bool:
    """The loader maps a truncated file without complaint, and the process then dies of SIGBUS."""
    content = library.read_bytes()
    return content[-_DIGEST_BYTES:] == hashlib.sha256(content[:-_DIGEST_BYTES]).digest()


def _private_cache() -> Path | None:
    """None if it cannot be written, or if another user could put code there."""
    try:
        base = os.environ.get("XDG_CACHE_HOME", "")
        folder = (Path(base) if os.path.isabs(base) else Path.home() / ".cache") / "sparsegp"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if private and os.access(folder, os.W_OK) else None


def _built(source: Path, include: str, library: Path) -> ctypes.CDLL:
    found = [name for name in ("c++", "g++", "clang++") if shutil.which(name)]
    compiler = shlex.split(os.environ.get("CXX", "")) or found[:1]
    if not compiler:
        raise RuntimeError("there is no C++ compiler; install g++, or name one in CXX")
    with atomic_path(library) as scratch:
        command = [*compiler, *_FLAGS, "-I", include, str(source), "-o", str(scratch)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = done.stderr.strip()[:300] or f"status {done.returncode}"
            raise RuntimeError(f"{compiler[0]} failed: {said}")
        with scratch.open("r+b") as file:  # the loader ignores what follows the last section
            file.write(hashlib.sha256(file.read()).digest())
    return ctypes.CDLL(str(library))
