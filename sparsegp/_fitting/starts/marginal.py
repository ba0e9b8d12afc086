"""One series taken alone, under the sum of the processes that it sees."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ...kernels import Constant, Kernel, Sum
from ...kernels._general import GeneralLeaf
from ...kernels.parameters import Status
from ..layout import Layout, Process, rescaled
from ..scales import Scales, alone
from ..terms import Term, terms_of

# From a model of one series, its scales, and its parameters' indices among the whole model's
# values by name: that model at some good values.
Propose = Callable[[Specification, Scales, dict[str, int]], Specification]


class MarginalFit(NamedTuple):
    """A `model` of one series. `values` are the whole model's, with its processes in them."""

    model: Specification
    values: Array
    variances: dict[Term, float]
    noise: float

    def adopted(self, layout: Layout, values: Array, process: Process) -> tuple[Array, float]:
        """With this process's unstated values, and the weight that gives it this fit's variance."""
        values = values.copy()
        values[process.own] = np.where(layout.unstated, self.values, values)[process.own]
        kernel = layout.kernel_at(values)
        gains = {t: self.variances[t] / t.within(kernel).amplitude for t in process.terms}
        movable = [term for term in process.terms if layout.can_rescale([term], layout.unstated)]
        held = [term for term in process.terms if term not in movable]
        common = gains[max(held, key=self.variances.__getitem__)] if held else 1.0
        for term in movable:
            values = rescaled(values, [term], gains[term] / common)
        return values, math.sqrt(common)

    def background(self, common: Collection[Process]) -> Specification:
        """With the cycles of these processes faint, or weighting by it would blot them out."""
        kernel, places = self.model.kernel, {process.place for process in common}
        values, statuses = self.model._table.values, self.model._table.statuses
        faint = np.array(values)
        for whole, term in zip(self.variances, terms_of(kernel), strict=True):
            if whole.place in places:
                faint = rescaled(faint, [term], np.clip(term.shape(kernel).turns, 1, 30) ** -2.0)
        return self.model._replaced(faint.tolist(), statuses)

    def variance(self, process: Process) -> float:
        return sum(self.variances[term] for term in process.terms)


def marginal_fit(
    layout: Layout, processes: Sequence[Process], scales: Scales, propose: Propose
) -> MarginalFit:
    """Variances and noise are unstated here, as a weight may stand between them and the series."""
    terms = [term for process in processes for term in process.terms]
    parts = [_unsized(term, layout.model.kernel) for term in terms]
    kernel = Sum(*parts) if len(parts) > 1 else parts[0]
    firsts = np.cumsum([0, *(len(part.values) for part in parts)]).tolist()
    places = {
        at: index
        for term, first in zip(terms, firsts, strict=False)
        for at, index in enumerate(range(term.own.start, term.own.stop), first)
    }
    names, sizes = kernel.names, {at for term in terms for at in layout.sizes([term])}
    shapes = {names[at]: index for at, index in places.items() if index not in sizes}
    model = propose(alone(kernel, layout.model.threads), scales, shapes)
    values, found = layout.values.copy(), model.kernel
    values[list(places.values())] = np.take(found.values, list(places))
    variances = {term: part.amplitude for term, part in zip(terms, found.summands, strict=True)}
    return MarginalFit(model, values, variances, model.noise_variance)


def _unsized(term: Term, kernel: Kernel) -> Kernel:
    """With its variance unstated, and its stated values held."""
    part = term.within(kernel)
    statuses = [s if s is Status.UNSTATED else Status.FIXED for s in part.statuses]
    if "variance" in term.roles and not any(isinstance(leaf, GeneralLeaf) for leaf in part.leaves):
        statuses[term.roles["variance"] - term.own.start] = Status.UNSTATED
    held = part.replaced(part.values, statuses)
    return held if Status.UNSTATED in statuses else held * Constant()
