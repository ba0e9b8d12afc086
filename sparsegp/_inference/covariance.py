"""The posterior covariance between ascending times, about a known mean."""

import math

import numpy as np

from sparsegp_backends.chain import Context

from .._data.arrays import Array
from .._data.observations import Observations
from .._systems.contract import Prior, System, Target
from .interpolation import exact_points
from .structured import StructuredSystem, join


def can_cut(prior: Prior, data: Observations) -> bool:
    """A piece starts direct states from no variance, which leaves an exact value no pivot."""
    exact = exact_points(prior.noise, data).size
    return not (exact and all(block.direct for block in prior.space.blocks))


def by_pieces(
    prior: Prior, data: Observations, times: Array, target: Target, threads: int
) -> Array:
    """In one pass over the data, cut at each of the times.

    With P the filtered covariance at a cut, Λ the information from the data after it, and Φ the
    filter's transition from cut i to a later cut j, the states' covariance is (I − Pⱼ Λⱼ) Φ Pᵢ.
    """
    space, coefficients, _ = prior
    count, b = len(times), space.size
    # A piece ends on a missing value at its cut. The last piece has one too, so it is never empty.
    cuts = np.append(times, max(times[-1], data.t[-1]))
    places = np.searchsorted(data.t, cuts, side="right")
    t, y = np.insert(data.t, places, cuts), np.insert(data.y, places, math.nan)
    yerr = None if data.yerr is None else np.insert(data.yerr, places, 0)
    ends, before = places + np.arange(count + 1) + 1, [float(t[0]), *times.tolist()]
    summaries = []
    for rows, time in zip(map(slice, [0, *ends], ends), before, strict=True):
        piece = Observations(t[rows], y[rows], None if yerr is None else yerr[rows])
        summaries.append(StructuredSystem(prior, piece, threads, context=Context(time)).summarize())
    contexts = join(prior, summaries, before)

    def matrices(moments: list) -> Array:
        return np.array(moments)[:, -b * b :].reshape(count, b, b)

    excess = matrices([context.start for context in contexts[1:]])  # P, less Π where not direct
    later = matrices([context.end for context in contexts[:-1]])
    information, coupling = (matrices([summary[k] for summary in summaries[1:]]) for k in (2, 3))
    onward = np.linalg.solve(np.eye(b) + information @ excess, coupling.mT)  # Φᵀ, to the next cut
    functional = space.functional(coefficients, times, *target)
    carried = space.covariance_with(coefficients, times, functional, *target)
    carried = carried + (excess @ functional[..., None])[..., 0]
    weights = functional - (later @ carried[..., None])[..., 0]
    covariance = np.empty((count, count))
    for j in range(count):
        covariance[j, : j + 1] = covariance[: j + 1, j] = carried[: j + 1] @ weights[j]
        carried[: j + 1] = carried[: j + 1] @ onward[j]
    return covariance


def by_columns(prior: Prior, system: System, t: Array, times: Array, target: Target) -> Array:
    """On any system, by a pass over its data, at `t`, for each time. `prior` is whitened."""
    covariance = np.empty((len(times), len(times)))
    for j, time in enumerate(times):
        with_data = _prior_covariance(prior, t, Target(), time, target)
        explained = system.smoother(with_data)[0](times[j:], target)[0]
        own = _prior_covariance(prior, times[j:], target, time, target)
        covariance[j, j:] = covariance[j:, j] = own - explained
    return covariance


def _prior_covariance(prior: Prior, t: Array, each: Target, time: float, one: Target) -> Array:
    """From the states, since the formula of an RBF or a periodic kernel differs from them."""
    space, coefficients, _ = prior
    many = space.functional(coefficients, t, *each)
    single = space.functional(coefficients, np.array([time]), *one)
    start, end, after = np.minimum(t, time), np.maximum(t, time), (t >= time)[:, None]
    total = np.zeros(len(t))
    for block in space.blocks:
        ours, theirs = many[:, block.states], single[:, block.states]
        between = block.carry(block.step(coefficients, start, end).transition, start)
        late, early = np.where(after, ours, theirs), np.where(after, theirs, ours)
        total += np.einsum("ni,nij,nj->n", late, between, early)
    return total
