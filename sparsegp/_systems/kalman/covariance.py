"""The posterior covariance between a few points, in one pass over the data."""

import math
from typing import Any

import numpy as np

from sparsegp_backends.chain import Context

from ..._data.arrays import Array
from ..._observe.operator import Events, Readout
from .totals import join


def by_pieces(events: Events, values: Array, readout: Readout, threads: int) -> Array:
    """With the events cut at each of the readout's times. `values` only mark the missing ones.

    With P the filtered covariance at a cut, Λ the information from the data after it, and Φ the
    filter's transition from cut i to a later cut j, the states' covariance is (I − Pⱼ Λⱼ) Φ Pᵢ.
    """
    (times, piece_of), time = np.unique(readout.time, return_inverse=True), events.timeline.time
    count, b = len(times), events.size
    # A piece ends on a missing value at its cut. The last piece has one too, so it is never empty.
    cuts = np.append(times, max(times[-1], time[-1]))
    places = np.searchsorted(time, cuts, side="right")
    t, y = np.insert(time, places, cuts), np.insert(values, places, math.nan)
    errors = None if events.errors is None else np.insert(events.errors, places, 0)
    marks = None if events.marks is None else _marks_with_cuts(events.marks, places)
    ends, before = (places + np.arange(count + 1) + 1).tolist(), [float(t[0]), *times.tolist()]
    summaries = []
    for rows, previous in zip(map(slice, [0, *ends], ends), before, strict=True):
        part = t[rows], *(None if own is None else own[rows] for own in (errors, marks))
        native = events.native(y[rows], threads, context=Context(previous), part=part)  # type: ignore[arg-type]
        summaries.append(native.summarize())
    contexts = join(events.chain, summaries, before)

    def matrices(moments: list) -> Array:
        return np.array(moments)[:, -b * b :].reshape(count, b, b)

    excess = matrices([context.start for context in contexts[1:]])  # P, less Π where not direct
    later = matrices([context.end for context in contexts[:-1]])
    information, coupling = (matrices([summary[k] for summary in summaries[1:]]) for k in (2, 3))
    onward = np.linalg.solve(np.eye(b) + information @ excess, coupling.mT)  # Φᵀ, to the next cut
    functional, carried = np.zeros((2, len(piece_of), b))  # the integrators come first
    functional[:, b - readout.functional.shape[1] :] = readout.functional
    carried[:, b - readout.functional.shape[1] :] = readout.covariance
    carried += (excess[piece_of] @ functional[..., None])[..., 0]
    weights = functional - (later[piece_of] @ carried[..., None])[..., 0]
    covariance = np.empty((len(piece_of),) * 2)
    last = 0
    for j, piece in enumerate(piece_of.tolist()):
        if piece > last:
            carried[:j], last = carried[:j] @ onward[last], piece
        covariance[j, : j + 1] = covariance[: j + 1, j] = carried[: j + 1] @ weights[j]
    return covariance


def _marks_with_cuts(marks: Array, places: Any) -> Array:
    """A cut observes no integrator, and has the exposures open that the next event has."""
    own = marks.take(places, axis=0, mode="clip")
    own[places == len(marks), 1:] = 0
    own[:, 1:2] = -1
    return np.insert(marks, places, own, axis=0)
