"""The climbs that make up one fit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arrays import Array
from .._inference.specification import Specification, all_names
from ..errors import NumericalError
from ..kernels.parameters import Status
from .diagnostics.edges import Ailment, ailments_of
from .moves.exploration import explore
from .optimize.coordinates import Coordinates
from .optimize.damped_bfgs import Scout
from .optimize.lbfgs import Climber, Optimum
from .optimize.penalty import Penalty
from .optimize.surface import Evaluator, Surface
from .options import Search, limits_of
from .scales import Scales
from .starts.initial_values import reopened, starting_values, statuses_of
from .terms import terms_of

POLISHED = 2e-7  # in log p
POLISHING_STEPS = 40


def higher(one: Optimum | None, other: Optimum | None, margin: float = 0.0) -> Optimum | None:
    return other if one is None or (other and other.height > one.height + margin) else one


class Attempts:
    """Each gives None if the likelihood cannot be had at its start."""

    def __init__(
        self,
        model: Specification,
        objective: Evaluator,
        scales: Scales,
        count: int,
        search: Search,
        start: Array,
    ) -> None:
        self._model, self._scales, self._count = model, scales, count
        self._objective, self._search, self._start = objective, search, start
        penalty = Penalty(model, search.priors)
        limits = limits_of(model, start, scales, search.bounds)
        model.at(np.clip(start, *limits.T).tolist())  # bounds that allow no kernel are an error
        local = scales.likelihood.evaluate
        axes = self._axes(penalty, limits)
        self.surface = Surface(model, objective, penalty, limits, search.callback, axes)
        self._sample = (
            self.surface
            if objective == local
            else Surface(model, local, penalty, limits, None, axes)
        )
        self._climber = Climber(self.surface, count, scales.span)

    def climb(self, values: Any) -> Optimum | None:
        point, search = self.surface.begin(values), self._search
        if point and search.tolerance:
            scout = Scout(self.surface, point, self._scales, terms_of(self._model.kernel))
            point = scout.climb(search.tolerance, search.max_iterations).point
            if scout.promise < search.tolerance:
                return Optimum(point.model, point.evaluation, True, "converged", 0, point.log_prior)
            return self._climber.climb(point, search.max_iterations, scout.iterations)
        return point and self._climber.climb(point, search.max_iterations)

    def first(self) -> Optimum | None:
        if not (self._search.explore and Status.UNSTATED in self._model.kernel.statuses):
            return self.climb(self._start)
        best = self._explore(self._model, self._start)
        if best and len(self._scales.likelihood.centred) == self._count:
            return best
        # A sample can miss a weak term, or mislead where series differ.
        if best and best.height > self.surface.height(self._start) and not self._ailments(best):
            return best
        return higher(best, self.climb(self._start))

    def treated(self, best: Optimum) -> Optimum:
        """If a term has collapsed, tries again with stated values unstated. Names what stays."""
        ailments = self._ailments(best)
        lost = [ailment.term for ailment in ailments if ailment.collapse]
        kernel = self._model.kernel
        kept = {
            kernel.names[term.period]
            for term in terms_of(kernel)
            if term.period is not None and all(term.own != other.own for other in lost)
        }
        if self._worth_reopening([ailment for ailment in ailments if ailment.collapse]):
            model = reopened(self._model, self._model.parameters.keys() - kept)
            again = self._explore(model, np.array(starting_values(model, self._scales)))
            # Among so many periods, noise alone would offer a gain of about log N.
            cycles = any(term.period is not None for term in lost)
            if again and again.height > best.height + 1 + cycles * (2 + math.log(self._count)):
                best, ailments = again, self._ailments(again)
        doubts = tuple(ailment.text for ailment in ailments)
        return best._replace(doubts=doubts, message="; ".join((best.message, *doubts)))

    def with_more_noise(self) -> Optimum:
        """The last resort, for a variance that is too large beside the noise for rounding."""
        failure, best = self.surface.failure, None
        values, names = self._start.copy(), list(self._model.parameters)
        for name, status in zip(all_names(self._model), statuses_of(self._model), strict=True):
            if status is Status.UNSTATED and (own := self._scales.of_noise(name)):
                index = names.index(name)
                values[index] = max(values[index], 1e-7 * (own.variance + own.offset**2))
        if (values != self._start).any():
            best = self.climb(values)
        if best is None:
            raise NumericalError(f"the fit cannot start from these values: {failure}")
        return best

    def with_too_few_points(self) -> Optimum:
        """If they all lie on the mean, the likelihood grows without end as the variances shrink."""
        doubt = f"{self._count} point(s) cannot settle {len(self._start)} parameters"
        if self._scales.y.any():
            best = self.climb(self._start)
        elif point := self.surface.begin(self._start):
            doubt += ", so they keep their starting values"
            best = Optimum(point.model, point.evaluation, True, "not searched", 1)
        else:
            best = None
        best = best or self.with_more_noise()
        doubt += "; hold some with fixed(), or give priors"
        return best._replace(doubts=(doubt,), message=f"{best.message}; {doubt}")

    def _axes(self, penalty: Penalty, limits: Array) -> Callable[..., Coordinates]:
        return Coordinates

    def _worth_reopening(self, lost: list[Ailment]) -> bool:
        return bool(lost) and Status.FREE in self._model.kernel.statuses

    def _explore(self, model: Specification, start: Array) -> Optimum | None:
        """Moves the parameters that are unstated in `model`."""
        steps, starts = self._search.max_iterations, [start]
        unstated = [s is Status.UNSTATED for s in statuses_of(model) if s is not Status.FIXED]
        if peaks := {at: peak for at, peak in self.surface.penalty.peaks.items() if unstated[at]}:
            starts.append(np.array([peaks.get(at, value) for at, value in enumerate(start)]))
        scout = explore(model, starts, self._sample, self._scales, steps)
        growth = self._count / len(self._scales.likelihood.centred)
        if scout is None or not scout.move_to(self.surface, growth):
            return None
        scout.climb(POLISHED, min(steps - scout.iterations, POLISHING_STEPS))
        ended = scout.promise < POLISHED or scout.iterations >= steps
        return self._climber.climb(scout.point, steps, scout.iterations if ended else None)

    def _ailments(self, best: Optimum) -> list[Ailment]:
        return ailments_of(best.model, best.height, self.surface, self._scales)
