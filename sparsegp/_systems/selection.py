"""The one place that picks the kind of `System` for a latent process and some points."""

from typing import Protocol

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._latent.state_space import Latent
from .chain_plan import ChainPlan
from .contract import System
from .fields.plan import FieldPlan
from .routing import Explanation, Process


class Plan(Protocol):
    """Makes the systems of some points, and keeps what parameters do not change.

    Each `process` may have other parameters than the first, or other terms. A system lasts until
    the next one.

    Attributes:
        route: That of the last system.
        latent: What that system's derivatives refer to.
    """

    route: Explanation

    @property
    def latent(self) -> Latent: ...

    def reroute(self, process: Process) -> None:
        """Before the first system of each process, whose parameters may change the best form."""

    def system(self, process: Process, values: Array, errors: Array | None) -> System:
        """For a value, and perhaps an error, at each point that is not missing."""

    def explain(self, process: Process) -> Explanation: ...

    def draws(self, process: Process, size: int, rng: np.random.Generator) -> Array:
        """From the prior, without noise: (size, points)."""

    def warn(self) -> None:
        """Of what the last system has lost, beside its rounding error."""


def plan_for(process: Process, given: Observations, task: str) -> Plan:
    """A `task` is "likelihood", "gradient", "posterior", "fit", or "points" if no y counts."""
    return (FieldPlan if process.latent.space.has_fields else ChainPlan)(process, given, task)
