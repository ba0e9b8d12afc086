"""Signs that a fit has ended at the edge of its parameters, and what each one means."""

import math
from typing import NamedTuple

from ..._data.arrays import Array
from ..._inference.specification import Specification
from ..layout import Layout, ParameterArrays, rescaled, scaled
from ..optimize.lbfgs import Optimum
from ..optimize.surface import Surface
from ..scales import Scales
from ..terms import Term, terms_of

_FURTHER = 100.0  # the factor by which a suspect value is pushed on towards its limit
_FLAT = 0.02  # in log p: if that loses less, the value is as good as at its limit
_FAR = 10.0  # times beyond the span or below the spacing, where a value is worth a check
_FAINT = 0.01  # of the values' variance, below which a term's variance is worth a check
_OVERDAMPED, _SINUSOIDAL = 0.01, 100.0  # a quality and a periodic lengthscale that are worth one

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


class Diagnostic(NamedTuple):
    term: Term
    text: str
    collapse: bool  # a better optimum may exist; if not, the term just has a simpler form


def edge_diagnostics(
    best: Optimum, surface: Surface, scales: Scales, layout: Layout | None
) -> list[Diagnostic]:
    """A value is suspect by its size, and at its edge if log p stays level as it goes further.

    So a prior that holds it clears it. A bound on that side shows that the caller expects it.
    With the `layout` of several series, a variance's size says nothing, so each is checked.
    """
    model, kernel, table = best.model, best.model.kernel, ParameterArrays(best.model)
    values, free = table.values, table.free

    def is_flat(moved: Array, index: int) -> bool:
        return free[index] and surface.probe(moved[free]) > best.log_posterior - _FLAT

    def found(term: Term, index: int, verb: str, meaning: str, collapse: bool = True) -> Diagnostic:
        text = f"{kernel.names[index]} {verb} to {values[index]:.2g}, so {meaning}"
        return Diagnostic(term, text, collapse)

    def diagnostic_of(term: Term) -> Diagnostic | None:
        shape, own = term.shape(kernel), scales
        if layout:
            process = layout.processes[term.place]
            if not (viewers := layout.viewers(process)):
                return None
            own = scales.by_series[viewers[0]] if len(viewers) == 1 else scales
            loadings = [at for at in process.loadings if values[at]]
            movable = len(process.terms) == 1 and loadings and free[loadings].all()
            if movable and is_flat(scaled(values, loadings, 1 / _FURTHER), loadings[0]):
                return found(term, loadings[0], "fell", _VANISHED)
        index = term.roles.get("variance", term.own.start + term.order)
        grows = model._latent.space.varying and math.isinf(shape.time)  # its variance is a rate
        faint = shape.variance < _FAINT * (scales.variance + scales.error_variance)
        if index < term.own.stop and (grows or layout or faint):
            moved = rescaled(values, [term], _FURTHER**-2)
            if moved[index] != values[index] and is_flat(moved, index):
                return found(term, index, "fell", _VANISHED)
        for role, factor in _suspects(term, model, own):
            moved = scaled(values, index := term.roles[role], factor)
            if role == "smoothness" and "variance" in term.roles:  # keeps the first harmonic
                moved[term.roles["variance"]] *= factor**2
            if role == "quality" and factor < 1 and "period" in term.roles:  # keeps the decay
                moved[term.roles["period"]] *= factor
            if role == "damping":  # which bounds the skew
                moved[term.roles["skew"]] *= factor
            if is_flat(moved, index):
                verb, meaning = ("ran up", _LONG[role]) if factor > 1 else ("fell", _SHORT[role])
                works = role == "smoothness" or (role == "decay" and factor > 1)
                return found(term, index, verb, meaning, not works)
        return None

    return list(filter(None, map(diagnostic_of, terms_of(kernel))))


def _suspects(term: Term, model: Specification, scales: Scales) -> list[tuple[str, float]]:
    """Roles, and the factor that takes each further."""
    found = []
    for role, index in term.roles.items():
        value = model.kernel.values[index]
        if role == "quality":
            long = value * term.shape(model.kernel).time > _FAR * scales.span and value > _FAR
            short = value < _OVERDAMPED
        elif role == "damping":
            long, short = False, value * _FAR * scales.span < 1
        elif role == "smoothness":
            long, short = value > _SINUSOIDAL, False
        else:
            long, short = value > _FAR * scales.span, value < scales.spacing / _FAR
        if long and role in _LONG:
            found.append((role, _FURTHER))
        elif short and role in _SHORT:
            found.append((role, 1 / _FURTHER))
    return found
