"""Each summand of a kernel as a search sees it, whatever its parameters are called."""

import math
from typing import Any, NamedTuple

from .._data.arrays import Array
from .._data.observations import Observations
from ..kernels import CARMA, Celerite, Kernel, Periodic, Shared
from ..kernels.parameters import Status

_CELERITE_ROLES = {"a": "variance", "b": "skew", "c": "damping", "d": "frequency"}
_ROLES = ("variance", "lengthscale", "period", "quality", "decay")
OSCILLATES = 0.5  # in turns: the quality of critical damping, below which a cycle is red noise


class Shape(NamedTuple):
    """The three sizes by which terms of any kind are compared and exchanged."""

    variance: float
    time: float  # a cycle's period, or else a lengthscale; inf if there is neither
    turns: float  # for how many a cycle keeps its phase: inf for a line, and 0 for no cycle


class Term:
    """The summand at `place` of a kernel, or if that is a `Shared`, its summand `inner`.

    Attributes:
        own: Where its values are among the kernel's.
        roles: The index of its "variance", "period" and so on. In a product, a free one is taken.
        time: The index of its `period`, or else of its lengthscale. None if it has neither.
        harmonic: Whether it has overtones; `resonant`, a quality; `is_line`, no bandwidth.
    """

    def __init__(self, kernel: Kernel, place: int, first: int, inner: int = 0) -> None:
        self.place, self._inner = place, inner
        summand = self.within(kernel)
        self.own = slice(first, first + len(summand.values))
        self.kind = tuple(map(type, summand.leaves))
        self.harmonic = any(isinstance(leaf, Periodic) for leaf in summand.leaves)
        self.order = summand.state_dim if isinstance(summand, CARMA) else 0  # CARMA's
        self.roles: dict[str, int] = {}
        rows = [(leaf, name) for leaf in summand.leaves for name in leaf.parameter_names]
        for index, (leaf, name) in enumerate(rows, first):
            if name in own_names(leaf):
                continue
            role = name if name in _ROLES and name not in leaf.signed_names else None
            if isinstance(leaf, Celerite) and leaf.d:
                role = _CELERITE_ROLES[name]
            elif isinstance(leaf, Celerite) and name == "a":
                role = "variance"
            elif isinstance(leaf, Periodic) and name == "lengthscale":
                role = "smoothness"
            if role and (
                role not in self.roles or kernel.statuses[self.roles[role]] is Status.FIXED
            ):
                self.roles[role] = index
        self.period = self.roles.get("period", self.roles.get("frequency"))
        if self.period is not None and "lengthscale" in self.roles:
            self.roles.setdefault("decay", self.roles.pop("lengthscale"))
        self.time = self.roles.get("lengthscale") if self.period is None else self.period
        self.resonant = "quality" in self.roles or "damping" in self.roles
        self.is_line = self.period is not None and not (self.resonant or "decay" in self.roles)
        self.unnamed = [  # the positive values that have no role
            index
            for index, (leaf, name) in enumerate(rows, first)
            if index not in self.roles.values()
            and name not in (*leaf.signed_names, *own_names(leaf), "variance")
        ]

    def within(self, kernel: Kernel) -> Kernel:
        summand = kernel.summands[self.place]
        return summand.kernel.summands[self._inner] if type(summand) is Shared else summand

    def shape(self, kernel: Kernel) -> Shape:
        found = {role: kernel.values[index] for role, index in self.roles.items()}
        variance = self.within(kernel).amplitude
        if "frequency" in found:
            rate = found["frequency"]
            return Shape(variance, math.tau / rate, rate / (2 * found["damping"]))
        if "period" in found:
            turns = found.get("quality", found.get("decay", math.inf) / found["period"])
            return Shape(variance, found["period"], turns)
        return Shape(variance, found.get("lengthscale", math.inf), 0.0)

    def rescale(self, values: Array, factor: float) -> None:
        """Changes `values`, so that this term's variance is `factor` times as large."""
        if "variance" in self.roles:
            values[[self.roles[r] for r in ("variance", "skew") if r in self.roles]] *= factor
        elif self.order:
            values[self.own][self.order :] *= math.sqrt(factor)

    def retime(self, values: Array, old: Shape, new: Shape) -> None:
        """Changes `values`, in which this term has the shape `old`, in all but the variance."""
        if new[1:] == old[1:]:
            return
        rate = math.tau / new.time
        wanted = {"lengthscale": new.time, "period": new.time, "frequency": rate, "skew": 0.0}
        wanted["smoothness"] = 1.0
        if 0 < new.turns < math.inf:
            wanted |= {"quality": new.turns, "decay": new.turns * new.time}
            wanted["damping"] = rate / (2 * new.turns)
        for role in wanted.keys() & self.roles.keys():
            values[self.roles[role]] = wanted[role]


def own_names(leaf: Kernel) -> tuple[str, ...]:
    """The leaf's `_own_parameters`: those that it starts and bounds itself, such as a distance.

    Whatever they are called, they have no role in a `Term`, so only climbs and restarts move them.
    """
    return getattr(leaf, "_own_parameters", ())


def own_ranges(kernel: Kernel, data: Observations) -> dict[int, tuple[float, float, float]]:
    """(start, low, high) of each such parameter, by index, from a leaf's `_range(name, data)`."""
    rows: list[Any] = [(leaf, name) for leaf in kernel.leaves for name in leaf.parameter_names]
    return {at: k._range(name, data) for at, (k, name) in enumerate(rows) if name in own_names(k)}


def terms_of(kernel: Kernel) -> list[Term]:
    terms, first = [], 0
    for place, summand in enumerate(kernel.summands):
        start = first
        for inner in range(len(summand.kernel.summands) if type(summand) is Shared else 1):
            terms.append(Term(kernel, place, start, inner))
            start = terms[-1].own.stop
        first += len(summand.values)
    return terms
