"""How much of a series, and of its cycles, a pilot fit can afford to see."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.observations import Observations
from .._fitting.scales import spread_rows
from .cycles import Cycle, Sampling

_MOST_LEARNT_ROWS, _MOST_WITHOUT_SEASON = 500, 150  # for the learnt priors
_MOST_SAMPLED, _FEWEST_SAMPLED = 20_000, 2_000
_SAMPLE_WORK = 2e6  # rows times states squared
_MOST_PILOT_HARMONICS = 14
_WHOLE_WORK = 8e8  # rows times states squared, of one pass over the whole series


@dataclass(frozen=True)
class Layout:
    """The pilot fit sees `rows`, and each of the `cycles` up to one of `orders`."""

    cycles: list[Cycle]
    learnt: bool
    rows: Any  # an index
    orders: list[int]

    @classmethod
    def of(cls, data: Observations, sampling: Sampling, cycles: list[Cycle]) -> "Layout":
        t = data.t
        seasons = [sampling.steps_in(cycle.period) if cycle.known else None for cycle in cycles]
        most = _MOST_LEARNT_ROWS if cycles else _MOST_WITHOUT_SEASON
        short = sampling.even and len(t) <= most and data.yerr is None and bool(np.diff(t).all())
        learnt = short and len(seasons) < 2 and all(steps and steps <= 12 for steps in seasons)
        orders = [cycle.harmonics for cycle in cycles]
        if sum(orders) > _MOST_PILOT_HARMONICS:
            orders = [min(order, 3 if index else 12) for index, order in enumerate(orders)]
        states = 6 + sum(2 * order + 1 for order in orders)
        count = int(np.clip(_SAMPLE_WORK / states**2, _FEWEST_SAMPLED, _MOST_SAMPLED))
        rows = spread_rows(len(t), count) if len(t) > 1.5 * count else slice(None)
        return cls(cycles, learnt, rows, orders)

    @property
    def cut(self) -> bool:
        return self.orders != [cycle.harmonics for cycle in self.cycles]

    @property
    def partial(self) -> bool:
        """Whether the pilot sees less than the whole."""
        return self.cut or isinstance(self.rows, np.ndarray)


def affordable(cycles: list[Cycle], rows: int) -> list[Cycle]:
    """With fewer harmonics, where a pass over all the rows would take long."""
    allowed = max(math.sqrt(_WHOLE_WORK / rows) / 2 - 4, 21)
    share = allowed / max(sum(cycle.harmonics for cycle in cycles), 1)
    return [
        replace(c, harmonics=min(c.harmonics, max(int(share * c.harmonics), 6))) for c in cycles
    ]
