"""What a model's scale, clock and linear mean make of a whole series. No parameter changes it."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._inference.specification import Specification
from .._observe.clock import wall_days
from .._observe.design import Design
from .._observe.mean import MarginalizedMean
from ..errors import InputError
from . import tasks
from .checks import labels_of
from .pieces import Extent
from .scales import Partitions


class Layout(NamedTuple):
    """`extents` are on the model's clock. `fitted` and `sides` are those of a `Plan`."""

    extents: list[Extent]
    log_jacobian: float = 0.0
    design: Design | None = None
    fitted: Observations | None = None
    sides: Array | None = None

    @classmethod
    def of(cls, series: Partitions, model: Specification) -> "Layout":
        """In one pass. The pieces' triangular factors stand in for the rows of a linear mean."""
        mean, fitted = model.mean, None
        if isinstance(mean, MarginalizedMean):
            valued = [extent.valued for extent in series.extents if extent.observed]
            ends = wall_days(np.array([valued[0][0], valued[-1][1]]), model.clock)
            fitted = Observations(ends, ends, series=labels_of(series.extents, with_values=True))
        jobs = dict.fromkeys(range(len(series.extents)), (tasks.Plan(model, 1, fitted),))
        extents, jacobians, factors = zip(*series.run(tasks.survey, jobs), strict=True)
        for earlier, later in itertools.pairwise(extents):
            if later.first < earlier.last:
                raise InputError(
                    f"{earlier.name} ends within an hour that the clock of {model.clock} repeats, "
                    f"so on that clock it overlaps {later.name}; cut the rows at another time"
                )
        layout = cls(list(extents), math.fsum(jacobians))
        if fitted is None:
            return layout
        rows = np.vstack([upper for upper in factors if upper is not None])
        design = Design(mean, fitted, rows[:, -1], rows[:, :-1])  # type: ignore[arg-type]
        sides = np.zeros((rows.shape[1], design.count + 1))
        sides[:-1, :-1], sides[:, -1] = design.transform, [*-design.transform @ design.rough, 1]
        return layout._replace(design=design, fitted=fitted, sides=sides)


def depends_on(model: Specification) -> tuple[Any, ...]:
    """All that a layout reads of a model. Where none is set, it needs no pass."""
    mean = model.mean
    return model.transform, model.clock, mean if isinstance(mean, MarginalizedMean) else None
