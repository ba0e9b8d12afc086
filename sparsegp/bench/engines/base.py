"""What an engine offers to the tasks on a series."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsegp import SpInGP
from sparsegp.kernels import Shared
from sparsegp.kernels.base import Leaf

from ..cells import Array, Cell, Row, Unsupported
from ..problems import GIVEN, Series, columns_of
from ..trial import Trial

Call = Callable[[], Any]


class Engine:
    """Each method prepares what a user would prepare once, and returns the call to be timed."""

    worker = ""  # who really does the work, for the tables
    takes: tuple[str, ...] = ()  # which of the keywords `series` and `exposure`

    def __init__(self, cell: Cell, model: SpInGP, series: Series) -> None:
        self.cell, self.model, self.series = cell, model, series
        self.columns = columns_of(cell, len(series.t))
        self._names = list(model.parameters)
        self.start = np.array(list(model.parameters.values()))
        if not self.supports_model() or (
            self.columns and cell.task not in ("likelihood", "gradient")
        ):
            raise self.cannot(f"task {cell.task} on the series {cell.series}")
        # The process itself, whatever each series sees of it.
        self.process = model.kernel.kernel if isinstance(model.kernel, Shared) else model.kernel

    def supports_model(self) -> bool:
        """Peers and references know Gaussian noise around a mean of zero."""
        model = self.model
        plain = model.mean == 0 and not (model.likelihood or model.transform or model.lags)
        return plain and self.columns.keys() <= set(self.takes)

    @functools.cached_property
    def values(self) -> Array:
        """Every value of the kernel, and then the noise variance."""
        return np.array([*self.model.kernel.values, self.model.noise_variance])

    @functools.cached_property
    def free(self) -> Any:
        """Which of `values` are free. `start` has those."""
        names = (*self.model.kernel.names, "noise_variance")
        return np.array([name in self.model.parameters for name in names])

    def model_at(self, free: Array) -> SpInGP:
        return self.model.with_parameters(dict(zip(self._names, free.tolist(), strict=True)))

    def likelihood(self) -> Call:
        evaluate, start = self.likelihood_at(), self.start
        return lambda: evaluate(start)

    def likelihood_at(self) -> Callable[[Array], Any]:
        """log p, as a function of the free parameters."""
        raise self.cannot("likelihood")

    def gradient(self) -> Call:
        """log p, and its derivatives by the logarithms of the free parameters."""
        raise self.cannot("gradient")

    def predict(self, times: Array) -> Call:
        """Conditions, and gives the mean and the variance without noise."""
        raise self.cannot("prediction")

    def predict_mean(self, times: Array) -> Call:
        """An engine with no way to the mean alone pays for the variance too."""
        both = self.predict(times)
        return lambda: both()[0]

    def fit_command(self, data: str, at: str, out: str) -> list[str]:
        """A program that fits `data`, writes time,mean,std at `at` to `out`, and prints JSON."""
        raise self.cannot("fit")

    def facts(self) -> Row:
        return {"worker": self.worker or self.cell.engine}

    def trial(self, call: Call, answer: Callable[[Any], dict[str, Any]]) -> Trial:
        t, kernel = self.series.t, self.model.kernel
        facts: Row = {"b": kernel.state_dim, "parameters": len(self.start), "points": len(t)}
        if self.cell.series != GIVEN:  # predictions are judged by these
            variance = float(self.process(t[-1:], t[-1:])[0, 0])
            facts |= {"signal_variance": variance, "signal_std": math.sqrt(variance)}
        return Trial(call, answer, facts=facts | self.facts())

    def all_values(self, free_values: Array) -> Array:
        values = self.values.copy()
        values[self.free] = free_values
        return values

    def summands(self, *kinds: type[Leaf]) -> list[tuple[Leaf, slice]]:
        """The terms of a plain sum of these kinds, each with its place in `values`."""
        found, first = [], 0
        for summand in self.process.summands:
            if not isinstance(summand, kinds):
                names = ", ".join(kind.__name__ for kind in kinds)
                raise Unsupported(f"{self.cell.engine} is set up only for sums of {names}")
            found.append((summand, slice(first, first + len(summand.values))))
            first += len(summand.values)
        return found

    def cannot(self, work: str) -> Unsupported:
        return Unsupported(f"{self.cell.engine} is not set up for the {work}")
