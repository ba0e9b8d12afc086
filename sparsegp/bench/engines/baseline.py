"""Another build of sparsegp, such as the last release, timed in the same run as this one."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsegp.errors import BackendUnavailableError

from ..cells import Row
from ..trial import Trial
from .base import Call, Engine

_VARIABLE = "SPARSEGP_BASELINE"
# It uses released names only. Answers go down a copy of the pipe, where no library prints.
_PROGRAM = """
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb", 0)
os.dup2(2, 1)
import sparsegp
kernel, options, series = pickle.load(sys.stdin.buffer)
model = sparsegp.SpInGP(kernel, structured=False, **options)
pickle.dump(sparsegp.__file__, answers)
while sys.stdin.buffer.read(1):
    pickle.dump(model.log_likelihood_and_gradient(*series), answers)
"""


class Baseline(Engine):
    """The engine "baseline-NAME" is that build's assembled route on the backend NAME."""

    def facts(self) -> Row:
        backend = self.cell.engine.removeprefix("baseline-")
        return {"worker": f"{backend}, in the baseline build", "backend": backend}

    def gradient(self) -> Call:
        folder = Path(os.environ.get(_VARIABLE, "")).resolve()
        if _VARIABLE not in os.environ or not (folder / "sparsegp").is_dir():
            raise BackendUnavailableError(
                f"set {_VARIABLE} to a folder that holds another build (pip install --target)"
            )
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(folder)},
        )
        options = {
            "noise_variance": self.model.noise_variance,
            "backend": self.facts()["backend"],
            "form": self.cell.form,
            "threads": self.cell.threads,
        }
        source = self._ask(pickle.dumps((str(self.model.kernel), options, tuple(self.series))))
        if not Path(source).is_relative_to(folder):
            raise BackendUnavailableError(f"an editable install hides the build in {_VARIABLE}")

        def call() -> tuple[float, Any]:
            value, gradient = self._ask(b"?")
            return value, gradient * self.start

        return call

    def _ask(self, question: bytes) -> Any:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(question)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        trial = super().trial(call, answer)
        trial.in_process, trial.close = False, self._close
        return trial

    def _close(self) -> None:
        self._process.communicate()
