"""Dense fields on a series in pieces. The pieces take turns, and hand the filter on.

One turn forwards gives log p, and one backwards the gradient. Predictions then run side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._data.places import Places, Sites, indices_among
from .._latent.separable import Points
from .._observe.design import Design
from .._observe.query import Query
from .._parallel.caught import Caught, catching
from .._parallel.stores import require_unchanged
from .._systems.contract import Evaluation, log_density, require_finite
from .._systems.fields.filter import NO_WEIGHT, Boundary
from .._systems.fields.plan import separable_on
from .._systems.fields.relay import Handover, PieceSystem
from .._systems.regression import Coefficients
from . import tasks
from .pieces import Piece
from .scales import Partitions


class Turn(NamedTuple):
    """What a piece needs of the whole series. The filter has states for all the `sites`."""

    sites: Sites
    everywhere: Sites  # the data's own
    start: Handover | None = None
    end: Boundary | None = None
    coefficients: Coefficients | None = None

    def system(self, piece: Piece, plan: tasks.Plan) -> PieceSystem:
        start, mix = self.start, self.coefficients.mix if self.coefficients else None
        if start and mix is not None:
            start = start._replace(states=start.states._replace(vectors=start.states.vectors @ mix))
        record, mean, sides = tasks.sides_of(piece, plan, mix)
        assert record.location is not None
        codes = indices_among(record.location.sites, self.sites)[record.location.codes]
        noise = plan.model.noise_variance + (0.0 if record.yerr is None else record.yerr**2)
        missing = np.isnan(record.y)
        noise, sides = np.where(missing, NO_WEIGHT, noise), np.where(missing, 0, sides - mean)
        prior = separable_on(plan.model._latent, self.sites, self.everywhere)
        points = Points(record.t, Places(self.sites, codes))
        return PieceSystem(prior, points, noise, sides.T, plan.threads, start, self.end)

    def smoothed(self, piece: Piece, plan: tasks.Plan, query: Query) -> tasks.Prediction:
        means, variance = self.system(piece, plan).predict(query)
        mean = means[:, -1].copy()
        if self.coefficients:
            trend, spread = tasks.of_linear_mean(plan, self.coefficients, query, means.T[:-1])
            mean, variance = mean + trend, variance + spread
        return tasks.Prediction(mean, variance, 0)


def _forwards(piece: Piece, plan: tasks.Plan, turn: Turn) -> tuple[Handover, Caught]:
    with catching() as caught:
        return turn.system(piece, plan).forwards(), caught


def _backwards(piece: Piece, plan: tasks.Plan, turn: Turn, gradient: bool) -> tuple[Any, Caught]:
    with catching() as caught:
        return turn.system(piece, plan).backwards(gradient), caught


def relay(
    series: Partitions, plan: tasks.Plan, design: Design | None, first: Turn, task: str
) -> tuple[Evaluation, list[Turn]]:
    """log p, as a `System` gives it. For the `task` "posterior", also each piece's whole turn."""
    turns, start = [], None
    for place in range(len(series.extents)):
        turns.append(first._replace(start=start))
        (start,) = series.run(_forwards, {place: (plan, turns[-1])})
    assert start
    require_unchanged(series.n, start.observed)
    require_finite(float(start.gram.sum()))
    linear = Coefficients(design, start.gram) if design else None
    weights = linear.mix[:, -1] if linear else np.ones(1)
    value = log_density(start.log_determinant, float(weights @ start.gram @ weights), series.n)
    end, shares = None, []
    for place in reversed(range(len(turns) if task != "likelihood" else 0)):
        turns[place] = turns[place]._replace(end=end, coefficients=linear)
        ((end, share),) = series.run(_backwards, {place: (plan, turns[place], task == "gradient")})
        shares.append(share)
    derivatives = list(map(math.fsum, zip(*shares, strict=True))) if task == "gradient" else ()
    found = Evaluation(value, start.rounding_error, derivatives)
    return linear.integrated(found) if linear else found, turns
