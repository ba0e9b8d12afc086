"""The `Plan` of a process in time alone: btd's Kalman filter, or a matrix for a backend."""

from typing import Any

import numpy as np

from .._data.arrays import Array
from .._data.observations import Observations
from .._latent.state_space import Latent
from .._observe.operator import Operator
from .._observe.points import PointOperator
from .._observe.query import Query
from .._observe.series import SeriesOperator
from .assembled.system import AssembledSystem
from .contract import System
from .interpolation import require_interpolation, require_noise_for_matrix
from .kalman.system import KalmanSystem
from .routing import Explanation, Process, route_of_chain, warn_of_caution


def operator_of(process: Process, points: Observations) -> Operator:
    """What these points see of the latent process."""
    if not process.seeing and points.exposure is None:
        return PointOperator(points.t)
    return SeriesOperator.of(points.t, points.series, points.exposure, *process.seeing)


class ChainPlan:
    route: Explanation

    def __init__(self, process: Process, given: Observations, task: str) -> None:
        self._given, self._task, space = given, task, process.latent.space
        self._data = data = given if task == "points" else given.usable
        self._operator, self._seeing = operator_of(process, data), process.seeing
        if isinstance(self._operator, PointOperator):
            space.require_domain(given.t, "t")
            if process.gaussian:
                require_interpolation(space, process.noise, data)
        self._system: Any = None
        self._routed = False

    @property
    def latent(self) -> Latent:
        return self._system.events.latent

    def reroute(self, process: Process) -> None:
        if process.seeing != self._seeing:
            self._operator, self._seeing = operator_of(process, self._data), process.seeing
        if not (self._routed and self.route.structured):
            self.route, self._routed = self.explain(process), True

    def explain(self, process: Process) -> Explanation:
        exposed = not isinstance(self._operator, PointOperator)
        return route_of_chain(process, self._data.t, self._task, exposed)

    def system(self, process: Process, values: Array, errors: Array | None) -> System:
        route, threads, noise = self.route, process.solver.thread_count, process.noise
        events = self._operator.events(process.latent, noise, errors)
        if route.structured:
            self._system = KalmanSystem(events, values, threads)
        else:
            if events.interpolates:
                series = self._given.series if isinstance(noise, dict) else None
                require_noise_for_matrix(series.spread(noise) if series else noise, self._given)
            settings = route.backend, route.form, self._system, self._task == "posterior"
            self._system = AssembledSystem(events, values, threads, *settings)
        return self._system

    def draws(self, process: Process, size: int, rng: np.random.Generator) -> Array:
        events = self._operator.events(process.latent, 1.0, None)
        return events.draws(Query(np.zeros(0)), size, rng)[0]

    def warn(self) -> None:
        warn_of_caution(self.route.caution)
        warn_of_caution(self._system.events.caution)
