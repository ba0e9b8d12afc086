"""Signs that a fit has ended at the edge of its parameters, and what each one means."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.arrays import Array
from ..._inference.specification import Specification, is_tabulated
from ...kernels.parameters import Status
from ..layout import Layout
from ..optimize.surface import Surface
from ..scales import Scales
from ..starts.initial_values import statuses_of
from ..terms import Term, terms_of

_FLAT = 0.02  # in log p: less than this is lost by going on to the limit
_FURTHER = 100.0
_FAR = 10.0  # beyond the span or below the spacing, where a value is worth a check

_VANISHED = "its term adds nothing: the data show no such signal; drop it, or give it a prior"
_LONG = {
    "lengthscale": "its term is a constant over the data; use Constant, or a LinearMean",
    "period": "its term does not repeat within the data; state a period, or use a Matérn kernel",
    "quality": "the oscillation is not damped over the data; use Cosine",
    "decay": "the cycle does not change over the data; leave out its decay, as Periodic does",
    "smoothness": "the cycle has no harmonics; use Cosine, with a Constant for any offset",
}
_SHORT = {
    "lengthscale": "its term passes for noise, with no correlation between the times; drop it",
    "decay": "its term passes for noise, with no correlation between the times; drop it",
    "quality": "its term does not oscillate; use Matern12",
    "damping": _LONG["quality"],
}


class Ailment(NamedTuple):
    term: Term
    text: str
    collapse: bool  # a better optimum may exist; if not, the term just has a simpler form


def ailments_of(
    model: Specification, height: float, surface: Surface, scales: Scales
) -> list[Ailment]:
    """A value is suspect by its size, and ails if the height stays as it goes further.

    So a prior that holds it clears it. A bound on that side shows that the caller expects it.
    """
    kernel, (low, high) = model.kernel, surface.limits.T
    values = np.array(model._values_and_statuses()[0])
    free = [status is not Status.FIXED for status in statuses_of(model)]
    layout = Layout(model, scales) if is_tabulated(model) else None  # a size then says nothing

    def is_flat(moved: Array, index: int) -> bool:
        within = free[index] and ((low <= moved[free]) & (moved[free] <= high)).all()
        return bool(within) and surface.height(moved[free]) > height - _FLAT

    def ailment_of(term: Term) -> Ailment | None:
        shape, moved, own = term.shape(kernel), values.copy(), scales
        if layout:
            process = layout.processes[term.place]
            if not (viewers := layout.viewers(process)):
                return None
            own = scales.by_series[viewers[0]] if len(viewers) == 1 else scales
            loadings = [at for at in process.loadings if values[at]]
            if len(process.terms) == 1 and loadings and all(free[at] for at in loadings):
                moved[loadings] /= _FURTHER
                if is_flat(moved, loadings[0]):
                    name = kernel.names[loadings[0]]
                    text = f"{name} fell to {values[loadings[0]]:.2g}, so {_VANISHED}"
                    return Ailment(term, text, True)
                moved = values.copy()
        index = term.roles.get("variance", term.own.start + term.order)
        grows = model.prior.space.varying and math.isinf(shape.time)  # its variance is a rate
        if index < term.own.stop and (
            grows or layout or shape.variance < 0.01 * (scales.variance + scales.error_variance)
        ):
            term.reshape(moved, shape, shape._replace(variance=shape.variance / _FURTHER**2))
            if moved[index] != values[index] and is_flat(moved, index):
                text = f"{kernel.names[index]} fell to {values[index]:.2g}, so {_VANISHED}"
                return Ailment(term, text, True)
        for role, factor in _suspects(term, model, own):
            moved, index = values.copy(), term.roles[role]
            moved[index] *= factor
            if role == "smoothness" and "variance" in term.roles:  # keeps the first harmonic
                moved[term.roles["variance"]] *= factor**2
            if role == "quality" and factor < 1 and "period" in term.roles:  # keeps the decay
                moved[term.roles["period"]] *= factor
            if role == "damping":  # which bounds the skew
                moved[term.roles["skew"]] *= factor
            if is_flat(moved, index):
                verb, meaning = ("ran up", _LONG[role]) if factor > 1 else ("fell", _SHORT[role])
                text = f"{kernel.names[index]} {verb} to {values[index]:.2g}, so {meaning}"
                works = role == "smoothness" or (role == "decay" and factor > 1)
                return Ailment(term, text, not works)
        return None

    return [found for term in terms_of(kernel) if (found := ailment_of(term))]


def _suspects(term: Term, model: Specification, scales: Scales) -> list[tuple[str, float]]:
    """Roles, and the factor that takes each further."""
    found = []
    for role, index in term.roles.items():
        value = model.kernel.values[index]
        if role == "quality":
            long = value * term.shape(model.kernel).time > _FAR * scales.span and value > _FAR
            short = value < 0.1 / _FAR
        elif role == "damping":
            long, short = False, value * _FAR * scales.span < 1
        elif role == "smoothness":
            long, short = value > 10 * _FAR, False
        else:
            long, short = value > _FAR * scales.span, value < scales.spacing / _FAR
        if long and role in _LONG:
            found.append((role, _FURTHER))
        elif short and role in _SHORT:
            found.append((role, 1 / _FURTHER))
    return found
