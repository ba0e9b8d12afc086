"""What a task hands to the stopwatch."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .cells import Row


@dataclass
class Trial:
    """A task made ready. Only `call` is timed; the other functions get what it returned."""

    call: Callable[[], Any]
    answer: Callable[[Any], dict[str, Any]] = lambda result: {}
    measures: Callable[[Any], dict[str, float]] = lambda result: {}  # medians are kept
    facts: Row = field(default_factory=dict)  # copied into the row, after the last call
    in_process: bool = True  # False if the work, and so its memory, is in another process
    close: Callable[[], None] = lambda: None  # after the last call


def output_of(command: list[str]) -> str:
    """For a trial that is a whole process."""
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"the program ended with status {done.returncode}: {done.stderr}")
    return done.stdout


def gradient_answer(result: Any) -> dict[str, Any]:
    return {"log_likelihood": result[0], "gradient": result[1]}
