"""Work that is mostly Python, shared between this process and helpers that it starts.

The helpers are plain interpreters fed through pipes. `multiprocessing` would either run the
caller's script again, or fork a process whose other threads may hold locks.
"""

import collections
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from .stores import Jobs, Progress

# A helper takes about this long to import, so shorter work is better done without it.
_SECONDS_ALONE = 0.5
_SERVE = f"from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class ProcessStore:
    """Runs tasks here and in up to `processes` − 1 helpers.

    What a helper cannot do, such as a task that does not pickle, is done here.
    """

    def __init__(self, partitions: Sequence[Any], processes: int) -> None:
        self._partitions, self.count = partitions, len(partitions)
        self._helpers = max(min(processes, self.count) - 1, 0)
        self.threads = 1 if self._helpers else processes

    def map(self, task: Callable[..., Any], jobs: Jobs, progress: Progress | None) -> list[Any]:
        work = _Work({i: (task, self._partitions[i], *more) for i, more in jobs.items()})
        helpers = [_Helper(work) for _ in range(self._helpers)]
        try:
            for helper in helpers:
                helper.start()
            while len(work.results) < len(jobs):
                if (index := work.next_or_wait()) is not None:
                    work.finish(index, task(self._partitions[index], *jobs[index]))
                if progress:
                    progress(len(work.results), len(jobs))
        finally:
            for helper in helpers:
                helper.stop()
        return [work.results[index] for index in jobs]

    def close(self) -> None:
        self._partitions = []


class _Work:
    """The calls of one pass, by index: those that nobody has begun, and the results."""

    def __init__(self, calls: dict[int, tuple[Any, ...]]) -> None:
        self.calls, self.results = calls, dict[int, Any]()
        self.waiting = collections.deque(calls)
        self._changed = threading.Condition()

    def next(self) -> int | None:
        with self._changed:
            return self.waiting.popleft() if self.waiting else None

    def next_or_wait(self) -> int | None:
        """None once a helper has finished a call, if all the rest are under way."""
        with self._changed:
            if not self.waiting and len(self.results) < len(self.calls):
                self._changed.wait()
            return self.next()

    def finish(self, index: int, result: Any) -> None:
        with self._changed:
            self.results[index] = result
            self._changed.notify()

    def give_back(self, index: int) -> None:
        with self._changed:
            self.waiting.appendleft(index)
            self._changed.notify()


class _Helper(threading.Thread):
    """Starts one process if the work lasts, and feeds it calls until one fails."""

    def __init__(self, work: _Work) -> None:
        super().__init__(daemon=True)
        self._work, self._stopped = work, threading.Event()
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        if self._stopped.wait(_SECONDS_ALONE) or not self._work.waiting:
            return
        index = None
        try:
            with self._launched() as process:
                pickle.load(process.stdout)  # it is ready
                while (index := self._work.next()) is not None:
                    process.stdin.write(pickle.dumps(self._work.calls[index]))
                    process.stdin.flush()
                    self._work.finish(index, pickle.load(process.stdout))
        except Exception:  # a fault of the call itself will show when the caller repeats it
            if index is not None:
                self._work.give_back(index)

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            if self._process:
                self._process.kill()
        if self.is_alive():
            self.join()

    def _launched(self) -> Any:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        with self._lock:
            if self._stopped.is_set() or getattr(sys, "frozen", False):
                raise ChildProcessError
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
            )
            return self._process


def serve() -> None:
    """A helper's life: answer calls until the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a task prints must not enter the pipe
    result = None
    with contextlib.suppress(EOFError):
        while True:
            answers.write(pickle.dumps(result))
            answers.flush()
            task, *arguments = pickle.load(sys.stdin.buffer)
            result = task(*arguments)
