"""A cell is one measurement: a task, an engine, a problem, and the effort that it may take."""

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Row = dict[str, Any]
Answer = dict[str, list[float]]

OK = "ok"
INACCURATE = "inaccurate"
UNVERIFIED = "unverified"
UNSUPPORTED = "unsupported"
MISSING = "missing"
REFUSED = "refused"
TIMEOUT = "timeout"
OUT_OF_MEMORY = "out of memory"
CRASHED = "crashed"
SKIPPED = "skipped"

ON_RANKS = "mumps-mpi"  # the engine that `compare` adds under mpiexec
FORMS = ("auto", "precision", "augmented")
MATRIX_TASKS = ("subproblems", "solve", "refactorize", "survey")
# At their defaults these are no part of a key, so rows that were saved without them keep theirs.
_OPTIONAL_IN_KEYS = ("block", "ordering", "kind", "hopeless", "round")


class Unsupported(Exception):
    """An engine cannot do this task, or not for this problem."""


class Hopeless(Exception):
    """A cell is not worth running. The arguments are why, and facts for its row."""


@dataclass(frozen=True)
class Cell:
    """Each field but `sweep` and `label` is a setting of a config. Cells vary in this order."""

    sweep: str = ""
    label: str = ""  # the config's name for `kernel`, or the name of a matrix's file
    task: str = "likelihood"
    kernel: str = "Matern32(variance=1, lengthscale=1)"
    matrix: str = "model"
    series: str = "irregular"
    data: str = ""
    step: float = 0.1
    noise: float = 0.01
    n: int = 0  # 0 is all of a file, or 1,000 generated points
    block: int = 0

    form: str = "auto"
    engine: str = "auto"
    ordering: str = "auto"
    isa: str = "best"
    segments: int = 0
    threads: int = 1

    reference: str = "auto"
    kind: str = "auto"
    hopeless: float = 0.0
    round: int = 1
    warm_up: bool = True
    repeats: int = 7
    budget: float = 1.5
    timeout: float = 60.0
    memory_gb: float = 8.0  # 0 is most of what is free when the cell starts

    def replace(self, **changes: Any) -> "Cell":
        return dataclasses.replace(self, **changes)

    @property
    def problem(self) -> tuple[Any, ...]:
        """Cells with the same problem must give the same answer."""
        form = self.form if self.task in MATRIX_TASKS else ""
        inputs = self.kernel, self.matrix, self.series, self.data, self.step, self.noise, self.n
        return self.task, form, self.kind, self.block, *inputs

    @property
    def key(self) -> str:
        """Finds the cell's saved row. A data file counts by its content, wherever it lies."""
        fields = dataclasses.asdict(self) | {"data": self.data and file_digest(self.data)}
        for name in _OPTIONAL_IN_KEYS:
            if fields[name] == SETTINGS[name]:
                del fields[name]
        return hashlib.sha256(json.dumps(fields).encode()).hexdigest()[:12]

    def settings(self) -> Row:
        """The settings as a row shows them."""
        row = {name: getattr(self, name) for name in ("sweep", *SHOWN)}
        return row | {"kernel": self.label or self.kernel, "data": Path(self.data).name}

    def __str__(self) -> str:
        subject = self.kernel if self.matrix == "model" else Path(self.data).name or self.matrix
        size = f", n = {self.n:,}" if self.n else ""
        return f"{self.task} by {self.engine}, {(self.label or subject)[:40]}{size}"


SETTINGS = {field.name: field.default for field in dataclasses.fields(Cell)[2:]}
SHOWN = tuple(SETTINGS)[: tuple(SETTINGS).index("reference")]


def backend_of(engine: str) -> str:
    return engine.removesuffix("-structured").removesuffix("-mpi")


def file_digest(path: str) -> str:
    status = Path(path).stat()
    return _digest(path, status.st_mtime_ns, status.st_size)


@functools.cache
def _digest(path: str, *version: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
