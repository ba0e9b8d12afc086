"""One running count of evaluations for a fit and for all the fits that it makes on the way."""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Callback = Callable[[int, float], None]  # takes the count, and the best log-likelihood so far

current: ContextVar["Progress | None"] = ContextVar("progress", default=None)


class Progress:
    """Tells `callback` of each evaluation, and passes it on to the fit that this one is part of."""

    def __init__(self, callback: Callback | None, outer: "Progress | None") -> None:
        self._callback, self._outer, self.evaluations = callback, outer, 0
        self._best = (-math.inf, -math.inf)

    def record(self, log_posterior: float, log_likelihood: float) -> None:
        """Notes a value of the fit's own objective, as opposed to a sample's or a stand-in's."""
        self._best = max(self._best, (log_posterior, log_likelihood))

    def count(self, inner: float = -math.inf) -> None:
        """Until this fit has a log-likelihood of its own, it shows that of the `inner` fit."""
        self.evaluations += 1
        shown = self._best[1] if self._best[0] > -math.inf else inner
        if self._callback and shown > -math.inf:
            with _within(None):  # a fit that the callback makes is no part of this one
                self._callback(self.evaluations, shown)
        if self._outer:
            self._outer.count(shown)


def reporting(callback: Callback | None) -> contextlib.AbstractContextManager[None]:
    """Within this block, every evaluation of every fit on this thread reaches `callback`."""
    return _within(Progress(callback, current.get()))


@contextlib.contextmanager
def _within(progress: Progress | None) -> Iterator[None]:
    token = current.set(progress)
    try:
        yield
    finally:
        current.reset(token)
